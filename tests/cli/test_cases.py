"""Inputs that once gave a wrong answer or a wrong status."""

import csv
import io
import re

import numpy as np
import pytest

from builders import ROOT
from vmploc import METHODS


@pytest.fixture
def case(vmploc, monkeypatch):
    def run(name, command):
        monkeypatch.chdir(ROOT / "tests/cases" / name)
        code, out, summary = vmploc("locate", *command.split())
        assert code == 0, summary
        return list(csv.DictReader(io.StringIO(out))), summary

    return run


@pytest.mark.parametrize("method", [name for name in METHODS if name != "spbp"])  # which needs a prior
@pytest.mark.parametrize(
    "files", ["ranges.csv --anchors anchors.csv", "rssi.csv --anchors flat.csv --path-loss -53,2,4"]
)
def test_one_range_leaves_a_ring_or_a_shell(case, files, method):
    (row,), summary = case("one-range-ok", f"{files} --method {method}")
    assert row["status"] == "ambiguous" and "a ring or a shell" in summary


@pytest.mark.parametrize("method", METHODS)
def test_anchors_that_were_never_given_coordinates(case, method):
    rows, summary = case("anchors-all-at-origin", f"log.txt --method {method}")
    assert "all 4 anchors are at one point" in summary
    assert len(rows) == 3 and all(row["status"] != "ok" for row in rows)


@pytest.mark.parametrize("method", ["joint", "mbp"])
def test_a_mistyped_anchor_is_named(case, method):
    _, summary = case(
        "anchor-typo-not-named", f"ranges.csv --anchors anchors.csv --truth truth.csv --method {method}"
    )
    assert "Distrusted nodes: 'A2'." in summary
    assert float(re.search(r"RMSE ([\d.]+) m", summary)[1]) < 0.15


@pytest.mark.parametrize("method", ["joint", "mbp"])
def test_two_places_within_one_peak_are_one(case, method):
    (row,), _ = case("false-ambiguous", f"ranges.csv --anchors anchors.csv --method {method}")
    assert (row["status"], row["alt_x"]) == ("ok", "")


def test_the_noise_is_learned_from_all_requests_together(case):
    rows, summary = case(
        "noise-not-learned-over-requests", "ranges.csv --anchors anchors.csv --truth truth.csv"
    )
    assert 0.5 < float(re.search(r"Noise learned: ([\d.]+) m", summary)[1]) < 0.9
    assert np.sum([row["status"] == "ok" for row in rows]) >= 36
    assert int(re.search(r"holds it for (\d+) of 40", summary)[1]) >= 35
    assert float(re.search(r"RMSE ([\d.]+) m", summary)[1]) < 1.1 * 0.649  # SciPy's least squares


@pytest.mark.parametrize("method", ["joint", "mbp", "vmp"])
def test_noise_that_nothing_measures_is_called_assumed(case, method):
    _, summary = case("one-range-ok", f"ranges.csv --anchors anchors.csv --method {method}")
    assert "Noise assumed" in summary and "earned" not in summary


WALK = [(2, 1.5, 1.2), (3.5, 2.5, 1.2), (5, 3, 1.2), (6.5, 4, 1.2), (7.5, 5.5, 1.2)]
SIX = {"t1": (3, 4), "t2": (16, 3), "t3": (9, 6), "t4": (3, 9), "t5": (12, 10), "t6": (17, 9)}
A = " --anchors anchors.csv"


def each(name, files, rest, *expected):
    return [
        pytest.param(name, file + rest, *expected, id=f"{name}/{file.split()[0]}") for file in files.split()
    ]


@pytest.mark.parametrize(
    ("name", "command", "truth", "tolerance"),
    [
        *each(
            "anchors-other-headings",
            "--anchors=pxy.csv --anchors=utm.csv --anchors=twice.csv",
            " ranges.csv",
            [(5, 3)],
            0.05,
        ),
        *each(
            "anchors-yaml-json",
            "--anchors=anchors.yaml --anchors=anchors.json",
            " ranges.csv",
            [(5, 3)],
            0.05,
        ),
        *each("date-and-time-columns", "ranges.csv", A, [(5, 4), (14, 9)], 0.05),
        *each(
            "dwm1001-line-variants",
            "short_pos.log epoch_prefix.log clock_prefix.log python_bytes.log control.log",
            "",
            WALK,
            0.25,
        ),
        *each("moving-tag-called-static", "ranges.csv", A, [(x, 4) for x in range(2, 13)], 0.05),
        *each(
            "moving-tag-called-static",
            "--window=0.1",
            " ranges.csv" + A,
            [(x, 4) for x in range(2, 13)],
            0.05,
        ),
        *each("no-signal-filler", "ranges.csv", A, [(3, 3), (7, 4), (10, 2)], 1),
        *each("one-tag-no-tag-column", "ranges.csv ros.csv", A, WALK, 0.15),
        *each("other-heading-names", "device.csv wifi.csv raw.csv", A, WALK, 0.15),
        *each("other-serial-logs", "manager.log fira.log links.jsonl", A, WALK, 0.25),
        *each("other-serial-logs", "manager.log", "", WALK, 0.25),
        *each("rtt-odd-rows", "zero_std.csv failed_row.csv", A + " --static", [(5, 3)], 0.3),
        *each(
            "timestamp-on-every-row",
            "ranges.csv",
            A,
            [(2 + k / 2, 1.5 + 0.3 * k, 1.2) for k in range(8)],
            0.25,
        ),
        *each("unknown-time-column", "ranges.csv", A, WALK, 0.15),
        *each("variance-column-ignored", "ranges.csv control.csv", A, [(5, 3)], 0.03),
        *each("wide-table", "ranges.csv decorated.csv", A, WALK, 0.15),
        *each("wide-table-no-headings", "ranges.csv", A + " --columns N1=1,N2=2,N3=3,N4=4", WALK, 0.15),
    ],
)
def test_a_tag_is_where_it_was(case, name, command, truth, tolerance):
    rows, _ = case(name, command)
    assert len(rows) == len(truth) and {row["status"] for row in rows} == {"ok"}
    for row, place in zip(rows, truth):
        assert (
            np.linalg.norm([float(row[axis]) - at for axis, at in zip("xyz", place) if axis in row])
            < tolerance
        )


