"""What a reading or a prior costs, in nats: minus the logarithm of its density."""

import math

import numpy as np

from vmploc.kinds import RANGE
from vmploc.network import Array, Kinds
from vmploc.solvers.compiling.jit import entry, inline
from vmploc.solvers.geometry import even_tail, is_angular
from vmploc.solvers.joint.model import FLOOR_PRECISION, Model, Tail
from vmploc.solvers.noise_model import TOO_SHORT
from vmploc.solvers.vectors import Triple, at, distance

_LOG_ROOT_TAU = math.log(math.tau) / 2


@inline
def kind_of(kinds: Kinds | None, link: int) -> int:
    if kinds is None:
        return RANGE
    return kinds.kind[link]


@inline
def tail_width(model: Model, link: int) -> float:
    return even_tail(kind_of(model.kinds, link), model.logarithmic[link], model.std[link])


@inline
def tail_density(score: float, even: float, tail: Tail) -> tuple[float, float]:
    """Student's t with three degrees of freedom, and its width on the score's side. `even` is `even_tail`."""
    short, long = (even, even) if even else (TOO_SHORT, tail.width)
    width = long if score > 0 else short
    fall = width * width / (width * width + score * score)
    return 4 / math.pi / (short + long) * fall * fall, width


@inline
def loss(score: float, even: float, tail: Tail) -> tuple[float, float]:
    """For a reading `score` deviations too long: its cost, and its weight in a least-squares step.

    The density is (1 − share)·N(score | 0, 1) + share·tail(score). The weight is the cost's slope
    over the score, so it is near 1 in the core and falls off in the tail.
    """
    square = score * score
    if tail.share == 0:
        return square / 2 + _LOG_ROOT_TAU, 1.0
    outlying, width = tail_density(score, even, tail)
    outlying *= tail.share
    core = (1 - tail.share) * math.exp(-square / 2 - _LOG_ROOT_TAU) if square < 100 else 0.0
    return -math.log(core + outlying), (core + outlying * 4 / (width * width + square)) / (core + outlying)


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


def scores(model: Model, points: Array) -> Array:
    """(links,) how many deviations too large each reading is."""
    if model.kinds is None:
        return _range_scores(model, points)
    from vmploc.solvers.joint.mixed import offsets_and_scores

    return offsets_and_scores(model, model.kinds, points)[1]


@entry
def weights(model: Model, scores: Array) -> Array:
    """(links,) each reading's weight in a least-squares step."""
    found = np.empty(len(scores))
    for link in range(len(scores)):
        found[link] = loss(scores[link], tail_width(model, link), model.tail)[1]
    return found
