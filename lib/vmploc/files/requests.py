"""Which readings belong to one request, and within it to one link."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array, by_key, components, first_of_each, pair_numbers
from vmploc.core.kinds import RANGE
from vmploc.core.timeline import restarts
from vmploc.files import times
from vmploc.files.log import Log
from vmploc.files.repeats import Drift, find_drift
from vmploc.files.tables.sheets import as_text

#: A pause ends a round if it is over this share of the time between two polls of one link.
_PAUSE = 0.6
_ROUNDING = 1e-6  # seconds


def _starts_by_window(seconds: Array, window: float) -> Array:
    starts, at = np.zeros(len(seconds), dtype=bool), 0
    while at < len(seconds):
        starts[at] = True
        at = int(np.searchsorted(seconds, seconds[at] + max(window - _ROUNDING, 0), "right"))
    return starts


def _starts_by_polling(seconds: Array, link: Array) -> Array:
    """A round ends at a pause, or when a link comes up again after others. Repeats in a row are one poll."""
    is_poll = np.append(True, np.diff(link) != 0)
    periods = pd.Series(seconds[is_poll]).groupby(link[is_poll]).diff()
    pause = _PAUSE * periods.median() if periods.count() else np.inf if is_poll.sum() > 1 else 0.0
    gaps = np.diff(seconds, prepend=-np.inf)
    # A link that is polled several times in each round ends none.
    is_poll[is_poll] = ~(periods.groupby(link[is_poll]).transform("mean") < pause)
    starts, polled = gaps > pause, set[int]()
    starts[0] = True
    for i, (number, may_start) in enumerate(zip(link.tolist(), (is_poll & (gaps > 0)).tolist())):
        if starts[i] or (may_start and number in polled):
            starts[i], polled = True, set()
        polled.add(number)
    return starts


class Grouping:
    """For each of a log's readings: its request, and its link within that. At first there is one request."""

    def __init__(self, log: Log) -> None:
        self.log, (self.ids, readings) = log, log.numbered()
        self.ends, self.mobile = readings.ends, np.array([name not in log.anchors for name in self.ids])
        self.pair = pair_numbers(self.ends.min(axis=1), self.ends.max(axis=1))
        if readings.kinds:  # they have a direction
            sort = 2 * readings.kind + (readings.kind != RANGE) * (self.ends[:, 0] > self.ends[:, 1])
            self.pair = pair_numbers(self.pair, pair_numbers(sort, readings.kinds.third))
        #: Readings of different runs of the clock never share a request.
        self.runs = np.zeros(len(self.pair), dtype=np.int64)
        self._use([None], self.runs)

    @classmethod
    def in_rounds_of(cls, log: Log, runs: Array | None = None) -> "Grouping":
        """Its own requests, or else rounds of polling in the order of the rows."""
        grouping, rows = cls(log), np.arange(len(log.rows))
        if "request" in log.rows:
            grouping._by_label(log["request"], rows)
        else:
            grouping._by_label(rows, grouping._leaders(1.0 * rows, grouping.runs if runs is None else runs))
        return grouping

    def _use(self, labels: list[Any], request: Array) -> None:
        self.labels, self.request = labels, request
        self.link = pair_numbers(request, self.pair) if len(labels) > 1 else self.pair
        self.first = first_of_each(self.link)
        self._drift: Drift | None = None

    def _leaders(self, seconds: Array, runs: Array, window: float | None = None) -> Array:
        """For each reading, the first of its round. Tags that share no link keep rounds of their own.

        A reading that was not heard starts no round.
        """
        ends, mobile, heard = self.ends, self.mobile, self.log.heard
        group = components(ends[mobile[ends].all(axis=1)], len(mobile))
        tags = 0 * runs if window else group[np.where(mobile[ends[:, 0]], ends[:, 0], ends[:, 1])]
        link = pair_numbers(*ends.T)  # two-way ranging may log both directions within one round
        leaders, order = np.empty(len(seconds), np.int64), np.argsort(seconds, kind="stable")
        for places in by_key(pair_numbers(runs, tags)[order]):
            members = order[places]
            starts, counted = np.zeros(len(members), dtype=bool), heard[members]
            if window:
                starts = _starts_by_window(seconds[members], window)
            elif counted.any():
                starts[counted] = _starts_by_polling(seconds[members][counted], link[members][counted])
                starts[counted.argmax()] = False
            starts[0] = True
            leaders[members] = members[starts][np.cumsum(starts) - 1]
        return leaders

    def _by_label(
        self, labels: Array, leader: Array, seconds: Array | None = None, runs: Array | None = None
    ) -> None:
        """Each reading joins the request of its `leader`."""
        key = pair_numbers((self.runs if runs is None else runs)[leader], pd.factorize(labels)[0][leader])
        firsts = leader[first_of_each(key)]
        order = np.lexsort((firsts, 0 * firsts if seconds is None else seconds[firsts], self.runs[firsts]))
        self._use(labels[firsts[order]].tolist(), np.argsort(order)[key])

    @cached_property
    def titles(self) -> list[str | None]:
        """The requests' labels as text. One that comes again is numbered."""
        seen, titles = Counter[str](), list[str | None]()
        for name in map(as_text, self.labels):
            seen[name] += 1
            titles.append((name or None) if seen[name] == 1 else f"{name} ({seen[name]})")
        return titles

    @property
    def _is_thin(self) -> bool:
        """Whether most mobiles have too few links in a request to be located."""
        heard = self.first[np.bincount(self.link, self.log.heard) > 0]
        ends = self.ends[heard]
        nodes = pair_numbers(np.repeat(self.request[heard], 2), ends.ravel())[self.mobile[ends].ravel()]
        least = 2 if self.log["kind"].any() else 3  # two rays or two differences can cross
        return len(nodes) > 0 and bool(np.median(np.unique(nodes, return_counts=True)[1]) < least)

    def drift(self, least: Array) -> Drift:
        if self._drift is None or self.log["kind"].any():  # arrivals change as they are put on one clock
            seconds, ends = self.log.seconds, self.ends[self.first]
            order = slice(None) if seconds is None else np.lexsort((seconds, self.runs))
            owners = np.column_stack([self.request[self.first], np.where(self.mobile[ends], ends, -1)])
            self._drift = find_drift(self.log["value"][order], self.link[order], owners, least[self.first])
        return self._drift

    def _split(self, labels: Array) -> bool:
        """Cut each request into its rounds, in the order of the rows, unless they would be too thin."""
        before = self.labels, self.request
        leader = self._leaders(np.arange(len(labels), dtype=float), self.request)
        self._by_label(labels, leader, runs=leader)
        if useless := self._is_thin or len(self.labels) == len(before[0]):
            self._use(*before)
        return not useless

    def into_requests(self, window: float | None, least: Array) -> None:
        """The log's notes say how, if they are not its own. `least` is as for `find_drift`."""
        log, seconds = self.log, self.log.seconds
        named = "request" in log.rows
        if window and seconds is None:
            raise log.error("--window needs a time on every row", "name its column with --columns time=N")
        if window and log.clock_doubt:
            raise log.error(log.clock_doubt, "give --time-unit")
        if seconds is not None and (window or not named):
            self.runs = restarts(seconds, self.pair, log["value"])
        if self.runs.any():
            log.notes.append("The clock starts again; the parts of the log are kept apart.")
        labels = log["request" if named else "time" if "time" in log.rows else "row"]
        if named or "time" in log.rows:
            self._by_label(labels, np.arange(len(labels)))
        stamps = len(self.labels)
        if seconds is not None and (window or (not named and self._is_thin)):
            self._by_label(labels, self._leaders(seconds, self.runs, window), seconds)
            how = f"windows of {window:g} s" if window else "rounds of polling (--window sets their length)"
            if len(self.labels) < stamps:
                log.notes.append(f"The {stamps} time stamps are grouped into {len(self.labels)} {how}.")
            if window:
                log.notes.append(times.lasting(seconds))
        elif not named and self.drift(least).moving and self._split(labels):
            log.notes.append("The readings drift, and no time tells them apart: each round is a request.")
