"""A node's latest readings as a snapshot, for the joint search's `find_places`, which knows no past."""

import math
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel
from vmploc.core.mirrors import best_mirror, level_of, mirrored
from vmploc.core.noise import MOST_NOISE, Tail, loss
from vmploc.core.readings import Readings
from vmploc.core.residuals import is_angular
from vmploc.core.vectors import ZERO, Triple, at, distance, dot, moved, put, towards
from vmploc.methods.joint.constants import CROSSINGS, POLISHED, USUAL_TAIL
from vmploc.methods.joint.cost import finest, metres, prior_cost, standardised, tail_width
from vmploc.methods.joint.effects import A_TERM, B_TERM, MOST_SCALE, OFFSET_TERM, SCALE_TERM
from vmploc.methods.joint.model import Model, connect
from vmploc.methods.joint.search.node import COST, node_cost
from vmploc.tracking.constants import DISTRUSTED, LEAST_CHECKS, MOST_OFFSET, RECENT, STALE, TELLING
from vmploc.tracking.lifecycle import (
    is_followed,
    is_unambiguous,
)
from vmploc.tracking.state import (
    BIAS_TERM,
    Filter,
    Record,
    deviation,
    position,
    process_noise,
    spread,
    stretch,
    velocity,
)
from vmploc.tracking.updates import term


class Star(NamedTuple):
    """One node, numbered 0, and its neighbours."""

    model: Model
    points: Array
    placed: Array
    links: Array  # in the filter
    nlos: Array
    work: tuple[Array, Array, Array]

    @classmethod
    def on(cls, walls: Array, band: Array) -> "Star":
        ends = np.column_stack([np.zeros(RECENT, np.int64), np.arange(1, RECENT + 1)])
        readings = Readings.of_ranges(ends, np.ones(RECENT), np.ones(RECENT))
        priors = (
            np.full(1, 2),
            np.zeros((1, 3)),
            np.zeros((1, 3)),
            walls,
            np.array([[0, len(walls)]]),
            band[None],
        )
        work = np.zeros((POLISHED, COST + 1)), np.zeros((2 * CROSSINGS, COST + 1)), np.zeros(RECENT, np.int64)
        model = Model(connect(ends, RECENT + 1), readings, USUAL_TAIL, *priors)
        points, placed = np.zeros((RECENT + 1, 3)), np.ones(RECENT + 1, bool)
        return cls(model, points, placed, np.zeros(RECENT, np.int64), np.zeros(RECENT, bool), work)


@inline
def with_tail(star: Star, tail: Tail) -> Star:
    """With the outliers that were learned, if they are worse than the usual ones."""
    old = star.model
    worst = Tail(max(tail.share, old.tail.share), max(tail.width, old.tail.width))
    model = Model(old.graph, old.readings, worst, *old[3:])
    return Star(model, star.points, star.placed, star.links, star.nlos, star.work)


@inline
def wander(state: Filter, node: int, seconds: float) -> float:
    """The variance, along any one direction, of how far a node goes in that time."""
    own = state.nodes[node]
    if own.axes == 0 or not own.known:
        return (own.speed * seconds) ** 2
    speeds = velocity(state, node)
    square = (dot(speeds, speeds) + spread(state, node, 1)) / 2
    return seconds * seconds * (square + process_noise(state, node, 0) * seconds / 3)


@inline
def calibrated(state: Filter, link: int) -> tuple[float, float]:
    """A link's last reading as an ideal radio's range, and the variance of that or of its logarithm."""
    own = state.links[link]
    value = math.log(own.value) if own.logarithmic else own.value
    variance = deviation(state, own) ** 2 + state.sources[own.source].variance
    for end in own.ends:
        shift = state.nodes[end].shift
        if shift and not (own.logarithmic or is_angular(own.kind)):
            variance += state.covariance[shift, shift]
    for which in range(OFFSET_TERM, BIAS_TERM):
        value -= term(state, link, which)
    if own.logarithmic:
        value = math.exp(min(value / max(1 + term(state, link, SCALE_TERM), 0.3), 25.0))
    return value / (1.0 if is_angular(own.kind) else stretch(state)), variance


