"""A user's classes and functions: telling them apart, and sending them to other processes."""

import functools
import inspect
import io
import re
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from vmploc.core.cache import digest


def fingerprint(value: Any) -> str:
    """Of its own source, less comments and spaces, and the values that it holds; not of what it calls."""
    parts = [value]
    for member in vars(value).values() if isinstance(value, type) else [value]:
        with suppress(OSError, TypeError, ValueError):  # it has no source, or an empty cell
            parts += [cell.cell_contents for cell in getattr(member, "__closure__", None) or ()]
            parts.append(re.sub(r"#.*|\s", "", inspect.getsource(member)))
    if not isinstance(value, type):
        parts.append(getattr(value, "__dict__", None))
    return digest(re.sub(r" at 0x\w+", "", repr(parts)))


def _is_users(name: str, module: Any) -> bool:
    """A file beside a script or a notebook, as against Python's own, an installed package, or vmploc."""
    path = Path(getattr(module, "__dict__", {}).get("__file__") or sysconfig.get_path("stdlib"))
    is_installed = path.is_relative_to(sysconfig.get_path("stdlib")) or {"site-packages", "dist-packages"} & {
        *path.parts
    }
    return (
        not is_installed
        and name == module.__name__
        and name.partition(".")[0] not in ("vmploc", *sys.stdlib_module_names)
    )


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A function under `functools.cache` would travel by name, which a script's has not elsewhere."""
        if isinstance(value, functools._lru_cache_wrapper):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def packed(value: Any) -> bytes:
    """For a process that has vmploc but none of the user's files. Only the user's own workers unpack it."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module for name, module in [*sys.modules.items()] if name not in already and _is_users(name, module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        stream = io.BytesIO()
        _Pickler(stream).dump(value)
        return stream.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
