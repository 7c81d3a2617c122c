"""What a solver may know: where the anchors are and what the radios measured."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from vmploc.core.errors import InputError
from vmploc.core.kinds import Elevation, Other, nodes_of
from vmploc.core.readings import LONGEST, SMALLEST_STD, Link, Readings, tabulate, with_others


def is_frame(value: object) -> bool:
    """Whether it is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "itertuples")


def _plain_rows(frame: Any, needed: list[str], optional: str) -> list[list[Any]]:
    """The rows of a DataFrame that has just these columns. Any other is for `read_survey` to check."""
    frame = frame.rename(columns=lambda name: str(name).lower())
    if {*frame} - {optional} != {*needed} or frame[needed].isna().any(axis=None):
        raise InputError(
            f"a DataFrame here must have the columns {', '.join(needed)} (and perhaps {optional}), "
            "with no gaps: for any other table use vmploc.read_survey(readings, anchors)"
        )
    frame = frame.filter([*needed, optional]).astype(object)
    return frame.where(frame.notna(), None).to_numpy().tolist()


def _anchors_of(frame: Any) -> dict[str, Any]:
    has_index = "id" not in map(str.lower, map(str, frame)) and (
        frame.index.name or not hasattr(frame.index, "step")
    )
    rows = _plain_rows(frame.reset_index(names="id") if has_index else frame, ["id", "x", "y"], "z")
    if len(anchors := {name: point for name, *point in rows}) < len(rows):
        raise InputError("a DataFrame of anchors needs distinct ids, as its index or in a column id")
    return anchors


