import numpy as np
import pytest

from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, X
from vmploc.diagnostics.radius import radius95


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_the_radius_holds_95_per_cent_of_samples(seed, dimension):
    rng, count = np.random.default_rng(seed), 1 + seed % 4
    weights, means = np.sort(rng.dirichlet(np.ones(count)))[::-1], rng.normal(0, 3, (count, dimension))
    roots = rng.normal(size=(count, dimension, dimension))
    belief, places = np.zeros((1, count, COLUMNS)), np.zeros((1, 2, 3))
    belief[0, :, WEIGHT], belief[0, :, X : X + dimension], places[0, 0, :dimension] = weights, means, means[0]
    belief[0][:, COVARIANCE[:dimension, :dimension]] = roots @ roots.swapaxes(1, 2)
    which = rng.choice(count, 100_000, p=weights)
    samples = means[which] + (roots[which] @ rng.normal(size=(100_000, dimension, 1)))[..., 0]
    inside = np.linalg.norm(samples - means[0], axis=1) <= radius95(belief, places, dimension)
    assert inside.mean() == pytest.approx(0.95, abs=0.006)
