"""Each radio's damped Gauss–Newton step with momentum, on its own position x, given its neighbours'.

With the residuals r, their weights w and the unit vectors u from the neighbours,

    (Σ w·u·uᵀ + damping)·δ = Σ w·r·u        v ← β·v + α·δ        x ← x + v

and radios exchange x + γ·v, which looks ahead. γ = 1 is Nesterov's method, and γ = 0 Polyak's heavy ball,
which allows three times the step, but no late message. It is stable for α·(1 + 2γ) < 2.
"""

import math

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.vectors import ZERO, Triple, at, dot, moved, put, solved, towards
from vmploc.methods.dgn.constants import COPIES
from vmploc.methods.dgn.state import Radios, normal_vector
from vmploc.methods.dgn.weights import standardised, typical_range, weigh
from vmploc.methods.dgn.words import (
    read_place,
    read_rough,
    read_vector,
    write_place,
    write_rough,
    write_vector,
)

_STEP, _LEAST_AHEAD, _DAMPING = 1.9, 0.06, 0.02


@kernel
def begin(radios: Radios, radio: int) -> None:
    """Two radios on the same spot would have no direction to move in."""
    position, nudge = radios.descent.position[radio], 1e-3 * typical_range(radios.links, radio)
    for copy in range(1 + COPIES):
        way = normal_vector(radios.plan.seed, radios.number[radio], copy, radios.plan.size)
        put(position, copy, moved(at(position, copy), nudge, way))


@inline
def _look_ahead(radios: Radios, radio: int) -> float:
    """γ has to outrun the mean age of what the radio has heard, and its scatter."""
    age = radios.descent.missed[radio] / (1.01 - radios.descent.missed[radio])
    return _LEAST_AHEAD + 2 * math.sqrt(age) + age**2


@inline
def _ahead(radios: Radios, radio: int, copy: int, look: float) -> Triple:
    return moved(at(radios.descent.position[radio], copy), look, at(radios.descent.velocity[radio], copy))


@kernel
def write_position(radios: Radios, radio: int, words: Array) -> int:
    size, look = radios.plan.size, _look_ahead(radios, radio)
    place = _ahead(radios, radio, 0, look)
    cursor = write_place(words, 1, place, size)
    for copy in range(1, 1 + COPIES):
        cursor = write_vector(words, cursor, towards(place, _ahead(radios, radio, copy, look), 3), size)
    for value in radios.descent.gossip[radio]:
        cursor = write_rough(words, cursor, value)
    return cursor


@kernel
def hear_position(radios: Radios, radio: int, link: int, turn: int, words: Array) -> None:
    """Keeping the difference assumes that a neighbour who is not heard moves as the radio itself does."""
    descent, size, look = radios.descent, radios.plan.size, _look_ahead(radios, radio)
    place = read_place(words, 1, size)
    for copy in range(1 + COPIES):
        theirs = moved(place, 1.0, read_vector(words, 1 + size * (3 + copy), size)) if copy else place
        put(descent.apart[link], copy, towards(theirs, _ahead(radios, radio, copy, look), 3))
    for k in range(descent.gossip.shape[1]):
        descent.their_gossip[link, k] = read_rough(words, 1 + size * (4 + COPIES) + k)
    descent.heard_in[link], descent.unheard[link] = turn, False


@kernel
def gauss_newton(radios: Radios, radio: int, copy: int, shift: Triple, weighted: bool) -> Triple:
    """The step δ of one copy, from `shift` beyond where it is."""
    links, descent, size, precision = radios.links, radios.descent, radios.plan.size, radios.precision[radio]
    force, diagonal, corners, damping = ZERO, ZERO, ZERO, precision + 1e-30
    if precision:
        place = moved(_ahead(radios, radio, copy, _look_ahead(radios, radio)), 1.0, shift)
        force = moved(ZERO, precision, towards(place, at(radios.mean, radio), 3))
        shake = normal_vector(radios.plan.seed + 1, radios.number[radio], copy, size)
        force = moved(force, math.sqrt(precision) * (copy > 0), shake)
    for link in range(links.first[radio], links.first[radio + 1]):
        way = moved(at(descent.apart[link], copy), 1.0, shift)
        weight, length = (
            descent.weight[link] if weighted else 1.0 - descent.unheard[link],
            math.sqrt(dot(way, way)) + 1e-12,
        )
        x, y, z = moved(ZERO, 1 / length, way)
        residual, derivative = standardised(radios, link, length)
        pull = derivative * (weight * residual + math.sqrt(weight) * descent.perturbation[link, copy])
        if not links.logarithmic[link]:  # a perturbed range below zero would make its two ends chatter
            pull = max(pull, -weight * derivative**2 * length)
        weight = weight * derivative**2 + max(pull, 0.0) / length * links.logarithmic[link]
        force = moved(force, pull, (x, y, z))
        diagonal = moved(diagonal, weight, (x * x, y * y, z * z))
        corners = moved(corners, weight, (x * y, x * z, y * z))
        # A stretched link also resists a move across it, which Gauss–Newton leaves out.
        damping += _DAMPING * weight + max(-pull, 0.0) / length
    return solved(moved(diagonal, damping, (1.0, 1.0, 1.0)), corners, force, size)


@kernel
def descend(radios: Radios, radio: int, turn: int) -> None:
    links, descent, look = radios.links, radios.descent, _look_ahead(radios, radio)
    done, length = turn - radios.plan.spread - 1, radios.plan.last - radios.plan.spread
    for link in range(links.first[radio], links.first[radio + 1]):
        if links.to_anchor[link]:  # it said once where it is
            descent.heard_in[link], descent.unheard[link] = turn, False
            for copy in range(1 + COPIES):
                put(
                    descent.apart[link],
                    copy,
                    towards(at(links.place, link), _ahead(radios, radio, copy, look), 3),
                )
    weigh(radios, radio, turn, done / length)
    # β rises towards 1, and falls again at the end so that the swinging dies down. A lost message is a jolt
    # while the radios still move fast, so under loss it rises later.
    speed = min(max(done - 150 * descent.missed[radio], 0.0), length - done + 18)
    for copy in range(1 + COPIES):
        velocity = moved(ZERO, speed / (speed + 2), at(descent.velocity[radio], copy))
        velocity = moved(velocity, _STEP / (1 + 2 * look), gauss_newton(radios, radio, copy, ZERO, True))
        put(descent.velocity[radio], copy, velocity)
        put(descent.position[radio], copy, moved(at(descent.position[radio], copy), 1.0, velocity))
    if done == length * 3 // 4 < length - 2:
        put(descent.earlier, radio, at(descent.position[radio], 0))
