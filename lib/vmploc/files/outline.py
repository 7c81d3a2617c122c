"""A floor's outline from GeoJSON or WKT."""

import json
import re
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

import numpy as np

from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.files.points import Frame
from vmploc.files.source import Source

#: GEOS reads nested brackets by recursion, and would crash long before Python gives up.
_DEEPEST = 100
_REMEDY = "export the outline as a closed polygon"


def _geojson(text: str) -> list[Any]:
    import shapely

    waiting, shapes = [json.loads(text)], []
    while waiting:
        if (node := waiting.pop()) is None:  # a feature may have no geometry
            continue
        if node["type"] in ("Polygon", "MultiPolygon"):
            shapes.append(shapely.geometry.shape(node))
        waiting += [node.get("geometry"), *(node.get("features") or ()), *(node.get("geometries") or ())]
    return shapes


def _polygons(source: Source) -> list[Any]:
    import shapely

    text, polygons = re.sub(r"(?i)^SRID=[0-9]+;\s*", "", source.text.strip()), []
    marks = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"', "", text).encode(errors="replace"), np.uint8)
    marks = marks[np.isin(marks, list(b"([{}])"))]
    if np.cumsum(np.where(np.isin(marks, list(b"([{")), 1, -1)).max(initial=0) > _DEEPEST:
        raise source.error(None, f"is nested over {_DEEPEST} deep", _REMEDY)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            waiting = _geojson(text) if text.startswith("{") else [shapely.from_wkt(text)]
    except Exception as error:  # what is not GeoJSON fails in as many ways as it can be wrong
        raise source.error(
            None, f"is neither GeoJSON nor WKT ({ascii(str(error))[1:-1][:100]})", _REMEDY
        ) from None
    while waiting:
        shape = waiting.pop()
        waiting += getattr(shape, "geoms", [])
        if shape.geom_type == "Polygon" and not shape.is_empty:
            polygons.append(shapely.force_2d(shape))
    if not polygons:
        raise source.error(None, "there is no polygon in it", _REMEDY)
    return polygons


def _floor(source: Source, polygons: list[Any], frame: Frame | None) -> FloorPlan:
    import shapely

    if frame and not (np.abs(shapely.get_coordinates(polygons)) <= (360, 90)).all():
        raise source.error(None, "the anchors are in degrees and this outline is not", "give it as lon, lat")
    try:
        floors = [FloorPlan(shapely.transform(p, frame.to_metres) if frame else p).shape for p in polygons]
        return FloorPlan(shapely.union_all(floors))
    except InputError as error:
        raise source.error(None, str(error), "mend the outline") from None


def _out_of_reach(floor: FloorPlan, networks: Iterable[Network]) -> float | None:
    """How far the floor is from the anchors, if most of their ranges fall short of it."""
    import shapely

    links = [
        (*network.anchors[anchor][:2], link.range * (4 if link.logarithmic else 1.2) + 3 * (link.std or 0.3))
        for network in islice(networks, 200)
        for link in network.ranges
        for anchor, other in (link[:2], link[1::-1])
        if anchor in network.anchors and other not in network.anchors
    ]
    x, y, reach = np.array(links[:5000]).reshape(-1, 3).T
    gaps = shapely.distance(floor.shape, shapely.points(x, y))
    return float(gaps.min()) if 2 * np.sum(gaps > reach) > len(gaps) else None


def read_floor_plan(
    source: Source, frame: Frame | None = None, networks: Collection[Network] = ()
) -> FloorPlan:
    """Read a floor's outline from GeoJSON or WKT.

    Args:
        source: the file, from `Source.open(path)`.
        frame: a survey's `frame`, if its anchors are in degrees. The outline is then longitude and latitude.
        networks: a floor that the ranges of these cannot reach is refused.

    Returns:
        A FloorPlan of all the file's polygons together.

    Example:
        >>> read_floor_plan(Source("hall.wkt", b"POLYGON ((0 0, 9 0, 9 4, 0 4, 0 0))")).shape.area
        36.0
    """
    import shapely

    polygons = _polygons(source)
    if frame:
        middle, origin = shapely.get_coordinates(polygons).mean(axis=0), (frame.lon, frame.lat)
        as_given, swapped = np.hypot(*(middle - origin)), np.hypot(*(middle[::-1] - origin))
        if as_given > 0.05 and swapped < min(1, as_given / 10):
            raise source.error(None, "its latitude and longitude are swapped", "give each corner as lon, lat")
    floor = _floor(source, polygons, frame)
    if (gap := _out_of_reach(floor, networks)) is not None:
        cause = f"the outline is {gap:,.0f} m from the nearest anchor, further than the ranges reach"
        raise source.error(
            None, cause, "are lon and lat swapped?" if frame else "give it in metres, in the anchors' frame"
        )
    return floor
