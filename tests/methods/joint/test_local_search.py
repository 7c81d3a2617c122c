"""Each mechanism of the search, on a simulated network that is not solved without it."""

import math
from itertools import combinations

import numpy as np
import pytest

from vmploc import Network, locate, scenarios
from vmploc.core.problem import prepare
from vmploc.methods.joint.constants import RESTARTS, USUAL_TAIL
from vmploc.methods.joint.search.local import LocalSearch
from vmploc.methods.joint.search.multilateration import multilaterate
from vmploc.methods.joint.search.starts import Starts
from vmploc.methods.joint.stacking import stack


def searched(example, restarts, seed=0, starts=1):
    """Beside the fit from the truth: the search's extra cost, the nodes that are over 2 m away, and how
    many of those have no alternative."""
    network, rng = example.network, np.random.default_rng(seed)
    problem = prepare(network, None)
    whole = stack([(network, problem)], None)
    model = whole.model._replace(tail=USUAL_TAIL)
    own, points, truth = Starts(model, rng), model.mean.copy(), model.mean.copy()
    truth[model.free, :2] = [example.truth[network.mobiles[i]] for i in whole.node[model.free]]
    truth[model.free] -= problem.origin
    multilaterate(model, points, ~model.free, len(points), 0.0, rng)
    search = LocalSearch(own, own.rough(points).points, restarts)
    for _ in range(starts):
        search.start()
        search.improve()
    found, ideal = (own.system.fit(model, each) for each in (search.points, truth))
    far = set(np.flatnonzero(np.linalg.norm(found.points - ideal.points, axis=1) > 2))
    unseen = far.difference(*(mode.nodes for mode in search.modes.alternatives))
    return found.cost - ideal.cost, len(far), len(unseen)


@pytest.mark.parametrize(
    ("shape", "nodes", "seed"),
    [
        pytest.param("C", 210, 11, id="reflecting a part"),
        pytest.param("C", 100, 28, id="multilaterating a part afresh"),
        pytest.param("C", 210, 2, id="reflecting a part together with its anchors"),
        pytest.param("corridor", 100, 18, id="the stretch between two cuts"),
    ],
)
def test_with_no_restart_a_fold_is_found_by(shape, nodes, seed):
    excess, _, unseen = searched(scenarios.many_hops(shape, nodes, seed), restarts=False)
    assert excess < 3 and unseen <= 3


@pytest.mark.parametrize(("shape", "seed"), [("C", 0), ("C", 4), ("corridor", 2)])
def test_a_fold_that_outliers_hide_is_found_by_a_restart_with_stress_majorisation(shape, seed):
    excess, _, unseen = searched(scenarios.many_hops(shape, 120, seed, outliers=0.1), restarts=True)
    assert excess < 3 and unseen <= 3


@pytest.mark.parametrize("seed", [0, 3])
def test_among_many_anchors_each_start_gives_the_parts_that_it_has_right(seed):
    assert searched(scenarios.large(14, 0.04, seed=seed, tiles=9), restarts=True)[0] < 3


def test_a_new_start_looks_again_for_the_alternatives_that_it_forgets(monkeypatch):
    restarts, restarted = [], LocalSearch._restarted
    monkeypatch.setattr(LocalSearch, "_restarted", lambda self: restarts.append(1) or restarted(self))
    searched(scenarios.many_hops("corridor", 60, 2, outliers=0.1), restarts=True, starts=2)
    assert len(restarts) == 2 * RESTARTS


def two_rooms(seed, sizes, anchors):
    """Two rooms side by side, with one node in the door that alone hears both."""
    rng, places, links = np.random.default_rng(seed), {"door": np.zeros(2), **anchors}, []
    for room, (size, side) in enumerate(zip(sizes, (-1, 1))):
        places |= {f"{room}-{i}": rng.uniform((1, -9), (25, 9)) * (side, 1) for i in range(size)}
    for a, b in combinations(places, 2):
        if places[a][0] * places[b][0] >= 0 and (length := math.dist(places[a], places[b])) < 8:
            links.append((a, b, length + rng.normal(0, 0.05), 0.05))
    return Network(anchors, links), places


@pytest.mark.parametrize("seed", range(3))
def test_a_room_that_can_turn_over_with_its_anchor_is_ambiguous(seed):
    """It hangs between the door and one anchor, so its image in the line through them fits as well."""
    anchors = {"A": (-24, -8), "B": (-24, 8), "C": (-10, 8), "D": (24, 7)}
    network, places = two_rooms(seed, (50, 90), anchors)
    status = locate(network).status
    off_the_line = [node for node in status if node[0] == "1" and abs(places[node] @ (7, -24)) > 50]
    assert all(status[node] == "ambiguous" for node in off_the_line) and len(off_the_line) > 50


def test_of_two_images_that_fit_alike_the_one_that_covers_no_unlinked_node_is_shown():
    assert searched(scenarios.many_hops("C", 100, 6), restarts=False)[1] <= 3


def test_a_rounding_error_in_the_ranges_changes_no_answer():
    network, rng = scenarios.many_hops("square", 240, (3, 5)).network, np.random.default_rng(1)
    nudged = [link._replace(range=link.range * (1 + 4e-16 * rng.normal())) for link in network.ranges]
    first, second = locate(network), locate(network.with_readings(nudged))
    assert first.radius95.rows == pytest.approx(second.radius95.rows, rel=0.01)


def test_a_loose_prior_that_the_fit_agrees_with_is_no_strain():
    example, strains = scenarios.large(seed=1), []
    for prior in (None, example.prior):
        problem = prepare(example.network, prior)
        model = stack([(example.network, problem)], prior).model
        points = model.mean.copy()
        points[model.free, :2] = [example.truth[name] for name in example.network.mobiles] - problem.origin[
            :2
        ]
        starts = Starts(model, np.random.default_rng(0))
        strains.append(LocalSearch(starts, starts.system.fit(model, points).points).strain)
    # Freeing 13 anchors gains half of a chi-square with 2 · 13 − 3 degrees of freedom.
    assert strains[1] == pytest.approx(strains[0], abs=0.5) and 3 < strains[0] < 26
