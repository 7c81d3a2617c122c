"""How kernels are compiled and cached.

No kernel uses fast-math, so the compiler may not reorder arithmetic to suit a processor. None uses
numba's thread pools either: kernels release the GIL, and plain threads share the work.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from vmploc.core.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba  # its type stubs know neither its settings nor all of its options
OPTIONS: Any = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def entry(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls, and cache it with everything it calls."""
    dispatcher = _numba.njit(_nrt=allocates, **OPTIONS)(function)
    dispatcher.compiled_as = function, allocates, OPTIONS
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def lean_entry(function: Function) -> Function:
    """An entry that, like a kernel, neither allocates nor counts references."""
    return entry(function, allocates=False)


def kernel(function: Function, pasted: bool = False) -> Function:
    """Compile an inner function. It cannot allocate, and so pays for no reference counting."""
    vars(function)["compiled_as"] = pasted
    return _numba.extending.register_jitable(_nrt=False, forceinline=pasted, **OPTIONS)(function)


def inline(function: Function) -> Function:
    """A kernel that is pasted into its caller, so that the loop around it can be vectorised."""
    return kernel(function, pasted=True)


def overload(function: Callable[..., Any], allocates: bool = True) -> Callable[[Function], Function]:
    """In compiled code, replace `function` by what the decorated one returns for the arguments' types."""

    def decorate(choose: Function) -> Function:
        vars(function).update(compiled_as=(choose, allocates), python_only=True)
        options = OPTIONS | {"_nrt": allocates}
        return _numba.extending.overload(function, jit_options=options, strict=False)(choose)

    return decorate


def cores() -> int:
    """The processors that this process may use, at most NUMBA_NUM_THREADS."""
    return _numba.config.NUMBA_NUM_THREADS
