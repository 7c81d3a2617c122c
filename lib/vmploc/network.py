"""What a solver may know: where the anchors are and what the radios measured."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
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


def is_frame(value: object) -> bool:
    """Whether it is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "itertuples")


def _frame_columns(frame: Any, needed: str, optional: str) -> dict[str, list[Any]]:
    """Only plain headings are taken here. Anything else needs a judgement, which `read_survey` makes."""
    found = {str(name).lower(): frame.iloc[:, i].tolist() for i, name in enumerate(frame.columns)}
    if not set(needed.split()) <= set(found) <= {*needed.split(), *optional.split()}:
        raise InputError(
            f"a DataFrame here must have the columns {needed} (and perhaps {optional}), "
            f"not {list(frame.columns)}: "
            "for any other table use vmploc.read_survey(readings, anchors)"
        )
    return found


def _anchors_of(frame: Any) -> dict[str, Any]:
    found = _frame_columns(frame, "x y", "z id")
    ids = found.get("id", frame.index.tolist())
    if len(set(ids)) < len(ids) or (
        "id" not in found and type(frame.index).__name__ == "RangeIndex" and not frame.index.name
    ):
        raise InputError("a DataFrame of anchors needs distinct ids, as its index or in a column id")
    return dict(zip(ids, zip(*(found[axis] for axis in "xyz" if axis in found))))


def _ranges_of(frame: Any) -> Iterable[Sequence[Any]]:
    found = _frame_columns(frame, "a b range", "std")
    if (
        frame.drop(columns=[name for name in frame.columns if str(name).lower() == "std"])
        .isna()
        .any(axis=None)
    ):
        raise InputError("a DataFrame of ranges has gaps: drop those rows, or use vmploc.read_survey")
    stds = [
        std if isinstance(std, Real | str) and std == std else None
        for std in found.get("std", [None] * len(frame))
    ]
    return zip(found["a"], found["b"], found["range"], stds)


def as_point(value: ArrayLike, what: str) -> tuple[float, ...]:
    """Check that `value` is a finite point in 2D or 3D."""
    try:
        point = () if isinstance(value, str) else tuple(map(float, value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(abs(c) <= LONGEST for c in point):
        raise InputError(f"{what} must be two or three finite coordinates in metres, not {value!r}")
    return point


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


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Anchors and measured ranges. It holds no ground truth.

    Every id in `ranges` that is not an anchor is a mobile; `mobiles` adds nodes without links and
    fixes the order. Each entry of `ranges` counts as an independent measurement: combine repeated
    readings first, with `vmploc.ranging.combine`. Zero and negative ranges are valid, since the
    noise of equation 2.1 is additive. Either table may be a pandas DataFrame with plain headings:
    `x`, `y`[, `z`] by id, and `a`, `b`, `range`[, `std`].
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
        anchors = _anchors_of(anchors) if is_frame(anchors) else anchors
        ranges = _ranges_of(ranges) if is_frame(ranges) else ranges
        if not hasattr(anchors, "items"):
            raise InputError(
                f"anchors must be a dict from an id to a point, or a DataFrame, not {type(anchors).__name__}"
            )
        for name, given, example in (("ranges", ranges, "(a, b, metres)"), ("mobiles", mobiles, "ids")):
            if isinstance(given, str | bytes) or not isinstance(given, Iterable):
                raise InputError(f"{name} must be a list of {example}, not {given!r:.60}")
        mobiles = list(mobiles)
        if not all(isinstance(name, Hashable) for name in mobiles):
            raise InputError(f"mobiles must be a list of ids, not {mobiles!r:.60}")
        points = {name: as_point(point, f"anchor {name!r}") for name, point in anchors.items()}
        if len({len(point) for point in points.values()}) > 1:
            raise InputError("some anchors have two coordinates and some three: give all a height, or none")
        links = tuple(map(as_link, ranges))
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
