"""Networks seen from above."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.scenario import Scenario
from vmploc.core.solution import Solution
from vmploc.plots.backdrop import draw_map
from vmploc.plots.labels import name_point
from vmploc.plots.style import ALERT, LABELS, NODES, YELLOW, colour_of, finish, panels, printable, styled

MOST_LABELS = 40
_FAINT = 0.05
Places = Mapping[str, Any]


def flat(points: Iterable[Any]) -> Array:
    return np.array([point[:2] for point in points], dtype=float).reshape(-1, 2)


def map_panels(
    titles: Iterable[str], points: Array, floor: FloorPlan | None, columns: int = 2, margin: float = 0.08
) -> tuple[Figure, list[Any]]:
    """Axes of equal aspect that all show `points`, and the whole floor unless it would dwarf them."""
    names = list(titles)
    whole = points if floor is None else np.vstack([points, floor.walls[:, :2]])
    if np.ptp(whole, axis=0).max() < 1.7 * np.ptp(points, axis=0).max() + 1e-9 or len(points) < 5:
        points = whole
    centre, span = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    span = np.maximum(span, span.max() / 4) + 2 * margin * span.max() + 0.1
    width = {1: 6.4, 2: 4.5}.get(min(len(names), columns), 9.6 / columns)
    height = min((width - 0.3) * span[1] / span[0], 4.8)
    size = (
        max(height * span[0] / span[1] + 0.3, 5.0 / len(names)),
        1.1 * height + (0.7 if columns < 4 else 0.25),
    )
    figure, grid = panels(names, size, columns, "compressed", sharex=True, sharey=True)
    for i, axes in enumerate(grid):
        (left, bottom), (right, top) = centre - span / 2, centre + span / 2
        axes.set(
            xlim=(left, right), ylim=(bottom, top), aspect="equal", ylabel="" if i % columns else "y (m)"
        )
        axes.set_xlabel("x (m)" if i >= len(grid) - columns else "")
        axes.locator_params(nbins=4 if abs(centre[0]) > 1e4 or columns > 3 else 7)
        if floor is not None:
            axes.add_collection(
                LineCollection(list(floor.walls.reshape(-1, 2, 2)), colors="#555555", linewidths=1)
            )
    return figure, grid


def site_panels(
    titles: Iterable[str], points: Array, scenario: Scenario, columns: int = 2, margin: float = 0.08
) -> tuple[Figure, list[Any]]:
    """`map_panels` on a scenario's floor plan and map image."""
    figure, grid = map_panels(titles, points, scenario.floor_plan, columns, margin)
    draw_map(grid, scenario)
    return figure, grid


def draw_points(
    axes: Any, places: Places, marker: str, label: str, named: bool = False, **style: Any
) -> None:
    if not places:
        return
    points = flat(places.values())
    axes.scatter(
        *points.T, **{"s": 28 if len(places) < 60 else 10, "zorder": 4, **style}, marker=marker, label=label
    )
    for name, point in zip(places, points) if named and len(places) <= MOST_LABELS else ():
        name_point(axes, printable(name), point)


def draw_anchors(axes: Any, anchors: Places, named: bool = True) -> None:
    draw_points(axes, anchors, "^", "anchor", named, color="black", s=50 if len(anchors) < 60 else 15)


def draw_lines(axes: Any, pairs: Iterable[Any], label: str, colour: str, **style: Any) -> None:
    if segments := [flat(pair) for pair in pairs]:
        axes.add_collection(
            LineCollection(segments, colors=colour, label=label, **{"linewidths": 0.7, **style})
        )


def draw_links(axes: Any, network: Network, places: Places) -> None:
    """As one line with gaps, which is drawn far sooner than so many."""
    nowhere = np.full(2, np.nan)
    ends = flat(places.get(node, nowhere) for node in network.nodes)[network.columns.ends]
    if len(ends := ends[np.isfinite(ends).all(axis=(1, 2))]):
        path = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2)
        look: dict = {"color": "#d0d0d0", "linewidth": 0.7, "solid_capstyle": "butt", "zorder": 1}
        axes.add_line(Line2D(*path.T, label="link", **look))


def draw_circles(axes: Any, centres: Array, radii: ArrayLike, **style: Any) -> None:
    if len(centres):
        widths, where = 2 * np.asarray(radii), {"offsets": centres[:, :2], "offset_transform": axes.transData}
        axes.add_collection(EllipseCollection(widths, widths, 0, units="xy", **where, **style), autolim=False)


def alternatives(solution: Solution) -> dict[str, Array]:
    """The second places that have enough weight to be worth drawing."""
    others = {
        node: other for node, other in solution.alternatives.items() if solution.status[node] != "unlocated"
    }
    return {node: other.position for node, other in others.items() if other and other.weight >= _FAINT}


