"""Centralised least squares, and each node's own maximum likelihood."""

import numpy as np
from scipy import optimize

from vmploc.network import Array, Network
from vmploc.solvers.joint.fit import System
from vmploc.solvers.joint.stacking import stack
from vmploc.solvers.problem import Problem


def fit(network: Network, problem: Problem, start: Array, weights: Array) -> tuple[Array, int, bool]:
    """Minimise Σ weight·(range − distance)² from `start`; also the steps, and whether it converged."""
    whole = stack([(network, problem)], None)
    free, links = whole.model.free, whole.link
    if not free.any():
        return start, 0, True
    model = whole.model._replace(
        range=problem.range[links],
        std=problem.std[links].mean() * np.sqrt(weights[links].mean() / weights[links]),
        logarithmic=np.zeros(len(links), dtype=bool),
        precision=np.zeros_like(whole.model.precision),
    )
    points, found, size = model.mean.copy(), start.copy(), problem.dimension
    # A start on the line through the anchors is a saddle, and one on an anchor has no slope.
    nudge = 1e-3 * np.abs(model.range).mean() * np.cos(np.arange(1, start.size + 1) ** 2)
    points[free, :size] = (start + nudge.reshape(start.shape))[whole.node[free]]
    result = System(model, size).fit(model, points, steps=300, enough=1e-7)
    found[whole.node[free]] = result.points[free, :size]
    return found, result.steps, result.converged


def maximum_likelihood(anchors: Array, ranges: Array, stds: Array, start: Array) -> Array:
    """The local maximum of one node's likelihood under 2.1, from its anchors alone."""
    return optimize.least_squares(lambda x: (np.linalg.norm(x - anchors, axis=1) - ranges) / stds, start).x
