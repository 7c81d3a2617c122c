"""The messages of readings that are not ranges, one point at a time."""

import math

from vmploc.core.arrays import Array
from vmploc.core.compress import LOG_DENSITY, POINT_X, POINT_Y, POINT_Z, SCRATCH
from vmploc.core.jit import inline, kernel
from vmploc.core.kinds import ANGLE, ELEVATION
from vmploc.core.mixture import WEIGHT, X, Y, Z, covariance_times, used_rows
from vmploc.core.noise import TOO_LONG, TOO_SHORT, remoteness
from vmploc.core.residuals import residual_and_jacobian
from vmploc.core.vectors import ZERO, Triple, distance, dot, moved, towards
from vmploc.methods.mbp import echoes
from vmploc.methods.mbp.messages import BEARING, KIND, POWER, RANGE, RISE, TAIL, TIMED, VARIANCE

#: Radians²: the variance of an angle of which nothing is known.
_ANY_ANGLE = math.pi**2 / 3


@inline
def _point(points: Array, i: int, origin: Triple) -> Triple:
    return origin[0] + points[POINT_X, i], origin[1] + points[POINT_Y, i], origin[2] + points[POINT_Z, i]


@inline
def _sender(row: Array, link: Array) -> Triple:
    return row[X], row[Y], row[Z] - link[RISE]


@inline
def reverse(link: Array) -> None:
    """Make an angle from the sender into one to it, or back."""
    link[RANGE] = link[RANGE] + math.pi if link[KIND] == BEARING else -link[RANGE]


@kernel
def multiply_angle(
    points: Array, count: int, origin: Triple, blur: float, link: Array, belief: Array
) -> None:
    """A wedge from each of the sender's components, on a floor that a reflection may fall anywhere on."""
    kind, std = ANGLE if link[KIND] == BEARING else ELEVATION, math.sqrt(link[VARIANCE])
    for i in range(count):
        total = 1e-36
        for row in belief[: used_rows(belief)]:
            error, jacobian = residual_and_jacobian(
                kind, link[RANGE], False, _sender(row, link), _point(points, i, origin)
            )
            spread = covariance_times(row, jacobian[0], jacobian[1], jacobian[2])
            variance = link[VARIANCE] + dot(jacobian, spread) + blur * dot(jacobian, jacobian)
            core = math.exp(-error * error / (2 * variance)) / math.sqrt(min(variance, _ANY_ANGLE))
            total += row[WEIGHT] * std * (core + link[TAIL] / (1 + error * error / 4))
        points[LOG_DENSITY, i] += link[POWER] * math.log(total)


@kernel
def _arrivals(place: Triple, blur: float, dimension: int, links: Array, beliefs: Array) -> float:
    """The log message of one clock's arrivals from anchors, with the offset that suits `place` best."""
    mean, offset, total = ZERO, 0.0, 0.0
    for j in range(len(links)):
        way = towards(_sender(beliefs[j, 0], links[j]), place, 3)
        length = distance(way, ZERO) + 1e-12
        mean = moved(mean, 1 / length / len(links), way)
        offset += (links[j, RANGE] - length) / len(links)
    for _ in range(4):
        weights, rhs, total = 1e-300, 0.0, 0.0
        for j in range(len(links)):
            way = towards(_sender(beliefs[j, 0], links[j]), place, 3)
            length = distance(way, ZERO) + 1e-12
            error = links[j, RANGE] - length - offset
            variance = links[j, VARIANCE] + blur * distance(moved(ZERO, 1 / length, way), mean) ** 2
            width = links[j, VARIANCE] * (TOO_LONG if error > 0 else TOO_SHORT) ** 2 + 3 * variance
            core = math.exp(-error * error / (2 * variance))
            tail = links[j, TAIL] * (width / (width + error * error)) ** 2
            # A wide cell can only be off in so many directions, however many arrivals there are.
            total += min(dimension / len(links), 1) * math.log(links[j, VARIANCE] / variance) / 2
            weight = (core / variance + 4 * tail / (width + error * error)) / (core + tail + 1e-300)
            weights, rhs = weights + weight, rhs + weight * error
            total += math.log(core + tail + 1e-36)
        offset += rhs / weights
    return total


@kernel
def multiply_group(
    points: Array, count: int, origin: Triple, blur: float, group: tuple[Array, Array, int], walls: Array
) -> None:
    """For the links and senders of one clock's arrivals, or of one anchor's echoes; and the dimension."""
    links, beliefs, dimension = group
    for i in range(count):
        place = _point(points, i, origin)
        if links[0, KIND] == TIMED:
            points[LOG_DENSITY, i] += _arrivals(place, blur, dimension, links, beliefs)
        else:
            ends, heard = (_sender(beliefs[0, 0], links[0]), place), (links[:, RANGE], links[:, VARIANCE])
            points[LOG_DENSITY, i] += echoes.log_message(walls, ends, heard, blur, points[SCRATCH])


@kernel
def multiply_remoteness(
    points: Array, count: int, origin: Triple, blur: float, site: tuple[Triple, float, int]
) -> None:
    """For the site's centre, its size and the dimension."""
    centre, size, dimension = site
    for i in range(count):
        square = distance(_point(points, i, origin), centre) ** 2 + blur
        points[LOG_DENSITY, i] -= remoteness(square, size, dimension)
