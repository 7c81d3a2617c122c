"""Learning the variances, by playing the filter's tape backwards.

For each variance v, the gradient of the evidence by ln v is (found − expected) / 2, and v is multiplied by
found / expected (MacKay 1992).
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.methods.joint.constants import LOG_NOISE_STD
from vmploc.methods.joint.learning import GIVEN, count_reading, likeliest_tail, likeliest_variance, std_limits
from vmploc.tracking import kalman
from vmploc.tracking.blocking import bayes, earlier_ratio, judge, mixed_precision
from vmploc.tracking.constants import (
    AT_REST,
    LINKS_DIFFER,
    MEMORY,
    NODES_DIFFER,
    NOISE_MEMORY,
    OUTLIER_MEMORY,
    UPKEEP,
)
from vmploc.tracking.effects import is_beyond_belief, learn_effects
from vmploc.tracking.kalman import FADE, MARK, MOVE, Tape
from vmploc.tracking.rows import smooth_row
from vmploc.tracking.snapshot import has_misplaced_anchor
from vmploc.tracking.state import (
    BIAS,
    FIRST_EFFECT,
    POOLS,
    SIDEWAYS,
    SIGNAL_BIAS,
    UPWARDS,
    Filter,
    Record,
    deviation,
    typical_bias,
)


@inline
def _undo_move(state: Filter, tape: Tape, step: Record) -> None:
    own, seconds, adjoint, information = (
        state.nodes[step.subject],
        step.factor,
        tape.adjoint,
        tape.information,
    )
    # A rest says nothing of how a node turns when it does move. A silence is no rest.
    counted = not step.variance or seconds > AT_REST or own.odometer < 1
    for axis in range(own.axes):
        i, j, source = own.slot + axis, own.slot + own.axes + axis, state.sources[own.source + axis // 2]
        growth, third = source.variance * seconds * counted, seconds * seconds / 3
        source.found += growth * (
            third * adjoint[i] ** 2 + seconds * adjoint[i] * adjoint[j] + adjoint[j] ** 2
        )
        source.expected += growth * (
            third * information[i, i] + seconds * information[i, j] + information[j, j]
        )
        adjoint[j] += seconds * adjoint[i]
        kalman.shear(information, j, seconds, i, step.size)


@inline
def _undo_fade(state: Filter, tape: Tape, step: Record) -> None:
    slot = step.subject
    if step.source >= 0:
        source, group, adjoint = state.sources[step.source], state.group[0], tape.adjoint[slot]
        source.found += step.variance * adjoint**2
        source.expected += step.variance * tape.information[slot, slot]
        group.vectors -= 1
        kept = tape.vectors[group.vectors]
        explained = kalman.inner(tape.information[slot], kept, step.size)
        # The gradient by ln(fading), while fading × variance, which the rule above learns, stays as it is.
        faded, surplus = -math.log(step.factor + 1e-300), adjoint**2 - tape.information[slot, slot]
        own = explained - adjoint * kalman.smoothed_mean(tape, kept, step.size) + source.variance * surplus
        group.fading_evidence[0] += (faded * own if step.factor > 1e-9 else 0.0) - step.variance * surplus / 2
        group.fading_evidence[1] += min(faded, 0.5) * min(explained, 1.0)
    tape.adjoint[slot] *= step.factor
    kalman.shrink(tape.information, slot, step.factor, step.size)


@inline
def _judge(state: Filter, step: Record, error: float, doubt: float, readings: Array) -> None:
    """Count a reading by what all the others say of it, and weigh it for the next pass."""
    group, link = state.group[0], state.links[step.subject]
    error, doubt = error / step.noise, (doubt + step.unmodelled) / step.noise**2
    judged = judge(state, step, bayes(step.blocked, link.later), error, doubt)
    link.later = earlier_ratio(state, judged.ratio * link.later)
    count_reading(
        group.core[step.level], group.outliers, error, doubt, judged.outlying, judged.width, step.even
    )
    if step.source >= 0:
        reading = readings[step.source]
        reading.weight, reading.ratio = mixed_precision(judged, error, 0.0), judged.ratio


@inline
def forget_later_readings(state: Filter, tape: Tape) -> None:
    for link in state.links:
        link.later = 1.0
    for i in range(state.group[0].size):
        tape.adjoint[i] = 0.0
        for j in range(state.group[0].size):
            tape.information[i, j] = 0.0


@kernel
def rewind(state: Filter, tape: Tape, readings: Array, rows: Array) -> None:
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
            smooth_row(state, tape, step, rows[step.subject])
        else:
            group.vectors -= 1
            error, doubt = kalman.undo_update(tape, step, tape.vectors[group.vectors])
            if step.noise:
                _judge(state, step, error, doubt, readings)


@inline
def _ratio(found: float, expected: float, memory: float) -> float:
    return min(max(likeliest_variance(found, expected, 1.0, memory + 0.3), 0.1), 30.0)


@inline
def _typical(state: Filter, pool: int) -> float:
    """The logarithm of the variance that is expected of a pool's biases: no less than that of the noise."""
    logs, count = 0.0, 0
    for link in state.links[: state.group[0].links]:
        if state.sources[link.source].pool == pool:
            logs, count = (
                logs + 2 * math.log(max(typical_bias(state, link), deviation(state, link))),
                count + 1,
            )
    return logs / max(count, 1)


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
    lift, change = 0.0, 0.0
    if number > UPWARDS:  # a log-normal prior
        lift = (_typical(state, number) - logs / count) / (2 * LOG_NOISE_STD**2)
        lift *= (expected + 1) / (expected + 1 + pool.memory)
    charged = expected * (1 + UPKEEP * (number > UPWARDS))
    common = _ratio(found + max(lift, 0.0), charged + max(-lift, 0.0), pool.memory)
    shrinkage = 2 / (NODES_DIFFER if number <= UPWARDS else LINKS_DIFFER) ** 2
    for source in state.sources[POOLS:]:
        if source.pool == number and source.variance > 0:
            own = max(source.expected, 0.0)
            back = shrinkage * (logs / count - math.log(source.variance))
            back *= own / (own + source.memory + 1e-9) if online else 1.0
            alone = source.found * (expected + 1e-9) / (found + 1e-9)
            ratio = common * _ratio(alone + max(back, 0.0), own + max(-back, 0.0), source.memory + shrinkage)
            before, source.variance = source.variance, min(max(source.variance * ratio, least), most)
            change += own * math.log(source.variance / before) ** 2
            source.memory = min(source.memory + own / 2, MEMORY) * online
            source.found = source.expected = 0.0
    pool.variance = min(max(math.exp(logs / count) * common, least), most)
    pool.memory = min(pool.memory + expected / 2, MEMORY) * online
    return change


