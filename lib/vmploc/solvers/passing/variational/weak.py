"""A deliberately weak search, for studying what a missed minimum does: the last belief and random starts."""

import math

from vmploc.network import Array
from vmploc.solvers.compiling.jit import kernel
from vmploc.solvers.passing.chance import uniform
from vmploc.solvers.passing.mixture import WEIGHT, XX, X
from vmploc.solvers.passing.variational.divergence import Target
from vmploc.solvers.passing.variational.newton import polish
from vmploc.solvers.passing.variational.search import VALUE, Workspace

#: Random means lie within this many of the prior's deviations of its mean, along each axis.
_REACH = 1.5


@kernel
def search_at_random(
    target: Target, previous: Array, starts: int, key: tuple[int, int], work: Workspace
) -> None:
    """Put the best minimum found into work.pairs[0]. `key` seeds the starts."""
    best, trial, size, pair = work.pairs[0], work.pairs[1], target.dimension + 1, len(previous) == 2
    best[VALUE], reach = math.inf, _REACH * math.sqrt(target.prior_variance)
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
