"""The tracker's maths against independent answers, and logs in which it could get lost."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy import optimize, stats

import journey_cases as cases
from site_cases import group, solved
from vmploc import Arrival, Tracker, datasets, journeys, track
from vmploc.core.mixture import gaussian_radius95
from vmploc.tracking import smoothing
from vmploc.tracking.lifecycle import ACQUIRING, COASTING, CONFIRMED, TENTATIVE

BOTH = pytest.mark.parametrize("online", [True, False], ids=["online", "smoothed"])
GIVEN = {"std": 0.1, "motion_noise": 0.3, "noise": "gaussian", "calibrate": False}


def scored(journey, online, after=0.0, **options):
    found = track(journey.anchors, journey.readings, online=online, height=journey.height, **options)
    found = found.part(found.time >= after)
    return found, journey.errors(found)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def wrong_and_sure(found, errors):
    return np.mean((found.status == "ok") & (errors > 3 * found.radius95))


def test_the_smoother_is_scipys_least_squares_and_its_covariance():
    journey = journeys.wander(2, 3, 4, seed=0, period=0.5, std=0.08)
    found, readings = scored(journey, False, **GIVEN)[0], journey.readings
    row = {key: i for i, key in enumerate(zip(found.time, found.id))}

    def residuals(flat):
        states = flat.reshape(-1, 2, 2)
        misses = []
        for time, a, b, length in readings.itertuples(index=False):
            ends = [
                journey.anchors[end] if end in journey.anchors else states[row[time, end], 0]
                for end in (a, b)
            ]
            misses.append((length - np.linalg.norm(ends[0] - ends[1])) / 0.1)
        for node in found.nodes:
            own, times = states[found.id == node], found.of(node).time
            first = readings["range"][(readings.a == node) | (readings.b == node)].iloc[0]
            misses += [*own[0, 1] / max(1.5, first / 10)]
            for before, after, dt in zip(own, own[1:], np.diff(times)):
                root = np.linalg.cholesky(0.3**2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
                misses += [*np.linalg.solve(root, after - np.array([[1, dt], [0, 1]]) @ before).ravel()]
        return np.array(misses)

    start = np.stack([np.vstack([journey.at(n, [t]) for t, n in row]), np.zeros((len(row), 2))], axis=1)
    fit = optimize.least_squares(residuals, start.ravel(), method="lm")
    np.testing.assert_allclose(found.position, fit.x.reshape(-1, 2, 2)[:, 0], atol=0.003)
    np.testing.assert_allclose(found.velocity, fit.x.reshape(-1, 2, 2)[:, 1], atol=0.01)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac)
    blocks = [covariance[4 * i : 4 * i + 2, 4 * i : 4 * i + 2] for i in range(len(row))]
    radii = [gaussian_radius95(np.trace(block), np.sum(block**2)) for block in blocks]
    np.testing.assert_allclose(found.radius95, radii, rtol=0.02)


@pytest.mark.parametrize(
    "variances", [(1, 1), (1, 0), (1, 0.1), (1, 0.3), (1, 1, 1), (1, 0.2, 0.2), (1, 1, 0.05)]
)
def test_a_gaussians_radius_is_its_95th_percentile(variances):
    squares = np.random.default_rng(0).standard_normal((400_000, len(variances))) ** 2 @ variances
    radius = gaussian_radius95(sum(variances), np.sum(np.square(variances)))
    assert radius == pytest.approx(np.sqrt(np.quantile(squares, 0.95)), rel=0.02)


def test_sweeping_a_log_in_pieces_changes_nothing(monkeypatch):
    journey = cases.come_and_go(0)
    whole = scored(journey, False)[0]
    monkeypatch.setattr(smoothing, "TAPE_BYTES", 300_000)
    pieces = scored(journey, False)[0]
    np.testing.assert_array_equal(pieces.position, whole.position)
    np.testing.assert_array_equal(pieces.radius95, whole.radius95)


@BOTH
def test_ten_nodes_and_three_anchors_reach_the_posterior_bound(online):
    drawn = [journeys.wander(10, 3, 40, seed, period=0.5) for seed in (11, 12)]
    runs = [scored(journey, online, after=5) for journey in drawn]
    bounds = [cases.posterior_bound(journey, 0.1) for journey in drawn]
    bound = np.sqrt(np.mean([each[1 if online else 2][each[0] >= 5] for each in bounds]))
    errors = np.concatenate([errors for _, errors in runs])
    assert 0.9 < rms(errors) / bound < 1.1
    assert 0.92 < np.mean(errors <= np.concatenate([found.radius95 for found, _ in runs])) < 0.98


@pytest.mark.parametrize(
    ("size", "speed", "std"), [(0.02, 0.03, 0.002), (1, 0.7, 0.1), (3, 12, 0.1), (100, 25, 3)]
)
def test_the_noise_and_the_motion_are_learned_at_any_size(size, speed, std):
    journey = journeys.wander(1, journeys.ANCHORS * size, 300, seed=4, speed=speed, roam=6 * size, std=std)
    found, errors = scored(journey, False)
    assert found.calibration.noise == pytest.approx(std, rel=0.1)
    assert found.motion_noise["m1"] == pytest.approx(np.sqrt(2 * speed**3 / (6 * size)), rel=0.25)
    assert 0.92 < np.mean(errors <= found.radius95) < 0.98
    assert not {"offset", "scale", "radio_offsets"} & set(found.calibration.learned)


@BOTH
def test_offsets_scale_and_outliers_are_learned_together(online):
    clean, dirty = (journeys.wander(2, 5, 120, seed=6, outliers=share) for share in (0, 0.1))
    own = dict(zip([*clean.anchors, *clean.truth], [0.2, -0.3, 0.1, 0.25, -0.25, 0.1, -0.1]))
    readings = dirty.readings
    ranges = 1.03 * readings["range"] + 0.4 + readings.a.map(own) + readings.b.map(own)
    found, errors = scored(replace(dirty, readings=readings.assign(range=ranges)), online, after=80)
    learned = found.calibration
    assert learned.scale == pytest.approx(0.03, abs=0.004) and learned.outlier_share == pytest.approx(
        0.1, abs=0.04
    )
    assert learned.radio_offsets["a1"] - learned.radio_offsets["a2"] == pytest.approx(0.5, abs=0.06)
    assert rms(errors) < 1.4 * rms(scored(clean, online, after=80)[1])


@BOTH
@pytest.mark.parametrize("seconds", [1.0, 8.0])
def test_errors_that_persist_widen_the_radius(online, seconds):
    journey, rng = journeys.wander(1, 5, 240, seed=7, std=0.03), np.random.default_rng(7)
    kept, biases = np.exp(-0.2 / seconds), rng.normal(0, 0.2, (len(journey.readings) // 5, 5))
    for i in range(1, len(biases)):
        biases[i] = kept * biases[i - 1] + np.sqrt(1 - kept**2) * biases[i]
    contaminated = replace(
        journey, readings=journey.readings.assign(range=journey.readings["range"] + biases.ravel())
    )
    found, errors = scored(contaminated, online, after=20)
    assert np.mean(errors <= found.radius95) > 0.92 and np.median(found.radius95) < 5 * np.median(errors)
    plain, errors = scored(contaminated, online, after=20, calibrate=False)
    assert np.mean(errors <= plain.radius95) < 0.9


@pytest.mark.parametrize("side", [1, -1])
def test_a_mirror_start_is_ambiguous_until_a_third_anchor_settles_it(side):
    journey = cases.mirror_start(0, side)
    found, errors = scored(journey, True)
    assert set(found.status[found.time < 20]) == {"ambiguous"} and set(found.status[found.time > 21]) == {
        "ok"
    }
    assert errors[found.time > 21].max() < 0.6 and np.mean(errors <= found.radius95) > 0.9
    found, errors = scored(journey, False)
    assert np.mean(found.status == "ok") > 0.95 and errors.max() < 0.4


@BOTH
@pytest.mark.parametrize("anchors", [1, 2])
def test_too_few_anchors_are_never_ok(online, anchors):
    journey = journeys.measure(dict([*cases.SQUARE.items()][:anchors]), {"T": cases.loop(60)})
    found, errors = scored(journey, online)
    assert set(found.status) == {"ambiguous"} and np.mean(errors <= found.radius95) > 0.92


@pytest.mark.parametrize("seed", [0, 1])
def test_a_path_that_meets_its_mirror_image_is_ambiguous_again(seed):
    found, errors = scored(cases.crossing(seed), True)
    statuses = [set(found.status[(start < found.time) & (found.time < start + 10)]) for start in (18, 54, 68)]
    assert statuses == [{"ok"}, {"ambiguous"}, {"ok"}] and wrong_and_sure(found, errors) == 0


@pytest.mark.parametrize(("level", "height"), [(3.0, 1.0), (0.0, 2.0)])
def test_level_anchors_leave_the_height_ambiguous_and_the_usual_side_is_shown(level, height):
    times, path = cases.loop(60)
    anchors = {name: (*point, level) for name, point in cases.SQUARE.items()}
    journey = journeys.measure(
        anchors, {"T": (times, np.column_stack([path, np.full(len(path), height)]))}, std=0.03
    )
    found, errors = scored(journey, False)
    assert np.mean(found.status == "ambiguous") > 0.9 and np.median(errors) < 0.2


@pytest.mark.parametrize(("gap", "moving"), [(20, True), (20, False), (0, True), (0, False)])
def test_a_node_that_was_carried_elsewhere_is_found_again(gap, moving):
    journey = cases.carried(1, gap, moving)
    found, errors = scored(journey, True, after=51)
    assert set(found.status) == {"ok"} and errors.max() < 0.5
    found, errors = scored(journey, False)
    assert errors.max() < 0.3


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_leap_from_one_resting_place_to_another_casts_no_doubt_on_the_site(seed):
    found, _ = scored(cases.carried(seed, 0, False), True, after=51)
    assert set(found.status) == {"ok"}


@BOTH
@pytest.mark.parametrize("extra", [1.0, 3.0, 30.0])
def test_an_anchor_that_is_blocked_for_a_minute_is_ridden_out(online, extra):
    found, errors = scored(cases.blocked(2, extra), online, after=5)
    assert errors.max() < 0.6 and np.mean(errors <= found.radius95) > 0.9


@BOTH
def test_with_one_of_three_anchors_blocked_the_doubt_is_admitted(online):
    found, errors = scored(cases.blocked(2, anchors=3), online, after=5)
    assert wrong_and_sure(found, errors) < 0.01 and errors[found.time > 125].max() < 0.6


@BOTH
def test_a_node_that_stood_still_is_followed_when_it_sets_off(online):
    found, errors = scored(cases.stop_and_go(0), online, after=5)
    assert errors.max() < 1.2 and rms(errors) < 0.12 and wrong_and_sure(found, errors) < 0.01


def test_a_sharp_corner_is_taken_for_a_manoeuvre_and_not_for_outliers():
    errors = []
    for seed in range(6):
        corners = np.random.default_rng(seed).uniform((1, 1), (19, 14), (14, 2))
        times = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)) / 3)
        journey = journeys.measure(cases.SQUARE, {"T": (times, corners)}, period=1.0, seed=seed)
        errors.append(rms(scored(journey, True, after=5)[1]))
    assert rms(errors) < 1.0


def stages(journey):
    """Those that its one tag goes through, online."""
    tracker, found = Tracker(journey.anchors), []
    for time, *reading in journey.readings.itertuples(index=False):
        (name,) = tracker.update(time, [reading])
        group = tracker._fleet.group_of[name]
        found.append(group.state.nodes[group.nodes[name]]["stage"])
    return [stage for stage, _ in groupby(found)]


def test_the_life_cycle_of_a_mirror_start_and_of_a_long_silence():
    assert stages(cases.mirror_start(0)) == [ACQUIRING, TENTATIVE, CONFIRMED]
    assert stages(cases.carried(1)) == [ACQUIRING, CONFIRMED, ACQUIRING, CONFIRMED]


def test_after_a_short_silence_a_node_coasts_until_its_readings_fix_it_again():
    journey = journeys.wander(1, 4, 60, seed=0)
    journey = journey.keeping((journey.readings.time < 40) | (journey.readings.time > 45))
    assert stages(journey) == [ACQUIRING, CONFIRMED, COASTING, CONFIRMED]


@BOTH
@pytest.mark.parametrize("case", [cases.come_and_go, cases.two_anchors_each])
def test_nodes_are_carried_by_their_neighbours(online, case):
    found, errors = scored(case(3), online, after=3)
    for node in found.nodes:
        own = found.id == node
        assert np.mean(found.status[own] == "ok") > 0.97 and np.median(errors[own]) < 0.13
    assert wrong_and_sure(found, errors) == 0


def test_two_tags_that_meet_keep_their_places():
    journey = journeys.wander(2, 4, 40, seed=8)
    journey = journey.keeping(journey.readings.b.isin(journey.anchors) | (journey.readings.time > 20))
    found, errors = scored(journey, True, after=5)
    assert set(found.status) == {"ok"} and errors.max() < 0.5


@BOTH
def test_ranges_that_fit_nowhere_are_not_sure_of_a_place(online):
    journey = journeys.wander(1, 4, 60, seed=9)
    noise = stats.uniform(2, 30).rvs(len(journey.readings), random_state=0)
    found, _ = scored(replace(journey, readings=journey.readings.assign(range=noise)), online, after=5)
    assert np.mean((found.status == "ok") & (found.radius95 < 1)) < 0.01


@BOTH
def test_a_misplaced_anchor_is_named_and_mended(online):
    journey = journeys.wander(1, 5, 120, seed=10)
    found, errors = scored(replace(journey, anchors=journey.anchors | {"a2": (38, 0)}), online, after=10)
    assert "'a2' seems to be at" in found.findings[0] and wrong_and_sure(found, errors) < 0.01
    assert found.refined["a2"].position == pytest.approx(journey.anchors["a2"], abs=0.2)
    assert not scored(journey, online)[0].findings


def test_on_a_site_that_is_not_weighed_a_misplaced_anchor_is_distrusted(monkeypatch):
    monkeypatch.setattr("vmploc.sites.watching.weigh", lambda *_: None)
    journey = journeys.wander(2, 5, 60, seed=10)
    found, errors = scored(replace(journey, anchors=journey.anchors | {"a2": (38, 0)}), False, after=10)
    assert list(found.distrusted_anchors) == ["a2"] and wrong_and_sure(found, errors) < 0.01


@BOTH
@pytest.mark.parametrize("seed", [31, 35])
def test_the_tags_of_a_group_cannot_outvote_its_swapped_anchors(online, seed):
    """They seldom hear three anchors, so the site is not mended."""
    (errors, radii, ok), _ = solved(group((555, seed), "swapped", True), "online" if online else "smoothed")
    assert np.mean(ok * (errors > 3 * radii)) < 0.1


@BOTH
def test_a_gap_of_days_costs_no_digits(online):
    journey = journeys.wander(1, 4, 60, seed=11)
    readings = journey.readings.assign(time=journey.readings.time + (journey.readings.time > 30) * 864_000)
    found = track(journey.anchors, readings, online=online)
    errors = journey.errors(replace(found, time=journey.readings.time.to_numpy()))
    assert errors[found.status == "ok"].max() < 0.6 and np.mean(found.status == "ok") > 0.98


@pytest.mark.parametrize("place", range(5))
def test_a_wild_value_among_the_first_readings_is_got_over(place):
    journey = journeys.wander(1, 4, 40, seed=place)
    journey.readings.loc[place, "range"] = 65535.0
    found, errors = scored(journey, False)
    assert np.mean(found.status == "ok") > 0.95 and rms(errors) < 0.08


@pytest.mark.needs_data(*datasets.LOGS)
@pytest.mark.parametrize("load", datasets.LOGS.values(), ids=datasets.LOGS)
def test_each_public_log_is_followed_more_closely_than_by_least_squares_in_windows(load):
    journey = load()
    windows = {"Labyrinth": 0.191, "Plaza": 0.80, "Hanyang": 1.72, "Intel": 9.05, "Drones": 0.67}[
        journey.name
    ]
    (found, errors), (_, online) = scored(journey, False, after=2), scored(journey, True, after=2)
    assert rms(errors) < 0.6 * windows and rms(online) < 1.05 * windows
    assert wrong_and_sure(found, errors) < 0.02 and rms(errors) < rms(online)


@pytest.mark.parametrize("seed", range(3))
def test_arrivals_under_level_anchors_leave_the_side_open(seed):
    anchors = {"A": (0, 0, 3), "B": (12, 0, 3.05), "C": (12, 10, 2.95), "D": (0, 10, 3), "E": (6, -1, 3.1)}
    times, rng = np.arange(0, 20, 0.3), np.random.default_rng(seed)
    path = np.column_stack([6 + 3 * np.cos(times / 4), 5 + 3 * np.sin(times / 4), 2.2 + 0 * times])
    lengths = np.linalg.norm(path[:, None] - [*anchors.values()], axis=2) + rng.normal(
        0, 0.05, (len(times), 5)
    )
    log = [
        (time, Arrival("T", name, own))
        for time, row in zip(times, lengths)
        for name, own in zip(anchors, row)
    ]
    found = track(anchors, log)
    assert np.mean((found.status == "ok") & (found.errors({"T": (times, path)}) > found.radius95)) < 0.05
