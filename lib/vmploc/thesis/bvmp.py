"""B-VMP's search over all seven parameters, started from the minima of VMP's divergence."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import kernel
from vmploc.thesis.constants import RELEVANT, ROUND
from vmploc.thesis.divergence import FIRST, Target, unimodal
from vmploc.thesis.newton import GRADIENT, polish
from vmploc.thesis.search import VALUE, Workspace


@kernel
def _try_pair(target: Target, work: Workspace) -> None:
    best, trial = work.pairs[0], work.pairs[1]
    trial[VALUE] = polish(target, trial[: 2 * target.dimension + 3], work.newton, best[VALUE], 1e-3)
    if trial[VALUE] < best[VALUE]:
        for i in range(VALUE + 1):
            best[i] = trial[i]


@kernel
def _softest(target: Target, minimum: Array, newton: Array) -> tuple[float, float, float, float]:
    """The direction in which 2.31 curves least, and that curvature times the variance."""
    unimodal(target, minimum, newton[GRADIENT], newton, FIRST)
    xx, xy, yy = newton[1, 1], newton[2, 1], newton[2, 2]
    xz, yz, zz = (newton[3, 1], newton[3, 2], newton[3, 3]) if target.dimension == 3 else (0.0, 0.0, xx + yy)
    # Powers of the adjugate, whose largest eigenvalue belongs to the Hessian's smallest.
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    ab, ac, bc = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    x, y, z = 0.8, 0.5, 0.3 if target.dimension == 3 else 0.0
    for _ in range(4):
        x, y, z = a * x + ab * y + ac * z, ab * x + b * y + bc * z, ac * x + bc * y + c * z
    length = math.sqrt(x * x + y * y + z * z)
    x, y, z = (x / length, y / length, z / length) if 0 < length < np.inf else (1.0, 0.0, 0.0)
    curvature = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)
    return x, y, z, curvature * math.exp(minimum[0])


@kernel
def _try_split(
    target: Target, minimum: Array, shift: tuple[float, ...], widen: float, work: Workspace
) -> None:
    """Two components either side of a minimum, the first wider and heavier if `widen` is 1.

    The factors are those of the optimum for a Gaussian target: variances of 1.52 and 0.32.
    """
    trial, size = work.pairs[1], target.dimension + 1
    trial[0], trial[size], trial[2 * size] = minimum[0] + 0.42 * widen, minimum[0] - 1.14 * widen, 0.3 * widen
    for i in range(1, size):
        trial[i], trial[size + i] = minimum[i] + shift[i - 1], minimum[i] - shift[i - 1]
    _try_pair(target, work)


@kernel
def find_pair(target: Target, found: int, effort: int, work: Workspace) -> None:
    """Put the minimum of B-VMP's divergence into work.pairs[0], given the minima of VMP's.

    Approximation 3.6 rewards splitting a single peak too: side by side where the peak is long, and
    one inside the other where it is round. So pairs of minima are not the only starts.
    """
    minima, trial, size = work.minima, work.pairs[1], target.dimension + 1
    best = work.pairs[0]
    best[VALUE], best[2 * size] = minima[0, VALUE], 0.0
    for i in range(size):
        best[i] = best[size + i] = minima[0, i]
    for row in range(found):
        above = minima[row, VALUE] - minima[0, VALUE]
        if row > 0 and above < RELEVANT:
            for i in range(size):
                trial[i], trial[size + i] = minima[0, i], minima[row, i]
            trial[2 * size] = above
            _try_pair(target, work)
        if row == 0 or (effort > 1 and minima[row, VALUE] - math.log(2) < best[VALUE]):
            x, y, z, softness = _softest(target, minima[row], work.newton)
            std = math.exp(minima[row, 0] / 2)
            doubt = 0.03 * effort if effort > 1 else 0.0
            if softness < ROUND + doubt:
                step = std * min(0.6 / max(softness, 0.01) ** 0.4, 1.5)
                _try_split(target, minima[row], (step * x, step * y, step * z), 0.0, work)
            if softness >= ROUND - doubt:
                step = 0.05 * std
                _try_split(target, minima[row], (step * x, step * y, step * z), 1.0, work)
