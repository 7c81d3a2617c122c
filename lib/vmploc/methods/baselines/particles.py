"""Particle belief propagation: SPAWN (Wymeersch, Lien and Win 2009), sampled as by Ihler et al. (2005).

A belief is a set of equally likely places xⱼ, broadcast whole. Its message over a link of range d is
m(x) = mean of N(d − ‖x − xⱼ‖; 0, σ² + h²), where the bandwidth h smooths over the gaps between the particles.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist

from vmploc.core.arrays import Array
from vmploc.core.jit import always_compiled
from vmploc.core.radio import Radio
from vmploc.core.solution import Belief
from vmploc.methods.baselines.motion import Moving
from vmploc.methods.baselines.rings import Rings, gaussian, rings_of

#: No message is less than this, so that one which is wrong everywhere leaves the others their say.
_FLOOR = 1e-9
#: Nats: a place that falls so far behind the best is given up. That is where most of the time is saved.
_HOPELESS = 30.0


@always_compiled
def _spread(cloud: Array) -> float:
    total = 0.0
    for axis in range(cloud.shape[1]):
        total += cloud[:, axis].var()
    return math.sqrt(total / cloud.shape[1])


class ParticleBP(Moving):
    """Belief propagation for one radio, whose messages are clouds of particles.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, baselines.ParticleBP, floor.prior, iterations=2)
    """

    #: The particles in a broadcast, and the places that are tried for each: two near it, the rest on rings.
    particles, tries = 100, 12
    #: The share of Silverman's bandwidth that is used: his rule is too wide for rings and for two modes.
    smoothing = 0.5

    def __init__(self, radio: Radio) -> None:
        self.radio, self.heard = radio, dict[str, tuple[Array, float, float]]()
        #: None until it has heard something: a prior alone is not worth sending.
        self.cloud = None if radio.position is None else radio.position[None]
        #: The prior is a Gaussian about each of these (position, velocity), with one covariance for all.
        self._states = np.array([[radio.prior.mean], np.zeros((1, radio.dimension))])
        self._covariance = np.diag([radio.prior.std**2, self.speed**2])
        self._velocities = np.zeros((self.particles, radio.dimension))

    @property
    def velocity(self) -> Array:
        return self._velocities.mean(axis=0)

    @property
    def _has_moved(self) -> bool:
        return self._states.shape[1] > 1

    def advance(self, radio: Radio, seconds: float) -> None:
        """The particles, moved on, are the new prior."""
        self.radio, self.heard = radio, {}
        if self.cloud is None or radio.position is not None:
            self.cloud = None if radio.position is None else radio.position[None]
            return
        (change, noise), ((across, both), (_, along)) = self.motion(seconds), self._covariance
        self._states = np.tensordot(change, [self.cloud, self._velocities], 1)
        self._covariance = (along - both**2 / across) * np.outer(change[:, 1], change[:, 1]) + noise
        self._covariance[0, 0] += (self._bandwidth(self.cloud) / 4) ** 2 + 1e-12
        self.cloud = radio.rng.normal(self._states[0], math.sqrt(self._covariance[0, 0]))

    def send(self) -> Array | None:
        """In a log, its velocity comes last."""
        if self.cloud is None or not self.radio.times:
            return self.cloud
        return np.vstack([self.cloud, self.velocity])

    def receive(self, heard: Mapping[str, Array]) -> None:
        if self.radio.position is not None:
            self.cloud = None  # once is enough
            return
        for other, cloud in heard.items():
            if self.radio.times:  # the two have moved against each other since that range was taken
                cloud = cloud[:-1] + self.radio.times[other] * (cloud[-1] - self.velocity)
            metres, std = self.radio.ranges[other]
            # A cloud that is narrow beside the noise needs only a part of its particles.
            needed = math.ceil(len(cloud) * (1 + _spread(cloud) / std) / 10)
            self.heard[other] = cloud[:needed], metres, math.hypot(std, self._bandwidth(cloud))
        if self.heard:
            places, weights = self._importance_sample()
            steps = (np.arange(self.particles) + self.radio.rng.random()) / self.particles
            chosen = np.searchsorted(np.cumsum(weights)[:-1], steps)  # systematic resampling
            self.cloud = places[self.radio.rng.permutation(chosen)]
            if self._has_moved:
                self._velocities = self._velocities_at(self.cloud)

    def _velocities_at(self, cloud: Array) -> Array:
        """Each particle draws a state that may have led to it, and corrects that velocity as Kalman would."""
        (places, velocities), (across, both) = self._states, self._covariance[0]
        logs = -cdist(cloud, places, "sqeuclidean") / (2 * across)
        chances = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
        parents = (chances < chances[:, -1:] * self.radio.rng.random((len(cloud), 1))).sum(axis=1)
        has_travelled = logs.max(axis=1, keepdims=True) > math.log(_FLOOR)  # or else it was lost
        return has_travelled * (velocities[parents] + both / across * (cloud - places[parents]))

    def _bandwidth(self, cloud: Array) -> float:
        return self.smoothing * _spread(cloud) * len(cloud) ** (-1 / (self.radio.dimension + 4))

    def _importance_sample(self) -> tuple[Array, Array]:
        """Places from the narrowest message and from near the last belief, weighted by belief / proposal."""
        radio, noise = self.radio, self.radio.settings.noise
        messages = rings_of([*self.heard.values()], noise if callable(noise) else gaussian)
        narrowest = min(messages, key=lambda rings: rings.std * (rings.metres + rings.std))
        prior = near = self._states[0], 0.0, math.sqrt(self._covariance[0, 0])
        if self.cloud is not None:
            near = self.cloud, 0.0, math.hypot(narrowest.std, self._bandwidth(self.cloud) / 4)
        own = rings_of([prior, near])
        proposals = (narrowest, (self.tries - 2) * self.particles), (own[1], 2 * self.particles)
        places = np.vstack([rings.draw(count, radio.rng) for rings, count in proposals])

        is_walled = radio.floor_plan and not self._has_moved  # the floor then is the prior
        places, logs = self._product(messages if is_walled else [*messages, own[0]], places)
        if radio.floor_plan:
            logs -= 2 * _HOPELESS * (radio.floor_plan.nearest(places[:, :2]) != places[:, :2]).any(axis=1)
        logs -= np.log(sum(count * rings.density(places) for rings, count in proposals))
        weights = np.exp(logs - logs.max())
        return places, weights / weights.sum()

    def _product(self, messages: list[Rings], places: Array) -> tuple[Array, Array]:
        """The places that are not hopeless, and the logarithm of the messages' product at each."""
        logs = np.zeros(len(places))
        for rings in sorted(messages, key=lambda rings: rings.std):
            logs += np.log(rings.message(places) + _FLOOR)
            hopeful = logs > logs.max() - _HOPELESS
            places, logs = places[hopeful], logs[hopeful]
        return places, logs

    def estimate(self) -> Belief:
        """The cloud as up to eight Gaussians: it is halved three times, across its longest axis."""
        if self.cloud is None:
            return Belief.gaussian(self.radio.prior.mean, self.radio.prior.std**2)
        parts, least = [self.cloud], min((std for _, std in self.radio.ranges.values()), default=0) / 4
        for halvings_left in (3, 2, 1, 0):
            means = np.array([part.sum(axis=0) / len(part) for part in parts])
            offsets = [part - mean for part, mean in zip(parts, means)]
            covariances = np.array([each.T @ each / len(each) for each in offsets])
            if halvings_left:
                longest = np.linalg.eigh(covariances)[1][..., -1]
                sides = [each @ axis > 1e-3 * least for each, axis in zip(offsets, longest)]
                parts = [
                    part[half] for part, side in zip(parts, sides) for half in (side, ~side) if half.any()
                ]
        weights = np.array([*map(len, parts)]) / len(self.cloud)
        return Belief(weights, means, covariances + least**2 * np.eye(self.radio.dimension))
