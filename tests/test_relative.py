"""Anchors that are inexact, too few or absent. Simulated, unless a site is named."""

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.transform import Rotation

import kind_cases as cases
from builders import exact, rms
from journey_cases import loop
from kind_cases import PLANE
from vmploc import (
    Angle,
    GaussianPrior,
    InputError,
    Network,
    aligned,
    cramer_rao,
    datasets,
    journeys,
    locate,
    locate_all,
    scenarios,
    track,
)


def off_by(found, true, scale=False):
    moved = aligned(found, true, scale)
    return rms([np.linalg.norm(moved[name] - true[name]) for name in moved])


def test_aligning_undoes_a_turn_a_mirror_and_a_size():
    points = dict(enumerate(np.random.default_rng(0).normal(size=(6, 3))))
    moved = {k: 5 - 2 * Rotation.from_rotvec((1, 2, 0.5)).apply(at) for k, at in points.items()}
    assert off_by(moved, points, scale=True) < 1e-9 < 0.5 < off_by(moved, points)


def misplaced(seed, off=0.3):
    rng = np.random.default_rng(seed)
    return {name: at + rng.normal(0, off, 2) for name, at in PLANE.items()}


def test_inexact_anchors_are_least_squares_with_priors_shared_by_all_requests():
    told, (places, networks) = misplaced(1), cases.tags(PLANE, "range", 0.05, 6, seed=1)
    stds = dict.fromkeys(PLANE, 0.3)
    solutions = locate_all(
        [Network(told, each.ranges, anchor_stds=stds) for each in networks], noise="gaussian"
    )
    ranges, given = np.array([each.columns.range for each in networks]), np.array([*told.values()])

    def misses(flat):
        tags, anchors = np.split(flat.reshape(-1, 2), [6])
        lengths = np.linalg.norm(tags[:, None] - anchors, axis=2)
        return np.append((ranges - lengths) / 0.05, (anchors - given) / 0.3)

    fit = optimize.least_squares(misses, np.append(places, given))
    ours = [each.positions["T"] for each in solutions] + [
        own.position for own in solutions[0].refined.values()
    ]
    assert np.ravel(ours) == pytest.approx(fit.x, abs=3e-3)
    variances = np.diag(np.linalg.inv(fit.jac.T @ fit.jac)).reshape(-1, 2).sum(axis=1)
    spreads = [np.trace(each.beliefs["T"].covariances[0]) for each in solutions]
    spreads += [2 * own.std**2 for own in solutions[0].refined.values()]
    assert spreads == pytest.approx(variances, rel=0.03)


@pytest.mark.parametrize("method", ["joint", "mbp", "ls"])
def test_an_anchors_error_reaches_the_radius(method):
    places, networks = cases.tags(PLANE, "range", 0.05, 60, seed=2)
    told = [
        Network(misplaced(k), own.ranges, anchor_stds=dict.fromkeys(PLANE, 0.3))
        for k, own in enumerate(networks)
    ]
    errors, radii, _ = cases.of_tag([locate(network, method) for network in told], places)
    assert np.mean(errors <= radii) > 0.88
    assert cramer_rao(told[0], {"T": places[0]})["T"] == pytest.approx(rms(errors), rel=0.3)


def test_a_tracked_tag_refines_inexact_anchors_and_allows_for_them():
    path, held, gains = loop(40), [], []
    for seed in range(12):
        told, log = misplaced(seed), journeys.measure(PLANE, {"T": path}, seed=seed)
        found = track(told, log.readings, anchor_stds=dict.fromkeys(PLANE, 0.3))
        held.append(np.mean(log.errors(found) <= found.radius95))
        gains.append(
            off_by({name: own.position for name, own in found.refined.items()}, PLANE) / off_by(told, PLANE)
        )
    assert np.mean(held) > 0.8 and np.median(gains) < 0.4


@pytest.mark.parametrize(
    ("shape", "known"), [("square", 0), ("cube", 0), ("square", 1), ("square", 2), ("cube", 2)]
)
def test_the_shape_is_found_and_known_points_stay(shape, known):
    scores = []
    for seed in range(30, 36):
        example = scenarios.many_hops(shape, 20, seed, links=14)
        true = {**example.truth, **example.network.anchors}
        anchors = dict([*example.network.anchors.items()][:known])
        solution = locate(
            Network(anchors, example.network.ranges, dimension=example.network.dimension), relative=True
        )
        assert "mirror image" in solution.frame and dict(solution.network.anchors) == anchors
        scores.append(cases.scored([solution], [aligned(true, {**solution.positions, **anchors})]))
    errors, radii, ok = np.concatenate(scores, axis=1)
    assert np.median(errors) < 0.15 and np.mean(errors <= radii) > 0.9 and ok.mean() > 0.9


