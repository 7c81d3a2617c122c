"""Methods that are a plain class or function. All data are simulated."""

import gc
import traceback
from functools import partial

import numpy as np
import pytest
from scipy import optimize

from builders import SQUARE, exact
from own_methods import Springs, centroid
from vmploc import (
    BVMP,
    MBP,
    VMP,
    Angle,
    Belief,
    FloorPlan,
    GaussianPrior,
    InputError,
    MethodError,
    Network,
    Protocol,
    locate,
    plots,
    scenarios,
)

FLOOR = scenarios.simple(15, 1, 1)
PAIR = exact(SQUARE, {"m": (3, 5), "n": (6, 2)})
CLASSES = {"vmp": VMP, "bvmp": BVMP, "mbp": MBP}


def recorded(network, iterations=6, prior=None, height=None, **protocol):
    """Each radio sends the number of its broadcast. Returns the objects, the calls and the solution."""
    made, calls = {}, []

    class Recorder:
        def __init__(self, radio):
            self.radio, self.count, self.log, made[radio.id] = radio, 0, [], self

        def send(self):
            self.count += 1
            calls.append("send")
            return [self.count]

        def receive(self, heard):
            calls.append("receive")
            self.log.append({other: int(message[0]) for other, message in heard.items()})

        def estimate(self):
            return Belief.gaussian(self.radio.prior.mean, 1)

    return (
        made,
        calls,
        locate(network, Recorder, prior, iterations, height=height, protocol=Protocol(**protocol)),
    )


def test_in_a_parallel_round_all_send_and_then_all_receive():
    made, calls, solution = recorded(PAIR, 3)
    assert calls == (["send"] * 6 + ["receive"] * 6) * 3 and solution.method == "Recorder"
    assert made["m"].log == [dict.fromkeys("ABCDn", turn) for turn in (1, 2, 3)]
    assert made["A"].log[0] == {"m": 1, "n": 1}
    assert set(solution.traffic.values()) == {(3, 3, 24)}


def test_in_turn_a_radio_hears_what_those_before_it_have_just_said():
    made, _, _ = recorded(PAIR, 3, schedule="sequential")
    assert [each["m"] for each in made["n"].log] == [2, 3, 4]
    assert [each["n"] for each in made["m"].log] == [1, 2, 3]


def test_loss_delay_dead_links_and_declining():
    made, _, _ = recorded(FLOOR.network, 100, loss=0.3)
    shares = [len(heard) / len(each.radio.ranges) for each in made.values() for heard in each.log[1:]]
    assert np.mean(shares) == pytest.approx(0.7, abs=0.02)
    log = [each["n"] for each in recorded(PAIR, 300, delay=2.0)[0]["m"].log if "n" in each]
    assert (np.diff(log) > 0).all() and 100 < len(log) < 250
    made, _, _ = recorded(PAIR, 4, dead_links={("m", "n"): 3, ("A", "m"): 1}, declined=["D"])
    assert [set(each) for each in made["m"].log] == [set("BCn")] * 2 + [set("BC")] * 2
    assert not made["D"].radio.ranges and made["D"].log == [{}] * 4


def test_a_radio_is_told_its_own_ranges_and_nothing_of_the_network():
    links = [("A", "m", 4, 0.1), ("m", "A", 5, 0.2), ("m", "n", 2), ("n", "B", 7, 0.1)]
    plan = FloorPlan([(0, 0), (6, 0), (6, 6), (0, 6)])
    made, _, _ = recorded(Network(SQUARE, links), prior={"m": plan, "n": GaussianPrior((1, 2), 3)})
    radio = made["m"].radio
    assert radio.ranges == {"A": pytest.approx((4.2, 0.1 / 1.25**0.5)), "n": (2, 0.3)}
    assert radio.position is None and radio.floor_plan is plan and radio.prior.mean == pytest.approx((3, 3))
    assert made["n"].radio.prior == GaussianPrior((1, 2), 3)
    assert tuple(made["B"].radio.position) == tuple(SQUARE["B"])
    reached = [vars(radio)]
    for _ in range(4):
        reached = gc.get_referents(*(each for each in reached if not isinstance(each, type)))
        assert not any(
            isinstance(each, Network | Protocol) or (type(each) is float and each == 7) for each in reached
        )
    assert radio.rng.random() != made["n"].radio.rng.random()


def test_with_known_heights_a_method_works_in_the_plane():
    network = exact([(0, 0, 3), (8, 0, 3), (8, 6, 2), (0, 6, 3)], {"m": (2, 3, 1)})
    assert locate(network, Springs, None, 200, height=1).positions["m"] == pytest.approx((2, 3, 1), abs=1e-3)
    assert locate(network, centroid, height=1).positions["m"] == pytest.approx((4, 3, 1))


