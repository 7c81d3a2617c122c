"""`vmploc track` as a user runs it. The logs are simulated, but for Hanyang's."""

import csv
import io
import json
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from builders import ROOT
from vmploc import journeys
from vmploc.datasets import downloads

SAMPLES = ROOT / "tests/files/samples"
TRACK = "track", "log.csv", "--anchors", "anchors.csv"
LIVE = [sys.executable, "-m", "vmploc", "track", "-", "--anchors", "anchors.csv", "--online"]


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def write_log(journey, heading="time", spell="{:.2f}".format):
    lines = [f"{spell(time)},{a},{b},{length:.3f}\n" for time, a, b, length in journey.readings.to_numpy()]
    Path("log.csv").write_text(f"{heading},a,b,range\n" + "".join(lines))
    return lines


@pytest.fixture
def journey(vmploc):
    made = journeys.wander(1, 4, 20, seed=1)
    write_log(made)
    Path("anchors.csv").write_text(
        "id,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in made.anchors.items())
    )
    times = np.arange(0, 20.1, 0.25)
    rows = [f"{time},m1,{x},{y}\n" for time, (x, y) in zip(times, made.at("m1", times))]
    Path("truth.csv").write_text("time,id,x,y\n" + "".join(rows))
    return made


def test_it_writes_a_row_for_each_reading_and_scores_it_between_the_truths_times(vmploc, journey):
    code, out, error = vmploc(*TRACK, "--truth", "truth.csv")
    rows = table(out)
    assert code == 0 and list(rows[0]) == ["time", "id", "x", "y", "vx", "vy", "radius95", "status"]
    assert [row["time"] for row in rows] == [f"{time:.2f}" for time in journey.readings.time]
    misses = [(float(row["x"]), float(row["y"])) for row in rows] - journey.at("m1", journey.readings.time)
    stated = float(error.split("RMSE ")[1].split()[0])
    assert stated == pytest.approx(np.sqrt(np.mean(np.sum(misses**2, axis=1))), abs=0.002) and stated < 0.08
    assert float(error.split("Noise learned: ")[1].split()[0]) == pytest.approx(0.1, abs=0.015)


START = datetime(2026, 2, 28, 23, 59, 50)


@pytest.mark.parametrize(
    ("heading", "spell", "later"),
    [
        ("time", "{:.2f}".format, "12.5"),
        ("time_ms", lambda t: round(1000 * t), "12500"),
        ("time", lambda t: 1772323190_000000000 + round(1000 * t) * 10**6, "1772323202500000000"),
        (
            "time",
            lambda t: (START + timedelta(seconds=t)).isoformat(timespec="milliseconds") + "Z",
            "2026-03-01T00:00:02.500Z",
        ),
        ("time", lambda t: f"{START + timedelta(seconds=t):%H:%M:%S.%f}"[:-4], "00:00:02.50"),
        ("time", lambda t: f"{START + timedelta(seconds=t):%I:%M:%S.%f %p}", "12:00:02.500000 AM"),
    ],
)
def test_times_are_spelt_as_the_input_spells_them(vmploc, journey, heading, spell, later):
    expected = table(vmploc(*TRACK, "--every", "2.5")[1])
    write_log(journey, heading, spell)
    assert [row["time"] for row in table(vmploc(*TRACK)[1])] == [
        str(spell(time)) for time in journey.readings.time
    ]
    rows = table(vmploc(*TRACK, "--every", "2.5")[1])
    assert rows[5]["time"] == later
    assert [float(row["vx"]) for row in rows] == pytest.approx(
        [float(row["vx"]) for row in expected], abs=2e-4
    )


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_the_stored_formats_are_still_written(vmploc, kind):
    """Version 2 only adds to the samples of version 1, which are never regenerated.

    Only their numbers may improve.
    """
    shutil.copy(SAMPLES / "track-log.csv", "log.csv")
    shutil.copy(SAMPLES / "track-anchors.csv", "anchors.csv")
    assert vmploc(*TRACK, "--online", "-o", f"out.{kind}")[0] == 0
    new, old = (
        path.read_text(encoding="utf-8-sig") for path in (Path(f"out.{kind}"), SAMPLES / f"track-1.{kind}")
    )
    if kind == "json":
        new, old = json.loads(new), json.loads(old)
        assert (new["format"], new["format_version"]) == (old["format"], 2)
        assert old.keys() <= new.keys() and old["calibration"].keys() <= new["calibration"].keys()
    new, old = (table(each) if kind == "csv" else each["rows"] for each in (new, old))
    assert [list(row.items())[:2] for row in new] == [list(row.items())[:2] for row in old]
    assert list(new[0]) == list(old[0]) and not any(row["x"] for row in new if row["status"] == "unlocated")
    assert float(new[-1]["x"]) == pytest.approx(float(old[-1]["x"]), abs=float(old[-1]["radius95"]))


