"""Shadowing that neighbouring links share: the doubt that a fit of independent readings leaves out.

A signal loses strength to whatever it passes, so links that cross the same part of a site err together. Each
cell has an unknown loss, and a link gets their sum along its way, over the root of its length (Agrawal and
Patwari 2009). How large and how smooth the losses are is weighed by the evidence of the residuals. Near the
fit, the positions are linear in them.
"""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from vmploc.core.arrays import Array
from vmploc.methods.joint.calibration import State, absorbed
from vmploc.methods.joint.constants import (
    BUCKLING,
    CELLS_A_LINK,
    MOST_CELLS,
    MOST_ENTRIES,
    SHARED,
    SMOOTHNESS,
    USUAL_READINGS,
)
from vmploc.methods.joint.cost import weights
from vmploc.methods.joint.model import Model


def is_shadowed(model: Model) -> bool:
    """Whether mobiles measure each other's signal. A lone tag's links part at once, and share little."""
    return bool((model.readings.logarithmic & model.free[model.ends].all(axis=1)).any())


def crossings(ends: Array, most: int) -> tuple[Array, Array]:
    """For (links, 2, 2) ends on the plan: the cells' places on their grid, and (cells, links) their parts."""
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    side = max(np.median(lengths) / CELLS_A_LINK, np.ptp(ends, axis=(0, 1)).max() / most**0.5) + 1e-9
    along = np.linspace(0, 1, 4 * CELLS_A_LINK)[:, None, None]
    passed = (ends[:, 0] + along * (ends[:, 1] - ends[:, 0]) - ends.min(axis=(0, 1))) // side
    cells, which = np.unique(passed @ (1, 1j), return_inverse=True)
    parts = np.zeros((len(cells), len(ends)))
    np.add.at(parts, (which.reshape(-1, len(ends)), np.arange(len(ends))), np.sqrt(lengths) + 1e-9)
    return np.column_stack([cells.real, cells.imag]), parts


def losses_squared(
    gradient: Array, information: Array, fields: list[Array], misfit: float, spare: float
) -> Array:
    """(cells, cells) the posterior mean of the losses' outer product.

    Beforehand they are one of the `fields` times white noise, of one of the variances SHARED. The independent
    noise is fitted anew for each: the `misfit`, a sum of squares of `spare` readings, less what they explain.
    """
    evidence, parts = [], []
    for field in fields:  # along the eigenvectors the losses are independent, so the evidence is a sum
        strengths, directions = np.linalg.eigh(field.T @ information @ field)
        directions = field @ directions
        slopes, left = (
            gradient @ directions,
            SHARED[:, None] / (1 + SHARED[:, None] * np.maximum(strengths, 0)),
        )
        noise = np.maximum(misfit - left @ slopes**2, 1e-9) / spare
        evidence.append((np.log(left / SHARED[:, None]).sum(axis=1) - spare * np.log(noise)) / 2)
        parts.append((directions, left * slopes, left * noise[:, None]))
    squares = np.zeros_like(information)
    for chances, (directions, means, variances) in zip(special.softmax(evidence), parts):
        squares += directions @ (np.diag(chances @ variances) + (chances * means.T) @ means) @ directions.T
    return squares


def shared_spread(state: State, model: Model, places: Array) -> Array:
    """(nodes, 3, 3) to add to the covariances. `places` are the fit's points, all in one frame."""
    signal, residuals = model.readings.logarithmic, state.spread.residuals
    cells, parts = crossings(places[model.ends[signal], :2], min(MOST_CELLS, MOST_ENTRIES // len(signal)))
    jacobian = np.zeros((len(cells), len(signal)))
    jacobian[:, signal] = parts * np.median(model.std[signal]) / np.sqrt((parts**2).sum(axis=0).mean())
    gradient, information, moves = absorbed(state.system, model, state.fit, residuals, jacobian)

    fields = [np.exp(-cdist(cells, cells, "sqeuclidean") / (2 * width**2)) for width in SMOOTHNESS]
    fields = [field * np.linalg.norm(parts) / np.linalg.norm(field @ parts) for field in fields]
    trust = weights(model, residuals)
    misfit, spare = trust @ residuals**2, np.sum(1 - trust * state.spread.predicted)
    squares = losses_squared(gradient, information, fields, misfit + USUAL_READINGS, spare + USUAL_READINGS)
    return np.einsum("cni,cnj->nij", moves, np.tensordot(squares, moves, 1))


def buckling_spread(model: Model, places: Array, spreads: Array) -> Array:
    """(nodes, 3, 3) to add to the `spreads`, for nodes that the fit has put outside the anchors' outline.

    Shadowing that lengthens many links makes the network too large for its anchors, so it buckles out
    between them. That is not linear in the losses. A node may be off by as much as it is outside, and takes
    the others with it; but not by far more than its spread, for it may really be out there.
    """
    import shapely

    outline = shapely.multipoints(places[~model.free, :2]).convex_hull
    outside = np.nan_to_num(shapely.distance(outline, shapely.points(places[:, :2])))  # NaN with no anchor
    squares = np.minimum(outside**2, BUCKLING * np.trace(spreads, axis1=1, axis2=2))
    return (model.free * (squares + squares[model.free].mean()))[:, None, None] * np.diag([0.5, 0.5, 0])
