"""Giving a `Tracker` a whole log, to filter in batches or to smooth."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vmploc.core.errors import InputError
from vmploc.core.progress import bar
from vmploc.core.timeline import Timeline
from vmploc.core.trajectory import Track, joined
from vmploc.tracking.fleet import check_row_count
from vmploc.tracking.surveying import survey
from vmploc.tracking.tracker import Tracker

#: Readings between two reports of progress, online.
_BATCH = 20_000


def _seconds_followed(run: Timeline, anchors: Mapping[str, Any]) -> float:
    """Over all mobiles, from each one's first reading to the end."""
    nodes, firsts = np.unique(run.ends, return_index=True)
    return float(
        (run.seconds[-1] - run.seconds[firsts // 2]) @ [run.ids[node] not in anchors for node in nodes]
    )


def follow(
    anchors: Mapping[str, Any],
    timeline: Timeline,
    online: bool = False,
    progress: bool = False,
    relative: bool = False,
    dimension: int | None = None,
    **options: Any,
) -> Track:
    """What `track` does once the log has been read and checked. The `options` are those of `Tracker`."""
    if relative:
        if online or options.get("floor_plan"):
            raise InputError(
                "--relative needs the whole log and no frame: leave out --online and --floor-plan"
            )
        if options.get("anchor_paths") or timeline.places is not None:
            raise InputError("--relative surveys radios that stay put, and these anchors move: leave it out")
        site = survey(anchors, timeline, dimension, options)
        rest = {name: value for name, value in options.items() if name != "anchor_stds"}
        return site.with_doubt(follow(site.anchors, site.timeline, progress=progress, **rest))
    tracker = Tracker(anchors, **options)
    runs = [*filter(len, (tracker._usable(run, online) for run in timeline.in_order()))]
    if not runs:
        lone = "; arrivals count only if several have the same time" * bool(timeline.readings.kinds)
        raise InputError(f"there is no reading of a node that is not an anchor{lone}")
    with bar("tracking", 1.001, wanted=progress) as shown:  # the shares add up to 1, but for rounding
        advance = shown.update
        if online:
            parts = []
            if every := options.get("every"):  # the batches are each within the limit, and all are kept
                check_row_count(sum(_seconds_followed(run, tracker.anchors) for run in runs) / every)
            for run in runs:
                for number, batch in enumerate(run.batches(_BATCH)):
                    parts.append(tracker._follow(number == 0, batch))
                    advance(len(batch) / sum(map(len, runs)))
        else:
            parts = [tracker._smooth(runs, advance)]
    return replace(tracker.learned(joined(parts)), notes=runs[0].notes)
