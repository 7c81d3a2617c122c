"""Simulated installations that once gave rows that were `ok` and wrong."""

import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from builders import ROOT
from vmploc import Calibration, locate, scenarios

FILES = "ranges.csv --anchors anchors.csv"


@pytest.fixture
def case(vmploc):
    def run(name, command):
        """The rows, with each one's `error` if there is a truth; and the summary."""
        shutil.copytree(ROOT / "tests/cases" / name, ".", dirs_exist_ok=True)
        code, out, summary = vmploc(*command.split())
        assert code == 0, summary
        rows = pd.read_csv(io.StringIO(out))
        if Path("truth.csv").exists():
            truth = pd.read_csv("truth.csv").rename(columns={"time": "request"})
            rows = rows.rename(columns={"time": "request"})
            true = rows[rows.columns.intersection(truth.columns).intersection(["request", "id"])].merge(truth)
            axes = truth.columns.intersection([*"xyz"]).intersection(rows.columns)
            rows["error"] = np.linalg.norm(rows[axes] - true[axes], axis=1)
        return rows, summary

    return run


@pytest.mark.parametrize(
    ("name", "command", "finding"),
    [
        (
            "anchor-typo-absorbed",
            f"locate {FILES}",
            r"'A1' seems to be at \(-?0.[01], -?0.[01]\), not \(0.0, -1.0\)",
        ),
        ("anchors-swapped", f"locate {FILES}", "'A1' and 'A2' seem to be swapped"),
        (
            "flat-anchors-tag-lower",
            f"locate {FILES}",
            r"anchors seem to be (1.[89]|2.[012]) m above or below",
        ),
        ("walls-between-rooms", f"locate {FILES}", "walls seem to lengthen"),
        ("two-floors-slab", f"locate {FILES}", ""),
        ("ceiling-anchors-offsets", f"locate {FILES}", ""),
        ("corridor-mirror-confirmed", f"track {FILES}", ""),
        ("level-anchors-wrong-side", f"track {FILES}", ""),
        ("range-never-changes", f"track {FILES} --online", "left out: 'T'–'A2'"),
        ("range-never-changes", f"locate {FILES}", "left out: 'T'–'A2'"),
        ("bearings-wrong-zero-online", f"track {FILES} --online", ""),
        ("dgn-common-offset", f"locate {FILES} --method dgn", ""),
        ("seabed-in-the-air", "locate ranges.csv --anchors pings.csv", ""),
        ("signal-strength-outside", "track rssi.csv --anchors anchors.csv --path-loss -47,2,4.2", ""),
    ],
)
def test_rows_that_are_ok_are_within_their_radius(case, name, command, finding):
    rows, summary = case(name, command)
    ratios = (rows["error"] / rows["radius95"]).where(rows["status"] == "ok", 0)
    assert rows["error"].notna().mean() > 0.9 and np.mean(ratios > 1) <= 0.15 and ratios.max() < 3
    assert re.search(finding, summary)


def test_feet_are_named(case):
    rows, summary = case("feet-taken-for-metres", f"locate {FILES}")
    assert rows["status"][0] != "ok" and "in feet" in summary


@pytest.mark.parametrize(("name", "more"), [("anchor-typo-absorbed", 0.15), ("anchors-swapped", 0)])
def test_the_mended_anchors_are_saved(case, name, more):
    case(name, f"locate {FILES} --save-anchors mended.csv")
    mended, true = (pd.read_csv(f"{file}.csv", index_col="id") for file in ("mended", "true-anchors"))
    assert mended.loc[true.index, ["x", "y"]].to_numpy() == pytest.approx(true.to_numpy(), abs=more)


@pytest.mark.parametrize(
    ("name", "command", "tolerance"),
    [
        ("seabed-in-the-air", "locate ranges.csv --anchors pings.csv --height :-10", 1.0),
        ("seabed-in-the-air", "locate ranges.csv --anchors pings.csv --height -2000:0", 1.0),
        ("ceiling-anchors-offsets", f"locate {FILES} --height 0:2", 0.4),
        ("level-anchors-wrong-side", f"track {FILES} --height 2:", 0.1),
    ],
)
def test_a_band_of_heights_gives_the_right_side(case, name, command, tolerance):
    rows, _ = case(name, command)
    assert (rows["status"] == "ok").mean() > 0.9 and rows["error"].median() < tolerance
    assert rows.columns[-2] == "radius95_xy" and (rows["radius95_xy"] <= rows["radius95"]).all()


