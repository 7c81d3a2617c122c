"""From one table to its readings: each value that was measured, or should have been, in metres or degrees."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array
from vmploc.core.kinds import ANGLE, DIFFERENCE, KIND_NAMES, RANGE
from vmploc.core.readings import LONGEST, SMALLEST_STD
from vmploc.core.text import some
from vmploc.files import times
from vmploc.files.fillers import ask_about_fillers, discard_fillers
from vmploc.files.headings import DURATIONS, LENGTHS, Heading, rank
from vmploc.files.layouts import Channel, about_azimuth, by_plain_id, find_layout, plain_id
from vmploc.files.log import Log
from vmploc.files.options import ReadOptions
from vmploc.files.points import coordinates, degrees_in
from vmploc.files.tables.finding import Finder
from vmploc.files.tables.numbers import is_number
from vmploc.files.tables.table import Table, option

#: The id of a tag that the file does not name.
TAG = "tag"
_KINDS = {name: kind for kind, name in enumerate(KIND_NAMES)} | {"rssi": RANGE, "bearing": ANGLE}
_FAILED = re.compile("fail|err|time.?out|invalid|lost|bad|nok|^no|false", re.IGNORECASE)
_FINE = re.compile(r"no[ _-]?(err(or)?|fail(ure)?)s?|err(or)?[ _-](none|ok)|^no(rm|min)al", re.IGNORECASE)


def _unit(table: Table, role: str, heading: Heading, power: int = 1) -> tuple[str, float]:
    """The unit that is stated, if any; and the metres or degrees that 1 is."""
    options = table.options
    if role == "rssi":
        return "dbm", 1.0
    if role in ("angle", "bearing", "elevation"):
        return degrees_in(table, heading)
    unit = heading.unit or options.unit
    if role != "range" and unit in DURATIONS:
        if options.speed is None:
            raise table.ask(f"{heading.text!r} is a time", "give --speed light, --speed sound, or the m/s")
        return unit, DURATIONS[unit] * options.speed
    unit = table.unit(heading, options.unit, power)
    if role != "range" and not unit and (options.speed or "time" in heading.name):
        raise table.ask(f"is {heading.text!r} a time or a length?", "give --unit m, s, ms, us or ns")
    return unit, LENGTHS[unit or "m"]


def _deviations(table: Table, channel: Channel, factor: float) -> Array:
    """In metres or degrees, with 0 where the file's value cannot be a deviation."""
    if (spread := channel.spread) is None:
        return np.full(len(table.cells), np.nan)
    power = 2 if channel.is_variance else 1
    unit, own_factor = _unit(table, channel.role, spread, power)
    if factor != 1 and (not unit or (unit == "°" and not spread.unit)):
        remedy = f"give --unit {channel.value.unit or 'UNIT'} if it is the same, or --unit m"
        remedy = "call it std_rad or std_deg" if unit else remedy
        raise table.ask(f"{channel.value.text!r} has a unit and {spread.text!r} has none", remedy)
    stds = np.maximum(table.numbers(spread, unit or "m"), 0) ** (1 / power) * own_factor
    table.require(~(stds > LONGEST), f"{spread.text!r} is beyond all reason", "correct it")
    return stds


def _ask_which(table: Table, role: str, measured: Array) -> None:
    """The rows with a reading must agree in their status or kind, unless the user has chosen among them."""
    heading = table.roles.get(role)
    if not heading or heading in map(table.named, table.options.where):
        return
    codes = table.texts(heading)[measured]
    if len(distinct := pd.unique(codes)) > 1:
        cause = f"the rows with a reading have {some(map(repr, distinct))} under {heading.text!r}"
        name = option("", heading)[1:]
        remedy = f"name the ones to use with --where {name}=VALUE, or use all with --columns {role}="
        raise table.ask(cause, remedy, row=table.cells.index[measured][np.argmax(codes != distinct[0])])


