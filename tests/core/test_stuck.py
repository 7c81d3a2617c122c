"""Ranges that repeat their last value. All data are simulated."""

import numpy as np
import pandas
import pytest

from builders import ROOT
from vmploc import Tracker, read_survey, track
from vmploc.core.stuck import StuckRanges

CASE = ROOT / "tests/cases/frozen-anchor"
IDS, MOBILE = ["T", "A", "B", "C"], np.array([True, False, False, False])


def find(table, whole=True, finder=None):
    """`table`, (rounds, 3), has a tag's ranges to three anchors."""
    ends = np.tile([(0, 1), (0, 2), (0, 3)], (len(table), 1))
    return (finder or StuckRanges()).find(IDS, MOBILE, ends, table.ravel(), whole).reshape(-1, 3)


def walk(seed=0):
    return np.round(
        10 + 0.1 * np.arange(200)[:, None] + np.random.default_rng(seed).normal(0, 0.05, (200, 3)), 2
    )


def test_a_run_is_marked_from_its_first_repeat_or_online_from_when_it_is_improbable():
    table = walk()
    table[100:150, 1] = table[99, 1]
    assert np.argwhere(find(table)).tolist() == [[row, 1] for row in range(100, 150)]
    rows, links = find(table, whole=False).nonzero()
    assert set(links) == {1} and 101 <= rows[0] <= 104 and rows.tolist() == [*range(rows[0], 150)]


def test_pieces_give_what_one_pass_does():
    table, finder = walk(), StuckRanges()
    table[60:, 2] = table[59, 2]
    pieces = [find(piece, False, finder) for piece in np.split(table, [1, 30, 61, 62, 100])]
    assert np.array_equal(np.vstack(pieces), find(table, whole=False))


@pytest.mark.parametrize("seed", range(5))
def test_coarse_radios_that_stand_still_lose_nothing(seed):
    rng = np.random.default_rng(seed)
    assert not find(np.round(rng.uniform(3, 9, 3) + rng.normal(0, 0.03, (3000, 3)), 1)).any()


def test_a_tag_whose_radio_holds_all_its_ranges_at_rest_loses_nothing():
    table = walk()
    table[100:] = table[99]
    assert not find(table).any()


@pytest.mark.parametrize("online", [False, True])
def test_a_frozen_anchor_is_named_and_the_track_is_as_without_it(online):
    frozen, without = (
        track(CASE / "anchors.csv", CASE / f"{log}.csv", online=online) for log in ("frozen", "left-out")
    )
    assert "'A2'" in frozen.warnings[0] and not without.warnings and not frozen.distrusted_anchors
    assert (frozen.status == "ok").all()
    assert np.abs(frozen.position - without.position).max() < (0.1 if online else 1e-9)


def test_locate_and_a_tracker_and_the_commands_name_it_too(vmploc):
    survey = read_survey(CASE / "frozen.csv", CASE / "anchors.csv")
    assert "'A2'" in survey.warnings[0] and survey.discarded == 99
    times, solutions = np.array([*survey.networks], dtype=float), survey.locate().values()
    truth = np.column_stack([5 + 3 * np.cos(0.2 * times), 4 + 2.5 * np.sin(0.2 * times)])
    errors = np.linalg.norm([each.positions["T0"] for each in solutions] - truth, axis=1)
    assert np.mean(errors <= [each.radius95["T0"] for each in solutions]) > 0.9

    tracker = Tracker(pandas.read_csv(CASE / "anchors.csv"))
    for time, rows in pandas.read_csv(CASE / "frozen.csv").groupby("time"):
        tracker.update(time, rows[["tag", "anchor", "range"]].to_numpy().tolist())
    assert "'A2'" in tracker.warnings[0]
    for command in ("locate", "track"):
        said = vmploc(command, CASE / "frozen.csv", "--anchors", CASE / "anchors.csv")[2]
        assert said.count("warning: ranges repeat") == 1
