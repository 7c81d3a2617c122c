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


@pytest.mark.parametrize("method", METHODS)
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
