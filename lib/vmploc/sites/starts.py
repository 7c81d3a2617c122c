"""Where the fit of an explanation starts: multilateration in closed form."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mirrors import mirror_of
from vmploc.core.noise import TYPICAL_STD
from vmploc.sites.evidence import OUTLIERS, Sample, robust_loss

#: Points are nearly flat if they spread one way by less than this share of another.
FLAT = 0.35


def multilaterate(points: Array, ranges: Array, used: Array, heights: Array, side: int = 0) -> Array:
    """(…, spots, 3) from `points`, (…, anchors, 3), and `ranges` and `used`, (…, spots, anchors).

    The differences of the squared ranges are linear in a place. Across points that are nearly flat they
    give only the side, or else `side` does, as ±1; the size of the ranges then gives the distance.
    """
    known, used = np.isfinite(heights)[:, None], used / np.maximum(used.sum(axis=-1, keepdims=True), 1)
    _, normal, spread, _ = mirror = mirror_of(points.reshape(-1, 3), 2 if known.all() else 3)
    free, level = np.where(known, (1, 1, 0), 1), np.where(known, heights[:, None] * (0, 0, 1), 0)
    offsets = points[..., None, :, :] - level[:, None]
    centre = used[..., None, :] @ offsets * free[:, None]
    ways, excess = (offsets - centre) * free[:, None], ((offsets - centre) ** 2).sum(axis=-1) - ranges**2
    rows, ridge = (ways * used[..., None]).swapaxes(-1, -2), (1e-3 * spread + 1e-9) ** 2 * np.eye(3)
    found = np.linalg.solve(rows @ ways + ridge, rows @ excess[..., None] / 2)[..., 0]
    if mirror.is_flat(FLAT):
        across = found @ normal
        found -= across[..., None] * normal
        square = -(used * excess).sum(axis=-1) - (found**2).sum(axis=-1)
        distance = np.sqrt(np.maximum(square, (0.1 * spread * side) ** 2))  # no fit would leave the mirror
        found += np.copysign(distance, side or across)[..., None] * normal
    return level + centre[..., 0, :] + found * free


def misses(points: Array, ranges: Array, places: Array) -> Array:
    """(…, spots, anchors) by how much each range is too long."""
    return ranges - np.linalg.norm(places[..., None, :] - points[..., None, :, :], axis=-1)


def without_each(heard: Array) -> Array:
    """(anchors, spots, anchors) the links in use if one anchor is left out, where that leaves three."""
    others = heard & ~np.eye(heard.shape[1], dtype=bool)[:, None]
    return np.where(others.sum(axis=-1, keepdims=True) > 2, others, heard)


def robust_start(sample: Sample, points: Array, ranges: Array, side: int) -> Array:
    """(spots, 3) from all of a spot's links or from all but one, whichever fits them best."""
    used = np.concatenate([sample.heard[None], without_each(sample.heard)])
    places = multilaterate(points, ranges, used, sample.heights, side)
    errors = misses(points, ranges, places)
    variance = np.median(errors[0, sample.heard] ** 2) + TYPICAL_STD**2
    costs = (robust_loss(errors, variance, OUTLIERS)[0] * sample.heard).sum(axis=2)
    return places[costs.argmin(axis=0), np.arange(len(ranges))]
