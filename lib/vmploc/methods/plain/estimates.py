"""From what a method answers, a position or a Belief, to the beliefs that the report takes."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mixture import COVARIANCE, WEIGHT, XX, ZZ, X
from vmploc.core.network import Network
from vmploc.core.outcome import point_beliefs
from vmploc.core.problem import Problem
from vmploc.core.readings import SMALLEST_STD
from vmploc.core.solution import Belief
from vmploc.methods.plain.answers import Estimate


def mean_of(estimate: Estimate) -> Array:
    return estimate.mean if isinstance(estimate, Belief) else estimate


def _doubt_of_points(network: Network, problem: Problem, points: Array) -> Array:
    """(mobiles, size, size) the covariance of least squares, plus the square of how far that moves each."""
    from vmploc.methods.baselines.centralised import nearest_fit

    fitted, covariances = nearest_fit(network, problem, points)
    return covariances + (fitted - points)[:, :, None] * (fitted - points)[:, None]


def give_width(beliefs: Array, problem: Problem) -> None:
    """To (…, nodes, rows, 10): an unlocated mobile its prior's, and a particle a little, for a density."""
    mobiles = beliefs[..., : problem.mobiles, :, :]
    widths = mobiles[..., XX : XX + problem.dimension]
    widths[..., 0, :] += (problem.prior_variance * ~problem.anchored)[:, None]
    widths += SMALLEST_STD**2 + 1e-12 * mobiles[..., XX : ZZ + 1].sum(axis=-1, keepdims=True)


def as_beliefs(network: Network, problem: Problem, steps: list[list[Estimate]]) -> Array:
    """(steps, nodes, rows, 10). A bare position has the last step's doubt; an unlocated node its prior."""
    size = problem.dimension
    origin, cells = problem.origin[:size], COVARIANCE[:size, :size]
    rows = max((len(each.weights) for step in steps for each in step if isinstance(each, Belief)), default=1)
    beliefs = np.tile(point_beliefs(problem.points, rows), (len(steps), 1, 1, 1))
    located, doubt = problem.anchored.nonzero()[0].tolist(), None
    for step, estimates in zip(beliefs, steps):
        for node in located:
            own = estimates[node]
            if isinstance(own, Belief):
                order = np.argsort(-own.weights, kind="stable")
                used = step[node, : len(order)]
                used[:, WEIGHT], used[:, X : X + size] = own.weights[order], own.means[order] - origin
                used[:, cells] = own.covariances[order]
            else:
                if doubt is None:
                    doubt = _doubt_of_points(network, problem, np.array([*map(mean_of, steps[-1])]) - origin)
                step[node, 0, X : X + size], step[node, 0, cells] = own - origin, doubt[node]
    give_width(beliefs, problem)
    return beliefs
