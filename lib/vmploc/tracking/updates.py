"""A reading, a wall or a new start, as a step of the filter."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.kinds import ARRIVAL
from vmploc.core.residuals import residual_and_jacobian
from vmploc.core.vectors import ZERO, Triple, distance, dot, moved, towards
from vmploc.methods.joint.constants import SPOT
from vmploc.methods.joint.cost import way_inside
from vmploc.methods.joint.effects import B_TERM, OFFSET_TERM, SCALE_TERM
from vmploc.methods.joint.learning import GIVEN
from vmploc.tracking import kalman
from vmploc.tracking.blocking import next_chance
from vmploc.tracking.constants import (
    AT_REST,
    CREEPING,
    DEAD_BAND,
    LEAST_LOOK,
    RESTING_TURNS,
    STIRRED,
    WALKING,
)
from vmploc.tracking.kalman import UPDATE, Tape
from vmploc.tracking.state import (
    BIAS_TERM,
    Filter,
    Record,
    deviation,
    position,
    process_noise,
    spread,
    store,
    stretch,
    tail_width,
    triple,
    velocity,
)


@inline
def open_slots(state: Filter, link: int) -> None:
    """A link that is heard for the first time brings its constants in, with their priors."""
    group = state.group[0]
    for slot in range(group.size, state.links[link].size):
        pool = state.slots[slot]
        state.covariance[slot, slot] = state.sources[pool].variance if pool >= 0 else 0.0
        group.size = slot + 1


@inline
def take_reading(state: Filter, reading: Record) -> None:
    """Make it its link's last. An anchor that moves is put where it was then."""
    link = state.links[reading.link]
    link.repeated = link.value == reading.value
    link.heard, link.value, link.std = reading.time, reading.value, reading.std
    if not np.isnan(reading.place[0]):
        own = state.nodes[link.ends[0] if state.nodes[link.ends[1]].axes else link.ends[1]]
        place = triple(reading.place)
        if reading.time > own.time:
            store(own.drift, moved(ZERO, 1 / (reading.time - own.time), towards(triple(own.place), place, 3)))
        store(own.place, place)
        own.time = reading.time


@kernel
def travel(state: Filter, link: int, node: int, place: Triple, variance: float) -> None:
    """Wind on the odometer, unless the node is at rest. A dead band keeps its jitter from adding up."""
    own, fresh = state.nodes[node], deviation(state, state.links[link]) ** 2
    place, length = place if own.axes else triple(own.place), SPOT * own.reach
    jitter = variance * fresh / (fresh + state.sources[state.links[link].source].variance)
    gap, band = distance(place, triple(own.trailing)), min(DEAD_BAND * math.sqrt(jitter), length)
    leeway = min(STIRRED * math.sqrt(jitter), length)
    if not distance(place, triple(own.resting)) < leeway:
        store(own.resting, place)
        own.stirred = own.time
    needed = max(AT_REST, RESTING_TURNS * own.period, leeway / (CREEPING * max(own.speed, WALKING)))
    own.at_rest = abs(own.time - own.stirred) >= needed
    if np.isnan(gap):
        store(own.trailing, place)
    elif gap > band and not own.at_rest:
        store(own.trailing, moved(place, band / gap, towards(place, triple(own.trailing), 3)))
        own.odometer += (gap - band) / length


@kernel
def age_bias(state: Filter, tape: Tape, link: int) -> None:
    """A bias is correlated by exp(−distance / length) as its ends move (Gudmundson 1991)."""
    own = state.links[link]
    travelled = state.nodes[own.ends[0]].odometer + state.nodes[own.ends[1]].odometer
    if own.terms[BIAS_TERM] >= 0 and travelled > own.travelled:
        kept = math.exp((own.travelled - travelled) * state.group[0].fading)
        own.travelled, slot = travelled, own.terms[BIAS_TERM]
        kalman.fade(state, tape, slot, kept, state.sources[own.source].variance * (1 - kept**2), own.source)
        kalman.keep_row(state, tape, slot)


@inline
def term(state: Filter, link: int, which: int) -> float:
    slot = state.links[link].terms[which]
    return state.mean[slot] if slot >= 0 else 0.0


@inline
def _add_derivative(step: Record, slot: int, derivative: float) -> None:
    step.slots[step.count], step.jacobian[step.count] = slot, derivative
    step.count += 1


@inline
def _steady(node: Record, place: Triple) -> Triple:
    return triple(node.resting) if node.axes and node.at_rest else place