def _ask_about_tags(table: Table, channel: Channel) -> None:
    """Readings of several tags must not be taken for one tag's, nor a second name or a count for a tag."""
    b = table.texts(channel.b) if isinstance(channel.b, Heading) else np.zeros(len(table.cells))

    def pairs(heading: Heading) -> tuple[int, int]:
        """How many values the column has, and how many with those of `b`."""
        codes, texts = table.distinct(heading)
        return len(texts), len(pd.DataFrame({"a": codes, "b": b}).drop_duplicates())

    if "a" in table.options.columns or channel.a:
        return
    if a := table.roles.get("a"):
        if (
            isinstance(channel.b, Heading)
            and rank(a, "a") is None
            and len(set(counts := pairs(a))) == 1
            and counts[0] > 2
        ):
            remedy = f"give --columns {option('a', a)} if so, or --columns a= for one tag"
            raise table.ask(f"is {a.text!r} the tag? Each of its values has only one link", remedy)
        return
    for heading in table.free:
        if all(cell and not is_number(cell) for cell in table.peek(heading)):
            values, links = pairs(heading)
            if 1 < values <= len(b) / 2 and links > len(set(b)):
                remedy = f"give --columns {option('a', heading)} if so, or --columns a= for one tag"
                raise table.ask(f"no heading names the tag: is it {heading.text!r}?", remedy)


def _carried_places(table: Table, b: Heading | str) -> list[Array]:
    """Where a log says that each row's anchor is. A plain x and y may be the tag's own."""
    best = 0 if table.suited("x", 0) else 99
    axes = [heading for axis in "xyz" if (heading := table.take(axis, table.suited(axis, best)))]
    if isinstance(b, Heading) and {"x", "y"} <= table.roles.keys():
        table.numeric += axes
        columns = coordinates(table, axes, table.options.anchor_unit)
        places = pd.DataFrame(np.column_stack(columns)).assign(b=table.texts(b)).dropna().drop_duplicates()
        is_fixed = places["b"].is_unique and not places.duplicated([*range(len(columns))]).any()
        if len(places) and (is_fixed or best == 0 or "x" in table.options.columns):
            return columns
    raise table.source.error(None, "a table of ranges needs the anchors' positions", "give --anchors")


def _by_row(table: Table, channels: list[Channel], carried: bool) -> dict[str, Array]:
    """What all the readings of a row share."""
    columns: dict[str, Array] = {
        role: table.texts(table.roles[role]) for role in ("a", "c", "request") if role in table.roles
    }
    columns["row"] = table.cells.index.to_numpy()
    if carried:
        columns |= dict(zip("xyz", _carried_places(table, channels[0].b)))
    if stamps := times.read_times(table):
        columns["time"], columns["seconds"] = stamps
    is_wide = len({channel.b for channel in channels}) > 1
    if table.sheet.title.endswith(" log"):
        columns["request"] = columns["request"].astype(np.int64)
    elif is_wide and not {"request", "time"} & columns.keys():
        tags = columns.get("a", 0 * columns["row"])
        if len(set(tags)) < len(tags):  # else the rows are those of a matrix
            columns["request"] = columns["row"]
    return columns


