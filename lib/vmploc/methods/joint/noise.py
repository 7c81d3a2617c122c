"""Learning the noise from the residuals: its scale, and the share and width of the outliers.

An error has a part that is drawn afresh, and one that lasts while the link's ends stay put. Only repeats tell
them apart (see `spots`); without any, all of it counts as fresh.

A fit absorbs part of each error, so every reading is judged by what all the others predict for it, as
`learning` needs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline
from vmploc.core.noise import (
    LASTING,
    MOST_NOISE,
    SIGNAL,
    TYPICAL_ANGLE,
    TYPICAL_STD,
    Tail,
    loss,
)
from vmploc.core.residuals import is_angular
from vmploc.methods.joint.constants import (
    CONVINCING,
    LOG_NOISE_STD,
    USUAL_TAIL,
)
from vmploc.methods.joint.cost import tail_width
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.learning import (
    GIVEN,
    count_reading,
    likeliest_tail,
    likeliest_variance,
    outlier_probability,
    rough_std,
    std_limits,
)
from vmploc.methods.joint.model import Model


class Lasting(NamedTuple):
    """The errors that last. Each array follows LASTING, and has 0 for a sort of reading that is absent."""

    std: Array
    cautious: Array  # what radius95 must take for `std`, to allow for its own uncertainty
    spare: Array  # the spare spots' readings behind it
    typical: Array  # what is expected beforehand


def sort_of(model: Model) -> Array:
    """(links,) each reading's place in LASTING."""
    return np.where(model.readings.logarithmic, SIGNAL, model.kind)


class Noise(NamedTuple):
    std: Array  # (GIVEN,) by kind, of the readings that have no deviation
    factor: float  # on the deviations that were given
    tail: Tail
    #: The spare readings behind each `std`, and behind `factor`.
    spare: Array = np.zeros(GIVEN + 1)
    #: What `std` must be multiplied by for radius95 to allow for its own uncertainty.
    margin: Array = np.ones(GIVEN)
    #: With this, `std` and `factor` are of the fresh part alone.
    lasting: Lasting | None = None
    #: (links,) how many readings each is the mean of, in a model of spots.
    repeats: Array | None = None

    def fresh(self, model: Model) -> Array:
        """(links,) `model` has the deviations as given, with NaN for none."""
        return np.where(np.isnan(model.std), self.std[model.kind], self.factor * model.std)

    def parts(self, model: Model) -> tuple[Array, Array]:
        """(links,) variances: of the fresh part of a mean; and the least that lasts, if one was given."""
        fresh = self.fresh(model) ** 2
        return fresh / (1 if self.repeats is None else self.repeats), np.fmax(model.std**2 - fresh, 0)

    def on(self, model: Model) -> Model:
        """The model with each reading's whole deviation: that of a mean of n is √(lasting² + fresh² / n)."""
        if self.lasting is None:
            return model.with_columns(std=self.fresh(model))._replace(tail=self.tail)
        fresh, least = self.parts(model)
        std = np.sqrt(fresh + np.maximum(self.lasting.std[sort_of(model)] ** 2, least))
        return model.with_columns(std=std)._replace(tail=self.tail)

    @property
    def _levels(self) -> Array:
        if self.lasting is None:
            return np.append(self.std, self.factor)
        if self.repeats is not None:
            return self.lasting.std + 1e-300
        return np.append(np.hypot(self.std, self.lasting.std[:GIVEN]), max(self.factor, 1))

    def differs(self, other: "Noise", by: float) -> bool:
        """The outliers count for less: they enter the costs through a logarithm."""
        shares = (self.tail.share + 0.01) / (other.tail.share + 0.01)
        ratios = *(self._levels / other._levels), shares, self.tail.width / other.tail.width
        return bool((np.abs(np.log(ratios)) > np.log(by) * np.array([1] * (GIVEN + 1) + [4, 4])).any())

    @property
    def cautious(self) -> "Noise":
        lasting = self.lasting and self.lasting._replace(std=self.lasting.cautious)
        return self._replace(std=self.std * self.margin, margin=np.ones(GIVEN), lasting=lasting)

    @property
    def widening_is_proven(self) -> bool:
        return self.spare[GIVEN] * (self.factor**2 - 1 - 2 * math.log(self.factor)) / 2 > CONVINCING


def _unstated(model: Model) -> list[tuple[int, Array]]:
    """Each kind that has readings without a deviation, and the lengths of their links."""
    kind, unknown = model.kind, np.isnan(model.std)
    return [(own, np.abs(model.range[unknown & (kind == own)])) for own in np.unique(kind[unknown]).tolist()]


def first_guess(model: Model, robust: bool) -> Noise:
    std = np.full(GIVEN, TYPICAL_STD)
    for kind, lengths in _unstated(model):
        std[kind] = rough_std(kind, float(np.median(lengths)))
    return Noise(std, 1.0, USUAL_TAIL._replace(share=USUAL_TAIL.share * robust))


@inline
def _left_out(residual: float, predicted: float, even: float, tail: Tail) -> tuple[float, ...]:
    """A reading's leave-one-out residual, e / (1 − leverage); its variance; and `outlier_probability`."""
    left = max(1 - predicted * loss(residual, even, tail)[1], 1e-6)
    error, doubt = residual / left, predicted / left
    chance, width = outlier_probability(error, doubt, even, tail)
    return error, doubt, chance, width


