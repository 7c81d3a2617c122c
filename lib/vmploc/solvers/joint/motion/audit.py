"""Keeping a node from getting lost: its latest readings, solved as a snapshot, are held against its state.

A filter only ever improves the place that it has. The snapshot uses the joint search's `find_places`,
which knows no past, and so sees a mirror image, a ring, or a node that was carried away.
"""

import math
from typing import NamedTuple

import numpy as np

from vmploc.network import Array
from vmploc.solvers.compiling.jit import entry, inline, kernel
from vmploc.solvers.joint.model import Model, connect
from vmploc.solvers.joint.motion import kalman
from vmploc.solvers.joint.motion.kalman import Tape
from vmploc.solvers.joint.motion.readings import age_bias, linearised, start_over, term
from vmploc.solvers.joint.motion.state import (
    BIAS_TERM,
    RECENT,
    Filter,
    deviation,
    motion_noise,
    position,
    spread,
    store,
    stretch,
    triple,
    velocity,
)
from vmploc.solvers.joint.noise import USUAL_TAIL
from vmploc.solvers.joint.residuals import finest, loss, metres, residual
from vmploc.solvers.joint.search.placing import COST, CROSSINGS, POLISHED, find_places, node_cost, polish
from vmploc.solvers.vectors import ZERO, Triple, at, distance, dot, moved, put, towards

#: A reading is stale after this many turns of the node's links.
STALE = 3.0
#: Nats that one snapshot may gain by chance or by a passing bias; and the totals that settle or move a node.
_CHANCE, _SETTLING, _MOVING = 1.5, 3.5, 8.0
#: Nats: the most that a forecast counts against a place, since the node may have been carried there.
_CARRIED = 4.0
#: Nats against the upper of two places. Anchors tend to be mounted above what they track.
_ABOVE = 2.5
#: A node that may have gone this share of its reach without support can be anywhere on its ring.
_ADRIFT = 0.3


class Star(NamedTuple):
    """One node, numbered 0, and its neighbours."""

    model: Model
    points: Array
    placed: Array
    links: Array  # in the filter
    work: tuple[Array, Array, Array]

    @classmethod
    def on(cls, walls: Array) -> "Star":
        ends = np.column_stack([np.zeros(RECENT, np.int64), np.arange(1, RECENT + 1)])
        readings = np.ones(RECENT), np.ones(RECENT), np.zeros(RECENT, bool), USUAL_TAIL
        priors = np.full(1, 2), np.zeros((1, 3)), np.zeros((1, 3)), walls, np.array([[0, len(walls)]])
        work = np.zeros((POLISHED, COST + 1)), np.zeros((2 * CROSSINGS, COST + 1)), np.zeros(RECENT, np.int64)
        model = Model(connect(ends, RECENT + 1), ends, *readings, *priors)
        return cls(
            model, np.zeros((RECENT + 1, 3)), np.ones(RECENT + 1, bool), np.zeros(RECENT, np.int64), work
        )


@inline
def wander(state: Filter, node: int, seconds: float) -> float:
    """The variance, along any one direction, of how far a node goes in that time."""
    own = state.nodes[node]
    if own.axes == 0 or not own.known:
        return (own.speed * seconds) ** 2
    speeds = velocity(state, node)
    square = (dot(speeds, speeds) + spread(state, node, 1)) / 2
    return seconds * seconds * (square + motion_noise(state, node, 0) * seconds / 3)


@inline
def calibrated(state: Filter, link: int) -> tuple[float, float]:
    """A link's last reading as an ideal radio's range, and the variance of that or of its logarithm."""
    own = state.links[link]
    value, variance = own.value, deviation(state, own.std) ** 2 + state.sources[own.source].variance
    for which in range(1, BIAS_TERM):
        value -= term(state, link, which)
    if own.logarithmic:
        value = math.exp(min(value / max(1 + term(state, link, 0), 0.3), 25.0))
    return value / stretch(state), variance


