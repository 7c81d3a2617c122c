from functools import partial

import numpy as np
import pytest
import shapely

from builders import SQUARE, exact, rms
from vmploc import (
    FloorPlan,
    GaussianPrior,
    Link,
    Network,
    Protocol,
    locate,
    sample_posterior,
    scenarios,
    study,
)
from vmploc.core.jit import entry
from vmploc.methods.mbp.messages import exp, log

# What belongs to the model, not to the passing of messages, must hold for the joint fit too.
both = pytest.mark.parametrize("method", ["mbp", "joint"])
mbp = partial(locate, method="mbp")
GRID = np.stack(np.meshgrid(*[np.linspace(-20, 30, 1001)] * 2), axis=-1).reshape(-1, 2)


def test_the_vector_exp_and_log_have_five_digits():
    pair = entry(lambda x: (exp(np.float32(-x)), log(np.float32(x))))
    for x in np.geomspace(1e-30, 39, 500):
        assert pair(x) == pytest.approx((np.exp(-x), np.log(x)), rel=2e-5, abs=1e-6 * np.exp(-x))


@pytest.mark.parametrize("seed", range(12))
@both
def test_one_node_matches_quadrature_in_metres_and_in_decibels(seed, method):
    solve = partial(locate, method=method)
    rng, logarithmic = np.random.default_rng(seed), seed % 2 == 1
    truth, anchors = rng.uniform(0, 10, 2), rng.uniform(0, 10, (1 + seed % 3 + logarithmic, 2))
    ranges = np.linalg.norm(anchors - truth, axis=1) * np.exp(rng.normal(0, 0.1, len(anchors)))
    stds, distances = (
        (0.3 * ranges if logarithmic else 0 * ranges + 0.5),
        np.linalg.norm(GRID[:, None] - anchors, axis=2),
    )
    misses = ranges * np.log(ranges / distances) if logarithmic else ranges - distances
    density = np.exp(-((misses / stds) ** 2).sum(axis=1) / 2 - ((GRID - 5) ** 2).sum(axis=1) / 50)
    density /= density.sum()
    links = [Link(str(i), "m", d, std, logarithmic) for i, (d, std) in enumerate(zip(ranges, stds))]
    solution = solve(
        Network({str(i): a for i, a in enumerate(anchors)}, links),
        prior=GaussianPrior((5, 5), 5),
        noise="gaussian",
    )
    width = np.sqrt(density @ ((GRID - density @ GRID) ** 2).sum(axis=1))
    assert np.linalg.norm(solution.means["m"] - density @ GRID) < 0.05 * width
    inside = np.linalg.norm(GRID - solution.positions["m"], axis=1) <= solution.radius95["m"]
    assert density[inside].sum() == pytest.approx(0.95, abs=0.025)


def test_a_leaf_does_not_echo_a_node_back_to_itself():
    alone = exact([(0, 0), (8, 0)], {"m": (3, 4)}, std=0.3)
    with_leaf = Network(alone.anchors, [*alone.ranges, ("m", "leaf", 2, 0.3)])
    prior = {"m": GaussianPrior((4, 2), 5)}
    before, after = (
        mbp(n, prior=prior, noise="gaussian").alternatives["m"].weight for n in (alone, with_leaf)
    )
    assert before == pytest.approx(1 / (1 + np.exp(32 / 50)), abs=0.01)
    assert before - 0.02 < after < 0.45  # an echo would starve the weaker mode


@both
def test_a_floor_plan_and_its_holes_rule_out_mirror_images(method):
    solve = partial(locate, method=method)
    network, hall = exact([(0, 0), (8, 0)], {"m": (3, 4)}), [(-9, -9), (9, -9), (9, 9), (-9, 9)]
    solution = solve(network, prior=FloorPlan(hall, [[(0, 1), (7, 1), (7, 8), (0, 8)]]))
    assert solution.positions["m"] == pytest.approx((3, -4), abs=0.01)
    assert solution.status["m"] == "ok"


@both
def test_positions_stay_on_the_floor(method):
    solve = partial(locate, method=method)
    floor = FloorPlan([(0, 0), (30, 0), (30, 20), (0, 20)], [[(13, 8), (17, 8), (17, 12), (13, 12)]])
    for seed in range(20):
        solution = solve(scenarios.simple(10, 3, seed).network, prior=floor)
        located = solution.positions.rows[solution.status.rows != "unlocated"]
        assert shapely.distance(floor.shape, shapely.points(located)).max() < 0.05


