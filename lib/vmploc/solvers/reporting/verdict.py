"""Checking an answer against the ranges: a score for each link, and a status for each node."""

import math

import numpy as np

from vmploc.network import Array
from vmploc.solution import Solution
from vmploc.solvers.compiling.jit import entry, kernel
from vmploc.solvers.passing.mixture import COLUMNS, W, X, separation
from vmploc.solvers.problem import Graph

OK, AMBIGUOUS, INCONSISTENT, UNLOCATED = range(4)
DISTRUST = Solution.DISTRUST
#: A node is ambiguous when at least this share of its belief lies outside the best mode.
ELSEWHERE = 0.1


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
                if row[W] >= 0.1 * beliefs[other, 0, W]:
                    score, metres = _score(points[0], row, link, spread)
                    best, miss = (score if abs(score) < abs(best) else best), min(miss, metres)
            if not abs(scores[index]) < abs(best):
                scores[index] = best
            misfit[node] = max(misfit[node], miss)
    return scores, misfit


@kernel
def _mirror(
    beliefs: Array, neighbours: Array, dimension: int, place: Array, image: Array, basis: Array
) -> bool:
    """If the neighbours lie on one line (in 3D, one plane), reflect `place` in it, into `image`."""
    base, rank = beliefs[neighbours[0], 0, 1:4], 0
    for j in range(1, len(neighbours) + 1):
        point = beliefs[neighbours[j], 0, 1:4] if j < len(neighbours) else place
        rest, length = basis[rank], 0.0
        for i in range(3):
            rest[i] = point[i] - base[i]
            length += rest[i] ** 2
        for axis in basis[:rank]:
            along = rest[0] * axis[0] + rest[1] * axis[1] + rest[2] * axis[2]
            for i in range(3):
                rest[i] -= along * axis[i]
        off = rest[0] ** 2 + rest[1] ** 2 + rest[2] ** 2
        if j < len(neighbours) and off > 1e-6 * length + 1e-12:
            for i in range(3):
                rest[i] /= math.sqrt(off)
            rank += 1
            if rank == dimension:
                return False
    for i in range(3):
        image[i] = place[i] - 2 * basis[rank, i]
    return True


@entry
def judge(
    beliefs: Array, graph: Graph, dimension: int, scores: Array, modes: tuple[Array, ...], one_sided: bool
) -> Array:
    """Each node's status. A `one_sided` method may hide a mirror image, which is then added to `modes`."""
    weights, places, radii, anchored = modes
    status, basis, image = np.zeros(len(weights), np.int64), np.empty((4, 3)), np.empty(3)
    for node in range(len(status)):
        begin, end, bad = graph.first[node], graph.first[node + 1], 0
        for link in graph.link[begin:end]:
            bad += abs(scores[link]) > DISTRUST
        place, neighbours = places[node, 0], graph.neighbour[begin:end]
        if not anchored[node]:
            status[node] = UNLOCATED
        elif bad and end - begin - bad <= max(dimension, bad):
            status[node] = INCONSISTENT
        elif weights[node, 0] <= 1 - ELSEWHERE:
            status[node] = AMBIGUOUS
        elif one_sided and _mirror(beliefs, neighbours, dimension, place, image, basis):
            apart = (image[0] - place[0]) ** 2 + (image[1] - place[1]) ** 2 + (image[2] - place[2]) ** 2
            if apart > radii[node] ** 2 or end - begin < dimension:
                status[node], weights[node, 0], weights[node, 1] = AMBIGUOUS, 0.5, 0.5
                places[node, 1, 0], places[node, 1, 1], places[node, 1, 2] = image[0], image[1], image[2]
    return status
