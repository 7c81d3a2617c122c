"""Readings with their times: what `track` takes. It holds no ground truth."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from vmploc.errors import InputError
from vmploc.network import LONGEST, SMALLEST_STD, Array, Link, as_link
from vmploc.ranging import PathLoss

#: Seconds: the largest time, which still has a resolution of a millisecond.
LATEST = 1e12
_COLUMNS = ("seconds", "ends", "range", "std", "logarithmic", "stamps")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays have an entry for each reading."""

    ids: Sequence[str]
    seconds: Array
    ends: Array  # (readings, 2) into `ids`
    range: Array  # metres
    std: Array  # metres; NaN for none
    logarithmic: Array
    stamps: Array | None = None  # each time as its file spells it
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.seconds)

    def part(self, chosen: Array | slice) -> "Timeline":
        present = [name for name in _COLUMNS if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[chosen] for name in present})

    def without(self, unwanted: Array, why: str) -> "Timeline":
        if not unwanted.any():
            return self
        return replace(self.part(~unwanted), notes=(*self.notes, f"Left out {unwanted.sum()} {why}."))

    @property
    def link(self) -> Array:
        """A number for each ordered pair of nodes and kind of reading."""
        return (self.ends[:, 0] * len(self.ids) + self.ends[:, 1]) * 2 + self.logarithmic

    def in_order(self) -> list["Timeline"]:
        """Sorted and without repeated rows: one timeline for each run of a clock that starts again."""
        if len(self) < 2:
            return [self] * len(self)
        if (np.diff(self.seconds) > 0).all():
            return [self]
        link, notes = self.link, []
        run = restarts(self.seconds, link, self.range)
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
        by_value = np.lexsort((self.range, link, self.seconds, run))
        same = np.logical_and.reduce(
            [np.diff(own[by_value]) == 0 for own in (self.range, link, self.seconds, run)]
        )
        repeated = np.zeros(len(self), bool)
        repeated[by_value[1:][same]] = True
        tidy, run = (
            replace(self, notes=(*self.notes, *notes)).without(repeated, "repeated rows"),
            run[~repeated],
        )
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
        parts = [
            replace(part, ends=np.array([index[name] for name in part.ids])[part.ends]) for part in parts
        ]
        kept = [name for name in _COLUMNS if getattr(parts[0], name) is not None]
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in kept
        }
        return replace(parts[0], ids=list(index), **columns)

    def measured(self, std: float | None, path_loss: PathLoss | None) -> "Timeline":
        """With `std` where there is none; or, with `path_loss`, from dBm in place of ranges."""
        if path_loss is None:
            return replace(self, std=np.where(np.isnan(self.std), std or np.nan, self.std))
        if (wrong := np.abs(self.range - path_loss.p0) > 90 * path_loss.exponent).any():
            raise InputError(f"a signal strength of {self.range[wrong][0]:g} dBm is beyond all reason")
        ranges = path_loss.range(self.range)
        stds = ranges * np.log(10) * path_loss.sigma / (10 * path_loss.exponent)
        return replace(self, range=ranges, std=stds, logarithmic=np.ones(len(self), bool))

    @classmethod
    def of_links(cls, times: Iterable[Any], links: Iterable[Sequence[Any]]) -> "Timeline":
        checked, index = [as_link(link) for link in links], dict[str, int]()
        ends = [index.setdefault(end, len(index)) for link in checked for end in link[:2]]
        return cls(
            list(index),
            np.array([check_time(time) for time, _ in zip(times, checked)], dtype=float),
            np.array(ends, dtype=np.int64).reshape(-1, 2),
            np.array([link.range for link in checked], dtype=float),
            np.array([np.nan if link.std is None else link.std for link in checked], dtype=float),
            np.array([link.logarithmic for link in checked], dtype=bool),
        )

    @classmethod
    def of_rows(cls, rows: Iterable[Any]) -> "Timeline":
        """From (time, a, b, range[, std]), or (time, Link)."""
        times, links = [], []
        for row in rows:
            cells = [*row] if isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping) else []
            if len(cells) < 2:
                raise InputError(f"a reading must be (time, a, b, metres[, std]), not {row!r:.60}")
            times.append(cells[0])
            links.append(cells[1] if isinstance(cells[1], Link) and len(cells) == 2 else cells[1:])
        return cls.of_links(times, links)

    @classmethod
    def of_plain_frame(cls, frame: Any) -> "Timeline | None":
        """None unless it has just `time`, `a`, `b`, `range` and perhaps `std`, all beyond doubt."""
        numbers = [name for name in ("time", "range", "std") if name in frame.columns]
        if sorted(map(str, frame.columns)) != sorted({"a", "b", "time", "range", *numbers}):
            return None
        if any(frame[name].dtype.kind not in "fiu" for name in numbers):
            return None
        import pandas

        seconds, ranges, *stds = (frame[name].to_numpy(float, na_value=np.nan) for name in numbers)
        codes, ids = pandas.factorize(np.column_stack([frame["a"].to_numpy(), frame["b"].to_numpy()]).ravel())
        ends, std = codes.reshape(-1, 2).astype(np.int64), stds[0] if stds else np.full(len(ranges), np.nan)
        usable = (np.abs(seconds) < 1e11) & (ranges > 0) & (ranges <= LONGEST) & (ends[:, 0] != ends[:, 1])
        usable &= ~((std < SMALLEST_STD) | (std > LONGEST)) & (ends >= 0).all(axis=1)
        if not usable.all() or not all(isinstance(name, str) for name in ids):
            return None
        return cls(list(ids), seconds, ends, ranges, std, np.zeros(len(ranges), bool))


def restarts(seconds: Array, link: Array, values: Array) -> Array:
    """How many times the clock has started again before each reading: a link goes far back in time."""
    order = np.argsort(link, kind="stable")
    if not np.any((np.diff(seconds[order]) < 0) & (np.diff(link[order]) == 0)):
        return np.zeros(len(link), dtype=np.int64)
    runs, count, first, last, seen = np.zeros(len(link), dtype=np.int64), 0, np.inf, {}, set()  # type: ignore[var-annotated]
    for i, row in enumerate(zip(seconds.tolist(), link.tolist(), values.tolist())):
        time, own = row[:2]
        if row not in seen and last.get(own, time) - time > 0.5 * (last.get(own, time) - first) > 0:
            count, first, last = count + 1, time, {}
        seen.add(row)
        runs[i], first, last[own] = count, min(first, time), max(time, last.get(own, time))
    return runs if count <= len(link) / 12 else 0 * runs  # else the rows are merely out of order


def check_time(time: Any) -> float:
    if isinstance(time, bool) or not isinstance(time, Real) or not abs(time) <= LATEST:  # type: ignore[operator]
        raise InputError(f"a time must be a finite number of seconds, not {time!r:.60}")
    return float(time)