@entry
def snapshot(state: Filter) -> tuple[Array, Array]:
    """(links,) the latest readings, and deviations that allow for their age: 0 if they are stale."""
    ranges, stds, now = np.zeros(len(state.links)), np.zeros(len(state.links)), -np.inf
    for link in state.links:
        now = max(now, link.heard)
    for number, link in enumerate(state.links):
        age, (a, b) = now - link.heard, link.ends
        if age < STALE * min(state.nodes[a if state.nodes[a].axes else b].period, 1e300):
            ranges[number], variance = calibrated(state, number)
            variance *= ranges[number] ** 2 if link.logarithmic else 1.0
            lever = state.nodes[a].reach if is_angular(link.kind) else 1.0
            stds[number] = math.sqrt(
                variance + wander(state, a, age) / lever**2 + wander(state, b, age) / lever**2
            )
    return ranges, stds


@kernel
def _gather(state: Filter, star: Star, node: int, confirmed: bool) -> int:
    """Fill the star with the fresh readings to neighbours that are followed, or even confirmed."""
    own, model, count = state.nodes[node], star.model, 0
    for link in own.recent:
        age = own.time - state.links[link].heard
        if link < 0 or not age <= min(STALE * own.period, 1e300):
            break
        other = state.links[link].ends[0] + state.links[link].ends[1] - node
        partner = state.nodes[other]
        if is_followed(partner) and (is_unambiguous(partner) or not confirmed):
            length, variance = calibrated(state, link)
            since = state.links[link].heard - partner.time
            unmodelled = (
                wander(state, node, age)
                + spread(state, other, 0) / 2
                + spread(state, other, 1) * since**2 / 2
            )
            model.readings.logarithmic[count] = state.links[link].logarithmic
            model.readings.value[count], star.links[count] = length, link
            star.nlos[count] = state.links[link].blocked > 0.5
            model.readings.std[count] = math.sqrt(
                variance + unmodelled / (length**2 if model.readings.logarithmic[count] else 1.0)
            )
            count += 1
            put(star.points, count, moved(position(state, other), since, velocity(state, other)))
    model.graph.first[1], model.axes[0] = count, own.axes
    put(model.mean, 0, position(state, node))
    put(model.precision, 0, ZERO)
    return count


@inline
def gather_support(state: Filter, star: Star, node: int) -> int:
    """Only confirmed neighbours can confirm a node, so they alone are used if there are enough."""
    own, count = state.nodes[node], _gather(state, star, node, True)
    own.grounded = True
    if count <= own.axes and not is_unambiguous(own):
        everyone = _gather(state, star, node, False)
        own.grounded, count = everyone == count, everyone
    return count


@kernel
def snapshot_variance(star: Star, count: int, place: Triple, reach: float) -> float:
    """Of a snapshot at `place`, summed over the axes. No direction counts as less known than `reach`."""
    xx = yy = zz = 1 / reach**2 + star.model.precision[0, 0]
    xy = xz = yz = 0.0
    for k in range(count):
        x, y, z = towards(at(star.points, k + 1), place, star.model.axes[0])
        length = distance(at(star.points, k + 1), place) + 1e-9
        residual, fall = standardised(star.model, k, length)
        weight = loss(residual, tail_width(star.model, k), star.model.tail)[1] * (fall / length) ** 2
        xx, yy, zz = xx + weight * x * x, yy + weight * y * y, zz + weight * z * z
        xy, xz, yz = xy + weight * x * y, xz + weight * x * z, yz + weight * y * z
    minors = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    determinant = xx * minors[0] - xy * (xy * zz - xz * yz) + xz * (xy * yz - yy * xz)
    total = minors[0] + minors[1] + (minors[2] if star.model.axes[0] == 3 else 0.0)
    return min(abs(total / determinant), 3 * reach**2)


@inline
def most_bias(state: Filter, link: Record, length: float) -> float:
    """Metres: a range that stays further off is beyond belief."""
    return max(MOST_NOISE * length, MOST_OFFSET, 4 * deviation(state, link))


@inline
def _is_often(count: int, checks: int, share: float) -> bool:
    return count >= max(LEAST_CHECKS, share * checks)


@kernel
def has_misplaced_anchor(state: Filter) -> bool:
    """As in `lasting_errors`, for a group. Its mobiles rest on the same anchors, so only those can vote."""
    sound, misplaced, axes = 0, False, 0
    for number, node in enumerate(state.nodes):
        checks, shorts, failures, axes = 0, 0, 0, max(axes, node.axes)
        for link in state.links[: 0 if node.axes else state.group[0].links]:
            if link.ends[0] == number or link.ends[1] == number:
                checks += link.checks
                shorts += link.shorts
                failures += link.failures
        short = _is_often(shorts, checks, DISTRUSTED / 2)
        misplaced |= short
        sound += checks > 0 and not (short or _is_often(failures, checks, DISTRUSTED))
    return misplaced and sound <= axes + 1


