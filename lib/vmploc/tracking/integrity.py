"""Integrity monitoring: keeping a node from getting lost, as a satellite receiver's RAIM does.

A filter only ever improves the place that it has. So a snapshot of the node's latest readings is held
against its state, and shows a mirror image, a ring, or that the node was carried away. The evidence adds up
over snapshots, as in a sequential probability ratio test (Wald 1945), and raises the events of `lifecycle`.
"""

import math

import numpy as np

from vmploc.core.jit import inline, kernel
from vmploc.core.noise import loss
from vmploc.core.vectors import ZERO, Triple, at, distance, moved, put
from vmploc.methods.joint.cost import metres, standardised, tail_width
from vmploc.methods.joint.search.node import COST, find_places, node_cost, polish
from vmploc.tracking import kalman
from vmploc.tracking.constants import ADRIFT, CARRIED, CHANCE, CONFIRMING, HOPELESS, MISSED, MOVING, STALE
from vmploc.tracking.kalman import Tape
from vmploc.tracking.lifecycle import (
    CONFIRM,
    DOUBT,
    FIX,
    VAGUE,
    advance,
    is_followed,
    is_unambiguous,
)
from vmploc.tracking.sides import keep_usual_side, usual_side
from vmploc.tracking.snapshot import (
    Star,
    alternative_mode,
    gather_support,
    lasting_errors,
    snapshot_variance,
    wander,
)
from vmploc.tracking.state import Filter, position, spread, store, triple
from vmploc.tracking.updates import age_bias, linearised, start_over, travel


@inline
def _absorb(state: Filter, tape: Tape, star: Star, node: int, count: int, place: Triple, every: bool) -> None:
    """Use the star's readings that are waiting, or `every` one, linearised about `place`."""
    own, across = state.nodes[node], snapshot_variance(star, count, place, state.nodes[node].reach) / 2
    travel(state, star.links[0], node, place, 2 * across)
    for k in range(count):
        link, neighbour = state.links[star.links[k]], at(star.points, k + 1)
        if link.waiting or every:
            link.waiting, other = False, link.ends[0] + link.ends[1] - node
            kalman.move(state, tape, other, max(link.heard, state.nodes[other].time))
            age_bias(state, tape, star.links[k])
            places = (place, neighbour) if link.ends[0] == node else (neighbour, place)
            step = linearised(state, tape, star.links[k], places, across, state.mean)
            residual = standardised(star.model, k, distance(place, neighbour))[0]
            weight = loss(residual, tail_width(star.model, k), star.model.tail)[1]
            extra = star.model.readings.std[k] ** 2 * (1 / weight - 1) if weight < 0.8 else 0.0
            kalman.update(state, tape, step, step.noise**2 + step.unmodelled + extra)
    advance(own, FIX)
    own.guess_variance, own.due, own.supported = 0.0, count, own.time


@kernel
def _commit(state: Filter, tape: Tape, star: Star, node: int, count: int, place: Triple, anew: bool) -> None:
    own = state.nodes[node]
    if anew:
        start_over(state, tape, node, place, ZERO, own.reach**2)
        own.lost = own.misfit = 0.0
        for k in range(count):
            state.links[star.links[k]].blocked = 0.0
    _absorb(state, tape, star, node, count, place, anew)


@inline
def _weigh(state: Filter, node: int, gain: float, apart: float) -> None:
    """`gain` is by how many nats the node's place beats another, `apart` metres away."""
    own = state.nodes[node]
    own.odds += min(math.copysign(max(abs(gain) - CHANCE, 0.0), gain), 2 * CONFIRMING)
    own.odds = own.odds if own.grounded else min(own.odds, 0.0)
    advance(own, CONFIRM if own.odds > CONFIRMING else DOUBT)
    # The other place is as uncertain as this one, and moves on until the next check.
    slack = 0.05 * apart + 2 * math.sqrt(wander(state, node, min(own.period, 1.0)))
    own.apart = 2 * own.reach if not own.grounded else apart + slack * (apart > 0)


@inline
def _guess_on_ring(state: Filter, star: Star, node: int, count: int, expected: Triple, doubt: float) -> None:
    own = state.nodes[node]
    put(star.model.mean, 0, expected)
    put(star.model.precision, 0, (1 / doubt, 1 / doubt, 1 / doubt))
    nudged = moved(expected, 1e-3 * own.reach, (0.6, 0.8, -0.5 * (own.axes == 3)))
    store(own.guess, polish(star.model, star.points, star.placed, 0, nudged, 12))
    own.guess_variance = snapshot_variance(star, count, triple(own.guess), own.reach)
    if 9 * doubt >= own.reach**2:
        advance(own, DOUBT)
    own.apart, own.odds = 2 * own.reach, 0.0
    own.guess_variance = (
        own.guess_variance if is_unambiguous(own) else min(own.guess_variance, own.reach**2 / 4)
    )


