"""The map of `vmploc locate`: what was found, and how sure it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vmploc.core.priors import FloorPlan
from vmploc.core.solution import Solution
from vmploc.plots.maps import (
    Places,
    alternatives,
    draw_alternatives,
    draw_anchors,
    draw_circles,
    draw_lines,
    draw_links,
    draw_points,
    flat,
    map_panels,
    node_colours,
)
from vmploc.plots.style import ALERT, NODES, colour_of, finish, printable, styled

_MARKERS = {"ok": "o", "ambiguous": "D", "inconsistent": "X"}


def _placed(solution: Solution) -> dict[str, Any]:
    return {node: point for node, point in solution.positions.items() if solution.status[node] != "unlocated"}


def _draw_solution(axes: Any, solution: Solution, colour: str) -> None:
    placed, others = _placed(solution), alternatives(solution)
    places = {**placed, **solution.network.anchors}
    draw_links(axes, solution.network, places)
    doubted = (
        (places[a], places[b]) for a, b, *_ in solution.distrusted_links if a in places and b in places
    )
    draw_lines(axes, doubted, "distrusted link", ALERT, linestyles="--", linewidths=1)
    if placed:
        look = {"facecolors": (colour, 0.1), "edgecolors": (colour, 0.4)}
        draw_circles(axes, flat(placed.values()), [solution.radius95[node] for node in placed], **look)
        axes.scatter([], [], 120, label="radius95", **look)
    for status, marker in _MARKERS.items():
        chosen = {node: point for node, point in placed.items() if solution.status[node] == status}
        draw_points(
            axes,
            chosen,
            marker,
            status,
            len(placed) <= 40,
            color=ALERT if status == "inconsistent" else colour,
        )
    draw_alternatives(axes, placed, others, colour)


@styled
def located(
    solutions: Sequence[Solution],
    floor: FloorPlan | None = None,
    truth: Places | None = None,
    origin: str = "",
) -> Figure:
    """The map of `vmploc locate`. Of several requests: each node's track, and the last request in full.

    Args:
        solutions: one for each request.
        floor: a FloorPlan to draw, or None.
        truth: true positions by id, if they are known.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.located([locate(scenarios.many_hops(nodes=20).network)], origin="simulated")
    """
    tracks: dict[str, list[Any]] = {}
    for solution in solutions:
        for node, point in _placed(solution).items():
            tracks.setdefault(node, []).append(point)
    last, anchors = solutions[-1], {name: at for s in solutions for name, at in s.network.anchors.items()}
    known = {node: point for node, point in (truth or {}).items() if node in tracks}
    fixed = [*anchors.values(), *known.values(), *alternatives(last).values()]
    title = (
        f"{len(solutions)} requests; links and regions are those of the last" if len(solutions) > 1 else ""
    )
    figure, (axes,) = map_panels([title], np.vstack([flat(fixed), *map(flat, tracks.values())]), floor)
    colours = node_colours(tracks)
    for node, path in tracks.items() if len(solutions) > 1 else ():
        label = f"track of {printable(node)}" if len(tracks) <= len(NODES) else "track"
        axes.plot(*flat(path).T, ".-", color=colours[node], linewidth=0.6, markersize=3, label=label)
    _draw_solution(axes, last, colour_of(last.method))
    draw_anchors(axes, anchors)
    draw_points(axes, known, "+", "true position", color="black", linewidths=0.8, zorder=5)
    return finish(figure, origin)
