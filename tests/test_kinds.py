"""Arrivals, differences, angles and echoes through `locate` and `track`. Simulated, unless named."""

import pickle

import numpy as np
import pytest

import kind_cases as cases
from builders import rms
from journey_cases import loop, other_log
from kind_cases import PLANE, SPACE
from vmploc import (
    METHODS,
    Angle,
    Arrival,
    Difference,
    Echo,
    Elevation,
    InputError,
    Network,
    Tracker,
    bounds,
    cramer_rao,
    datasets,
    locate,
    locate_all,
    scenarios,
    track,
)
from vmploc.methods.mbp.echoes import path_length

THREE = {name: PLANE[name] for name in "ABC"}


@pytest.mark.parametrize("method", ["joint", "mbp"])
@pytest.mark.parametrize("anchors", [PLANE, SPACE], ids=["2D", "3D"])
@pytest.mark.parametrize(("kind", "std"), [("difference", 0.1), ("arrival", 0.02), ("angle", 1)])
def test_a_lone_tag_is_near_the_bound_and_within_its_radius(method, anchors, kind, std):
    places, networks = cases.tags(anchors, kind, std, 400 if method == "joint" else 150, seed=5)
    errors, radii, ok = cases.of_tag(locate_all(networks, method), places)
    over = errors / bounds.bound_map([*anchors.values()], places, std, kind)
    assert rms(over) < (1.1 if method == "joint" else 1.3) and ok.mean() > 0.95
    assert 0.92 <= np.mean(errors <= radii) <= (0.98 if method == "joint" else 1)


@pytest.mark.parametrize("method", ["joint", "mbp"])
@pytest.mark.parametrize(("kind", "std", "added"), [("arrival", 0.1, (1, 5)), ("angle", 2, (20, 340))])
def test_late_arrivals_and_reflected_angles_are_outvoted(method, kind, std, added):
    anchors = PLANE | {"F": (-2, 7), "G": (22, 7), "H": (11, -3)}
    places, networks = cases.tags(anchors, kind, std, 80, seed=6)
    contaminated = [cases.contaminated(network, kind, *added, k) for k, network in enumerate(networks)]
    errors, radii, ok = cases.of_tag(locate_all(contaminated, method), places)
    assert np.median(errors) < 1.2 * np.median(bounds.bound_map([*anchors.values()], places, std, kind))
    assert np.mean(errors <= radii) > 0.88 and ok.mean() > 0.85


@pytest.mark.parametrize("method", ["joint", "mbp"])
def test_what_differences_leave_open_is_not_ok(method):
    def solved(place, anchors, std):
        solution = locate(
            Network(anchors, scenarios.readings_of("T", place, anchors, "difference", std, 1)), method
        )
        assert np.linalg.norm(solution.positions["T"] - place) < solution.radius95["T"]
        return solution.reasons["T"]

    assert solved((23, -3), THREE, 0.02) == "two places"
    assert solved((90, 50), PLANE, 0.1) == "far"
    assert solved((8, 5), {name: PLANE[name] for name in "AB"}, 0.1) == "ring"
    assert solved((12, 5), THREE, 0.05) == ""


@pytest.mark.parametrize("method", ["joint", "mbp"])
def test_angles_wrap_and_a_ray_has_no_back_half(method):
    def solved(*angles):
        return locate(
            Network(THREE, [Angle(name, "T", turn, 0.5) for name, turn in zip(THREE, angles)]), method
        )

    for angles in ((0.2, 179.8, -123.7), (360.2, -180.2, 236.3)):
        assert solved(*angles).positions["T"] == pytest.approx((10, 0), abs=0.2)
    assert solved(225, -45, 26.6).status["T"] != "ok"  # the lines cross at (10, 10), behind all three
    assert solved(45).status["T"] == "ambiguous"


@pytest.mark.parametrize(
    ("method", "shape", "nodes", "angles", "ranges"),
    [
        ("joint", "C", 50, 1, 0),
        ("joint", "cube", 25, 1, 0),
        ("joint", "square", 30, 0.3, 0.7),
        ("mbp", "square", 14, 0.5, 0.7),
    ],
)
def test_angles_between_mobiles_alone_or_with_ranges(method, shape, nodes, angles, ranges):
    drawn = [cases.with_angles(shape, nodes, seed, angles, ranges) for seed in range(20, 26)]
    errors, radii, ok = cases.scored([locate(each, method) for each, _ in drawn], [true for _, true in drawn])
    least = np.concatenate([cramer_rao(*each).rows for each in drawn])
    assert np.median(errors) < 1.2 * np.median(least) and not np.any(ok & (errors > 3 * radii))


