"""Tables of positions: anchors and ground truth, in metres or in degrees."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ANGLE
from vmploc.files.roles.columns import Columns, Roles
from vmploc.files.roles.measures import unit_of
from vmploc.files.source import Source
from vmploc.files.tables import times
from vmploc.files.tables.cells import has_decimals
from vmploc.files.tables.headings import LENGTHS, Heading, fit
from vmploc.files.tables.sheets import sheets
from vmploc.files.tables.table import Finder, Table

_COUNTERS = ("", "no", "nr", "num", "number", "index", "idx")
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

    def to_degrees(self, point: Array) -> tuple[float, float]:
        """Latitude, then longitude."""
        lat, lon = self.all_to_degrees(np.array([point], dtype=float))
        return lat.item(), lon.item()

    def all_to_degrees(self, points: Array) -> tuple[Array, Array]:
        lon, lat = self._projection(points[:, 0].tolist(), points[:, 1].tolist(), inverse=True)
        return np.array(lat, dtype=float), np.array(lon, dtype=float)

    def distortion(self, points: Array) -> float:
        """The most, in metres, by which a distance between `points` differs from that on the ellipsoid."""
        import pyproj

        first, second = (index.ravel() for index in np.indices((len(points),) * 2))
        lat, lon = self.all_to_degrees(points)
        true = pyproj.Geod(ellps="WGS84").inv(
            *(side.tolist() for side in (lon[first], lat[first], lon[second], lat[second]))
        )[2]
        return float(np.abs(np.linalg.norm(points[first] - points[second], axis=1) - true).max())


class Points(NamedTuple):
    #: By request and id. The request is None where the table has no such column.
    places: dict[tuple[str | None, str], Array]
    frame: Frame | None
    #: The ids by their other names, such as a radio's address.
    aliases: Mapping[str, str] = {}
    unit_stated: bool = False
    note: str = ""
    #: The column of times, which may name their unit.
    time: Heading | None = None
    #: By id: metres; and degrees, or None where the cell is empty.
    stds: Mapping[str, float] = {}
    headings: Mapping[str, float | None] = {}
    #: Whether the file says that those turn anticlockwise, or has been turned so.
    is_turn_stated: bool = False

    def of_request(self, request: str | None, nodes: Iterable[str]) -> dict[str, Array]:
        """The places of those nodes that have one there, or one for every request."""
        found = {node: self.places.get((request, node), self.places.get((None, node))) for node in nodes}
        return {node: point for node, point in found.items() if point is not None}


def _roles(table: Table, columns: Columns, prefer_degrees: bool, lone: bool) -> Roles | None:
    roles = Roles(table, columns)
    pairs = (
        [("lon", "lat"), ("x", "y")] if prefer_degrees or "lat" in columns else [("x", "y"), ("lon", "lat")]
    )
    pair = next(
        (pair for pair in pairs if all(axis in roles.taken or roles.suited(axis) for axis in pair)), None
    )
    if pair is None or not roles.all_found:
        return None
    for axis in (*pair, "z"):
        roles.take(axis)
    if lone and not (roles.suited("id") or roles.suited("name")) and roles.suited("time"):
        return roles
    # With no heading for them, the ids are the first column, if that is text or counts the rows.
    first = [
        h
        for h in roles.free[:1]
        if h.column == 0 and table.peek(h) and (h.name in _COUNTERS or not table.holds_numbers(h))
    ]
    names = roles.suited("id", worst=0) or roles.suited("name") or roles.suited("id") or first
    return roles if roles.take("id", names, any_will_do=True) else None


def _find(source: Source, columns: Columns, prefer_degrees: bool, lone: bool) -> Roles:
    finder = Finder(source, sheets(source, of_points=True))
    if found := finder.find(lambda table: _roles(table, columns, prefer_degrees, lone)):
        return found[1]
    table = finder.likeliest()
    if not table.header and not columns and len(table.headings) in (3, 4):
        ids = table.column(table.headings[0])
        if (
            len(set(ids)) == len(ids)
            and not any(map(has_decimals, ids))
            and all(map(table.holds_numbers, table.headings[1:]))
        ):
            columns = dict(zip(("id", "x", "y", "z"), range(1, len(table.headings) + 1)))
            source.warnings.append(f"{source.name} has no headings, and is read as {', '.join(columns)}")
    if not table.header and (roles := _roles(table, columns, prefer_degrees, lone)):
        return roles
    roles = Roles(table, columns)
    if roles.suited("range", 0) or roles.suited("rssi", 0):
        raise roles.refusal("these are readings, and no positions", "are two files swapped?")
    missing = [role for role in ("id", "x", "y") if role not in roles.taken and not roles.suited(role)] or [
        "id"
    ]
    choice = ",".join(f"{role}={'HEADING' if table.header else 'NUMBER'}" for role in missing)
    raise roles.refusal(
        f"none is known to hold {' or '.join(missing)}", f"name them with --columns {choice} (or lat and lon)"
    )


def _metres(table: Table, axes: list[Heading], unit: str | None) -> list[Array]:
    like = next((heading for heading in axes if LENGTHS.get(heading.unit, 1) != 1), None)
    for heading in axes if like and not unit else ():
        if not heading.unit and like:
            cause = f"{like.text!r} has a unit and {heading.text!r} has none"
            raise table.source.error(None, cause, "give both headings a unit, or give --anchor-unit")
    return [table.metres(heading, table.unit(heading, unit)) for heading in axes]


def _of_anchor(heading: Heading) -> bool:
    return bool({"anchor", "ap", "beacon"} & set(heading.words))


def take_carried_axes(roles: Roles) -> list[Heading]:
    """The columns of a log that may hold its anchors' coordinates."""
    for axis in "xyz":
        named = [heading for heading in roles.free if fit(heading, axis) is not None and _of_anchor(heading)]
        only_named = "x" in roles.taken and _of_anchor(roles.taken["x"])
        roles.take(axis, named if named or only_named else None, any_will_do=True)
    return [roles.taken[axis] for axis in "xyz" if axis in roles.taken]


