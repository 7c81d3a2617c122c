"""Simulated files about which the reader once guessed wrongly: columns, units, clocks and lost lines."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from builders import ROOT
from vmploc.core.timeline import restarts


@pytest.fixture
def run(vmploc, monkeypatch):
    """`command` is a folder of tests/cases, and then the words. Returns any rows, and what was said."""

    def run(command, *more):
        name, *words = command.split()
        monkeypatch.chdir(folder := ROOT / "tests/cases" / name)
        given = "--anchors" in words or not (folder / "anchors.csv").exists()
        code, out, said = vmploc(*words, *more, *(() if given else ("--anchors", "anchors.csv")))
        assert code in (0, 2)
        return None if code else pd.read_csv(io.StringIO(out)), said

    return run


def places(rows):
    return rows[["x", "y"]].to_numpy()


def ellipse(seconds):
    return np.column_stack([5 + 3 * np.cos(0.2 * seconds), 4 + 2.5 * np.sin(0.2 * seconds)])


@pytest.mark.parametrize(
    "command",
    [
        *(f"date-order track {name}.csv" for name in ("compact", "digits")),
        "date-order track us.csv --time-format %m/%d/%Y",
        *(f"ros-sim-time track {name}.csv" for name in ("sim", "sim-early")),
        *(f"serial-time-prefix track {name}.log --2d" for name in ("iso", "ts", "slashes", "port")),
        *(f"time-units track {name}" for name in ("minutes.csv", "msecs.csv", "elapsed.xlsx")),
        *(f"time-zones track {name}.csv" for name in ("hours-only", "midnight-utc")),
        "fira-stream track fira.log",
    ],
)
def test_twelve_rounds_are_a_second_apart_however_the_time_is_written(run, command):
    rows, said = run(command)
    assert len(rows) == 12 and rows.vx.median() == pytest.approx(0.5, abs=0.05) and "to last 11 s" in said
    assert places(rows)[-1] == pytest.approx((7.5, 3), abs=0.15)
    ticks, _ = run(command, "--every", "0.5")
    assert len(ticks) == ticks.time.nunique() == 23 - ("minutes" in command)  # its last time is rounded down


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("spreadsheet-day-numbers track days.csv", "day numbers.*--time-unit"),
        ("azimuth-heading-not-noticed locate log.csv", "--columns bearing=angle_azimuth"),
        ("rssi-without-sign-and-sheets locate rssi.csv --path-loss -52,2.2,2", "minus sign"),
        ("rssi-without-sign-and-sheets locate two-sheets.xlsx --path-loss -52,2.2,2", "--sheet"),
        (
            "rssi-without-sign-and-sheets locate two-sheets.xlsx --sheet none",
            "no sheet 'none': choose from '",
        ),
        ("unclosed-quote locate ranges.csv", "row 9: a quotation mark"),
        (
            "unit-changes-part-way track first.csv second-cm.csv",
            "second-cm.csv.*centimetres.*unlike those before",
        ),
        ("unit-changes-part-way track first.csv second-ft.csv", "second-ft.csv.*feet"),
        ("unrelated-list-read-as-ranges locate log.json", "no heading says which column holds the range"),
        (
            "unrelated-list-read-as-ranges locate log.json --anchor-unit m",
            "no heading says which column holds the range",
        ),
        (
            "unrelated-list-read-as-ranges track log.json --anchor-unit ft",
            "no heading says which column holds the range",
        ),
        ("compass-heading-with-bearings locate log.csv", "heading_cw"),
        ("more-serial-logs locate mc.log --pattern (", "no regular expression"),
        ("more-serial-logs locate mc.log --pattern mc", "names no column"),
        ("time-units track minutes.csv --time-unit weeks", "--time-unit"),
        ("date-order track us.csv", "--time-format %d/%m/%Y or --time-format %m/%d/%Y"),
        ("dates-without-year track february.csv", "--time-format %b/%d"),
        ("dates-without-year track short-year.csv", "--time-format %y/%m/%d"),
        ("more-serial-logs locate mc.log", "--rename"),
        ("binary-file locate ranges.mat --relative", "MATLAB file.*export a table"),
        ("code-page-guess locate enc_cp1251.csv", "--encoding"),
        ("json-without-commas locate log.json --path-loss -60,2,2", "Expecting ',' delimiter"),
        ("marvelmind-no-headings locate log.csv", r"2=N,3=N,4=N,5=N\n1 .* 15\n"),
        ("no-headings-bad-advice locate log.txt", r"range=N,b=N.*\n1 .* 7\n"),
        ("no-headings-bad-advice locate log.txt --columns a=1,b=2,range=3 --unit dm", "only count up"),
        (
            r"pattern-cuts-decimals locate serial.log --pattern (?P<anchor>\w+)=(?P<range>[\d.]+)",
            "middle of a",
        ),
        ("status-vote locate ranges.csv", "--where status=VALUE"),
        ("stream-unit-change locate ranges.csv", "about row 302 .* centimetres"),
        ("tdoa-in-seconds locate claps.csv --anchors mics.csv", "--unit s.*--speed"),
        ("two-tags-on-a-line locate log.csv", "two reports"),
    ],
)
def test_what_cannot_be_known_is_asked(run, command, complaint):
    rows, said = run(command)
    assert rows is None and re.search(complaint, said)


@pytest.mark.parametrize(
    ("command", "first", "step", "count"),
    [
        ("at-range-without-ancid locate log.txt", (3, 2), (0, 0), 12),
        ("status-vote locate ranges.csv --where status=1", (3, 4), (0, 0), 1),
        ("android-status locate rtt.csv", (2, 3), (0, 0), 3),
        ("status-words locate no-error.csv", (2, 3), (0, 0), 1),
        ("status-words locate normal.csv", (2, 3), (0, 0), 1),
        ("miles-read-as-metres locate ranges.csv", (4200, 3100), (0, 0), 1),
        ("geojson-anchors locate ranges.csv --anchors null-properties.geojson", (2, 3), (0, 0), 1),
        ("geojson-anchors locate ranges.csv --anchors xy-properties.geojson", (2, 3), (0, 0), 1),
        ("yaml-merge locate ranges.csv --anchors anchors.yaml", (1, 1.5), (0, 0), 1),
        (
            "at-range-log-read-as-table locate log.txt --rename 0=A0,1=A1,2=A2,3=A3",
            (0.8, 0.6),
            (0.05, 0.03),
            20,
        ),
        ("more-serial-logs locate mc.log --rename 0=A0,1=A1 --rename 2=A2,3=A3", (2, 1.5), (0.1, 0.1), 12),
        ("more-serial-logs locate from-range.log", (2, 1.5), (0.1, 0.1), 12),
        (
            r"more-serial-logs locate from-range.log --pattern (?P<anchor>A\d)\s+Range:.(?P<range>\S+)",
            (2, 1.5),
            (0.1, 0.1),
            12,
        ),
        ("serial-time-prefix locate ts.log --2d --window 0.5", (2, 3), (0.5, 0), 12),
        ("serial-torn-first-line track torn.log --2d", (2.5, 3), (0.5, 0), 11),
        ("azimuth-heading-not-noticed locate log.csv --columns bearing=angle_azimuth", (4, 3.5), (0, 0), 6),
    ],
)
def test_the_tag_is_found(run, command, first, step, count):
    rows, said = run(command)
    path = first + np.outer(range(count), step)
    assert places(rows) == pytest.approx(path, abs=0.5 if "azimuth" in command else 0.15), said


@pytest.mark.parametrize(("name", "most"), [("toa", 0.15), ("aoa", 0.5)])
def test_a_wide_table_may_hold_arrivals_or_angles(run, name, most):
    rows, _ = run(f"wide-arrivals-read-as-ranges locate {name}.csv")
    assert places(rows) == pytest.approx(places(pd.read_csv("truth.csv")), abs=most)


def test_a_wide_table_may_hold_differences(run, tmp_path):
    folder, log = ROOT / "tests/cases/wide-arrivals-read-as-ranges", tmp_path / "log.csv"
    arrivals = pd.read_csv(folder / "toa.csv", index_col=0)
    every = arrivals.sub(arrivals.iloc[:, 0], axis=0).rename(columns=lambda name: name.replace("toa", "tdoa"))
    for table in (every, every.iloc[:, 1:]):
        table.to_csv(log)
        rows, _ = run("wide-arrivals-read-as-ranges locate", log)
        assert places(rows) == pytest.approx(places(pd.read_csv("truth.csv")), abs=0.15)
    for table in (
        every.iloc[:, 2:],
        every.iloc[:, 1:].rename(columns=lambda name: name.replace("_", "_A_", 1)),
    ):
        table.to_csv(log)
        rows, said = run("wide-arrivals-read-as-ranges locate", log)
        assert rows is None and re.search("list them a reading a row|no heading says", said)


def test_a_heading_may_turn_as_the_bearings_do(run, tmp_path):
    text = (ROOT / "tests/cases/compass-heading-with-bearings/anchors.csv").read_text()
    (said := tmp_path / "said.csv").write_text(text.replace("heading", "heading_cw"))
    rows, _ = run("compass-heading-with-bearings locate log.csv --angle-std 1.5 --anchors", said)
    assert np.median(places(rows), axis=0) == pytest.approx((4, 3.5), abs=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_which_way_the_headings_turn_is_asked(vmploc, tmp_path, sign):
    anchors = {"N1": (0, 0, 12), "N2": (10, 0, -10), "N3": (5, 9, 40)}
    rays = [f"{n},tag,{np.degrees(np.arctan2(4 - x, 3.5 - y)) - h:.1f}\n" for n, (x, y, h) in anchors.items()]
    (tmp_path / "log.csv").write_text("anchor,tag,bearing\n" + "".join(rays))
    site = [f"{n},{x},{y},{sign * h}\n" for n, (x, y, h) in anchors.items()]
    (tmp_path / "site.csv").write_text("id,x,y,heading\n" + "".join(site))
    command = "locate", "log.csv", "--anchors", "site.csv", "--angle-std", "0.5"
    assert "--columns heading_cw=heading" in vmploc(*command)[2]
    _, out, _ = vmploc(*command, "--columns", "heading_cw=heading" if sign > 0 else "heading_ccw=heading")
    assert places(pd.read_csv(io.StringIO(out)))[0] == pytest.approx((4, 3.5), abs=0.05)


def test_the_unit_of_time_can_be_given_and_the_summary_shows_a_wrong_one(run):
    rows, _ = run("spreadsheet-day-numbers track days.csv --time-unit d")
    assert places(rows) == pytest.approx(ellipse(np.arange(15)), abs=0.15)
    command = "millisecond-clock-unnamed track log.txt --columns time=1,A0=3,A1=4,A2=5,A3=6 --unit mm"
    assert "to last 6.92 h" in run(command)[1]
    rows, said = run(command, "--time-unit", "ms", "--truth", "truth.csv")
    assert "to last 24.9 s" in said and 1 < np.hypot(rows.vx, rows.vy).median() < 2


@pytest.mark.parametrize("files", ["ranges.dat", "bearings.dat", "ranges.dat --anchors anchors.dat"])
def test_headings_that_spaces_set_apart_keep_their_units(run, files):
    rows, said = run(f"spaced-headings-lose-units track {files}")
    assert "to last 29.5 s" in said and "warning" not in said
    if "ranges" in files:
        assert places(rows) == pytest.approx(places(pd.read_csv("truth.csv")), abs=0.15)


def test_a_clock_that_is_set_back_starts_a_new_stretch(run):
    rows, said = run("clock-steps-back track back.csv")
    assert places(rows) == pytest.approx(ellipse(0.5 * np.arange(100)), abs=0.15) and "starts again" in said
    for command in ("track", "locate"):
        rows, _ = run(f"summer-time {command} night.csv")
        assert places(rows) == pytest.approx(places(run(f"summer-time {command} with-zone.csv")[0]), abs=0.1)


def test_a_tag_may_be_called_hash_1(run):
    assert run("id-begins-with-hash track log.csv")[0].id.value_counts().to_dict() == {"#1": 3, "cart": 3}


def test_track_judges_the_anchors_by_the_whole_log_as_locate_does(run):
    assert "warning" not in run("anchor-heard-late track log.csv")[1]
    for command in ("locate", "track", "track --online"):
        assert list(run(f"anchors-at-one-point {command} log.csv")[0].status) == ["ambiguous"] * 20


RANGES = [("A", 5.0), ("B", 8.062), ("C", 5.0)]


@pytest.mark.parametrize(
    ("top", "line", "said"),
    [
        ("tag,anchor,range\n,,cm\n", "t,{},{:.0f}", "'range (cm)'"),
        ("tag anchor range (cm)\n", "t {} {:.0f}", "'range (cm)'"),
        (
            'tag,anchor,range_cm,note\nt,A,500,"two,\nlines"\n#t,A,1,\n# a remark\n',
            "t,{},{:.0f},",
            "2 comments",
        ),
        ("tag,anchor,range_nmi\n", "t,{},{}", "the unit of 'range_nmi' is unknown"),
        ("tag,anchor,range_cm,status\n", "t,{},{},timeout", "3 failed by 'status'"),
    ],
)
def test_units_and_lost_lines_are_named(vmploc, tmp_path, top, line, said):
    (tmp_path / "site.csv").write_text("id,x,y\nA,0,0\nB,10,0\nC,0,8\n")
    (tmp_path / "log.csv").write_text(top + "".join(line.format(b, 100 * d) + "\n" for b, d in RANGES))
    code, out, summary = vmploc("locate", "log.csv", "--anchors", "site.csv")
    assert said in summary
    assert code == 2 or places(pd.read_csv(io.StringIO(out)))[0] == pytest.approx((3, 4), abs=0.02)


def test_brackets_in_a_row_are_no_unit(vmploc, tmp_path):
    (tmp_path / "site.csv").write_text("id,x,y\nA,0,0\nB,10,0\nC,0,8\n")
    (tmp_path / "log.txt").write_text("".join(f"t [INFO] {b} {d}\n" for b, d in RANGES))
    _, out, _ = vmploc("locate", "log.txt", "--anchors", "site.csv", "--columns", "a=1,b=3,range=4")
    assert places(pd.read_csv(io.StringIO(out)))[0] == pytest.approx((3, 4), abs=0.02)


def test_readings_that_come_late_into_a_gap_are_only_sorted():
    seconds = np.repeat(np.r_[0:20, 26:32, 20:26, 32:40], 4).astype(float)
    assert not restarts(seconds, np.tile(range(4), 40), np.arange(160.0)).any()


def test_an_unknown_unit_of_time_is_refused_only_where_it_matters(run, tmp_path):
    text = (ROOT / "tests/cases/time-units/minutes.csv").read_text()
    (log := tmp_path / "log.csv").write_text(text.replace("(min)", "(beats)"))
    assert len(run("time-units locate", log)[0]) == 12
    assert "the unit of 'time (beats)' is unknown" in run("time-units track", log)[1]
    assert "to last 11 s" in run("time-units track --time-unit min", log)[1]


@pytest.mark.parametrize(
    "words",
    [
        "february.csv --time-format %b/%d",
        "new-year.csv",
        "short-year.csv --time-format %y/%m/%d",
        "timedelta.csv",
    ],
)
def test_dates_without_a_whole_year(run, words):
    assert "to last 11 s" in run(f"dates-without-year track {words}")[1]


@pytest.mark.parametrize(
    ("spelling", "options"),
    [
        *(
            (form, ())
            for form in ("%d.%m.%Y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S.%f", "%c")
        ),
        *((form, ()) for form in ("%a, %d %b %Y %H:%M:%S GMT", "%m/%d/%Y %H:%M:%S", "%Y/%m/%d %H:%M:%S")),
        ("%Hh%Mm%S on %d.%m.%y", ("--time-format", "%Hh%Mm%S on %d.%m.%y")),
    ],
)
def test_any_spelling_of_a_date_that_leaves_no_doubt(run, tmp_path, spelling, options):
    log = pd.read_csv(ROOT / "tests/cases/dates-without-year/new-year.csv")
    moments = pd.Timestamp("2026-03-31 23:59:54") + pd.to_timedelta(log.index // 4, "s")
    log.assign(time=moments.strftime(spelling)).to_csv(tmp_path / "log.csv", index=False)
    assert "to last 11 s" in run("dates-without-year track", tmp_path / "log.csv", *options)[1]


@pytest.mark.parametrize(
    ("command", "count", "radius", "said"),
    [
        (
            "error-row-taken-for-headings track log.txt --columns a=1,b=2,range=6,time=3 --unit mm "
            "--time-unit ms --missing ERR",
            119,
            0.3,
            "Read 120 readings (1 discarded).",
        ),
        (
            "marvelmind-no-headings track log.csv --height 0.3 --columns time=1,2=9,3=11,4=13,5=15",
            40,
            0.05,
            "",
        ),
        ("one-damaged-packet locate log.csv --path-loss -60,2,2", 1, 20, "1 from a node to itself"),
        ("pair-polled-twice locate log.csv --relative", 48, 0.5, "8 rounds of polling"),
        (
            r"pattern-cuts-decimals locate serial.log --pattern (?P<anchor>\w+)=(?P<range>[\d.,]+)",
            20,
            0.2,
            "",
        ),
        ("ros-slots track topic.csv", 40, 0.3, "'field.ranges0.range'"),
        ("trek-own-clock track log.txt", 40, 0.1, "to last 3.9 s"),
        ("whole-second-stamps track log.txt --height 1", 260, 0.05, "The clock is coarse"),
        ("wide-with-several-tags track log.csv", 90, 0.1, "3 nodes"),
        ("code-page-guess locate enc_cp850.csv --encoding cp850", 2, 1, ""),
    ],
)
def test_real_logs_faults_spoil_nothing(run, command, count, radius, said):
    rows, summary = run(command)
    assert (rows.status == "ok").sum() == count and rows.radius95.median() < radius and said in summary


def test_differences_in_seconds_once_that_is_said(run):
    _, said = run(
        "tdoa-in-seconds locate claps.csv --anchors mics.csv --truth truth.csv --unit s --speed sound"
    )
    assert float(re.search(r"RMSE ([\d.]+) m", said)[1]) < 0.1
