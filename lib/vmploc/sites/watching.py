"""Weighing the site of a log: all at once, or again and again while its readings arrive."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.timeline import Timeline
from vmploc.sites import spots
from vmploc.sites.installation import Site
from vmploc.sites.offsets import with_offsets
from vmploc.sites.spots import Spots
from vmploc.sites.verdict import Verdict
from vmploc.sites.weighing import weigh

#: Readings: before the first look, and the most between two.
FIRST_LOOK, LONGEST_WAIT = 4, 20_000
#: A look takes in the latest readings, so many for each node.
LATEST = 60
#: The site is weighed again once the spots have grown by this factor.
GROWTH = 1.5


class Watch:
    """It looks whenever the readings have doubled, so it does not matter how they are batched."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.verdict: Verdict | None = None
        self._parts, self._spots = list[Timeline](), list[Spots]()
        self._count, self._due, self._weighed, self._now = 0, FIRST_LOOK, 0, -np.inf

    @property
    def latest(self) -> Timeline:
        whole = Timeline.joined(self._parts)
        self._parts = [whole.part(np.arange(len(whole))[-LATEST * len(whole.ids) :])]  # a copy, not a view
        return self._parts[0]

    def until_look(self, seconds: Array) -> int:
        """How many readings at these times come before the next look. Those of one time stay together."""
        wait = self._due - self._count
        if wait >= len(seconds):
            return len(seconds)
        return int(np.searchsorted(seconds, seconds[wait - 1] if wait > 0 else self._now, "right"))

    def add(self, timeline: Timeline, now: float) -> None:
        """`now` is the time of its last reading, as `until_look` was told it."""
        self._parts.append(timeline)
        self._count, self._now = self._count + len(timeline), now
        if len(self._parts) > 8:
            self._parts = [self.latest]

    def _gathered(self, timeline: Timeline) -> list[Spots]:
        new = spots.of_timeline(timeline, [*self.site.anchors])
        return [] if new is None else [Spots.joined([*self._spots, new]).distinct()]

    def look(self, timeline: Timeline, online: bool) -> None:
        """`online` at the `latest` readings, or else at a whole log."""
        self._due, self._spots = self._count + min(self._count, LONGEST_WAIT), self._gathered(timeline)
        count = sum(len(each.tags) for each in self._spots)
        if not count or count >= min(GROWTH * self._weighed, spots.MOST_SPOTS):
            self.verdict, self._weighed = weigh(self.site, self._spots[0], online) if count else None, count

    def completed(self, learned: Calibration) -> Calibration:
        """With the offsets that the tracker has not found.

        A site at fault shows none that could be kept, and spots show none that would fit links between tags.
        """
        every = self._gathered(self.latest) if self._parts else self._spots
        if not every or every[0].has_peers or (self.verdict and self.verdict.findings):
            return learned
        return with_offsets(learned, self.site, every[0])
