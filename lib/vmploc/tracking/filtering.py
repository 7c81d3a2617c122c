"""Online: each reading in its turn, using only those before it."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel, lean_entry
from vmploc.core.kinds import RANGE
from vmploc.core.noise import loss
from vmploc.core.residuals import is_angular
from vmploc.core.vectors import Triple, distance, towards
from vmploc.methods.joint.learning import rough_std
from vmploc.tracking import kalman
from vmploc.tracking.blocking import judge, mixed_precision
from vmploc.tracking.constants import (
    FIRST_LEARNING,
    LEARNING,
    MOST_SURPRISE,
    RECENT,
    ROUTINE,
    STRAYED,
    WALKING,
)
from vmploc.tracking.effects import survey_geometry
from vmploc.tracking.integrity import monitor
from vmploc.tracking.kalman import Tape
from vmploc.tracking.learning import forget_later_readings, learn, rewind
from vmploc.tracking.lifecycle import (
    DOUBT,
    FIX,
    VAGUE,
    advance,
    is_followed,
    is_unambiguous,
)
from vmploc.tracking.rows import filter_row
from vmploc.tracking.sides import keep_usual_side
from vmploc.tracking.snapshot import Star, most_bias, with_tail
from vmploc.tracking.state import (
    BIAS_TERM,
    Filter,
    deviation,
    position,
    spread,
    tail_of,
    triple,
    typical_bias,
)
from vmploc.tracking.updates import (
    age_bias,
    keep_inside,
    keep_near,
    linearised,
    middle_arrival,
    open_slots,
    reset_clock,
    start_over,
    take_reading,
    term,
    travel,
)

#: The most steps or vectors that one reading puts on the tape: at each end, two new starts with their
#: moves, turns, walls and priors, and three steps for each link of a snapshot.
ROOM = 2 * (27 + 3 * RECENT)


@inline
def _first_guesses(state: Filter, link: int, length: float) -> None:
    """Rather too noisy and too agile, which the readings correct much sooner than the reverse."""
    own, group = state.links[link], state.group[0]
    group.links += 1
    if group.level[own.kind] == 0 and np.isnan(own.std):
        group.level[own.kind] = rough_std(own.kind, length)
    for end in own.ends:
        node = state.nodes[end]
        node.aided |= own.kind != RANGE
        if node.reach == 0:
            node.reach = length + 1e-9
            node.speed = max(node.speed, WALKING, length / 10) if node.axes else 0.0
            group.mobiles += node.axes > 0
            for source in state.sources[node.source : node.source + max(node.axes - 1, 0)]:
                first = node.speed**2 / 4 if np.isnan(group.motion) else group.motion
                source.variance = max(state.sources[source.pool].variance, first)
    source = state.sources[own.source]
    if source.variance == 0 and own.terms[BIAS_TERM] >= 0:
        source.variance = state.sources[source.pool].variance or max(
            typical_bias(state, own) ** 2, deviation(state, own) ** 2 / 4
        )


@inline
def _hear(state: Filter, node: int, link: int, since: float, length: float) -> None:
    """Keep the node's habits up to date. Its link was last heard `since` seconds ago."""
    own, kind = state.nodes[node], state.links[link]
    noise = math.sqrt(deviation(state, kind) ** 2 + state.sources[kind.source].variance)
    noise *= length if kind.logarithmic or is_angular(kind.kind) else 1.0
    own.reach += (min(length, 10 * own.reach + 1) - own.reach) / 8
    own.noise += (noise - own.noise) / (4 if own.noise else 1)
    if own.recent[0] != link and 0 < since < np.inf:
        own.period = (
            since if own.period == np.inf else own.period + (min(since, 3 * own.period) - own.period) / 8
        )
    carried = link
    for k in range(RECENT):
        carried, own.recent[k] = own.recent[k], carried
        if carried == link:
            break


@inline
def _across(state: Filter, a: int, b: int) -> float:
    """The variance of two nodes' offset, across the line between them."""
    first, second, covariance = state.nodes[a], state.nodes[b], state.covariance
    way = towards(position(state, a), position(state, b), 3)
    square, total = way[0] ** 2 + way[1] ** 2 + way[2] ** 2 + 1e-300, 0.0
    for one, other, weight in ((first, first, 1.0), (second, second, 1.0), (first, second, -2.0)):
        for i in range(one.axes):
            for j in range(other.axes):
                total += (
                    weight * covariance[one.slot + i, other.slot + j] * ((i == j) - way[i] * way[j] / square)
                )
    return max(total, 0.0)