@kernel
def linearised(
    state: Filter, tape: Tape, link: int, places: tuple[Triple, Triple], across: float, terms: Array
) -> Record:
    """A link's last reading as a step of the extended Kalman filter, predicted but not yet used.

    It is linearised with its ends at `places` and its scale as in `terms`. `across` is the variance of
    the ends' offset across the link, which the curvature turns into noise.
    """
    own, step, mean = state.links[link], kalman.note(state, tape, UPDATE, link), state.mean
    scale, exponent = state.group[0].scale, own.terms[SCALE_TERM] if own.logarithmic else -1
    unit, steep = 1 + terms[scale] if scale >= 0 else 1.0, 1 + terms[exponent] if exponent >= 0 else 1.0
    length = distance(places[0], places[1]) + 1e-12
    offset = moved(ZERO, unit, towards(places[0], places[1], 3))  # as the slots have it
    error, jacobian = residual_and_jacobian(own.kind, own.value, own.logarithmic, ZERO, offset)
    a, b = state.nodes[own.ends[0]], state.nodes[own.ends[1]]
    if (a.axes and a.at_rest) or (b.axes and b.at_rest):
        # First-estimates Jacobians (Huang, Mourikis and Roumeliotis 2010). Ones that jitter would seem to
        # tell the biases from the position, a little with each repeat.
        steady = moved(ZERO, unit, towards(_steady(a, places[0]), _steady(b, places[1]), 3))
        jacobian = residual_and_jacobian(own.kind, own.value, own.logarithmic, ZERO, steady)[1]
    if own.logarithmic and across > 0:
        # Near the other end, ln d is too sharp to linearise: take its mean and mean slope over the doubt.
        blur = math.exp(-(length**2) / (2 * across))
        error -= math.log1p(1.12 * across * blur / length**2) / 2
        jacobian = moved(ZERO, 1 - blur, jacobian)
    jacobian = moved(ZERO, steep, jacobian)
    # Near x₀, the prediction is h(x₀) − J·x₀ + J·x. The last term is taken off below.
    step.count, step.source, step.error = 0, -1, error + dot(jacobian, offset)
    step.level, step.noise = own.kind if np.isnan(own.std) else GIVEN, deviation(state, own)
    if own.kind == ARRIVAL:
        _add_derivative(step, state.nodes[own.ends[0]].clock, 1.0)
    if exponent >= 0:
        _add_derivative(step, exponent, math.log(own.value) - error)
    step.unmodelled, fixed = dot(jacobian, jacobian) * min((across / length) ** 2 / 2, across), 0.0
    for end in range(2):
        node = state.nodes[own.ends[end]]
        way = moved(ZERO, 2.0 * end - 1, jacobian)
        late = node.time - own.heard
        fixed += dot(way, moved(triple(node.place), -late, triple(node.drift)))
        for axis in range(3 if node.shift else 0):
            _add_derivative(step, node.shift + axis, way[axis])
        for axis in range(node.axes):
            _add_derivative(step, node.slot + axis, way[axis])
            if late:
                _add_derivative(step, node.slot + node.axes + axis, -late * way[axis])
                step.unmodelled += (
                    way[axis] ** 2 * state.sources[node.source + axis // 2].variance * late**3 / 3
                )
    if scale >= 0:
        _add_derivative(step, scale, fixed)
    for which in range(OFFSET_TERM, len(own.terms)):
        if own.terms[which] >= 0:
            _add_derivative(step, own.terms[which], 1.0)
    step.blocked, step.repeated, step.even = (
        next_chance(state, own.blocked),
        own.repeated,
        tail_width(state, own),
    )
    step.error -= fixed
    for k in range(step.count):
        step.error -= step.jacobian[k] * mean[step.slots[k]]
    kalman.predict_reading(state, tape, step)
    return step


@kernel
def reset_clock(state: Filter, tape: Tape, node: int, offset: float) -> None:
    """Arrivals with a new offset. It is about `offset`, though so loosely that this says nothing."""
    own = state.nodes[node]
    kalman.fade(state, tape, own.clock, 0.0, 1e4 * (own.noise**2 + spread(state, node, 0)), -1)
    state.mean[own.clock] = offset


@inline
def _lateness(state: Filter, reading: Record) -> float:
    ends = state.links[reading.link].ends
    gone = distance(ahead(state, ends[0], reading.time), ahead(state, ends[1], reading.time))
    return (
        reading.value
        - stretch(state) * gone
        - term(state, reading.link, B_TERM)
        - term(state, reading.link, BIAS_TERM)
    )


@inline
def ahead(state: Filter, node: int, time: float) -> Triple:
    return moved(position(state, node), time - state.nodes[node].time, velocity(state, node))


@kernel
def middle_arrival(state: Filter, readings: Array) -> tuple[int, float]:
    """Of the first readings, which share a clock: the link with the lower median of lateness, and that."""
    count = 1
    while count < len(readings) and readings[count].clock == readings[0].clock:
        count += 1
    for k in range(count):
        own, before = _lateness(state, readings[k]), 0
        for other in range(count):
            theirs = _lateness(state, readings[other])
            before += theirs < own or (theirs == own and other < k)
        if before == (count - 1) // 2:
            return readings[k].link, own
    return readings[0].link, 0.0


@kernel
def keep_inside(state: Filter, tape: Tape, node: int, place: Triple) -> None:
    """If `place` is out of bounds, the nearest bound is a spring, several times as stiff as a reading."""
    own, way = state.nodes[node], way_inside(state.walls, (0, len(state.walls)), state.group[0].band, place)
    gap = math.sqrt(dot(way, way))
    if gap:
        step = kalman.note(state, tape, UPDATE, -1)
        step.count, step.source, step.noise = 0, -1, 0.0
        for axis in range(own.axes):
            _add_derivative(step, own.slot + axis, way[axis] / gap)
        if state.group[0].scale >= 0:
            _add_derivative(step, state.group[0].scale, -dot(way, place) / gap)
        step.error = gap - dot(way, towards(place, position(state, node), 3)) / gap
        kalman.predict_reading(state, tape, step)
        kalman.update(state, tape, step, own.noise**2 / 16)


@inline
def outside(state: Filter, node: int) -> float:
    """The squared distance from the site's centre that a node's signal strengths imply, uncorrected.

    Shadowing inflates the mean range; and even from the centre, ranges are as long as the site is wide.
    """
    own = state.nodes[node]
    return max(own.reach**2 * math.exp(-((own.noise / own.reach) ** 2)) - state.group[0].extent ** 2, 0.0)


@inline
def unproven_distance(state: Filter, node: int) -> float:
    """The variance of a place by signal strength, as far as it is outside the site.

    There the receivers' gains pass for a direction, and a common gain for a distance, however long the log.
    """
    square = outside(state, node)
    return square * (square / (square + state.group[0].extent ** 2 + 1e-300)) ** 2 / 3


@kernel
def keep_near(state: Filter, tape: Tape, node: int, place: Triple, smoothing: bool) -> None:
    """The Cauchy prior of `noise.remoteness`, as often as keeps a node that moves about the site.

    Signal strength changes ever less with distance, so lasting errors alone can carry a path far outside.
    Readings of density R hold a constant-velocity filter at the variance √2·q^¼·R^¾, here set to the prior's.
    A smoother's variance is a quarter of that. The prior is as wide as the site, or as far as the node is
    `outside` it.
    """
    own, group = state.nodes[node], state.group[0]
    centre = triple(group.centre)
    variance = (max(group.extent**2, outside(state, node)) + distance(place, centre) ** 2) / 3 + 1e-12
    rate = (4 * process_noise(state, node, 0) / variance / (256 if smoothing else 1)) ** (1 / 3)
    looks = min(abs(own.time - own.drawn) * rate, 1.0)
    if looks > LEAST_LOOK and not own.at_rest:
        own.drawn = own.time
        for axis in range(2):
            step = kalman.note(state, tape, UPDATE, -1)
            step.count, step.source, step.noise = 0, -1, 0.0
            _add_derivative(step, own.slot + axis, 1.0)
            step.error = stretch(state) * centre[axis] - state.mean[own.slot + axis]
            kalman.predict_reading(state, tape, step)
            kalman.update(state, tape, step, variance / looks)


@kernel
def start_over(state: Filter, tape: Tape, node: int, place: Triple, speeds: Triple, variance: float) -> None:
    """Cut the link in time: the node is about `place`, and nothing else is known of it."""
    own = state.nodes[node]
    for axis in range(own.axes):
        kalman.fade(state, tape, own.slot + axis, 0.0, variance, -1)
        kalman.fade(state, tape, own.slot + own.axes + axis, 0.0, own.speed**2, -1)
        state.mean[own.slot + axis] = stretch(state) * place[axis]
        state.mean[own.slot + own.axes + axis] = stretch(state) * speeds[axis]
    own.known = True
