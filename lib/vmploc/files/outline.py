"""A floor's outline from GeoJSON or WKT."""

import numpy as np

from vmploc.errors import InputError
from vmploc.files.points import Frame
from vmploc.files.source import Source
from vmploc.priors import FloorPlan


def read_floor_plan(source: Source, frame: Frame | None = None) -> FloorPlan:
    """All polygons in the file together. With a `frame`, coordinates are longitude and latitude."""
    import shapely

    text = source.text.strip()
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            shape = shapely.from_geojson(text) if text.startswith("{") else shapely.from_wkt(text)
        parts = shapely.get_parts(shapely.get_parts(shape))
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
        cause = f"is neither GeoJSON nor WKT ({ascii(str(error))[1:-1][:100]})"
        raise source.error(None, cause, "export the outline as a closed polygon") from None
    polygons = [shapely.force_2d(part) for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    if not polygons:
        raise source.error(None, "there is no polygon in it", "export the outline as a closed polygon")
    if frame and not (np.abs(shapely.get_coordinates(polygons)) <= (360, 90)).all():
        raise source.error(None, "the anchors are in degrees and this outline is not", "give it as lon, lat")
    try:
        floors = [FloorPlan(shapely.transform(p, frame.to_metres) if frame else p).shape for p in polygons]
        return FloorPlan(shapely.union_all(floors))
    except InputError as error:
        raise source.error(None, str(error), "mend the outline") from None
