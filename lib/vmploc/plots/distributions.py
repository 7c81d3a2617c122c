"""How errors are distributed: cumulative curves and histograms. Data come as in `charts`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from vmploc.core.arrays import Array
from vmploc.plots.charts import Panels, chart_panels, each_series, make_logarithmic
from vmploc.plots.style import ALERT, YELLOW, StyledFigure, finish, styled

_ERROR, _WITHIN = "position error (m)", "within that error (%)"


def _cdf(errors: Array, reach: float) -> tuple[Array, Array]:
    ordered, x = np.sort(errors, axis=None), np.linspace(0, reach, 300)
    return x, 100 * np.searchsorted(ordered, x, "right") / len(ordered)


@styled
def cdfs(data: Panels, origin: str, reach: float = 10, columns: int = 3, gain: Array | None = None) -> Figure:
    """Cumulative distributions of position errors.

    Args:
        data: by panel title and then by label, the errors.
        origin: what the figure says about its data, such as "simulated".
        reach: the metres at which the axis ends.
        columns: how many panels stand side by side.
        gain: VMP's errors less B-VMP's, for a histogram beside them.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.cdfs({"": {"VMP": np.arange(9.0)}}, "made up")
    """
    titles = {**data, **({} if gain is None else {"Node by node": {}})}
    figure, grid = chart_panels(titles, _ERROR, _WITHIN, columns, sharey=gain is None)
    for axes, errors, style in each_series(grid, data):
        covered = style["label"] == "VMP" and any("B-VMP" in series for series in data.values())
        wide = {"linewidth": 3.5, "alpha": 0.5} if covered else {}
        axes.plot(*_cdf(errors, reach), **style, **wide)
        axes.set(xlim=(0, reach), ylim=(0, 100))
    if gain is not None:
        _draw_histogram(grid[-1], gain, np.linspace(-5.125, 5.125, 42), 10)
        grid[-1].set(xlabel="VMP error − B-VMP error (m)", ylabel="share (%)")
    return finish(figure, origin)


@styled
def cdf_pairs(data: Panels, origin: str, reach: float = 10) -> Figure:
    """Figure 5.8: a colour for each setting, in which VMP's curve is dashed and B-VMP's is solid.

    Args:
        data: by panel title and then by setting, the errors of VMP and those of B-VMP.
        origin: what the figure says about its data, such as "simulated".
        reach: the metres at which the axis ends.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.cdf_pairs({"": {"noisy": (np.arange(9.0), np.arange(8.0))}}, "made up")
    """
    figure, grid = chart_panels(data, _ERROR, _WITHIN, 2, sharey=True)
    for axes, settings in zip(grid, data.values()):
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(settings)))
        for (label, (vmp, bvmp)), colour in zip(settings.items(), colours):
            axes.plot(*_cdf(bvmp, reach), color=colour, linewidth=1, label=label)
            axes.plot(*_cdf(vmp, reach), "--", color=colour, linewidth=1)
        axes.set(xlim=(0, reach), ylim=(0, 100))
    for dashes, label in (("--", "VMP"), ("-", "B-VMP")):
        axes.plot([], [], dashes, color="black", linewidth=1, label=label)
    return finish(figure, origin)


@styled
def cdf_gaps(data: Panels, origin: str, reach: float = 10, columns: int = 5) -> Figure:
    """`cdfs` for curves that all but coincide: under each panel is every curve's lead over the first.

    Args:
        data: by panel title and then by label, position errors.
        origin: what the figure says about its data, such as "simulated".
        reach: the metres at which the axis ends.
        columns: how many panels stand side by side.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.cdf_gaps({"": {"VMP": np.arange(9.0), "B-VMP": np.arange(8.0)}}, "made up")
    """
    across = min(len(data), columns)
    rows = -(-len(data) // across)
    figure = StyledFigure((max(6.2, 2 * across), 3.2 * rows + (1 if rows > 1 else 1.8)), layout="constrained")
    grid = figure.subplots(
        2 * rows, across, sharex=True, sharey="row", squeeze=False, height_ratios=[5, 3] * rows
    )
    strips = dict(zip(grid[::2].flat, grid[1::2].flat))
    baselines: dict[Any, Array] = {}
    for axes, errors, style in each_series(list(strips), data):
        x, shares = _cdf(errors, reach)
        first = axes not in baselines
        look = {**style, "linewidth": 3.5 if first else 1.2, "alpha": 0.5 if first else 1}
        axes.plot(x, shares, **look)
        lead = shares - baselines.setdefault(axes, shares)
        strips[axes].plot(*(line.reshape(20, -1).mean(axis=1) for line in (x, lead)), **look)  # less jagged
    for axes, title in zip(strips, data):
        axes.set(title=title, xlim=(0, reach), ylim=(0, 100))
    for axes in grid.flat:
        axes.grid(True)
    first_label = next(iter(next(iter(data.values()))))
    for row, axes in enumerate(grid[:, 0]):
        axes.set_ylabel(f"lead over {first_label}\n(points)" if row % 2 else _WITHIN)
    for axes in grid[-1]:
        axes.set_xlabel(_ERROR)
    return finish(figure, origin)


def _draw_histogram(axes: Any, values: Array, bins: Array, top: float | None) -> None:
    shares = 100 * np.histogram(values, bins)[0] / values.size
    axes.stairs(shares, bins, fill=True, color="#8c8cb4")
    outside = 100 - shares.sum()
    notes = [f"peak cut off: {shares.max():.0f} %"] if top and shares.max() > top else []
    notes += [f"{outside:.1f} % lie outside"] if outside > 0.05 else []
    axes.set(xlim=(bins[0], bins[-1]), ylim=(0, top or 1.2 * shares.max() or 1))
    axes.text(0.99, 0.98, "\n".join(notes), transform=axes.transAxes, ha="right", va="top", fontsize=8)


def _draw_normal(axes: Any, bins: Array, std: float, colour: str, label: str) -> float:
    x = np.linspace(bins[0], bins[-1], 1000)
    shares = 100 * (bins[1] - bins[0]) * np.exp(-((x / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))
    axes.plot(x, shares, color=colour, label=label)
    return float(shares.max())


@styled
def histograms(
    data: Mapping[str, Array],
    bins: Array | int,
    xlabel: str | Sequence[str],
    origin: str,
    top: float | None = None,
    gaussian: bool = False,
    standard: Collection[str] = (),
    log: bool = False,
) -> Figure:
    """One panel for each entry. A number of `bins` spans all of a panel's values.

    `top` cuts the axis off and `log` makes it logarithmic, so that the tails can be seen. `gaussian` adds
    a fitted normal curve. The panels named in `standard` get the standard one, and lines at ±3.

    Args:
        data: values, by panel title.
        bins: their number, or their edges.
        xlabel: of the x axis, with its unit.
        origin: what the figure says about its data, such as "simulated".
        top, gaussian, standard, log: as above.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.histograms({"Noise": np.arange(50.0) % 7}, 7, "error (m)", "made up")
    """
    figure, grid = chart_panels(data, "", "share (%)", 3)
    labels = [xlabel] * len(data) if isinstance(xlabel, str) else xlabel
    for axes, (title, values), label in zip(grid, data.items(), labels):
        span = min(values.min(), -4), max(values.max(), 4)
        edges = np.linspace(1.05 * span[0], 1.05 * span[1], bins + 1) if isinstance(bins, int) else bins
        _draw_histogram(axes, values, edges, top)
        axes.set_xlabel(label)
        peak = 0.0
        if title in standard:
            peak = _draw_normal(axes, edges, 1, "black", "standard normal, as the model expects")
            for side in (-3, 3):
                axes.axvline(side, color=ALERT, linestyle="--", linewidth=1, label="±3σ")
        elif gaussian:
            std = 1.4826 * np.median(np.abs(values))
            peak = _draw_normal(axes, edges, std, YELLOW, "zero-mean normal with the same median error")
        highest = top or max(axes.get_ylim()[1], 1.1 * peak)
        axes.set_ylim((40 / values.size, 1.5 * highest) if log else (0, highest))
        make_logarithmic(axes, "y" * log)
    return finish(figure, origin)
