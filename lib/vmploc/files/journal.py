"""From a user's files to the timeline of nodes that move, and to their true paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array, numbered
from vmploc.core.kinds import RANGE
from vmploc.core.network import Network
from vmploc.core.timeline import LATEST, Timeline
from vmploc.core.trajectory import Paths
from vmploc.files.checks import check_units
from vmploc.files.inputs import Inputs, open_inputs
from vmploc.files.networks import build_requests
from vmploc.files.options import ReadOptions
from vmploc.files.roles.points import Frame, as_paths, read_truth
from vmploc.files.source import Source
from vmploc.files.tables import times
from vmploc.ranging import measured

#: The first readings of a log are made into networks, to check its units and its floor plan.
_SAMPLE = 2000
#: The readings whose size is compared with that of the next so many.
STRETCH = 32


class Journal(NamedTuple):
    timeline: Timeline
    anchors: dict[str, Array]
    frame: Frame | None
    sample: list[Network]
    #: As in a Survey.
    readings: int
    discarded: int
    skipped_lines: int
    warnings: list[str]
    notes: list[str]
    site: dict[str, Any]  # as in Inputs, with the paths of any anchors that move


def _places(inputs: Inputs, piece: bool) -> Array | None:
    """Those that the log carries, unless they never change, which a `piece` of a log cannot know."""
    log = inputs.log
    if log.places is None:
        return None
    stated = [inputs.anchors.get(name, place) for name, place in zip(log.b, log.places)]
    moved = piece or (np.abs(log.places - stated) > 0).any()
    return np.pad(log.places, ((0, 0), (0, 3 - log.places.shape[1]))) if moved else None


def timeline_of(inputs: Inputs, piece: bool = False) -> Timeline:
    """An entry for each reading, with NaN where there is none. Requests without times are a second apart."""
    log, source = inputs.log, inputs.sources[0]
    seconds = log.seconds
    if log.labels is None:
        raise source.error(
            None, "tracking needs a time on every row", "name its column with --columns time=HEADING"
        )
    if log.clock_doubt:
        raise source.error(None, log.clock_doubt, "give --time-unit")
    if seconds is None and log.stamps:
        first = next((i for i, label in enumerate(log.stamps) if times.as_seconds([label]) is None), 0)
        raise source.error(
            int(log.rows[first]),
            f"{log.stamps[first]!r:.40} is not a time like the others",
            "correct it",
        )
    seconds = numbered(log.labels)[1].astype(float) if seconds is None else seconds
    if (wrong := np.abs(seconds) > LATEST).any():
        raise source.error(int(log.rows[wrong.argmax()]), "the time is beyond all reason", "correct it")
    (ids, readings), stamps = log.table(), log.labels if log.seconds is None else log.stamps
    timeline = Timeline(ids, seconds, readings, np.array(stamps, object), places=_places(inputs, piece))
    return measured(timeline, inputs.options.std, inputs.options.path_loss)


def _networks(inputs: Inputs, rows: Array) -> list[Network]:
    part, chosen = replace(inputs.log), np.zeros(len(inputs.log.a), bool)
    chosen[rows] = True
    # Anchors that move make no networks of the other kinds, and a tracker needs none.
    part.keep(chosen & ((part.kinds == RANGE) | (not inputs.paths)))
    return [*build_requests(inputs._replace(log=part)).networks.values()] if part.a else []


def check_units_throughout(inputs: Inputs, unseen: int = 0) -> None:
    """Wherever the size of the ranges jumps, as it does if their unit changes. A stream has `unseen` rows."""
    log = inputs.log
    rows = np.flatnonzero((log.kinds == RANGE) & ~np.isnan(log.values))
    if inputs.options.signal or len(rows) < 2 * STRETCH:
        return
    stretches = np.append(rows[: len(rows) // STRETCH * STRETCH], rows[-STRETCH:]).reshape(-1, STRETCH)
    sizes = np.log(np.median(np.abs(log.values[stretches]), axis=1) + 1e-9)
    jumps = np.abs(np.diff(sizes, prepend=sizes[0]))
    jumps[2:] = np.maximum(jumps[2:], np.abs(sizes[2:] - sizes[:-2]))
    for at in sorted(np.argsort(-jumps)[:4]):
        if jumps[at] > np.log(2):
            last = stretches[at, -1]
            number = int(np.count_nonzero(np.diff(log.rows[: last + 1]) < 0))  # rows start again in each file
            file = inputs.sources[min(number, len(inputs.sources) - 1)]
            files = inputs.files._replace(
                ranges=f"{file.name}, about row {log.rows[last] + unseen}",
                anchors_stated=True,
                remedy="they are unlike those before, so give each part a file with its unit in the heading",
            )
            # Once the median has jumped, the later half has only the new unit.
            check_units(_networks(inputs, stretches[at, STRETCH // 2 :]), files)


def read_journal(ranges: Any, anchors: Any, options: ReadOptions) -> Journal:
    """`ranges` and `anchors` are as for `read_survey`."""
    inputs = open_inputs(ranges, anchors, options)
    log, timeline = inputs.log, timeline_of(inputs)
    heard = ~np.isnan(log.values)
    rows = heard.nonzero()[0]
    early = rows[np.argsort(timeline.seconds[heard], kind="stable")[:_SAMPLE]]
    each_link = rows[np.unique(timeline.link[heard], return_index=True)[1][:_SAMPLE]]
    sample, links = _networks(inputs, early), _networks(inputs, np.setdiff1d(each_link, early))
    warnings = inputs.check([*sample, *links, Network(inputs.anchors, (), timeline.ids)])
    check_units_throughout(inputs)
    untimed = ["The requests have no times, and are taken to be a second apart."] * (log.seconds is None)
    return Journal(
        timeline.part(heard),
        inputs.anchors,
        inputs.points.frame if inputs.points else None,
        sample,
        len(log.a) + log.left_out,
        (+log.discarded).total(),
        log.skipped.total(),
        warnings,
        inputs.notes(untimed, +log.discarded),
        inputs.site | ({"anchor_paths": inputs.paths} if inputs.paths else {}),
    )


def read_paths(
    source: Source, frame: Frame | None, mobiles: Sequence[str], time_unit: str | None = None
) -> Paths:
    """Positions by time and id. Without times the nodes stood still; without ids there must be one mobile."""
    return as_paths(read_truth(source, frame, mobiles[0] if len(mobiles) == 1 else None), source, time_unit)
