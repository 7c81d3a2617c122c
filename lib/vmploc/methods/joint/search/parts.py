"""Parts of a fitted network that hang on the rest by little, and other ways in which they could lie."""

from collections.abc import Iterator

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry
from vmploc.core.problem import Graph
from vmploc.core.vectors import any_normal, at, distance, mirrored, put, span
from vmploc.methods.joint.cost import link_cost
from vmploc.methods.joint.model import Model, edges_of
from vmploc.methods.joint.search.multilateration import AUDIT, grow

#: Nats: a mirror that adds more to the cost of the links across a cut is not worth a fit.
_STRAIN = 10.0
_MIRRORS = 60
#: Links for each coordinate: a neck with no more may be a hinge.
_NARROW = 5


@entry
def _beyond(graph: Graph, turn: Array, start: int) -> Array:
    """The nodes that `start` reaches through nodes whose turn comes after its own."""
    reached, stack = np.zeros(len(turn), np.bool_), [start]
    reached[start] = True
    while stack:
        node = stack.pop()
        for edge in range(graph.first[node], graph.first[node + 1]):
            other = graph.neighbour[edge]
            if not reached[other] and turn[other] > turn[start]:
                reached[other] = True
                stack.append(other)
    return reached


def flaps(
    model: Model, points: Array, placed: Array, weak: float, rng: np.random.Generator
) -> Iterator[Array]:
    """Go through the fit as if growing it from `placed`; yield what lies beyond each guess, as a mask."""
    order, leads = grow(model, points, placed.copy(), len(placed), AUDIT, rng)
    turn = np.full(len(placed), -1)
    turn[order] = np.arange(len(order))
    for node in order[leads < weak]:
        yield _beyond(model.graph, turn, node)


@entry
def _try_mirrors(
    model: Model, points: Array, pairs: Array, links: Array, axes: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Mirrors through the ends of the links across a cut: a point on each, its normal, and what it costs."""
    pivots, normals, costs = np.empty((_MIRRORS, 3)), np.empty((_MIRRORS, 3)), np.zeros(_MIRRORS)
    for k in range(_MIRRORS):
        a = at(points, pairs[int(rng.random() * len(pairs)), int(2 * rng.random())])
        b = at(points, pairs[int(rng.random() * len(pairs)), int(2 * rng.random())])
        c = at(points, pairs[int(rng.random() * len(pairs)), int(2 * rng.random())])
        first, second = span(a, b, c, axes)
        normal = any_normal(first, second, axes, rng)
        put(pivots, k, a)
        put(normals, k, normal)
        for i, link in enumerate(links):
            here, there = at(points, pairs[i, 0]), at(points, pairs[i, 1])
            costs[k] += link_cost(model, link, distance(mirrored(here, a, normal), there))
            costs[k] -= link_cost(model, link, distance(here, there))
    return pivots, normals, costs


def across(model: Model, flap: Array) -> Array:
    """The links that a flap hangs by."""
    edges = edges_of(model.graph, flap.nonzero()[0])
    return model.graph.link[edges[~flap[model.graph.neighbour[edges]]]]


def is_narrow(model: Model, flap: Array, axes: int) -> bool:
    return len(across(model, flap)) <= _NARROW * axes


def necks(model: Model, flaps: list[Array], most: int) -> list[Array]:
    """The few distinct flaps that hang by the least for their size."""
    found: list[Array] = []
    for flap in sorted(flaps, key=lambda flap: len(across(model, flap)) / flap.sum() ** 0.5):
        if flap.sum() > 3 and all((flap ^ other).sum() > 3 + flap.sum() // 10 for other in found):
            found.append(flap)
    return found[:most]


def _mirrored(points: Array, centre: Array, cloud: Array) -> Array:
    """In the line or plane through `centre` that lies as the `cloud` does."""
    offsets = cloud - cloud.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    return points - 2 * np.outer((points - centre) @ normal, normal)


def about_anchors(model: Model, points: Array, axes: int) -> list[Array]:
    """The whole network's image in the line or plane that its anchors lie nearest to."""
    anchors, image = points[~model.free, :axes], points.copy()
    if len(anchors) < axes:
        return []
    image[:, :axes] = _mirrored(points[:, :axes], anchors.mean(axis=0), anchors)
    return [np.where(np.arange(3) < model.axes[:, None], image, points)]


def twisted(model: Model, points: Array, flap: Array, axes: int) -> Array:
    """A long flap's image in its own axis, whatever that does to the links that it hangs by."""
    centre, image = points[flap, :axes].mean(axis=0), points.copy()
    spine = np.vstack([points[model.ends[across(model, flap)], :axes].mean(axis=1), centre])
    image[flap, :axes] = _mirrored(points[flap, :axes], centre, spine)
    return image


def turned_over(
    model: Model, points: Array, flap: Array, axes: int, apart: float, rng: np.random.Generator
) -> Iterator[Array]:
    """The flap's mirror images, those that strain its links least first, and each `apart` from the others."""
    nodes, links = flap.nonzero()[0], across(model, flap)
    pairs = np.where(flap[model.ends[links, :1]], model.ends[links], model.ends[links, ::-1])
    pivots, normals, costs = _try_mirrors(model, points, np.ascontiguousarray(pairs), links, axes, rng)
    seen = [points[nodes]]
    for k in np.argsort(np.round(costs, 3), kind="stable")[:12]:
        image = seen[0] - 2 * np.outer((seen[0] - pivots[k]) @ normals[k], normals[k])
        if costs[k] < _STRAIN and all(np.abs(image - other).max() > apart for other in seen):
            seen.append(image)
            turned = points.copy()
            turned[nodes] = image
            turned[:, 2] = np.where(model.axes == 2, points[:, 2], turned[:, 2])
            yield turned
