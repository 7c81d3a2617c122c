"""Centralised least squares, and each node's own maximum likelihood."""

import numpy as np
from scipy import optimize, sparse

from vmploc.network import Array
from vmploc.solvers.baselines.geometry import distances, unique_links
from vmploc.solvers.problem import Problem

_DENSE = 120  # unknowns: below this a dense solver is the quicker


def fit(problem: Problem, start: Array, weights: Array) -> tuple[Array, int, bool]:
    """Minimise Σ weight·(range − distance)² from `start`; also the evaluations, and whether it converged."""
    links = unique_links(problem.graph)[2]
    if len(links) == 0:
        return start, 0, True
    roots = np.sqrt(weights[links] / weights[links].mean())

    def residuals(flat: Array) -> Array:
        return roots * (distances(problem, flat.reshape(start.shape))[0] - problem.range[links])

    def jacobian(flat: Array) -> Array:
        matrix = sparse.diags_array(roots) @ distances(problem, flat.reshape(start.shape))[1]
        return matrix.toarray() if start.size < _DENSE else matrix

    # A start on the line through the anchors is a saddle, and one on an anchor has no slope.
    nudge = 1e-3 * np.abs(problem.range[links]).mean() * np.cos(np.arange(1, start.size + 1) ** 2)
    result = optimize.least_squares(residuals, start.ravel() + nudge, jacobian, max_nfev=300)
    return result.x.reshape(start.shape), result.nfev, result.success


def maximum_likelihood(anchors: Array, ranges: Array, stds: Array, start: Array) -> Array:
    """The local maximum of one node's likelihood under 2.1, from its anchors alone."""
    return optimize.least_squares(lambda x: (np.linalg.norm(x - anchors, axis=1) - ranges) / stds, start).x
