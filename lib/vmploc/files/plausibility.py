"""Signs that files are well formed yet not what the user meant."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice

import numpy as np

from vmploc.files.points import Frame
from vmploc.network import Array, Network
from vmploc.priors import FloorPlan
from vmploc.text import some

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
