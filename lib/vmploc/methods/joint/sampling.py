"""Parallel tempering (Geyer 1991) over a small model's free nodes, for posteriors far from Gaussian.

Hotter chains see wider noise. Besides small steps, nodes are reflected in mirrors through their
neighbours, alone or as a cluster (Wolff 1989), which carries a chain from one fold to another.
"""

import math
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.kinds import RANGE
from vmploc.core.mirrors import any_normal, mirrored, span
from vmploc.core.noise import SHADOWED, loss, remoteness
from vmploc.core.readings import Kinds
from vmploc.core.vectors import ZERO, Triple, at, distance, moved, put
from vmploc.methods.joint.constants import FLOOR_PRECISION, HARD, LARGEST_CLUSTER
from vmploc.methods.joint.cost import (
    NOBODY,
    clock_span,
    group_cost,
    link_length,
    metres,
    prior_cost,
    standardised,
    tail_width,
)
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.proposals import jump, peaks, stretch
from vmploc.methods.joint.search.node import surroundings

#: The loss is looked up, to a thousandth of a nat: so many deviations far, at so many steps to each.
_TABLE_REACH, _TABLE_STEPS = 32, 16
#: A node's role in a move. A pivot holds the mirror, and so must not join the cluster.
_STAYS, _MOVES, _PIVOT = range(3)


class Silence(NamedTuple):
    """Equation 5.1: which pairs have a link is evidence too."""

    radio_range: float  # 0 ignores it
    linked: Array  # (free nodes, nodes)


class _Mixed(NamedTuple):
    """For a model with `kinds`. The first link of a clock carries the cost of all its arrivals."""

    kinds: Kinds
    peaks: Array
    placed: Array
    unbounded: Array  # (free nodes,) whether neither a range nor a prior limits its distance
    centre: Triple
    size: float


class _Chain(NamedTuple):
    model: Model
    silence: Silence
    lattice: float
    cooling: float  # one over the widening of the noise
    points: Array  # (nodes, 3)
    costs: Array  # (links,) at these points
    tried: Array  # (nodes, 3)
    tried_costs: Array  # (links,)
    role: Array  # (nodes,) in the present move
    cluster: Array  # the nodes that move
    table: Array  # (2, steps) of the loss: for ranges, and for their logarithms
    mixed: _Mixed | None


@inline
def _cost(chain: _Chain, link: int, a: Triple, b: Triple, cooling: float) -> float:
    model = chain.model
    residual, logarithmic = (
        standardised(model, link, distance(a, b))[0] * cooling,
        model.readings.logarithmic[link],
    )
    if not abs(residual) < _TABLE_REACH:
        return loss(residual, tail_width(model, link), model.tail)[0]
    place = (residual + _TABLE_REACH) * _TABLE_STEPS
    row, below = int(logarithmic), int(place)
    return chain.table[row, below] + (place - below) * (chain.table[row, below + 1] - chain.table[row, below])


@inline
def _snapped(place: Triple, spacing: float, axes: int) -> Triple:
    """On a fine lattice, rounding errors die out. Off it, every reflection would amplify them."""
    x, y = np.rint(place[0] / spacing) * spacing, np.rint(place[1] / spacing) * spacing
    return x, y, np.rint(place[2] / spacing) * spacing if axes == 3 else place[2]


@inline
def _silence_cost(chain: _Chain, node: int, place: Triple) -> float:
    """Over the nodes that stay: distances within a cluster do not change."""
    cost, unheard = 0.0, 1.0
    for other in range(len(chain.points)):
        if chain.role[other] != _MOVES:
            exponent = (distance(place, at(chain.points, other)) / chain.silence.radio_range) ** 2 / 2
            if chain.silence.linked[node, other]:
                cost += exponent
            elif exponent < 12:
                unheard *= 1e-12 - math.expm1(-exponent)
                if unheard < 1e-200:
                    cost, unheard = cost - math.log(unheard), 1.0
    return cost - math.log(unheard)


