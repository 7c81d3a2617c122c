"""Kalman's filter as three steps on the Gaussian, each noted on a tape.

Playing the tape backwards is the modified Bryson–Frazier smoother (Bierman 1977). Together they solve the
normal equations of the joint fit, with the unknowns eliminated in the order of time.
"""

import math
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.tracking.state import Filter, Record, process_noise, record, within_horizon

#: The kinds of step on the tape: a node moves on, a bias fades, a reading is used, or a row is due.
MOVE, FADE, UPDATE, MARK = range(4)
#: The most unknowns in one reading: two positions, two velocities, the terms and a clock.
MOST_UNKNOWNS = 19
STEP = record(
    kind=int,
    size=int,
    subject=int,  # the node that moves, the slot that fades, the link that is read or the row that is marked
    source=int,  # of a fade, or −1; for an update, its reading or −1
    count=int,  # of an update's slots; of the rows that a mark keeps for its node
    slots=(np.int32, MOST_UNKNOWNS),
    jacobian=(float, MOST_UNKNOWNS),
    blocked=float,  # the chance that an update's link is, by its earlier readings
    repeated=bool,  # as of that link
    even=float,  # its `even_tail`
    factor=float,  # a move's seconds, or what a fade leaves
    variance=float,  # that a fade adds, or that an update gave its reading; of a move, 1 if at rest
    error=float,  # the reading less its prediction
    doubt=float,  # the variance of that prediction
    noise=float,  # the deviation of a reading that is no outlier; 0 for a wall
    unmodelled=float,  # the variance that linearising adds
    level=int,  # which of the group's levels of noise the reading has
)


class Tape(NamedTuple):
    steps: Array
    vectors: Array  # (vectors, slots) an update's covariance with its reading, or a mark's rows
    adjoint: Array  # (slots,) the gradient of the later readings' log-likelihood by the mean
    information: Array  # (slots, slots) minus its curvature
    spare: Array  # (slots,)


@inline
def add_multiple(target: Array, amount: float, source: Array, size: int) -> None:
    for i in range(size):
        target[i] += amount * source[i]