def test_messages_are_copies():
    class Vandal(Springs):
        def receive(self, heard):
            super().receive({other: message.copy() for other, message in heard.items()})
            for message in heard.values():
                message[:] = 1e6

    class InPlace(Springs):
        def receive(self, heard):
            place = self.place
            super().receive(heard)
            place[:], self.place = self.place, place

    for protocol in (None, Protocol(loss=0.2, delay=0.5)):
        means = [locate(FLOOR.network, m, protocol=protocol).means.rows for m in (Springs, Vandal, InPlace)]
        assert np.array_equal(means[0], means[1]) and np.array_equal(means[0], means[2])


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"loss": 0.3, "seed": 3},
        {"loss": 0.3, "on_loss": "drop", "schedule": "parallel"},
        {"loss": 0.1, "delay": 1.0},
        {"delay": 1.0, "on_late": "discard"},
        {"loss": 0.3, "delay": 0.7, "schedule": "sequential"},
        {"dead_links": {link[:2]: 3 for link in FLOOR.network.ranges[::5]}},
    ],
    ids=str,
)
def test_the_classes_hold_the_beliefs_of_the_compiled_loop(name, protocol):
    ours, theirs = (
        locate(FLOOR.network, method, FLOOR.prior, 8, protocol=Protocol(**protocol), history=True)
        for method in (CLASSES[name], name)
    )
    for one, other in zip(ours.history, theirs.history, strict=True):
        for node in FLOOR.network.mobiles:
            assert one[node].mean == pytest.approx(other[node].mean, abs=1e-3)
    assert ours.positions.rows == pytest.approx(
        theirs.positions.rows, abs=0.01
    )  # a search in single precision
    assert ours.radius95.rows == pytest.approx(theirs.radius95.rows, rel=0.01)
    assert name == "mbp" or ours.traffic == theirs.traffic


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize(("shape", "known"), [("C", False), ("cube", True)])
def test_also_over_many_hops_in_space_and_without_deviations(name, shape, known):
    network = scenarios.many_hops(shape, 20, 5, std_known=known).network
    ours, theirs = (locate(network, method, iterations=6) for method in (CLASSES[name], name))
    assert ours.means.rows == pytest.approx(theirs.means.rows, abs=1e-2)
    assert dict(ours.status) == dict(theirs.status) and ours.traffic == theirs.traffic


def test_damped_vmp_is_five_lines_and_stops_alternating():
    class Damped(VMP):
        def receive(self, heard):
            old = self.belief
            super().receive(heard)
            self.belief = 0.7 * self.belief + 0.3 * old

    floors = [scenarios.simple(10, 3, seed) for seed in range(20)]
    plain, damped = (
        sum(len(locate(each.network, method, each.prior, 30).alternating) for each in floors)
        for method in (VMP, Damped)
    )
    assert plain >= 5 and damped < plain / 3


def test_it_stops_once_settled_and_can_send_on_change():
    whole = locate(PAIR, Springs, iterations=300)
    for loss in (0, 0.5):
        early = locate(PAIR, Springs, iterations=300, protocol=Protocol(stop="convergence", loss=loss))
        assert early.converged and early.iterations < 100 and early.traffic["m"].messages == early.iterations
        assert early.means.rows == pytest.approx(whole.means.rows, abs=0.02)
    quiet = locate(PAIR, Springs, iterations=300, protocol=Protocol(send_on_change=True))
    assert quiet.traffic["A"].messages == 1 and quiet.traffic["m"].messages < 100
    assert quiet.means.rows == pytest.approx(whole.means.rows, abs=0.02)


def test_a_bare_position_gets_the_radius_of_least_squares_and_of_its_own_miss():
    network = exact(SQUARE, {"m": (3, 5)})
    anchors = np.array([*SQUARE.values()], dtype=float)
    jacobian = optimize.approx_fprime([3, 5], lambda x: np.linalg.norm(x - anchors, axis=1) / 0.1)
    right, wrong = (locate(network, lambda *_, x=x: {"m": (x, 5)}) for x in (3, 4))
    assert right.beliefs["m"].covariances[0] == pytest.approx(np.linalg.inv(jacobian.T @ jacobian), abs=1e-5)
    assert right.status["m"] == "ok" != wrong.status["m"] and wrong.radius95["m"] > 1


def test_a_belief_is_reported_as_it_is_and_may_be_particles():
    two = Belief([1, 3], [(3, -5), (3, 5)], 0.01 * np.array([np.eye(2)] * 2))
    solution = locate(exact([(0, 0), (8, 0)], {"m": (3, 5)}), lambda *_: {"m": two})
    assert solution.positions["m"] == pytest.approx((3, 5)) and solution.status["m"] == "ambiguous"
    assert solution.alternatives["m"].weight == pytest.approx(0.25)
    cloud = np.random.default_rng(0).normal((3, 5), 0.1, (200, 2))
    solution = locate(
        exact(SQUARE, {"m": (3, 5)}), lambda *_: {"m": Belief(np.ones(200), cloud, np.zeros((200, 2, 2)))}
    )
    assert solution.radius95["m"] == pytest.approx(0.245, rel=0.25) and solution.status["m"] == "ok"


