"""From weighted cells to a few Gaussians: keep cutting the group that a Gaussian fits worst."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import kernel
from vmploc.core.mixture import (
    WEIGHT,
    XX,
    XY,
    XZ,
    YY,
    YZ,
    ZZ,
    X,
    Y,
    Z,
    covariance_times,
    determinant,
    sort_by_weight,
)
from vmploc.core.vectors import Triple

#: The rows of a set of points: coordinates, the log density so far, the density itself, and one to spare.
#: The last two are also scratch, until the density is known.
POINT_X, POINT_Y, POINT_Z, LOG_DENSITY, MASS, SCRATCH = range(6)

#: Nats: a group is left whole when its weight times its divergence from a Gaussian is below this.
GOOD_ENOUGH = 0.02
#: The columns of a group: its first cell, its last plus one, and how badly a Gaussian fits it.
BEGIN, END, LOSS = range(3)
#: A group is cut between two of so many slices across its longest axis.
SLICES = 24


@kernel
def _fit(points: Array, group: Array, row: Array, size: float, dimension: int) -> None:
    """Match a Gaussian to a group's moments, and note weight × KL(cells‖Gaussian) as its loss."""
    begin = int(group[BEGIN])
    x0, y0, z0 = points[POINT_X, begin], points[POINT_Y, begin], points[POINT_Z, begin]
    total = x = y = z = xx = yy = zz = xy = xz = yz = mean_log = 0.0
    for i in range(begin, int(group[END])):
        p, dx, dy = float(points[MASS, i]), float(points[POINT_X, i] - x0), float(points[POINT_Y, i] - y0)
        total, mean_log = total + p, mean_log + p * points[LOG_DENSITY, i]
        x, y, xx, yy, xy = x + p * dx, y + p * dy, xx + p * dx * dx, yy + p * dy * dy, xy + p * dx * dy
        if dimension == 3:
            dz = float(points[POINT_Z, i] - z0)
            z, zz, xz, yz = z + p * dz, zz + p * dz * dz, xz + p * dx * dz, yz + p * dy * dz
    x, y, z, pad = x / total, y / total, z / total, size * size / 24  # a lone cell has a width too
    row[WEIGHT], row[X], row[Y], row[Z] = total, x0 + x, y0 + y, z0 + z
    row[XX], row[YY] = xx / total - x * x + pad, yy / total - y * y + pad
    row[ZZ] = zz / total - z * z + pad if dimension == 3 else 0.0
    row[XY], row[XZ], row[YZ] = xy / total - x * y, xz / total - x * z, yz / total - y * z
    volume = math.sqrt(determinant(row, dimension) * (2 * math.pi * math.e / size**2) ** dimension)
    group[LOSS] = mean_log + total * math.log(volume / total)


@kernel
def _longest_axis(row: Array) -> Triple:
    x, y, z = 0.8, 0.5, 0.3
    for _ in range(8):
        x, y, z = covariance_times(row, x, y, z)
        scale = 1 / max(abs(x), abs(y), abs(z))
        x, y, z = x * scale, y * scale, z * scale
    length = math.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length


@kernel
def _best_cut(bins: Array) -> int:
    """The first slice of the upper part: in a gap if there is one, else near the middle."""
    total = first = second = 0.0
    for b in range(SLICES):
        total, first, second = total + bins[b], first + bins[b] * b, second + bins[b] * b * b
    w = m = s = 0.0
    best, least = 0, np.inf
    for b in range(SLICES - 1):
        w, m, s = w + bins[b], m + bins[b] * b, s + bins[b] * b * b
        if bins[b] > 0 and total - w > 1e-9 * total:
            share = w / total
            low = s / w - (m / w) ** 2 + 0.2
            high = max((second - s) / (total - w) - ((first - m) / (total - w)) ** 2, 0.0) + 0.2
            # Kittler and Illingworth's minimum-error criterion, with Otsu's to break ties.
            cost = share * math.log(low / share**2) + (1 - share) * math.log(high / (1 - share) ** 2)
            cost += 0.3 * math.log(share * low + (1 - share) * high)
            if cost < least:
                best, least = b + 1, cost
    return best


@kernel
def _split(points: Array, group: Array, row: Array, bins: Array) -> int:
    """Reorder a group's cells into two parts across its longest axis; return where the second begins."""
    begin, end, along = int(group[BEGIN]), int(group[END]), points[SCRATCH]
    ux, uy, uz = _longest_axis(row)
    low, high = np.inf, -np.inf
    for i in range(begin, end):
        along[i] = ux * points[POINT_X, i] + uy * points[POINT_Y, i] + uz * points[POINT_Z, i]
        low, high = min(low, along[i]), max(high, along[i])
    if not high > low:
        return begin
    for b in range(SLICES):
        bins[b] = 0.0
    scale = (SLICES - 0.01) / (high - low)
    for i in range(begin, end):
        along[i] = int((along[i] - low) * scale)
        bins[int(along[i])] += points[MASS, i]
    cut, middle = _best_cut(bins), begin
    for i in range(begin, end):
        if along[i] < cut:
            for r in range(MASS + 1):
                points[r, i], points[r, middle] = points[r, middle], points[r, i]
            middle += 1
    return middle


@kernel
def compress(
    points: Array, cells: tuple[int, Triple, float], dimension: int, belief: Array, groups: Array, bins: Array
) -> None:
    """Fill `belief` with at most as many components as it has rows."""
    count, origin, size = cells
    groups[0, BEGIN], groups[0, END] = 0, count
    _fit(points, groups[0], belief[0], size, dimension)
    total, used = belief[0, WEIGHT], 1
    while used < len(belief):
        worst = 0
        for k in range(used):
            if groups[k, LOSS] > groups[worst, LOSS]:
                worst = k
        group = groups[worst]
        if not group[LOSS] > GOOD_ENOUGH * total:
            break
        middle = _split(points, group, belief[worst], bins)
        if middle == group[BEGIN]:
            group[LOSS] = 0.0
            continue
        groups[used, BEGIN], groups[used, END], group[END] = middle, group[END], middle
        _fit(points, group, belief[worst], size, dimension)
        _fit(points, groups[used], belief[used], size, dimension)
        used += 1
    for k in range(len(belief)):
        belief[k, WEIGHT] = belief[k, WEIGHT] / total if k < used else 0.0
        for axis in range(3):
            belief[k, X + axis] = belief[k, X + axis] + origin[axis] if k < used else 0.0
    sort_by_weight(belief, used)
