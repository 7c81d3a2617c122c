"""Sigma-point belief propagation (Meyer, Hlinka and Hlawatsch 2014).

A belief is one Gaussian. A node moves itself and each neighbour by a few deviations along each axis, and sees
how its ranges change. From these sigma points it has a linear model of the ranges, and that model's error,
with which it makes a Kalman update of its prior. The weights are those of central differences (Nørgaard,
Poulsen and Ravn 2000), whose covariances stay positive with any number of neighbours.
"""

from collections.abc import Mapping

import numpy as np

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

    #: Deviations from the mean to a sigma point. √3 matches a Gaussian's fourth moment.
    spread = 3**0.5
    #: Times in a round that the points are put about the newest belief (posterior linearisation:
    #: García-Fernández, Svensson and Särkkä 2018). With 0 they stay about the prior, as in the first paper.
    relinearisations = 3
    #: A mobile is silent while its belief is wider than this share of its longest range.
    censoring = 0.5

    def __init__(self, radio: Radio) -> None:
        self.radio, self.heard, size = radio, dict[str, Array](), radio.dimension
        #: A belief is a mean, and a triangular root of the covariance.
        self.mean, self.root = np.array(radio.prior.mean), radio.prior.std * np.eye(size)
        self._lower, self._message = np.tril_indices(size), radio.position

    def send(self) -> Array | None:
        """An anchor speaks once."""
        return self._message

    def receive(self, heard: Mapping[str, Array]) -> None:
        self.heard, self._message, size = self.heard | dict(heard), None, self.radio.dimension
        if self.radio.position is not None or not self.heard:
            return
        means, roots = np.array([each[:size] for each in self.heard.values()]), []
        for message in self.heard.values():
            roots.append(np.zeros((size, size)))
            roots[-1][self._lower] = message[size:] if len(message) > size else 0
        if not self.relinearisations:
            self.mean, self.root = np.array(self.radio.prior.mean), self.radio.prior.std * np.eye(size)
        for _ in range(max(self.relinearisations, 1)):
            self._update(means, np.array(roots))
        if np.linalg.norm(self.root) < self.censoring * max(
            metres + std for metres, std in self.radio.ranges.values()
        ):
            self._message = np.append(self.mean, self.root[self._lower])

    def _differences(self, gaps: Array, roots: Array) -> tuple[Array, Array]:
        """(links, axes) the slope and the bend of each distance along each column of its root."""
        steps = self.spread * np.swapaxes(roots, -1, -2)
        ahead, behind = (np.linalg.norm(gaps[:, None] + way * steps, axis=2) for way in (1, -1))
        bends = ahead + behind - 2 * np.linalg.norm(gaps, axis=1, keepdims=True)
        return (ahead - behind) / (2 * self.spread), bends / (2 * self.spread**2)

    def _update(self, means: Array, roots: Array) -> None:
        metres, stds = np.array([self.radio.ranges[other] for other in self.heard]).T
        reach = np.abs(metres) + stds + np.linalg.norm(roots, axis=(1, 2))
        away = np.linalg.norm(self.mean - means, axis=1) + np.linalg.norm(self.root)
        if self.relinearisations and (away > 2 * reach).all():
            # Far from all its rings a linear model is useless, so the points go back among the neighbours.
            self.mean, self.root = np.average(means, 0, reach**-2), reach.min() / 2 * np.eye(len(self.mean))
        prior, gaps = self.radio.prior, self.mean - means
        (slopes, bends), (theirs, their_bends) = (
            self._differences(gaps, each) for each in (self.root, roots)
        )
        predicted = np.linalg.norm(gaps, axis=1) + bends.sum(axis=1) + their_bends.sum(axis=1)
        kurtosis = self.spread**2 - 1
        variances = stds**2 + (theirs**2 + kurtosis * their_bends**2).sum(axis=1)
        noise = np.diag(variances + 1e-12 * (bends**2).sum()) + kurtosis * bends @ bends.T
        # The update in its information form, in units of the present belief's root.
        weighted, scaled = np.linalg.solve(noise, slopes), self.root / prior.std
        information = slopes.T @ weighted + scaled.T @ scaled
        values, vectors = np.linalg.eigh(information)
        root = self.root @ vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))
        gradient = weighted.T @ (metres - predicted) + scaled.T @ (prior.mean - self.mean) / prior.std
        self.mean = self.mean + root @ (root.T @ np.linalg.solve(self.root.T, gradient))
        self.root = np.linalg.qr(root.T).R.T

    def estimate(self) -> Belief:
        return Belief.gaussian(self.mean, self.root @ self.root.T)
