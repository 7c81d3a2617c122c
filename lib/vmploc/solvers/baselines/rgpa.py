"""RGPA, the geometric method of the ICC paper: the centre of gravity of the rings' intersection."""

from itertools import product

import numpy as np

from vmploc.network import Array

_MOST_BOXES = 2000
_LEVELS = 24
#: Rings "just" intersect when they are this much wider than the least width at which they meet.
_SLACK = 1.01


def intersect(anchors: Array, ranges: Array, stds: Array) -> Array:
    """Each range is a ring, ± k deviations wide. Find the least k at which all rings meet.

    A quadtree (an octree in 3D) does both jobs at once. A box's nearest and farthest points bound
    the k that it needs from below, the best centre so far bounds the least k from above, and boxes
    that cannot reach that k are dropped before the rest are split.
    """
    ranges = np.maximum(ranges, 0)
    low, high = (anchors - ranges[:, None]).min(axis=0), (anchors + ranges[:, None]).max(axis=0)
    centres, half, least = (low + high)[None] / 2, (high - low).max() / 2, np.inf
    corners = np.array(list(product((-1, 1), repeat=anchors.shape[1])))
    for _ in range(_LEVELS):
        half /= 2
        centres = (centres[:, None] + half * corners).reshape(-1, anchors.shape[1])
        offsets = np.abs(centres[:, None] - anchors)
        least = min(least, (np.abs(np.linalg.norm(offsets, axis=2) - ranges) / stds).max(axis=1).min())
        nearest = np.linalg.norm(np.maximum(offsets - half, 0), axis=2)
        farthest = np.linalg.norm(offsets + half, axis=2)
        needed = (np.maximum(nearest - ranges, ranges - farthest) / stds).max(axis=1)
        centres = centres[needed <= _SLACK * least + 1e-9]
        if len(centres) > _MOST_BOXES / len(corners):
            break
    return centres.mean(axis=0)