@entry
def snapshot(state: Filter) -> tuple[Array, Array]:
    """(links,) the latest ranges, and deviations in metres that allow for their age: 0 if they are stale."""
    ranges, stds, now = np.zeros(len(state.links)), np.zeros(len(state.links)), -np.inf
    for link in state.links:
        now = max(now, link.heard)
    for number, link in enumerate(state.links):
        age, (a, b) = now - link.heard, link.ends
        if age < STALE * min(state.nodes[a if state.nodes[a].axes else b].period, 1e300):
            ranges[number], variance = calibrated(state, number)
            variance *= ranges[number] ** 2 if link.logarithmic else 1.0
            stds[number] = math.sqrt(variance + wander(state, a, age) + wander(state, b, age))
    return ranges, stds


@kernel
def _gather(state: Filter, star: Star, node: int, settled: bool) -> int:
    """Fill the star with the fresh readings to neighbours that are placed, or even settled."""
    own, model, count = state.nodes[node], star.model, 0
    for link in own.recent:
        age = own.time - state.links[link].heard
        if link < 0 or not age <= min(STALE * own.period, 1e300):
            break
        other = state.links[link].ends[0] + state.links[link].ends[1] - node
        partner = state.nodes[other]
        if partner.placed and (partner.settled or not settled):
            length, variance = calibrated(state, link)
            since = state.links[link].heard - partner.time
            blur = (
                wander(state, node, age)
                + spread(state, other, 0) / 2
                + spread(state, other, 1) * since**2 / 2
            )
            model.logarithmic[count] = state.links[link].logarithmic
            model.range[count], star.links[count] = length, link
            model.std[count] = math.sqrt(variance + blur / (length**2 if model.logarithmic[count] else 1.0))
            count += 1
            put(star.points, count, moved(position(state, other), since, velocity(state, other)))
    model.graph.first[1], model.axes[0] = count, own.axes
    put(model.mean, 0, position(state, node))
    put(model.precision, 0, ZERO)
    return count


@inline
def _support(state: Filter, star: Star, node: int) -> int:
    """Only settled neighbours can settle a node, so they alone are used if there are enough."""
    own, count = state.nodes[node], _gather(state, star, node, True)
    own.grounded = True
    if count <= own.axes and not own.settled:
        everyone = _gather(state, star, node, False)
        own.grounded, count = everyone == count, everyone
    return count


@kernel
def _variance(star: Star, count: int, place: Triple, reach: float) -> float:
    """Of a snapshot at `place`, summed over the axes. No direction counts as less known than `reach`."""
    xx = yy = zz = 1 / reach**2 + star.model.precision[0, 0]
    xy = xz = yz = 0.0
    for k in range(count):
        x, y, z = towards(at(star.points, k + 1), place, star.model.axes[0])
        length = distance(at(star.points, k + 1), place) + 1e-9
        score, fall = residual(star.model, k, length)
        weight = loss(score, star.model.logarithmic[k], star.model.tail)[1] * (fall / length) ** 2
        xx, yy, zz = xx + weight * x * x, yy + weight * y * y, zz + weight * z * z
        xy, xz, yz = xy + weight * x * y, xz + weight * x * z, yz + weight * y * z
    minors = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    determinant = xx * minors[0] - xy * (xy * zz - xz * yz) + xz * (xy * yz - yy * xz)
    total = minors[0] + minors[1] + (minors[2] if star.model.axes[0] == 3 else 0.0)
    return min(abs(total / determinant), 3 * reach**2)


