"""How far each range is from an answer."""

import math

import numpy as np

from vmploc.network import Array
from vmploc.solvers.compiling.jit import entry, kernel
from vmploc.solvers.passing.mixture import COLUMNS, WEIGHT, X, separation
from vmploc.solvers.problem import Graph


@kernel
def _score(here: Array, there: Array, link: tuple[float, ...], spread: bool) -> tuple[float, float]:
    """A link's error in deviations and in metres, between a point and a component."""
    measured, std, rise, logarithmic = link
    distance, _, variance = separation(here, there, rise)
    error, variance = measured - distance, variance * spread
    if logarithmic:
        error, variance = measured * math.log(measured / distance), variance * (measured / distance) ** 2
    return error / math.sqrt(std * std + variance), abs(measured - distance)


@entry
def score_links(
    beliefs: Array, places: Array, heights: Array, graph: Graph, links: tuple[Array, ...], spread: bool
) -> tuple[Array, Array]:
    """Each link's error in deviations, and each node's worst in metres.

    A node is taken at its position, and its neighbour wherever that may well be; of a link's two
    views the kinder counts. With `spread`, the neighbour's uncertainty excuses an error too.
    """
    ranges, stds, logarithmic = links
    scores, misfit, points = np.full(len(ranges), np.nan), np.zeros(len(places)), np.zeros((2, COLUMNS))
    for node in range(len(places)):
        for edge in range(graph.first[node], graph.first[node + 1]):
            other, index = graph.neighbour[edge], graph.link[edge]
            link = ranges[index], stds[index], heights[node] - heights[other], 1.0 * logarithmic[index]
            for i in range(3):
                points[0, X + i] = places[node, 0, i]
                points[1, X + i] = places[other, 0, i] if other < len(places) else beliefs[other, 0, X + i]
            best, miss = _score(points[0], points[1], link, spread)
            for row in beliefs[other]:
                if row[WEIGHT] >= 0.1 * beliefs[other, 0, WEIGHT]:
                    score, metres = _score(points[0], row, link, spread)
                    best, miss = (score if abs(score) < abs(best) else best), min(miss, metres)
            if not abs(scores[index]) < abs(best):
                scores[index] = best
            misfit[node] = max(misfit[node], miss)
    return scores, misfit
