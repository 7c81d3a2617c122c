"""Where one node can be, given the nodes around it."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.kinds import ARRIVAL
from vmploc.core.mirrors import any_normal, span
from vmploc.core.noise import loss
from vmploc.core.readings import Kinds
from vmploc.core.vectors import ZERO, Triple, at, distance, dot, moved, put, solved, square_to, towards
from vmploc.methods.joint.constants import CROSSINGS, CROWDED, MOST_CROWDED, POLISHED, RADII, WHOLE_ATTEMPTS
from vmploc.methods.joint.cost import (
    EVERY,
    Choice,
    clock_offset,
    clock_span,
    finest,
    is_in_use,
    linearised_at,
    link_cost,
    link_length,
    metres,
    prior_cost,
    standardised,
    tail_for,
    tail_width,
)
from vmploc.methods.joint.model import Model

#: A row of candidates is a place and then its cost.
COST = 3


#: A node's normal equations: the cost, the right-hand side, the matrix's diagonal, and its xy, xz, yz.
Local = tuple[float, Triple, Triple, Triple]


@inline
def _with_outer(system: Local, weight: float, residual: float, way: Triple) -> Local:
    cost, rhs, diagonal, corners = system
    return (
        cost,
        moved(rhs, weight * residual, way),
        moved(diagonal, weight, (way[0] ** 2, way[1] ** 2, way[2] ** 2)),
        moved(corners, weight, (way[0] * way[1], way[0] * way[2], way[1] * way[2])),
    )


@kernel
def local_system(
    model: Model, kinds: Kinds, points: Array, placed: Array, node: int, place: Triple, choice: Choice
) -> Local:
    """With the node's neighbours held. A clock is eliminated by taking out the mean of its Jacobians."""
    precision, way = at(model.precision, node), towards(place, at(model.mean, node), 3)
    rhs = precision[0] * way[0], precision[1] * way[1], precision[2] * way[2]
    system, cost, done = (0.0, rhs, precision, ZERO), prior_cost(model, node, place, 1.0), -1
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        first, last = clock_span(kinds, model.graph.link[edge])
        if first == done:
            continue
        done, offset, total, mean = first, 0.0, 1e-300, ZERO
        if kinds.kind[first] == ARRIVAL:
            offset = clock_offset(model, kinds, points, placed, first, (node, place, choice))
        for link in range(first, last):
            if is_in_use(model, placed, link, node, choice):
                residual, jacobian = linearised_at(model, kinds, points, link, node, place)
                residual -= offset / model.readings.std[link]
                own, weight = loss(residual, tail_width(model, link), tail_for(model, choice))
                cost, system = cost + own, _with_outer(system, weight, residual, jacobian)
                total += weight / model.readings.std[link] ** 2
                mean = moved(mean, weight / model.readings.std[link], jacobian)
        if kinds.kind[first] == ARRIVAL:
            system = _with_outer(system, -1 / total, 0.0, mean)
    return cost, system[1], system[2], system[3]


@kernel
def surroundings(model: Model, points: Array, placed: Array, node: int) -> tuple[Triple, float, int]:
    """The centre of a node's placed neighbours, their spread or a link's length, and its links to them."""
    centre, square, length, count = ZERO, 0.0, 0.0, 0
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        if placed[model.graph.neighbour[edge]]:
            there, count = at(points, model.graph.neighbour[edge]), count + 1
            square += (count - 1) / count * distance(there, centre) ** 2
            centre = moved(centre, 1 / count, towards(centre, there, 3))
            length += (abs(link_length(model, model.graph.link[edge])) - length) / count
    return centre, math.sqrt(square / max(count, 1)) or length + 1e-9, count


@kernel
def descend(
    model: Model, kinds: Kinds, points: Array, placed: Array, start: tuple[int, Triple, Choice], steps: int
) -> Triple:
    """Gauss–Newton for one node, in steps that shrink whenever one fails."""
    node, place, choice = start
    (centre, spread, _), trust = surroundings(model, points, placed, node), 0.7
    system = local_system(model, kinds, points, placed, node, place, choice)
    for _ in range(steps):
        least = 1e-10 * (system[2][0] + system[2][1]) + 1e-200
        step = solved(moved(system[2], least, (1.0, 1.0, 1.0)), system[3], system[1], model.axes[node])
        if not dot(step, system[1]) > 1e-4:
            break
        size, reach = math.sqrt(dot(step, step)), distance(place, centre) + spread
        tried = moved(place, min(trust * reach / size, 1.0), step)
        found = local_system(model, kinds, points, placed, node, tried, choice)
        if found[0] < system[0]:
            place, system, trust = tried, found, min(2 * trust, 0.7)
        else:
            trust = min(trust, size / reach) / 4
    return place


