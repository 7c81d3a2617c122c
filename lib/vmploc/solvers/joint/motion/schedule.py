"""Which rows are wanted: each node at its readings, or at the ticks of a regular clock."""

from typing import NamedTuple

import numpy as np

from vmploc.clock import Ticks
from vmploc.errors import InputError
from vmploc.network import Array
from vmploc.solvers.joint.motion.fleet import Fleet, empty_rows
from vmploc.timeline import Timeline

_MOST_ROWS = 10_000_000


class Schedule(NamedTuple):
    rows: Array  # in the order of time, to be filled in
    own: Array  # (readings, 2) the row of each end, or −1 for an anchor
    shown: Array | None  # the rows that were asked for, if the smoother needs others too
    seconds: Array  # of those, by the log's clock
    stamps: Array


def _ticking(timeline: Timeline, ticks: Array, fleet: Fleet, online: bool) -> tuple[Array, Array]:
    """Each row's tick and node: from a node's first reading to its last, or online for ever."""
    first = np.full(len(timeline.ids), np.inf)
    last = np.full(len(timeline.ids), np.inf if online else -np.inf)
    for end in timeline.ends.T:
        np.minimum.at(first, end, timeline.seconds)
        np.maximum.at(last, end, timeline.seconds)
    first[[name in fleet.group_of for name in timeline.ids]] = -np.inf
    first[[name in fleet.site.anchors for name in timeline.ids]] = np.inf
    begin = np.searchsorted(ticks, first)
    counts = np.maximum(np.searchsorted(ticks, last, "right") - begin, 0)
    if counts.sum() > _MOST_ROWS:
        raise InputError(f"--every would give {counts.sum():,} rows: choose a longer time")
    node = np.repeat(np.arange(len(counts)), counts)
    tick = np.arange(len(node)) - (np.cumsum(counts) - counts - begin)[node]
    order = np.argsort(tick, kind="stable")
    return tick[order], node[order]


def schedule(
    timeline: Timeline, due: Ticks, fleet: Fleet, online: bool, logged: Timeline | None = None
) -> Schedule:
    """Rows at the readings, if `logged` has those by the log's clock; else at the ticks."""
    ticks, seconds = due
    count = max(len(timeline.ids), 1)
    mobile = np.array([name not in fleet.site.anchors for name in timeline.ids], dtype=bool)[timeline.ends]
    tick, node = _ticking(timeline, ticks, fleet, online) if logged is None else (np.zeros(0, np.int64),) * 2
    mobile &= logged is not None or not online
    reading = mobile.nonzero()[0]
    times, moment = np.unique(np.append(timeline.seconds[reading], ticks[tick]), return_inverse=True)
    keys, first, row = np.unique(
        moment * count + np.append(timeline.ends[mobile], node), return_index=True, return_inverse=True
    )
    rows, own = empty_rows(times[keys // count], keys % count), np.full(mobile.shape, -1)
    own[mobile] = row[: len(reading)]
    if logged is None:
        return Schedule(rows, own, row[len(reading) :], seconds[tick], np.full(len(tick), None))
    stamps = np.full(len(rows), None) if logged.stamps is None else logged.stamps[reading[first]]
    return Schedule(rows, own, None, logged.seconds[reading[first]], stamps)
