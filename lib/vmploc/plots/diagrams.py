"""The three drawings of chapters 1 and 2."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle

from vmploc.core.network import Network
from vmploc.core.solution import Solution
from vmploc.plots.maps import Places, draw_anchors, draw_lines, draw_points, flat, map_panels
from vmploc.plots.style import ALERT, NEUTRAL, finish, panels, styled


@styled
def measurements(anchors: Places, mobile: Any) -> Figure:
    """Figure 1.1: circles meet at the mobile, and so do bearings.

    Args:
        anchors: positions by id.
        mobile: its position.

    Returns:
        A matplotlib Figure.

    Example:
        >>> figure = plots.measurements({"A": (0, 0), "B": (9, 0), "C": (4, 8)}, (5, 3.5))
    """
    points = flat([*anchors.values(), mobile])
    figure, grid = map_panels(["Ranges: trilateration", "Angles: triangulation"], points, None, margin=0.45)
    for anchor, colour in zip(points[:-1], NEUTRAL):
        offset = points[-1] - anchor
        grid[0].add_patch(Circle(tuple(anchor), np.hypot(*offset), fill=False, color=colour))
        grid[1].plot(*np.array([anchor + np.array([2, 0]), anchor]).T, ":", color=colour)
        grid[1].plot(*np.array([anchor, anchor + 1.5 * offset]).T, color=colour)
        grid[1].add_patch(
            Arc(tuple(anchor), 3, 3, theta2=np.degrees(np.arctan2(*offset[::-1])), color=colour)
        )
    for axes in grid:
        draw_anchors(axes, anchors)
        draw_points(axes, {"m": mobile}, "o", "mobile", facecolors="white", edgecolors="black")
    return finish(figure, "constructed example")


@styled
def cooperation(alone: Solution, together: Solution) -> Figure:
    """Figure 1.2: each mobile's two candidates from its anchors, and the pair that the shared link picks.

    Args:
        alone, together: the solutions without and with the link between the two mobiles.

    Returns:
        A matplotlib Figure.

    Example:
        >>> anchors = {"A": (0, 0), "B": (6, 0), "C": (12, 3)}
        >>> ranges = [("A", "m1", 5, 0.1), ("B", "m1", 5, 0.1), ("B", "m2", 5, 0.1), ("C", "m2", 3.2, 0.1)]
        >>> both = (locate(Network(anchors, ranges + more)) for more in ([], [("m1", "m2", 6, 0.1)]))
        >>> figure = plots.cooperation(*both)
    """
    network = together.network
    candidates = [
        point
        for node, chosen in together.positions.items()
        for point in sorted(
            (alone.positions[node], alone.alternatives[node].position), key=partial(math.dist, chosen)
        )
    ]
    figure, (axes,) = map_panels([""], flat([*network.anchors.values(), *candidates]), None, margin=0.3)
    colours = dict(zip(network.mobiles, NEUTRAL))
    for anchor, node, distance, *_ in alone.network.ranges:
        axes.add_patch(
            Circle(
                tuple(flat([network.anchors[anchor]])[0]),
                distance,
                fill=False,
                color=colours[node],
                label=f"ranges of {node}",
            )
        )
    draw_anchors(axes, network.anchors)
    crossings = {f"i{number}": point for number, point in enumerate(candidates, 1)}
    draw_points(axes, crossings, "o", "fits two anchors", True, s=90, facecolors="none", edgecolors="black")
    draw_lines(
        axes,
        [together.positions.values()],
        "range between the mobiles",
        ALERT,
        linestyles="--",
        linewidths=1.5,
    )
    draw_points(axes, together.positions, "o", "fits all ranges", True, color="black")
    return finish(figure, "constructed example")


@styled
def factor_graph(network: Network, places: Places) -> Figure:
    """Figure 2.1: a circle for each position, a square for each range and each prior.

    Args:
        network: whose ranges are the factors.
        places: where to draw each node, by id.

    Returns:
        A matplotlib Figure.

    Example:
        >>> network = Network({"A": (0, 0)}, [("A", "m", 5.0)])
        >>> figure = plots.factor_graph(network, {"A": (0, 0), "m": (2, 1)})
    """
    figure, (axes,) = panels([""], (5.6, 3.4))
    at = {node: np.array(point, dtype=float) for node, point in places.items()}

    def factor(point: Any, ends: list[str], text: str) -> None:
        draw_lines(axes, ((point, at[node]) for node in ends), "", "black", zorder=1)
        axes.scatter(*point, 70, "black", marker="s", label="factor")
        axes.annotate(text, point, (7, 6), textcoords="offset points")

    for a, b, *_ in network.ranges:
        factor((at[a] + at[b]) / 2, [a, b], f"g({a}, {b})")
    for node in network.mobiles:
        factor(at[node] + (0, 1.2), [node], f"f({node})")
    for node, point in at.items():
        known = node in network.anchors
        label = "observed position" if known else "unknown position"
        axes.scatter(*point, 500, "#cccccc" if known else "white", edgecolors="black", zorder=2, label=label)
        axes.text(*point, node, ha="center", va="center")
    axes.margins(0.1)
    axes.set_axis_off()
    for handle in finish(figure, "").legends[0].legend_handles:
        handle.set(sizes=[60])  # type: ignore[union-attr]
    return figure
