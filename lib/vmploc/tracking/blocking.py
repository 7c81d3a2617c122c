"""Links without a line of sight (NLOS), as a hidden Markov chain along each link (Rabiner 1989).

A clear link has the usual errors, with a stray outlier now and then. A blocked one has only outliers: it
reads too long, or repeats the last value that got through. The filter carries the chance of that forwards,
and its tape backwards. Angles and signal strength err either way alike, and are left to their links' biases.
"""

from typing import NamedTuple

from vmploc.core.jit import inline
from vmploc.core.noise import Tail
from vmploc.methods.joint.learning import outlier_density, outlier_probability
from vmploc.tracking.constants import BLOCKED_RUN, BLOCKING, OBSTACLE
from vmploc.tracking.state import Filter, Record, tail_of


class Judgement(NamedTuple):
    """Of one reading."""

    outlying: float  # the chance that it is an outlier,
    blocked: float  # and that it is one since its link is blocked
    width: float  # of the tail on its side, in deviations
    ratio: float  # how many times likelier it is on a blocked link than on a clear one


@inline
def bayes(chance: float, ratio: float) -> float:
    """A chance, after evidence with that likelihood ratio."""
    return chance * ratio / (chance * ratio + 1 - chance)


@inline
def next_chance(state: Filter, blocked: float) -> float:
    """That a link is blocked at its next reading, if it was with this chance at its last."""
    return blocked * (1 - 1 / BLOCKED_RUN) + (1 - blocked) * BLOCKING * state.group[0].share


@inline
def earlier_ratio(state: Filter, ratio: float) -> float:
    """The likelihood ratio of a link's readings from some one on, as evidence on the reading before."""
    stays, begins = next_chance(state, 1.0), next_chance(state, 0.0)
    return (stays * ratio + 1 - stays) / (begins * ratio + 1 - begins)


@inline
def judge(state: Filter, step: Record, blocked: float, error: float, doubt: float) -> Judgement:
    """A reading that is `error` deviations too long, of a link that others say is `blocked` with that chance.

    `doubt` is the variance of the prediction, in the same unit.
    """
    tail, ratio = tail_of(state), 0.0
    stray, width = outlier_probability(error, doubt, step.even, tail)
    if tail.share and not step.even and (error > 0 or step.repeated):
        obstructed = outlier_density(error, doubt, 0.0, Tail(1.0, max(tail.width, OBSTACLE / step.noise)))[0]
        ratio = stray * obstructed / outlier_density(error, doubt, 0.0, tail)[0]
    blocked = bayes(blocked, ratio)
    return Judgement(blocked + (1 - blocked) * stray, blocked, width, ratio)


@inline
def mixed_precision(judged: Judgement, error: float, doubt: float) -> float:
    """Of an `error`, in deviations: that of the core and the tail of `loss`, mixed by their chances.

    A blocked link repeats its excess, so a run of long readings counts as one. A short one is still a bound.
    """
    tail, stray = (judged.width**2 + error**2) / 4, judged.outlying - judged.blocked
    core, repeats = (1 - judged.outlying) / (doubt + 1), BLOCKED_RUN if error > 0 else 1
    return core + stray / (doubt + tail) + judged.blocked / (doubt + repeats * tail)
