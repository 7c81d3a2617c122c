"""The start that keeps unlinked nodes apart, against brute force, SciPy and networks that used to fold."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import distance, procrustes

from vmploc import Network, locate, scenarios
from vmploc.core.problem import prepare
from vmploc.methods.joint.search import mds as spacing
from vmploc.methods.joint.stacking import stack


def model_of(network):
    return stack([(network, prepare(network, None))], None)


def true_points(example, whole):
    places = {**example.truth, **example.network.anchors}
    return np.array([places[example.network.nodes[node]] for node in whole.node])


@pytest.mark.parametrize("axes", [2, 3])
def test_scaling_exact_distances_gives_the_points_back(axes):
    points, landmarks = np.random.default_rng(axes).normal(size=(30, axes)), np.arange(0, 30, 4)
    found = spacing.classical_scaling(landmarks, distance.cdist(points[landmarks], points), axes)
    assert distance.pdist(found) == pytest.approx(distance.pdist(points))


def test_gaps_are_the_unlinked_pairs_with_a_common_neighbour_even_if_links_repeat():
    network = scenarios.many_hops("C", 40, 1).network
    model = model_of(network.with_readings(2 * network.ranges)).model
    near = {node: set() for node in range(len(model.axes))}
    for a, b in model.ends.tolist():
        near[a].add(b)
        near[b].add(a)
    expected = {(a, b) for a, b in combinations(near, 2) if near[a] & near[b] and b not in near[a]}
    assert set(map(tuple, spacing.gaps(model).tolist())) == expected


def test_a_radio_that_everyone_hears_makes_no_gaps():
    star = Network({"A": (0, 0)}, [("A", f"m{i}", 5.0, 0.1) for i in range(500)])
    assert len(spacing.gaps(model_of(star).model)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_stitched_patches_do_not_twist_a_corridor(seed):
    example = scenarios.many_hops("corridor", 600, seed, links=14)
    whole = model_of(example.network)
    truth = true_points(example, whole)
    true, found, _ = procrustes(truth, spacing.stitched(whole.model, np.argsort(truth[:, 0]), 70, 2))
    # A gentle bend is harmless, so each stretch is judged by itself: is its left still on the left?
    for stretch in np.array_split(np.argsort(truth[:, 0]), 10):
        assert np.corrcoef(true[stretch, 1], found[stretch, 1])[0, 1] > 0.5


def test_springs_undo_a_fold_that_fits_every_range():
    """The tag hears two nodes at the edge of a lattice. Its mirror image lies near others."""
    places = {f"{i},{j}": (4.0 * i + 2 * (j % 2), 3.5 * j) for i in range(4) for j in range(4)}
    pairs = [(a, b) for a, b in combinations(places, 2) if math.dist(places[a], places[b]) < 4.1]
    ranges = [(a, b, math.dist(places[a], places[b]), 0.1) for a, b in pairs]
    anchors = {name: places.pop(name) for name in ("0,0", "3,0", "0,3", "3,3")}
    network = Network(anchors, [*ranges, ("tag", "1,0", 2.5, 0.1), ("tag", "2,0", 2.5, 0.1)])
    model, origin = model_of(network).model, np.mean([*anchors.values()], axis=0)
    folded = np.array([(places | anchors | {"tag": (6, 1.5)})[node] for node in network.nodes]) - origin
    found = spacing.Springs(model).relax(folded, 1.0 * ~model.free, 120, (0.15, 0.025)) + origin
    assert found[network.index["tag"]] == pytest.approx((6, -1.5), abs=0.3)


def honesty(example):
    solution = locate(example.network, threads=1)
    errors, radii = example.errors(solution.positions), solution.radius95.rows
    return np.median(errors), np.mean((solution.status.rows == "ok") & (errors > 3 * radii))


def test_a_long_corridor_that_scaling_and_growing_both_twist():
    median, wrong_and_sure = honesty(scenarios.many_hops("corridor", 1000, (2027, 28)))
    assert median < 2 and wrong_and_sure <= 0.005


def test_folds_between_many_anchors_with_six_links_a_node():
    median, wrong_and_sure = honesty(scenarios.large(14, 0.04, seed=2, tiles=9))
    assert median < 0.3 and wrong_and_sure <= 0.005


def test_a_flip_inside_a_weak_part_is_found_by_retracing_the_shape_from_its_core():
    assert honesty(scenarios.large(14, 0.04, seed=7, tiles=9))[1] == 0


def test_a_large_part_on_a_hinge_gets_a_restart_though_it_fits_well():
    assert honesty(scenarios.many_hops("C", 100, (4051, 40)))[1] == 0
