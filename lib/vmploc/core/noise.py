"""The model of a reading's error: a Gaussian core with a heavy tail, and what is expected beforehand."""

import math
from typing import NamedTuple

from vmploc.core.jit import inline
from vmploc.core.residuals import is_angular

#: Metres: the noise of a typical radio, so that a few lucky residuals cannot claim perfection.
TYPICAL_STD = 0.1
#: Noise beyond this share of the mean range is not believed: such ranges are inconsistent.
MOST_NOISE = 0.2
#: The tail's width in deviations. An obstacle can only lengthen a time of flight; shadowing goes both ways.
TOO_LONG, TOO_SHORT, SHADOWED = 10.0, 2.0, 3.0
#: Radians: the width of an angle's outliers, which come from a reflection, and its noise if nothing is known.
REFLECTED, TYPICAL_ANGLE = 1.0, 0.05
#: The part of an error that lasts while a link's ends stay put, as `Calibration.lasting` names it, and its
#: usual size: multipath in metres, in radians for angles, and 4 dB of shadowing in ln(range).
LASTING = {"range": 0.1, "arrival": 0.1, "angle": 0.05, "elevation": 0.05, "signal": 0.3}
#: The place of signal strength in LASTING. Any other reading's is its kind.
SIGNAL = 4


class Tail(NamedTuple):
    """The outliers among the readings. `loss` has the density."""

    share: float  # 0 makes the noise Gaussian
    width: float  # in deviations, of ranges that are too long


_LOG_ROOT_TAU = math.log(math.tau) / 2


@inline
def tail_density(residual: float, even: float, tail: Tail) -> tuple[float, float]:
    """Student's t with three degrees of freedom, and its width on that side. `even` is `even_tail`."""
    short, long = (even, even) if even else (TOO_SHORT, tail.width)
    width = long if residual > 0 else short
    fall = width * width / (width * width + residual * residual)
    return 4 / math.pi / (short + long) * fall * fall, width


@inline
def loss(residual: float, even: float, tail: Tail) -> tuple[float, float]:
    """A robust loss ρ(r) = −ln p(r) of a standardised residual r, and its weight ρ′(r) / r.

    p(r) = (1 − share)·N(r | 0, 1) + share·tail(r) is a contaminated Gaussian (Huber 1964). The weight is that
    of iteratively reweighted least squares: near 1 in the core, and falling off in the tail.
    """
    square = residual * residual
    if tail.share == 0:
        return square / 2 + _LOG_ROOT_TAU, 1.0
    outlying, width = tail_density(residual, even, tail)
    outlying *= tail.share
    core = (1 - tail.share) * math.exp(-square / 2 - _LOG_ROOT_TAU) if square < 100 else 0.0
    return -math.log(core + outlying), (core + outlying * 4 / (width * width + square)) / (core + outlying)


@inline
def even_tail(kind: int, logarithmic: bool, std: float) -> float:
    """In deviations, the width of outliers that go either way alike; 0 if they are mostly too long."""
    return max(REFLECTED / std, SHADOWED) if is_angular(kind) else SHADOWED * logarithmic


@inline
def remoteness(square: float, size: float, axes: int) -> float:
    """Nats of a Cauchy prior, at that squared distance from the site's centre.

    Under a flat one, nearly all of a ray would lie beyond any radio's reach.
    """
    return (axes + 1) / 2 * math.log1p(square / size**2)
