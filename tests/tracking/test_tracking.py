"""What `track` and `Tracker` promise a caller. All logs here are simulated."""

import gc
import pickle
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas
import pytest

import journey_cases as cases
from vmploc import FloorPlan, InputError, Link, Tracker, journeys, ranging, track

BOTH = pytest.mark.parametrize("online", [True, False], ids=["online", "smoothed"])


def rows_of(journey):
    return list(journey.readings.itertuples(index=False, name=None))


def same(one, other, tolerance=0.0):
    assert one.id.tolist() == other.id.tolist() and one.status.tolist() == other.status.tolist()
    for name in ("position", "velocity", "radius95"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=0, atol=tolerance)


def by_time(found):
    return found.part(np.lexsort((found.id.astype(str), found.time)))


@pytest.fixture(scope="module")
def lone():
    return journeys.wander(1, 4, 30, seed=1)


@pytest.mark.parametrize("case", [cases.come_and_go, cases.two_anchors_each, cases.mirror_start])
@pytest.mark.parametrize("every", [None, 0.7])
def test_a_later_reading_never_changes_an_earlier_online_row(case, every):
    journey = case(0)
    whole = by_time(track(journey.anchors, journey.readings, online=True, every=every))
    for end in (0.1, 1.5, 22.0, 35.0):
        readings = journey.readings[journey.readings.time <= end]
        early = by_time(track(journey.anchors, readings, online=True, every=every))
        same(early, whole.part(whole.time <= readings.time.max() + 1e-9))


def test_a_tracker_gives_the_rows_of_the_whole_log_online():
    journey = cases.come_and_go(1)
    journey = journey.keeping(journey.readings.time.between(27, 36))
    readings = journey.readings.assign(time=journey.readings.time.round(1))
    whole, tracker = track(journey.anchors, readings, online=True), Tracker(journey.anchors)
    for time, own in readings.groupby("time"):
        fixes = tracker.update(time, own[["a", "b", "range"]].itertuples(index=False, name=None))
        expected = whole.part(whole.time == time).latest()
        assert fixes.keys() == expected.keys()
        for node, fix in fixes.items():
            assert (fix.time, fix.status) == (time, expected[node].status)
            np.testing.assert_array_equal(fix.position, expected[node].position)
        tracker.predict(time + 5)


def test_a_trackers_memory_does_not_grow_with_time():
    journey, tracker, held = journeys.wander(2, 4, 50, seed=2), Tracker(journeys.wander().anchors), []
    tracemalloc.start()
    for number, (time, *link) in enumerate(rows_of(journey)):
        tracker.update(time, [link])
        if number in (500, 2000):
            gc.collect()
            sys._clear_type_cache()  # Python's own, which takes thousands of calls to fill
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 8 * 1500  # less than one number a reading


def test_anchors_may_turn_up_as_the_readings_do(lone):
    tracker = Tracker({"a1": lone.anchors["a1"]})
    for time, a, b, length in rows_of(lone):
        tracker.add_anchors({b: lone.anchors[b]})
        fix = tracker.update(time, [(a, b, length)])[a]
    expected = track(lone.anchors, lone.readings, online=True).latest()[a]
    assert fix.status == "ok" and np.linalg.norm(fix.position - expected.position) < 0.03


def test_a_prediction_goes_on_with_the_velocity_and_grows_less_sure(lone):
    tracker = Tracker(lone.anchors)
    for time, *link in rows_of(lone):
        last = tracker.update(time, [link])["m1"]
    soon, later = (tracker.predict(last.time + wait)["m1"] for wait in (1, 10))
    np.testing.assert_allclose(soon.position, last.position + last.velocity, atol=1e-5)
    assert last.radius95 < soon.radius95 < later.radius95
    with pytest.raises(InputError, match="before the last reading"):
        tracker.predict(last.time - 1)


@BOTH
def test_tuples_links_frames_and_files_are_one_log(lone, online, tmp_path):
    expected, rows = track(lone.anchors, lone.readings, online=online), rows_of(lone)
    lone.readings.rename(columns={"range": "distance_m"}).to_csv(tmp_path / "log.csv", index=False)
    for readings in (rows, iter(rows), [(time, Link(*link)) for time, *link in rows], tmp_path / "log.csv"):
        same(track(lone.anchors, readings, online=online), expected, 1e-7)


