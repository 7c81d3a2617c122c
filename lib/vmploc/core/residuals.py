"""The measurement model: for each kind of reading, its residual and its Jacobian.

A reading z between the points a and b has the ideal value h(b − a), and the residual z − h:

    range, arrival, echo    h = ‖b − a‖                  (2.1 in Koldsgaard (2013))
    signal strength         h = ln ‖b − a‖, against ln z
    angle                   h = atan2(y, x), to within a turn
    elevation               h = atan2(z, √(x² + y²))

The Jacobian is that of h by b. By a it is the negative. An arrival's clock, and any calibration, add to h.
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline
from vmploc.core.kinds import ANGLE, ELEVATION
from vmploc.core.vectors import ZERO, Triple, at, put, towards

#: Of the range: a shorter distance counts as this long, since its logarithm has no limit at zero.
_NEAREST = 1e-6


@inline
def is_angular(kind: int) -> bool:
    return (kind == ANGLE) | (kind == ELEVATION)


@inline
def wrapped(radians: float) -> float:
    return (radians + math.pi) % math.tau - math.pi


@inline
def distance_residual(value: float, logarithmic: bool, length: float) -> tuple[float, float]:
    """For a reading that depends on its ends' distance alone: z − h, and dh / d length."""
    if logarithmic:
        length = max(length, _NEAREST * value)
        return math.log(value / length), 1 / length
    return value - length, 1.0


@inline
def residual_and_jacobian(
    kind: int, value: float, logarithmic: bool, a: Triple, b: Triple
) -> tuple[float, Triple]:
    """z − h, and the Jacobian of h by b."""
    x, y, z = towards(a, b, 3)
    flat = x * x + y * y + 1e-24
    square = flat + z * z
    if kind == ANGLE:
        return wrapped(value - math.atan2(y, x)), (-y / flat, x / flat, 0.0)
    if kind == ELEVATION:
        across = math.sqrt(flat)
        fall = -z / (across * square)
        return value - math.atan2(z, across), (fall * x, fall * y, across / square)
    length = math.sqrt(square)
    error, derivative = distance_residual(value, logarithmic, length)
    return error, (derivative * x / length, derivative * y / length, derivative * z / length)


@entry
def _overwrite_with_jacobians(kind: int, offsets: Array) -> None:
    for i in range(len(offsets)):
        put(offsets, i, residual_and_jacobian(kind, 0.0, False, ZERO, at(offsets, i))[1])


def jacobians(kind: int, offsets: Array) -> Array:
    """Of many readings of one kind, from their b − a. Both have the shape (..., 2 or 3)."""
    size = offsets.shape[-1]
    rows = np.zeros((offsets.size // size, 3))
    rows[:, :size] = offsets.reshape(-1, size)
    _overwrite_with_jacobians(kind, rows)
    return rows[:, :size].reshape(offsets.shape)
