"""The readings that are not ranges: arrivals, differences, angles and echoes."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

#: A reading's kind in the solvers. Signal strength is a RANGE, and a DIFFERENCE becomes arrivals.
RANGE, ARRIVAL, ANGLE, ELEVATION, ECHO, DIFFERENCE = range(6)
KIND_NAMES = ("range", "arrival", "angle", "elevation", "echo", "difference")
#: Metres: a ring of differences with no deviation that fails to close by more was not read all at once.
_OPEN = 0.02


class Arrival(NamedTuple):
    """‖a − b‖ in metres, plus an unknown offset that `a`'s arrivals with the same `clock` share.

    Args:
        a: the node whose readings share a clock.
        b: the other end.
        arrival: metres.
        std: metres; None to have it learned.
        clock: any label. Arrivals with another label have another offset.

    Example:
        >>> heard = [Arrival("clap", "M1", 103.2), Arrival("clap", "M2", 107.9)]
    """

    a: str
    b: str
    arrival: float
    std: float | None = None
    clock: Hashable = 0


class Difference(NamedTuple):
    """‖a − b‖ − ‖a − c‖ in metres (TDOA). Those of one `a` that share a receiver share its noise.

    Args:
        a: the node that is timed.
        b, c: the two receivers.
        difference: metres.
        std: metres; None to have it learned.

    Example:
        >>> heard = Difference("tag", "B", "A", 2.4, std=0.1)  # the tag is 2.4 m further from B than from A
    """

    a: str
    b: str
    c: str
    difference: float
    std: float | None = None


class Angle(NamedTuple):
    """The direction from `a` to `b`, in degrees anticlockwise from +x, or from `a`'s heading.

    Args:
        a: the node that looks.
        b: the node that it sees.
        angle: degrees.
        std: degrees; None to have it learned.

    Example:
        >>> seen = Angle("A", "tag", 90, std=2)  # straight along +y
    """

    a: str
    b: str
    angle: float
    std: float | None = None


class Elevation(NamedTuple):
    """How far above the horizontal `a` sees `b`, in degrees.

    Args:
        a: the node that looks.
        b: the node that it sees.
        elevation: degrees; negative below the horizontal.
        std: degrees; None to have it learned.

    Example:
        >>> seen = Elevation("ceiling", "tag", -30)
    """

    a: str
    b: str
    elevation: float
    std: float | None = None


class Echo(NamedTuple):
    """The metres of some path between an anchor and a mobile: direct, off one wall, or mere clutter.

    Args:
        a, b: an anchor and a mobile whose prior is a FloorPlan.
        echo: metres.
        std: metres; None for the usual 0.3.

    Example:
        >>> heard = [Echo("A", "tag", metres, 0.1) for metres in (4.92, 8.51, 9.73)]
    """

    a: str
    b: str
    echo: float
    std: float | None = None


Other = Arrival | Difference | Angle | Elevation | Echo
KIND_OF = {Arrival: ARRIVAL, Angle: ANGLE, Elevation: ELEVATION, Echo: ECHO, Difference: DIFFERENCE}


def nodes_of(reading: tuple) -> tuple[str, ...]:
    return reading[: 3 if isinstance(reading, Difference) else 2]


def _joined(differences: list[Difference]) -> Iterator[list[Difference]]:
    """The sets that shared receivers join."""
    label: dict[str, set[str]] = {}
    for _, b, c, *_ in differences:
        both = label.get(b, {b}) | label.get(c, {c})
        label |= dict.fromkeys(both, both)
    sets = defaultdict(list)
    for each in differences:
        sets[id(label[each.b])].append(each)
    return iter(sets.values())


def _deviations(differences: list[Difference]) -> dict[str, float | None]:
    """Of each receiver. A difference's variance is the sum of two, and a shared one has the least half."""
    own = defaultdict(list)
    for each in differences:
        own[each.b].append((each.std, each.c))
        own[each.c].append((each.std, each.b))
    half = {name: min((std**2 / 2 for std, _ in heard if std), default=0.0) for name, heard in own.items()}
    alone = {name: heard[0] for name, heard in own.items() if len(heard) == 1}
    variances = half | {name: std**2 - half[other] for name, (std, other) in alone.items() if std}
    return {name: variance**0.5 or None for name, variance in variances.items()}


def _arrivals(differences: list[Difference]) -> Iterator[dict[str, tuple[float, float | None]]]:
    """For each clock, its receivers' arrivals and deviations."""
    stds, (_, b, c, value, _) = _deviations(differences), differences[0]
    if len(differences) == 1:
        yield {b: (value, stds[b]), c: (0.0, stds[c])}
        return
    signs = np.array([[(name == each.b) - (name == each.c) for name in stds] for each in differences])
    values = np.array([each.difference for each in differences])
    arrivals = np.linalg.lstsq(signs, values)[0]
    ring = len(differences) == len(stds) > 2 and (np.abs(signs).sum(axis=0) == 2).all()
    if ring and np.abs(signs @ arrivals - values).sum() > (stds[b] or 3 * _OPEN) / 3:
        yield from (own for each in differences for own in _arrivals([each]))
    else:
        yield dict(zip(stds, zip(arrivals.tolist(), stds.values())))


def by_clock(readings: Iterable[Arrival | Difference]) -> Iterator[list[Arrival]]:
    """The arrivals that share each unknown offset.

    Differences become the arrivals that they were taken from. Those have independent noise, and an
    outlier at the common receiver is one outlier. Only a ring that does not close stays in pairs.
    """
    clocks, differences = defaultdict(list), defaultdict(list)
    for each in readings:
        if isinstance(each, Arrival):
            clocks[each.a, each.clock].append(each)
        else:
            differences[each.a].append(each)
    yield from clocks.values()
    for a, own in differences.items():
        for number, found in enumerate(clock for part in _joined(own) for clock in _arrivals(part)):
            yield [Arrival(a, b, value, std, ("differences", number)) for b, (value, std) in found.items()]
