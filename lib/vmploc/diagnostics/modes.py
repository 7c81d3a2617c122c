"""A belief's modes: groups of components with no valley between them."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel, lean_entry
from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, XX, YY, ZZ, X, Y, Z, root, separation, used_rows

#: The seams between the pieces of one peak are smoothed over by a circular Gaussian, with this share of a
#: typical component's squared width as its variance.
SMOOTHING = 0.6
#: Two components overlap unless the density between them falls below this share of the lower one's.
VALLEY = 0.6
#: A mode is hollow, like a ring, when the density at its centre is below this share of its highest.
HOLLOW = 0.1
#: The halves of a flat top lie √3 times their summed deviations apart.
HALVES = 1.9


@inline
def _apart(a: Array, b: Array) -> float:
    return (a[X] - b[X]) ** 2 + (a[Y] - b[Y]) ** 2 + (a[Z] - b[Z]) ** 2


@kernel
def _density(belief: Array, roots: Array, a: Array, b: Array, along: float) -> float:
    """The smoothed density, up to a constant, a share `along` of the way from a's mean to b's."""
    total = 0.0
    for k in range(len(belief)):
        row, axes = belief[k], roots[k]
        depth = axes[2, 2] if axes[2, 2] > 0 else 1.0
        x = (a[X] + along * (b[X] - a[X]) - row[X]) / axes[0, 0]
        y = (a[Y] + along * (b[Y] - a[Y]) - row[Y] - x * axes[0, 1]) / axes[1, 1]
        z = (a[Z] + along * (b[Z] - a[Z]) - row[Z] - x * axes[0, 2] - y * axes[1, 2]) / depth
        total += row[WEIGHT] * math.exp(-(x * x + y * y + z * z) / 2) / (axes[0, 0] * axes[1, 1] * depth)
    return total


@kernel
def _smooth(belief: Array, widened: Array, roots: Array) -> None:
    typical = 0.0
    for row in belief:
        typical += row[WEIGHT] * math.log(row[XX] + row[YY] + row[ZZ])
    for k in range(len(belief)):
        for column in range(COLUMNS):
            diagonal = XX <= column <= ZZ and belief[k, column] > 0
            widened[column] = belief[k, column] + diagonal * SMOOTHING * math.exp(typical)
        root(widened, roots[k])


@kernel
def _group(belief: Array, roots: Array, height: Array, label: Array) -> None:
    """Label each component with the peak that it reaches by stepping to the nearest denser overlap."""
    for k in range(len(belief)):
        height[k] = _density(belief, roots, belief[k], belief[k], 0.0)
    for k in range(len(belief)):
        label[k], nearest = k, np.inf
        for j in range(len(belief)):
            if (height[j], k) > (height[k], j) and _apart(belief[k], belief[j]) < nearest:
                overlap = True
                for along in (0.5, 0.25, 0.75):
                    overlap = (
                        overlap and _density(belief, roots, belief[k], belief[j], along) >= VALLEY * height[k]
                    )
                if overlap:
                    label[k], nearest = j, _apart(belief[k], belief[j])
    for k in range(len(belief)):
        while label[label[k]] != label[k]:
            label[k] = label[label[k]]


@kernel
def _absorb(mode: Array, row: Array) -> None:
    """Give `mode` the weight and moments of both."""
    share = row[WEIGHT] / (mode[WEIGHT] + row[WEIGHT])
    for i in range(3):
        for j in range(i + 1):
            apart, column = (row[X + i] - mode[X + i]) * (row[X + j] - mode[X + j]), COVARIANCE[i, j]
            mode[column] += share * (row[column] - mode[column] + (1 - share) * apart)
    for i in range(3):
        mode[X + i] += share * (row[X + i] - mode[X + i])
    mode[WEIGHT] += row[WEIGHT]


@kernel
def _merge(belief: Array, label: Array, which: int, mode: Array) -> None:
    """The single Gaussian with the weight and moments of one group."""
    for column in range(COLUMNS):
        mode[column] = 0.0
    for k in range(len(belief)):
        if label[k] == which:
            _absorb(mode, belief[k])


@kernel
def _open_ring(belief: Array, label: Array, peak: int, mode: Array, far: Array) -> None:
    """Replace a hollow mode by its densest component, and put its far side into `far`."""
    farthest, weight = peak, mode[WEIGHT]
    for k in range(len(belief)):
        if label[k] == peak and _apart(belief[k], belief[peak]) > _apart(belief[farthest], belief[peak]):
            farthest = k
    for column in range(COLUMNS):
        mode[column], far[column] = belief[peak, column], belief[farthest, column]
    far[WEIGHT] = 0.0
    for k in range(len(belief)):
        if label[k] == peak and _apart(belief[k], far) < _apart(belief[k], mode):
            far[WEIGHT] += belief[k, WEIGHT]
    mode[WEIGHT] = weight - far[WEIGHT]


@kernel
def _join_halves(modes: Array) -> None:
    """Merge modes that are no further apart than the halves of a flat top: their valley is only noise."""
    for k in range(len(modes)):
        for j in range(k):
            a, b = modes[j], modes[k]
            gap, first, second = separation(a, b, 0.0)
            if a[WEIGHT] > 0 and b[WEIGHT] > 0 and gap < HALVES * (math.sqrt(first) + math.sqrt(second)):
                _absorb(a, b)
                b[WEIGHT] = 0.0


@inline
def _note(mode: Array, node: int, rank: int, weights: Array, places: Array, axes: Array) -> None:
    weights[node, rank] = mode[WEIGHT]
    for i in range(3):
        places[node, rank, i] = mode[X + i]
    root(mode, axes[node, rank])


@lean_entry
def _of_gaussians(beliefs: Array, weights: Array, places: Array, axes: Array) -> None:
    for node in range(len(beliefs)):
        _note(beliefs[node, 0], node, 0, weights, places, axes)


@entry
def _of_mixtures(beliefs: Array, weights: Array, places: Array, axes: Array) -> None:
    rows = beliefs.shape[1]
    label, height, roots = np.empty(rows, np.int64), np.empty(rows), np.empty((rows, 3, 3))
    modes = np.empty((2 * rows, COLUMNS))
    for node in range(len(beliefs)):
        belief, count = beliefs[node, : used_rows(beliefs[node])], 0
        _smooth(belief, modes[0], roots)
        _group(belief, roots, height, label)
        for k in range(len(belief)):
            if label[k] == k:
                _merge(belief, label, k, modes[count])
                if _density(belief, roots, modes[count], modes[count], 0.0) < HOLLOW * height[k]:
                    _open_ring(belief, label, k, modes[count], modes[count + 1])
                    count += 1
                count += 1
        _join_halves(modes[:count])
        for rank in range(min(count, 2)):
            best = 0
            for k in range(count):
                if modes[k, WEIGHT] > modes[best, WEIGHT]:
                    best = k
            _note(modes[best], node, rank, weights, places, axes)
            modes[best, WEIGHT] = -1.0


def find_modes(beliefs: Array) -> tuple[Array, Array, Array]:
    """For each node's two most probable modes: weights (n, 2), centres (n, 2, 3) and axes (n, 2, 3, 3)."""
    found = np.zeros((len(beliefs), 2)), np.zeros((len(beliefs), 2, 3)), np.zeros((len(beliefs), 2, 3, 3))
    mixed = beliefs.shape[1] > 1 and beliefs[:, 1, WEIGHT].any()
    (_of_mixtures if mixed else _of_gaussians)(beliefs, *found)  # the first takes seconds to compile
    return found
