"""From a cold start to the best fit, with honest radii. tests/benchmarks/hops.py has the full sizes."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from builders import exact, from_the_truth, misread, mistyped, rms, with_anchors
from vmploc import FloorPlan, GaussianPrior, InputError, Network, Protocol, datasets, locate, scenarios, study
from vmploc.core.problem import prepare
from vmploc.methods.joint.search.starts import Starts
from vmploc.methods.joint.stacking import stack


def outcome(examples, **options):
    solutions = [locate(example.network, **options) for example in examples]
    errors = np.concatenate([e.errors(s.positions) for e, s in zip(examples, solutions)])
    radii, status = (
        np.concatenate([getattr(s, name).rows for s in solutions]) for name in ("radius95", "status")
    )
    located = status != "unlocated"
    return errors[located], radii[located], status[located] == "ok"


def test_many_hops_clean_and_with_outliers_of_unknown_size():
    """Coverage is pooled over the shapes: the nodes of one network are right or wrong together."""
    held = []
    for shape in scenarios.SHAPES:
        draw = partial(scenarios.many_hops, shape, 50, links=12)
        clean = [draw((1, seed)) for seed in range(16)]
        errors, radii, ok = outcome(clean)
        assert np.median(errors) < 1.15 * np.median([from_the_truth(example) for example in clean]), shape
        assert np.mean(ok & (errors > 3 * radii)) <= 0.005 and ok.mean() > 0.8, shape
        worse, wider, _ = outcome([draw((1, seed), outliers=0.1, std_known=False) for seed in range(16)])
        assert np.median(worse) < 1.5 * np.median(errors), shape
        held.append((np.mean(errors <= radii), np.mean(worse <= wider)))
    clean_share, contaminated_share = np.mean(held, axis=0)
    assert 0.92 <= clean_share <= 0.98 and contaminated_share >= 0.9


@pytest.mark.parametrize(("std", "unit"), [(0.003, 1), (0.4, 1), (0.1, 1000), (0.1, 0.01)])
def test_other_noise_and_other_sizes(std, unit):
    example = scenarios.many_hops("square", 80, 4, std=std, links=13)
    anchors = {name: unit * np.array(at) for name, at in example.network.anchors.items()}
    solution = locate(Network(anchors, [(a, b, unit * d) for a, b, d, *_ in example.network.ranges]))
    errors = example.errors({node: at / unit for node, at in solution.positions.items()})
    assert np.median(errors) < 1.2 * np.median(from_the_truth(example))
    assert solution.calibration.noise == pytest.approx(unit * std, rel=0.15)


def test_it_is_deterministic():
    network = scenarios.many_hops("C", 60, 3, outliers=0.1, std_known=False).network
    first, second = locate(network), locate(network)
    assert np.array_equal(first.means.rows, second.means.rows)
    assert np.array_equal(first.radius95.rows, second.radius95.rows)


@pytest.mark.parametrize("size", [3, 12, 60])
def test_a_group_that_can_fold_over_is_ambiguous_with_its_image(size):
    rng = np.random.default_rng(size)
    hinge = {"p": (0.0, 0.0), "q": (6.0, 0.0)}
    part = {f"f{i}": tuple(at) for i, at in enumerate(rng.uniform((0, 2), (6, 7), (size, 2)))}
    base = exact([(-3, -4), (9, -5), (3, -9)], hinge, std=0.05)
    solution = locate(Network(base.anchors, [*base.ranges, *exact(hinge, part, std=0.05).ranges]))
    assert [solution.status[node] for node in hinge] == ["ok", "ok"]
    for node, (x, y) in part.items():
        places = sorted(
            [solution.positions[node], solution.alternatives[node].position], key=lambda at: at[1]
        )
        assert np.array(places) == pytest.approx(np.array([(x, -y), (x, y)]), abs=0.1)
        assert solution.status[node] == "ambiguous" and solution.radius95[node] > 1.9 * y


def test_heights_may_be_known_for_some_nodes():
    ceiling = [(0, 0, 3), (9, 0, 3), (9, 7, 3), (0, 7, 3)]
    truth = {"cart": (2, 3, 0.5), "desk": (7, 2, 0.8), "drone": (5, 5, 1.7)}
    network, heights = exact(ceiling, truth, std=0.02), {"cart": 0.5, "desk": 0.8}
    solution = locate(network, height=heights)
    assert solution.positions.rows == pytest.approx(np.array([*truth.values()]), abs=0.005)
    assert set(solution.status.values()) == {"ok"}
    assert locate(network).status["drone"] == "ambiguous"
    with pytest.raises(InputError, match="'drone' has none"):
        locate(network, "mbp", height=heights)


def test_a_many_hop_network_at_known_heights():
    flat, rng = scenarios.many_hops("square", 60, 5, links=13), np.random.default_rng(0)
    places = {name: (*at, rng.uniform(0, 3)) for name, at in {**flat.network.anchors, **flat.truth}.items()}
    links = [
        (a, b, np.linalg.norm(np.subtract(places[a], places[b])), 0.1) for a, b, *_ in flat.network.ranges
    ]
    network = Network({name: places[name] for name in flat.network.anchors}, links)
    solution = locate(network, height={node: places[node][2] for node in network.mobiles})
    assert solution.positions.rows == pytest.approx(np.array([places[m] for m in network.mobiles]), abs=0.02)


def test_a_floor_plan_settles_a_network_on_two_anchors():
    example = scenarios.many_hops("square", 60, 6, links=14)
    two = with_anchors(example, ["a1", "a2"])
    assert np.mean(locate(two.network).status.rows == "ambiguous") > 0.9
    solution = locate(two.network, prior=example.floor_plan)
    assert np.median(two.errors(solution.positions)) < 0.3 and np.mean(solution.status.rows == "ok") > 0.9


def test_priors_alone_can_hold_a_network():
    truth = {"p": (0, 0), "q": (10, 0), "r": (4, 8), "m": (5, 3)}
    links = [
        (a, b, np.linalg.norm(np.subtract(truth[a], truth[b])), 0.05) for a in truth for b in truth if a < b
    ]
    solution = locate(Network({}, links), prior={node: GaussianPrior(truth[node], 0.2) for node in "pqr"})
    assert solution.means["m"] == pytest.approx((5, 3), abs=0.05)


def test_a_mistyped_anchor_does_not_bend_a_many_hop_network():
    example = scenarios.many_hops("square", 80, 7, links=14)
    anchors = dict(example.network.anchors) | {"a2": np.add(example.network.anchors["a2"], (300, 0))}
    solution = locate(Network(anchors, example.network.ranges, example.network.mobiles))
    assert np.median(example.errors(solution.positions)) < 0.2
    assert solution.distrusted_nodes == ("a2",)


def test_on_the_thesis_s_floor_it_keeps_up_with_mbp():
    plan = {method: {"method": method, "prior": "floor", "absent_links": True} for method in ("joint", "mbp")}
    result = study(plan, radio_range=10, variance=3, trials=60, seed=77)
    assert result.rmse("joint") < 1.03 * result.rmse("mbp")
    assert 0.92 <= result.coverage("joint") <= 0.98


@pytest.mark.parametrize("options", [{"protocol": Protocol()}, {"history": True}, {"components": 10}])
def test_an_option_of_another_method_does_not_choose_that_method(options):
    network = scenarios.simple().network
    with pytest.raises(InputError, match=next(iter(options))):
        locate(network, **options)
    assert locate(network, history=False, radio_range=10).method == "joint"


def test_a_study_must_name_each_method():
    with pytest.raises(InputError, match="method"):
        study({"unnamed": {}}, radio_range=10, variance=1, trials=3)


def test_traffic_is_that_of_gathering_the_ranges_and_returning_the_positions():
    links = [("A", "near", 4), ("near", "middle", 4), ("middle", "far", 4), ("far", "B", 4), ("A", "twin", 4)]
    network = Network({"A": (0, 0), "B": (15, 0)}, [*links, ("twin", "near", 2)])
    solution = locate(network, prior=FloorPlan([(0, -5), (15, -5), (15, 5), (0, 5)]))
    # Up: 3 numbers a range, and 3 for anchor B. Down: 4 for each node below. Anchor A knows its own ranges.
    sent = {node: solution.traffic[node][:2] for node in solution.means}
    assert sent == {"far": (1, 6), "middle": (2, 9 + 4), "near": (2, 15 + 8), "twin": (0, 0)}


@pytest.mark.needs_data
def test_trento_with_other_anchors():
    site, rng = datasets.trento(), np.random.default_rng(5)
    cases = [with_anchors(site, rng.choice(site.network.nodes, 4, replace=False).tolist()) for _ in range(30)]
    errors, radii, _ = outcome(cases)
    assert rms(errors) < 1.15 * rms([from_the_truth(case, loss="cauchy", f_scale=0.2) for case in cases])
    assert np.mean(errors <= radii) > 0.85


@pytest.mark.parametrize(("shape", "nodes", "seed", "slip"), [("square", 60, 4, 5), ("corridor", 80, 3, -20)])
def test_a_network_is_not_folded_to_meet_a_mistyped_anchor(shape, nodes, seed, slip):
    example = scenarios.many_hops(shape, nodes, seed, links=12)
    solution = locate(mistyped(example.network, "a1", (slip, 0)))
    errors = example.errors(solution.positions)
    assert solution.distrusted_nodes == ("a1",) and np.median(errors) < 0.5
    assert not np.any((solution.status.rows == "ok") & (errors > 3 * solution.radius95.rows))


@pytest.mark.parametrize(("shape", "seed", "slip"), [("C", 9, 4.5), ("C", 105, 3.6), ("corridor", 1, 3)])
def test_a_network_that_bends_to_meet_a_mistyped_anchor_is_not_called_ok(shape, seed, slip):
    example = scenarios.many_hops(shape, 30, seed)
    solution = locate(mistyped(example.network, "a2", (0, slip)))
    wrong = example.errors(solution.positions) > 3 * solution.radius95.rows
    assert not np.any((solution.status.rows == "ok") & wrong)


@pytest.mark.parametrize(
    ("shape", "seed", "name", "slip"),
    [("C", 36, "a4", (0, 10.2)), ("corridor", 27, "a4", (11.2, 0)), ("C", 29, "a2", (0, -3.7))],
)
def test_what_a_typo_leaves_open_is_not_called_ok(shape, seed, name, slip):
    """Without their anchor, parts of the first two can flip. In the last, a scale fits nearly as well."""
    example = scenarios.many_hops(shape, 60, (555, seed))
    solution = locate(mistyped(example.network, name, slip))
    wrong = example.errors(solution.positions) > 3 * solution.radius95.rows
    assert np.mean((solution.status.rows == "ok") & wrong) < 0.05


@pytest.mark.parametrize("chained", [True, False])
def test_a_mast_that_all_hear_ends_the_starts_from_patches_only_without_a_chain(chained):
    tags = [f"m{i}" for i in range(30)]
    links = [("mast", tag, 20.0, 0.1) for tag in tags]
    links += [(a, b, 2.0, 0.1) for a, b in pairwise(tags) if chained]
    network = Network({"mast": (0, 0)}, links)
    model = stack([(network, prepare(network, None))], None).model
    assert bool(Starts(model, np.random.default_rng(0)).patch_starts) == chained


def test_one_absurd_reading_does_not_widen_the_radii():
    network = scenarios.many_hops("square", 40, 2).network
    link = next(link for link in network.ranges if link.a in network.anchors)
    clean = locate(misread(network, lambda other: other.range))
    contaminated = locate(misread(network, lambda other: 900.0 if other == link else other.range))
    assert np.median(contaminated.radius95.rows) < 1.3 * np.median(clean.radius95.rows)
