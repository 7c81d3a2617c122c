"""From patches to a start, as in DV-coordinate (Niculescu and Nath 2003).

1. Neighbours lay their patches over each other. That rigid motion is a link's stitch.
2. A radio tells where it sights each anchor, in its own frame, and its neighbours carry that into theirs.
3. Laying its sightings over the anchors' true places gives a radio the anchors' frame. Far from them it
   would be poor, so a radio takes a neighbour's if that is surer.

Of several routes, the one counts whose stitches have the least cost.
"""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.vectors import ZERO, Triple, at, distance, dot, moved, put, towards
from vmploc.methods.dgn.constants import ANCHORS, COPIES, LISTED, SHAKE
from vmploc.methods.dgn.patches import find, member
from vmploc.methods.dgn.state import Radios, normal_vector
from vmploc.methods.dgn.words import (
    WORDS,
    bits_of,
    read_place,
    read_rough,
    read_vector,
    write_place,
    write_rough,
    write_vector,
)

#: Radians squared: the cost of a sighting within one's own patch, and the scale of doubt about a mirror.
_DIRECT, _MIRROR = 0.01, 0.03


@inline
def _carried(point: Triple, motion: Array) -> Triple:
    found = moved(moved(at(motion, 3), point[0], at(motion, 0)), point[1], at(motion, 1))
    return moved(found, point[2], at(motion, 2))


@entry
def _procrustes(
    points: Array, onto: Array, weights: Array, size: int, mirrored: bool, motion: Array
) -> Array:
    """Write the rigid motion that fits best, or the best `mirrored` one. Returns the singular values."""
    centre, target, total, products = ZERO, ZERO, 0.0, np.zeros((size, size))
    for k, weight in enumerate(weights):
        total += weight
        centre = moved(centre, weight / total, towards(centre, at(points, k), 3))
        target = moved(target, weight / total, towards(target, at(onto, k), 3))
    for k, weight in enumerate(weights):
        for a in range(size):
            for b in range(size):
                products[a, b] += weight * (points[k, a] - centre[a]) * (onto[k, b] - target[b])
    left, values, right = np.linalg.svd(products)
    motion[:] = 0
    for a in range(size):
        for b in range(size):
            for k in range(size):
                motion[a, b] += left[a, k] * right[k, b] * (-1 if mirrored and k == size - 1 else 1)
    put(motion, 3, towards(_carried(centre, motion), target, 3))
    return values


@kernel
def write_patch(radios: Radios, radio: int, words: Array) -> int:
    """The neighbours that it listed, in the same order."""
    cursor = 1
    for k in range(1, 1 + find(radios.start.lists[radio, 0], -1)):
        cursor = write_vector(words, cursor, at(radios.start.patch[radio], k), radios.plan.size)
    return cursor


@entry
def hear_patch(radios: Radios, radio: int, link: int, words: Array) -> None:
    start, size, members = radios.start, radios.plan.size, radios.start.members[radio]
    theirs, ours, count, near = np.zeros((1 + LISTED, 3)), np.zeros((1 + LISTED, 3)), 0, 0
    sender = member(members, radios.links.number[link])
    for k in range(-1, LISTED if sender >= 0 else -1):
        index = member(members, start.lists[radio, sender, k]) if k >= 0 else sender
        if index >= 0:
            put(theirs, count, read_vector(words, 1 + size * k, size) if k >= 0 else ZERO)
            put(ours, count, at(start.patch[radio], index))
            count, near = (
                count + 1,
                near + (index <= radios.links.first[radio + 1] - radios.links.first[radio]),
            )
    if count:
        thinnest = _procrustes(theirs, ours, np.ones(count), size, False, start.stitch[link])[-1]
        misfit = 0.0
        for k in range(count):
            misfit += distance(_carried(at(theirs, k), start.stitch[link]), at(ours, k)) ** 2
        variance = misfit / max(size * count - size * (size + 1) / 2, 1) + radios.links.std[link] ** 2
        # Where few neighbours are shared, both patches may be wrong in the same way.
        start.stitch_cost[link] = variance / (thinnest + variance) * (1 + (count / max(near, 1)) ** 2)


@kernel
def sight(radios: Radios, radio: int, anchor: Triple, sighting: Triple, cost: float) -> None:
    """Keep it in place of a worse one of that anchor, or else of the worst of all."""
    start, worst = radios.start, 0
    for row in range(ANCHORS):
        if start.sighting_cost[radio, row] < np.inf and at(start.anchors[radio], row) == anchor:
            worst = row
            break
        worst = row if start.sighting_cost[radio, row] > start.sighting_cost[radio, worst] else worst
    if cost < start.sighting_cost[radio, worst]:
        put(start.anchors[radio], worst, anchor)
        put(start.sightings[radio], worst, sighting)
        start.sighting_cost[radio, worst] = cost


@kernel
def sight_nearby(radios: Radios, radio: int) -> None:
    links, members = radios.links, radios.start.members[radio]
    if radios.is_anchor[radio]:
        sight(radios, radio, at(radios.mean, radio), ZERO, 0.0)
    for link in range(links.first[radio], links.first[radio + 1]):
        index = member(members, links.number[link])
        for number in radios.start.lists[radio, 0]:
            radios.start.shared[link] += index >= 0 and member(radios.start.lists[radio, index], number) >= 0
        if links.to_anchor[link] and index >= 0:
            sight(
                radios,
                radio,
                at(links.place, link),
                at(radios.start.patch[radio], index),
                _DIRECT * links.metres[link] ** 2,
            )


