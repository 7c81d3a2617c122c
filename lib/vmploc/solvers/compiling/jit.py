"""How kernels are compiled and cached.

No kernel uses fast-math, so the compiler may not reorder arithmetic to suit a processor. None uses
numba's thread pools either: kernels release the GIL, and plain threads share the work.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba  # its type stubs know neither its settings nor all of its options
OPTIONS: Any = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def _cache_folder() -> str:
    """A folder named after all solver sources: numba alone misses an edit to a callee in another file."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("vmploc") / "kernels"
    return str(Path(root, hashlib.sha256(sources).hexdigest()[:16]))


_CACHE = _cache_folder()


def entry(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls, and cache it with everything it calls."""
    usual, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, _CACHE
    try:
        return _numba.njit(cache=True, _nrt=allocates, **OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return _numba.njit(_nrt=allocates, **OPTIONS)(function)
    finally:
        _numba.config.CACHE_DIR = usual


def lean_entry(function: Function) -> Function:
    """An entry that, like a kernel, neither allocates nor counts references."""
    return entry(function, allocates=False)


def kernel(function: Function) -> Function:
    """Compile an inner function. It cannot allocate, and so pays for no reference counting."""
    return _numba.extending.register_jitable(_nrt=False, **OPTIONS)(function)


def inline(function: Function) -> Function:
    """A kernel that is pasted into its caller, so that the loop around it can be vectorised."""
    return _numba.extending.register_jitable(_nrt=False, forceinline=True, **OPTIONS)(function)


def cores() -> int:
    """The processors that this process may use, at most NUMBA_NUM_THREADS."""
    return _numba.config.NUMBA_NUM_THREADS
