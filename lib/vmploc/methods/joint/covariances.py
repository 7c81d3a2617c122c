"""Covariances from the factor of the normal equations, without forming the inverse."""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline
from vmploc.methods.joint.fit import Fit, Layout, System, Terms, linearise
from vmploc.methods.joint.model import Model


class Spread(NamedTuple):
    nodes: Array  # (nodes, 3, 3), the calibration's uncertainty included
    terms: Array  # (terms,) variances
    residuals: Array  # (links,) standardised
    predicted: Array  # (links,) the variance of the fitted reading, over that of the noise
    calibrated: Array  # (links,) the same, from the calibration alone
    relative: Array  # (links,) the mean square error of the vector between the ends, in m²
    log_determinant: float


@entry
def invert(starts: Array, rows: Array, lower: Array, pivots: Array) -> tuple[Array, Array]:
    """The entries of Z = (L·D·Lᵀ)⁻¹ where L has one, and its diagonal: selected inversion (Takahashi 1973).

    From the last column back, Z[i, j] = −Σₖ Z[i, k]·L[k, j], over the rows k of column j. Any two of
    those rows meet in an entry of L, so no other part of the inverse is needed.
    """
    inverse, diagonal, slot = np.zeros(len(lower)), np.empty(len(pivots)), np.full(len(pivots), -1)
    for j in range(len(pivots) - 1, -1, -1):
        begin, end = starts[j], starts[j + 1]
        for p in range(begin, end):
            slot[rows[p]] = p
        for p in range(begin, end):
            k, total = rows[p], diagonal[rows[p]] * lower[p]
            for q in range(starts[k], starts[k + 1]):
                if rows[q] > rows[end - 1]:
                    break
                other = slot[rows[q]]
                if begin <= other < end:
                    inverse[other] -= inverse[q] * lower[p]
                    total += inverse[q] * lower[other]
            inverse[p] -= total
        diagonal[j] = 1 / pivots[j]
        for p in range(begin, end):
            diagonal[j] -= inverse[p] * lower[p]
    return inverse, diagonal


@inline
def _entry(selected: tuple[Array, ...], i: int, j: int) -> float:
    starts, rows, inverse, diagonal, place = selected
    if i < 0 or j < 0:
        return 0.0
    column, row = min(place[i], place[j]), max(place[i], place[j])
    if row == column:
        return diagonal[row]
    low, high = starts[column], starts[column + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return inverse[low]


@entry
def _gather(
    model: Model, terms: Terms, layout: Layout, points: Array, selected: tuple[Array, ...]
) -> tuple[Array, Array]:
    (nodes, size), jacobian = points.shape, np.zeros(layout.link_columns.shape[1])
    blocks, links = np.zeros((nodes, 3, 3)), np.zeros((4, len(model.readings.ends)))
    for node in range(nodes):
        for i in range(size):
            for j in range(size):
                blocks[node, i, j] = _entry(
                    selected, layout.node_columns[node, i], layout.node_columns[node, j]
                )
    for link in range(len(model.readings.ends)):
        links[0, link] = linearise(model, terms, points, link, jacobian)
        for i in range(len(jacobian)):
            for j in range(i + 1):
                value = _entry(selected, layout.link_columns[link, i], layout.link_columns[link, j])
                part = (1 if i == j else 2) * value * jacobian[i] * jacobian[j]
                links[1, link] += part
                if j >= 2 * size and i < 2 * size + terms.used.shape[1]:
                    links[2, link] += part
                if i < 2 * size and (i == j or i == j + size):
                    links[3, link] += value if i == j else -2 * value
    return blocks, links


def spread(system: System, model: Model, fit: Fit) -> Spread:
    """Laplace's approximation about a fit: the covariance is (JᵀWJ + P)⁻¹, as in `fit`."""
    lower, pivots, order = system.factors(system.equations(model, fit.terms, fit.points)[1])
    inverse, diagonal = invert(lower.indptr, lower.indices, lower.data, pivots)
    place = np.argsort(order)
    selected = lower.indptr, lower.indices, inverse, diagonal, place
    blocks, (residuals, *links) = _gather(*system.operands(model, fit.terms, fit.points), selected)
    terms = diagonal[place[len(place) - len(fit.terms.values) :]]
    predicted, calibrated, relative = np.maximum(links, 0)
    return Spread(
        blocks, terms, residuals, predicted, calibrated, relative, float(np.log(np.abs(pivots)).sum())
    )


def spread_at(system: System, model: Model, points: Array) -> Spread:
    """The same about any points, with the system's own terms."""
    return spread(system, model, Fit(points, system.terms, 0.0, 0, True))
