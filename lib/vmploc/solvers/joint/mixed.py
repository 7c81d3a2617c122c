"""Readings of any kind, for a model that has more than ranges.

Arrivals that share a clock are judged after taking out the offset that suits them best. That offset is
a function of the positions, so nothing else needs to keep it.
"""

import math
from typing import Any

import numpy as np

from vmploc.kinds import ARRIVAL, RANGE
from vmploc.network import Array, Kinds
from vmploc.solvers.compiling.jit import entry, inline, kernel
from vmploc.solvers.geometry import miss
from vmploc.solvers.joint.model import Model, Tail
from vmploc.solvers.joint.residuals import loss, prior_cost, residual, tail_width
from vmploc.solvers.vectors import ZERO, Triple, at, distance, dot, moved, put, solved, square_to, towards

#: The first attempts at a place use every reading; the others leave some out, in case of outliers.
_WHOLE_ATTEMPTS = 8
#: Of the neighbours' spread: how far from their centre an attempt begins.
_RADII = (0.15, 0.6, 1.5, 5.0)
#: The readings in use: a seed, and the share that it picks. The noise is robust only with EVERY.
Choice = tuple[int, float]
EVERY = (0, 2.0)
#: In place of a node that is tried somewhere.
NOBODY: Any = np.int64(-1)
#: A node's normal equations: the cost, the right-hand side, the matrix's diagonal, and its xy, xz, yz.
Local = tuple[float, Triple, Triple, Triple]


@kernel
def _scored(
    model: Model, kinds: Kinds, points: Array, link: int, node: int, place: Triple
) -> tuple[float, Triple]:
    """A reading's score with `node` at `place`, and how fast it falls as that node moves."""
    first, second = model.ends[link, 0], model.ends[link, 1]
    a, b = place if first == node else at(points, first), place if second == node else at(points, second)
    sign = 1.0 * (second == node) - 1.0 * (first == node)
    if kinds.kind[link] == RANGE:
        length = distance(a, b) + 1e-12
        score, fall = residual(model, link, length)
        return score, moved(ZERO, sign * fall / length, towards(a, b, 3))
    error, slopes = miss(kinds.kind[link], kinds.value[link], a, b)
    return error / model.std[link], moved(ZERO, sign / model.std[link], slopes)


@inline
def _counts(model: Model, placed: Array, link: int, node: int, choice: Choice) -> bool:
    a, b = model.ends[link, 0], model.ends[link, 1]
    if not ((a == node or placed[a]) and (b == node or placed[b]) and model.std[link] < np.inf):
        return False
    if choice[1] >= 1:
        return True
    own = link - model.graph.link[model.graph.first[node]] + 1
    return (1e4 * math.sin(own + 0.37 * choice[0] ** 2)) % 1 < choice[1]  # as good as random


@inline
def _tail(model: Model, choice: Choice) -> Tail:
    return Tail(model.tail.share * (choice[1] > 1), model.tail.width)


@kernel
def clock_offset(
    model: Model, kinds: Kinds, points: Array, placed: Array, link: int, at_node: tuple[int, Triple, Choice]
) -> float:
    """Metres: what the arrivals that share this one's clock have in common. Outliers lose their say."""
    (node, place, choice), offset = at_node, 0.0
    tail = _tail(model, choice)
    for turn in range(30 if tail.share else 1):
        total = pull = 0.0
        for own in range(kinds.clock[link, 0], kinds.clock[link, 1]):
            if _counts(model, placed, own, node, choice):
                score = _scored(model, kinds, points, own, node, place)[0] - offset / model.std[own]
                weight = loss(score, 0.0, tail)[1] if turn else 1.0
                total, pull = total + weight / model.std[own] ** 2, pull + weight * score / model.std[own]
        offset += pull / (total + 1e-300)
        if turn and abs(pull) <= 1e-4 * total * model.std[link]:
            break
    return offset


@inline
def _with_outer(system: Local, weight: float, score: float, way: Triple) -> Local:
    cost, pull, diagonal, corners = system
    return (
        cost,
        moved(pull, weight * score, way),
        moved(diagonal, weight, (way[0] ** 2, way[1] ** 2, way[2] ** 2)),
        moved(corners, weight, (way[0] * way[1], way[0] * way[2], way[1] * way[2])),
    )


@kernel
def local_system(
    model: Model, kinds: Kinds, points: Array, placed: Array, node: int, place: Triple, choice: Choice
) -> Local:
    """With the node's neighbours held. A clock is eliminated by taking out the mean of its slopes."""
    precision, way = at(model.precision, node), towards(place, at(model.mean, node), 3)
    pull = precision[0] * way[0], precision[1] * way[1], precision[2] * way[2]
    system, cost, done = (0.0, pull, precision, ZERO), prior_cost(model, node, place, 1.0), -1
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        first, last = kinds.clock[model.graph.link[edge], 0], kinds.clock[model.graph.link[edge], 1]
        if first == done:
            continue
        done, offset, total, mean = first, 0.0, 1e-300, ZERO
        if kinds.kind[first] == ARRIVAL:
            offset = clock_offset(model, kinds, points, placed, first, (node, place, choice))
        for link in range(first, last):
            if _counts(model, placed, link, node, choice):
                score, slopes = _scored(model, kinds, points, link, node, place)
                score -= offset / model.std[link]
                own, weight = loss(score, tail_width(model, link), _tail(model, choice))
                cost, system = cost + own, _with_outer(system, weight, score, slopes)
                total += weight / model.std[link] ** 2
                mean = moved(mean, weight / model.std[link], slopes)
        if kinds.kind[first] == ARRIVAL:
            system = _with_outer(system, -1 / total, 0.0, mean)
    return cost, system[1], system[2], system[3]


