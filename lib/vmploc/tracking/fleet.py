"""All nodes of a log. Those that no chain of links joins share nothing, and are tracked apart."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array, by_key
from vmploc.core.errors import InputError
from vmploc.core.kinds import ARRIVAL
from vmploc.core.timeline import Timeline
from vmploc.methods.joint.model import groups
from vmploc.tracking.clock import Ticks
from vmploc.tracking.constants import DISTRUSTED, FORGOTTEN, KEPT_GROUPS, LEAST_CHECKS, RESTART
from vmploc.tracking.group import Group, Site, empty_tape
from vmploc.tracking.lifecycle import DOUBT, advance
from vmploc.tracking.reinitialise import follow
from vmploc.tracking.smoothing import smooth
from vmploc.tracking.state import READING, ROW


def empty_rows(time: Array, node: Array) -> Array:
    rows = np.zeros(len(time), ROW)
    rows["time"], rows["node"] = time, node
    return rows


def _as_they_come(keys: Array) -> list[Array]:
    """The entries that share each key, with the keys in the order in which they first come."""
    return sorted(by_key(keys), key=lambda part: part[0])


def _readings(group: Group, timeline: Timeline) -> Array:
    """The table as records that the filter can write its verdicts into, on the group's links."""
    records, table, kind = np.zeros(len(timeline), READING), timeline.readings, timeline.readings.kind
    records["time"], records["value"], records["std"] = timeline.seconds, table.value, table.std
    records["place"] = np.nan if timeline.places is None else timeline.places
    records["std"][table.logarithmic] /= table.value[table.logarithmic]
    for members in _as_they_come(timeline.link):
        first = members[0]
        a, b = (timeline.ids[end] for end in table.ends[first])
        records["link"][members] = group.link(a, b, int(kind[first]), bool(table.logarithmic[first]))
    if table.kinds and (timed := kind == ARRIVAL).any():
        clocks = table.kinds.clock[timed]
        records["clock"][timed] = group.clocks + 1 + clocks - clocks.min()
        group.clocks = int(records["clock"].max())
    return records


def _numbers(group: Group, ids: Sequence[str]) -> Array:
    return np.array([group.nodes.get(name, -1) for name in ids])