@inline
def lasting_errors(state: Filter, star: Star, node: int, count: int, place: Triple) -> tuple[float, bool]:
    """The variance of the errors that last, over a snapshot's own; and whether they are beyond belief.

    They are the biases, less the little that plain noise passes for where its size is learned; and offsets
    so large that a misplaced anchor is as likely a cause. No obstacle keeps a link too short, so one that has
    been so proves an anchor misplaced, also while it happens to fit. Enough sound links can outvote it.
    """
    share, strained, misplaced, failing, seen = 0.0, 0, False, 0, 0.0
    for k in range(count):  # the biases that are there now, of which the position has absorbed a part
        seen += term(state, star.links[k], BIAS_TERM) ** 2 / max(count - star.model.axes[0], 1)
    for k in range(count):
        link, length = state.links[star.links[k]], distance(place, at(star.points, k + 1))
        bias = max(state.sources[link.source].variance, seen) - deviation(state, link) ** 2 / 4 * (
            not link.logarithmic
        )
        radios = term(state, star.links[k], A_TERM) + term(state, star.links[k], B_TERM)
        lasting = max(bias, 0.0) + max(abs(radios) - MOST_OFFSET, 0.0) ** 2
        share += lasting / star.model.readings.std[k] ** 2 / count
        if not link.logarithmic:
            most = most_bias(state, link, length)
            # A link that has fallen silent misses by as far as the node has gone since.
            most = math.sqrt(most**2 + 9 * wander(state, node, state.nodes[node].time - link.heard))
            miss = star.model.readings.value[k] + radios - length
            link.short += ((miss < -most) - link.short) / 8
            link.checks, link.failures = link.checks + 1, link.failures + (abs(miss) > most)
            link.shorts += miss < -most
            short = link.short > 0.5 or _is_often(link.shorts, link.checks, DISTRUSTED / 2)
            strained, misplaced = strained + (lasting > most**2), misplaced or short
            failing += short or _is_often(link.failures, link.checks, DISTRUSTED)
    outvoted = count - failing > star.model.axes[0] + 1
    return share, 2 * strained > count or (misplaced and not outvoted) or abs(stretch(state) - 1) > MOST_SCALE


@kernel
def alternative_mode(star: Star, count: int, found: int, place: Triple) -> tuple[float, float, float]:
    """By how many nats `place` beats the best other that was `found`, and how far away that is.

    Where the neighbours are all but flat, the other is its mirror image, and neither wins. If they are
    also level, the last value is their height; else it is NaN.
    """
    model, places = star.model, star.work[0]
    clear = 0
    for k in range(count):
        clear += not star.nlos[k]
    for k in range(count):  # an NLOS link says nothing of the side, unless too few others are left
        star.nlos[k] &= clear >= model.axes[0]
    centre, normal = best_mirror(star.points[1 : count + 1], star.nlos, model.axes[0])
    image = mirrored(place, centre, normal)
    telling = max(prior_cost(model, 0, image, 1.0) - prior_cost(model, 0, place, 1.0), 0.0)
    for k in range(count):
        length = distance(place, at(star.points, k + 1))
        off = 0.0 if star.nlos[k] else dot(towards(centre, at(star.points, k + 1), 3), normal)
        # Near the plane, the two places are as far apart as the noise lets them be.
        square = max(distance(place, image) ** 2, 8 * length * metres(model, k))
        telling += square * (off / (length * metres(model, k) + 1e-300)) ** 2 / 2
    if telling < TELLING:
        return 0.0, distance(place, image), level_of(centre, normal)
    for k in range(found):
        other = at(places, k)
        if distance(other, place) > 3 * finest(model, 0):
            ridge = node_cost(model, star.points, star.placed, 0, moved(place, 0.5, towards(place, other, 3)))
            if ridge > places[k, COST]:
                own = node_cost(model, star.points, star.placed, 0, place)
                return places[k, COST] - own, distance(place, other), np.nan
    return np.inf, 0.0, np.nan
