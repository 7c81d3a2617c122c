"""Which way the anchors' headings turn, beside bearings that turn clockwise."""

from collections import defaultdict

import numpy as np

from vmploc.core.kinds import ANGLE
from vmploc.files.readings import Log
from vmploc.files.roles.points import Points
from vmploc.files.source import Source


def _miss(log: Log, points: Points, sign: int) -> float:
    """Metres by which three rays or more typically fail to meet."""
    places, rays = {name: at[:2] for (_, name), at in points.places.items()}, defaultdict(dict)  # type: ignore[var-annotated]
    for i in np.flatnonzero((log.kinds == ANGLE) & ~np.isnan(log.values))[:2000].tolist():
        if log.a[i] in places and (heading := points.headings.get(log.a[i], 0)) is not None:
            rays[log.labels and log.labels[i], log.b[i]][log.a[i]] = np.radians(
                log.values[i] + sign * heading
            )
    misses = []
    for turns in (turns for turns in rays.values() if len(turns) > 2):
        across = np.column_stack([-np.sin([*turns.values()]), np.cos([*turns.values()])])
        offsets = (across * [places[name] for name in turns]).sum(axis=1)
        misses.append(np.linalg.norm(across @ np.linalg.lstsq(across, offsets)[0] - offsets))
    return float(np.median(misses)) if misses else np.nan


def with_turn(log: Log, points: Points, site: Source) -> Points:
    """The rays decide, if they meet far better one way. Otherwise the user must."""
    if not log.compass or all(not heading or heading % 180 == 0 for heading in points.headings.values()):
        return points
    if not points.is_turn_stated:
        usual, compass = _miss(log, points, 1), _miss(log, points, -1)
        if not max(usual, compass) > 3 * min(usual, compass):
            remedy = "call the column heading_cw if they are compass directions, or else heading_ccw"
            raise site.error(None, "the bearings turn clockwise, but which way do the headings?", remedy)
        sign = 1 if usual < compass else -1
        points = points._replace(headings={name: h and sign * h for name, h in points.headings.items()})
        log.notes.append(
            f"The headings are taken to turn {'anti' * (sign > 0)}clockwise, as the rays then meet."
        )
    return points
