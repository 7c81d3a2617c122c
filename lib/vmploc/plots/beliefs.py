"""Beliefs and the targets that they approximate."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse

from vmploc.core.arrays import Array
from vmploc.core.priors import GaussianPrior
from vmploc.core.scenario import Scenario
from vmploc.core.solution import Belief, Solution
from vmploc.plots.maps import (
    Places,
    draw_anchors,
    draw_lines,
    draw_links,
    draw_points,
    flat,
    map_panels,
    node_colours,
    site_panels,
)
from vmploc.plots.style import ALERT, COLOURS, LABELS, NEUTRAL, StyledFigure, finish, printable, styled
from vmploc.theory import NodeProblem

Beliefs = Mapping[str, Belief]
_HOLDS_95 = -2 * np.log(0.05)  # the squared radius, in deviations
_FAINTEST = -3  # nats below its peak, where a target's outline is drawn


@styled
def bimodal_line(
    x: Array, ranges: Iterable[tuple[float, float, float]], series: Mapping[str, Array], truth: float
) -> Figure:
    """Figure 3.2: densities on a line, above each (anchor, range, deviation).

    Args:
        x: the places along the line.
        ranges: two of (anchor, range, deviation).
        series: densities over `x`, by label.
        truth: where the node is.

    Returns:
        A matplotlib Figure.

    Example:
        >>> x = np.linspace(-5, 5)
        >>> figure = plots.bimodal_line(x, [(0, 3, 0.5)], {"target": np.exp(-((abs(x) - 3) ** 2))}, 3)
    """
    figure = StyledFigure((6.6, 4.2), layout="constrained")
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
    truth: Any = None,
    rings: Iterable[float] = (),
    kind: str = "anchor",
    particles: Mapping[str, Array] | None = None,
    origin: str = "constructed example",
    axis_labels: tuple[str, str] = ("x (m)", "y (m)"),
) -> Figure:
    """One panel for each density over a (rows, columns, 2) grid, scaled to its own peak.

    `rings` are the anchors' ranges. `particles` go by the panels' titles, and so may `truth`.

    Args:
        grid: the places at which the densities are known.
        series: (rows, columns) densities, by title.
        anchors: positions by id.
        truth, rings, particles: as above.
        kind: what the legend calls the anchors.
        origin: what the figure says about its data, such as "simulated".
        axis_labels: of x and y.

    Returns:
        A matplotlib Figure.

    Example:
        >>> grid = np.mgrid[-8:8:0.2, -8:8:0.2].T
        >>> ring = np.exp(-((np.linalg.norm(grid, axis=2) - 5) ** 2))
        >>> figure = plots.densities(grid, {"Likelihood": ring}, {"A": (0, 0)})
    """
    figure, axes_list = map_panels(series, grid.reshape(-1, 2), None, 2 if len(series) == 4 else 3, margin=0)
    circles = list(zip(anchors.values(), rings))
    for axes, (title, density) in zip(axes_list, series.items()):
        shares = grid[..., 0], grid[..., 1], density / density.max()
        image = axes.contourf(*shares, [0.02, *np.linspace(0.1, 1, 10)], cmap="YlGnBu")
        axes.set(xlabel=axes.get_xlabel() and axis_labels[0], ylabel=axes.get_ylabel() and axis_labels[1])
        for centre, radius in circles:
            axes.add_patch(
                Circle(centre, radius, fill=False, ls=":", color="#777777", label="measured range")
            )
        if particles and title in particles:
            axes.plot(*particles[title].T, ".", color=COLOURS["Particles"], markersize=2.5, label="particle")
        if kind in ("anchor", "neighbour"):
            draw_points(axes, anchors, "^", kind, True, color="black", s=50)
        else:  # small, since the density's peak may lie under it
            draw_points(axes, anchors, "+", kind, len(anchors) > 1, color=ALERT)
        if (own := truth.get(title) if isinstance(truth, Mapping) else truth) is not None:
            draw_points(axes, {"": own}, "o", "true position", facecolors="white", edgecolors="black")
    ticks = [0.02, 0.2, 0.4, 0.6, 0.8, 1]
    figure.colorbar(image, ax=axes_list, label="density / the panel's peak", ticks=ticks, format="{x:g}")
    return finish(figure, origin)


def _draw_belief(axes: Any, belief: Belief, colour: str, fill: float, label: str = "") -> None:
    """Each component as the ellipse that holds 95 % of it, the fainter the less it weighs."""
    for weight, mean, covariance in zip(*belief):
        variances, turn = np.linalg.eigh(covariance[:2, :2])
        width, height = 2 * np.sqrt(_HOLDS_95 * variances)
        angle = np.degrees(np.arctan2(turn[1, 0], turn[0, 0]))
        shade = fill * weight / max(1, width / 10)  # a vague belief would hide all the others
        look = {"facecolor": (colour, shade), "edgecolor": (colour, weight**0.5), "linewidth": 1.2}
        axes.add_patch(Ellipse(mean[:2], width, height, angle=angle, label=label, zorder=3, **look))


def _frame(scenario: Scenario, request: int, steps: Iterable[Beliefs]) -> Array:
    case = scenario.requests[request]
    means = [belief.mean for beliefs in steps for belief in beliefs.values()]
    return flat([*case.truth.values(), *case.network.anchors.values(), *means])


@styled
def discs(
    scenario: Scenario, shown: Mapping[str, Beliefs], request: int = 0, frame: Iterable[Beliefs] = ()
) -> Figure:
    """Every mobile's belief, in one panel for each title. The axes leave room for those in `frame` too.

    Args:
        scenario: the networks and their truth.
        shown: by title, each mobile's Belief.
        request: which of the scenario's requests, from 0.
        frame: further beliefs to leave room for.

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> figure = plots.discs(floor, {"VMP": locate(floor.network, "vmp", floor.prior).beliefs})
    """
    case = scenario.requests[request]
    points, columns = _frame(scenario, request, [*shown.values(), *frame]), 2 if len(shown) in (2, 4) else 3
    figure, grid = site_panels(shown, points, scenario, columns)
    for axes, beliefs in zip(grid, shown.values()):
        colours, means = node_colours(beliefs), {node: belief.mean for node, belief in beliefs.items()}
        draw_links(axes, case.network, {**case.truth, **case.network.anchors})
        for node, belief in beliefs.items():
            _draw_belief(axes, belief, colours[node], 0.3, "95 % of a belief")
        for node, truth in case.truth.items():
            draw_lines(axes, [(truth, means[node])], "error", colours[node], linewidths=1.2, zorder=3)
        draw_anchors(axes, case.network.anchors, named=False)
        draw_points(
            axes, case.truth, "o", "true position", len(shown) < 3, c=[colours[node] for node in case.truth]
        )
    return finish(figure, scenario.origin)


def iterations(
    scenario: Scenario, solutions: Iterable[Solution], steps: Iterable[int], request: int = 0
) -> Figure:
    """`discs` at some steps of solutions made with `history=True`, in a frame that suits every step.

    Args:
        scenario: the networks and their truth.
        solutions: one for each row of panels.
        steps: the iterations to show.
        request: which of the scenario's requests, from 0.

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, "vmp", floor.prior, history=True)
        >>> figure = plots.iterations(floor, [solution], [1, 5])
    """
    runs = list(solutions)
    shown = {f"{LABELS[s.method]}, iteration {step}": s.history[step] for step in steps for s in runs}
    return discs(scenario, shown, request, [beliefs for solution in runs for beliefs in solution.history])


def _mesh(axes: Any) -> Array:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    return np.stack(np.meshgrid(np.linspace(left, right, 180), np.linspace(bottom, top, 120)), axis=-1)


def _log_target(scenario: Scenario, request: int, node: str, heard: Beliefs, places: Array) -> Array:
    """Less its peak. A wide prior stands in where the scenario has none; it hardly changes the picture."""
    wide = GaussianPrior(places.mean(axis=(0, 1)), 10 * np.ptp(places))
    prior = scenario.prior if isinstance(scenario.prior, GaussianPrior) else wide
    level = NodeProblem.of(scenario.requests[request].network, node, heard, prior).log_target(places)
    return level - level.max()


@styled
def targets(
    scenario: Scenario,
    solutions: Iterable[Solution],
    nodes: Iterable[str],
    steps: Iterable[int],
    request: int = 0,
) -> Figure:
    """Each node's target p̃ (2.13) at each step, with the belief that VMP or B-VMP fitted to it.

    Args:
        scenario: the networks and their truth.
        solutions: of VMP or B-VMP, made with `history=True`.
        nodes: the ids to show.
        steps: the iterations to show.
        request: which of the scenario's requests, from 0.

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, "vmp", floor.prior, history=True)
        >>> figure = plots.targets(floor, [solution], ["m5"], [1, 5])
    """
    case, runs, names = scenario.requests[request], list(product(steps, solutions)), list(nodes)
    shown, columns = [(node, step, solution) for node in names for step, solution in runs], len(runs)
    if len(names) > len(runs):
        shown, columns = [(node, step, solution) for step, solution in runs for node in names], len(names)
    titles = [
        f"{printable(node)}: {LABELS[solution.method]}, iteration {step}" for node, step, solution in shown
    ]
    points = _frame(scenario, request, [solution.history[step] for step, solution in runs])
    figure, grid = site_panels(titles, points, scenario, columns, 0.14)
    places = _mesh(grid[0])
    for axes, (node, step, solution) in zip(grid, shown):
        level = _log_target(scenario, request, node, solution.history[step - 1], places)
        image = axes.contourf(*places.transpose(2, 0, 1), level, np.arange(-12, 1, 2), cmap="YlGnBu", vmax=7)
        _draw_belief(axes, solution.history[step][node], ALERT, 0, "95 % of the belief")
        draw_points(axes, case.network.anchors, "^", "anchor", color="black", s=16)
        truth = {node: case.truth[node]} if node in case.truth else {}
        draw_points(axes, truth, "o", "true position", facecolors="white", edgecolors="black", s=18)
        axes.title.set_fontsize(9)
    figure.colorbar(image, ax=grid, label="ln of the target, below its peak (nats)", shrink=0.6, aspect=30)
    return finish(figure, scenario.origin)


@styled
def contours(
    scenario: Scenario, solutions: Iterable[Solution], steps: Iterable[int], request: int = 0
) -> Figure:
    """Every mobile's target p̃ in its own colour, with the means of the belief that was fitted to it.

    Args:
        scenario: the networks and their truth.
        solutions: of VMP or B-VMP, made with `history=True`.
        steps: the iterations to show.
        request: which of the scenario's requests, from 0.

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> figure = plots.contours(floor, [locate(floor.network, "vmp", floor.prior, history=True)], [1])
    """
    case, runs = scenario.requests[request], list(product(steps, solutions))
    titles = [f"{LABELS[solution.method]}, iteration {step}" for step, solution in runs]
    points = _frame(scenario, request, [solution.history[step] for step, solution in runs])
    low, high = points.min(axis=0), points.max(axis=0)
    around = np.stack(np.meshgrid(*np.linspace(2 * low - high, 2 * high - low, 90).T), axis=-1)
    for (step, solution), node in product(runs, case.network.mobiles):  # so that no peak is cut off
        level = _log_target(scenario, request, node, solution.history[step - 1], around)
        points = np.vstack([points, around[level > _FAINTEST]])
    figure, grid = site_panels(titles, points, scenario, 2, 0.04)
    places, colours = _mesh(grid[0]), node_colours(case.network.mobiles)
    for axes, (step, solution) in zip(grid, runs):
        for node, colour in colours.items():
            level = _log_target(scenario, request, node, solution.history[step - 1], places)
            shown, belief = (*places.transpose(2, 0, 1), level), solution.history[step][node]
            axes.contourf(*shown, [_FAINTEST, -1, 1e-9], colors=[(colour, 0.12), (colour, 0.35)])
            axes.contour(*shown, [_FAINTEST], colors=colour, linewidths=0.7, linestyles="-")
            if len(belief.weights) > 1:
                label = "a component's mean; larger if heavier"
                axes.scatter(
                    *belief.means.T[:2], 30 * belief.weights, colour, marker="s", label=label, zorder=4
                )
            draw_points(axes, {node: belief.mean}, "x", "estimate: the weighted mean", color=colour, zorder=5)
        axes.fill(
            [], [], facecolor=("#666666", 0.25), edgecolor="#666666", label="target, down to 1/20 of its peak"
        )
        draw_anchors(axes, case.network.anchors, named=False)
        own = [colours[node] for node in case.truth]
        draw_points(axes, case.truth, "o", "true position", True, c=own, edgecolors="black")
    return finish(figure, scenario.origin)