@pytest.mark.parametrize(
    ("told", "size"), [("given", 180), ("unknown", 180), ("nothing", 180), ("nothing", 12)]
)
def test_headings_are_taken_or_learned(told, size):
    turns = dict(zip(PLANE, np.random.default_rng(7).uniform(-size, size, 5)))
    headings = {"given": turns, "unknown": dict.fromkeys(PLANE), "nothing": None}[told]
    places, networks = cases.tags(PLANE, "angle", 1, 40, seed=7, stated=False)
    turned = [[each._replace(angle=each.angle - turns[each.a]) for each in own.others] for own in networks]
    solutions = locate_all([Network(PLANE, own, headings=headings) for own in turned])
    assert rms(cases.of_tag(solutions, places)[0]) < 0.3
    assert solutions[0].calibration.headings == pytest.approx({} if told == "given" else turns, abs=1)
    assert solutions[0].calibration.angle_noise == pytest.approx(1, rel=0.2)


def test_one_tag_cannot_reveal_unknown_headings():
    (network,) = cases.tags(PLANE, "angle", 1, 1, seed=8)[1]
    assert locate(Network(PLANE, network.others, headings=dict.fromkeys(PLANE))).status["T"] != "ok"


def test_a_wrong_speed_of_sound_is_learned():
    places, networks = cases.tags(PLANE, "difference", 0.02, 60, seed=9, stated=False)
    warm = [
        n.with_readings(each._replace(difference=1.02 * each.difference) for each in n.others)
        for n in networks
    ]
    solutions = locate_all(warm)
    assert solutions[0].calibration.delay_scale == pytest.approx(0.02, abs=0.002)
    assert rms(cases.of_tag(solutions, places)[0]) < 0.02


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("reading", "able"),
    [
        (Angle("A", "T", 30), "joint mbp"),
        (Difference("T", "A", "B", 1), "joint mbp"),
        (Difference("T", "A", "U", 1), "joint"),
        (Echo("A", "T", 9), "mbp"),
    ],
)
def test_a_method_uses_a_reading_or_says_that_it_cannot(method, reading, able):
    if method not in able:
        with pytest.raises(InputError, match=f"{method} cannot use"):
            locate(Network(PLANE, [reading, ("A", "T", 5)]), method)
    elif isinstance(reading, Echo):
        with pytest.raises(InputError, match="FloorPlan"):
            locate(Network(PLANE, [reading]), method)
    else:
        assert np.isfinite(locate(Network(PLANE, [reading, ("A", "T", 5)]), method).link_scores).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Network(PLANE, [Angle("A", "T", np.nan)]),
        lambda: Network(PLANE, [Angle("A", "T", 3, 0)]),
        lambda: Network(PLANE, [Arrival("T", "A", "late")]),
        lambda: Network(PLANE, [Difference("T", "A", "A", 0)]),
        lambda: Network(PLANE, [Elevation("A", "T", 10)]),
        lambda: Network(PLANE, [], anchor_stds={"Z": 1}),
        lambda: Network(PLANE, [], anchor_stds={"A": -1}),
        lambda: Network(PLANE, [], headings={"A": "north"}),
        lambda: Network(PLANE, [], dimension=3),
        lambda: track(PLANE, [(0, Echo("A", "T", 3))]),
        lambda: track(PLANE, [(0, Arrival("T", "A", 3)), (1, Arrival("T", "B", 4))]),
        lambda: track(PLANE, [(0, Angle("A", "T", 3))], headings={"A": None}),
    ],
)
def test_bad_readings_are_refused(make):
    with pytest.raises(InputError):
        make()


def test_a_network_keeps_everything_when_it_is_pickled_or_cut():
    readings = [("A", "T", 3), Angle("B", "T", 4), Difference("T", "A", "C", 1)]
    network = pickle.loads(pickle.dumps(Network(PLANE, readings, anchor_stds={"A": 1}, headings={"B": 5})))
    rest = network.without("C")
    assert (rest.others, dict(rest.anchor_stds), dict(rest.headings)) == ((readings[1],), {"A": 1}, {"B": 5})


