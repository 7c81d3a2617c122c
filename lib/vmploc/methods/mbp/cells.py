"""Where a node's belief lives: a grid that halves its cells wherever the probability is.

A message is blurred to the cell size, so a ring a centimetre wide cannot slip between the points
of a coarse grid. The cost grows with the logarithm of site size over noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from vmploc.core.arrays import Array
from vmploc.core.compress import LOG_DENSITY, MASS, POINT_X, POINT_Y, POINT_Z
from vmploc.core.jit import kernel
from vmploc.core.mixture import WEIGHT, XX, YY, X, used_rows
from vmploc.core.vectors import Triple
from vmploc.methods.mbp import others
from vmploc.methods.mbp.constants import CUT, FARTHEST, FINE, FIRST_CELLS, GAUSSIAN_TAIL, KEEP, MOST_PARENTS
from vmploc.methods.mbp.messages import (
    ABSENT,
    ECHOED,
    GROUP,
    KIND,
    LENGTH,
    RANGE,
    SIGNAL,
    TAIL,
    VARIANCE,
    confine,
    exp,
    is_angle,
    multiply,
    padded,
)


class Evidence(NamedTuple):
    """All that one node knows."""

    dimension: int
    prior_mean: Triple
    prior_variance: float
    walls: Array  # (walls, 4); with any, they replace the Gaussian prior in x and y
    links: Array  # (messages, POWER + 1)
    beliefs: Array  # (messages, rows, 10) the senders' beliefs


@kernel
def log_belief(evidence: Evidence, points: Array, count: int, origin: Triple, size: float) -> None:
    """points[LOG_DENSITY] = ln(prior × messages), for cells `size` wide."""
    x, y, z, result = points[POINT_X], points[POINT_Y], points[POINT_Z], points[LOG_DENSITY]
    blur, mean = size * size / 6, evidence.prior_mean
    mx, my, mz = f32(mean[0] - origin[0]), f32(mean[1] - origin[1]), f32(mean[2] - origin[2])
    upright = f32(-0.5 / max(evidence.prior_variance, blur))
    level = f32(0) if len(evidence.walls) else upright
    if len(evidence.walls):
        upright *= f32(0.01)  # a floor plan says nothing of height
    for i in range(padded(count)):
        # Expanded about the origin, so that a distant prior does not swamp single precision.
        result[i] = level * (x[i] * (x[i] - mx - mx) + y[i] * (y[i] - my - my)) + upright * z[i] * (
            z[i] - mz - mz
        )
    if len(evidence.walls):
        confine(points, count, origin, size, evidence.walls)
    links, beliefs, first, bounded = evidence.links, evidence.beliefs, 0, len(evidence.walls) > 0
    for j in range(len(links)):
        bounded |= links[j, KIND] < ABSENT
        if links[j, KIND] <= ABSENT:
            multiply(points, count, origin, blur, links[j], beliefs[j])
        elif is_angle(links[j]):
            others.multiply_angle(points, count, origin, blur, links[j], beliefs[j])
        elif j + 1 < len(links) and links[j + 1, GROUP] == links[j, GROUP]:
            continue
        else:
            group = links[first : j + 1], beliefs[first : j + 1], evidence.dimension
            others.multiply_group(points, count, origin, blur, group, evidence.walls)
        first = j + 1
    if len(links) and not bounded and 0 < (5 * links[0, LENGTH]) ** 2 < evidence.prior_variance:
        others.multiply_remoteness(points, count, origin, blur, (mean, links[0, LENGTH], evidence.dimension))


@kernel
def _extent(evidence: Evidence, axis: Any) -> tuple[float, float]:
    """The interval that holds the node along one axis. Under robust noise one link may be overruled."""
    low = second_low = -np.inf
    high = second_high = np.inf
    robust = False
    for j in range(len(evidence.links)):
        link, belief = evidence.links[j], evidence.beliefs[j]
        if link[KIND] == ABSENT or (link[KIND] == ECHOED and axis < 2):
            continue
        robust |= link[TAIL] > GAUSSIAN_TAIL
        reach, variance = max(link[RANGE], 0.0), link[VARIANCE]
        if link[KIND] == SIGNAL:
            reach, variance = reach * math.exp(min(3.5 * math.sqrt(variance), 5.0)), 0.0
        elif ABSENT < link[KIND] < ECHOED:
            reach = FARTHEST * link[LENGTH]
        a, b = np.inf, -np.inf
        for row in belief[: used_rows(belief)]:
            margin = reach + 4 * math.sqrt(variance + row[XX + axis])
            a, b = min(a, row[X + axis] - margin), max(b, row[X + axis] + margin)
        low, second_low = max(low, a), max(second_low, min(low, a))
        high, second_high = min(high, b), min(second_high, max(high, b))
    if (robust and second_high < np.inf) or low >= high:
        low, high = min(second_low, high), max(second_high, low)
    spread = 4.5 * math.sqrt(evidence.prior_variance)
    a, b = evidence.prior_mean[axis] - spread, evidence.prior_mean[axis] + spread
    if len(evidence.walls) and axis == 2:
        return (low, high) if high < np.inf else (a, b)
    if len(evidence.walls):
        a, b = np.inf, -np.inf
        for wall in evidence.walls:
            a, b = min(a, wall[axis]), max(b, wall[axis])
        return (max(low, a), min(high, b)) if max(low, a) < min(high, b) else (a, b)
    # Ranges can outvote a Gaussian prior, so only its overlap with a far wider interval is trusted.
    if high - low > 2 * (b - a) and max(low, a) < min(high, b):
        return (a, b) if high == np.inf else (max(low, a - spread), min(high, b + spread))
    return (low, high) if low < b and a < high else (min(low, a), max(high, b))


@kernel
def _finest_size(evidence: Evidence) -> float:
    """A cell size that resolves the sharpest peak that these messages can make."""
    precision = evidence.dimension / evidence.prior_variance
    for j in range(len(evidence.links)):
        link, belief = evidence.links[j], evidence.beliefs[j]
        if link[KIND] != ABSENT:
            variance = link[VARIANCE] * ((link[RANGE] / 2) ** 2 if link[KIND] == SIGNAL else 1.0)
            variance *= (link[LENGTH] / 2) ** 2 if is_angle(link) else 1.0
            for row in belief[: used_rows(belief)]:
                precision += row[WEIGHT] / (variance + min(row[XX], row[YY]) / 2)
    return math.sqrt(FINE * evidence.dimension / precision)


@kernel
def _weigh(points: Array, count: int) -> None:
    """Shift points[LOG_DENSITY] to a maximum of zero, and put its exponential into points[MASS]."""
    values, weights, best = points[LOG_DENSITY], points[MASS], f32(-np.inf)
    for i in range(count):
        best = max(best, values[i])
    for i in range(count):
        values[i] -= best
        weights[i] = exp(values[i])


@kernel
def _cut_for(points: Array, count: int, most: int, bins: Array) -> tuple[float, float]:
    """The lowest cut in log density that keeps at most `most` cells, and the share of the mass kept."""
    for b in range(bins.shape[1]):
        bins[0, b] = bins[1, b] = 0.0
    steps, total = bins.shape[1] / CUT, 0.0
    for i in range(count):
        total += points[MASS, i]
        if points[LOG_DENSITY, i] > -CUT:
            b = min(int(-points[LOG_DENSITY, i] * steps), bins.shape[1] - 1)
            bins[0, b] += 1
            bins[1, b] += points[MASS, i]
    cells = mass = 0.0
    for b in range(bins.shape[1]):
        cells += bins[0, b]
        if cells > most:
            return -b / steps, mass / total
        mass += bins[1, b]
    return -CUT, mass / total


@kernel
def _keep_above(points: Array, count: int, cut: float) -> int:
    kept = 0
    for i in range(count):
        value = points[LOG_DENSITY, i]
        for row in range(MASS + 1):
            points[row, kept] = points[row, i]
        kept += value > cut
    return kept


@kernel
def survey(evidence: Evidence, points: Array, bins: Array) -> tuple[int, Triple, float]:
    """Fill `points` with the cells that hold the belief. Returns their count, origin and size."""
    dimension = evidence.dimension
    (x0, x1), (y0, y1) = _extent(evidence, np.int64(0)), _extent(evidence, np.int64(1))
    z0, z1 = _extent(evidence, np.int64(2)) if dimension == 3 else (0.0, 0.0)
    origin, widest = ((x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2), max(x1 - x0, y1 - y0, z1 - z0)
    size, levels = max(min(_finest_size(evidence), widest / 24), 1e-6 * widest), 0
    while True:
        # The size often divides the widest side exactly, and then rounding must not decide the count.
        nx, ny = int((x1 - x0) / size + 1.001), int((y1 - y0) / size + 1.001)
        nz = int((z1 - z0) / size + 1.001)
        if nx * ny * nz <= FIRST_CELLS[dimension]:
            break
        size, levels = 2 * size, levels + 1
    count = 0
    for i in range(nx):
        for j in range(ny):
            for k in range(nz):
                points[POINT_X, count] = (i - (nx - 1) / 2) * size
                points[POINT_Y, count] = (j - (ny - 1) / 2) * size
                points[POINT_Z, count] = (k - (nz - 1) / 2) * size
                count += 1
    children = 1 << dimension
    while True:
        log_belief(evidence, points, count, origin, size)
        _weigh(points, count)
        if levels == 0:
            break
        cut, kept = _cut_for(points, count, MOST_PARENTS[dimension], bins)
        if kept < KEEP:  # a ring or a shell: too long to resolve, and too long for the mixture anyway
            break
        parents = min(_keep_above(points, count, cut), MOST_PARENTS[dimension])
        count, size, levels = parents * children, size / 2, levels - 1
        for axis in range(3):
            row, step = points[axis], f32(size / 2 if axis < dimension else 0)
            for child in range(children - 1, -1, -1):
                shift = step if child >> axis & 1 else -step
                for i in range(parents):
                    row[child * parents + i] = row[i] + shift
    return _keep_above(points, count, -CUT), origin, size


@kernel
def climb(evidence: Evidence, points: Array, place: Array, axes: Array) -> None:
    """Move `place` to the belief's peak nearby, in shrinking steps along the rows of `axes`."""
    count, step = 3**evidence.dimension, 0.4
    for _ in range(14):
        for i in range(count):
            a, b, c = (i + 1) % 3 - 1, (i // 3 + 1) % 3 - 1, (i // 9 + 1) % 3 - 1
            for axis in range(3):
                points[axis, i] = step * (a * axes[0, axis] + b * axes[1, axis] + c * axes[2, axis])
        log_belief(evidence, points, count, (place[0], place[1], place[2]), 1e-4 * axes[0, 0])
        best = 0
        for i in range(count):
            if points[LOG_DENSITY, i] > points[LOG_DENSITY, best] + 2e-6:
                best = i
        for axis in range(3):
            place[axis] += points[axis, best]
        step *= 0.6
