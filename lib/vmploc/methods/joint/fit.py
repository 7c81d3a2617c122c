"""Robust Gauss–Newton on a sparse system.

It minimises Σ ρ(r) + the priors' costs, by steps δ with (JᵀWJ + P)·δ = JᵀW·r + P·(mean − x). Each reading
has a standardised residual in r, a row of the Jacobian J and a weight in W; P is the priors' precision.
The unknowns are the free coordinates, the arrivals' clocks and then the calibration's terms.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline
from vmploc.core.kinds import ARRIVAL
from vmploc.core.noise import loss
from vmploc.core.residuals import distance_residual, is_angular, residual_and_jacobian
from vmploc.core.vectors import at
from vmploc.methods.joint.constants import LEAST_DAMPING, SETTLED
from vmploc.methods.joint.cost import (
    kind_of,
    offsets_and_residuals,
    tail_width,
    wall_precision,
    way_home,
)
from vmploc.methods.joint.model import Model


class Terms(NamedTuple):
    """The calibration's unknowns, each with a Gaussian prior.

    A reading is corrected by (reading − offsets) / (1 + scale), in its own unit or in its logarithm.
    """

    used: Array  # (links, slots) into `values`, or −1. With any slots, the first is the scale.
    precision: Array  # (terms,)
    values: Array  # (terms,)
    mean: Array  # (terms,) of the prior
    #: (nodes, 3) into `values`, or −1: how far an inexact anchor is from where it was said to be.
    shifts: Array | None = None

    @classmethod
    def none(cls, links: int) -> "Terms":
        return cls(np.empty((links, 0), np.int64), np.empty(0), np.empty(0), np.empty(0))

    def shifted(self, points: Array) -> Array:
        return points if self.shifts is None else points + np.append(self.values, 0.0)[self.shifts]

    def corrected(self, model: Model) -> Model:
        """With the readings as ideal radios would have had them."""
        if not self.used.size:
            return model
        terms, (_, read, _, logarithmic, _) = np.append(self.values, 0.0)[self.used], model.readings
        offsets, scale = terms[:, 1:].sum(axis=1), 1 + terms[:, 0]
        values = (np.log(read, out=read.copy(), where=logarithmic) - offsets) / scale
        return model.with_columns(value=np.exp(values, out=values, where=logarithmic))

    def undone(self) -> "Terms":
        """The terms that turn corrected readings back."""
        if not self.used.size:
            return self
        terms = np.append(self.values, 0.0)[self.used]
        values = -np.column_stack([terms[:, 0], terms[:, 1:].sum(axis=1)]) / (1 + terms[:, :1])
        return self._replace(used=np.arange(values.size).reshape(-1, 2), values=values.ravel())


class Layout(NamedTuple):
    """Where everything stands in the normal equations. −1 marks what is not an unknown."""

    node_columns: Array  # (nodes, coordinates)
    link_columns: Array  # (links, slots): a's coordinates, b's, the terms, and last any clock
    entries: Array  # (links, slots·(slots + 1) / 2) each pair of slots, in the matrix's data
    diagonal: Array  # (unknowns,) in the matrix's data


@inline
def linearise(model: Model, terms: Terms, points: Array, link: int, jacobian: Array) -> float:
    """A reading's standardised residual, (z − (1 + scale)·h − offsets) / σ.

    `jacobian` gets the derivative of the prediction, over σ, by the unknown in each of the reading's slots.
    `points` have two to four coordinates: a start may pass through one dimension more.
    """
    readings, size, square = model.readings, points.shape[1], 1e-300
    a, b, kind = readings.ends[link, 0], readings.ends[link, 1], kind_of(readings.kinds, link)
    for axis in range(size):
        square += (points[a, axis] - points[b, axis]) ** 2
    length, inverse, added, scale = math.sqrt(square), 1 / readings.std[link], 0.0, 1.0
    for slot in range(terms.used.shape[1]):
        derivative = 1.0 if slot else math.log(length) if readings.logarithmic[link] else length
        jacobian[2 * size + slot] = derivative * inverse
        if terms.used[link, slot] >= 0:
            added += derivative * terms.values[terms.used[link, slot]]
            scale += 0.0 if slot else terms.values[terms.used[link, slot]]
    if is_angular(kind):
        error, by_b = residual_and_jacobian(
            kind, readings.value[link] - added, False, at(points, a), at(points, b)
        )
        for axis in range(3):
            jacobian[axis], jacobian[3 + axis] = -inverse * by_b[axis], inverse * by_b[axis]
        return error * inverse
    error, derivative = distance_residual(readings.value[link], readings.logarithmic[link], length)
    derivative *= scale * inverse / length
    for axis in range(size):
        jacobian[axis] = derivative * (points[a, axis] - points[b, axis])
        jacobian[size + axis] = -jacobian[axis]
    if kind == ARRIVAL:
        jacobian[-1] = inverse
    return (error - added) * inverse


@entry
def _assemble(model: Model, terms: Terms, layout: Layout, points: Array, matrix: Array, rhs: Array) -> float:
    """Fill in the normal equations and return the cost. `rhs` is its negative gradient."""
    cost, jacobian = 0.0, np.zeros(layout.link_columns.shape[1])
    for i in range(len(matrix)):
        matrix[i] = 0.0
    for i in range(len(rhs)):
        rhs[i] = 0.0
    for link in range(len(model.readings.ends)):
        residual = linearise(model, terms, points, link, jacobian)
        own, weight = loss(residual, tail_width(model, link), model.tail)
        cost += own
        for i in range(len(jacobian)):
            if layout.link_columns[link, i] >= 0:
                rhs[layout.link_columns[link, i]] += weight * jacobian[i] * residual
                for j in range(i + 1):
                    where = layout.entries[link, i * (i + 1) // 2 + j]
                    if where >= 0:
                        matrix[where] += weight * jacobian[i] * jacobian[j]
    for node in range(len(points)):
        z = points[node, 2] if points.shape[1] > 2 else 0.0
        home = way_home(model, node, (points[node, 0], points[node, 1], z))
        for axis in range(points.shape[1]):
            column = layout.node_columns[node, axis]
            if column < 0:
                continue
            way, precision = model.mean[node, axis] - points[node, axis], model.precision[node, axis]
            cost += precision * way * way / 2
            rhs[column] += precision * way
            matrix[layout.diagonal[column]] += precision
            if axis < 3 and home[axis]:
                way, precision = home[axis], wall_precision(model, node)
                cost += precision * way * way / 2
                rhs[column] += precision * way
                across = abs(way) * (abs(home[0]) + abs(home[1])) / (home[0] ** 2 + home[1] ** 2 + 1e-300)
                matrix[layout.diagonal[column]] += precision * (across if axis < 2 else 1.0)
    for term in range(len(terms.values)):
        column = len(rhs) - len(terms.values) + term
        way = terms.mean[term] - terms.values[term]
        cost += terms.precision[term] * way * way / 2
        rhs[column] += terms.precision[term] * way
        matrix[layout.diagonal[column]] += terms.precision[term]
    return cost


def _clock_columns(model: Model, first: int) -> Array:
    """(links, 0 or 1)"""
    if model.kinds is None:
        return np.empty((len(model.ends), 0), np.int64)
    return np.where(model.kinds.kind == ARRIVAL, first + np.cumsum(model.kinds.starts_clock) - 1, -1)[:, None]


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
        self._nodes, self._axes = unknown.nonzero()  # of each unknown coordinate
        self._coordinates = len(self._nodes)
        clocks = _clock_columns(model, self._coordinates)
        self._first_term = first = max(self._coordinates, clocks.max(initial=-1) + 1)
        count = first + len(self.terms.values)
        nodes = np.where(unknown, np.cumsum(unknown).reshape(unknown.shape) - 1, -1)
        if self.terms.shifts is not None:  # one anchor has the same unknowns in every request
            nodes = np.where(self.terms.shifts[:, :size] < 0, nodes, first + self.terms.shifts[:, :size])
        shared = np.where(self.terms.used < 0, -1, first + self.terms.used)
        columns = np.hstack([nodes[model.ends[:, 0]], nodes[model.ends[:, 1]], shared, clocks])
        i, j = np.nonzero(np.tri(columns.shape[1]))
        low, high = np.minimum(columns[:, i], columns[:, j]), np.maximum(columns[:, i], columns[:, j])
        wanted = np.concatenate([np.arange(count) * (count + 1), (high * count + low)[low >= 0]])
        keys, places = np.unique(wanted, return_inverse=True)
        entries = np.full(low.shape, -1)
        entries[low >= 0] = places[count:]
        self.layout = Layout(nodes, np.ascontiguousarray(columns), entries, places[:count])
        starts = np.searchsorted(keys, np.arange(count + 1) * count)
        self.matrix = sparse.csc_matrix((np.zeros(len(keys)), keys % count, starts), shape=(count, count))
        self.factor: Any = None  # the last one

    def operands(self, model: Model, terms: Terms, points: Array) -> tuple[Model, Terms, Layout, Array]:
        """What the kernels take: with the anchors shifted, and the clocks' offsets taken out."""
        points = np.ascontiguousarray(terms.shifted(points)[:, : self.size])
        if model.kinds and self._first_term > self._coordinates:
            scale = 1 + np.append(terms.values, 0.0)[terms.used[:, :1]].sum(axis=1)
            ideal = terms.corrected(model).with_columns(std=model.std / scale)
            offsets = offsets_and_residuals(ideal, ideal.kinds, points)[0]  # type: ignore[arg-type]
            model = model.with_columns(value=model.readings.value - scale * offsets)
        return model, Terms(*terms[:4]), self.layout, points

    def equations(self, model: Model, terms: Terms, points: Array) -> tuple[float, Array, Array]:
        """The cost, the upper triangle's data and the right-hand side."""
        data, rhs = np.empty(len(self.matrix.data)), np.empty(len(self.layout.diagonal))
        return _assemble(*self.operands(model, terms, points), data, rhs), data, rhs

    def factorise(self, data: Array, damping: float) -> qdldl.Solver:
        """A node is damped alike in all directions, or it would shoot off along one that no link holds."""
        diagonal, size = self.layout.diagonal, self._coordinates
        scale = data[diagonal] + 1e-200
        scale[:size] = np.bincount(self._nodes, scale[:size])[self._nodes]
        self.matrix.data[:] = data
        self.matrix.data[diagonal] += damping * scale
        if self.factor is None:
            self.factor = qdldl.Solver(self.matrix, upper=True)
        else:
            self.factor.update(self.matrix, upper=True)
        return self.factor

    def factors(self, data: Array, damping: float = LEAST_DAMPING) -> tuple[sparse.csc_matrix, Array, Array]:
        """L, the pivots and the order of a sound factorisation, which `factor` then holds.

        At a zero pivot, qdldl's update stops without a word. A descent rejects such a step; others cannot.
        """
        found = self.factorise(data, damping).factors()
        return found if found[1].all() else self.factorise(data, 1000 * LEAST_DAMPING).factors()

    def cost(self, model: Model, points: Array) -> float:
        return self.equations(model, self.terms, points)[0]

    def log_posterior_gap(self, model: Model, points: Array, other: Array) -> float:
        """How many nats less probability lies near one fit than near another.

        By Laplace's approximation a mode holds exp(−cost) / √det H, so a narrow one holds less. No node
        counts as wandering further than a link is long.
        """
        found = []
        for each in (points, other):
            cost, data, _ = self.equations(model, self.terms, each)
            data[self.layout.diagonal] += (np.abs(model.range).mean() + 1e-9) ** -2
            found.append(cost + np.log(np.abs(self.factors(data)[1])).sum() / 2)
        return float(found[0] - found[1])

    def fit(
        self,
        model: Model,
        points: Array,
        terms: Terms | None = None,
        steps: int = 60,
        enough: float = SETTLED,
    ) -> Fit:
        """Descend from `points` by Levenberg–Marquardt, whose damping follows the gain ratio."""
        terms, damping = terms or self.terms, 1e-5
        cost, data, rhs = self.equations(model, terms, points)
        moving = self._nodes * points.shape[1] + self._axes
        for count in range(1, steps + 1):
            step = self.factorise(data, damping).solve(rhs)
            tried = points.copy()
            tried.ravel()[moving] += step[: self._coordinates]
            tried_terms = terms._replace(values=terms.values + step[self._first_term :])
            equations = self.equations(model, tried_terms, tried)
            gain, promised = cost - equations[0], step @ rhs / 2
            if gain > 0:
                points, terms, (cost, data, rhs) = tried, tried_terms, equations
            # A step that the damping has cut short gains twice its promise, and says little of what is left.
            held_back = gain > 1.5 * promised and damping > 1e-9
            if max(gain, promised) < enough * (1e-3 if held_back else 1):
                return Fit(points, terms, cost, count, True)
            damping *= (
                0.02 if held_back else 0.1 if gain > 0.7 * promised else 1 if gain > 0.2 * promised else 8
            )
            damping = max(damping, LEAST_DAMPING if gain > 0 else 1e-7)
        return Fit(points, terms, cost, steps, promised < 10 * SETTLED)