@inline
def _decide(chain: _Chain, count: int, bonded: bool, rng: np.random.Generator) -> None:
    """Metropolis's rule for the cluster. If it was `bonded`, its links are already paid for."""
    model, graph, rise = chain.model, chain.model.graph, 0.0
    for i in range(count):
        node = chain.cluster[i]
        old, new = at(chain.points, node), at(chain.tried, node)
        rise += prior_cost(model, node, new, HARD) - prior_cost(model, node, old, HARD)
        if rise > 200:
            return
        for edge in range(graph.first[node], graph.first[node + 1]):
            other, link = graph.neighbour[edge], graph.link[edge]
            there = at(chain.tried, other) if chain.role[other] == _MOVES else at(chain.points, other)
            chain.tried_costs[link] = _cost(chain, link, new, there, chain.cooling)
            if chain.role[other] != _MOVES and not bonded:
                rise += chain.tried_costs[link] - chain.costs[link]
        if chain.silence.radio_range:
            rise += _silence_cost(chain, node, new) - _silence_cost(chain, node, old)
    if rise < rng.standard_exponential():
        for i in range(count):
            node = chain.cluster[i]
            put(chain.points, node, at(chain.tried, node))
            for edge in range(graph.first[node], graph.first[node + 1]):
                chain.costs[graph.link[edge]] = chain.tried_costs[graph.link[edge]]


@inline
def _any_edge(model: Model, node: int, rng: np.random.Generator) -> int:
    begin = model.graph.first[node]
    return begin + int(rng.random() * (model.graph.first[node + 1] - begin))


@inline
def _nearby(chain: _Chain, node: int, rng: np.random.Generator) -> Triple:
    model, axes = chain.model, chain.model.axes[node]
    walled = model.wall_span[node, 1] > model.wall_span[node, 0]
    scale = math.sqrt((FLOOR_PRECISION if walled else 1.0) / model.precision[node, 2])
    size = rng.random()
    if model.graph.first[node + 1] > model.graph.first[node]:
        link = model.graph.link[_any_edge(model, node, rng)]
        scale = min(scale, metres(model, link) / chain.cooling * (0.4 + 4 * size**3))
        scale = max(scale, abs(link_length(model, link)) * (size > 0.93))  # now and then a long step
    way = rng.standard_normal(), rng.standard_normal(), rng.standard_normal() if axes == 3 else 0.0
    return moved(at(chain.points, node), scale, way)


@inline
def _step(chain: _Chain, node: int, rng: np.random.Generator) -> None:
    put(chain.tried, node, _snapped(_nearby(chain, node, rng), chain.lattice, chain.model.axes[node]))
    chain.cluster[0], chain.role[node] = node, _MOVES
    _decide(chain, 1, False, rng)
    chain.role[node] = _STAYS


@inline
def _recruit(chain: _Chain, pivot: Triple, normal: Triple, rng: np.random.Generator) -> int:
    """Grow the cluster over the links that the mirror would break.

    Its size is negated if it is stuck, as on a link to a held node. That ends most attempts early.
    """
    model, graph, count, i = chain.model, chain.model.graph, 1, 0
    while i < count:
        node, i = chain.cluster[i], i + 1
        for edge in range(graph.first[node], graph.first[node + 1]):
            other, link = graph.neighbour[edge], graph.link[edge]
            if chain.role[other] == _STAYS:
                there = at(chain.points, other)
                rise = _cost(chain, link, at(chain.tried, node), there, chain.cooling) - chain.costs[link]
                if rise > 0 and rise > rng.standard_exponential():
                    if count == LARGEST_CLUSTER or model.axes[other] < (3 if normal[2] else 2):
                        return -count
                    image = _snapped(mirrored(there, pivot, normal), chain.lattice, model.axes[other])
                    put(chain.tried, other, image)
                    chain.cluster[count], chain.role[other], count = other, _MOVES, count + 1
    return count