def _stacked(table: Table, channels: list[Channel], carried: bool) -> tuple[Log, Array, Array]:
    """Also each reading's row of the table, and its factor to metres or degrees."""
    units, factors = zip(*(_unit(table, channel.role, channel.value) for channel in channels))
    values = np.column_stack(
        [table.numbers(channel.value, unit or "m") for channel, unit in zip(channels, units)]
    )
    stds = np.column_stack([_deviations(table, *pair) for pair in zip(channels, factors)])
    present = ~np.isnan(values)
    present[:, 0] |= ~present.any(axis=1)  # an empty cell of a wide table is left out, but no whole row
    row, place = present.nonzero()
    columns = {name: column[row] for name, column in _by_row(table, channels, carried).items()}
    columns.setdefault("a", np.array([channel.a or TAG for channel in channels], object)[place])
    if channels[0].c:
        columns["c"] = np.full(len(row), channels[0].c, object)
    columns["b"] = np.empty(len(row), object)
    for k, channel in enumerate(channels):
        chosen = place == k
        columns["b"][chosen] = (
            channel.b if isinstance(channel.b, str) else table.texts(channel.b)[row[chosen]]
        )
    columns["kind"] = np.array([_KINDS[channel.role] for channel in channels], np.int8)[place]
    columns |= {"value": values[present], "std": stds[present], "file": np.zeros(len(row), np.int16)}
    series = {name: pd.Series(column, dtype=column.dtype, copy=False) for name, column in columns.items()}
    log = Log(pd.DataFrame(series, copy=False), [table.source.name], table.options, unit_stated=all(units))
    log.skipped, log.discarded["empty"] = table.skipped, int((~log.heard).sum())
    return log, row, np.array(factors)[place]


def _check_angles(table: Table, channels: list[Channel], log: Log) -> None:
    """Beside ranges, angles that are in doubt are left unused. Alone, they are asked about."""
    angles = [channel.value for channel in channels if _KINDS[channel.role] == ANGLE]
    sizes = np.unique(np.abs(log["value"][log.heard & (log["kind"] == ANGLE)]))
    if angles and not angles[0].unit and len(sizes) >= 3 and 1 < sizes[-1] <= math.tau + 0.2:
        name = angles[0].name
        doubt = f"is {angles[0].text!r} in radians?", f"make the heading {name}_rad or {name}_deg"
    elif not angles and "angle" not in table.options.columns and table.suited("azimuth"):
        doubt = about_azimuth(table.suited("azimuth")[0])
    else:
        return
    if channels[0].role != "range" or {"angle", "bearing"} & table.options.columns.keys():
        raise table.ask(*doubt)
    log.warnings.append(f"{table.source.name}: {doubt[0]} It is not used until you say: {doubt[1]}")
    log.leave_out(log.angular, "angles in doubt")


def _check_names(table: Table, log: Log) -> None:
    """A reading must have all its names. A row with neither is left out."""
    for name in log.rows.columns.intersection(["a", "b", "request", "time"]):
        blank = (log.rows[name].isna() | (log.rows[name] == "")).to_numpy()
        text = table.roles[name].text if name in table.roles else name
        log.refuse(blank & log.heard, f"{text!r} is empty", "fill it in or delete the row")
        log.leave_out(blank, "empty")
    if "seconds" in log.rows:  # such as a footer
        log.leave_out(np.isnan(log["seconds"]) & ~log.heard, "empty")
    log.leave_out(log["a"] == log["b"], "from a node to itself")
    if "c" in log.rows:
        is_short = (log["c"] == "") | (log["c"] == log["a"]) | (log["c"] == log["b"])
        log.refuse(
            is_short & log.heard & (log["kind"] == DIFFERENCE),
            "a difference needs three nodes",
            "correct its c",
        )


def _rename(log: Log) -> None:
    """A file that never spells an anchor as the anchors' file does may write 0x7a01 for 7A01."""
    meant = log.options.rename
    if not meant and (ids := log.ids).isdisjoint(log.anchors):
        anchors = by_plain_id(log.anchors)
        meant = {name: anchors[plain_id(name)] for name in sorted(ids) if plain_id(name) in anchors}
    if meant:
        log.rows = log.rows.replace(dict.fromkeys(log.rows.columns.intersection(["a", "b", "c"]), meant))
        log.notes.append(f"Ids are renamed: {some(f'{old!r} to {new!r}' for old, new in meant.items())}.")


