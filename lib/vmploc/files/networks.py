"""From readings to a network for each request, with one link from all the readings between two nodes."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array, pair_numbers
from vmploc.core.errors import InputError
from vmploc.core.kinds import DIFFERENCE, KIND_OF, RANGE, Difference
from vmploc.core.network import Network, at_site
from vmploc.core.readings import Link, Readings
from vmploc.core.stuck import CAUSE, StuckRanges
from vmploc.core.text import some
from vmploc.core.trajectory import held_along
from vmploc.files import limits
from vmploc.files.inputs import Inputs
from vmploc.files.readings import Log
from vmploc.files.repeats import comparable
from vmploc.files.requests import Grouping, group
from vmploc.ranging import RSSI_ROUNDING, PathLoss, combine_groups

#: Metres: readings that change by less are of a node that stands still.
_STILL, _STILL_DEGREES = 0.5, 20.0
_RECORDS: dict[int, Any] = {kind: record for record, kind in KIND_OF.items()}
#: Beyond this many requests times anchors, a request gets only the anchors that it mentions.
_ALL_ANCHORS = 50_000


def _are_plain_ranges(grouping: Grouping) -> bool:
    """Only ranges will do, from anchors that stay put. A self-link is left for `Network` to refuse."""
    log = grouping.log
    return not log.kinds.any() and log.places is None and bool(np.diff(grouping.ends).all())


def _by_mention(grouping: Grouping, request: Array, nodes: Array) -> tuple[list[tuple[str, ...]], Array]:
    """Each request's ids in the order of their first mention, and each mention's place among them."""
    _, first, node = np.unique(pair_numbers(request, nodes), return_index=True, return_inverse=True)
    names = tuple(grouping.ids[i] for i in nodes[np.sort(first)].tolist())
    starts = np.searchsorted(request[np.sort(first)], np.arange(len(grouping.labels) + 1))
    places = np.argsort(np.argsort(first))[node] - starts[request]
    return [names[begin:end] for begin, end in pairwise(starts.tolist())], places


def _from_table(
    grouping: Grouping, request: Array, columns: Readings, site_of: Callable[..., Network], every: bool
) -> Iterator[Network]:
    """The links are in the order of their `request`, and have their ends as in `grouping`.

    `site_of(*anchors)` gives a network of those anchors alone; or, with `every`, of all of them.
    """
    ends, owner = columns.ends, np.column_stack([request, request])
    mobile, local = grouping.mobile[ends], np.empty_like(ends)
    mobiles, local[mobile] = _by_mention(grouping, owner[mobile], ends[mobile])
    if every:
        anchors: list[tuple[str, ...]] = [()] * len(mobiles)
        local[~mobile] = np.array([site_of().index.get(name, 0) for name in grouping.ids])[ends[~mobile]]
    else:
        anchors, local[~mobile] = _by_mention(grouping, owner[~mobile], ends[~mobile])
    local += ~mobile * np.array([*map(len, mobiles)])[owner]
    heard = ~np.isnan(columns.range)
    columns = columns._replace(ends=local).part(heard)
    cuts = np.searchsorted(request[heard], np.arange(len(mobiles) + 1)).tolist()
    for own, held, (begin, end) in zip(mobiles, anchors, pairwise(cuts)):
        yield at_site(site_of(*held), own, columns.part(slice(begin, end)))


class Requests(NamedTuple):
    networks: dict[str | None, Network]
    discarded: Counter[str]  # by cause
    moving: set[tuple[str | None, str]]
    notes: list[str]
    warnings: list[str]


def _own_anchors(log: Log, members: Array, anchors: Mapping[str, Array], every: bool) -> Mapping[str, Array]:
    if log.places is not None:  # a log may move its anchors, or hear different ones
        return {
            log.b[i]: log.places[i] for i in members.tolist() if np.isfinite(log.places[i]).all()
        } or anchors
    if every:
        return anchors
    ends = [end for i in members.tolist() for end in (log.a[i], log.b[i], log.c[i]) if end in anchors]
    return {end: anchors[end] for end in ends or [next(iter(anchors))]}


def _check_places(name: str, grouping: Grouping) -> None:
    if (places := grouping.log.places) is None:
        return
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    key = pair_numbers(grouping.request, grouping.ends[:, 1])[placed]
    _, first, own = np.unique(key, return_index=True, return_inverse=True)
    if (wrong := (places[placed] != places[placed[first[own]]]).any(axis=1)).any():
        raise InputError(
            f"{name}: the anchor {grouping.log.b[placed[wrong.argmax()]]!r} moves within one request: "
            "leave out --static and --window, or name the anchors' column with --columns b=HEADING"
        )


def _reading(log: Log, i: int, value: float, std: float | None, model: PathLoss | None) -> Any:
    a, b, kind = log.a[i], log.b[i], log.kinds[i]
    if kind == RANGE:
        return model.link(a, b, value) if model else Link(a, b, value, std)
    return Difference(a, b, log.c[i], value, std) if kind == DIFFERENCE else _RECORDS[kind](a, b, value, std)


def _networks(
    inputs: Inputs, grouping: Grouping, values: Array, stds: Array, dimension: int | None
) -> Iterator[Network]:
    """One for each request, from each link's value and deviation."""
    log, first, request = grouping.log, grouping.first, grouping.request[grouping.first]
    anchors, model, site = inputs.anchors, inputs.options.path_loss, inputs.site
    every = len(grouping.labels) * len(anchors) <= max(_ALL_ANCHORS, len(anchors))
    points: dict[str, Any] = {anchor: tuple(point.tolist()) for anchor, point in anchors.items()}

    def network(own: Mapping[str, Any], links: Iterable[Any], named: Iterable[str]) -> Network:
        known = {key: {name: told[name] for name in own if name in told} for key, told in site.items()}
        return Network(own, links, named, dimension=dimension, **known)

    @cache
    def site_of(*heard: str) -> Network:
        return network(points if every else {name: points[name] for name in heard or [*points][:1]}, (), ())

    order = np.lexsort((first, request))
    if model is None and _are_plain_ranges(grouping):
        columns = Readings.of_ranges(grouping.ends[first], values, stds)
        yield from _from_table(grouping, request[order], columns.part(order), site_of, every)
        return
    for members in np.split(order, np.cumsum(np.bincount(request))[:-1]):
        leaders = first[members].tolist()
        links = [
            _reading(log, i, value, None if math.isnan(std) else std, model)
            for i, value, std in zip(leaders, values[members].tolist(), stds[members].tolist())
            if not math.isnan(value)
        ]
        named = [end for i in leaders for end in (log.a[i], log.b[i])]
        yield network(_own_anchors(log, first[members], points, every), links, named)


