"""Making repeats of an angle or an arrival comparable, so that their median means something."""

import numpy as np

from vmploc.files.readings import Readings
from vmploc.grouping import numbered, pair_numbers
from vmploc.kinds import ANGLE, ARRIVAL
from vmploc.network import Array
from vmploc.ranging import combine_groups


def comparable(readings: Readings, reader: Array, link: Array) -> Array:
    """The values with each link's angles on one turn, and its arrivals on one clock.

    `reader` numbers each reading's `a`. Arrivals that share a time or a request have an offset of their own.
    """
    if not readings.kinds.any():
        return readings.values
    values, heard = readings.values.copy(), ~np.isnan(readings.values)
    own, usual = heard & (readings.kinds == ANGLE), np.zeros(link.max() + 1, complex)
    np.add.at(usual, link[own], np.exp(1j * np.radians(values[own])))
    values[own] -= 360 * np.round((values[own] - np.angle(usual, deg=True)[link[own]]) / 360)
    own = heard & (readings.kinds == ARRIVAL)
    if readings.labels and own.any():
        clock = pair_numbers(numbered(readings.labels)[1][own], reader[own])
        if np.median(np.bincount(clock)) > 1:  # else each has a time of its own, and they share a round
            typical = np.zeros(own.sum())
            for _ in range(4):  # Tukey's median polish
                values[own] -= combine_groups(values[own] - typical, clock).value[clock]
                typical = combine_groups(values[own], link[own]).value[link[own]]
    return values
