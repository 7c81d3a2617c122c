"""A start for a network with angles. A ray is a linear condition, so all of them can be met at once."""

import numpy as np
from scipy import sparse

from vmploc.kinds import ANGLE, ELEVATION, RANGE
from vmploc.network import Array
from vmploc.solvers.joint.model import Model

#: The weight of a guess at a link's length beside that of its direction.
_GUESSED = 1e-3


def along_rays(model: Model) -> tuple[Array, Array]:
    """Points, and which nodes they are meant for. Each link's offset should lie along its ray."""
    assert model.kinds
    (kind, value, _), nodes = model.kinds, len(model.axes)
    pairs = [*map(tuple, model.ends.tolist())]
    rise = {pairs[k]: value[k] for k in np.flatnonzero(kind == ELEVATION)}
    ranged = {frozenset(pairs[k]): model.range[k] for k in np.flatnonzero(kind == RANGE)}
    links = np.flatnonzero(kind == ANGLE)
    turn, up = value[links], np.array([rise.get(pairs[k], 0.0) for k in links])
    length = np.array([ranged.get(frozenset(pairs[k]), np.nan) for k in links])
    along = np.column_stack([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)])
    left = np.column_stack([-np.sin(turn), np.cos(turn), 0 * turn])
    ways, ends = np.vstack([along, left, np.cross(along, left)]), np.tile(model.ends[links], (3, 1))
    wanted = np.append(np.where(np.isnan(length), model.range[links], length), np.zeros(2 * len(links)))
    raised = [1.0 if pairs[k] in rise else _GUESSED for k in links]
    trust = np.concatenate([np.where(np.isnan(length), _GUESSED, 1), np.ones(len(links)), raised])

    rows, columns = np.repeat(np.arange(len(ways)), 6), 3 * ends[:, :, None] + np.arange(3)
    slopes = sparse.csc_array(
        (np.hstack([-ways, ways]).ravel(), (rows, columns.ravel())), (len(ways), 3 * nodes)
    )
    unknown, points = (np.arange(3) < model.axes[:, None]).ravel(), model.mean.ravel().copy()
    matrix, weights = slopes[:, unknown], trust
    for _ in range(8):  # reweighted towards least absolute misses, which outliers sway far less
        normal = matrix.T @ sparse.diags_array(weights) @ matrix + 1e-9 * sparse.eye_array(matrix.shape[1])
        points[unknown] += sparse.linalg.spsolve(
            normal.tocsc(), matrix.T @ (weights * (wanted - slopes @ points))
        )
        misses = np.abs(wanted - slopes @ points)
        weights = trust / np.maximum(misses / (np.median(misses[trust == 1]) + 1e-9), 1)
    return points.reshape(-1, 3), np.isin(np.arange(nodes), ends) | ~model.free
