"""From the arguments of `study` to a plan: its settings and methods, checked, and their form on disk."""

import inspect
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np

from vmploc.core.code import fingerprint
from vmploc.core.errors import InputError, check_choice, check_type
from vmploc.core.protocol import Protocol
from vmploc.core.traffic import Traffic
from vmploc.methods import METHODS, name_of
from vmploc.methods.dispatch import check_method
from vmploc.scenarios import SHAPES

Chunk = tuple[int, range]
#: The Kalman filter and its smoother, for a Journey.
TRACKERS = "online", "smoothed"
#: The names that `locate` does not know.
YARDSTICKS = "sampler", *TRACKERS
NAMES = *METHODS, *YARDSTICKS
PROTOCOL = {field.name for field in fields(Protocol)} - {"seed", "dead_links", "declined"}
#: What a grid can sweep besides a scenario's arguments.
OF_THE_RUN = PROTOCOL | {"iterations"}
_OPTIONS = {"method", "prior", "absent_links", "noise", "effort", "components", "sweeps", "search"}
#: What a named scenario varies, with the usual values: section 5.1.1, and ultra-wideband radios.
_THESIS = {"radio_range": (10, 15), "variance": (1, 1.5, 2, 3, 5), "outliers": 0}
_MANY_HOPS = {"links": 10, "variance": 0.01, "outliers": 0, "lasting": 0}
_USUAL_NODES = 100
#: The columns of `Study.summary`, which a setting's name must leave alone.
_TAKEN = {"method", "measure", "rmse", "median", "coverage", "bound", "data", "busiest", *Traffic._fields}
_TAKEN |= {"outage", "seconds"}


def chunks_of(plan: dict[str, Any]) -> list[Chunk]:
    size, trials = plan["chunk"], plan["trials"]
    starts = product(range(len(plan["settings"])), range(0, trials, size))
    return [(setting, range(start, min(start + size, trials))) for setting, start in starts]


def stored(value: Any) -> Any:
    """As JSON gives it back. A class or a function becomes its name and a fingerprint."""

    def plain(other: Any) -> Any:
        if isinstance(other, np.generic | np.ndarray):
            return other.tolist()
        return f"{name_of(other)} {fingerprint(other)}"

    try:
        return json.loads(json.dumps(value, default=plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a study's settings must be finite numbers, text, or lists of them: {error}"
        ) from None


def _entry(label: str, given: Any, scenario: Any) -> dict[str, Any]:
    options = dict(given) if isinstance(given, Mapping) else {"method": given}
    if "method" not in options and label not in NAMES:
        raise InputError(f'{label!r} names no method: give it one, as in {{"method": "mbp"}}')
    options = {"method": label} | options
    if (method := options["method"]) not in YARDSTICKS:
        check_method(method)
    if options.get("absent_links") and scenario in SHAPES:
        raise InputError(f"absent_links needs a radio range, and the scenario {scenario!r} has none")
    for name in options:
        check_choice("a method's option", name, sorted(_OPTIONS | OF_THE_RUN))
    check_choice("a study's prior", options.get("prior", "gaussian"), ("gaussian", "floor", "none"))
    if "sweeps" in options and method != "sampler":
        raise InputError('sweeps is an option of the method "sampler" only')
    Protocol(**{name: options[name] for name in PROTOCOL & options.keys()})
    return options


def entries(methods: Any, scenario: Any) -> list[list[Any]]:
    """Each label with its options."""
    if not isinstance(methods, Mapping):
        listed = (
            list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        )
        methods = {name_of(method): method for method in listed}
        if any(methods[name_of(method)] != method for method in listed):
            raise InputError("two methods have one name: give a dict from a label to each")
    if not methods:
        raise InputError("a study needs a method")
    return [[label, _entry(label, given, scenario)] for label, given in methods.items()]


def arguments_of(scenario: Any, setting: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a setting that is the scenario's: all but the run's, unless a function names those too."""
    own = inspect.signature(scenario).parameters if callable(scenario) else {}
    return {name: value for name, value in setting.items() if name in own or name not in OF_THE_RUN}


def _named_axes(scenario: str, axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """With the scenario's usual values for the rest."""
    usual: dict = _MANY_HOPS if scenario in SHAPES else _THESIS
    if scenario in SHAPES:
        axes = {"nodes": [_USUAL_NODES]} | axes
    elif "nodes" in axes:
        raise InputError(f"the scenario {scenario!r} has a fixed number of nodes: leave that out")
    if unknown := axes.keys() - usual.keys() - OF_THE_RUN - {"nodes"}:
        raise InputError(f"the scenario {scenario!r} has no {min(unknown)}: it varies {', '.join(usual)}")
    try:
        own = {name: np.array(axes.get(name, values), dtype=float).ravel() for name, values in usual.items()}
        valid = all(np.isfinite(v).all() and (i > 1 or (v > 0).all()) for i, v in enumerate(own.values()))
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"a study needs positive, finite values of {' and '.join([*usual][:2])}")
    if scenario == "large" and own["outliers"].any():
        raise InputError('outliers are not simulated in the scenario "large"')
    return {name: values.tolist() for name, values in own.items()} | {
        name: values for name, values in axes.items() if name not in own
    }


def settings(scenario: Any, grid: Any, **keywords: Any) -> list[dict[str, Any]]:
    """Every combination of the values in `grid`, and of the `keywords` that are not None."""
    check_type("grid", grid, Mapping, "a dict from an argument's name to its values")
    given = {name: values for name, values in keywords.items() if values is not None}
    if twice := given.keys() & grid.keys():
        raise InputError(f"{min(twice)} is given twice: leave it in the grid alone")
    axes = {}
    for name, values in {**given, **grid}.items():
        check_type("a name in the grid", name, str, "text")
        axes[name] = (
            list(values) if np.iterable(values) and not isinstance(values, str | Mapping) else [values]
        )
        if name in _TAKEN or not axes[name]:
            remedy = "give it a value" if not axes[name] else "that is a column of the results, so rename it"
            raise InputError(f"a study cannot sweep {name}: {remedy}")
    if not callable(scenario):
        axes = _named_axes(scenario, axes)
    found = [dict(zip(axes, row)) for row in product(*axes.values())]
    if callable(scenario):
        try:
            inspect.signature(scenario).bind(None, **arguments_of(scenario, found[0]))
        except TypeError as error:
            raise InputError(
                f"the scenario {name_of(scenario)}(rng, …) does not fit the grid: {error}"
            ) from None
    return found
