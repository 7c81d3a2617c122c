"""Metropolis–Hastings jumps, where readings other than ranges leave a far valley or a second crossing.

Each returns a place, and ln q(there | here) − ln q(here | there) to add to its rise in cost (Hastings 1970).
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.mixture import COLUMNS, XX, XY, root
from vmploc.core.readings import Kinds
from vmploc.core.vectors import Triple, at, distance, dot, moved, put, towards
from vmploc.methods.joint.constants import POLISHED, WIDER
from vmploc.methods.joint.cost import EVERY
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.search.multilateration import workspace
from vmploc.methods.joint.search.node import find_places, local_system, surroundings


@entry
def peaks(model: Model, kinds: Kinds, points: Array, free: int, rng: np.random.Generator) -> Array:
    """(free, POLISHED, 4, 3) for each peak: an upper triangular root of its precision, and its place."""
    found, work, placed = np.zeros((free, POLISHED, 4, 3)), workspace(model), np.ones(len(points), np.bool_)
    row = np.zeros(COLUMNS)
    for node in range(free):
        count = find_places(model, points, placed, node, 0.0, work, rng)
        centre, spread, _ = surroundings(model, points, placed, node)
        for k in range(POLISHED):
            place = at(work[0], k % max(count, 1))
            _, _, diagonal, corners = local_system(model, kinds, points, placed, node, place, EVERY)
            for i in range(3):
                row[XX + i] = (diagonal[i] + 4 / (distance(place, centre) + spread) ** 2) / WIDER**2
                row[XY + i] = corners[i] / WIDER**2 * (i == 0 or model.axes[node] == 3)
            root(row, found[node, k])
            put(found[node, k], 3, place)
    return found


@inline
def _density(own: Array, axes: int, place: Triple) -> float:
    total = 1e-300
    for peak in own:
        way, square, height = towards(at(peak, 3), place, axes), 0.0, 1.0
        for i in range(axes):
            square, height = square + dot(at(peak, i), way) ** 2, height * peak[i, i]
        total += height * math.exp(-square / 2)
    return total


@kernel
def jump(own: Array, axes: int, here: Triple, rng: np.random.Generator) -> tuple[Triple, float]:
    """To a draw about one of the node's `peaks`."""
    peak = own[int(rng.random() * len(own))]
    z = rng.standard_normal() / peak[2, 2] if axes == 3 else 0.0
    y = (rng.standard_normal() - peak[1, 2] * z) / peak[1, 1]
    x = (rng.standard_normal() - peak[0, 1] * y - peak[0, 2] * z) / peak[0, 0]
    place = moved(at(peak, 3), 1.0, (x, y, z))
    return place, math.log(_density(own, axes, place)) - math.log(_density(own, axes, here))


@inline
def stretch(pivot: Triple, axes: int, here: Triple, rng: np.random.Generator) -> tuple[Triple, float]:
    """Along the line from `pivot`, by a factor: that keeps an angle, and nearly a far node's differences."""
    growth = rng.standard_normal() * rng.random() ** 2
    return moved(here, math.expm1(growth), towards(pivot, here, axes)), -axes * growth
