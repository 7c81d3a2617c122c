"""What a reading or a prior costs, in nats: minus the logarithm of its density."""

import math
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.kinds import ARRIVAL, RANGE
from vmploc.core.noise import Tail, even_tail, loss
from vmploc.core.readings import Kinds
from vmploc.core.residuals import is_angular, miss
from vmploc.core.vectors import ZERO, Triple, at, distance, moved, towards
from vmploc.methods.joint.model import FLOOR_PRECISION, Model


@inline
def kind_of(kinds: Kinds | None, link: int) -> int:
    if kinds is None:
        return RANGE
    return kinds.kind[link]


@inline
def tail_width(model: Model, link: int) -> float:
    return even_tail(kind_of(model.kinds, link), model.logarithmic[link], model.std[link])


@inline
def residual(model: Model, link: int, length: float) -> tuple[float, float]:
    """How many deviations too long a reading is if its nodes are `length` apart, and the fall per metre."""
    inverse = 1 / model.std[link]
    if model.logarithmic[link]:
        length = max(length, 1e-6 * model.range[link])
        return math.log(model.range[link] / length) * inverse, inverse / length
    return (model.range[link] - length) * inverse, inverse


@inline
def link_cost(model: Model, link: int, length: float) -> float:
    return loss(residual(model, link, length)[0], tail_width(model, link), model.tail)[0]


@inline
def metres(model: Model, link: int) -> float:
    """A reading's deviation as a length."""
    relative = model.logarithmic[link] or is_angular(kind_of(model.kinds, link))
    return model.std[link] * (model.range[link] if relative else 1.0)


@inline
def finest(model: Model, node: int) -> float:
    """The least deviation among a node's readings, in metres."""
    least = np.inf
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        least = min(least, metres(model, model.graph.link[edge]))
    return least


@inline
def way_to_walls(walls: Array, first: int, last: int, x: float, y: float) -> tuple[float, float, bool]:
    """The way from a point to the nearest of a floor's walls, and whether the point is on the floor."""
    nearest, way_x, way_y, inside = np.inf, np.inf, 0.0, False
    for i in range(first, last):
        ax, ay, bx, by = walls[i, 0], walls[i, 1], walls[i, 2], walls[i, 3]
        ex, ey = bx - ax, by - ay
        along = min(max(((x - ax) * ex + (y - ay) * ey) / (ex * ex + ey * ey), 0.0), 1.0)
        dx, dy = ax + along * ex - x, ay + along * ey - y
        if dx * dx + dy * dy < nearest:
            nearest, way_x, way_y = dx * dx + dy * dy, dx, dy
        if (ay > y) != (by > y):
            inside ^= x < ax + (y - ay) * ex / ey
    return way_x, way_y, inside or nearest == np.inf


@inline
def nearest_wall(model: Model, node: int, x: float, y: float) -> tuple[float, float, bool]:
    return way_to_walls(model.walls, model.wall_span[node, 0], model.wall_span[node, 1], x, y)


@inline
def wall_precision(model: Model, node: int) -> float:
    """A wall is a spring, as stiff as all of the node's readings and its floor several times over."""
    total = model.precision[node, 2] / FLOOR_PRECISION
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        total += metres(model, model.graph.link[edge]) ** -2
    return 4 * total


@inline
def prior_cost(model: Model, node: int, place: Triple, stiffness: float) -> float:
    """`stiffness` multiplies that of the walls."""
    cost = 0.0
    for axis in range(model.axes[node]):
        cost += model.precision[node, axis] * (place[axis] - model.mean[node, axis]) ** 2 / 2
    if model.wall_span[node, 1] > model.wall_span[node, 0]:
        dx, dy, inside = nearest_wall(model, node, place[0], place[1])
        if not inside:
            cost += stiffness * wall_precision(model, node) * (dx * dx + dy * dy) / 2
    return cost


@entry
def _range_scores(model: Model, points: Array) -> Array:
    found = np.empty(len(model.ends))
    for link in range(len(found)):
        length = distance(at(points, model.ends[link, 0]), at(points, model.ends[link, 1]))
        found[link] = residual(model, link, length)[0]
    return found


@entry
def weights(model: Model, scores: Array) -> Array:
    """(links,) each reading's weight in a least-squares step."""
    found = np.empty(len(scores))
    for link in range(len(scores)):
        found[link] = loss(scores[link], tail_width(model, link), model.tail)[1]
    return found


#: The readings in use: a seed, and the share that it picks. The noise is robust only with EVERY.
Choice = tuple[int, float]
EVERY = (0, 2.0)
#: In place of a node that is tried somewhere.
NOBODY: Any = np.int64(-1)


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


def scores(model: Model, points: Array) -> Array:
    """(links,) how many deviations too large each reading is."""
    if model.kinds is None:
        return _range_scores(model, points)
    pass

    return offsets_and_scores(model, model.kinds, points)[1]
