"""The node update of VMP (2.10) and B-VMP, and their starting beliefs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, kernel
from vmploc.core.mixture import COLUMNS, WEIGHT, XX, X, Y, Z, copy_rows, movement, set_circular
from vmploc.core.outcome import Outcome
from vmploc.core.problem import Graph, Options, Requests
from vmploc.thesis import channel, loop
from vmploc.thesis.bvmp import find_pair
from vmploc.thesis.constants import EFFORT, NEGLIGIBLE, RELEVANT, RUGGED
from vmploc.thesis.divergence import PRECISION, RANGE, SENDER_X, SENDER_Y, SENDER_Z, VARIANCE, Target
from vmploc.thesis.search import Workspace, allocate, find_minima, search_at_random


class Variational(NamedTuple):
    dimension: int
    components: int
    effort: int
    points: Array
    prior_variance: Array
    range: Array
    std: Array
    seed: int  # of the weak search; −1 for the good one


@kernel
def best_belief(target: Target, previous: Array, components: int, effort: int, work: Workspace) -> None:
    """Put into work.belief the circular Gaussian, or the pair, with the least divergence from the target."""
    belief, dimension = work.belief[:components], target.dimension
    if len(target.terms) == 0:
        for row in belief:
            set_circular(row, 1 / components, target.prior_mean, target.prior_variance, dimension)
        return
    margin = RELEVANT if components == 2 else 0.0
    found = find_minima(
        target, (previous[0, X], previous[0, Y], previous[0, Z], previous[0, XX]), effort, margin, work
    )
    if components == 2:
        find_pair(target, found, effort, work)
    _unpack(work.pairs[0] if components == 2 else work.minima[0], dimension, belief)


@kernel
def _unpack(theta: Array, dimension: int, belief: Array) -> None:
    """From the parameters that are searched to a belief, with its heavier component first."""
    components, size = len(belief), dimension + 1
    weight = 1 / (1 + math.exp(-theta[2 * size])) if components == 2 else 1.0
    for k in range(components):
        at = k * size if weight >= 0.5 else (1 - k) * size
        mean = (theta[at + 1], theta[at + 2], theta[at + 3] if dimension == 3 else 0.0)
        set_circular(belief[k], weight if at == 0 else 1 - weight, mean, math.exp(theta[at]), dimension)


def _update(
    model: Variational,
    graph: Graph,
    inbox: Array,
    heard: Array,
    node: int,
    iteration: int,
    belief: Array,
    work: Workspace,
) -> tuple[float, bool]:
    count = 0
    for edge in range(graph.first[node], graph.first[node + 1]):
        link = graph.link[edge]
        for row in inbox[edge]:
            if heard[edge] and row[WEIGHT] > 0:
                term = work.terms[count]
                term[SENDER_X], term[SENDER_Y] = row[X], row[Y]
                term[SENDER_Z], term[VARIANCE] = row[Z], row[XX]
                term[RANGE], term[PRECISION] = model.range[link], row[WEIGHT] / model.std[link] ** 2
                count += 1
    prior_mean = (model.points[node, 0], model.points[node, 1], model.points[node, 2])
    target = Target(model.dimension, prior_mean, model.prior_variance[node], work.terms[:count])
    new, weak = work.belief[: model.components], model.seed >= 0 and count > 0
    if weak:
        search_at_random(target, belief, model.effort, (model.seed + iteration, node), work)
        _unpack(work.pairs[0], model.dimension, new)
    else:
        best_belief(target, belief, model.components, model.effort * (2 if iteration <= RUGGED else 1), work)
    change, width = movement(belief, new)
    if change < NEGLIGIBLE * width:
        return 0.0, weak
    copy_rows(new, belief)
    return change, weak


def _size(model: Variational, belief: Array) -> int:
    """3 numbers for VMP and 7 for B-VMP in the plane; of an anchor, its position."""
    return model.components * (model.dimension + 2) - 1 if belief[0, XX] > 0 else model.dimension


def _workspace(model: Variational, degree: int) -> Workspace:
    return allocate(degree * model.components, 2 * model.effort)


loop.register(Variational, _update, _size, _workspace)


@entry
def starting_beliefs(dimension: int, points: Array, variance: Array, graph: Graph, rows: int) -> Array:
    """As in the ICC paper: the centroid of a node's anchors, else its prior mean; the prior's variance."""
    beliefs, mobiles = np.zeros((len(points), rows, COLUMNS)), len(variance)
    for node in range(len(points)):
        x = y = z = anchors = 0.0
        for edge in range(graph.first[min(node, mobiles)], graph.first[min(node + 1, mobiles)]):
            other = graph.neighbour[edge]
            if other >= mobiles:
                x, y = x + points[other, 0], y + points[other, 1]
                z, anchors = z + points[other, 2], anchors + 1
        own = (points[node, 0], points[node, 1], points[node, 2])
        mean = (x / anchors, y / anchors, z / anchors) if anchors else own
        set_circular(beliefs[node, 0], 1.0, mean, variance[node] if node < mobiles else 0.0, dimension)
    return beliefs


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    components = 1 if options.method == "vmp" else 2
    effort = int(options.effort or EFFORT * (1 if options.random_search else components))
    seed = 1_000_003 * options.protocol.seed % 2**61 if options.random_search else -1
    for network, problem in requests:
        dimension, points, variance = problem.dimension, problem.points, problem.prior_variance
        model = Variational(dimension, components, effort, points, variance, problem.range, problem.std, seed)
        start = starting_beliefs(dimension, points, variance, problem.graph, components)
        rules = channel.make_rules(network, options.protocol, options.iterations, "parallel")
        yield loop.run(model, problem.graph, rules, start, options.history).outcome(problem, problem.std)
