import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pyproj
import pytest

from builders import ROOT, rms
from vmploc.datasets import downloads

CEILING = [(0, 0, 2.8), (6, 0, 2.8), (6, 5, 2.8), (0, 5, 2.8)]
TRIANGLE = [(0, 0), (12, 0), (-6, -3)]


def write(anchors, tag=None, ranges=None):
    """Anchors A1, A2, … and either exact ranges to `tag`, or the given text."""
    header = ",".join("xyz"[: len(anchors[0])])
    Path("a.csv").write_text(
        f"id,{header}\n" + "".join(f"A{i},{','.join(map(str, at))}\n" for i, at in enumerate(anchors, 1))
    )
    rows = "".join(
        f"A{i},tag,{np.linalg.norm(np.subtract(at, tag or 0))}\n" for i, at in enumerate(anchors, 1)
    )
    Path("r.csv").write_text(ranges or f"a,b,range\n{rows}", encoding="utf-8")
    return rows


@pytest.fixture
def locate(vmploc):
    def run(*options):
        code, out, error = vmploc("locate", "r.csv", "--anchors", "a.csv", *options)
        assert code == 0, error
        return list(csv.DictReader(io.StringIO(out))), error

    return run


def place(row, prefix=""):
    return tuple(float(row[prefix + axis]) for axis in "xyz" if axis in row)


@pytest.mark.parametrize("std", [(), ("--std", 0.1)])
@pytest.mark.parametrize(
    ("anchors", "tag", "tolerance"),
    [
        (TRIANGLE, (4, 6), 1e-3),
        ([(x + 512345, y + 6321987) for x, y in TRIANGLE], (512349, 6321993), 1e-3),
        ([(0, 0), (10, 0)], (4, 0), 0.05),
        ([(0, 0), (10, 0), (0, 8)], (0, 0), 1e-3),
        ([(0, 0), (0, 0), (10, 0), (0, 8)], (3, 3), 1e-3),
    ],
    ids=["local minimum", "far from the origin", "touching", "on an anchor", "two anchors in one place"],
)
def test_cases_with_one_answer(locate, anchors, tag, tolerance, std):
    write(anchors, tag)
    (row,), _ = locate(*std, "--missing", "none")  # or a range of exactly 0 is a filler
    assert list(row) == ["id", "x", "y", "radius95", "status", "alt_x", "alt_y", "alt_weight"]
    assert (place(row), row["status"]) == (pytest.approx(tag, abs=tolerance), "ok")


@pytest.mark.parametrize(
    ("anchors", "images", "advice"),
    [
        ([(0, 0), (5, 0), (9, 0)], [(3, -4), (3, 4)], "--floor-plan"),
        ([(0, 0), (3, 3), (7, 7)], [(2, 6), (6, 2)], "--floor-plan"),
        (CEILING, [(2, 3, 1.1), (2, 3, 4.5)], "--height"),
    ],
)
def test_mirror_images_are_equally_likely(locate, anchors, images, advice):
    write(anchors, images[0])
    (row,), summary = locate()
    found = sorted([place(row), place(row, "alt_")], key=lambda point: np.round(point, 1).tolist())
    assert np.array(found) == pytest.approx(np.array(images), abs=2e-3)
    assert (row["status"], float(row["alt_weight"])) == ("ambiguous", pytest.approx(0.5, abs=0.02))
    assert advice in summary


def test_a_height_or_a_floor_plan_settles_it(locate):
    write(CEILING, (2, 3, 1.1))
    (row,), _ = locate("--height", 1.1)
    assert (place(row), row["status"]) == (pytest.approx((2, 3, 1.1), abs=1e-3), "ok")
    write([(0, 0), (5, 0), (9, 0)], (3, 4))
    Path("floor").write_text("POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0))")
    (row,), _ = locate("--floor-plan", "floor")
    assert (place(row), row["status"]) == (pytest.approx((3, 4), abs=1e-3), "ok")