def test_a_kept_calibration_has_the_offsets_that_the_walk_showed(case):
    case("offsets-not-kept", "track walk.csv --anchors anchors.csv --save-calibration radios.json")
    kept = Calibration.load("radios.json")
    totals = [kept.offset + kept.radio_offsets["T"] + kept.radio_offsets[f"A{i}"] for i in range(6)]
    assert totals == pytest.approx([0.02, -0.02, 0.10, 0.02, -0.08, 0.05], abs=0.02)


def test_each_tag_keeps_its_own_offset(case):
    case("calibration-of-another-tag", "track walk.csv --anchors anchors.csv --save-calibration radios.json")
    kept = Calibration.load("radios.json")
    assert [kept.offset + kept.radio_offsets[tag] for tag in "TU"] == pytest.approx([0.5, -0.1], abs=0.03)
    rows, _ = case(
        "calibration-of-another-tag", "locate today.csv --anchors anchors.csv --calibration radios.json"
    )
    assert np.hypot(rows["x"][0] - 18, rows["y"][0] - 4) < rows["radius95"][0]


def test_a_shape_that_fits_only_in_space_says_so_and_the_advice_works(case):
    rows, summary = case("survey-on-poles", "locate ranges.csv --relative")
    assert "give --3d" in summary and not (rows["status"] == "ok").any()
    _, summary = case("survey-on-poles", "locate ranges.csv --relative --3d --truth truth.csv")
    assert float(re.search(r"RMSE ([\d.]+) m", summary)[1]) < 0.1


def test_the_node_at_the_origin_is_there(case):
    rows, summary = case("origin-not-at-origin", "locate ranges.csv --relative")
    assert "'P1low' is at the origin" in summary
    assert rows.set_index("id").loc["P1low", ["x", "y"]].tolist() == pytest.approx([0, 0], abs=1e-3)


def test_a_changing_frame_is_no_motion(case):
    assert "Moving: 'walker'." in case("still-node-called-moving", "locate log.csv --relative")[1]
    summary = case("all-robots-move", "locate log.csv --relative")[1]
    assert "The shape changes" in summary and "vmploc track" not in summary


def test_a_ship_s_pings_are_one_request_as_advised(case):
    assert "--static" in case("ship-and-still-transponder", "locate log.csv")[1]
    rows, summary = case("ship-and-still-transponder", "locate log.csv --static --height :0")
    assert rows.loc[0, [*"xyz"]].tolist() == pytest.approx([-250, 140, -4200], abs=3)
    assert "warning" not in summary


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
def test_a_folded_group_is_not_ok_under_one_gaussian(method):
    example = scenarios.simple(radio_range=10, variance=1, seed=69)
    found = locate(example.network, method, example.prior)
    assert not (
        (found.status.rows == "ok") & (example.errors(found.positions) > 3 * found.radius95.rows)
    ).any()


@pytest.mark.parametrize("kind", ["csv", "json"])
@pytest.mark.parametrize(("command", "sample"), [("locate", "result-version-2"), ("track", "track-2")])
def test_the_formats_of_version_2_are_still_written(vmploc, command, sample, kind):
    """The samples are never regenerated. Only their numbers may improve."""
    samples = ROOT / "tests/files/samples"
    out = vmploc(command, samples / "3d-log.csv", "--anchors", samples / "3d-anchors.csv", "--format", kind)[
        1
    ]
    new, old = out, (samples / f"{sample}.{kind}").read_text(encoding="utf-8")
    if kind == "json":
        new, old = json.loads(new), json.loads(old)
        assert new["format_version"] == 2 and old.keys() <= new.keys()
    new, old = (
        pd.read_csv(io.StringIO(each)) if kind == "csv" else pd.DataFrame(each.get("rows") or each["nodes"])
        for each in (new, old)
    )
    assert [*new] == [*old] and (np.abs(new["x"] - old["x"]) < old["radius95_xy"]).all()
