"""The weighing's mathematics, against SciPy and sampling."""

import numpy as np
import pytest
from scipy import optimize

from vmploc.core.noise import TOO_LONG, Tail, loss
from vmploc.core.problem import ANY_HEIGHT
from vmploc.sites import verdict
from vmploc.sites.evidence import fit, robust_loss
from vmploc.sites.explanations import STRIPS, walls_crossed
from vmploc.sites.installation import Installation, Site
from vmploc.sites.spots import Spots
from vmploc.sites.starts import multilaterate

CORNERS = np.array([(0, 0, 0), (12, 0, 0), (12, 9, 0), (0, 9, 0), (6, -2, 0.0)])


def distances(places, points):
    return np.linalg.norm(places[:, None] - points, axis=2)


def test_the_loss_is_that_of_the_engines():
    errors, std = np.linspace(-8, 30, 77), 0.4
    costs, weights, _ = robust_loss(errors, np.array(std**2), 0.1)
    expected = np.array([loss(error / std, 0.0, Tail(0.1, TOO_LONG)) for error in errors])
    assert costs == pytest.approx(expected[:, 0] + np.log(std))
    assert weights == pytest.approx(expected[:, 1] / std**2)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_known", [True, False])
def test_exact_ranges_are_multilaterated_exactly(seed, is_known):
    rng = np.random.default_rng(seed)
    points, places = rng.uniform(0, 10, (6, 3)), rng.uniform(-5, 15, (4, 3))
    heights = places[:, 2] if is_known else np.full(4, np.nan)
    found = multilaterate(points, distances(places, points), np.ones((4, 6)), heights)
    assert found == pytest.approx(places, abs=0.01)


@pytest.mark.parametrize("side", [1, -1])
def test_level_anchors_give_the_side_that_is_asked_for(side):
    places = np.array([(3, 4, 2.0), (9, 2, 1.5)])
    found = multilaterate(CORNERS, distances(places, CORNERS), np.ones((2, 5)), np.full(2, np.nan), side)
    assert found == pytest.approx(places * (1, 1, side), abs=0.01)


def test_a_link_crosses_a_strip_as_often_as_it_meets_a_wall_in_it():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 9, (3, 3))
    edges = np.linspace(-1, 13, STRIPS + 1)  # along x: the anchors' extent, and a metre on each side
    walls = rng.uniform(edges[:-1], edges[1:], (20_000, STRIPS))
    met = (places[:, None, None, None, 0] > walls) != (CORNERS[:, None, None, 0] > walls)
    assert walls_crossed(CORNERS, places)[..., :STRIPS] == pytest.approx(met.mean(axis=2), abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_and_the_evidence_are_those_of_a_dense_laplace_approximation(seed):
    """With a large deviation given and no outliers, the model is Gaussian but for the geometry."""
    rng, std = np.random.default_rng(seed), 0.3
    places = rng.uniform(1, 8, (10, 3)) * (1, 1, 0)
    true = CORNERS + np.outer(np.arange(5) == 0, (0.9, -1.1, 0))
    ranges = distances(places, true) + rng.normal(0, 0.02, (10, 5))
    given = Site({str(i): at[:2] for i, at in enumerate(CORNERS)}, {}, None, ANY_HEIGHT, None)
    site = Installation(
        given, Spots(np.full(10, "T"), ranges, 0 * ranges + std, np.zeros(10, bool)), np.arange(5)
    )
    priors = [site.as_given(obstacles=0)._replace(outliers=np.array(1e-12)) for _ in range(2)]
    priors[1].covariance[[0, 1], [0, 1]] = 4.0
    found = fit(site.sample, priors, [places - site.centre] * 2, [priors[0].mean] * 2)

    def dense(prior, noise):
        root = np.linalg.cholesky(prior.covariance)

        def residuals(unknowns):
            terms, spots = (
                prior.mean + root @ unknowns[20:],
                np.c_[unknowns[:20].reshape(10, 2), np.zeros(10)],
            )
            predicted = (
                distances(spots, terms[:15].reshape(5, 3)) * (1 + terms[20]) + terms[15:20] + terms[21]
            )
            return np.append((ranges - predicted) / np.hypot(std, noise), unknowns[20:])

        best = optimize.least_squares(residuals, np.append((places - site.centre)[:, :2], np.zeros(22)))
        covariance = np.linalg.inv(best.jac.T @ best.jac)[20:, 20:]
        cost = best.cost - np.linalg.slogdet(covariance)[1] / 2
        return cost, prior.mean + root @ best.x[20:], root @ covariance @ root.T

    costs, terms, covariances = map(np.array, zip(*map(dense, priors, found.noise)))
    assert found.terms == pytest.approx(terms, abs=0.05)
    assert found.covariance[1, :2, :2] == pytest.approx(covariances[1, :2, :2], rel=0.15, abs=0.01)
    assert np.diff(found.cost) == pytest.approx(np.diff(costs), abs=0.7)


@pytest.mark.parametrize(
    ("weight", "shift", "variance"), [(0.5, 6, 0), (0.2, 1, 0.2), (0.9, 0, 1), (0.03, 9, 0)]
)
def test_the_radius_holds_95_percent_of_the_mixture(weight, shift, variance, monkeypatch):
    monkeypatch.setattr(verdict, "CARRYING", (0, 0))
    rng, rivals = (
        np.random.default_rng(0),
        verdict.Rivals(None, np.array([weight]), None, None, np.zeros(1), 0),
    )
    (radius,), _ = rivals.covering(np.array([[shift]]), np.array([[variance]]), np.ones(1))
    is_rival = rng.random((100_000, 1)) < weight
    draws = rng.normal(0, 1 / 2.448, (100_000, 2))
    draws += is_rival * rng.normal((shift, 0), np.sqrt(variance / 2), draws.shape)
    assert radius == pytest.approx(np.quantile(np.linalg.norm(draws, axis=1), 0.95), rel=0.05)


def test_a_mirror_is_carried_from_the_spots_to_any_row():
    rng = np.random.default_rng(0)
    spots, rows = rng.uniform(1, 9, (20, 3)), rng.uniform(1, 9, (50, 3))
    rivals = verdict.Rivals(spots[None], np.ones(1), spots[None] * (1, 1, -1), 0 * spots[None], np.ones(1), 0)
    assert rows + rivals.shifts(rows)[0][0] == pytest.approx(rows * (1, 1, -1), abs=0.02)
