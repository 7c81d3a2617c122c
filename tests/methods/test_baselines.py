"""The field's baselines, each against something independent. All data are simulated."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csgraph
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist

from builders import SQUARE, exact, rms, table_one
from vmploc import (
    VMP,
    Belief,
    GaussianPrior,
    InputError,
    MethodError,
    Network,
    Protocol,
    datasets,
    locate,
    scenarios,
)
from vmploc.baselines import DVDistance, ParticleBP

ANCHORS = {"A": (0, 0), "B": (8, 0), "C": (4, 7), "D": (14, 0)}
#: A tree: m hears three anchors, and n two on a line and m.
TREE = [("A", "m", 5.2, 0.5), ("B", "m", 4.8, 0.5), ("C", "m", 4.3, 0.5), ("m", "n", 7.2, 0.5)]
TREE += [("B", "n", 3.4, 0.5), ("D", "n", 3.5, 0.5)]


def exact_marginals(priors):
    """By summing over a grid for each of the two: their (places, probabilities)."""
    grid = np.stack(np.meshgrid(*[np.arange(-4, 4.1, 0.16)] * 2), axis=-1).reshape(-1, 2)
    places, own = {"m": grid + np.array((4, 3)), "n": grid + np.array((11, 0))}, {}
    for node, at in places.items():
        logs = -(cdist(at, [priors[node].mean])[:, 0] ** 2) / (2 * priors[node].std ** 2)
        for a, b, metres, std in TREE:
            if a in ANCHORS and b == node:
                logs -= (cdist(at, [ANCHORS[a]])[:, 0] - metres) ** 2 / (2 * std**2)
        own[node] = np.exp(logs)
    joint = np.outer(own["m"], own["n"]) * np.exp(-((cdist(places["m"], places["n"]) - 7.2) ** 2) / 0.5)
    return {node: (places[node], joint.sum(axis=1 - axis) / joint.sum()) for axis, node in enumerate("mn")}


def moments(belief):
    offsets = belief.means - belief.mean
    return belief.mean, np.tensordot(
        belief.weights, belief.covariances + offsets[:, None] * offsets[..., None], 1
    )


def test_particles_give_the_exact_marginals_of_a_tree():
    """After two rounds each has heard all, and nothing has come back to it."""

    class Many(ParticleBP):
        particles, tries = 1500, 4

    prior = GaussianPrior((8, 2), 6)
    solution = locate(Network(ANCHORS, TREE), Many, prior, 2)
    for node, (places, mass) in exact_marginals(dict.fromkeys("mn", prior)).items():
        mean, covariance = moments(solution.beliefs[node])
        assert mean == pytest.approx(mass @ places, abs=0.1)
        assert covariance == pytest.approx(np.cov(places.T, aweights=mass, bias=True), rel=0.15, abs=0.05)


@pytest.mark.parametrize(("method", "rounds"), [("spbp", 2), ("plbp", 2), ("plbp", 60)])
def test_sigma_points_give_them_where_the_priors_pick_one_mode(method, rounds):
    """Nothing of its own comes back to a radio of plbp, however long it runs."""
    priors = {"m": GaussianPrior((4.3, 2.8), 0.6), "n": GaussianPrior((11, 2), 0.4)}
    solution = locate(Network(ANCHORS, TREE), method, priors, rounds)
    for node, (places, mass) in exact_marginals(priors).items():
        mean, covariance = moments(solution.beliefs[node])
        assert mean == pytest.approx(mass @ places, abs=0.02)
        assert covariance == pytest.approx(np.cov(places.T, aweights=mass, bias=True), abs=0.006)


@pytest.mark.parametrize(("method", "within"), [("nbp", 0.08), ("plbp", 0.005), ("dv", 1e-6), ("mds", 1e-6)])
@pytest.mark.parametrize(
    "anchors", [SQUARE, [(0, 0, 0), (9, 0, 6), (9, 8, 0), (0, 8, 6), (3, 2, 9)]], ids=["2D", "3D"]
)
def test_exact_ranges_between_all_give_the_true_positions(method, within, anchors):
    size = 2 if anchors is SQUARE else 3
    truth = {"m": (3, 5, 2)[:size], "n": (6, 2, 4)[:size]}
    solution = locate(exact(anchors, truth), method)
    assert solution.positions.rows == pytest.approx(np.array([*truth.values()]), abs=within)
    assert set(solution.status.values()) == {"ok"}


def shortest_paths(network):
    lengths = np.zeros((len(network.nodes),) * 2)
    lengths[tuple(network.columns.ends.T)] = network.columns.range
    return lengths, csgraph.shortest_path(lengths, directed=False)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_dv_distance_floods_the_shortest_paths_and_the_corrections(loss):
    made = {}

    class Watched(DVDistance):
        def __init__(self, radio):
            super().__init__(radio)
            made[radio.id] = self

    network = scenarios.many_hops("C", 40, 1, std=1e-6).network
    locate(network, Watched, iterations=40, protocol=Protocol(loss=loss))
    paths, anchors = shortest_paths(network)[1][:, -4:], np.array([*network.anchors.values()])
    corrections = cdist(anchors, anchors).sum(axis=1) / paths[-4:].sum(axis=1)
    for node, own in zip(network.mobiles, paths):
        order = np.argsort(own)
        assert made[node].table == pytest.approx(
            np.column_stack([anchors, own, corrections])[order], abs=1e-4
        )


def test_mds_map_has_the_shape_of_classical_scaling():
    network = scenarios.many_hops("square", 40, 2).network
    lengths, anchors = shortest_paths(network)[0], np.array([*network.anchors.values()])
    lengths[-4:, -4:] = cdist(anchors, anchors)
    centring = np.eye(40) - 1 / 40
    values, vectors = np.linalg.eigh(
        -centring @ csgraph.shortest_path(lengths, directed=False) ** 2 @ centring / 2
    )
    assert (
        procrustes((vectors[:, -2:] * values[-2:] ** 0.5)[:-4], locate(network, "mds").means.rows)[2] < 1e-12
    )


def test_the_anchors_of_wymeersch_are_an_option():
    usual, theirs = (scenarios.large(seed=1, anchors=name) for name in ("sixths", "wymeersch"))
    places = set(theirs.network.anchors.values())
    assert len(places) == 13 and {(14.14, 85.86), (50, 50), (67.93, 32.07), (50, 14.14)} < places
    assert np.array_equal([*usual.truth.values()], [*theirs.truth.values()])
    assert rms(theirs.errors(locate(theirs.network).means)) < 3


def blocked(measured, distance, std):
    """Two ranges in five are too long, by 2 m on average."""
    excess = measured - distance
    return np.log(0.6 * stats.norm.pdf(excess, 0, std) + 0.4 * stats.expon.pdf(excess, 0, 2) + 1e-300)


@pytest.mark.parametrize("size", [2, 3])
def test_particles_give_the_exact_posterior_under_a_noise_of_ones_own(size):
    anchors = np.array([(0, 0, 0), (8, 0, 3), (4, 7, 0), (0, 6, 4)])[:, :size]
    ranges = cdist([(4, 3, 2)[:size]], anchors)[0] + (0.1, 2.5, -0.1, 0.2)
    network = Network(dict(zip("ABCD", anchors)), [(a, "m", d, 0.3) for a, d in zip("ABCD", ranges)])
    prior, many = GaussianPrior((4,) * size, 3), type("Many", (ParticleBP,), {"particles": 3000})
    grid = np.stack(np.meshgrid(*[np.arange(-6, 14, 0.07 * size)] * size), axis=-1).reshape(-1, size)
    logs = blocked(ranges, cdist(grid, anchors), 0.3).sum(axis=1) - ((grid - 4) ** 2).sum(axis=1) / 18
    mean, covariance = moments(locate(network, many, prior, 2, noise=blocked).beliefs["m"])
    assert mean == pytest.approx(np.average(grid, 0, np.exp(logs)), abs=0.08)
    assert covariance == pytest.approx(np.cov(grid.T, aweights=np.exp(logs), bias=True), rel=0.15, abs=0.05)
    assert np.linalg.norm(locate(network, many, prior, 2).means["m"] - mean) > 0.3


@pytest.mark.parametrize("method", ["joint", "mbp", "plbp", "mds", VMP])
def test_a_method_that_cannot_use_such_a_noise_refuses_it_by_name(method):
    with pytest.raises(InputError, match=f"^{getattr(method, '__name__', method)} cannot use a noise model"):
        locate(Network(ANCHORS, TREE), method, noise=blocked)


@pytest.mark.parametrize("noise", [lambda *_: 0.0, lambda measured, *_: np.nan * measured])
def test_a_noise_that_gives_no_likelihoods_is_named(noise):
    with pytest.raises(MethodError, match="`noise`"):
        locate(Network(ANCHORS, TREE), "nbp", noise=noise)


@pytest.mark.parametrize("said", [None, [1.0]])
@pytest.mark.parametrize("is_point", [True, False])
def test_a_method_that_never_started_says_so(said, is_point):
    class Stuck:
        def __init__(self, radio):
            self.prior = radio.prior

        def send(self):
            return said

        def receive(self, heard):
            pass

        def estimate(self):
            return self.prior.mean if is_point else Belief.gaussian(self.prior.mean, self.prior.std**2)

    found = locate(scenarios.many_hops("square", 30).network, Stuck)
    assert set(found.reasons.values()) == {"not started"} and set(found.status.values()) == {"unlocated"}


def test_sigma_points_about_a_wide_prior_do_not_blame_the_anchors():
    example = scenarios.many_hops("square", 30)
    for prior in (None, example.floor_plan):
        assert not {"", "anchors", "region", "own links"} & {
            *locate(example.network, "spbp", prior).reasons.values()
        }


@pytest.mark.needs_data("wymeersch-maps")
@pytest.mark.parametrize(("method", "published"), [("plbp", 0.61), ("spbp", 0.62)])
def test_the_narrow_priors_of_the_published_table(method, published):
    examples = [table_one(np.random.default_rng(seed), 1) for seed in range(4)]
    errors = [each.errors(locate(each.network, method, each.prior, 20).means) for each in examples]
    assert rms(errors) * np.sqrt(100 / 113) == pytest.approx(published, rel=0.07)


@pytest.mark.needs_data("wymeersch-maps")
def test_particles_unfold_a_published_map():
    example = datasets.wymeersch(1)
    assert np.abs(example.requests[0].range_errors()).max() < 0.15
    assert np.sum(example.errors(locate(example.network, "nbp", example.prior, 10).means) > 1) <= 2
