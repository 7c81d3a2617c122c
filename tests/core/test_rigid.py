"""The rigid fit, against a search over all turns."""

import numpy as np
import pytest

from vmploc.core.rigid import best_fit


@pytest.mark.parametrize("mirror", [None, False, True])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_no_turn_fits_better(seed, scale, mirror):
    rng = np.random.default_rng(seed)
    (points, onto), weights = rng.normal(0, 3, (2, 7, 2)), rng.uniform(0, 2, 7)
    ours, theirs = (each @ (1, 1j) - np.average(each @ (1, 1j), 0, weights) for each in (points, onto))
    images = np.array([ours, ours.conj()])[{None: [0, 1], False: [0], True: [1]}[mirror]]
    sizes = np.linspace(0, 1.5, 151) if scale else np.ones(1)
    factors = np.outer(sizes, np.exp(1j * np.linspace(0, 2 * np.pi, 720))).reshape(-1, 1, 1)
    least = (np.abs(factors * images - theirs) ** 2 @ weights).min()
    moved = best_fit(points, onto, scale, weights, mirror)(points)
    assert weights @ ((moved - onto) ** 2).sum(axis=1) == pytest.approx(least, rel=1e-3)
