"""The Cramér–Rao bound: the least RMSE of an unbiased estimate, given where the nodes really are."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice
from vmploc.core.kinds import ANGLE, ELEVATION, RANGE
from vmploc.core.network import Network, as_point
from vmploc.core.priors import Priors
from vmploc.core.problem import prepare
from vmploc.core.residuals import jacobians
from vmploc.core.solution import ByNode
from vmploc.methods.dispatch import needs
from vmploc.methods.joint.calibration import Calibrator
from vmploc.methods.joint.constants import LEAST_DAMPING
from vmploc.methods.joint.covariances import spread_at
from vmploc.methods.joint.stacking import stack

#: The prior that stands in for none, as a variance in units of the noisiest link's.
_FLAT = 1e12


def cramer_rao(network: Network, positions: Mapping[str, ArrayLike], prior: Priors = None) -> ByNode:
    """√trace of each mobile's block of the inverse Fisher information, in metres.

    A reading adds uuᵀ/σ² for its Jacobian u. Clocks, inexact anchors and unknown headings count as unknowns.
    The bound is local: it knows nothing of mirror images.
    It is infinite for a node that the links leave free to move, unless a prior holds it.

    Args:
        network: its links and their deviations count, but not their values.
        positions: where the mobiles are, by id.
        prior: as for `locate`.

    Returns:
        By mobile, the least root-mean-square error that an unbiased method can have.

    Example:
        >>> network = Network({"A": (5, 0), "B": (0, 5)}, [("A", "m", 5, 0.1), ("B", "m", 5, 0.1)])
        >>> round(cramer_rao(network, {"m": (0, 0)})["m"], 3)
        0.141
    """
    problem, size = prepare(network, prior, keep_unanchored=True), network.dimension
    points = [as_point(positions.get(node, ()), f"the position of {node!r}") for node in network.mobiles]
    if any(len(point) != size for point in points):
        raise InputError(f"the anchors have {size} coordinates, so the positions need {size} too")
    if "echoes" in needs(network):
        raise InputError("there is no bound for echoes: which wall made each is not known")
    if not points:
        return ByNode(network, np.empty(0))
    whole = stack([(network, problem)], prior, everyone=True)
    model, places = whole.model, whole.model.mean.copy()
    places[model.free, :size] = np.array(points) - problem.origin[:size]
    std = problem.std[whole.link] / model.lever
    lengths = np.linalg.norm(np.subtract(*places[model.ends.T]), axis=1) + 1e-9
    model = model.with_range(np.where(model.readings.logarithmic, lengths, model.range))
    model = model.with_columns(std=std)._replace(wall_span=0 * model.wall_span)
    flat = _FLAT * model.metres.max(initial=1e-9) ** 2
    precision = np.zeros_like(places)
    precision[model.free] = 1 / (problem.prior_variance[:, None] if prior is not None else flat)
    system = Calibrator(whole).system({})
    found = spread_at(system, model._replace(precision=precision), places)
    squares = np.trace(found.nodes[model.free], axis1=1, axis2=2)
    stiffest = model.metres.min(initial=np.inf) ** 2 / LEAST_DAMPING / max(len(std), 1)
    free = (prior is None) & (squares > 1e-2 * min(flat, stiffest))
    return ByNode(network, np.sqrt(np.where(free, np.inf, squares)))


def bound_map(anchors: ArrayLike, points: ArrayLike, std: float, kind: str = "range") -> Array:
    """The bound for a lone tag at each of `points`, shape (..., dimension), that hears every anchor.

    `std` is that of one reading of the `kind`: "range", "arrival", "difference" (against one of the
    anchors), or "angle" (in degrees; in 3D with an elevation as good).

    Args:
        anchors: their positions.
        points: where the tag may be.
        std, kind: as above.

    Returns:
        The bound in metres at each point.

    Example:
        >>> bounds.bound_map([(5, 0), (0, 5)], [(0, 0)], std=0.1).round(3).tolist()
        [0.141]
    """
    check_choice("kind", kind, ("range", "arrival", "difference", "angle"))
    offsets = np.asarray(points, dtype=float)[..., None, :] - np.asarray(anchors, dtype=float)
    if kind == "angle":
        kinds = (ANGLE, ELEVATION)[: offsets.shape[-1] - 1]
        rows = np.degrees(np.concatenate([jacobians(each, offsets) for each in kinds], axis=-2))
    else:
        rows = jacobians(RANGE, offsets)
        if kind != "range":  # the unknown offset takes what all rows share
            rows = (rows - rows.mean(axis=-2, keepdims=True)) * (2**0.5 if kind == "difference" else 1)
    eigenvalues = np.linalg.eigvalsh(np.einsum("...ai,...aj->...ij", rows, rows))
    with np.errstate(divide="ignore"):
        return std * np.sqrt(
            (1 / np.where(eigenvalues > 1e-12 * eigenvalues[..., -1:], eigenvalues, 0)).sum(axis=-1)
        )