@inline
def _allow_for_a_turn(state: Filter, tape: Tape, node: int, link: int, surprise: float) -> None:
    """Manoeuvre detection, which adds process noise.

    No obstacle shortens a range. So two outliers in a row, not both too long, are rather a sudden turn.
    """
    own = state.nodes[node]
    before, own.surprise = own.surprise, surprise
    if (
        own.axes
        and before
        and surprise
        and (min(before, surprise) < 0 or own.aided)
        and own.surprised != link
    ):
        # The sign of other readings says nothing, so they get no more than a turn could explain.
        most = min(own.reach, own.speed * own.period) if own.aided else own.reach
        square = min(abs(before), abs(surprise), most) ** 2
        for slot in range(own.slot, own.slot + 2):
            kalman.fade(state, tape, slot, 1.0, square, -1)
            kalman.fade(state, tape, slot + own.axes, 1.0, min(square / own.period**2, own.speed**2), -1)
        own.surprise = 0.0
    own.surprised = link


@inline
def _travel(state: Filter, link: int, node: int) -> Triple:
    """Returns its place. One that first sets off is as agile as a new one: a rest says nothing of a walk."""
    own = state.nodes[node]
    unmoved, place = own.at_rest and own.odometer < 1, position(state, node)
    travel(state, link, node, place, spread(state, node, 0))
    if unmoved and not own.at_rest and np.isnan(state.group[0].motion):
        for source in state.sources[own.source : own.source + max(own.axes - 1, 0)]:
            source.variance, source.memory = own.speed**2 / 4, 0.0
            state.sources[source.pool].memory = 0.0
    return place


@kernel
def _use(state: Filter, tape: Tape, readings: Array) -> None:
    """A robust update by the first reading: its precision is that of core and tail, mixed by their odds."""
    reading = readings[0]
    link, own, group = reading.link, state.links[reading.link], state.group[0]
    a, b = own.ends[0], own.ends[1]
    places = _travel(state, link, a), _travel(state, link, b)
    age_bias(state, tape, link)
    fresh = reading.clock > 0 and reading.clock != state.nodes[a].tick
    if fresh:
        state.nodes[a].middle, offset = middle_arrival(state, readings)
        state.nodes[a].tick = reading.clock
        reset_clock(state, tape, a, offset)
    step = linearised(state, tape, link, places, _across(state, a, b), state.mean)
    # A clock's first arrival would pass for any offset, so it is judged by the median of its fellows.
    predicted = 2 * (spread(state, a, 0) + spread(state, b, 0)) + 2 * step.noise**2 if fresh else step.doubt
    error, doubt = step.error / step.noise, predicted + step.unmodelled
    judged, usual = judge(state, step, step.blocked, error, doubt / step.noise**2), doubt + step.noise**2
    chance, own.blocked, reading.ratio = judged.outlying, judged.blocked, judged.ratio
    precision = mixed_precision(judged, error, doubt / step.noise**2) / step.noise**2
    kalman.update(state, tape, step, max(1 / precision - predicted, step.noise**2))
    telling = (not reading.clock or link != state.nodes[a].middle) / (4 if own.kind == RANGE else 8)
    for end in own.ends:
        state.nodes[end].misfit += telling * (chance - state.nodes[end].misfit)
    lever = distance(places[0], places[1]) if own.logarithmic or is_angular(own.kind) else 1.0
    if group.share and telling:
        for end in own.ends:
            _allow_for_a_turn(state, tape, end, link, lever * step.error * (chance > 0.5))
    own.waiting, reading.weight = False, step.noise**2 / step.variance
    reading.cost = loss(step.error / math.sqrt(usual), step.even, tail_of(state))[0]
    reading.cost += math.log(lever * math.sqrt(usual) + 1e-12)


@inline
def _watch(state: Filter, tape: Tape, node: int, again: bool) -> None:
    """In place of `monitor`, which knows only ranges: ask for a joint fit when in doubt, and now and then."""
    own, group, lasting, count, strain = state.nodes[node], state.group[0], 0.0, 0, 0.0
    if not is_followed(own):
        advance(own, DOUBT)
    if own.due <= 0:
        for number in own.recent:
            if number >= 0:
                link, count = state.links[number], count + 1
                bias = max(state.sources[link.source].variance - deviation(state, link) ** 2 / 4, 0.0)
                lasting += bias * (own.reach**2 if link.logarithmic or is_angular(link.kind) else 1.0)
                if link.kind == RANGE and not link.logarithmic:
                    most = most_bias(state, link, own.reach) / (1 + own.strained)  # with hysteresis
                    strain += term(state, number, BIAS_TERM) ** 2 - most**2
        own.strained = strain > 0
        own.due, own.lasting = count, lasting * (own.axes / count) ** 2  # as if they came from all sides
        if is_followed(own) and not is_unambiguous(own) and np.isfinite(own.plane):
            keep_usual_side(state, tape, node)
            own.apart = 2 * abs(position(state, node)[2] - own.plane) + math.sqrt(spread(state, node, 0))
    doubtful = not is_unambiguous(own) or own.misfit > STRAYED or own.lost > 0
    group.stuck |= again and group.readings >= group.help + (0 if doubtful else ROUTINE * group.links)


