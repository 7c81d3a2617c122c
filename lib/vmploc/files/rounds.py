"""Grouping readings into position requests, when every row has a time of its own."""

import numpy as np

from vmploc.grouping import components, pair_numbers
from vmploc.network import Array

#: A pause ends a round if it is over this share of the time between two polls of one link.
_PAUSE = 0.6
_ROUNDING = 1e-6  # seconds


def is_thin(request: Array, ends: Array, mobile: Array, least: int) -> bool:
    """Whether most mobiles have too few links in a request to be located."""
    link = pair_numbers(*np.sort(ends, axis=1).T)
    once = np.unique(pair_numbers(request, link), return_index=True)[1]
    own = mobile[ends[once]]
    counts = np.bincount(pair_numbers(np.repeat(request[once], 2)[own.ravel()], ends[once][own]))
    return len(counts) > 0 and bool(np.median(counts) < least)


def _starts_by_window(seconds: Array, window: float) -> Array:
    starts, at = np.zeros(len(seconds), dtype=bool), 0
    while at < len(seconds):
        starts[at] = True
        at = int(np.searchsorted(seconds, seconds[at] + max(window - _ROUNDING, 0), "right"))
    return starts


def _starts_by_polling(seconds: Array, link: Array) -> Array:
    """A round ends at a pause, or when a link comes up again after others. Repeats in a row are one poll."""
    visit = np.append(True, np.diff(link) != 0)
    order = np.argsort(link[visit], kind="stable")
    periods = np.diff(seconds[visit][order])[np.diff(link[visit][order]) == 0]
    pause = _PAUSE * np.median(periods) if len(periods) else np.inf if visit.sum() > 1 else 0.0
    gaps = np.diff(seconds, prepend=-np.inf)
    starts, polled = gaps > pause, set()  # type: ignore[var-annotated]
    starts[0] = True
    for i, (own, fresh, later) in enumerate(zip(link.tolist(), visit.tolist(), (gaps > 0).tolist())):
        if starts[i] or (fresh and later and own in polled):
            starts[i], polled = True, set()
        polled.add(own)
    return starts


def first_of_round(
    seconds: Array, runs: Array, ends: Array, heard: Array, mobile: Array, window: float | None
) -> Array:
    """For each reading, the first reading of its round. Tags that share no link keep rounds of their own.

    A reading that was not `heard` starts no round.
    """
    group = components(ends[mobile[ends].all(axis=1)], len(mobile))
    own = 0 * runs if window else group[np.where(mobile[ends[:, 0]], ends[:, 0], ends[:, 1])]
    # Two-way ranging may log both directions of a link within one round.
    link, series = pair_numbers(*ends.T), pair_numbers(runs, own)
    order, first = np.lexsort((seconds, series)), np.empty(len(seconds), dtype=np.int64)
    for members in np.split(order, np.diff(series[order]).nonzero()[0] + 1):
        starts, counted = np.zeros(len(members), dtype=bool), heard[members]
        if window:
            starts = _starts_by_window(seconds[members], window)
        elif counted.any():
            starts[counted] = _starts_by_polling(seconds[members][counted], link[members][counted])
            starts[counted.argmax()] = False
        starts[0] = True
        first[members] = members[starts][np.cumsum(starts) - 1]
    return first
