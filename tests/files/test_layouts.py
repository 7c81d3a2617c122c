"""One survey, written in every layout, must give the same readings back."""

import io
import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from vmploc import InputError, read_survey
from vmploc.files.source import Source

START = datetime(2025, 12, 31, 23, 59, 58)
CLOCKS = {
    "time": lambda t: f"{t:.3f}",
    "millis": lambda t: f"{1000 * t:.0f}",
    "ts": lambda t: f"{1.7e9 + t:.3f}",
    "timestamp": lambda t: f"{1.7e12 + 1000 * t:.0f}",
    "unix_time": lambda t: f"{1.7e15 + 1e6 * t:.0f}",
    "%time": lambda t: str(1_700_000_000 * 10**9 + round(t * 1000) * 10**6),
    "Time (ms)": lambda t: f"{1000 * t:.0f}",
    "clock": lambda t: f"{START + timedelta(seconds=t):%H:%M:%S.%f}",
    "DateTime": lambda t: (START + timedelta(seconds=t)).isoformat() + "+01:00",
    "datetime": lambda t: f"{START + timedelta(seconds=t):%m/%d/%Y %I:%M:%S.%f %p}",
}


class Walk:
    """A tag that polls each anchor once a round."""

    def __init__(self, seed, prefix="A"):
        rng = np.random.default_rng(seed)
        count, rounds = rng.integers(4, 8), rng.integers(5, 12)
        angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.5, count)) / count
        points = np.round(12 * np.column_stack([np.cos(angles), np.sin(angles)]) + 20, 2)
        self.anchors = {f"{prefix}{i + 1}": tuple(point) for i, point in enumerate(points.tolist())}
        path = np.linspace((14, 17), (26, 22), rounds) + rng.normal(0, 0.1, (rounds, 2))
        self.ranges = np.round(np.linalg.norm(path[:, None] - points, axis=2), 3)
        self.clock, self.step = list(CLOCKS)[rng.integers(len(CLOCKS))], rng.choice([0, 0.004, 0.5 / count])

    def rows(self):
        """(round, time, anchor, metres)"""
        for k, row in enumerate(self.ranges.tolist()):
            for i, (anchor, metres) in enumerate(zip(self.anchors, row)):
                yield k, CLOCKS[self.clock](round(0.5 * k + i * self.step, 3)), anchor, metres

    def wide(self):
        for k, row in enumerate(self.ranges.tolist()):
            yield CLOCKS[self.clock](0.5 * k), row


def text(header, rows, name="log.csv"):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return Source(name, "\n".join(filter(None, lines)).encode())


def mm(metres):
    return round(1000 * metres)


def wide(walk, template, scale=1):
    header = ",".join(template.format(id=name) for name in walk.anchors)
    rows = [(t, 7, *(round(scale * d, 3) for d in row)) for t, row in walk.wide()]
    return text(f"{walk.clock},battery,{header}", rows)


def with_other_sensors(walk):
    rows = [
        row
        for _, t, a, d in walk.rows()
        for row in ((t, "imu", "", 9.81), (t, "uwb", a, d), (t, "rssi", a, -70))
    ]
    return text(f"{walk.clock},sensor,id,value", rows)


def slots(walk):
    header = ",".join(f"anchor_{i},dist_{i}" for i in range(1, len(walk.anchors) + 1))
    turned = (
        np.roll(np.array([*zip(walk.anchors, row)]), k, axis=0).ravel()
        for k, (_, row) in enumerate(walk.wide())
    )
    return text(f"{walk.clock},{header}", ((t, *cells) for (t, _), cells in zip(walk.wide(), turned)))


def workbook(walk):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", *walk.anchors])
    for k, row in enumerate(walk.ranges.tolist()):
        moment = START + timedelta(seconds=k)
        book.active.append([moment.date(), moment.time(), *row])
    book.active["XFD3"] = "stray"
    book.save(stream)
    return Source("log.xlsx", stream.getvalue())


def json_lines(records):
    return Source("log.jsonl", "\n".join(map(json.dumps, records)).encode())


def long_frame(walk):
    return pd.DataFrame([row[1:] for row in walk.rows()], columns=[walk.clock, "anchor", "distance"])


