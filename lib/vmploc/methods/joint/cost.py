"""What a reading or a prior costs, in nats: minus the logarithm of its density."""

import math
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.kinds import ARRIVAL, RANGE
from vmploc.core.noise import Tail, even_tail, loss
from vmploc.core.readings import Kinds, Readings
from vmploc.core.residuals import distance_residual, is_angular, residual_and_jacobian
from vmploc.core.vectors import ZERO, Triple, at, distance, dot, moved
from vmploc.methods.joint.constants import FLOOR_PRECISION
from vmploc.methods.joint.model import Model


@inline
def kind_of(kinds: Kinds | None, link: int) -> int:
    if kinds is None:
        return RANGE
    return kinds.kind[link]


@inline
def _length(readings: Readings, kinds: Kinds | None, link: int) -> float:
    if kinds is None:
        return readings.value[link]
    return readings.value[link] if kinds.kind[link] == RANGE else kinds.length[link]


@inline
def link_length(model: Model, link: int) -> float:
    """One entry of `Readings.range`."""
    return _length(model.readings, model.readings.kinds, link)


@inline
def clock_span(kinds: Kinds, link: int) -> tuple[int, int]:
    """The first reading that shares this one's clock, and the last plus one."""
    first, last = link, link + 1
    while first > 0 and kinds.clock[first - 1] == kinds.clock[link]:
        first -= 1
    while last < len(kinds.clock) and kinds.clock[last] == kinds.clock[link]:
        last += 1
    return first, last


@inline
def tail_width(model: Model, link: int) -> float:
    return even_tail(
        kind_of(model.readings.kinds, link), model.readings.logarithmic[link], model.readings.std[link]
    )


@inline
def standardised(model: Model, link: int, length: float) -> tuple[float, float]:
    """A range's residual in deviations if its nodes are `length` apart, and its fall per metre."""
    readings = model.readings
    error, derivative = distance_residual(readings.value[link], readings.logarithmic[link], length)
    inverse = 1 / readings.std[link]
    return error * inverse, derivative * inverse


@inline
def link_cost(model: Model, link: int, length: float) -> float:
    return loss(standardised(model, link, length)[0], tail_width(model, link), model.tail)[0]


@inline
def metres(model: Model, link: int) -> float:
    """A reading's deviation as a length."""
    relative = model.readings.logarithmic[link] or is_angular(kind_of(model.readings.kinds, link))
    return model.readings.std[link] * (link_length(model, link) if relative else 1.0)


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
def way_inside(walls: Array, span: tuple[int, int], band: Array, place: Triple) -> Triple:
    """The shortest way onto a floor and into a band of heights; zero from within."""
    dx, dy, inside = way_to_walls(walls, span[0], span[1], place[0], place[1])
    dz = min(max(place[2], band[0]), band[1]) - place[2]
    return (0.0, 0.0, dz) if inside else (dx, dy, dz)


@inline
def way_home(model: Model, node: int, place: Triple) -> Triple:
    span = model.wall_span[node, 0], model.wall_span[node, 1]
    return way_inside(model.walls, span, model.band[node], place)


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
    way = way_home(model, node, place)
    square = dot(way, way)
    if square:
        cost += stiffness * wall_precision(model, node) * square / 2
    return cost


@entry
def _range_residuals(model: Model, points: Array) -> Array:
    found = np.empty(len(model.readings.ends))
    for link in range(len(found)):
        length = distance(at(points, model.readings.ends[link, 0]), at(points, model.readings.ends[link, 1]))
        found[link] = standardised(model, link, length)[0]
    return found


@entry
def weights(model: Model, residuals: Array) -> Array:
    """(links,) each reading's weight in a least-squares step."""
    found = np.empty(len(residuals))
    for link in range(len(residuals)):
        found[link] = loss(residuals[link], tail_width(model, link), model.tail)[1]
    return found


#: The readings in use: a seed, and the share that it picks. The noise is robust only with EVERY.
Choice = tuple[int, float]
EVERY = (0, 2.0)
#: In place of a node that is tried somewhere.
NOBODY: Any = np.int64(-1)


