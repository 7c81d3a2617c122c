"""Learning the variances from a tape played backwards.

For a source of noise, the slope of the log-likelihood by the logarithm of its variance is half of
found − expected: the square of the noise that the smoother finds in it, less what it would find by
chance. MacKay's rule multiplies the variance by their ratio. Online, earlier evidence is the `memory`
that is added to both.
"""

import math

import numpy as np

from vmploc.network import Array
from vmploc.solvers.compiling.jit import inline, kernel
from vmploc.solvers.geometry import even_tail, is_angular
from vmploc.solvers.joint.model import Tail
from vmploc.solvers.joint.motion import kalman
from vmploc.solvers.joint.motion.effects import learn_effects
from vmploc.solvers.joint.motion.kalman import FADE, MARK, MOVE, Tape
from vmploc.solvers.joint.motion.readings import STAYING, outlier_variance
from vmploc.solvers.joint.motion.rows import smooth_row
from vmploc.solvers.joint.motion.state import (
    BIAS,
    FIRST_EFFECT,
    POOLS,
    SIDEWAYS,
    SIGNAL_BIAS,
    UPWARDS,
    Filter,
    Record,
    tail_of,
)
from vmploc.solvers.joint.noise import ANGLE_NOISES, GIVEN, count_reading, likeliest_tail, wildness
from vmploc.solvers.noise_model import MOST_NOISE, TYPICAL_STD

#: The deviation of the logarithm of a node's motion noise, and a link's bias variance, about their pool's.
_NODES_DIFFER, _LINKS_DIFFER = 2.5, 0.7
#: The most that is remembered online: degrees of freedom of a source and of the noise, and readings.
_MEMORY, _NOISE_MEMORY, _OUTLIER_MEMORY = 30.0, 300.0, 500.0
#: Biases are kept only if they explain this share more than chance does. Else they would never quite vanish.
_UPKEEP = 0.1