@BOTH
def test_rows_out_of_order_and_repeated_rows_change_nothing(lone, online):
    untidy = pandas.concat([lone.readings, lone.readings[::7]]).sample(frac=1, random_state=0)
    found = track(lone.anchors, untidy, online=online)
    same(found, track(lone.anchors, lone.readings, online=online))
    assert "out of order" in found.notes[0] and f"{len(lone.readings[::7])} repeated rows" in found.notes[1]


@BOTH
def test_a_clock_that_starts_again_is_named_and_both_parts_are_followed(lone, online):
    second = journeys.wander(1, 4, 30, seed=5)
    found = track(lone.anchors, pandas.concat([lone.readings, second.readings]), online=online)
    assert "clock starts again after 29.95" in found.notes[0]
    for journey, part in ((lone, slice(len(lone.readings))), (second, slice(len(lone.readings), None))):
        assert found.part(part).time.tolist() == journey.readings.time.tolist()
        assert journey.errors(found.part(part))[12:].max() < 0.5


def test_a_tracker_copes_with_late_repeated_and_restarted_readings(lone):
    tracker, rows = Tracker(lone.anchors), rows_of(lone)
    for time, *link in rows:
        tracker.update(time, [link])
    assert tracker.update(time, [link]) == {}
    assert tracker.update(time - 0.1, [rows[-3][1:]])["m1"].time == time
    assert tracker.update(time - 3, [rows[-60][1:]]) == {}
    for time, *link in rows[:40]:
        fix = tracker.update(time, [link])["m1"]
    assert np.linalg.norm(fix.position - lone.at("m1", [time])) < fix.radius95 < 1
    assert [warning[:22] for warning in tracker.warnings] == [
        "the clock starts again",
        "1 readings came a litt",
        "1 readings came over 0",
    ]


@BOTH
def test_the_answer_moves_with_the_site_and_the_clock(lone, online):
    shift = np.array([4.1e5, 6.2e6])
    anchors = {name: point + shift for name, point in lone.anchors.items()}
    found = track(anchors, lone.readings.assign(time=lone.readings.time + 1.7e9), online=online)
    same(
        replace(found, position=found.position - shift),
        track(lone.anchors, lone.readings, online=online),
        1e-4,
    )


@BOTH
def test_a_regular_clock_has_a_row_at_each_tick_and_the_radius_grows_in_a_gap(online):
    journey = cases.carried(0)
    found = track(journey.anchors, journey.readings, online=online, every=0.5)
    assert found.time.tolist() == np.arange(0, 100, 0.5).tolist()
    radius = dict(zip(found.time, found.radius95))
    assert radius[29] < radius[32] < radius[36] < radius[40] > 10 * radius[55]
    assert np.mean(journey.errors(found) <= found.radius95) > 0.9


def test_smoothed_ticks_cover_each_nodes_own_time():
    journey = cases.come_and_go(0)
    found = track(journey.anchors, journey.readings, every=1)
    assert (found.of("late").time[0], found.of("leaver").time[-1]) in {(30, 59), (31, 59), (30, 60), (31, 60)}


@BOTH
def test_known_heights_may_be_given_for_some_nodes(online):
    posts = [(0, 0, 0), (12, 0, 4), (12, 10, 0), (0, 10, 4), (6, -1, 5)]
    journey = journeys.wander(2, posts, 30, seed=3, roam=(2.5, 2.5, 1e-6))
    level = np.mean(posts, axis=0)[2]
    for height in (level, {"m1": level}):
        found = track(journey.anchors, journey.readings, online=online, height=height)
        assert (
            found.of("m1").position[:, 2] == pytest.approx(level) and not found.of("m1").velocity[:, 2].any()
        )
        assert (np.ptp(found.of("m2").position[:, 2]) > 1e-3) == isinstance(height, dict)
        assert np.median(journey.errors(found)) < 0.15