def test_the_frame_is_as_stated_and_the_radii_are_of_the_pseudo_inverse():
    places = {"p": (3, 1), "q": (9, 4), "r": (2, 8), "s": (11, 10), "t": (6, -3)}
    network = exact({}, places, std=0.01)
    solution = locate(network, relative=True, noise="gaussian")
    assert solution.frame.startswith("'p' is at the origin, 'q' lies towards +x, 'r' lies towards +y.")
    assert [*solution.positions["p"], *solution.positions["q"]] == pytest.approx([0, 0, 45**0.5, 0], abs=1e-3)
    assert solution.positions["r"][1] > 0 and set(solution.status.values()) == {"ok"}
    slopes = optimize.approx_fprime(
        np.ravel([*places.values()]).astype(float),
        lambda flat: np.linalg.norm(np.subtract(*flat.reshape(-1, 2)[network.columns.ends.T]), axis=1) / 0.01,
    )
    expected = np.diag(np.linalg.pinv(slopes.T @ slopes, 1e-8)).reshape(-1, 2).sum(axis=1)
    assert [np.trace(each.covariances[0]) for each in solution.beliefs.values()] == pytest.approx(
        expected, rel=0.02
    )


def test_a_flap_is_ambiguous_a_stranger_unlocated_and_angles_keep_their_direction():
    places = {"p": (0, 0), "q": (9, 0), "r": (2, 8), "s": (11, 10), "t": (5, 14)}
    ranges = [
        *exact({}, places, std=0.02).ranges,
        ("p", "flap", 5, 0.02),
        ("q", "flap", 6, 0.02),
        ("x", "y", 3),
    ]
    status = locate(Network({}, ranges), relative=True).status
    assert dict(status) == dict.fromkeys(places, "ok") | {
        "flap": "ambiguous",
        "x": "unlocated",
        "y": "unlocated",
    }
    angles = [Angle("p", "q", 90, 0.1), Angle("p", "r", 166, 0.1)]
    turned = locate(Network({}, [*ranges[:10], *angles]), relative=True)
    assert turned.positions["q"] == pytest.approx((0, 9), abs=0.05) and "mirror" not in turned.frame


@pytest.mark.parametrize(
    ("readings", "options", "said"),
    [
        ([("p", "q", 3)], {}, "--relative"),
        ([("p", "q", 3)], {"relative": True, "method": "vmp"}, "joint"),
        ([("p", "q", 3)], {"relative": True, "prior": GaussianPrior((0, 0), 1)}, "frame of its own"),
        ([Angle("p", "q", 3)], {"relative": True}, "size"),
    ],
)
def test_what_cannot_be_done_without_anchors_is_refused(readings, options, said):
    with pytest.raises(InputError, match=said):
        locate(Network({}, readings), **options)


@pytest.mark.parametrize(("tags", "radios", "outliers"), [(1, 3, 0), (1, 5, 0.1), (2, 4, 0)])
def test_a_carried_tag_surveys_radios_that_never_hear_each_other(tags, radios, outliers):
    walk = journeys.wander(tags, radios, 90, seed=11, outliers=outliers)
    found = track(None, walk.readings, relative=True)
    assert found.anchors.keys() == walk.anchors.keys() and off_by(found.anchors, walk.anchors) < 0.1
    assert rms(walk.errors(found)) < 0.1 and np.mean(walk.errors(found) <= found.radius95) > 0.92


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", [(15, 8), (0, 0)], ids=["a line", "a rest"])
def test_a_walk_that_determines_nothing_is_refused(way, seed):
    times = np.linspace(0, 60, 600)
    walk = journeys.measure(
        PLANE, {"T": (times, np.add((2, 3), np.outer(times / 60, way)))}, 0.03 * 3**seed / 3, seed=seed
    )
    with pytest.raises(InputError, match="cannot determine"):
        track(None, walk.readings, relative=True)


@pytest.mark.needs_data("trento-plant")
def test_trento_with_no_anchors_is_as_good_as_a_cauchy_fit_from_the_truth():
    plant = datasets.trento()
    network, true = Network({}, plant.network.ranges), {**plant.truth, **plant.network.anchors}

    def misses(flat):
        return (
            np.linalg.norm(np.subtract(*flat.reshape(-1, 2)[network.columns.ends.T]), axis=1)
            - network.columns.range
        )

    start = np.ravel([true[node] for node in network.mobiles])
    ideal = dict(
        zip(
            network.mobiles,
            optimize.least_squares(misses, start, loss="cauchy", f_scale=0.2).x.reshape(-1, 2),
        )
    )
    assert off_by(locate(network, relative=True).positions, true) <= 1.15 * off_by(ideal, true)


@pytest.mark.needs_data("chemnitz-labyrinth", "cmu-plaza")
@pytest.mark.parametrize(
    ("load", "scale", "most"), [(datasets.labyrinth, False, 0.15), (datasets.plaza, True, 0.3)]
)
def test_real_walks_survey_their_anchors(load, scale, most):
    log = load()
    assert off_by(track(None, log.readings, relative=True).anchors, log.anchors, scale) <= most
