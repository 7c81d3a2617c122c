"""One node's update, laid open for study: the target p̃, the divergences and their minima.

These are the kernels that `locate` runs, with the thesis's parameters: variances and a weight.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice, check_count
from vmploc.core.jit import entry
from vmploc.core.mixture import COLUMNS, WEIGHT, XX, X
from vmploc.core.network import Network
from vmploc.core.priors import GaussianPrior
from vmploc.core.problem import ASSUMED_STD
from vmploc.core.solution import Belief
from vmploc.thesis import newton, search
from vmploc.thesis.constants import EFFORT
from vmploc.thesis.divergence import PRECISION, RANGE, VARIANCE, Target
from vmploc.thesis.rice import mean_distance
from vmploc.thesis.vmp import best_belief

__all__ = ["NodeProblem", "circular", "mean_distance"]


def circular(means: ArrayLike, variances: ArrayLike = 0.0, weights: ArrayLike = 1.0) -> Belief:
    """A mixture of circular Gaussians (3.1). With the default variance of zero it is an anchor.

    Args:
        means: one point, or one for each component.
        variances: m² along each axis, for all components or for each.
        weights: they are scaled to add up to 1.

    Returns:
        A Belief.

    Example:
        >>> circular([(0, 3), (0, -3)], variances=0.5).weights.tolist()
        [0.5, 0.5]
    """
    centres = np.atleast_2d(np.asarray(means, dtype=float))
    ones = np.ones(len(centres))
    covariances = (np.asarray(variances) * ones)[:, None, None] * np.eye(centres.shape[1])
    shares = np.asarray(weights) * ones
    return Belief(shares / shares.sum(), centres, covariances)


@entry
def _evaluate(target: Target, theta: Array) -> tuple[float, Array]:
    work = np.zeros((newton.ROWS, newton.MOST_PARAMETERS))
    return newton.evaluate(target, theta, work), work


@entry
def _minimise(target: Target, components: int, effort: int) -> Array:
    work = search.allocate(len(target.terms), effort)
    best_belief(target, np.zeros((1, COLUMNS)), components, effort, work)
    return work.belief[:components]


@dataclass(frozen=True, init=False, eq=False)
class NodeProblem:
    """What one node knows: its prior, and each neighbour's (belief, range, standard deviation).

    Args:
        prior: the node's own.
        neighbours: for each, its Belief, and the range to it with its deviation.

    Example:
        >>> problem = NodeProblem(GaussianPrior((0, 0), 10), [(circular((3, 0)), 3.0, 1.0)])
        >>> len(problem.solve(components=1).weights)
        1
    """

    prior: GaussianPrior
    neighbours: tuple[tuple[Belief, float, float], ...]

    def __init__(self, prior: GaussianPrior, neighbours: Iterable[tuple[Belief, float, float]]) -> None:
        vars(self).update(prior=prior, neighbours=tuple(neighbours))

    @classmethod
    def of(
        cls, network: Network, node: str, beliefs: Mapping[str, Belief], prior: GaussianPrior
    ) -> "NodeProblem":
        """The problem that `node` solves when the mobiles have broadcast `beliefs`."""
        if network.others:
            raise InputError("the thesis's node update takes only ranges")
        neighbours = []
        for link in network.ranges:
            if node in link[:2]:
                other = link.b if link.a == node else link.a
                belief = circular(network.anchors[other]) if other in network.anchors else beliefs[other]
                neighbours.append((belief, link.range, link.std or ASSUMED_STD))
        return cls(prior, neighbours)

    def _target(self) -> Target:
        """Centred on the prior's mean."""
        dimension = len(self.prior.mean)
        terms = [
            [*(mean - self.prior.mean), *[0.0] * (3 - dimension), covariance[0, 0], distance, weight / std**2]
            for belief, distance, std in self.neighbours
            for weight, mean, covariance in zip(*belief)
        ]
        return Target(dimension, (0.0, 0.0, 0.0), self.prior.std**2, np.array(terms).reshape(-1, 6))

    def log_target(self, points: Array) -> Array:
        """ln p̃ (2.13) at `points`, shape (..., dimension), up to a constant."""
        target, offsets = self._target(), np.asarray(points) - self.prior.mean
        value = -(offsets**2).sum(axis=-1) / (2 * target.prior_variance)
        for term in target.terms:
            nu = np.linalg.norm(offsets - term[: target.dimension], axis=-1)
            s, d = term[VARIANCE], term[RANGE]
            mean = mean_distance(nu, s, target.dimension) if s > 0 else nu
            value -= term[PRECISION] * (d**2 - 2 * d * mean + nu**2 + target.dimension * s) / 2  # 2.17
        return value

    def _derivatives(self, belief: Belief) -> tuple[float, Array]:
        check_choice("the number of components", len(belief.weights), (1, 2))
        variances, weights = belief.covariances[:, 0, 0], belief.weights
        theta = np.column_stack([np.log(variances), belief.means - self.prior.mean]).ravel()
        chain = np.column_stack([variances, np.ones_like(belief.means)]).ravel()
        if len(weights) == 2:
            theta, chain = np.append(theta, np.log(weights[0] / weights[1])), np.append(chain, weights.prod())
        value, work = _evaluate(self._target(), theta)
        constant = len(self.prior.mean) / 2 * (np.log(2 * np.pi) + 1)
        return value - constant, work[newton.GRADIENT, : len(theta)] / chain

    def divergence(self, belief: Belief) -> float:
        """E[ln q − log_target]: exactly for one component (2.31), by approximation 3.6 for two."""
        return self._derivatives(belief)[0]

    def gradient(self, belief: Belief) -> Array:
        """Appendices A and B: by each component's variance and mean, then by the first weight."""
        return self._derivatives(belief)[1]

    def solve(self, components: int = 1, effort: int | None = None) -> Belief:
        """The belief that VMP (one component) or B-VMP (two) would broadcast."""
        check_choice("components", components, (1, 2))
        effort = EFFORT * components if effort is None else effort
        check_count("effort", effort, 1)
        rows = _minimise(self._target(), components, effort)
        return circular(rows[:, X : X + len(self.prior.mean)] + self.prior.mean, rows[:, XX], rows[:, WEIGHT])