@inline
def _place(state: Filter, tape: Tape, star: Star, node: int, count: int, found: int, again: bool) -> None:
    """A node that is new, or too vague to linearise about. Its readings wait until they agree on a place,
    or until one of them comes `again`."""
    own, centre, places = state.nodes[node], state.group[0].centre, star.work[0]
    expected, doubt = position(state, node), spread(state, node, 0) / own.axes
    if not own.known:
        expected = centre[0], centre[1], centre[2] if own.axes == 3 else own.place[2]
        doubt = state.group[0].extent ** 2 + own.reach**2 / 4
    if count < own.axes:
        _guess_on_ring(state, star, node, count, expected, doubt)
        return
    place, least = at(places, 0), np.inf
    for k in range(found):
        cost = places[k, COST] + min(distance(at(places, k), expected) ** 2 / (2 * doubt), CARRIED)
        if cost < least:
            place, least = at(places, k), cost
    gain, apart, own.plane = alternative_mode(star, count, found, place)
    carried = distance(place, expected) ** 2 > 16 * doubt
    if is_unambiguous(own) and not carried:
        gain += min(max(apart - distance(place, expected), 0.0) ** 2 / (2 * doubt), 2 * CARRIED)
    own.odds = 0.0
    _weigh(state, node, gain, apart)
    place = place if is_unambiguous(own) else usual_side(state, place, own.plane)
    store(own.guess, place)
    own.guess_variance = snapshot_variance(star, count, place, own.reach)
    if again or (count > own.axes and is_unambiguous(own)):
        _commit(state, tape, star, node, count, place, carried or not own.known)


@inline
def _anchors_heard(state: Filter, node: int) -> int:
    own, count = state.nodes[node], 0
    for other in state.nodes:
        if other.axes == 0 and other.reach and count < own.axes:
            age = max(own.time - other.time - STALE * own.period, 0.0)
            count += wander(state, node, age) < (ADRIFT * own.reach) ** 2
    return count


@inline
def _missed(state: Filter, star: Star, node: int, count: int) -> int:
    """The readings since its last check that its state misses. Older ones have been held against it already.

    One alone may be too long by any amount, if others are to spare.
    """
    here, missed, short = position(state, node), 0, False
    for k in range(count):
        residual = standardised(star.model, k, distance(here, at(star.points, k + 1)))[0]
        if state.links[star.links[k]].number > state.nodes[node].checked:
            missed, short = missed + (abs(residual) > MISSED), short or residual < -2 * MISSED
    return missed if short or missed > (count > state.nodes[node].axes) else 0


@inline
def _is_lost(state: Filter, star: Star, node: int, count: int, missed: int) -> bool:
    """CUSUM (Page 1954): whether another place has won for three turns, or for one if nothing fits here."""
    own, better = state.nodes[node], -MOVING / 2
    if missed:
        better = node_cost(star.model, star.points, star.placed, 0, position(state, node))
        better -= star.work[0][0, COST] + CHANCE * own.axes
    own.lost = max(own.lost + (better if missed == count > own.axes else min(better, 0.45 * MOVING)), 0.0)
    return own.lost > MOVING


@inline
def _check(state: Filter, tape: Tape, star: Star, node: int, count: int, found: int, missed: int) -> None:
    """Once in each turn of its links, a node that is followed may be confirmed, doubted or moved."""
    own, here = state.nodes[node], position(state, node)
    own.due, own.supported = count, own.time if count >= own.axes else own.supported
    adrift = wander(state, node, own.time - own.supported) > (ADRIFT * own.reach) ** 2
    if adrift or _anchors_heard(state, node) < own.axes - (len(state.walls) > 0):
        advance(own, DOUBT)
        own.odds, own.apart, own.plane = 0.0, 2 * own.reach, np.nan
        return
    if count < own.axes:
        if own.misfit >= HOPELESS:
            advance(own, VAGUE)
        return
    lasting, own.strained = lasting_errors(state, star, node, count, here)
    lasting *= snapshot_variance(star, count, here, own.reach) if lasting else 0.0
    own.lasting += (min(lasting, 4 * own.lasting + own.noise**2) - own.lasting) / 3
    home = here if is_unambiguous(own) else polish(star.model, star.points, star.placed, 0, here, 8)
    gain, apart, own.plane = alternative_mode(star, count, found, home)
    if _is_lost(state, star, node, count, missed) or (
        not is_unambiguous(own) and own.odds + gain + CHANCE < -CONFIRMING
    ):
        best, own.odds = at(star.work[0], 0), 0.0
        gain, apart, own.plane = alternative_mode(star, count, found, best)
        _weigh(state, node, gain, apart)
        _commit(state, tape, star, node, count, usual_side(state, best, own.plane), True)
        return
    # Where a path meets its mirror image, the node may go on along either.
    near = spread(state, node, 0) + wander(state, node, own.period) + metres(star.model, 0) ** 2
    if is_unambiguous(own) and gain == 0 and apart < 5 * math.sqrt(near):
        advance(own, DOUBT)
        own.odds = 0.0
    if not is_unambiguous(own):
        _weigh(state, node, gain, apart + distance(here, home) * (apart > 0))
        keep_usual_side(state, tape, node)


@kernel
def monitor(state: Filter, tape: Tape, star: Star, node: int, again: bool) -> None:
    """`again`: the node's latest reading replaced one that was still waiting."""
    own, count = state.nodes[node], gather_support(state, star, node)
    missed, found = _missed(state, star, node, count), 0
    own.checked = state.group[0].readings + 1
    if count >= own.axes and (missed or not is_unambiguous(own) or not is_followed(own)):
        found = find_places(star.model, star.points, star.placed, 0, 0.0, star.work, None)
    if is_followed(own):
        _check(state, tape, star, node, count, found, missed)
    elif count:
        _place(state, tape, star, node, count, found, again)
