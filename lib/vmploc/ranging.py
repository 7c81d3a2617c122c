"""From what radios report to links: signal strength, round-trip delay, repeated readings, fusion."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice, check_number
from vmploc.core.kinds import RANGE
from vmploc.core.readings import Link
from vmploc.core.timeline import Timeline

#: Metres: the ICC paper's deviations for a round-trip delay with and without line of sight.
RTD_STD_LOS, RTD_STD_NLOS = 0.25, 1.5
#: The rounding error of a reading in whole decibels: the least deviation that repeated readings can show.
RSSI_ROUNDING = 1 / math.sqrt(12)
_MAD_TO_STD = 1.4826
_ESTIMATORS = {"median": 0.0, "mode": -1.0, "mean": 0.5}


class Combined(NamedTuple):
    """Repeated readings as one. From `combine_groups`, each field has one entry a group."""

    value: Array  # the median of the readings kept; NaN if there are none
    std: Array  # their robust deviation, never below the resolution
    kept: Array
    discarded: Array


def _medians(values: Array, groups: Array, count: int) -> tuple[Array, Array]:
    """The lower and upper median of each group; NaN for an empty one."""
    by_value = np.argsort(values)
    keys = np.sort(groups[by_value] * len(values) + np.arange(len(values)))  # far quicker than lexsort
    ordered = np.append(values[by_value][keys % max(len(values), 1)], np.nan)
    sizes = np.bincount(groups, minlength=count)
    starts = np.cumsum(sizes) - sizes
    low, high = (
        ordered[np.where(sizes > 0, starts + middle, -1)] for middle in ((sizes - 1) // 2, sizes // 2)
    )
    return low, high


def combine_groups(readings: ArrayLike, groups: ArrayLike, resolution: float = 0.01) -> Combined:
    """`combine` for many links at once; `groups` numbers each reading's link from 0."""
    values, group = np.asarray(readings, dtype=float), np.asarray(groups, dtype=np.int64)
    count = int(group.max(initial=-1)) + 1
    total = np.bincount(group, minlength=count)
    values, group = values[np.isfinite(values)], group[np.isfinite(values)]
    low, high = _medians(values, group, count)
    # Where half the readings are far from the other half, their midpoint is a value that none supports.
    apart = high - low > np.minimum(np.abs(low), np.abs(high)) + 100 * resolution
    centre = np.where(apart, np.where(np.abs(low) < np.abs(high), low, high), (low + high) / 2)
    deviations = np.abs(values - centre[group])
    spread = _MAD_TO_STD * _medians(deviations, group, count)[0]
    kept = deviations <= 5 * np.maximum(spread, 10 * resolution)[group]
    sizes = np.bincount(group[kept], minlength=count)
    value = np.mean(_medians(values[kept], group[kept], count), axis=0)
    return Combined(value, np.maximum(spread, resolution), sizes, total - sizes)


def combine(readings: ArrayLike, resolution: float = 0.01) -> Combined:
    """The median of repeated readings, after dropping missing ones and those five deviations off.

    The deviation is that of one reading, not of their mean: repeats share the link's bias, which is
    usually the larger error and which they cannot reveal (chapter 4).

    Args:
        readings: of one link, with NaN for a missing one.
        resolution: the least deviation that they can show, in their own unit.

    Returns:
        Their `value` and `std`, and how many were `kept` and `discarded`.

    Example:
        >>> float(ranging.combine([5.0, 5.1, 5.2, 90.0]).value)
        5.1
    """
    values = np.append(np.asarray(readings, dtype=float), np.nan)
    value, std, kept, discarded = (
        field[0] for field in combine_groups(values, [0] * len(values), resolution)
    )
    if not kept:
        raise InputError("there is no finite reading to combine")
    return Combined(value, std, kept, discarded - 1)


