"""Tables of positions: anchors and ground truth, in metres or in degrees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vmploc.files import table
from vmploc.files.headers import POINT_ROLES
from vmploc.files.sheets import sheets
from vmploc.files.source import Source
from vmploc.network import Array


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
        lon, lat = self._projection(float(point[0]), float(point[1]), inverse=True)
        return lat, lon


class Points(NamedTuple):
    #: By request and id. The request is None where the table has no such column.
    places: dict[tuple[str | None, str], Array]
    frame: Frame | None


def _complete(found: table.Headings) -> bool:
    roles = set(found)
    return bool(roles & {"id", "name"}) and ({"x", "y"} <= roles or {"lat", "lon"} <= roles)


def read_points(
    source: Source, frame: Frame | None = None, by_request: bool = False, gaps: bool = False
) -> Points:
    """Degrees are projected into `frame`, or else into a new one about the first point.

    With `gaps`, a row without coordinates is a node that was not surveyed, and is left out.
    """
    found = table.find(source, sheets(source), POINT_ROLES, _complete)
    if found is None:
        raise source.error(
            None, "no row has the headings id, x, y (or id, lat, lon)", "add them above the data"
        )
    name, x, y, z = found.heading("id", "name"), *map(found.heading, "xyz")
    lon, lat = found.heading("lon"), found.heading("lat")
    if gaps:
        found.drop_empty([heading for heading in (x, y, lon, lat) if heading])
    unit = next((heading for heading in (x, y, z) if heading and heading.unit), None)
    if x and y and not (frame and lon and lat):
        flat = np.column_stack([found.metres(x, unit), found.metres(y, unit)])
        frame = None
    elif lon and lat:
        flat = np.column_stack([found.numbers(lon, "°"), found.numbers(lat, "°")])
        found.require(
            (np.abs(flat) <= (360, 90)).all(axis=1), "these are not degrees", "are lat and lon swapped?"
        )
        frame = frame or Frame(*flat[0].tolist())
        flat = frame.to_metres(flat)
    found.require(np.isfinite(flat).all(axis=1), "a coordinate is missing", "fill it in or delete the row")
    heights = found.metres(z, unit) if z else np.array([np.nan])
    if not np.isnan(heights).all():
        found.require(~np.isnan(heights), "the height is missing", "give every row one, or none")
        flat = np.column_stack([flat, heights])
    assert name is not None
    request = found.heading("request", "time") if by_request else None
    requests: list[Any] = found.ids(request) if request else [None] * len(flat)
    places: dict[tuple[str | None, str], Array] = {}
    for row, key, point in zip(found.rows, zip(requests, found.ids(name)), flat):
        if (places.setdefault(key, point) != point).any():
            raise source.error(row, f"{key[1]!r} is listed again, somewhere else", "keep one row for it")
    return Points(places, frame)
