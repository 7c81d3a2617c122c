"""How kernels are compiled and cached.

No kernel uses fast-math, so the compiler may not reorder arithmetic to suit a processor. None uses
numba's thread pools either: kernels release the GIL, and plain threads share the work.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numba

from vmploc.core import cache, interpreter

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba  # its type stubs know neither its settings nor all of its options
OPTIONS: Any = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


class Entry:
    """Runs its compiled code if there is any, and is otherwise interpreted for as long as that is allowed."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.compiled = _numba.njit(_nrt=allocates, **OPTIONS)(function)
        if not _numba.config.DISABLE_JIT:
            cache.keep(self.compiled)
        self._runs_compiled: dict[tuple[type, ...], bool] = {}  # by the arguments' classes

    def __call__(self, *arguments: Any) -> Any:
        classes = tuple(map(type, arguments))
        if not self._runs_compiled.get(classes):
            if _numba.config.DISABLE_JIT:
                return interpreter.call(self.py_func, arguments)
            if interpreter.is_running():
                return self.py_func(*arguments)
            if interpreter.is_available():
                if classes not in self._runs_compiled:
                    self._runs_compiled[classes] = cache.holds(self.py_func, arguments)
                if not self._runs_compiled[classes]:
                    with suppress(interpreter.Declined):
                        return interpreter.run(self.py_func, arguments)
            self._runs_compiled[classes] = True
        return self.compiled(*arguments)


@_numba.extending.typeof_impl.register(Entry)
def _(value: Entry, _: Any) -> Any:
    """Compiled code that calls an entry calls its compiled code."""
    return numba.typeof(value.compiled)


def entry(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls, and cache it with everything it calls."""
    return cast(Function, Entry(function, allocates))


def lean_entry(function: Function) -> Function:
    """An entry that, like a kernel, neither allocates nor counts references."""
    return entry(function, allocates=False)


def always_compiled(function: Function) -> Function:
    """An entry that is never interpreted, for a short loop that is quicker to compile than to run once."""
    return cast(Function, Entry(function, allocates=True).compiled)


def kernel(function: Function, pasted: bool = False) -> Function:
    """Compile an inner function. It cannot allocate, and so pays for no reference counting."""
    timed, options = interpreter.timed(function), OPTIONS | {"_nrt": False, "forceinline": pasted}
    _numba.extending.overload(timed, jit_options=options, strict=False)(lambda *_, **__: function)
    return cast(Function, timed)


def inline(function: Function) -> Function:
    """A kernel that is pasted into its caller, so that the loop around it can be vectorised."""
    return kernel(function, pasted=True)


def overload(function: Callable[..., Any], allocates: bool = True) -> Callable[[Function], Function]:
    """In compiled code, replace `function` by what the decorated one returns for the arguments' types."""
    return _numba.extending.overload(function, jit_options=OPTIONS | {"_nrt": allocates}, strict=False)


def cores() -> int:
    """The processors that this process may use, at most NUMBA_NUM_THREADS."""
    return _numba.config.NUMBA_NUM_THREADS
