"""Readings one by one, checked; and all of a network's readings as columns."""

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
    """

    a: str
    b: str
    range: float
    std: float | None = None
    logarithmic: bool = False


class LinkArrays(NamedTuple):
    """The links as columns. Where a link is no range, `range` is a typical length, and `std` is across it."""

    ends: Array  # (links, 2) indices into Network.nodes
    range: Array  # (links,)
    std: Array  # (links,), NaN where unknown
    logarithmic: Array  # (links,)

    def part(self, links: Array | slice) -> "LinkArrays":
        return LinkArrays(*(column[links] for column in self))

    def records(self, nodes: Sequence[str]) -> Iterator[Link]:
        for a, b, distance, std, logarithmic in zip(*(each.tolist() for each in (*self.ends.T, *self[1:]))):
            yield Link(nodes[a], nodes[b], distance, None if math.isnan(std) else std, logarithmic)


class Kinds(NamedTuple):
    """More columns, for a network that has readings other than ranges."""

    kind: Array  # (links,) as in `kinds`
    value: Array  # (links,) metres, or radians from +x
    clock: Array  # (links, 2) the first link that shares its offset, and the last plus one

    @property
    def angular(self) -> Array:
        return (self.kind == ANGLE) | (self.kind == ELEVATION)

    @property
    def starts_clock(self) -> Array:
        return (self.kind == ARRIVAL) & (self.clock[:, 0] == np.arange(len(self.kind)))

    def part(self, links: Array) -> "Kinds":
        """`links` are in order."""
        return Kinds(self.kind[links], self.value[links], np.searchsorted(links, self.clock[links]))


def _link_fields(
    a: Any, b: Any, distance: Any, std: Any = None, logarithmic: Any = False
) -> tuple[Any, Any, float, float | None, bool]:
    hash((a, b))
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


def _kinds(count: int, groups: list[list[Any]], headings: Mapping[str, float | None]) -> Kinds:
    """For `count` ranges, and then the groups."""
    rows = [(RANGE, 0.0, i, i + 1) for i in range(count)]
    for group in groups:
        kind, first = KIND_OF[type(group[0])], len(rows)
        for a, _, value, *_ in group:
            value += (headings.get(a) or 0) if kind == ANGLE else -group[0][2] if kind == ARRIVAL else 0
            value = math.radians(value) if kind in (ANGLE, ELEVATION) else value
            rows.append((kind, value, first, first + len(group)))
    kinds, values, *clock = map(np.array, zip(*rows))
    return Kinds(kinds, values, np.column_stack(clock))


class _Numbers(dict):
    """Gives each new mobile the next number. Anchors count down from −1, until the mobiles are all known."""

    anchors = 0

    def __missing__(self, mobile: str) -> int:
        self[mobile] = number = len(self) - self.anchors
        return number


def tabulate(
    readings: Iterable[Any], anchors: Iterable[str], mobiles: Iterable[str]
) -> tuple[tuple[str, ...], LinkArrays, tuple[Other, ...]]:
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
    columns = LinkArrays(pairs, np.frombuffer(ranges), np.frombuffer(stds), np.frombuffer(logarithms, bool))
    return found, columns, tuple(others)


def with_others(
    ranges: LinkArrays,
    others: Sequence[Other],
    index: Mapping[str, int],
    anchors: Mapping[str, tuple[float, ...]],
    headings: Mapping[str, float | None],
) -> tuple[tuple[Any, ...], LinkArrays, Kinds]:
    """The links that the other readings become, and the columns of the ranges followed by those."""
    groups, count = _grouped(others, index), len(ranges.range)
    added, kinds = tuple(each for group in groups for each in group), _kinds(count, groups, headings)
    half_span = np.linalg.norm(np.ptp([*anchors.values()], axis=0)) / 2 if anchors else 0
    length = float(half_span or (count and np.abs(ranges.range).mean()) or _ROOM)
    levers = np.where(kinds.angular[count:], math.radians(length), 1)
    more = LinkArrays(
        np.array([(index[each.a], index[each.b]) for each in added], np.int64),
        np.full(len(added), length),
        np.array([each.std or math.nan for each in added]) * levers,
        np.zeros(len(added), bool),
    )
    return added, LinkArrays(*map(np.concatenate, zip(ranges, more))), kinds