def test_a_class_with_a_verdict_is_not_checked_centrally():
    class Judging(Springs):
        iterations = 2

        def estimate(self):
            return Belief.gaussian((40, 40), 0.01)  # far off, which the central check would find

        def verdict(self):
            return "" if self.radio.id == "m" else "ring"

    solution = locate(PAIR, Judging)
    assert dict(solution.status) == {"m": "ok", "n": "ambiguous"} and solution.iterations == 2
    Judging.verdict = lambda self: "fine"
    with pytest.raises(MethodError, match=r"Judging\.verdict\(\) of node 'm' .*'fine', and not one of"):
        locate(PAIR, Judging)


def test_every_plot_of_a_solution_takes_it():
    solution = locate(FLOOR.network, partial(Springs), FLOOR.prior, 3, history=True)
    assert len(solution.history) == 4
    for figure in (plots.error_by_iteration(FLOOR, solution), plots.estimates(FLOOR, [solution])):
        assert "Springs" in figure.axes[0].get_title() and plots.render(figure)
    assert plots.render(plots.located([solution]))


@pytest.mark.parametrize(
    ("action", "answer", "complaint"),
    [
        ("send", [1, np.nan], "returned NaN"),
        ("send", "text", "not an array of numbers"),
        ("send", [[1], [1, 2]], "not an array of numbers"),
        ("send", {"x": 1}, "not an array of numbers"),
        ("estimate", (1, 2, 3), r"shape \(3,\), and not \(2,\)"),
        ("estimate", (1, np.nan), "NaN"),
        ("estimate", None, "returned None"),
        ("estimate", Belief.gaussian((0, 0), -1), "positive"),
        ("estimate", Belief([0], [(0, 0)], [np.eye(2)]), "weights"),
        ("estimate", Belief([1], (0, 0), np.eye(2)), "means of shape"),
    ],
)
def test_a_bad_answer_names_the_method_the_node_and_the_round(action, answer, complaint):
    class Faulty(Springs):
        turn = 0

        def receive(self, heard):
            self.turn += 1
            if self.radio.id == "n" and self.turn == 2:
                setattr(self, action, lambda: answer)

    turn = 3 if action == "send" else 2
    with pytest.raises(MethodError, match=rf"Faulty\.{action}\(\) of node 'n' in round {turn} .*{complaint}"):
        locate(PAIR, Faulty, iterations=4)


def test_an_error_keeps_the_users_traceback():
    class Faulty(Springs):
        def receive(self, heard):
            return heard["nobody"]

    with pytest.raises(
        MethodError, match=r"Faulty.receive\(\) of node 'm' in round 1 raised KeyError"
    ) as caught:
        locate(PAIR, Faulty)
    assert 'heard["nobody"]' in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("method", "options", "complaint"),
    [
        (dict, {}, "needs send and receive and estimate"),
        (object.__new__(Springs), {}, "give the class Springs itself"),
        (7, {}, "a class or a function"),
        (centroid, {"protocol": Protocol(loss=0.1)}, "centroid passes no messages"),
        (Springs, {"radio_range": 10}, "Springs cannot use radio_range"),
        (lambda network, prior: [1, 2], {}, "not a dict"),
        (lambda network, prior: {"m": (0, 0)}, {}, "for node 'n', returned nothing"),
        (lambda network: {}, {}, "raised TypeError"),
    ],
)
def test_what_is_no_method_is_refused(method, options, complaint):
    with pytest.raises(InputError, match=complaint):
        locate(PAIR, method, **options)


def test_other_readings_are_refused_and_not_taken_for_ranges():
    with pytest.raises(InputError, match="Springs cannot use angles"):
        locate(Network(SQUARE, [Angle("A", "m", 30, 1)]), Springs)


def test_every_method_counts_its_traffic_in_one_way():
    links = [("A", "near", 4), ("near", "middle", 4), ("middle", "far", 4), ("far", "B", 4), ("A", "twin", 4)]
    network = Network({"A": (0, 0), "B": (15, 0), "unheard": (9, 9)}, [*links, ("twin", "near", 2)])
    # A returns four results of four numbers, and B says where it is.
    numbers = {"near": 23, "middle": 13, "far": 6, "twin": 0, "A": 16, "B": 2, "unheard": 0}
    for method in ("joint", "wls", "sdp", "mds", centroid):
        traffic = locate(network, method).traffic
        assert {node: each.numbers for node, each in traffic.items()} == numbers and traffic["A"].bytes == 128
    assert [*locate(network, "ml").traffic.values()] == [(0, 0, 0)] * 4 + [(1, 2, 16)] * 2 + [(0, 0, 0)]
    traffic = locate(network, "vmp", iterations=5).traffic
    assert (traffic["far"], traffic["A"], traffic["unheard"]) == ((5, 15, 120), (1, 2, 16), (0, 0, 0))

    class Thrifty(Springs):
        def send(self):
            return self.place.astype(np.float32)

    assert locate(network, Thrifty, iterations=5).traffic["A"] == (5, 10, 40)
