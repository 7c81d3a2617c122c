"""A digest of all that the compiler reads when it compiles a function.

That is the function's bytecode, and recursively whatever it names: other kernels, constants, tables and
records. So an edit changes the digests of the functions that it can affect, and of no other.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

#: Their versions are in the cache's key, so their code need not be read.
_TOOLS = "builtins", "math", "numba", "numpy"


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _named(namespace: dict[str, Any], names: list[str]) -> Iterator[Any]:
    """What the names stand for, also behind `module.name`."""
    for value in (namespace[name] for name in names if name in namespace):
        yield value
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _TOOLS:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _parts_of_function(function: FunctionType) -> Iterator[Any]:
    for code in _codes(function.__code__):
        yield code.co_code, code.co_names, code.co_varnames
        yield from (each for each in code.co_consts if each is None or each != function.__doc__)
        yield from _named(function.__globals__, list(code.co_names))
    yield function.__defaults__, [cell.cell_contents for cell in function.__closure__ or ()]


def _describe(value: Any, seen: set[int]) -> Iterator[bytes]:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value).encode()
    elif isinstance(value, frozenset):
        yield repr(sorted(value)).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple | list | dict):
        yield b"%d" % len(value)
        for part in value.items() if isinstance(value, dict) else value:
            yield from _describe(part, seen)
    else:
        home = getattr(value, "__module__", None) or ""
        yield f"{home}.{getattr(value, '__name__', type(value).__name__)}".encode()
        if id(value) not in seen and home.partition(".")[0] not in _TOOLS:
            seen.add(id(value))
            # `compiled_as` is left by `jit` and by the loop's `register`; `_defn` is an intrinsic's code.
            parts = [getattr(value, name, None) for name in ("compiled_as", "_defn", "_fields")]
            if isinstance(value, FunctionType) and not hasattr(value, "python_only"):
                parts += _parts_of_function(value)
            yield from _describe(parts, seen)


@cache
def fingerprint(value: Any) -> str:
    """Of a function, or of a record's class. Comments, docstrings and line numbers do not count."""
    return hashlib.sha256(b"\0".join(_describe(value, set()))).hexdigest()