@kernel
def _absorb(state: Filter, tape: Tape, star: Star, node: int, count: int, place: Triple, every: bool) -> None:
    """Use the star's readings that are waiting, or `every` one, linearised about `place`."""
    own, across = state.nodes[node], _variance(star, count, place, state.nodes[node].reach) / 2
    for k in range(count):
        link, neighbour = state.links[star.links[k]], at(star.points, k + 1)
        if link.waiting or every:
            link.waiting, other = False, link.ends[0] + link.ends[1] - node
            kalman.move(state, tape, other, max(link.heard, state.nodes[other].time))
            age_bias(state, tape, star.links[k], link.heard, velocity(state, node), velocity(state, other))
            places = (place, neighbour) if link.ends[0] == node else (neighbour, place)
            step = linearised(state, tape, star.links[k], places, across, state.mean)
            score = residual(star.model, k, distance(place, neighbour))[0]
            weight = loss(score, link.logarithmic, star.model.tail)[1]
            extra = star.model.std[k] ** 2 * (1 / weight - 1) if weight < 0.8 else 0.0
            kalman.update(state, tape, step, step.noise**2 + step.blur + extra)
    own.placed, own.guess_variance, own.due, own.supported = True, 0.0, count, own.time


@kernel
def _jump(state: Filter, tape: Tape, star: Star, node: int, count: int, place: Triple) -> None:
    """A node that was lost may be more agile than was learned; one that is lost again, faster too."""
    own = state.nodes[node]
    if own.known:
        gone = distance(place, position(state, node))
        if own.time - own.jumped < 10 * own.period:
            own.speed = min(2 * own.speed, max(own.speed, own.reach / own.period))
        own.jumped = own.time
        for source in state.sources[own.source : own.source + 2 * np.isnan(state.group[0].motion)]:
            source.variance, source.memory = max(source.variance, min(own.speed, gone) ** 2 / 4), 0.0
    start_over(state, tape, node, place, ZERO, own.reach**2)
    _absorb(state, tape, star, node, count, place, True)
    own.lost = own.misfit = 0.0


@inline
def _rival(star: Star, found: int, home: Triple) -> tuple[Triple, float]:
    """The best of the places found that a ridge parts from `home`, and its cost."""
    model, places = star.model, star.work[0]
    for k in range(found):
        other = at(places, k)
        if distance(other, home) > 3 * finest(model, 0):
            between = moved(home, 0.5, towards(home, other, 3))
            if node_cost(model, star.points, star.placed, 0, between) > places[k, COST]:
                return other, places[k, COST]
    return home, np.inf


@inline
def _weigh(own: Array, gain: float, apart: float) -> None:
    """`gain` is by how many nats the node's place beats another, `apart` metres away."""
    own.odds += min(math.copysign(max(abs(gain) - _CHANCE, 0.0), gain), 2 * _SETTLING)
    own.apart = apart if own.grounded else 2 * own.reach
    own.odds = own.odds if own.grounded else min(own.odds, 0.0)
    own.settled = own.odds > _SETTLING


@kernel
def place_node(
    state: Filter, tape: Tape, star: Star, node: int, again: bool, rng: np.random.Generator
) -> None:
    """A node that is new, or too vague to linearise about. Its readings wait until they agree on a place,
    or until one of them comes `again`."""
    own, group, model = state.nodes[node], state.group[0], star.model
    count = _support(state, star, node)
    if count == 0:
        return
    expected, doubt = position(state, node), spread(state, node, 0) / own.axes
    if not own.known:
        expected = group.centre[0], group.centre[1], group.centre[2] if own.axes == 3 else own.place[2]
        doubt = group.extent**2 + own.reach**2 / 4
    put(model.mean, 0, expected)
    if count < own.axes:
        put(model.precision, 0, (1 / doubt, 1 / doubt, 1 / doubt))
        nudged = moved(expected, 1e-3 * own.reach, (0.6, 0.8, -0.5 * (own.axes == 3)))
        store(own.guess, polish(model, star.points, star.placed, 0, nudged, 12))
        own.guess_variance = _variance(star, count, triple(own.guess), own.reach)
        own.settled &= 9 * doubt < own.reach**2
        own.apart, own.odds = 2 * own.reach, 0.0
        own.guess_variance = own.guess_variance if own.settled else min(own.guess_variance, own.reach**2 / 4)
        return
    found, places = find_places(model, star.points, star.placed, 0, 0.0, star.work, rng), star.work[0]
    best, least, lowest = 0, np.inf, np.inf
    for k in range(found):
        lowest = min(lowest, places[k, 2])
    for k in range(found):
        forecast = min(distance(at(places, k), expected) ** 2 / (2 * doubt), _CARRIED)
        forecast += _ABOVE * (places[k, 2] > lowest + 3 * finest(model, 0) and not own.known)
        if places[k, COST] + forecast < least:
            best, least = k, places[k, COST] + forecast
    place = at(places, best)
    other, cost = _rival(star, found, place)
    gain, carried = cost - places[best, COST], distance(place, expected) ** 2 > 16 * doubt
    if own.settled and not carried:
        gain += min(distance(other, expected) ** 2 / (2 * doubt), 2 * _CARRIED)
    own.odds = 0.0
    _weigh(own, gain if count > own.axes or cost < np.inf else 0.0, distance(place, other))
    store(own.guess, place)
    own.guess_variance = _variance(star, count, place, own.reach)
    if (count > own.axes and (own.settled or again)) or again:
        if carried or not own.known:
            _jump(state, tape, star, node, count, place)
        else:
            _absorb(state, tape, star, node, count, place, False)