def draw_alternatives(axes: Any, places: Places, others: Places, colour: str) -> None:
    draw_lines(axes, ((places[node], other) for node, other in others.items()), "", colour, linestyles=":")
    draw_points(axes, others, "D", "alternative", facecolors="none", edgecolors=colour)


def node_colours(nodes: Iterable[str]) -> dict[str, str]:
    return {node: NODES[i % len(NODES)] for i, node in enumerate(nodes)}


def _sticks(network: Network, places: Places) -> list[tuple[str, str, Array]]:
    """A range is a stick of the measured length, from the anchor or other node towards the mobile."""
    sticks = []
    for a, b, distance, *_ in network.ranges:
        a, b = (b, a) if b in network.anchors else (a, b)
        if a in places and b in places and b not in network.anchors:
            start, end = flat([places[a], places[b]])
            tip = start + (end - start) * distance / max(np.hypot(*(end - start)), 1e-9)
            sticks.append((a, b, np.array([start, tip])))
    return sticks


def _draw_ranges(axes: Any, network: Network, places: Places, cooperative: bool) -> None:
    colours, tip = node_colours(network.mobiles), {"marker": "o", "markersize": 3, "markevery": [1]}
    for a, b, stick in _sticks(network, places):
        if a in network.anchors:
            axes.plot(*stick.T, color=colours[b], linewidth=1, label="measured range from an anchor", **tip)
        elif cooperative:
            label = "measured range between mobiles"
            axes.plot(*stick.T, "--", color=YELLOW, linewidth=1, label=label, **tip)


@styled
def layout(scenario: Scenario, ranges: str = "none", request: int = 0) -> Figure:
    """Where the nodes really are, with the "anchor" ranges, "all" ranges or "none".

    Args:
        scenario: the networks and their truth.
        ranges: "anchor", "all" or "none".
        request: which of the scenario's requests, from 0.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.layout(scenarios.simple(), ranges="all")
    """
    case = scenario.requests[request]
    places = {**case.truth, **case.network.anchors}
    tips = [stick[1] for *_, stick in _sticks(case.network, places)]
    figure, (axes,) = site_panels([""], flat([*places.values(), *tips]), scenario)
    if ranges != "none":
        _draw_ranges(axes, case.network, places, ranges == "all")
    draw_anchors(axes, case.network.anchors)
    colours = node_colours(case.network.mobiles)
    draw_points(
        axes,
        case.truth,
        "o",
        "mobile",
        True,
        c=[colours[node] for node in case.truth],
        s=45,
        edgecolors="white",
    )
    return finish(figure, scenario.origin)


@styled
def estimates(
    scenario: Scenario,
    solutions: Mapping[str, Solution] | Iterable[Solution],
    request: int = 0,
    regions: bool = False,
    ranges: bool = False,
    magnify: float = 1,
) -> Figure:
    """Each solution's means, joined to the truth; with `regions`, its positions, radius95 and alternatives.

    `magnify` enlarges each error about the true position, and each radius with it.

    Args:
        scenario: the networks and their truth.
        solutions: one for each panel, or a dict of them by title.
        request: which of the scenario's requests, from 0.
        regions, magnify: as above.
        ranges: also draw the ranges.

    Returns:
        A matplotlib Figure.

    Example:
        >>> floor = scenarios.simple()
        >>> figure = plots.estimates(floor, [locate(floor.network, prior=floor.prior)], regions=True)
    """
    case = scenario.requests[request]
    titled = solutions if isinstance(solutions, Mapping) else {LABELS[s.method]: s for s in solutions}
    found = [solution.positions if regions else solution.means for solution in titled.values()]
    places, truth = {**case.truth, **case.network.anchors}, dict(zip(case.truth, flat(case.truth.values())))
    titles = [
        f"{title}: RMSE {np.sqrt(np.mean(case.errors(f) ** 2)):.2f} m" for title, f in zip(titled, found)
    ]
    shown = [
        {n: at[:2] + (magnify - 1) * (at[:2] - truth.get(n, at[:2])) for n, at in f.items()} for f in found
    ]
    others = [alternatives(solution) if regions and magnify == 1 else {} for solution in titled.values()]
    tips = [stick[1] for *_, stick in _sticks(case.network, places)] if ranges else []
    points = flat([*places.values(), *tips, *(point for each in shown + others for point in each.values())])
    figure, grid = site_panels(titles, points, scenario, 3 if len(found) == 3 and not regions else 2)
    for axes, solution, at, other in zip(grid, titled.values(), shown, others):
        colour, named = colour_of(solution.method), len(places) < 16
        if ranges:
            _draw_ranges(axes, case.network, places, True)
        else:
            draw_links(axes, case.network, places)
        draw_anchors(axes, case.network.anchors, named)
        draw_points(axes, truth, "o", "true position", named, facecolors="white", edgecolors="black")
        draw_lines(axes, ((truth[node], at[node]) for node in truth), "", colour, linewidths=1.3, zorder=3)
        draw_points(axes, at, "x", f"{LABELS[solution.method]} estimate", color=colour, zorder=5)
        draw_alternatives(axes, at, other, ALERT)
        # The circle of a node with an alternative spans both places, and would hide them.
        radii = {node: magnify * solution.radius95[node] for node in at if regions and node not in other}
        look = {"facecolors": (colour, 0.12 if magnify > 1 else 0), "edgecolors": (colour, 0.45)}
        draw_circles(axes, flat(at[node] for node in radii), [*radii.values()], linewidths=0.7, **look)
    if regions:
        label = "radius95" + f"; errors and radii enlarged {magnify:g} times" * (magnify != 1)
        axes.scatter([], [], 90, facecolors="none", edgecolors="#777777", label=label)
    return finish(figure, scenario.origin)


