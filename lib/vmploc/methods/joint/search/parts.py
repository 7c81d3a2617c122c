"""Parts of a fitted network that may lie in another way, as masks of nodes; and their mirror images."""

from collections.abc import Iterator

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry
from vmploc.core.mirrors import any_normal, mirrored, reflected, span
from vmploc.core.problem import Graph
from vmploc.core.vectors import at, distance, put
from vmploc.methods.joint.constants import HINGE_LINKS, MIRRORS, MOST_STRAIN, WEAK_LEAD
from vmploc.methods.joint.cost import link_cost
from vmploc.methods.joint.model import Model, edges_of
from vmploc.methods.joint.search.multilateration import IN_PLACE, multilaterate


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


def weakly_attached(model: Model, points: Array, placed: Array, rng: np.random.Generator) -> list[Array]:
    """Retrace incremental multilateration from `placed`, and return what lies beyond each unsure step."""
    order, leads = multilaterate(model, points, placed.copy(), len(placed), IN_PLACE, rng)
    turn = np.full(len(placed), -1)
    turn[order] = np.arange(len(order))
    return [_beyond(model.graph, turn, node) for node in order[leads < WEAK_LEAD]]


def around(model: Model, nodes: Array, rings: int) -> Array:
    """The indices of `nodes`, and of all within so many hops of them."""
    for _ in range(rings):
        nodes = np.union1d(nodes, model.graph.neighbour[edges_of(model.graph, nodes)])
    return nodes


@entry
def _try_mirrors(
    model: Model, points: Array, pairs: Array, links: Array, axes: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Mirrors through the ends of the links across a cut: a point on each, its normal, and what it costs."""
    pivots, normals, costs = np.empty((MIRRORS, 3)), np.empty((MIRRORS, 3)), np.zeros(MIRRORS)
    for k in range(MIRRORS):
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


def across(model: Model, part: Array) -> Array:
    """The cut: the links by which a part is attached."""
    edges = edges_of(model.graph, part.nonzero()[0])
    return model.graph.link[edges[~part[model.graph.neighbour[edges]]]]


def is_hinged(model: Model, part: Array) -> bool:
    return len(across(model, part)) <= HINGE_LINKS * model.axes.max()


def smallest_cuts(model: Model, parts: list[Array]) -> list[Array]:
    """The distinct parts, those with the smallest cut for their size first."""
    found: list[Array] = []
    for part in sorted(parts, key=lambda part: len(across(model, part)) / part.sum() ** 0.5):
        if part.sum() > 3 and all((part ^ other).sum() > 3 + part.sum() // 10 for other in found):
            found.append(part)
    return found


def between(first: Array, second: Array) -> Array:
    """The stretch between the cuts of two parts."""
    return first ^ second if (first & second).any() else ~(first | second)


def reflections(
    model: Model, points: Array, part: Array, apart: float, rng: np.random.Generator
) -> Iterator[Array]:
    """The part's mirror images, those that strain its cut least first, and each `apart` from the others."""
    nodes, links = part.nonzero()[0], across(model, part)
    pairs = np.ascontiguousarray(
        np.where(part[model.ends[links, :1]], model.ends[links], model.ends[links, ::-1])
    )
    pivots, normals, costs = _try_mirrors(model, points, pairs, links, int(model.axes.max()), rng)
    seen = [points[nodes]]
    for k in np.argsort(np.round(costs, 3), kind="stable")[:12]:
        image = reflected(seen[0], pivots[k], normals[k])
        if costs[k] < MOST_STRAIN and all(np.abs(image - other).max() > apart for other in seen):
            seen.append(image)
            turned = points.copy()
            turned[nodes] = image
            turned[:, 2] = np.where(model.axes == 2, points[:, 2], turned[:, 2])
            yield turned
