"""Robust Gauss–Newton on a sparse system.

A reading is one row: a residual, and its slopes by a few unknowns. The unknowns are the free
coordinates and then the calibration's terms. qdldl factorises the normal equations.
"""

import math
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from vmploc.network import Array
from vmploc.solvers.compiling.jit import entry, inline
from vmploc.solvers.joint.model import Model
from vmploc.solvers.joint.residuals import loss, nearest_wall, residual, wall_precision

#: Nats: a step that gains less ends the fit.
SETTLED = 1e-3
#: The same, for a fit that only prepares the next one.
ROUGH = 0.3
#: Of the diagonal: enough to keep the matrix positive where the prior vanishes beside precise ranges.
LEAST_DAMPING = 1e-12


class Terms(NamedTuple):
    """The calibration's unknowns, each with a zero-mean Gaussian prior.

    A reading is corrected by (reading − offsets) / (1 + scale), in metres or in their logarithm.
    """

    used: Array  # (links, slots) into `values`, or −1. With any slots, the first is the scale.
    precision: Array  # (terms,)
    values: Array  # (terms,)

    @classmethod
    def none(cls, links: int) -> "Terms":
        return cls(np.empty((links, 0), np.int64), np.empty(0), np.empty(0))


class Layout(NamedTuple):
    """Where everything stands in the normal equations. −1 marks what is not an unknown."""

    node_columns: Array  # (nodes, coordinates)
    link_columns: Array  # (links, slots): a's coordinates, b's, then the terms
    entries: Array  # (links, slots·(slots + 1) / 2) each pair of slots, in the matrix's data
    diagonal: Array  # (unknowns,) in the matrix's data


@inline
def linearise(model: Model, terms: Terms, points: Array, link: int, slopes: Array) -> float:
    """A reading's score. `slopes` gets how fast it falls with the unknown in each slot."""
    a, b, size, square = model.ends[link, 0], model.ends[link, 1], points.shape[1], 1e-300
    for axis in range(size):
        square += (points[a, axis] - points[b, axis]) ** 2
    length = math.sqrt(square)
    score, fall = residual(model, link, length)
    for slot in range(terms.used.shape[1]):
        term, slope = terms.used[link, slot], 1 / model.std[link]
        if slot == 0:
            slope *= math.log(length) if model.logarithmic[link] else length
            fall *= 1 + terms.values[term] if term >= 0 else 1.0
        slopes[2 * size + slot] = slope
        score -= slope * terms.values[term] if term >= 0 else 0.0
    for axis in range(size):
        slopes[axis] = fall * (points[a, axis] - points[b, axis]) / length
        slopes[size + axis] = -slopes[axis]
    return score


