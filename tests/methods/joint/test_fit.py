"""The joint fit's mathematics, against SciPy, finite differences and dense algebra."""

import numpy as np
import pytest
from scipy import integrate, stats

from builders import from_the_truth
from vmploc import FloorPlan, Network, cramer_rao, locate, scenarios
from vmploc.core.noise import Tail, loss
from vmploc.core.problem import prepare
from vmploc.methods.joint.covariances import spread
from vmploc.methods.joint.fit import System, Terms
from vmploc.methods.joint.stacking import stack

TAIL = Tail(0.1, 9.0)


@pytest.mark.parametrize("even", [0.0, 3.0, 40.0])
def test_the_loss_is_a_density_and_the_weight_its_slope(even):
    mass = integrate.quad(lambda z: np.exp(-loss(z, even, TAIL)[0]), -np.inf, np.inf)[0]
    assert mass == pytest.approx(1)
    for score in (-30, -3.2, -0.4, 1.1, 3.7, 200):
        above, below = (loss(score + step, even, TAIL)[0] for step in (1e-5, -1e-5))
        assert loss(score, even, TAIL)[1] * score == pytest.approx((above - below) / 2e-5, rel=1e-5)
    shadowed = 0.9 * stats.norm.pdf(4) + 0.1 * stats.t.pdf(4, 3, scale=np.sqrt(3))
    assert loss(4.0, 3.0, TAIL)[0] == pytest.approx(-np.log(shadowed))


def calibrated_system(shape, seed):
    """Ranges and signal strengths, a floor that some nodes are off, a scale, an offset and radio offsets."""
    rng, network = np.random.default_rng(seed), scenarios.many_hops(shape, 25, seed).network
    network = Network(
        network.anchors, [link._replace(logarithmic=i % 3 == 0) for i, link in enumerate(network.ranges)]
    )
    floor = FloorPlan([(2, 2), (12, 3), (11, 13), (1, 11)])
    model = stack([(network, prepare(network, floor))], floor).model._replace(tail=TAIL)
    count = 2 + len(model.axes)
    used = np.column_stack([np.tile([0, 1], (len(model.ends), 1)), 2 + model.ends])
    terms = Terms(used, rng.uniform(10, 100, count), *rng.normal(0, 0.02, (2, count)))
    points = model.mean + rng.normal(0, 5, model.mean.shape) * (np.arange(3) < model.axes[:, None])
    return model, System(model, model.size, terms), points


@pytest.mark.parametrize("shape", ["square", "cube"])
def test_the_right_hand_side_is_minus_the_gradient(shape):
    model, system, points = calibrated_system(shape, 1)
    unknown, terms = np.arange(3) < model.axes[:, None], system.terms

    def cost(step):
        moved = points.copy()
        moved[unknown] += step[: unknown.sum()]
        return system.equations(model, terms._replace(values=terms.values + step[unknown.sum() :]), moved)[0]

    pull = system.equations(model, terms, points)[2]
    slopes = [(cost(step) - cost(-step)) / 2e-6 for step in 1e-6 * np.eye(len(pull))]
    assert -pull == pytest.approx(slopes, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["corridor", "cube"])
def test_selected_inversion_agrees_with_the_dense_inverse(shape, seed):
    model, system, points = calibrated_system(shape, seed)
    found = spread(system, model, system.fit(model, points, steps=3))
    upper = system.matrix.toarray()
    dense = upper + np.triu(upper, 1).T
    inverse = np.linalg.inv(dense)
    for node in model.free.nonzero()[0]:
        own = system.layout.node_columns[node]
        assert found.nodes[node, : len(own), : len(own)] == pytest.approx(inverse[np.ix_(own, own)], rel=1e-5)
    assert found.terms == pytest.approx(np.diag(inverse)[-len(found.terms) :], rel=1e-5)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize("shape", ["square", "cube"])
def test_gaussian_noise_gives_least_squares_and_the_cramer_rao_bound(shape):
    example = scenarios.many_hops(shape, 60, 2, std=0.01, links=20)
    solution = locate(example.network, noise="gaussian")
    assert example.errors(solution.positions) == pytest.approx(from_the_truth(example), abs=2e-4)
    spreads = [np.sqrt(np.trace(belief.covariances[0])) for belief in solution.beliefs.values()]
    assert spreads == pytest.approx(cramer_rao(example.network, example.truth).rows, rel=0.02)


def test_a_zero_pivot_does_not_leave_the_last_factor_in_place():
    model, system, points = calibrated_system("square", 1)
    data = system.equations(model, system.terms, points)[1]
    system.factors(data)
    singular = np.zeros_like(data)
    singular[system.layout.diagonal] = 1
    singular[system.layout.diagonal[0]] = 0
    assert system.factors(singular, damping=0)[1].all()