@kernel
def attempts_at(model: Model, kinds: Kinds, points: Array, placed: Array, node: int, raw: Array) -> None:
    """Fill `raw` with places and their costs. No formula crosses every mix of curves, so each is a short
    descent from somewhere about the neighbours."""
    (centre, spread, count), axes = surroundings(model, points, placed, node), model.axes[node]
    centre = centre[0], centre[1], centre[2] if axes == 3 else model.mean[node, 2]
    clocked = False
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        clocked |= kinds.kind[model.graph.link[edge]] == ARRIVAL
    needed = axes + clocked + 0.7
    for attempt in range(len(raw)):
        turn = 2.399963 * attempt
        way = square_to((math.cos(turn), math.sin(turn), math.cos(1.3 * turn + 1) * (axes == 3)), ZERO, ZERO)
        share = 1.0 if attempt < WHOLE_ATTEMPTS else min(max(needed / max(count, 1), 0.4), 1.0)
        start = node, moved(centre, spread * RADII[attempt % len(RADII)], way), (attempt, share)
        place = descend(model, kinds, points, placed, start, 14)
        put(raw, attempt, place)
        raw[attempt, 3] = local_system(model, kinds, points, placed, node, place, EVERY)[0]


@kernel
def _cost(model: Model, kinds: Kinds | None, points: Array, placed: Array, node: int, place: Triple) -> float:
    if kinds is not None:
        return local_system(model, kinds, points, placed, node, place, EVERY)[0]
    cost = prior_cost(model, node, place, 1.0)
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        other = model.graph.neighbour[edge]
        if placed[other]:
            cost += link_cost(model, model.graph.link[edge], distance(place, at(points, other)))
    return cost


@inline
def node_cost(model: Model, points: Array, placed: Array, node: int, place: Triple) -> float:
    return _cost(model, model.readings.kinds, points, placed, node, place)


@inline
def polish(model: Model, points: Array, placed: Array, node: int, place: Triple, steps: int) -> Triple:
    return _polish(model, model.readings.kinds, points, placed, node, place, steps)


@kernel
def _polish(
    model: Model, kinds: Kinds | None, points: Array, placed: Array, node: int, place: Triple, steps: int
) -> Triple:
    """Gauss–Newton for one node. The curvature of stretched links keeps it from overshooting."""
    if kinds is not None:
        return descend(model, kinds, points, placed, (node, place, EVERY), 2 * steps)
    axes = model.axes[node]
    for _ in range(steps):
        precision = at(model.precision, node)
        xx, yy, zz = precision
        way = towards(place, at(model.mean, node), 3)
        rhs, xy, xz, yz, bend = (xx * way[0], yy * way[1], zz * way[2]), 0.0, 0.0, 0.0, 0.0
        for edge in range(model.graph.first[node], model.graph.first[node + 1]):
            other, link = model.graph.neighbour[edge], model.graph.link[edge]
            if placed[other]:
                length = distance(place, at(points, other)) + 1e-6 * metres(model, link)
                residual, fall = standardised(model, link, length)
                weight = loss(residual, tail_width(model, link), model.tail)[1]
                x, y, z = way = towards(at(points, other), place, axes)
                rhs = moved(rhs, weight * residual * fall / length, way)
                bend += weight * (max(-residual, 0.0) * fall / length + 1e-4 * fall * fall)
                weight *= (fall / length) ** 2
                xx, yy, zz = xx + weight * x * x, yy + weight * y * y, zz + weight * z * z
                xy, xz, yz = xy + weight * x * y, xz + weight * x * z, yz + weight * y * z
        diagonal = xx + bend + 1e-200, yy + bend + 1e-200, zz + bend + 1e-200
        step = solved(diagonal, (xy, xz, yz), rhs, axes)
        place = moved(place, 1.0, step)
        if dot(step, rhs) < 1e-4:
            break
    return place


@inline
def _ball(model: Model, points: Array, node: int, edge: int) -> tuple[Triple, float]:
    """The centre and squared radius of a link's sphere; at a known height, of the circle where it cuts."""
    x, y, z = at(points, model.graph.neighbour[edge])
    square = max(model.readings.value[model.graph.link[edge]], 0.0) ** 2
    if model.axes[node] == 3:
        return (x, y, z), square
    return (x, y, model.mean[node, 2]), max(square - (z - model.mean[node, 2]) ** 2, 0.0)


@kernel
def _cross(
    model: Model, points: Array, node: int, edges: tuple[int, int, int], rng: np.random.Generator | None
) -> tuple[Triple, Triple]:
    """Two opposite points where the spheres of these links meet, or come closest."""
    (a, square), axes = _ball(model, points, node, edges[0]), model.axes[node]
    (b, square_b), (c, square_c) = _ball(model, points, node, edges[1]), _ball(model, points, node, edges[2])
    (first, second), to_b, to_c = span(a, b, c, axes), towards(a, b, axes), towards(a, c, axes)
    along = across = 0.0
    if dot(to_b, first) > 0:
        along = (square - square_b + dot(to_b, to_b)) / 2 / dot(to_b, first)
    if dot(to_c, second) > 0:
        across = ((square - square_c + dot(to_c, to_c)) / 2 - along * dot(to_c, first)) / dot(to_c, second)
    used = along * along + across * across
    shrink = math.sqrt(square / used) if used > square else 1.0
    centre = moved(moved(a, along * shrink, first), across * shrink, second)
    # Never quite on the line: that is a saddle.
    off = max(math.sqrt(max(square - used, 0.0)), metres(model, model.graph.link[edges[0]]))
    normal = any_normal(first, second, axes, rng)
    return moved(centre, off, normal), moved(centre, -off, normal)


