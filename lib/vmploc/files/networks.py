"""From a log to a network for each request, with one link from all the readings between two nodes."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from vmploc.core.arrays import Array, by_key, first_of_each, pair_numbers
from vmploc.core.kinds import DIFFERENCE, KIND_OF, RANGE, Difference
from vmploc.core.network import Network, at_site
from vmploc.core.readings import Link, Readings
from vmploc.core.stuck import CAUSE, StuckRanges
from vmploc.core.text import some
from vmploc.files import limits
from vmploc.files.log import Log
from vmploc.files.repeats import Drift, comparable
from vmploc.files.requests import Grouping
from vmploc.files.units import check_units
from vmploc.ranging import RSSI_ROUNDING, combine_groups

#: Metres: readings that change by less are of a node that stands still.
_STILL, _STILL_DEGREES = 0.5, 20.0
_RECORDS: dict[int, Any] = {kind: record for record, kind in KIND_OF.items()}
#: Beyond this many requests times anchors, a request gets only the anchors that it mentions.
_ALL_ANCHORS = 50_000


def _are_plain_ranges(log: Log) -> bool:
    return not log["kind"].any() and "x" not in log.rows and not log.options.path_loss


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


def _reading(log: Log, row: Any) -> Any:
    std = None if math.isnan(row.std) else row.std
    if row.kind == DIFFERENCE:
        return Difference(row.a, row.b, row.c, row.value, std)
    if row.kind == RANGE and log.options.path_loss:
        return log.options.path_loss.link(row.a, row.b, row.value)
    return _RECORDS.get(row.kind, Link)(row.a, row.b, row.value, std)


def _networks(grouping: Grouping, values: Array, stds: Array, dimension: int | None) -> Iterator[Network]:
    """One for each request, from each link's value and deviation."""
    log, first, request = grouping.log, grouping.first, grouping.request[grouping.first]
    every = len(grouping.labels) * len(log.anchors) <= max(_ALL_ANCHORS, len(log.anchors))
    points, site = {anchor: tuple(point.tolist()) for anchor, point in log.anchors.items()}, log.site

    def network(anchors: Mapping[str, Any], links: Iterable[Any] = (), named: Iterable[str] = ()) -> Network:
        known = {key: {name: told[name] for name in anchors if name in told} for key, told in site.items()}
        return Network(anchors, links, named, dimension=dimension, **known)

    @cache
    def site_of(*heard: str) -> Network:
        return network(points if every else {name: points[name] for name in heard or [*points][:1]})

    order = np.lexsort((first, request))
    if _are_plain_ranges(log):
        columns = Readings.of_ranges(grouping.ends[first], values, stds)
        yield from _from_table(grouping, request[order], columns.part(order), site_of, every)
        return
    links = [*log.rows.iloc[first].assign(value=values, std=stds).itertuples()]
    places = None if log.places is None else log.places[first]
    for members in (order[part].tolist() for part in by_key(request[order])):
        rows = [links[i] for i in members]
        named = [end for row in rows for end in (row.a, row.b)]
        heard = (end for end in (*named, *(getattr(row, "c", "") for row in rows)) if end in points)
        anchors = points if every else site_of(*dict.fromkeys(heard)).anchors
        if places is not None:  # a log may move its anchors, or hear different ones
            anchors = {links[i].b: places[i] for i in members if np.isfinite(places[i]).all()} or points
        yield network(anchors, [_reading(log, row) for row in rows if not math.isnan(row.value)], named)


def _number_places(log: Log) -> None:
    """An anchor that was at one place at each time, such as a ship, becomes an anchor for each place."""
    if log.places is None or "time" not in log.rows:
        return
    placed = log.rows.dropna(subset="x")
    place = placed.groupby(["b", *log.rows.filter(["x", "y", "z"])], sort=False).ngroup()
    if place.groupby([placed["b"], placed["time"]]).nunique().max() == 1:
        moved = placed["b"][place.groupby(placed["b"]).transform("nunique") > 1]
        log.rows = log.rows.assign(
            b=(moved + " (" + (place + 1).astype(str) + ")").reindex(log.rows.index).fillna(log.rows["b"])
        )
        still = {name: at for name, at in log.anchors.items() if name not in {*moved}}
        log.anchors = still | dict(
            zip(log.rows["b"][placed.index], placed.filter(["x", "y", "z"]).to_numpy())
        )


