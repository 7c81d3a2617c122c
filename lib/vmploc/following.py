"""`track`: the one way in for a whole log of nodes that move."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vmploc.core.trajectory import Track
from vmploc.files.doubts import warnings_about
from vmploc.files.opening import open_log
from vmploc.files.options import OPTIONS, ReadOptions
from vmploc.files.timelines import check_start, timeline_of
from vmploc.tracking.anchors import checked_paths
from vmploc.tracking.tracker import Tracker, follow


def track(
    anchors: Any,
    readings: Any,
    *,
    online: bool = False,
    progress: bool = False,
    dimension: int | None = None,
    **options: Any,
) -> Track:
    """Find the paths of all mobiles in a log. The noise, the motion and the calibration are learned from it.

    Args:
        anchors: positions by id, or whatever else `read_survey` takes.
        readings: a list of (time, a, b, metres[, std]) or (time, reading), in any order; or whatever
            `read_survey` takes. All are checked alike, for fillers and for a wrong unit.
        online: use only the readings up to each row's time, as a `Tracker` does. Otherwise use all.
        progress: show a bar at a terminal if it takes long.
        dimension: 3 for a `relative` survey in 3D.
        options: those of `Tracker`, and those of `read_survey` that describe the files. With `relative=True`
            the fixed radios are first surveyed from the ranges of a tag that is carried among them, and
            `anchors` may be None or too few.

    Returns:
        A Track, with a row for each mobile at each time.

    Example:
        >>> from vmploc import journeys
        >>> walk = journeys.wander(duration=10, seed=1)  # simulated
        >>> track(walk.anchors, walk.readings).latest()["m1"].status
        'ok'
    """
    tracking = {name: options[name] for name in Tracker.__init__.__kwdefaults__ or () if name in options}
    of_files = {name: value for name, value in options.items() if name in OPTIONS or name not in tracking}
    reading = ReadOptions.given_to("track", of_files)
    paths = checked_paths(options.get("anchor_paths"))
    if paths and isinstance(anchors, Mapping):
        anchors = {**anchors, **{name: points[0] for name, (_, points) in paths.items()}}
    log = open_log(readings, anchors, reading)
    log.paths = paths or log.paths
    timeline = timeline_of(log)
    check_start(log)
    tracking = log.site | tracking | {"anchor_paths": log.paths, "path_loss": reading.path_loss}
    rows = follow(log.anchors, timeline, online, progress, reading.relative, dimension, **tracking)
    return replace(rows, notes=(*warnings_about(log), *rows.notes, *log.account()))
