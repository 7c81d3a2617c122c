"""Compiled kernels on disk: numba's own cache, made safe.

numba misses an edit to a callee in another file, so the cache's folder is named after all the sources. It
also takes no lock, and two processes that save at once can leave an index that points at the wrong code.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from vmploc.core.runtime import uncollected

#: If this variable is set, compiling is not announced.
QUIET = "VMPLOC_QUIET"
#: All that a kernel can read: the layers above these hold none.
_PATTERNS = "*.py", "core/*.py", "thesis/*.py", "methods/**/*.py", "diagnostics/*.py", "tracking/*.py"
_SOURCES = sorted(path for pattern in _PATTERNS for path in Path(__file__).parents[1].glob(pattern))
_config: Any = numba.config


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _last_edit() -> float:
    return max((path.stat().st_mtime for path in _SOURCES if path.exists()), default=0)


_LOADED = _last_edit()
SOURCES = digest([path.read_text(encoding="utf-8") for path in _SOURCES])
_SETTINGS = [getattr(_config, name) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")]
ROOT = Path(_config.CACHE_DIR or user_cache_path("vmploc"), "vmploc-kernels").absolute()
FOLDER = ROOT / digest((SOURCES, __file__, _SETTINGS, sys.version, numba.__version__, np.__version__))
#: Taken before any file's lock, or two threads could each wait for what the other holds.
_compiling = threading.RLock()


@cache
def _say_once(message: str) -> None:
    if not os.environ.get(QUIET):
        logging.getLogger("vmploc").warning(message)


def announce() -> None:
    _say_once("vmploc: compiling its solvers. This can take a minute, and is needed only once.")


def can_be_written(folder: Path | None = None) -> bool:
    try:
        (folder or FOLDER).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder or FOLDER).close()
    except OSError:
        return False
    return True


def _mark(function: Callable[..., Any], signature: Any) -> str:
    """The name of an empty file which says that this was compiled. numba cannot be asked."""
    return f"{function.__name__}-{digest((function.__module__, [*map(str, signature)]))}.compiled"


def holds(function: Callable[..., Any], arguments: tuple[Any, ...] | None = None) -> bool:
    """Whether it has been compiled for such arguments, or for any."""
    if not any(FOLDER.glob(f"{function.__name__}-*.compiled")):
        return False
    return arguments is None or (FOLDER / _mark(function, map(numba.typeof, arguments))).exists()


def keep(dispatcher: Any) -> None:
    """Have numba store what it compiles of a function, and load it, under that function's lock."""
    compile_unlocked, function = dispatcher.compile, dispatcher.py_func
    name = f"{function.__module__}.{function.__name__}"

    def compile_locked(signature: Any) -> Any:
        # After an edit, this process may hold a mixture of old and new code, which no other must get.
        folder = FOLDER if _last_edit() == _LOADED else ROOT / f"{FOLDER.name}-{os.getpid()}-{_last_edit()}"
        if not can_be_written(folder):
            _say_once(
                f"vmploc: {ROOT} cannot be written, so every run will compile again: set NUMBA_CACHE_DIR"
            )
            return compile_unlocked(signature)
        if not (mark := folder / _mark(function, signature)).exists():
            announce()
        with _compiling, FileLock(folder / f"{name}.lock"), uncollected():
            usual, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                _config.CACHE_DIR = usual
            try:
                compile_unlocked(signature)
                mark.touch()
            except (pickle.UnpicklingError, EOFError):  # a file was cut short, as by a power failure
                for path in Path(dispatcher.stats.cache_path).glob(f"*.{function.__name__}-*.nb?"):
                    path.unlink()
            except OSError:  # the disk is full; what was compiled is still in memory
                pass
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