@kernel
def _crowding(model: Model, points: Array, placed: Array, node: int, place: Triple) -> float:
    """Radios that are close together tend to have a link, so a fold shows as neighbours without one."""
    graph, reach, total = model.graph, 0.0, 0.0
    for edge in range(graph.first[node], graph.first[node + 1]):
        reach += 1.5 * link_length(model, graph.link[edge]) / (graph.first[node + 1] - graph.first[node])
    for edge in range(graph.first[node], graph.first[node + 1]):
        between = graph.neighbour[edge]
        for far in range(graph.first[between], min(graph.first[between + 1], graph.first[between] + 30)):
            other = graph.neighbour[far]
            if placed[between] and placed[other] and other != node:
                gap, heard = distance(place, at(points, other)), False
                for own in range(graph.first[node], graph.first[node + 1] if gap < reach else 0):
                    heard |= graph.neighbour[own] == other
                if gap < reach and not heard:
                    total += CROWDED * (1 - gap / reach)
    return MOST_CROWDED * total / (MOST_CROWDED + total)


@kernel
def _attempts(
    model: Model,
    kinds: Kinds | None,
    points: Array,
    placed: Array,
    node: int,
    unfolding: float,
    work: tuple[Array, Array, Array],
    rng: np.random.Generator | None,
) -> tuple[int, int]:
    """Put rough places into work[1]. Returns their count, and the steps of polishing that they deserve."""
    if kinds is not None:
        attempts_at(model, kinds, points, placed, node, work[1])
        return len(work[1]), 8
    (_, raw, edges), count = work, 0
    for edge in range(model.graph.first[node], model.graph.first[node + 1]):
        if placed[model.graph.neighbour[edge]]:
            edges[count], count = edge, count + 1
    axes = model.axes[node]
    sets = count * (count - 1) // 2 if axes == 2 else count * (count - 1) * (count - 2) // 6
    attempts = min(max(sets, 1), CROSSINGS) if count >= axes else 6 * min(count, 1)
    for attempt in range(attempts):
        turn, gap = attempt * (1 + count // CROSSINGS), 1 + attempt // count
        second, third = (gap, 0) if axes == 2 else (1, 1 + gap)
        chosen = edges[turn % count], edges[(turn + second) % count], edges[(turn + third) % count]
        for side, place in enumerate(_cross(model, points, node, chosen, rng)):
            put(raw, 2 * attempt + side, place)
            raw[2 * attempt + side, COST] = node_cost(model, points, placed, node, place)
            if count < axes and unfolding:
                raw[2 * attempt + side, COST] += unfolding * _crowding(model, points, placed, node, place)
    return 2 * attempts, 8 if count >= axes else 0


@kernel
def find_places(
    model: Model,
    points: Array,
    placed: Array,
    node: int,
    unfolding: float,
    work: tuple[Array, Array, Array],
    rng: np.random.Generator | None,
) -> int:
    """Put a node's distinct best places into work[0], cheapest first, and return their count.

    `unfolding` weighs the preference for room to itself, which only a guess should use.
    """
    (found, raw, _), noise = work, finest(model, node)
    attempts, steps = _attempts(model, model.readings.kinds, points, placed, node, unfolding, work, rng)
    kept = 0
    for _ in range(POLISHED):
        best, least = -1, np.inf
        for k in range(attempts):
            if raw[k, COST] < least - 1e-9:
                best, least = k, raw[k, COST]
        if best < 0:
            break
        place = polish(model, points, placed, node, at(raw, best), steps)
        raw[best, COST], new = np.inf, True
        for k in range(attempts):
            if distance(at(raw, k), place) < 5 * noise:
                raw[k, COST] = np.inf
        for k in range(kept):
            new &= distance(at(found, k), place) > 3 * noise
        if new:
            put(found, kept, place)
            found[kept, COST], kept = node_cost(model, points, placed, node, place), kept + 1
    cheapest = np.inf
    for k in range(kept):
        cheapest = min(cheapest, found[k, COST])
    contenders = 0
    for k in range(kept):
        contenders += found[k, COST] < cheapest + MOST_CROWDED
    for k in range(kept):
        if unfolding and contenders > 1:
            found[k, COST] += unfolding * _crowding(model, points, placed, node, at(found, k))
        while k > 0 and found[k, COST] < found[k - 1, COST] - 1e-9:
            for column in range(COST + 1):
                found[k, column], found[k - 1, column] = found[k - 1, column], found[k, column]
            k -= 1
    return kept
