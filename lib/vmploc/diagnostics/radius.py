"""The circle about a position that holds 95 % of a belief."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.mixture import WEIGHT, XX, XY, YY, ZZ, X, Y, Z, root, used_rows

RAYS = 32


def _rays(dimension: int) -> Array:
    """Evenly spread unit vectors in one half of the circle or sphere; each is used both ways."""
    steps = np.arange(RAYS) + 0.5
    up = steps / RAYS if dimension == 3 else np.zeros(RAYS)
    angle = steps * np.pi * (3 - np.sqrt(5) if dimension == 3 else 1 / RAYS)
    return np.column_stack([np.sqrt(1 - up**2) * np.cos(angle), np.sqrt(1 - up**2) * np.sin(angle), up])


DIRECTIONS = np.array([_rays(2), _rays(3)])


@inline
def _beyond(t: float, dimension: int) -> float:
    """The probability that a standard normal vector is longer than t."""
    if t <= 0 or t > 7:
        return 1.0 if t <= 0 else 0.0
    gauss = math.exp(-t * t / 2)
    return gauss if dimension == 2 else math.erfc(t / math.sqrt(2)) + math.sqrt(2 / math.pi) * t * gauss


@kernel
def _inside(lines: Array, radius: float, dimension: int) -> float:
    """The mass within `radius`: exact along each line through a component's mean, averaged over lines."""
    mass = 0.0
    for line in lines:
        weight, a, b, c = line[0], line[1], line[2], line[3]
        discriminant = b * b - a * (c - radius * radius)
        if discriminant > 0:
            near, far = (-b - math.sqrt(discriminant)) / a, (-b + math.sqrt(discriminant)) / a
            ahead = _beyond(near, dimension) - _beyond(far, dimension)
            mass += weight * (ahead + _beyond(-far, dimension) - _beyond(-near, dimension))
    return mass


@entry
def radius95(beliefs: Array, places: Array, dimension: int) -> Array:
    radii, axes = np.empty(len(beliefs)), np.empty((3, 3))
    lines = np.empty((beliefs.shape[1] * RAYS, 4))
    for node in range(len(beliefs)):
        count, square = 0, 0.0
        for row in beliefs[node, : used_rows(beliefs[node])]:
            root(row, axes)
            x, y, z = row[X] - places[node, 0, 0], row[Y] - places[node, 0, 1], row[Z] - places[node, 0, 2]
            offset = x * x + y * y + z * z
            square += row[WEIGHT] * (offset + row[XX] + row[YY] + row[ZZ])
            # A circular component about the centre looks the same along every line.
            rays = (
                1
                if offset == 0 and row[XX] == row[YY] and row[XY] == 0 and row[ZZ] in (0.0, row[XX])
                else RAYS
            )
            for ray in DIRECTIONS[dimension - 2, :rays]:
                u, v = ray[0] * axes[0, 0], ray[0] * axes[0, 1] + ray[1] * axes[1, 1]
                w = ray[0] * axes[0, 2] + ray[1] * axes[1, 2] + ray[2] * axes[2, 2]
                line = lines[count]
                line[0], line[1] = row[WEIGHT] / (2 * rays), u * u + v * v + w * w + 1e-300
                line[2], line[3] = u * x + v * y + w * z, offset
                count += 1
        low, high = 0.0, math.sqrt(20 * square)  # Markov's inequality
        for _ in range(13):
            middle = (low + high) / 2
            low, high = (middle, high) if _inside(lines[:count], middle, dimension) < 0.95 else (low, middle)
        radii[node] = high
    return radii