@inline
def _anchors_heard(state: Filter, node: int) -> int:
    own, count = state.nodes[node], 0
    for other in state.nodes:
        if other.axes == 0 and other.reach and count < own.axes:
            age = max(own.time - other.time - STALE * own.period, 0.0)
            count += wander(state, node, age) < (_ADRIFT * own.reach) ** 2
    return count


@kernel
def audit(state: Filter, tape: Tape, star: Star, node: int, rng: np.random.Generator) -> None:
    """Once in each turn of its links, a placed node may be settled, unsettled or moved."""
    own, model, here = state.nodes[node], star.model, position(state, node)
    count = _support(state, star, node)
    own.due, own.supported = count, own.time if count >= own.axes else own.supported
    adrift = wander(state, node, own.time - own.supported) > (_ADRIFT * own.reach) ** 2
    if adrift or _anchors_heard(state, node) < own.axes - (len(state.walls) > 0):
        own.settled, own.odds, own.apart = False, 0.0, 2 * own.reach
        return
    if count < own.axes:
        own.placed = own.misfit < 0.9
        return
    found, places = find_places(model, star.points, star.placed, 0, 0.0, star.work, rng), star.work[0]
    home = polish(model, star.points, star.placed, 0, here, 8)
    other, cost = _rival(star, found, home)
    cost_here = node_cost(model, star.points, star.placed, 0, here)
    gain = cost - min(cost_here, node_cost(model, star.points, star.placed, 0, home))
    missed = 0
    for k in range(count):
        missed += abs(residual(model, k, distance(here, at(star.points, k + 1)))[0]) > 2.5
    # One link alone may be off by any amount, and for long.
    better = cost_here - places[0, COST] if missed > (count > own.axes) else 0.0
    own.lost = max(own.lost + better - _CHANCE * own.axes, 0.0)
    if own.lost > _MOVING or (not own.settled and own.odds + min(gain + _CHANCE, 0.0) < -_SETTLING):
        best = at(places, 0)
        other, cost = _rival(star, found, best)
        own.odds = 0.0
        _weigh(own, cost - places[0, COST] if count > own.axes else 0.0, distance(best, other))
        _jump(state, tape, star, node, count, best)
    elif not own.settled:
        _weigh(own, gain if count > own.axes or cost < np.inf else 0.0, distance(here, other))
    elif gain < _CHANCE:
        # Where a path meets its mirror image, the node may go on along either.
        near = spread(state, node, 0) + wander(state, node, own.period) + metres(model, 0) ** 2
        if distance(here, other) < 5 * math.sqrt(near):
            own.settled, own.odds, own.apart = False, 0.0, distance(here, other)
