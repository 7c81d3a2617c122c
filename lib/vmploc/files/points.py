"""Tables of positions: anchors and ground truth, in metres or in degrees."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array
from vmploc.core.trajectory import Paths
from vmploc.files.headings import ANGLES, LENGTHS, POINT_ROLES, Heading
from vmploc.files.options import ReadOptions
from vmploc.files.source import Source
from vmploc.files.tables.finding import Finder
from vmploc.files.tables.sheets import as_text
from vmploc.files.tables.table import Table
from vmploc.files.times import read_times

#: The apostrophe that we write before an id that a spreadsheet would take for a formula.
_GUARDED = re.compile(r"^'(?=\s*[=+@-])")


@dataclass(frozen=True)
class Frame:
    """Metres east and north of one place on the WGS 84 ellipsoid (azimuthal equidistant)."""

    lon: float
    lat: float

    @cached_property
    def _projection(self) -> Any:
        import pyproj

        return pyproj.Proj(proj="aeqd", lon_0=self.lon, lat_0=self.lat, ellps="WGS84")

    def to_metres(self, lon_lat: Array) -> Array:
        return np.column_stack(self._projection(*np.transpose(lon_lat).tolist()))

    def to_degrees(self, points: Array) -> tuple[Array, Array]:
        """Latitudes, then longitudes."""
        lon, lat = self._projection(points[:, 0].tolist(), points[:, 1].tolist(), inverse=True)
        return np.array(lat, dtype=float), np.array(lon, dtype=float)

    def distortion(self, points: Array) -> float:
        """The most, in metres, by which a distance between `points` differs from that on the ellipsoid."""
        import pyproj

        first, second = (index.ravel() for index in np.indices((len(points),) * 2))
        lat, lon = self.to_degrees(points)
        true = pyproj.Geod(ellps="WGS84").inv(
            *(side.tolist() for side in (lon[first], lat[first], lon[second], lat[second]))
        )[2]
        return float(np.abs(np.linalg.norm(points[first] - points[second], axis=1) - true).max())


class Points(NamedTuple):
    source: Source
    #: By request and id. The request is None where the table has no such column.
    places: dict[tuple[str | None, str], Array]
    seconds: Array  # of each of the places; 0 without times
    frame: Frame | None
    unit_stated: bool
    note: str
    #: By id: metres; and degrees anticlockwise, or None where the cell is empty.
    stds: Mapping[str, float]
    headings: Mapping[str, float | None]
    #: Whether the file says which way the headings turn.
    is_turn_stated: bool

    def of_request(self, request: str | None, nodes: Iterable[str]) -> dict[str, Array]:
        """The places of those nodes that have one there, or one for every request."""
        places = {node: self.places.get((request, node), self.places.get((None, node))) for node in nodes}
        return {node: point for node, point in places.items() if point is not None}

    def paths(self) -> Paths:
        """Each id's times in order, and its places then. Without times the nodes stood still."""
        if np.isnan(self.seconds).any():
            raise self.source.error(None, "its times cannot be read", "write them as the readings do")
        rows = pd.DataFrame({"id": [node for _, node in self.places], "seconds": self.seconds})
        by_node = rows.sort_values("seconds", kind="stable").groupby("id", sort=False).groups
        places = np.array([*self.places.values()])
        return {node: (self.seconds[rows], places[rows]) for node, rows in by_node.items()}


def _axes(table: Table, prefer_degrees: bool, lone: bool) -> list[Heading]:
    """Also takes the ids, which the path of a `lone` node does without."""
    pairs = [("x", "y"), ("lon", "lat")]
    for pair in reversed(pairs) if prefer_degrees or "lat" in table.roles else pairs:
        if all(axis in table.roles or table.suited(axis) for axis in pair):
            axes = [heading for heading in map(table.take, (*pair, "z")) if heading]
            if table.take("id") or (lone and table.suited("time")):
                table.numeric = [*axes]
                return axes
            break
    return []


def coordinates(table: Table, axes: list[Heading], unit: str | None) -> list[Array]:
    """In metres. A column of heights that is empty is left out."""
    stated = [heading for heading in axes if LENGTHS.get(heading.unit, 1) != 1]
    for heading in axes:
        if stated and not unit and not heading.unit:
            cause = f"{stated[0].text!r} has a unit and {heading.text!r} has none"
            raise table.ask(cause, "give both headings a unit, or give --anchor-unit")
    columns = {heading: table.metres(heading, table.unit(heading, unit)) for heading in axes}
    return [values for h, values in columns.items() if h != table.roles.get("z") or np.isfinite(values).any()]


def degrees_in(table: Table, heading: Heading) -> tuple[str, float]:
    """What may follow an angle's number, and the degrees that 1 is."""
    if heading.unit and heading.unit not in ANGLES:
        raise table.ask(f"the unit of {heading.text!r} is unknown", "use deg or rad")
    factor = ANGLES.get(heading.unit, 1.0)
    return "°" if factor == 1 else "rad", factor


