"""A site as the user gives it, and its spots as arrays about the anchors' centroid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import PRIORS
from vmploc.core.noise import TYPICAL_STD
from vmploc.core.priors import FloorPlan
from vmploc.core.problem import Heights
from vmploc.sites.evidence import OUTLIERS, Fit, Prior, Sample, anchors_of
from vmploc.sites.spots import Spots, evenly

#: The work grows with the cube of the anchors, so of more only a selection is used.
MOST_ANCHORS = 24
#: On a sound site, the deviations of a coordinate and of a radio's offset, in metres; and of the scale.
SURVEYED, RADIO_OFFSET, SCALE = 0.05, 0.1, 0.01
#: The variance of a term that is known.
EXACT = 1e-8


class Site(NamedTuple):
    anchors: Mapping[str, tuple[float, ...]]
    stds: Mapping[str, float]
    height: Heights
    band: tuple[float, float]
    floor: FloorPlan | None


class Installation:
    def __init__(self, site: Site, spots: Spots, columns: Array) -> None:
        """`columns` numbers the anchors that are used."""
        self.site, self.names = site, np.fromiter(site.anchors, object)[columns].tolist()
        self.size = len(site.anchors[self.names[0]])
        given = np.pad([site.anchors[name] for name in self.names], ((0, 0), (0, 3 - self.size)))
        self.centre = given.mean(axis=0)
        self.given, self.band = given - self.centre, site.band - self.centre[2:]
        self.floor, self.tags = site.floor and site.floor.moved(-self.centre), [*dict.fromkeys(spots.tags)]
        told = [
            site.height.get(tag) if isinstance(site.height, Mapping) else site.height for tag in spots.tags
        ]
        own_tag = np.eye(len(self.tags))[[*map(self.tags.index, spots.tags)]]
        self.sample = Sample(
            ranges=np.nan_to_num(spots.ranges[:, columns]),
            heard=np.isfinite(spots.ranges[:, columns]),
            variances=np.nan_to_num(spots.stds[:, columns]) ** 2,
            shared=own_tag[:, None].repeat(len(columns), axis=1),
            heights=np.array(told, float) - self.centre[2] if self.size == 3 else np.zeros(len(told)),
        )

    @classmethod
    def of(cls, site: Site, spots: Spots) -> "Installation | None":
        """None if no range is spare, or if a selection of the anchors would leave out much of the site."""
        if not len(spots.tags):
            return None
        columns = np.flatnonzero(np.isfinite(spots.ranges).any(axis=0))
        columns = columns[evenly(len(columns), MOST_ANCHORS)]
        is_placed = np.isfinite(spots.ranges[:, columns]).sum(axis=1) > 2
        if is_placed.mean() < 0.8:
            return None
        found = cls(site, spots.part(is_placed), columns)
        return found if found.sample.spare > 0 and found.given.any() else None

    def as_given(self, obstacles: int, surveyed: float = SURVEYED) -> Prior:
        count, tags = len(self.names), len(self.tags)
        stds = np.hypot([self.site.stds.get(name, 0.0) for name in self.names], surveyed)
        coordinates = np.outer(stds**2, np.arange(3) < self.size).ravel()
        variances = [*coordinates, *[RADIO_OFFSET**2] * count, SCALE**2, *[RADIO_OFFSET**2] * tags]
        covariance = np.diag(np.maximum(variances + [0] * obstacles, EXACT))
        of_tags = slice(4 * count + 1, len(variances))
        covariance[of_tags, of_tags] += PRIORS["offset"] ** 2
        mean = np.append(self.given, np.zeros(len(covariance) - 3 * count))
        return Prior(mean, covariance, np.ones(()), np.array(OUTLIERS))

    def anchors(self, found: Fit) -> tuple[Array, Array]:
        """(anchors, 3) where a fit has them, and (anchors,) each one's deviation in its worst direction.

        For tags at known heights, that is a direction on the plan.
        """
        count, each, axes = (
            len(self.names),
            np.arange(len(self.names)),
            int(self.sample.free.sum(axis=1).max()),
        )
        blocks = found.covariance[: 3 * count, : 3 * count].reshape(count, 3, count, 3)[
            each, :axes, each, :axes
        ]
        return anchors_of(found.terms, count), np.sqrt(np.linalg.eigvalsh(blocks)[:, -1])

    def trespass(self, found: Fit) -> Array:
        """(fits,) nats, as if each spot's distance from the floor and the band were a reading of zero."""
        heights = found.places[..., 2]
        squares = (np.clip(heights, *self.band) - heights) ** 2
        if self.floor:
            flat = found.places[..., :2].reshape(-1, 2)
            squares += ((self.floor.nearest(flat) - flat) ** 2).sum(axis=1).reshape(heights.shape)
        leeway = 4 * (found.lasting.sum(axis=2) + found.noise[:, None] ** 2 + TYPICAL_STD**2)
        return 2 * np.log1p(squares / leeway).sum(axis=1)