def _check_size(name: str, network: Network) -> None:
    limits.check(name, "nodes in one request", len(network.mobiles) + len(network.anchors), limits.NODES)
    if len(network.columns.ends) > limits.DEGREE:
        degree = np.bincount(network.columns.ends.ravel())[: len(network.mobiles)].max(initial=0)
        limits.check(name, "links at one mobile", int(degree), limits.DEGREE, "keep its shortest links")


def _carry_places(log: Log, inputs: Inputs) -> None:
    """Make it a log that says on each row where its anchor is."""
    if log.kinds.any():
        raise inputs.sources[-1].error(
            None, "its anchors move, and not all readings are ranges", "use `vmploc track`"
        )
    ends = [(b, a) if a in inputs.anchors else (a, b) for a, b in zip(log.a, log.b)]
    log.keep(kept := np.array([a not in inputs.anchors for a, _ in ends]))
    log.a, log.b = map(list, zip(*compress(ends, kept))) if kept.any() else ([], [])
    nowhere = np.nan * next(iter(inputs.anchors.values()))
    log.places = np.array([inputs.anchors.get(name, nowhere) for name in log.b])
    assert log.seconds is not None
    for name, path in inputs.paths.items():
        own = np.array([b == name for b in log.b])
        log.places[own] = held_along(path, log.seconds[own])


def _stuck(grouping: Grouping) -> tuple[Array, list[str]]:
    log, finder = grouping.log, StuckRanges()
    order = np.arange(len(log.a)) if log.seconds is None else np.argsort(log.seconds, kind="stable")
    ranges, stuck = np.where(log.kinds == RANGE, log.values, np.nan)[order], np.empty(len(order), bool)
    stuck[order] = finder.find(grouping.ids, grouping.mobile, grouping.ends[order, :2], ranges, whole=True)
    return stuck, finder.warnings


def build_requests(
    inputs: Inputs, *, static: bool = False, window: float | None = None, dimension: int | None = None
) -> Requests:
    name, log, std, model = (
        inputs.files.ranges,
        replace(inputs.log),
        inputs.options.std,
        inputs.options.path_loss,
    )
    if inputs.paths:
        _carry_places(log, inputs)
    stds = np.where(np.isnan(log.stds) & ~log.angular, std or np.nan, log.stds)
    least = np.fmax(np.where(log.angular, _STILL_DEGREES, _STILL), 4 * stds)
    least = np.where(log.kinds == RANGE, 3 * model.sigma, least) if model else least
    grouping = Grouping(log, inputs.anchors)
    stuck, warnings = _stuck(grouping)
    log.values = np.where(stuck, np.nan, comparable(log, grouping.ends[:, 0], grouping.pair))
    notes = group(name, grouping, static, window, least)
    log.values = comparable(log, grouping.ends[:, 0], grouping.link)
    link, request = grouping.link, grouping.request[grouping.first]
    _check_places(name, grouping)
    combined = combine_groups(log.values, link, RSSI_ROUNDING if model else 0.01)
    drift = grouping.drift(least)
    if not combined.kept.any():
        raise InputError(f"{name}: there is no usable reading: check the column of measurements")
    link_stds, sizes = np.fmax(combine_groups(stds, link).value, drift.spreads), np.bincount(request)
    limits.check(name, "links in one request", int(sizes.max()), limits.LINKS)

    made = _networks(inputs, grouping, combined.value, link_stds, dimension)
    networks = dict(zip(grouping.labels, made))
    for each in networks.values():
        _check_size(name, each)

    moving = {(grouping.labels[number], grouping.ids[node]) for number, node in drift.moving}
    if moving:
        who, far = some(sorted({repr(node) for _, node in moving})), max(drift.moving.values())
        untangle = "use a shorter --window" if log.labels else "add a column of times"
        warnings.append(
            f"the readings of {who} drift by up to {far:.1f} {'dB' if model else 'm'} within a request, "
            f"as if it moved: {'leave out --static' if static else untangle}, or use `vmploc track`"
        )
    elif (scattered := int(np.isfinite(drift.spreads).sum())) and not model:
        notes.append(
            f"The readings of {scattered} links scatter widely, and count for less. Did something move?"
        )
    outlying = int(combined.discarded.sum() - np.isnan(log.values).sum())
    discarded = Counter({"far from the link's other readings": outlying, CAUSE: int(stuck.sum())})
    return Requests(networks, discarded, moving, notes, warnings)
