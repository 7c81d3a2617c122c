"""Which effects of the calibration the filter uses.

A free term absorbs errors of geometry. So an effect lies dormant, under a prior too narrow to change
anything, until the evidence is for it, as in `joint`. The log is credited with no more than its
geometry can show: a calm path is no evidence, and neither is a link's thousandth reading at one spot.
"""

import math

import numpy as np

from vmploc.core.calibration import FAR_OUTSIDE, MOST_ANGLE_NOISE, MOST_REFLECTED
from vmploc.core.jit import inline, kernel
from vmploc.core.kinds import ANGLE, ARRIVAL, RANGE
from vmploc.core.residuals import is_angular
from vmploc.core.vectors import distance, towards
from vmploc.methods.joint.constants import LOOKS, NEEDED, SURVEYED
from vmploc.methods.joint.effects import EFFECTS, NAMED, Effect
from vmploc.methods.joint.learning import (
    evidence_for_effect,
    likeliest_variance,
    unproven_square,
    without_prior,
)
from vmploc.tracking import kalman
from vmploc.tracking.constants import DORMANT, IMAGINED_RADIOS
from vmploc.tracking.kalman import Tape
from vmploc.tracking.lifecycle import is_followed
from vmploc.tracking.state import BIAS, FIRST_EFFECT, SIGNAL_BIAS, Filter, deviation, position

#: The variance of each effect's terms, before any is seen. A radio's is in the unit of its readings.
USUAL = np.square([(0.1, 0.15)[e.logarithmic] if e.of_radios else e.std for e in EFFECTS])
#: For each effect, the one that is its mean, and so must be awake with it; else itself.
_MEANS = np.array([i - 2 * (len(effect.slots) > 1) for i, effect in enumerate(EFFECTS)])
_SCALE = FIRST_EFFECT + EFFECTS.index(NAMED["scale"])
_OFFSET = FIRST_EFFECT + EFFECTS.index(NAMED["offset"])
_RADIOS = FIRST_EFFECT + EFFECTS.index(NAMED["radio_offsets"])
_ARRIVALS = EFFECTS.index(NAMED["delay_scale"])
_KINDS, _LOGARITHMIC = np.array([e.kind for e in EFFECTS]), np.array([e.logarithmic for e in EFFECTS])
_IS_SCALE, _OF_RADIOS = np.array([e.is_scale for e in EFFECTS]), np.array([e.of_radios for e in EFFECTS])


def pool_of(effect: Effect) -> int:
    return FIRST_EFFECT + EFFECTS.index(effect)


@inline
def is_awake(state: Filter, pool: int) -> bool:
    return state.sources[pool]["variance"] > 2 * DORMANT * USUAL[pool - FIRST_EFFECT]


@inline
def _tally(state: Filter, pool: int) -> tuple[float, float, int]:
    """Of an effect's terms: their squares, how many of them the readings have determined, and their count."""
    squares, fixed, count = 0.0, 0.0, 0
    for slot in range(state.group[0].size):
        if state.slots[slot] == pool:
            squares, count = squares + state.mean[slot] ** 2, count + 1
            fixed += max(1 - state.covariance[slot, slot] / state.sources[pool].variance, 0.0)
    return squares, fixed, count


@kernel
def _change_prior(state: Filter, tape: Tape, pool: int, variance: float) -> None:
    """The terms are constants, so a new prior is a reading of zero, perhaps of negative weight."""
    size, added = state.group[0].size, 1 / variance - 1 / state.sources[pool].variance
    state.sources[pool].variance = variance
    for slot in range(size):
        if state.slots[slot] == pool:
            for i in range(size):
                tape.adjoint[i] = state.covariance[slot, i]
            precision = added / (1 + added * state.covariance[slot, slot])
            kalman.condition(state, tape.adjoint, -state.mean[slot], precision, tape.spare)


@inline
def _parity(state: Filter, node: int, effect: int) -> float:
    """What no move of the node can mimic of an effect on its links: gᵀg − gᵀJ·(JᵀJ)⁻¹·Jᵀg.

    J is the Jacobian of the readings by the position, and g that by the effect. For the radios' own terms,
    this is the count of the spare readings.
    """
    own, here, sums, count = state.nodes[node], position(state, node), state.group[0].scratch, 0
    for i in range(5):
        for j in range(5):
            sums[i, j] = 0.0
    for number in own.recent:
        link = state.links[number]
        if number >= 0 and link.kind == _KINDS[effect] and link.logarithmic == _LOGARITHMIC[effect]:
            there, count = position(state, link.ends[0] + link.ends[1] - node), count + 1
            length = distance(here, there) + 1e-9
            way, fall = towards(there, here, own.axes), length ** (-2.0 if link.logarithmic else -1.0)
            change = 1.0 if not _IS_SCALE[effect] else math.log(length) if link.logarithmic else length
            row = fall * way[0], fall * way[1], fall * way[2], 1.0 * (link.kind == ARRIVAL), change
            for i in range(5):
                for j in range(5):
                    sums[i, j] += row[i] * row[j]
    if _OF_RADIOS[effect]:
        return max(count - own.axes - (_KINDS[effect] == ARRIVAL), 0) * (1 + (_KINDS[effect] == RANGE))
    for k in range(4):  # Gaussian elimination leaves it in the corner
        for i in range(k + 1, 5):
            for j in range(k + 1, 5):
                sums[i, j] -= sums[i, k] * sums[k, j] / (sums[k, k] + 1e-12)
    return max(sums[4, 4], 0.0)


