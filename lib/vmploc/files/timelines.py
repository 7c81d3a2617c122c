"""From a log to the timeline that a tracker takes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array, first_of_each, pair_numbers
from vmploc.core.kinds import RANGE
from vmploc.core.network import Network
from vmploc.core.timeline import LATEST, Timeline
from vmploc.files.log import Log
from vmploc.files.requests import Grouping
from vmploc.files.times import spelt_like
from vmploc.files.units import check_unit_changes, check_units
from vmploc.ranging import measured

#: A log's units and its floor plan are checked on so many of its first readings.
_SAMPLE = 2000
COARSE = "The clock is coarse"


def _spread_over_ticks(log: Log, timeline: Timeline) -> Timeline:
    """Where a stamp usually has several polls of a link, its rounds followed each other within its tick."""
    seconds, stamps = timeline.seconds, timeline.stamps
    stamp = np.cumsum(np.diff(seconds, prepend=np.nan) != 0) - 1
    key = pair_numbers(stamp, timeline.link)
    if np.median(np.bincount(key, np.diff(key, prepend=-1) != 0)) < 2:  # repeats in a row are one poll
        return timeline
    tick = np.diff(np.unique(seconds)).min(initial=1)
    if stamps is not None and re.fullmatch("[^:]*:[^:.]*", stamps[0]):  # only hours and minutes
        tick = 60
    sizes = np.bincount(stamp)
    # The first tick may have begun before the log did, and the last may go on after it.
    slots = sizes.copy()
    slots[[0, -1]] = np.maximum(sizes[[0, -1]], np.median(sizes[1:-1]) if len(sizes) > 2 else sizes.max())
    rounds = pair_numbers(stamp, Grouping.in_rounds_of(log, stamp).request)
    slot = first_of_each(rounds)[rounds] - first_of_each(stamp)[stamp] + (stamp == 0) * (slots[0] - sizes[0])
    spread = seconds + np.round(tick * slot / slots[stamp], 6)
    log.notes.append(f"{COARSE}: several rounds share each stamp, and are spread over its {tick:g} s.")
    if stamps is not None:
        stamps = stamps.copy()
        stamps[slot > 0] = None
        stamps = spelt_like(spread, stamps, timeline)
    return replace(timeline, seconds=spread, stamps=stamps)


def times_of(log: Log) -> tuple[Array, Array | None]:
    """In seconds, and as the file spells them."""
    if log.clock_doubt:
        raise log.error(log.clock_doubt, "give --time-unit")
    if "time" in log.rows:
        stamps, wrong = log["time"], np.isnan(log["seconds"])
        log.refuse(
            wrong, f"{stamps[wrong.argmax()]!r:.40} is not a time", "correct it, or give --time-format"
        )
        log.refuse(np.abs(log["seconds"]) > LATEST, "the time is beyond all reason", "correct it")
        return log["seconds"].copy(), stamps if stamps.dtype == object else None
    if "request" not in log.rows:
        raise log.error("tracking needs a time on every row", "name its column with --columns time=N")
    log.notes.append("The requests have no times, and are taken to be a second apart.")
    return pd.factorize(log["request"])[0].astype(float), log["request"].astype(str).astype(object)


def timeline_of(log: Log, is_piece: bool = False) -> Timeline:
    """An entry for each reading that was heard. A piece of a log cannot know that its anchors stay put."""
    heard = replace(log, rows=log.rows[log.heard])
    (ids, readings), (seconds, stamps), places = heard.numbered(), times_of(heard), heard.places
    if places is not None:
        stated = [log.anchors.get(*pair) for pair in zip(heard["b"], places)]
        moved = is_piece or (np.abs(places - stated) > 0).any()
        places = np.pad(places, ((0, 0), (0, 3 - places.shape[1]))) if moved else None
    timeline = _spread_over_ticks(heard, Timeline(ids, seconds, readings, stamps, places=places))
    return measured(timeline, log.options.std, log.options.path_loss)


def check_start(log: Log) -> list[Network]:
    """Check the units of a log that is to be tracked. Returns its first ranges, to check a floor plan by."""
    check_unit_changes(log)
    rows = log.rows[log.heard]
    if "seconds" in rows:
        rows = rows.sort_values("seconds", kind="stable")
    start = replace(log, rows=rows[:_SAMPLE])
    if log.paths:
        start = start.carrying_anchors()
    if start.rows.empty:
        return []
    grouping = Grouping.in_rounds_of(start)
    check_units(grouping)
    timeline = measured(
        Timeline(grouping.ids, grouping.runs, start.numbered()[1]), log.options.std, log.options.path_loss
    )
    firsts = first_of_each(grouping.pair)
    ranges = timeline.readings.part(firsts[start["kind"][firsts] == RANGE])
    return [Network(log.anchors, ranges.records(grouping.ids))]
