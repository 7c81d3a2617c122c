import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vmploc
from builders import SQUARE, exact
from vmploc import METHODS, FloorPlan, GaussianPrior, InputError, Network, locate, locate_all, scenarios
from vmploc.diagnostics import report
from vmploc.theory import NodeProblem

PASSING = ("mbp", "vmp", "bvmp")
#: The field's baselines are exact only in their own ways: see methods/test_baselines.py.
FITTING = [method for method in METHODS if method not in ("ac", "nbp", "spbp", "mds")]
CEILING = [(0, 0, 2.8), (6, 0, 2.8), (6, 5, 2.8), (0, 5, 2.8)]


@pytest.mark.parametrize("method", FITTING)
def test_exact_ranges_give_the_true_position(method):
    solution = locate(exact(SQUARE, {"m": (3, 5)}), method)
    assert solution.positions["m"] == pytest.approx((3, 5), abs=0.005)
    assert solution.status["m"] == "ok"
    assert 0.15 < solution.radius95["m"] < 0.22  # 2.45 deviations of about 0.07 m


@pytest.mark.parametrize("method", FITTING)
def test_in_three_dimensions_and_with_a_known_height(method):
    anchors = [(0, 0, 0), (6, 0, 4), (6, 5, 0), (0, 5, 4), (3, 2, 6), (1, 1, -2)]
    assert locate(exact(anchors, {"m": (2, 3, 1)}), method).positions["m"] == pytest.approx(
        (2, 3, 1), abs=0.01
    )
    levelled = locate(exact(CEILING, {"m": (2, 3, 1.1)}), method, height={"m": 1.1})
    assert levelled.positions["m"] == pytest.approx((2, 3, 1.1), abs=0.005)


