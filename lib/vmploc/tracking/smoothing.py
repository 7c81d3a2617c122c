"""A whole log: every state in the light of all readings.

The filter runs to the end and back, and each node takes the better pass at each time. From that start, an
iterated Kalman smoother takes Gauss–Newton steps (Bell 1994). Each sweep also learns the variances.
"""

import math
from collections.abc import Callable

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, lean_entry
from vmploc.core.vectors import ZERO, Triple, distance
from vmploc.methods.joint.learning import GIVEN
from vmploc.tracking import kalman, learning
from vmploc.tracking.blocking import bayes
from vmploc.tracking.constants import (
    CHANGE,
    DOUBTFUL,
    JUMP,
    LEARNED,
    MIRRORED,
    MOST_SWEEPS,
    STILL,
    TAPE_BYTES,
)
from vmploc.tracking.group import Group, empty_tape
from vmploc.tracking.kalman import STEP, Tape
from vmploc.tracking.reinitialise import follow
from vmploc.tracking.rows import mark_row
from vmploc.tracking.sides import doubt_levels
from vmploc.tracking.state import (
    AMBIGUOUS,
    INCONSISTENT,
    OK,
    UNLOCATED,
    Filter,
    Record,
    position,
    stretch,
    triple,
)
from vmploc.tracking.updates import (
    age_bias,
    keep_inside,
    keep_near,
    linearised,
    open_slots,
    reset_clock,
    start_over,
    take_reading,
    travel,
)


def _backwards(group: Group, readings: Array, rows: Array) -> tuple[Array, Array]:
    """The rows and the readings of a filter that turns round at the end, with all it has learned."""
    state = group.state
    for node in state.nodes:
        speeds = slice(node["slot"] + node["axes"], node["slot"] + 2 * node["axes"])
        state.mean[speeds] *= -1
        state.covariance[speeds] *= -1
        state.covariance[:, speeds] *= -1
    state.nodes["time"] *= -1
    state.nodes["supported"], state.nodes["recent"] = state.nodes["time"], -1
    state.nodes["helpless"], state.nodes["tick"] = np.nan, 0
    group.latest = readings[:0]
    state.links["heard"], state.links["waiting"] = -np.inf, False
    state.group["steps"] = state.group["vectors"] = 0
    readings, rows = readings[::-1].copy(), rows[::-1].copy()
    readings["time"] *= -1
    rows["time"] *= -1
    follow(group, readings, rows)
    rows["time"] *= -1
    rows["velocity"] *= -1
    return rows[::-1], readings[::-1]


@inline
def _agree(one: Record, other: Record) -> bool:
    return distance(triple(one.place), triple(other.place)) < one.radius + other.radius


@entry
def _choose(forward: Array, backward: Array, costs: Array, nodes: int) -> None:
    """Viterbi's rule, for each node: put the better pass's rows into `forward`, and mark its jumps."""
    totals, changed = np.zeros((nodes, 2)), np.zeros((len(forward), 2), np.bool_)
    for i in range(len(forward)):
        one, other, total = forward[i], backward[i], totals[forward[i].node]
        change = CHANGE if _agree(one, other) else JUMP if one.status == other.status == OK else MIRRORED
        changed[i, 0], changed[i, 1] = total[1] + change < total[0], total[0] + change < total[1]
        total[0], total[1] = min(total[0], total[1] + change), min(total[1], total[0] + change)
        total[0] += costs[0, i] + DOUBTFUL * one.status + 0.1 * math.log(one.radius + 1e-12)
        total[1] += costs[1, i] + DOUBTFUL * other.status + 0.1 * math.log(other.radius + 1e-12)
    chosen, later = (totals[:, 1] < totals[:, 0]).astype(np.int64), np.full(nodes, -1)
    for i in range(len(forward) - 1, -1, -1):
        node = forward[i].node
        # Only the backward pass has learned the biases throughout.
        least, lasting = min(forward[i].variance, backward[i].variance), backward[i].lasting
        # Where they agree, a doubt that either pass has settled is settled.
        back = bool(chosen[node])
        if forward[i].status != backward[i].status and _agree(forward[i], backward[i]):
            back = backward[i].status < forward[i].status
        if back:
            forward[i] = backward[i]
        row, chosen[node] = forward[i], chosen[node] ^ changed[i, chosen[node]]
        row.variance, row.lasting = least, lasting
        if later[node] >= 0:
            after = forward[later[node]]
            seconds, gone = after.time - row.time, distance(triple(row.place), triple(after.place))
            speed = max(distance(triple(row.velocity), ZERO), distance(triple(after.velocity), ZERO))
            after.jump = gone if gone > 2 * (row.radius + after.radius + speed * seconds) else 0.0
        later[node] = i


