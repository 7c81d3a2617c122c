"""The mathematics of readings that are not ranges, against differences, SciPy and a grid."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import kind_cases as cases
from vmploc import Angle, Difference, Network, bounds, cramer_rao, locate, sample_posterior, scenarios
from vmploc.core.kinds import ANGLE, ARRIVAL, ELEVATION, RANGE, by_clock
from vmploc.core.noise import Tail
from vmploc.core.problem import prepare
from vmploc.core.residuals import residual_and_jacobian
from vmploc.methods.joint.calibration import Calibrator
from vmploc.methods.joint.cost import EVERY
from vmploc.methods.joint.effects import EFFECTS
from vmploc.methods.joint.search.node import local_system
from vmploc.methods.joint.stacking import stack


@pytest.mark.parametrize(
    ("kind", "logarithmic"),
    [(RANGE, False), (RANGE, True), (ARRIVAL, False), (ANGLE, False), (ELEVATION, False)],
)
def test_each_kinds_jacobian_is_its_finite_differences(kind, logarithmic):
    for a, b in np.random.default_rng(kind).normal(0, 5, (30, 2, 3)):
        at = partial(residual_and_jacobian, kind, 0.3, logarithmic, tuple(a))
        differences = optimize.approx_fprime(b, lambda moved, at=at: -at(tuple(moved))[0])
        assert at(tuple(b))[1] == pytest.approx(differences, abs=1e-5)


def everything(seed):
    """Two tags with every kind of reading, to each other too; an inexact anchor and an unknown heading."""
    rng, readings = np.random.default_rng(seed), []
    places = dict(zip("pq", rng.uniform(1, 6, (2, 3))))
    for tag, place in places.items():
        others = cases.SPACE | {name: at for name, at in places.items() if name != tag}
        for kind in ("range", "arrival", "difference", "angle"):
            readings += scenarios.readings_of(tag, place, others, kind, 0.5, rng.integers(1e9))
    network = Network(cases.SPACE, readings, anchor_stds={"B": 0.4}, headings={"C": None})
    whole = stack([(network, prepare(network, None))], None)
    points = whole.model.mean.copy()
    points[:2] = [*places.values()] - np.mean([*cases.SPACE.values()], axis=0) + rng.normal(0, 0.3, (2, 3))
    return whole, whole.model._replace(tail=Tail(0.1, 9.0)), points


@pytest.mark.parametrize("seed", range(3))
def test_the_right_hand_side_is_minus_the_gradient_with_clocks_shifts_and_effects(seed):
    whole, model, points = everything(seed)
    system = Calibrator(whole).system({effect: 1.0 for effect in EFFECTS if not effect.logarithmic})
    count = len(system.terms.values)
    terms = system.terms._replace(values=np.random.default_rng(seed).normal(0, 0.01, count))

    def cost(step):
        moved = points.copy()
        moved[:2] += step[:6].reshape(2, 3)
        return system.equations(model, terms._replace(values=terms.values + step[6:]), moved)[0]

    pull = system.equations(model, terms, points)[2]
    slopes = [(cost(step) - cost(-step)) / 2e-6 for step in 1e-6 * np.eye(6 + count)]
    assert -np.r_[pull[:6], pull[-count:]] == pytest.approx(slopes, rel=2e-3, abs=0.02)
    assert pull[6:-count] == pytest.approx(0, abs=0.02)  # the clocks are at their best


def test_one_nodes_system_has_the_gradient_of_its_cost():
    _, model, points = everything(4)

    def local(place):
        placed = np.ones(len(points), bool)
        return local_system(model, model.kinds, points, placed, 0, tuple(place), EVERY)

    slopes = [(local(points[0] + step)[0] - local(points[0] - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert -np.array(local(points[0])[1]) == pytest.approx(slopes, rel=2e-3, abs=0.01)


def test_differences_are_fitted_with_the_covariance_of_their_common_receiver():
    (place,), (network,) = cases.tags(cases.PLANE, "difference", 0.2, 1, seed=1)
    stds, anchors = np.array([0.2, 0.2, 0.4, 0.7]), np.array([*cases.PLANE.values()])
    network = network.with_readings(each._replace(std=std) for each, std in zip(network.others, stds))
    root = np.linalg.cholesky(np.diag(stds**2 - 0.02) + 0.02)

    def misses(at):
        lengths = np.linalg.norm(at - anchors, axis=1)
        return np.linalg.solve(root, [each.difference for each in network.others] - lengths[1:] + lengths[0])

    assert locate(network, noise="gaussian").positions["T"] == pytest.approx(
        optimize.least_squares(misses, place).x, abs=1e-3
    )
    slopes = optimize.approx_fprime(place, misses)
    assert cramer_rao(network, {"T": place})["T"] ** 2 == pytest.approx(
        np.trace(np.linalg.inv(slopes.T @ slopes)), rel=1e-4
    )


def test_only_a_ring_that_does_not_close_stays_in_pairs():
    def clocks(*readings):
        return [len(own) for own in by_clock(Difference("T", b, c, value) for b, c, value in readings)]

    assert clocks(("A", "B", 1), ("B", "C", 2), ("C", "A", -3)) == [3]
    assert clocks(("A", "B", 1), ("B", "C", 2), ("C", "A", -3.2)) == [2, 2, 2]
    assert clocks(("A", "B", 1), ("C", "D", 2), ("E", "D", 2)) == [2, 3]


@pytest.mark.parametrize("anchors", [cases.PLANE, cases.SPACE], ids=["2D", "3D"])
@pytest.mark.parametrize("kind", ["range", "arrival", "difference", "angle"])
def test_the_bounds_map_agrees_with_the_bound(anchors, kind):
    places, networks = cases.tags(anchors, kind, 0.3, 4, seed=2, within=(-1, 2))
    each = [cramer_rao(network, {"T": place})["T"] for network, place in zip(networks, places)]
    assert bounds.bound_map([*anchors.values()], places, 0.3, kind) == pytest.approx(each, rel=1e-4)


def test_the_sampler_agrees_with_a_grid_where_two_rays_barely_cross():
    anchors = {"A": (-1, 0), "B": (1, 0)}
    network = Network(anchors, [Angle("A", "T", 80, 8), Angle("B", "T", 100, 8)])
    radius, turn = np.meshgrid(np.geomspace(0.05, 200, 900), np.radians(np.arange(0, 180, 0.25)))
    places, spread = radius * np.exp(1j * turn), 10 * 2
    misses = np.angle(places + 1, deg=True) - 80, np.angle(places - 1, deg=True) - 100
    prior = np.exp(-(radius**2) / (2 * spread**2)) * (1 + radius**2) ** -1.5
    mass = np.cumsum((np.exp(-np.square(misses).sum(axis=0) / 128) * prior * radius**2).sum(axis=0))
    expected = np.interp([0.1, 0.5, 0.9], mass / mass[-1], radius[0])
    drawn = sample_posterior(network, None, sweeps=20_000).samples["T"]
    assert np.quantile(np.linalg.norm(drawn, axis=1), [0.1, 0.5, 0.9]) == pytest.approx(expected, rel=0.06)
