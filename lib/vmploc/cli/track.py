"""`vmploc track`."""

import re
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from vmploc.cli import terminal
from vmploc.cli.common import (
    calibrate,
    check_outputs,
    deliver,
    draw,
    floor_plan,
    read_options,
    save_anchors,
    save_calibration,
)
from vmploc.core.errors import check_number
from vmploc.core.solution import Surveyed
from vmploc.files.doubts import warnings_about
from vmploc.files.log import Log
from vmploc.files.opening import open_log
from vmploc.files.options import ReadOptions, height_of
from vmploc.files.points import read_truth
from vmploc.files.results import track_as_csv, track_as_json
from vmploc.files.source import Source
from vmploc.files.stream import Stream, arriving_lines
from vmploc.files.summary import about_site, read_sentence, track_accuracy, track_summary
from vmploc.files.timelines import check_start, timeline_of
from vmploc.files.times import lasting, spelt_like
from vmploc.tracking.surveying import carried_nodes
from vmploc.tracking.tracker import Tracker
from vmploc.tracking.whole_log import follow


def _options(given: Namespace, log: Log) -> dict[str, Any]:
    """For `Tracker`."""
    flags = {name: getattr(given, name) for name in ("noise", "motion_noise", "every")}
    flags["height"] = height_of(given.height)
    return flags | log.site | {"anchor_paths": log.paths, "calibrate": calibrate(given, log.ids)}


def _live(given: Namespace, options: ReadOptions) -> None:
    """Print each time's rows as soon as its readings are in."""
    stream = Stream(given.anchors and Source.open(given.anchors), options, terminal.warn)
    tracker, counts, said = None, Counter[tuple[str, str]](), dict[str, str]()
    for log, due, latest in stream.timelines(arriving_lines()):
        headings = tracker is None
        if tracker is None:
            floor = floor_plan(given, log.frame, stream.first_ranges)
            tracker = Tracker(log.anchors, floor_plan=floor, **_options(given, log))
        tracker.add_anchors({name: at for name, at in log.anchors.items() if name not in tracker.anchors})
        rows = tracker.extend(due)
        rows = replace(rows, stamps=spelt_like(rows.time, rows.stamps, latest))
        counts.update(zip(rows.id, rows.status))
        for warning in (
            *tracker.warnings,
            *map(about_site, tracker.findings),
        ):  # each kind when it first happens, since the end may never come
            if (kind := re.sub(r"\d+( times)?| ", "", warning)) not in said:
                terminal.warn(said.setdefault(kind, warning))
        if not all(map(terminal.write, track_as_csv(rows, log.frame, headings))):
            return
    assert tracker
    terminal.warn(*(warning for warning in tracker.warnings if warning not in said.values()))
    terminal.say("\n".join([*log.notes, *track_summary(tracker.learned(rows), counts)]))
    save_calibration(given, tracker.calibration)


def run(given: Namespace) -> None:
    output, options = (
        check_outputs(given, (".png", ".pdf", ".svg", ".gif")),
        ReadOptions(**read_options(given)),
    )
    if given.gif_speed != 1:
        from vmploc.plots.style import GIF_SPEEDS

        check_number("--gif-speed", given.gif_speed, *GIF_SPEEDS)
    form = given.format or ("json" if output and output.lower().endswith(".json") else "csv")
    whole = output or given.plot or given.truth or given.relative or given.save_anchors
    if given.online and given.ranges == ["-"] and form == "csv" and not whole:
        return _live(given, options)
    log = open_log(given.ranges, given.anchors, options)
    timeline, floor = timeline_of(log), floor_plan(given, log.frame, check_start(log))
    mobiles, truth = [name for name in timeline.ids if name not in log.anchors], None
    if given.truth:
        tags = carried_nodes(timeline, log.anchors) if given.relative else mobiles
        truth = read_truth(given.truth, options, log.frame, tags[0] if len(tags) == 1 else None).paths()
    terminal.warn(*warnings_about(log))

    how = given.online, True, given.relative, given.dimension
    rows = follow(log.anchors, timeline, *how, floor_plan=floor, **_options(given, log))
    rows = replace(rows, stamps=spelt_like(rows.time, rows.stamps, timeline))

    terminal.warn(*rows.warnings)
    pieces = (track_as_json if form == "json" else track_as_csv)(rows, log.frame)
    deliver(pieces, output, marked=form == "csv" and not "".join(mobiles).isascii())
    if given.plot:
        from vmploc import plots

        truth = truth and rows.truth_in_frame(truth)
        draw(
            given.plot,
            lambda: plots.paths({"": rows}, truth, floor),
            lambda: plots.moving(rows, truth, floor),
            given.gif_speed,
        )
    read = read_sentence(len(log.rows) + log.left_out, log.discarded.total(), log.skipped.total())
    terminal.say("\n".join([f"{read}.", *log.account(), lasting(timeline.seconds), *track_summary(rows)]))
    if truth:
        terminal.say(track_accuracy(rows, truth))
    save_calibration(given, rows.calibration)
    if given.save_anchors:
        fixed = {name: Surveyed(np.array(point), 0.0) for name, point in rows.anchors.items()} | dict(
            rows.refined
        )
        save_anchors(given.save_anchors, fixed, log.frame, log.site.get("headings", {}), rows.calibration)
