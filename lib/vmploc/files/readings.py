"""From a table and its layout to readings: each value that was measured, or should have been."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from vmploc.core.arrays import Array, numbered
from vmploc.core.kinds import ANGLE, ARRIVAL, DIFFERENCE, ELEVATION, RANGE
from vmploc.core.readings import LONGEST, SMALLEST_STD, Kinds, Readings
from vmploc.files import limits
from vmploc.files.options import ReadOptions
from vmploc.files.roles import measures
from vmploc.files.roles.columns import RANGING, Channel, Layout, Wanted
from vmploc.files.roles.layouts import find_layout
from vmploc.files.roles.points import carried_places, take_carried_axes
from vmploc.files.source import Source
from vmploc.files.tables import times
from vmploc.files.tables.cells import is_number
from vmploc.files.tables.headings import LENGTHS, Heading, KnownIds, fit
from vmploc.files.tables.table import Table

#: The id of a tag that the file does not name.
TAG = "tag"
_FAILED = re.compile("fail|err|time.?out|invalid|lost|bad|nok|^no|false|^-[0-9]", re.IGNORECASE)
_FINE = re.compile(r"no[ _-]?(err(or)?|fail(ure)?)s?|err(or)?[ _-](none|ok)|^no(rm|min)al", re.IGNORECASE)


@dataclass
class Log:
    """A file's readings while they are being tidied: with its own ids, units and rows. `table` ends that.

    Lists and arrays have an entry for each reading.
    """

    a: list[str]
    b: list[str]
    values: Array  # dBm, or in the file's own unit until `metres` is applied; NaN for no reading
    metres: Array  # what a value of 1 is; for an angle, in degrees
    stds: Array  # metres or degrees; NaN where none is given
    kinds: Array
    c: list[str]  # empty but for a difference
    rows: Array
    labels: list[str] | None  # its request or its time, as the file spells it
    seconds: Array | None
    places: Array | None  # (readings, 2 or 3) where the file says that b is
    stamps: list[str] | None = None  # the text of `seconds`
    #: Whether `labels` name requests. If not, they are time stamps, which may have to be grouped.
    grouped: bool = False
    #: Whether they only count the samples, which are then repeats unless they change.
    counted: bool = False
    by_row: bool = False  # the labels are the numbers of rows, and so mean nothing in another file
    unit_stated: bool = False
    #: Why `seconds` may not be seconds. That matters only where a length of time does.
    clock_doubt: str = ""
    #: A heading that does not say what its column holds, so that the readings must show that they are ranges.
    unproven: str = ""
    directed: bool = True  # as in a Layout
    compass: bool = False  # its angles are clockwise from north, until the log has turned them
    discarded: Counter[str] = field(default_factory=Counter)  # by cause, with those that were left out
    left_out: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # lines, by cause
    notes: list[str] = field(default_factory=list)

    @property
    def angular(self) -> Array:
        return (self.kinds == ANGLE) | (self.kinds == ELEVATION)

    def table(self) -> tuple[list[str], Readings]:
        """The nodes' ids, and the readings by their numbers."""
        count, thirds = len(self.a), [*filter(None, self.c)]
        ids, ends = numbered([end for pair in zip(self.a, self.b) for end in pair] + thirds)
        unit, kinds = np.where(self.angular, np.radians(1), 1), None
        if self.kinds.any():
            kinds = Kinds(
                self.kinds.astype(np.int64),
                np.zeros(count, np.int64),
                np.zeros(count, np.int64),
                np.zeros(count),
            )
            kinds.third[[bool(name) for name in self.c]] = ends[2 * count :]
        pairs = ends[: 2 * count].reshape(-1, 2)
        return ids, Readings(pairs, unit * self.values, unit * self.stds, np.zeros(count, bool), kinds)

    def keep(self, kept: Array) -> None:
        for name in PER_READING:
            if (column := getattr(self, name)) is not None:
                rest = list(compress(column, kept)) if isinstance(column, list) else column[kept]
                setattr(self, name, rest)

    def discard(self, chosen: Array, cause: str) -> None:
        self.discarded[cause] += int((chosen & ~np.isnan(self.values)).sum())
        self.values[chosen] = np.nan