@kernel
def write_sightings(radios: Radios, radio: int, turn: int, words: Array) -> int:
    """As many as fit. If that is not all, they take turns."""
    start, size, known, cursor = radios.start, radios.plan.size, 0, 2
    for cost in start.sighting_cost[radio]:
        known += cost < np.inf
    words[1] = count = min(known, (WORDS - 2) // (5 * size + 1))
    for k in range(count):
        row = (turn * count + k) % known
        cursor = write_place(words, cursor, at(start.anchors[radio], row), size)
        cursor = write_vector(words, cursor, at(start.sightings[radio], row), size)
        cursor = write_rough(words, cursor, start.sighting_cost[radio, row])
    return cursor * (count > 0)


@kernel
def hear_sightings(radios: Radios, radio: int, link: int, words: Array) -> None:
    start, size = radios.start, radios.plan.size
    for cursor in range(2, min(2 + words[1] * (5 * size + 1), WORDS - 5 * size), 5 * size + 1):
        theirs = read_vector(words, cursor + 4 * size, size)
        sighting = _carried(theirs, start.stitch[link])
        lever = (dot(theirs, theirs) + dot(sighting, sighting)) / 2
        cost = abs(read_rough(words, cursor + 5 * size)) + start.stitch_cost[link] * lever
        sight(radios, radio, read_place(words, cursor, size), sighting, cost)


@entry
def sighting_weights(radios: Radios, radio: int) -> Array:
    """A sighting also counts less if its distance from the best one is not the anchors' true distance."""
    start, links = radios.start, radios.links
    anchors, sightings, costs = start.anchors[radio], start.sightings[radio], start.sighting_cost[radio]
    weights, best = np.empty((costs < np.inf).sum()), costs.argmin()
    for row in range(len(weights)):
        misfit = distance(at(sightings, row), at(sightings, best)) - distance(
            at(anchors, row), at(anchors, best)
        )
        weights[row] = 1 / (links.std[links.first[radio]] ** 2 + costs[row] + 3 * misfit**2)
    return weights


@entry
def make_frame(radios: Radios, radio: int) -> None:
    start, size, links = radios.start, radios.plan.size, radios.links
    anchors, sightings, frame = start.anchors[radio], start.sightings[radio], start.frame[radio]
    if start.sighting_cost[radio, 0] == np.inf or links.first[radio] == links.first[radio + 1]:
        return
    weights, other = sighting_weights(radios, radio), np.empty((4, 3))
    _procrustes(sightings, anchors, weights, size, True, other)
    values = _procrustes(sightings, anchors, weights, size, False, frame)
    this, that = (
        distance(at(frame, 3), at(radios.mean, radio)),
        distance(at(other, 3), at(radios.mean, radio)),
    )
    # Nats for this mirror image. If the anchors leave it open, the one nearer the prior's mean wins.
    evidence = 4 * values[-1] + (that**2 - this**2) * (
        radios.precision[radio] / 2 + 1 / (that**2 + this**2 + 1e-18)
    )
    if evidence < 0:
        for row in range(4):
            put(frame, row, at(other, row))
    start.frame_cost[radio] = 3 / (values[size - 2] + 1) + _MIRROR / (abs(evidence) + _MIRROR)
    put(radios.descent.position[radio], 0, at(frame, 3))


@entry
def start_copies(radios: Radios, radio: int) -> None:
    """Each starts from anchors that are shaken by as much as their sightings may be wrong."""
    start, size, position = radios.start, radios.plan.size, radios.descent.position[radio]
    if start.sighting_cost[radio, 0] == np.inf or radios.links.first[radio] == radios.links.first[radio + 1]:
        return
    anchors, sightings, weights = (
        start.anchors[radio],
        start.sightings[radio],
        sighting_weights(radios, radio),
    )
    shaken, frame, place = anchors.copy(), np.empty((4, 3)), at(position, 0)
    is_flat = _procrustes(sightings, anchors, weights, size, False, frame)[-1] < 0.1
    for copy in range(1, 1 + COPIES):
        for row, weight in enumerate(weights):
            stream = bits_of(dot(at(anchors, row), (1.0, 0.618, 0.414)))  # every radio shakes it alike
            shift = normal_vector(radios.plan.seed, stream, copy, size)
            put(shaken, row, moved(at(anchors, row), SHAKE / (size - 1) / np.sqrt(weight), shift))
        for mirrored in range(
            1 + is_flat
        ):  # such anchors cannot choose a side, so it keeps to the estimate's
            _procrustes(sightings, shaken, weights, size, mirrored > 0, frame)
            if not mirrored or distance(at(frame, 3), place) < distance(at(position, copy), place):
                put(position, copy, at(frame, 3))


@kernel
def write_frame(radios: Radios, radio: int, words: Array) -> int:
    start, size = radios.start, radios.plan.size
    cursor = write_rough(words, 1, start.frame_cost[radio])
    for axis in range(size):
        cursor = write_vector(words, cursor, at(start.frame[radio], axis), size)
    return write_place(words, cursor, at(start.frame[radio], 3), size) * (start.frame_cost[radio] < np.inf)


@kernel
def hear_frame(radios: Radios, radio: int, link: int, words: Array) -> None:
    start, size = radios.start, radios.plan.size
    cost, stitch, frame = (
        abs(read_rough(words, 1)) + start.stitch_cost[link],
        start.stitch[link],
        start.frame[radio],
    )
    if cost < start.frame_cost[radio]:
        place = read_place(words, 2 + size * size, size)
        for axis in range(size):  # back into the neighbour's frame, and on from there
            row = ZERO
            for k in range(size):
                row = moved(row, stitch[k, axis], read_vector(words, 2 + size * k, size))
            put(frame, axis, row)
            place = moved(place, -stitch[3, axis], row)
        put(frame, 3, at(radios.mean, radio) if radios.is_anchor[radio] else place)
        put(radios.descent.position[radio], 0, at(frame, 3))
        start.frame_cost[radio] = cost
