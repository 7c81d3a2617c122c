"""Beliefs and the targets that they approximate."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vmploc.network import Array
from vmploc.plots.maps import Places, draw_anchors, draw_points, flat, map_panels, node_colours
from vmploc.plots.style import COLOURS, LABELS, NEUTRAL, finish, styled
from vmploc.priors import GaussianPrior
from vmploc.scenario import Scenario
from vmploc.solution import Solution
from vmploc.theory import NodeProblem


@styled
def bimodal_line(
    x: Array, ranges: Iterable[tuple[float, float, float]], series: Mapping[str, Array], truth: float
) -> Figure:
    """Figure 3.2: densities on a line, above each (anchor, range, deviation)."""
    figure = Figure((6.6, 4.2), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3.5, 1))
    looks = [(NEUTRAL[0], ":"), (NEUTRAL[1], ":"), ("black", "-"), (COLOURS["VMP"], "--")]
    for (label, density), (colour, dashes) in zip(series.items(), looks):
        above.plot(x, density, dashes, color=colour, label=label)
    above.axvline(truth, color="#999999", linestyle="-.", label="true position")
    above.set(ylabel="density (1/m)", ylim=(0, None), xlim=(x[0], x[-1]))
    for row, ((anchor, distance, std), colour) in enumerate(zip(ranges, NEUTRAL)):
        below.plot([anchor - distance, anchor + distance], [row, row], color=colour, linewidth=0.7)
        below.errorbar(
            [anchor - distance, anchor + distance],
            [row, row],
            xerr=std,
            fmt="o",
            color=colour,
            capsize=3,
            markersize=3,
        )
        below.plot(anchor, row, "^", color=colour)
    below.set(xlabel="x (m)", ylim=(1.6, -0.6), yticks=[0, 1], yticklabels=["range 1 ± σ", "range 2 ± σ"])
    return finish(figure, "constructed example")


@styled
def densities(
    grid: Array,
    series: Mapping[str, Array],
    anchors: Places,
    truth: Any,
    rings: Iterable[float] = (),
    kind: str = "anchor",
) -> Figure:
    """One panel for each density over a (rows, columns, 2) grid. `rings` are the anchors' ranges."""
    figure, axes_list = map_panels(series, grid.reshape(-1, 2), None, 3, margin=0)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    for axes, density in zip(axes_list, series.values()):
        axes.contourf(
            grid[..., 0], grid[..., 1], density / density.max(), np.linspace(0.03, 1, 9), cmap="YlGnBu"
        )
        for (x, y), radius in zip(anchors.values(), rings):
            axes.plot(
                x + radius * circle.real,
                y + radius * circle.imag,
                ":",
                color="#777777",
                linewidth=0.8,
                label="measured range",
            )
        draw_points(axes, anchors, "^", kind, True, color="black", s=50)
        draw_points(axes, {"": truth}, "o", "true position", facecolors="white", edgecolors="black")
    return finish(figure, "constructed example")


def _draw_iteration(axes: Any, scenario: Scenario, request: int, solution: Solution, iteration: int) -> None:
    case, beliefs = scenario.requests[request], solution.history[iteration]
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    x, y = np.linspace(left, right, 90), np.linspace(bottom, top, 64)
    grid, colours = np.stack(np.meshgrid(x, y), axis=-1), node_colours(beliefs)
    for node, colour in colours.items():
        if solution.method == "mbp" or not isinstance(scenario.prior, GaussianPrior):
            level = np.log(beliefs[node].density(grid) + 1e-300)
        else:
            level = NodeProblem.of(
                case.network, node, solution.history[iteration - 1], scenario.prior
            ).log_target(grid)
        axes.contour(
            x, y, level - level.max(), [-3, -1], colors=colour, linewidths=(0.6, 1.1), linestyles="-"
        )
    draw_anchors(axes, case.network.anchors, named=False)
    draw_points(axes, case.truth, "o", "true position", True, c=[colours[node] for node in case.truth], s=20)
    if solution.method == "bvmp":
        parts = flat(mean for belief in beliefs.values() for mean in belief.means)
        axes.scatter(
            *parts.T, 22, facecolors="none", edgecolors=np.repeat([*colours.values()], 2), label="component"
        )
    draw_points(
        axes,
        {node: belief.mean for node, belief in beliefs.items()},
        "x",
        "mean of the belief",
        c=[*colours.values()],
    )


@styled
def iterations(
    scenario: Scenario, solutions: Iterable[Solution], steps: Iterable[int], request: int = 0
) -> Figure:
    """Contours of every node's target p̃ (for mbp, its belief), one and three nats below its peak."""
    shown = [(solution, step) for step in steps for solution in solutions]
    titles = [f"{LABELS[solution.method]}, iteration {step}" for solution, step in shown]
    case = scenario.requests[request]
    # The same frame for every iteration, so that stepping through them moves only the beliefs.
    means = [belief.mean for solution, _ in shown for step in solution.history for belief in step.values()]
    points = flat([*case.truth.values(), *case.network.anchors.values(), *means])
    figure, grid = map_panels(titles, points, scenario.floor_plan, margin=0.12)
    for axes, (solution, step) in zip(grid, shown):
        _draw_iteration(axes, scenario, request, solution, step)
    return finish(figure, scenario.origin)
