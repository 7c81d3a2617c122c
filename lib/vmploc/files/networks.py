"""From readings to networks: which belong to one request, and one link from all those between two nodes."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.errors import InputError
from vmploc.files import limits, rounds
from vmploc.files.drift import Drift, find_drift
from vmploc.files.readings import Readings
from vmploc.files.repeats import comparable
from vmploc.grouping import numbered, pair_numbers
from vmploc.kinds import DIFFERENCE, KIND_OF, RANGE, Difference
from vmploc.network import Array, Link, Network
from vmploc.ranging import RSSI_ROUNDING, PathLoss, combine_groups
from vmploc.text import some
from vmploc.timeline import restarts

#: Metres: readings that change by less are of a node that stands still.
_STILL, _STILL_DEGREES = 0.5, 20.0
_RECORDS: dict[int, Any] = {kind: record for record, kind in KIND_OF.items()}
#: Beyond this many requests times anchors, a request gets only the anchors that it mentions.
_ALL_ANCHORS = 50_000


class Requests(NamedTuple):
    networks: dict[str | None, Network]
    wild: int  # readings that were discarded for disagreeing with their repeats
    moving: set[tuple[str | None, str]]
    notes: list[str]
    warnings: list[str]


class _Grouping:
    """Readings by number: their nodes, their request, and their link within it."""

    def __init__(self, readings: Readings, anchors: Mapping[str, Array]) -> None:
        self.readings = readings
        self.ids, ends = numbered([end for pair in zip(readings.a, readings.b) for end in pair])
        self.ends, self.mobile = ends.reshape(-1, 2), np.array([name not in anchors for name in self.ids])
        self.pair = pair_numbers(*np.sort(self.ends, axis=1).T)
        if readings.kinds.any():  # they have a direction
            sort = 2 * readings.kinds + (readings.kinds != RANGE) * (self.ends[:, 0] > self.ends[:, 1])
            self.pair = pair_numbers(self.pair, pair_numbers(sort.astype(int), numbered(readings.c)[1]))
        self.heard = ~np.isnan(readings.values)
        self.runs = np.zeros(len(self.pair), dtype=np.int64)
        self.use([None], self.runs)

    def use(self, labels: list[Any], request: Array) -> None:
        self.labels, self.request = labels, request
        self.link = pair_numbers(request, self.pair)
        self.first = np.unique(self.link, return_index=True)[1]

    def by_label(self, labels: list[str], leader: Array, in_time: Array | None = None) -> None:
        """Each reading joins the request of its `leader`. A label that comes again is numbered."""
        names, label = numbered(labels)
        key = pair_numbers(self.runs[leader], label[leader])
        firsts = leader[np.unique(key, return_index=True)[1]]
        order = np.lexsort((firsts, 0 * firsts if in_time is None else in_time[firsts], self.runs[firsts]))
        seen, titles = Counter[str](), []
        for name in (names[i] for i in label[firsts[order]].tolist()):
            seen[name] += 1
            titles.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        self.use(titles, np.argsort(order)[key])

    @property
    def is_thin(self) -> bool:
        least = 2 if self.readings.kinds.any() else 3  # two rays or two differences can cross
        return rounds.is_thin(self.request[self.heard], self.ends[self.heard], self.mobile, least)

    def in_rounds(self, labels: list[str], seconds: Array, window: float | None) -> None:
        leader = rounds.first_of_round(seconds, self.runs, self.ends, self.heard, self.mobile, window)
        self.by_label(labels, leader, seconds)

    def split(self, labels: list[str]) -> bool:
        """Cut each request into its rounds, in the order of the rows, unless they would be too thin."""
        before, rows = (self.labels, self.request), np.arange(len(labels), dtype=float)
        leader = rounds.first_of_round(rows, self.request, self.ends, self.heard, self.mobile, None)
        runs, self.runs = self.runs, leader
        self.by_label(labels, leader)
        if useless := self.is_thin or len(self.labels) == len(before[0]):
            self.use(*before)
        self.runs = runs
        return not useless

    def drift(self, least: Array) -> Drift:
        seconds, ends = self.readings.seconds, self.ends[self.first]
        order = np.arange(len(self.link)) if seconds is None else np.lexsort((seconds, self.runs))
        owners = np.column_stack([self.request[self.first], np.where(self.mobile[ends], ends, -1)])
        return find_drift(self.readings.values[order], self.link[order], owners, least[self.first])


def _group(name: str, grouping: _Grouping, static: bool, window: float | None, least: Array) -> list[str]:
    """Returns a note on how the requests came about, if they are not the file's own."""
    readings, labels, seconds = grouping.readings, grouping.readings.labels, grouping.readings.seconds
    if window and seconds is None:
        raise InputError(
            f"{name}: --window needs a time on every row: name its column with --columns time=HEADING"
        )
    if seconds is not None and (window or not readings.grouped):
        grouping.runs = restarts(seconds, grouping.pair, readings.values)
    if static:
        return []
    notes = ["The clock starts again; the parts of the log are kept apart."] if grouping.runs.any() else []
    if readings.counted and np.isnan(grouping.drift(least).spreads).all():
        return []
    if labels:
        grouping.by_label(labels, np.arange(len(labels)))
    stamps = len(grouping.labels)
    if labels and seconds is not None and (window or (not readings.grouped and grouping.is_thin)):
        grouping.in_rounds(labels, seconds, window)
        how = f"windows of {window:g} s" if window else "rounds of polling (--window sets their length)"
        if len(grouping.labels) < stamps:
            notes.append(f"The {stamps} time stamps are grouped into {len(grouping.labels)} {how}.")
    elif (
        not readings.grouped
        and grouping.drift(least).moving
        and grouping.split(labels or [*map(str, readings.rows)])
    ):
        notes.append("The readings drift, and no time tells them apart: each round of polling is a request.")
    return notes


