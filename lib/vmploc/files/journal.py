"""From a user's files to the timeline of nodes that move, and to their true paths."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array, numbered
from vmploc.core.network import Network
from vmploc.core.timeline import LATEST, Timeline
from vmploc.core.trajectory import Paths
from vmploc.files.inputs import Inputs, open_inputs
from vmploc.files.log import check_anchors_stay
from vmploc.files.networks import build_requests
from vmploc.files.roles.points import Frame, read_truth
from vmploc.files.source import Source
from vmploc.files.tables import times
from vmploc.ranging import PathLoss

#: The first readings of a log are made into networks, to check its units and its floor plan.
_SAMPLE = 2000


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
    site: dict[str, Any]  # as in Inputs


def timeline_of(inputs: Inputs, std: float | None, path_loss: PathLoss | None) -> Timeline:
    """An entry for each reading, with NaN where there is none. Requests without times are a second apart."""
    readings, source = inputs.readings, inputs.sources[0]
    seconds = readings.seconds
    if readings.labels is None:
        raise source.error(
            None, "tracking needs a time on every row", "name its column with --columns time=HEADING"
        )
    if seconds is None and readings.stamps:
        first = next((i for i, label in enumerate(readings.stamps) if times.as_seconds([label]) is None), 0)
        raise source.error(
            int(readings.rows[first]),
            f"{readings.stamps[first]!r:.40} is not a time like the others",
            "correct it",
        )
    seconds = numbered(readings.labels)[1].astype(float) if seconds is None else seconds
    if (wrong := np.abs(seconds) > LATEST).any():
        raise source.error(int(readings.rows[wrong.argmax()]), "the time is beyond all reason", "correct it")
    check_anchors_stay(readings, inputs.anchors, source)
    thirds = [*filter(None, readings.c)]
    ids, ends = numbered([end for pair in zip(readings.a, readings.b) for end in pair] + thirds)
    stamps = readings.labels if readings.seconds is None else readings.stamps
    plain = np.zeros(len(seconds), bool)
    pairs, unit = ends[: 2 * len(seconds)].reshape(-1, 2), np.where(readings.angular, np.radians(1), 1)
    timeline = Timeline(
        ids, seconds, pairs, unit * readings.values, unit * readings.stds, plain, np.array(stamps, object)
    )
    if readings.kinds.any():
        third = np.zeros(len(seconds), np.int64)
        third[[bool(name) for name in readings.c]] = ends[2 * len(seconds) :]
        timeline = replace(timeline, kind=readings.kinds.astype(np.int64), third=third, clock=0 * third)
    return timeline.measured(std, path_loss)


def read_journal(
    ranges: Any, anchors: Any, std: float | None = None, path_loss: PathLoss | None = None, **options: Any
) -> Journal:
    """The arguments are those of `read_survey`."""
    inputs = open_inputs(ranges, anchors, std, path_loss, **options)
    readings, timeline = inputs.readings, timeline_of(inputs, std, path_loss)
    heard = ~np.isnan(readings.values)
    early = np.zeros(len(heard), bool)
    early[heard.nonzero()[0][np.argsort(timeline.seconds[heard], kind="stable")[:_SAMPLE]]] = True
    first = replace(readings)
    first.keep(early)
    sample = [
        *build_requests(
            inputs.files.ranges, first, inputs.anchors, std, path_loss, False, None, inputs.site
        ).networks.values()
    ]
    untimed = ["The requests have no times, and are taken to be a second apart."] * (readings.seconds is None)
    return Journal(
        timeline.part(heard),
        inputs.anchors,
        inputs.points.frame if inputs.points else None,
        sample,
        len(readings.a) + readings.left_out,
        (+readings.discarded).total(),
        readings.skipped_lines,
        inputs.check([*sample, Network(inputs.anchors, (), timeline.ids)]),
        inputs.notes(untimed, +readings.discarded),
        inputs.site,
    )


def read_paths(source: Source, frame: Frame | None, mobiles: Sequence[str]) -> Paths:
    """Positions by time and id. Without times the nodes stood still; without ids there must be one mobile."""
    points = read_truth(source, frame, mobiles[0] if len(mobiles) == 1 else None)
    seconds = times.as_seconds([label or "0" for label, _ in points.places], points.time)
    if seconds is None:
        raise source.error(None, "its times cannot be read", "write them as the readings do")
    own, places = defaultdict(list), np.array([*points.places.values()])
    for i, (_, node) in enumerate(points.places):
        own[node].append(i)
    ordered = {node: np.array(rows)[np.argsort(seconds[rows], kind="stable")] for node, rows in own.items()}
    return {node: (seconds[rows], places[rows]) for node, rows in ordered.items()}
