"""What each kind of reading would be if it had no error, and how that changes with its ends."""

import math

from vmploc.core.jit import inline
from vmploc.core.kinds import ANGLE, ELEVATION
from vmploc.core.vectors import Triple, towards


@inline
def is_angular(kind: int) -> bool:
    return (kind == ANGLE) | (kind == ELEVATION)


@inline
def wrapped(radians: float) -> float:
    return (radians + math.pi) % math.tau - math.pi


@inline
def miss(kind: int, value: float, a: Triple, b: Triple) -> tuple[float, Triple]:
    """The reading less the ideal one, and the ideal one's slopes by b. Those by a are their negatives."""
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
    return value - length, (x / length, y / length, z / length)