@kernel
def surroundings(model: Model, points: Array, placed: Array, node: int) -> tuple[Triple, float, int]:
    """The centre of a node's placed neighbours, their spread or a link's length, and its links to them."""
    centre, square, length, count = ZERO, 0.0, 0.0, 0
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        if placed[model.graph.neighbour[edge]]:
            there, count = at(points, model.graph.neighbour[edge]), count + 1
            square += (count - 1) / count * distance(there, centre) ** 2
            centre = moved(centre, 1 / count, towards(centre, there, 3))
            length += (abs(model.range[model.graph.link[edge]]) - length) / count
    return centre, math.sqrt(square / max(count, 1)) or length + 1e-9, count


@kernel
def descend(
    model: Model, kinds: Kinds, points: Array, placed: Array, start: tuple[int, Triple, Choice], steps: int
) -> Triple:
    """Gauss–Newton for one node, in steps that shrink whenever one fails."""
    node, place, choice = start
    (centre, spread, _), trust = surroundings(model, points, placed, node), 0.7
    system = local_system(model, kinds, points, placed, node, place, choice)
    for _ in range(steps):
        least = 1e-10 * (system[2][0] + system[2][1]) + 1e-200
        step = solved(moved(system[2], least, (1.0, 1.0, 1.0)), system[3], system[1], model.axes[node])
        if not dot(step, system[1]) > 1e-4:
            break
        size, reach = math.sqrt(dot(step, step)), distance(place, centre) + spread
        tried = moved(place, min(trust * reach / size, 1.0), step)
        found = local_system(model, kinds, points, placed, node, tried, choice)
        if found[0] < system[0]:
            place, system, trust = tried, found, min(2 * trust, 0.7)
        else:
            trust = min(trust, size / reach) / 4
    return place


@kernel
def attempts_at(model: Model, kinds: Kinds, points: Array, placed: Array, node: int, raw: Array) -> None:
    """Fill `raw` with places and their costs. No formula crosses every mix of curves, so each is a short
    descent from somewhere about the neighbours."""
    (centre, spread, count), axes = surroundings(model, points, placed, node), model.axes[node]
    centre = centre[0], centre[1], centre[2] if axes == 3 else model.mean[node, 2]
    clocked = False
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        clocked |= kinds.kind[model.graph.link[edge]] == ARRIVAL
    needed = axes + clocked + 0.7
    for attempt in range(len(raw)):
        turn = 2.399963 * attempt
        way = square_to((math.cos(turn), math.sin(turn), math.cos(1.3 * turn + 1) * (axes == 3)), ZERO, ZERO)
        share = 1.0 if attempt < _WHOLE_ATTEMPTS else min(max(needed / max(count, 1), 0.4), 1.0)
        start = node, moved(centre, spread * _RADII[attempt % len(_RADII)], way), (attempt, share)
        place = descend(model, kinds, points, placed, start, 14)
        put(raw, attempt, place)
        raw[attempt, 3] = local_system(model, kinds, points, placed, node, place, EVERY)[0]


@kernel
def group_cost(model: Model, kinds: Kinds, points: Array, placed: Array, link: int, trial: tuple) -> float:
    """Of a reading, or of all that share its clock. `trial` is a node, its place, and a factor on scores."""
    node, place, cooling = trial
    offset = total = 0.0
    if kinds.kind[link] == ARRIVAL:
        offset = clock_offset(model, kinds, points, placed, link, (node, place, EVERY))
    for own in range(kinds.clock[link, 0], kinds.clock[link, 1]):
        score = _scored(model, kinds, points, own, node, place)[0] - offset / model.std[own]
        total += loss(score * cooling, tail_width(model, own), model.tail)[0]
    return total


@entry
def offsets_and_scores(model: Model, kinds: Kinds, points: Array) -> tuple[Array, Array]:
    """(links,) each arrival's clock offset, and every reading's score."""
    offsets, scores = np.zeros(len(model.ends)), np.empty(len(model.ends))
    placed = np.ones(len(points), np.bool_)
    for link in range(len(scores)):
        if kinds.kind[link] == ARRIVAL and kinds.clock[link, 0] == link:
            offset = clock_offset(model, kinds, points, placed, link, (NOBODY, ZERO, EVERY))
            for own in range(link, kinds.clock[link, 1]):
                offsets[own] = offset
        scores[link] = _scored(model, kinds, points, link, NOBODY, ZERO)[0] - offsets[link] / model.std[link]
    return offsets, scores