@pytest.mark.parametrize(
    ("name", "command", "said"),
    [
        *each(
            "comment-lines",
            "with-comma.csv row-commented-out.csv above-header.csv hash-header-spaces.txt spaces.txt",
            A,
            "22 readings (0 discarded)",
        ),
        *each(
            "nested-geometry",
            "--floor-plan=three-levels.geojson --floor-plan=null-geometry.geojson",
            " ranges.csv" + A,
            "6 ok",
        ),
        *each("no-reading-values", "minus1.csv zero.csv 65535.csv", A, "(17 discarded)"),
        *each("no-reading-values", "zero-once.csv", A, "6 of the value 0"),
        *each("unit-not-in-heading", "ft.csv", A + " --unit ft", "6 ok"),
    ],
)
def test_six_tags_are_where_they_were(case, name, command, said):
    rows, summary = case(name, command)
    assert said in summary and {row["status"] for row in rows} == {"ok"}
    assert {row["id"]: (float(row["x"]), float(row["y"])) for row in rows} == {
        k: pytest.approx(v, abs=0.08) for k, v in SIX.items()
    }


@pytest.mark.parametrize(
    ("name", "command", "said"),
    [
        ("far-anchors-in-degrees", "ranges.csv", "too large for a flat projection"),
        ("mobile-id-two-spellings", "case.csv", "'t3' and 'T3' differ only in case"),
        ("moving-tag-called-static", "ranges.csv --static", "drift by up to"),
        ("moving-tag-called-static", "ranges.csv --static", "1 inconsistent"),
        ("rtt-odd-rows", "zero_std.csv", "1 of the deviations are 0"),
        ("rtt-odd-rows", "failed_row.csv", "(1 discarded)"),
        ("variance-column-ignored", "ranges.csv", "variance = 'dist_var'"),
        ("xlsx-wide-rows", "wide.xlsx", "3060 readings"),
    ],
)
def test_the_user_is_told(case, name, command, said):
    assert said in case(name, command + A)[1]


def test_a_plot_says_what_its_font_lacks(case, tmp_path):
    assert "font lacks 仓库" in case("plot-text", f"ranges.csv{A} --plot {tmp_path / 'map.png'}")[1]


def test_sdp_finishes_on_a_hundred_mobiles(case):
    rows, _ = case("sdp-time", "r.csv --anchors a.csv --method sdp")
    best, _ = case("sdp-time", "r.csv --anchors a.csv")
    gaps = [np.hypot(*(float(a[k]) - float(b[k]) for k in "xy")) for a, b in zip(rows, best) if a["x"]]
    assert len(gaps) == 98 and np.median(gaps) < 0.3


@pytest.mark.parametrize(
    ("name", "command", "said"),
    [
        (
            "floor-plan-elsewhere",
            "ranges.csv --floor-plan shifted.geojson" + A,
            "further than the ranges reach",
        ),
        (
            "floor-plan-elsewhere",
            "ranges.csv --anchors anchors-deg.csv --floor-plan lat-lon-order.geojson",
            "swapped",
        ),
        ("unit-not-in-heading", "cm.csv" + A, "cm.csv: the ranges fit far better in centimetres"),
        ("unit-not-in-heading", "ft.csv" + A, "ft.csv: the ranges fit far better in feet"),
        ("unit-not-in-heading", "mm.csv" + A, "mm.csv: the ranges fit far better in millimetres"),
        ("wide-table-no-headings", "ranges.csv" + A, "--columns N1=N,N2=N,N3=N,N4=N"),
        ("comment-lines", f"spaces.txt --method mbp --iterations {10**20}" + A, "at most 100,000"),
    ],
)
def test_a_refusal_names_the_cause_in_its_first_line(vmploc, monkeypatch, name, command, said):
    monkeypatch.chdir(ROOT / "tests/cases" / name)
    code, out, error = vmploc("locate", *command.split())
    assert (code, out) == (2, "") and said in error.splitlines()[0]
