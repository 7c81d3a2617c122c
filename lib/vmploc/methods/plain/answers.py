"""Checking what a method answers: a message, a position, a Belief, a verdict or a likelihood."""

from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.radio import LogLikelihood
from vmploc.core.solution import REASONS, Belief

#: Metres: squares of lengths up to this stay finite.
_FARTHEST = 1e30
Estimate = Belief | Array


class Unusable(Exception):
    """What is wrong with an answer. The caller knows whose it is."""


def numbers(value: Any, what: str) -> Array:
    """A copy, in its own precision."""
    try:
        array = np.array(value)
        if array.dtype.kind in "fiub":
            return array
    except (TypeError, ValueError):
        pass
    raise Unusable(f"returned {value!r:.60}, and not {what}")


def reason(value: Any) -> str:
    if not (isinstance(value, str) and value in REASONS):
        raise Unusable(f"returned {value!r:.60}, and not one of {', '.join(map(repr, REASONS))}")
    return value


def _finite(value: Any, shape: tuple[int, ...], what: str) -> Array:
    array = numbers(value, what)
    if array.shape != shape:
        raise Unusable(f"returned {what} of shape {array.shape}, and not {shape}")
    if not all(abs(each) < _FARTHEST for each in array.ravel().tolist()):
        raise Unusable(f"returned {what} that is NaN or infinite, or nearly so")
    return array.astype(float, copy=False)


def checked(estimate: Any, size: int) -> Estimate:
    if not isinstance(estimate, Belief):
        return _finite(estimate, (size,), "a position")
    count = max(np.size(estimate.weights), 1)
    weights = _finite(estimate.weights, (count,), "a Belief with an array of weights")
    means = _finite(estimate.means, (count, size), "a Belief with an array of means")
    covariances = _finite(estimate.covariances, (count, size, size), "a Belief with an array of covariances")
    if weights.min() < 0 or not weights.any():
        raise Unusable("returned a Belief whose weights are negative, or all zero")
    spectrum = np.linalg.eigvalsh(covariances)
    if (spectrum[:, 0] < -1e-6 * spectrum[:, -1]).any():
        raise Unusable("returned a Belief with a covariance that is not positive semidefinite")
    weights = weights / weights.sum()
    if not covariances.any():  # particles, which get a kernel by Silverman's rule
        variance = weights @ ((means - weights @ means) ** 2).mean(axis=1)
        covariances = covariances + variance * (weights @ weights) ** (2 / (size + 4)) * np.eye(size)
    return Belief(weights, means, covariances)


class CheckedNoise:
    """A user's log-likelihood, which notices whether a method has used it."""

    def __init__(self, log_likelihood: LogLikelihood) -> None:
        self._log_likelihood, self.is_used = log_likelihood, False

    def __call__(self, measured: Any, distance: Any, std: Any) -> Array:
        self.is_used, logs = True, np.asarray(self._log_likelihood(measured, distance, std), dtype=float)
        if logs.shape != np.broadcast(measured, distance, std).shape or not (logs < np.inf).all():
            raise Unusable("got from `noise` no array of log-likelihoods: it has another shape, NaN or +inf")
        return logs
