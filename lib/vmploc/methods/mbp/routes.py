"""Before beliefs are exchanged, nodes learn the shortest chains of links to their nearest anchors.

A chain's length is a rough range to an anchor that is out of reach. That is enough to start a
many-hop network unfolded, which the rings of single links are not.
"""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import kernel
from vmploc.core.kinds import RANGE
from vmploc.core.mixture import COLUMNS, X, Z, copy_rows
from vmploc.core.problem import Graph, Problem
from vmploc.methods.mbp.constants import ROUTES
from vmploc.thesis import channel, loop

#: A route is a row with the anchor's position in X to Z, then these.
#: NODES counts both ends, and is 0 in an empty row.
ANCHOR, LENGTH, NODES = range(Z + 1, Z + 4)


class Routing(NamedTuple):
    dimension: int
    range: Array


@kernel
def _offer(table: Array, route: Array, length: float) -> None:
    """Take a route in place of a longer one to the same anchor, or else of the longest."""
    slot = 0
    for k in range(len(table)):
        if table[k, NODES] == 0 or table[k, ANCHOR] == route[ANCHOR]:
            slot = k
            break
        if table[k, LENGTH] > table[slot, LENGTH]:
            slot = k
    # A direct link is never replaced by a detour that noise has made look shorter.
    direct = table[slot, NODES] == 2 and table[slot, ANCHOR] == route[ANCHOR]
    if table[slot, NODES] == 0 or (length < table[slot, LENGTH] - 1e-9 and not direct):
        for column in range(X, LENGTH):
            table[slot, column] = route[column]
        table[slot, LENGTH], table[slot, NODES] = length, route[NODES] + 1


def _update(
    model: Routing, graph: Graph, inbox: Array, heard: Array, node: int, _: int, table: Array, old: Array
) -> tuple[float, bool]:
    copy_rows(table, old)
    for edge in range(graph.first[node], graph.first[node + 1]):
        for route in inbox[edge]:
            if heard[edge] and route[NODES] > 0 and model.range[graph.link[edge]] < np.inf:
                _offer(table, route, route[LENGTH] + max(model.range[graph.link[edge]], 0.0))
    change = 0.0
    for k in range(len(table)):
        change += abs(table[k, LENGTH] - old[k, LENGTH])
    return change, False


def _size(model: Routing, table: Array) -> int:
    numbers = 0
    for route in table:
        numbers += (model.dimension + 3) * (route[NODES] > 0)
    return numbers


def _workspace(_: Routing, __: int) -> Array:
    return np.empty((ROUTES, COLUMNS))


loop.register(Routing, _update, _size, _workspace)


def flood(problem: Problem, rules: channel.Rules) -> loop.Run:
    """Run the shared loop, under the same loss, until the routes stop shortening."""
    start = np.zeros((len(problem.points), ROUTES, COLUMNS))
    anchors = start[problem.mobiles :, 0]
    anchors[:, X : Z + 1] = problem.points[problem.mobiles :]
    anchors[:, ANCHOR], anchors[:, NODES] = np.arange(problem.mobiles, len(start)), 1
    rules = rules._replace(iterations=max(rules.iterations, 1), stop_early=True)
    lengths = np.where(problem.kinds.kind == RANGE, problem.range, np.inf) if problem.kinds else problem.range
    return loop.run(Routing(problem.dimension, lengths), problem.graph, rules, start)