@pytest.mark.parametrize("method", [*PASSING, "joint", "ls", "wls", "sdp"])
def test_cooperation_settles_what_neither_node_could(method):
    mobiles = {"m1": (3, 4), "m2": (11.5, 5.5), "m3": (7, 7)}
    network = exact({"a": (0, 0), "b": (14, 0), "c": (7, 1), "d": (7, 13)}, mobiles, std=0.02, reach=9)
    solution = locate(network, method, iterations=40)
    assert solution.positions.rows == pytest.approx(np.array([*mobiles.values()]), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_coordinates_in_the_millions_change_nothing(method):
    example, shift = scenarios.simple(15, 1, 3), np.array([512_345, 6_321_987])
    moved = Network(
        {a: shift + at for a, at in example.network.anchors.items()},
        example.network.ranges,
        example.network.mobiles,
    )
    near, far = (locate(network, method).positions.rows for network in (example.network, moved))
    assert far - shift == pytest.approx(near, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_nodes_with_no_path_to_an_anchor_keep_their_prior(method):
    network = Network(SQUARE, [("A", "near", 3, 0.1), ("x", "y", 2, 0.1)], ["alone"])
    solution = locate(network, method, GaussianPrior((4, 3), 2))
    for node in ("alone", "x", "y"):
        assert solution.status[node] == "unlocated"
        assert solution.means[node] == pytest.approx((4, 3), abs=0.01)
        assert solution.radius95[node] == pytest.approx(2 * np.sqrt(-2 * np.log(0.05)), rel=0.03)
        assert solution.traffic[node].numbers == 0
    assert len(locate(Network(SQUARE, []), method).means) == 0


@pytest.mark.parametrize("method", [*PASSING, "joint"])
def test_one_link_gives_a_place_on_the_ring(method):
    solution = locate(Network({"A": (1, 1)}, [("A", "m", 5, 0.1)]), method)  # and it starts exactly on A
    assert np.linalg.norm(solution.positions["m"] - (1, 1)) == pytest.approx(5, abs=0.05)
    assert solution.status["m"] == "ambiguous"


@pytest.mark.parametrize("method", PASSING)
@pytest.mark.parametrize("distance", [0, -2])
def test_a_range_of_zero_or_less_means_on_the_anchor(method, distance):
    assert locate(Network({"A": (1, 1)}, [("A", "m", distance, 1)]), method).means["m"] == pytest.approx(
        (1, 1), abs=0.01
    )


@pytest.mark.parametrize("method", [*PASSING, "joint"])
def test_each_link_and_node_has_its_own_variance_and_prior(method):
    links = [*exact(SQUARE, {"m": (3, 5)}, 0.05).ranges[:3], ("D", "m", 9, 30), ("A", "n", 5, 0.1)]
    solution = locate(Network(SQUARE, links), method, {"n": GaussianPrior((0, -6), 1)})
    assert solution.positions["m"] == pytest.approx((3, 5), abs=0.01)
    assert solution.positions["n"] == pytest.approx((0, -5), abs=0.05)


@pytest.mark.parametrize("components", [1, 2])
def test_every_iteration_is_the_node_update_of_the_one_before(components):
    example = scenarios.simple(15, 3, 1)
    history = locate(example.network, PASSING[components], example.prior, 4, history=True).history
    assert len(history) == 5
    for node in example.network.mobiles:
        heard = [
            example.network.anchors[a] for a, b, *_ in example.network.ranges if b == node and a[0] == "a"
        ]
        assert history[0][node].mean == pytest.approx(np.mean(heard or [(15, 10)], axis=0))
        for before, after in zip(history, history[1:]):  # noqa: RUF007
            problem = NodeProblem.of(example.network, node, before, example.prior)
            best = problem.divergence(problem.solve(components, effort=16))
            assert problem.divergence(after[node]) == pytest.approx(best, abs=10.0 ** (2 * components - 6))


def test_the_anchor_centroid_and_the_weights_of_least_squares():
    assert locate(exact(SQUARE, {"m": (1, 1)}, reach=9.5), "ac").means["m"] == pytest.approx((10 / 3, 8 / 3))
    # Two ranges on a line say x = 2 and x = 1, and both are too short to leave it.
    network = Network({"A": (0, 0), "B": (10, 0)}, [("A", "m", 1, 1), ("B", "m", 8, 1)])
    assert locate(network, "ls").means["m"] == pytest.approx((1.5, 0), abs=0.01)
    assert locate(network, "wls").means["m"] == pytest.approx(((1 + 2 / 64) / (1 + 1 / 64), 0), abs=0.01)


def test_rgpa_widens_the_rings_until_they_meet():
    network = Network({"A": (0, 0), "B": (10, 0)}, [("A", "m", 2, 1), ("B", "m", 4, 3)])
    assert locate(network, "rgpa").means["m"] == pytest.approx((3, 0), abs=0.05)  # both at one deviation
    assert locate(exact([(0, 0), (8, 0)], {"m": (3, 4)}), "rgpa").means["m"] == pytest.approx(
        (3, 0), abs=0.05
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"iterations": 0},
        {"iterations": 2.5},
        {"noise": "pink"},
        {"radio_range": -1},
        {"method": "vmp", "radio_range": 10},
        {"height": 1.0},
        {"components": 11},
        {"prior": (0, 0)},
        {"prior": {"nobody": GaussianPrior((0, 0), 1)}},
        {"prior": GaussianPrior((0, 0, 0), 1)},
        {"method": "ls", "protocol": vmploc.Protocol(loss=0.1)},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        locate(exact(SQUARE, {"m": (3, 5)}), **options)


@st.composite
def odd_networks(draw):
    scale, size = 10.0 ** draw(st.integers(-3, 5)), draw(st.sampled_from([2, 3]))
    whole = st.integers(-3, 3).map(lambda value: value * scale)
    anchors = draw(st.lists(st.tuples(*[whole] * size), min_size=1, max_size=4))
    ends = st.lists(st.sampled_from("0123abc"), min_size=2, max_size=2, unique=True)
    stds = st.none() | st.integers(-6, 2).map(lambda power: scale * 10.0**power)
    links = draw(st.lists(st.tuples(ends, st.integers(-1, 6), stds), max_size=10))
    network = Network({str(i): at for i, at in enumerate(anchors)}, [(*e, d * scale, s) for e, d, s in links])
    floor = FloorPlan(scale * np.array([(0, 0), (4, 0), (4, 1), (1, 1), (1, 4), (0, 4)]))
    return network, draw(st.sampled_from([None, floor, GaussianPrior([0] * size, scale)]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=120)
@given(odd_networks())
def test_any_network_gets_a_finite_answer(method, case):
    solution = locate(case[0], method, case[1])
    for values in (solution.means, solution.positions, solution.radius95, solution.misfit):
        assert np.isfinite(values.rows).all()
    assert all(belief.weights.sum() == pytest.approx(1) for belief in solution.beliefs.values())


def test_importing_and_solving_load_nothing_heavy():
    code = """
import sys, vmploc, vmploc.cli
try:
    vmploc.cli.main(["locate", "--help"])
except SystemExit:
    assert not {"numba", "numpy"} & set(sys.modules)
vmploc.locate(vmploc.Network({"A": (0, 0)}, [("A", "m", 1, 1)]))
assert not {"matplotlib", "IPython", "scs", "shapely", "distributed"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], stdout=subprocess.DEVNULL).returncode == 0


def test_every_public_name_loads():
    assert all(getattr(vmploc, name) is not None for name in dir(vmploc))


@pytest.mark.parametrize("method", ["vmp", "mbp", "joint"])
def test_a_status_that_is_read_late_is_the_one_that_would_have_been_read_at_once(method):
    example = scenarios.simple(15, 0.01, 3)
    priors = dict.fromkeys(example.network.mobiles, example.prior)
    expected = [*locate(example.network, method, priors).records()]
    late, copied, replaced = (locate(example.network, method, priors) for _ in range(3))
    priors.clear()
    late.link_stds[:] = 99
    assert "status" not in vars(late)
    for solution in (late, pickle.loads(pickle.dumps(copied)), dataclasses.replace(replaced, frame="")):
        assert [*solution.records()] == expected and "_rest" not in vars(solution)
    assert not hasattr(late, "no_such_field")


def test_of_several_requests_a_status_is_worked_out_when_it_is_read(monkeypatch):
    judged, judge = [], report.judge
    monkeypatch.setattr(report, "judge", lambda *given: judged.append(1) or judge(*given))
    first, _ = locate_all([exact(SQUARE, {"m": place}) for place in ((3, 5), (4, 2))], "vmp")
    assert first.radius95["m"] < 1 and not judged
    assert first.status["m"] == "ok" and len(judged) == 1
