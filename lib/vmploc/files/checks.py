"""Signs that well-formed files are not what the user meant: mistyped ids, wrong units, a distant floor."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import Arrival
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.text import some
from vmploc.files.roles.points import Frame
from vmploc.files.tables.headings import LENGTHS
from vmploc.locating import locate_all

_LOOKALIKES = str.maketrans("oil", "011", " _-.:")
_MOST_WARNINGS = 20


def _likeness(name: str) -> str:
    return name.casefold().translate(_LOOKALIKES).removeprefix("0x").lstrip("0")


def nearest(name: str, names: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_likeness = {_likeness(other): other for other in names}
    matches = get_close_matches(_likeness(name)[:100], by_likeness, 1, cutoff)
    return by_likeness[matches[0]] if matches else None


def mistyped_anchors(anchors: Mapping[str, Array], networks: Iterable[Network]) -> list[str]:
    """Warnings about mobiles whose id is nearly an anchor's, and about anchors that nothing mentions."""
    partners = defaultdict(set)
    for network in networks:
        names = network.nodes
        for a, b in network.columns.ends.tolist():
            partners[names[a]].add(names[b])
            partners[names[b]].add(names[a])
    unused = [anchor for anchor in anchors if anchor not in partners]
    alike, warnings, searches = {_likeness(anchor): anchor for anchor in anchors}, [], 0
    for node, others in partners.items():
        meant = None if node in anchors else alike.get(_likeness(node))
        # A misspelt anchor ranges to mobiles only: to few of them, unless the real one is missing altogether.
        if (
            not meant
            and node not in anchors
            and not any(other in anchors for other in others)
            and searches < 200
        ):
            searches += 1
            meant = nearest(node, unused[:1000], 0.5)
            meant = meant or (nearest(node, islice(anchors, 1000), 0.6) if len(others) == 1 else None)
        if meant:
            warnings.append(f"{node!r} is not an anchor and is taken for a mobile: did you mean {meant!r}?")
    if unused:
        warnings.append(f"no usable range mentions the anchors {some(map(repr, unused))}")
    return warnings[-_MOST_WARNINGS:]


def similar_ids(networks: Iterable[Network]) -> list[str]:
    """Two spellings of one id make two nodes."""
    spellings = defaultdict(dict)  # type: ignore[var-annotated]
    for network in networks:
        for node in network.mobiles:
            spellings[unicodedata.normalize("NFKC", node).strip().casefold()][node] = None
    warnings = []
    for names in [names for names in spellings.values() if len(names) > 1][:_MOST_WARNINGS]:
        how = "case" if len({*map(str.casefold, names)}) == 1 else "spaces or the form of their letters"
        twins = " and ".join(map(repr, names))
        warnings.append(f"{twins} differ only in {how}, and are taken for different nodes")
    return warnings


def anchors_at_one_point(anchors: Mapping[str, Array]) -> list[str]:
    """Modules that were never given their coordinates all report the origin."""
    names = defaultdict(list)
    for name, point in anchors.items():
        names[tuple(point)].append(repr(name))
    if len(names) == 1 and len(anchors) > 1:
        return [
            f"all {len(anchors)} anchors are at one point, so no position can be found: "
            "give their coordinates"
        ]
    shared = [group for group in names.values() if len(group) > 1][:_MOST_WARNINGS]
    return [f"the anchors {some(group)} are at one point: check their coordinates" for group in shared]


def too_large_to_flatten(anchors: Mapping[str, Array], frame: Frame) -> list[str]:
    points = np.array([point[:2] for point in anchors.values()])
    error = frame.distortion(points[np.argsort(-np.hypot(*points.T))[:30]])
    if error < 0.05:
        return []
    return [
        f"the site is too large for a flat projection, which changes distances by up to {error:.1f} m: "
        "positions may be off by as much, and radius95 does not allow for it"
    ]


def out_of_reach(floor: FloorPlan, networks: Iterable[Network]) -> float | None:
    """How far the floor is from the anchors, if most of their ranges fall short of it."""
    import shapely

    links = [
        (*network.anchors[anchor][:2], link.range * (4 if link.logarithmic else 1.2) + 3 * (link.std or 0.3))
        for network in islice(networks, 200)
        for link in network.ranges
        for anchor, other in (link[:2], link[1::-1])
        if anchor in network.anchors and other not in network.anchors
    ]
    x, y, reach = np.array(links[:5000]).reshape(-1, 3).T
    gaps = shapely.distance(floor.shape, shapely.points(x, y))
    return float(gaps.min()) if 2 * np.sum(gaps > reach) > len(gaps) else None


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
_MOST_REQUESTS, _MOST_MOBILES = 12, 40


