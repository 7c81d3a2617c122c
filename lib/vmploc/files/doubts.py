"""Signs that well-formed files are not what the user meant: mistyped ids, and anchors that cannot serve."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import islice

import numpy as np
import pandas as pd

from vmploc.core.text import some
from vmploc.files.log import Log

_LOOKALIKES = str.maketrans("oil", "011", " _-.:")
_MOST_WARNINGS = 20


def _likeness(name: str) -> str:
    return name.casefold().translate(_LOOKALIKES).removeprefix("0x").lstrip("0")


def nearest(name: str, names: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_likeness = {_likeness(other): other for other in names}
    matches = get_close_matches(_likeness(name)[:100], by_likeness, 1, cutoff)
    return by_likeness[matches[0]] if matches else None


def _mistyped_anchors(anchors: list[str], partners: dict[str, set[str]]) -> Iterator[str]:
    """Anchors that nothing mentions, and mobiles whose id is nearly an anchor's."""
    unused, known = [anchor for anchor in anchors if anchor not in partners], set(anchors)
    if unused:
        yield f"no usable range mentions the anchors {some(map(repr, unused))}"
    alike, searches = {_likeness(anchor): anchor for anchor in anchors}, 0
    for node, others in partners.items():
        if node in known:
            continue
        meant = alike.get(_likeness(node))
        # A misspelt anchor ranges to mobiles only: to few of them, unless the real one is missing altogether.
        if not meant and others.isdisjoint(known) and searches < 200:
            searches += 1
            meant = nearest(node, unused[:1000], 0.5)
            if not meant and len(others) == 1:
                meant = nearest(node, anchors[:1000], 0.6)
        if meant:
            yield f"{node!r} is not an anchor and is taken for a mobile: did you mean {meant!r}?"


def _similar_ids(nodes: Iterable[str]) -> Iterator[str]:
    """Two spellings of one id make two nodes."""
    spellings = defaultdict(list)
    for node in nodes:
        spellings[unicodedata.normalize("NFKC", node).casefold()].append(repr(node))
    for names in spellings.values():
        if len(names) > 1:
            yield f"{' and '.join(names)} differ only in case or form, and are taken for different nodes"


def _about_places(log: Log) -> Iterator[str]:
    names = defaultdict(list)
    for name, point in log.anchors.items():
        names[tuple(point)].append(repr(name))
    for group in names.values():
        if 1 < len(group) == len(log.anchors):  # as modules that were never given coordinates report
            yield f"all {len(group)} anchors are at one point, so nothing can be located: correct them"
        elif len(group) > 1:
            yield f"the anchors {some(group)} are at one point: check their coordinates"
    if log.frame:
        points = np.array([point[:2] for point in log.anchors.values()])
        if (error := log.frame.distortion(points[np.argsort(-np.hypot(*points.T))[:30]])) >= 0.05:
            yield (
                f"the site is too large for a flat projection, which changes distances by up to "
                f"{error:.1f} m: positions may be off by as much, and radius95 does not allow for it"
            )


def warnings_about(log: Log) -> list[str]:
    """With those that reading it gave."""
    partners, heard = defaultdict(set), log.rows[log.heard].filter(["a", "b", "c"])
    for a, *others in heard.drop_duplicates().to_numpy().tolist():
        for other in filter(pd.notna, others):
            partners[str(a)].add(str(other))
            partners[str(other)].add(str(a))
    partners.pop("", None)
    kinds = _mistyped_anchors([*map(str, log.anchors)], partners), _similar_ids(partners), _about_places(log)
    return log.warnings + [warning for kind in kinds for warning in islice(kind, _MOST_WARNINGS)]
