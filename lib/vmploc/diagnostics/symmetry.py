"""What ranges cannot tell apart: the places on a ring or a shell, and mirror images."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry
from vmploc.core.mirrors import affine_span, mirrored
from vmploc.core.problem import Graph
from vmploc.core.vectors import at, distance, dot, put, square_to, towards


@entry
def symmetries(
    points: Array, graph: Graph, axes: Array, links: tuple[Array, ...], sets: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Each mobile's ring radius or 0, and its images, for its neighbours and for its set's anchors.

    A node can turn about neighbours that are at one point (in 3D, on one line), and be reflected if they
    are on one line (in 3D, one plane). So can a whole set of linked mobiles about the anchors that it hears.
    """
    (ranges, stds, logarithmic), (order, starts), mobiles = links, sets, len(axes)
    rings, anchors = np.zeros(mobiles), np.empty(len(graph.link), np.int64)
    own, shared = points[:mobiles].copy(), points[:mobiles].copy()
    for k in range(len(starts) - 1):
        count, finest, free = 0, np.inf, 3
        for node in order[starts[k] : starts[k + 1]]:
            free = min(free, axes[node])  # one known height rules out turning upside down
            for edge in range(graph.first[node], graph.first[node + 1]):
                if graph.neighbour[edge] >= mobiles:
                    anchors[count], count = graph.neighbour[edge], count + 1
                    finest = min(finest, stds[graph.link[edge]])
        if count == 0:
            continue
        frame = affine_span(points, anchors[:count], free, finest / 4)
        for node in order[starts[k] : starts[k + 1]]:
            neighbours, place = graph.neighbour[graph.first[node] : graph.first[node + 1]], at(points, node)
            noise, link = np.inf, graph.link[graph.first[node]]
            for each in graph.link[graph.first[node] : graph.first[node + 1]]:
                noise = min(noise, stds[each])
            for (rank, first, second), pivot, size, images in (
                (affine_span(points, neighbours, axes[node], noise / 4), neighbours[0], axes[node], own),
                (frame, anchors[0], free, shared),
            ):
                way = towards(at(points, pivot), place, size)
                normal = square_to(way, first, second)
                if rank < size:
                    put(images, node, mirrored(place, at(points, pivot), normal))
                if rank < size - 1 and dot(way, normal) > 2 * noise:
                    rings[node] = max(rings[node], dot(way, normal))
                if rank < size - 1 and pivot == neighbours[0]:  # the estimate may be the centre of its ring
                    rise = distance(place, at(points, pivot)) ** 2 - dot(way, normal) ** 2
                    across = math.sqrt(max(max(ranges[link], 0.0) ** 2 - rise, 0.0))
                    if logarithmic[link] or across > 2 * noise:
                        rings[node] = max(rings[node], across)
    return rings, own, shared