def as_point(value: ArrayLike, what: str) -> tuple[float, ...]:
    """Check that `value` is a finite point in 2D or 3D."""
    try:
        point = () if isinstance(value, str) else tuple(map(float, value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        point = ()
    if len(point) not in (2, 3) or not all(abs(c) <= LONGEST for c in point):
        raise InputError(f"{what} must be two or three finite coordinates in metres, not {value!r}")
    return point


def _by_anchor(name: str, given: Any, anchors: Mapping[str, Any], least: float) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{name} must be a dict by anchor, not {given!r:.60}")
    for anchor, value in (given or {}).items():
        if anchor not in anchors:
            raise InputError(f"{name} has {anchor!r}, which is not an anchor")
        if not (least <= value <= LONGEST if isinstance(value, Real) else value is None):  # type: ignore[operator]
            raise InputError(f"{name} has {value!r:.60} for {anchor!r}: give a number from {least:g} up")
    return {anchor: value if value is None else float(value) for anchor, value in (given or {}).items()}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network:
    """Anchors and measured ranges. It holds no ground truth.

    Every id in `ranges` that is not an anchor is a mobile; `mobiles` adds nodes without links and
    fixes the order. Each entry of `ranges` counts as an independent measurement: combine repeated
    readings first, with `vmploc.ranging.combine`. Zero and negative ranges are valid, since the
    noise of equation 2.1 is additive. Either table may be a pandas DataFrame with plain headings:
    `x`, `y`[, `z`] by id, and `a`, `b`, `range`[, `std`].

    Among the ranges there may be an `Arrival`, `Difference`, `Angle`, `Elevation` or `Echo`; they are
    kept in `others`. `anchor_stds` has the metres, per coordinate, by which an anchor may be off.
    `headings` has the degrees that an anchor's angles are turned by, or None where that is to be learned.
    `dimension` is needed only for 3D without anchors.

    Args:
        anchors: positions in metres, by id.
        ranges: each (a, b, metres[, std]), a Link or another reading.
        mobiles: ids, for nodes without links or to fix the order.
        anchor_stds, headings: by anchor, as above.
        dimension: 2 or 3.

    Example:
        >>> Network({"A": (0, 0), "B": (10, 0)}, [("A", "tag", 5.0), ("B", "tag", 8.1)])
        Network(2 anchors, 1 mobiles, 2 ranges)
    """

    anchors: Mapping[str, tuple[float, ...]]
    mobiles: tuple[str, ...]
    others: tuple[Other, ...]
    anchor_stds: Mapping[str, float]
    headings: Mapping[str, float | None]
    dimension: int
    #: The links as a table. The first `range_count` are the ranges.
    columns: Readings
    range_count: int

    def __init__(
        self,
        anchors: Mapping[str, ArrayLike],
        ranges: Iterable[Sequence[Any]],
        mobiles: Iterable[str] = (),
        *,
        anchor_stds: Mapping[str, float] | None = None,
        headings: Mapping[str, float | None] | None = None,
        dimension: int | None = None,
    ) -> None:
        anchors = _anchors_of(anchors) if is_frame(anchors) else anchors
        ranges = _plain_rows(ranges, ["a", "b", "range"], "std") if is_frame(ranges) else ranges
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
        size = len(next(iter(points.values()), ())) or dimension or 2
        if dimension not in (None, size) or size not in (2, 3):
            raise InputError(f"dimension must be 2 or 3, and that of the anchors, not {dimension!r:.20}")
        found, columns, others = tabulate(ranges, points, mobiles)
        if size == 2 and any(type(each) is Elevation for each in others):
            raise InputError("an elevation needs anchors with heights: give the anchors a z coordinate")
        stds = _by_anchor("anchor_stds", anchor_stds, points, 0)
        inexact = {name: std for name, std in stds.items() if (std or 0) > SMALLEST_STD}
        turned = _by_anchor("headings", headings, points, -LONGEST)
        self._fill(points, found, columns, size, others, inexact, turned)

    def _fill(
        self,
        anchors: Mapping[Any, Any],
        mobiles: tuple[Any, ...],
        columns: Readings,
        dimension: int,
        others: tuple[Other, ...] = (),
        anchor_stds: Mapping[str, float] | None = None,
        headings: Mapping[str, float | None] | None = None,
    ) -> None:
        own = vars(self)
        own.update(anchors=MappingProxyType(anchors), mobiles=mobiles, others=others, dimension=dimension)
        own.update(anchor_stds=MappingProxyType(anchor_stds or {}), headings=MappingProxyType(headings or {}))
        own.update(range_count=len(columns.range), _added=(), columns=columns)
        if others:
            added, columns = with_others(columns, others, self.index, anchors, self.headings)
            own.update(_added=added, columns=columns)
        for column in columns[:-1]:
            column.setflags(write=False)

    @cached_property
    def ranges(self) -> tuple[Link, ...]:
        """Made from `columns` when first asked for. No solver does, so a large network stays small."""
        return tuple(self.columns.part(slice(self.range_count)).records(self.nodes))

    @property
    def nodes(self) -> tuple[str, ...]:
        """Mobiles first, then anchors."""
        return (*self.mobiles, *self.anchors)

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each node's place in `nodes`."""
        return MappingProxyType({name: i for i, name in enumerate(self.nodes)})

    @cached_property
    def links(self) -> tuple[Any, ...]:
        """What `columns` holds: the ranges, then the other readings, with differences as arrivals."""
        return self.ranges + vars(self)["_added"]

    def with_readings(self, readings: Iterable[Sequence[Any]]) -> "Network":
        """The same nodes."""
        return _network(dict(self.anchors), readings, self.mobiles, *self._settings)

    def with_columns(self, columns: Readings, **site: Mapping[str, Any]) -> "Network":
        """The same links, with other values or deviations for the solvers; and perhaps other anchors."""
        network = object.__new__(Network)
        vars(network).update(
            {k: v for k, v in vars(self).items() if k not in ("ranges", "links")}, columns=columns
        )
        vars(network).update({name: MappingProxyType(told) for name, told in site.items()})
        return network

    def without(self, *nodes: str) -> "Network":
        """The same nodes, with every reading of `nodes` removed."""
        every = (*self.ranges, *self.others)
        return self.with_readings(each for each in every if not set(nodes).intersection(nodes_of(each)))

    @property
    def _settings(self) -> tuple[Any, ...]:
        return dict(self.anchor_stds), dict(self.headings), self.dimension

    def __reduce__(self) -> tuple[Any, ...]:
        return _network, (dict(self.anchors), (*self.ranges, *self.others), self.mobiles, *self._settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.__reduce__() == other.__reduce__()

    def __repr__(self) -> str:
        more = f", {len(self.others)} other readings" if self.others else ""
        nodes = f"{len(self.anchors)} anchors, {len(self.mobiles)} mobiles"
        return f"Network({nodes}, {self.range_count} ranges{more})"


def of_columns(
    anchors: Mapping[Any, tuple[float, ...]], mobiles: Iterable[Any], ranges: Readings, dimension: int
) -> Network:
    """A network of ranges that the library has made or checked itself. Nothing is checked again."""
    network = object.__new__(Network)
    network._fill(anchors, tuple(mobiles), ranges, dimension)
    return network


def at_site(site: Network, mobiles: Iterable[str], ranges: Readings) -> Network:
    """As `of_columns`, sharing all that `site` knows of its anchors."""
    network = of_columns({}, mobiles, ranges, site.dimension)
    vars(network).update(anchors=site.anchors, anchor_stds=site.anchor_stds, headings=site.headings)
    return network


def _network(anchors: Any, readings: Any, mobiles: Any, stds: Any, headings: Any, dimension: int) -> Network:
    return Network(anchors, readings, mobiles, anchor_stds=stds, headings=headings, dimension=dimension)
