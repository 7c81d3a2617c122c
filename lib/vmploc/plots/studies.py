"""A Study's usual figures. Keywords pick among its settings, as for `Study.errors`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice
from vmploc.plots.charts import curves
from vmploc.plots.style import printable

_AXES = {
    "rmse": "RMSE (m)",
    "median": "median error (m)",
    "coverage": "share within radius95",
    "outage": "share over 1 m off",
    "seconds": "processor time (s)",
    "bytes": "bytes sent by the average radio",
    "busiest": "bytes sent by the busiest radio",
    "loss": "share of messages lost",
    "radio_range": "radio range R (m)",
    "variance": "variance of a range (m²)",
    "lasting": "error that lasts (m)",
    "outliers": "share of outliers",
}
_MOST_PANELS = 24


def _panels(study: Any, where: dict[str, Any], along: str = "") -> dict[str, list[int]]:
    """By title, the settings of each panel: one for each value of whatever else was swept."""
    found: dict[str, list[int]] = {}
    for index in study.matching(**where):
        named = (f"{name} {study.settings[index][name]}" for name in study.swept if name != along)
        found.setdefault(", ".join(named), []).append(index)
    if len(found) > _MOST_PANELS:
        raise InputError(f"that would be {len(found)} panels: name a value of {' or '.join(study.swept)}")
    return found


def _labels(study: Any) -> list[str]:
    """The legend would hide one that starts with an underscore."""
    return [" " * label.startswith("_") + label for label in study.labels]


def _of_each(study: Any, where: dict[str, Any], curve: Callable[..., Any]) -> dict[str, dict[str, Any]]:
    """By panel and label, `curve(method, setting)`."""
    return {
        title: {
            label: curve(method, study.settings[index])
            for label, method in zip(_labels(study), study.methods)
        }
        for title, (index, *_) in _panels(study, where).items()
    }


def _shares_beyond(study: Any, where: dict[str, Any], reach: float | None) -> dict[str, Any]:
    """Curves of how many errors exceed x, up to `reach`, or else as far as nine in ten of all errors."""
    errors = np.concatenate([study.errors(method, **where) for method in study.methods], axis=None)
    x = np.linspace(0, reach or np.quantile(errors[np.isfinite(errors)], 0.9) or 1.0, 300)

    def beyond(method: str, setting: dict[str, Any]) -> tuple[Array, Array]:
        own = study.errors(method, **setting)
        own = np.sort(own[~np.isnan(own)])
        return x, 1 - np.searchsorted(own, x, "right") / len(own)

    return _of_each(study, where, beyond)


def error_cdf(study: Any, reach: float | None = None, column: bool = False, **where: Any) -> Figure:
    """Each method's distribution of errors, up to `reach` metres: by default, nine in ten of all.

    Args:
        study: a Study.
        reach: the metres at which the axis ends.
        column: fit one column of a paper.
        where: the settings to show; each gets a panel.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.error_cdf(study(["vmp"], radio_range=15, variance=1, trials=5, progress=False))
    """
    data = {
        title: {label: (x, 100 * (1 - shares)) for label, (x, shares) in panel.items()}
        for title, panel in _shares_beyond(study, where, reach).items()
    }
    figure = curves(data, "position error (m)", "within that error (%)", study.origin, "", True, column)
    figure.axes[0].set(xmargin=0, ylim=(0, 100))
    return figure


def outage(study: Any, reach: float | None = None, column: bool = False, **where: Any) -> Figure:
    """The share of nodes whose error exceeds each value, on a logarithmic axis: the tail of `error_cdf`.

    Args:
        study, reach, column, where: as for `error_cdf`.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.outage(study(["vmp"], radio_range=15, variance=1, trials=5, progress=False))
    """
    data = {
        title: {label: (x, np.where(shares > 0, shares, np.nan)) for label, (x, shares) in panel.items()}
        for title, panel in _shares_beyond(study, where, reach).items()
    }
    return curves(data, "allowed error (m)", "outage probability", study.origin, "y", True, column)


def error_by_round(
    study: Any, measure: str = "rmse", log: str = "", column: bool = False, **where: Any
) -> Figure:
    """The error after each round of one run, from a study with `history=True`. Opening rounds count.

    Args:
        study, column, where: as for `error_cdf`.
        measure: "rmse", "median" or "outage".
        log: the logarithmic axes: "x", "y" or "xy".

    Returns:
        A matplotlib Figure.

    Example:
        >>> result = study(["vmp"], radio_range=15, variance=1, trials=5, history=True, progress=False)
        >>> figure = plots.error_by_round(result)
    """

    def by_round(method: str, setting: dict[str, Any]) -> tuple[Array, Array]:
        values = study.by_round(method, measure, **setting)
        return np.arange(len(values)), values

    return curves(_of_each(study, where, by_round), "round", _AXES[measure], study.origin, log, True, column)


def error_against(
    study: Any,
    name: str,
    measure: str = "rmse",
    xlabel: str = "",
    log: str = "",
    column: bool = False,
    **where: Any,
) -> Figure:
    """A `measure` of the summary against the setting `name`, with its intervals; the RMSE with its bound.

    Args:
        study: a Study.
        name: of a setting that it sweeps.
        measure: a column of its summary.
        xlabel: of the x axis, with its unit.
        log: the logarithmic axes: "x", "y" or "xy".
        column: fit one column of a paper.
        where: the values of the other settings, for one panel.

    Returns:
        A matplotlib Figure.

    Example:
        >>> result = study(["vmp"], radio_range=15, variance=(1, 3), trials=5, progress=False)
        >>> figure = plots.error_against(result, "variance")
    """
    check_choice("the setting to plot against", name, study.settings[0])
    check_choice("measure", measure, [*_AXES][:7])
    summary, count, data = study.summary(), len(study.settings), {}
    table = summary[[measure, f"{measure}_low", f"{measure}_high"]].to_numpy().reshape(-1, count, 3)
    for title, chosen in _panels(study, where, name).items():
        x = [study.settings[index][name] for index in chosen]
        if all(isinstance(value, int | float) for value in x):
            x, chosen = map(list, zip(*sorted(zip(x, chosen))))
        else:
            x = [printable(value) for value in x]
        data[title] = {label: (x, own[chosen]) for label, own in zip(_labels(study), table)}
        if measure == "rmse" and np.isfinite(bounds := summary["bound"].to_numpy()[chosen]).all():
            data[title]["Bound (Cramér–Rao)"] = x, bounds
    return curves(
        data, xlabel or _AXES.get(name, printable(name, 40)), _AXES[measure], study.origin, log, True, column
    )
