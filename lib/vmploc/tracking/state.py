"""What is known, at one moment, of a set of linked nodes.

One Gaussian covers every unknown: each mobile's position and velocity, the calibration's terms, and
each link's bias. An unknown's place in it is its slot.

The slots hold positions and velocities times (1 + scale), as the radios measure them. In true metres a
larger scale would mean a smaller path with gentler turns, and any fit would inflate the scale for that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline
from vmploc.core.noise import LASTING, Tail, even_tail
from vmploc.core.vectors import Triple, dot, moved
from vmploc.methods.joint.effects import B_TERM, EFFECTS
from vmploc.methods.joint.learning import GIVEN
from vmploc.tracking.constants import RECENT

#: One entry of an array whose type `record` made. Kernels reach its fields as attributes.
Record = Any
#: Pools of variances that are learned together. One for each of joint's EFFECTS follows.
#: They are of horizontal and vertical motion, and of links' biases.
#: SIGNAL_BIAS is also that of angles, which have no unit either.
SIDEWAYS, UPWARDS, BIAS, SIGNAL_BIAS, FIRST_EFFECT = range(5)
POOLS = FIRST_EFFECT + len(EFFECTS)
#: A row's status, as an index into `solution.STATUSES`.
OK, AMBIGUOUS, INCONSISTENT, UNLOCATED = range(4)
_LASTING = np.array([*LASTING.values()])


def record(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


NODE = record(
    axes=int,  # unknown coordinates; 0 for an anchor
    slot=int,  # of its x; the velocity follows the position
    source=int,  # of its sideways motion; the upward one follows
    place=(float, 3),  # the known coordinates
    time=float,  # that its state refers to; for an anchor, when it was last heard
    reach=float,  # its usual range
    noise=float,  # its readings' usual deviation, in metres
    period=float,  # between two turns of one link
    speed=float,  # how fast it may go when nothing is known
    recent=(int, RECENT),  # links, the newest first
    due=int,  # readings until its next check of integrity
    checked=int,  # how many readings the group had had at its last check
    known=bool,  # its slots hold a state
    stage=int,  # in its life cycle
    grounded=bool,  # its last check had enough confirmed neighbours
    odds=float,  # nats for this place against the other
    lost=float,  # nats by which some other place has been fitting better
    surprise=float,  # metres by which its last reading was too long, if that was an outlier
    surprised=int,  # the link of that reading
    strained=bool,  # its links' biases and offsets are beyond belief
    misfit=float,  # the recent share of outliers
    apart=float,  # metres to the other place, or across the ring
    lasting=float,  # the variance that its links' biases would cause if they never averaged out
    plane=float,  # the height of its neighbours if they are level, else NaN
    supported=float,  # when it last had enough neighbours
    helpless=float,  # since when it has needed a joint fit; NaN if it does not
    guess=(float, 3),  # where its waiting readings put it, while it is not followed
    guess_variance=float,  # 0 if there is no guess
    guess_velocity=(float, 3),
    shift=int,  # for an inexact anchor, the slot of its error in x; else 0
    aided=bool,  # it has readings other than ranges, so the joint fit does its checks
    clock=int,  # the slot of its arrivals' offset
    tick=int,  # the `clock` of the readings that this offset is for,
    middle=int,  # and the link of the one whose error is their median
    odometer=float,  # how far it has gone, in the lengths over which a bias is forgotten
    trailing=(float, 3),  # the point that the odometer has reached; NaN at first
    resting=(float, 3),  # the place that it has not yet clearly left; NaN at first,
    stirred=float,  # and since when
    at_rest=bool,
    drawn=float,  # when the site last drew it in
    drift=(float, 3),  # the velocity of an anchor that moves
    suggested=bool,  # the guess comes from outside, and is to replace its state
)
#: A link's `terms` are the calibration's, and then its bias.
BIAS_TERM = B_TERM + 1
LINK = record(
    ends=(int, 2),
    kind=int,
    logarithmic=bool,
    terms=(int, BIAS_TERM + 1),  # slots, or −1
    source=int,  # of that bias
    size=int,  # the slots in use once it has been heard
    travelled=float,  # the sum of its ends' odometers that its bias refers to
    number=int,  # its last reading's place among the group's, from 1;
    heard=float,  # that reading's time,
    value=float,  # metres or radians,
    std=float,  # and deviation, NaN for none
    repeated=bool,  # that value is exactly the one before
    blocked=float,  # the chance that it was blocked at its last reading
    later=float,  # on the way back: the likelihood ratio for that, of its later readings
    short=float,  # the recent share of checks that found it far too short
    checks=int,
    shorts=int,  # all such checks
    failures=int,  # checks that found it far off
    waiting=bool,  # that reading has not been used
)
#: A variance that is learned, with the evidence since it last changed: see `learning`.
SOURCE = record(pool=int, variance=float, found=float, expected=float, memory=float)
GROUP = record(
    size=int,  # slots in use
    scale=int,  # the slot of the ranges' scale, or −1
    readings=int,
    mobiles=int,
    links=int,
    steps=int,  # on the tape
    vectors=int,
    next_learning=int,  # the reading after which to learn next
    help=int,  # the earliest reading at which to ask for a joint fit,
    stuck=bool,  # and whether one is wanted
    centre=(float, 3),  # of the site
    extent=float,
    usual_height=float,
    band=(float, 2),  # of the mobiles' heights
    level=(float, GIVEN + 1),  # by kind the deviation of readings that have none; the factor on those given
    core=(float, (GIVEN + 1, 2)),  # the evidence on each, as `noise.count_reading` keeps it
    level_memory=(float, GIVEN + 1),
    outliers=(float, 4),
    outliers_seen=float,  # the readings that the last learning could judge
    share=float,
    width=float,
    fading=float,  # how many times faster than usual the links' biases are forgotten,
    fading_evidence=(float, 3),  # and for learning that: the gradient, the information, the memory
    parity=(float, len(EFFECTS)),  # what the geometry shows of each effect, summed over
    snapshots=int,  # so many snapshots
    unproven=float,  # the mean square of a common range offset that is neither learned nor ruled out
    scratch=(float, (5, 5)),
    strained=bool,  # what has been learned is beyond belief, or too few anchors outvote a misplaced one
    motion=float,  # the variance of the sideways and upward sources if it is given, else NaN
)
READING = record(
    time=float,
    link=int,
    value=float,
    std=float,
    clock=int,  # from 1: the same for arrivals that share an offset
    place=(float, 3),  # of its anchor, if that moves; else NaN
    rows=(int, 2),
    weight=float,
    cost=float,
    ratio=float,  # of its likelihood on a blocked link to that on a clear one
)
ROW = record(
    time=float,
    node=int,
    place=(float, 3),
    velocity=(float, 3),
    variance=float,  # summed over the axes
    radius=float,  # of this place alone
    radius_xy=float,  # the same on the plan
    lasting=float,
    apart=float,
    plane=float,
    status=int,
    jump=float,  # metres that it was carried since its last row
)


class Filter(NamedTuple):
    mean: Array  # (slots,)
    covariance: Array  # (slots, slots)
    nodes: Array
    links: Array
    slots: Array  # (slots,) the source of a constant's prior, else −1
    sources: Array  # the pools come first
    group: Array  # (1,)
    walls: Array  # (walls, 4)


@inline
def tail_of(state: Filter) -> Tail:
    return Tail(state.group[0].share, state.group[0].width)


@inline
def deviation(state: Filter, link: Record) -> float:
    """Of the noise in a link's last reading."""
    return state.group[0].level[link.kind] if np.isnan(link.std) else state.group[0].level[GIVEN] * link.std