@inline
def _reflect(chain: _Chain, node: int, together: bool, rng: np.random.Generator) -> None:
    """The mirror's pivots are chosen by the links alone and do not move, so the move undoes itself."""
    model, graph, axes = chain.model, chain.model.graph, chain.model.axes[node]
    begin, degree = graph.first[node], graph.first[node + 1] - graph.first[node]
    i, gap = _any_edge(model, node, rng) - begin, 1 + int(rng.random() * max(degree - axes + 1, 0))
    a, b = graph.neighbour[begin + i], graph.neighbour[begin + (i + gap) % degree]
    c = graph.neighbour[begin + (i + gap + 1) % degree] if axes == 3 else a
    kind = rng.random()
    if together and kind > 0.5:  # a cluster may hang on a node that this one does not hear
        far = graph.neighbour[_any_edge(model, b, rng)]
        b = far if far != node else b
    pivot = at(chain.points, a)
    first, second = span(pivot, at(chain.points, b), at(chain.points, c), axes)
    if kind < 0.15:  # a turn about a hinge
        first, second = ZERO if axes == 2 or kind < 0.05 else first, ZERO
    normal = any_normal(first, second, axes, rng)
    put(chain.tried, node, _snapped(mirrored(at(chain.points, node), pivot, normal), chain.lattice, axes))
    chain.role[a] = _PIVOT
    chain.role[b] = _PIVOT if kind >= 0.15 or (axes == 3 and kind >= 0.05) else chain.role[b]
    chain.role[c] = _PIVOT if kind >= 0.15 else chain.role[c]
    chain.cluster[0], chain.role[node] = node, _MOVES
    count = _recruit(chain, pivot, normal, rng) if together else 1
    if count > 0:
        _decide(chain, count, together, rng)
    for k in range(abs(count)):
        chain.role[chain.cluster[k]] = _STAYS
    chain.role[a] = chain.role[b] = chain.role[c] = _STAYS


@kernel
def _mixed_move(chain: _Chain, more: _Mixed, node: int, rng: np.random.Generator) -> None:
    """One node at a time: a mirror keeps no angle, and a clock ties all its arrivals together."""
    model, here, axes, way = chain.model, at(chain.points, node), chain.model.axes[node], rng.random()
    edges, rise = range(model.graph.first[node], model.graph.first[node + 1]), 0.0
    if way < 0.3 or len(edges) == 0:
        place = _nearby(chain, node, rng)
    elif way < 0.6:
        place, rise = jump(more.peaks[node], axes, here, rng)
    else:
        centre = surroundings(model, chain.points, more.placed, node)[0]
        pivot = at(chain.points, model.graph.neighbour[_any_edge(model, node, rng)])
        place, rise = stretch(centre if way < 0.85 else pivot, axes, here, rng)
    place = _snapped(place, chain.lattice, axes)
    rise += prior_cost(model, node, place, HARD) - prior_cost(model, node, here, HARD)
    if more.unbounded[node]:
        rise += remoteness(distance(place, more.centre) ** 2, more.size, axes)
        rise -= remoteness(distance(here, more.centre) ** 2, more.size, axes)
    if chain.silence.radio_range:
        chain.role[node] = _MOVES
        rise += _silence_cost(chain, node, place) - _silence_cost(chain, node, here)
        chain.role[node] = _STAYS
    done, trial = -1, (node, place, chain.cooling)
    for edge in edges:
        link = clock_span(more.kinds, model.graph.link[edge])[0]
        if link != done:
            chain.tried_costs[link] = group_cost(model, more.kinds, chain.points, more.placed, link, trial)
            rise, done = rise + chain.tried_costs[link] - chain.costs[link], link
    if rise < rng.standard_exponential():
        put(chain.points, node, place)
        for edge in edges:
            link = clock_span(more.kinds, model.graph.link[edge])[0]
            chain.costs[link] = chain.tried_costs[link]


@inline
def _move(chain: _Chain, more: _Mixed | None, node: int, free: int, rng: np.random.Generator) -> None:
    if more is not None:
        _mixed_move(chain, more, node, rng)
        _mixed_move(chain, more, node, rng)
        return
    _step(chain, node, rng)
    if chain.model.graph.first[node + 1] > chain.model.graph.first[node]:
        _reflect(chain, node, free > 1 and rng.random() < 0.3, rng)


@inline
def _link_cost(chain: _Chain, more: _Mixed | None, points: Array, link: int, cooling: float) -> float:
    model = chain.model
    if more is not None:
        leading, trial = clock_span(more.kinds, link)[0] == link, (NOBODY, ZERO, cooling)
        return group_cost(model, more.kinds, points, more.placed, link, trial) if leading else 0.0
    return _cost(
        chain,
        link,
        at(points, model.readings.ends[link, 0]),
        at(points, model.readings.ends[link, 1]),
        cooling,
    )


@inline
def _total(chain: _Chain, points: Array, cooling: float, costs: Array) -> float:
    total = 0.0
    for link in range(len(costs)):
        costs[link] = _link_cost(chain, chain.mixed, points, link, cooling)
        total += costs[link]
    return total


