"""Sum-product messages, evaluated at many points at once.

A neighbour's component (weight w, mean m, covariance Σ) seen from x along the unit vector u sends
w·N(d | r, σ² + uᵀΣu), where r² = ‖x − m‖² + tr Σ − uᵀΣu. Unlike VMP's average of logarithms, the sum
over components keeps "here or there" apart.

The loops are in single precision, with their own exp and log, because that lets them vectorise.
Every constant is wrapped in `f32`, since a single double would turn the whole expression into doubles.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import float32 as f32

from vmploc.core.arrays import Array
from vmploc.core.compress import LOG_DENSITY, MASS, POINT_X, POINT_Y, POINT_Z, SCRATCH
from vmploc.core.jit import inline, kernel, overload
from vmploc.core.mixture import WEIGHT, XX, XY, XZ, YY, YZ, ZZ, X, Y, Z
from vmploc.core.noise import SHADOWED, TOO_LONG, TOO_SHORT
from vmploc.core.vectors import Triple

#: The columns that describe a message. VARIANCE is of ln(range) for SIGNAL, and R² for ABSENT.
#: RISE is a known difference in height, and POWER the power to which the message is raised.
#: The kinds after ABSENT are those of `others`. They have their value in RANGE and about how long a link
#: is in LENGTH; those with the same GROUP make one message together.
KIND, RANGE, VARIANCE, RISE, TAIL, LENGTH, GROUP, POWER = range(8)
#: A KIND: a range, signal strength, no link, an arrival, an angle, an elevation or an echo.
METRES, SIGNAL, ABSENT, TIMED, BEARING, RISING, ECHOED = range(7)
LANES = 16  # points are evaluated in multiples of this, so that the vector loops leave no remainder


@intrinsic
def _same_bits(_: Any, value: Any) -> Any:
    """Reinterpret a float32 as an int32, or the reverse."""
    result = types.int32 if value == types.float32 else types.float32

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), build


def same_bits(value: Any) -> Any:
    return value.view(np.int32 if value.dtype == f32 else f32)


@overload(same_bits, allocates=False)
def _(value: Any) -> Any:
    return lambda value: _same_bits(value)  # type: ignore[call-arg]


@inline
def exp(x: Any) -> Any:
    """eˣ for x ≤ 0, to six digits; zero below −40, well before subnormal numbers slow the processor."""
    power = max(x, f32(-41)) * f32(1.442695041)
    whole = np.int32(power - f32(0.5))
    r = (power - f32(whole)) * f32(0.693147181)
    higher = f32(0.166665) + r * (f32(0.041917) + r * f32(0.008369))
    series = f32(1) + r * (f32(1) + r * (f32(0.49999) + r * higher))
    return series * same_bits(np.int32((whole + 127) << 23)) if x > f32(-40) else f32(0)


@inline
def log(x: Any) -> Any:
    """ln x for a positive normal number, to six digits."""
    bits = same_bits(f32(x))
    exponent = np.int32((bits - 0x3F3504F3) >> 23)
    mantissa = same_bits(np.int32(bits - (exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    return f32(exponent) * f32(0.693147181) + s * (f32(2) + s * s * (f32(0.666655) + s * s * f32(0.40859)))


@inline
def is_angle(link: Array) -> bool:
    return link[KIND] == BEARING or link[KIND] == RISING


@inline
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@inline
def _single(row: Array, origin: Triple) -> tuple[Any, ...]:
    """A component in single precision, about `origin`, with its cross terms doubled."""
    x, y, z = f32(row[X] - origin[0]), f32(row[Y] - origin[1]), f32(row[Z] - origin[2])
    xy, xz, yz = f32(2 * row[XY]), f32(2 * row[XZ]), f32(2 * row[YZ])
    return x, y, z, f32(row[XX]), f32(row[YY]), f32(row[ZZ]), xy, xz, yz


@inline
def _seen_from(x: Any, y: Any, z: Any, component: tuple[Any, ...], rise: Any) -> tuple[Any, Any]:
    """r², and the variance along the line of sight."""
    mx, my, mz, xx, yy, zz, xy, xz, yz = component
    dx, dy, dz = x - mx, y - my, z - mz
    square = dx * dx + dy * dy + dz * dz + rise
    trace = xx + yy + zz
    near = trace * f32(0.1) + f32(1e-18)  # inside the component no direction is the line of sight
    along = dx * (xx * dx + xy * dy + xz * dz) + dy * (yy * dy + yz * dz) + zz * dz * dz
    along = (along + f32(0.5) * near * trace) / (square + near)
    return max(square + trace - along, f32(1e-18)), max(along, f32(0))


@inline
def _density(error: Any, extra: Any, blur: Any, tail: Any, long: Any, short: Any) -> Any:
    """The noise model in units of σ, widened by the neighbour's variance `extra` and to at least `blur`."""
    variance = max(f32(1) + extra, blur)
    precision, square = f32(1) / variance, error * error
    fall = f32(1) / (f32(1) + f32(3) * (variance - f32(1)) * long + square * (long if error > 0 else short))
    return exp(f32(-0.5) * square * precision) * np.sqrt(precision) + tail * fall * fall


