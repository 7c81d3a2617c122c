"""Anchors that move along known paths."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_type
from vmploc.core.readings import LONGEST
from vmploc.core.timeline import LATEST, Timeline
from vmploc.core.trajectory import Paths, held_along


def checked_paths(paths: Any) -> dict[str, tuple[Array, Array]]:
    check_type("anchor_paths", paths, Mapping | None, "a dict from an id to (times, points)")
    found = {}
    for name, path in (paths or {}).items():
        try:
            times, points = (np.array(each, dtype=float) for each in path)
            fit = times.ndim == 1 and points.shape in ((len(times), 2), (len(times), 3)) and len(times) > 0
        except (TypeError, ValueError):
            fit = False
        if not (fit and (np.abs(times) <= LATEST).all() and (np.abs(points) <= LONGEST).all()):
            raise InputError(
                f"the path of {name!r} must be (times, points), with a finite point for each time"
            )
        order = np.argsort(times, kind="stable")
        found[name] = times[order], points[order]
    return found


def with_places(timeline: Timeline, paths: Paths) -> Timeline:
    """Each reading of an anchor that has a path gets its place then. No reading may join two anchors."""
    if not paths.keys() & set(timeline.ids):
        return timeline
    places = timeline.known_places.copy()
    for number, name in enumerate(timeline.ids):
        if name in paths:
            own, size = (timeline.ends == number).any(axis=1), paths[name][1].shape[1]
            places[own] = np.pad(held_along(paths[name], timeline.seconds[own]), ((0, 0), (0, 3 - size)))
    return replace(timeline, places=places)


def last_places(timeline: Timeline, fixed: Array) -> dict[str, Array]:
    """Of the anchors that the timeline has places for. `fixed`, (nodes,), marks the anchors."""
    placed = np.isfinite(timeline.known_places[:, 0])
    ends = timeline.ends[placed]
    anchors, last = np.unique(ends[fixed[ends]][::-1], return_index=True)
    return {timeline.ids[i]: at for i, at in zip(anchors, timeline.known_places[placed][::-1][last])}
