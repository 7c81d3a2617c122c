"""Whether the readings can be in the unit that they are taken in. A check refuses, and never converts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.sparse import csgraph

from vmploc.core.arrays import Array
from vmploc.core.kinds import ARRIVAL, DIFFERENCE, RANGE
from vmploc.files.headings import LENGTHS
from vmploc.files.log import Log
from vmploc.files.requests import Grouping
from vmploc.files.source import refusal

_NAMES = {
    "mm": "millimetres",
    "cm": "centimetres",
    "ft": "feet",
    "in": "inches",
    "dm": "decimetres",
    "km": "kilometres",
}
#: The shortest chains of links between anchors, over their distances: within this, no unit is suspected.
_PLAUSIBLE = (0.8, 2.5)
_MOST_REQUESTS, _MOST_MOBILES, _MOST_ANCHORS = 12, 40, 12
#: The readings that are checked from where the ranges' size jumps.
STRETCH = 64


class _Links(NamedTuple):
    """Some requests side by side: a node has another number in each."""

    ends: Array  # (links, 2)
    lengths: Array
    points: Array  # (nodes, dimension); NaN for a mobile
    request: Array  # (nodes,)

    @property
    def mobile(self) -> Array:
        return np.isnan(self.points[:, 0])

    @property
    def free(self) -> Array:
        """The mobiles that have a link."""
        return np.unique(self.ends[self.mobile[self.ends]])

    @property
    def spare(self) -> int:
        return len(self.ends) - self.points.shape[1] * len(self.free)

    def part(self, chosen: Array) -> "_Links":
        return self._replace(ends=self.ends[chosen], lengths=self.lengths[chosen])

    def chains(self, starts: Array) -> Array:
        """(starts, nodes) the lengths of the shortest chains of links."""
        graph = sparse.csr_array((np.abs(self.lengths) + 1e-12, self.ends.T), shape=(len(self.points),) * 2)
        return csgraph.dijkstra(graph, directed=False, indices=starts)


def _sample(grouping: Grouping) -> _Links:
    """The medians of the ranges that have a mobile at one end, in requests from all over the log."""
    log, step = grouping.log, max(1, len(grouping.labels) // _MOST_REQUESTS)
    chosen = (grouping.request % step == 0) & (grouping.request < step * _MOST_REQUESTS)
    rows = np.flatnonzero(
        chosen & log.heard & (log["kind"] == RANGE) & grouping.mobile[grouping.ends].any(axis=1)
    )
    lengths = pd.Series(log["value"][rows]).groupby(grouping.link[rows]).median()
    first = rows[np.unique(grouping.link[rows], return_index=True)[1]]
    count = len(grouping.ids)
    nodes, ends = np.unique(grouping.request[first, None] * count + grouping.ends[first], return_inverse=True)
    nowhere = np.nan * next(iter(log.anchors.values()))
    points = np.array([log.anchors.get(name, nowhere) for name in grouping.ids])[nodes % count]
    ends = ends.reshape(-1, 2)
    if (places := log.places) is not None:
        points[ends[:, 1]] = places[first]
    return _Links(ends, lengths.to_numpy(), points, nodes // count)


def _detours(links: _Links) -> Array:
    """(2, pairs of anchors) the shortest chain of links between them, and their distance."""
    anchors = np.flatnonzero(~links.mobile)
    anchors = anchors[pd.Series(anchors).groupby(links.request[anchors]).cumcount() < _MOST_ANCHORS]
    chains, points = links.chains(anchors)[:, anchors], links.points[anchors]
    direct = np.linalg.norm(points[:, None] - points, axis=2)
    return np.array([chains, direct])[:, np.isfinite(chains) & (direct > 0)]


def _worth_fitting(links: _Links) -> _Links:
    """Some mobiles that hear an anchor to spare, each with just those links; or else whole small networks."""
    alone = links.part(links.mobile[links.ends].sum(axis=1) == 1)
    tags = alone.ends[alone.mobile[alone.ends]]
    enough = np.flatnonzero(np.bincount(tags) > links.points.shape[1])[:_MOST_MOBILES]
    alone = alone.part(np.isin(tags, enough))
    small = np.cumsum(np.bincount(links.request, links.mobile)) <= _MOST_MOBILES
    whole = links.part(small[links.request[links.ends[:, 0]]])
    return whole if alone.spare < min(8, whole.spare) else alone


def _misfit(links: _Links, factor: float) -> float:
    """The mean miss after least squares, in the ranges' own unit, when they are `factor` times as long."""
    free, anchors = links.free, np.unique(links.ends[~links.mobile[links.ends]])
    points, lengths = np.nan_to_num(links.points - links.points[anchors].mean(axis=0)), factor * links.lengths
    # A start from the chains to the anchors (DV-distance), set a little off any line through them.
    for node, chains in zip(free, factor * links.chains(anchors)[:, free].T):
        if len(heard := points[anchors[np.isfinite(chains)]]):
            centred, squares = heard - heard.mean(axis=0), chains[np.isfinite(chains)] ** 2
            sides = (centred**2).sum(axis=1) - squares
            points[node] = heard.mean(axis=0) + np.linalg.lstsq(2 * centred, sides - sides.mean(), 1e-3)[0]
    start = points[free].ravel()
    start += 0.1 * np.median(lengths) * np.cos(np.arange(1, len(start) + 1) ** 2)

    def misses(flat: Array) -> Array:
        points[free] = flat.reshape(len(free), -1)
        return np.linalg.norm(points[links.ends[:, 0]] - points[links.ends[:, 1]], axis=1) - lengths

    return float(np.abs(optimize.least_squares(misses, start, ftol=1e-4, max_nfev=50).fun).mean() / factor)


