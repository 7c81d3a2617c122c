"""Time stamps, however they are written, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from vmploc.core.arrays import Array, numbered
from vmploc.files.tables.headings import CLOCK_UNITS, Heading, split_words

_CLOCK = re.compile(
    r"(?:(.*?)[ T_-]+)??([0-9]{1,3}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r" ?([AP]M)? ?(Z|UTC|GMT|[-+][0-9]{2}(?::?[0-9]{2})?)?",
    re.IGNORECASE,
)
#: As 20260304235954. No Unix time has fourteen digits.
_DIGITS = re.compile(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9][0-2][0-9]([0-5][0-9]){2}(\.[0-9]+)?")
_DAY, _EPOCH = 86_400, datetime(2000, 1, 1)


def _stated(heading: Heading | None) -> float | None:
    words = (*split_words(heading.unit), *heading.words) if heading else ()
    return next((CLOCK_UNITS[word] for word in words if word in CLOCK_UNITS), None)


def _numbers(labels: list[str], heading: Heading | None, unit: str | None) -> Array:
    values = np.array([float(label.replace(",", ".")) for label in labels])
    if stated := _stated(heading) or CLOCK_UNITS.get(unit or ""):
        return values * stated
    if all(map(_DIGITS.fullmatch, labels)):
        return np.array([_iso(f"{label[:8]}T{label[8:]}") for label in labels])
    largest = np.abs(values).max()
    if heading and heading.text == "%time" and largest >= 1e6 and all(map(str.isdecimal, labels)):
        return values * 1e-9  # ROS, also under simulated time, which starts at 0
    # A Unix time tells its unit by its size: 1e11 is the year 5138 in seconds, and 1973 in milliseconds.
    return values * 1e-3 ** int(np.searchsorted([1e11, 1e14, 1e17], largest))


def doubt(labels: Sequence[str], seconds: Array, heading: Heading | None) -> str:
    """Why plain numbers with no --time-unit cannot be taken for seconds; empty if they can."""
    if not heading or _stated(heading) or ":" in labels[0] or np.abs(seconds).max() > 1e8:
        return ""
    if not set(split_words(heading.unit)) <= {"utc", "gmt", "local", "unix", "epoch", "posix"}:
        return f"the unit of {heading.text!r} is unknown"
    is_fine = any(re.search(r"[.,][0-9]{7}", label) for label in labels[:500])
    if is_fine and 20_000 < seconds[0] < 80_000 and np.ptp(seconds) < 0.005 * (len(set(labels)) - 1):
        return f"{heading.text!r} looks like a spreadsheet's day numbers, whose unit is d"
    return ""


def _days(dates: set[str]) -> dict[str, int]:
    """A date that allows only one order of day and month decides; else the log is the shorter of the two."""
    from dateutil import parser

    def counted(first: bool) -> dict[str, int]:
        return {
            d: (parser.parse(d, default=_EPOCH, dayfirst=first, ignoretz=True) - _EPOCH).days if d else 0
            for d in dates
        }

    fields = [[*map(int, re.findall("[0-9]{1,8}", date)), 0, 0] for date in dates]
    if any(first > 31 or second > 12 for first, second, *_ in fields):
        return counted(False)
    orders = [True] if any(first > 12 for first, *_ in fields) else [True, False]
    return min(map(counted, orders), key=lambda days: np.ptp([*days.values()]))


def _iso(label: str) -> float:
    time = datetime.fromisoformat(label)
    return ((time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time) - _EPOCH).total_seconds()


def _standard(labels: list[str]) -> Array:
    """ISO 8601, with a time of day."""
    if not all(
        re.fullmatch(r"[-0-9W]{7,10}[T ][0-9]{2}(:?[0-9]{2}){1,2}([.,][0-9]+)?(Z|[-+][0-9:]+)?", text)
        for text in labels
    ):
        raise ValueError("not ISO 8601")
    return np.array([*map(_iso, labels)])


def _clocks(labels: list[str]) -> Array:
    # A spreadsheet's date cell is a midnight, which the column of times then follows.
    # It also shows a time as minutes, seconds and tenths.
    tidied = (
        re.sub(r"^(?=[0-9]+:[0-9]+\.[0-9]+$)", "0:", re.sub(" 00:00:00 (?=[0-9])", " ", label[:80]))
        for label in labels
    )
    matches = [_CLOCK.fullmatch(label) for label in tidied]
    if not all(matches):
        raise ValueError("not a time of day")
    parts = [match.groups("") for match in matches if match]
    days, seconds = _days({part[0] for part in parts}), np.empty(len(parts))
    for i, (date, hour, minute, second, fraction, half, zone) in enumerate(parts):
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        ahead = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0) if zone[:1] in ("+", "-") else 0
        seconds[i] = days[date] * _DAY + 60 * (
            60 * hours + int(minute) + (ahead if zone[:1] == "-" else -ahead)
        )
        seconds[i] += float(f"{second or 0}.{fraction or 0}")
    return seconds if any(days) else np.unwrap(seconds, period=_DAY)


def as_seconds(
    labels: Sequence[str], heading: Heading | None = None, unit: str | None = None
) -> Array | None:
    """None if the labels are not all times. Plain numbers are in the `heading`'s unit, or else in `unit`."""
    distinct, place = numbered(labels)
    for read in (lambda texts: _numbers(texts, heading, unit), _standard, _clocks):
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                seconds = read(distinct)
        except (ValueError, IndexError, ArithmeticError):
            continue
        return seconds[place] if np.isfinite(seconds).all() else None
    return None


def lasting(seconds: Array) -> str:
    """A sentence, by which a wrong unit or order of dates shows."""
    span = float(np.ptp(seconds))
    unit = next((name for name in ("days", "h", "min") if span >= 2 * CLOCK_UNITS[name]), "s")
    return (
        f"The log is taken to last {span / CLOCK_UNITS[unit]:.3g} {unit}; if it does not, give --time-unit."
    )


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
    if _DIGITS.fullmatch(labels[0]):
        moments = (_EPOCH + timedelta(seconds=time) for time in seconds.tolist())
        return [f"{moment:%Y%m%d%H%M%S.%f}".rstrip("0").rstrip(".") for moment in moments]
    if (ratio := known[-1] / float(last) if last else 1) > 30:  # minutes or more, which have no last digit
        return [f"{time / ratio:.15g}" for time in seconds.tolist()]
    per_second = Decimal(10) ** round(-math.log10(ratio))
    origin = first / per_second
    # A Unix time in a float has lost its last digits, so only the time since the first is taken from it.
    values = ((origin + Decimal(f"{time - known[0]:.6f}")) * per_second for time in seconds.tolist())
    return [f"{value.normalize():f}" for value in values]
