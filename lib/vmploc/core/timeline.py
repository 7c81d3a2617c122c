"""Readings with their times: what `track` takes. It holds no ground truth."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import (
    ANGLE,
    ARRIVAL,
    DIFFERENCE,
    ECHO,
    ELEVATION,
    KIND_OF,
    RANGE,
    Arrival,
    Difference,
    by_clock,
    nodes_of,
)
from vmploc.core.readings import Kinds, Link, Readings, as_reading

#: Seconds: the largest time, which still has a resolution of a millisecond.
LATEST = 1e12


@dataclass(frozen=True, eq=False)
class Timeline:
    ids: Sequence[str]  # of the nodes that `readings` numbers
    seconds: Array  # (readings,)
    readings: Readings
    stamps: Array | None = None  # (readings,) each time as its file spells it
    notes: tuple[str, ...] = ()
    places: Array | None = None  # (readings, 3) where the anchor of each was, if it moves; else NaN

    @property
    def ends(self) -> Array:
        return self.readings.ends

    @property
    def known_places(self) -> Array:
        return np.full((len(self), 3), np.nan) if self.places is None else self.places

    def __len__(self) -> int:
        return len(self.seconds)

    def part(self, chosen: Array | slice) -> "Timeline":
        stamps, places = (None if each is None else each[chosen] for each in (self.stamps, self.places))
        return Timeline(
            self.ids, self.seconds[chosen], self.readings.part(chosen), stamps, self.notes, places
        )

    def without(self, unwanted: Array, why: str) -> "Timeline":
        if not unwanted.any():
            return self
        return replace(self.part(~unwanted), notes=(*self.notes, f"Left out {unwanted.sum()} {why}."))

    @property
    def link(self) -> Array:
        """A number for each ordered pair of nodes and kind of reading."""
        ends, _, _, logarithmic, kinds = self.readings
        pair = (ends[:, 0] * len(self.ids) + ends[:, 1]) * 2 + logarithmic
        return (pair * len(self.ids) + kinds.third) * (DIFFERENCE + 1) + kinds.kind if kinds else pair

    def with_clocks(self) -> "Timeline":
        """Differences become arrivals. Those that share an offset follow each other, and `clock` counts them.

        The readings must be in the order of time.
        """
        ends, values, stds, _, kinds = self.readings
        if kinds is None:
            return self
        timed, rows = np.isin(kinds.kind, (ARRIVAL, DIFFERENCE)), []
        columns = self.seconds, kinds.kind, *ends.T, kinds.third, values, stds, kinds.clock
        table, count = zip(timed.nonzero()[0].tolist(), *(column[timed].tolist() for column in columns)), 0
        for _, moment in groupby(table, key=itemgetter(1)):
            own = [*moment]
            readings = (
                Arrival(a, b, value, std if std > 0 else None, clock)
                if kind == ARRIVAL
                else Difference(a, b, c, value, std if std > 0 else None)
                for _, _, kind, a, b, c, value, std, clock in own
            )
            for arrivals in (each for each in by_clock(readings) if len(each) > 1):
                count += 1
                rows += [
                    (own[0][0], a, b, value - arrivals[0].arrival, std, count)
                    for a, b, value, std, _ in arrivals
                ]
        found = np.array(rows, dtype=float).reshape(-1, 6)
        (first, *pairs, clocks), (values, stds) = found[:, [0, 1, 2, 5]].T.astype(np.int64), found[:, 3:5].T
        kinds = Kinds(np.full(len(rows), ARRIVAL), 0 * clocks, clocks, np.zeros(len(rows)))
        arrived = Readings(np.column_stack(pairs), values, stds, np.zeros(len(rows), bool), kinds)
        both = Timeline.joined([self.part(~timed), replace(self.part(first), readings=arrived)])
        return both.part(np.argsort(both.seconds, kind="stable"))

    def in_order(self) -> list["Timeline"]:
        """Sorted and without repeated rows: one timeline for each run of a clock that starts again."""
        if len(self) < 2:
            return [self] * len(self)
        if (np.diff(self.seconds) > 0).all():
            return [self]
        link, values, notes = self.link, self.readings.value, []
        run = restarts(self.seconds, link, values)
        if starts := np.diff(run).nonzero()[0].tolist():
            last = (self.seconds if self.stamps is None else self.stamps)[starts[0]]
            more = f" and {len(starts) - 1} more times" * (len(starts) > 1)
            notes.append(
                f"The clock starts again after {last}{more}; nothing is assumed of the time between."
            )
        by_link = np.lexsort((link, run))
        alike = (np.diff(link[by_link]) == 0) & (np.diff(run[by_link]) == 0)
        if backwards := np.count_nonzero(alike & (np.diff(self.seconds[by_link]) < 0)):
            notes.append(f"{backwards} readings are out of order, and were sorted.")
        by_value = np.lexsort((values, link, self.seconds, run))
        same = np.logical_and.reduce(
            [np.diff(own[by_value]) == 0 for own in (values, link, self.seconds, run)]
        )
        repeated = np.zeros(len(self), bool)
        repeated[by_value[1:][same]] = True
        tidy = replace(self, notes=(*self.notes, *notes)).without(repeated, "repeated rows")
        run = run[~repeated]
        order = np.lexsort((tidy.seconds, run))
        return [tidy.part(part) for part in np.split(order, np.diff(run[order]).nonzero()[0] + 1)]

    def batches(self, size: int) -> list["Timeline"]:
        """Of about that many readings. Those of one time stay together."""
        cuts = np.unique([0, *np.searchsorted(self.seconds, self.seconds[size::size] - 1e-6), len(self)])
        return [self.part(slice(first, last)) for first, last in pairwise(cuts)]

    @staticmethod
    def joined(parts: Sequence["Timeline"]) -> "Timeline":
        if len(parts) == 1:
            return parts[0]
        index = {name: i for i, name in enumerate(dict.fromkeys(name for part in parts for name in part.ids))}
        tables = [
            part.readings.renumbered(np.array([index[name] for name in part.ids], np.int64)) for part in parts
        ]
        seconds = np.concatenate([part.seconds for part in parts])
        stamps = [part.stamps for part in parts if part.stamps is not None]
        moving = any(part.places is not None for part in parts)
        return Timeline(
            list(index),
            seconds,
            Readings.joined(tables),
            np.concatenate(stamps) if stamps else None,
            parts[0].notes,
            np.concatenate([part.known_places for part in parts]) if moving else None,
        )

    @classmethod
    def of_links(cls, times: Iterable[Any], links: Iterable[Sequence[Any]]) -> "Timeline":
        checked, index = [as_reading(link) for link in links], dict[str, int]()
        ends = [index.setdefault(end, len(index)) for link in checked for end in link[:2]]
        kind = np.array([KIND_OF.get(type(link), RANGE) for link in checked], dtype=np.int64)
        kinds = None
        if (kind == ECHO).any():
            raise InputError("track cannot use echoes: use locate")
        if kind.any():
            third = [
                index.setdefault(link.c, len(index)) if type(link) is Difference else 0 for link in checked
            ]
            clocks = dict[Any, int]()
            clock = [clocks.setdefault(getattr(link, "clock", 0), len(clocks)) for link in checked]
            kinds = Kinds(kind, np.array(third), np.array(clock), np.zeros(len(kind)))
        unit = np.where((kind == ANGLE) | (kind == ELEVATION), np.radians(1), 1)
        seconds = np.array([check_time(time) for time, _ in zip(times, checked)], dtype=float)
        readings = Readings(
            np.array(ends, dtype=np.int64).reshape(-1, 2),
            unit * [link[len(nodes_of(link))] for link in checked],
            unit * [np.nan if link.std is None else link.std for link in checked],
            np.array([type(link) is Link and link.logarithmic for link in checked], dtype=bool),
            kinds,
        )
        return cls(list(index), seconds, readings)

    @classmethod
    def of_rows(cls, rows: Iterable[Any]) -> "Timeline":
        """From (time, a, b, range[, std]), or (time, reading) with a Link, an Angle and so on."""
        times, links = [], []
        for row in rows:
            cells = [*row] if isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping) else []
            if len(cells) < 2:
                raise InputError(f"a reading must be (time, a, b, metres[, std]), not {row!r:.60}")
            times.append(cells[0])
            links.append(cells[1] if type(cells[1]) in (Link, *KIND_OF) and len(cells) == 2 else cells[1:])
        return cls.of_links(times, links)


def _is_set_back(seconds: Array, link: Array, row: int, latest: float) -> bool:
    """Whether the log goes on from here over a time that this link has already been read in.

    Readings that merely came late would fill a gap.
    """
    following = seconds[row : row + 12]
    if seconds[row - 1] <= seconds[row] or following.max() > latest or (np.diff(following) < 0).any():
        return False
    earlier, later = (
        slice(max(row - 50_000, 0), row),
        slice(row, row + 50_000),
    )  # or the work would be quadratic
    before, after = (seconds[rows][link[rows] == link[row]] for rows in (earlier, later))
    after = after[:3]
    return bool(len(after) == 3 and np.count_nonzero((after[0] <= before) & (before <= after[-1])) >= 2)


def restarts(seconds: Array, link: Array, values: Array) -> Array:
    """How many times the clock has been set back or started again before each reading."""
    order = np.argsort(link, kind="stable")
    if not np.any((np.diff(seconds[order]) < 0) & (np.diff(link[order]) == 0)):
        return np.zeros(len(link), dtype=np.int64)
    runs, count, first, last, seen = np.zeros(len(link), dtype=np.int64), 0, np.inf, {}, set()  # type: ignore[var-annotated]
    for i, row in enumerate(zip(seconds.tolist(), link.tolist(), values.tolist())):
        time, own = row[:2]
        back = last.get(own, time) - time
        if (
            back > 0
            and row not in seen
            and (back > 0.5 * (last[own] - first) > 0 or _is_set_back(seconds, link, i, last[own]))
        ):
            count, first, last = count + 1, time, {}
        seen.add(row)
        runs[i], first, last[own] = count, min(first, time), max(time, last.get(own, time))
    return runs if count <= len(link) / 12 else 0 * runs  # else the rows are merely out of order


def check_time(time: Any) -> float:
    if isinstance(time, bool) or not isinstance(time, Real) or not abs(time) <= LATEST:  # type: ignore[operator]
        raise InputError(f"a time must be a finite number of seconds, not {time!r:.60}")
    return float(time)
