"""Compiled kernels on disk.

numba's own cache has an index that two processes can corrupt, and misses an edit to a callee in another file.
Here each compiled function is one file, named after all that it depends on, with a checksum, and moved into
place when whole. So no lock is needed: whatever a reader finds under a name is either right or discarded.
"""

import hashlib
import logging
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from vmploc import atomic
from vmploc.errors import InputError

#: If this variable is set, compiling is not announced.
QUIET = "VMPLOC_QUIET"
#: Folders of other versions are kept while they are among the latest used, and were used within these days.
_KEPT_FOLDERS, _KEPT_DAYS = 3, 30
#: Settings of numba's that change the code that it makes.
_SETTINGS = "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE"


def _folder() -> Path:
    package = Path(__file__).parents[2]
    # Kernels also compile in the constants and records of the last two.
    sources = [*sorted((package / "solvers").rglob("*.py")), package / "kinds.py", package / "links.py"]
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + repr(tools).encode())
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen, "vmploc-kernels") if chosen else user_cache_path("vmploc") / "kernels"
    return root.absolute() / digest.hexdigest()[:16]


FOLDER = _folder()


@cache
def _say_once(message: str) -> None:
    if not os.environ.get(QUIET):
        logging.getLogger("vmploc").warning(message)


def announce() -> None:
    _say_once("vmploc: compiling its solvers. This can take a minute, and is needed only once.")


@cache
def _mark_as_used() -> None:
    with suppress(OSError):
        os.utime(FOLDER)


@cache
def _remove_old_folders() -> None:
    with suppress(OSError):
        others = [path for path in FOLDER.parent.glob("[0-9a-f]" * 16) if path != FOLDER]
        for rank, path in enumerate(sorted(others, key=os.path.getmtime, reverse=True)):
            if rank >= _KEPT_FOLDERS or time.time() - os.path.getmtime(path) > _KEPT_DAYS * 86_400:
                shutil.rmtree(path, ignore_errors=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class KernelCache(NullCache):
    """Takes the place of numba's cache in one function's dispatcher."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        key = repr((self._name, str(signature), codegen.magic_tuple(), settings))
        return FOLDER / f"{self._name.rpartition('.')[2]}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        path = self._path(signature, context.codegen())
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:32] == _checksum(path, stored[32:]):
                compiled_for, parts = pickle.loads(stored[32:])
                if compiled_for == signature:  # two records can have the same name
                    _mark_as_used()
                    return CompileResult._rebuild(context, *parts)
        announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses in this process
            return
        path, content = self._path(signature, result.codegen), dumps((signature, result._reduce()))
        try:
            atomic.make_folder(FOLDER)
            atomic.write(path, _checksum(path, content) + content)
        except InputError:
            _say_once(
                f"vmploc: {FOLDER.parent} cannot be written, so every run will compile again: "
                "set NUMBA_CACHE_DIR to a folder that can"
            )
        _remove_old_folders()