PER_READING = (
    "a",
    "b",
    "c",
    "kinds",
    "values",
    "metres",
    "stds",
    "rows",
    "labels",
    "seconds",
    "places",
    "stamps",
)


def _drop_other_sensors(table: Table, kind: Heading, channel: Channel) -> None:
    kinds = table.texts(kind)
    ends = table.cells[channel.b.column] if isinstance(channel.b, Heading) else kinds
    cells = set(zip(kinds, map(bool, ends), table.cells[channel.value.column]))
    whole = {name for name, named, value in cells if named and is_number(value)}
    # A column that is only called `value` holds every sensor's numbers.
    shared = fit(channel.value, "range") in (2, None) and fit(channel.value, "rssi") is None
    ranging = {name for name in whole if RANGING.search(name)}
    if kept := (shared and ranging) or whole:
        table.skipped[f"of another {kind.text!r}"] += sum(name not in kept for name in kinds)
        table.keep(name in kept for name in kinds)


def _failures(table: Table, status: Heading, measured: Array) -> Array:
    """Words speak for themselves. Of 0 and 1, the commoner among the `measured` rows means success."""
    codes = table.texts(status)
    counts = Counter(compress(codes, measured))
    usual = "1" if "status" not in status.name else max("01", key=counts.__getitem__)
    coded = counts[usual] > 0 and (status.name != "status" or 2 * counts[usual] >= counts.total())
    bad = {
        code
        for code in set(codes)
        if _FAILED.search(_FINE.sub("", code)) or (coded and code.isdecimal() and code != usual)
    }
    return np.array([code in bad for code in codes])


def _stds(table: Table, channel: Channel, unit: str, options: ReadOptions, ranges: Array) -> Array:
    """In metres, with 0 where the file's value cannot be a deviation."""
    if (spread := channel.spread) is None:
        return np.full(len(table.rows), np.nan)
    own = table.unit(spread, options.unit, channel.power)
    values = np.maximum(table.numbers(spread, own or "m"), 0) ** (1 / channel.power)
    if not own and LENGTHS.get(unit, 1) != 1:
        # Unless it would be absurd in metres, there is no telling whether it shares the ranges' unit.
        if not (values > LENGTHS[unit] * ranges).sum() > len(values) / 4:
            cause = f"{channel.value.text!r} has a unit and {spread.text!r} has none"
            raise table.source.error(None, cause, f"give --unit {unit} if it is the same, or --unit m")
        own = unit
    table.require(
        ~(values * LENGTHS[own or "m"] > LONGEST), f"{spread.text!r} is beyond all reason", "correct it"
    )
    return values * LENGTHS[own or "m"]


def _labels(table: Table, layout: Layout) -> tuple[list[str] | None, list[str] | None]:
    """Each row's request, and its time."""
    taken = layout.roles.taken
    stamps = table.texts(taken["time"]) if "time" in taken else None
    if stamps and "nanoseconds" in taken:
        stamps = [s and f"{s}.{ns:0>9}" for s, ns in zip(stamps, table.texts(taken["nanoseconds"]))]
    if "date" in taken:
        dates = table.texts(taken["date"])
        stamps = [date and s and f"{date} {s}" for date, s in zip(dates, stamps)] if stamps else dates
    if counter := taken.get("request") or (not stamps and taken.get("round")):
        return table.texts(counter), stamps
    tags = table.texts(taken["a"]) if "a" in taken else [TAG] * len(table.rows)
    if layout.wide and not stamps and len(set(tags)) < len(tags):
        return [str(row) for row in table.rows], None
    return None, stamps


def _is_called(taken: Mapping[str, Heading], role: str, name: str) -> bool:
    return role in taken and taken[role].name == name


