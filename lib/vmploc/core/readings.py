"""The one table of readings, which files fill and every solver and the tracker read.

Also a single reading as a user gives it, and its checks.
"""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import (
    ANGLE,
    ARRIVAL,
    DIFFERENCE,
    ELEVATION,
    KIND_NAMES,
    KIND_OF,
    RANGE,
    Arrival,
    Difference,
    Echo,
    Other,
    by_clock,
    nodes_of,
)

# Squares of lengths between these two stay finite and above zero in every solver.
LONGEST = 1e9
SMALLEST_STD = 1e-9
#: Metres: the deviation of a link that has none, for the methods that cannot learn it.
ASSUMED_STD = 0.3
#: Metres: an arrival's offset may be so large, and still leave a millimetre of resolution.
LATEST_ARRIVAL = 4e12
#: Degrees: noise can take an elevation past the zenith.
STEEPEST = 135
#: Metres: the size of a site of which neither anchors nor ranges tell.
_ROOM = 10.0


class Link(NamedTuple):
    """One measured distance, in metres.

    `std` is None when the accuracy is unknown. `logarithmic` marks a range that came from signal
    strength: it is then ln(range) that is Gaussian, with deviation std / range.

    Args:
        a, b: the ids of its ends, in either order.
        range: metres.
        std: its standard deviation, in metres.
        logarithmic: whether it came from signal strength.

    Example:
        >>> Link("A", "tag", 5.02, std=0.1).range
        5.02
    """

    a: str
    b: str
    range: float
    std: float | None = None
    logarithmic: bool = False


class Kinds(NamedTuple):
    """More columns of `Readings`, if some of them are not ranges."""

    kind: Array  # (readings,) as in `core.kinds`
    third: Array  # (readings,) a difference's node `c`, else 0
    #: (readings,) arrivals with one label share an offset. A Network's labels ascend, and its other readings
    #: have one each, so that a clock's arrivals are neighbours.
    clock: Array
    length: Array  # (readings,) about how many metres long a link is that is no range; 0 in a Timeline

    @property
    def starts_clock(self) -> Array:
        return (self.kind == ARRIVAL) & (np.diff(self.clock, prepend=-1) != 0)


class Readings(NamedTuple):
    """A row for each reading. Whoever holds the table knows the nodes' ids."""

    ends: Array  # (readings, 2) the numbers of the nodes a and b
    value: Array  # (readings,) metres, or radians from +x
    std: Array  # (readings,) in the same unit; NaN where unknown
    logarithmic: Array  # (readings,) as in a Link
    #: None if all are ranges. Kernels are then compiled without the code for the other kinds.
    kinds: Kinds | None = None

    @classmethod
    def of_ranges(cls, ends: Array, metres: Array, std: Array) -> "Readings":
        return cls(ends, metres, std, np.zeros(len(ends), bool))

    @property
    def kind(self) -> Array:
        return self.kinds.kind if self.kinds else np.zeros(len(self.ends), np.int64)

    @property
    def angular(self) -> Array:
        return (self.kind == ANGLE) | (self.kind == ELEVATION)

    @property
    def range(self) -> Array:
        """Each link's length in metres: as measured, or else a guess."""
        return np.where(self.kind == RANGE, self.value, self.kinds.length) if self.kinds else self.value

    @property
    def metres(self) -> Array:
        """Each deviation as a length: an angle's is that across its link."""
        return np.where(self.angular, self.std * self.kinds.length, self.std) if self.kinds else self.std

    def with_range(self, metres: Array) -> "Readings":
        if self.kinds is None:
            return self._replace(value=metres)
        value = np.where(self.kind == RANGE, metres, self.value)
        return self._replace(value=value, kinds=self.kinds._replace(length=metres))

    def with_kinds(self) -> "Readings":
        if self.kinds:
            return self
        zeros = np.zeros(len(self.ends), np.int64)
        return self._replace(kinds=Kinds(zeros, zeros, np.arange(len(zeros)), 0.0 * zeros))

    def renumbered(self, numbers: Array) -> "Readings":
        """`numbers` has each node's new number."""
        kinds = self.kinds and self.kinds._replace(
            third=numbers[self.kinds.third] * (self.kind == DIFFERENCE)
        )
        return self._replace(ends=numbers[self.ends], kinds=kinds)

    def part(self, rows: Array | slice) -> "Readings":
        kinds = self.kinds and Kinds(*(column[rows] for column in self.kinds))
        return Readings(self.ends[rows], self.value[rows], self.std[rows], self.logarithmic[rows], kinds)

    @staticmethod
    def joined(parts: Sequence["Readings"]) -> "Readings":
        kinds = None
        if any(part.kinds for part in parts):
            kinds = Kinds(*map(np.concatenate, zip(*(part.with_kinds().kinds or () for part in parts))))
        return Readings._make([*map(np.concatenate, zip(*(part[:-1] for part in parts))), kinds])

    def records(self, nodes: Sequence[str]) -> Iterator[Link]:
        """Of a table of ranges."""
        columns = (*self.ends.T, self.value, self.std, self.logarithmic)
        for a, b, distance, std, logarithmic in zip(*(column.tolist() for column in columns)):
            yield Link(nodes[a], nodes[b], distance, None if math.isnan(std) else std, logarithmic)


def _link_fields(
    a: Any, b: Any, distance: Any, std: Any = None, logarithmic: Any = False
) -> tuple[Any, Any, float, float | None, bool]:
    hash((a, b))
    if not isinstance(logarithmic, bool | np.bool_):  # a fifth number, such as a time, is no such flag
        raise TypeError
    return a, b, float(distance), None if std is None else float(std), bool(logarithmic)


