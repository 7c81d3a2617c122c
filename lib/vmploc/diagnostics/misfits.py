"""How far each range is from an answer, and where the large residuals make a position doubtful."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, kernel
from vmploc.core.mixture import COLUMNS, WEIGHT, X, separation
from vmploc.core.problem import Graph, owners
from vmploc.core.residuals import distance_residual


@kernel
def _residual(here: Array, there: Array, link: tuple[float, ...], spread: bool) -> tuple[float, float]:
    """A link's error in deviations and in metres, between a point and a component."""
    measured, std, rise, logarithmic = link
    distance, _, variance = separation(here, there, rise)
    error, derivative = distance_residual(measured, logarithmic > 0, distance)
    std /= measured if logarithmic else 1.0
    return error / math.sqrt(std * std + spread * variance * derivative**2), abs(measured - distance)


@entry
def link_residuals(
    beliefs: Array, places: Array, heights: Array, graph: Graph, links: tuple[Array, ...], spread: bool
) -> tuple[Array, Array]:
    """Each link's error in deviations, and each node's worst in metres.

    A node is taken at its position, and its neighbour wherever that may well be; of a link's two
    views the kinder counts. With `spread`, the neighbour's uncertainty excuses an error too.
    """
    ranges, stds, logarithmic = links
    residuals, misfit, points = np.full(len(ranges), np.nan), np.zeros(len(places)), np.zeros((2, COLUMNS))
    for node in range(len(places)):
        for edge in range(graph.first[node], graph.first[node + 1]):
            other, index = graph.neighbour[edge], graph.link[edge]
            link = ranges[index], stds[index], heights[node] - heights[other], 1.0 * logarithmic[index]
            for i in range(3):
                points[0, X + i] = places[node, 0, i]
                points[1, X + i] = places[other, 0, i] if other < len(places) else beliefs[other, 0, X + i]
            best, miss = _residual(points[0], points[1], link, spread)
            for row in beliefs[other]:
                if row[WEIGHT] >= 0.1 * beliefs[other, 0, WEIGHT]:
                    residual, metres = _residual(points[0], row, link, spread)
                    best, miss = (residual if abs(residual) < abs(best) else best), min(miss, metres)
            if not abs(residuals[index]) < abs(best):
                residuals[index] = best
            misfit[node] = max(misfit[node], miss)
    return residuals, misfit


NOWHERE = 2**40
#: The passes of `against_anchors` over a set's links to anchors.
_COUNT, _MARK, _SUM_UP = range(3)


@entry
def linked_sets(graph: Graph) -> tuple[Array, Array]:
    """The mobiles in an order that keeps linked ones together, and where each set of them starts."""
    mobiles = len(graph.first) - 1
    order = np.empty(mobiles, np.int64)
    starts = np.zeros(mobiles + 1, np.int64)
    seen = np.zeros(mobiles, np.bool_)
    count = sets = 0
    for seed in range(mobiles):
        if not seen[seed]:
            done, order[count], seen[seed], count = count, seed, True, count + 1
            while done < count:
                for other in graph.neighbour[graph.first[order[done]] : graph.first[order[done] + 1]]:
                    if other < mobiles and not seen[other]:
                        order[count], seen[other], count = other, True, count + 1
                done += 1
            sets += 1
            starts[sets] = count
    return order, starts[: sets + 1]


@entry
def hops(graph: Graph, sources: Array) -> Array:
    """(mobiles,) the fewest links to an anchor, of which the last is an edge that `sources` marks."""
    mobiles = len(graph.first) - 1
    found, queue, count, done = np.full(mobiles, NOWHERE), np.empty(mobiles, np.int64), 0, 0
    for node in range(mobiles):
        for edge in range(graph.first[node], graph.first[node + 1]):
            if graph.neighbour[edge] >= mobiles and sources[edge] and found[node] > 1:
                found[node], queue[count], count = 1, node, count + 1
    while done < count:
        node, done = queue[done], done + 1
        for other in graph.neighbour[graph.first[node] : graph.first[node + 1]]:
            if other < mobiles and found[other] == NOWHERE:
                found[other], queue[count], count = found[node] + 1, other, count + 1
    return found


def outvoted(graph: Graph, bad: Array, axes: Array) -> tuple[Array, Array]:
    """Whether too few good links overrule a node's bad ones, and whether most links around it are bad."""
    mobiles, owner, links = len(axes), owners(graph), np.diff(graph.first)
    failed, inner = np.bincount(owner, bad[graph.link], mobiles), graph.neighbour < mobiles
    excess = 2 * failed - links
    around = np.bincount(owner[inner], excess[graph.neighbour[inner]], mobiles)
    return (failed > 0) & (links - failed <= np.maximum(axes, failed)), excess + around > 0


@entry
def against_anchors(
    graph: Graph, bad: Array, overstretched: Array, nodes: int, dimension: int, sets: tuple[Array, Array]
) -> Array:
    """Whether the links to anchors contradict a node's position.

    They contradict a whole set of linked mobiles if half of them fail, or if an anchor fails and too few
    others remain to fix the frame. Else they contradict the nodes that only a failed anchor is near to.
    An anchor with a single link fails so only if that is `overstretched`, which no obstacle explains.
    Each set is judged by its own links alone.
    """
    (order, starts), mobiles = sets, len(graph.first) - 1
    links, failed = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    stretched, found = np.zeros(nodes, np.bool_), np.zeros(mobiles, np.bool_)
    sound, broken = np.zeros(len(graph.link), np.bool_), np.zeros(len(graph.link), np.bool_)
    for k in range(len(starts) - 1):
        members, good, lost, total, wrong = order[starts[k] : starts[k + 1]], 0, 0, 0, 0
        for task in (_COUNT, _MARK, _SUM_UP):
            for node in members:
                for edge in range(graph.first[node], graph.first[node + 1]):
                    anchor = graph.neighbour[edge]
                    if anchor < mobiles:
                        continue
                    fails = 2 * failed[anchor] > links[anchor]
                    if task == _COUNT:
                        links[anchor] += 1
                        failed[anchor] += bad[graph.link[edge]]
                        stretched[anchor] |= overstretched[graph.link[edge]]
                    elif task == _MARK:
                        broken[edge] = fails and (links[anchor] > 1 or stretched[anchor])
                        sound[edge] = not broken[edge]
                    elif links[anchor]:
                        good, lost = good + (not fails), lost + fails
                        total, wrong = total + links[anchor], wrong + failed[anchor]
                        links[anchor], failed[anchor], stretched[anchor] = 0, 0, False
        for node in members:
            found[node] = 2 * wrong >= total > 0 or (lost > 0 and good <= dimension)
    to_sound, to_broken = hops(graph, sound), hops(graph, broken)
    for node in range(mobiles):
        found[node] |= to_sound[node] > max(to_broken[node], 2)
    return found
