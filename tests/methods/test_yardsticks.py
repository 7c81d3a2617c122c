import numpy as np
import pytest
from scipy import optimize, stats

from builders import SQUARE, exact, rms
from vmploc import FloorPlan, GaussianPrior, Network, cramer_rao, sample_posterior, scenarios
from vmploc.bounds import bound_map

ANCHORS = {"A": (1, 1), "B": (8, 2)}
CELLS = np.stack(np.meshgrid(np.arange(0.1, 10, 0.2), np.arange(0.1, 8, 0.2)), axis=-1).reshape(-1, 2)
FLOOR = FloorPlan([(0, 0), (10, 0), (10, 4), (6, 4), (6, 8), (0, 8)])


def apart(points, point):
    return np.linalg.norm(points - np.asarray(point), axis=-1)


def test_the_sampler_matches_quadrature_on_one_node():
    grid = np.stack(np.meshgrid(*[np.linspace(-15, 20, 500)] * 2), axis=-1).reshape(-1, 2)
    density = stats.norm.pdf(apart(grid, (1, 1)), 5, 0.3) * stats.norm.pdf(apart(grid, (8, 2)), 4, 0.3)
    density *= np.exp(-(apart(grid, (5, 3)) ** 2) / 32)
    network = Network(ANCHORS, [("A", "m", 5, 0.3), ("B", "m", 4, 0.3)])
    drawn = sample_posterior(network, GaussianPrior((5, 3), 4), sweeps=60_000)
    assert drawn.means["m"] == pytest.approx(density @ grid / density.sum(), abs=0.06)
    assert np.cov(drawn.samples["m"].T) == pytest.approx(np.cov(grid.T, aweights=density), rel=0.05, abs=0.02)


@pytest.mark.parametrize("reach", [None, 4])
def test_the_sampler_matches_quadrature_on_two_nodes(reach):
    cells = CELLS[(CELLS[:, 0] < 6) | (CELLS[:, 1] < 4)]
    to_a, to_b, between = apart(cells, (1, 1)), apart(cells, (8, 2)), apart(cells[:, None], cells)
    joint = (
        stats.norm.pdf(to_a, 4, 0.5)[:, None] * stats.norm.pdf(to_b, 3, 0.5) * stats.norm.pdf(between, 5, 0.7)
    )
    if reach:
        a, b, both = (np.exp(-(d**2) / (2 * reach**2)) for d in (to_a, to_b, between))
        joint *= (a * (1 - b))[:, None] * (b * (1 - a)) * both
    network = Network(ANCHORS, [("A", "m", 4, 0.5), ("B", "n", 3, 0.5), ("m", "n", 5, 0.7)])
    means = sample_posterior(network, FLOOR, radio_range=reach, sweeps=60_000).means
    assert means["m"] == pytest.approx(joint.sum(axis=1) @ cells / joint.sum(), abs=0.05)
    assert means["n"] == pytest.approx(joint.sum(axis=0) @ cells / joint.sum(), abs=0.05)


def test_a_node_without_links_is_sampled_evenly_over_its_floor():
    drawn = sample_posterior(Network(ANCHORS, [("A", "m", 4, 0.5)], ["alone"]), FLOOR, sweeps=30_000).samples[
        "alone"
    ]
    cells = CELLS[(CELLS[:, 0] < 6) | (CELLS[:, 1] < 4)]
    assert drawn.mean(axis=0) == pytest.approx(cells.mean(axis=0), abs=0.1)
    assert np.cov(drawn.T) == pytest.approx(np.cov(cells.T), abs=0.3)
    assert drawn.min() > -0.05


def test_the_sampler_gives_one_answer_whatever_its_seed():
    for trial in range(12):
        example = scenarios.simple(15, 1, (9, trial))
        runs = [
            sample_posterior(
                example.network, example.floor_plan, radio_range=15, sweeps=5000, seed=seed
            ).means.rows
            for seed in range(3)
        ]
        assert rms(runs - np.mean(runs, axis=0)) < 0.3


def test_the_bound_is_what_least_squares_attains_at_low_noise():
    truth = {"m": (3, 5), "n": (8, 2)}
    network, rng = exact(SQUARE, truth, std=0.01, reach=8.3), np.random.default_rng(0)

    def lengths(flat):
        places = SQUARE | dict(zip(truth, flat.reshape(2, 2)))
        return np.array([apart(np.array(places[a]), places[b]) for a, b, *_ in network.ranges])

    start = np.ravel([*truth.values()]).astype(float)
    noisy = lengths(start) + rng.normal(0, 0.01, (800, len(network.ranges)))
    fits = np.array([optimize.least_squares(lambda x, d=d: lengths(x) - d, start).x - start for d in noisy])
    attained = [np.sqrt(2) * rms(fits[:, :2]), np.sqrt(2) * rms(fits[:, 2:])]
    assert cramer_rao(network, truth).rows == pytest.approx(attained, rel=0.06)


def test_the_bound_of_a_lone_tag():
    assert cramer_rao(exact([(0, 0)], {"m": (3, 4)}), {"m": (3, 4)})["m"] == np.inf
    assert bound_map([(1, 0), (0, 1)], (0, 0), 0.1) == pytest.approx(0.1 * np.sqrt(2))
    assert bound_map([*SQUARE.values()], (3, 5), 0.1) == pytest.approx(
        cramer_rao(exact(SQUARE, {"m": (3, 5)}), {"m": (3, 5)})["m"]
    )