@kernel
def survey_geometry(state: Filter) -> None:
    """Add what a snapshot would show now."""
    group = state.group[0]
    group.snapshots += 1
    for number, node in enumerate(state.nodes):
        for effect in range(len(_KINDS) if node.axes and is_followed(node) else 0):
            group.parity[effect] += _parity(state, number, effect)


@inline
def _seen_at_spots(state: Filter, effect: int) -> float:
    """The information on an effect, if the links' biases were drawn anew at each spot of the log."""
    group, travelled = state.group[0], 0.0
    for link in state.links[: group.links]:
        travelled += max(link.travelled, 0.0) / group.links
    bias = state.sources[SIGNAL_BIAS if _LOGARITHMIC[effect] or is_angular(_KINDS[effect]) else BIAS].variance
    fresh = group.level[_KINDS[effect]] ** 2 * group.links / (group.readings + 1)
    looks = min(1 + travelled * min(group.fading, 1.0) / 2, np.inf if _OF_RADIOS[effect] else LOOKS)
    return group.parity[effect] / max(group.snapshots, 1) / (bias / looks + fresh + 1e-18)


@inline
def _most_information(state: Filter, effect: int) -> float:
    if FIRST_EFFECT + effect != _SCALE:
        return _seen_at_spots(state, effect)
    # Arrivals share the scale, and only the anchors' distances reveal it.
    seen = _seen_at_spots(state, effect) + _seen_at_spots(state, _ARRIVALS)
    return 1 / (1 / (seen + 1e-300) + (SURVEYED / (state.group[0].extent + 1e-9)) ** 2)


@inline
def unproven_variance(state: Filter, node: int) -> float:
    """What a dormant range offset adds to a position's doubt, as in `Calibrator.unproven`.

    The filter carries the offset, so their covariance says how far each metre of it would move the node.
    """
    own, total = state.nodes[node], 0.0
    for slot in range(0 if is_awake(state, _OFFSET) else state.group[0].size):
        for axis in range(own.axes if state.slots[slot] == _OFFSET else 0):
            total += (state.covariance[own.slot + axis, slot] / state.covariance[slot, slot]) ** 2
    return total * state.group[0].unproven


@inline
def learn_effects(state: Filter, tape: Tape, online: bool) -> bool:
    """Wake the effect that leads most, and learn how much radios differ.

    In a whole log, a common one that has lost its support is put back. Returns whether either was done.
    """
    woken, unsupported, strongest, group = -1, -1, 0.0, state.group[0]
    for effect, usual in enumerate(USUAL):
        pool = FIRST_EFFECT + effect
        (squares, determined, count), variance = _tally(state, pool), state.sources[pool].variance
        if count == 0:
            continue
        estimate, information = without_prior(squares, determined, count, variance)
        information, mean = min(information, _most_information(state, effect) / count), _MEANS[effect]
        # Each dormant term takes the others for zero, and so for its own what they share. That costs a nat.
        lead = evidence_for_effect(estimate, information, count, usual) - NEEDED - (count - 1)
        if _most_information(state, mean) * USUAL[mean] < 1 and not _OF_RADIOS[mean]:
            lead = -np.inf  # the geometry tells less of it, or of its mean, than the prior does
        if not is_awake(state, pool):
            woken, strongest = (pool, lead) if lead > strongest else (woken, strongest)
            if pool == _OFFSET:
                group.unproven = unproven_square(estimate * information, information, usual, 0.0)
        elif count > 1:
            likeliest = likeliest_variance(squares, determined, usual, IMAGINED_RADIOS)
            if abs(math.log(likeliest / variance)) > 0.2:
                _change_prior(state, tape, pool, likeliest)
        elif pool == _SCALE or (pool == _OFFSET and not is_awake(state, _RADIOS)):
            unsupported = pool if lead < -NEEDED and not online else unsupported
    if woken >= 0:
        # What all radios share stands out as their own terms too, so it is tried first.
        mean = FIRST_EFFECT + _MEANS[woken - FIRST_EFFECT]
        woken = woken if is_awake(state, mean) else mean
        _change_prior(state, tape, woken, USUAL[woken - FIRST_EFFECT])
    elif unsupported >= 0:  # only now: an offset may be awake to let the radios' own be tried
        _change_prior(state, tape, unsupported, DORMANT * USUAL[unsupported - FIRST_EFFECT])
    return max(woken, unsupported) >= 0


@inline
def is_beyond_belief(state: Filter) -> bool:
    """As `Calibration.implausible`, of what the filter has learned so far."""
    group, found = state.group[0], False
    for slot in range(group.size):
        effect = state.slots[slot] - FIRST_EFFECT
        if 0 <= effect < len(_KINDS) and not _OF_RADIOS[effect]:
            noise = math.hypot(group.level[RANGE], math.sqrt(state.sources[BIAS].variance))
            std = max(math.sqrt(USUAL[effect]), 0.0 if _IS_SCALE[effect] or _LOGARITHMIC[effect] else noise)
            found |= abs(state.mean[slot]) > FAR_OUTSIDE * std
    for link in state.links[: group.links]:
        if link.kind == ANGLE:
            found |= np.isnan(link.std) and group.share > MOST_REFLECTED
            noise = deviation(state, link) ** 2 + state.sources[SIGNAL_BIAS].variance
            found |= (
                noise > max(math.radians(MOST_ANGLE_NOISE), 0.0 if np.isnan(link.std) else 2 * link.std) ** 2
            )
    return found