@inline
def inner(a: Array, b: Array, size: int) -> float:
    """Four sums at a time: a single one waits for each addition, and the compiler may not split it."""
    first = second = third = fourth = 0.0
    for quarter in range(size // 4):
        i = 4 * quarter
        first, second = first + a[i] * b[i], second + a[i + 1] * b[i + 1]
        third, fourth = third + a[i + 2] * b[i + 2], fourth + a[i + 3] * b[i + 3]
    for i in range(size - size % 4, size):
        first += a[i] * b[i]
    return (first + second) + (third + fourth)


@inline
def mirror_row(matrix: Array, row: int, size: int) -> None:
    for i in range(size):
        matrix[i, row] = matrix[row, i]


@inline
def shear(matrix: Array, target: int, amount: float, source: int, size: int) -> None:
    """F·matrix·Fᵀ, where F adds a multiple of one slot to another."""
    add_multiple(matrix[target], amount, matrix[source], size)
    matrix[target, target] += amount * matrix[target, source]
    mirror_row(matrix, target, size)


@inline
def shrink(matrix: Array, slot: int, factor: float, size: int) -> None:
    for i in range(size):
        matrix[slot, i] *= factor
    matrix[slot, slot] *= factor
    mirror_row(matrix, slot, size)


@inline
def note(state: Filter, tape: Tape, kind: int, subject: int) -> Record:
    group = state.group[0]
    step = tape.steps[group.steps]
    step.kind, step.size, step.subject = kind, group.size, subject
    group.steps += 1
    return step


@kernel
def move(state: Filter, tape: Tape, node: int, time: float) -> None:
    """The constant-velocity model: the velocity is a random walk, and the position its integral.

    Along each axis F = [[1, t], [0, 1]] and Q = q·[[t³/3, t²/2], [t²/2, t]], for the process noise q.
    """
    own, size, covariance = state.nodes[node], state.group[0].size, state.covariance
    seconds, own.time = time - own.time, time
    seconds = within_horizon(state, node, seconds) if own.known else 0.0
    if seconds <= 0:
        return
    step = note(state, tape, MOVE, node)
    step.factor, step.variance = seconds, 1.0 * own.at_rest
    for axis in range(own.axes):
        place, speed = own.slot + axis, own.slot + own.axes + axis
        growth = process_noise(state, node, axis) * seconds
        state.mean[place] += seconds * state.mean[speed]
        shear(covariance, place, seconds, speed, size)
        covariance[place, place] += growth * seconds * seconds / 3
        covariance[place, speed] += growth * seconds / 2
        covariance[speed, place] = covariance[place, speed]
        covariance[speed, speed] += growth


@kernel
def fade(state: Filter, tape: Tape, slot: int, factor: float, variance: float, source: int) -> None:
    """A Gauss–Markov step: keep a share of one unknown, and add noise to it."""
    step = note(state, tape, FADE, slot)
    step.factor, step.variance, step.source = factor, variance, source
    state.mean[slot] *= factor
    shrink(state.covariance, slot, factor, step.size)
    state.covariance[slot, slot] += variance


@inline
def keep_row(state: Filter, tape: Tape, slot: int) -> None:
    """A slot's row of the covariance, and last its mean: enough to smooth it on the way back."""
    group = state.group[0]
    kept, row = tape.vectors[group.vectors], state.covariance[slot]
    for i in range(group.size):
        kept[i] = row[i]
    kept[-1] = state.mean[slot]
    group.vectors += 1


@inline
def smoothed_mean(tape: Tape, kept: Array, size: int) -> float:
    return kept[-1] + inner(kept, tape.adjoint, size)


@kernel
def predict_reading(state: Filter, tape: Tape, step: Record) -> None:
    """P·Hᵀ and H·P·Hᵀ, for the Jacobian H in `step`."""
    gain = tape.vectors[state.group[0].vectors]
    for i in range(step.size):
        gain[i] = 0.0
    for k in range(step.count):
        add_multiple(gain, step.jacobian[k], state.covariance[step.slots[k]], step.size)
    step.doubt = 0.0
    for k in range(step.count):
        step.doubt += step.jacobian[k] * gain[step.slots[k]]
    step.doubt = max(step.doubt, 0.0)


@kernel
def condition(state: Filter, gain: Array, error: float, precision: float, spare: Array) -> None:
    """`precision` is of the error. Its root goes into both factors, which keeps the matrix symmetric."""
    size, root = state.group[0].size, math.sqrt(abs(precision))
    for i in range(size):
        spare[i] = root * gain[i]
    add_multiple(state.mean, error * precision, gain, size)
    for i in range(size):
        add_multiple(state.covariance[i], -spare[i] if precision > 0 else spare[i], spare, size)


@inline
def update(state: Filter, tape: Tape, step: Record, variance: float) -> None:
    """Use the reading that was predicted."""
    group, step.variance = state.group[0], variance
    condition(state, tape.vectors[group.vectors], step.error, 1 / (step.doubt + variance), tape.spare)
    group.vectors += 1


@inline
def undo_update(tape: Tape, step: Record, gain: Array) -> tuple[float, float]:
    """Carry the adjoint back past a reading. Returns its leave-one-out residual, and that one's variance."""
    size, precision, carried = step.size, 1 / (step.doubt + step.variance), tape.spare
    for i in range(size):
        carried[i] = 0.0
    for i in range(size):
        add_multiple(carried, precision * gain[i], tape.information[i], size)
    predicted, explained = inner(gain, tape.adjoint, size), inner(gain, carried, size)
    own_adjoint, own_information = precision * (step.error - predicted), precision * (1 + explained)
    for k in range(step.count):
        tape.adjoint[step.slots[k]] += step.jacobian[k] * own_adjoint
        carried[step.slots[k]] -= step.jacobian[k] * own_information / 2
    for k in range(step.count):
        add_multiple(tape.information[step.slots[k]], -step.jacobian[k], carried, size)
    for k in range(step.count):
        for j in range(step.count):
            tape.information[step.slots[k], step.slots[j]] -= carried[step.slots[k]] * step.jacobian[j]
    for k in range(step.count):
        mirror_row(tape.information, step.slots[k], size)
    return own_adjoint / own_information, max(1 / own_information - step.variance, 0.0)
