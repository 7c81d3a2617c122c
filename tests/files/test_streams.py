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
from vmploc.files.inputs import open_inputs
from vmploc.files.journal import read_journal, timeline_of
from vmploc.files.options import ReadOptions
from vmploc.files.source import Source
from vmploc.files.stream import Stream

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
        "date-order/us.csv",
        "wide-arrivals-read-as-ranges/aoa.csv",
    )
]


def anchors_of(log):
    return path if (path := log.with_name("anchors.csv")).exists() else None


def stream_beside(log, warn):
    def read(source):
        inputs = open_inputs(source, anchors_of(log), ReadOptions())
        return inputs, timeline_of(inputs, piece=True)

    return Stream(Source("stream", b""), read, warn)


def listed(timeline):
    links = [[timeline.ids[node] for node in ends] for ends in timeline.ends]
    return [*zip(timeline.seconds - timeline.seconds[0], timeline.stamps, links, timeline.readings.value)]


@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.name)
@settings(max_examples=15)
@given(sizes=st.lists(st.integers(1, 3) | st.integers(1, 20), min_size=1, max_size=8))
def test_a_stream_is_read_as_its_file_however_it_is_cut_up(log, sizes):
    warnings = []
    stream, lines = stream_beside(log, warnings.append), log.read_bytes().splitlines(True)
    cuts = [0, *np.cumsum(sizes * len(lines))]
    parts = [part for start, end in pairwise(cuts) for part in stream.take(lines[start:end])]
    whole = read_journal(log, anchors_of(log), ReadOptions())
    assert listed(Timeline.joined([*filter(len, [*parts, *stream.close()])])) == listed(whole.timeline)
    assert ["lines are being skipped" in each for each in warnings] == [True] * bool(whole.skipped_lines)


@pytest.mark.parametrize("size", [1, 4, 50, 1000])
@pytest.mark.parametrize(("name", "unit"), [("second-cm.csv", "centimetres"), ("second-ft.csv", "feet")])
def test_a_stream_stops_soon_after_its_unit_changes(name, unit, size):
    first = CASES / "unit-changes-part-way/first.csv"
    good = first.read_bytes().splitlines(True)
    lines = good + first.with_name(name).read_bytes().splitlines(True)[1:]
    stream, taken = stream_beside(first, pytest.fail), 0
    with pytest.raises(InputError, match=rf"about row 3\d\d: .*{unit}.*unlike those before"):
        for start in range(0, len(lines), size):
            taken += sum(map(len, stream.take(lines[start : start + size])))
    assert taken < len(good) + 32


@pytest.mark.parametrize(
    ("name", "least", "warning"),
    [("back", 98, "starts again"), ("ahead", 98, "starts again"), ("two-tags", 38, "'T1' is behind")],
)
def test_a_wrong_clock_does_not_silence_a_stream(name, least, warning):
    log = CASES / "clock-steps-back" / f"{name}.csv"
    journal = read_journal(log, anchors_of(log), ReadOptions())
    tracker = Tracker(journal.anchors)
    rows = tracker.extend(journal.timeline)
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
        assert len(timeline_of(open_inputs(*files, ReadOptions())))