def _checked_link(entry: Sequence[Any]) -> tuple[Any, Any, float, float | None, bool]:
    try:
        a, b, distance, std, logarithmic = fields = _link_fields(*(() if isinstance(entry, str) else entry))
    except (TypeError, ValueError):
        raise InputError(f"a range must be (a, b, metres) or (a, b, metres, std), not {entry!r}") from None
    if a == b:
        raise InputError(f"link {a!r}–{b!r} is a self-link: a node cannot measure its distance to itself")
    if not abs(distance) <= LONGEST:
        raise InputError(f"link {a!r}–{b!r}: the range must be a finite number of metres, not {distance}")
    if std is not None and not SMALLEST_STD <= std <= LONGEST:
        raise InputError(f"link {a!r}–{b!r}: the standard deviation must be positive and finite, not {std}")
    if logarithmic and (std is None or distance <= 0):
        raise InputError(f"link {a!r}–{b!r}: a logarithmic link needs a positive range and a deviation")
    return fields


def as_other(entry: Any) -> Other:
    name, nodes = KIND_NAMES[KIND_OF[type(entry)]], nodes_of(entry)
    try:
        value, std = float(entry[len(nodes)]), None if entry.std is None else float(entry.std)
        hash((nodes, entry[len(nodes) + 2 :]))
    except (TypeError, ValueError):
        raise InputError(f"{entry!r:.100} needs ids, a number, and a deviation or None") from None
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{entry!r:.100} names a node twice")
    most = {"arrival": LATEST_ARRIVAL, "elevation": STEEPEST}.get(name, LONGEST)
    if not abs(value) <= most:
        raise InputError(f"{entry!r:.100}: the {name} must be finite, and within ±{most:g}")
    if std is not None and not SMALLEST_STD <= std <= LONGEST:
        raise InputError(f"{entry!r:.100}: the standard deviation must be positive and finite")
    return entry._replace(**{name: value, "std": std})


def as_reading(entry: Any) -> Link | Other:
    return as_other(entry) if type(entry) in KIND_OF else Link(*_checked_link(entry))


def _grouped(others: Sequence[Other], index: Mapping[str, int]) -> list[list[Any]]:
    """Those that share a clock together, and the rest alone. One anchor's echoes follow each other."""
    alone = [each for each in others if not isinstance(each, Arrival | Difference)]
    alone.sort(key=lambda each: max(index[each.a], index[each.b]) if type(each) is Echo else -1)
    timed = (each for each in others if isinstance(each, Arrival | Difference))
    return [*([each] for each in alone), *by_clock(timed)]


class _Numbers(dict):
    """Gives each new mobile the next number. Anchors count down from −1, until the mobiles are all known."""

    anchors = 0

    def __missing__(self, mobile: str) -> int:
        self[mobile] = number = len(self) - self.anchors
        return number


def tabulate(
    readings: Iterable[Any], anchors: Iterable[str], mobiles: Iterable[str]
) -> tuple[tuple[str, ...], Readings, tuple[Other, ...]]:
    """The mobiles in the order of their first mention, the ranges as columns, and the other readings.

    No object is kept for a range, so `readings` can be millions long.
    """
    numbers = _Numbers((name, -1 - i) for i, name in enumerate(anchors))
    numbers.anchors = len(numbers)
    ends, ranges, stds, logarithms, others = array("q"), array("d"), array("d"), array("b"), []
    for name in mobiles:
        numbers[name]
    for entry in readings:
        if type(entry) in KIND_OF:
            others.append(as_other(entry))
            for name in nodes_of(entry):
                numbers[name]
            continue
        a, b, distance, std, logarithmic = _checked_link(entry)
        ends.append(numbers[a])
        ends.append(numbers[b])
        ranges.append(distance)
        stds.append(std or math.nan)
        logarithms.append(logarithmic)
    found, pairs = tuple(numbers)[numbers.anchors :], np.frombuffer(ends, np.int64).reshape(-1, 2)
    np.subtract(len(found) - 1, pairs, out=pairs, where=pairs < 0)
    columns = Readings(pairs, np.frombuffer(ranges), np.frombuffer(stds), np.frombuffer(logarithms, bool))
    return found, columns, tuple(others)


def with_others(
    ranges: Readings,
    others: Sequence[Other],
    index: Mapping[str, int],
    anchors: Mapping[str, tuple[float, ...]],
    headings: Mapping[str, float | None],
) -> tuple[tuple[Any, ...], Readings]:
    """The links that the other readings become, and the columns of the ranges followed by those."""
    half_span = np.linalg.norm(np.ptp([*anchors.values()], axis=0)) / 2 if anchors else 0
    length = float(half_span or (len(ranges.ends) and np.abs(ranges.value).mean()) or _ROOM)
    groups, rows = _grouped(others, index), list[tuple[Any, ...]]()
    for group in groups:
        kind, clock = KIND_OF[type(group[0])], len(ranges.ends) + len(rows)
        unit = math.radians(1) if kind in (ANGLE, ELEVATION) else 1.0
        for a, b, value, std, *_ in group:
            value += (headings.get(a) or 0) if kind == ANGLE else -group[0][2] if kind == ARRIVAL else 0
            rows.append(((index[a], index[b]), unit * value, unit * (std or math.nan), kind, clock))
    ends, values, stds, kinds, clocks = map(np.array, zip(*rows))
    more = Readings(
        ends,
        values,
        stds,
        np.zeros(len(rows), bool),
        Kinds(kinds, 0 * kinds, clocks, np.full(len(rows), length)),
    )
    return tuple(each for group in groups for each in group), Readings.joined([ranges, more])
