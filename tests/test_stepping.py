"""`track` with a method: radios that live through a simulated log."""

import warnings

import numpy as np
import pytest
from scipy import linalg

from builders import SQUARE
from own_methods import Springs
from vmploc import (
    Angle,
    GaussianPrior,
    InputError,
    MethodError,
    Network,
    Protocol,
    journeys,
    locate,
    study,
    track,
)
from vmploc.baselines import ParticleBP, PosteriorLinearisationBP

WALK = journeys.wander(3, 4, 4, seed=2)


class Walker(Springs):
    def advance(self, radio, seconds):
        self.radio, self.heard = radio, {}


def in_rounds(walk):
    return walk.readings.assign(time=np.floor(walk.readings["time"] / 0.2 + 1e-6) * 0.2)


def test_a_class_with_advance_is_made_once_and_told_the_time():
    made, steps = [], []

    class Watched(Walker):
        def __init__(self, radio):
            super().__init__(radio)
            made.append(radio.id)

        def advance(self, radio, seconds):
            super().advance(radio, seconds)
            steps.append((radio.id, round(seconds, 6), radio.ranges))

    readings = in_rounds(WALK)
    readings = readings[~((readings[["a", "b"]] == "m2").any(axis=1) & readings["time"].between(0.9, 1.9))]
    found = track(WALK.anchors, readings, method=Watched, iterations=5)
    assert sorted(made) == sorted([*WALK.anchors, *WALK.truth])
    assert sorted({seconds for node, seconds, _ in steps if node == "m2"}) == [0.2, 1.2]
    last = readings[(readings["a"] == "m1") & (readings["b"] == "a1")]["range"].iloc[-1]
    assert [ranges for node, _, ranges in steps if node == "m1"][-1]["a1"][0] == pytest.approx(last)
    assert len(found.of("m1")) == 20 and len(found.of("m2")) == 15


@pytest.mark.parametrize("method", [Springs, "vmp", Walker])
def test_the_first_time_is_that_of_locate_and_the_traffic_adds_up(method):
    readings, lossy = in_rounds(WALK), Protocol(loss=0.4, seed=3)
    found = track(WALK.anchors, readings, method=method, iterations=4, protocol=lossy)
    network = Network(WALK.anchors, readings[readings["time"] == 0].drop(columns="time"))
    alone = locate(network, method, iterations=4, protocol=lossy)
    first = found.part(found.time == 0).latest()
    assert all(first[node].position == pytest.approx(at) for node, at in alone.positions.items())
    assert found.traffic["m1"] == tuple(20 * count for count in alone.traffic["m1"])


def test_each_time_loses_other_messages_and_a_dead_link_stays_dead():
    heard = []

    class Listener(Walker):
        def receive(self, news):
            if self.radio.id == "m1":
                heard.append(frozenset(news))

    protocol = Protocol(loss=0.5, dead_links={("m1", "a1"): 7})
    track(WALK.anchors, WALK.readings, method=Listener, iterations=3, protocol=protocol)
    assert len({*heard[1::3]}) > 5 and "a1" in heard[3] and not any("a1" in each for each in heard[6:])


@pytest.mark.parametrize("loss", [0, 0.2])
@pytest.mark.parametrize("method", ["nbp", "plbp"])
def test_the_baselines_keep_up_with_the_kalman_filter(method, loss):
    found = track(WALK.anchors, WALK.readings, method=method, iterations=5, protocol=Protocol(loss=loss))
    errors, online = WALK.errors(found), track(WALK.anchors, WALK.readings, online=True)
    assert np.median(errors) < 1.5 * np.nanmedian(WALK.errors(online))
    assert np.mean(errors <= found.radius95) > 0.9 and np.mean(found.status == "ok") > 0.9


@pytest.mark.parametrize("base", [ParticleBP, PosteriorLinearisationBP])
def test_with_its_own_motion_model_a_baseline_is_a_kalman_filter(base):
    """Far from the anchors, each range is one coordinate."""

    class Roaming(base):
        particles = 600

        def motion(self, seconds):
            return journeys.roaming(0.5, 3, seconds)

    seen = np.random.default_rng(0).normal(0, 0.3, (6, 2))
    anchors = {"X": (-300, 0), "Y": (0, -300)}
    rows = [(0.5 * i, a, "m", 300 + at, 0.3) for i, place in enumerate(seen) for a, at in zip("XY", place)]
    found = track(anchors, rows, method=Roaming, iterations=4, prior=GaussianPrior((0, 0), 2))
    state, covariance, (change, noise) = np.zeros((2, 2)), np.diag([4.0, 1]), journeys.roaming(0.5, 3, 0.5)
    for i, place in enumerate(seen):
        if i:
            state, covariance = change @ state, change @ covariance @ change.T + noise
        gain = covariance[0] / (covariance[0, 0] + 0.09)
        state, covariance = (
            state + np.outer(gain, place - state[0]),
            covariance - np.outer(gain, covariance[0]),
        )
    within = 0.08 if base is ParticleBP else 0.002
    assert linalg.norm([found.position[-1], found.velocity[-1]] - state) < within
    assert found.radius95[-1] == pytest.approx(2.448 * covariance[0, 0] ** 0.5, abs=within)


