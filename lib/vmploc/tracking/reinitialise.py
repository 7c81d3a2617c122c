"""Reinitialisation of nodes that cannot be placed one by one: a joint fit of all the latest readings."""

import math
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ANGLE, ELEVATION, RANGE, Angle, Arrival, Elevation
from vmploc.core.network import Network
from vmploc.core.readings import Link
from vmploc.core.solution import Solution
from vmploc.tracking.constants import CONVINCING, MOST_PATIENCE
from vmploc.tracking.group import Group
from vmploc.tracking.lifecycle import (
    CONFIRM,
    DOUBT,
    advance,
    is_followed,
    is_unambiguous,
)
from vmploc.tracking.sides import flat_side
from vmploc.tracking.snapshot import snapshot
from vmploc.tracking.state import Record


def _latest(group: Group) -> Iterator[Any]:
    """Each link's last reading, unless it is stale; an arrival together with those of its clock."""
    (values, stds), names, links = snapshot(group.state), list(group.nodes), group.state.links
    ends = [(names[a], names[b]) for a, b in links["ends"].tolist()]
    for link, (a, b), value, std in zip(links, ends, values, stds):
        if std > 0 and link["kind"] == RANGE:
            yield Link(a, b, value, std, link["logarithmic"])
        elif std > 0 and link["kind"] == ANGLE:
            yield Angle(a, b, math.degrees(value), math.degrees(std))
        elif std > 0 and link["kind"] == ELEVATION:
            yield Elevation(a, b, np.clip(math.degrees(value), -90, 90), math.degrees(std))
    fresh = group.latest[(stds[group.latest["link"]] > 0) & (group.latest["clock"] > 0)]
    _, clock, sizes = np.unique(fresh["clock"], return_inverse=True, return_counts=True)
    # The last clock's arrivals may not all be in.
    fresh = fresh[(sizes[clock] > 1) & ((clock != clock[-1:]) | (len(sizes) == 1))]
    newest = dict(zip(fresh["link"].tolist(), fresh["clock"].tolist()))
    for reading in fresh[np.isin(fresh["clock"], [*newest.values()])]:
        a, b = ends[reading["link"]]
        yield Arrival(a, b, reading["value"], stds[reading["link"]], reading["clock"])


def _doubt_side(nodes: Array, own: Record, place: Array, radius: float) -> None:
    """Near flat anchors one radius takes in both sides, but the filter would go on to choose one."""
    across, plane = flat_side(nodes["place"][nodes["axes"] == 0], own["axes"], place)
    if across <= radius:
        advance(own, DOUBT)
    if across < np.inf:
        own["plane"], own["apart"] = plane, max(radius, 2 * own["reach"])


def _heed(group: Group, name: str, place: Array, radius: float, ok: bool) -> None:
    own = group.state.nodes[group.nodes[name]]
    row = group.now(name, own["time"])
    unmodelled = radius if ok else min(radius, max(3 * own["noise"], own["reach"] / 10))
    elsewhere = np.linalg.norm(row["place"][: len(place)] - place) > unmodelled + row["radius"]
    if own["aided"] and is_unambiguous(own):
        own["lost"] = (own["lost"] + 1) * elsewhere
        elsewhere = own["lost"] >= CONVINCING
    if not is_followed(own) or elsewhere:
        group.suggest(group.nodes[name], place, np.zeros(3), unmodelled**2 / 2)
    # Confirmed neighbours vouch for each other, so no later check would undo one snapshot's mistake.
    seconded = own["aided"] or (not elsewhere and (name in group.placed or is_unambiguous(own)))
    advance(own, CONFIRM if ok and seconded else DOUBT)
    own["apart"] = max(radius, 2 * own["reach"]) if ok and not seconded else radius
    own["odds"] = 0.0
    if own["aided"] and not np.isin(group.state.links["kind"], (ANGLE, ELEVATION)).any():
        _doubt_side(group.state.nodes, own, place, radius)


def _barely_checked(network: Network, found: Solution) -> set[str]:
    """Nodes that lost a reading and have only one to spare: that one may fit a wrong place by chance."""
    is_off, ends = np.abs(found.link_scores) > Solution.DISTRUST, network.columns.ends
    failed, kept = (np.bincount(ends[own].ravel(), minlength=len(network.nodes)) for own in (is_off, ~is_off))
    return {*compress(network.mobiles, (failed > 0) & (kept <= network.dimension + 1))}


def _placed(group: Group, network: Network, found: Solution) -> set[str]:
    """The nodes that are `ok`, less those that would carry a guess at the side to all their neighbours."""
    nodes, placed = group.state.nodes, {name for name, status in found.status.items() if status == "ok"}
    if nodes["aided"].any():
        return placed - _barely_checked(network, found)
    ends = {end for link in network.links for end in (link.a, link.b)}
    heard = nodes["place"][[group.nodes[name] for name in network.anchors if name in ends]]
    across = {n: flat_side(heard, nodes[group.nodes[n]]["axes"], found.positions[n])[0] for n in placed}
    return {name for name in placed if across[name] > found.radius95[name]}


def _reinitialise(group: Group) -> None:
    """While the fits leave doubt, they come ever more seldom: an exponential back-off.

    One that places a new node is followed by another a turn later, but never twice in a row.
    """
    site, whole, links = group.site, group.state.group[0], [*_latest(group)]
    now = {name: group.state.nodes["place"][node] for name, node in group.nodes.items()}
    anchors = {name: now.get(name, point)[: site.dimension] for name, point in site.anchors.items()}
    whole["stuck"], solved, pending = False, True, False
    network = Network(anchors, links, anchor_stds=site.anchor_stds)
    found = site.snapshot(network)
    placed = _placed(group, network, found)
    for name, status in found.status.items():
        own = group.state.nodes[group.nodes[name]]
        if name in placed or not (status == "unlocated" or is_unambiguous(own)):
            is_refuted = own["aided"] and name not in placed and status != "ambiguous"
            radius = max(found.radius95[name], own["reach"]) if is_refuted else found.radius95[name]
            _heed(group, name, found.positions[name], radius, name in placed)
        solved &= name in placed and bool(is_unambiguous(own))
        pending |= name in placed and not (own["aided"] or is_unambiguous(own))
    group.placed, group.seconding = placed, pending and not group.seconding
    if not group.seconding:
        group.patience = 1 if solved else min(2 * group.patience, MOST_PATIENCE)
    whole["help"] = whole["readings"] + (1 if group.seconding else group.patience) * max(len(links), 4)


def follow(group: Group, readings: Array, rows: Array) -> None:
    """Run the filter over the readings and fill in the rows, with a joint fit whenever it asks for one."""
    while len(readings) or len(rows):
        used, filled = group.follow_until_stuck(readings, rows)
        readings, rows = readings[used:], rows[filled:]
        if group.state.group[0]["stuck"]:
            _reinitialise(group)