@inline
def _read(state: Filter, tape: Tape, star: Star, readings: Array) -> None:
    """The first of them."""
    reading = readings[0]
    link, group = state.links[reading.link], state.group[0]
    since, again = reading.time - link.heard, link.waiting
    link.waiting, link.number = True, group.readings + 1
    take_reading(state, reading)
    length = abs(link.value)
    if link.kind != RANGE:
        placed = is_followed(state.nodes[link.ends[0]]) and is_followed(state.nodes[link.ends[1]])
        length = distance(position(state, link.ends[0]), position(state, link.ends[1])) if placed else 0.0
        length = length or 1.5 * group.extent or 1.0
    open_slots(state, reading.link)
    if since == np.inf:
        _first_guesses(state, reading.link, length)
    for end in link.ends:
        node = state.nodes[end]
        if node.suggested:
            start_over(state, tape, end, triple(node.guess), triple(node.guess_velocity), node.guess_variance)
            advance(node, FIX)
            node.suggested, node.guess_variance, node.misfit = False, 0.0, 0.0
            node.lost, node.due = 0.0, RECENT
        kalman.move(state, tape, end, reading.time)
        _hear(state, end, reading.link, since, length)
        # The curvature would add more error than the noise does.
        widest = node.reach * (node.reach / 2 if node.aided else 4 * node.noise)
        if node.axes and not spread(state, end, 0) <= widest:
            advance(node, VAGUE)
    reading.weight, reading.ratio, reading.cost = 1.0, 1.0, math.log(length + 1e-9) + 1
    if is_followed(state.nodes[link.ends[0]]) and is_followed(state.nodes[link.ends[1]]):
        _use(state, tape, readings)
    reading.cost = min(reading.cost, math.log(state.nodes[link.ends[0]].reach) + MOST_SURPRISE)
    for end in link.ends:
        node = state.nodes[end]
        node.due -= 1
        if node.axes and node.aided:
            _watch(state, tape, end, since < np.inf)
        elif node.axes and (node.due <= 0 or not is_followed(node)):
            monitor(state, tape, with_tail(star, tail_of(state)), end, again)
        if node.axes and is_followed(node):
            keep_inside(state, tape, end, position(state, end))
        if node.axes and is_followed(node) and link.logarithmic:
            keep_near(state, tape, end, position(state, end), False)
        if is_unambiguous(node) or (node.grounded and is_followed(node)):
            node.helpless = np.nan
        elif np.isnan(node.helpless):
            node.helpless = reading.time
        waited = reading.time - node.helpless > 3 * node.period
        group.stuck |= waited and group.mobiles > 1 and group.readings >= max(group.help, 2 * group.links)
    group.readings += 1


@lean_entry
def follow(state: Filter, tape: Tape, star: Star, readings: Array, rows: Array) -> tuple[int, int]:
    """Use the readings and fill in the rows, both in the order of time. Returns how many of each are done:
    fewer than all if the group is `stuck`."""
    group, row = state.group[0], 0
    for number in range(len(readings)):
        reading = readings[number]
        while row < len(rows) and rows[row].time < reading.time:
            filter_row(state, rows[row])
            row += 1
        full = group.steps + ROOM > len(tape.steps) or group.vectors + ROOM > len(tape.vectors)
        if full or group.readings >= max(group.next_learning, FIRST_LEARNING):
            forget_later_readings(state, tape)
            rewind(state, tape, readings, rows)
            survey_geometry(state)
            learn(state, tape, True)
            wait = min(max(group.readings // 4, FIRST_LEARNING), LEARNING * group.mobiles)
            group.next_learning = group.readings + wait
        _read(state, tape, star, readings[number:])
        if group.stuck:
            return number + 1, row
    for rest in range(row, len(rows)):
        filter_row(state, rows[rest])
    return len(readings), len(rows)
