"""Tables with several readings a row: a column for each anchor, or a matrix."""

import re
from collections import defaultdict
from typing import NamedTuple

from vmploc.core.kinds import ANGLE, ARRIVAL, DIFFERENCE
from vmploc.core.text import some
from vmploc.files.roles.columns import (
    READING_ROLES,
    Channel,
    Layout,
    Roles,
    Wanted,
    anchors_in,
    option,
    other_end,
    take_context,
)
from vmploc.files.roles.measures import about_radians
from vmploc.files.tables.cells import is_number
from vmploc.files.tables.headings import LENGTHS, UNITS, Heading, KnownIds, Words, fit, numbered
from vmploc.files.tables.table import Table, as_id

#: Beside an anchor's id, these words say nothing about what was measured.
_NEUTRAL = {"ap", "a", "an", "anc", "anchor", "beacon", "b", "node", "id", "to", "uwb", "tag", "0"}
#: Beyond a heading's own ranks: the words say nothing, name another kind, or do not rule out a range.
_UNNAMED, _OTHER_KIND, _NOT_RULED_OUT = 2, 3, 4
_KINDS = {"arrival": ARRIVAL, "angle": ANGLE, "bearing": ANGLE}
_LEVEL = re.compile("-[2-9][0-9]([.,]|$)")

#: A series' columns, by their anchor's id or by the column that holds it.
Series = dict[str | Heading, Heading]


class _Candidate(NamedTuple):
    """A series that may hold the readings."""

    doubt: tuple[bool, int, int]
    role: str
    words: Words
    columns: Series


def _meaning(words: Words, unit: str) -> tuple[str, int]:
    """What the columns hold that share these words beside their anchors, and how sure that is."""
    telling = tuple(word for word in words if word not in _NEUTRAL)
    for role in ("std", "variance", "rssi", "range"):
        if (rank := fit(Heading("", 0, telling, unit), role)) is not None:
            return role, rank
    for role in ("arrival", "angle", "bearing", "azimuth", "difference", "elevation"):
        if fit(Heading("", 0, telling, unit), role) is not None:
            return role, _OTHER_KIND
    if not telling:
        return "range", _UNNAMED
    # If a range would not stay one with these words beside it, they speak of something else.
    if unit in (*LENGTHS, "") and fit(Heading("", 0, (*telling, "range"), ""), "range") == 1:
        return "range", _NOT_RULED_OUT
    return "", 0


def _all_series(roles: Roles, anchors: KnownIds) -> dict[tuple[Words, str], Series]:
    """Columns that differ only in the anchor that they name; or in a number, beside columns of ids."""
    by_anchor: dict[tuple[Words, str], dict] = defaultdict(dict)
    by_number: dict[tuple[Words, str], dict] = defaultdict(dict)
    for heading in roles.free:
        for found, series in ((anchors.in_heading(heading), by_anchor), (numbered(heading), by_number)):
            if found:
                series[found[1], heading.unit if heading.unit in UNITS else ""].setdefault(found[0], heading)
    for key, slots in by_number.items():
        naming = fit(Heading("", 0, *key), "end") is not None and len(slots) > 1
        if naming and all(anchors_in(roles.table, h, anchors)[1] > 0.6 for h in [*slots.values()][:2]):
            return {
                other: {slots[n]: heading for n, heading in columns.items() if n in slots}
                for other, columns in by_number.items()
                if other != key
            }
    return by_anchor


def _holds_levels(table: Table, columns: list[Heading]) -> bool:
    cells = [cell for heading in columns for cell in table.peek(heading)[:50]]
    return 2 * sum(bool(_LEVEL.match(cell)) for cell in cells) > len(cells)


def _candidates(roles: Roles, wanted: Wanted, sure: bool) -> tuple[list[_Candidate], dict[str, Series]]:
    """The likeliest first; and the series of deviations or variances."""
    table, found, spreads = roles.table, [], {}
    for (words, unit), columns in _all_series(roles, wanted.anchors).items():
        role, rank = _meaning(words, unit)
        filled = [heading for heading in columns.values() if table.holds_numbers(heading)]
        if role == "range" and rank >= _UNNAMED and not unit and _holds_levels(table, filled):
            role = "rssi"
        other_kind, vague = (role == "rssi") != wanted.signal, rank >= _OTHER_KIND
        enough = 3 if sure else min(3 if rank == _NOT_RULED_OUT else 2, len(wanted.anchors.ids))
        if role in ("std", "variance"):
            spreads[role] = columns
        elif role and len(filled) >= enough > 0 and not (sure and (vague or other_kind)):
            found.append(_Candidate((other_kind, rank, -len(columns)), role, words, columns))
    return sorted(found, key=lambda candidate: candidate.doubt), spreads


def _only_best(table: Table, candidates: list[_Candidate]) -> _Candidate:
    best, *others = candidates
    if others and others[0].doubt == best.doubt:
        first, second = (next(iter(candidate.columns.values())) for candidate in (best, others[0]))
        cause = f"the columns like {first.text!r} and those like {second.text!r} could both be the readings"
        pairs = ",".join(option(str(anchor), heading) for anchor, heading in best.columns.items())
        raise table.source.error(None, cause, f"choose with --columns {pairs}")
    return best


