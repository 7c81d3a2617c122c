"""A stream against the same bytes from a file, and any bytes against the readers. All are simulated."""

import contextlib
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import ROOT
from vmploc import InputError, Tracker
from vmploc.core.timeline import Timeline
from vmploc.files.opening import open_log
from vmploc.files.options import ReadOptions
from vmploc.files.source import Source
from vmploc.files.stream import Stream
from vmploc.files.timelines import timeline_of

CASES = ROOT / "tests/cases"
LOGS = [
    CASES / name
    for name in (
        "fira-stream/fira.log",
        "more-serial-logs/mc.log",
        "more-serial-logs/from-range.log",
        "at-range-log-read-as-table/log.txt",
        "serial-time-prefix/ts.log",
        "serial-time-prefix/port.log",
        "serial-torn-first-line/torn.log",
        "date-order/compact.csv",
        "trek-own-clock/log.txt",
        "wide-arrivals-read-as-ranges/aoa.csv",
    )
]


def anchors_of(log):
    return path if (path := log.with_name("anchors.csv")).exists() else None


def options_of(log):
    is_numbered = log.parent.name in ("more-serial-logs", "at-range-log-read-as-table")
    return ReadOptions(rename="0=A0,1=A1,2=A2,3=A3" if is_numbered else None)


def streamed(log, batches, warn):
    for _, due, _ in Stream(anchors_of(log), options_of(log), warn).timelines(batches):
        yield due


def in_batches(lines, sizes):
    """A size of 0 is a silence."""
    cuts = [0, *np.cumsum(sizes * len(lines))]
    return [lines[start:end] for start, end in pairwise(cuts) if start < len(lines)]


def listed(timeline):
    links = [[timeline.ids[node] for node in ends] for ends in timeline.ends]
    return [*zip(timeline.seconds - timeline.seconds[0], timeline.stamps, links, timeline.readings.value)]


@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.name)
@settings(max_examples=6)
@given(sizes=st.lists(st.integers(0, 3) | st.integers(1, 20), min_size=1, max_size=8))
def test_a_stream_is_read_as_its_file_however_it_is_cut_up(log, sizes):
    warnings = []
    parts = streamed(log, in_batches(log.read_bytes().splitlines(True), [*sizes, 1]), warnings.append)
    whole = open_log(log, anchors_of(log), options_of(log))
    assert listed(Timeline.joined([*parts])) == listed(timeline_of(whole))
    assert ["lines are being skipped" in each for each in warnings] == [True] * bool(+whole.skipped)


@pytest.mark.parametrize("sizes", [[1, 0], [7], [1000]])
def test_a_stream_spreads_the_rounds_of_a_coarse_clock(sizes):
    log = CASES / "whole-second-stamps/log.txt"
    parts = streamed(log, in_batches(log.read_bytes().splitlines(True)[:80], sizes), pytest.fail)
    seconds = Timeline.joined([*parts]).seconds[::4]
    assert len(seconds) == 80 and seconds[10:] - 34_200 == pytest.approx(np.arange(10, 80) / 10)


def test_a_stream_goes_on_over_midnights_and_past_a_flood_of_other_lines():
    log, hours = CASES / "date-order/compact.csv", range(20, 80)
    lines = [
        f"{hour % 24}:00:00,T,0A0{k},{k + 4 + hour / 100}\n".encode() for hour in hours for k in (1, 2, 3)
    ]
    lines[90:90] = [b"# nothing\n"] * 9000
    parts = streamed(log, [[b"time,tag,anchor,range_m\n"], *in_batches(lines, [5, 3000])], print)
    assert Timeline.joined([*parts]).seconds[::3].tolist() == [3600 * hour for hour in hours]


@pytest.mark.parametrize("size", [3, 4, 50, 1000])
@pytest.mark.parametrize(("name", "unit"), [("second-cm.csv", "centimetres"), ("second-ft.csv", "feet")])
def test_a_stream_stops_soon_after_its_unit_changes(name, unit, size):
    first = CASES / "unit-changes-part-way/first.csv"
    good = first.read_bytes().splitlines(True)
    lines = good + first.with_name(name).read_bytes().splitlines(True)[1:]
    taken = 0
    with pytest.raises(InputError, match=rf"about row 3\d\d .*{unit}.*unlike those before"):
        for due in streamed(first, in_batches(lines, [size]), pytest.fail):
            taken += len(due)
    assert taken < len(good)  # which counts the headings: no reading in the other unit got through


@pytest.mark.parametrize(
    ("name", "least", "warning"),
    [("back", 98, "starts again"), ("ahead", 98, "starts again"), ("two-tags", 38, "'T1' is behind")],
)
def test_a_wrong_clock_does_not_silence_a_stream(name, least, warning):
    log = CASES / "clock-steps-back" / f"{name}.csv"
    whole = open_log(log, anchors_of(log), ReadOptions())
    tracker = Tracker(whole.anchors)
    rows = tracker.extend(timeline_of(whole))
    assert len(rows) >= least and any(warning in each for each in tracker.warnings)


DAMAGE = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 9),
        st.binary(max_size=3) | st.sampled_from([*map(str.encode, '"#\n,:([-9 '), b"9" * 400]),
    ),
    min_size=1,
    max_size=4,
)
DOCUMENTS = [
    "yaml-merge/anchors.yaml",
    "geojson-anchors/null-properties.geojson",
    "spaced-headings-lose-units/anchors.dat",
]


@pytest.mark.parametrize("path", [*LOGS, *(CASES / name for name in DOCUMENTS)], ids=lambda path: path.name)
@settings(max_examples=60)
@given(damage=DAMAGE)
def test_any_bytes_give_a_result_or_an_input_error(path, damage):
    content = path.read_bytes()[:900]
    for share, length, other in damage:
        at = int(share * len(content))
        content = content[:at] + other + content[at + length :]
    source = Source(path.name, content)
    files = (source, anchors_of(path)) if path in LOGS else (LOGS[0], source)
    with contextlib.suppress(InputError):
        assert len(timeline_of(open_log(*files, options_of(path))))
