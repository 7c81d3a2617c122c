"""Time stamps as seconds, where they can be read in only one way; and seconds as stamps again."""

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array
from vmploc.core.timeline import Timeline
from vmploc.files.headings import CLOCK_UNITS, Heading, split_words
from vmploc.files.tables.table import Table

_CLOCK = re.compile(
    r"(?:(.*?)[ T_-]+)??([0-9]{1,3}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r" ?([AP]M)? ?(Z|UTC|GMT|[-+][0-9]{2}(?::?[0-9]{2})?)?( [0-9]{4})?",
    re.IGNORECASE,
)
#: As 20260304235954. No Unix time has fourteen digits.
_DIGITS = re.compile(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9][0-2][0-9]([0-5][0-9]){2}(\.[0-9]+)?")
_DAY, _EPOCH = 86_400, datetime(2000, 1, 1)
#: Every way in which a date may be meant.
_DATES = ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%Y%m%d", "%d/%m", "%m/%d"]
_DATES += [order.replace("%m", "%b") for order in _DATES]
_MONTH_OR_NUMBER = re.compile("jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec|[0-9]+")


def _stated_unit(heading: Heading | None) -> float | None:
    words = split_words(heading.text) if heading else []
    return next((CLOCK_UNITS[word] for word in reversed(words) if word in CLOCK_UNITS), None)


def _float(label: str) -> float:
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return math.nan


def _in_seconds(table: Table, values: Array) -> Array:
    heading = table.roles.get("time")
    if "nanoseconds" in table.roles:
        return values
    if unit := _stated_unit(heading) or CLOCK_UNITS.get(table.options.time_unit or ""):
        return values * unit
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    if heading and heading.text == "%time" and largest >= 1e6 and (values == values.round()).all():
        return values * 1e-9  # ROS, also under simulated time, which starts at 0
    # A Unix time tells its unit by its size: 1e11 is the year 5138 in seconds, and 1973 in milliseconds.
    return values * 1e-3 ** int(np.searchsorted([1e11, 1e14, 1e17], largest))


def _formatted(form: str, labels: list[str]) -> Array:
    if form == "ISO8601":
        labels = [f"{label[:8]}T{label[8:]}" if _DIGITS.fullmatch(label) else label for label in labels]
    try:
        moments = pd.to_datetime(labels, format=form, utc=True, errors="coerce").tz_localize(None)
        return ((moments - _EPOCH) / pd.Timedelta(seconds=1)).to_numpy()
    except (ValueError, OverflowError, re.error):
        return np.full(len(labels), np.nan)


def _days_as(dates: list[str], order: str, leap: bool) -> Array:
    """Dates without a year go on over New Year, as times of day do over midnight."""
    order = "/".join(re.findall("(?:%.)+", order.replace("%B", "%b")))
    year = "" if "%y" in order.lower() else "2000/" if leap else "2001/"
    texts = [year + "/".join(_MONTH_OR_NUMBER.findall(date.lower())) for date in dates]
    days = np.array(
        [(datetime.strptime(text, f"%Y/{order}" if year else order) - _EPOCH).days for text in texts]
    )
    return np.unwrap(days, period=365 + leap) if year else days


def _days(table: Table, dates: list[str]) -> Array:
    """Since 2000. Only the time between two rows matters, so orders that agree on that are as good as one."""
    if all(re.fullmatch("([0-9]{1,5} days?,?)?", date) for date in dates):
        return np.array([int(date.partition(" ")[0] or 0) for date in dates])
    readings: dict[tuple[int, ...], tuple[str, Array]] = {}
    for orders in ([table.options.time_format or ""], _DATES):  # the truth may be spelt unlike the log
        for order, leap in product(filter(None, orders), (False, True)):
            with suppress(ValueError, re.error):
                days = _days_as(dates, order, leap)
                readings.setdefault(tuple(days - days[0]), (order, days))
                if orders is not _DATES:
                    return days
    choices = [*dict.fromkeys(f"--time-format {order}" for order, _ in readings.values())]
    if len(readings) > 1:
        remedy = f"give {' or '.join(choices)}"
        if "%y" not in remedy.lower():
            remedy += ", or in a leap year add the year"
        raise table.ask(f"the days from {dates[0]!r} to {dates[-1]!r} can be counted in several ways", remedy)
    return next((days for _, days in readings.values()), np.full(len(dates), np.nan))


