"""Compiled kernels on disk.

numba's own cache has an index that two processes can corrupt, and misses an edit to a callee in another file.
Here each compiled function is one file, named after all that it depends on, with a checksum, and moved into
place when whole. So no lock is needed: whatever a reader finds under a name is either right or discarded.

numba has no public way to take or return compiled code. `_packed` and `_unpacked` use its private one, and
if a later version changes that, kernels are compiled in every run.
"""

import hashlib
import logging
import os
import pickle
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from platformdirs import user_cache_path

from vmploc.core import atomic
from vmploc.core.errors import InputError
from vmploc.core.fingerprint import fingerprint

#: If this variable is set, compiling is not announced.
QUIET = "VMPLOC_QUIET"
#: A compiled function is deleted when no process has used it for so long.
_KEPT_DAYS = 30
#: Settings of numba's that change the code that it makes.
_SETTINGS = ["OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE"]
_SETTINGS += ["CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"]
#: What a private part of numba's raises once it has been moved or changed.
_CHANGED = AttributeError, ImportError, TypeError


def _folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(chosen, "vmploc-kernels") if chosen else user_cache_path("vmploc") / "kernels").absolute()


FOLDER = _folder()


@cache
def _say_once(message: str) -> None:
    if not os.environ.get(QUIET):
        logging.getLogger("vmploc").warning(message)


def announce() -> None:
    _say_once("vmploc: compiling its solvers. This can take a minute, and is needed only once.")


@cache
def _remove_unused() -> None:
    """Earlier releases kept a folder for each version, whose name ends in a digest too."""
    for path in FOLDER.glob("*" + "[0-9a-f]" * 16):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_DAYS * 86_400:
                (shutil.rmtree if path.is_dir() else os.remove)(path)


def _records(types: Any) -> Iterator[type]:
    """The NamedTuple classes among numba's types, which name their fields' types but not their fields."""
    for each in types:
        if hasattr(each, "instance_class"):
            yield each.instance_class
        yield from _records(getattr(each, "types", ()))


def _stem(entry: Any) -> str:
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((fingerprint(entry), tools)).encode())
    return f"{entry.__name__}-{digest.hexdigest()[:16]}"


def can_be_written() -> bool:
    try:
        atomic.make_folder(FOLDER)
    except InputError:
        return False
    return os.access(FOLDER, os.W_OK)


def holds(entry: Any) -> bool:
    """Whether this version of an entry has been compiled, for any arguments."""
    return any(FOLDER.glob(f"{_stem(entry)}-*"))


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@cache
def _processor() -> tuple[str, ...]:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them for every processor
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _packed(signature: Any, result: Any) -> bytes | None:
    from numba.core.serialize import dumps

    if result.library.has_dynamic_globals:  # addresses in this process
        return None
    return dumps((signature, type(result), result._reduce()))


def _unpacked(content: bytes, signature: Any, context: Any) -> Any:
    compiled_for, kind, parts = pickle.loads(content)
    if compiled_for != signature:  # two records can have the same name
        return None
    context.refresh()
    return kind._rebuild(context, *parts)


class KernelCache:
    """Takes the place of numba's cache in one function's dispatcher."""

    cache_path = FOLDER

    def __init__(self, entry: Any) -> None:
        self._entry = entry

    def holds(self, arguments: tuple[Any, ...]) -> bool:
        if not any(FOLDER.glob(f"{self._entry.__name__}-*")):  # which saves reading its code
            return False
        return os.path.exists(self._path(tuple(map(numba.typeof, arguments))))

    def _path(self, signature: Any) -> Path:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        records = [fingerprint(record) for record in _records(signature)]
        key = repr((str(signature), records, _processor(), settings))
        return FOLDER / f"{_stem(self._entry)}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        with suppress(OSError, *_CHANGED):
            stored = path.read_bytes()
            checksum, content = stored[:32], stored[32:]
            if checksum == _checksum(path, content) and (result := _unpacked(content, signature, context)):
                with suppress(OSError):  # a cache that is only readable still serves
                    os.utime(path)
                return result
        announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature)
        try:
            if content := _packed(signature, result):
                atomic.make_folder(FOLDER)
                atomic.write(path, _checksum(path, content) + content)
        except _CHANGED:
            _say_once(
                f"vmploc: it cannot store what numba {numba.__version__} compiles, so every run will "
                "compile again: upgrade vmploc, or install an earlier numba"
            )
        except InputError:
            _say_once(
                f"vmploc: {FOLDER} cannot be written, so every run will compile again: "
                "set NUMBA_CACHE_DIR to a folder that can"
            )
        _remove_unused()