def _better_factor(links: _Links, factors: list[float]) -> float | None:
    """One of the `factors` on the ranges that fits far better than 1, if they are out of proportion."""
    chains, direct = _detours(links)
    detours = chains / direct
    # One mistyped anchor spoils only its own pairs: half of them at most, from four anchors up.
    if 2 * ((_PLAUSIBLE[0] < detours) & (detours < _PLAUSIBLE[1])).sum() >= len(detours):
        return None
    detour, length = np.median(detours), np.median(np.abs(links.lengths))
    factors = [factor for factor in factors if detour * factor > 0.7 and (detour < 1) == (factor > 1)]
    if _PLAUSIBLE[0] < detour < _PLAUSIBLE[1] or not factors:
        return None
    tried = _worth_fitting(links)
    if tried.spare < 1 or tried.mobile[tried.ends].all():
        # No fit can tell. But a chain of many links runs nearly straight, and some ratios are absurd.
        best = min(factors, key=lambda factor: abs(np.log(detour * factor / 1.2)))
        is_straight = np.median(chains) > 3 * length and len(chains) > 2 and 0.9 < detour * best < 1.5
        return best if is_straight or not 0.02 < detour < 200 else None
    if (ours := _misfit(tried, 1)) <= 0.01 * direct.max():
        return None
    miss, best = min((_misfit(tried, factor), factor) for factor in factors)
    # With few links to spare, a wrong unit can fit by chance, so more is asked of it. Less is asked
    # where the anchors would be all but one point: a network of any size can be hung on that.
    margin = 4 if tried.spare < 8 else 1.7 if detour < 20 else 0.7
    return best if miss < min(ours / margin, length * min(0.02 * tried.spare, 0.35)) else None


