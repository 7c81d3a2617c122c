"""Centralised least squares, and each node's own maximum likelihood."""

import numpy as np
from scipy import optimize

from vmploc.network import Array
from vmploc.solvers.joint.covariances import spread_at
from vmploc.solvers.joint.fit import System
from vmploc.solvers.joint.model import Model
from vmploc.solvers.joint.stacking import Stack
from vmploc.solvers.problem import Problem


def _in_metres(whole: Stack, problem: Problem, std: Array) -> tuple[Model, Array]:
    """The joint model with Gaussian noise on the problem's ranges, and which mobiles its free nodes are."""
    links = whole.link
    model = whole.model._replace(
        range=problem.range[links], std=std[links], logarithmic=np.zeros(len(links), bool)
    )
    return model, whole.node[model.free]


def fit(whole: Stack, problem: Problem, start: Array, weights: Array) -> tuple[Array, int, bool]:
    """Minimise Σ weight·(range − distance)² from `start`; also the steps, and whether it converged."""
    if len(links := np.unique(problem.graph.link)) == 0:
        return start, 0, True
    std = problem.std[links].mean() * np.sqrt(weights[links].mean() / weights)
    model, mobiles = _in_metres(whole, problem, std)
    model, free = model._replace(precision=np.zeros_like(model.precision)), model.free
    points, found, size = model.mean.copy(), start.copy(), problem.dimension
    # A start on the line through the anchors is a saddle, and one on an anchor has no slope.
    nudge = 1e-3 * np.abs(model.range).mean() * np.cos(np.arange(1, start.size + 1) ** 2)
    points[free, :size] = (start + nudge.reshape(start.shape))[mobiles]
    result = System(model, size).fit(model, points, steps=300, enough=1e-7)
    found[mobiles] = result.points[free, :size]
    return found, result.steps, result.converged


def covariances(whole: Stack, problem: Problem, positions: Array) -> Array:
    """(mobiles, dimension, dimension) of the ranges linearised at `positions`, and the prior."""
    (model, mobiles), size = _in_metres(whole, problem, problem.std), problem.dimension
    found, points = problem.prior_variance[:, None, None] * np.eye(size), model.mean.copy()
    if len(mobiles):
        points[model.free, :size], system = positions[mobiles], System(model, size)
        found[mobiles] = spread_at(system, model, points).nodes[model.free, :size, :size]
    return found


def maximum_likelihood(anchors: Array, ranges: Array, stds: Array, start: Array) -> Array:
    """The local maximum of one node's likelihood under 2.1, from its anchors alone."""
    return optimize.least_squares(lambda x: (np.linalg.norm(x - anchors, axis=1) - ranges) / stds, start).x
