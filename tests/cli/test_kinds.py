"""Differences, arrivals, angles and surveys as a user's files. All are simulated."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from builders import ROOT, exact
from journey_cases import loop, other_log
from kind_cases import PLANE, SPACE
from vmploc import journeys, read_survey

TAG = np.array([6.0, 4.0])
LENGTHS = {name: np.linalg.norm(TAG - at) for name, at in PLANE.items()}
ANGLES = {name: np.degrees(np.arctan2(*(TAG - at)[::-1])) for name, at in PLANE.items()}
LOCATE = "locate", "log.csv", "--anchors", "anchors.csv"


def write(name, headings, rows):
    Path(name).write_text(headings + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(autouse=True)
def anchors(vmploc):
    write("anchors.csv", "id,x,y", [(name, *at) for name, at in PLANE.items()])


def differences(factor=1.0):
    return [("T", name, "A", factor * (LENGTHS[name] - LENGTHS["A"])) for name in "BCDE"]


FILES = {
    "metres": ("a,b,c,difference", differences(), ()),
    "nanoseconds": ("a,b,c,difference_ns", differences(1 / 0.299792458), ("--speed", "light")),
    "sound": ("tag,anchor,ref,TDOA (ms)", differences(1 / 0.34), ("--speed", "340")),
    "no tag": ("anchor,reference,difference_cm", [row[1:] for row in differences(100)], ()),
    "arrivals": ("a,b,arrival", [("T", name, d - 1000) for name, d in LENGTHS.items()], ()),
    "arrivals, anchor first": (
        "anchor,tag,arrival_s",
        [(name, "T", 1.7e9 + d / 343.2) for name, d in LENGTHS.items()],
        ("--speed", "sound"),
    ),
    "repeats on other clocks": (
        "time,a,b,arrival",
        [(k, "T", name, d + 500 * k) for k in range(4) for name, d in LENGTHS.items() if name != "ABCD"[k]],
        ("--static",),
    ),
    "degrees": ("a,b,angle", [(name, "T", turn) for name, turn in ANGLES.items()], ()),
    "b first": ("b,a,angle_rad", [("T", name, np.radians(turn)) for name, turn in ANGLES.items()], ()),
    "read by the tag": ("a,b,angle", [("T", name, turn + 180) for name, turn in ANGLES.items()], ()),
    "tag first, with rssi": (
        "tag,anchor,rssi,aoa",
        [("T", name, -60, turn) for name, turn in ANGLES.items()],
        (),
    ),
    "bearings": ("from,to,bearing", [(name, "T", (90 - turn) % 360) for name, turn in ANGLES.items()], ()),
    "azimuth, said": (
        "a,b,azimuth",
        [(name, "T", 90 - turn) for name, turn in ANGLES.items()],
        ("--columns", "bearing=azimuth"),
    ),
    "repeats across the wrap": (
        "a,b,angle",
        [(name, "T", turn + more) for name, turn in ANGLES.items() for more in (-360.1, 0.1)],
        (),
    ),
    "one anchor": ("a,b,range,angle,std,angle_std", [("A", "T", LENGTHS["A"], ANGLES["A"], 0.05, 0.5)], ()),
    "gaps": (
        "a,b,range,angle",
        [("A", "T", LENGTHS["A"], ""), *((n, "T", "", ANGLES[n]) for n in "BCD")],
        (),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_each_way_to_write_them_gives_the_same_place(vmploc, name):
    headings, rows, options = FILES[name]
    write("log.csv", headings, rows)
    code, out, error = vmploc(*LOCATE, *options)
    assert code == 0, error
    (row,) = table(out)
    assert [float(row["x"]), float(row["y"])] == pytest.approx(TAG, abs=0.02) and row["status"] == "ok"


@pytest.mark.parametrize(
    ("headings", "rows", "options", "said"),
    [
        ("a,b,azimuth", FILES["degrees"][1], (), "which way does 'azimuth' turn"),
        ("a,b,angle", [(a, b, np.radians(turn)) for a, b, turn in FILES["degrees"][1]], (), "angle_rad"),
        ("a,b,c,difference_ns", differences(), (), "--speed"),
        ("a,b,c,difference", differences(), ("--speed", "sound"), "a time or a length"),
        ("a,b,c,difference", differences(), ("--speed", "fast"), "no speed"),
        ("a,b,c,difference", differences(1000), (), "check the unit"),
        ("a,b,difference", [row[1:] for row in differences()], (), "needs a column c"),
        ("a,b,c,difference", [*differences(), ("T", "B", "", 1)], (), "three nodes"),
        ("a,b,arrival_ns", [("T", name, 1.7e18) for name in PLANE], ("--speed", "light"), "too large"),
        ("a,b,angle_rad,std", [("A", "T", 0.5, 2)], (), "std_rad"),
        ("a,b,angle", FILES["degrees"][1], ("--method", "vmp"), "vmp cannot use angles"),
    ],
)
def test_what_is_in_doubt_is_asked(vmploc, headings, rows, options, said):
    write("log.csv", headings, rows)
    code, _, error = vmploc(*LOCATE, *options)
    assert code == 2 and said in error


def test_ranges_beside_an_azimuth_still_work_and_zero_is_an_angle(vmploc):
    write("log.csv", "a,b,range,azimuth", [(name, "T", d, 0) for name, d in LENGTHS.items()])
    code, out, error = vmploc(*LOCATE)
    assert code == 0 and "which way" in error and table(out)[0]["status"] == "ok"
    write("log.csv", "a,b,angle", [("A", "T", 0), ("B", "T", 180), ("C", "T", -1)])
    assert [each.angle for each in read_survey("log.csv", "anchors.csv").network.others] == [0, 180, -1]


@pytest.mark.parametrize("extra", ["angle", "azimuth", "difference"])
def test_a_wide_table_keeps_its_extra_columns_unused(vmploc, extra):
    write("log.csv", f"tag,{','.join(f'd{name}' for name in PLANE)},{extra}", [("T", *LENGTHS.values(), 3)])
    (row,) = table(vmploc(*LOCATE)[1])
    assert [float(row["x"]), float(row["y"])] == pytest.approx(TAG, abs=0.02)


def test_headings_turn_angles_and_elevations_give_a_height(vmploc):
    write(
        "anchors.csv", "id,x,y,z,heading", [(name, *at, 30 * k) for k, (name, at) in enumerate(SPACE.items())]
    )
    offsets = {name: (6, 4, 2) - np.array(at) for name, at in SPACE.items()}
    rows = [
        (name, "T", np.degrees(np.arctan2(y, x)) - 30 * k, np.degrees(np.arctan2(z, np.hypot(x, y))))
        for k, (name, (x, y, z)) in enumerate(offsets.items())
    ]
    write("log.csv", "a,b,angle,elevation", rows)
    (row,) = table(vmploc(*LOCATE, "--angle-std", 0.5)[1])
    assert [float(row[axis]) for axis in "xyz"] == pytest.approx([6, 4, 2], abs=0.01)
    assert "elevations are not used" in vmploc(*LOCATE, "--2d")[2]


def test_an_inexact_anchor_is_refined_and_saved(vmploc):
    write("anchors.csv", "id,x,y,std", [("A", -0.6, -0.4, 1), *((name, *PLANE[name], "") for name in "BCDE")])
    write("log.csv", "a,b,range", [("T", name, d) for name, d in LENGTHS.items()])
    error = vmploc(*LOCATE, "--std", 0.02, "--save-anchors", "saved.csv")[2]
    saved = table(Path("saved.csv").read_text())[0]
    assert "Inexact anchors moved by up to 0.72 m ('A')" in error
    assert [float(saved[name]) for name in ("x", "y", "std")] == pytest.approx([0, 0, 0.5**0.5], abs=0.02)


def test_a_relative_survey_is_scored_saved_and_read_again(vmploc):
    places = {"=A": (3, 1), **{name: PLANE[name] for name in "BCDE"}}
    write("log.csv", "a,b,range", [link[:3] for link in exact({}, places).ranges])
    write("truth.csv", "id,x,y", [(name, *at) for name, at in places.items()])
    options = (
        "--relative",
        "--std",
        0.02,
        "--truth",
        "truth.csv",
        "--save-anchors",
        "saved.csv",
        "--plot",
        "map.png",
    )
    code, out, error = vmploc("locate", "log.csv", *options, "--format", "json")
    assert code == 0 and "after the best rigid fit: RMSE 0.000 m" in error and "mirror image" in error
    assert json.loads(out)["frame"].startswith("'=A' is at the origin")
    for saved in ("saved.csv", ROOT / "tests/files/samples/anchors-1.csv"):
        write("tag.csv", "a,b,range", [("T", name, np.linalg.norm(TAG - at)) for name, at in places.items()])
        solution = read_survey("tag.csv", saved, std=0.02).locate()[None]
        assert solution.network.anchor_stds.keys() == places.keys() and solution.misfit["T"] < 0.001


def test_track_surveys_and_the_saved_anchors_serve_the_next_log(vmploc):
    path = loop(60)
    journeys.measure(PLANE, {"T": path}).readings.to_csv("log.csv", index=False)
    write("truth.csv", "time,x,y", np.column_stack(path)[::5])
    options = "--relative", "--truth", "truth.csv", "--save-anchors", "saved.csv", "--plot", "walk.png"
    code, out, error = vmploc("track", "log.csv", *options)
    assert code == 0 and float(error.split("RMSE ")[1].split()[0]) < 0.06 and "mirror image" in error
    first, again = table(out), table(vmploc("track", "log.csv", "--anchors", "saved.csv")[1])
    assert [float(row["x"]) for row in again] == pytest.approx([float(row["x"]) for row in first], abs=0.05)
    assert vmploc("track", "log.csv", "--relative", "--online")[0] == 2


def test_differences_are_tracked_alike_from_a_file_and_from_a_stream(vmploc):
    log = other_log(PLANE, loop(10), "difference", 0.1)
    write("log.csv", "time,a,b,c,difference", [(f"{time:.1f}", *each[:4]) for time, each in log])
    code, out, _ = vmploc("track", "log.csv", "--anchors", "anchors.csv", "--online")
    command = [sys.executable, "-m", "vmploc", "track", "-", "--anchors", "anchors.csv", "--online"]
    live = subprocess.run(
        command, input=Path("log.csv").read_text(), text=True, capture_output=True, check=True
    )
    assert code == 0 and table(out)[-1]["status"] == "ok" and table(live.stdout) == table(out)
