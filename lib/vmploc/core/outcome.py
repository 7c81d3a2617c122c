"""What a method hands over, for `diagnostics` to turn into a Solution."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, X, Z
from vmploc.core.network import Network
from vmploc.core.problem import Problem


class Rounds(NamedTuple):
    """How the rounds of a message-passing method ended."""

    cycling: Array  # (mobiles,) whether the belief keeps alternating
    drift: Array  # (mobiles,) metres that the mean moved at the end or has yet to, if neighbours can move it
    history: Array  # (iterations + 1, mobiles, rows, 10), or empty
    #: The rounds that came before those of the history: introductions, or mbp's routes.
    opening: int = 0
    #: (mobiles,) of a class: whether it has heard nothing, or still holds its prior.
    idle: Array | None = None
    #: Whether the beliefs also rest on earlier times, of which a fit to these readings knows nothing.
    remembers: bool = False


class Outcome(NamedTuple):
    problem: Problem
    beliefs: Array  # (nodes, rows, 10), laid out as in `mixture`
    link_stds: Array  # (links,) metres
    iterations: int = 1
    converged: bool = True
    #: None for a method that passes no messages.
    rounds: Rounds | None = None
    #: Given by a method that keeps every mode: it moves the modes' centres onto their peaks.
    sharpen: Callable[[int, Array, Array], None] | None = None
    #: (nodes, 3) given by a method that has one best fit of all nodes: the links are judged by that.
    fitted: Array | None = None
    #: None if nothing was learned.
    calibration: Calibration | None = None
    #: (links,) standardised residuals, given by a method that judges the readings that are not ranges.
    residuals: Array | None = None
    #: By an inexact anchor's node: how far the readings moved it, and the deviation that is left.
    refined: Mapping[int, tuple[Array, float]] = {}
    #: How a network that no anchors fix was laid, in words.
    frame: str = ""
    #: False if anchors of unknown heading may face quite another way.
    headings_sure: bool = True
    #: (nodes, 3) each radio's Traffic. None for a centralised method: it is that of gathering the links.
    aired: Array | None = None
    #: (mobiles,) keys of REASONS, if the radios have judged for themselves.
    reasons: Array | None = None

    def judged(self, verdicts: list[str]) -> "Outcome":
        reasons = np.where(self.problem.anchored, np.array(verdicts, dtype=object), "no path")
        return self._replace(reasons=reasons, converged="unsettled" not in set(reasons))


class Points(NamedTuple):
    """The answer of a method that has no beliefs, only a point for each mobile."""

    positions: Array  # (mobiles, dimension)
    covariances: Array  # (mobiles, dimension, dimension)
    iterations: int = 1
    converged: bool = True

    def outcome(self, problem: Problem, link_stds: Array) -> Outcome:
        beliefs, mobiles, size = point_beliefs(problem.points), problem.mobiles, problem.dimension
        beliefs[:mobiles, 0, X : X + size] = self.positions
        beliefs[:mobiles, 0, COVARIANCE[:size, :size]] = self.covariances
        return Outcome(problem, beliefs, link_stds, self.iterations, self.converged)


def learned_stds(network: Network, problem: Problem, variances: Array) -> Array:
    """(links,) where none was given, from the mean of what its ends have learned. 0 is nothing learned."""
    variances = variances[network.columns.ends]
    learned = np.sqrt(variances.sum(axis=1) / np.maximum((variances > 0).sum(axis=1), 1))
    return np.where(np.isnan(network.columns.std) & (learned > 0), learned, problem.std)


def point_beliefs(points: Array, rows: int = 1) -> Array:
    """(nodes, rows, 10) beliefs with all their weight at `points`, (nodes, 3), and no width."""
    beliefs = np.zeros((len(points), rows, COLUMNS))
    beliefs[:, 0, WEIGHT], beliefs[:, 0, X : Z + 1] = 1, points
    return beliefs
