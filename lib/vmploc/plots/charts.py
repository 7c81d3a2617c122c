"""Curves, distributions and bars. Data come as {panel title: {label: values}}."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from scipy import stats

from vmploc.network import Array
from vmploc.plots.style import LABELS, NEUTRAL, finish, line_styles, panels, printable, styled
from vmploc.scenario import Request, Scenario
from vmploc.solution import Solution

Panels = Mapping[str, Mapping[str, Any]]
_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


def _frame(
    data: Mapping[str, Any], xlabel: str, ylabel: str, columns: int, **share: Any
) -> tuple[Figure, list[Any]]:
    across = min(len(data), columns)
    size = {1: (5.8, 3.3), 2: (4.2, 3.1), 3: (3.1, 2.8)}.get(across, (1.95, 2.2))
    figure, grid = panels(data, size, columns, **share)
    for i, axes in enumerate(grid):
        axes.grid(True)
        axes.locator_params(nbins=5 if across > 3 else 8)
        axes.set(xlabel=xlabel if i >= len(grid) - across else "", ylabel="" if i % across else ylabel)
    return figure, grid


def _series(grid: list[Any], data: Panels) -> Iterator[tuple[Any, Any, dict[str, str]]]:
    styles = line_styles(label for series in data.values() for label in series)
    for axes, series in zip(grid, data.values()):
        for label, values in series.items():
            yield axes, values, {"label": label, **styles[label]}


@styled
def curves(data: Panels, xlabel: str, ylabel: str, origin: str, log: str = "") -> Figure:
    """Each series is (x, y). `log` names the logarithmic axes."""
    figure, grid = _frame(data, xlabel, ylabel, 3, sharey=True)
    for axes, (x, y), style in _series(grid, data):
        axes.plot(x, y, marker="o" if len(x) < 20 else "", markersize=4, **style)
        if "y" not in log:
            axes.update_datalim([(np.ravel(x)[0], 0)])  # differences are seen in proportion
            axes.autoscale_view()
        for name in log:
            axes.set(**{f"{name}scale": "log"})
            getattr(axes, f"{name}axis").set_major_formatter("{x:g}")
            getattr(axes, f"{name}axis").set_minor_formatter(NullFormatter())
    return finish(figure, origin)


@styled
def scatter(
    points: Mapping[str, Any], lines: Mapping[str, Any], xlabel: str, ylabel: str, origin: str
) -> Figure:
    """Measurements as dots and models as lines, each (x, y)."""
    figure, (axes,) = _frame({"": None}, xlabel, ylabel, 1)
    for (label, (x, y)), colour, marker in zip(points.items(), NEUTRAL, "os^Dv"):
        axes.plot(x, y, marker, color=colour, markersize=4 if len(x) < 100 else 2, alpha=0.7, label=label)
    for (label, (x, y)), dashes in zip(lines.items(), ("-", "--", ":")):
        axes.plot(x, y, dashes, color="black", label=label)
    return finish(figure, origin)


def _draw_cdf(axes: Any, errors: Array, reach: float, style: Mapping[str, Any]) -> None:
    ordered, x = np.sort(errors, axis=None), np.linspace(0, reach, 300)
    axes.plot(x, 100 * np.searchsorted(ordered, x, "right") / len(ordered), **style)
    axes.set(xlim=(0, reach), ylim=(0, 100))


@styled
def cdfs(data: Panels, origin: str, reach: float = 10, columns: int = 3, gain: Array | None = None) -> Figure:
    """Each series is position errors. `gain`, VMP's errors less B-VMP's, adds their histogram beside them."""
    titles = {**data, **({} if gain is None else {"Node by node": {}})}
    figure, grid = _frame(titles, "position error (m)", "within that error (%)", columns, sharey=gain is None)
    for axes, errors, style in _series(grid, data):
        _draw_cdf(axes, errors, reach, style)
    if gain is not None:
        _draw_histogram(grid[-1], gain, np.linspace(-5.125, 5.125, 42), 10, False)
        grid[-1].set(xlabel="VMP error − B-VMP error (m)", ylabel="share (%)")
    return finish(figure, origin)


def _draw_histogram(axes: Any, values: Array, bins: Array, top: float | None, gaussian: bool) -> None:
    shares = 100 * np.histogram(values, bins)[0] / values.size
    axes.stairs(shares, bins, fill=True, color="#8c8cb4")
    if gaussian:
        x, std = np.linspace(bins[0], bins[-1], 300), 1.4826 * np.median(np.abs(values))
        curve = 100 * (bins[1] - bins[0]) * stats.norm.pdf(x, 0, std)
        axes.plot(x, curve, color="black", label="zero-mean Gaussian with the same median error")
    outside = 100 - shares.sum()
    notes = [f"peak cut off: {shares.max():.0f} %"] if top and shares.max() > top else []
    notes += [f"{outside:.1f} % lie outside"] if outside > 0.05 else []
    axes.set(xlim=(bins[0], bins[-1]), ylim=(0, top or 1.2 * axes.get_ylim()[1]))
    axes.text(0.99, 0.98, "\n".join(notes), transform=axes.transAxes, ha="right", va="top", fontsize=8)


@styled
def histograms(
    data: Mapping[str, Array],
    bins: Array,
    xlabel: str,
    origin: str,
    top: float | None = None,
    gaussian: bool = False,
) -> Figure:
    """One panel for each entry. `top` cuts the axis off, so that the tails can be seen."""
    figure, grid = _frame(data, xlabel, "share (%)", 3)
    for axes, values in zip(grid, data.values()):
        _draw_histogram(axes, values, bins, top, gaussian)
    return finish(figure, origin)


@styled
def bars(data: Panels, xlabel: str, origin: str, mark: float | None = None, digits: int = 2) -> Figure:
    """Each entry is a value, or (value, low, high). `mark` draws a line of reference."""
    labels = list(dict.fromkeys(label for series in data.values() for label in series))
    size = (7.6 if len(data) == 1 else 9.2 / len(data), 0.3 * len(labels) + 0.5)
    figure, grid = panels(data, size, 4, sharey=True)
    for axes, entry, style in _series(grid, data):
        (value, low, high), row = np.broadcast_to(entry, 3), labels.index(style["label"])
        spread = [[value - low], [high - value]] if high > low else None
        axes.barh(row, value, 0.65, color=style["color"], xerr=spread, ecolor="#888888")
        axes.annotate(
            f"{value:.{digits}f}", (high, row), (4, 0), textcoords="offset points", va="center", bbox=_BLANK
        )
    for axes in grid:
        axes.set(xlabel=xlabel, ylim=(len(labels) - 0.4, -0.6), xmargin=0.14 + 0.04 * len(data))
        axes.set_yticks(range(len(labels)), labels)
        if mark is not None:
            axes.axvline(mark, color="#888888", linestyle=":", zorder=0)
    return finish(figure, origin)


@styled
def error_by_iteration(
    case: Scenario | Request,
    *solutions: Solution,
    origin: str = "",
) -> Figure:
    """Each node's error after each iteration, for solutions made with `history=True`."""
    nodes = [printable(node) for node in case.network.mobiles if node in case.truth]
    tables = [
        np.array([case.errors({n: b.mean for n, b in step.items()}) for step in s.history]).T
        for s in solutions
    ]
    size = (4.3 if len(solutions) > 1 else 6, 0.2 * len(nodes) + 1.1)
    figure, grid = panels([LABELS[s.method] for s in solutions], size, 2, sharey=True)
    for axes, table in zip(grid, tables):
        worst = max(table[:, 1:].max() for table in tables)
        image = axes.imshow(table, cmap="viridis", vmin=0, vmax=worst, aspect="auto", interpolation="none")
        axes.set_yticks(range(len(nodes)), nodes)
        axes.set_xlabel("iteration (0 is the start)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0].set_ylabel("mobile")
    figure.colorbar(image, ax=grid, label="position error (m)")
    return finish(figure, origin or getattr(case, "origin", ""))


@styled
def labelled(points: Mapping[str, tuple[float, float]], xlabel: str, ylabel: str, origin: str) -> Figure:
    """One named point for each method, on a logarithmic x axis."""
    figure, (axes,) = _frame({"": None}, xlabel, ylabel, 1)
    for (label, style), marker in zip(line_styles(points).items(), cycle("osD^vP")):
        axes.semilogx(*points[label], marker, color=style["color"], markersize=8, label=label)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return finish(figure, origin)
