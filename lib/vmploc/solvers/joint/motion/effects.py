"""Which of the calibration's effects there are.

A free term eats the geometry. So an effect lies dormant, under a prior so narrow that it changes nothing,
and is only watched. It is woken when it stands out from chance.
"""

import math

import numpy as np

from vmploc.kinds import ANGLE, ARRIVAL
from vmploc.solvers.compiling.jit import inline, kernel
from vmploc.solvers.geometry import is_angular
from vmploc.solvers.joint.calibration import EFFECTS
from vmploc.solvers.joint.motion import kalman
from vmploc.solvers.joint.motion.kalman import Tape
from vmploc.solvers.joint.motion.state import FIRST_EFFECT, POOLS, Filter

#: The variance of each effect's terms, before any is seen. A radio's is in the unit of its readings.
USUAL = np.square([(0.1, 0.15)[e.logarithmic] if e.of_radios else e.std for e in EFFECTS])
#: The share of that which a dormant effect has.
DORMANT = 1e-6
#: For each effect, the one that is its mean, and so must be awake with it; else itself.
_MEANS = np.array([i - 2 * (len(effect.slots) > 1) for i, effect in enumerate(EFFECTS)])
#: In 2D. With no radio to spare, delays or headings would only move the path to where it is calmer.
_LEAST_RADIOS = np.array([{ARRIVAL: 4, ANGLE: 3}.get(effect.kind, 0) for effect in EFFECTS])
_DELAYS = FIRST_EFFECT + [effect.name for effect in EFFECTS].index("radio_delays")
#: The share of a radio that the prior on the offsets' spread is worth.
_IMAGINED_RADIOS = 0.1
#: Squared deviations from zero, beyond those of chance. It is high since it is tested so often.
_STANDING_OUT = 11.0
#: Metres. Only the anchors' distances reveal a scale, and a tape does not get them closer than this.
_SURVEYED = 0.05


@inline
def is_awake(state: Filter, pool: int) -> bool:
    return state.sources[pool].variance > 2 * DORMANT * USUAL[pool - FIRST_EFFECT]


@inline
def _evidence(state: Filter, pool: int) -> tuple[float, float, int]:
    """Of an effect's terms: their squares, how many of them the readings have fixed, and their count."""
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
                tape.pull[i] = state.covariance[slot, i]
            precision = added / (1 + added * state.covariance[slot, slot])
            kalman.condition(state, tape.pull, -state.mean[slot], precision, tape.spare)


@inline
def learn_effects(state: Filter, tape: Tape, online: bool) -> bool:
    """Wake the effect that stands out most, and learn how much radios differ.

    In a whole log, a scale that has lost its support is put back. Returns whether any was woken or put back.
    """
    woken, strongest, changed, group = -1, 1.0, False, state.group[0]
    lengths, axes = False, 2
    for link in state.links[: group.links]:
        lengths |= not is_angular(link.kind)
        axes = max(axes, state.nodes[link.ends[0]].axes, state.nodes[link.ends[1]].axes)
    for pool in range(FIRST_EFFECT, POOLS):
        (squares, fixed, count), variance = _evidence(state, pool), state.sources[pool].variance
        usual, scale = USUAL[pool - FIRST_EFFECT], group.scale >= 0 and state.slots[group.scale] == pool
        slight = scale and math.sqrt(squares) * group.extent < _SURVEYED * fixed
        needed = _LEAST_RADIOS[pool - FIRST_EFFECT] + (axes == 3 and pool == _DELAYS)
        slight |= (scale and not lengths) or count < needed
        if not is_awake(state, pool):
            standing = squares / (variance * fixed) if fixed > 1e-9 and not slight else 0.0
            strength = (standing - 1) * math.sqrt(count) / _STANDING_OUT
            woken, strongest = (pool, strength) if strength > strongest else (woken, strongest)
        elif scale and not online and (slight or squares / variance < 4 * fixed * (1 - fixed)):
            _change_prior(state, tape, pool, DORMANT * usual)
            changed = True
        elif count > 1:
            likeliest = (squares + _IMAGINED_RADIOS * usual) / (fixed + _IMAGINED_RADIOS)
            if abs(math.log(likeliest / variance)) > 0.2:
                _change_prior(state, tape, pool, likeliest)
    if woken >= 0:
        for effect in (woken - FIRST_EFFECT, _MEANS[woken - FIRST_EFFECT]):
            if not is_awake(state, FIRST_EFFECT + effect):
                _change_prior(state, tape, FIRST_EFFECT + effect, USUAL[effect])
    return changed or woken >= 0
