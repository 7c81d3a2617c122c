"""An explanation with its fit and its weight, and what it says of the site in words."""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.sites.evidence import Fit, Prior
from vmploc.sites.explanations import UNITS, Fault
from vmploc.sites.installation import Installation

#: An explanation with this much of the weight is used and named.
WINNING = 0.8
#: A slip that is soon checked is mentioned from the weight at which it begins to widen the radii.
POSSIBLE = 0.05
#: The kinds of fault that the engines learn by themselves. They are no news.
LEARNED = "", "offset", "rough", "scale", "blocked"
NOTHING_FITS = "nothing explains the ranges: check the anchors, the ids and the units"
_OBSTACLES = {
    "walls": "walls seem to lengthen the ranges",
    "floors": "a slab seems to lengthen the ranges from one floor to another",
}


class Weighed(NamedTuple):
    fault: Fault
    prior: Prior
    fit: Fit
    weight: float  # its posterior probability


def by_fault(weighed: list[Weighed]) -> list[Weighed]:
    """The best fit of each fault, with the weight of all its fits; the likeliest first."""
    found: dict[Fault, Weighed] = {}
    for each in sorted(weighed, key=lambda each: each.fit.cost):
        best = found.setdefault(each.fault, each._replace(weight=0.0))
        found[each.fault] = best._replace(weight=best.weight + each.weight)
    return sorted(found.values(), key=lambda each: -each.weight)


def is_placed(site: Installation, moved: Weighed) -> bool:
    """Whether the readings say where an anchor is, and not only that it is not where it was given."""
    (anchor,), (points, stds) = moved.fault.anchors, site.anchors(moved.fit)
    return bool(np.linalg.norm((points - site.given)[anchor, : site.size]) > 3 * stds[anchor])


def _point(site: Installation, place: Array) -> str:
    return str(tuple(((place + site.centre)[: site.size].round(1) + 0.0).tolist()))


def in_words(site: Installation, found: Weighed) -> str:
    (kind, anchors), points = found.fault, site.anchors(found.fit)[0]
    names, rise = [repr(site.names[i]) for i in anchors], (points - site.given)[:, 2].mean()
    if kind == "moved" and is_placed(site, found):
        place, given = (_point(site, each[anchors[0]]) for each in (points, site.given))
        return f"{names[0]} seems to be at {place}, not {given}"
    if kind == "moved":
        return f"{names[0]} does not seem to be where it was given"
    if kind == "swapped":
        return f"{names[0]} and {names[1]} seem to be swapped"
    if kind == "height" and site.size == 2:
        return f"the anchors seem to be {abs(rise):.1f} m above or below the tag"
    if kind == "height":
        return f"the tag seems to be {abs(rise):.1f} m {'lower' if rise > 0 else 'higher'} than was given"
    if kind == "unit":
        factor = float(found.prior.unit)
        name = min(UNITS, key=lambda name: abs(UNITS[name] - min(factor, 1 / factor)))
        return f"the {'ranges' if factor < 1 else 'coordinates'} seem to be in {name}"
    return _OBSTACLES[kind]


def suspicions(site: Installation, ranked: list[Weighed]) -> list[str]:
    """What is likely, or may soon be checked, though it was not mended."""
    faults = [each for each in ranked if each.fault.kind not in LEARNED]
    if sum(each.weight for each in faults) > WINNING:
        likely = [each for each in faults if each.weight > faults[0].weight / 5]
        return [", or else ".join(in_words(site, each) for each in likely[:3])]
    slips = [each for each in faults if each.fault.kind in ("unit", "swapped") and each.weight > POSSIBLE]
    return [f"perhaps {in_words(site, each)}".replace("seem to be", "are") for each in slips]
