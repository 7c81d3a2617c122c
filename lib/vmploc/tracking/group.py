"""The filter of one set of linked nodes, which grows as nodes and links turn up."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import NOISE_FIELDS, Calibration
from vmploc.core.kinds import ARRIVAL
from vmploc.core.network import Network
from vmploc.core.noise import SIGNAL
from vmploc.core.residuals import is_angular
from vmploc.core.solution import Solution
from vmploc.methods.joint.constants import USUAL_TAIL
from vmploc.methods.joint.effects import A_TERM, EFFECTS, NAMED, Effect, as_calibration
from vmploc.methods.joint.learning import GIVEN
from vmploc.tracking import state as layout
from vmploc.tracking.constants import DORMANT, MOST_BIASES, MOST_OFFSETS, TAPE
from vmploc.tracking.effects import USUAL, is_awake, pool_of
from vmploc.tracking.filtering import ROOM, follow
from vmploc.tracking.kalman import STEP, Tape
from vmploc.tracking.lifecycle import (
    ACQUIRING,
    CONFIRM,
    CONFIRMED,
    DOUBT,
    advance,
    is_unambiguous,
)
from vmploc.tracking.snapshot import Star
from vmploc.tracking.state import BIAS, FIRST_EFFECT, POOLS, SIDEWAYS, SIGNAL_BIAS, UPWARDS, Filter

#: The fields of a new node that do not start at zero.
_UNHEARD = {
    "recent": -1,
    "period": np.inf,
    "helpless": np.nan,
    "plane": np.nan,
    "trailing": np.nan,
    "resting": np.nan,
    "drawn": -np.inf,
}


class Site(NamedTuple):
    """What all groups share. Coordinates are about the anchors' centroid."""

    anchors: dict[str, Array]  # of three coordinates
    dimension: int
    height: Callable[[str], float]  # of a mobile; NaN if it is unknown
    walls: Array
    band: Array  # the mobiles' lowest z, and their highest
    robust: bool
    calibrate: bool
    usual_height: float  # on which side of level anchors a mobile is taken to be, while both fit
    motion: float  # m²/s³; NaN to learn it
    snapshot: Callable[[Network], Solution]  # the joint fit
    anchor_stds: dict[str, float]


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
        self.site, self.star = site, Star.on(site.walls, site.band)
        self.nodes: dict[str, int] = {}
        self.links: dict[tuple[int, int, int, bool], int] = {}
        self._terms: dict[tuple[Effect, str | None], int] = {}  # the slots, by effect and radio
        self._slots, self.clocks = list[int](), 0
        self.patience = 1  # turns of all links, from one joint fit to the next
        #: The nodes that the last joint fit placed, and whether the next comes early to second it.
        self.placed, self.seconding = set[str](), False
        self._clock_slots: dict[int, int] = {}  # by node
        #: The last readings, since a link's own last one does not say which others share its clock.
        self.latest = np.zeros(0, layout.READING)
        group, pools = np.zeros(1, layout.GROUP), np.zeros(POOLS, layout.SOURCE)
        group["level"][0, GIVEN], group["motion"], group["scale"], group["fading"] = 1, site.motion, -1, 1
        group["usual_height"], group["band"] = site.usual_height, site.band
        pools["pool"] = range(POOLS)
        group["share"], group["width"] = USUAL_TAIL.share * site.robust, USUAL_TAIL.width
        pools["variance"][FIRST_EFFECT:] = DORMANT * USUAL
        none = np.zeros(0, layout.NODE), np.zeros(0, layout.LINK), np.zeros(0, np.int64)
        self.state = Filter(np.zeros(0), np.zeros((0, 0)), *none, pools, group, site.walls)
        self.tape = empty_tape(4 * TAPE + ROOM, 2 * TAPE + ROOM, 0)
        self._new: dict[str, list[dict[str, Any]]] = {"nodes": [], "links": [], "sources": []}
        self.survey_site()
        if site.calibrate:  # first of all, since it is the unit of every position
            group["scale"] = self._term(NAMED["scale"], None)
        elif site.anchor_stds:  # slot 0 means that an anchor is exact
            self._slot()

    def survey_site(self) -> None:
        """Again whenever the site gains an anchor."""
        points = np.array([*self.site.anchors.values()])
        self.state.group["centre"] = points.mean(axis=0)
        self.state.group["extent"] = np.sqrt(points.var(axis=0).sum())

    def move_anchor(self, name: str) -> None:
        """To where the site now has it. Its last readings were of another place, and must not be used."""
        if name in self.nodes:
            own, links = self.state.nodes[self.nodes[name]], self.state.links
            own["place"], own["drift"] = self.site.anchors[name], 0
            links["waiting"][(links["ends"] == self.nodes[name]).any(axis=1)] = False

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
                source, _ = (self._add("sources", pool=pool, variance=0.0) for pool in (SIDEWAYS, UPWARDS))
            own = {"axes": axes, "slot": slot, "source": source, "place": np.nan_to_num(place), "shift": 0}
            if std := self.site.anchor_stds.get(name):
                stds = std, std, std * (self.site.dimension == 3)
                own["shift"], *_ = [
                    self._slot(self._add("sources", pool=-1, variance=each**2)) for each in stds
                ]
            self.nodes[name] = self._add("nodes", **own, stage=CONFIRMED if fixed else ACQUIRING, **_UNHEARD)
        return self.nodes[name]

    def _term(self, effect: Effect, radio: str | None) -> int:
        if (effect, radio) not in self._terms and (radio is None or len(self._terms) < MOST_OFFSETS):
            self._terms[effect, radio] = self._slot(pool_of(effect))
        return self._terms.get((effect, radio), -1)

    def _calibration(self, a: str, b: str, kind: int, logarithmic: bool) -> list[int]:
        """Arrivals share the ranges' scale, which is the unit of every slot."""
        terms = [-1] * layout.BIAS_TERM
        for effect in EFFECTS if self.site.calibrate else ():
            if effect.acts_on(kind, logarithmic, a in self.site.anchors) and effect.name != "delay_scale":
                for which in effect.slots:
                    terms[which] = self._term(effect, (a, b)[which - A_TERM] if effect.of_radios else None)
        return terms

    def link(self, a: str, b: str, kind: int, logarithmic: bool) -> int:
        ends = self.node(a), self.node(b)
        key = (*ends, kind, False) if kind else (min(ends), max(ends), kind, logarithmic)
        if key not in self.links:
            if kind == ARRIVAL and ends[0] not in self._clock_slots:
                self._clock_slots[ends[0]] = self._slot()
            terms = self._calibration(a, b, kind, logarithmic)
            terms.append(self._slot() if self.site.calibrate and len(self.links) < MOST_BIASES else -1)
            pool = SIGNAL_BIAS if logarithmic or is_angular(kind) else BIAS
            source = self._add("sources", pool=pool, variance=0.0)
            known = {"ends": ends, "kind": kind, "logarithmic": logarithmic, "terms": terms, "source": source}
            self.links[key] = self._add(
                "links", **known, size=len(self._slots), heard=-np.inf, travelled=-np.inf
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
            self.state.nodes["clock"][[*self._clock_slots]] = [*self._clock_slots.values()]
            self.state = self.state._replace(slots=np.array(self._slots))
        if len(self._slots) > len(self.state.mean):
            size, (steps, vectors, *_) = len(self._slots) * 9 // 8, self.tape
            mean, covariance = _padded(self.state.mean, size), _padded(self.state.covariance, size, size)
            self.state = self.state._replace(mean=mean, covariance=covariance)
            wider = _padded(vectors[:, :-1], len(vectors), size + 1)
            wider[:, -1] = vectors[:, -1]
            self.tape = empty_tape(0, 0, size)._replace(steps=steps, vectors=wider)

    def follow_until_stuck(self, readings: Array, rows: Array) -> tuple[int, int]:
        """How many readings were used, and how many rows filled in."""
        self.grow()
        used, filled = follow(self.state, self.tape, self.star, readings, rows)
        if self._clock_slots:
            most = 4 * len(self.links)
            self.latest = np.concatenate([self.latest, readings[:used][-most:]])[-most:]
        return used, filled

    def now(self, name: str, time: float) -> Any:
        """A mobile's row."""
        row = np.zeros(1, layout.ROW)
        row["time"], row["node"] = time, self.nodes[name]
        self.follow_until_stuck(np.zeros(0, layout.READING), row)
        return row[0]

    def suggest(self, node: int, place: Array, velocity: Array, variance: float) -> None:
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
                self.suggest(node, row["place"], row["velocity"], row["variance"])
                advance(new, CONFIRM if is_unambiguous(old) else DOUBT)
                for habit in ("time", "period", "odds", "apart", "supported", "speed"):
                    new[habit] = old[habit]

    def failures(self) -> Iterator[tuple[str, Array]]:
        """Each end of each link, with the link's failures and audits."""
        names = list(self.nodes)
        for link in self.state.links:
            yield from ((names[end], np.array([link["failures"], link["checks"]])) for end in link["ends"])

    def process_noise(self, name: str) -> float:
        source = self.state.nodes[self.nodes[name]]["source"]
        return float(np.sqrt(self.state.sources[source]["variance"]))

    def calibration(self) -> Calibration:
        """Its noise includes a typical link's bias: one that fades quickly cannot be told from noise."""
        state, group = self.state, self.state.group[0]
        links, level = state.links[state.links["terms"][:, layout.BIAS_TERM] >= 0], group["level"]
        pools = state.sources[state.sources["pool"][links["source"]]]
        sorts = np.where(links["logarithmic"], SIGNAL, links["kind"])
        lasting = dict(zip(sorts.tolist(), np.sqrt(pools["variance"]).tolist()))
        stds = {
            kind: math.hypot(level[kind], lasting.get(kind, 0))
            for kind in level[:GIVEN].nonzero()[0].tolist()
        }
        learned = [NOISE_FIELDS[kind] for kind in stds] + ["std_factor"] * bool(level[GIVEN] > 1.1)
        learned = (learned + ["outlier_share"] * self.site.robust) * bool(group["outliers_seen"] > 20)
        learned += ["lasting"] * bool(len(links) and links["travelled"].max() > 1)
        terms = {}
        for (effect, radio), slot in self._terms.items():
            if is_awake(state, pool_of(effect)):
                terms[effect, radio] = state.mean[slot]
                learned += [effect.name] * bool(state.mean[slot] ** 2 > 4 * state.covariance[slot, slot])
        if self._clock_slots and (NAMED["scale"], None) in terms:
            terms[NAMED["delay_scale"], None] = terms[NAMED["scale"], None]
        return as_calibration(stds, level[GIVEN], group["share"], terms, learned, lasting)

    def shifts(self) -> Iterator[tuple[str, Array, float]]:
        """Each inexact anchor, how far it was found to be off, and the deviation that is left."""
        state, size = self.state, self.site.dimension
        for name, node in self.nodes.items():
            if slot := state.nodes[node]["shift"]:
                variance = np.trace(state.covariance[slot : slot + size, slot : slot + size]) / size
                yield name, state.mean[slot : slot + size], math.sqrt(variance)
