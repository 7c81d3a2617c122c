"""Time stamps, however they are written, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from vmploc.core.arrays import Array, numbered
from vmploc.files.tables.headings import DURATIONS, Heading

_CLOCK = re.compile(
    r"(?:(.*?)[ T_-]+)??([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r" ?([AP]M)? ?(Z|UTC|[-+][0-9]{2}:?[0-9]{2})?",
    re.IGNORECASE,
)
_DAY, _EPOCH = 86_400, datetime(2000, 1, 1)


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
    return {
        d: (parser.parse(d, default=_EPOCH, dayfirst=not month_first, ignoretz=True) - _EPOCH).days
        if d
        else 0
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


def _later_clock(label: str, shift: float) -> str | None:
    """None if that is another day, and the label has a date."""
    match = _CLOCK.fullmatch(label)
    if not match:
        return None
    date, hour, minute, second, fraction, half, _ = match.groups("")
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    micros = round(1e6 * (3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}") + shift))
    if date and not 0 <= micros < _DAY * 10**6:
        return None
    time = datetime.min + timedelta(microseconds=micros % (_DAY * 10**6))
    digits = f"{time.microsecond:06}".rstrip("0").ljust(len(fraction), "0")
    text = f"{(time.hour - 1) % 12 + 1 if half else time.hour:0{len(hour)}}:{time:%M:%S}"
    text += f"{label[match.start(5) - 1] if fraction else '.'}{digits}" if digits else ""
    rest = label[max(match.end(group) for group in (3, 4, 5)) :]
    noon = "PM" if time.hour >= 12 else "AM"
    return label[: match.start(2)] + text + (rest.replace(half, noon, 1) if half else rest)


def spelt_like(seconds: Array, labels: Array, known: Array) -> list[str]:
    """Times in the manner of the `labels`, which stand for the `known` seconds."""
    order = np.argsort(known, kind="stable")
    labels, known = labels[order], known[order]
    after = np.searchsorted(known, seconds, "right")
    try:
        first, last = (Decimal(label.replace(",", ".")) for label in labels[[0, -1]])
    except ArithmeticError:
        found = []
        for time, i in zip(seconds.tolist(), after.tolist()):
            near = (_later_clock(labels[k], time - known[k]) for k in (max(i - 1, 0), min(i, len(known) - 1)))
            found.append(next(filter(None, near), None) or str(_EPOCH + timedelta(seconds=time)))
        return found
    per_second = Decimal(10) ** round(math.log10(last / Decimal(known[-1]))) if known[-1] else 1
    origin = first / per_second
    # A Unix time in a float has lost its last digits, so only the time since the first is taken from it.
    values = ((origin + Decimal(f"{time - known[0]:.6f}")) * per_second for time in seconds.tolist())
    return [f"{value.normalize():f}" for value in values]
