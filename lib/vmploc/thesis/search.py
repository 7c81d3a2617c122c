"""The global search of one node update, in place of the thesis's 250-start GlobalSearch.

The minima of 2.31 lie near crossings of the neighbours' range circles. All crossings are improved
and ranked together, on a cheap approximation, and Newton's method polishes the best few.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.mixture import WEIGHT, XX, X
from vmploc.thesis.channel import uniform
from vmploc.thesis.constants import REACH
from vmploc.thesis.divergence import PRECISION, RANGE, SENDER_X, SENDER_Y, SENDER_Z, VARIANCE, Target
from vmploc.thesis.newton import MOST_PARAMETERS, ROWS, polish

LANES = 16  # starts come in multiples of this, so that the vector loops leave no remainder
#: The rows of `Workspace.starts`: each one's place, twice its approximate divergence, and half that gradient.
START_X, START_Y, START_Z, ROUGH_VALUE, GRADIENT_X, GRADIENT_Y, GRADIENT_Z = range(7)
VALUE = MOST_PARAMETERS  # the column after a minimum's parameters


class Workspace(NamedTuple):
    terms: Array  # (terms, 6)
    starts: Array  # (7, starts) in single precision, relative to the strongest term
    minima: Array  # (effort + 1, 10) parameters and value, best first
    pairs: Array  # (2, 10) B-VMP's best pair so far, and the one on trial
    newton: Array
    belief: Array  # (2, 10)


@entry
def allocate(terms: int, effort: int) -> Workspace:
    return Workspace(
        np.empty((terms, 6)),
        np.zeros((7, 2 * LANES * effort), np.float32),
        np.zeros((effort + 1, VALUE + 1)),
        np.zeros((2, VALUE + 1)),
        np.zeros((ROWS, MOST_PARAMETERS)),
        np.zeros((2, 10)),
    )


@inline
def _sharpness(term: Array, variance: float) -> float:
    return term[PRECISION] / (1 + (variance + term[VARIANCE]) / (term[RANGE] ** 2 + variance))


@kernel
def _sort_terms(terms: Array, variance: float) -> None:
    """The precise links to sure neighbours first: their circles decide where the minima are."""
    for i in range(1, len(terms)):
        while i > 0 and _sharpness(terms[i], variance) > _sharpness(terms[i - 1], variance):
            for column in range(6):
                terms[i, column], terms[i - 1, column] = terms[i - 1, column], terms[i, column]
            i -= 1


@inline
def _radius(term: Array) -> float:
    """Where the mean distance to an uncertain neighbour equals the range."""
    return math.sqrt(max(max(term[RANGE], 0.0) ** 2 - term[VARIANCE], 0.0))


@kernel
def _crossings(target: Target, starts: Array, count: int) -> None:
    """The point of the first circle nearest the prior, then crossings of pairs, then more of that circle."""
    terms, around = target.terms, 2 if target.dimension == 2 else 4
    x0, y0, z0, radius = terms[0, SENDER_X], terms[0, SENDER_Y], terms[0, SENDER_Z], _radius(terms[0])
    dx, dy, dz = target.prior_mean[0] - x0, target.prior_mean[1] - y0, target.prior_mean[2] - z0
    scale = radius / (math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-30)
    starts[START_X, 1], starts[START_Y, 1], starts[START_Z, 1] = scale * dx, scale * dy, scale * dz
    filled = 2
    for j in range(1, len(terms)):
        for i in range(j):
            a, b = terms[i], terms[j]
            dx, dy, dz = b[SENDER_X] - a[SENDER_X], b[SENDER_Y] - a[SENDER_Y], b[SENDER_Z] - a[SENDER_Z]
            gap = math.sqrt(dx * dx + dy * dy + dz * dz)
            if filled + around > count:
                break
            if gap < 1e-9:
                continue
            dx, dy, dz, ra, rb = dx / gap, dy / gap, dz / gap, _radius(a), _radius(b)
            along = min(max((gap * gap + ra * ra - rb * rb) / (2 * gap), -ra), ra)
            # Circles that miss each other still get two starts, off the saddle between them.
            across = max(math.sqrt(ra * ra - along * along), 0.1 * ra)
            px, py = -dy, dx
            if around == 4:
                flat = math.sqrt(dx * dx + dy * dy)
                px, py = (px / flat, py / flat) if flat > 1e-9 else (1.0, 0.0)
            for k in range(around):
                side = across if k % 2 else -across
                ox, oy, oz = (px, py, 0.0) if k < 2 else (-dz * py, dz * px, dx * py - dy * px)
                starts[START_X, filled] = a[SENDER_X] - x0 + along * dx + side * ox
                starts[START_Y, filled] = a[SENDER_Y] - y0 + along * dy + side * oy
                starts[START_Z, filled] = a[SENDER_Z] - z0 + along * dz + side * oz
                filled += 1
        if filled + around > count:
            break
    cosine, sine = 0.6, 0.8
    for k in range(filled, count):
        cosine, sine = -0.7373689 * cosine - 0.6754903 * sine, 0.6754903 * cosine - 0.7373689 * sine
        up = (2 * (k - filled) + 1) / (count - filled) - 1 if around == 4 else 0.0
        flat = radius * math.sqrt(1 - up * up)
        starts[START_X, k], starts[START_Y, k], starts[START_Z, k] = flat * cosine, flat * sine, radius * up


@inline
def _screen(target: Target, starts: Array, count: int, variance: float, total: float) -> None:
    """Evaluate every start with the mean distance taken as √(q + (D − 1)·s), and move it downhill.

    The step is a majorisation: to the precision-weighted mean of the nearest points of all circles.
    """
    origin = target.terms[0]
    x, y, z, rough = starts[START_X], starts[START_Y], starts[START_Z], starts[ROUGH_VALUE]
    by_x, by_y, by_z = starts[GRADIENT_X], starts[GRADIENT_Y], starts[GRADIENT_Z]
    c = f32(1 / target.prior_variance)
    tx, ty = f32(target.prior_mean[0] - origin[SENDER_X]), f32(target.prior_mean[1] - origin[SENDER_Y])
    tz = f32(target.prior_mean[2] - origin[SENDER_Z])
    for k in range(count):
        dx, dy, dz = x[k] - tx, y[k] - ty, z[k] - tz
        rough[k] = c * (dx * dx + dy * dy + dz * dz)
        by_x[k], by_y[k], by_z[k] = c * dx, c * dy, c * dz
    for term in target.terms:
        tx, ty = f32(term[SENDER_X] - origin[SENDER_X]), f32(term[SENDER_Y] - origin[SENDER_Y])
        tz = f32(term[SENDER_Z] - origin[SENDER_Z])
        c, d = f32(term[PRECISION]), f32(term[RANGE])
        s = f32((target.dimension - 1) * (variance + term[VARIANCE]) * 1.2)
        for k in range(count):
            dx, dy, dz = x[k] - tx, y[k] - ty, z[k] - tz
            distance = np.sqrt(dx * dx + dy * dy + dz * dz + s)
            miss = distance - d
            factor = c * miss / distance
            rough[k] += c * miss * miss
            by_x[k] += factor * dx
            by_y[k] += factor * dy
            by_z[k] += factor * dz
    rate = f32(1.5 / total)
    for k in range(count):
        x[k] -= rate * by_x[k]
        y[k] -= rate * by_y[k]
        z[k] -= rate * by_z[k]


@inline
def _discard_near(starts: Array, count: int, x: float, y: float, z: float, reach: float) -> None:
    xs, ys, zs, rough = starts[START_X], starts[START_Y], starts[START_Z], starts[ROUGH_VALUE]
    for k in range(count):
        near = (xs[k] - f32(x)) ** 2 + (ys[k] - f32(y)) ** 2 + (zs[k] - f32(z)) ** 2 <= f32(reach)
        rough[k] = f32(np.inf) if near else rough[k]


@inline
def _keep(minima: Array, found: int, size: int) -> int:
    """Sort the minimum in row `found` into the list, unless it is there already; return the new count."""
    for row in range(found):
        apart = 0.0
        for i in range(1, size):
            apart += (minima[row, i] - minima[found, i]) ** 2
        if apart < 0.01 * math.exp(minima[row, 0]):
            return found
    row = found
    while row > 0 and minima[row, VALUE] < minima[row - 1, VALUE] - 1e-9:
        for i in range(VALUE + 1):
            minima[row, i], minima[row - 1, i] = minima[row - 1, i], minima[row, i]
        row -= 1
    return found + 1


@kernel
def find_minima(
    target: Target, previous: tuple[float, ...], effort: int, margin: float, work: Workspace
) -> int:
    """Fill `work.minima` with those of 2.31 within `margin` of the best, and return their count.

    `previous` is the last belief's mean and variance.
    """
    terms, starts, minima, size = target.terms, work.starts, work.minima, target.dimension + 1
    total = 1 / target.prior_variance
    for term in terms:
        total += term[PRECISION]
    variance = min(target.dimension / total, target.prior_variance)
    _sort_terms(terms, variance)
    x0, y0, z0 = terms[0, SENDER_X], terms[0, SENDER_Y], terms[0, SENDER_Z]
    count = LANES * ((effort * (target.dimension - 1) + 1) // 2)
    starts[START_X, 0], starts[START_Y, 0] = previous[0] - x0, previous[1] - y0
    starts[START_Z, 0] = previous[2] - z0
    _crossings(target, starts, count)
    for _ in range(3):
        _screen(target, starts, count, variance, total)
    found, least_rough, log_variance = 0, np.inf, math.log(variance)
    for _ in range(effort):
        pick, least = 0, starts[ROUGH_VALUE, 0]
        for k in range(count):
            pick, least = (k if starts[ROUGH_VALUE, k] < least else pick), min(least, starts[ROUGH_VALUE, k])
        rough = least / 2
        # The value is approximate, so a start that seems a little worse is still worth a try.
        if found and not rough < least_rough + margin + effort * (0.25 + 0.05 * least_rough):
            break
        least_rough = min(least_rough, rough)
        x, y, z = float(starts[START_X, pick]), float(starts[START_Y, pick]), float(starts[START_Z, pick])
        row = minima[found]
        row[0], row[1], row[2], row[3] = log_variance, x + x0, y + y0, z + z0
        moved = (row[1] - previous[0]) ** 2 + (row[2] - previous[1]) ** 2 + (row[3] - previous[2]) ** 2
        if 0.3 * variance < previous[3] < 3 * variance and moved < 0.1 * variance:
            # Late in a run the last belief is all but the answer already.
            row[0], row[1], row[2], row[3] = math.log(previous[3]), previous[0], previous[1], previous[2]
        incumbent = minima[0, VALUE] + margin if found else np.inf
        row[VALUE] = polish(target, row[:size], work.newton, incumbent, 1e-4)
        travelled = (row[1] - x0 - x) ** 2 + (row[2] - y0 - y) ** 2 + (row[3] - z0 - z) ** 2
        _discard_near(starts, count, x, y, z, max(2 * variance, travelled / 4))
        _discard_near(starts, count, row[1] - x0, row[2] - y0, row[3] - z0, 2 * variance)
        if row[VALUE] < np.inf or not found:
            found = _keep(minima, found, size)
    return found


@kernel
def search_at_random(
    target: Target, previous: Array, starts: int, key: tuple[int, int], work: Workspace
) -> None:
    """Put the best minimum found into work.pairs[0]. `key` seeds the starts."""
    best, trial, size, pair = work.pairs[0], work.pairs[1], target.dimension + 1, len(previous) == 2
    best[VALUE], reach = math.inf, REACH * math.sqrt(target.prior_variance)
    for start in range(starts + 1):
        for k in range(len(previous)):
            last = start == 0 and previous[k, WEIGHT] > 0
            trial[k * size] = math.log(previous[k, XX] if last else target.prior_variance / 100)
            for axis in range(target.dimension):
                offset = reach * (2 * uniform(key[0], key[1], 6 * start + 3 * k + axis) - 1)
                trial[k * size + 1 + axis] = (
                    previous[k, X + axis] if last else target.prior_mean[axis] + offset
                )
        if pair:
            weighted = start == 0 and previous[1, WEIGHT] > 0
            trial[2 * size] = math.log(previous[0, WEIGHT] / previous[1, WEIGHT]) if weighted else 0.0
        trial[VALUE] = polish(target, trial[: len(previous) * size + pair], work.newton, math.inf, 1e-4)
        if start == 0 or trial[VALUE] < best[VALUE] - 1e-3:
            for i in range(VALUE + 1):
                best[i] = trial[i]
