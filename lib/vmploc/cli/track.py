"""`vmploc track`."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vmploc.cli import terminal
from vmploc.cli.common import (
    calibrate,
    check_outputs,
    deliver,
    draw,
    open_sources,
    read_options,
    save_anchors,
    save_calibration,
)
from vmploc.core.errors import check_number
from vmploc.core.solution import Surveyed
from vmploc.core.timeline import Timeline
from vmploc.core.trajectory import Track
from vmploc.files.inputs import Inputs, open_inputs
from vmploc.files.journal import Journal, read_journal, read_paths, timeline_of
from vmploc.files.outline import read_floor_plan
from vmploc.files.results import track_as_csv, track_as_json
from vmploc.files.source import Source
from vmploc.files.stream import Stream, arriving_lines
from vmploc.files.summary import read_sentence, track_accuracy, track_summary
from vmploc.files.tables import times
from vmploc.tracking.surveying import carried_nodes
from vmploc.tracking.tracker import Tracker, track


def _warn(text: str) -> None:
    terminal.say(f"warning: {text}")


def _options(given: Namespace, journal: Journal) -> dict[str, Any]:
    flags = {name: getattr(given, name) for name in ("height", "noise", "motion_noise", "every")}
    return flags | journal.site | {"calibrate": calibrate(given, [*journal.timeline.ids, *journal.anchors])}


def _stamped(found: Track, timeline: Timeline) -> Track:
    """A time at which nothing was read is spelt like those at which something was."""
    missing, stamps = np.equal(found.stamps, None), found.stamps.copy()  # type: ignore[call-overload]
    if missing.any() and timeline.stamps is not None:
        distinct, place = np.unique(found.time[missing], return_inverse=True)
        spelt = times.spelt_like(distinct, timeline.stamps, timeline.seconds)
        stamps[missing] = np.array(spelt, object)[place]
    return replace(found, stamps=stamps)


def _whole_times(stream: Stream) -> Iterator[Timeline]:
    """The readings of the last time wait for a later one, or for silence: more of them may come."""
    waiting: list[Timeline] = []
    for lines in arriving_lines():
        waiting += filter(len, stream.take(lines))
        if waiting:
            whole = Timeline.joined(waiting)
            earlier = (whole.seconds != whole.seconds[-1]).nonzero()[0]
            cut = len(whole) if not lines else earlier[-1] + 1 if len(earlier) else 0
            waiting = [whole.part(slice(cut, None))] * bool(cut < len(whole))
            yield from [whole.part(slice(cut))] * bool(cut)
    if waiting := [*waiting, *stream.close()]:
        yield Timeline.joined(waiting)


def _live(given: Namespace) -> None:
    """Print each time's rows as soon as its readings are in."""
    _, anchors, outline, _ = open_sources(given, ranges=[])
    options = read_options(given)

    def read(source: Source) -> tuple[Inputs, Timeline]:
        inputs = open_inputs(source, anchors and replace(anchors, warnings=[]), options)
        carried.update({name: at for name, at in inputs.anchors.items() if name not in carried})
        return inputs, timeline_of(inputs, piece=True)

    carried, said = dict[str, Any](), dict[str, str]()
    stream = Stream(Source("standard input", b"", given.encoding, given.decimal), read, _warn)
    tracker, found, checked = None, None, False
    counts, previous = Counter[tuple[str, str]](), list[Timeline]()
    for timeline in _whole_times(stream):
        assert stream.first is not None
        frame = stream.first.points.frame if stream.first.points else None
        if not checked and (tracker is None or stream.is_sampled):
            journal, checked = read_journal(stream.sample(), anchors, options), stream.is_sampled
            for warning in dict.fromkeys(journal.warnings) if checked else ():
                _warn(warning)
        if tracker is None:
            floor = read_floor_plan(outline, frame, journal.sample) if outline else None
            tracker = Tracker(carried, floor_plan=floor, **_options(given, journal))
        tracker.add_anchors({name: at for name, at in carried.items() if name not in tracker.anchors})
        headings = found is None
        found = _stamped(tracker.extend(timeline), Timeline.joined([*previous, timeline]))
        previous = [timeline.part(slice(-1, None))]
        counts.update(zip(found.id, found.status))
        for warning in tracker.warnings:  # each kind when it first happens, since the end may never come
            if (kind := re.sub(r"\d+( times)?| ", "", warning)) not in said:
                _warn(said.setdefault(kind, warning))
        if not all(map(terminal.write, track_as_csv(found, frame, headings))):
            return
    if tracker and found is not None:
        for warning in (warning for warning in tracker.warnings if warning not in said.values()):
            _warn(warning)
        terminal.say("\n".join([*journal.notes, *track_summary(tracker.learned(found), counts)]))
        save_calibration(given, tracker.calibration)


def run(given: Namespace) -> None:
    output = check_outputs(given, (".png", ".pdf", ".svg", ".gif"))
    if given.gif_speed != 1:
        from vmploc.plots.style import GIF_SPEEDS

        check_number("--gif-speed", given.gif_speed, *GIF_SPEEDS)
    form = given.format or ("json" if output and output.lower().endswith(".json") else "csv")
    whole = output or given.plot or given.truth or given.relative or given.save_anchors
    if given.online and given.ranges == ["-"] and form == "csv" and not whole:
        return _live(given)
    ranges, anchors, outline, true = open_sources(given)
    journal = read_journal(ranges, anchors, read_options(given))
    floor = read_floor_plan(outline, journal.frame, journal.sample) if outline else None
    mobiles = [name for name in journal.timeline.ids if name not in journal.anchors]
    tags = carried_nodes(journal.timeline, journal.anchors) if given.relative and true else mobiles
    truth = read_paths(true, journal.frame, tags, given.time_unit) if true else None
    for warning in journal.warnings + (true.warnings if true else []):
        _warn(warning)

    options = {"online": given.online, "floor_plan": floor, "progress": True, **_options(given, journal)}
    options |= {"relative": given.relative, "dimension": given.dimension}
    found = _stamped(track(journal.anchors, journal.timeline, **options), journal.timeline)

    for warning in found.warnings:
        _warn(warning)
    pieces = (track_as_json if form == "json" else track_as_csv)(found, journal.frame)
    deliver(pieces, output, marked=form == "csv" and not "".join(mobiles).isascii())
    if given.plot:
        from vmploc import plots

        truth = truth and found.truth_in_frame(truth)
        draw(
            given.plot,
            lambda: plots.paths({"": found}, truth, floor),
            lambda: plots.moving(found, truth, floor),
            given.gif_speed,
        )
    lines = [read_sentence(journal) + ".", *journal.notes, times.lasting(journal.timeline.seconds)]
    lines += track_summary(found)
    terminal.say("\n".join([*lines, track_accuracy(found, truth)] if truth else lines))
    save_calibration(given, found.calibration)
    if given.save_anchors:
        fixed = {name: Surveyed(np.array(point), 0.0) for name, point in found.anchors.items()} | dict(
            found.refined
        )
        save_anchors(
            given.save_anchors, fixed, journal.frame, journal.site.get("headings", {}), found.calibration
        )
