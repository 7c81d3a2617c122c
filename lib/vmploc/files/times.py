"""Time stamps, however they are written, as seconds."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from vmploc.files.headers import DURATIONS, Heading
from vmploc.files.rounds import numbered
from vmploc.network import Array

_CLOCK = re.compile(
    r"(?:(.*?)[ T_-]+)??([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r" ?([AP]M)? ?(Z|UTC|[-+][0-9]{2}:?[0-9]{2})?",
    re.IGNORECASE,
)
_DAY = 86_400


def _numbers(labels: list[str], heading: Heading | None) -> Array:
    values = np.array([float(label.replace(",", ".")) for label in labels])
    stated = heading and next((DURATIONS[w] for w in (heading.unit, *heading.words) if w in DURATIONS), None)
    # A Unix time tells its unit by its size: 1e11 is the year 5138 in seconds, and 1973 in milliseconds.
    by_size = 1e-3 ** int(np.searchsorted([1e11, 1e14, 1e17], np.abs(values).max()))
    return values * (stated or by_size)


def _days(dates: set[str]) -> dict[str, int]:
    """Day and month are told apart by any date that allows only one order; else the day comes first."""
    from dateutil import parser

    fields = [re.findall("[0-9]+", date) for date in dates]
    month_first = any(len(f) > 1 and (len(f[0]) >= 4 or int(f[1][:4]) > 12) for f in fields)
    start = datetime(2000, 1, 1)
    return {
        d: (parser.parse(d, default=start, dayfirst=not month_first, ignoretz=True) - start).days if d else 0
        for d in dates
    }


def _clocks(labels: list[str]) -> Array:
    # A spreadsheet's date cell is a midnight, which the column of times then follows.
    # It also shows a time as minutes, seconds and tenths.
    tidied = (
        re.sub(r"^(?=[0-9]+:[0-9]+\.[0-9]+$)", "0:", label[:80].replace(" 00:00:00 ", " "))
        for label in labels
    )
    matches = [_CLOCK.fullmatch(label) for label in tidied]
    if not all(matches):
        raise ValueError("not a time of day")
    parts = [match.groups("") for match in matches if match]
    days, seconds = _days({part[0] for part in parts}), np.empty(len(parts))
    for i, (date, hour, minute, second, fraction, half, zone) in enumerate(parts):
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        east = int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone[:1] in ("+", "-") else 0
        seconds[i] = days[date] * _DAY + 60 * (60 * hours + int(minute) - east)
        seconds[i] += float(f"{second or 0}.{fraction or 0}")
    return seconds if any(days) else np.unwrap(seconds, period=_DAY)


def as_seconds(labels: Sequence[str], heading: Heading | None = None) -> Array | None:
    """None if the labels are not all times. `heading` may name the unit of plain numbers."""
    distinct, place = numbered(labels)
    for read in (lambda: _numbers(distinct, heading), lambda: _clocks(distinct)):
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                seconds = read()
        except (ValueError, IndexError, ArithmeticError):
            continue
        return seconds[place] if np.isfinite(seconds).all() else None
    return None
