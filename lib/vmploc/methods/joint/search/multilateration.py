"""Incremental multilateration (Savvides et al. 2001), the surest node first; and single nodes' jumps."""

import heapq

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.vectors import Triple, at, distance, put
from vmploc.methods.joint.constants import CROSSINGS, POLISHED, SPARE_LINK, SURE
from vmploc.methods.joint.cost import finest
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.search.node import COST, find_places, node_cost, polish

#: In place of a temperature: see `multilaterate`.
IN_PLACE = -1.0


@inline
def _hope(model: Model, node: int, heard: Array) -> float:
    """The most that a place can lead by: about what it costs to call the spare links outliers."""
    return min(SPARE_LINK * max(heard[node] - model.axes[node] + 0.4, 0.0), SURE)


@inline
def _rank(lead: float, heard: int) -> int:
    """Coarse, so that rounding cannot change the order."""
    return -int(4 * lead + 0.01) - heard


@entry
def workspace(model: Model) -> tuple[Array, Array, Array]:
    degree = 0
    for node in range(len(model.axes)):
        degree = max(degree, model.graph.first[node + 1] - model.graph.first[node])
    return np.empty((POLISHED, COST + 1)), np.empty((2 * CROSSINGS, COST + 1)), np.empty(degree, np.int64)


@kernel
def _lead_of(place: Triple, cost: float, others: Array, noise: float) -> float:
    lead = SURE
    for k in range(len(others)):
        if distance(at(others, k), place) > 3 * noise:
            lead = min(lead, others[k, COST] - cost)
    return lead


@entry
def multilaterate(
    model: Model, points: Array, placed: Array, most: int, temperature: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Place up to `most` more nodes. Returns them in order, and by how many nats each one's place led.

    A node takes its second place instead if that trails by less than a random share of `temperature`.
    With IN_PLACE for that, nothing moves: the leads are those of the places that the nodes have.
    """
    graph, work, nodes = model.graph, workspace(model), len(placed)
    heard, stamp, queue = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), [(0, 0, 0)][:0]
    order, leads, done = np.empty(nodes, np.int64), np.empty(nodes), 0
    pending = [node for node in range(nodes) if not placed[node]]
    while done < most:
        for node in pending:
            heard[node] = 0
            for edge in range(graph.first[node], graph.first[node + 1]):
                heard[node] += placed[graph.neighbour[edge]]
            # It queues on trust, with an even stamp, and is looked at only when its turn comes.
            if heard[node]:
                stamp[node] += 2 - stamp[node] % 2
                heapq.heappush(queue, (_rank(_hope(model, node, heard), heard[node]), node, stamp[node]))
        pending.clear()
        if not queue:
            break
        _, node, when = heapq.heappop(queue)
        if placed[node] or when != stamp[node]:
            continue
        found = work[0][
            : find_places(model, points, placed, node, 1.0 * (temperature != IN_PLACE), work, rng)
        ]
        place, cost = at(found, 0), found[0, COST]
        if temperature == IN_PLACE:
            place = polish(model, points, placed, node, at(points, node), 2)
            cost = node_cost(model, points, placed, node, place)
        lead = min(_lead_of(place, cost, found, finest(model, node)), _hope(model, node, heard))
        if when % 2 == 0 and queue and _rank(lead, heard[node]) > queue[0][0]:
            stamp[node] += 1
            heapq.heappush(queue, (_rank(lead, heard[node]), node, stamp[node]))
            continue
        if temperature != IN_PLACE:
            put(points, node, at(found, int(len(found) > 1 and lead < temperature * rng.random())))
        placed[node], order[done], leads[done], done = True, node, lead, done + 1
        for edge in range(graph.first[node], graph.first[node + 1]):
            other = graph.neighbour[edge]
            if not placed[other]:
                pending.append(other)
            elif model.axes[other] and temperature != IN_PLACE:
                put(points, other, polish(model, points, placed, other, at(points, other), 1))
    return order[:done], leads[:done]


@entry
def relocate(model: Model, points: Array, nodes: Array, rng: np.random.Generator) -> tuple[int, Array]:
    """Move each of `nodes` to its best place. Returns how many jumped, and the next best places and gaps."""
    work, placed, jumps = workspace(model), np.ones(len(points), np.bool_), 0
    seconds = np.full((len(nodes), COST + 1), np.inf)
    for i, node in enumerate(nodes):
        found, here = work[0], polish(model, points, placed, node, at(points, node), 3)
        cost = node_cost(model, points, placed, node, here)
        noise = finest(model, node)
        for k in range(find_places(model, points, placed, node, 0.0, work, rng)):
            place, gap = at(found, k), found[k, COST] - cost
            if distance(place, here) > 3 * noise and gap < seconds[i, COST] - 1e-9:
                if gap < -0.1:
                    put(points, node, place)
                    here, place, cost, gap, jumps = place, here, cost + gap, -gap, jumps + 1
                put(seconds, i, place)
                seconds[i, COST] = gap
    return jumps, seconds
