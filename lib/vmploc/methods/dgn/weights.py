"""How much each link counts in a round, and the noise that radios learn from their residuals.

Beside its position a radio broadcasts gossip: two sums over the residuals around it, whose ratio is the
variance in units of the stated one, and how near it is to a link that is stretched far beyond its range.
"""

import math

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.noise import MOST_NOISE, SHADOWED, TOO_LONG, Tail, loss
from vmploc.core.residuals import distance_residual
from vmploc.core.vectors import ZERO, at, distance
from vmploc.methods.dgn.constants import OUTLIERS
from vmploc.methods.dgn.state import Links, Radios

SQUARES, DEGREES, STRETCHED = range(3)
#: Degrees of freedom that speak for the stated or assumed noise; and the excess that overrules a stated one.
_TRUST, _EXCESS = 2.0, 1.5
#: What is left of the sums, and of a stretched link's alarm, after a hop; and of a link after a silent round.
_SUMS, _ALARM, _SILENT = 0.9, 0.7, 0.8
#: The mean of r² / (1 + r²) over a fit's standardised residuals, for each degree of freedom.
_EXPECTED = 0.4


@inline
def typical_range(links: Links, radio: int) -> float:
    total = 0.0
    for link in range(links.first[radio], links.first[radio + 1]):
        total += max(links.metres[link], links.std[link])
    return total / max(links.first[radio + 1] - links.first[radio], 1)


@inline
def standardised(radios: Radios, link: int, length: float) -> tuple[float, float]:
    """The residual in deviations, and the derivative of the ideal reading in those units."""
    links = radios.links
    residual, derivative = distance_residual(links.metres[link], links.logarithmic[link], length)
    unit = (links.metres[link] if links.logarithmic[link] else 1.0) / radios.descent.std[link]
    return residual * unit, derivative * unit


@inline
def robustly(radios: Radios, link: int, residual: float) -> tuple[float, float]:
    """The loss, and the weight."""
    return loss(
        residual, SHADOWED * radios.links.logarithmic[link], Tail(OUTLIERS * radios.plan.robust, TOO_LONG)
    )


@inline
def _variance(gossip: Array, row: int) -> float:
    return (abs(gossip[row, SQUARES]) + _TRUST) / (max(gossip[row, DEGREES], 0.0) + _TRUST)


@inline
def _learned_std(radios: Radios, radio: int, link: int, typical: float) -> float:
    """From both ends' gossip, so that they weigh the link alike."""
    links, factor = radios.links, _variance(radios.descent.gossip, radio)
    if not links.to_anchor[link]:
        factor = (factor + _variance(radios.descent.their_gossip, link)) / 2
    if links.stated[link]:
        factor = max(factor / _EXCESS * radios.plan.robust, 1.0)
    return min(links.std[link] * math.sqrt(factor), max(links.std[link], MOST_NOISE * typical))


@kernel
def weigh(radios: Radios, radio: int, turn: int, progress: float) -> None:
    """`progress` goes from 0 to 1 during the descent."""
    links, descent, gossip = radios.links, radios.descent, radios.descent.gossip[radio]
    typical, squares, degrees, stretched = typical_range(links, radio), 0.0, -1.0 * radios.plan.size, 0.0
    their_squares, their_degrees, heard = gossip[SQUARES], gossip[DEGREES], 1
    blur = 10 * typical * 1e-6**progress  # graduated non-convexity: at first no link is an outlier
    for link in range(links.first[radio], links.first[radio + 1]):
        if descent.unheard[link]:
            continue
        descent.std[link] = std = _learned_std(radios, radio, link, typical)
        residual = standardised(radios, link, distance(at(descent.apart[link], 0), ZERO))[0]
        weight = robustly(radios, link, residual * std / max(std, blur))[1] * _SILENT ** (
            turn - descent.heard_in[link]
        )
        # A dense cluster is slow to swing about a thin neck. So for a while its own links count less.
        descent.weight[link] = weight * (6 / (1 + radios.start.shared[link])) ** max(2 - 2.5 * progress, 0.0)
        # Outliers are mostly too long, so only the short side is counted, twice, and no residual for much.
        share, short = 1.0 if links.to_anchor[link] else 0.5, min(residual, 0.0) ** 2
        squares += 2 * share * (std / links.std[link]) ** 2 * short / (1 + short) / _EXPECTED
        degrees, stretched = degrees + share, max(stretched, 1.0 * (residual < -4))
        if not links.to_anchor[link]:
            theirs, heard = descent.their_gossip[link], heard + 1
            their_squares, their_degrees = their_squares + theirs[SQUARES], their_degrees + theirs[DEGREES]
            stretched = max(stretched, _ALARM * theirs[STRETCHED])
    kept = _SUMS * (heard > 1) / heard
    gossip[SQUARES], gossip[DEGREES] = squares + kept * their_squares, degrees + kept * their_degrees
    gossip[STRETCHED] = stretched
