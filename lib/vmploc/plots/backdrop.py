"""The picture in a scenario's `map` (section 4.1), laid under a plot. docs/stored.md has the fields."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.scenario import Scenario

_IMAGES = ("image", "img", "cdata")


def _pixels(fields: dict[str, Array]) -> Array | None:
    names = [name for name in _IMAGES if name in fields]
    names += [name for name, value in fields.items() if value.ndim > 1 and min(value.shape[:2]) > 4]
    image = fields[names[0]] if names else np.empty(0)
    if image.size == 0 or image.ndim < 2 or image.shape[2:] not in ((), (3,), (4,)):
        return None
    if image.ndim == 2 and fields.get("colormap", np.empty(0)).shape[1:] == (3,):
        # MATLAB counts whole-number indices from 0, and floating ones from 1.
        rows = image.astype(int) - (image.dtype.kind == "f")
        return fields["colormap"][np.clip(rows, 0, len(fields["colormap"]) - 1)]
    return image / (1 if image.max() <= 1 else 255 if image.max() <= 255 else image.max())


def _extent(fields: dict[str, Array], shape: tuple[int, ...], scenario: Scenario) -> Array | None:
    """Left, right, the last row's edge and the first row's edge, in metres."""
    if fields.get("extent", np.empty(0)).size == 4:
        return fields["extent"].ravel()
    x, y = (fields.get(name, fields.get(f"{name}data", np.empty(0))).ravel() for name in "xy")
    if len(x) > 1 and len(y) > 1:  # as for MATLAB's image(x, y, C): the centres of the outer pixels
        dx, dy = (
            (ends[-1] - ends[0]) / max(count - 1, 1) / 2 for ends, count in ((x, shape[1]), (y, shape[0]))
        )
        return np.array([x[0] - dx, x[-1] + dx, y[-1] + dy, y[0] - dy])
    return None if scenario.floor_plan is None else np.array(scenario.floor_plan.shape.bounds)[[0, 2, 1, 3]]


def draw_map(grid: Iterable[Any], scenario: Scenario) -> None:
    arrays = {name.lower(): np.asarray(value) for name, value in scenario.map.items()}
    fields = {name: value for name, value in arrays.items() if value.dtype.kind in "buif"}
    if (pixels := _pixels(fields)) is None:
        return
    extent = _extent({name: value.astype(float) for name, value in fields.items()}, pixels.shape, scenario)
    if extent is None or not np.isfinite(extent).all():
        warnings.warn(
            "the map is not drawn: give it an extent of [left right bottom top] in metres", stacklevel=2
        )
        return
    for axes in grid:
        axes.imshow(
            pixels, "gray", vmin=0, vmax=1, extent=tuple(extent), alpha=0.6, zorder=-1, origin="upper"
        )