@entry
def _assemble(model: Model, terms: Terms, layout: Layout, points: Array, matrix: Array, pull: Array) -> float:
    """Fill in the normal equations, matrix · step = pull, and return the cost."""
    cost, slopes = 0.0, np.empty(layout.link_columns.shape[1])
    for i in range(len(matrix)):
        matrix[i] = 0.0
    for i in range(len(pull)):
        pull[i] = 0.0
    for link in range(len(model.ends)):
        score = linearise(model, terms, points, link, slopes)
        own, weight = loss(score, model.logarithmic[link], model.tail)
        cost += own
        for i in range(len(slopes)):
            if layout.link_columns[link, i] >= 0:
                pull[layout.link_columns[link, i]] += weight * slopes[i] * score
                for j in range(i + 1):
                    where = layout.entries[link, i * (i + 1) // 2 + j]
                    if where >= 0:
                        matrix[where] += weight * slopes[i] * slopes[j]
    for node in range(len(points)):
        dx, dy, inside = nearest_wall(model, node, points[node, 0], points[node, 1])
        for axis in range(points.shape[1]):
            column = layout.node_columns[node, axis]
            if column < 0:
                continue
            way, precision = model.mean[node, axis] - points[node, axis], model.precision[node, axis]
            cost += precision * way * way / 2
            pull[column] += precision * way
            matrix[layout.diagonal[column]] += precision
            if axis < 2 and not inside:
                way, precision = dy if axis else dx, wall_precision(model, node)
                cost += precision * way * way / 2
                pull[column] += precision * way
                across = abs(way) * (abs(dx) + abs(dy)) / (dx * dx + dy * dy + 1e-300)
                matrix[layout.diagonal[column]] += precision * across
    for term in range(len(terms.values)):
        column = len(pull) - len(terms.values) + term
        cost += terms.precision[term] * terms.values[term] ** 2 / 2
        pull[column] -= terms.precision[term] * terms.values[term]
        matrix[layout.diagonal[column]] += terms.precision[term]
    return cost


class Fit(NamedTuple):
    points: Array
    terms: Terms
    cost: float
    steps: int
    converged: bool


class System:
    """The normal equations of one pattern of links and unknowns, for any points, noise and priors."""

    def __init__(self, model: Model, size: int, terms: Terms | None = None, unknown: Array | None = None):
        """`size` counts the coordinates in use. `unknown`, (nodes, size), overrides the model's axes."""
        self.size, self.terms = size, terms or Terms.none(len(model.ends))
        unknown = np.arange(size) < model.axes[:, None] if unknown is None else unknown
        self._unknown, self._coordinates = unknown, int(unknown.sum())
        count = self._coordinates + len(self.terms.values)
        nodes = np.where(unknown, np.cumsum(unknown).reshape(unknown.shape) - 1, -1)
        shared = np.where(self.terms.used < 0, -1, self._coordinates + self.terms.used)
        columns = np.hstack([nodes[model.ends[:, 0]], nodes[model.ends[:, 1]], shared])
        i, j = np.nonzero(np.tri(columns.shape[1]))
        low, high = np.minimum(columns[:, i], columns[:, j]), np.maximum(columns[:, i], columns[:, j])
        wanted = np.concatenate([np.arange(count) * (count + 1), (high * count + low)[low >= 0]])
        keys, places = np.unique(wanted, return_inverse=True)
        entries = np.full(low.shape, -1)
        entries[low >= 0] = places[count:]
        self.layout = Layout(nodes, np.ascontiguousarray(columns), entries, places[:count])
        starts = np.searchsorted(keys, np.arange(count + 1) * count)
        self.matrix = sparse.csc_matrix((np.zeros(len(keys)), keys % count, starts), shape=(count, count))
        self._factor: qdldl.Solver | None = None

    def equations(self, model: Model, terms: Terms, points: Array) -> tuple[float, Array, Array]:
        """The cost, the upper triangle's data and the right-hand side."""
        data, pull = np.empty(self.matrix.nnz), np.empty(self.matrix.shape[0])
        used = np.ascontiguousarray(points[:, : self.size])
        return _assemble(model, terms, self.layout, used, data, pull), data, pull

    def factorise(self, data: Array, damping: float = LEAST_DAMPING) -> qdldl.Solver:
        """A node is damped alike in all directions, or it would shoot off along one that no link holds."""
        diagonal, size = self.layout.diagonal, self._coordinates
        scale = data[diagonal] + 1e-200
        stiffness = np.zeros(self._unknown.shape)
        stiffness[self._unknown] = scale[:size]
        scale[:size] = np.broadcast_to(stiffness.sum(axis=1)[:, None], stiffness.shape)[self._unknown]
        self.matrix.data[:] = data
        self.matrix.data[diagonal] += damping * scale
        if self._factor is None:
            self._factor = qdldl.Solver(self.matrix, upper=True)
        else:
            self._factor.update(self.matrix, upper=True)
        return self._factor

    def cost(self, model: Model, points: Array) -> float:
        return self.equations(model, self.terms, points)[0]

    def lag(self, model: Model, points: Array, other: Array) -> float:
        """How many nats less probability lies near one fit than near another, by Laplace's rule.

        A narrow peak holds less. No node counts as wandering further than a link is long.
        """
        found = []
        for each in (points, other):
            cost, data, _ = self.equations(model, self.terms, each)
            data[self.layout.diagonal] += (np.abs(model.range).mean() + 1e-9) ** -2
            found.append(cost + np.log(np.abs(self.factorise(data).factors()[1])).sum() / 2)
        return float(found[0] - found[1])

    def fit(
        self,
        model: Model,
        points: Array,
        terms: Terms | None = None,
        steps: int = 60,
        enough: float = SETTLED,
    ) -> Fit:
        """Descend from `points`, by Levenberg and Marquardt's rule."""
        terms, damping = terms or self.terms, 1e-5
        cost, data, pull = self.equations(model, terms, points)
        for count in range(1, steps + 1):
            step = self.factorise(data, damping).solve(pull)
            tried = points.copy()
            tried[:, : self.size][self._unknown] += step[: self._coordinates]
            tried_terms = terms._replace(values=terms.values + step[self._coordinates :])
            equations = self.equations(model, tried_terms, tried)
            gain, promised = cost - equations[0], step @ pull / 2
            if gain > 0:
                points, terms, (cost, data, pull) = tried, tried_terms, equations
            # A step that the damping has cut short gains twice its promise, and says little of what is left.
            held_back = gain > 1.5 * promised and damping > 1e-9
            if max(gain, promised) < enough * (1e-3 if held_back else 1):
                return Fit(points, terms, cost, count, True)
            damping *= (
                0.02 if held_back else 0.1 if gain > 0.7 * promised else 1 if gain > 0.2 * promised else 8
            )
            damping = max(damping, LEAST_DAMPING if gain > 0 else 1e-7)
        return Fit(points, terms, cost, steps, promised < 10 * SETTLED)
