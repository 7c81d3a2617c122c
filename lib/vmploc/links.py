"""Readings one by one, checked; and all of a network's readings as columns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmploc.errors import InputError
from vmploc.kinds import (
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

Array = NDArray[Any]

# Squares of lengths between these two stay finite and above zero in every solver.
LONGEST = 1e9
SMALLEST_STD = 1e-9
#: Metres: an arrival's offset may be so large, and still leave a millimetre of resolution.
LATEST_ARRIVAL = 4e12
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


class Kinds(NamedTuple):
    """More columns, for a network that has readings other than ranges."""

    kind: Array  # (links,) as in `vmploc.kinds`
    value: Array  # (links,) metres, or radians from +x
    clock: Array  # (links, 2) the first link that shares its offset, and the last plus one

    @property
    def angular(self) -> Array:
        return (self.kind == ANGLE) | (self.kind == ELEVATION)

    def part(self, links: Array) -> "Kinds":
        """`links` are in order."""
        return Kinds(self.kind[links], self.value[links], np.searchsorted(links, self.clock[links]))


def as_link(entry: Sequence[Any]) -> Link:
    try:
        a, b, distance, std, logarithmic = Link(*(() if isinstance(entry, str) else entry))
        hash((a, b))
        link = Link(a, b, float(distance), None if std is None else float(std), bool(logarithmic))
    except (TypeError, ValueError):
        raise InputError(f"a range must be (a, b, metres) or (a, b, metres, std), not {entry!r}") from None
    if a == b:
        raise InputError(f"link {a!r}–{b!r} is a self-link: a node cannot measure its distance to itself")
    if not abs(link.range) <= LONGEST:
        raise InputError(f"link {a!r}–{b!r}: the range must be a finite number of metres, not {distance}")
    if link.std is not None and not SMALLEST_STD <= link.std <= LONGEST:
        raise InputError(f"link {a!r}–{b!r}: the standard deviation must be positive and finite, not {std}")
    if link.logarithmic and (link.std is None or link.range <= 0):
        raise InputError(f"link {a!r}–{b!r}: a logarithmic link needs a positive range and a deviation")
    return link


def as_other(entry: Any) -> Other:
    name, nodes = KIND_NAMES[KIND_OF[type(entry)]], nodes_of(entry)
    try:
        value, std = float(entry[len(nodes)]), None if entry.std is None else float(entry.std)
        hash((nodes, entry[len(nodes) + 2 :]))
    except (TypeError, ValueError):
        raise InputError(f"{entry!r:.100} needs ids, a number, and a deviation or None") from None
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{entry!r:.100} names a node twice")
    most = {"arrival": LATEST_ARRIVAL, "elevation": 135}.get(name, LONGEST)  # noise can pass the zenith
    if not abs(value) <= most:
        raise InputError(f"{entry!r:.100}: the {name} must be finite, and within ±{most:g}")
    if std is not None and not SMALLEST_STD <= std <= LONGEST:
        raise InputError(f"{entry!r:.100}: the standard deviation must be positive and finite")
    return entry._replace(**{name: value, "std": std})


def as_reading(entry: Any) -> Link | Other:
    return as_other(entry) if type(entry) in KIND_OF else as_link(entry)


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


def _columns(links: Sequence[Link], index: Mapping[str, int]) -> LinkArrays:
    columns = LinkArrays(
        np.array([index[end] for link in links for end in link[:2]], dtype=np.int64).reshape(-1, 2),
        np.array([link.range for link in links], dtype=float),
        np.array([math.nan if link.std is None else link.std for link in links], dtype=float),
        np.array([link.logarithmic for link in links], dtype=bool),
    )
    for column in columns:
        column.flags.writeable = False
    return columns


def tabulate(
    ranges: tuple[Link, ...],
    others: Sequence[Other],
    index: Mapping[str, int],
    anchors: Mapping[str, tuple[float, ...]],
    headings: Mapping[str, float | None],
) -> tuple[tuple[Any, ...], LinkArrays, Kinds | None]:
    """The links in the order of their columns, and those columns."""
    if not others:
        return ranges, _columns(ranges, index), None
    groups = _grouped(others, index)
    added, kinds = [each for group in groups for each in group], _kinds(len(ranges), groups, headings)
    half_span = np.linalg.norm(np.ptp([*anchors.values()], axis=0)) / 2 if anchors else 0
    length = float(half_span or np.mean([abs(link.range) for link in ranges] or 0) or _ROOM)
    levers = np.where(kinds.angular, math.radians(length), 1)[len(ranges) :].tolist()
    rows = [Link(each.a, each.b, length, each.std and each.std * lever) for each, lever in zip(added, levers)]
    return (*ranges, *added), _columns([*ranges, *rows], index), kinds
