"""The paths of nodes that move, and how sure they are."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from vmploc.core.arrays import Array
from vmploc.core.priors import FloorPlan
from vmploc.core.trajectory import Paths, Track, along
from vmploc.plots.maps import draw_anchors, draw_circles, flat, map_panels, node_colours
from vmploc.plots.style import ALERT, NODES, finish, printable, styled

#: The most points of a path, and the most circles along it, that are drawn.
_POINTS, _CIRCLES = 8000, 250
_FRAMES = 50
_DOUBTS = {"ambiguous": ("D", "#777777"), "inconsistent": ("X", ALERT)}


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, max(1, -(-count // most)))


def _site(tracks: Mapping[str, Track], truth: Paths, floor: FloorPlan | None) -> tuple[Figure, list[Any]]:
    """The view leaves out wrong mirror images, unless there is nothing else."""
    points = []
    for track in tracks.values():
        sure = track.status == "ok"
        chosen = sure if sure.mean() > 0.5 else track.status != "unlocated"
        points += [flat(track.anchors.values()), track.position[chosen, :2]]
        points += [along(truth[node], track.of(node).time)[:, :2] for node in truth.keys() & set(track.nodes)]
    whole = np.vstack(points)
    return map_panels(map(printable, tracks), whole[np.isfinite(whole).all(axis=1)], floor)


def _draw_band(axes: Any, own: Track, colour: str) -> None:
    """The circles as one shape. Drawn apart, they would pile up into a blot wherever the node lingers."""
    circles = [Path.circle(place[:2], radius) for place, radius in zip(own.position, own.radius95)]
    axes.add_artist(PathPatch(Path.make_compound_path(*circles), facecolor=(colour, 0.2), linewidth=0))


def _draw_node(axes: Any, own: Track, colour: str, label: str, true: tuple[Array, Array] | None) -> None:
    own = own.part(_thinned(len(own), _POINTS))
    sure = own.status == "ok"
    axes.plot(*np.where(sure[:, None], own.position, np.nan).T[:2], color=colour, linewidth=0.9, label=label)
    for status, (marker, shade) in _DOUBTS.items():
        if (doubted := own.position[own.status == status]).size:
            axes.scatter(*doubted.T[:2], 5, shade, marker=marker, linewidths=0, label=status)
    if true is not None:
        line = {"color": "black", "linewidth": 0.6, "linestyle": "--", "zorder": 3}
        axes.plot(*along(true, own.time).T[:2], label="true path", **line)


def _draw_paths(axes: Any, track: Track, truth: Paths, colours: Mapping[str, str]) -> None:
    for node in track.nodes:
        label = f"path of {printable(node)}" if len(colours) <= len(NODES) else "path"
        _draw_node(axes, track.of(node), colours[node], label, truth.get(node))
    axes.scatter([], [], 120, facecolors=("#777777", 0.2), linewidths=0, label="radius95")
    draw_anchors(axes, track.anchors)


@styled
def paths(
    tracks: Mapping[str, Track], truth: Paths | None = None, floor: FloorPlan | None = None, origin: str = ""
) -> Figure:
    """A panel for each track, by title. A band along a path shows radius95 where it is "ok".

    Args:
        tracks: by title.
        truth: by id, (times, points).
        floor: a FloorPlan to draw, or None.
        origin: what the figure says about its data, such as "simulated".

    Returns:
        A matplotlib Figure.

    Example:
        >>> walk = journeys.wander(duration=10)
        >>> figure = plots.paths({"": track(walk.anchors, walk.readings)}, walk.truth, origin="simulated")
    """
    figure, grid = _site(tracks, truth or {}, floor)
    colours = node_colours(dict.fromkeys(node for track in tracks.values() for node in track.nodes))
    for axes, track in zip(grid, tracks.values()):
        _draw_paths(axes, track, truth or {}, colours)
        for node in track.nodes:
            own = track.part((track.id == node) & (track.status == "ok"))
            _draw_band(axes, own.part(_thinned(len(own), _CIRCLES)), colours[node])
            axes.plot(*own.position[-1:].T[:2], "o", color=colours[node], markersize=4)
    return finish(figure, origin)


@styled
def _frame(track: Track, shown: slice, truth: Paths, floor: FloorPlan | None, origin: str) -> Figure:
    figure, (axes,) = _site({"": track.part(_thinned(len(track), _POINTS))}, truth, floor)
    colours, recent = node_colours(track.nodes), track.part(shown)
    for node, colour in colours.items():  # every frame has the same legend, so that the map keeps its place
        axes.plot(
            [], [], color=colour, label=f"path of {printable(node)}" if len(colours) <= len(NODES) else "path"
        )
    for status, (marker, shade) in _DOUBTS.items():
        if (track.status == status).any():
            axes.scatter([], [], 5, shade, marker=marker, linewidths=0, label=status)
    _draw_paths(axes, recent, truth, colours)
    for node, fix in recent.latest().items():
        if fix.status != "unlocated":
            draw_circles(axes, fix.position[None], [fix.radius95], facecolors=(colours[node], 0.25))
            axes.plot(*fix.position[:2], "o", color=colours[node], markersize=5)
    axes.set_title(f"{recent.time[-1] - track.time[0]:.1f} s")
    return finish(figure, origin)


def moving(
    track: Track,
    truth: Paths | None = None,
    floor: FloorPlan | None = None,
    origin: str = "",
    frames: int = _FRAMES,
) -> Iterator[Figure]:
    """The frames of an animation: each node with its radius95, and the last quarter of its path behind it.

    Args:
        track: a Track.
        truth: by id, (times, points).
        floor: a FloorPlan to draw, or None.
        origin: what the figure says about its data, such as "simulated".
        frames: how many there are.

    Returns:
        A figure for each frame, for `animate`.

    Example:
        >>> walk = journeys.wander(duration=10)
        >>> len([*plots.moving(track(walk.anchors, walk.readings), walk.truth, frames=2)])
        2
    """
    for end in np.linspace(0, len(track), max(frames, 2) + 1)[1:]:
        last = max(round(end), 1)
        yield _frame(track, slice(max(last - len(track) // 4 - 1, 0), last), truth or {}, floor, origin)