class Files(NamedTuple):
    ranges: str
    anchors: str
    ranges_stated: bool
    anchors_stated: bool
    #: In place of the advice to give an option, which would hold for the whole log.
    remedy: str = ""


def _chains(network: Network) -> Array:
    """(pairs of anchors, 2) the shortest chain of links through mobiles between them, and their distance."""
    ends, mobiles = network.columns.ends, len(network.mobiles)
    lengths, through = np.abs(network.columns.range) + 1e-12, ends.min(axis=1) < mobiles
    heard = np.unique(ends[through][ends[through] >= mobiles])[:12]
    if len(heard) < 2:
        return np.empty((0, 2))
    graph = sparse.csr_array((lengths[through], ends[through].T), shape=(len(network.nodes),) * 2)
    chains = csgraph.dijkstra(graph, directed=False, indices=heard)[:, heard]
    points = np.array([*network.anchors.values()])[heard - mobiles]
    direct = np.linalg.norm(points[:, None] - points, axis=2)
    usable = np.isfinite(chains) & (direct > 0)
    return np.column_stack([chains[usable], direct[usable]])


def _lone_tags(networks: Sequence[Network]) -> list[Network]:
    """Some mobiles that hear an anchor to spare, each alone with those links."""
    found: list[Network] = []
    for network in networks:
        own = defaultdict(list)
        for link in network.ranges:
            if (link.a in network.anchors) != (link.b in network.anchors):
                own[link.b if link.a in network.anchors else link.a].append(link)
        enough = (links for links in own.values() if len(links) > network.dimension)
        found += [Network(network.anchors, links) for links in islice(enough, _MOST_MOBILES - len(found))]
    return found


def _spare(networks: Sequence[Network]) -> int:
    return sum(network.range_count - network.dimension * len(network.mobiles) for network in networks)


def _misfit(networks: Sequence[Network], factor: float, length: float) -> float:
    """The mean miss, in the ranges' own unit, when they are `factor` times as long."""
    std = 0.02 * factor * length + 1e-6
    scaled = [Network(n.anchors, [(a, b, factor * d, std) for a, b, d, *_ in n.ranges]) for n in networks]
    # joint would search for ever among the folds of a network that cannot fit its anchors.
    method, misses = "joint" if all(len(n.mobiles) == 1 for n in networks) else "ls", []
    for network, solution in zip(scaled, locate_all(scaled, method, noise="gaussian")):
        ends = np.vstack([solution.positions.rows, [*network.anchors.values()]])[network.columns.ends]
        errors = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) - network.columns.range
        misses += np.abs(errors[~np.isnan(solution.link_scores)]).tolist()
    return sum(misses) / max(len(misses), 1) / factor


def _refusal(files: Files, unit: str, of_anchors: bool) -> InputError:
    name, what, option, heading = (
        (files.anchors, "coordinates", "--anchor-unit", "x")
        if of_anchors
        else (files.ranges, "ranges", "--unit", "range")
    )
    usual = f"give {option} {unit}, or write {heading}_{unit} in the heading; {option} m insists on metres"
    cause = f"the {what} fit far better in {_NAMES[unit]} than in metres"
    return InputError(f"{name}: {cause}: {files.remedy or usual}")


def _factors(files: Files, detour: float) -> dict[tuple[str, bool], float]:
    """By unit, and whether it is the anchors': how much longer the ranges would be, where that would help."""
    choices = {(unit, False): LENGTHS[unit] for unit in _NAMES if not files.ranges_stated}
    choices |= {(unit, True): 1 / LENGTHS[unit] for unit in _NAMES if not files.anchors_stated}
    # Of two that make the same change, as ranges in mm and anchors in km, the commoner is named.
    in_order = sorted(choices, key=lambda key: key[0] != "km")
    distinct = {round(float(np.log(choices[key])), 6): key for key in in_order}.values()
    return {
        key: choices[key]
        for key in distinct
        if detour * choices[key] > 0.7 and (detour < 1) == (choices[key] > 1)
    }


