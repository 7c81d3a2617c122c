"""`track`: the one way in for a whole log of nodes that move."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vmploc.core.trajectory import Track
from vmploc.files.doubts import warnings_about
from vmploc.files.opening import open_log
from vmploc.files.options import OPTIONS, ReadOptions
from vmploc.files.timelines import check_start, timeline_of
from vmploc.files.units import check_unit_changes
from vmploc.stepping import step_through
from vmploc.tracking.anchors import checked_paths
from vmploc.tracking.tracker import Tracker
from vmploc.tracking.whole_log import follow


def track(
    anchors: Any,
    readings: Any,
    *,
    method: Any = None,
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
        method: one that `locate` takes, in place of the Kalman filter. It solves each round of readings in
            turn, with `iterations`, `protocol` and the other options of `locate`, and `window` as for
            `read_survey`. A class with `advance` lives through the log, as "nbp" and "plbp" do.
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
    known = options if method is not None else Tracker.__init__.__kwdefaults__ or ()
    tracking = {name: options[name] for name in known if name in options and name not in OPTIONS}
    reading = ReadOptions.given_to(
        "track", {name: options[name] for name in options.keys() - tracking.keys()}
    )
    paths = checked_paths(tracking.pop("anchor_paths", None))
    if paths and isinstance(anchors, Mapping):
        anchors = {**anchors, **{name: points[0] for name, (_, points) in paths.items()}}
    log = open_log(readings, anchors, reading)
    log.paths = paths or log.paths
    log.told = {name: tracking.pop(name) for name in ("anchor_stds", "headings") if tracking.get(name)}
    if method is None:
        timeline = timeline_of(log)
        check_start(log)
        tracking |= log.site | {"anchor_paths": log.paths, "path_loss": reading.path_loss, "std": reading.std}
        rows = follow(log.anchors, timeline, online, progress, reading.relative, dimension, **tracking)
    else:
        check_unit_changes(log)
        rows = step_through(log, method, progress, relative=reading.relative, **tracking)
    return replace(rows, notes=(*warnings_about(log), *rows.notes, *log.account()))
