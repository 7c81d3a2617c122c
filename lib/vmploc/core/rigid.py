"""Laying one set of points over another, to compare shapes whose frames differ."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError


def best_fit(
    points: Array, onto: Array, scale: bool = False, weights: Array | None = None, mirror: bool | None = None
) -> Callable[[Array], Array]:
    """The shift, turn and perhaps mirror that brings rows of `points` nearest to those of `onto`.

    `mirror` insists on one, or rules it out.
    """
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    centre, target = shares @ points, shares @ onto
    left, sizes, right = np.linalg.svd((shares * (points - centre).T) @ (onto - target))
    if mirror is not None and mirror != (np.linalg.det(left @ right) < 0):
        left[:, -1], sizes[-1] = -left[:, -1], -sizes[-1]
    factor = sizes.sum() / (shares @ ((points - centre) ** 2).sum(axis=1) + 1e-300) if scale else 1.0
    return lambda moved: (moved - centre) @ (factor * left @ right) + target


def aligned(
    points: Mapping[str, ArrayLike], onto: Mapping[str, ArrayLike], scale: bool = False
) -> dict[str, Array]:
    """Lay one set of points over another by a shift, a turn and perhaps a mirror.

    Args:
        points: positions by id.
        onto: the positions to come nearest to. Only the ids that both have count.
        scale: also free the size.

    Returns:
        All of `points`, moved.

    Example:
        >>> aligned({"a": (0, 0), "b": (2, 0)}, onto={"a": (1, 1), "b": (1, 3)})["b"].round(6).tolist()
        [1.0, 3.0]
    """
    if not (shared := [name for name in points if name in onto]):
        raise InputError("there is no node to align by: the two sets of points share no id")
    ours, theirs = (np.array([each[name] for name in shared], dtype=float) for each in (points, onto))
    size = min(ours.shape[1], theirs.shape[1])
    move = best_fit(ours[:, :size], theirs[:, :size], scale)
    return {name: move(np.asarray(point, dtype=float)[:size]) for name, point in points.items()}