@inline
def _learn_fading(state: Filter, online: bool) -> float:
    """A step of Newton's, with a log-normal prior about the usual rate."""
    group = state.group[0]
    gradient, information, memory = (
        group.fading_evidence[0],
        group.fading_evidence[1],
        group.fading_evidence[2],
    )
    gradient -= math.log(group.fading) * (information / (information + memory + 1e-9) if online else 1.0)
    step = min(max(gradient / (max(information, 0.0) + memory + 1), -0.7), 0.7)
    group.fading *= math.exp(step)
    for source in state.sources:
        if source.pool == BIAS or source.pool == SIGNAL_BIAS:
            source.variance *= math.exp(-step)
    group.fading_evidence[0] = group.fading_evidence[1] = 0.0
    group.fading_evidence[2] = min(memory + max(information, 0.0) / 2, MEMORY / 3) * online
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
        least, most = (1.0, 1e3) if row == GIVEN else std_limits(row, reach)
        group.level[row] = min(max(level, least), most) if expected else before
        change += expected * (2 * math.log(group.level[row] / before + 1e-300)) ** 2 if expected else 0.0
        group.level_memory[row] = min(group.level_memory[row] + expected / 3, NOISE_MEMORY) * online
        group.core[row, 0] = group.core[row, 1] = 0.0
    if group.share:
        group.share, group.width = likeliest_tail(group.outliers)
    group.outliers_seen = group.outliers[0]
    kept = min(1.0, OUTLIER_MEMORY / (group.outliers[0] + 1e-9)) * online
    for i in range(len(group.outliers)):
        group.outliers[i] *= kept
    change += _learn_fading(state, online)
    for pool in range(SIDEWAYS if np.isnan(group.motion) else BIAS, FIRST_EFFECT):
        unit = 1.0 if pool == SIGNAL_BIAS else reach**2
        most = 1e4 if pool <= UPWARDS else 0.25 if pool == BIAS else 2.0
        change += _learn_pool(state, pool, online, 1e-13 * unit, most * unit)
    group.strained = is_beyond_belief(state) or (group.mobiles > 1 and has_misplaced_anchor(state))
    return np.inf if learn_effects(state, tape, online) else change
