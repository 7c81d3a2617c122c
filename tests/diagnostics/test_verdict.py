"""No method may call a node ok against the evidence."""

import numpy as np
import pytest

from builders import SQUARE, exact, misread, with_anchors
from vmploc import METHODS, GaussianPrior, Network, Protocol, locate, scenarios
from vmploc.thesis.cycles import LONGEST_CYCLE, still_to_go

COOPERATIVE = ["joint", "mbp", "vmp", "bvmp", "ls"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("anchors", "tag"),
    [
        ([(0, 0, 0), (6, 0, 2)], (3, 4, 1)),
        ([(0, 0, 0), (3, 0, 1), (9, 0, 3)], (3, 4, 1)),
        ([(2, 2), (2, 2), (2.005, 2)], (6, 5)),
    ],
    ids=["two spheres", "spheres on a line", "circles about one point"],
)
def test_a_ring_is_never_ok(method, anchors, tag):
    assert locate(exact(anchors, {"m": tag}), method).status["m"] != "ok"


@pytest.mark.parametrize("method", ["joint", "mbp"])
def test_a_prior_can_pick_an_arc_of_a_ring(method):
    assert locate(exact([(0, 0)], {"m": (6, 8)}), method, GaussianPrior((6, 8), 0.5)).status["m"] == "ok"


@pytest.mark.parametrize("method", COOPERATIVE)
@pytest.mark.parametrize("anchors", [["a1"], ["a1", "a2"]])
def test_a_network_that_can_turn_or_flip_about_its_anchors_is_not_ok(method, anchors):
    case = with_anchors(scenarios.many_hops("square", 16, 1), anchors)
    far = [node for node, at in case.truth.items() if at[1] > 8]
    solution = locate(case.network, method)
    assert far and all(solution.status[node] != "ok" for node in far)


@pytest.mark.parametrize("method", COOPERATIVE)
def test_anchors_that_contradict_the_answer_leave_no_node_ok(method):
    example = scenarios.many_hops("square", 30, 2)
    scrambled = {"a1": (0, 0), "a2": (90, 5), "a3": (-40, 70), "a4": (30, -120)}
    solution = locate(Network(scrambled, example.network.ranges), method, iterations=300)
    assert "ok" not in solution.status.values()
    assert {"anchors", "region"} & set(solution.reasons.values())


def test_an_anchor_s_only_link_far_too_short_casts_doubt_on_its_corner():
    example = scenarios.many_hops("square", 150, 1, links=13)
    corner = min(example.truth, key=lambda node: example.truth[node].sum())
    links = [link for link in example.network.ranges if link.a != "a1"]
    solution = locate(
        Network({**example.network.anchors, "a1": (-60, -60)}, [*links, ("a1", corner, 3.0, 0.1)])
    )
    assert solution.reasons[corner] == "anchors" and "ok" in solution.status.values()


def test_a_node_that_fits_among_neighbours_that_do_not():
    rng = np.random.default_rng(0)
    truth = {f"m{i}": at for i, at in enumerate(rng.uniform(0, 8, (10, 2)))}
    network = exact(SQUARE, truth, std=0.05)
    # Only the links between mobiles other than m0 are wrong.
    links = [
        link._replace(range=link.range + rng.uniform(2, 6) * (link.a not in (*SQUARE, "m0")))
        for link in network.ranges
    ]
    solution = locate(Network(SQUARE, links), "ml")
    assert solution.status["m0"] == "ok"  # it does not use those links
    assert "ok" not in locate(Network(SQUARE, links), "mbp").status.values()


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
def test_a_run_that_was_cut_short_says_so(method):
    example, protocol = scenarios.many_hops("square", 25, 3), Protocol(schedule="sequential")
    short, long = (locate(example.network, method, iterations=n, protocol=protocol) for n in (5, 300))
    moved = np.linalg.norm(short.positions.rows - long.positions.rows, axis=1) > 2 * short.radius95.rows
    assert moved.any() and "ok" not in short.status.rows[moved]
    assert "unsettled" in short.reasons.values()
    assert np.mean(long.status.rows == "ok") > 0.5


@pytest.mark.parametrize("kept", [0.2, 0.6, 0.85, -0.7])
def test_the_way_still_to_go_is_that_to_the_limit_of_shrinking_steps(kept):
    limit, first = np.array([3.0, -1, 2]), np.array([40.0, 9, -5])
    trail = np.zeros((LONGEST_CYCLE + 1, 1, 3))
    for iteration in range(7):
        trail[iteration % len(trail), 0] = mean = limit + first * kept**iteration
    left = np.linalg.norm(mean - limit) if kept > 0 else 0  # a swing is judged by its step
    assert still_to_go(trail, 0, 6) == pytest.approx(left)


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
def test_nodes_that_creep_in_short_steps_are_not_ok(method):
    example = scenarios.large(seed=1, tiles=64)  # they start at the centre, hundreds of metres away
    solution = locate(example.network, method, example.prior)
    radii, ok = example.errors(solution.positions) / solution.radius95.rows, solution.status.rows == "ok"
    assert np.mean(radii > 3) > 0.2 and np.mean(ok & (radii > 3)) < 0.05
    assert ok[radii < 1].mean() > 0.85


def test_a_node_that_swings_further_than_its_radius_is_not_ok():
    swinging = []
    for example in (scenarios.simple(10, 1, seed) for seed in range(60)):
        solution = locate(example.network, "vmp", example.prior, history=True)
        for node, radius in solution.radius95.items():
            if np.linalg.norm(solution.history[-1][node].mean - solution.history[-2][node].mean) > radius:
                swinging.append(solution.status[node])
    assert swinging and "ok" not in swinging


@pytest.mark.parametrize("shape", ["square", "C", "corridor"])
def test_mbp_is_seldom_ok_and_far_off_over_many_hops(shape):
    wrong, reasons = [], set()
    for seed in range(8):
        example = scenarios.many_hops(shape, 100, (2, seed))
        solution = locate(example.network, "mbp")
        wrong.append(
            (solution.status.rows == "ok") & (example.errors(solution.positions) > 3 * solution.radius95.rows)
        )
        reasons |= set(solution.reasons.values())
    assert np.mean(wrong) <= 0.02 and "unsettled" in reasons


@pytest.mark.parametrize("method", METHODS)
def test_a_change_in_the_last_bit_of_the_ranges_changes_nothing(method):
    rng = np.random.default_rng(0)
    floors = 40 if method in ("mbp", "vmp", "bvmp") else 6
    examples = [scenarios.simple(10, 1, seed).network for seed in range(floors)]
    for network in [
        *examples,
        misread(scenarios.many_hops("C", 30, outliers=0.1).network, lambda link: link.range),
    ]:
        links = [
            link._replace(range=np.nextafter(link.range, rng.choice([-1e9, 1e9]))) for link in network.ranges
        ]
        first, second = (
            locate(n, method) for n in (network, Network(network.anchors, links, network.mobiles))
        )
        for name in ("means", "positions"):
            gaps = np.linalg.norm(getattr(first, name).rows - getattr(second, name).rows, axis=1)
            assert (gaps <= 0.01 * first.radius95.rows).all()
        assert dict(first.status) == dict(second.status)
