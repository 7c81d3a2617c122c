"""A Study's two usual figures. Keywords pick among its settings, as for `Study.errors`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vmploc.core.errors import InputError, check_choice
from vmploc.plots.charts import curves
from vmploc.plots.distributions import cdfs
from vmploc.plots.style import LABELS, printable

_AXES = {
    "rmse": "RMSE (m)",
    "median": "median error (m)",
    "coverage": "share within radius95",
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
    """The legend would hide one that starts with an underscore, and merge two that are alike."""
    labels = [LABELS.get(name, printable(name, 200)) for name in study.methods]
    labels = [name if labels.count(label) > 1 else label for name, label in zip(study.methods, labels)]
    return [" " * label.startswith("_") + label for label in labels]


def error_cdf(study: Any, reach: float | None = None, **where: Any) -> Figure:
    """Each method's distribution of errors, up to `reach` metres: by default, nine in ten of all.

    Args:
        study: a Study.
        reach: the metres at which the axis ends.
        where: the settings to show; each gets a panel.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.error_cdf(study(["vmp"], radio_range=15, variance=1, trials=5, progress=False))
    """
    data = {}
    for title, (index, *_) in _panels(study, where).items():
        errors = (study.errors(method, **study.settings[index]) for method in study.methods)
        data[title] = {label: each[~np.isnan(each)] for label, each in zip(_labels(study), errors)}
    everything = np.concatenate([each for panel in data.values() for each in panel.values()])
    return cdfs(data, "simulated", reach or float(np.quantile(everything, 0.9)) or 1.0)


def error_against(
    study: Any, name: str, measure: str = "rmse", xlabel: str = "", log: str = "", **where: Any
) -> Figure:
    """A `measure` of the summary against the setting `name`, with its intervals; the RMSE with its bound.

    Args:
        study: a Study.
        name: of a setting that it sweeps.
        measure: a column of its summary.
        xlabel: of the x axis, with its unit.
        log: the logarithmic axes: "x", "y" or "xy".
        where: the values of the other settings, for one panel.

    Returns:
        A matplotlib Figure.

    Example:
        >>> result = study(["vmp"], radio_range=15, variance=(1, 3), trials=5, progress=False)
        >>> figure = plots.error_against(result, "variance")
    """
    check_choice("the setting to plot against", name, study.settings[0])
    check_choice("measure", measure, [*_AXES][:5])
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
    return curves(data, xlabel or _AXES.get(name, printable(name, 40)), _AXES[measure], "simulated", log)
