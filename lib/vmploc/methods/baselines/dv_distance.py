"""DV-distance (Niculescu and Nath 2001): multilateration from the lengths of the shortest paths to anchors.

A path is not straight. So each anchor compares its paths to other anchors with their true distances, and a
mobile scales its paths by the correction of its nearest anchor.
"""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from vmploc.core.arrays import Array
from vmploc.core.radio import Radio

#: A row of a table is an anchor's position, and then these.
LENGTH, CORRECTION = -2, -1


class DVDistance:
    """DV-distance for one radio: it multilaterates from the lengths of its shortest paths to the anchors.

    Args:
        radio: all that this radio knows.

    Example:
        >>> solution = locate(scenarios.simple().network, baselines.DVDistance)
    """

    #: The nearest anchors that a node keeps, which bounds the flood.
    anchors = 5
    #: How often a table is sent after it changes, in case some are lost.
    repeats = 3

    def __init__(self, radio: Radio) -> None:
        self.radio, self.heard, self._due = radio, dict[str, Array](), self.repeats
        own = [] if radio.position is None else [[*radio.position, 0, 1]]
        self.table, self._direct = np.reshape(own, (-1, radio.dimension + 2)), np.ones(len(own), bool)

    def send(self) -> Array | None:
        self._due -= 1
        return self.table if len(self.table) and self._due >= 0 else None

    def receive(self, heard: Mapping[str, Array]) -> None:
        """A step of Bellman and Ford's. A link to an anchor beats any path that noise has made shorter."""
        self.heard |= heard
        radio, best = self.radio, dict[tuple[float, ...], tuple[bool, float, float]]()
        for other, table in self.heard.items():
            for *place, length, correction in table.tolist():
                path = length > 0, length + max(radio.ranges[other][0], 1e-9), correction
                best[tuple(place)] = min(best.get(tuple(place), path), path)
        if radio.position is not None:
            best.pop(tuple(radio.position), None)
            lengths = sum(path[1] for path in best.values())
            straight = sum(np.linalg.norm(radio.position - place) for place in best)
            best[tuple(radio.position)] = False, 0, float(straight / lengths) if best else 1
        kept = sorted(best, key=lambda place: best[place][1])[: self.anchors]
        table = np.reshape([[*place, *best[place][1:]] for place in kept], (-1, radio.dimension + 2))
        if not np.array_equal(table, self.table):
            self.table, self._direct, self._due = (
                table,
                np.array([not best[p][0] for p in kept]),
                self.repeats,
            )

    def estimate(self) -> Array:
        """Least squares, in which a longer path counts less. The squared ranges give a linear start."""
        if len(self.table) == 0:
            return np.array(self.radio.prior.mean)
        centre, lengths = self.table[:, :LENGTH].mean(axis=0), self.table[:, LENGTH]
        places, ranges = (
            self.table[:, :LENGTH] - centre,
            lengths * np.where(self._direct, 1, self.table[0, CORRECTION]),
        )
        start = np.linalg.lstsq(2 * places, (places**2).sum(axis=1) - ranges**2, rcond=1e-6)[0]
        if len(places) <= self.radio.dimension:  # there is no one answer to polish
            return centre + start
        weights = np.sqrt(lengths.mean() / (lengths + 0.1 * lengths.mean()))
        found = optimize.least_squares(
            lambda x: weights * (np.linalg.norm(x - places, axis=1) - ranges), start, method="lm"
        )
        return centre + found.x
