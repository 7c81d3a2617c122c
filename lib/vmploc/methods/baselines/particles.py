"""Particle belief propagation: SPAWN (Wymeersch, Lien and Win 2009), sampled as by Ihler et al. (2005).

A belief is a set of equally likely places xⱼ, broadcast whole. Its message over a link of range d is
m(x) = mean of N(d − ‖x − xⱼ‖; 0, σ² + h²), where the bandwidth h smooths over the gaps between the particles.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist

from vmploc.core.arrays import Array
from vmploc.core.radio import Radio
from vmploc.core.solution import Belief

#: No message is less than this, so that one which is wrong everywhere leaves the others their say.
_FLOOR = 1e-30


def _bell(misses: Array, std: float) -> Array:
    """The Gaussian density, written over `misses`: new arrays of this size would cost more than the sums."""
    misses /= std
    misses *= misses
    np.minimum(misses, 200, out=misses)
    misses *= -0.5
    np.exp(misses, out=misses)
    misses /= np.sqrt(2 * np.pi) * std
    return misses


class ParticleBP:
    """Belief propagation for one radio, whose messages are clouds of particles.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, baselines.ParticleBP, floor.prior, iterations=2)
    """

    #: The particles in a broadcast, and the places that are tried for each.
    particles, tries = 100, 4
    #: The share of Silverman's bandwidth that is used: his rule is too wide for rings and for two modes.
    smoothing = 0.5

    def __init__(self, radio: Radio) -> None:
        self.radio, self.heard = radio, dict[str, Array]()
        #: None until it has heard something: a prior alone is not worth sending.
        self.cloud = None if radio.position is None else radio.position[None]

    def send(self) -> Array | None:
        return self.cloud

    def receive(self, heard: Mapping[str, Array]) -> None:
        self.heard |= heard
        if self.radio.position is not None:
            self.cloud = None  # once is enough
        elif self.heard:
            places, weights = self._importance_sample()
            steps = (np.arange(self.particles) + self.radio.rng.random()) / self.particles
            self.cloud = places[np.searchsorted(np.cumsum(weights)[:-1], steps)]  # systematic resampling

    def _bandwidth(self, cloud: Array) -> float:
        rule = np.sqrt(cloud.var(axis=0).mean()) * len(cloud) ** (-1 / (self.radio.dimension + 4))
        return float(self.smoothing * rule)

    def _importance_sample(self) -> tuple[Array, Array]:
        """Places from each neighbour's rings and from near the last belief, weighted by belief / proposal."""
        radio, rng, size = self.radio, self.radio.rng, self.radio.dimension
        rings = [
            (cloud, radio.ranges[other][0], np.hypot(radio.ranges[other][1], self._bandwidth(cloud)))
            for other, cloud in self.heard.items()
        ]
        own, width = np.array([radio.prior.mean]), radio.prior.std
        if self.cloud is not None:
            own, width = self.cloud, np.hypot(self._bandwidth(self.cloud), min(ring[2] for ring in rings) / 2)
        each = -(-self.particles * self.tries // (2 * len(rings)))
        drawn = [rng.choice(own, each * len(rings)) + rng.normal(0, width, (each * len(rings), size))]
        for cloud, metres, std in rings:
            ways = rng.normal(size=(each, size))
            ways *= rng.normal(metres, std, (each, 1)) / np.linalg.norm(ways, axis=1, keepdims=True)
            drawn.append(rng.choice(cloud, each) + ways)
        places = np.vstack(drawn)

        proposal = (
            len(rings)
            * _bell(cdist(places, own), width).mean(axis=1)
            * _bell(np.zeros(1), width) ** (size - 1)
        )
        logs = -0.5 * ((places - radio.prior.mean) ** 2).sum(axis=1) / radio.prior.std**2
        if radio.floor_plan:
            logs = np.log(_FLOOR) * (radio.floor_plan.nearest(places[:, :2]) != places[:, :2]).any(axis=1)
        for cloud, metres, std in rings:
            gaps = cdist(places, cloud) + 1e-9 * std
            fits = _bell(gaps - metres, std)
            logs += np.log(std * fits.mean(axis=1) + _FLOOR)
            if metres < 4 * std:  # a negative radius lands on the far side
                fits += _bell(gaps + metres, std)
            proposal += (fits / gaps ** (size - 1)).mean(axis=1) / (2 * np.pi * (size - 1))
        logs -= np.log(proposal)
        weights = np.exp(logs - logs.max())
        return places, weights / weights.sum()

    def estimate(self) -> Belief:
        """The cloud as up to eight Gaussians: it is halved three times, across its longest axis."""
        if self.cloud is None:
            return Belief.gaussian(self.radio.prior.mean, self.radio.prior.std**2)
        parts, least = [self.cloud], min(std for _, std in self.radio.ranges.values()) / 4
        for _ in range(3):
            offsets = [part - part.mean(axis=0) for part in parts]
            sides = [each @ np.linalg.eigh(each.T @ each)[1][:, -1] > 1e-3 * least for each in offsets]
            parts = [part[half] for part, side in zip(parts, sides) for half in (side, ~side) if half.any()]
        blur = least**2 * np.eye(self.radio.dimension)
        return Belief(
            np.array([len(part) / len(self.cloud) for part in parts]),
            np.array([part.mean(axis=0) for part in parts]),
            np.array([np.cov(part.T, bias=True) + blur for part in parts]),
        )
