"""`Tracker`, for readings as they arrive."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration, kept_calibration
from vmploc.core.errors import InputError, check_choice, check_number, check_type
from vmploc.core.kinds import ANGLE, DIFFERENCE, ELEVATION, RANGE
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.problem import ANY_HEIGHT, Heights, check_has_heights, heights_and_band
from vmploc.core.readings import LONGEST, SMALLEST_STD
from vmploc.core.solution import STATUSES, Solution, Surveyed, site_width
from vmploc.core.stuck import CAUSE, StuckRanges
from vmploc.core.text import some
from vmploc.core.timeline import Timeline, check_time
from vmploc.core.trajectory import Fix, Paths, Track, joined
from vmploc.locating import locate
from vmploc.ranging import PathLoss, measured
from vmploc.sites import installation
from vmploc.sites.verdict import Verdict
from vmploc.sites.watching import Watch
from vmploc.tracking.anchors import checked_paths, last_places, with_places
from vmploc.tracking.clock import Clock, Ticks
from vmploc.tracking.constants import USUAL_HEIGHT
from vmploc.tracking.fleet import Fleet, Schedule, schedule
from vmploc.tracking.group import Site
from vmploc.tracking.rows import whole_radii
from vmploc.tracking.state import AMBIGUOUS, INCONSISTENT, OK, ROW, UNLOCATED


class Tracker:
    """Follows moving nodes as their readings arrive. Its memory grows with the links, not with time.

    Args:
        anchors: positions by id, as for a `Network`.
        height: the mobiles' known z, one value or a dict by id; or a band (lowest, highest), with None for
            an open end. The anchors must be in 3D.
        floor_plan: where the mobiles can be.
        std: metres, for readings that have none; else it is learned. It is widened if it proves too small.
        path_loss: the readings are signal strengths in dBm, under this model.
        noise: "robust" (heavy tails, mostly too long) or "gaussian".
        motion_noise: m/s, by how much a velocity typically changes in a second; else it is learned.
        calibrate: learn the ranges' offsets and scale, and each link's lasting bias. A Calibration corrects
            the readings first, and only what it leaves is learned.
        anchor_paths: for anchors that move, (times, points) by id. They go straight from point to point,
            and stand before the first and after the last. They need not be in `anchors` too.
        anchor_stds, headings: as for a `Network`, but a heading must be given roughly.
        every: seconds; give rows on this regular clock, as its ticks fall due, and not at the readings.

    Example:
        >>> tracker = Tracker({"A": (0, 0), "B": (10, 0), "C": (0, 8)}, std=0.1)
        >>> fixes = tracker.update(0.0, [("A", "m", 5.0), ("B", "m", 8.06), ("C", "m", 5.0)])
        >>> fixes["m"].position.round(1).tolist()
        [3.0, 4.0]
    """

    def __init__(
        self,
        anchors: Mapping[str, Any],
        *,
        height: Heights = None,
        floor_plan: FloorPlan | None = None,
        std: float | None = None,
        path_loss: PathLoss | None = None,
        noise: str = "robust",
        motion_noise: float | None = None,
        calibrate: bool | Calibration = True,
        every: float | None = None,
        anchor_stds: Mapping[str, float] | None = None,
        headings: Mapping[str, float] | None = None,
        anchor_paths: Paths | None = None,
    ) -> None:
        self._paths, self._kept = checked_paths(anchor_paths), kept_calibration(calibrate)
        if self._paths:
            anchors = {
                **Network(anchors, ()).anchors,
                **{name: at[0] for name, (_, at) in self._paths.items()},
            }
        network = Network(anchors, (), anchor_stds=anchor_stds, headings=headings)
        self._headings = network.headings
        if not network.anchors:
            raise InputError("there are no anchors: give the position of at least one node")
        check_choice("noise", noise, ("robust", "gaussian"))
        check_type("floor_plan", floor_plan, FloorPlan | None, "a FloorPlan")
        check_type("path_loss", path_loss, PathLoss | None, "a ranging.PathLoss")
        height, band = heights_and_band(height)
        heights = [*height.values()] if isinstance(height, Mapping) else [height]
        for name, value, least in (
            ("--std, in metres,", std, SMALLEST_STD),
            ("--motion-noise, in m/s,", motion_noise, SMALLEST_STD),
            ("--every, in seconds,", every, 1e-6),
            *(("a height, in metres,", each, -LONGEST) for each in heights),
        ):
            if value is not None:
                check_number(name, value, least, LONGEST)
        if height is not None or band != ANY_HEIGHT:
            check_has_heights(network.dimension)
        self.anchors, self._size, self._height = network.anchors, network.dimension, height
        self._floor, self._measure = floor_plan, (std, path_loss)
        points = np.pad([*self.anchors.values()], ((0, 0), (0, 3 - self._size)))
        self._origin, self._clock = points.mean(axis=0), Clock(every)
        site = Site(
            anchors=dict(zip(self.anchors, points - self._origin)),
            dimension=self._size,
            height=self._centred_height,
            walls=floor_plan.walls - self._origin[[0, 1, 0, 1]] if floor_plan else np.empty((0, 4)),
            band=band - self._origin[2:],
            robust=noise == "robust",
            calibrate=bool(calibrate),
            usual_height=np.clip(USUAL_HEIGHT, *band) - self._origin[2],
            motion=math.nan if motion_noise is None else motion_noise**2,
            snapshot=self._snapshot,
            anchor_stds=dict(network.anchor_stds),
        )
        self._fleet, self._stuck, self._given = Fleet(site), StuckRanges(), site
        self._watch = Watch(
            installation.Site(dict(self.anchors), network.anchor_stds, height, band, floor_plan)
        )
        self._verdict: Verdict | None = None
        #: The anchors' heights before any rise that the verdict gives them.
        self._levels: dict[str, float] = {}
        #: When a link was found stuck, and its ends. Its first repeats were used, and may have misled them.
        self._alarms: list[tuple[float, tuple[str, str]]] = []
        self._too_late: dict[str, None] = {}  # mobiles that were then said to be anchors
        self._last: dict[tuple[str, str, int], tuple[float, float]] = {}

    def _centred_height(self, node: str) -> float:
        known = self._height.get(node) if isinstance(self._height, Mapping) else self._height
        return 0.0 if self._size == 2 else math.nan if known is None else known - self._origin[2]

    def _snapshot(self, network: Network) -> Solution:
        heights = {node: z for node in network.mobiles if not math.isnan(z := self._centred_height(node))}
        height = (
            heights if heights and self._size == 3 else tuple(self._given.band) if self._size == 3 else None
        )
        return locate(network, "joint", self._floor and self._floor.moved(-self._origin), height=height)

    def add_anchors(self, anchors: Mapping[str, Any]) -> None:
        """Anchors that turn up later, or new places for known ones, from the next reading on.

        A node that was already taken for a mobile stays one, and `warnings` says so.
        """
        given = Network(anchors, ()).anchors
        self._too_late |= dict.fromkeys(name for name in given if name in self._fleet.group_of)
        new = {n: at for n, at in given.items() if n not in self._too_late and self.anchors.get(n) != at}
        if new:
            self._place(new)
            self._watch = Watch(self._watch.site._replace(anchors=dict(self.anchors)))
            for group in self._fleet.groups:
                group.survey_site()
                for name in new:
                    group.move_anchor(name)
            self._paths = {name: path for name, path in self._paths.items() if name not in new}

    def _place(self, anchors: Mapping[str, Any]) -> None:
        self.anchors = Network({**self.anchors, **anchors}, ()).anchors
        for name in anchors:
            place = np.pad(self.anchors[name], (0, 3 - self._size)) - self._origin
            self._given.anchors[name] = self._fleet.site.anchors[name] = place

    def update(self, time: float, readings: Iterable[Sequence[Any]]) -> dict[str, Fix]:
        """Take the (a, b, metres[, std]), or other readings, of one `time`. Returns their mobiles."""
        if isinstance(readings, str | bytes) or not isinstance(readings, Iterable):
            raise InputError(f"readings must be a list of (a, b, metres), not {readings!r:.60}")
        timeline = Timeline.of_links(repeat(check_time(time)), readings)
        return self.extend(measured(timeline, *self._measure)).latest()

    def predict(self, time: float) -> dict[str, Fix]:
        """Every mobile at a time that is not before the last reading. It changes nothing."""
        if check_time(time) < self._clock.now - 1e-6:
            raise InputError(f"{time} is before the last reading: for the past, use vmploc.track")
        nothing = replace(Timeline.of_links((), ()), ids=list(self._fleet.group_of))
        times = np.array([float(time)])
        plan = schedule(nothing, Ticks(self._clock.ours(times), times), self._fleet, online=True)
        self._fleet.follow(nothing, plan.rows)
        return self._track(nothing, plan, online=True).latest()

    @property
    def warnings(self) -> list[str]:
        """About readings that came late or were stuck, a clock that started again, and late anchors."""
        late = f"{some(map(repr, self._too_late))} had been taken for mobiles, and cannot become anchors"
        return self._clock.warnings + self._stuck.warnings + [late] * bool(self._too_late)

    @property
    def findings(self) -> tuple[str, ...]:
        """What seems to be wrong with the site so far, in words."""
        return self._verdict.findings if self._verdict else ()

    def extend(self, timeline: Timeline) -> Track:
        """`update` for many times at once, in the order in which they came."""
        runs = self._clock.as_they_come(timeline.part(~self._repeats(timeline)), self.anchors)
        runs = [(restart, self._usable(run)) for restart, run in runs]
        return joined([self._follow(*run) for run in runs or [(False, timeline.part(slice(0)))]])

    def _repeats(self, timeline: Timeline) -> Array:
        found, values = np.zeros(len(timeline), bool), timeline.readings.value
        for i, ((a, b), kind) in enumerate(zip(timeline.ends.tolist(), timeline.readings.kind.tolist())):
            link, reading = (timeline.ids[a], timeline.ids[b], kind), (timeline.seconds[i], values[i])
            if kind == DIFFERENCE:  # repeats of those merge when they become arrivals
                continue
            found[i], self._last[link] = self._last.get(link) == reading, reading
        return found

    def _usable(self, timeline: Timeline, online: bool = True) -> Timeline:
        """For readings in the order of time."""
        if (given := timeline.readings).kinds:
            turns = np.array([self._headings.get(name, 0) for name in timeline.ids], dtype=float)
            turns = np.where(given.kind == ANGLE, np.radians(turns[timeline.ends[:, 0]]), 0)
            if np.isnan(turns).any():
                raise InputError("track cannot find a heading that is wholly unknown: take it from locate")
            if self._size == 2 and (given.kind == ELEVATION).any():
                raise InputError("an elevation needs anchors with heights: give the anchors a z coordinate")
            timeline = replace(timeline, readings=given._replace(value=given.value + turns)).with_clocks()
        fixed = np.array([name in self.anchors for name in timeline.ids], dtype=bool)
        timeline = timeline.without(
            fixed[timeline.ends[:, 0]] & fixed[timeline.ends[:, 1]], "readings between anchors"
        )
        ranges = np.where(timeline.readings.kind == RANGE, timeline.readings.value, np.nan)
        stuck = self._stuck.find(timeline.ids, ~fixed, timeline.ends, ranges, whole=not online)
        self._alarms += [(timeline.seconds[at], ends) for at, ends in self._stuck.onsets if online]
        timeline = with_places(timeline.without(stuck, f"ranges {CAUSE}"), self._paths)
        if timeline.places is not None:
            self._place({name: at[: self._size] for name, at in last_places(timeline, fixed).items()})
            timeline = replace(timeline, places=timeline.places - self._origin)
        if self._kept:
            timeline = replace(timeline, readings=self._kept.corrected(timeline.ids, timeline.readings))
        return timeline

    def _timed(self, restart: bool, timeline: Timeline) -> tuple[Timeline, Ticks]:
        if not len(timeline):
            return timeline, Ticks(timeline.seconds, timeline.seconds)
        if restart:
            self._clock.restart(timeline.seconds[0])
        times, ticks = self._clock.advance(timeline.seconds)
        return replace(timeline, seconds=times), ticks

    def _heed(self, verdict: Verdict | None) -> bool:
        """Take the site as it mends it. Returns whether that is another site, and all must start afresh."""
        before, self._verdict = self._verdict and self._verdict.faults, verdict
        if is_new := (before or ()) != (verdict.faults if verdict else ()):
            site = self._given._replace(
                anchors={**self._given.anchors}, anchor_stds={**self._given.anchor_stds}
            )
            for name, (place, std) in verdict.anchors.items() if verdict else ():
                site.anchors[name] = np.pad(place, (0, 3 - self._size)) - self._origin
                site.anchor_stds[name] = std
            self._fleet, self._levels = Fleet(site), {name: at[2] for name, at in site.anchors.items()}
        for name, rise in verdict.rises.items() if verdict else ():
            self._fleet.site.anchors[name] = np.append(
                self._fleet.site.anchors[name][:2], self._levels[name] + rise
            )
            for group in self._fleet.groups:
                group.move_anchor(name)
        return is_new

    def _in_metres(self, timeline: Timeline) -> Timeline:
        unit, readings = self._verdict.unit if self._verdict else 1, timeline.readings
        return replace(
            timeline, readings=readings._replace(value=unit * readings.value, std=unit * readings.std)
        )

    def _follow(self, restart: bool, timeline: Timeline) -> Track:
        """In pieces, between which the site is weighed or an alarm is heeded."""
        parts: list[Track] = []
        while True:
            look = self._watch.until_look(timeline.seconds) if self._given.calibrate else len(timeline)
            count = min([look, *np.searchsorted(timeline.seconds, [time for time, _ in self._alarms[:1]])])
            if count == len(timeline):
                return joined([*parts, self._follow_piece(restart, timeline)])
            if count:
                parts.append(self._follow_piece(restart, timeline.part(slice(count))))
                restart, timeline = False, timeline.part(slice(count, None))
            if count < look:
                self._fleet.doubt(self._alarms.pop(0)[1])
                continue
            self._watch.look(self._watch.latest, online=True)
            if self._heed(self._watch.verdict):
                self._fleet.follow(self._in_metres(self._watch.latest), np.zeros(0, ROW))

    def _follow_piece(self, restart: bool, timeline: Timeline) -> Track:
        ours, ticks = self._timed(restart, timeline)
        if len(ours) and self._given.calibrate:
            self._watch.add(ours, timeline.seconds[-1])
        ours = self._in_metres(ours)
        if self._clock.every:
            ours = replace(ours, ids=[*dict.fromkeys([*ours.ids, *self._fleet.group_of])])
        plan = schedule(ours, ticks, self._fleet, True, None if self._clock.every else timeline)
        self._fleet.follow(ours, plan.rows)
        self._fleet.forget(self._clock.run.end)
        return self._track(ours, plan, online=True)

    def _smooth(self, runs: list[Timeline], advance: Callable[[float], object]) -> Track:
        parts, due = zip(*(self._timed(True, run) for run in runs))
        ours, ticks = Timeline.joined(parts), Ticks(*map(np.concatenate, zip(*due)))
        if self._given.calibrate:
            self._watch.look(ours, online=False)
            self._heed(self._watch.verdict)
        ours = self._in_metres(ours)
        plan = schedule(ours, ticks, self._fleet, False, None if self._clock.every else Timeline.joined(runs))
        self._fleet.smooth(ours, plan.rows, plan.own, advance)
        return self._track(ours, plan, online=False)

    def _track(self, timeline: Timeline, plan: Schedule, online: bool) -> Track:
        rows = plan.rows if plan.shown is None else plan.rows[plan.shown]
        rows["status"][~np.isfinite(rows["place"].sum(axis=1) + rows["radius"])] = UNLOCATED
        if len(self.anchors) > 1 == len({*self.anchors.values()}) and not timeline.readings.kinds:
            rows["status"][rows["status"] == OK] = AMBIGUOUS  # ranges to one point leave a ring
        blank = np.where(rows["status"] == UNLOCATED, np.nan, 0.0)
        places = (rows["place"] + self._origin + blank[:, None])[:, : self._size]
        if self._floor:
            places[:, :2] = self._floor.nearest(places[:, :2])
        radii, flat = whole_radii(rows) + blank
        reasons = np.where(flat > site_width(np.array([*self.anchors.values()])), "vague", "")
        if self._verdict:
            radii, flat, reasons, *_ = self._verdict.doubt(places, radii, flat, rows["lasting"])
        doubted = (rows["status"] == OK) & (reasons != "")
        rows["status"][doubted] = np.where(reasons[doubted] == "site", INCONSISTENT, AMBIGUOUS)
        return Track(
            dict(self.anchors),
            plan.seconds,
            np.fromiter(timeline.ids, object, len(timeline.ids))[rows["node"]],
            places,
            (rows["velocity"] + blank[:, None])[:, : self._size],
            radii,
            STATUSES[rows["status"]],
            plan.stamps,
            online,
            self._size if self._height is None or isinstance(self._height, Mapping) else 2,
            flat,
        )

    @property
    def calibration(self) -> Calibration:
        """As it stands, for the set of linked nodes with the most readings."""
        groups = sorted(self._fleet.groups, key=lambda group: -group.state.group[0]["readings"])
        found = groups[0].calibration() if groups else Calibration()
        found = self._watch.completed(found)
        return self._kept.then(found) if self._kept else found

    def learned(self, rows: Track) -> Track:
        """`rows` with all that has been learned so far."""
        motion = {name: group.process_noise(name) for name, group in self._fleet.group_of.items()}
        doubted = self._fleet.distrusted_anchors()
        mended = dict(self._verdict.anchors if self._verdict else {})
        refined = mended | {
            name: Surveyed((self._fleet.site.anchors[name] + self._origin)[: self._size] + shift, std)
            for name, (shift, std) in self._fleet.shifts().items()
        }
        return replace(
            rows,
            calibration=self.calibration,
            motion_noise=motion,
            distrusted_anchors=doubted,
            refined=refined,
            warnings=tuple(self._stuck.warnings),
            findings=self.findings,
        )
