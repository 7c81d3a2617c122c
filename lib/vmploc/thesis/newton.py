"""Newton's method on either divergence, from one starting point."""

import math

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.thesis.divergence import FIRST, Target, bimodal, unimodal

MOST_PARAMETERS = 9
#: The workspace is (ROWS, MOST_PARAMETERS): the Hessian, then these rows.
GRADIENT, STEP, SCRATCH, ROWS = range(MOST_PARAMETERS, MOST_PARAMETERS + 4)


@inline
def evaluate(target: Target, theta: Array, work: Array) -> float:
    if len(theta) == target.dimension + 1:
        return unimodal(target, theta, work[GRADIENT], work, FIRST)
    return bimodal(target, theta, work[GRADIENT], work, work[SCRATCH])


@inline
def _solve(work: Array, size: int) -> tuple[float, bool]:
    """The Newton step by LDLᵀ, in place. Returns the decrement gᵀH⁻¹g, and whether the point is convex.

    A pivot that is negative or tiny is replaced, so the step always leads downhill.
    """
    convex, decrement = True, 0.0
    for i in range(size):
        pivot, step = work[i, i], -work[GRADIENT, i]
        for j in range(i):
            entry = work[i, j]
            for k in range(j):
                entry -= work[SCRATCH, k] * work[j, k]
            work[SCRATCH, j] = entry
            work[i, j] = entry * work[j, j]
            pivot -= entry * work[i, j]
            step -= work[i, j] * work[STEP, j]
        least = 1e-9 * abs(work[i, i]) + 1e-100
        if pivot < least:
            convex, pivot = False, max(-pivot, 0.1 * abs(work[i, i]), least)
        work[i, i], work[STEP, i] = 1 / pivot, step
        decrement += step * step * work[i, i]
    for i in range(size - 1, -1, -1):
        step = work[STEP, i] * work[i, i]
        for j in range(i + 1, size):
            step -= work[j, i] * work[STEP, j]
        work[STEP, i] = step
    return decrement, convex


@kernel
def polish(target: Target, theta: Array, work: Array, incumbent: float, tolerance: float) -> float:
    """Move `theta` to the nearest minimum, with Armijo's backtracking, and return the value there.

    The last step is taken unseen once it promises less than `tolerance`. The search gives up, and
    returns infinity, when it is settling at a value clearly above `incumbent`.
    """
    size, stride = len(theta), target.dimension + 1
    value = evaluate(target, theta, work)
    for _ in range(200):
        decrement, convex = _solve(work, size)
        if convex and decrement < 0.05 and value - 3 * decrement > incumbent:
            return math.inf
        length = 1.0
        for i in range(0, size, stride):  # the logarithms and the logit
            length = min(length, 1.5 / abs(work[STEP, i]))
        for i in range(size):
            theta[i] += length * work[STEP, i]
        if convex and decrement < tolerance and length == 1:
            return value - decrement / 2
        trial = evaluate(target, theta, work)
        while not trial <= value - 1e-4 * length * decrement:
            shorter = 0.3 * length if length > 1e-9 else 0.0
            for i in range(size):
                theta[i] -= (length - shorter) * work[STEP, i]
            if shorter == 0:
                return value
            length, trial = shorter, evaluate(target, theta, work)
        if value - trial < 1e-4 * tolerance:
            return trial
        value = trial
    return value
