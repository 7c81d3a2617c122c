"""Sigma-point belief propagation (Meyer, Hlinka and Hlawatsch 2014), in the form that broadcasts beliefs.

A node stacks its prior and its neighbours' beliefs into one Gaussian. It puts sigma points about that, sees
what ranges each would give, and makes one unscented Kalman update. The points always lie about the prior, so
that must be narrow beside the links.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from vmploc.core.arrays import Array
from vmploc.core.radio import Radio
from vmploc.core.solution import Belief


class SigmaPointBP:
    """Belief propagation for one radio, with Gaussian beliefs that are updated through sigma points.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, baselines.SigmaPointBP, floor.prior, iterations=2)
    """

    #: The weight of the sigma point at the mean. The others share the rest.
    central_weight = 1 / 3

    def __init__(self, radio: Radio) -> None:
        self.radio, self.heard = radio, dict[str, Array]()
        #: A belief is a mean, and a triangular root of the covariance.
        self.mean, self.root = np.array(radio.prior.mean), radio.prior.std * np.eye(radio.dimension)
        self._lower = np.tril_indices(radio.dimension)

    def send(self) -> Array:
        return np.append(self.mean, self.root[self._lower])

    def receive(self, heard: Mapping[str, Array]) -> None:
        self.heard |= heard
        if self.radio.position is not None or not self.heard:
            return
        prior, size = self.radio.prior, self.radio.dimension
        messages = np.array([*self.heard.values()])
        roots = np.zeros((len(messages), size, size))
        roots[:, *self._lower] = messages[:, size:]
        root = linalg.block_diag(prior.std * np.eye(size), *roots)

        weight = (1 - self.central_weight) / (2 * len(root))
        weights = np.append(self.central_weight, np.full(2 * len(root), weight))
        steps = np.vstack([np.zeros(len(root)), root.T, -root.T]) / np.sqrt(2 * weight)
        points = np.vstack([prior.mean, messages[:, :size]]) + steps.reshape(len(steps), -1, size)
        ranges = np.linalg.norm(points[:, :1] - points[:, 1:], axis=2)

        metres, stds = np.array([self.radio.ranges[other] for other in self.heard]).T
        predicted = weights @ ranges
        weighted = weights * (ranges - predicted).T
        gain = np.linalg.lstsq(
            weighted @ (ranges - predicted) + np.diag(stds**2), weighted @ steps[:, :size]
        )[0].T
        self.mean = prior.mean + gain @ (metres - predicted)
        # Joseph's form, as a root: it stays a covariance however precise the ranges are.
        left = np.sqrt(weights)[:, None] * (steps[:, :size] - (ranges - predicted) @ gain.T)
        self.root = np.linalg.qr(np.vstack([left, stds[:, None] * gain.T])).R.T

    def estimate(self) -> Belief:
        return Belief.gaussian(self.mean, self.root @ self.root.T)
