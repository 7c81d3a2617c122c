"""Which readings belong to one request, and within it to one link."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from vmploc.core.arrays import Array, components, numbered, pair_numbers
from vmploc.core.errors import InputError
from vmploc.core.kinds import RANGE
from vmploc.core.timeline import restarts
from vmploc.files.readings import Log
from vmploc.files.repeats import Drift, find_drift
from vmploc.files.tables import times

#: A pause ends a round if it is over this share of the time between two polls of one link.
_PAUSE = 0.6
_ROUNDING = 1e-6  # seconds


def is_thin(request: Array, ends: Array, mobile: Array, least: int) -> bool:
    """Whether most mobiles have too few links in a request to be located."""
    link = pair_numbers(*np.sort(ends, axis=1).T)
    once = np.unique(pair_numbers(request, link), return_index=True)[1]
    own = mobile[ends[once]]
    counts = np.bincount(pair_numbers(np.repeat(request[once], 2)[own.ravel()], ends[once][own]))
    return len(counts) > 0 and bool(np.median(counts) < least)


def _starts_by_window(seconds: Array, window: float) -> Array:
    starts, at = np.zeros(len(seconds), dtype=bool), 0
    while at < len(seconds):
        starts[at] = True
        at = int(np.searchsorted(seconds, seconds[at] + max(window - _ROUNDING, 0), "right"))
    return starts


def _starts_by_polling(seconds: Array, link: Array) -> Array:
    """A round ends at a pause, or when a link comes up again after others. Repeats in a row are one poll."""
    visit = np.append(True, np.diff(link) != 0)
    order = np.argsort(link[visit], kind="stable")
    periods = np.diff(seconds[visit][order])[np.diff(link[visit][order]) == 0]
    pause = _PAUSE * np.median(periods) if len(periods) else np.inf if visit.sum() > 1 else 0.0
    gaps = np.diff(seconds, prepend=-np.inf)
    starts, polled = gaps > pause, set()  # type: ignore[var-annotated]
    starts[0] = True
    for i, (own, fresh, later) in enumerate(zip(link.tolist(), visit.tolist(), (gaps > 0).tolist())):
        if starts[i] or (fresh and later and own in polled):
            starts[i], polled = True, set()
        polled.add(own)
    return starts


def first_of_round(
    seconds: Array, runs: Array, ends: Array, heard: Array, mobile: Array, window: float | None
) -> Array:
    """For each reading, the first reading of its round. Tags that share no link keep rounds of their own.

    A reading that was not `heard` starts no round.
    """
    group = components(ends[mobile[ends].all(axis=1)], len(mobile))
    own = 0 * runs if window else group[np.where(mobile[ends[:, 0]], ends[:, 0], ends[:, 1])]
    # Two-way ranging may log both directions of a link within one round.
    link, series = pair_numbers(*ends.T), pair_numbers(runs, own)
    order, first = np.lexsort((seconds, series)), np.empty(len(seconds), dtype=np.int64)
    for members in np.split(order, np.diff(series[order]).nonzero()[0] + 1):
        starts, counted = np.zeros(len(members), dtype=bool), heard[members]
        if window:
            starts = _starts_by_window(seconds[members], window)
        elif counted.any():
            starts[counted] = _starts_by_polling(seconds[members][counted], link[members][counted])
            starts[counted.argmax()] = False
        starts[0] = True
        first[members] = members[starts][np.cumsum(starts) - 1]
    return first


class Grouping:
    """For each row of a log's table: its request, and its link within that."""

    def __init__(self, log: Log, anchors: Mapping[str, Array]) -> None:
        self.log, (self.ids, table) = log, log.table()
        self.ends, self.mobile = table.ends, np.array([name not in anchors for name in self.ids])
        self.pair = pair_numbers(*np.sort(self.ends, axis=1).T)
        if table.kinds:  # they have a direction
            sort = 2 * table.kind + (table.kind != RANGE) * (self.ends[:, 0] > self.ends[:, 1])
            self.pair = pair_numbers(self.pair, pair_numbers(sort, table.kinds.third))
        self.heard = ~np.isnan(log.values)
        self.runs = np.zeros(len(self.pair), dtype=np.int64)
        self.use([None], self.runs)

    def use(self, labels: list[Any], request: Array) -> None:
        self.labels, self.request = labels, request
        self.link = pair_numbers(request, self.pair)
        self.first = np.unique(self.link, return_index=True)[1]

    def by_label(self, labels: list[str], leader: Array, in_time: Array | None = None) -> None:
        """Each reading joins the request of its `leader`. A label that comes again is numbered."""
        names, label = numbered(labels)
        key = pair_numbers(self.runs[leader], label[leader])
        firsts = leader[np.unique(key, return_index=True)[1]]
        order = np.lexsort((firsts, 0 * firsts if in_time is None else in_time[firsts], self.runs[firsts]))
        seen, titles = Counter[str](), []
        for name in (names[i] for i in label[firsts[order]].tolist()):
            seen[name] += 1
            titles.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        self.use(titles, np.argsort(order)[key])

    @property
    def is_thin(self) -> bool:
        least = 2 if self.log.kinds.any() else 3  # two rays or two differences can cross
        return is_thin(self.request[self.heard], self.ends[self.heard], self.mobile, least)

    def in_rounds(self, labels: list[str], seconds: Array, window: float | None) -> None:
        leader = first_of_round(seconds, self.runs, self.ends, self.heard, self.mobile, window)
        self.by_label(labels, leader, seconds)

    def split(self, labels: list[str]) -> bool:
        """Cut each request into its rounds, in the order of the rows, unless they would be too thin."""
        before, rows = (self.labels, self.request), np.arange(len(labels), dtype=float)
        leader = first_of_round(rows, self.request, self.ends, self.heard, self.mobile, None)
        runs, self.runs = self.runs, leader
        self.by_label(labels, leader)
        if useless := self.is_thin or len(self.labels) == len(before[0]):
            self.use(*before)
        self.runs = runs
        return not useless

    def drift(self, least: Array) -> Drift:
        seconds, ends = self.log.seconds, self.ends[self.first]
        order = np.arange(len(self.link)) if seconds is None else np.lexsort((seconds, self.runs))
        owners = np.column_stack([self.request[self.first], np.where(self.mobile[ends], ends, -1)])
        return find_drift(self.log.values[order], self.link[order], owners, least[self.first])


