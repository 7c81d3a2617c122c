"""What angles, differences and echoes say about a place, with the answer that they give."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from vmploc.core.arrays import Array
from vmploc.core.kinds import Angle, Difference
from vmploc.core.network import Network
from vmploc.core.scenario import Scenario
from vmploc.core.solution import Solution
from vmploc.plots.maps import (
    Places,
    alternatives,
    draw_alternatives,
    draw_anchors,
    draw_lines,
    draw_points,
    flat,
    map_panels,
)
from vmploc.plots.style import NEUTRAL, colour_of, finish, printable, styled

_LINE: dict[str, Any] = {"linewidth": 0.9, "zorder": 1}


def _draw_loci(axes: Any, network: Network) -> None:
    """Of the readings that anchors make, seen from above."""
    x, y = np.meshgrid(*(np.linspace(low, high, 200) for low, high in (axes.get_xlim(), axes.get_ylim())))
    anchors, far = network.anchors, 3 * np.hypot(np.ptp(x), np.ptp(y))
    for a, b, distance, *_ in network.ranges:
        for end in (end for end in (a, b) if end in anchors):
            axes.add_patch(
                Circle(
                    (anchors[end][0], anchors[end][1]),
                    distance,
                    fill=False,
                    color=NEUTRAL[0],
                    label="range",
                    **_LINE,
                )
            )
    for each in network.others:
        if isinstance(each, Angle) and each.a in anchors:
            turn = np.radians(each.angle + (network.headings.get(each.a) or 0))
            start = flat([anchors[each.a]])[0]
            ray = np.array([start, start + far * np.array([np.cos(turn), np.sin(turn)])])
            axes.plot(*ray.T, color=NEUTRAL[2], label="angle", **_LINE)
        elif isinstance(each, Difference) and {each.b, each.c} <= anchors.keys():
            to_b, to_c = (np.hypot(x - anchors[end][0], y - anchors[end][1]) for end in (each.b, each.c))
            axes.contour(
                x, y, to_b - to_c, [each.difference], colors=NEUTRAL[4], linestyles="-", linewidths=0.9
            )
            axes.plot([], [], color=NEUTRAL[4], label="difference", **_LINE)


def _draw_answer(axes: Any, solution: Solution, truth: Places) -> None:
    colour = colour_of(solution.method)
    for node, place in solution.positions.items():
        look = {"facecolor": (colour, 0.12), "edgecolor": (colour, 0.5), "label": "radius95"}
        axes.add_patch(Circle(place[:2], solution.radius95[node], **look))
    draw_anchors(axes, solution.network.anchors)
    draw_points(axes, truth, "o", "true position", facecolors="white", edgecolors="black")
    draw_points(axes, solution.positions, "x", "estimate", color=colour, zorder=5)
    draw_alternatives(axes, solution.positions, alternatives(solution), colour)


def _titled(title: str, solution: Solution) -> str:
    return f"{printable(title)}: {', '.join(dict.fromkeys(solution.status.values()))}"


@styled
def crossings(solutions: Mapping[str, Solution], truth: Mapping[str, Places], origin: str = "") -> Figure:
    """A panel for each title: the ring, ray or hyperbola of every reading, and the answer.

    Args:
        solutions: by title.
        truth: the true positions by id, for each title.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> rays = [Angle("A", "m", 45), Angle("B", "m", 135)]
        >>> solution = locate(Network({"A": (0, 0), "B": (8, 0)}, rays))
        >>> figure = plots.crossings({"Angles": solution}, {"Angles": {"m": (4, 4)}})
    """
    places = [
        point
        for title, solution in solutions.items()
        for own in (solution.network.anchors, truth[title], alternatives(solution))
        for point in own.values()
    ]
    titles = [_titled(*each) for each in solutions.items()]
    figure, grid = map_panels(titles, flat(places), None, 3 if len(titles) == 3 else 2, margin=0.22)
    for axes, (title, solution) in zip(grid, solutions.items()):
        _draw_loci(axes, solution.network)
        _draw_answer(axes, solution, truth[title])
    return finish(figure, origin)


def _unfolded(paths: list[Array]) -> list[Array]:
    """For each path with one bounce, the straight line from its virtual anchor to that bounce."""
    bounces = (path for path in paths if len(path) == 3)
    return [np.array([b + (b - c) * math.dist(a, b) / max(math.dist(b, c), 1e-9), b]) for a, b, c in bounces]


@styled
def echoes(rooms: Mapping[str, tuple[Scenario, Iterable[Array], Solution]]) -> Figure:
    """A panel for each title: a room, the corners of the true paths through it, and the answer.

    Args:
        rooms: by title, a Scenario from `scenarios.echoes`, its `echo_paths`, and a Solution.

    Returns:
        A matplotlib Figure.

    Example:
        >>> room, ends = FloorPlan([(0, 0), (10, 1), (9, 7), (0, 6)]), [(2, 3), (7, 4)]
        >>> case, paths = scenarios.echoes(room, *ends, seed=0), scenarios.echo_paths(room, *ends)
        >>> figure = plots.echoes({"A room": (case, paths, locate(case.network, prior=room))})
    """
    walls = [room.floor_plan.walls if room.floor_plan else np.empty((0, 4)) for room, *_ in rooms.values()]
    titles = [_titled(title, solution) for title, (*_, solution) in rooms.items()]
    traced = [[*paths] for _, paths, _ in rooms.values()]
    unfolded = [sorted(_unfolded(paths), key=lambda leg: math.dist(*leg))[:2] for paths in traced]
    points = np.vstack([np.vstack(walls)[:, :2], *(leg for legs in unfolded for leg in legs)])
    figure, grid = map_panels(titles, points, None)
    for axes, own, paths, legs, (room, _, solution) in zip(grid, walls, traced, unfolded, rooms.values()):
        draw_lines(axes, legs, "the same path, unfolded", NEUTRAL[1], linestyles="--", linewidths=1.1)
        images = {str(number): image for number, (image, _) in enumerate(legs)}
        draw_points(
            axes,
            images,
            "^",
            "virtual anchor (the nearest two)",
            facecolors="none",
            edgecolors=NEUTRAL[1],
            s=50,
        )
        draw_lines(axes, own.reshape(-1, 2, 2), "wall", "black", linewidths=1.5)
        draw_lines(axes, paths, "true path", NEUTRAL[4])
        _draw_answer(axes, solution, room.truth)
    return finish(figure, room.origin)