LAYOUTS = {
    "plain": lambda w: text("request,a,b,range", ((k, "t", a, d) for k, _, a, d in w.rows())),
    "no tag column": lambda w: text(f"{w.clock},anchor_id,distance", (row[1:] for row in w.rows())),
    "wifi": lambda w: text(
        f"{w.clock},Device,SSID,BSSID,Distance (mm),RSSI",
        ((t, "p", "lab", a, mm(d), -60) for _, t, a, d in w.rows()),
    ),
    "ros": lambda w: text(
        f"{w.clock},field.header.seq,field.header.frame_id,field.id,field.distanceFromTag,field.gt_range",
        ((t, i, "uwb", a, d, 1.5) for i, (_, t, a, d) in enumerate(w.rows())),
    ),
    "ID1 and ID2": lambda w: text(
        f"{w.clock},ID1,ID2,dist,dist_var", ((t, a, "t", d, 0.01) for _, t, a, d in w.rows())
    ),
    "ids under any name": lambda w: text(
        f"{w.clock},channel,wer,range", ((t, 5, a, d) for _, t, a, d in w.rows())
    ),
    "sorted by anchor": lambda w: text(
        f"{w.clock},b,range", sorted((row[1:] for row in w.rows()), key=lambda r: r[1])
    ),
    "no times": lambda w: text("tag,anchor,range", (("t", a, d) for _, _, a, d in w.rows())),
    "other sensors": with_other_sensors,
    "a file for each anchor": lambda w: [
        text(f"{w.clock},range", ((t, d) for _, t, a, d in w.rows() if a == name), f"{name}.csv")
        for name in w.anchors
    ],
    "two files in turn": lambda w: [
        text("request,b,range", ((k, a, d) for k, _, a, d in w.rows() if (k > 2) == late))
        for late in (False, True)
    ],
    "wide": lambda w: wide(w, "{id}"),
    "wide, short": lambda w: wide(w, "d_{id}"),
    "wide, decorated": lambda w: wide(w, "AP {id} RTT(mm)", 1000),
    "wide, camel case": lambda w: wide(w, "distanceTo{id}Cm", 100),
    "wide, in brackets": lambda w: wide(w, "range[{id}]"),
    "wide, no times": lambda w: text(",".join(w.anchors), w.ranges.tolist()),
    "wide, beside signal strength": lambda w: text(
        "t," + ",".join(f"rssi_{a},{a}_x,{a}" for a in w.anchors),
        ((k, *(v for d in row for v in (-70, 3.5, d))) for k, row in enumerate(w.ranges.tolist())),
    ),
    "wide, beside other columns": lambda w: text(
        "t,rssi,distance," + ",".join(f"d{a}" for a in w.anchors),
        ((k, -70, 2.5, *row) for k, row in enumerate(w.ranges.tolist())),
    ),
    "numbered samples": lambda w: text("sample,anchor,range", ((k, a, d) for k, _, a, d in w.rows())),
    "seconds and nanoseconds": lambda w: text(
        "sec,nanosec,anchor,range", ((k // 4, k % 4 * 250_000_000, a, d) for k, _, a, d in w.rows())
    ),
    "a clock too coarse": lambda w: text("time,anchor,range", (("12:00", a, d) for _, _, a, d in w.rows())),
    "units in the cells": lambda w: text(
        "t,anchor,range", ((k, a, f"{100 * d:.1f} cm") for k, _, a, d in w.rows())
    ),
    "slots": slots,
    "workbook": workbook,
    "JSON lines": lambda w: json_lines({w.clock: t, "anchor": a, "range": d} for _, t, a, d in w.rows()),
    "JSON of ranges": lambda w: json_lines(
        {"ts": t, "ranges": dict(zip(w.anchors, row))} for t, row in w.wide()
    ),
    "DataFrame": long_frame,
    "wide DataFrame": lambda w: pd.DataFrame(
        w.ranges, pd.date_range(START, periods=len(w.ranges)), list(w.anchors)
    ),
}
OPTIONS = {"ids under any name": {"columns": "b=wer"}, "other sensors": {"where": {"sensor": "UWB"}}}
SITES = {
    "dict": dict,
    "csv": lambda a: text("Name,pos_x,pos_y", ((k, *v) for k, v in a.items())),
    "UTM": lambda a: text("# site\nAP,UTMx,UTMy", ((k, *v) for k, v in a.items())),
    "millimetres": lambda a: text("id,x_mm,y_mm", ((k, *map(mm, v)) for k, v in a.items())),
    "JSON": lambda a: Source("a", json.dumps([{"id": k, "position": v} for k, v in a.items()]).encode()),
    "YAML": lambda a: Source(
        "a.yaml",
        yaml.dump({"tags": {"t": [1, 1]}, "anchors": {k: dict(zip("xy", v)) for k, v in a.items()}}).encode(),
    ),
    "DataFrame": lambda a: pd.DataFrame(a, index=["x", "y"]).T,
}


def check(survey, walk):
    assert len(survey.networks) == len(walk.ranges)
    for network, row in zip(survey.networks.values(), walk.ranges):
        assert len(network.mobiles) == 1
        found = {link.a if link.a in walk.anchors else link.b: link.range for link in network.ranges}
        assert found == pytest.approx(dict(zip(walk.anchors, row)))
        assert np.array([network.anchors[a] for a in walk.anchors]) == pytest.approx(
            np.array([*walk.anchors.values()])
        )


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["A", ""]), st.sampled_from(list(SITES)))
def test_every_layout_gives_the_same_readings(layout, seed, prefix, site):
    walk = Walk(seed, prefix)
    check(read_survey(LAYOUTS[layout](walk), SITES[site](walk.anchors), **OPTIONS.get(layout, {})), walk)


