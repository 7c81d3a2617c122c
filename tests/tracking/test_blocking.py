"""The chain of a link's being blocked, and what it does for a path."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from vmploc import journeys, track
from vmploc.tracking.blocking import bayes, earlier_ratio, next_chance


@pytest.mark.parametrize("seed", range(3))
def test_forwards_and_backwards_give_the_sum_over_all_histories(seed):
    state = SimpleNamespace(group=[SimpleNamespace(share=0.2)])
    ratios = np.random.default_rng(seed).lognormal(1, 3, 7)
    histories = np.array([*product((0, 1), repeat=7)])
    chances = next_chance(state, np.pad(histories, ((0, 0), (1, 0)))[:, :-1])
    weights = np.where(histories, chances * ratios, 1 - chances).prod(axis=1)

    filtered, later, smoothed = [0.0], 1.0, []
    for ratio in ratios:
        filtered.append(bayes(next_chance(state, filtered[-1]), ratio))
    for blocked, ratio in zip(filtered[::-1], ratios[::-1]):
        smoothed.append(bayes(blocked, later))
        later = earlier_ratio(state, ratio * later)
    assert smoothed[::-1] == pytest.approx(weights @ histories / weights.sum())


@pytest.mark.parametrize("seed", range(3))
def test_two_readings_far_too_short_do_not_throw_a_node_across_its_anchors(seed):
    """They fit its mirror image. The link then falls silent, so its last reading stays for several turns."""
    anchors = {"A": (-2, 0), "B": (1, 2), "C": (0, 1), "D": (0, -1)}
    times = np.linspace(0, 20, 201)
    walk = journeys.measure(anchors, {"T": (times, np.c_[7 + 0 * times, 0.3 * times - 3])}, 0.02, 0.1, seed)
    log = walk.readings.copy()
    of_a, of_b = (log.index[log["b"] == name] for name in "AB")
    log.loc[of_a[100:102], "range"] -= 4
    walk = replace(walk, readings=log.drop([*of_a[102:106], *of_b[90:110]]))
    found = track(walk.anchors, walk.readings, online=True)
    assert walk.errors(found)[found.time > 5].max() < 1.5
