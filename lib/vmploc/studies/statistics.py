"""Intervals that respect how the data were drawn: the nodes of one scenario are not independent."""

from typing import NamedTuple

import numpy as np
from scipy import stats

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


def mean(values: Array) -> Estimate:
    """The mean of a (scenarios, nodes) array, with an interval from resampling whole scenarios."""
    each = np.asarray(values, dtype=float).reshape(len(values), -1).mean(axis=1)
    if np.ptp(each) == 0:
        return Estimate(*[float(each[0])] * 3)
    rng = np.random.default_rng(0)
    low, high = stats.bootstrap(
        (each,), np.mean, n_resamples=2000, batch=100, method="percentile", rng=rng
    ).confidence_interval
    return Estimate(float(each.mean()), float(low), float(high))


def rmse(errors: Array) -> Estimate:
    return Estimate(*np.sqrt(mean(errors**2)).tolist())


def percent(holds: Array) -> Estimate:
    return mean(100.0 * holds)


def compare(first: Array, second: Array, margin: float = 2.0) -> dict[str, Estimate]:
    """How often, in per cent of nodes, the second method's error is the smaller.

    "better at all" counts ties by their sign, as the thesis does; "better", "tied" and "worse" add up to 100.
    """
    gain = first - second
    return {
        "better at all": percent(gain > 0),
        "better": percent(gain > TIE),
        "tied": percent(np.abs(gain) <= TIE),
        "worse": percent(gain < -TIE),
        "much better": percent(gain > margin),
        "much worse": percent(gain < -margin),
    }
