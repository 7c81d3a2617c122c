"""The filter of one set of linked nodes, which grows as nodes and links turn up."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from vmploc.network import Array, Link, Network
from vmploc.solution import Calibration, Solution
from vmploc.solvers.joint.calibration import EFFECTS
from vmploc.solvers.joint.motion import state as layout
from vmploc.solvers.joint.motion.effects import DORMANT, USUAL
from vmploc.solvers.joint.motion.filtering import ROOM, follow
from vmploc.solvers.joint.motion.kalman import STEP, Tape
from vmploc.solvers.joint.motion.star import Star, snapshot
from vmploc.solvers.joint.motion.state import (
    BIAS,
    FIRST_EFFECT,
    POOLS,
    SIDEWAYS,
    SIGNAL_BIAS,
    UPWARDS,
    Filter,
)
from vmploc.solvers.joint.noise import USUAL_TAIL

#: Only so many links get a bias, and radios an offset: a reading's cost grows with the square of the slots.
MOST_BIASES = MOST_OFFSETS = 96
#: Readings that the tape holds online; and the most turns of all links between two joint fits.
_TAPE, _MOST_PATIENCE = 600, 256
#: The fields of a new node that do not start at zero.
_UNHEARD = {"recent": -1, "period": np.inf, "jumped": -np.inf, "helpless": np.nan, "plane": np.nan}


class Site(NamedTuple):
    """What all groups share. Coordinates are about the anchors' centroid."""

    anchors: dict[str, Array]  # of three coordinates
    dimension: int
    height: Callable[[str], float]  # of a mobile; NaN if it is unknown
    walls: Array
    robust: bool
    calibrate: bool
    usual_height: float  # on which side of level anchors a mobile is taken to be, while both fit
    motion: float  # m²/s³; NaN to learn it
    snapshot: Callable[[Network], Solution]  # the joint fit


