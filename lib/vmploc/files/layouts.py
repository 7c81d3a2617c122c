"""How a table holds its readings, as its headings or the user say.

Every layout comes to channels, each a column of values with the nodes that they were measured between.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple

from vmploc.core.errors import InputError
from vmploc.core.text import some
from vmploc.files.headings import (
    LENGTHS,
    POINT_ROLES,
    READING_ROLES,
    UNITS,
    Heading,
    parse_heading,
    plain_id,
    rank,
)
from vmploc.files.tables.finding import Finder
from vmploc.files.tables.table import Table, option

_OTHERS = ("difference", "arrival", "angle", "bearing")
#: Beside an anchor's id, these say nothing about what was measured.
_NEUTRAL = re.compile("(to)?(anchor|anc|ap|beacon|node)?$")
_TAG = re.compile(r"(?<![a-z])t(ag)?[ _]?[0-9]+", re.IGNORECASE)


class Channel(NamedTuple):
    role: str  # range, rssi, elevation or one of _OTHERS
    value: Heading
    b: Heading | str  # a column of ids, or the one id
    spread: Heading | None = None  # its deviation or its variance
    is_variance: bool = False
    a: str = ""  # these two unless a column names them
    c: str = ""


def by_plain_id(anchors: Collection[str]) -> dict[str, str]:
    """The anchors that can still be told apart without case, punctuation and leading zeros."""
    alike = defaultdict(list)
    for anchor in anchors:
        alike[plain_id(str(anchor))].append(anchor)
    return {plain: names[0] for plain, names in alike.items() if len(names) == 1}


def _take_context(table: Table) -> None:
    """When each row was taken, by which sensor, and whether it succeeded."""
    whole, part = (
        [h for h in table.free if re.search(f"(^|[._]){end}secs?$", h.text)] for end in ("", "n(ano)?")
    )
    if whole and part and table.take("time", whole) == whole[0]:
        table.roles["nanoseconds"] = part[0]
    empty = [heading for heading in table.free if not any(table.peek(heading))]
    table.numeric += empty  # set aside, so that a serial log's empty `time` leaves the role to its clock
    for role in ("request", "time", "date", "status", "kind"):
        table.take(role)
    if not {"request", "time", "date"} & {*table.roles, *table.options.columns}:
        table.take("request", table.suited("round"))
    table.numeric.clear()


def _meaning(rest: str, unit: str, measure: str) -> tuple[str, int] | None:
    """From what a heading has beside its anchor or slot: its role, and the rank of that name."""
    name = _NEUTRAL.sub("", rest, count=1)
    for role in ("std", "variance", "rssi", "range", *_OTHERS, "azimuth"):
        if (place := rank(Heading("", 0, name, unit), role)) is not None:
            return role, place
    if (not name or _TAG.fullmatch(name)) and unit in ("", *LENGTHS):
        return measure, 2
    return None


def _split(heading: Heading, anchors: dict[str, str], measure: str) -> tuple[str, str, int] | None:
    """The anchor that a heading names, and the meaning of the rest."""
    unit = heading.unit if heading.unit in UNITS else ""
    name = plain_id(heading.name if unit else heading.text.removeprefix("field."))
    for length in range(min(len(name), 40), 0, -1):
        for start in range(len(name) - length, -1, -1):  # dA is the distance to A, even with an anchor D
            if anchor := anchors.get(name[start : start + length]):
                rest = _NEUTRAL.sub("", name[:start], count=1) + name[start + length :]
                if meaning := _meaning(rest, unit, measure):
                    return anchor, *meaning
    return None


def _series(table: Table, anchors: dict[str, str], measure: str) -> dict[tuple[str, int], list[Channel]]:
    """By meaning, the columns that each name an anchor, or a slot that has a column of anchors."""
    series, slots, numbered = defaultdict(list), {}, []
    for heading in table.free:
        if len(digits := re.findall("[0-9]+", heading.text)) == 1:
            rest = parse_heading(heading.text.replace(digits[0], "").rpartition(".")[2])
            numbered.append((digits[0], heading, rest))
            if rank(rest, "b") is not None or rank(rest, "end") is not None:
                slots[digits[0]] = heading
    for slot, heading, rest in numbered:
        if slot in slots and heading != slots[slot] and (meaning := _meaning(rest.name, rest.unit, measure)):
            series[meaning].append(Channel(meaning[0], heading._replace(unit=rest.unit), slots[slot]))
    if series:
        return series
    for heading in table.free:
        if parts := _split(heading, anchors, measure):
            tag = _TAG.search(heading.text) if parts[2] == 2 else None
            tag_id = tag[0] if tag and plain_id(tag[0]) not in anchors else ""
            value = heading if heading.unit in UNITS else heading._replace(unit="")  # as in range[A1]
            series[parts[1:]].append(Channel(parts[1], value, parts[0], a=tag_id))
    return series


def _wide(table: Table, anchors: dict[str, str], measure: str) -> list[Channel]:
    """A column for each anchor, or for each slot."""
    series = _series(table, anchors, measure)
    order = [measure, *_OTHERS, "azimuth"]
    usable = [key for key in series if key[0] in order and len(series[key]) > 1]
    if not usable:
        return []
    channels = series[min(usable, key=lambda key: (order.index(key[0]), key[1]))]
    spreads: dict[Heading | str, dict[str, Any]] = {
        spread.b: {"spread": spread.value, "is_variance": role == "variance"}
        for (role, _), columns in series.items()
        for spread in columns
        if role in ("std", "variance") and channels[0].role != "rssi"
    }
    return [channel._replace(**spreads.get(channel.b, {})) for channel in channels]


def _pairing(anchors: Collection[str]) -> str:
    return "--columns " + ",".join(f"{anchor}=N" for anchor in [*anchors][:12])


def _checked_wide(table: Table, channels: list[Channel], anchors: Collection[str]) -> list[Channel]:
    first, named = channels[0], [channel.b for channel in channels]
    spare = [anchor for anchor in anchors if anchor not in named]
    pairing = f"pair them with {_pairing(anchors)}"
    if len({(channel.a, channel.b) for channel in channels}) < len(channels):
        raise table.ask(f"several columns like {first.value.text!r} name the same anchor", pairing)
    # d0 to d3 for the anchors 1 to 4 must not be read as far as they happen to agree.
    shape = re.sub("[0-9]+", "0", first.value.text)
    used = {channel.value.column for channel in channels}
    for heading in table.free:
        is_alike = heading.column not in used and re.sub("[0-9]+", "0", heading.text) == shape
        if is_alike and spare and isinstance(first.b, str):
            raise table.ask(f"no anchor goes with {heading.text!r}, and no column with {spare[0]!r}", pairing)
    if first.role == "azimuth":
        remedy = "call them angle_… if anticlockwise from +x, or bearing_… if clockwise from north"
        raise table.ask(f"which way do the columns like {first.value.text!r} turn?", remedy)
    if first.role != "difference":
        return channels
    if len(spare) > 1:
        raise table.ask(
            f"from which anchor is {first.value.text!r} a difference?", "list them a reading a row"
        )
    # tdoa_B is B's arrival less that of the one anchor without a column.
    return [
        channel._replace(c=spare[0]) if spare else channel._replace(role="arrival") for channel in channels
    ]


def _matrix(table: Table, measure: str) -> list[Channel]:
    """A row of ids that come again down the first column. The corner may hold a unit."""
    corner, columns = table.headings[0], [heading for heading in table.headings[1:] if heading.text]
    names, sides = {heading.text for heading in columns}, [side for side in table.peek(corner) if side]
    if len(names) < 2 or corner in table.roles.values() or not 0 < len(sides) == len(names & set(sides)):
        return []
    unit, table.roles = corner.name if corner.name in LENGTHS else corner.unit, {"a": corner}
    return [Channel(measure, heading._replace(unit=unit), heading.text) for heading in columns]


def _take_ends(table: Table, roles: str) -> None:
    """Those of `a` and `b` that no heading names as such go to the headings that name a node, in order."""
    for role in reversed([role for role in roles if not table.take(role)]):
        ends = table.suited("end")
        table.take(role, ends[-1:] if role == "b" and len(ends) == 2 and "a" not in table.roles else ends)


def _long(table: Table, anchors: dict[str, str], measure: str) -> list[Channel]:
    """A reading, or one of each kind, in each row."""
    value, channels = table.take(measure), list[Channel]()
    ranged = value is not None and measure == "range"
    worst = 0 if ranged else 99  # beside ranges, `toa` is more likely the radio's own time stamp
    for role in (*_OTHERS, "elevation"):
        is_wanted = {
            "difference": "c" in table.roles or table.suited("c") or not ranged,
            "elevation": channels,
        }
        if role in table.roles or (is_wanted.get(role, True) and table.take(role, table.suited(role, worst))):
            channels.append(Channel(role, table.roles[role], ""))
    lengths = ranged or {"difference", "arrival"} & table.roles.keys()
    for place, channel in enumerate(channels):
        spread = None if channel.role in ("difference", "arrival") else table.take("angle_std")
        if not spread and (channel.role in ("difference", "arrival") or not lengths):
            spread = table.take("std")
        channels[place] = channel._replace(spread=spread)
    if value:
        spread = (table.take("std") or table.take("variance")) if ranged else None
        channels.insert(0, Channel(measure, value, "", spread, "std" not in table.roles))
    if not channels:
        return []
    if "difference" in table.roles and not table.take("c"):
        raise table.ask("a difference ‖a − b‖ − ‖a − c‖ needs a column c", "name it with --columns c=N")
    _take_ends(table, "ab")
    b: Heading | str | None = table.roles.get("b") or anchors.get(plain_id(PurePath(table.source.name).stem))
    if not b and "a" in table.roles and "a" not in table.options.columns:  # a lone tag's log of whom it heard
        b = table.roles["b"] = table.roles.pop("a")
    elif not b:
        b = table.take("b", [heading for heading in table.free if heading.name == "frameid"])  # as ROS has it
    return [channel._replace(b=b) for channel in channels] if b else []


def _channels(table: Table, ids: Collection[str], anchors: dict[str, str], measure: str) -> list[Channel]:
    given = {b: table.roles.pop(b) for b in [*table.roles] if b in ids and b not in READING_ROLES}
    _take_context(table)
    if given:
        channels = [Channel(measure, heading, b) for b, heading in given.items()]
    else:
        channels = [] if table.options.columns else _matrix(table, measure)
    if not channels:
        is_long = {"b", measure, *_OTHERS} & table.roles.keys() or (
            table.suited("difference") and table.suited("c")
        )
        wide = [] if is_long else _wide(table, anchors, measure)
        # The headings a and b may be the anchors A and B, and then so is a third.
        has_value = any(map(table.suited, ("range", "rssi", "azimuth", *_OTHERS)))
        if len(wide) == 2 and isinstance(wide[0].b, str) and table.suited("b") and has_value:
            wide = []
        if not wide:
            channels = _long(table, anchors, measure)
            table.numeric = [h for channel in channels for h in (channel.value, channel.spread) if h]
            return channels
        channels = _checked_wide(table, wide, ids)
    table.numeric = [h for channel in channels for h in (channel.value, channel.spread) if h]
    table.roles |= {
        f"slot {k}": channel.b for k, channel in enumerate(channels, 1) if isinstance(channel.b, Heading)
    }
    _take_ends(table, "a")
    return channels


def _refusal(table: Table, anchors: Collection[str], measure: str) -> InputError:
    """What is missing. It names no column, since no heading has shown which it is."""
    if unknown := table.options.columns.keys() - {*READING_ROLES, *POINT_ROLES, *anchors}:
        return table.ask(
            f"{min(unknown)!r} is no role and no anchor", f"give --columns {some(READING_ROLES, 30)}"
        )
    if not table.options.columns and all(map(table.suited, ("id", "x", "y"))) and not table.suited(measure):
        return table.ask("these are positions, and no readings", "are two files swapped?")
    if azimuths := table.suited("azimuth"):
        return table.ask(*about_azimuth(azimuths[0]))
    lacking = [role for role in (measure, "b") if role not in table.roles and not table.suited(role)] or [
        measure
    ]
    remedy = f"give the columns' numbers with --columns {','.join(f'{role}=N' for role in lacking)}"
    if not table.suited("a") and "a" not in table.roles:
        remedy += ", and likewise a for the tag and time, if there are such"
    if anchors:
        remedy += f"; or if each anchor has a column, {_pairing(anchors)}"
    else:
        remedy += "; a column for each anchor needs --anchors"
    meanings = {"b": "the anchor's id (the role b)", "range": "the range", "rssi": "the signal strength"}
    return table.ask(
        f"no heading says which column holds {' or '.join(map(meanings.__getitem__, lacking))}", remedy
    )


def about_azimuth(heading: Heading) -> tuple[str, str]:
    return f"which way does {heading.text!r} turn?", (
        f"give --columns {option('angle', heading)} if anticlockwise from +x, "
        f"or --columns {option('bearing', heading)} if clockwise from north"
    )


def find_layout(finder: Finder, anchors: Collection[str]) -> tuple[Table, list[Channel]]:
    measure, other = ("rssi", "range") if finder.options.path_loss else ("range", "rssi")
    channels = partial(_channels, ids=anchors, anchors=by_plain_id(anchors))
    is_known = finder.options.columns.keys() <= {*READING_ROLES, *POINT_ROLES, *anchors}
    if is_known and (layout := finder.find(partial(channels, measure=measure))):
        return layout
    table = finder.shown()
    if is_known and not table.suited("azimuth") and finder.find(partial(channels, measure=other)):
        if other == "rssi":
            raise table.ask("signal strength needs a path-loss model", "give --path-loss P0,N,SIGMA")
        raise table.ask("no heading says rssi", "give --columns rssi=N, or leave out --path-loss")
    raise _refusal(table, anchors, measure)