def group(name: str, grouping: Grouping, static: bool, window: float | None, least: Array) -> list[str]:
    """Returns a note on how the requests came about, if they are not the file's own."""
    log, labels, seconds = grouping.log, grouping.log.labels, grouping.log.seconds
    if window and seconds is None:
        raise InputError(
            f"{name}: --window needs a time on every row: name its column with --columns time=HEADING"
        )
    if window and log.clock_doubt:
        raise InputError(f"{name}: {log.clock_doubt}: give --time-unit")
    if seconds is not None and (window or not log.grouped):
        grouping.runs = restarts(seconds, grouping.pair, log.values)
    if static:
        return []
    notes = ["The clock starts again; the parts of the log are kept apart."] if grouping.runs.any() else []
    if log.counted and np.isnan(grouping.drift(least).spreads).all():
        return []
    if labels:
        grouping.by_label(labels, np.arange(len(labels)))
    stamps = len(grouping.labels)
    if labels and seconds is not None and (window or (not log.grouped and grouping.is_thin)):
        grouping.in_rounds(labels, seconds, window)
        how = f"windows of {window:g} s" if window else "rounds of polling (--window sets their length)"
        if len(grouping.labels) < stamps:
            notes.append(f"The {stamps} time stamps are grouped into {len(grouping.labels)} {how}.")
        notes += [times.lasting(seconds)] if window else []
    elif not log.grouped and grouping.drift(least).moving and grouping.split(labels or [*map(str, log.rows)]):
        notes.append("The readings drift, and no time tells them apart: each round of polling is a request.")
    return notes