def _headings(table: Table, ids: list[str]) -> dict[str, float | None]:
    for role, sign in (("heading_cw", -1), ("heading_ccw", 1), ("heading", 1)):
        if heading := table.take(role):
            suffix, factor = degrees_in(table, heading)
            turns = sign * factor * table.numbers(heading, suffix, ("?", "unknown"))
            return {name: None if np.isnan(turn) else turn for name, turn in zip(ids, turns.tolist())}
    return {}


def _find(
    given: Any, options: ReadOptions, frame: Frame | None, lone: str | None
) -> tuple[Table, list[Heading]]:
    finder = Finder(given, "anchors", options, of_points=True)
    if layout := finder.find(partial(_axes, prefer_degrees=frame is not None, lone=lone is not None)):
        return layout
    table = finder.shown()
    if table.suited("range", 0) or table.suited("rssi", 0):
        raise table.ask("these are readings, and no positions", "are two files swapped?")
    lacking = [role for role in ("id", "x", "y") if role not in table.roles and not table.suited(role)] or [
        "id"
    ]
    remedy = f"add the headings, or for anchors give --columns {','.join(f'{role}=N' for role in lacking)}"
    raise table.ask(
        f"no heading says which column is {' or '.join(lacking)}", f"{remedy} (or z, lat and lon)"
    )


def _points(
    table: Table, axes: list[Heading], frame: Frame | None, lone: str | None, is_truth: bool
) -> Points:
    table.load()
    placed = table.holds(axes[0], bool) | table.holds(axes[1], bool)
    if placed.any() and (is_truth or table.options.anchor_ids):  # the others were not surveyed
        table.keep(placed)
    unit, degrees = table.options.anchor_unit, "lon" in table.roles
    if degrees:
        flat = np.column_stack([table.numbers(heading, "°") for heading in axes[:2]])
        table.require(
            (np.abs(flat) <= (360, 90)).all(axis=1), "these are not degrees", "are lat and lon swapped?"
        )
        frame = frame or Frame(*flat[0].tolist())
        values = [*frame.to_metres(flat).T, *coordinates(table, axes[2:], unit)]
    else:
        frame, values = None, coordinates(table, axes, unit)
    table.require(
        np.isfinite(values[0] + values[1]), "a coordinate is missing", "fill it in or delete the row"
    )
    table.require(~np.isnan(values[-1]), "the height is missing", "give every row one, or none")

    ids = [lone or ""] * len(values[0])
    if "id" in table.roles:
        table.require(table.holds(table.roles["id"], bool), "the id is empty", "fill it in or delete the row")
        ids = [_GUARDED.sub("", name) for name in table.texts(table.roles["id"])]
    labels: list[Any] = [None] * len(ids)
    seconds = np.zeros(len(ids))
    if is_truth or len(set(ids)) < len(ids):
        for role in ("time", "date"):
            table.take(role)
        if times := read_times(table):
            labels, seconds = [*map(as_text, times[0].tolist())], times[1]
        if is_truth and (request := table.take("request")):
            labels = table.texts(request).tolist()
            seconds = seconds if times else pd.to_numeric(labels, errors="coerce")
    places: dict[tuple[str | None, str], Array] = {}
    for row, key, point in zip(table.cells.index, zip(labels, ids), np.column_stack(values)):
        if (places.setdefault(key, point) != point).any():
            remedy = "keep one row for it, or add a column of times"
            raise table.source.error(row, f"{key[1]!r} is listed again, somewhere else", remedy)
    seconds = np.array([*dict(zip(zip(labels, ids), seconds)).values()], float)

    stds, headings = {}, {} if is_truth else _headings(table, ids)
    if not is_truth and (std := table.take("anchor_std")):
        spreads = table.metres(std, table.unit(std, unit or (None if degrees else axes[0].unit or None)))
        table.require(~(spreads < 0), f"{std.text!r} is negative", "give metres, or leave it empty")
        stds = {name: spread for name, spread in zip(ids, spreads.tolist()) if spread > 0}
    is_saved = [heading.text for heading in table.headings[-2:]] == ["std", "heading"]  # by --save-anchors
    return Points(
        source=table.source,
        places=places,
        seconds=seconds,
        frame=frame,
        unit_stated=bool(degrees or unit or axes[0].unit),
        note=table.describe(),
        stds=stds,
        headings=headings,
        is_turn_stated=is_saved or "heading" not in table.roles,
    )


def read_anchors(given: Any, options: ReadOptions) -> Points:
    """Degrees are projected about the first anchor. Times are read if an id comes again."""
    columns = {role: heading for role, heading in options.columns.items() if role in POINT_ROLES}
    options = replace(options, columns=columns, where=None, sheet=None)
    return _points(*_find(given, options, None, None), None, None, is_truth=False)


def read_truth(given: Any, options: ReadOptions, frame: Frame | None, lone: str | None = None) -> Points:
    """True positions, by request or time, in the anchors' `frame`. With no ids, they are of `lone`."""
    options = replace(options, columns=None, where=None, sheet=None, anchor_unit=None)
    points = _points(*_find(given, options, frame, lone), frame, lone, is_truth=True)
    if points.frame != frame:
        cause = "only one of the truth and the anchors is in degrees"
        raise points.source.error(None, cause, "give both the same way")
    return points