def _own_anchors(
    name: str, readings: Readings, members: Array, anchors: Mapping[str, Array], every: bool
) -> Mapping[str, Array]:
    if readings.places is not None:  # a log may move its anchors, or hear different ones
        return {
            readings.b[i]: readings.places[i]
            for i in members.tolist()
            if np.isfinite(readings.places[i]).all()
        } or anchors
    if every:
        return anchors
    ends = [
        end
        for i in members.tolist()
        for end in (readings.a[i], readings.b[i], readings.c[i])
        if end in anchors
    ]
    return {end: anchors[end] for end in ends or [next(iter(anchors))]}


def _check_places(name: str, grouping: _Grouping) -> None:
    if (places := grouping.readings.places) is None:
        return
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    key = pair_numbers(grouping.request, grouping.ends[:, 1])[placed]
    _, first, own = np.unique(key, return_index=True, return_inverse=True)
    if (wrong := (places[placed] != places[placed[first[own]]]).any(axis=1)).any():
        raise InputError(
            f"{name}: the anchor {grouping.readings.b[placed[wrong.argmax()]]!r} moves within one request: "
            "leave out --static and --window, or name the anchors' column with --columns b=HEADING"
        )


def _reading(readings: Readings, i: int, value: float, std: float | None, model: PathLoss | None) -> Any:
    a, b, kind = readings.a[i], readings.b[i], readings.kinds[i]
    if kind == RANGE:
        return model.link(a, b, value) if model else Link(a, b, value, std)
    return (
        Difference(a, b, readings.c[i], value, std)
        if kind == DIFFERENCE
        else _RECORDS[kind](a, b, value, std)
    )


def build_requests(
    name: str,
    readings: Readings,
    anchors: Mapping[str, Array],
    std: float | None,
    model: PathLoss | None,
    static: bool,
    window: float | None,
    site: Mapping[str, Any],
    dimension: int | None = None,
) -> Requests:
    """`site` is that of `Inputs`."""
    stds = np.where(np.isnan(readings.stds) & ~readings.angular, std or np.nan, readings.stds)
    least = np.fmax(np.where(readings.angular, _STILL_DEGREES, _STILL), 4 * stds)
    least = np.where(readings.kinds == RANGE, 3 * model.sigma, least) if model else least
    grouping = _Grouping(readings := replace(readings), anchors)
    readings.values = comparable(readings, grouping.ends[:, 0], grouping.pair)
    notes = _group(name, grouping, static, window, least)
    readings.values = comparable(readings, grouping.ends[:, 0], grouping.link)
    link, first, request = grouping.link, grouping.first, grouping.request[grouping.first]
    _check_places(name, grouping)
    combined = combine_groups(readings.values, link, RSSI_ROUNDING if model else 0.01)
    drift = grouping.drift(least)
    if not combined.kept.any():
        raise InputError(f"{name}: there is no usable reading: check the column of measurements")
    link_stds, sizes = np.fmax(combine_groups(stds, link).value, drift.spreads), np.bincount(request)
    limits.check(name, "links in one request", int(sizes.max()), limits.LINKS)

    networks, every = {}, len(sizes) * len(anchors) <= max(_ALL_ANCHORS, len(anchors))
    points: dict[str, Any] = {anchor: tuple(point.tolist()) for anchor, point in anchors.items()}
    for label, members in zip(grouping.labels, np.split(np.lexsort((first, request)), np.cumsum(sizes)[:-1])):
        leaders = first[members].tolist()
        links = [
            _reading(readings, i, value, None if math.isnan(s) else s, model)
            for i, value, s in zip(leaders, combined.value[members].tolist(), link_stds[members].tolist())
            if not math.isnan(value)
        ]
        own = _own_anchors(name, readings, first[members], points, every)
        known = {key: {name: told[name] for name in own if name in told} for key, told in site.items()}
        named = [end for i in leaders for end in (readings.a[i], readings.b[i])]
        network = networks[label] = Network(own, links, named, dimension=dimension, **known)
        limits.check(name, "nodes in one request", len(network.nodes), limits.NODES)
        if len(network.columns.ends) > limits.DEGREE:
            degree = np.bincount(network.columns.ends.ravel())[: len(network.mobiles)].max(initial=0)
            limits.check(name, "links at one mobile", int(degree), limits.DEGREE, "keep its shortest links")

    moving = {(grouping.labels[number], grouping.ids[node]) for number, node in drift.moving}
    warnings = []
    if moving:
        who, far = some(sorted({repr(node) for _, node in moving})), max(drift.moving.values())
        untangle = "use a shorter --window" if readings.labels else "add a column of times"
        warnings.append(
            f"the readings of {who} drift by up to {far:.1f} {'dB' if model else 'm'} within a request, "
            f"as if it moved: {'leave out --static' if static else untangle}, or use `vmploc track`"
        )
    elif (scattered := int(np.isfinite(drift.spreads).sum())) and not model:
        notes.append(
            f"The readings of {scattered} links scatter widely, and count for less. Did something move?"
        )
    wild = int(combined.discarded.sum() - np.isnan(readings.values).sum())
    return Requests(networks, wild, moving, notes, warnings)