@pytest.mark.parametrize(
    ("layout", "advice"), [("ids under any name", "--columns b=N"), ("other sensors", "--where sensor=VALUE")]
)
def test_what_only_a_columns_content_could_show_is_asked(layout, advice):
    with pytest.raises(InputError, match=advice):
        read_survey(LAYOUTS[layout](Walk(0)), Walk(0).anchors)


def test_anchors_without_headings_are_shown_and_asked_about():
    walk = Walk(0)
    files = LAYOUTS["plain"](walk), text("", ((name, *at) for name, at in walk.anchors.items()))
    with pytest.raises(InputError, match=r"--columns id=N,x=N,y=N.*\n1 +2 +3\n.*\nA1 "):
        read_survey(*files)
    check(read_survey(*files, columns="id=1,x=2,y=3"), walk)


def test_a_column_that_may_be_the_tag_is_neither_passed_over_nor_taken_on_trust():
    walk = Walk(0)
    two = text("t,who,anchor,range", ((k // 2, "pq"[k % 2], a, d) for k, _, a, d in walk.rows()))
    with pytest.raises(InputError, match=r"is it 'who'.*--columns a=who"):
        read_survey(two, walk.anchors)
    assert read_survey(two, walk.anchors, columns="a=who").networks["0"].mobiles == ("p", "q")
    counted = text("id,t,anchor,range", ((i, k, a, d) for i, (k, _, a, d) in enumerate(walk.rows())))
    with pytest.raises(InputError, match=r"is 'id' the tag.*--columns a= "):
        read_survey(counted, walk.anchors)
    check(read_survey(counted, walk.anchors, columns="a="), walk)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_a_log_that_carries_its_anchors(seed):
    walk = Walk(seed)
    rows = [(t, a, *walk.anchors[a], d) for _, t, a, d in walk.rows()]
    check(read_survey(text(f"{walk.clock},id,x,y,range", rows)), walk)
    mixed = [line for row in rows for line in (("range2", *row), ("gt2", row[0], 1.5, 2.5))]
    if walk.clock in ("time", "ts"):
        check(read_survey(text("", mixed), columns="time=2,b=3,x=4,y=5,range=6", where="1=range2"), walk)
    with pytest.raises(InputError, match="give --anchors"):  # x and y are the tag's own
        read_survey(text(f"{walk.clock},id,x,y,range", [(t, a, k, k, d) for k, t, a, d in walk.rows()]))


@pytest.mark.parametrize(("header", "prefix"), [("", "A"), ("d0,d1,d2,d3,d4", ""), ("d1,d2,d3,d4,d5", "A")])
def test_columns_are_not_matched_with_anchors_by_their_order_or_digits(header, prefix):
    walk = Walk(1, prefix)
    log, pairs = text(header, walk.ranges.tolist()), ",".join(f"{name}=N" for name in walk.anchors)
    with pytest.raises(InputError, match=f"--columns {pairs}"):
        read_survey(log, walk.anchors)
    check(read_survey(log, walk.anchors, columns={name: k for k, name in enumerate(walk.anchors, 1)}), walk)


def test_a_refusal_shows_the_first_rows_and_columns_settles_it():
    walk = Walk(3)
    log = text("Hall 3\nwann,wer,weite,wie", ((k, a, d, 1) for k, _, a, d in walk.rows()))
    with pytest.raises(
        InputError, match=r"--columns range=N,b=N.*\n1 +2 +3 +4\n.*\nwann +wer +weite +wie\n0 +A1"
    ):
        read_survey(log, walk.anchors)
    with pytest.raises(InputError, match="no column is 'breite'"):
        read_survey(log, walk.anchors, columns="range=breite")
    for columns in ({"range": "Weite", "time": 1, "b": "wer"}, "range=3,b=2,time=1"):
        check(survey := read_survey(log, walk.anchors, columns=columns), walk)
        assert "time = 'wann', b = 'wer', range = 'weite'; not used: 'wie'" in survey.notes[0]
        assert "Skipped lines: 1 above the table." in survey.notes


def test_anchors_by_their_addresses_and_in_another_spelling():
    walk = Walk(4)
    mac = {name: f"AA:0B:CC:00:1E:{i:02X}" for i, name in enumerate(walk.anchors)}
    site = text("id,bssid,x,y", ((name, mac[name], *at) for name, at in walk.anchors.items()))
    by_address = text("t,bssid,range", ((k, mac[a].lower(), d) for k, _, a, d in walk.rows()))
    by_digit = text("t,anchor,range", ((k, a[1:], d) for k, _, a, d in walk.rows()))
    for log in (by_address, by_digit):
        with pytest.raises(InputError, match=r"but the anchors are 'A1'.*--rename.*id=N"):
            read_survey(log, site)
    assert [*read_survey(by_address, site, columns="id=bssid").networks["0"].anchors] == [*mac.values()]
    check(read_survey(by_digit, site, rename={name[1:]: name for name in mac}), walk)


def test_two_tags_in_a_wide_table_and_letters_for_anchors():
    anchors = dict(zip("ABCD", [(0, 0), (8, 0), (8, 6), (0, 6)]))
    network = read_survey(
        text("time,tag,A,B,C,D", [(0, "p", 5, 5, 5, 5), (0, "q", 3, 5, 7.8, 6.7)]), anchors
    ).network
    assert (network.mobiles, network.ranges[-1][:3]) == (("p", "q"), ("q", "D", 6.7))


def test_numbered_samples_of_a_tag_that_stands_still_are_repeats():
    walk = Walk(7)
    rows = [(k, a, d + k / 100) for k in range(5) for a, d in zip(walk.anchors, walk.ranges[0])]
    assert list(read_survey(text("sample,anchor,range", rows), walk.anchors).networks) == [None]


def test_tags_that_poll_at_their_own_rates_keep_whole_rounds():
    walk = Walk(5)
    rows = [
        (f"{period * (k + i / len(walk.anchors)) + 0.001 * period:.4f}", tag, anchor, row[i])
        for tag, period in (("quick", 0.3), ("slow", 0.71))
        for k, row in enumerate(walk.ranges)
        for i, anchor in enumerate(walk.anchors)
    ]
    survey = read_survey(text("time,tag,anchor,range", sorted(rows)), walk.anchors)
    assert [len(network.ranges) for network in survey.networks.values()] == [len(walk.anchors)] * 2 * len(
        walk.ranges
    )


def test_a_lost_reading_a_burst_and_a_restarted_clock():
    walk = Walk(6)
    rows = [
        (f"{0.5 * k + 0.01 * i:.3f}", a, d)
        for k, row in enumerate(walk.ranges)
        for i, (a, d) in enumerate(zip(walk.anchors, row))
    ]
    count = len(walk.anchors)

    def sizes(some_rows, **options):
        survey = read_survey(text("time,anchor,range", some_rows), walk.anchors, **options)
        return [len(network.ranges) for network in survey.networks.values()]

    assert sizes(rows[1:]) == [count - 1] + [count] * (len(walk.ranges) - 1)
    assert sizes([(f"{float(t) + dt:.3f}", a, d) for t, a, d in rows for dt in (0, 0.002)]) == [count] * len(
        walk.ranges
    )
    assert sizes(rows + [(t, a, d + 1) for t, a, d in rows]) == [count] * 2 * len(walk.ranges)
    assert sizes(rows + rows) == sizes(rows[::-1]) == sizes(rows, window=0.5) == [count] * len(walk.ranges)
    assert len(sizes(rows, window=1)) == (len(walk.ranges) + 1) // 2


def test_memory_follows_the_readings_and_not_the_anchors_listed():
    anchors = {f"A{i}": (i % 40 * 10.0, i // 40 * 10.0) for i in range(1000)}
    rows = [(k, f"A{k % 900 + step}", 7.07 + k / 1e4) for k in range(1000) for step in (0, 1, 40, 41)]
    survey = read_survey(text("request,anchor,range", rows), anchors)
    assert sum(len(network.anchors) for network in survey.networks.values()) == len(rows)


@pytest.mark.parametrize("depth", [1, 4, 9])
def test_lists_of_records_within_each_other_add_no_empty_readings(depth):
    anchors = {"A": (0, 0), "B": (8, 0), "C": (0, 6)}
    records = [{"tag": "t", "anchor": name, "range": 5} for name in anchors]
    for level in range(depth):
        records = [{f"level{level}": records}]
    survey = read_survey(Source("log.json", json.dumps(records[0]).encode()), anchors)
    assert (survey.readings, survey.discarded, survey.network.range_count) == (3, 0, 3)
