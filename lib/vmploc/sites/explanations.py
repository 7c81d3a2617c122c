"""What may be wrong with a site, each as a prior on the terms of `evidence`, with its chance beforehand."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mirrors import mirror_of
from vmploc.sites.evidence import Prior, anchors_of
from vmploc.sites.installation import Installation
from vmploc.sites.starts import FLAT, misses, multilaterate, robust_start, without_each

#: Beside 1 for a site that is as given. These are guesses; a walk's evidence is tens of nats, and overrules
#: them. A fault of one anchor, one pair or one unit has this chance for each.
CHANCES = {
    "": 1.0,
    "moved": 0.02,
    "offset": 0.01,
    "swapped": 0.005,
    "unit": 0.02,
    "height": 0.1,
    "scale": 0.05,
    "rough": 0.05,  # radios with offsets of metres; `weighing` has more on that
    "walls": 0.1,
    "blocked": 0.05,
    "floors": 1.0,  # only where the anchors hang in storeys
}
#: The deviations of a mistyped coordinate, in metres, if it is no further off; of an offset; and of a scale.
MOVED, LARGE_OFFSET, LARGE_SCALE = 2.0, 1.0, 0.05
#: Metres that anchors hang above the tags if nobody said so; its deviation; and that between the anchors.
HANGING, HANGING_STD, UNEVEN = 2.0, 0.8, 0.4
#: Metres that a wall adds to a range, and a slab; and the deviation of a slab's between the anchors.
WALL, SLAB, SLAB_STD = 0.4, 0.6, 0.15
#: A wall may stand in each of so many strips along x, and along y; with this chance, where there are any.
STRIPS, WALLED = 5, 0.3
#: The terms of those walls, and of the slabs.
OBSTACLES = 2 * STRIPS + 1
#: The share of outliers on a site where many links are blocked.
BLOCKED = 0.25
#: Metres: the least height of a ceiling.
STOREY = 2.0
#: Metres in a unit that the ranges may be in, or else the anchors.
UNITS = {"feet": 0.3048, "inches": 0.0254, "decimetres": 0.1, "centimetres": 0.01, "millimetres": 0.001}
#: Of the anchors, and of the pairs and units, only so many are fitted: those with the best starts.
SUSPECTS = 3


class Fault(NamedTuple):
    kind: str  # a key of CHANCES
    anchors: tuple[int, ...] = ()


class Explanation(NamedTuple):
    fault: Fault
    prior: Prior
    places: Array  # where its fit starts,
    terms: Array  # and with which terms
    share: float = 1.0  # of its fault's chance


def _explanation(kind: str, prior: Prior, places: Array, share: float = 1.0) -> Explanation:
    return Explanation(Fault(kind), prior, places, prior.mean, share)


def _changed(prior: Prior, terms: Array | int, shift: float = 0, own: float = 0, common: float = 0) -> Prior:
    """With those terms shifted, and less sure: each by its `own` deviation, and all by a `common` one."""
    chosen = np.zeros(len(prior.mean))
    chosen[terms] = 1
    added = own**2 * np.diag(chosen) + common**2 * np.outer(chosen, chosen)
    return prior._replace(mean=prior.mean + shift * chosen, covariance=prior.covariance + added)


def walls_crossed(points: Array, places: Array) -> Array:
    """(spots, anchors, walls) how much of each strip a link crosses: its chance of meeting a wall there."""
    low, width = points[:, :2].min(axis=0) - STRIPS * WALL / 2, np.ptp(points[:, :2], axis=0) / STRIPS + WALL
    spots, anchors = (
        np.clip(((each[:, :2] - low) / width)[..., None] - np.arange(STRIPS), 0, 1).reshape(len(each), -1)
        for each in (places, points)
    )
    return np.abs(spots[:, None] - anchors)


def slabs_crossed(points: Array, places: Array, ground: float) -> Array:
    """(spots, anchors) a slab may lie a little above anchors that have a storey's gap over them.

    The `ground`, which is the user's zero of z, is a floor or far from any: no ceiling is just above it.
    """
    levels = np.sort(points[:, 2])
    below, gaps = levels[:-1], np.diff(levels)
    slabs = (below + gaps / 5)[(gaps > STOREY) & ((below < ground) | (below > ground + STOREY))]
    return np.abs(np.searchsorted(slabs, places[:, 2])[:, None] - np.searchsorted(slabs, points[:, 2]))


class Explanations:
    """Those of one `prior`, which is the site as given or as it has been mended so far."""

    def __init__(self, site: Installation, prior: Prior) -> None:
        self.prior, self.size, self.count, sample = prior, site.size, len(site.names), site.sample
        self.points, self.ranges = anchors_of(prior.mean, self.count), sample.ranges * prior.unit
        mirror = mirror_of(self.points, 3 if np.isnan(sample.heights).any() else 2)
        self.normal, self.is_flat = mirror.normal, mirror.is_flat(FLAT)
        self.side = int(np.sign(self.normal[2] * np.clip(0, *site.band)))  # the only one that a band leaves
        self.start = robust_start(sample, self.points, self.ranges, self.side)
        crossed = (
            walls_crossed(self.points, self.start),
            slabs_crossed(self.points, self.start, -site.centre[2]),
        )
        self.sample = sample._replace(shared=np.dstack([sample.shared, *crossed]))

    def __iter__(self) -> Iterator[Explanation]:
        for family in (self._sides, self._of_one_anchor, self._gross, self._height, self._obstacles):
            yield from family()

    def _starts(self, points: Array, ranges: Array, used: Array) -> tuple[Array, Array]:
        """Places for several explanations, and by how much the links in use typically miss each."""
        places = multilaterate(points, ranges, used, self.sample.heights, self.side)
        squares = (misses(points, ranges, places) ** 2 * used).sum(axis=-1) / used.sum(axis=-1)
        return places, np.sqrt(np.median(squares, axis=-1))

    def _sides(self) -> Iterator[Explanation]:
        """The site as it is; if its anchors are nearly flat, also with all spots on one side or the other."""
        starts = [self.start]
        if self.is_flat:
            starts += [robust_start(self.sample, self.points, self.ranges, side) for side in (1, -1)]
        return (_explanation("", self.prior, start, 1 / len(starts)) for start in starts)

    def _moved(self, anchor: int, places: Array) -> Explanation:
        """With enough spots, the anchor is multilaterated from them in its turn."""
        heard, terms, given = self.sample.heard[:, anchor], self.prior.mean.copy(), self.points[anchor]
        spots, ranges = places[heard], self.ranges[heard, anchor]
        if len(spots) > 3:
            height = np.array([np.nan if np.isnan(self.sample.heights).any() else given[2]])
            used = np.ones((1, len(spots)))
            tried = np.vstack(
                [given, *(multilaterate(spots, ranges, used, height, side) for side in (1, -1))]
            )
            misfits = np.median(np.abs(misses(spots, ranges, tried)), axis=1)
            # Of two that fit alike, as mirror images in the walk do, the nearer.
            best = np.argmin(misfits + 0.02 * np.linalg.norm(tried - given, axis=1))
            anchors_of(terms, self.count)[anchor] = tried[best]
        size = max(MOVED, np.median(np.abs(misses(spots, ranges, given))))
        prior = _changed(self.prior, 3 * anchor + np.arange(self.size), own=size)
        return Explanation(Fault("moved", (anchor,)), prior, places, terms)

    def _of_one_anchor(self) -> Iterator[Explanation]:
        places, misfits = self._starts(self.points, self.ranges, without_each(self.sample.heard))
        suspects = np.argsort(misfits, kind="stable")[:SUSPECTS].tolist()
        prior = _changed(self.prior, 3 * self.count + suspects[0], own=LARGE_OFFSET)
        yield Explanation(Fault("offset", (suspects[0],)), prior, places[suspects[0]], prior.mean)
        yield from (self._moved(anchor, places[anchor]) for anchor in suspects)

    def _gross(self) -> Iterator[Explanation]:
        """Swapped ids and other units. They are far from the site as given, so most need no fit."""
        faults, priors = [Fault("")], [self.prior]
        for pair in combinations(range(self.count), 2):
            faults.append(Fault("swapped", pair))
            priors.append(self.prior._replace(mean=self.prior.mean.copy()))
            anchors_of(priors[-1].mean, self.count)[[*pair]] = self.points[[*pair[::-1]]]
        for metres in UNITS.values():
            faults += [Fault("unit")] * 2
            priors += [self.prior._replace(unit=np.array(unit)) for unit in (metres, 1 / metres)]
        points, units = np.array([each.mean for each in priors]), np.array([each.unit for each in priors])
        ranges = self.sample.ranges * units[:, None, None]
        places, misfits = self._starts(anchors_of(points, self.count), ranges, self.sample.heard)
        misfits /= units
        for i in 1 + np.argsort(misfits[1:], kind="stable")[:SUSPECTS]:
            if misfits[i] < 2 * misfits[0]:
                yield Explanation(faults[i], priors[i], places[i], priors[i].mean)

    def _height(self) -> Iterator[Explanation]:
        """Heights that were left out; or tags that are not at the height given, which comes to the same."""
        if np.isfinite(self.sample.heights).all():
            heights, variants = 3 * np.arange(self.count) + 2, ((HANGING, 0), (HANGING, UNEVEN))
            for shift, uneven in variants if self.size == 2 else ((0, 0),):
                prior = _changed(self.prior, heights, shift, uneven, HANGING_STD)
                yield _explanation("height", prior, self.start, 1 / 2)

    def _obstacles(self) -> Iterator[Explanation]:
        """And a scale, or large offsets on all radios, which is what obstacles can pass for."""
        heard, offsets = self.sample.heard, 3 * self.count + np.arange(self.count)
        yield _explanation("scale", _changed(self.prior, 4 * self.count, own=LARGE_SCALE), self.start)
        walled = _changed(self.prior, np.arange(-OBSTACLES, -1), WALLED * WALL, WALL * np.sqrt(WALLED))
        yield _explanation("walls", walled, self.start)
        miss = np.median(np.abs(misses(self.points, self.ranges, self.start))[heard])
        yield _explanation(
            "rough", _changed(self.prior, offsets, own=max(3 * miss, LARGE_OFFSET)), self.start
        )
        blocked = _changed(self.prior, offsets, miss, 2 * miss)._replace(outliers=np.array(BLOCKED))
        yield _explanation("blocked", blocked, self.start)
        if (crossed := self.sample.shared[..., -1]).any():
            prior = _changed(
                _changed(self.prior, -1, SLAB, SLAB / 2), offsets[crossed.any(axis=0)], own=SLAB_STD
            )
            # A thick slab puts the usual start far off, so another start takes it out.
            shorter = self.ranges - SLAB * crossed
            for places in (self.start, robust_start(self.sample, self.points, shorter, self.side)):
                yield _explanation("floors", prior, places, 1 / 2)
