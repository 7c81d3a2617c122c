"""The best mode of the posterior that has been found, and the alternatives that come close to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vmploc.core.arrays import Array
from vmploc.methods.joint.constants import LARGEST_GAP, SITE_NODES
from vmploc.methods.joint.search.starts import Starts


class Mode(NamedTuple):
    """An alternative to the best fit."""

    nodes: Array  # those that lie elsewhere in it
    shifts: Array  # (nodes, 3) from the best fit
    gap: float  # nats: the log-posterior gap, by which its probability is below the best fit's


class Modes:
    """Of one connected set of mobiles. `points` is the best."""

    def __init__(self, starts: Starts, points: Array) -> None:
        self.starts, self.points = starts, points
        self.alternatives: list[Mode] = []
        self._judged: tuple[Array | None, float] = None, 0.0  # the best fit, and its implausibility

    @property
    def cost(self) -> float:
        return self.starts.system.cost(self.starts.model, self.points)

    def every(self) -> Iterator[tuple[Array, float]]:
        """The best fit and then each alternative, as a copy of all points and a cost."""
        cost = self.cost
        yield self.points.copy(), cost
        for mode in self.alternatives:
            points = self.points.copy()
            points[mode.nodes] += mode.shifts
            yield points, cost + max(mode.gap, 0.0)

    def gap_of(self, points: Array) -> float:
        return self.starts.system.log_posterior_gap(self.starts.model, points, self.points)

    def _implausibility(self, points: Array) -> float:
        """Nats that break ties. Near pairs should have a link, and the network should stay on its site."""
        model, reach = self.starts.model, 1.3 * self.starts.length
        pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
        near = [1 - np.linalg.norm(points[a] - points[b], axis=1) / reach for a, b in (pairs.T, model.ends.T)]
        crowded = near[0].sum() - np.maximum(near[1], 0).sum()
        astray = np.log(((points - model.mean)[model.free] ** 2).sum() + self.starts.noise**2)
        return 3 * float(crowded + astray * (len(points) > SITE_NODES))

    def mode_at(self, points: Array, gap: float) -> Mode:
        shifts = points - self.points
        moved = (np.linalg.norm(shifts, axis=1) > self.starts.apart).nonzero()[0]
        if len(moved) and np.count_nonzero(~self.starts.model.free) < self.starts.axes:
            moved = self.starts.model.free.nonzero()[0]  # it may just be turned, which only all nodes show
        return Mode(moved, shifts[moved], gap)

    def offer(self, points: Array, gap: float) -> bool:
        """Accept a fit as the best if the evidence favours it, or note it as an alternative.

        Returns whether it was accepted.
        """
        mode = self.mode_at(points, gap)
        if gap > LARGEST_GAP or (len(mode.nodes) == 0 and gap > -0.3):
            return False
        if self._judged[0] is not self.points:
            self._judged = self.points, self._implausibility(self.points)
        tie_break = self._implausibility(points) - self._judged[1]
        if gap + np.clip(tie_break, -LARGEST_GAP, LARGEST_GAP) > -0.1:
            self.alternatives.append(mode)
            return False
        old, self.points = self.points, points
        kept, moved = [self.mode_at(old, -gap)], np.isin(np.arange(len(points)), mode.nodes)
        for other in self.alternatives:
            if moved[other.nodes].any():  # one that is elsewhere holds for the new fit too
                whole = old.copy()
                whole[other.nodes] += other.shifts
                other = self.mode_at(whole, other.gap - gap)
            kept.append(other)
        self.alternatives = [other for other in kept if other.gap < LARGEST_GAP]
        return True
