"""What each kind of reading would be if it had no error, and how that changes with its ends."""

import math

from vmploc.kinds import ANGLE, ELEVATION
from vmploc.solvers.compiling.jit import inline
from vmploc.solvers.noise_model import REFLECTED, SHADOWED
from vmploc.solvers.vectors import Triple, towards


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


@inline
def even_tail(kind: int, logarithmic: bool, std: float) -> float:
    """In deviations, the width of outliers that go either way alike; 0 if they are mostly too long."""
    return max(REFLECTED / std, SHADOWED) if is_angular(kind) else SHADOWED * logarithmic


@inline
def remoteness(square: float, size: float, axes: int) -> float:
    """Nats of a Cauchy prior, at that squared distance from the site's centre.

    Under a flat one, nearly all of a ray would lie beyond any radio's reach.
    """
    return (axes + 1) / 2 * math.log1p(square / size**2)
