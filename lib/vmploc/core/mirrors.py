"""The geometry of flip ambiguity: ranges to nodes on one line, or in one plane, also fit the mirror image.

A mirror is a point on it and its unit normal. With two `axes` it is upright, and heights are left alone.
"""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.vectors import ZERO, Triple, at, dot, moved, square_to, towards


@inline
def span(a: Triple, b: Triple, c: Triple, axes: int) -> tuple[Triple, Triple]:
    """Unit vectors along the line through a and b and, with three axes, the plane that also holds c."""
    first = square_to(towards(a, b, axes), ZERO, ZERO)
    return first, square_to(towards(a, c, axes), first, ZERO) if axes == 3 else ZERO


@inline
def any_normal(first: Triple, second: Triple, axes: int, rng: np.random.Generator | None) -> Triple:
    """Without `rng` it comes from one fixed direction, along which nobody lines up anchors."""
    if rng is None:
        return square_to((0.5773, 0.3141, 0.7539 if axes == 3 else 0.0), first, second)
    way = rng.standard_normal(), rng.standard_normal(), rng.standard_normal() if axes == 3 else 0.0
    return square_to(way, first, second)


@inline
def mirrored(place: Triple, pivot: Triple, normal: Triple) -> Triple:
    return moved(place, -2 * dot(towards(pivot, place, 3), normal), normal)


def reflected(points: Array, pivot: Array, normal: Array) -> Array:
    """`mirrored`, for rows of points."""
    return points - 2 * np.outer((points - pivot) @ normal, normal)


@kernel
def affine_span(points: Array, nodes: Array, axes: int, slack: float) -> tuple[int, Triple, Triple]:
    """How many directions these nodes spread in by more than `slack`, and the first two."""
    base, first, second = at(points, nodes[0]), ZERO, ZERO
    for rank in range(axes):
        widest, found = slack, ZERO
        for node in nodes:
            way = towards(base, at(points, node), axes)
            unit = square_to(way, first, second)
            if dot(way, unit) > widest:
                widest, found = dot(way, unit), unit
        if widest == slack:
            return rank, first, second
        first, second = (found, ZERO) if rank == 0 else (first, found)
    return axes, first, second


class Mirror(NamedTuple):
    pivot: Array
    normal: Array  # it does not point down
    width: float  # the points' deviation along their widest direction,
    thickness: float  # and along the normal

    def is_flat(self, share: float) -> bool:
        return self.thickness < share * self.width


def mirror_of(points: Array, axes: int) -> Mirror:
    """The line or plane that (points, 3) lie nearest to, by total least squares."""
    pivot = points.mean(axis=0)
    centred = (points - pivot)[:, :axes]
    variances, directions = np.linalg.eigh(centred.T @ centred / len(points))
    normal = np.append(directions[:, 0], [0] * (3 - axes))
    return Mirror(pivot, np.copysign(1, normal[2]) * normal, *np.abs(variances[[-1, 0]]) ** 0.5)


@kernel
def best_mirror(points: Array, skipped: Array, axes: int) -> tuple[Triple, Triple]:
    """`mirror_of` for kernels. Some points may be `skipped`.

    The normal is the scatter matrix's least eigenvector, by inverse iteration with the adjugate.
    """
    centre, count = ZERO, 0
    for k in range(len(points)):
        if not skipped[k]:
            count += 1
            centre = moved(centre, 1 / count, towards(centre, at(points, k), 3))
    xx = xy = xz = yy = yz = zz = 0.0
    for k in range(len(points)):
        x, y, z = ZERO if skipped[k] else towards(centre, at(points, k), axes)
        xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
    zz += (xx + yy) * (axes == 2)
    first = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    second = first[1], xx * zz - xz * xz, xy * xz - xx * yz
    third = first[2], xy * xz - xx * yz, xx * yy - xy * xy
    normal = first if first[0] >= max(second[1], third[2]) else second if second[1] >= third[2] else third
    for _ in range(2):
        normal = square_to((dot(first, normal), dot(second, normal), dot(third, normal)), ZERO, ZERO)
    return centre, normal


@inline
def level_of(pivot: Triple, normal: Triple) -> float:
    """A mirror's height if it is level, to within 18°; else NaN."""
    return pivot[2] if abs(normal[2]) > 0.95 else np.nan