def _clocks(table: Table, labels: list[str]) -> Array:
    seconds, dates = np.full(len(labels), np.nan), {}
    for i, label in enumerate(labels):
        # A spreadsheet's date cell is a midnight, which the column of times then follows.
        # It also shows a time as minutes, seconds and tenths.
        label = re.sub(r"^(?=[0-9]+:[0-9]+\.[0-9]+$)", "0:", re.sub(" 00:00:00 (?=[0-9]+:)", " ", label[:80]))
        if match := _CLOCK.fullmatch(label):
            date, hour, minute, second, fraction, half, zone, year = match.groups("")
            hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
            minutes = 60 * hours + int(minute)
            if zone[:1] in ("+", "-"):
                minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
            seconds[i], dates[i] = 60 * minutes + float(f"{second or 0}.{fraction or 0}"), date + year
    if dates:
        codes, distinct = pd.factorize(np.array([*dates.values()], object))
        seconds[[*dates]] += _DAY * _days(table, [*distinct])[codes]
    return seconds


def read_times(table: Table) -> tuple[Array, Array] | None:
    """Each row's time as it is spelt, and in seconds: NaN where it is no time. None if there are none."""
    time, date, nanoseconds = map(table.roles.get, ("time", "date", "nanoseconds"))
    if time and not date and not nanoseconds and (plain := table.plain(time)) is not None:
        return table.cells[time.column].to_numpy(), _in_seconds(table, plain)
    if not (heading := time or date):
        return None
    stamps = table.texts(heading)
    if nanoseconds:
        stamps = np.array(
            [s and f"{s}.{part:0>9}" for s, part in zip(stamps, table.texts(nanoseconds))], object
        )
    if date and time:
        stamps = np.array([day and s and f"{day} {s}" for day, s in zip(table.texts(date), stamps)], object)
    codes, distinct = pd.factorize(stamps)
    labels, form = distinct.tolist(), table.options.time_format or ""
    first = next(filter(None, labels), "")
    if re.search("%[HIMS]", form) and np.isfinite(_formatted(form, [first])[0]):
        seconds = _formatted(form, labels)
    elif math.isfinite(_float(first)) and (_stated_unit(time) or not _DIGITS.fullmatch(first)):
        seconds = _in_seconds(table, np.array([*map(_float, labels)]))
    else:
        seconds = _formatted("ISO8601", labels)
        if np.isnan(seconds[distinct != ""]).any():
            by_clock = _clocks(table, labels)
            seconds = by_clock if np.isnan(by_clock).sum() <= np.isnan(seconds).sum() else seconds
    seconds = seconds[codes]
    if (match := _CLOCK.fullmatch(first[:80])) and not match[1]:
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=_DAY)
    return stamps, np.where(np.isinf(seconds), np.nan, seconds)


def doubt(table: Table, stamps: Array, seconds: Array) -> str:
    """Why plain numbers with no --time-unit cannot be taken for seconds; empty if they can."""
    heading = table.roles.get("time")
    is_settled = table.options.time_unit or _stated_unit(heading) or ":" in str(stamps[0])
    if not heading or is_settled or not np.abs(seconds).max() <= 1e8:
        return ""
    if not set(split_words(heading.unit)) <= {"utc", "gmt", "local", "unix", "epoch", "posix"}:
        return f"the unit of {heading.text!r} is unknown"
    is_fine = any(re.search(r"[.,][0-9]{7}", str(stamp)) for stamp in stamps[:500])
    if (
        is_fine
        and 20_000 < seconds[0] < 80_000
        and 0 < np.ptp(seconds) < max(0.005 * len(np.unique(seconds)), 30)
    ):
        return f"{heading.text!r} looks like a spreadsheet's day numbers, whose unit is d"
    return ""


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
    date, hour, minute, second, fraction, half, *_ = match.groups("")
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


def _spelt(seconds: Array, labels: Array, known: Array) -> list[str]:
    """Times in the manner of the `labels`, which stand for the `known` seconds."""
    order = np.argsort(known, kind="stable")
    labels, known = labels[order], known[order]
    after = np.searchsorted(known, seconds, "right")
    try:
        first, last = (Decimal(label.replace(",", ".")) for label in labels[[0, -1]])
    except ArithmeticError:
        stamps = []
        for time, i in zip(seconds.tolist(), after.tolist()):
            near = (_later_clock(labels[k], time - known[k]) for k in (max(i - 1, 0), min(i, len(known) - 1)))
            stamps.append(next(filter(None, near), None) or str(_EPOCH + timedelta(seconds=time)))
        return stamps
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


def spelt_like(seconds: Array, stamps: Array, timeline: Timeline) -> Array:
    """The `stamps`, with each that is None spelt like those of the `timeline`."""
    missing, stamps = pd.isna(stamps), stamps.copy()
    if missing.any() and timeline.stamps is not None:
        distinct, place = np.unique(seconds[missing], return_inverse=True)
        stamps[missing] = np.array(_spelt(distinct, timeline.stamps, timeline.seconds), object)[place]
    return stamps
