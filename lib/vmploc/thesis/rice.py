"""The mean distance between a point and a circular Gaussian, with its derivatives.

With squared offset q and variance s in D dimensions, the root mean square distance is
ρ = √(q + D·s), and the mean distance is ρ·(1 + P(z)) with z = D·s / ρ². P is smooth on [0, 1], so
one table of polynomials replaces the Bessel functions, which numba can neither inline nor cache.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.jit import inline

PIECES, DEGREE = 128, 5


def mean_distance(offset: ArrayLike, variance: ArrayLike, dimension: int = 2) -> Array:
    """E‖x‖ for x ~ N(μ, variance·I) with ‖μ‖ = offset: equation 2.28, or its form in 3D.

    Args:
        offset: metres from the origin to the Gaussian's mean.
        variance: m² along each axis.
        dimension: 2 or 3.

    Returns:
        The mean distance, in metres. In 2D it is the mean of a Rice distribution.

    Example:
        >>> round(float(mean_distance(0.0, 1.0)), 4)  # √(π/2)
        1.2533
    """
    std = np.sqrt(variance)
    a = np.asarray(offset) / std
    if dimension == 2:
        t = a**2 / 4
        return std * np.sqrt(np.pi / 2) * ((1 + 2 * t) * special.i0e(t) + 2 * t * special.i1e(t))
    a = np.maximum(a, 1e-12)
    return std * (np.sqrt(2 / np.pi) * np.exp(-(a**2) / 2) + (a + 1 / a) * special.erf(a / np.sqrt(2)))


def _fit(dimension: int) -> Array:
    """(PIECES, DEGREE + 1) coefficients that interpolate P at Chebyshev points of each piece.

    By divided differences and not LAPACK, whose last bits vary with the processor.
    """
    local = np.array([(1 - math.cos(math.pi * (k + 0.5) / (DEGREE + 1))) / 2 for k in range(DEGREE + 1)])
    z = (np.arange(PIECES) + local[:, None]) / PIECES
    values = mean_distance(np.sqrt(1 - z), z / dimension, dimension) - 1
    for k in range(1, DEGREE + 1):
        values[k:] = (values[k:] - values[k - 1 : -1]) / (local[k:] - local[:-k])[:, None]
    for k in range(DEGREE - 1, -1, -1):
        values[k:-1] -= local[k] * values[k + 1 :]
    return values.T


TABLE = np.ascontiguousarray([_fit(2), _fit(3)])


@inline
def rice(q: float, s: float, dimension: int) -> tuple[float, ...]:
    """ρ, the mean distance R less ρ, and R's derivatives by q, s, qq, qs and ss."""
    square = q + dimension * s
    rho = math.sqrt(square)
    inverse = 1 / square
    z = dimension * s * inverse
    piece = min(max(int(z * PIECES), 0), PIECES - 1)
    u = z * PIECES - piece
    c = TABLE[dimension - 2, piece]
    uu = u * u
    p = (c[0] + u * c[1]) + uu * ((c[2] + u * c[3]) + uu * (c[4] + u * c[5]))
    p1 = PIECES * ((c[1] + 2 * u * c[2]) + uu * ((3 * c[3] + 4 * u * c[4]) + 5 * uu * c[5]))
    p2 = PIECES**2 * ((2 * c[2] + 6 * u * c[3]) + uu * (12 * c[4] + 20 * u * c[5]))
    half, rest = (1 + p) / 2, 1 - z
    first = rho * inverse
    second = first * inverse
    return (
        rho,
        rho * p,
        first * (half - z * p1),
        first * dimension * (half + rest * p1),
        second * (z * (p1 + z * p2) - half / 2),
        second * dimension * ((z - 0.5) * p1 - z * rest * p2 - half / 2),
        second * dimension**2 * (rest * (rest * p2 - p1) - half / 2),
    )