@inline
def typical_bias(state: Filter, link: Record) -> float:
    """Of signal strength, the deviation that was given is that of the shadowing, which mostly lasts."""
    return link.std if link.logarithmic else _LASTING[link.kind]


@inline
def tail_width(state: Filter, link: Record) -> float:
    return even_tail(link.kind, link.logarithmic, deviation(state, link))


@inline
def stretch(state: Filter) -> float:
    """What a metre is in the slots."""
    slot = state.group[0].scale
    return max(1 + state.mean[slot], 0.3) if slot >= 0 else 1.0


@inline
def position(state: Filter, node: int) -> Triple:
    own, mean, unit = state.nodes[node], state.mean, 1 / stretch(state)
    if own.axes == 0 and own.shift:
        return moved(triple(own.place), unit, triple(mean[own.shift :]))
    if own.axes == 0:
        return triple(own.place)
    z = unit * mean[own.slot + 2] if own.axes == 3 else own.place[2]
    return unit * mean[own.slot], unit * mean[own.slot + 1], z


@inline
def velocity(state: Filter, node: int) -> Triple:
    own, mean, unit = state.nodes[node], state.mean, 1 / stretch(state)
    if own.axes == 0:
        return triple(own.drift)
    first = own.slot + own.axes
    return unit * mean[first], unit * mean[first + 1], unit * mean[first + 2] if own.axes == 3 else 0.0


@inline
def spread(state: Filter, node: int, order: int) -> float:
    """The variance of a node's position (order 0) or velocity (1), summed over its axes."""
    own, total = state.nodes[node], 0.0
    for slot in range(own.slot + order * own.axes, own.slot + (order + 1) * own.axes):
        total += state.covariance[slot, slot]
    return total


@inline
def process_noise(state: Filter, node: int, axis: int) -> float:
    """m²/s³: how fast the variance of the velocity grows."""
    return state.sources[state.nodes[node].source + axis // 2].variance


@inline
def within_horizon(state: Filter, node: int, seconds: float) -> float:
    """No more time than it takes to be anywhere about the site. Beyond that, rounding swamps the noise."""
    room = (3 * (state.group[0].extent + state.nodes[node].reach)) ** 2 - spread(state, node, 0)
    speeds = velocity(state, node)
    square, growth = dot(speeds, speeds) + spread(state, node, 1), process_noise(state, node, 0)
    if seconds * seconds * (square + growth * seconds) <= room:
        return seconds
    return min(math.sqrt(room / square), (room / growth) ** (1 / 3)) if room > 0 else 0.0


@inline
def triple(values: Array) -> Triple:
    return values[0], values[1], values[2]


@inline
def store(values: Array, place: Triple) -> None:
    values[0], values[1], values[2] = place
