"""Simulated groups that hear few anchors, so that only a joint fit can start them."""

import numpy as np
import pytest

from vmploc import journeys, track


@pytest.mark.parametrize("seed", range(4))
def test_two_anchors_leave_a_groups_side_open(seed):
    journey = journeys.wander(6, [(0, 0), (20, 0)], 15, seed, roam=(5, 3), period=0.5)
    found = track(journey.anchors, journey.readings, online=True)
    # The mirrored paths give the same readings, so they are as true.
    mirrored = {node: (times, path * (1, -1)) for node, (times, path) in journey.truth.items()}
    errors, ok = np.maximum(journey.errors(found), found.errors(mirrored)), found.status == "ok"
    assert np.mean(found.status == "ambiguous") > 0.9
    assert np.all(errors[ok] < 3 * found.radius95[ok])


@pytest.mark.parametrize("trial", [21, 44, 66, 75])
def test_one_mistaken_fit_does_not_confirm_a_group(trial):
    journey = journeys.wander(10, 3, 30, (78, trial), period=0.5, radio_range=13)
    found = track(journey.anchors, journey.readings, online=True)
    assert np.mean((found.status == "ok") & (journey.errors(found) > 3 * found.radius95)) < 0.02


@pytest.mark.parametrize("period", [0.5, 3.0])
def test_fits_that_agree_confirm_a_group_however_seldom_it_is_read(period):
    journey = journeys.wander(10, 3, 40 * period, 0, period=period, radio_range=15)
    found = track(journey.anchors, journey.readings, online=True)
    late = found.part(found.time > 10 * period)
    assert np.mean(late.status == "ok") > 0.85
    assert np.median(journey.errors(late)) < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_group_that_has_long_heard_one_anchor_alone_is_not_sure_which_way_it_faces(seed):
    journey = journeys.wander(5, 3, 90, (555, 2 * seed), period=0.5)
    log = journey.readings
    journey = journey.keeping(~(log.b.isin(["a2", "a3"]) & log.time.between(15, 75)))
    found = track(journey.anchors, journey.readings, online=True)
    assert np.mean((found.status == "ok") & (journey.errors(found) > 3 * found.radius95)) < 0.01


@pytest.mark.parametrize("trial", [0, 5])
def test_a_joint_fit_does_not_settle_the_side_of_two_anchors_for_a_whole_log(trial):
    journey = journeys.wander(6, 2, 30, (555, trial), period=0.5, radio_range=18)
    found = track(journey.anchors, journey.readings)
    assert np.mean((found.status == "ok") & (journey.errors(found) > found.radius95)) < 0.05


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_an_anchor_that_is_seldom_in_reach_casts_no_doubt_on_a_sound_site(seed):
    """Its last reading goes stale, and its next may come a minute later."""
    journey = journeys.wander(10, 4, 80, seed, period=2.0, radio_range=12)
    found = track(journey.anchors, journey.readings)
    assert not (found.findings or found.distrusted_anchors) and np.mean(found.status == "ok") > 0.9
