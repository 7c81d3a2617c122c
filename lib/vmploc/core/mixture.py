"""The layout of a belief inside the kernels: one row for each Gaussian component.

Kernels always carry three coordinates; in the plane, z and its covariances are zero. Rows are
sorted by weight, and unused ones have weight zero.
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.vectors import Triple

#: A component's share of the belief, its mean, and the entries of its covariance matrix.
WEIGHT, X, Y, Z, XX, YY, ZZ, XY, XZ, YZ = range(10)
COLUMNS = 10
#: row[COVARIANCE] is that matrix.
COVARIANCE = np.array([[XX, XY, XZ], [XY, YY, YZ], [XZ, YZ, ZZ]])


@inline
def copy_rows(source: Array, target: Array) -> None:
    for k in range(len(source)):
        for column in range(COLUMNS):
            target[k, column] = source[k, column]


@inline
def used_rows(belief: Array) -> int:
    count = 0
    while count < len(belief) and belief[count, WEIGHT] > 0:
        count += 1
    return count


@inline
def set_circular(row: Array, weight: float, mean: Triple, variance: float, dimension: int) -> None:
    row[WEIGHT] = weight
    row[X], row[Y], row[Z] = mean
    row[XX] = row[YY] = variance
    row[ZZ] = variance if dimension == 3 else 0.0
    row[XY] = row[XZ] = row[YZ] = 0.0


@inline
def covariance_times(row: Array, x: float, y: float, z: float) -> Triple:
    return (
        row[XX] * x + row[XY] * y + row[XZ] * z,
        row[XY] * x + row[YY] * y + row[YZ] * z,
        row[XZ] * x + row[YZ] * y + row[ZZ] * z,
    )


@kernel
def moments(belief: Array) -> tuple[float, float, float, float]:
    """The mixture's mean, and the root mean square distance from it."""
    x = y = z = spread = 0.0
    for row in belief:
        x += row[WEIGHT] * row[X]
        y += row[WEIGHT] * row[Y]
        z += row[WEIGHT] * row[Z]
    for row in belief:
        offset = (row[X] - x) ** 2 + (row[Y] - y) ** 2 + (row[Z] - z) ** 2
        spread += row[WEIGHT] * (offset + row[XX] + row[YY] + row[ZZ])
    return x, y, z, math.sqrt(spread)


@kernel
def movement(old: Array, new: Array) -> tuple[float, float]:
    """How far the mean and the width have moved, in metres, and the new width."""
    x0, y0, z0, width0 = moments(old)
    x1, y1, z1, width1 = moments(new)
    return math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2 + (z1 - z0) ** 2 + (width1 - width0) ** 2), width1


@kernel
def sort_by_weight(belief: Array, count: int) -> None:
    for k in range(1, count):
        while k > 0 and belief[k, WEIGHT] > belief[k - 1, WEIGHT]:
            for column in range(COLUMNS):
                belief[k, column], belief[k - 1, column] = belief[k - 1, column], belief[k, column]
            k -= 1


@inline
def determinant(row: Array, dimension: int) -> float:
    zz = row[ZZ] if dimension == 3 else 1.0
    flat = row[XX] * row[YY] - row[XY] ** 2
    return flat * zz + 2 * row[XY] * row[XZ] * row[YZ] - row[XX] * row[YZ] ** 2 - row[YY] * row[XZ] ** 2


@kernel
def separation(a: Array, b: Array, rise: float) -> Triple:
    """The distance between two components' means, and each one's variance along that line."""
    x, y, z = a[X] - b[X], a[Y] - b[Y], a[Z] - b[Z]
    square = x * x + y * y + z * z + rise * rise + 1e-300
    (ax, ay, az), (bx, by, bz) = covariance_times(a, x, y, z), covariance_times(b, x, y, z)
    return math.sqrt(square), (ax * x + ay * y + az * z) / square, (bx * x + by * y + bz * z) / square


@kernel
def root(row: Array, axes: Array) -> None:
    """The transposed Cholesky factor of a row's covariance: its rows span one deviation."""
    a = math.sqrt(row[XX] + 1e-300)
    b, c = row[XY] / a, row[XZ] / a
    d = math.sqrt(max(row[YY] - b * b, 1e-12 * row[YY]) + 1e-300)
    e = (row[YZ] - b * c) / d
    axes[0, 0], axes[0, 1], axes[0, 2] = a, b, c
    axes[1, 0], axes[1, 1], axes[1, 2] = 0.0, d, e
    axes[2, 0], axes[2, 1], axes[2, 2] = 0.0, 0.0, math.sqrt(max(row[ZZ] - c * c - e * e, 1e-12 * row[ZZ]))


@inline
def gaussian_radius95(trace: float, trace_of_square: float) -> float:
    """For one Gaussian about its mean, from its covariance C: tr C and tr C². It is good to 2 %.

    The squared distance is matched by a scaled χ² (Satterthwaite), with Wilson and Hilferty's quantile.
    """
    spread = 2 / 9 * trace_of_square / (trace * trace + 1e-300)
    return math.sqrt(trace * (1 - spread + 1.6625 * math.sqrt(spread)) ** 3)
