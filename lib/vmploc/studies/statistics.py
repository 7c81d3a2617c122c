"""Intervals that respect how the data were drawn: the nodes of one scenario are not independent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from vmploc.core.arrays import Array

#: Metres: two errors closer than this are a tie.
TIE = 0.01


class Estimate(NamedTuple):
    """A value with its 95 % interval."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


def _resampled(statistic: Callable[..., Any], *samples: Array) -> Estimate:
    """By the percentile bootstrap. `statistic` takes the samples with the scenarios along their last axis."""
    value = float(statistic(*samples))
    if len(samples[0]) < 2:  # one scenario says nothing of how another would go
        return Estimate(value, np.nan, np.nan)
    if all(np.ptp(each) == 0 for each in samples):
        return Estimate(value, value, value)
    rng = np.random.default_rng(0)
    found = scipy.stats.bootstrap(
        samples,
        statistic,
        n_resamples=2000,
        batch=100,
        vectorized=True,
        paired=True,
        method="percentile",
        rng=rng,
    )
    return Estimate(value, *map(float, found.confidence_interval))


def _scored(values: Array) -> Array:
    """(scenarios, nodes) without the scenarios that are all NaN, which stands for no node."""
    table = np.asarray(values, dtype=float).reshape(len(values), -1)
    return table[~np.isnan(table).all(axis=1)]


def mean(values: Array) -> Estimate:
    """The mean of a (scenarios, nodes) array, with an interval from resampling whole scenarios.

    Args:
        values: (scenarios, nodes), with NaN for no node.

    Returns:
        An Estimate: the `value`, and its 95 % interval from `low` to `high`.

    Example:
        >>> mean(np.array([[1.0, 2.0], [3.0, 6.0]])).value
        3.0
    """
    if not len(table := _scored(values)):
        return Estimate(np.nan, np.nan, np.nan)
    sums, counts = np.nansum(table, axis=1), (~np.isnan(table)).sum(axis=1)
    return _resampled(lambda sums, counts, axis=-1: sums.sum(axis) / counts.sum(axis), sums, counts)


def median(values: Array) -> Estimate:
    """The median. Its interval is that of the share of nodes below it, as quantiles (Woodruff 1952).

    Args:
        values: (scenarios, nodes), with NaN for no node.

    Returns:
        An Estimate, as for `mean`.

    Example:
        >>> median(np.array([[1.0, 2.0], [3.0, 6.0]])).value
        2.5
    """
    if not len(table := _scored(values)):
        return Estimate(np.nan, np.nan, np.nan)
    middle = float(np.nanmedian(table))
    share, *limits = mean(np.where(np.isnan(table), np.nan, table <= middle))
    if len(table) < 2:
        return Estimate(middle, np.nan, np.nan)
    low, high = np.nanquantile(table, np.clip(0.5 + share - np.array(limits[::-1]), 0, 1))
    return Estimate(middle, float(low), float(high))


def rmse(errors: Array) -> Estimate:
    """The root-mean-square error.

    Args:
        errors: (scenarios, nodes), with NaN for no node.

    Returns:
        An Estimate, as for `mean`.

    Example:
        >>> rmse(np.array([[1.0], [7.0]])).value
        5.0
    """
    return Estimate(*np.sqrt(mean(errors**2)).tolist())


def percent(holds: Array) -> Estimate:
    """How often something holds, in per cent of nodes.

    Args:
        holds: (scenarios, nodes) truth values.

    Returns:
        An Estimate, as for `mean`.

    Example:
        >>> percent(np.array([[True, True], [True, False]])).value
        75.0
    """
    return mean(100.0 * holds)


def compare(first: Array, second: Array, margin: float = 2.0) -> dict[str, Estimate]:
    """How often, in per cent of nodes, the second method's error is the smaller.

    "better at all" counts ties by their sign, as the thesis does; "better", "tied" and "worse" add up to 100.

    Args:
        first, second: (scenarios, nodes) two methods' errors on the same draws.
        margin: the metres beyond which a difference is "much better" or "much worse".

    Returns:
        An Estimate for each of those words.

    Example:
        >>> compare(np.array([[1.0, 5.0]]), np.array([[1.0, 2.0]]))["much better"].value
        50.0
    """
    gain = first - second
    found = {
        "better at all": gain > 0,
        "better": gain > TIE,
        "tied": np.abs(gain) <= TIE,
        "worse": gain < -TIE,
        "much better": gain > margin,
        "much worse": gain < -margin,
    }
    return {name: percent(np.where(np.isnan(gain), np.nan, holds)) for name, holds in found.items()}