def _padded(array: Array, *shape: int) -> Array:
    grown = np.zeros(shape, array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown


def empty_tape(steps: int, vectors: int, slots: int) -> Tape:
    square = np.zeros((slots, slots))
    return Tape(
        np.zeros(steps, STEP), np.zeros((vectors, slots + 1)), np.zeros(slots), square, np.zeros(slots)
    )


class Group:
    def __init__(self, site: Site) -> None:
        self.site, self.star = site, Star.on(site.walls)
        self.nodes: dict[str, int] = {}
        self.links: dict[tuple[int, int, bool], int] = {}
        self._terms: dict[tuple[int, str | None], int] = {}  # by effect and radio
        self._patience, self._slots = 1, list[int]()
        group, pools = np.zeros(1, layout.GROUP), np.zeros(POOLS, layout.SOURCE)
        group["level"][0, 1], group["motion"], group["scale"], group["fading"] = 1, site.motion, -1, 1
        group["usual_height"] = site.usual_height
        pools["pool"] = range(POOLS)
        group["share"], group["width"] = USUAL_TAIL.share * site.robust, USUAL_TAIL.width
        pools["variance"][FIRST_EFFECT:] = DORMANT * USUAL
        none = np.zeros(0, layout.NODE), np.zeros(0, layout.LINK), np.zeros(0, np.int64)
        self.state = Filter(np.zeros(0), np.zeros((0, 0)), *none, pools, group, site.walls)
        self.tape = empty_tape(4 * _TAPE + ROOM, 2 * _TAPE + ROOM, 0)
        self._new: dict[str, list[dict[str, Any]]] = {"nodes": [], "links": [], "sources": []}
        self.survey_site()
        if site.calibrate:  # first of all, since it is the unit of every position
            group["scale"] = self._term([effect.name for effect in EFFECTS].index("scale"), None)

    def survey_site(self) -> None:
        """Again whenever the site gains an anchor."""
        points = np.array([*self.site.anchors.values()])
        self.state.group["centre"] = points.mean(axis=0)
        self.state.group["extent"] = np.sqrt(points.var(axis=0).sum())

    def _add(self, table: str, **fields: Any) -> int:
        self._new[table].append(fields)
        return len(getattr(self.state, table)) + len(self._new[table]) - 1

    def _slot(self, pool: int = -1) -> int:
        self._slots.append(pool)
        return len(self._slots) - 1

    def node(self, name: str) -> int:
        if name not in self.nodes:
            fixed = name in self.site.anchors
            place = self.site.anchors[name] if fixed else (0.0, 0.0, self.site.height(name))
            axes = 0 if fixed else 3 if np.isnan(place[2]) else 2
            slot, source = len(self._slots) * bool(axes), 0
            self._slots += [-1] * 2 * axes
            if axes:
                source, _ = (self._add("sources", pool=pool) for pool in (SIDEWAYS, UPWARDS))
            own = {"axes": axes, "slot": slot, "source": source, "place": np.nan_to_num(place)}
            self.nodes[name] = self._add("nodes", **own, placed=fixed, settled=fixed, **_UNHEARD)
        return self.nodes[name]

    def _term(self, effect: int, radio: str | None) -> int:
        if (effect, radio) not in self._terms and (radio is None or len(self._terms) < MOST_OFFSETS):
            self._terms[effect, radio] = self._slot(FIRST_EFFECT + effect)
        return self._terms.get((effect, radio), -1)

    def _calibration(self, a: str, b: str, logarithmic: bool) -> list[int]:
        terms = [-1] * layout.BIAS_TERM
        for number, effect in enumerate(EFFECTS if self.site.calibrate else ()):
            if effect.logarithmic == logarithmic:
                for which, radio in zip(effect.slots, (a, b) if len(effect.slots) > 1 else (None,)):
                    terms[which] = self._term(number, radio)
        return terms

    def link(self, a: str, b: str, logarithmic: bool) -> int:
        ends = self.node(a), self.node(b)
        key = min(ends), max(ends), logarithmic
        if key not in self.links:
            terms = self._calibration(a, b, logarithmic)
            terms.append(self._slot() if self.site.calibrate and len(self.links) < MOST_BIASES else -1)
            source = self._add("sources", pool=SIGNAL_BIAS if logarithmic else BIAS)
            known = {"ends": ends, "logarithmic": logarithmic, "terms": terms, "source": source}
            self.links[key] = self._add(
                "links", **known, size=len(self._slots), heard=-np.inf, drifted=-np.inf
            )
        return self.links[key]

    def grow(self) -> None:
        """Put what was added into the arrays."""
        for table, added in self._new.items():
            if added:
                old = getattr(self.state, table)
                grown = _padded(old, len(old) + len(added))
                for field in added[0]:
                    values = np.array([each[field] for each in added])
                    grown[field][len(old) :].T[...] = values.T  # one value may fill a whole field
                self.state = self.state._replace(**{table: grown})
                added.clear()
        if len(self._slots) > len(self.state.slots):
            self.state = self.state._replace(slots=np.array(self._slots))
        if len(self._slots) > len(self.state.mean):
            size, (steps, vectors, *_) = len(self._slots) * 9 // 8, self.tape
            mean, covariance = _padded(self.state.mean, size), _padded(self.state.covariance, size, size)
            self.state = self.state._replace(mean=mean, covariance=covariance)
            wider = _padded(vectors[:, :-1], len(vectors), size + 1)
            wider[:, -1] = vectors[:, -1]
            self.tape = empty_tape(0, 0, size)._replace(steps=steps, vectors=wider)

    def follow(self, readings: Array, rows: Array) -> None:
        self.grow()
        while len(readings) or len(rows):
            used, filled = follow(self.state, self.tape, self.star, readings, rows)
            readings, rows = readings[used:], rows[filled:]
            if self.state.group[0]["stuck"]:
                self._unstick()

    def now(self, name: str, time: float) -> Any:
        """A mobile's row."""
        row = np.zeros(1, layout.ROW)
        row["time"], row["node"] = time, self.nodes[name]
        self.follow(np.zeros(0, layout.READING), row)
        return row[0]

    def _suggest(self, node: int, place: Array, velocity: Array, variance: float) -> None:
        own = self.state.nodes[node]
        own["guess"][: len(place)], own["guess"][len(place) :] = place, own["place"][len(place) :]
        own["guess_velocity"], own["guess_variance"], own["suggested"] = velocity, variance, True

    def take_in(self, other: "Group") -> None:
        """Its mobiles keep their places and habits. What it had learned of the radios is lost."""
        mobiles = {name: self.node(name) for name in other.nodes if name not in self.site.anchors}
        self.grow()
        for name, node in mobiles.items():
            old, new = other.state.nodes[other.nodes[name]], self.state.nodes[node]
            if old["known"] or old["suggested"]:
                row = other.now(name, old["time"])
                self._suggest(node, row["place"], row["velocity"], row["variance"])
                for habit in ("time", "period", "settled", "odds", "apart", "supported", "speed"):
                    new[habit] = old[habit]

    def _unstick(self) -> None:
        """Some nodes cannot be placed one by one, so fit the latest readings of all links together."""
        nodes, group, names = self.state.nodes, self.state.group[0], list(self.nodes)
        (ranges, stds), group["stuck"] = snapshot(self.state), False
        links = [
            Link(names[link["ends"][0]], names[link["ends"][1]], length, std, link["logarithmic"])
            for link, length, std in zip(self.state.links, ranges, stds)
            if std > 0
        ]
        anchors = {name: point[: self.site.dimension] for name, point in self.site.anchors.items()}
        found, solved = self.site.snapshot(Network(anchors, links)), True
        for name, status in found.status.items():
            own, radius = nodes[self.nodes[name]], found.radius95[name]
            row, place = self.now(name, own["time"]), found.positions[name]
            solved &= status == "ok"
            if status == "unlocated" or (own["settled"] and status != "ok"):
                continue
            blur = radius if status == "ok" else min(radius, max(3 * own["noise"], own["reach"] / 10))
            if not own["placed"] or np.linalg.norm(row["place"][: len(place)] - place) > blur + row["radius"]:
                self._suggest(self.nodes[name], place, np.zeros(3), blur**2 / 2)
            own["settled"], own["apart"], own["odds"] = status == "ok", radius, 0.0
        self._patience = 1 if solved else min(2 * self._patience, _MOST_PATIENCE)
        group["help"] = group["readings"] + self._patience * max(len(links), 4)

    def failures(self) -> Iterator[tuple[str, Array]]:
        """Each end of each link, with the link's failures and audits."""
        names = list(self.nodes)
        for link in self.state.links:
            yield from ((names[end], np.array([link["failures"], link["audits"]])) for end in link["ends"])

    def motion_noise(self, name: str) -> float:
        source = self.state.nodes[self.nodes[name]]["source"]
        return float(np.sqrt(self.state.sources[source]["variance"]))

    def calibration(self) -> Calibration:
        """Its noise includes a typical link's bias: one that fades quickly cannot be told from noise."""
        state, group = self.state, self.state.group[0]
        found, bias = dict[str, Any](), np.sqrt(state.sources[BIAS]["variance"])
        learned = ["noise"] * bool(group["level"][0]) + ["std_factor"] * bool(group["level"][1] > 1.1)
        learned = (learned + ["outlier_share"] * self.site.robust) * bool(group["outliers_seen"] > 20)
        for (effect, radio), slot in self._terms.items():
            name, value = EFFECTS[effect].name, float(state.mean[slot])
            if state.sources[FIRST_EFFECT + effect]["variance"] > 2 * DORMANT * USUAL[effect]:
                found[name] = value if radio is None else found.get(name, {}) | {radio: value}
                learned += [name] * bool(value**2 > 4 * state.covariance[slot, slot])
        return Calibration(
            noise=float(np.hypot(group["level"][0], bias)) if group["level"][0] else None,
            std_factor=float(group["level"][1]),
            outlier_share=float(group["share"]),
            learned=tuple(dict.fromkeys(learned)),
            **found,
        )