@pytest.mark.parametrize("method", ["nbp", "plbp"])
def test_a_pair_that_loses_the_anchors_coasts(method):
    readings = WALK.readings
    kept = (readings["time"] < 3.4) | readings["b"].str.startswith("m")
    found = track(WALK.anchors, readings[kept], method=method, iterations=3).of("m1")
    assert WALK.errors(found)[-1] < found.radius95[-1] and found.radius95[-1] > found.radius95[10]


def test_a_clock_that_starts_again_starts_the_radios_again():
    rows = [*in_rounds(WALK).itertuples(index=False)]
    again = [(time, a, b, metres + 0.01) for time, a, b, metres in rows]
    found = track(WALK.anchors, rows + again, method="plbp", iterations=3)
    assert len(found) == 120 and np.nanmax(WALK.errors(found)) < 0.6


def test_an_error_in_advance_is_named_with_its_time():
    class Broken(Springs):
        def advance(self, radio, seconds):
            raise KeyError("x")

    with pytest.raises(MethodError, match=r"Broken.advance\(\) of node") as caught:
        track(WALK.anchors, in_rounds(WALK), method=Broken)
    assert caught.value.__notes__ == ["That was at 0.2 s."]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"processes": True}, "cannot be processes"),
        ({"every": 1}, "no option 'every'"),
        ({"protocol": Protocol(declined=["m9"])}, "'m9', which is not in the log"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        track(WALK.anchors, WALK.readings, method=Walker, **options)


class Rays:
    takes_angles = True

    def __init__(self, radio):
        self.radio, self.heard = radio, {}

    def send(self):
        return self.radio.position

    def receive(self, heard):
        self.heard |= heard

    def estimate(self):
        turns = np.radians([each.angle for each in self.radio.angles])
        across = np.column_stack([-np.sin(turns), np.cos(turns)])
        return np.linalg.lstsq(across, (across * [self.heard[each.b] for each in self.radio.angles]).sum(1))[
            0
        ]


@pytest.mark.parametrize("height", [None, 1])
def test_a_class_that_says_so_gets_angles_from_plus_x(height):
    seen = [
        Angle(a, "m", np.degrees(np.arctan2(3 - y, 4 - x)) - 30 * (a == "B"), 1)
        for a, (x, y) in SQUARE.items()
    ]
    anchors = {name: (*at, 3) if height else at for name, at in SQUARE.items()}
    network = Network(anchors, seen, headings={"B": 30})
    found = locate(network, Rays, iterations=1, height=height)
    assert found.positions["m"][:2] == pytest.approx((4, 3)) and found.status["m"] == "ok"
    rows = [(time, each) for time in (0, 1) for each in seen]
    walked = track(anchors, rows, method=Rays, iterations=1, height=height, headings={"B": 30})
    assert walked.position[:, :2] == pytest.approx(np.array([(4, 3)] * 2))
    with pytest.raises(InputError, match="Springs cannot use angles"):
        locate(network, Springs)


def test_a_study_tracks_a_journey():
    def draw(rng):
        return journeys.wander(2, 4, 2, seed=rng)

    options = {"scenario": draw, "grid": {"loss": [0, 0.3], "iterations": 3}, "threads": 1, "progress": False}
    result = study([Walker, "plbp", "online"], trials=2, **options)
    walk = draw(np.random.default_rng([0, 1]))
    alone = track(
        walk.anchors, walk.readings, method="plbp", iterations=3, protocol=Protocol(loss=0.3, seed=1)
    )
    assert result.errors("plbp", loss=0.3)[1] == pytest.approx(walk.errors(alone))
    assert result.summary().set_index("method")["messages"]["Walker"].tolist() == [30, 30]
    assert result.summary()["median"].iloc[2:].max() < 0.2


def test_state_that_the_radios_share_is_named():
    class Sharing(Springs):
        known = {}  # noqa: RUF012, which is the slip

        def send(self):
            self.known[self.radio.id] = self.place

    network = Network(SQUARE, [(name, "m", 6.4) for name in SQUARE])
    with pytest.warns(UserWarning, match="Sharing.known changed during the run"):
        locate(network, Sharing)
    with warnings.catch_warnings(action="error"):
        locate(network, Springs)
