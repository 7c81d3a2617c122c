"""Which side of flat anchors a node is on. Under level ones it takes the usual side, while both fit."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.mirrors import level_of, mirror_of
from vmploc.core.vectors import Triple
from vmploc.tracking import kalman
from vmploc.tracking.constants import FLAT
from vmploc.tracking.kalman import Tape
from vmploc.tracking.state import AMBIGUOUS, Filter, position, stretch


@inline
def usual_side(state: Filter, place: Triple, plane: float) -> Triple:
    """Of a place and its image in a level plane, the one towards the height at which things tend to be."""
    wrong = (place[2] - plane) * (state.group[0].usual_height - plane) < 0
    return place[0], place[1], 2 * plane - place[2] if wrong else place[2]


@kernel
def keep_usual_side(state: Filter, tape: Tape, node: int) -> None:
    own, here = state.nodes[node], position(state, node)
    height = usual_side(state, here, own.plane)[2]
    if height != here[2]:
        for slot in (own.slot + 2, own.slot + 5):
            kalman.fade(state, tape, slot, -1.0, 0.0, -1)
        state.mean[own.slot + 2] = stretch(state) * height


def flat_side(anchors: Array, axes: int, place: Array) -> tuple[float, float]:
    """How far a place is from the line or plane of flat anchors, and that plane's height if it is level.

    Anchors that are not flat have no side, and give infinity and NaN.
    """
    if len(anchors) < axes or not (mirror := mirror_of(anchors, axes)).is_flat(FLAT):
        return np.inf, np.nan
    across = (place - mirror.pivot[: len(place)]) @ mirror.normal[: len(place)]
    return abs(across), level_of(tuple(mirror.pivot), tuple(mirror.normal))


def doubt_levels(rows: Array) -> None:
    """The image in level anchors is as far away as the smoothed height says, not the filter's."""
    level = np.isfinite(rows["plane"])
    rows["apart"][level] = np.maximum(rows["apart"], 2 * np.abs(rows["place"][:, 2] - rows["plane"]))[level]
    rows["status"][level & (rows["apart"] > rows["radius"])] = AMBIGUOUS
