"""The learner that `locate`, `track` and the weighing of a site share.

Each engine judges every reading by what all the others predict for it, and counts what it finds. From those
counts, the rules here give the noise, the outliers and the terms of the calibration, whatever the engine.
"""

import math
from typing import Any

from vmploc.core.arrays import Array
from vmploc.core.jit import inline
from vmploc.core.kinds import ELEVATION
from vmploc.core.noise import MOST_NOISE, SIGNAL, TYPICAL_STD, Tail, tail_density
from vmploc.core.residuals import is_angular
from vmploc.methods.joint.constants import (
    ANGLE_NOISES,
    MOST_SHARE,
    ROUGH_ANGLE,
    TAIL_WIDTHS,
    USUAL_OUTLIERS,
    USUAL_READINGS,
    USUAL_TAIL,
)

#: What is counted of the noise has a row for each kind of reading without a deviation, and one for the rest.
GIVEN = ELEVATION + 1


@inline
def rough_std(kind: int, length: float) -> float:
    """Rather too noisy: from below, the learning would take the noise itself for outliers."""
    return ROUGH_ANGLE if is_angular(kind) else 0.04 * length + 0.02


@inline
def std_limits(sort: int, length: float) -> tuple[float, float]:
    """The least deviation that is believed, and the most, for a place in LASTING."""
    if is_angular(sort) or sort == SIGNAL:
        return ANGLE_NOISES if sort != SIGNAL else (1e-4, 1.0)
    return min(1e-3, 1e-3 * length + 1e-9), TYPICAL_STD + MOST_NOISE * length


@inline
def likeliest_variance(squares: Any, determined: Any, prior: float, imagined: float) -> Any:
    """The evidence update of MacKay (1992), Σ value² / γ, for numbers or arrays.

    γ counts the values that the readings have `determined`, each by 1 − posterior / prior variance. So many
    `imagined` ones with the `prior` variance are added to both sums.
    """
    return (squares + imagined * prior) / (determined + imagined)


@inline
def without_prior(squares: float, determined: float, count: int, prior: float) -> tuple[float, float]:
    """What the readings alone say of each of `count` like terms: its estimate, and the information on it.

    The sums are as in `likeliest_variance`, of a fit with that `prior` variance. Of several, it is the RMS.
    """
    share = min(max(determined / count, 1e-12), 1 - 1e-12)
    return math.sqrt(squares / count) / share, share / (1 - share) / prior


@inline
def evidence_for(gradient: float, information: float, prior: float) -> float:
    """Nats by which a term with that `prior` variance makes the readings more probable than none does.

    The `gradient` and the `information` are those that they have on the term at zero.
    """
    return (gradient**2 / (1 / prior + information) - math.log1p(prior * information)) / 2


@inline
def evidence_for_effect(estimate: float, information: float, count: int, prior: float) -> float:
    """`evidence_for` all of an effect's terms, from what `without_prior` gives.

    A free term absorbs errors of geometry, so the `information` must not count what repeats add.
    """
    return count * evidence_for(estimate * information, information, prior)


@inline
def unproven_square(gradient: float, information: float, prior: float, against: float) -> float:
    """The mean square of a term that may be zero, or else is from its `prior` variance.

    This is Bayesian model averaging. Beforehand, so many nats are `against` its being there.
    """
    variance = 1 / (1 / prior + information)
    odds_of_zero = math.exp(against - evidence_for(gradient, information, prior))
    return (variance + (gradient * variance) ** 2) / (1 + odds_of_zero)


@inline
def outlier_density(error: float, doubt: float, even: float, tail: Tail) -> tuple[float, float]:
    """The tail's part of the density of an `error`, as in `outlier_probability`; and its width there."""
    widening = math.sqrt(1 + doubt / 16)
    density, width = tail_density(error / widening, even, tail)
    return density * (tail.share / widening), width


@inline
def outlier_probability(error: float, doubt: float, even: float, tail: Tail) -> tuple[float, float]:
    """Bayes's rule between the tail and the core of `loss`; and the tail's width on the reading's side.

    The reading is `error` deviations longer than a prediction whose variance, in the same unit, is `doubt`.
    """
    outlying, width = outlier_density(error, doubt, even, tail)
    usual = (1 - tail.share) * math.exp(-error * error / (2 + 2 * doubt)) / math.sqrt(math.tau * (1 + doubt))
    if doubt > width * width:  # the others say too little to tell
        outlying = max(outlying, usual * tail.share / (1 - tail.share) * (1 - width * width / doubt))
    return outlying / (outlying + usual) if outlying > 0 else 0.0, width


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
