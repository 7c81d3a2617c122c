"""Opening a user's readings and anchors as one log: what `locate` and `track` both start from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import ARRIVAL, ELEVATION, RANGE
from vmploc.core.network import Network
from vmploc.core.readings import LATEST_ARRIVAL, LONGEST, STEEPEST
from vmploc.core.text import some
from vmploc.core.timeline import Timeline
from vmploc.files.doubts import nearest
from vmploc.files.fillers import ask_about_fillers, discard_fillers
from vmploc.files.headings import POINT_ROLES
from vmploc.files.log import Log
from vmploc.files.options import ReadOptions
from vmploc.files.points import Points, read_anchors
from vmploc.files.readings import read_table
from vmploc.files.source import Source

_TABLE = Source | str | PathLike | pd.DataFrame


def _anchors(points: Points, wanted: list[str], warnings: list[str]) -> dict[str, Array]:
    places = {name: point for (_, name), point in points.places.items()}
    if not wanted:
        return places
    if places.keys().isdisjoint(wanted):
        raise points.source.error(
            None, "none of --anchor-ids is in it", f"choose from {some(map(repr, places))}"
        )
    for name in wanted:
        if name not in places:
            question = f"did you mean {nearest(name, places)!r}?"
            warnings.append(
                f"{points.source.name} has no position for {name!r}, so it is no anchor: {question}"
            )
    return {name: places[name] for name in wanted if name in places}


def _joined(parts: list[Log]) -> Log:
    if len(parts) == 1:
        return parts[0]
    frames = []
    for number, part in enumerate(parts):
        for column, what in (("time", "times"), ("request", "requests"), ("z", "heights")):
            if (column in part.rows) != (column in parts[0].rows):
                raise part.error(
                    f"only one of this file and {parts[0].names[0]} has {what}", "locate them apart"
                )
        frames.append(part.rows.assign(file=number))
        if (
            "request" in part.rows and part["request"].dtype.kind == "i"
        ):  # a row means nothing in another file
            frames[-1]["request"] = f"{PurePath(part.names[0]).name}:" + part.rows["request"].astype(str)
    # Files that are laid out alike are described once.
    notes = {note.partition(": ")[2] or note: note for part in reversed(parts) for note in part.notes}
    return Log(
        pd.concat(frames, ignore_index=True),
        [part.names[0] for part in parts],
        parts[0].options,
        anchors={name: place for part in parts for name, place in part.anchors.items()},
        unit_stated=all(part.unit_stated for part in parts),
        clock_doubt=max(part.clock_doubt for part in parts),
        left_out=sum(part.left_out for part in parts),
        discarded=sum((part.discarded for part in parts), Counter()),
        skipped=sum((part.skipped for part in parts), Counter()),
        notes=[*notes.values()],
        warnings=[warning for part in parts for warning in part.warnings],
    )


def _of_list(readings: Any, anchors: dict[str, Array], options: ReadOptions) -> Log:
    if not isinstance(readings, Iterable):
        raise InputError("as readings, give a path, a DataFrame, or a list of (time, a, b, metres)")
    for name in (
        "columns",
        "where",
        "unit",
        "time_unit",
        "time_format",
        "sheet",
        "pattern",
        "speed",
        "rename",
    ):
        if getattr(options, name):
            raise InputError(f"{name} is for files and DataFrames: leave it out")
    log = Log.of_timeline(Timeline.of_rows(readings), options)
    log.anchors = anchors
    discard_fillers(log)
    ask_about_fillers(log)
    return log


def _check_values(log: Log) -> None:
    kind, options = log["kind"], log.options
    remedy = "check its unit and --speed, or count from the start of each request"
    log.refuse(
        (kind == ARRIVAL) & (np.abs(log["value"]) > LATEST_ARRIVAL),
        "the arrival is too large to be precise",
        remedy,
    )
    most = np.select([kind == ARRIVAL, kind == ELEVATION], [np.inf, STEEPEST], LONGEST)
    log.refuse(
        np.abs(log["value"]) > most,
        "the reading is beyond all reason",
        "correct it, or name it with --missing",
    )
    if not options.path_loss:
        stds = np.nan_to_num(log["std"], nan=options.std or 0)
        log.discard((log["value"] < -1 - 5 * stds) & (kind == RANGE), "negative")
    if options.angle_std:
        log.rows = log.rows.assign(
            std=np.where(log.angular & np.isnan(log["std"]), options.angle_std, log["std"])
        )
    if any(len(point) == 2 for point in log.anchors.values()) and (kind == ELEVATION).any():
        log.warnings.append(f"{log.names[0]}: the elevations are not used, since the anchors have no heights")
        log.leave_out(kind == ELEVATION, "elevations")
    if not log.heard.any():
        causes = ", ".join(f"{count} {cause}" for cause, count in (+log.discarded).most_common(2))
        remedy = "check the columns; signal strengths need --path-loss, and their minus sign"
        if "failed by" in causes:
            remedy = "if that column means no failure, give --columns status="
        raise log.error(f"there is no usable reading ({causes or 'none is given'})", remedy)


def _check_anchors(log: Log) -> None:
    at_a, at_b = log.is_anchor("a"), log.is_anchor("b")
    if (at_a & at_b).all():
        raise log.error("every node is an anchor", "pick the real ones with --anchor-ids")
    if log.points and not (log.options.relative or at_a.any() or at_b.any()):
        named, known = (some(map(repr, ids), 3) for ids in (log["b"][:100], log.anchors))
        cause = f"it names {named}, but the anchors are {known}"
        raise log.error(
            cause, "pair them with --rename ID=ANCHOR,…, or name their columns with --columns b=N,id=N"
        )
    if (
        log["kind"].any() and (places := log.places) is not None
    ):  # only plain ranges can carry anchors that move
        names = np.where(at_b, log["b"], log["a"])
        moved = (np.abs(places - [log.anchors.get(*pair) for pair in zip(names, places)]) > 0).any(axis=1)
        cause = f"anchor {names[moved.argmax()]!r} is later put somewhere else"
        log.refuse(moved, cause, "give its places in --anchors, with a column of times")
        log.rows = log.rows.drop(columns=["x", "y", "z"], errors="ignore")


def _take_paths(log: Log, points: Points) -> None:
    """Of the anchors that their file has at several places."""
    size = len(next(iter(log.anchors.values())))
    log.paths = {
        name: (seconds, places[:, :size])
        for name, (seconds, places) in points.paths().items()
        if name in log.anchors and np.ptp(places, axis=0).any()
    }
    if not log.paths:
        return
    if log.seconds is None:
        raise points.source.error(
            None, "its anchors move, and the readings have no times", "add a column of times"
        )
    first, last = points.seconds.min(), points.seconds.max()
    if log.seconds.max() < first - (last - first) or log.seconds.min() > last + (last - first):
        raise points.source.error(
            None, "its times are far from those of the readings", "use one clock for both"
        )
    log.notes.append(
        f"Anchors that move: {some(map(repr, log.paths))}. Each goes straight from one row to its next."
    )


def open_log(readings: Any, anchors: Any, options: ReadOptions) -> Log:
    """`readings` is a table, or a list of tables or of (time, a, b, metres)."""
    tables = readings if isinstance(readings, list | tuple) and readings else [readings]
    are_tables, points, warnings = isinstance(tables[0], _TABLE), None, list[str]()
    if isinstance(anchors, Mapping) and not (are_tables and anchors):  # a list's ids need not be text
        places = {name: np.array(point) for name, point in Network(anchors, ()).anchors.items()}
    elif anchors is None:
        places = {}
    else:
        points = read_anchors(anchors, options)
        places = _anchors(points, options.anchor_ids, warnings)
        columns = {role: heading for role, heading in options.columns.items() if role not in POINT_ROLES}
        options = replace(options, columns=columns)
    if are_tables:
        carrying = replace(options, relative=False) if options.anchor_ids and not places else options
        parts, compasses = zip(*(read_table(table, places, carrying) for table in tables))
        log = _joined([*parts])
        if (
            points
            and any(compasses)
            and not points.is_turn_stated
            and any(turn and turn % 180 for turn in points.headings.values())
        ):
            remedy = "give --columns heading_cw=heading for compass directions, or else heading_ccw=heading"
            raise points.source.error(
                None, "the bearings turn clockwise, but which way do the headings?", remedy
            )
    else:
        log = _of_list(readings, places, options)
    log.points, log.warnings = points, warnings + log.warnings
    if options.planar:
        log.anchors = {name: point[:2] for name, point in log.anchors.items()}
        log.rows = log.rows.drop(columns="z", errors="ignore")
    _check_values(log)
    _check_anchors(log)
    if points:
        log.notes.append(points.note)
        if any(label for label, _ in points.places):
            _take_paths(log, points)
    return log
