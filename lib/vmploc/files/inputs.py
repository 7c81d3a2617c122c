"""Opening a user's readings and anchors together: what `locate` and `track` both start from."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import check_choice, check_number, check_type
from vmploc.core.kinds import ELEVATION, RANGE
from vmploc.core.network import Network
from vmploc.core.readings import LONGEST, SMALLEST_STD
from vmploc.files.checks import (
    Files,
    anchors_at_one_point,
    check_differences,
    check_units,
    mistyped_anchors,
    nearest,
    similar_ids,
    too_large_to_flatten,
)
from vmploc.files.log import read_log
from vmploc.files.readings import Hints, Readings
from vmploc.files.roles.columns import POINT_ROLES, Columns, parse_columns
from vmploc.files.roles.measures import as_speed
from vmploc.files.roles.points import Points, read_points
from vmploc.files.source import Source, agree_on_code_page
from vmploc.files.tables.headings import LENGTHS, USUAL_LENGTHS
from vmploc.ranging import PathLoss


class Inputs(NamedTuple):
    readings: Readings
    anchors: dict[str, Array]
    points: Points | None  # the anchors' file, if there is one
    sources: list[Source]  # the logs, and then that file
    files: Files

    @property
    def site(self) -> dict[str, Any]:
        """What else is known of the anchors, as `Network` and `Tracker` take it."""
        known = {"anchor_stds": self.points.stds, "headings": self.points.headings} if self.points else {}
        return {
            key: {name: own[name] for name in self.anchors if name in own}
            for key, own in known.items()
            if own
        }

    def check(self, networks: Collection[Network]) -> list[str]:
        """Refuse what cannot be meant, and return warnings about the rest."""
        if not any(network.mobiles for network in networks):
            raise self.sources[0].error(
                None, "every node is an anchor", "pick the real ones with --anchor-ids"
            )
        check_units(
            [each.with_readings(each.ranges) if each.others else each for each in networks], self.files
        )
        check_differences(networks, self.files)
        found = [warning for source in self.sources for warning in source.warnings]
        found += mistyped_anchors(self.anchors, networks) + similar_ids(networks)
        found += anchors_at_one_point(self.anchors)
        frame = self.points and self.points.frame
        return found + (too_large_to_flatten(self.anchors, frame) if frame else [])

    def notes(self, more: list[str], discarded: Counter[str]) -> list[str]:
        found = self.readings.notes + ([self.points.note] if self.points else []) + more
        causes = ", ".join(f"{count} {cause}" for cause, count in discarded.most_common(8))
        return list(dict.fromkeys(found + [f"Discarded: {causes}."] * bool(discarded)))


def _chosen(source: Source, places: dict[str, Array], ids: Sequence[str]) -> dict[str, Array]:
    for name in ids:
        if name not in places:
            guess = nearest(name, places)
            source.warnings.append(
                f"{source.name} has no position for {name!r}, so it is no anchor: did you mean {guess!r}?"
            )
    if not any(name in places for name in ids):
        raise source.error(
            None, "none of --anchor-ids is in it", f"choose from ids such as {next(iter(places))!r}"
        )
    return {name: places[name] for name in ids if name in places}


def _listed(values: Any) -> list[str]:
    """From a list, or from text with commas."""
    if isinstance(values, str):
        return [word.strip() for word in values.split(",") if word.strip()]
    return [
        str(value) for value in (values if isinstance(values, Iterable) else [values] * (values is not None))
    ]


def open_inputs(
    ranges: Any,
    anchors: Any,
    std: float | None = None,
    path_loss: PathLoss | None = None,
    anchor_ids: Sequence[str] | None = None,
    planar: bool = False,
    columns: Columns | str | None = None,
    unit: str | None = None,
    anchor_unit: str | None = None,
    missing: Iterable[str | float] | str | None = None,
    speed: float | str | None = None,
    angle_std: float | None = None,
    relative: bool = False,
) -> Inputs:
    """The arguments are those of `read_survey`."""
    if std is not None:
        check_number("--std, in metres,", std, SMALLEST_STD, LONGEST)
    if angle_std is not None:
        check_number("--angle-std, in degrees,", angle_std, SMALLEST_STD, 180)
    for name, value in (("--unit", unit), ("--anchor-unit", anchor_unit)):
        if value and str(value) not in LENGTHS:
            check_choice(name, value, USUAL_LENGTHS)
    check_type("path_loss", path_loss, PathLoss | None, "a ranging.PathLoss")
    check_type("columns", columns, Mapping | str | None, "a dict from a role to a heading")
    roles = dict(parse_columns(columns) if isinstance(columns, str) else columns or {})
    logs = [
        Source.of(each, "readings")
        for each in (ranges if isinstance(ranges, list | tuple) and ranges else [ranges])
    ]
    site = None if anchors is None else Source.of(anchors, "anchors")
    sources, wanted = [*logs, *filter(None, [site])], _listed(anchor_ids)
    agree_on_code_page(sources)

    points, places = None, {}
    if site:
        own = {role: roles.pop(role) for role in POINT_ROLES if role in roles}
        points = read_points(site, gaps=bool(wanted), columns=own, unit=anchor_unit)
        places = {name: point for (_, name), point in points.places.items()}
        places = _chosen(site, places, wanted) if wanted else places
    hints = Hints(
        roles,
        unit,
        anchor_unit,
        _listed(missing),
        path_loss is not None,
        as_speed(speed),
        relative and not (wanted and not site),
    )
    readings, places = read_log(logs, places, points.aliases if points else {}, wanted, hints)
    if planar:
        places = {name: point[:2] for name, point in places.items()}
        readings.places = None if readings.places is None else readings.places[:, :2]
    if path_loss is None:
        stds = np.where(np.isnan(readings.stds), std or 0, readings.stds)
        readings.discard((readings.values < -1 - 5 * stds) & (readings.kinds == RANGE), "negative")
    readings.stds[readings.angular & np.isnan(readings.stds)] = angle_std or np.nan
    if any(len(point) == 2 for point in places.values()) and (readings.kinds == ELEVATION).any():
        logs[0].warnings.append(
            f"{logs[0].name}: the elevations are not used, since the anchors have no heights"
        )
        readings.keep(readings.kinds != ELEVATION)
    stated = readings.unit_stated or hints.signal, bool(points.unit_stated if points else anchor_unit)
    return Inputs(readings, places, points, sources, Files(logs[0].name, sources[-1].name, *stated))
