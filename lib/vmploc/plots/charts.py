"""Curves and bars. Data come as {panel title: {label: values}}."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from vmploc.core.scenario import Request, Scenario
from vmploc.core.solution import Solution
from vmploc.plots.style import ALERT, DASHES, LABELS, NEUTRAL, finish, line_styles, panels, printable, styled

Panels = Mapping[str, Mapping[str, Any]]
_MARKERS = "os^DvXP*<>h"
_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


def chart_panels(
    data: Mapping[str, Any], xlabel: str, ylabel: str, columns: int, narrow: bool = False, **share: Any
) -> tuple[Figure, list[Any]]:
    across = min(len(data), columns)
    size = {1: (5.8, 3.3), 2: (4.2, 3.1), 3: (3.1, 2.8)}.get(across, (1.95, 2.2))
    if narrow:  # 3.5 inches in all
        size, across = (3.1, 2.3), 1
    figure, grid = panels(data, size, across, **share)
    for i, axes in enumerate(grid):
        axes.grid(True)
        axes.locator_params(nbins=5 if across > 3 or narrow else 8)
        axes.set(xlabel=xlabel if i >= len(grid) - across else "", ylabel="" if i % across else ylabel)
    return figure, grid


def each_series(grid: list[Any], data: Panels) -> Iterator[tuple[Any, Any, dict[str, str]]]:
    styles = line_styles(label for series in data.values() for label in series)
    for axes, series in zip(grid, data.values()):
        for label, values in series.items():
            yield axes, values, {"label": label, **styles[label]}


def make_logarithmic(axes: Any, names: str) -> None:
    for name in names:
        axes.set(**{f"{name}scale": "log"})
        axis, (low, high) = getattr(axes, f"{name}axis"), getattr(axes, f"get_{name}lim")()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


@styled
def curves(
    data: Panels,
    xlabel: str,
    ylabel: str,
    origin: str,
    log: str = "",
    grey: bool = False,
    column: bool = False,
) -> Figure:
    """Lines, with a band for their intervals.

    Args:
        data: by panel title and then by label, (x, y). A y may be (value, low, high).
        xlabel: of the x axis, with its unit.
        ylabel: of the y axis, with its unit.
        origin: what the figure says about its data, such as "simulated".
        log: the logarithmic axes: "x", "y" or "xy".
        grey: give each line its own dashes and marker, so that it can be told without colour.
        column: stack the panels in a figure 3.5 inches wide, which is one column of a paper.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.curves({"": {"VMP": ([1, 2, 3], [9, 5, 4])}}, "round", "error (m)", "made up")
    """
    figure, grid = chart_panels(data, xlabel, ylabel, 3, column, sharex=True, sharey=True)
    labels = [*dict.fromkeys(label for series in data.values() for label in series)]
    for axes, (x, values), style in each_series(grid, data):
        y, *interval = np.array(values, dtype=float).reshape(len(x), -1).T
        look: dict[str, Any] = {"marker": "o" if len(x) < 20 else "", "markersize": 4, **style}
        if grey:
            turn, every = labels.index(style["label"]), len(x) // 10 or 1
            look |= {"marker": _MARKERS[turn % len(_MARKERS)], "markevery": (3 * turn % every, every)}
            look |= {"linestyle": DASHES[turn % len(DASHES)], "markerfacecolor": "white", "markersize": 5}
        axes.plot(x, y, **look)
        if interval and len(x) == 1:
            axes.vlines(x, *interval, color=style["color"], alpha=0.25, linewidth=5)
        elif interval:
            axes.fill_between(x, *interval, color=style["color"], alpha=0.15, linewidth=0)
        if "y" not in log:
            axes.update_datalim(
                [(axes.convert_xunits(np.ravel(x)[0]), 0)]
            )  # differences are seen in proportion
            axes.autoscale_view()
    if grid[-1].collections:
        grid[-1].fill_between([], [], color="#777777", alpha=0.25, linewidth=0, label="95 % interval")
    for axes in grid:
        make_logarithmic(axes, log)
    return finish(figure, origin)


@styled
def scatter(
    points: Mapping[str, Any], lines: Mapping[str, Any], xlabel: str, ylabel: str, origin: str, log: str = ""
) -> Figure:
    """Measurements as dots and models as lines, each (x, y). `log` names the logarithmic axes.

    Args:
        points, lines: (x, y) by label.
        xlabel: of the x axis, with its unit.
        ylabel: of the y axis, with its unit.
        origin: what the figure says about its data, such as "simulated".
        log: the logarithmic axes: "x", "y" or "xy".

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.scatter({"read": ([1, 2], [1, 3])}, {"model": ([0, 3], [0, 3])}, "x", "y", "")
    """
    figure, (axes,) = chart_panels({"": None}, xlabel, ylabel, 1)
    for (label, (x, y)), colour, marker in zip(points.items(), NEUTRAL, "os^Dv"):
        axes.plot(x, y, marker, color=colour, markersize=4 if len(x) < 100 else 2, alpha=0.7, label=label)
    for (label, (x, y)), dashes in zip(lines.items(), ("-", "--", ":")):
        axes.plot(x, y, dashes, color="black", label=label)
    make_logarithmic(axes, log)
    return finish(figure, origin)


@styled
def bars(data: Panels, xlabel: str, origin: str, mark: float | None = None, digits: int = 2) -> Figure:
    """Horizontal bars, with their intervals.

    Args:
        data: by panel title and then by label, a value or (value, low, high).
        xlabel: of the x axis, with its unit.
        origin: what the figure says about its data, such as "simulated".
        mark: where to draw a line of reference.
        digits: the decimals that are written beside a bar.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.bars({"": {"VMP": 4.1, "B-VMP": (3.9, 3.7, 4.1)}}, "RMSE (m)", "made up")
    """
    labels = list(dict.fromkeys(label for series in data.values() for label in series))
    across = len(data) if len(data) <= 4 else 2
    size = (7.6 if across == 1 else 9.2 / across, 0.3 * len(labels) + 0.5)
    figure, grid = panels(data, size, across, sharey=True)
    for axes, entry, style in each_series(grid, data):
        (value, low, high), row = np.broadcast_to(entry, 3), labels.index(style["label"])
        spread = [[value - low], [high - value]] if high > low else None
        axes.barh(row, value, 0.65, color=style["color"], xerr=spread, ecolor="#888888")
        axes.annotate(
            f"{value:.{digits}f}", (high, row), (4, 0), textcoords="offset points", va="center", bbox=_BLANK
        )
    for axes in grid:
        axes.set(xlabel=xlabel, ylim=(len(labels) - 0.4, -0.6), xmargin=0.14 + 0.04 * across)
        axes.set_yticks(range(len(labels)), labels)
        if mark is not None:
            axes.axvline(mark, color="#888888", linestyle=":", zorder=0)
    return finish(figure, origin)


@styled
def spreads(data: Mapping[str, tuple[Any, float]], xlabel: str, origin: str) -> Figure:
    """A row of dots for each result, one for each set-up, beside the value that was published.

    Args:
        data: by label, our values and the published one. Our first is that of the default set-up.
        xlabel: of the x axis, with its unit.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.spreads({"much better": ([3.7, 5.1, 9.2], 7.9)}, "nodes (%)", "made up")
    """
    figure, (axes,) = panels([""], (6.2, 0.36 * len(data) + 0.5))
    for row, (values, published) in enumerate(data.values()):
        heights = row + np.linspace(-0.22, 0.22, len(values))
        axes.plot(values, heights, ".", color=NEUTRAL[0], alpha=0.5, label="one set-up")
        axes.plot(values[0], row, "o", color=NEUTRAL[0], markerfacecolor="white", label="our default")
        axes.plot(published, row, "|", color=ALERT, markersize=18, markeredgewidth=2, label="published")
    axes.set(xlabel=xlabel, ylim=(len(data) - 0.5, -0.5))
    axes.set_yticks(range(len(data)), [*data])
    axes.grid(True, axis="x")
    return finish(figure, origin)


@styled
def error_by_iteration(
    case: Scenario | Request,
    *solutions: Solution,
    origin: str = "",
) -> Figure:
    """Each node's error after each iteration, for solutions made with `history=True`.

    Args:
        case: a Scenario or a Request, with the truth.
        solutions: one for each panel.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> figure = plots.error_by_iteration(floor, locate(floor.network, "vmp", floor.prior, history=True))
    """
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
    """One named point for each method, on a logarithmic x axis.

    Args:
        points: (x, y) by label.
        xlabel: of the x axis, with its unit.
        ylabel: of the y axis, with its unit.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.labelled({"VMP": (45, 1.5), "mbp": (960, 1.0)}, "numbers", "error (m)", "made up")
    """
    figure, (axes,) = chart_panels({"": None}, xlabel, ylabel, 1)
    for (label, style), marker in zip(line_styles(points).items(), cycle("osD^vP")):
        axes.semilogx(*points[label], marker, color=style["color"], markersize=8, label=label)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return finish(figure, origin)
