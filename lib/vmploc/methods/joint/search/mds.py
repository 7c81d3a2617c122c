"""A guess that uses what the fit leaves out: two nodes with no link between them are seldom close.

A fold lays such nodes on top of each other, so pushing them apart undoes it. Where links are missing
for other reasons the guess is merely worse, since the readings alone judge what comes of it.
"""

import math

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse import csgraph

from vmploc.core.arrays import Array
from vmploc.core.jit import entry
from vmploc.core.rigid import best_fit
from vmploc.methods.joint.constants import (
    ANCHOR_WEIGHT,
    GAP_WEIGHT,
    HUB,
    MOMENTUM,
    PATCH_LANDMARKS,
    WIDEST_PATCH,
)
from vmploc.methods.joint.model import Model, path_lengths


def classical_scaling(landmarks: Array, distances: Array, axes: int) -> Array:
    """Landmark MDS: (nodes, axes) points that keep the `distances`, (landmarks, nodes), about as well as any.

    The landmarks' double-centred −D² / 2 is their Gram matrix. Its leading eigenvectors give the axes.
    """
    squares = distances**2 - np.mean(distances[:, landmarks] ** 2, axis=1, keepdims=True)
    squares = (squares.mean(axis=0) - squares) / 2
    values, vectors = np.linalg.eigh(squares[:, landmarks])
    values, vectors = values[::-1][:axes], vectors[:, ::-1][:, :axes]
    points = np.zeros((squares.shape[1], axes))
    points[:, : len(values)] = squares.T @ vectors / np.sqrt(np.maximum(values, 1e-3 * values[0] + 1e-300))
    return points * np.where(np.cos(np.arange(len(points))) @ points < 0, -1, 1)  # the signs are arbitrary


def stitched(model: Model, order: Array, patch: int, axes: int) -> Array:
    """(nodes, axes) from patches of `patch` nodes, each laid over those before it in the `order` of nodes.

    Shortest paths give the shape of a patch well. Over a long network their errors outgrow its width,
    and scaling it as a whole twists it.
    """
    paths, nodes = path_lengths(model), len(order)
    points, trust, covered = np.zeros((nodes, axes)), np.zeros(nodes), np.zeros(nodes, dtype=bool)
    length = paths.data.mean()
    for centre in (node for node in order if not covered[node]):
        away = csgraph.dijkstra(paths, indices=centre, limit=WIDEST_PATCH * length) / length
        near = np.isfinite(away).nonzero()[0]
        near = near[np.argsort(np.round(away[near], 6), kind="stable")[:patch]]
        landmarks = np.arange(len(near))[:: -1 - len(near) // PATCH_LANDMARKS]
        own = classical_scaling(landmarks, csgraph.dijkstra(paths[near][:, near], indices=landmarks), axes)
        weights = (1.05 - away[near] / (away[near].max() + 1e-9)) ** 2
        if (shared := np.sqrt(np.minimum(trust[near], weights))).any():
            own = best_fit(own, points[near], weights=shared)(own)
        trust[near] += weights
        points[near] += (own - points[near]) * (weights / trust[near])[:, None]
        covered[near[: patch // 3]] = True
    return points


def gaps(model: Model) -> Array:
    """(pairs, 2) the nodes that share a neighbour, but no link."""
    linked = path_lengths(model).astype(bool)
    through = linked[np.diff(linked.indptr) <= HUB]
    return np.transpose(sparse.triu((through.T @ through) > linked, 1).nonzero())


@entry
def _forces(pairs: Array, rest: Array, links: int, points: Array, doubt: float, least: float) -> Array:
    """(axes, nodes) minus half the gradient of the stress. The first so many pairs are `links`."""
    forces = np.zeros((points.shape[1], points.shape[0]))
    for k in range(len(pairs)):
        a, b, square = pairs[k, 0], pairs[k, 1], 0.0
        for axis in range(points.shape[1]):
            square += (points[a, axis] - points[b, axis]) ** 2
        length = math.sqrt(square) + least
        push = rest[k] - length
        push = push / (1 + (max(push, 0.0) / doubt) ** 2) if k < links else GAP_WEIGHT * max(push, 0.0)
        for axis in range(points.shape[1]):
            force = (points[a, axis] - points[b, axis]) * push / length
            forces[axis, a] += force
            forces[axis, b] -= force
    return forces


class Springs:
    """Links pull or push to their ranges, and gaps push up to the radios' reach.

    The stress Σ w·(rest − length)² falls by majorisation (SMACOF; de Leeuw 1977), whose matrix is the
    graph's Laplacian and so is factorised once.
    """

    def __init__(self, model: Model) -> None:
        ranges, nodes = model.range, len(model.axes)
        self._pairs, self._links = np.ascontiguousarray(np.vstack([model.ends, gaps(model)])), len(ranges)
        self._reach, self._noise = float(np.quantile(ranges, 0.9)), float(np.median(model.metres))
        self._rest = np.append(ranges, np.full(len(self._pairs) - len(ranges), self._reach))
        weights = np.where(np.arange(len(self._pairs)) < len(ranges), 1, GAP_WEIGHT)
        one_way = sparse.csr_array((weights, tuple(self._pairs.T)), (nodes, nodes))
        self._laplacian, self._homes = csgraph.laplacian(one_way + one_way.T), model.mean

    def relax(self, points: Array, held: Array, steps: int, doubts: tuple[float, float]) -> Array:
        """`held` says how firmly each node is tied to its prior's mean, from 0 to 1.

        A range that is too long gives way beyond a share of the reach, which shrinks through `doubts`.
        """
        ties, homes = ANCHOR_WEIGHT * held, self._homes[:, : points.shape[1]]
        factor = qdldl.Solver((self._laplacian + sparse.diags(ties + 1e-6)).tocsc())
        before = points
        for doubt in np.maximum(np.geomspace(*doubts, steps) * self._reach, 2 * self._noise):
            before, ahead = points, np.ascontiguousarray(points + MOMENTUM * (points - before))
            forces = _forces(self._pairs, self._rest, self._links, ahead, doubt, 1e-6 * self._noise)
            forces += ties * (homes - ahead).T
            points = ahead + np.transpose([factor.solve(force) for force in forces])
        return points