def _unmatched(roles: Roles, chosen: _Candidate, anchors: KnownIds) -> tuple[str, ...]:
    """d0 to d3 for the anchors 1 to 4 must not be read as far as they happen to agree."""
    if not all(isinstance(b, str) for b in chosen.columns):
        return ()
    matched = [*chosen.columns.values()]
    shapes, unit = {found[1] for h in matched if (found := numbered(h))}, _without_id(matched[0]).unit
    alike = [h for h in roles.free if (n := numbered(h)) and n[1] in shapes and h.unit == unit]
    left = [heading for heading in alike if heading not in matched]
    if left and (spare := [anchor for anchor in anchors.ids if anchor not in chosen.columns]):
        every = sorted([*matched, *left], key=lambda heading: heading.column)
        cause = f"no anchor goes with {left[0].text!r}, and no column with the anchor {spare[0]!r}"
        pairs = ",".join(option(anchor, heading) for anchor, heading in zip(anchors.ids, every))
        raise roles.table.source.error(None, cause, f"pair them, as in --columns {pairs}")
    return (f"no anchor goes with {some(repr(h.text) for h in left)}",) if left else ()


def _without_id(heading: Heading) -> Heading:
    """In range[A1] the brackets hold no unit."""
    return heading if heading.unit in UNITS else heading._replace(unit="")


def _take_channels(roles: Roles, values: Series, spreads: dict[str, Series]) -> list[Channel]:
    """Also takes the tag's column. A column named after a tag holds the ranges between tags."""
    power, own = (1, spreads["std"]) if "std" in spreads else (2, spreads.get("variance", {}))
    channels = [
        Channel(b, _without_id(heading), _without_id(own[b]) if b in own else None, power)
        for b, heading in values.items()
    ]
    for channel in channels:
        name = channel.b if isinstance(channel.b, str) else channel.b.text
        parts = {"value": channel.value, "spread": channel.spread, "id": channel.b}
        roles.taken |= {f"{name} {part}": h for part, h in parts.items() if isinstance(h, Heading)}
        if name not in READING_ROLES:
            roles.taken.pop(name, None)
    table = roles.table
    unnamed = [h for h in roles.free[:1] if h.column == 0 and table.peek(h) and not table.holds_numbers(h)]
    if tag := roles.take("a", other_end(roles, None) or unnamed, any_will_do=True):
        tags = set(table.peek(tag))
        channels += [Channel(as_id(h.text), h) for h in roles.free if as_id(h.text) in tags]
    return channels


def wide_layout(table: Table, wanted: Wanted, sure: bool = False) -> Layout | None:
    """A row for each time, and a column for each anchor. To be `sure`, it takes three that say so."""
    roles, anchors = Roles(table, wanted.columns), wanted.anchors
    if not roles.all_found:
        return None
    given: Series = {b: h for b, h in roles.taken.items() if b in anchors.ids and b not in READING_ROLES}
    if table.header and any(is_number(heading.text) for heading in given.values()):
        return None
    take_context(roles)
    if given:
        if not any(map(table.holds_numbers, given.values())):
            return None
        return Layout(roles, _take_channels(roles, given, {}), wanted.signal, wide=True)
    candidates, spreads = _candidates(roles, wanted, sure)
    row_of_data = any(is_number(h.text) and not anchors.find(h.text) for h in table.headings[1:4])
    if not candidates or row_of_data:
        return None
    best = _only_best(table, candidates)
    signal, notes = best.role == "rssi", _unmatched(roles, best, anchors)
    channels = _take_channels(roles, best.columns, {} if signal else spreads)
    first = channels[0].value
    if best.doubt[1] != _OTHER_KIND:
        unproven = best.doubt[1] == _NOT_RULED_OUT and not signal
        return Layout(roles, channels, signal, True, notes, unproven=first.text * unproven)
    kind, unnamed = _KINDS.get(best.role), [anchor for anchor in anchors.ids if anchor not in best.columns]
    # tdoa_B is B's arrival less that of the one anchor without a column. tdoa_A_B could be either way round.
    if best.role == "difference" and len(unnamed) < 2 and not any(map(anchors.find, best.words)):
        kind = DIFFERENCE if unnamed else ARRIVAL
    if kind is None:
        remedy = "call them angle_… if anticlockwise from +x, or bearing_… if clockwise from north"
        remedy = remedy if best.role == "azimuth" else "list them a reading a row"
        raise table.source.error(None, f"the columns like {first.text!r} hold no ranges", remedy)
    if kind == ANGLE and (question := about_radians(table, first)):
        raise table.source.error(None, *question)
    channels = [
        channel._replace(kind=kind, c=unnamed[0] if kind == DIFFERENCE else "") for channel in channels
    ]
    return Layout(roles, channels, False, True, notes, directed=False, compass=best.role == "bearing")


def matrix_layout(table: Table, wanted: Wanted) -> Layout | None:
    """A row of ids that come again down the first column, in any order. The corner may hold a unit."""
    columns = [heading for heading in table.headings[1:] if heading.text]
    names, sides = {as_id(heading.text) for heading in columns}, [as_id(row[0]) for row in table.sample]
    if wanted.columns or len(names) < 2 or not 0 < len(sides) == len(names.intersection(sides)):
        return None
    corner, roles = table.headings[0], Roles(table, {})
    if fit(corner, "time") is not None or fit(corner, "request") is not None:
        return None
    unit = corner.name if corner.name in LENGTHS else corner.unit
    roles.taken = {"a": corner} | {f"{heading.text} value": heading for heading in columns}
    channels = [Channel(as_id(heading.text), heading._replace(unit=unit)) for heading in columns]
    return Layout(roles, channels, wanted.signal, True)