def _check_ranges(grouping: Grouping) -> None:
    log, links = grouping.log, _sample(grouping)
    if links.mobile.all():
        return
    site = log.points.source.name if log.points else log.names[0]
    corners, span = np.abs(links.points[~links.mobile, :2]), np.ptp(links.points[~links.mobile], axis=0).max()
    if (
        0 < 10 * span < min(1, corners.max())
        and corners.max() <= 180
        and np.median(links.lengths) > 100 * span
    ):
        raise refusal(
            site, None, f"x and y look like degrees, being {span:.2g} apart", "give --columns lon=x,lat=y"
        )
    units = {}  # of two that make the same change, as ranges in mm and anchors in km, the commoner is named
    for unit in reversed(_NAMES):
        if not (log.points.unit_stated if log.points else log.options.anchor_unit):
            units[round(1 / LENGTHS[unit], 9)] = unit, site, "coordinates", "--anchor-unit", "x"
        if not log.unit_stated:
            units[round(LENGTHS[unit], 9)] = unit, log.names[0], "ranges", "--unit", "range"
    if factor := _better_factor(links, [*units]):
        unit, name, what, flag, heading = units[factor]
        remedy = f"give {flag} {unit}, or write {heading}_{unit} in the heading; {flag} m insists on metres"
        raise refusal(name, None, f"the {what} fit far better in {_NAMES[unit]} than in metres", remedy)


def check_unit_changes(log: Log) -> None:
    """From the start of each later file, and from where the ranges of several links in a row jump alike."""
    rows = np.flatnonzero(log.heard & (log["kind"] == RANGE))
    if log.unit_stated or not log.anchors or log.paths or len(rows) < 4:
        return
    sizes = pd.Series(np.log(np.abs(log["value"][rows]) + 1e-9))
    steps = sizes.groupby([log["a"][rows], log["b"][rows]], sort=False).diff().fillna(0).to_numpy()
    threes = np.lib.stride_tricks.sliding_window_view(steps, 3)
    jumps = np.maximum(threes.min(axis=1), -threes.max(axis=1))
    firsts = np.flatnonzero(np.diff(jumps > np.log(2), prepend=False) & (jumps > np.log(2)))
    starts = [*firsts[np.argsort(-jumps[firsts])[:4]], *np.flatnonzero(np.diff(log["file"][rows]))[:20] + 1]
    factors = {LENGTHS[unit]: name for unit, name in _NAMES.items()}
    for start in sorted(starts):
        part = replace(log, rows=log.rows.iloc[rows[start : start + STRETCH]])
        links = _sample(Grouping.in_rounds_of(part))
        if not links.mobile.all() and (factor := _better_factor(links, [*factors])):
            cause = f"from about row {part['row'][0]} the ranges fit far better in {factors[factor]}"
            remedy = "they are unlike those before, so give each part a file with its unit in the heading"
            raise refusal(log.names[part["file"][0]], None, cause, remedy)


def _check_differences(grouping: Grouping) -> None:
    """Two arrivals differ by at most their receivers' distance, and seldom by nothing at all."""
    log = grouping.log
    timed = log.rows.assign(request=grouping.request)[
        log.heard & np.isin(log["kind"], (ARRIVAL, DIFFERENCE))
    ][:2000]
    before = timed.groupby([*timed.columns.intersection(["request", "time", "a", "clock"])])[
        ["b", "value"]
    ].shift()
    is_arrival = timed["kind"] == ARRIVAL
    others = before["b"].where(is_arrival, timed.get("c"))
    ratios = [
        abs(difference) / apart
        for b, c, difference in zip(timed["b"], others, timed["value"] - before["value"].where(is_arrival, 0))
        if b in log.anchors
        and c in log.anchors
        and (apart := np.linalg.norm(log.anchors[b] - log.anchors[c]))
    ]
    if len(ratios) < 2:
        return
    if np.median(ratios) > (3 if log.unit_stated else 1.3) or (max(ratios) < 0.01 and not log.unit_stated):
        cause = f"the times of flight differ by {np.median(ratios):.2g} times the anchors' distances"
        remedy = "check the unit: give --unit s, ms, us or ns with --speed, or --unit m to insist on metres"
        raise log.error(cause, remedy)


def check_units(grouping: Grouping) -> None:
    log = grouping.log
    values = log["value"][log.heard]
    if (
        len(values) > 3 * max(grouping.pair.max() + 1, 6)
        and (np.diff(values) > 0).all()
        and np.diff(grouping.pair).all()
    ):
        raise log.error(
            "the readings only count up, as a clock does", "name their column with --columns range=N"
        )
    if log.anchors and not log.options.path_loss:
        _check_ranges(grouping)
    if log["kind"].any():
        _check_differences(grouping)