@pytest.mark.parametrize("method", ["joint", "mbp", "vmp", "ls"])
def test_ranges_that_cannot_meet_are_inconsistent(locate, method):
    write([(0, 0), (40, 0)], ranges="a,b,range\nA1,tag,3\nA2,tag,2\n")
    (row,), summary = locate("--method", method)
    assert row["status"] == "inconsistent"
    assert 17 < float(re.search(r"miss by up to ([\d.]+) m", summary)[1]) < 38


def test_wild_readings_are_discarded_and_counted(locate):
    readings = "".join(f"A1,tag,{value}\n" for value in (2.1, 2.0, 187.3, 2.1, -3900, ""))
    write([(0, 0), (6, 0), (2.1, 5)], ranges=f"a,b,range\n{readings}tag,A2,3.9\nA3,tag,5\n")
    (row,), summary = locate()
    assert place(row) == pytest.approx((2.1, 0), abs=1e-3)
    assert "8 readings (3 discarded)" in summary


def test_requests_a_missing_anchor_a_typo_and_an_island(locate):
    rows = write([*TRIANGLE, (3, 12)], (4, 6)).splitlines()
    lines = (
        [f"one,{row}" for row in rows] + [f"two,{row}" for row in rows[:3]] + ["two,a4,tag,6", "two,p,q,2"]
    )
    Path("r.csv").write_text("\n".join(["timestamp,a,b,range", *lines]))
    result, summary = locate("--plot", "track.png")
    tags = [row for row in result if row["id"] == "tag"]
    assert [(row["request"], place(row)) for row in tags] == [
        (r, pytest.approx((4, 6), abs=0.02)) for r in ("one", "two")
    ]
    assert [(row["status"], row["x"]) for row in result if row["id"] in "pq"] == [("unlocated", "")] * 2
    assert re.search("warning: 'a4'.*did you mean 'A4'", summary)
    assert Path("track.png").read_bytes().startswith(b"\x89PNG")
    assert "did you mean 'A4'" in locate("--anchor-ids", "A1,A2,A3,A44")[1]


def test_signal_strength(locate):
    rssi = [-47 - 20 * np.log10(np.hypot(x - 4, y - 6)) for x, y in TRIANGLE]
    write(
        TRIANGLE,
        ranges="a,b,rssi\nA1,tag,127\n" + "".join(f"A{i},tag,{value}\n" for i, value in enumerate(rssi, 1)),
    )
    (row,), summary = locate("--path-loss", "-47,2,0.3")
    assert place(row) == pytest.approx((4, 6), abs=0.01)
    assert "(1 discarded)" in summary


@pytest.mark.parametrize("lon", [9.9876, 179.99995])
def test_degrees_in_and_out(locate, lon):
    geod, tag = pyproj.Geod(ellps="WGS84"), (lon, 57.0123)
    anchors = [
        geod.fwd(*tag, bearing, metres)[:2] for bearing, metres in ((80, 10), (260, 20), (80, 30), (170, 15))
    ]
    write(TRIANGLE, ranges="a,b,range\nA0,tag,10\nA1,tag,20\nA2,tag,30\nA3,tag,15\n")
    Path("a.csv").write_text(
        "name,Longitude,Latitude\n" + "".join(f"A{i},{x},{y}\n" for i, (x, y) in enumerate(anchors))
    )
    ring = [geod.fwd(*tag, bearing, 50)[:2] for bearing in (0, 120, 240, 0)]
    Path("floor").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (row,), _ = locate("--floor-plan", "floor")
    assert geod.inv(*tag, float(row["lon"]), float(row["lat"]))[2] < 0.002


@pytest.mark.parametrize(
    ("anchors", "ranges", "cause"),
    [
        ([(9.9876, 57.0123), (9.9878, 57.0123), (9.9876, 57.0124)], (7, 8, 9), "look like degrees"),
        (TRIANGLE, (7211, 10000, 13454), "range_mm"),
        (1000 * np.array(TRIANGLE), (7.2, 10, 13.5), "x_mm"),
    ],
)
def test_mixed_up_units_are_named(vmploc, anchors, ranges, cause):
    write(anchors, ranges="a,b,range\n" + "".join(f"A{i},tag,{d}\n" for i, d in enumerate(ranges, 1)))
    code, out, error = vmploc("locate", "r.csv", "--anchors", "a.csv")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error


