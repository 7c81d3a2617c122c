"""Opening a user's readings and anchors together: what `locate` and `track` both start from."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ELEVATION, RANGE
from vmploc.core.network import Network
from vmploc.core.text import some
from vmploc.core.trajectory import Paths
from vmploc.files.checks import (
    Files,
    anchors_at_one_point,
    check_are_ranges,
    check_differences,
    check_units,
    mistyped_anchors,
    nearest,
    similar_ids,
    too_large_to_flatten,
)
from vmploc.files.compass import with_turn
from vmploc.files.log import read_log
from vmploc.files.options import ReadOptions
from vmploc.files.readings import Log
from vmploc.files.roles.columns import POINT_ROLES
from vmploc.files.roles.points import Points, as_paths, read_points
from vmploc.files.source import Source, agree_on_code_page


class Inputs(NamedTuple):
    log: Log
    anchors: dict[str, Array]
    points: Points | None  # the anchors' file, if there is one
    sources: list[Source]  # the logs, and then that file
    files: Files
    options: ReadOptions  # checked
    paths: Paths  # of the anchors that their file has at several places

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
        if self.log.unproven:
            check_are_ranges([*networks], self.files, self.log.unproven)
        check_units(
            [each.with_readings(each.ranges) if each.others else each for each in networks], self.files
        )
        check_differences(networks, self.files)
        found = [warning for source in self.sources for warning in source.warnings]
        staying = {name: point for name, point in self.anchors.items() if name not in self.paths}
        found += mistyped_anchors(staying, networks) + similar_ids(networks)
        found += anchors_at_one_point(self.anchors)
        frame = self.points and self.points.frame
        return found + (too_large_to_flatten(self.anchors, frame) if frame else [])

    def notes(self, more: list[str], discarded: Counter[str]) -> list[str]:
        found = self.log.notes + ([self.points.note] if self.points else []) + more
        for title, counts in (("Skipped lines", self.log.skipped), ("Discarded", discarded)):
            causes = ", ".join(f"{count} {cause}" for cause, count in counts.most_common(8))
            found += [f"{title}: {causes}."] * bool(counts)
        return list(dict.fromkeys(found))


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


def _check_clocks(log: Log, paths: Paths, site: Source) -> None:
    if log.seconds is None:
        raise site.error(None, "its anchors move, and the readings have no times", "add a column of times")
    first, last = min(own[0][0] for own in paths.values()), max(own[0][-1] for own in paths.values())
    if log.seconds.max() < first - (last - first) or log.seconds.min() > last + (last - first):
        raise site.error(None, "its times are far from those of the readings", "use one clock for both")
    log.notes.append(
        f"Anchors that move: {some(map(repr, paths))}. Each is taken to go straight from one row to its next."
    )


def open_inputs(ranges: Any, anchors: Any, options: ReadOptions) -> Inputs:
    """`ranges` and `anchors` are as for `read_survey`."""
    options = options.checked()
    logs = [
        Source.of(each, "readings")
        for each in (ranges if isinstance(ranges, list | tuple) and ranges else [ranges])
    ]
    site = None if anchors is None else Source.of(anchors, "anchors")
    sources, wanted = [*logs, *filter(None, [site])], options.anchor_ids
    agree_on_code_page(sources)

    points, places, paths = None, {}, {}
    if site:
        own = {role: options.columns.pop(role) for role in POINT_ROLES if role in options.columns}
        points = read_points(site, gaps=bool(wanted), columns=own, unit=options.anchor_unit, moving=True)
        places = {name: point for (_, name), point in points.places.items()}
        places = _chosen(site, places, wanted) if wanted else places
        if any(label for label, _ in points.places):
            paths = {
                n: own
                for n, own in as_paths(points, site, options.time_unit).items()
                if n in places and np.ptp(own[1], axis=0).any()
            }
    if wanted and not site:  # the log is to carry these anchors
        options = options._replace(relative=False)
    log, places = read_log(logs, places, points.aliases if points else {}, options)
    points = with_turn(log, points, site) if points and site else points
    if options.planar:
        places = {name: point[:2] for name, point in places.items()}
        log.places = None if log.places is None else log.places[:, :2]
        paths = {name: (seconds, at[:, :2]) for name, (seconds, at) in paths.items()}
    if site and paths:
        _check_clocks(log, paths, site)
    if not options.signal:
        stds = np.where(np.isnan(log.stds), options.std or 0, log.stds)
        log.discard((log.values < -1 - 5 * stds) & (log.kinds == RANGE), "negative")
    log.stds[log.angular & np.isnan(log.stds)] = options.angle_std or np.nan
    if any(len(point) == 2 for point in places.values()) and (log.kinds == ELEVATION).any():
        logs[0].warnings.append(
            f"{logs[0].name}: the elevations are not used, since the anchors have no heights"
        )
        log.keep(log.kinds != ELEVATION)
    stated = log.unit_stated or options.signal, bool(points.unit_stated if points else options.anchor_unit)
    return Inputs(
        log, places, points, sources, Files(logs[0].name, sources[-1].name, *stated), options, paths
    )