def _check_places(grouping: Grouping) -> None:
    log = grouping.log
    if (places := log.places) is not None:
        key = pair_numbers(grouping.request, grouping.ends[:, 1])
        if (moved := (np.abs(places - places[first_of_each(key)[key]]) > 0).any(axis=1)).any():
            remedy = "leave out --static and --window, or name the anchors' column with --columns b=HEADING"
            raise log.error(f"the anchor {log['b'][moved.argmax()]!r} moves within one request", remedy)


def _check_size(name: str, network: Network) -> None:
    limits.check(name, "nodes in one request", len(network.mobiles) + len(network.anchors), limits.NODES)
    if len(network.columns.ends) > limits.DEGREE:
        degree = np.bincount(network.columns.ends.ravel())[: len(network.mobiles)].max(initial=0)
        limits.check(name, "links at one mobile", int(degree), limits.DEGREE, "keep its shortest links")


def _discard_stuck(grouping: Grouping) -> None:
    log, finder = grouping.log, StuckRanges()
    order = slice(None) if log.seconds is None else np.argsort(log.seconds, kind="stable")
    ranges, stuck = np.where(log["kind"] == RANGE, log["value"], np.nan), np.empty(len(log.rows), bool)
    stuck[order] = finder.find(grouping.ids, grouping.mobile, grouping.ends[order], ranges[order], whole=True)
    log.discard(stuck, CAUSE)
    log.warnings += finder.warnings


def _moving(grouping: Grouping, drift: Drift, static: bool) -> set[tuple[str | None, str]]:
    """The requests and nodes whose readings drift. The log gets a warning about them."""
    log = grouping.log
    moving = {(grouping.titles[number], grouping.ids[node]) for number, node in drift.moving}
    if moving:
        who, far = some(sorted({repr(node) for _, node in moving})), max(drift.moving.values())
        remedy = "use a shorter --window" if "time" in log.rows else "add a column of times"
        log.warnings.append(
            f"the readings of {who} drift by up to {far:.1f} {'dB' if log.options.path_loss else 'm'} within "
            f"a request, as if it moved: {'leave out --static' if static else remedy}, or use `vmploc track`"
        )
    elif (scattered := int(np.isfinite(drift.spreads).sum())) and not log.options.path_loss:
        log.notes.append(
            f"The readings of {scattered} links scatter widely, and count for less. Did something move?"
        )
    return moving


def build_requests(
    log: Log, static: bool, window: float | None, dimension: int | None
) -> tuple[dict[str | None, Network], set[tuple[str | None, str]], Grouping]:
    """The networks by request; the requests and nodes whose readings drift; and each reading's request."""
    model = log.options.path_loss
    if log.paths:
        if log["kind"].any():
            raise log.error("its anchors move, and not all readings are ranges", "use `vmploc track`")
        log = log.carrying_anchors()
    if static:
        _number_places(log)
    stds = np.where(np.isnan(log["std"]) & ~log.angular, log.options.std or np.nan, log["std"])
    least = np.fmax(np.where(log.angular, _STILL_DEGREES, _STILL), 4 * stds)
    if model:
        least[log["kind"] == RANGE] = 3 * model.sigma
    grouping = Grouping(log)
    _discard_stuck(grouping)
    log.rows = log.rows.assign(value=comparable(log, grouping.ends[:, 0], grouping.pair))
    if not static:
        grouping.into_requests(window, least)
    log.rows = log.rows.assign(value=comparable(log, grouping.ends[:, 0], grouping.link))
    sizes = np.bincount(grouping.request[grouping.first])
    limits.check(log.names[0], "links in one request", int(sizes.max()), limits.LINKS)
    _check_places(grouping)
    check_units(grouping)

    combined, drift = (
        combine_groups(log["value"], grouping.link, RSSI_ROUNDING if model else 0.01),
        grouping.drift(least),
    )
    log.discarded["far from the link's other readings"] = int(combined.discarded.sum() - (~log.heard).sum())
    link_stds = np.fmax(combine_groups(stds, grouping.link).value, drift.spreads)
    networks = dict(zip(grouping.titles, _networks(grouping, combined.value, link_stds, dimension)))
    for network in networks.values():
        _check_size(log.names[0], network)
    return networks, _moving(grouping, drift, static), grouping