def _column(
    table: Table, layout: Layout, channel: Channel, options: ReadOptions, gaps: list[str]
) -> tuple[str, float, Array, Array]:
    """Its unit if one is stated, what a value of 1 is, its values, and their deviations."""
    if channel.kind == RANGE:
        unit = (
            "dbm" if layout.signal else table.unit(channel.value, options.unit) or table.suffix(channel.value)
        )
        values = table.numbers(channel.value, unit or "m", gaps)
        return unit, LENGTHS.get(unit, 1.0), values, _stds(table, channel, unit, options, values)
    unit, factor = measures.unit_of(table, channel.value, channel.kind, options.unit, options.speed)
    values = table.numbers(channel.value, unit, gaps)
    return unit, factor, values, measures.deviations(table, channel, options.unit, options.speed)


def _collect(table: Table, layout: Layout, options: ReadOptions, places: Array | None) -> Log:
    """In the file's order. An empty cell of a wide table is left out, unless its whole row is empty."""
    taken, words = layout.roles.taken, [word.casefold() for word in options.missing]
    units, factors, columns, spreads = zip(
        *(_column(table, layout, c, options, words) for c in layout.channels)
    )
    values, stds = np.column_stack(columns), np.column_stack(spreads)
    present = ~np.isnan(values)
    present[:, 0] |= ~present.any(axis=1)
    row, channel = present.nonzero()
    kinds = np.array([c.kind for c in layout.channels], np.int8)[channel]
    ends = [table.texts(c.b) if isinstance(c.b, Heading) else c.b for c in layout.channels]
    requests, stamps = _labels(table, layout)
    first_label = requests[0] if requests else ""

    def each(column: Any) -> Any:
        return column if column is None or len(row) == len(column) else [column[i] for i in row.tolist()]

    log = Log(
        each(table.texts(taken["a"])) if "a" in taken else [TAG] * len(row),
        [end if isinstance(end := ends[c], str) else end[i] for i, c in zip(row.tolist(), channel.tolist())],
        values[present],
        np.array(factors)[channel],
        stds[present],
        kinds,
        [name if kind == DIFFERENCE else "" for name, kind in zip(each(table.texts(taken["c"])), kinds)]
        if "c" in taken
        else [layout.channels[c].c for c in channel.tolist()],
        np.array(table.rows)[row],
        each(requests or stamps),
        None,
        None if places is None else places[row],
        grouped=bool(requests) and not ("round" in taken or _is_called(taken, "request", "epoch")),
        by_row=(table.sheet.title.endswith(" log") or first_label == str(table.rows[0]))
        and not ("request" in taken and table.sheet.delimiter),
        counted="round" in taken
        and not (layout.wide or "date" in taken or _is_called(taken, "round", "line")),
        unit_stated=all(units),
    )
    log.discarded["empty"] = int(np.isnan(log.values).sum())
    log.compass = layout.compass or "bearing" in taken
    log.directed, log.unproven = layout.directed, layout.unproven
    if "status" in taken:
        log.discard(
            _failures(table, taken["status"], (np.nan_to_num(values) != 0).any(axis=1))[row],
            f"failed by {taken['status'].text!r}",
        )
    kept = _whole_rows(table, layout, log)
    if stamps:
        stamps = list(compress(each(stamps), kept))
    elif not log.grouped:
        stamps = log.labels
    if stamps:
        log.seconds, log.stamps = times.as_seconds(stamps, taken.get("time"), options.time_unit), stamps
        if log.seconds is not None and not options.time_unit:
            log.clock_doubt = times.doubt(stamps, log.seconds, taken.get("time"))
    return log