def test_an_id_stays_text_in_a_spreadsheet_and_in_a_plot(vmploc, journey):
    Path("log.csv").write_text(Path("log.csv").read_text().replace("m1", "=$Ø_{1$"), encoding="utf-8")
    assert vmploc(*TRACK, "-o", "out.csv", "--plot", "paths.svg")[0] == 0
    assert Path("out.csv").read_text(encoding="utf-8").startswith("\ufefftime,id")
    assert table(Path("out.csv").read_text(encoding="utf-8-sig"))[0]["id"] == "'=$Ø_{1$"
    assert "path of =$Ø_{1$" in Path("paths.svg").read_text(encoding="utf-8")


def test_a_gif_animates_the_path(vmploc, journey):
    assert vmploc(*TRACK, "--online", "--truth", "truth.csv", "--plot", "paths.gif")[0] == 0
    with Image.open("paths.gif") as picture:
        assert picture.n_frames == 50


def test_anchors_in_degrees_give_degrees_back(vmploc, journey):
    from vmploc.files.points import Frame

    frame = Frame(10.0, 57.0)
    rows = [
        f"{name},{lat:.9f},{lon:.9f}\n"
        for name, at in journey.anchors.items()
        for (lat,), (lon,) in [frame.to_degrees(np.array([at]))]
    ]
    Path("anchors.csv").write_text("id,lat,lon\n" + "".join(rows))
    last = table(vmploc(*TRACK)[1])[-1]
    found = frame.to_metres(np.array([[float(last["lon"]), float(last["lat"])]]))
    assert np.linalg.norm(found - journey.at("m1", [float(last["time"])])) < 0.3


@pytest.mark.parametrize("every", [(), ("--every", "0.3")])
def test_a_stream_gives_the_rows_of_its_file(vmploc, journey, every):
    write_log(journeys.wander(3, 4, 100, seed=2), spell="{:.1f}".format)
    live = subprocess.run(
        [*LIVE, *every], input=Path("log.csv").read_bytes(), capture_output=True, check=True
    )
    rows, expected = table(live.stdout.decode()), table(vmploc(*TRACK, "--online", *every)[1])
    assert sorted(map(str, rows)) == sorted(map(str, expected)) and b"Online, 3 nodes" in live.stderr


def test_rows_come_out_while_the_input_is_still_open_and_a_garbled_line_is_passed_over(journey):
    lines, pipe = write_log(journey), subprocess.PIPE
    with subprocess.Popen(LIVE, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as live:
        live.stdin.write("time,a,b,range\n")
        for number, line in enumerate(lines[:30]):
            live.stdin.write(line if number != 20 else f"1.00,m1,a2,1x.{chr(7)}\n{line}")
            live.stdin.flush()
            assert number or live.stdout.readline().startswith("time,id,x,y")
            assert live.stdout.readline().startswith(line.split(",")[0] + ",m1,")
        live.stdin.close()
        assert live.wait(60) == 0 and "line 22 is left out" in live.stderr.read()


@pytest.mark.parametrize("text", [b"", b"hello\nworld\n", "time,a,b,range\n".encode("utf-16")])
def test_a_stream_that_is_no_log_is_refused(journey, text):
    live = subprocess.run(LIVE, input=text, capture_output=True)
    assert (live.returncode, live.stdout) == (2, b"") and live.stderr.startswith(b"vmploc: standard input")


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda text: "\n".join(line.partition(",")[2] for line in text.split("\n")), (), "needs a time"),
        (lambda text: text.replace("\n1.00,", "\nsoon,"), (), "row 22: 'soon' is not a time"),
        (lambda text: text.replace(".", "").replace("time", "time_ms"), (), "--unit mm"),
        (str, ("--every", "-1"), "--every"),
        (str, ("--plot", "paths.jpg"), ".svg or .gif"),
        (str, ("-o", "log.csv"), "would overwrite"),
        (str, ("--height", "1"), "anchors with heights"),
    ],
)
def test_bad_input_is_refused_in_one_line(vmploc, journey, spoil, options, cause):
    Path("log.csv").write_text(spoil(Path("log.csv").read_text()))
    code, out, error = vmploc(*TRACK, *options)
    assert (code, out) == (2, "") and cause in error.splitlines()[-1]


def test_locate_points_to_track_only_when_something_moves(vmploc, journey):
    assert "vmploc track" in vmploc("locate", *TRACK[1:])[2]
    write_log(journeys.wander(1, 4, 20, seed=1, speed=1e-4))
    assert "vmploc track" not in vmploc("locate", *TRACK[1:])[2]


@pytest.mark.needs_data("hanyang-outdoor")
def test_hanyangs_files_are_tracked_as_they_were_saved(vmploc):
    *logs, truth = (
        downloads.path(f"hanyang-outdoor/{name}.csv") for name in ("A3", "A5", "A9", "A12", "trajectory")
    )
    code, out, error = vmploc("track", *map(str, logs), "--height", "1", "--truth", str(truth))
    rows = table(out)
    assert code == 0 and len(rows) == 6297 and rows[0]["time"] == "1733053256748357368"
    assert float(error.split("RMSE ")[1].split()[0]) < 0.377  # the tuned filter's