@dataclass(frozen=True)
class PathLoss:
    """The one-slope model: RSSI = p0 − 10·exponent·log10(d / 1 m) + N(0, sigma²), in dBm.

    Args:
        p0: dBm at 1 m.
        exponent: 2 in free space, and more indoors.
        sigma: the shadowing's standard deviation, in dB.

    Example:
        >>> float(ranging.PathLoss(-47, 2, 5.8).range(-67))
        10.0
    """

    p0: float
    exponent: float
    sigma: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(f"path loss's {name}", value)
        if not (math.isfinite(self.p0) and 0 < self.exponent < math.inf and 0 < self.sigma < math.inf):
            raise InputError(f"path loss needs a finite P0 and a positive exponent and sigma, not {self}")

    @classmethod
    def parse(cls, text: str | None) -> "PathLoss | None":
        """From "P0,N,SIGMA", as `--path-loss` takes it."""
        try:
            return None if text is None else cls(*map(float, text.split(",")))
        except (TypeError, ValueError):
            raise InputError(
                f"--path-loss {text!r} is not P0,N,SIGMA with N and SIGMA above 0: try -47,2,5.8"
            ) from None

    @classmethod
    def fit(cls, distances: ArrayLike, rssi: ArrayLike) -> "PathLoss":
        """Least squares on readings taken at known distances."""
        d, power = np.asarray(distances, dtype=float), np.asarray(rssi, dtype=float)
        if (
            d.shape != power.shape
            or d.size < 3
            or not (np.isfinite(d + power).all() and 0 < d.min() < d.max())
        ):
            raise InputError("a path-loss fit needs three finite readings, at two or more positive distances")
        slope, p0 = np.polyfit(np.log10(d), power, 1)
        sigma = np.std(power - p0 - slope * np.log10(d), ddof=2)
        return cls(float(p0), float(-slope / 10), max(float(sigma), RSSI_ROUNDING))

    @classmethod
    def fit_per_node(
        cls, nodes: Sequence[str], distances: ArrayLike, rssi: ArrayLike
    ) -> dict[str, "PathLoss"]:
        """One model for each of `nodes`, which names the radio behind each reading."""
        names, d, power = np.asarray(nodes), np.asarray(distances), np.asarray(rssi)
        return {node: cls.fit(d[names == node], power[names == node]) for node in dict.fromkeys(nodes)}

    @property
    def log_std(self) -> float:
        """The deviation that shadowing gives the logarithm of a distance."""
        return self.sigma * math.log(10) / (10 * self.exponent)

    def rssi(self, distance: ArrayLike) -> Array:
        return self.p0 - 10 * self.exponent * np.log10(distance)

    def range(self, rssi: ArrayLike, estimator: str = "median") -> Array:
        """The distance for this RSSI.

        Shadowing makes the distance log-normal, with a deviation S = sigma·ln 10 / (10·exponent) of its
        logarithm. The "median" inverts the model; the "mode" is exp(−S²) times that, the "mean" exp(S² / 2).
        """
        check_choice("estimator", estimator, _ESTIMATORS)
        shift = _ESTIMATORS[estimator] * self.log_std**2
        return math.exp(shift) * 10 ** ((self.p0 - np.asarray(rssi)) / (10 * self.exponent))

    def link(
        self, a: str, b: str, readings: ArrayLike, variance: str = "shadowing", estimator: str = "median"
    ) -> Link:
        """A link from RSSI readings, with the variance of the "shadowing" or of the "readings" themselves.

        Only the median gives a `logarithmic` link: the other estimators are for solvers that work in metres.
        """
        if variance not in ("shadowing", "readings"):
            raise InputError(f'variance must be "shadowing" or "readings", not {variance!r}')
        values = np.atleast_1d(np.asarray(readings, dtype=float))
        values = values[np.isfinite(values)]
        if values.size < (1 if variance == "shadowing" else 2):
            raise InputError(
                f"link {a!r}–{b!r} has too few finite readings for a variance from the {variance}"
            )
        decibels = self.sigma if variance == "shadowing" else max(values.std(ddof=1), RSSI_ROUNDING)
        distance = float(self.range(values.mean(), estimator))
        std = float(distance * decibels * math.log(10) / (10 * self.exponent))
        return Link(a, b, distance, std, estimator == "median")


#: Table I of the ICC paper.
DATA_SHEET, GLOBAL = PathLoss(-42, 3, 5.0), PathLoss(-47, 2, 5.8)


def round_trip(a: str, b: str, delay: float, processing: float = 0.0, line_of_sight: bool = True) -> Link:
    """A link from a round-trip delay, less the far end's processing time, both in seconds.

    Args:
        a, b: the ids of its ends.
        delay, processing: seconds.
        line_of_sight: whether the deviation is 0.25 m or 1.5 m.

    Returns:
        A Link.

    Example:
        >>> round(ranging.round_trip("A", "tag", 100e-9).range, 2)
        14.99
    """
    return Link(a, b, (delay - processing) * constants.c / 2, RTD_STD_LOS if line_of_sight else RTD_STD_NLOS)


def fuse(links: Iterable[Link]) -> Link:
    """One link from several technologies or channels between the same two nodes, by inverse variance.

    Where they disagree by more than they should, the variance grows by their χ² per degree of
    freedom: that is how a second technology reveals a bias. Signal strengths are fused in decibels.

    Args:
        links: each with a deviation.

    Returns:
        One Link.

    Example:
        >>> ranging.fuse([Link("A", "m", 5.0, 1.0), Link("A", "m", 6.0, 1.0)]).range
        5.5
    """
    parts = [Link(*link) for link in links]
    if len({frozenset(link[:2]) for link in parts}) != 1:
        raise InputError("only links between the same two nodes can be fused")
    values, stds = np.array([(link.range, link.std) for link in parts], dtype=float).T
    if not (np.isfinite(values + stds).all() and (stds > 0).all()):
        raise InputError("fusion needs a finite range and a positive deviation on every link")
    logarithmic = all(link.logarithmic for link in parts)
    if logarithmic:
        values, stds = np.log(values), stds / values
    mean = np.average(values, weights=stds**-2)
    disagreement = (((values - mean) / stds) ** 2).sum() / max(len(parts) - 1, 1)
    std = math.sqrt(max(disagreement, 1) / (stds**-2).sum())
    if logarithmic:
        mean, std = math.exp(mean), math.exp(mean) * std
    return Link(parts[0].a, parts[0].b, float(mean), std, logarithmic)


def measured(timeline: Timeline, std: float | None, path_loss: PathLoss | None) -> Timeline:
    """With `std` where a length has none; or, with `path_loss`, from dBm in place of ranges."""
    given = timeline.readings
    stds = np.where(np.isnan(given.std) & ~given.angular, std or np.nan, given.std)
    if path_loss is None:
        return replace(timeline, readings=given._replace(std=stds))
    signal = given.kind == RANGE
    if (wrong := signal & (np.abs(given.value - path_loss.p0) > 90 * path_loss.exponent)).any():
        raise InputError(f"a signal strength of {given.value[wrong][0]:g} dBm is beyond all reason")
    values = np.where(signal, path_loss.range(np.where(signal, given.value, 0)), given.value)
    stds = np.where(signal, values * path_loss.log_std, stds)
    return replace(timeline, readings=given._replace(value=values, std=stds, logarithmic=signal))