@styled
def hops(scenario: Scenario, counts: Mapping[str, int]) -> Figure:
    """The true network, with each mobile coloured by the links between it and the nearest anchor.

    Args:
        scenario: the networks and their truth.
        counts: by mobile, its hops to the nearest anchor.

    Returns:
        A matplotlib Figure.

    Example:
        >>> site = scenarios.many_hops(nodes=20)
        >>> figure = plots.hops(site, dict.fromkeys(site.network.mobiles, 1))
    """
    places, most = {**scenario.truth, **scenario.network.anchors}, max(counts.values())
    figure, (axes,) = site_panels([""], flat(places.values()), scenario)
    draw_links(axes, scenario.network, places)
    shades = {"cmap": colormaps["viridis"].resampled(most), "vmin": 0.5, "vmax": most + 0.5}
    dots = axes.scatter(*flat(places[node] for node in counts).T, 30, [*counts.values()], zorder=4, **shades)
    figure.colorbar(dots, ax=axes, label="hops to the nearest anchor", ticks=range(1, most + 1), shrink=0.8)
    draw_anchors(axes, scenario.network.anchors, named=False)
    return finish(figure, scenario.origin)


@styled
def track(scenario: Scenario, mover: str, *movers: str) -> Figure:
    """The site of a scenario with several requests, and the true paths of the nodes that move.

    Args:
        scenario: the networks and their truth.
        mover, movers: the ids of the nodes that move.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.track(scenarios.many_hops(nodes=20, rounds=2), "m5")
    """
    first = scenario.requests[0]
    paths = {node: flat(request.truth[node] for request in scenario.requests) for node in (mover, *movers)}
    points = np.vstack([*paths.values(), flat(first.network.anchors.values())])
    figure, (axes,) = site_panels([scenario.name], points, scenario, margin=0.06)
    for (node, path), colour in zip(paths.items(), NODES):
        axes.plot(
            *path.T, ".-", color=colour, linewidth=0.8, markersize=4, label=f"track of node {printable(node)}"
        )
    draw_anchors(axes, first.network.anchors)
    others = {node: point for node, point in first.truth.items() if node not in paths}
    draw_points(axes, others, "o", "fixed node, position unknown", True, color=NODES[2])
    return finish(figure, scenario.origin)


@styled
def bound(
    anchors: Places,
    grid: Array,
    metres: Array | Mapping[str, Array],
    floor: FloorPlan | None,
    best: float,
    origin: str,
    worst: float | None = None,
) -> Figure:
    """A bound over a (rows, columns, 2) grid, from `best` to `worst` (3·`best`); or several, by title.

    Args:
        anchors: positions by id.
        grid: the places at which the bound is known.
        metres: (rows, columns) the bound; or several, by title.
        floor: a FloorPlan to draw, or None.
        best, worst: the ends of the colour scale.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> anchors, grid = {"A": (0, 0), "B": (9, 0), "C": (0, 9)}, np.mgrid[1:9, 1:9].T
        >>> metres = bounds.bound_map([*anchors.values()], grid, std=0.1)
        >>> figure = plots.bound(anchors, grid, metres, None, 0.1, "computed")
    """
    maps = metres if isinstance(metres, Mapping) else {"": metres}
    points = np.vstack([grid.reshape(-1, 2), flat(anchors.values())])
    figure, panes = map_panels(maps, points, floor, max(len(maps), 2), margin=0.04)
    levels = MaxNLocator(12).tick_values(best, worst or 3 * best)
    for axes, own in zip(panes, maps.values()):
        shown = grid[..., 0], grid[..., 1], np.minimum(own, 2 * levels[-1])
        image = axes.contourf(*shown, levels, cmap="YlGnBu", extend="both", alpha=0.8, zorder=0)
        axes.contour(*shown, levels, colors="white", linewidths=0.4, zorder=0)
        draw_anchors(axes, anchors)
    beside = panes if len(panes) > 1 else axes
    figure.colorbar(image, ax=beside, label="least possible RMSE (m)", shrink=0.8, format="{x:.3g}")
    return finish(figure, origin)