@BOTH
def test_a_floor_plan_settles_a_mirror_image_and_holds_the_path(online):
    path = cases.loop(60, centre=(15, -2), radii=(12, 2), turn=70)
    journey = journeys.measure({"A": (0, 1), "B": (15, 1), "C": (30, 1)}, {"T": path})
    floor = FloorPlan([(0, 0), (30, 0), (30, -4), (0, -4)])
    assert np.mean(track(journey.anchors, journey.readings, online=online).status == "ambiguous") > 0.9
    found = track(journey.anchors, journey.readings, online=online, floor_plan=floor)
    assert np.mean(found.status == "ok") > 0.9 and np.median(journey.errors(found)) < 0.15
    assert -4 - 1e-9 <= found.position[:, 1].min() < found.position[:, 1].max() <= 1e-9


@BOTH
def test_signal_strength_is_tracked_better_than_one_turn_could_place_it(online):
    journey = journeys.measure(cases.SQUARE | {"E": (10, 0), "F": (10, 15)}, {"T": cases.loop(120)}, std=0)
    model, readings = ranging.PathLoss(-40, 2.2, 4), journey.readings
    levels = model.rssi(readings["range"]) + np.random.default_rng(0).normal(0, 4, len(readings))
    found = track(
        journey.anchors, zip(readings.time, readings.a, readings.b, levels), online=online, path_loss=model
    )
    errors = journey.errors(found)[100:]
    assert np.sqrt(np.mean(errors**2)) < (1.7 if online else 0.8)  # one turn: about 3 m
    assert np.mean(errors <= found.radius95[100:]) > 0.9


def test_options_override_what_would_be_learned(lone):
    biased = lone.readings.assign(range=lone.readings["range"] + 0.5)
    assert track(lone.anchors, biased).calibration.offset == pytest.approx(0.5, abs=0.05)
    found = track(lone.anchors, biased, motion_noise=2.0, calibrate=False, noise="gaussian", std=1.0)
    assert found.motion_noise == {"m1": 2.0}
    learned = found.calibration
    assert (learned.offset, learned.outlier_share, learned.noise, learned.std_factor) == (0, 0, None, 1)


@BOTH
def test_a_node_with_no_path_to_an_anchor_has_no_position(online):
    found = track(cases.SQUARE, [(t, "x", "y", 3.0 + t / 100) for t in range(30)], online=online)
    assert set(found.status) == {"unlocated"} and np.isnan(found.position).all()


@BOTH
@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_the_shortest_logs_are_answered_honestly(lone, online, count):
    found = track(lone.anchors, lone.readings[:count], online=online)
    assert len(found) == count and (lone.errors(found) <= found.radius95).all()
    assert count > 2 or set(found.status) == {"ambiguous"}


def test_a_track_can_be_stored_and_shown(lone):
    found = track(lone.anchors, lone.readings)
    same(pickle.loads(pickle.dumps(found)), found)
    assert list(found.to_frame()) == ["time", "id", "x", "y", "vx", "vy", "radius95", "status"]
    assert repr(found) == f"Track(smoothed, 1 nodes: {len(found)} ok)"


GOOD = [(0, "T", "A", 5.0)]


@pytest.mark.parametrize(
    ("readings", "options", "cause"),
    [
        ([], {}, "no usable reading"),
        ([(0, "A", "B", 20.0)], {}, "every node is an anchor"),
        (5, {}, "give a path"),
        (["ab"], {}, "cannot be read"),
        ([(0, "T", "A")], {}, "must be"),
        ([(np.nan, "T", "A", 5)], {}, "a time must be"),
        ([("noon", "T", "A", 5)], {}, "a time must be"),
        ([(0, "T", "T", 5)], {}, "self-link"),
        ([(0, "T", "A", np.inf)], {}, "finite"),
        (GOOD, {"every": 0}, "--every"),
        ([*GOOD, (1e6, "T", "A", 5.0)], {"every": 1e-3}, "longer time"),
        (GOOD, {"height": 1}, "anchors with heights"),
        (GOOD, {"std": -1}, "--std"),
        (GOOD, {"motion_noise": "fast"}, "--motion-noise"),
        (GOOD, {"floor_plan": [(0, 0)]}, "FloorPlan"),
        (GOOD, {"unit": "mm"}, "for files"),
        (GOOD, {"effort": 2}, "no option 'effort'"),
    ],
)
def test_bad_input_is_named(readings, options, cause):
    with pytest.raises(InputError, match=cause):
        track(cases.SQUARE, readings, **options)