@kernel
def _run(
    first: _Chain, state: tuple[Array, ...], widths: Array, samples: Array, rng: np.random.Generator
) -> None:
    (points, costs, spare, owner), model, (sweeps, free, _) = state, first.model, samples.shape
    for level in range(len(widths)):
        _total(first, points[level], 1 / widths[level], costs[level])
    for sweep in range(-(sweeps // 5), sweeps):
        for level in range(len(widths)):
            own = 1 / widths[level], points[owner[level]], costs[level]
            chain = _Chain(model, first.silence, first.lattice, own[0], own[1], own[2], *first[6:])
            for node in range(free):
                _move(chain, chain.mixed, node, free, rng)
        for cold in range(sweep % 2, len(widths) - 1, 2):
            rise = 0.0
            for side in range(2):
                rise += _total(first, points[owner[cold + 1 - side]], 1 / widths[cold + side], spare[side])
                for link in range(spare.shape[1]):
                    rise -= costs[cold + side, link]
            if rise < rng.standard_exponential():
                owner[cold], owner[cold + 1] = owner[cold + 1], owner[cold]
                for link in range(spare.shape[1]):
                    costs[cold, link], costs[cold + 1, link] = spare[0, link], spare[1, link]
        for node in range(free if sweep >= 0 else 0):
            put(samples[sweep], node, at(points[owner[0]], node))


@entry
def _temper(
    model: Model,
    more: _Mixed | None,
    silence: Silence,
    lattice: float,
    points: Array,
    widths: Array,
    samples: Array,
    rng: np.random.Generator,
) -> None:
    (levels, nodes, _), links = points.shape, len(model.readings.ends)
    costs, spare = np.empty((levels, links)), np.empty((2, links))
    work = (
        np.empty((nodes, 3)),
        np.empty(links),
        np.zeros(nodes, np.int64),
        np.empty(LARGEST_CLUSTER, np.int64),
    )
    table = np.empty((2, 2 * _TABLE_REACH * _TABLE_STEPS + 2))
    for i in range(table.shape[1]):
        for row in range(2):
            table[row, i] = loss(i / _TABLE_STEPS - _TABLE_REACH, SHADOWED * row, model.tail)[0]
    first = _Chain(model, silence, lattice, 1.0, points[0], costs[0], *work, table, more)
    _run(first, (points, costs, spare, np.arange(levels)), widths, samples, rng)


def ladder(model: Model, most: int) -> Array:
    """Widths of the noise, close enough for chains to swap, up to where a range is unsure by half itself."""
    step = min(1.3 / math.sqrt(model.axes.sum()), 0.35)
    widest = 0.5 * np.median(np.abs(model.range) / model.metres) if len(model.ends) else 1.0
    return np.exp(step * np.arange(min(2 + int(math.log(max(widest, 2.0)) / step), most)))


def sample(
    model: Model,
    start: Array,
    widths: Array,
    sweeps: int,
    radio_range: float,
    rng: np.random.Generator,
    open_site: bool = False,
) -> Array:
    """(sweeps, free nodes, 3) states of the chain with the true noise. The free nodes must come first.

    `widths` multiply the noise of each chain, from 1 upwards. `open_site` says that no prior was given.
    """
    free, samples = int(model.free.sum()), np.empty((sweeps, model.free.sum(), 3))
    linked = np.zeros((free, len(start)) if radio_range else (0, 0), dtype=bool)
    for a, b in (model.ends.T, model.ends.T[::-1]) if radio_range else ():
        linked[a[a < free], b[a < free]] = True
    finest = min(model.metres.min(initial=np.inf), model.precision[:free].max() ** -0.5)
    lattice = 2.0 ** math.floor(math.log2(finest) - 6.3)
    start = np.where(np.arange(3) < model.axes[:, None], np.rint(start / lattice) * lattice, start)
    more = None
    if model.kinds:
        ranged = np.isin(np.arange(free), model.ends[model.kinds.kind == RANGE])
        held = start[free:] if len(start) > free else start
        size = float(np.linalg.norm(held.std(axis=0)) or 0.1 * model.precision[0, 0] ** -0.5)
        modes, placed = peaks(model, model.kinds, start, free, rng), np.ones(len(start), dtype=bool)
        more = _Mixed(model.kinds, modes, placed, ~ranged & open_site, tuple(held.mean(axis=0)), size)
    _temper(
        model,
        more,
        Silence(radio_range, linked),
        lattice,
        np.tile(start, (len(widths), 1, 1)),
        widths,
        samples,
        rng,
    )
    return samples