@inline
def _arrive(state: Filter, tape: Tape, row: Record) -> None:
    node = state.nodes[row.node]
    if not node.known or (row.jump and node.time < row.time):
        variance = (min(node.reach, 100 * node.noise) + 0.3 * distance(triple(row.place), ZERO)) ** 2
        variance += row.variance + row.jump**2
        start_over(state, tape, row.node, triple(row.place), ZERO, variance)
        node.time = row.time
    kalman.move(state, tape, row.node, row.time)


@inline
def _end(state: Filter, tape: Tape, guide: Array, link: int, node: int, row: int) -> tuple[Triple, float]:
    place, variance = position(state, node), 0.0
    if row >= 0:
        _arrive(state, tape, guide[row])
        place, variance = triple(guide[row].place), guide[row].variance
    travel(state, link, node, place, variance)
    if row >= 0 and state.links[link].logarithmic:
        keep_near(state, tape, node, place, True)
    return place, variance


@inline
def _reread(state: Filter, tape: Tape, readings: Array, number: int, guide: Array, terms: Array) -> None:
    reading = readings[number]
    link = state.links[reading.link]
    open_slots(state, reading.link)
    for row in reading.rows:
        if row >= 0 and guide[row].status == UNLOCATED:
            return
    take_reading(state, reading)
    a, variance_a = _end(state, tape, guide, reading.link, link.ends[0], reading.rows[0])
    b, variance_b = _end(state, tape, guide, reading.link, link.ends[1], reading.rows[1])
    age_bias(state, tape, reading.link)
    if reading.clock and reading.clock != state.nodes[link.ends[0]].tick:
        state.nodes[link.ends[0]].tick = reading.clock
        reset_clock(state, tape, link.ends[0], reading.value - stretch(state) * distance(a, b))
    step = linearised(state, tape, reading.link, (a, b), (variance_a + variance_b) / 4, terms)
    step.source, link.blocked = number, bayes(step.blocked, reading.ratio)
    kalman.update(state, tape, step, step.noise**2 / reading.weight + step.unmodelled)


@lean_entry
def _forwards(
    state: Filter, tape: Tape, readings: Array, guide: Array, terms: Array, piece: Array, fully: bool
) -> None:
    """From the first reading and row of a `piece` up to its last, linearised about `guide` and `terms`."""
    state.group[0].steps = state.group[0].vectors = 0
    first, last = piece[0], piece[1]
    number = first[0]
    for row in range(first[1], last[1] + 1):
        while number < last[0] and (row == last[1] or readings[number].time <= guide[row].time):
            _reread(state, tape, readings, number, guide, terms)
            number += 1
        if row < last[1] and guide[row].status != UNLOCATED:
            _arrive(state, tape, guide[row])
            keep_inside(state, tape, guide[row].node, triple(guide[row].place))
            mark_row(state, tape, guide, row, fully)


@lean_entry
def _back(state: Filter, tape: Tape, readings: Array, rows: Array) -> None:
    learning.rewind(state, tape, readings, rows)


@lean_entry
def _learn(state: Filter, tape: Tape) -> float:
    return learning.learn(state, tape, False)


