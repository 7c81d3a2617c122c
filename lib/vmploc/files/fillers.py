"""Values that stand for no reading: the usual ones, and those that the user names."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import RANGE
from vmploc.files.log import Log
from vmploc.files.tables.numbers import PLAINEST

#: The largest values of whole-number types, and rows of nines, as they come out in any unit.
_LIMITS = (32767, 65535, 2**31 - 1, 2**32 - 1, 9999, 99999, 999999)
_USUAL = {999.0, 1e5, 1e6, *(limit / scale for limit in _LIMITS for scale in (1, 100, 1000))} - {9.999}
#: dBm: no radio receives outside this; and what receivers report in place of silence.
_HEARD, _SILENT = (-200, 30), (-100, -105, -110, -120, -127, -128)


def _usual_ranges(distinct: Array) -> list[float]:
    """Such a value could be a true range, unless it is well beyond all the others."""
    rest = len(distinct)
    while rest > 1 and distinct[rest - 1] in _USUAL and distinct[rest - 1] > 1.2 * distinct[rest - 2] > 0:
        rest -= 1
    return [0, -1, *distinct[rest:]]


def _usual_signals(distinct: Array) -> list[float]:
    is_heard = (distinct > _HEARD[0]) & (distinct <= _HEARD[1]) & (distinct != 0)
    levels, fillers = distinct[is_heard], distinct[~is_heard].tolist()
    if len(levels) > 1 and levels[0] in _SILENT and levels[0] <= levels[1] - 4:
        fillers.append(levels[0])
    return fillers


def discard_fillers(log: Log) -> None:
    """The values must still be in the file's own unit. Any value can be a true angle or difference."""
    words, values = [word.replace("−", "-") for word in log.options.missing], log["value"]
    chosen = np.isin(values, [float(word) for word in words if PLAINEST.fullmatch(word)])
    if "none" not in words:
        ranged = (log["kind"] == RANGE) & log.heard & ~chosen
        usual = _usual_signals if log.options.path_loss else _usual_ranges
        chosen |= ranged & np.isin(values, usual(np.unique(values[ranged])))
    distinct = np.unique(values[chosen])
    for value in distinct if len(distinct) < 8 else ():
        log.discard(chosen & (values == value), f"of the value {value:.10g}, taken to mean no reading")
    log.discard(chosen, "out of any radio's range")


def ask_about_fillers(log: Log) -> None:
    """A value that several links repeat to the digit, while the others vary, may be no reading."""
    ranged = (log["kind"] == RANGE) & (log.heard if log.options.path_loss else log["value"] > 0)
    distinct, counts = np.unique(log["value"][ranged], return_counts=True)
    if log.options.missing or len(distinct) < 20 or counts.max() < 5 * np.sort(counts)[-2]:
        return
    value = distinct[counts.argmax()]
    links = len(log.rows.loc[ranged & (log["value"] == value), ["a", "b"]].drop_duplicates())
    if links >= 3:
        cause = f"the value {value:.10g} comes {counts.max()} times on {links} links, far more than any other"
        raise log.error(cause, f"give --missing {value:.10g} if it means no reading, or else --missing none")