@entry
def _tally(model: Model, residuals: Array, predicted: Array) -> tuple[Array, Array]:
    """(links, 2) how far each reading is spare, and its square; and four sums about the outliers."""
    core, outliers = np.zeros((len(residuals), 2)), np.zeros(4)
    for link in range(len(residuals)):
        even = tail_width(model, link)
        error, doubt, chance, width = _left_out(residuals[link], predicted[link], even, model.tail)
        count_reading(core[link], outliers, error, doubt, chance, width, even)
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


def _median_and_margin(stds: Array, whole: Array, cost: Array) -> tuple[float, float]:
    """From −ln posterior on a grid of `stds`: their median, and the margin on the `whole` deviation there.

    The margin keeps a 95 % circle true to its name, as Student's t does an interval.
    """
    weights = special.softmax(-cost)
    std = math.exp(np.interp(0.5, np.cumsum(weights) - weights / 2, np.log(stds)))
    # In the plane, a circle of k deviations misses with probability exp(−k² / 2).
    margins = np.geomspace(1, 6, 30)
    missed = 0.05 ** ((margins[:, None] * np.interp(std, stds, whole) / whole) ** 2) @ weights
    return std, float(np.interp(-0.05, -missed, margins))


def _likeliest_std(
    spare: float, squares: float, least: float, most: float, typical: float
) -> tuple[float, float]:
    """The posterior median of the deviation, and its margin."""
    centre = math.log(np.clip(math.sqrt((squares + 1e-300) / (spare + 1e-300)), least, most))
    low, high = (centre - 6 / spare**0.5, centre + 6 / spare**0.5) if spare > 20 else (-np.inf, np.inf)
    logs = np.linspace(max(low, math.log(least)), min(high, math.log(most)), 120)
    cost = (
        spare * logs + squares * np.exp(-2 * logs) / 2 + ((logs - math.log(typical)) / LOG_NOISE_STD) ** 2 / 2
    )
    return _median_and_margin(np.exp(logs), np.exp(logs), cost)


def _improved_lasting(noise: Noise, model: Model, counts: Array) -> Lasting:
    """The posterior of each lasting deviation τ, on a grid.

    A spot's mean has the variance v = τ² + fresh² / n, and costs (spare·ln v + square / v) / 2.
    """
    assert noise.lasting
    (fresh, least), sort, found = noise.parts(model), sort_of(model), np.zeros((3, len(LASTING)))
    spare, squares = counts[:, 0], counts[:, 1] * noise.on(model).std ** 2
    for own in np.unique(sort).tolist():
        links, typical = sort == own, noise.lasting.typical[own]
        stds = np.geomspace(*std_limits(own, float(np.abs(model.range[links]).mean())), 160)
        variances = fresh[links] + np.maximum(stds[:, None] ** 2, least[links])
        cost = np.log(variances) @ spare[links] + (1 / variances) @ squares[links]
        cost += (np.log(stds / typical) / LOG_NOISE_STD) ** 2
        single = np.median(noise.fresh(model)[links]) ** 2
        whole = np.sqrt(single + np.maximum(stds**2, np.median(least[links])))
        std, margin = _median_and_margin(stds, whole, cost / 2)
        cautious = math.sqrt((margin * np.interp(std, stds, whole)) ** 2 - single + 1e-18)
        found[:, own] = std, cautious, spare[links].sum()
    return Lasting(found[0], found[1], found[2], noise.lasting.typical)


def improved(noise: Noise, model: Model, spread: Spread, widen: bool) -> Noise:
    """One step of expectation–maximisation. `widen` lets the deviations that were given grow.

    Once the error is in two parts, a model of spots teaches the lasting one, and any model the outliers.
    """
    counts, outliers = _tally(noise.on(model), spread.residuals, spread.predicted)
    given, tail = ~np.isnan(model.std), likeliest_tail(outliers) if noise.tail.share else noise.tail
    row = np.where(given, GIVEN, model.kind)
    spare, squares = (np.bincount(row, column, GIVEN + 1) for column in counts.T)
    if noise.lasting:
        lasting = noise.lasting if noise.repeats is None else _improved_lasting(noise, model, counts)
        return noise._replace(tail=tail, spare=spare, lasting=lasting)
    std, margin, factor = noise.std.copy(), np.ones(GIVEN), 1.0
    for kind, lengths in _unstated(model):
        limits = *std_limits(kind, float(lengths.mean())), TYPICAL_ANGLE if is_angular(kind) else TYPICAL_STD
        std[kind], margin[kind] = _likeliest_std(spare[kind], squares[kind] * std[kind] ** 2, *limits)
    if widen and given.any():
        lengths = np.where(model.readings.logarithmic, 5, np.abs(model.range / model.lever))[given]
        most = MOST_NOISE * lengths.mean() / np.median(model.std[given])
        variance = likeliest_variance(squares[GIVEN] * noise.factor**2, spare[GIVEN], 1, 2)
        factor = max(min(math.sqrt(variance), most), 1.0)
    return Noise(std, factor, tail, spare, margin)
