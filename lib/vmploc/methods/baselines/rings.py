"""The message of a link in particle belief propagation: a ring about each of the neighbour's particles.

Its likelihood is tabulated against the distance, so that the compiled loop serves any noise model. The cells
are finest at the measured range, and reach a thousand deviations to either side.
"""

import math
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import always_compiled
from vmploc.core.radio import LogLikelihood

#: Half of the cells lie within so many deviations.
_CELLS, _CORE = 512, 4.0
_EVEN = np.linspace(-1, 1, 2 * _CELLS + 5)[2:-2]
#: In deviations, edges and middles by turns.
_MARKS = _CORE * _EVEN / (1 - np.abs(_EVEN))


def gaussian(measured: Array, distance: Array, std: Array) -> Array:
    return -0.5 * ((measured - distance) / std) ** 2


@always_compiled
def _mean_over(cloud: Array, places: Array, metres: float, std: float, table: Array) -> Array:
    """(places,) the mean over the cloud of the table's entry for the distance to each particle."""
    found = np.zeros(len(places))
    for i in range(len(places)):
        for j in range(len(cloud)):
            square = 0.0
            for axis in range(places.shape[1]):
                square += (places[i, axis] - cloud[j, axis]) ** 2
            miss = math.sqrt(square) - metres
            cell = int((_CELLS / 2 + 1) * (1 + miss / (_CORE * std + abs(miss)))) - 1
            if 0 <= cell < _CELLS:
                found[i] += table[cell]
    return found / len(cloud)


class Rings(NamedTuple):
    cloud: Array  # (particles, dimension) their centres
    metres: float  # the range, or 0 for a negative one
    std: float
    likelihood: Array  # (cells,) at most 1

    def message(self, places: Array) -> Array:
        return _mean_over(self.cloud, places, self.metres, self.std, self.likelihood)

    def _shells(self) -> tuple[Array, Array]:
        """The cells' edges, raised to the dimension; and the chance of drawing from each cell."""
        edges = np.maximum(self.metres + self.std * _MARKS[::2], 0)
        masses = self.likelihood * np.diff(edges)
        return edges ** self.cloud.shape[1], masses / masses.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        (powers, chances), size = self._shells(), self.cloud.shape[1]
        radii = np.interp(rng.random(count), np.append(0, chances.cumsum()), powers) ** (1 / size)
        ways = rng.normal(size=(count, size))
        ways *= (radii / np.linalg.norm(ways, axis=1))[:, None]
        return self.cloud[rng.integers(len(self.cloud), size=count)] + ways

    def density(self, places: Array) -> Array:
        """Of `draw`, but for a factor that depends on the dimension alone."""
        powers, chances = self._shells()
        return self._replace(likelihood=chances / (np.diff(powers) + 1e-300)).message(places)


def rings_of(
    links: list[tuple[Array, float, float]], log_likelihood: LogLikelihood = gaussian
) -> list[Rings]:
    """From each link's cloud, range and deviation."""
    clouds, measured, stds = zip(*links)
    metres, spreads = np.maximum(measured, 0.0), np.array(stds)[:, None]
    distances = np.maximum(metres[:, None] + spreads * _MARKS[1::2], 0)
    logs = log_likelihood(*np.broadcast_arrays(np.array(measured)[:, None], distances, spreads))
    logs = np.where(distances > 0, np.maximum(logs, -1e300), -np.inf)
    return [*map(Rings, clouds, metres, stds, np.exp(logs - logs.max(axis=1, keepdims=True)))]
