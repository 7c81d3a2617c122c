"""Values that a logger writes where it has no reading."""

import numpy as np

from vmploc.network import Array

#: The largest values of whole-number types, and rows of nines, as they come out in any unit.
_LIMITS = (32767, 65535, 2**31 - 1, 2**32 - 1, 9999, 99999, 999999)
_USUAL = {999.0, 1e5, 1e6, *(limit / scale for limit in _LIMITS for scale in (1, 100, 1000))} - {9.999}
#: dBm: no radio receives outside this.
_HEARD = (-200, 30)


def _stuck(values: Array, links: Array) -> float | None:
    """A value that many links repeat to the digit, while the others vary."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 20:
        return None
    commonest, next_count = distinct[counts.argmax()], np.sort(counts)[-2]
    return commonest if counts.max() >= 5 * next_count and len(set(links[values == commonest])) >= 3 else None


def _beyond(values: Array, links: Array, span: float) -> float | None:
    """The largest value, if it stands apart from the rest in a way that no distance would."""
    top = values == values.max()
    if top.all():
        return None
    value, rest, own = values.max(), values[~top], np.unique(links[top])
    if value < 1.2 * rest.max():
        return None
    if value in _USUAL and (top.sum() > 1 or value > 3 * rest.max()):
        return value
    impossible = value > rest.max() + span
    also_heard = len(own) > 1 and np.isin(links[~top], own).any()
    others = np.unique(rest, return_counts=True)[1]
    too_alike = len(others) > len(own) > 3 and top.sum() > 3 * others.max()
    return value if top.sum() >= 3 and (impossible or also_heard or too_alike) else None


def range_fillers(values: Array, links: Array, span: float) -> list[float]:
    """`links` numbers each value's link, and `span` is how far the anchors are apart, in the values' unit."""
    found = [value for value in (0.0, -1.0) if (values == value).any()]
    for _ in range(3):
        left = np.isfinite(values) & ~np.isin(values, found)
        filler = left.any() and (
            _beyond(values[left], links[left], span) or _stuck(values[left], links[left])
        )
        if not filler:
            break
        found.append(float(filler))
    return found


def signal_fillers(values: Array) -> list[float]:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    heard = (distinct > _HEARD[0]) & (distinct <= _HEARD[1]) & (distinct != 0)
    levels, repeats = distinct[heard], counts[heard]
    # As −110 among readings down to −95.
    floor = len(levels) > 1 and repeats[0] >= 3 and levels[0] <= min(-100, levels[1] - 4)
    return [*distinct[~heard].tolist(), *levels[: int(floor)].tolist()]
