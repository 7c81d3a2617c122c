"""Learning the noise from the residuals: its scale, and the share and width of the outliers.

A fit absorbs part of each error, so every reading is judged by what all the others predict for it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline
from vmploc.core.kinds import ELEVATION
from vmploc.core.noise import MOST_NOISE, TYPICAL_ANGLE, TYPICAL_STD, Tail, loss, tail_density
from vmploc.core.residuals import is_angular
from vmploc.methods.joint.constants import (
    ANGLE_NOISES,
    CONVINCING,
    LOG_NOISE_STD,
    MOST_SHARE,
    ROUGH_ANGLE,
    TAIL_WIDTHS,
    USUAL_OUTLIERS,
    USUAL_READINGS,
    USUAL_TAIL,
)
from vmploc.methods.joint.cost import kind_of, tail_width
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.model import Model

#: What is counted of the noise has a row for each kind of reading without a deviation, and one for the rest.
GIVEN = ELEVATION + 1


class Noise(NamedTuple):
    std: Array  # (GIVEN,) by kind, of the readings that have no deviation
    factor: float  # on the deviations that were given
    tail: Tail
    #: The spare readings behind each `std`, and behind `factor`.
    spare: Array = np.zeros(GIVEN + 1)
    #: What `std` must be multiplied by for radius95 to allow for its own uncertainty.
    margin: Array = np.ones(GIVEN)

    def on(self, model: Model) -> Model:
        """`model` has the deviations as given, with NaN for none."""
        std = np.where(np.isnan(model.std), self.std[model.kind], self.factor * model.std)
        return model.with_columns(std=std)._replace(tail=self.tail)

    def differs(self, other: "Noise", by: float) -> bool:
        """The outliers count for less: they enter the costs through a logarithm."""
        shares = (self.tail.share + 0.01) / (other.tail.share + 0.01)
        ratios = (
            *(self.std / other.std),
            self.factor / other.factor,
            shares,
            self.tail.width / other.tail.width,
        )
        return bool((np.abs(np.log(ratios)) > np.log(by) * np.array([1] * (GIVEN + 1) + [4, 4])).any())

    @property
    def cautious(self) -> "Noise":
        return self._replace(std=self.std * self.margin, margin=np.ones(GIVEN))

    @property
    def widening_is_proven(self) -> bool:
        return self.spare[GIVEN] * (self.factor**2 - 1 - 2 * math.log(self.factor)) / 2 > CONVINCING


@inline
def rough_std(length: float) -> float:
    """Rather too noisy: from below, the learning would take the noise itself for outliers."""
    return 0.04 * length + 0.02


def _unstated(model: Model) -> list[tuple[int, Array]]:
    """Each kind that has readings without a deviation, and the lengths of their links."""
    kind, unknown = model.kind, np.isnan(model.std)
    return [(own, np.abs(model.range[unknown & (kind == own)])) for own in np.unique(kind[unknown]).tolist()]


def first_guess(model: Model, robust: bool) -> Noise:
    std = np.full(GIVEN, TYPICAL_STD)
    for kind, lengths in _unstated(model):
        std[kind] = ROUGH_ANGLE if is_angular(kind) else rough_std(float(np.median(lengths)))
    return Noise(std, 1.0, USUAL_TAIL._replace(share=USUAL_TAIL.share * robust))


@inline
def outlier_probability(error: float, doubt: float, even: float, tail: Tail) -> tuple[float, float]:
    """Bayes's rule between the tail and the core of `loss`; and the tail's width on the reading's side.

    The reading is `error` deviations longer than a prediction whose variance, in the same unit, is `doubt`.
    """
    widening = math.sqrt(1 + doubt / 16)
    outlying, width = tail_density(error / widening, even, tail)
    outlying *= tail.share / widening
    usual = (1 - tail.share) * math.exp(-error * error / (2 + 2 * doubt)) / math.sqrt(math.tau * (1 + doubt))
    if doubt > width * width:  # the others say too little to tell
        outlying = max(outlying, usual * tail.share / (1 - tail.share) * (1 - width * width / doubt))
    return outlying / (outlying + usual) if outlying > 0 else 0.0, width


@inline
def _left_out(residual: float, predicted: float, even: float, tail: Tail) -> tuple[float, ...]:
    """A reading's leave-one-out residual, e / (1 − leverage); its variance; and `outlier_probability`."""
    left = max(1 - predicted * loss(residual, even, tail)[1], 1e-6)
    error, doubt = residual / left, predicted / left
    chance, width = outlier_probability(error, doubt, even, tail)
    return error, doubt, chance, width


@inline
def count_reading(
    core: Array, outliers: Array, error: float, doubt: float, chance: float, width: float, even: float
) -> None:
    """Add to the spare readings and their squares; and to the readings, outliers, long ones and squares."""
    core[0] += (1 - chance) / (1 + doubt)
    core[1] += (1 - chance) * (error / (1 + doubt)) ** 2
    telling = 1 / (1 + doubt / 16)
    outliers[0] += telling
    outliers[1] += telling * chance
    if error > 0 and not even:
        outliers[2] += telling * chance
        outliers[3] += telling * chance * 4 * (width * error) ** 2 / (width * width + error * error)


