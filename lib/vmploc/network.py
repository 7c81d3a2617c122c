"""What a solver may know: where the anchors are and what the radios measured."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vmploc.errors import InputError

Array = NDArray[Any]

# Squares of lengths between these two stay finite and above zero in every solver.
LONGEST = 1e9
SMALLEST_STD = 1e-9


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
    """The links as columns, one row a link."""

    ends: Array  # (links, 2) indices into Network.nodes
    range: Array  # (links,)
    std: Array  # (links,), NaN where unknown
    logarithmic: Array  # (links,)


def as_point(value: ArrayLike, what: str) -> tuple[float, ...]:
    """Check that `value` is a finite point in 2D or 3D."""
    try:
        point = () if isinstance(value, str) else tuple(map(float, value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(abs(c) <= LONGEST for c in point):
        raise InputError(f"{what} must be two or three finite coordinates in metres, not {value!r}")
    return point


def _as_link(entry: Sequence[Any]) -> Link:
    try:
        a, b, distance, std, logarithmic = Link(*entry)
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


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Anchors and measured ranges. It holds no ground truth.

    Every id in `ranges` that is not an anchor is a mobile; `mobiles` adds nodes without links and
    fixes the order. Each entry of `ranges` counts as an independent measurement: combine repeated
    readings first, with `vmploc.ranging.combine`. Zero and negative ranges are valid, since the
    noise of equation 2.1 is additive.
    """

    anchors: Mapping[str, tuple[float, ...]]
    ranges: tuple[Link, ...]
    mobiles: tuple[str, ...]

    def __init__(
        self,
        anchors: Mapping[str, ArrayLike],
        ranges: Iterable[Sequence[Any]],
        mobiles: Iterable[str] = (),
    ) -> None:
        points = {name: as_point(point, f"anchor {name!r}") for name, point in anchors.items()}
        if len({len(point) for point in points.values()}) > 1:
            raise InputError("some anchors have two coordinates and some three: give all a height, or none")
        links = tuple(map(_as_link, ranges))
        named = dict.fromkeys([*mobiles, *(end for link in links for end in link[:2])])
        unknown = tuple(name for name in named if name not in points)
        index = {name: i for i, name in enumerate((*unknown, *points))}
        columns = LinkArrays(
            np.array([index[end] for link in links for end in link[:2]], dtype=np.int64).reshape(-1, 2),
            np.array([link.range for link in links], dtype=float),
            np.array([math.nan if link.std is None else link.std for link in links], dtype=float),
            np.array([link.logarithmic for link in links], dtype=bool),
        )
        for column in columns:
            column.flags.writeable = False
        vars(self).update(
            anchors=MappingProxyType(points), ranges=links, mobiles=unknown, _index=index, _columns=columns
        )

    @property
    def nodes(self) -> tuple[str, ...]:
        """Mobiles first, then anchors."""
        return (*self.mobiles, *self.anchors)

    @property
    def index(self) -> Mapping[str, int]:
        """Each node's place in `nodes`."""
        return MappingProxyType(vars(self)["_index"])

    @property
    def columns(self) -> LinkArrays:
        return vars(self)["_columns"]

    @property
    def dimension(self) -> int:
        return len(next(iter(self.anchors.values()), (0, 0)))

    def without(self, *nodes: str) -> "Network":
        """The same nodes, with every link of `nodes` removed."""
        links = (link for link in self.ranges if link.a not in nodes and link.b not in nodes)
        return Network(self.anchors, links, self.mobiles)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (dict(self.anchors), self.ranges, self.mobiles)

    def __repr__(self) -> str:
        return f"Network({len(self.anchors)} anchors, {len(self.mobiles)} mobiles, {len(self.ranges)} ranges)"