@pytest.mark.parametrize("room", cases.ROOMS)
def test_the_solvers_echo_paths_are_shapelys(room):
    floor, anchor = cases.ROOMS[room]
    for example in cases.echoing(room, 40, seed=1):
        place = example.truth["tag"]
        ours = [
            path_length(floor.walls, k, (*anchor, 0), (*place, 0), 1e-9) for k in range(-1, len(floor.walls))
        ]
        paths = scenarios.echo_paths(floor, anchor, place)
        lengths = [np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths]
        assert [length for length in ours if length >= 0] == pytest.approx(lengths)


@pytest.mark.parametrize("room", cases.ROOMS)
def test_one_anchor_and_its_echoes_locate_a_tag_unless_the_room_is_symmetric(room):
    examples = cases.echoing(room, 100, seed=2)
    solutions = locate_all([each.network for each in examples], prior=examples[0].prior)
    errors, radii, ok = cases.scored(solutions, [each.truth for each in examples])
    assert np.mean(errors <= radii) >= 0.9
    if room == "symmetric":
        assert not np.any(ok & [abs(each.positions["tag"][1] - 3.5) > 0.8 for each in solutions])
        assert ok.mean() < 0.15
    else:
        assert np.median(errors) < 0.3 and ok.mean() > 0.3


@pytest.mark.parametrize(("kind", "std"), [("difference", 0.14), ("arrival", 0.1), ("angle", 1)])
def test_tracking_beats_snapshots_and_online_uses_only_the_past(kind, std):
    path = loop(40)
    log, snapshot = (
        other_log(PLANE, path, kind, std),
        rms(bounds.bound_map([*PLANE.values()], path[1], std, kind)),
    )
    for online, gain in ((True, 0.9), (False, 0.55)):
        found = track(PLANE, log, online=online)
        late = found.part(found.time > 2)
        errors = late.errors({"T": path})
        assert rms(errors) < gain * snapshot and np.mean(errors <= late.radius95) > 0.9
        assert set(late.status) == {"ok"}
    tracker, early = Tracker(PLANE), [row for row in log if row[0] < 10]
    fixes = [tracker.update(time, [r for t, r in early if t == time])["T"] for time in dict(early)]
    assert np.array([fix.position for fix in fixes[1:]]) == pytest.approx(
        track(PLANE, log, online=True).position[1 : len(fixes)]
    )


def test_a_tag_that_is_carried_off_is_found_again_by_its_differences():
    times, places = loop(40)
    path = times, places + np.outer(times > 20, (5, -3))
    found = track(PLANE, other_log(PLANE, path, "difference", 0.1), online=True)
    assert found.errors({"T": path})[found.time > 23].max() < 0.3


def test_differences_under_level_anchors_leave_the_height_in_doubt():
    ceiling, (times, places) = {name: (*at, 3) for name, at in PLANE.items()}, loop(30)
    path = times, np.column_stack([places, np.ones(len(times))])
    for online in (True, False):
        found = track(ceiling, other_log(ceiling, path, "difference", 0.1), online=online)
        assert np.nanmean(found.errors({"T": path}) <= found.radius95) > 0.9


@pytest.mark.needs_data("sustech-angles")
def test_sustech():
    halls = [datasets.sustech(layout).requests for layout in (1, 2, 3)]
    solutions = [each for hall in halls for each in locate_all([request.network for request in hall])]
    errors, radii, _ = cases.scored(solutions, [request.truth for hall in halls for request in hall])
    assert rms(errors) <= 0.145 and np.mean(errors <= radii) >= 0.85


@pytest.mark.needs_data("toronto-tdoa")
def test_toronto():
    drone = datasets.toronto()
    assert rms(drone.errors(track(drone.anchors, drone.readings, online=True))[1:]) <= 0.32
    assert len(drone.readings) == 29_349 and rms(drone.errors(track(drone.anchors, drone.readings))) <= 0.17


def test_differences_follow_sudden_turns():
    times, corners = np.arange(0, 48.01, 0.02), np.array([(4, 3), (16, 3), (16, 12), (4, 12)] * 3)
    path = times, np.column_stack([np.interp(times / 6, range(12), axis) for axis in corners.T])
    for online, most in ((True, 0.5), (False, 0.05)):  # it goes 0.4 m between two readings
        found = track(PLANE, other_log(PLANE, path, "difference", 0.05), online=online)
        errors = found.errors({"T": path})
        assert np.sqrt(np.nanmean(errors**2)) < most and np.mean(errors <= found.radius95) > 0.85