@inline
def likeliest_tail(outliers: Array) -> Tail:
    share = (outliers[1] + USUAL_READINGS * USUAL_TAIL.share) / (outliers[0] + USUAL_READINGS)
    width = math.sqrt((outliers[3] + USUAL_OUTLIERS * USUAL_TAIL.width**2) / (outliers[2] + USUAL_OUTLIERS))
    return Tail(min(float(share), MOST_SHARE), min(max(width, TAIL_WIDTHS[0]), TAIL_WIDTHS[1]))


@entry
def _tally(model: Model, residuals: Array, predicted: Array, given: Array) -> tuple[Array, Array]:
    """Spare readings and squares, for each kind and for GIVEN; and four sums about the outliers."""
    core, outliers = np.zeros((GIVEN + 1, 2)), np.zeros(4)
    for link in range(len(residuals)):
        even, row = tail_width(model, link), GIVEN if given[link] else kind_of(model.readings.kinds, link)
        error, doubt, chance, width = _left_out(residuals[link], predicted[link], even, model.tail)
        count_reading(core[row], outliers, error, doubt, chance, width, even)
    return core, outliers


@entry
def honest_weights(model: Model, residuals: Array, predicted: Array) -> Array:
    """Each reading's weight in the covariance, allowing for the chance that it is an outlier unseen.

    It is the Gaussian weight that leaves the fitted reading as uncertain as the mixture does, as in
    expectation propagation (Minka 2001). A link that nothing checks counts for little, however well it fits.
    """
    weights = np.empty(len(residuals))
    for link in range(len(residuals)):
        even, tail = tail_width(model, link), model.tail
        error, doubt, chance, _ = _left_out(residuals[link], predicted[link], even, tail)
        wide = (even or tail.width) ** 2  # the tail's variance
        near, far = 1 / (1 + doubt), wide / (wide + doubt)  # the share of the doubt that each leaves
        apart = error * (1 / (1 + doubt) - 1 / (wide + doubt))
        left = (1 - chance) * near + chance * far + chance * (1 - chance) * apart * apart * doubt
        own = loss(residuals[link], even, tail)[1]
        weights[link] = min(max((1 / left - 1) / doubt, 0.3 / wide), own) if doubt > 1e-9 else own
    return weights


def _likeliest_std(
    spare: float, squares: float, least: float, most: float, typical: float
) -> tuple[float, float]:
    """The posterior median of the deviation, and the margin that keeps a 95 % circle true to its name."""
    centre = math.log(np.clip(math.sqrt((squares + 1e-300) / (spare + 1e-300)), least, most))
    low, high = (centre - 6 / spare**0.5, centre + 6 / spare**0.5) if spare > 20 else (-np.inf, np.inf)
    logs = np.linspace(max(low, math.log(least)), min(high, math.log(most)), 120)
    cost = (
        spare * logs + squares * np.exp(-2 * logs) / 2 + ((logs - math.log(typical)) / LOG_NOISE_STD) ** 2 / 2
    )
    weights = special.softmax(-cost)
    std = math.exp(np.interp(0.5, np.cumsum(weights) - weights / 2, logs))
    # In the plane, a circle of k deviations misses with probability exp(−k² / 2).
    margins = np.geomspace(1, 6, 30)
    missed = 0.05 ** ((margins[:, None] * std / np.exp(logs)) ** 2) @ weights
    return std, float(np.interp(-0.05, -missed, margins))


def improved(noise: Noise, model: Model, spread: Spread, widen: bool) -> Noise:
    """One step of expectation–maximisation. `widen` lets the deviations that were given grow."""
    given, tail = ~np.isnan(model.std), noise.tail
    core, outliers = _tally(noise.on(model), spread.residuals, spread.predicted, given)
    std, margin, factor = noise.std.copy(), np.ones(GIVEN), 1.0
    for kind, lengths in _unstated(model):
        length = float(lengths.mean())
        limits = min(1e-3, 1e-3 * length + 1e-9), TYPICAL_STD + MOST_NOISE * length, TYPICAL_STD
        limits = (*ANGLE_NOISES, TYPICAL_ANGLE) if is_angular(kind) else limits
        std[kind], margin[kind] = _likeliest_std(core[kind, 0], core[kind, 1] * std[kind] ** 2, *limits)
    if widen and given.any():
        lengths = np.where(model.readings.logarithmic, 5, np.abs(model.range / model.lever))[given]
        most, (spare, squares) = MOST_NOISE * lengths.mean() / np.median(model.std[given]), core[GIVEN]
        factor = max(min(math.sqrt((squares * noise.factor**2 + 2) / (spare + 2)), most), 1.0)
    tail = likeliest_tail(outliers) if tail.share else tail
    return Noise(std, factor, tail, core[:, 0], margin)
