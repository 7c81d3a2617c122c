"""Names beside points, each on the side where it covers least."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection

from vmploc.core.arrays import Array

_TAG, _SIZE, _MARKER = "name", 8, 4.5  # the last two in points
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.6, "pad": 0.3}
_LINE_SAMPLES, _MOST_LINES = 25, 150


def name_point(axes: Any, text: str, point: Array) -> None:
    look = {"fontsize": _SIZE, "bbox": _BACKING, "zorder": 6}
    place = {"textcoords": "offset points", "ha": "center", "va": "center"}
    axes.annotate(text, point, (0, 0), gid=_TAG, in_layout=False, **look, **place)


def _along_lines(axes: Any) -> Array:
    paths = [line.get_xydata() for line in axes.lines]
    paths += [s for c in axes.collections if isinstance(c, LineCollection) for s in c.get_segments()]
    ends = np.concatenate([np.empty((0, 2, 2)), *(np.stack([path[:-1], path[1:]], axis=1) for path in paths)])
    ends = ends[np.isfinite(ends).all(axis=(1, 2))][:_MOST_LINES]
    return np.linspace(ends[:, 0], ends[:, 1], _LINE_SAMPLES).reshape(-1, 2)


def _overlap(centres: Array, half: Array, boxes: Array) -> Array:
    """The area that a box at each centre shares with `boxes`, whose rows are x, y and half the size."""
    low = np.maximum((centres - half)[:, None], boxes[:, :2] - boxes[:, 2:])
    high = np.minimum((centres + half)[:, None], boxes[:, :2] + boxes[:, 2:])
    return np.maximum(high - low, 0).prod(axis=2).sum(axis=1)


def arrange_names(axes: Any) -> None:
    """Lengths here are points on the page, as far as they are known before the layout."""
    names = [text for text in axes.texts if text.get_gid() == _TAG]
    if not names:
        return
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    scale = np.min(72 * axes.figure.get_size_inches() * axes.get_position().size / np.ptp(limits, axis=1))
    frame = scale * np.hstack([limits.mean(axis=1), np.ptp(limits, axis=1) / 2])[None]
    marks = np.vstack([c.get_offsets() for c in axes.collections if isinstance(c, PathCollection)])
    taken = np.pad(scale * marks, ((0, 0), (0, 2)), constant_values=_MARKER)
    lines = np.pad(scale * _along_lines(axes), ((0, 0), (0, 2)), constant_values=0.5)
    for name in names:
        half = np.array([0.33 * _SIZE * len(name.get_text()), 0.55 * _SIZE])
        gaps = np.where(np.abs(_SIDES).sum(axis=1, keepdims=True) == 2, 0.7 * _MARKER, _MARKER + 1)
        offsets = _SIDES * (half + gaps)
        centres = scale * np.array(name.xy) + offsets
        cost = (
            _overlap(centres, half, taken) + _overlap(centres, half, lines) - _overlap(centres, half, frame)
        )
        best = np.argmin(np.round(cost))
        name.set_position(tuple(offsets[best]))
        taken = np.vstack([taken, [*centres[best], *half]])
