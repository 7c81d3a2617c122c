"""Whether a shape that was laid in the plane, with no anchors, fits only in space."""

from collections.abc import Callable, Sequence

import numpy as np

from vmploc.core.network import Network, of_columns
from vmploc.core.noise import TYPICAL_STD
from vmploc.core.solution import Solution

#: The requests that are tried, and by what factor their noise must fall.
_MOST_REQUESTS, _BETTER = 10, 4.0
FINDING = "the ranges fit far better in 3D: give --3d, or dimension=3"


def _misses_and_spare(solutions: Sequence[Solution], size: int) -> tuple[np.ndarray, int]:
    misses = np.concatenate([each.link_scores * each.link_stds for each in solutions])
    located = sum(np.count_nonzero(each.status.rows != "unlocated") for each in solutions)
    rigid = len(solutions) * size * (size + 1) // 2  # the motions of a whole shape
    return np.abs(misses[np.isfinite(misses)]), np.isfinite(misses).sum() - size * located + rigid


def needs_space(solutions: Sequence[Solution], solve: Callable[[list[Network]], Sequence[Solution]]) -> bool:
    """The plane is judged by its median miss, since space can also absorb an outlier or two."""
    flat = solutions[:_MOST_REQUESTS]
    if any(each.network.anchors or each.network.others or each.network.dimension == 3 for each in flat):
        return False
    (misses, spare), in_space = _misses_and_spare(flat, 2), _misses_and_spare(flat, 3)[1]
    if in_space < 2 or (noise := 1.48 * np.median(misses) * np.sqrt(len(misses) / spare)) < TYPICAL_STD:
        return False
    lifted = solve([of_columns({}, each.network.mobiles, each.network.columns, 3) for each in flat])
    return bool(_BETTER * np.linalg.norm(_misses_and_spare(lifted, 3)[0]) / np.sqrt(in_space) < noise)
