"""Kernels run as plain Python, for work that is done sooner than it could be compiled.

A process has a few seconds for this. A call that outlasts them is undone, and left to the compiler.
So is one that raises: Python refuses some arithmetic that compiled code answers with an infinity or NaN.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import numpy as np

#: If this variable is set, nothing is interpreted.
COMPILE = "VMPLOC_COMPILE"
#: About a fifth of the time that compiling a solver takes, which is all that trying can waste.
SECONDS = 8.0
#: The clock is read only as a kernel begins, so a call with more data than this is not tried.
_MOST_BYTES = 2**23


class Declined(Exception):
    """The call is not interpreted, and its arguments are as they were."""


class _Call(threading.local):
    deadline: float | None = None


_call, _spent = _Call(), 0.0


def is_available() -> bool:
    return _spent < SECONDS and not os.environ.get(COMPILE)


def is_running() -> bool:
    return _call.deadline is not None


def stop() -> None:
    """From now on this process compiles."""
    global _spent
    _spent = np.inf


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, as a place where a call that has run out of time ends."""

    @wraps(function)
    def checked(*arguments: Any, **named: Any) -> Any:
        if _call.deadline is not None and time.perf_counter() > _call.deadline:
            raise TimeoutError
        return function(*arguments, **named)

    return checked


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


class _Record(np.void):  # type: ignore[misc]
    """Its attributes are its fields, as in compiled code. np.record's `size` and `std` would hide ours."""

    __getattribute__: Any = np.void.__getitem__
    __setattr__: Any = np.void.__setitem__


def _as_passed(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_passed, value))
    has_fields = isinstance(value, np.ndarray) and value.dtype.names
    return value.view(np.dtype((_Record, value.dtype))) if has_fields else value


def _as_returned(value: Any) -> Any:
    """Compiled code returns Python's numbers, never NumPy's."""
    if type(value) is tuple:
        return tuple(map(_as_returned, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value


def call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """However long it takes."""
    with np.errstate(all="ignore"):
        return _as_returned(function(*_as_passed(arguments)))


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    global _spent
    start, leaves = time.perf_counter(), list(_leaves(arguments))
    arrays = [leaf for leaf in leaves if isinstance(leaf, np.ndarray) and leaf.flags.writeable]
    if sum(array.nbytes for array in arrays) > _MOST_BYTES:
        stop()
        raise Declined
    copies = [array.copy() for array in arrays]
    streams = {leaf: leaf.bit_generator.state for leaf in leaves if isinstance(leaf, np.random.Generator)}
    _call.deadline = start + SECONDS - _spent
    try:
        return call(function, arguments)
    except Exception as error:
        for array, copy in zip(arrays, copies):
            array[...] = copy
        for rng, state in streams.items():
            rng.bit_generator.state = state
        raise Declined from error
    finally:
        _call.deadline = None
        _spent += time.perf_counter() - start
