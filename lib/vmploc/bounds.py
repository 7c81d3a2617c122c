"""The Cramér–Rao bound: the least RMSE of an unbiased estimate, given where the nodes really are."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from vmploc.errors import InputError
from vmploc.network import Array, Network, as_point
from vmploc.priors import Priors
from vmploc.solution import ByNode
from vmploc.solvers.baselines.geometry import covariances
from vmploc.solvers.problem import prepare

#: The prior that stands in for none, as a variance in units of the noisiest link's.
_FLAT = 1e12


def cramer_rao(network: Network, positions: Mapping[str, ArrayLike], prior: Priors = None) -> ByNode:
    """√trace of each mobile's block of the inverse Fisher information, in metres.

    A link adds uuᵀ/σ² for its unit vector u. The bound is local: it knows nothing of mirror images.
    It is infinite for a node that the links leave free to move, unless a prior holds it.
    """
    problem, size = prepare(network, prior, keep_unanchored=True), network.dimension
    points = [as_point(positions.get(node, ()), f"the position of {node!r}") for node in network.mobiles]
    if any(len(point) != size for point in points):
        raise InputError(f"the anchors have {size} coordinates, so the positions need {size} too")
    centred = np.reshape(points, (-1, size)) - problem.origin[:size]
    std = problem.std.copy()
    for i in network.columns.logarithmic.nonzero()[0]:  # their noise grows with the true distance
        ends = [network.anchors.get(node, positions.get(node)) for node in network.ranges[i][:2]]
        std[i] *= max(np.linalg.norm(np.subtract(*ends)) / problem.range[i], 1e-6)  # type: ignore[arg-type]
    flat = _FLAT * std.max(initial=1e-9) ** 2
    variance = problem.prior_variance if prior is not None else np.full(len(points), flat)
    squares = np.trace(
        covariances(problem._replace(std=std, prior_variance=variance), centred), axis1=1, axis2=2
    )
    return ByNode(network, np.sqrt(np.where((prior is None) & (squares > 1e-5 * flat), np.inf, squares)))


def bound_map(anchors: ArrayLike, points: ArrayLike, std: float) -> Array:
    """The bound for a lone tag at each of `points`, shape (..., dimension), that hears every anchor."""
    offsets = np.asarray(points, dtype=float)[..., None, :] - np.asarray(anchors, dtype=float)
    units = offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-12)
    eigenvalues = np.linalg.eigvalsh(np.einsum("...ai,...aj->...ij", units, units))
    with np.errstate(divide="ignore"):
        return std * np.sqrt((1 / np.where(eigenvalues > 1e-12, eigenvalues, 0)).sum(axis=-1))