def _whole_rows(table: Table, layout: Layout, log: Log) -> Array:
    """Leave out the rows that have neither a reading nor all their names. A reading must have them."""
    taken, kept, empty = layout.roles.taken, np.ones(len(log.a), dtype=bool), np.isnan(log.values)
    first = layout.channels[0].b
    when = next((taken[role].text for role in ("request", "time", "date", "round") if role in taken), "")
    columns = [
        ("a" in taken and taken["a"].text, log.a),
        (getattr(first, "text", ""), log.b),
        (when, log.labels),
    ]
    for name, cells in columns:
        if cells and "" in cells:
            blank = np.array([not cell for cell in cells])
            if (wrong := blank & ~empty & (log.values != 0)).any():
                raise table.source.error(
                    int(log.rows[wrong.argmax()]), f"{name!r} is empty", "fill it in or delete the row"
                )
            kept &= ~blank
    itself = kept & np.fromiter(map(str.__eq__, log.a, log.b), bool, len(kept))
    if (wrong := itself & (log.values > 0)).any() and not layout.signal:
        raise table.source.error(
            int(log.rows[wrong.argmax()]),
            "a node is linked to itself",
            "delete the row, or check the order",
        )
    for i in np.flatnonzero((log.kinds == DIFFERENCE) & kept & ~empty).tolist():
        if log.c[i] in ("", log.a[i], log.b[i]):
            raise table.source.error(int(log.rows[i]), "a difference needs three nodes", "correct its c")
    log.discard(~kept, "empty")
    log.discarded["empty"] -= int((itself & empty).sum())  # a matrix's diagonal is no reading at all
    log.left_out += int((~kept).sum())
    if not (kept := kept & ~itself).all():
        log.keep(kept)
    return kept


def _described(layout: Layout) -> str:
    roles, first = layout.roles, layout.channels[0].b
    if not layout.wide:
        return (
            roles.describe(f"b = {first!r} by the file's name")
            if isinstance(first, str)
            else roles.describe()
        )
    names = {ANGLE: "angle", ARRIVAL: "arrival", DIFFERENCE: f"difference from {layout.channels[0].c!r}"}
    measure = names.get(layout.channels[0].kind, "rssi" if layout.signal else "range")
    shown = [f"{measure} to {getattr(c.b, 'text', c.b)!r} = {c.value.text!r}" for c in layout.channels]
    spreads = [
        f"{'std' if c.power == 1 else 'variance'} = {c.spread.text!r}" for c in layout.channels if c.spread
    ]
    shown += spreads[:1]
    if len(shown) > 3:
        shown[2:-1] = ["…"]
    return roles.describe(*shown, hidden=(" value", " spread", " id"))


def read_readings(
    source: Source, anchors: Mapping[str, Array], known: KnownIds, options: ReadOptions
) -> tuple[Log, bool]:
    """Also whether the file names both ends of its links. With no `anchors`, it must carry their places."""
    layout = find_layout(
        source, Wanted(known, options.columns, options.signal, options.sheet, options.pattern)
    )
    roles, table = layout.roles, layout.roles.table
    if layout.signal != options.signal:
        cause = "signal strength needs a path-loss model" if layout.signal else "there is no rssi column"
        raise source.error(
            None, cause, "give --path-loss P0,N,SIGMA" if layout.signal else "leave out --path-loss"
        )
    carried = not anchors and not options.relative
    axes = take_carried_axes(roles) if carried else []
    numeric = [heading for channel in layout.channels for heading in (channel.value, channel.spread)] + axes
    table.load(roles.taken.values(), numeric, anchors)
    cells = len(table.rows) * len(layout.channels)
    limits.check(source.name, "cells", cells, limits.CELLS, "list the links as a, b, range")
    if "kind" in roles.taken and len(layout.channels) == 1 and not layout.wide:
        _drop_other_sensors(table, roles.taken["kind"], layout.channels[0])
    table.check_rows()
    places = carried_places(table, roles, options.anchor_unit) if carried else None
    log = _collect(table, layout, options, places)
    unusable = log.stds < SMALLEST_STD
    log.stds[unusable] = np.nan
    log.skipped = table.skipped + Counter({"torn, or with no reading": table.sheet.skipped})
    name = re.split(r"[/\\]", source.name)[-1]
    log.notes.append(
        f"{name} is a {table.sheet.title}."
        if table.sheet.title.endswith(" log")
        else f"Columns of {name}: {_described(layout)}."
    )
    if count := int((unusable & ~np.isnan(log.values)).sum()):
        log.notes.append(f"{count} of its deviations are 0 or less, and count as not given.")
    source.warnings += [f"{source.name}: {note}" for note in layout.notes]
    return log, "a" in roles.taken
