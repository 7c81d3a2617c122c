"""The best fit so far of one set of linked mobiles, and its rivals."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vmploc.core.arrays import Array
from vmploc.methods.joint.search.starts import Starts

#: Nats: a fit that trails the best by more than this is no rival.
RIVAL = 6.0
#: Nodes: in a smaller set, nothing but the ranges and the prior chooses between mirror images.
_SITE = 10


class Rival(NamedTuple):
    nodes: Array
    shifts: Array  # (nodes, 3) from the best fit
    lag: float  # nats


class Contest:
    def __init__(self, starts: Starts, points: Array) -> None:
        self.starts, self.points = starts, points
        self.rivals: list[Rival] = []

    @property
    def cost(self) -> float:
        return self.starts.system.cost(self.starts.model, self.points)

    def lag_of(self, points: Array) -> float:
        """By how many nats the probability near a fit is below that near the best."""
        return self.starts.system.lag(self.starts.model, points, self.points)

    def _awkwardness(self, points: Array) -> float:
        """Nats that break ties. Near pairs should have a link, and the network should stay on its site."""
        model, reach = self.starts.model, 1.3 * self.starts.length
        pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
        near = [1 - np.linalg.norm(points[a] - points[b], axis=1) / reach for a, b in (pairs.T, model.ends.T)]
        crowded = near[0].sum() - np.maximum(near[1], 0).sum()
        astray = np.log(((points - model.mean)[model.free] ** 2).sum() + self.starts.noise**2)
        return 3 * float(crowded + astray * (len(points) > _SITE))

    def _rival(self, points: Array, lag: float) -> Rival:
        shifts = points - self.points
        moved = (np.linalg.norm(shifts, axis=1) > self.starts.apart).nonzero()[0]
        if len(moved) and np.count_nonzero(~self.starts.model.free) < self.starts.axes:
            moved = self.starts.model.free.nonzero()[0]  # it may just be turned, which only all nodes show
        return Rival(moved, shifts[moved], lag)

    def offer(self, points: Array, lag: float) -> bool:
        """Take a fit in place of the best, or note it as a rival. Returns whether it was taken."""
        rival = self._rival(points, lag)
        if lag > RIVAL or (len(rival.nodes) == 0 and lag > -0.3):
            return False
        if lag + np.clip(self._awkwardness(points) - self._awkwardness(self.points), -RIVAL, RIVAL) > -0.1:
            self.rivals.append(rival)
            return False
        old, self.points = self.points, points
        rivals = [self._rival(old, -lag)]
        for other in self.rivals:
            if np.isin(other.nodes, rival.nodes).any():  # one that is elsewhere holds for the new fit too
                whole = old.copy()
                whole[other.nodes] += other.shifts
                other = self._rival(whole, other.lag - lag)
            rivals.append(other)
        self.rivals = [other for other in rivals if other.lag < RIVAL]
        return True