class _Sweeper:
    def __init__(self, group: Group, readings: Array, rows: Array) -> None:
        self.state, self.readings = group.state, readings
        slots, vectors = len(self.state.mean), 2 * int(self.state.nodes["axes"].max()) + 2
        turns = np.searchsorted(readings["time"], rows["time"], "right") + np.arange(len(rows))
        events = len(readings) + len(rows)
        piece = min(events, max(TAPE_BYTES // (8 * slots * vectors + 5 * STEP.itemsize), slots))
        cuts = np.append(np.arange(0, events, piece), events)
        self.cuts = np.column_stack([cuts - np.searchsorted(turns, cuts), np.searchsorted(turns, cuts)])
        starts = min(len(self.state.nodes) + int(np.count_nonzero(rows["jump"])), 2 * piece)
        priors = 4 * bool(self.state.links["logarithmic"].any())
        self.tape = empty_tape((5 + priors) * piece + 6 * starts, (vectors + priors) * piece, slots)

    def _changing(self) -> tuple[Array, ...]:
        state = self.state
        return state.mean, state.covariance, state.nodes, state.links, state.group["size"]

    def _restore(self, saved: list[Array]) -> None:
        later = self.state.links["later"].copy()  # like the adjoint, it goes back through all pieces
        for array, values in zip(self._changing(), saved):
            array[...] = values
        self.state.links["later"] = later

    def sweep(self, guide: Array, fully: bool) -> Array:
        """The rows after one step; `fully`, with new velocities and radii. The state is left at the end."""
        state, tape, terms, rows = self.state, self.tape, self.state.mean.copy(), guide.copy()
        for array in (state.mean, state.covariance, tape.adjoint, tape.information, state.group["size"]):
            array[...] = 0
        state.nodes["known"], state.nodes["tick"], state.links["travelled"] = False, 0, -np.inf
        state.nodes["drawn"], state.links["blocked"], state.links["later"] = -np.inf, 0, 1
        state.nodes["odometer"], state.nodes["trailing"], state.nodes["resting"] = 0, np.nan, np.nan
        pieces, saved = [self.cuts[i : i + 2] for i in range(len(self.cuts) - 1)], []
        for piece in pieces:
            saved.append([array.copy() for array in self._changing()])
            _forwards(state, tape, self.readings, guide, terms, piece, fully)
        end = [array.copy() for array in self._changing()]
        for piece in reversed(pieces):
            start = saved.pop()
            if piece is not pieces[-1]:
                self._restore(start)
                _forwards(state, tape, self.readings, guide, terms, piece, fully)
            _back(state, tape, self.readings, rows)
        self._restore(end)
        return rows


def _start(group: Group, readings: Array, rows: Array) -> None:
    follow(group, readings, rows)
    backward, reread = _backwards(group, readings, rows)
    costs = np.zeros((2, len(rows) + 1))  # an anchor's row, −1, is the spare one
    for total, cost in zip(costs, (readings["cost"], reread["cost"])):
        for end in readings["rows"].T:
            np.add.at(total, end, cost)
    readings["weight"] = np.minimum(readings["weight"], reread["weight"])
    _choose(rows, np.ascontiguousarray(backward), costs, len(group.nodes))
    # A pass that was astray takes clear links for blocked, so the one that was chosen there decides.
    turned = (rows["place"] == backward["place"]).all(axis=1)[readings["rows"].max(axis=1)]
    readings["ratio"] = np.where(turned, reread["ratio"], readings["ratio"])


def _doubt_gaps(rows: Array, readings: Array) -> None:
    """A node that was carried during a silence may have been anywhere on the way, at any time of it."""
    read = np.zeros(len(rows) + 1, bool)
    read[readings["rows"]] = True
    for node in np.unique(rows["node"][~read[:-1]]):
        own = np.flatnonzero(rows["node"] == node)
        heard, silent = own[read[own]], own[~read[own]]
        gap = np.minimum(np.searchsorted(heard, silent), len(heard) - 1)
        before, after = rows[heard[np.maximum(gap - 1, 0)]], rows[heard[gap]]
        coasted = (before["velocity"] + after["velocity"]) / 2 * (after["time"] - before["time"])[:, None]
        unexplained = np.linalg.norm(after["place"] - before["place"] - coasted, axis=1)
        widest = np.zeros(len(heard))
        np.maximum.at(widest, gap, rows["radius"][silent])
        carried = (unexplained > 2 * widest[gap]) | (after["jump"] > 0)
        rows["apart"][silent[carried]], rows["status"][silent[carried]] = unexplained[carried], AMBIGUOUS


def _typical_variance(state: Filter) -> float:
    """Of a link's bias, with the share of the noise that passes for one."""
    links, level = state.links, state.group["level"][0]
    fresh = np.where(np.isnan(links["std"]), level[links["kind"]], level[GIVEN] * links["std"])
    return float(np.median(state.sources["variance"][links["source"]] + fresh**2 / 4))


def smooth(
    group: Group, readings: Array, rows: Array, advance: Callable[[float], object], work: float
) -> Array:
    """`advance` is told each part of the `work` as it is done."""
    _start(group, readings, rows)
    advance(0.2 * work)
    state, sweeper = group.state, _Sweeper(group, readings, rows)
    filtered = _typical_variance(state)
    for evidence in ("found", "expected", "memory"):
        state.sources[evidence] = 0
    for evidence in ("fading_evidence", "core", "level_memory", "outliers"):
        state.group[evidence] = 0
    readings["weight"], left = np.clip(readings["weight"], 1e-9, 1.0), 0.8 * work
    for count in range(MOST_SWEEPS):
        # The curvature's noise depends on the variances, which one sweep gets nearly right.
        before, rows = rows["place"], sweeper.sweep(rows, fully=count == 0)
        step = np.mean(((rows["place"] - before) ** 2).sum(axis=1) / rows["variance"])
        gained = _learn(state, sweeper.tape) / 4
        advance(left / 8)
        left -= left / 8
        if step < STILL**2 and gained < LEARNED * (1 + len(readings) / 1000):
            break
    rows = sweeper.sweep(rows, fully=True)
    advance(left)
    rows["lasting"] *= max(_typical_variance(state) / filtered, 1)  # they have it as the filter learned it
    if state.group[0]["strained"]:
        doubted = rows["status"] == OK
        rows["status"][doubted], rows["apart"][doubted] = (
            INCONSISTENT,
            state.nodes["reach"][rows["node"][doubted]] / 2,
        )
    doubt_levels(rows)
    _doubt_gaps(rows, readings)
    return rows