class Fleet:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.group_of: dict[str, Group] = {}

    @property
    def groups(self) -> list[Group]:
        return list(dict.fromkeys(self.group_of.values()))

    def distrusted_anchors(self) -> dict[str, float]:
        """Those whose ranges were often far off, with that share."""
        counts: dict[str, Array] = {}
        for name, count in (each for group in self.groups for each in group.failures()):
            counts[name] = counts.get(name, 0) + count
        shares = {name: float(own[0] / own[1]) for name, own in counts.items() if own[1] >= LEAST_CHECKS}
        return {
            name: share for name, share in shares.items() if name in self.site.anchors and share >= DISTRUSTED
        }

    def shifts(self) -> dict[str, tuple[Array, float]]:
        """Of each inexact anchor, by the group that knows it best."""
        found = sorted((each for group in self.groups for each in group.shifts()), key=lambda each: -each[2])
        return {name: (shift, std) for name, shift, std in found}

    def doubt(self, ends: tuple[str, str]) -> None:
        """That link's last reading is void, and its mobiles must be confirmed without it."""
        for name in self.group_of.keys() & {*ends}:
            group = self.group_of[name]
            own, links = group.state.nodes[group.nodes[name]], group.state.links
            is_void = np.isin(links["ends"], [group.nodes.get(end, -1) for end in ends]).all(axis=1)
            links["heard"][is_void] -= RESTART
            advance(own, DOUBT)
            own["odds"], own["apart"] = 0.0, 2 * own["reach"]

    def forget(self, now: float) -> None:
        """Those that have long been silent, once there are many. One that speaks again starts afresh."""
        if len(self.group_of) > KEPT_GROUPS:
            heard = {group: group.state.links["heard"].max(initial=-np.inf) for group in self.groups}
            gone = {
                g for g in sorted(heard, key=heard.__getitem__)[:-KEPT_GROUPS] if now - heard[g] > FORGOTTEN
            }
            self.group_of = {name: group for name, group in self.group_of.items() if group not in gone}

    def _join(self, a: str, b: str) -> None:
        mobiles = [name for name in (a, b) if name not in self.site.anchors]
        known = [*dict.fromkeys(self.group_of[name] for name in mobiles if name in self.group_of)]
        known.sort(key=lambda group: -group.state.group[0]["readings"])
        whole = known[0] if known else Group(self.site)
        for other in known[1:]:
            whole.take_in(other)
            mobiles += [name for name in other.nodes if name not in self.site.anchors]
        self.group_of |= dict.fromkeys(mobiles, whole)

    def _follow_apart(self, timeline: Timeline, rows: Array) -> None:
        """No reading here joins two groups."""
        if not len(timeline) + len(rows):
            return
        number = {group: i for i, group in enumerate(self.groups)}
        owner = np.array([number[self.group_of[n]] if n in self.group_of else -1 for n in timeline.ids])
        owners = np.concatenate([owner[timeline.ends].max(axis=1), owner[rows["node"]]])
        for members in _as_they_come(owners):
            group, cut = self.groups[owners[members[0]]], np.searchsorted(members, len(timeline))
            readings, own = _readings(group, timeline.part(members[:cut])), members[cut:] - len(timeline)
            found = empty_rows(rows["time"][own], _numbers(group, timeline.ids)[rows["node"][own]])
            follow(group, readings, found)
            found["node"] = rows["node"][own]
            rows[own] = found

    def follow(self, timeline: Timeline, rows: Array) -> None:
        """Fill in the rows, whose nodes count as the timeline's do, each from the readings up to its time."""
        done = filled = 0
        for members in _as_they_come(timeline.link):
            a, b = (timeline.ids[end] for end in timeline.ends[members[0]])
            if a in self.group_of and b in self.group_of and self.group_of[a] is not self.group_of[b]:
                before = int(np.searchsorted(rows["time"], timeline.seconds[members[0]]))
                self._follow_apart(timeline.part(slice(done, members[0])), rows[filled:before])
                done, filled = members[0], before
            self._join(a, b)
        self._follow_apart(timeline.part(slice(done, None)), rows[filled:])

    def smooth(
        self, timeline: Timeline, rows: Array, own: Array, progress: Callable[[float], object]
    ) -> None:
        """`own`, (readings, 2), has the row of each end, or −1 for an anchor."""
        mobile = np.array([name not in self.site.anchors for name in timeline.ids])
        owner = np.full(len(mobile), -1)
        for number, members in enumerate(groups(timeline.ends, mobile)):
            owner[members] = number
        kept = {owner[rows["node"][part[0]]]: part for part in _as_they_come(owner[rows["node"]])}
        for members in _as_they_come(owner[timeline.ends].max(axis=1)):
            group, mine = Group(self.site), kept[owner[timeline.ends[members[0]]].max()]
            readings, share = _readings(group, timeline.part(members)), len(members) / len(timeline)
            group.grow()
            self.group_of |= {name: group for name in group.nodes if name not in self.site.anchors}
            numbers = _numbers(group, timeline.ids)
            ends = np.where(own[members] < 0, -1, np.searchsorted(mine, own[members]))
            turned = group.state.links["ends"][readings["link"], 0] != numbers[timeline.ends[members, 0]]
            readings["rows"] = np.where(turned[:, None], ends[:, ::-1], ends)
            found = empty_rows(rows["time"][mine], numbers[rows["node"][mine]])
            found = smooth(group, readings, found, progress, share)
            group.tape = empty_tape(0, 0, 0)  # most of its memory; only what it has learned is still wanted
            found["node"] = rows["node"][mine]
            rows[mine] = found


_MOST_ROWS = 10_000_000


def check_row_count(count: float) -> None:
    if count > _MOST_ROWS:
        raise InputError(f"--every would give {count:,.0f} rows: choose a longer time")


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
    check_row_count(counts.sum())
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