@inline
def _undo_move(state: Filter, tape: Tape, step: Record) -> None:
    own, seconds, pull, stiffness = state.nodes[step.subject], step.factor, tape.pull, tape.stiffness
    for axis in range(own.axes):
        i, j, source = own.slot + axis, own.slot + own.axes + axis, state.sources[own.source + axis // 2]
        growth, third = source.variance * seconds, seconds * seconds / 3
        source.found += growth * (third * pull[i] ** 2 + seconds * pull[i] * pull[j] + pull[j] ** 2)
        source.expected += growth * (third * stiffness[i, i] + seconds * stiffness[i, j] + stiffness[j, j])
        pull[j] += seconds * pull[i]
        kalman.shear(stiffness, j, seconds, i, step.size)


@inline
def _undo_fade(state: Filter, tape: Tape, step: Record) -> None:
    slot = step.subject
    if step.source >= 0:
        source, group, pull = state.sources[step.source], state.group[0], tape.pull[slot]
        source.found += step.variance * pull**2
        source.expected += step.variance * tape.stiffness[slot, slot]
        group.vectors -= 1
        kept, explained = tape.vectors[group.vectors], 0.0
        for i in range(step.size):
            explained += tape.stiffness[slot, i] * kept[i]
        # The slope by ln(fading), while fading × variance, which the rule above learns, stays as it is.
        faded, surplus = -math.log(step.factor + 1e-300), pull**2 - tape.stiffness[slot, slot]
        own = explained - pull * kalman.smoothed_mean(tape, kept, step.size) + source.variance * surplus
        group.fading_evidence[0] += (faded * own if step.factor > 1e-9 else 0.0) - step.variance * surplus / 2
        group.fading_evidence[1] += min(faded, 0.5) * min(explained, 1.0)
    tape.pull[slot] *= step.factor
    kalman.shrink(tape.stiffness, slot, step.factor, step.size)


@inline
def _judge(state: Filter, step: Record, error: float, doubt: float, readings: Array) -> None:
    """Count a reading by what all the others say of it, and weigh it for the next pass."""
    group, link = state.group[0], state.links[step.subject]
    even = even_tail(link.kind, link.logarithmic, step.noise)
    error, doubt = error / step.noise, (doubt + step.blur) / step.noise**2
    wild, width = wildness(error, doubt, even, tail_of(state))
    count_reading(group.core[step.level], group.outliers, error, doubt, wild, width, even)
    if step.source >= 0:
        blocked = readings[step.source].blocked
        if blocked:
            wild, width = wildness(error, doubt, even, Tail(STAYING, group.width))
        outlying = step.noise**2 / outlier_variance(step, width, error, blocked)
        readings[step.source].weight = 1 - wild + wild * outlying


@inline
def forget_later_readings(state: Filter, tape: Tape) -> None:
    for i in range(state.group[0].size):
        tape.pull[i] = 0.0
        for j in range(state.group[0].size):
            tape.stiffness[i, j] = 0.0


@kernel
def rewind(state: Filter, tape: Tape, readings: Array, rows: Array, radii: bool) -> None:
    """Empty the tape: gather the evidence on each variance, and smooth the rows that were marked."""
    group = state.group[0]
    while group.steps:
        group.steps -= 1
        step = tape.steps[group.steps]
        if step.kind == MOVE:
            _undo_move(state, tape, step)
        elif step.kind == FADE:
            _undo_fade(state, tape, step)
        elif step.kind == MARK:
            smooth_row(state, tape, rows[step.subject], step.size, radii)
        else:
            group.vectors -= 1
            error, doubt = kalman.undo_update(tape, step, tape.vectors[group.vectors])
            if step.noise:
                _judge(state, step, error, doubt, readings)


@inline
def _ratio(found: float, expected: float, memory: float) -> float:
    return min(max((found + memory + 0.3) / (expected + memory + 0.3), 0.1), 30.0)


@inline
def _learn_pool(state: Filter, number: int, online: bool, least: float, most: float) -> float:
    """All of a pool's sources change together; then each by itself, held back towards the others."""
    pool, found, expected, logs, count = state.sources[number], 0.0, 0.0, 0.0, 0
    for source in state.sources[POOLS:]:
        if source.pool == number and source.variance > 0:
            found, expected = found + source.found, expected + max(source.expected, 0.0)
            logs, count = logs + math.log(source.variance), count + 1
    if count == 0:
        return 0.0
    common, change = _ratio(found, expected * (1 + _UPKEEP * (number > UPWARDS)), pool.memory), 0.0
    pull = 2 / (_NODES_DIFFER if number <= UPWARDS else _LINKS_DIFFER) ** 2
    for source in state.sources[POOLS:]:
        if source.pool == number and source.variance > 0:
            own = max(source.expected, 0.0)
            back = pull * (logs / count - math.log(source.variance))
            back *= own / (own + source.memory + 1e-9) if online else 1.0
            alone = source.found * (expected + 1e-9) / (found + 1e-9)
            ratio = common * _ratio(alone + max(back, 0.0), own + max(-back, 0.0), source.memory + pull)
            before, source.variance = source.variance, min(max(source.variance * ratio, least), most)
            change += own * math.log(source.variance / before) ** 2
            source.memory = min(source.memory + own / 2, _MEMORY) * online
            source.found = source.expected = 0.0
    pool.variance = min(max(math.exp(logs / count) * common, least), most)
    pool.memory = min(pool.memory + expected / 2, _MEMORY) * online
    return change


@inline
def _learn_fading(state: Filter, online: bool) -> float:
    """A step of Newton's, with a log-normal prior about the usual rate."""
    group = state.group[0]
    slope, information, memory = group.fading_evidence[0], group.fading_evidence[1], group.fading_evidence[2]
    slope -= math.log(group.fading) * (information / (information + memory + 1e-9) if online else 1.0)
    step = min(max(slope / (max(information, 0.0) + memory + 1), -0.7), 0.7)
    group.fading *= math.exp(step)
    for source in state.sources:
        if source.pool == BIAS or source.pool == SIGNAL_BIAS:
            source.variance *= math.exp(-step)
    group.fading_evidence[0] = group.fading_evidence[1] = 0.0
    group.fading_evidence[2] = min(memory + max(information, 0.0) / 2, _MEMORY / 3) * online
    return 2 * information * step**2


@kernel
def learn(state: Filter, tape: Tape, online: bool) -> float:
    """Change every variance by the evidence gathered. Returns roughly four times the nats gained."""
    group, reach, change = state.group[0], 0.0, 0.0
    for node in state.nodes:
        reach = max(reach, node.reach)
    for row in range(GIVEN + 1):
        expected, found = group.core[row, 0], group.core[row, 1]
        before = group.level[row]
        level = before * math.sqrt(_ratio(found, expected, group.level_memory[row]))
        least, most = min(1e-3, 1e-3 * reach), TYPICAL_STD + MOST_NOISE * reach
        least, most = (1.0, 1e3) if row == GIVEN else ANGLE_NOISES if is_angular(row) else (least, most)
        group.level[row] = min(max(level, least, 1e-9), most) if expected else before
        change += expected * (2 * math.log(group.level[row] / before + 1e-300)) ** 2 if expected else 0.0
        group.level_memory[row] = min(group.level_memory[row] + expected / 3, _NOISE_MEMORY) * online
        group.core[row, 0] = group.core[row, 1] = 0.0
    if group.share:
        group.share, group.width = likeliest_tail(group.outliers)
    group.outliers_seen = group.outliers[0]
    kept = min(1.0, _OUTLIER_MEMORY / (group.outliers[0] + 1e-9)) * online
    for i in range(len(group.outliers)):
        group.outliers[i] *= kept
    change += _learn_fading(state, online)
    for pool in range(SIDEWAYS if np.isnan(group.motion) else BIAS, FIRST_EFFECT):
        unit = 1.0 if pool == SIGNAL_BIAS else reach**2
        change += _learn_pool(state, pool, online, 1e-13 * unit, unit * (1e4 if pool <= UPWARDS else 0.25))
    return np.inf if learn_effects(state, tape, online) else change