def _orient(table: Table, log: Log) -> None:
    """Where the headings do not say which end is `a`: an anchor reads an angle, and a mobile is timed."""
    names = {table.roles[end].name for end in "ab" if end in table.roles}
    is_said = names in ({"a", "b"}, {"from", "to"}) or (
        len(names) == 2 and {"a", "b"} & table.options.columns.keys()
    )
    if is_said or not log["kind"].any():
        return
    at_a, at_b = log.is_anchor("a"), log.is_anchor("b")
    turned = (log["kind"] != RANGE) & (at_a != at_b) & (at_b == log.angular)
    log.rows = log.rows.assign(a=np.where(turned, log["b"], log["a"]), b=np.where(turned, log["a"], log["b"]))
    if log.angular.any():
        log.notes.append("Angles are taken to be read at the anchors; --columns a=…,b=… says otherwise.")


def _describe(table: Table, channels: list[Channel]) -> str:
    if table.sheet.title.endswith(" log"):
        return f"{table.source.file_name} is a {table.sheet.title}."
    if channels[0].value in table.roles.values():
        by_name = isinstance(channels[0].b, str)
        return table.describe(f"b = {channels[0].b!r} by the file's name") if by_name else table.describe()
    shown = [f"{c.role} to {getattr(c.b, 'text', c.b)!r} = {c.value.text!r}" for c in channels]
    shown += [f"its spread = {channel.spread.text!r}" for channel in channels[-1:] if channel.spread]
    return table.describe(*shown) if len(shown) < 5 else table.describe(*shown[:2], "…", *shown[-2:])


def read_table(given: Any, anchors: dict[str, Array], options: ReadOptions) -> tuple[Log, bool]:
    """Also whether it has compass bearings. With no `anchors`, the table must carry their places."""
    table, channels = find_layout(Finder(given, "readings", options), anchors)
    table.load()
    if "kind" in table.roles:
        _ask_which(table, "kind", table.holds(channels[0].value, bool))
    log, row, factors = _stacked(table, channels, carried=not anchors and not options.relative)
    log.anchors = anchors
    if status := table.roles.get("status"):
        is_truth = rank(status, "status") == 1  # as `valid`, where 0 is no code but a no
        failed = table.holds(
            status, lambda code: bool(_FAILED.search(_FINE.sub("", code))) or (is_truth and code == "0")
        )
        if status not in map(table.named, options.where):
            log.discard(failed[row], f"failed by {status.text!r}")
    discard_fillers(log)
    _ask_which(table, "status", np.bincount(row, log.heard, len(table.cells)) > 0)
    ask_about_fillers(log)
    _ask_about_tags(table, channels[0])

    values, unusable = log["value"] * factors, log["std"] < SMALLEST_STD
    if count := int((unusable & log.heard).sum()):
        log.notes.append(f"{count} of the deviations are 0 or less, and count as not given.")
    log.rows = log.rows.assign(value=values, std=np.where(unusable, np.nan, log["std"]))
    _check_angles(table, channels, log)
    if compass := any(channel.role == "bearing" for channel in channels):
        log.rows = log.rows.assign(value=np.where(log["kind"] == ANGLE, 90 - log["value"], log["value"]))
    _check_names(table, log)
    _rename(log)
    if (places := log.places) is not None:
        is_placed = np.isfinite(places).all(axis=1)
        if options.anchor_ids:
            is_placed &= log.rows["b"].isin(options.anchor_ids).to_numpy()
        log.rows.loc[~is_placed, ["x", "y"]] = np.nan
        log.anchors = dict(zip(log["b"][is_placed], places[is_placed]))
    if (
        "a" not in table.roles
        and not options.relative
        and not (known := log.is_anchor("b")).all()
        and known.any()
    ):
        # A lone tag cannot locate the radios that it hears.
        log.warnings.append(
            f"{table.source.name}: no position is known for {some(map(repr, log['b'][~known]))}"
        )
        log.leave_out(~known, "to radios of unknown position")
    _orient(table, log)
    if log.seconds is not None and len(log.rows):
        log.clock_doubt = times.doubt(table, log["time"], log.seconds)
    log.notes.insert(0, _describe(table, channels))
    return log, compass
