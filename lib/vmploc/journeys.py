"""Logs of moving nodes together with the truth, and a generator of simulated ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from vmploc.core.arrays import Array, by_key
from vmploc.core.errors import check_count, check_number
from vmploc.core.network import Network
from vmploc.core.trajectory import Paths, Track, along

#: Metres. The first three stand alone in the harder trials.
ANCHORS = np.array([(0.0, 0.0), (30.0, 0.0), (15.0, 26.0), (-3.0, 20.0), (33.0, 20.0)])
_TRUTH_STEP = 0.02  # seconds
_WAVES = 32

Seed = int | Sequence[int]


@dataclass(frozen=True, eq=False)
class Journey:
    """A log of moving nodes, with their true paths.

    Args:
        name: a title.
        anchors: positions by id.
        readings: a DataFrame, for `track`.
        truth: by id, (times, points).
        origin: what a figure must say about the data: "simulated", or a credit.
        height: the mobiles' z, if it is known.

    Example:
        >>> walk = journeys.wander(duration=10)
        >>> errors = walk.errors(track(walk.anchors, walk.readings, height=walk.height))
    """

    name: str
    anchors: Mapping[str, Array]
    readings: Any  # a DataFrame: time, a, b, range
    truth: Paths
    #: What a figure must say about the data: "simulated", "simulated stand-in" or a credit.
    origin: str
    height: float | None = None

    def at(self, node: str, times: ArrayLike) -> Array:
        """(times, 2 or 3) where a node or an anchor really was."""
        path = (np.zeros(1), np.array([self.anchors[node]])) if node in self.anchors else self.truth[node]
        return along(path, np.asarray(times, dtype=float))

    def errors(self, found: Track) -> Array:
        return found.errors(self.truth)

    def requests(self, seconds: float = 0.2) -> dict[float, Network]:
        """For `locate_all`: the readings of each stretch of so many `seconds`, by the time of its middle."""
        stretch = np.floor(self.readings["time"].to_numpy() / seconds + 1e-6)
        rows = self.readings[["a", "b", "range"]].to_numpy()
        return {
            (stretch[own[0]] + 0.5) * seconds: Network(self.anchors, rows[own].tolist())
            for own in by_key(stretch)
        }

    def keeping(self, kept: Any) -> "Journey":
        """With only the readings that a mask selects."""
        return replace(self, readings=self.readings[kept])


def lasting_error(ends: Array, std: float, over: float, rng: np.random.Generator) -> Array:
    """One link's error wherever its `ends` are, (readings, coordinates of both): a smooth random field.

    It is the same at the same places, and correlated by exp(−½·(d / over)²) after a move of d metres. The
    field is a sum of waves in random directions (Rahimi and Recht 2007).
    """
    waves, phases = rng.normal(0, 1 / over, (ends.shape[1], _WAVES)), rng.uniform(0, 2 * np.pi, _WAVES)
    return std * np.sqrt(2 / _WAVES) * np.cos(ends @ waves + phases).sum(axis=1)


def measure(
    anchors: Mapping[str, ArrayLike],
    truth: Paths,
    std: float = 0.1,
    period: float = 0.2,
    seed: Seed = 0,
    radio_range: float = np.inf,
    outliers: float = 0.0,
    cooperative: bool = True,
    lasting: float = 0.0,
    lasting_over: float = 2.0,
) -> Journey:
    """Simulated ranges along given paths. Each link in turn is read once in `period` seconds, if in reach.

    A node is there from the first time of its path to the last. A share `outliers` is 1 to 5 m too long.
    `std` is of the error that is drawn afresh. Each link also has a `lasting_error` of deviation `lasting`.

    Args:
        anchors: positions by id.
        truth: by id, (times, points).
        std, lasting, radio_range: metres.
        period: seconds.
        seed: of the noise.
        outliers: the share of ranges that are too long.
        cooperative: whether the mobiles also range to each other.
        lasting_over: the metres that a link's ends move before its lasting error is another.

    Returns:
        A simulated Journey.

    Example:
        >>> path = np.array([0.0, 10.0]), np.array([(1.0, 1.0), (8.0, 1.0)])
        >>> list(journeys.measure({"A": (0, 0), "B": (9, 0), "C": (0, 9)}, {"T": path}).readings)
        ['time', 'a', 'b', 'range']
    """
    import pandas

    check_number("std", std, 0)
    check_number("lasting", lasting, 0)
    check_number("lasting_over", lasting_over, 1e-9)
    check_number("period", period, 1e-6)
    check_number("outliers", outliers, 0, 1)
    points = {name: np.asarray(point, dtype=float) for name, point in anchors.items()}
    journey = Journey("simulated", points, None, truth, "simulated")
    rng, mobiles = np.random.default_rng(seed), [*truth]
    pairs = [(a, b) for i, a in enumerate(mobiles) for b in [*anchors, *mobiles[:i] * cooperative]]
    parts, turns = [], np.arange(0, max(times[-1] for times, _ in truth.values()), period)
    for (a, b), phase in zip(pairs, rng.permutation(len(pairs))):
        times = np.round(turns + period * phase / len(pairs), 6)
        ends = journey.at(a, times), journey.at(b, times)
        distances = np.linalg.norm(ends[0] - ends[1], axis=1)
        heard = distances <= radio_range
        if lasting:
            distances += lasting_error(np.hstack(ends), lasting, lasting_over, rng)
        parts.append(pandas.DataFrame({"time": times[heard], "a": a, "b": b, "range": distances[heard]}))
    readings = pandas.concat(parts).sort_values("time", kind="stable", ignore_index=True)
    count = len(readings)
    errors = rng.normal(0, std, count) + (rng.random(count) < outliers) * rng.uniform(1, 5, count)
    return replace(journey, readings=readings.assign(range=np.abs(readings["range"] + errors)))


def roaming(speed: float, roam: float, seconds: float) -> tuple[Array, Array]:
    """How a position and velocity along one axis change in that time: the matrix, and the noise's covariance.

    Random pushes, a weak spring and a little friction keep their deviations at `roam` and `speed`.
    """
    frequency = speed / roam
    change = linalg.expm(seconds * np.array([[0, 1], [-(frequency**2), -frequency]]))
    settled = np.diag([roam**2, speed**2])
    return change, settled - change @ settled @ change.T


def wander(
    mobiles: int = 1,
    anchors: int | ArrayLike = 4,
    duration: float = 60.0,
    seed: Seed | np.random.Generator = 0,
    speed: float = 0.7,
    roam: ArrayLike = 6.0,
    **measuring: Any,
) -> Journey:
    """Simulate mobiles that roam about the anchors' centroid.

    Args:
        mobiles: how many.
        anchors: a count of `ANCHORS`, or any points.
        duration: seconds.
        seed: of the paths and the noise.
        speed: m/s.
        roam: how far they go, in metres; or a value for each axis.
        measuring: the options of `measure`.

    Returns:
        A simulated Journey.

    Example:
        >>> list(journeys.wander(mobiles=2, duration=10).truth)
        ['m1', 'm2']
    """
    check_count("mobiles", mobiles, 1)
    check_number("duration", duration, _TRUTH_STEP)
    check_number("speed", speed, 1e-9)
    points = ANCHORS[:anchors] if isinstance(anchors, int) else np.asarray(anchors, dtype=float)
    if isinstance(seed, np.random.Generator):  # as a study gives it
        seed = int(seed.integers(2**62))
    rng = np.random.default_rng([1, *np.ravel(seed)])
    times = np.arange(0, duration + _TRUTH_STEP / 2, _TRUTH_STEP)
    spreads, paths = np.broadcast_to(np.asarray(roam, dtype=float), points.shape[1]), []
    for spread in spreads:
        own = speed * spread / spreads.max()
        change, noise = roaming(own, spread, _TRUTH_STEP)
        pushes = rng.standard_normal((len(times), mobiles, 2)) @ linalg.cholesky(
            noise + 1e-14 * spread**2 * np.eye(2)
        )
        pushes[0] = rng.standard_normal((mobiles, 2)) * (spread, own)
        for i in range(1, len(times)):
            pushes[i] += pushes[i - 1] @ change.T
        paths.append(pushes[:, :, 0])
    places = np.stack(paths, axis=2) + points.mean(axis=0)
    truth = {f"m{i + 1}": (times, places[:, i]) for i in range(mobiles)}
    return measure({f"a{i + 1}": point for i, point in enumerate(points)}, truth, seed=seed, **measuring)