@kernel
def multiply(points: Array, count: int, origin: Triple, blur: float, link: Array, belief: Array) -> None:
    """Add one neighbour's log message to points[LOG_DENSITY]. Points are relative to `origin`.

    `blur` is the least variance, in m², that the spacing of the points can resolve.
    """
    x, y, z = points[POINT_X], points[POINT_Y], points[POINT_Z]
    total, result = points[MASS], points[LOG_DENSITY]
    count = padded(count)
    for i in range(count):
        total[i] = f32(1e-36)
    rise, tail, inverse = f32(link[RISE] ** 2), f32(link[TAIL]), f32(1 / link[VARIANCE])
    power = f32(link[POWER])
    unit, least = np.sqrt(inverse), f32(blur)
    for row in belief:
        if row[WEIGHT] <= 0:
            break
        w, component = f32(row[WEIGHT]), _single(row, origin)
        if link[KIND] == METRES:
            d, long, short = f32(link[RANGE]), f32(TOO_LONG**-2), f32(TOO_SHORT**-2)
            for i in range(count):
                square, along = _seen_from(x[i], y[i], z[i], component, rise)
                error = (d - np.sqrt(square)) * unit
                total[i] += w * _density(error, along * inverse, least * inverse, tail, long, short)
        elif link[KIND] == SIGNAL:
            d, long = f32(np.log(link[RANGE])), f32(SHADOWED**-2)
            for i in range(count):
                square, along = _seen_from(x[i], y[i], z[i], component, rise)
                square += least
                error, scale = (d - f32(0.5) * log(square)) * unit, inverse / square
                total[i] += w * _density(error, along * scale, least * scale, tail, long, long)
        else:
            # One minus equation 5.1, averaged over the component as if it were circular.
            reach = f32(link[VARIANCE] + (row[XX] + row[YY]) / 2)
            peak, rate = f32(link[VARIANCE]) / reach * f32(0.9999), f32(-0.5) / reach
            for i in range(count):
                dx, dy, dz = x[i] - component[0], y[i] - component[1], z[i] - component[2]
                total[i] += w * (f32(1) - peak * exp(rate * (dx * dx + dy * dy + dz * dz + rise)))
    for i in range(count):
        result[i] += power * log(total[i])


@kernel
def confine(points: Array, count: int, origin: Triple, size: float, walls: Array) -> None:
    """Add the log of the share of each cell, `size` wide, that lies on the floor."""
    x, y, nearest = points[POINT_X], points[POINT_Y], points[MASS]
    side, result = points[SCRATCH], points[LOG_DENSITY]
    count = padded(count)
    for i in range(count):
        nearest[i], side[i] = f32(1e36), f32(-1)
    for wall in walls:
        ax, ay, by = f32(wall[0] - origin[0]), f32(wall[1] - origin[1]), f32(wall[3] - origin[1])
        ex, ey = f32(wall[2] - wall[0]), f32(wall[3] - wall[1])
        inverse = f32(1) / (ex * ex + ey * ey)
        for i in range(count):
            dx, dy = x[i] - ax, y[i] - ay
            t = min(max((dx * ex + dy * ey) * inverse, f32(0)), f32(1))
            nearest[i] = min(nearest[i], (dx - t * ex) ** 2 + (dy - t * ey) ** 2)
            crosses = ((ay > y[i]) != (by > y[i])) & ((dx * ey < dy * ex) == (ey > 0))
            side[i] = -side[i] if crosses else side[i]
    for i in range(count):
        depth = f32(0.5) + side[i] * np.sqrt(nearest[i]) * f32(1 / size)
        # Outside, a steep slope and not a cliff: a corridor thinner than a cell must still be found.
        result[i] += log(min(max(depth, f32(0.003)), f32(1))) + f32(30) * min(depth, f32(0))