@kernel
def linearised_at(
    model: Model, kinds: Kinds, points: Array, link: int, node: int, place: Triple
) -> tuple[float, Triple]:
    """A reading's standardised residual with `node` at `place`, and its Jacobian by that node, over σ."""
    readings = model.readings
    first, second = readings.ends[link, 0], readings.ends[link, 1]
    a, b = place if first == node else at(points, first), place if second == node else at(points, second)
    sign = 1.0 * (second == node) - 1.0 * (first == node)
    error, jacobian = residual_and_jacobian(
        kinds.kind[link], readings.value[link], readings.logarithmic[link], a, b
    )
    return error / readings.std[link], moved(ZERO, sign / readings.std[link], jacobian)


@inline
def is_in_use(model: Model, placed: Array, link: int, node: int, choice: Choice) -> bool:
    a, b = model.readings.ends[link, 0], model.readings.ends[link, 1]
    if not ((a == node or placed[a]) and (b == node or placed[b]) and model.readings.std[link] < np.inf):
        return False
    if choice[1] >= 1:
        return True
    own = link - model.graph.link[model.graph.first[node]] + 1
    return (1e4 * math.sin(own + 0.37 * choice[0] ** 2)) % 1 < choice[1]  # as good as random


@inline
def tail_for(model: Model, choice: Choice) -> Tail:
    return Tail(model.tail.share * (choice[1] > 1), model.tail.width)


@kernel
def clock_offset(
    model: Model, kinds: Kinds, points: Array, placed: Array, link: int, at_node: tuple[int, Triple, Choice]
) -> float:
    """Metres: the offset of this arrival's clock, as an M-estimate of location by reweighted means."""
    (node, place, choice), offset = at_node, 0.0
    tail, (first, last) = tail_for(model, choice), clock_span(kinds, link)
    for turn in range(30 if tail.share else 1):
        total = rhs = 0.0
        for own in range(first, last):
            if is_in_use(model, placed, own, node, choice):
                residual = (
                    linearised_at(model, kinds, points, own, node, place)[0]
                    - offset / model.readings.std[own]
                )
                weight = loss(residual, 0.0, tail)[1] if turn else 1.0
                total, rhs = (
                    total + weight / model.readings.std[own] ** 2,
                    rhs + weight * residual / model.readings.std[own],
                )
        offset += rhs / (total + 1e-300)
        if turn and abs(rhs) <= 1e-4 * total * model.readings.std[link]:
            break
    return offset


@kernel
def group_cost(model: Model, kinds: Kinds, points: Array, placed: Array, link: int, trial: tuple) -> float:
    """Of a reading, or of all that share its clock. `trial` is a node, its place, and 1 / widening."""
    node, place, cooling = trial
    offset = total = 0.0
    if kinds.kind[link] == ARRIVAL:
        offset = clock_offset(model, kinds, points, placed, link, (node, place, EVERY))
    first, last = clock_span(kinds, link)
    for own in range(first, last):
        residual = linearised_at(model, kinds, points, own, node, place)[0] - offset / model.readings.std[own]
        total += loss(residual * cooling, tail_width(model, own), model.tail)[0]
    return total


@entry
def offsets_and_residuals(model: Model, kinds: Kinds, points: Array) -> tuple[Array, Array]:
    """(links,) each arrival's clock offset, and every standardised residual."""
    offsets, residuals = np.zeros(len(model.readings.ends)), np.empty(len(model.readings.ends))
    placed = np.ones(len(points), np.bool_)
    for link in range(len(residuals)):
        first, last = clock_span(kinds, link)
        if kinds.kind[link] == ARRIVAL and first == link:
            offset = clock_offset(model, kinds, points, placed, link, (NOBODY, ZERO, EVERY))
            for own in range(first, last):
                offsets[own] = offset
        residuals[link] = (
            linearised_at(model, kinds, points, link, NOBODY, ZERO)[0]
            - offsets[link] / model.readings.std[link]
        )
    return offsets, residuals


def standardised_residuals(model: Model, points: Array) -> Array:
    """(links,) how many deviations too large each reading is."""
    if model.kinds is None:
        return _range_residuals(model, points)
    return offsets_and_residuals(model, model.kinds, points)[1]
