"""Signs that files are well formed yet not what the user meant."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice

import numpy as np

from vmploc.errors import InputError
from vmploc.network import Array, Network

_LOOKALIKES = str.maketrans("oil", "011", " _-.:")
_MOST_WARNINGS = 20


def _likeness(name: str) -> str:
    return name.casefold().translate(_LOOKALIKES).removeprefix("0x").lstrip("0")


def nearest(name: str, names: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_likeness = {_likeness(other): other for other in names}
    matches = get_close_matches(_likeness(name)[:100], by_likeness, 1, cutoff)
    return by_likeness[matches[0]] if matches else None


def check_scale(name: str, anchors: Mapping[str, Array], networks: Iterable[Network]) -> None:
    """Refuse ranges and coordinates that cannot be in the same unit."""
    points = np.array(list(anchors.values()))[:, :2]
    spread = float(np.linalg.norm(np.ptp(np.array(list(anchors.values())), axis=0)))
    sample = list(islice(networks, 100))
    ranges = np.abs(np.concatenate([network.columns.range for network in sample]))
    if spread == 0 or len(ranges) == 0:
        return
    ratio = np.median(ranges) / spread
    if ratio > 100 and spread < 0.1 and (np.abs(points) <= 180).all() and np.abs(points).max() > 10 * spread:
        raise InputError(
            f"{name}: x and y look like degrees, being {spread:.2g} apart: name the columns lon and lat"
        )
    if ratio > 100:
        raise InputError(
            f"{name}: the ranges are {ratio:.0f}× the anchors' spread, so they are likely in millimetres or "
            "another unit: put the unit in the heading, as in range_mm"
        )
    # All of a request's links, end to end, should at least get from one anchor to the next.
    used = [anchors[end] for link in sample[0].ranges for end in link[:2] if end in anchors]
    if used and np.ptp(used, axis=0).max() > 50 * np.abs(sample[0].columns.range).sum() > 0:
        raise InputError(
            f"{name}: the anchors are far further apart than the ranges reach, so they are likely in "
            "millimetres or another unit: put the unit in the headings, as in x_mm"
        )


def mistyped_anchors(anchors: Mapping[str, Array], networks: Iterable[Network]) -> list[str]:
    """Warnings about mobiles whose id is nearly an anchor's, and about anchors that nothing mentions."""
    partners = defaultdict(set)
    for network in networks:
        for a, b, *_ in network.ranges:
            partners[a].add(b)
            partners[b].add(a)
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
        warnings.append(f"no range mentions {len(unused)} of the anchors: {', '.join(map(repr, unused[:5]))}")
    return warnings[-_MOST_WARNINGS:]


def anchors_at_one_point(anchors: Mapping[str, Array]) -> list[str]:
    """Modules that were never given their coordinates all report the origin."""
    if len(anchors) < 2 or np.ptp([*anchors.values()], axis=0).any():
        return []
    return [
        f"all {len(anchors)} anchors are at one point, so no position can be found: give their coordinates"
    ]
