"""What is known about a node's position before it measures anything."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_number
from vmploc.core.network import as_point
from vmploc.core.readings import LONGEST, SMALLEST_STD


@dataclass(frozen=True, init=False)
class GaussianPrior:
    """A circular Gaussian (equation 2.4); `std` is per coordinate, in metres.

    Args:
        mean: two or three coordinates, in metres.
        std: the standard deviation of each coordinate.

    Example:
        >>> GaussianPrior((15, 10), std=8).mean
        (15.0, 10.0)
    """

    mean: tuple[float, ...]
    std: float

    def __init__(self, mean: ArrayLike, std: float) -> None:
        check_number("a prior's standard deviation", std, SMALLEST_STD, LONGEST)
        vars(self).update(mean=as_point(mean, "a prior's mean"), std=float(std))


@dataclass(frozen=True, init=False)
class FloorPlan:
    """A uniform prior over a floor: corner points with optional holes, or a shapely (multi)polygon.

    In 3D it bounds x and y alone. Methods that need a Gaussian take `gaussian`, which has the
    floor's centroid and mean variance.

    Args:
        outline: (x, y) corners in metres, or a shapely polygon.
        holes: lists of corners, where no node can be.

    Example:
        >>> FloorPlan([(0, 0), (30, 0), (30, 20), (0, 20)]).gaussian.mean
        (15.0, 10.0)
    """

    shape: Any  # a shapely Polygon or MultiPolygon

    def __init__(self, outline: Any, holes: Iterable[ArrayLike] = ()) -> None:
        import shapely

        try:
            shape = outline if isinstance(outline, shapely.Geometry) else shapely.Polygon(outline, [*holes])
        except (TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(f"a floor plan needs at least three (x, y) corners: {error}") from None
        if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
            raise InputError(f"a floor plan must be a polygon with an area, not a {shape.geom_type}")
        if not shape.is_valid:
            raise InputError(f"the floor plan is not a valid polygon: {shapely.is_valid_reason(shape)}")
        as_point(np.abs(shape.bounds).reshape(2, 2).max(axis=0), "a floor plan's corner")
        parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(shape)]
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
        walls = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
        walls = walls[(walls[:, :2] != walls[:, 2:]).any(axis=1)]
        walls.flags.writeable = False
        centre = np.array(shape.centroid.coords[0])
        p, q = walls[:, :2] - centre, walls[:, 2:] - centre
        # The polar moment of area, summed over the triangles from the centroid to each wall.
        moment = (p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0]) @ (p * p + p * q + q * q).sum(axis=1) / 12
        gaussian = GaussianPrior(centre, np.sqrt(moment / shape.area / 2))
        vars(self).update(shape=shapely.force_2d(shape), _walls=walls, _gaussian=gaussian)

    def moved(self, shift: Array) -> "FloorPlan":
        from shapely import affinity

        return FloorPlan(affinity.translate(self.shape, *shift[:2]))

    def nearest(self, points: Array) -> Array:
        """(points, 2) those that are off the floor, put on its nearest wall."""
        import shapely

        found = np.array(points, dtype=float)
        off = np.isfinite(found).all(axis=1) & ~shapely.intersects_xy(self.shape, found)
        found[off] = shapely.get_coordinates(shapely.shortest_line(self.shape, shapely.points(found[off])))[
            ::2
        ]
        return found

    @property
    def walls(self) -> Array:
        """(walls, 4): x and y of each wall's two ends."""
        return vars(self)["_walls"]

    @property
    def gaussian(self) -> GaussianPrior:
        return vars(self)["_gaussian"]


Prior = GaussianPrior | FloorPlan
Priors = Prior | Mapping[str, Prior] | None