def carried_places(table: Table, roles: Roles, unit: str | None) -> Array:
    """(rows, 2 or 3) where a log says that each row's anchor is. A plain x and y may be the tag's own."""
    axes, anchor = [roles.taken[axis] for axis in "xyz" if axis in roles.taken], roles.taken.get("b")
    if anchor and {"x", "y"} <= set(roles.taken):
        places = np.column_stack(_metres(table, axes, unit))
        places = places[:, :2] if np.isnan(places[:, -1]).all() else places
        known = np.isfinite(places).all(axis=1)
        distinct = {
            (name, *at) for name, at, kept in zip(table.texts(anchor), places.tolist(), known) if kept
        }
        names, points = {entry[0] for entry in distinct}, {entry[1:] for entry in distinct}
        said = "x" in roles.columns or _of_anchor(axes[0])
        if distinct and (said or len(distinct) == len(names) == len(points)):
            return places
    raise table.source.error(None, "a table of ranges needs the anchors' positions", "give --anchors")


def read_points(
    source: Source,
    frame: Frame | None = None,
    by_request: bool = False,
    gaps: bool = False,
    columns: Columns | None = None,
    unit: str | None = None,
    lone: str | None = None,
    moving: bool = False,
) -> Points:
    """Degrees are projected into `frame`, or else into a new one about the first point.

    With `gaps`, a row without coordinates is a node that was not surveyed, and is left out.
    A table with times but no ids is of the node `lone`. With `moving`, times are read if an id comes again.
    """
    roles = _find(source, columns or {}, frame is not None, lone is not None)
    table, taken, degrees = roles.table, roles.taken, "lat" in roles.taken
    again = moving and len(set(listed := [*filter(None, table.column(taken["id"]))])) < len(listed)
    timing = ("request", "date", "time") if by_request else ("date", "time") * again
    when = [h for role in timing if (h := roles.take(role, any_will_do=True))]
    axes = [taken[axis] for axis in (("lon", "lat", "z") if degrees else "xyz") if axis in taken]
    others = [h for h in roles.free if fit(h, "id") is not None or fit(h, "name") is not None]
    std, heading = (
        None
        if by_request
        else roles.take(
            role,
            [
                h
                for h in roles.suited(role)
                if table.holds_numbers(h) or not table.peek(h) or "?" in table.peek(h)
            ],
        )
        for role in ("anchor_std", "heading")
    )
    table.load([*taken.values(), *others], [*axes, std, heading])
    placed = [x != "" or y != "" for x, y in zip(*(table.cells[heading.column] for heading in axes[:2]))]
    if gaps and any(placed):
        table.keep(placed)
    table.check_rows()
    if degrees:
        flat = np.column_stack([table.numbers(heading, "°") for heading in axes[:2]])
        table.require(
            (np.abs(flat) <= (360, 90)).all(axis=1), "these are not degrees", "are lat and lon swapped?"
        )
        frame = frame or Frame(*flat[0].tolist())
        values = [*frame.to_metres(flat).T, *_metres(table, axes[2:], unit)]
    else:
        frame, values = None, _metres(table, axes, unit)
    table.require(
        np.isfinite(values[0] + values[1]), "a coordinate is missing", "fill it in or delete the row"
    )
    if len(values) == 3 and np.isnan(values[2]).all():
        values.pop()
    table.require(~np.isnan(values[-1]), "the height is missing", "give every row one, or none")
    stamps = [table.ids(heading) for heading in (when[:1] if "request" in taken else when)]
    requests: list[Any] = [" ".join(parts) for parts in zip(*stamps)] or [None] * len(table.rows)
    places: dict[tuple[str | None, str], Array] = {}
    ids = table.ids(taken["id"]) if "id" in taken else [lone or ""] * len(table.rows)
    ids = [_GUARDED.sub("", name) for name in ids]
    for row, key, point in zip(table.rows, zip(requests, ids), np.column_stack(values)):
        if (places.setdefault(key, point) != point).any():
            raise source.error(
                row,
                f"{key[1]!r} is listed again, somewhere else",
                "keep one row for it" + ", or add a column of times" * (moving and not when),
            )
    names = [table.texts(heading) for heading in others]
    aliases = {
        alias: name for own in names if len(set(own)) == len(own) for alias, name in zip(own, ids) if alias
    }
    note = f"Columns of {PurePath(source.name).name}: {roles.describe()}."
    stated, stds, headings = bool(degrees or unit or axes[0].unit), {}, {}
    if std:
        spreads = table.metres(std, table.unit(std, unit or (None if degrees else axes[0].unit)))
        table.require(~(spreads < 0), f"{std.text!r} is negative", "give metres, or leave it empty")
        stds = {name: spread for name, spread in zip(ids, spreads.tolist()) if spread > 0}
    if heading:
        suffix, factor = unit_of(table, heading, ANGLE, None, None)
        factor *= -1 if heading.name == "headingcw" else 1
        turns = (factor * table.numbers(heading, suffix, ("?", "unknown"))).tolist()
        headings = {name: turn if turn == turn else None for name, turn in zip(ids, turns)}
    is_saved = [each.text for each in table.headings[-2:]] == ["std", "heading"]  # by --save-anchors
    turned = is_saved or bool(heading and heading.name != "heading")
    return Points(places, frame, aliases, stated, note, taken.get("time"), stds, headings, turned)


def read_truth(source: Source, frame: Frame | None, lone: str | None = None) -> Points:
    """True positions, by request or time, in the anchors' `frame`."""
    points = read_points(source, frame, by_request=True, gaps=True, lone=lone)
    if points.frame != frame:
        raise source.error(
            None, "only one of the truth and the anchors is in degrees", "give both the same way"
        )
    return points


def as_paths(points: Points, source: Source, time_unit: str | None = None) -> dict[str, tuple[Array, Array]]:
    """Each id's times in order, and its places then. Without times the nodes stood still."""
    seconds = times.as_seconds([label or "0" for label, _ in points.places], points.time, time_unit)
    if seconds is None:
        raise source.error(None, "its times cannot be read", "write them as the readings do")
    own, places = defaultdict(list), np.array([*points.places.values()])
    for i, (_, node) in enumerate(points.places):
        own[node].append(i)
    ordered = {node: np.array(rows)[np.argsort(seconds[rows], kind="stable")] for node, rows in own.items()}
    return {node: (seconds[rows], places[rows]) for node, rows in ordered.items()}