@both
def test_an_absent_link_is_evidence_by_equation_5_1(method):
    solve = partial(locate, method=method)
    anchors = {"A": (0, 0), "B": (8, 0), "C": (3, -6)}
    links = exact(anchors, {"m": (3, 4)}, 0.05).ranges
    network = Network(anchors, [*links[:2], *exact(anchors, {"relay": (40, 0)}, 0.05).ranges])
    solution = solve(network, radio_range=5, noise="gaussian")
    unheard = 1 - np.exp(-(np.array([10, 2]) ** 2) / 50)
    assert solution.positions["m"] == pytest.approx((3, 4), abs=0.02)
    assert solution.alternatives["m"].weight == pytest.approx(unheard[1] / unheard.sum(), abs=0.01)


def test_it_is_distributed_news_travels_one_link_an_iteration():
    mobiles = {f"m{i}": (3 + 4 * i, 3 * (i % 2) + 1) for i in range(8)}
    chain = exact([(0, 0), (0, 5)], mobiles, reach=6)
    changed = Network(chain.anchors, [*chain.ranges[:-1], chain.ranges[-1]._replace(range=2)])
    options = {
        "prior": GaussianPrior((15, 2), 20),
        "protocol": Protocol(schedule="parallel"),
        "iterations": 3,
    }
    first, second = (mbp(network, **options) for network in (chain, changed))
    assert np.array_equal(first.means["m2"], second.means["m2"])
    assert not np.array_equal(first.means["m7"], second.means["m7"])


def test_a_broadcast_has_at_most_64_numbers():
    ring = mbp(Network({"A": (0, 0)}, [("A", "m", 20)]), iterations=1)
    assert len(ring.beliefs["m"].weights) == 10
    assert ring.traffic["m"].numbers == 63


@pytest.mark.parametrize("std", [0.03, 0.3, 1.0])
@both
def test_the_noise_is_learned_when_none_is_given(std, method):
    solve = partial(locate, method=method)
    examples = [scenarios.simple(25, std**2, seed).network for seed in range(8)]
    bare = [Network(network.anchors, [link[:3] for link in network.ranges]) for network in examples]
    assert np.median([np.median(solve(network).link_stds) for network in bare]) == pytest.approx(
        std, rel=0.25
    )


@both
def test_an_obstructed_link_is_named_and_ignored(method):
    solve = partial(locate, method=method)
    network = exact({**SQUARE, "E": (5, 12)}, {"m": (3, 5)})
    contaminated = Network(network.anchors, [network.ranges[0]._replace(range=9), *network.ranges[1:]])
    solution = solve(contaminated)
    assert solution.positions["m"] == pytest.approx((3, 5), abs=0.02)
    assert (solution.status["m"], solution.distrusted_links) == ("ok", contaminated.ranges[:1])


@both
def test_a_misplaced_anchor_is_named(method):
    solve = partial(locate, method=method, calibrate=False)  # or joint would mend it
    mobiles = {f"m{i}": point for i, point in enumerate(np.random.default_rng(0).uniform(1, 7, (6, 2)))}
    network = exact(SQUARE, mobiles)
    assert solve(network).distrusted_nodes == ()
    assert solve(Network(SQUARE | {"B": (8, 2)}, network.ranges)).distrusted_nodes == ("B",)


def test_it_is_near_the_sampler_well_calibrated_and_robust():
    examples = [scenarios.simple(15, 3, (77, seed)) for seed in range(30)]
    ours = [e.errors(mbp(e.network, prior=e.floor_plan).means) for e in examples]
    limit = [e.errors(sample_posterior(e.network, e.floor_plan, sweeps=800).means) for e in examples]
    assert rms(ours) < 1.1 * rms(limit)
    result = study(
        {"mbp": {"prior": "floor"}}, radio_range=15, variance=1, outliers=(0, 0.1), trials=150, seed=77
    )
    assert 0.92 <= result.coverage("mbp", outliers=0) <= 0.98
    assert np.median(result.errors("mbp", outliers=0.1)) < 1.3 * np.median(result.errors("mbp", outliers=0))
