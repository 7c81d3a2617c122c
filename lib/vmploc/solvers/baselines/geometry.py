"""The ranges as functions of all positions at once: what least squares and the Cramér–Rao bound share."""

import numpy as np
from scipy import sparse

from vmploc.network import Array
from vmploc.solvers.problem import Graph, Problem, owners


def unique_links(graph: Graph) -> tuple[Array, Array, Array]:
    """Each usable link once: a mobile, the node at its other end, and the link's index."""
    owner = owners(graph)
    once = owner < graph.neighbour
    return owner[once], graph.neighbour[once], graph.link[once]


def distances(problem: Problem, positions: Array) -> tuple[Array, sparse.csr_array]:
    """The length of each of `unique_links`, and its derivative by the flattened (mobiles, dimension)."""
    a, b, _ = unique_links(problem.graph)
    size, mobiles = problem.dimension, problem.mobiles
    points = np.vstack([positions, problem.points[mobiles:, :size]])
    offsets = points[a] - points[b]
    lengths = np.sqrt((offsets**2).sum(axis=1) + (problem.heights[a] - problem.heights[b]) ** 2)
    units = offsets / np.maximum(lengths, 1e-12)[:, None]
    rows = np.tile(np.repeat(np.arange(len(a)), size), 2)
    columns = (np.concatenate([a, b])[:, None] * size + np.arange(size)).ravel()
    values = np.concatenate([units, -units]).ravel()
    jacobian = sparse.csr_array((values, (rows, columns)), shape=(len(a), points.size))
    return lengths, jacobian[:, : mobiles * size]


def covariances(problem: Problem, positions: Array) -> Array:
    """(mobiles, dimension, dimension) diagonal blocks of the inverse Fisher information, prior included."""
    size, mobiles = problem.dimension, problem.mobiles
    jacobian = distances(problem, positions)[1]
    precision = sparse.diags_array(problem.std[unique_links(problem.graph)[2]] ** -2.0)
    information = (jacobian.T @ precision @ jacobian).toarray()
    diagonal = np.diag_indices_from(information)
    # The relative part keeps the matrix invertible where the prior vanishes beside precise ranges.
    information[diagonal] += np.repeat(1 / problem.prior_variance, size) + 1e-13 * information[diagonal]
    inverse = np.linalg.inv(information).reshape(mobiles, size, mobiles, size)
    return inverse[np.arange(mobiles), :, np.arange(mobiles)]
