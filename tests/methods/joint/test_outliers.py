"""Sampling which readings are outliers, against enumeration; and what it does for the radius."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from builders import misread
from vmploc import locate, scenarios
from vmploc.methods.joint.outliers import sample_roles


def test_the_chain_gives_the_posterior_of_a_linear_model():
    rng = np.random.default_rng(0)
    slopes, readings = rng.normal(size=(5, 3)), np.array([0.3, 7.0, -1.0, 0.5, 2.0])
    kinds = np.array([(np.log(0.8), 0, 1), (np.log(0.15), 6, 9), (np.log(0.05), 0, 100)])

    def fit(roles):
        _, means, variances = kinds[list(roles)].T
        covariance = np.linalg.inv(slopes.T / variances @ slopes + np.eye(3) / 50)
        density = stats.multivariate_normal(means, 50 * slopes @ slopes.T + np.diag(variances))
        weight = kinds[list(roles), 0].sum() + density.logpdf(readings)
        return weight, covariance @ slopes.T @ ((readings - means) / variances), covariance

    weights, places, _ = zip(*map(fit, product(range(3), repeat=5)))
    roles = np.array([0, 1, 0, 0, 0])
    _, start, covariance = fit(roles)
    moves = np.array(places) - start
    pulls = sample_roles(slopes @ covariance @ slopes.T, readings - slopes @ start, roles, kinds, 60_000, rng)
    sampled = pulls @ slopes @ covariance
    assert sampled.mean(axis=0) == pytest.approx(special.softmax(weights) @ moves, abs=0.08)
    assert (sampled**2).mean(axis=0) == pytest.approx(special.softmax(weights) @ moves**2, rel=0.08)


def test_one_absurd_reading_does_not_widen_the_radii():
    network = scenarios.many_hops("square", 40, 2).network
    link = next(link for link in network.ranges if link.a in network.anchors)
    clean = locate(misread(network, lambda other: other.range))
    contaminated = locate(misread(network, lambda other: 900.0 if other == link else other.range))
    assert np.median(contaminated.radius95.rows) < 1.3 * np.median(clean.radius95.rows)