def check_are_ranges(every: Sequence[Network], files: Files, heading: str) -> None:
    """For columns that do not say what they hold. With no reading to spare, nothing can show it."""
    tried = _lone_tags(every[:: max(1, len(every) // _MOST_REQUESTS)][:_MOST_REQUESTS])
    length = float(np.median([abs(link.range) for network in tried for link in network.ranges] or [0]))
    # The fewer readings are spare, the better any numbers fit.
    spare = _spare(tried) / max(sum(network.range_count for network in tried), 1)
    if not tried or _misfit(tried, 1, length) > 0.1 * length * spare:
        raise InputError(
            f"{files.ranges}: no column is known to hold ranges, and those like {heading!r} do not fit "
            "as such: if they are, give their --unit, or name them with --columns ANCHOR=HEADING,…"
        )


def check_units(every: Sequence[Network], files: Files) -> None:
    """Only a network that looks out of proportion is fitted, once for each unit that could mend that."""
    sample = every[:: max(1, len(every) // _MOST_REQUESTS)][:_MOST_REQUESTS]
    networks = [network for network in sample if network.mobiles and network.range_count]
    chains, direct = np.vstack([np.empty((0, 2)), *map(_chains, networks)]).T
    detours = chains / direct
    # One mistyped anchor spoils only its own pairs: half of them at most, from four anchors up.
    if 2 * ((_PLAUSIBLE[0] < detours) & (detours < _PLAUSIBLE[1])).sum() >= len(detours):
        return
    if _PLAUSIBLE[0] < (detour := float(np.median(detours))) < _PLAUSIBLE[1]:
        return
    corner = max(np.abs([*network.anchors.values()])[:, :2].max() for network in networks)
    if detour > 200 and (span := direct.max()) < 0.1 and 10 * span < corner <= 180:
        cause = f"x and y look like degrees, being {span:.2g} apart"
        raise InputError(f"{files.anchors}: {cause}: name the columns lon and lat")
    if not (factors := _factors(files, detour)):
        return
    length = float(np.median(np.abs(np.concatenate([network.columns.range for network in networks]))))
    tried, size = _lone_tags(networks), max(len(network.mobiles) for network in networks)
    if _spare(tried) < 8 and size <= _MOST_MOBILES:
        tried = max(tried, networks[: _MOST_MOBILES // size], key=_spare)
    if _spare(tried) < 1:
        # No fit can tell. But a chain of many links runs nearly straight, and some ratios are absurd.
        nearest = min(factors, key=lambda key: abs(np.log(detour * factors[key] / 1.2)))
        straight = (
            np.median(chains) > 3 * length and len(chains) > 2 and 0.9 < detour * factors[nearest] < 1.5
        )
        if straight or not 0.02 < detour < 200:
            raise _refusal(files, *nearest)
    elif (ours := _misfit(tried, 1, length)) > 0.01 * direct.max():
        misses = {key: _misfit(tried, factor, length) for key, factor in factors.items()}
        best = min(misses, key=misses.__getitem__)
        # With few links to spare, a wrong unit can fit by chance, so more is asked of it. Less is asked
        # where the anchors would be all but one point: a network of any size can be hung on that.
        spare = _spare(tried)
        margin = 4 if spare < 8 else 1.7 if detour < 20 else 0.7
        if misses[best] < min(ours / margin, length * min(0.02 * spare, 0.35)):
            raise _refusal(files, *best)


def check_differences(networks: Iterable[Network], files: Files) -> None:
    """Two arrivals cannot differ by more than their receivers' distance."""
    ratios = [
        abs(one.arrival - other.arrival) / apart
        for network in islice(networks, 200)
        if network.others
        for one, other in pairwise(each for each in network.links if type(each) is Arrival)
        if (one.a, one.clock) == (other.a, other.clock) and {one.b, other.b} <= network.anchors.keys()
        if (apart := math.dist(network.anchors[one.b], network.anchors[other.b]))
    ]
    if len(ratios) > 1 and np.median(ratios) > 3:
        raise InputError(
            f"{files.ranges}: the times of flight differ by {np.median(ratios):.3g} times the anchors' "
            "distances: check the unit in the heading, and --speed"
        )
