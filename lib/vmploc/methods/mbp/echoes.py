"""The message of an anchor's echoes. Each wall mirrors the anchor, and nobody says which made which echo."""

import math

from vmploc.core.arrays import Array
from vmploc.core.jit import inline, kernel
from vmploc.core.vectors import Triple, distance
from vmploc.methods.mbp.constants import CLUTTER, HEARD


@inline
def _depth(wall: Array, point: Triple) -> float:
    """Metres from the wall's line, positive on the floor's side."""
    ex, ey = wall[2] - wall[0], wall[3] - wall[1]
    return (ex * (point[1] - wall[1]) - ey * (point[0] - wall[0])) / math.sqrt(ex * ex + ey * ey)


@inline
def _meeting(wall: Array, a: Triple, b: Triple, share: float) -> tuple[Triple, float]:
    """The point at that share of the way from a to b, and by how many metres it is within the wall's ends."""
    x, y = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
    ex, ey = wall[2] - wall[0], wall[3] - wall[1]
    length = math.sqrt(ex * ex + ey * ey)
    along = ((x - wall[0]) * ex + (y - wall[1]) * ey) / length
    return (x, y, 0.0), min(along, length - along)


@kernel
def _is_clear(walls: Array, a: Triple, b: Triple, slack: float) -> bool:
    for wall in walls:
        one, other = _depth(wall, a), _depth(wall, b)
        crosses = min(one, other) < -slack and max(one, other) > slack
        if crosses and _meeting(wall, a, b, one / (one - other))[1] > slack:
            return False
    return True


@kernel
def path_length(walls: Array, number: int, anchor: Triple, place: Triple, slack: float) -> float:
    """By way of that wall, or directly for −1; NaN if there is no such path, even within `slack` metres."""
    if number < 0:
        return distance(anchor, place) if _is_clear(walls, anchor, place, slack) else math.nan
    wall = walls[number]
    own, other = _depth(wall, anchor), _depth(wall, place)
    if own <= 1e-6 or other < -slack:
        return math.nan
    ex, ey = wall[2] - wall[0], wall[3] - wall[1]
    across = 2 * own / math.sqrt(ex * ex + ey * ey)
    image = anchor[0] + across * ey, anchor[1] - across * ex, anchor[2]
    bounce, within = _meeting(wall, image, place, own / (own + max(other, 0.0)))
    clear = (
        within > -slack and _is_clear(walls, anchor, bounce, slack) and _is_clear(walls, bounce, place, slack)
    )
    return distance(image, place) if clear else math.nan


@kernel
def log_message(
    walls: Array, ends: tuple[Triple, Triple], echoes: tuple[Array, Array], blur: float, sums: Array
) -> float:
    """`echoes` are their lengths and variances, and `sums` has room for each.

    The exact message sums over all ways to pair echoes with paths. A mixture over the paths for each echo
    lets one path explain two, a mixture over the echoes for each path the reverse: the smaller is taken.
    """
    (lengths, variances), longest, by_path, missed = echoes, 0.0, 0.0, 0.0
    for k in range(len(lengths)):
        sums[k], longest = 0.0, max(longest, lengths[k])
    for wall in walls:
        longest = max(longest, 2 * distance(ends[0], (wall[0], wall[1], ends[0][2])))
    odds = HEARD / (1 - HEARD) * longest / max(CLUTTER, len(lengths) - HEARD * (len(walls) + 1))
    for number in range(-1, len(walls)):
        length, total = path_length(walls, number, ends[0], ends[1], math.sqrt(blur) + 1e-9), 0.0
        for k in range(len(lengths) if length >= 0 else 0):
            variance, square = variances[k] + blur, (lengths[k] - length) ** 2
            if square < 40 * variance:
                gain = odds * math.exp(-square / (2 * variance)) / math.sqrt(math.tau * variance)
                sums[k], total = sums[k] + gain, total + gain
        by_path, missed = by_path + math.log1p(total), missed + (length >= 0) * math.log(1 - HEARD)
    by_echo = 0.0
    for k in range(len(lengths)):
        by_echo += math.log1p(sums[k])
    return missed + min(by_echo, by_path)