@pytest.mark.parametrize(
    "options",
    [
        "-o r.csv",
        "-o ./a.csv",
        "-o link.csv",
        "-o m.png --plot m.png",
        "-o no/such/folder",
        "--plot m.txt",
        "--std 0",
        "--std nan",
        "--method best",
        "--path-loss 1,2",
        "--height 1",
        "--truth none.csv",
        "--iterations 0",
    ],
)
def test_bad_options_exit_2_with_one_line_and_lose_nothing(vmploc, options):
    write(TRIANGLE, (4, 6))
    Path("link.csv").hardlink_to("r.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, error = vmploc("locate", "r.csv", "--anchors", "a.csv", *options.split())
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ids_stay_text(locate):
    names = ["=1+1", "@cmd", "$\\bad{$", "_hidden", "007", "<b>節点"]
    rows = write(TRIANGLE, (4, 6))
    Path("r.csv").write_text(
        "a,b,range\n" + "".join(rows.replace("tag", name) for name in names), encoding="utf-8"
    )
    result, _ = locate("--plot", "map.svg")
    assert [row["id"] for row in result] == ["'=1+1", "'@cmd", *names[2:]]
    assert "$\\bad{$" in Path("map.svg").read_text(encoding="utf-8")
    locate("-o", "out.json")
    assert [node["id"] for node in json.loads(Path("out.json").read_bytes())["nodes"]] == names


@pytest.mark.parametrize("kind", ["csv", "json"])
@pytest.mark.parametrize("method", ["mbp", "joint"])
def test_the_result_only_adds_to_the_form_of_version_1(vmploc, kind, method):
    _, out, summary = vmploc(
        "locate",
        ROOT / "data/ranges.csv",
        "--anchors",
        ROOT / "data/anchors.csv",
        "--truth",
        ROOT / "data/truth.csv",
        "--format",
        kind,
        "--method",
        method,
    )
    sample = (ROOT / f"tests/files/samples/result-version-1.{kind}").read_text().replace("mbp", method)
    out = out.replace('"format_version": 2', '"format_version": 1').replace(',\n "findings": []', "")
    assert re.sub(r"\d+\.\d+", "#", out) == re.sub(r"\d+\.\d+", "#", sample)
    assert float(re.search(r"RMSE ([\d.]+) m", summary)[1]) < 0.1


@pytest.mark.needs_data
def test_the_trento_files_as_they_are(vmploc):
    ranges, nodes = (downloads.path(f"trento-plant/{name}.csv") for name in ("rng", "plant"))
    _, out, summary = vmploc(
        "locate", ranges, "--anchors", nodes, "--anchor-ids", "10,14,22,34", "--2d", "--truth", nodes
    )
    assert len(out.splitlines()) == 25
    assert float(re.search(r"RMSE ([\d.]+) m", summary)[1]) <= 0.30


@pytest.mark.needs_data
def test_a_real_dwm1001_log_beats_the_modules_own_estimate(vmploc):
    _, out, _ = vmploc("locate", downloads.path("seamk-dwm1001/decawavedatafloor.txt"))
    errors = [np.hypot(*np.subtract(place(row)[:2], 2)) for row in csv.DictReader(io.StringIO(out))]
    assert len(errors) == 70 and rms(errors) < 0.096


def test_sdp_is_not_thrown_off_by_a_distant_anchor_with_no_links(locate):
    write(TRIANGLE, (4, 2))
    with Path("a.csv").open("a") as anchors:
        anchors.write("far,900000,900000\n")
    (row,), _ = locate("--method", "sdp")
    assert place(row) == pytest.approx((4, 2), abs=0.01)
