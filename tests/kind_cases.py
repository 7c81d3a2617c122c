"""Simulated networks with arrivals, differences, angles and echoes."""

import numpy as np
import shapely

from vmploc import FloorPlan, Network, scenarios

PLANE = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15), "E": (9, 19)}
SPACE = {
    "A": (0, 0, 0),
    "B": (20, 0, 6),
    "C": (20, 15, 0),
    "D": (0, 15, 6),
    "E": (9, 19, 3),
    "F": (11, -3, 1),
}
#: Each room, and its anchor.
ROOMS = {
    "five walls": (FloorPlan([(0, 0), (10, 1), (9, 7), (4, 9), (-1, 6)]), (2, 3)),
    "an L": (FloorPlan([(0, 0), (12, 0), (12, 5), (7, 5), (7, 9), (0, 9)]), (2.3, 3.4)),
    "oblong": (FloorPlan([(0, 0), (10, 0), (10, 7), (0, 7)]), (2.3, 1.6)),
    "symmetric": (FloorPlan([(0, 0), (10, 0), (10, 7), (0, 7)]), (3, 3.5)),
}


def tags(anchors, kind, std, count, seed, within=(0.1, 0.9), stated=True):
    """Places at those shares of the anchors' box, and a network for a lone tag at each."""
    points, rng = np.array([*anchors.values()], float), np.random.default_rng(seed)
    places = points.min(axis=0) + np.ptp(points, axis=0) * rng.uniform(*within, (count, points.shape[1]))
    heard = (scenarios.readings_of("T", at, anchors, kind, std, rng.integers(1e9), stated) for at in places)
    return places, [Network(anchors, readings) for readings in heard]


def contaminated(network, field, low, high, seed):
    """One reading in ten gets that much added."""
    rng = np.random.default_rng(seed)
    return network.with_readings(
        each._replace(**{field: getattr(each, field) + rng.uniform(low, high)})
        if hasattr(each, field) and rng.random() < 0.1
        else each
        for each in network.others
    )


def with_angles(shape, nodes, seed, angles, ranges):
    """`many_hops`, where those shares of the links have an angle of 1° of noise, and keep their range."""
    example, rng, readings = scenarios.many_hops(shape, nodes, seed), np.random.default_rng(seed), []
    places = {**example.truth, **example.network.anchors}
    for link in example.network.ranges:
        readings += [link] * (rng.random() < ranges)
        if rng.random() < angles:
            reader = {link.a: places[link.a]}
            readings += scenarios.readings_of(link.b, places[link.b], reader, "angle", 1, rng.integers(1e9))
    return Network(example.network.anchors, readings), example.truth


def echoing(room, count, seed):
    (floor, anchor), places = ROOMS[room], np.random.default_rng(seed).uniform(-1, 12, (8 * count, 2))
    inside = places[shapely.contains_xy(floor.shape, places)][:count]
    return [scenarios.echoes(floor, anchor, place, (seed, k)) for k, place in enumerate(inside)]


def scored(solutions, truths):
    """Over all located mobiles: errors, radii, and which are ok."""
    rows = [
        (np.linalg.norm(solution.positions[node] - truth[node]), solution.radius95[node], status == "ok")
        for solution, truth in zip(solutions, truths)
        for node, status in solution.status.items()
        if status != "unlocated"
    ]
    errors, radii, ok = np.array(rows).T
    return errors, radii, ok > 0


def of_tag(solutions, places):
    return scored(solutions, ({"T": place} for place in places))
