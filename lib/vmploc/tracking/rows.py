"""One node at one time, as a row of the result."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.mixture import gaussian_radius95
from vmploc.core.vectors import Triple, moved
from vmploc.tracking import kalman
from vmploc.tracking.constants import CONTRADICTED
from vmploc.tracking.effects import unproven_variance
from vmploc.tracking.kalman import MARK, Tape
from vmploc.tracking.lifecycle import (
    is_followed,
    is_unambiguous,
)
from vmploc.tracking.sides import usual_side
from vmploc.tracking.state import (
    AMBIGUOUS,
    INCONSISTENT,
    OK,
    UNLOCATED,
    Filter,
    Record,
    position,
    process_noise,
    store,
    stretch,
    triple,
    velocity,
    within_horizon,
)
from vmploc.tracking.updates import unproven_distance


@inline
def _predicted_spread(
    state: Filter, node: int, seconds: float, place: Triple, axes: int
) -> tuple[float, float]:
    """The traces of the position's covariance and of its square, so many seconds after its state."""
    own, covariance, scale = state.nodes[node], state.covariance, state.group[0].scale
    total = squares = 0.0
    for k in range(axes):
        for other in range(axes):
            i, j = own.slot + k, own.slot + other
            mixed = covariance[i, j + own.axes] + covariance[i + own.axes, j]
            entry = covariance[i, j] + seconds * (mixed + seconds * covariance[i + own.axes, j + own.axes])
            if scale >= 0:
                entry += place[k] * place[other] * covariance[scale, scale]
                entry -= place[k] * (covariance[scale, j] + seconds * covariance[scale, j + own.axes])
                entry -= place[other] * (covariance[scale, i] + seconds * covariance[scale, i + own.axes])
            if i == j:
                entry += process_noise(state, node, k) * seconds**3 / 3
                total += entry
            squares += entry * entry
    return total / stretch(state) ** 2, squares / stretch(state) ** 4


@kernel
def filter_row(state: Filter, row: Record) -> None:
    """What the readings so far say. It changes nothing, so asking more often gives the same answers."""
    own = state.nodes[row.node]
    seconds = within_horizon(state, row.node, max(row.time - own.time, 0.0))
    speeds = velocity(state, row.node)
    store(row.velocity, speeds)
    if own.guess_variance:
        store(row.place, triple(own.guess))
        row.variance = own.guess_variance + own.axes * (own.speed * seconds) ** 2
        row.radius = row.radius_xy = gaussian_radius95(row.variance, row.variance**2)
    elif own.known:
        store(row.place, moved(position(state, row.node), seconds, speeds))
        row.variance, squares = _predicted_spread(state, row.node, seconds, triple(row.place), own.axes)
        row.radius = row.radius_xy = gaussian_radius95(row.variance, squares)
        if own.axes == 3:
            row.radius_xy = gaussian_radius95(
                *_predicted_spread(state, row.node, seconds, triple(row.place), 2)
            )
    else:
        centre = state.group[0].centre
        store(row.place, (centre[0], centre[1], centre[2] if own.axes == 3 else own.place[2]))
        row.radius, row.status = 10 * (state.group[0].extent + own.reach), UNLOCATED
        row.variance = row.radius**2
        return
    row.apart, row.plane = (0.0, np.nan) if is_unambiguous(own) else (own.apart, own.plane)
    row.status, row.lasting = OK, own.lasting + unproven_variance(state, row.node)
    if state.links[max(own.recent[0], 0)].logarithmic:
        row.lasting += unproven_distance(state, row.node)
    if row.apart > row.radius or (own.aided and not is_followed(own)):
        row.status = AMBIGUOUS
    elif own.misfit > CONTRADICTED or own.strained or state.group[0].strained:
        row.apart, row.status = max(row.apart, own.reach / 2), INCONSISTENT


def whole_radii(rows: Array) -> tuple[Array, Array]:
    """In space and on the plan, with the errors that last and any other place.

    A circle's radius95 is √3 times its RMS error. An image in level anchors is straight above or below.
    """
    radii = np.sqrt(rows["radius"] ** 2 + 3 * rows["lasting"])
    flat = radii * rows["radius_xy"] / (rows["radius"] + 1e-300)
    return radii + rows["apart"], flat + np.where(np.isnan(rows["plane"]), rows["apart"], 0)


@inline
def mark_row(state: Filter, tape: Tape, rows: Array, number: int, fully: bool) -> None:
    """Keep what smooths a row's position; `fully`, its velocity and its radius too."""
    own, step = state.nodes[rows[number].node], kalman.note(state, tape, MARK, number)
    step.count = own.axes * (1 + fully)
    for slot in range(own.slot, own.slot + step.count):
        kalman.keep_row(state, tape, slot)
    kalman.keep_row(state, tape, max(state.group[0].scale, 0))


@kernel
def smooth_row(state: Filter, tape: Tape, step: Record, row: Record) -> None:
    """mean + P·adjoint, and for the radius P − P·information·P; both in true metres."""
    own, group, size = state.nodes[row.node], state.group[0], step.size
    fully = step.count > own.axes
    group.vectors -= step.count + 1
    kept, scale = tape.vectors[group.vectors :], tape.vectors[group.vectors + step.count]
    unit = 1 / max(1 + kalman.smoothed_mean(tape, scale, size), 0.3) if group.scale >= 0 else 1.0
    for k in range(own.axes):
        row.place[k] = unit * kalman.smoothed_mean(tape, kept[k], size)
    if fully:
        for k in range(own.axes):
            row.velocity[k] = unit * kalman.smoothed_mean(tape, kept[own.axes + k], size)
            if group.scale >= 0:
                kalman.add_multiple(kept[k], -row.place[k], scale, size)
        total = squares = flat_total = flat_squares = 0.0
        for k in range(own.axes):
            for i in range(size):
                tape.spare[i] = 0.0
            for i in range(size):
                kalman.add_multiple(tape.spare, kept[k, i], tape.information[i], size)
            for other in range(own.axes):
                entry = kept[k, own.slot + other]
                entry -= row.place[other] * kept[k, group.scale] if group.scale >= 0 else 0.0
                entry -= kalman.inner(tape.spare, kept[other], size)
                total, squares = total + math.fabs(entry) * (other == k), squares + entry * entry
                if k < 2 and other < 2:
                    flat_total, flat_squares = total, flat_squares + entry * entry
        row.variance, row.radius = total * unit**2, unit * gaussian_radius95(total, squares)
        row.radius_xy = unit * gaussian_radius95(flat_total, flat_squares)
    height = usual_side(state, triple(row.place), row.plane)[2]
    if height != row.place[2]:
        row.place[2], row.velocity[2] = height, -row.velocity[2]
