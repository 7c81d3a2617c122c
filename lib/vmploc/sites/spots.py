"""A few places of the tags, each with its ranges to the anchors. Repeats at one place are no evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vmploc.core.arrays import Array, by_key
from vmploc.core.kinds import RANGE
from vmploc.core.network import Network
from vmploc.core.readings import Readings
from vmploc.core.timeline import Timeline

#: The moments that are looked at, and the spots that are kept of them.
MOMENTS, MOST_SPOTS = 200, 64
#: A moment is at a new spot if half its ranges differ from every other's by this share of their length.
APART = 0.04
#: A range is interpolated across a gap of at most so many of its link's usual ones, and a change of at most
#: this share of itself. A line across a leap would mix the ranges of two places.
WIDEST_GAP, LEAP = 2.5, 0.25


class Spots(NamedTuple):
    tags: Array  # (spots,) ids
    ranges: Array  # (spots, anchors) metres; NaN for none
    stds: Array  # (spots, anchors) as given; NaN for none
    has_peers: bool  # whether tags also range to each other, which spots cannot hold

    def part(self, chosen: Array | slice) -> "Spots":
        return Spots(self.tags[chosen], self.ranges[chosen], self.stds[chosen], self.has_peers)

    def distinct(self) -> "Spots":
        """By leader clustering (Hartigan 1975), of those with three ranges or more.

        Most of the ranges must agree, and not all, so that an outlier makes no new spot.
        """
        full = self.part(np.isfinite(self.ranges).sum(axis=1) > 2)
        left, leaders = np.arange(len(full.tags)), []
        while len(left):
            leaders.append(left[0])
            own = full.ranges[left[0]]
            gaps = np.abs(full.ranges[left] - own)
            near = gaps <= APART * np.nanmean(np.abs(own))
            left = left[2 * near.sum(axis=1) <= np.isfinite(gaps).sum(axis=1)]
        return full.part(np.array(leaders, int)[evenly(len(leaders), MOST_SPOTS)])

    @staticmethod
    def joined(parts: Sequence["Spots"]) -> "Spots":
        tags, ranges, stds, has_peers = zip(*parts)
        return Spots(np.concatenate(tags), np.concatenate(ranges), np.concatenate(stds), any(has_peers))


def evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def _are_plain_ranges(readings: Readings) -> bool:
    return bool(((readings.kind == RANGE) & ~readings.logarithmic).all())


def _of_network(network: Network, column: dict[str, int]) -> Spots:
    readings, count = network.columns, len(network.mobiles)
    (tag, other), chosen = np.sort(readings.ends, axis=1).T, evenly(count, MOMENTS)
    used, table = np.isin(tag, chosen) & (other >= count), np.full((2, len(chosen), len(column)), np.nan)
    anchor = np.array([column[name] for name in network.anchors], int)[other[used] - count]
    table[:, np.searchsorted(chosen, tag[used]), anchor] = readings.value[used], readings.std[used]
    tags = np.fromiter(network.mobiles, object, count)[chosen]
    return Spots(tags, table[0], table[1], bool((other < count).any()))


def of_requests(networks: Sequence[Network], anchors: Sequence[str]) -> Spots | None:
    """None unless the requests are of ranges alone."""
    column = {name: i for i, name in enumerate(anchors)}
    chosen = [networks[number] for number in evenly(len(networks), MOMENTS)]
    if not all(_are_plain_ranges(network.columns) for network in chosen):
        return None
    whole = Spots.joined([_of_network(network, column) for network in chosen])
    return whole.part(evenly(len(whole.tags), MOMENTS)).distinct()


def _at(times: Array, seconds: Array, values: Array) -> Array:
    """A link's range at those times, on straight lines between its readings; NaN where it is silent.

    A running median comes first, or each outlier would spoil two gaps. It leaves a steady walk as it is.
    """
    values = np.median(sliding_window_view(np.pad(values, 1, "edge"), 3), axis=1)
    after = np.minimum(np.searchsorted(seconds, times), len(seconds) - 1)
    before = np.maximum(after - 1, 0)
    # With a zero among them, a link's only gap cannot pass for its usual one.
    usual_gap = np.quantile(np.diff(seconds, prepend=seconds[0]), 0.5, method="lower")
    is_near = seconds[after] - seconds[before] <= WIDEST_GAP * usual_gap
    is_near &= np.abs(values[after] - values[before]) <= LEAP * np.abs(values[after])
    return np.where(
        is_near | (seconds[after] == times), np.interp(times, seconds, values, np.nan, np.nan), np.nan
    )


def of_timeline(timeline: Timeline, anchors: Sequence[str]) -> Spots | None:
    """None unless the log is of ranges alone, among anchors that stay put. It is in the order of time."""
    column = {name: i for i, name in enumerate(anchors)}
    columns = np.array([column.get(name, -1) for name in timeline.ids], int)
    if timeline.places is not None or not _are_plain_ranges(timeline.readings):
        return None
    between_tags = columns[timeline.ends].max(axis=1) < 0
    timeline = timeline.part(~between_tags)
    anchor = columns[timeline.ends].max(axis=1)
    tag = np.where(columns[timeline.ends[:, 0]] < 0, *timeline.ends.T)
    moments = evenly(len(timeline), MOMENTS)
    table = np.full((2, len(moments), len(anchors)), np.nan)
    for own in by_key(tag * len(anchors) + anchor):
        if (chosen := tag[moments] == tag[own[0]]).any():
            times = timeline.seconds[moments[chosen]]
            table[0, chosen, anchor[own[0]]] = _at(times, timeline.seconds[own], timeline.readings.value[own])
            table[1, chosen, anchor[own[0]]] = timeline.readings.std[own].mean()
    tags = np.fromiter(timeline.ids, object)[tag[moments]]
    return Spots(tags, table[0], table[1], bool(between_tags.any())).distinct()
