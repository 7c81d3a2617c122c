"""Posterior linearisation belief propagation (García-Fernández, Svensson and Särkkä 2018).

Each range is replaced by a line, d ≈ slope · gap + intercept, in the gap between its two ends. The line is
fitted to sigma points about the gap's posterior, and its own error counts as further noise. Belief
propagation on lines is Gaussian, and gives the posterior for the next fit.
"""

from collections.abc import Mapping

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.radio import Radio, number_of
from vmploc.core.solution import Belief, Solution
from vmploc.methods.baselines.motion import Moving

#: Fits of the lines that a mobile makes by itself at a start from nothing.
_SETTLING = 5


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class PosteriorLinearisationBP(Moving):
    """Gaussian belief propagation for one radio, on ranges that are linearised again and again.

    A broadcast has a row (number, mean, covariance) for each neighbour: the belief without that neighbour's
    own message. The first row is the whole belief. A state is a position and a velocity.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> solution = locate(floor.network, baselines.PosteriorLinearisationBP, floor.prior)
    """

    #: The lines are fitted so many times, at even intervals; in a shorter run, in every round.
    linearisations = 20
    #: Deviations from the mean to a sigma point: the paper's, for the four coordinates of a link's ends.
    spread = 6**0.5

    def __init__(self, radio: Radio) -> None:
        self._begin(radio, *self._at_rest(np.array(radio.prior.mean), radio.prior.std**2))

    def _at_rest(self, place: Array, variance: float) -> tuple[Array, Array]:
        return np.append(place, 0 * place), np.diag(np.repeat([variance, self.speed**2], len(place)))

    def _begin(self, radio: Radio, state: Array, covariance: Array) -> None:
        """With that prior, and nothing heard."""
        self.radio, self._round, size, links = radio, 0, radio.dimension, len(radio.ranges)
        self._metres, self._stds = np.reshape([*radio.ranges.values()], (links, 2)).T
        self._links = {other: link for link, other in enumerate(radio.ranges)}
        self._numbers = np.array([-1, *map(number_of, radio.ranges)])
        #: (1 + links, size, 2 size) from a state to the place: now, and when each range was taken.
        times = [0.0, *(radio.times.get(other, 0.0) for other in radio.ranges)]
        self._placing = np.eye(size, 2 * size) + np.multiply.outer(times, np.eye(size, 2 * size, size))
        self._heard, self._is_heard = np.zeros((links, 1 + size, size)), np.zeros(links, bool)
        self._slopes, (self._intercepts, self._errors) = np.zeros((links, size)), np.zeros((2, links))
        self._set_prior(state, covariance)

    def _set_prior(self, state: Array, covariance: Array) -> None:
        self._prior, size = (state, covariance), self.radio.dimension
        self._keep(state[None], covariance[None])
        #: About a prior that is wider than every link, the lines would be flat, and would stay so.
        self._is_vague = covariance[0, 0] > (self._metres**2 + self._stds**2).max(initial=0) * size

    def _keep(self, states: Array, covariances: Array) -> None:
        self.state, self.covariance = states[0], covariances[0]
        self._means = _times(self._placing, states)
        self._covariances = self._placing @ covariances @ self._placing.swapaxes(1, 2)

    @property
    def velocity(self) -> Array:
        return self.state[self.radio.dimension :]

    def advance(self, radio: Radio, seconds: float) -> None:
        """The last belief, moved on, is the new prior. A radio that most of its ranges contradict is lost."""
        misses = self._metres - np.linalg.norm(self._means[1:] - self._heard[:, 0], axis=1)
        wrong = np.abs(misses) > Solution.DISTRUST * np.sqrt(self._noise())
        if radio.position is not None or 2 * wrong[self._is_heard].sum() > self._is_heard.sum():
            self._begin(radio, *self._at_rest(np.array(radio.prior.mean), radio.prior.std**2))
        else:
            change, noise = (np.kron(each, np.eye(radio.dimension)) for each in self.motion(seconds))
            self._begin(radio, change @ self.state, change @ self.covariance @ change.T + noise)

    def send(self) -> Array | None:
        """An anchor speaks once, and a vague mobile not at all."""
        if self.radio.position is not None:
            return (
                None
                if self._round
                else np.hstack([-1, self.radio.position, 0 * self._covariances[0].ravel()])[None]
            )
        rows = np.column_stack([self._numbers, self._means, self._covariances.reshape(len(self._means), -1)])
        return None if self._is_vague else rows

    def receive(self, heard: Mapping[str, Array]) -> None:
        self._round, number, count = self._round + 1, self.radio.number, self._is_heard.sum()
        if self.radio.position is not None:
            return
        for other, rows in heard.items():
            link = self._links[other]
            self._heard[link].flat, self._is_heard[link] = rows[(rows[:, 0] == number).argmax(), 1:], True
        if not self._is_heard.any():
            return
        if self._is_vague:
            self._start_on_rings()
        interval = max(self.radio.settings.iterations // self.linearisations, 1)
        if (self._round - 1) % interval == 0 or self._is_heard.sum() > count:
            self._linearise()
        self._propagate()

    def _start_on_rings(self) -> None:
        """Its prior becomes a Gaussian as wide as the narrowest ring about a neighbour. This is our own."""
        squares = np.trace(self._heard[:, 1:], axis1=1, axis2=2) + self._metres**2 + self._stds**2
        centre = np.average(self._heard[:, 0], axis=0, weights=self._is_heard / squares)
        self._set_prior(*self._at_rest(centre, squares[self._is_heard].min() / self.radio.dimension))
        self._is_vague = False
        # With rings enough to fix a place it settles before it speaks: a shared error is slow to undo.
        for _ in range(_SETTLING if self._is_heard.sum() > self.radio.dimension else 0):
            self._linearise()
            self._propagate()

    def _noise(self) -> Array:
        """(links,) the variance of a range about its line, with the neighbour's doubt."""
        theirs = (self._slopes * _times(self._heard[:, 1:], self._slopes)).sum(axis=1)
        return self._stds**2 + self._errors + theirs + 1e-12 * self._prior[1][0, 0]

    def _linearise(self) -> None:
        """Statistical linear regression about each gap's posterior, which its last line gives."""
        gaps, covariances = self._means[1:] - self._heard[:, 0], self._covariances[1:] + self._heard[:, 1:]
        along = _times(covariances, self._slopes)
        gains = along / ((along * self._slopes).sum(axis=1) + self._errors + self._stds**2)[:, None]
        gaps += gains * (self._metres - (self._slopes * gaps).sum(axis=1) - self._intercepts)[:, None]
        variances, axes = np.linalg.eigh(covariances - gains[:, :, None] * along[:, None])

        stds = np.sqrt(np.maximum(variances, 1e-6 * self._stds[:, None] ** 2))
        steps = self.spread * axes * stds[:, None]
        ahead, behind = (np.linalg.norm(gaps[:, :, None] + way * steps, axis=1) for way in (1, -1))
        middle = np.linalg.norm(gaps, axis=1)
        bends = (ahead + behind) / 2 - middle[:, None]
        shift = bends.sum(axis=1) / self.spread**2
        self._slopes = _times(axes, (ahead - behind) / (2 * self.spread * stds)) * self._is_heard[:, None]
        self._intercepts = middle + shift - (self._slopes * gaps).sum(axis=1)
        self._errors = np.maximum((bends**2).sum(axis=1) / self.spread**2 - shift**2, 0)

    def _propagate(self) -> None:
        """The prior times all the messages, and times all but each one, in information form."""
        (state, covariance), links = self._prior, len(self._metres)
        gaps = self._placing[1:] @ state - self._heard[:, 0]
        misses = self._metres - self._intercepts - (self._slopes * gaps).sum(axis=1)
        rows = _times(self._placing[1:].swapaxes(1, 2), self._slopes)
        weights = (1 - np.eye(1 + links, links, -1)) * self._is_heard / self._noise()
        information = rows.T * weights[:, None] @ rows
        covariances = np.linalg.solve(np.eye(len(state)) + covariance @ information, covariance[None])
        self._keep(state + _times(covariances, weights * misses @ rows), covariances)

    def estimate(self) -> Belief:
        return Belief.gaussian(self._means[0], self._covariances[0])
