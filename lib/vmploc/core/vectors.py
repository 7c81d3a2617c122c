"""Points and directions inside the kernels, as triples that need no memory."""

import math

from vmploc.core.arrays import Array
from vmploc.core.jit import inline

Triple = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inline
def at(points: Array, node: int) -> Triple:
    """The first three numbers of a row, which `put` writes."""
    return points[node, 0], points[node, 1], points[node, 2]


@inline
def put(points: Array, node: int, place: Triple) -> None:
    points[node, 0], points[node, 1], points[node, 2] = place


@inline
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def moved(a: Triple, amount: float, way: Triple) -> Triple:
    return a[0] + amount * way[0], a[1] + amount * way[1], a[2] + amount * way[2]


@inline
def towards(a: Triple, b: Triple, axes: int) -> Triple:
    """From a to b; with two axes, as seen from above."""
    return b[0] - a[0], b[1] - a[1], b[2] - a[2] if axes == 3 else 0.0


@inline
def distance(a: Triple, b: Triple) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@inline
def square_to(way: Triple, first: Triple, second: Triple) -> Triple:
    """The unit vector left of `way` without its parts along two orthogonal unit (or zero) vectors."""
    rest = moved(moved(way, -dot(way, first), first), -dot(way, second), second)
    square = dot(rest, rest)
    return moved(ZERO, 1 / math.sqrt(square), rest) if square > 1e-12 * dot(way, way) + 1e-300 else ZERO


@inline
def solved(diagonal: Triple, corners: Triple, rhs: Triple, axes: int) -> Triple:
    """Gaussian elimination on a symmetric matrix, whose `corners` are xy, xz and yz."""
    (xx, yy, zz), (xy, xz, yz) = diagonal, corners
    yy, yz, zz = yy - xy * xy / xx, yz - xy * xz / xx, zz - xz * xz / xx
    py, pz = rhs[1] - xy / xx * rhs[0], rhs[2] - xz / xx * rhs[0]
    z = (pz - yz / yy * py) / (zz - yz * yz / yy) if axes == 3 else 0.0
    y = (py - yz * z) / yy
    return (rhs[0] - xy * y - xz * z) / xx, y, z
