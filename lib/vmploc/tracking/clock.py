"""The times of a log as one clock that only goes forwards."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.text import some
from vmploc.core.timeline import Timeline
from vmploc.tracking.constants import LATE, RESTART

_MOST_TICKS = 5_000_000
_DIGITS = 6


class Run(NamedTuple):
    """A stretch of a log in which its clock does not start again."""

    seconds: float  # of its first reading, by the log's clock
    start: float  # the same, by ours
    end: float


class Ticks(NamedTuple):
    ours: Array
    seconds: Array  # by the log's clock


class Clock:
    def __init__(self, every: float | None) -> None:
        self.every, self.run, self._ticked = every, Run(math.nan, math.nan, math.nan), 0
        self.restarts = self.late = self.stale = self._on_time = 0
        #: By link: its last time; and, while it comes too late, how many readings had then come on time.
        self._latest, self._lagging = dict[tuple[str, str], float](), dict[tuple[str, str], int]()
        self._behind: dict[str, None] = {}

    def restart(self, seconds: float) -> None:
        first = math.isnan(self.run.end)
        start, self._ticked = 0.0 if first else math.ceil(self.run.end + RESTART), 0
        self.run, self.restarts = Run(seconds, start, start), self.restarts + (not first)

    @property
    def now(self) -> float:
        """By the log's clock."""
        return self.run.seconds + self.run.end - self.run.start

    def ours(self, seconds: Array) -> Array:
        """To the microsecond, so that a tick and a reading of one time are equal."""
        return np.round(seconds - self.run.seconds + self.run.start, _DIGITS)

    def advance(self, seconds: Array) -> tuple[Array, Ticks]:
        """For times of this run that are in order: ours; and the ticks that are now due."""
        times = np.maximum(self.ours(seconds), self.run.end)
        self.run = self.run._replace(end=times[-1])
        due = math.floor((self.run.end - self.run.start + 1e-6) / self.every) + 1 if self.every else 0
        if due - self._ticked > _MOST_TICKS:
            raise InputError(f"--every {self.every:g} would give {due:,} rows a node: choose a longer time")
        since, self._ticked = np.arange(self._ticked, due) * (self.every or 0), due
        ours = np.minimum(np.round(self.run.start + since, _DIGITS), self.run.end)
        return times, Ticks(ours, self.run.seconds + since)

    def as_they_come(self, timeline: Timeline, anchors: Container[str]) -> list[tuple[bool, Timeline]]:
        """Online: stretches that are in order, and whether the clock starts again with each.

        One reading that is far too late is left out. If its link's next is too, a clock is off: that of the
        log if nothing has come on time between the two, and else that of the link's own node.
        """
        seconds, now, first = timeline.seconds, self.now, self.run.seconds
        source, runs = np.arange(len(seconds)), np.zeros(len(seconds), np.int64)
        times, kept = seconds.copy(), np.ones(len(seconds), bool)
        for i, (time, (a, b)) in enumerate(zip(seconds.tolist(), timeline.ends.tolist())):
            link = timeline.ids[a], timeline.ids[b]
            far_back = time < self._latest.get(link, time) and now - time > max(1.0, (now - first) / 2)
            is_stale, self._latest[link] = time < now - LATE, time
            if math.isnan(now) or far_back or (is_stale and self._lagging.get(link) == self._on_time):
                runs[i], now, first, self._lagging = 1, time, time, {}
            elif is_stale:
                kept[i], times[i], self._lagging[link] = link in self._lagging, now, self._on_time
                self._behind |= dict.fromkeys(node for node in link if kept[i] and node not in anchors)
                self.stale += not kept[i]
            else:
                self._lagging.pop(link, None)
                self._on_time += 1
                if time < now - 1e-6:
                    times[i], self.late = now, self.late + 1
            now = max(now, time)
        stamps = None if timeline.stamps is None else timeline.stamps.copy()
        if stamps is not None:
            stamps[times != seconds] = None
        whole = replace(timeline, seconds=times, stamps=stamps)
        parts = np.split(source[kept], runs[kept].nonzero()[0])
        return [(bool(runs[part[0]]), whole.part(part)) for part in parts if len(part)]

    @property
    def warnings(self) -> list[str]:
        behind = some(map(repr, self._behind))
        found = {
            f"the clock starts again {self.restarts} times, after a pause of unknown length": self.restarts,
            f"{self.late} readings came a little late, and count as taken when they came": self.late,
            f"{self.stale} readings came over {LATE:g} s late, and are left out": self.stale,
            f"the clock of {behind} is behind: its readings count as taken when they come": len(behind),
        }
        return [text.replace(" 1 times", "") for text, count in found.items() if count]
