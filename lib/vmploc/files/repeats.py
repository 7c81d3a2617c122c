"""Repeated readings of one link: making them comparable, and telling whether its nodes stood still."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array, pair_numbers
from vmploc.core.kinds import ANGLE, ARRIVAL
from vmploc.files.log import Log
from vmploc.ranging import combine_groups


def comparable(log: Log, reader: Array, link: Array) -> Array:
    """The values with each link's angles on one turn, and its arrivals on one clock.

    `reader` numbers each reading's `a`. Arrivals that share a time or a request have an offset of their own.
    """
    values, kind = log["value"].copy(), log["kind"]
    if not kind.any():
        return values
    angles, usual = log.heard & (kind == ANGLE), np.zeros(link.max() + 1, complex)
    np.add.at(usual, link[angles], np.exp(1j * np.radians(values[angles])))
    values[angles] -= 360 * np.round((values[angles] - np.angle(usual, deg=True)[link[angles]]) / 360)
    timed, labels = log.heard & (kind == ARRIVAL), log.rows.get("request", log.rows.get("time"))
    if labels is not None and timed.any():
        clock = pair_numbers(pd.factorize(labels)[0][timed], reader[timed])
        if np.median(np.bincount(clock)) > 1:  # else each has a time of its own, and they share a round
            typical = np.zeros(timed.sum())
            for _ in range(4):  # Tukey's median polish
                values[timed] -= combine_groups(values[timed] - typical, clock).value[clock]
                typical = combine_groups(values[timed], link[timed]).value[link[timed]]
    return values


#: Deviations by which a node's readings must follow each other more closely than shuffled ones would.
_ORDERLY = 2.7


class Drift(NamedTuple):
    spreads: Array  # (links,) the deviation of a link's readings, where its node is unsteady; else NaN
    moving: dict[tuple[int, int], float]  # by request and node, the most that a link changes


def _change(values: Array) -> tuple[float, float]:
    """How far a link's level moves, and how orderly it does so: Bartels's rank test, in deviations."""
    count = len(values)
    width = 1 if count < 6 else 3 if count < 30 else count // 20 * 2 + 1
    blocks = np.lib.stride_tricks.sliding_window_view(values, width)[:: max(1, width // 4)]
    _, place, repeats = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(repeats) - repeats / 2)[place]
    ratio = np.sum(np.diff(ranks) ** 2) / (2 * np.sum((ranks - ranks.mean()) ** 2))
    return float(np.ptp(np.median(blocks, axis=1))), (1 - ratio) * np.sqrt(
        (count**2 - 1) / max(count - 2, 1)
    ) * (count > 2)


def find_drift(values: Array, link: Array, owners: Array, least: Array) -> Drift:
    """`values` are in the order of time. `owners`, (links, 3), has each link's request and mobiles, or −1.

    A change below a link's `least` does not count. One link that changes has met an obstacle; a node is
    unsteady if at least half of its repeated links change, and moving if they do so in an orderly way.
    """
    spreads, heard = np.full(len(owners), np.nan), ~np.isnan(values)
    order = np.argsort(link[heard], kind="stable")
    values, counts = values[heard][order], np.bincount(link[heard], minlength=len(owners))
    if counts.max(initial=0) < 2:
        return Drift(spreads, {})
    starts = np.minimum(np.cumsum(counts) - counts, len(values) - 1)
    used = counts > 0
    wide = np.zeros(len(owners), dtype=bool)
    wide[used] = (
        np.maximum.reduceat(values, starts[used]) - np.minimum.reduceat(values, starts[used]) > least[used]
    )
    changed = defaultdict(list)
    for number in wide.nonzero()[0].tolist():
        size, orderly = _change(values[starts[number] : starts[number] + counts[number]])
        for node in owners[number, 1:].tolist() if size > least[number] else ():
            changed[int(owners[number, 0]), node].append((number, size, orderly))
    scale = int(owners.max()) + 2
    keys, totals = np.unique(owners[counts > 1, :1] * scale + owners[counts > 1, 1:], return_counts=True)
    repeated, moving = dict(zip(keys.tolist(), totals.tolist())), {}
    for (request, node), found in changed.items():
        if node >= 0 and len(found) >= max(2, repeated[request * scale + node] / 2):
            numbers, sizes, orderly_each = map(np.array, zip(*found))
            spreads[numbers] = sizes / 2
            if orderly_each.sum() > _ORDERLY * np.sqrt(len(found)):
                moving[request, node] = float(sizes.max())
    return Drift(spreads, moving)
