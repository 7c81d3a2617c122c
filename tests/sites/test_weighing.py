"""Simulated installations with a fault, in every way of solving."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import site_cases as cases
from vmploc import FloorPlan, InputError, Network, Tracker, journeys, locate, locate_all, scenarios, track

WHOLE_LOG = ("many", "smoothed", "online")


def scores(fault, way, seeds=range(4), **options):
    return np.hstack(
        [cases.solved(cases.installation(seed, fault, 5)[0], way, **options)[0] for seed in seeds]
    )


@pytest.mark.parametrize("way", WHOLE_LOG)
@pytest.mark.parametrize("fault", ["moved", "hanging", "swapped", "feet", "walls", "floors", "level", "line"])
def test_few_rows_are_ok_and_outside_their_radius(fault, way):
    errors, radii, ok = scores(fault, way, range(8))  # a site's rows err together, so it takes several
    assert np.mean(ok * (errors > radii)) <= 0.15 and np.mean(ok * (errors > 3 * radii)) <= 0.01


@pytest.mark.parametrize("way", WHOLE_LOG)
def test_a_sound_site_is_left_alone(way):
    for seed in range(4):
        (_, _, ok), found = cases.solved(cases.installation(seed, "sound")[0], way)
        assert ok.mean() > 0.98 and not found.findings and not found.refined


@pytest.mark.parametrize("way", WHOLE_LOG)
def test_a_mistyped_anchor_is_named_and_mended(way):
    (walk, (culprit,)), sound = cases.installation(1, "moved"), cases.installation(1, "sound")[0]
    (errors, _, _), found = cases.solved(walk, way)
    assert found.findings[0].startswith(f"{culprit!r} seems to be at")
    assert found.refined[culprit].position == pytest.approx(sound.anchors[culprit], abs=0.2)
    later = slice(len(errors) // 2, None)
    assert np.median(errors[later]) < 1.3 * np.median(cases.solved(sound, way)[0][0, later])


def test_a_mistyped_anchor_among_hanging_ones_is_found_too():
    walk, _ = cases.installation(1, "hanging")
    found = track({**walk.anchors, "A2": walk.anchors["A2"] + (0, 25)}, walk.readings)
    assert "'A2' seems to be at" in found.findings[0] and "above or below" in found.findings[1]
    assert np.median(walk.errors(found)) < 0.1


def test_a_wrong_height_is_named():
    walk = journeys.wander(
        anchors=[(0, 0, 3), (10, 0, 3), (10, 8, 3), (0, 8, 3)], roam=(2.5, 2, 1e-3), std=0.04
    )
    walk = journeys.measure(
        walk.anchors, {"m1": (walk.truth["m1"][0], walk.truth["m1"][1] - (0, 0, 2.5))}, 0.04
    )
    found = track(walk.anchors, walk.readings, height=2)
    assert "lower than was given" in found.findings[0] and np.median(walk.errors(found)) < 0.05


def test_no_calibration_takes_the_site_as_it_is_given():
    walk, _ = cases.installation(1, "moved")
    assert not any(cases.solved(walk, way, calibrate=False)[1].findings for way in WHOLE_LOG)


def test_the_ranges_cannot_show_a_swap_that_mirrors_the_site():
    anchors = {"A": (-5, 0), "B": (5, 0), "C": (0, 8)}
    swapped = anchors | {"A": anchors["B"], "B": anchors["A"]}
    walk = journeys.wander(anchors=[*anchors.values()], roam=2, duration=20)
    times, path = walk.truth["m1"]
    true = journeys.measure(anchors, walk.truth)
    mirrored = journeys.measure(swapped, {"m1": (times, path * (-1, 1))})
    assert true.readings["range"].to_numpy() == pytest.approx(mirrored.readings["range"].to_numpy())
    assert not track(swapped, true.readings).findings


def test_no_row_is_ok_if_nothing_explains_the_ranges():
    rng, anchors = (
        np.random.default_rng(0),
        {"A": (0, 0), "B": (12, 0), "C": (12, 9), "D": (0, 9), "E": (6, 0)},
    )
    networks = [Network(anchors, [("T", name, rng.exponential(9)) for name in anchors]) for _ in range(30)]
    found = locate_all(networks)
    assert "nothing explains" in found[0].findings[0] and all(each.status["T"] != "ok" for each in found)


def test_no_row_is_ok_with_a_radius_wider_than_the_site():
    anchors = {"A": (0, 0), "B": (2, 0), "C": (2, 2), "D": (0, 2)}
    ranges = [("T", name, np.hypot(x - 1, y - 1), 3.0) for name, (x, y) in anchors.items()]
    assert all(locate(Network(anchors, ranges), method).status["T"] != "ok" for method in ("joint", "vmp"))


def test_online_it_does_not_matter_how_the_readings_are_batched():
    walk, _ = cases.installation(2, "swapped", 5, seconds=12)
    whole, tracker = track(walk.anchors, walk.readings, online=True), Tracker(walk.anchors)
    fixes = [tracker.update(time, [link])["T"] for time, *link in walk.readings.itertuples(index=False)]
    assert whole.findings == tracker.findings != ()
    assert np.array([fix.position for fix in fixes]) == pytest.approx(whole.position, nan_ok=True)
    assert [fix.status for fix in fixes] == [*whole.status]


@pytest.mark.parametrize("way", WHOLE_LOG)
def test_a_floor_plan_settles_the_side_of_a_corridor(way):
    floor = FloorPlan([(-5, 0.6), (60, 0.6), (60, 4), (-5, 4)])
    errors, _, ok = scores("line", way, **{"prior" if way == "many" else "floor_plan": floor})
    assert ok.mean() > 0.9 and np.median(errors) < 0.2


@pytest.mark.parametrize("way", cases.WAYS)
def test_a_band_of_heights_settles_the_side_of_level_anchors(way):
    for seed in range(3):
        walk, _ = cases.installation(seed, "level", 6)
        band = (None, 2) if walk.truth["T"][1][0, 2] < 2 else (3.2, 7)
        errors, radii, ok = cases.solved(walk, way, height=band)[0]
        assert ok.mean() > 0.8 and np.median(errors) < 0.5 and np.mean(errors <= radii) > 0.7


@pytest.mark.parametrize("online", [True, False])
def test_the_radius_on_the_plan_holds_x_and_y_and_ignores_the_mirror(online):
    walks = [cases.installation(seed, "level", 6)[0] for seed in range(12)]
    tracks = [track(walk.anchors, walk.readings, online=online) for walk in walks]
    errors = np.hstack([walk.errors(replace(each, axes=2)) for walk, each in zip(walks, tracks)])
    flat, whole = (
        np.hstack([getattr(each, name) for each in tracks]) for name in ("radius95_xy", "radius95")
    )
    assert np.mean(errors <= flat) > 0.9 and np.nanmedian(flat) < min(0.4, np.nanmedian(whole) / 3)


def test_a_solution_s_radius_on_the_plan_holds_95_percent_of_its_belief():
    found, rng = locate(scenarios.many_hops("cube", 30).network), np.random.default_rng(0)
    for node in found.network.mobiles[:5]:
        weights, means, covariances = found.beliefs[node]
        counts = rng.multinomial(20_000, weights / weights.sum())
        draws = np.vstack([*map(rng.multivariate_normal, means, covariances, counts)]) - found.positions[node]
        inside = np.linalg.norm(draws[:, :2], axis=1) <= found.radius95_xy[node]
        assert inside.mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("height", "method", "cause"),
    [((2, 1), "joint", "lowest, highest"), ((0, "2"), "joint", "lowest"), ((0, 2), "vmp", "band.*joint")],
)
def test_a_band_that_cannot_be_used_is_refused(height, method, cause):
    with pytest.raises(InputError, match=cause):
        locate(scenarios.many_hops("cube", 10).network, method, height=height)


LENGTHS = st.sampled_from([0.0, 1e-6, 1.0, 1.0, 3.0, -2.0, 7.5, 1e3, 1e7])


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data(), st.integers(3, 6), st.sampled_from([2, 3]), st.integers(1, 6))
def test_absurd_sites_are_weighed_without_an_error(data, anchors, size, requests):
    site = {f"A{i}": data.draw(st.tuples(*[LENGTHS] * size)) for i in range(anchors)}
    networks = [Network(site, [("T", name, data.draw(LENGTHS)) for name in site]) for _ in range(requests)]
    for solution in locate_all(networks):
        assert np.isfinite(
            [*solution.positions["T"], solution.radius95["T"], solution.radius95_xy["T"]]
        ).all()


@pytest.mark.parametrize("way", ["locate", "smoothed", "online"])
def test_a_site_is_mended_where_tags_also_range_to_each_other(way):
    walk = journeys.wander(4, 5, 30, seed=3, period=0.5)
    for shift in (0, 2):
        given = replace(walk, anchors=walk.anchors | {"a2": walk.anchors["a2"] + (shift, 0)})
        if way == "locate":
            found = locate_all(given.requests(0.5).values())[-1]
        else:
            found = track(given.anchors, given.readings, online=way == "online")
            assert np.nanmedian(walk.errors(found)) < 0.15
        assert [finding.split()[0] for finding in found.findings] == (["'a2'"] if shift else [])
    assert found.refined["a2"].position == pytest.approx(walk.anchors["a2"], abs=0.4)
