"""Which layout a file's readings are in, and what to say if it is none that we know."""

import re
from functools import partial
from pathlib import PurePath

from vmploc.core.errors import InputError
from vmploc.core.text import some
from vmploc.files.roles.columns import (
    POINT_ROLES,
    READING_ROLES,
    Channel,
    Layout,
    Roles,
    Wanted,
    anchors_in,
    holds_ids,
    option,
    other_end,
    take_context,
)
from vmploc.files.roles.measures import is_directed, take_others
from vmploc.files.roles.wide import matrix_layout, wide_layout
from vmploc.files.source import Source
from vmploc.files.tables.cells import is_number
from vmploc.files.tables.headings import Heading, KnownIds, fit, numbered
from vmploc.files.tables.sheets import sheets
from vmploc.files.tables.table import Finder, Table


def take_measurement(roles: Roles, signal: bool) -> tuple[Heading | None, bool]:
    """The kind that was asked for, or else the other, so that the message can say what is wrong."""
    for role in ("rssi", "range") if signal else ("range", "rssi"):
        usable = [h for h in roles.suited(role) if fit(h, role) == 0 or roles.table.holds_numbers(h)]
        series = sum(numbered(heading) is not None for heading in usable) > 1
        if found := roles.take(role, [] if series else usable, any_will_do=role == "rssi"):
            return found, role == "rssi"
    return None, signal


def _anchor_column(roles: Roles, anchors: KnownIds) -> list[Heading]:
    table, named = roles.table, [h for h in roles.free if fit(h, "end") is not None]
    scores = {heading: anchors_in(table, heading, anchors) for heading in roles.free[:200]}
    found = [h for h in named if h in scores and scores[h][0]]
    # With no heading to go by, a counter or a channel number must not pass for anchors 1, 2 and 3.
    found = found or [
        h for h, (count, share) in scores.items() if count >= min(3, len(anchors.ids)) and share > 0.5
    ]
    if found:
        best = max((scores[h][1] > 0.3, *scores[h]) for h in found)
        return [h for h in found if (scores[h][1] > 0.3, *scores[h]) == best]
    fixed = [h for h in named if re.search("anchor|beacon|bssid|^ap|responder|landmark", h.name)]
    return fixed or sorted(named, key=lambda heading: -len(set(table.peek(heading))))[:1]


def _take_ends(roles: Roles, anchors: KnownIds) -> Heading | str | None:
    """Returns b. With one tag there is no a; with a file for each anchor, its name may be b."""
    table = roles.table
    plain = [h for h in roles.suited("end", worst=0) if h.name not in ("tx", "rx") or holds_ids(table, h)]
    if len(plain) == 2 and not {"a", "b"} & set(roles.columns):
        roles.taken |= dict(zip("ab", plain))
        return plain[1]
    if "b" not in roles.taken:
        found, own = _anchor_column(roles, anchors), anchors.find(PurePath(table.source.name).stem)
        if own and not (found and anchors_in(table, found[0], anchors)[0]):
            roles.take("a", other_end(roles, None))
            return own
        if not roles.take("b", found, any_will_do=all(fit(h, "end") is not None for h in found)):
            return None
    others = [] if "a" in roles.columns else other_end(roles, roles.taken["b"])
    if any(table.column(other) != table.column(others[0]) for other in others[1:]):
        ends = some(repr(heading.text) for heading in (roles.taken["b"], *others))
        choice = f"{option('a', others[0])},{option('b', roles.taken['b'])}"
        raise table.source.error(
            None, f"any of {ends} could name a link's ends", f"choose with --columns {choice}"
        )
    roles.take("a", others)
    return roles.taken["b"]


def _roles(table: Table, wanted: Wanted) -> Roles | None:
    roles = Roles(table, wanted.columns)
    return roles if roles.all_found and set(wanted.columns) <= {*READING_ROLES, *POINT_ROLES} else None


def _ranges(roles: Roles, value: Heading, signal: bool) -> Channel:
    std = None if signal else roles.take("std")
    return Channel("", value, std or (None if signal else roles.take("variance")), 1 if std else 2)


def mixed_layout(table: Table, wanted: Wanted) -> Layout | None:
    """A row has a difference, an arrival or an angle; and perhaps a range or a signal strength as well."""
    if (roles := _roles(table, wanted)) is None or not any(
        role in roles.taken or roles.suited(role)
        for role in ("difference", "arrival", "angle", "bearing", "azimuth", "elevation")
    ):
        return None
    # Radios that read angles tend to report a signal strength too, which is used only if it is asked for.
    value = (
        take_measurement(roles, wanted.signal)[0]
        if wanted.signal or roles.suited("range") or "range" in roles.taken
        else None
    )
    signal = "rssi" in roles.taken
    channels, notes = take_others(roles, ranged=value is not None and not signal)
    if not channels and not notes:
        return None
    take_context(roles)
    channels[:0] = [_ranges(roles, value, signal)] if value else []
    if (b := _take_ends(roles, wanted.anchors)) is None:
        return None
    directed = is_directed(roles)
    channels = [channel._replace(b=roles.taken.get("b", b)) for channel in channels]
    return Layout(roles, channels, signal, notes=tuple(notes), directed=directed)


def long_layout(table: Table, wanted: Wanted) -> Layout | None:
    """One reading a row."""
    if (roles := _roles(table, wanted)) is None:
        return None
    value, signal = take_measurement(roles, wanted.signal)
    if value is None or is_number(value.text):
        return None
    take_context(roles)
    channel, b = _ranges(roles, value, signal), _take_ends(roles, wanted.anchors)
    return None if b is None else Layout(roles, [channel._replace(b=b)], signal)


def _is_wide(table: Table, wanted: Wanted) -> bool:
    try:
        return wide_layout(table, wanted) is not None
    except InputError:  # it is raised again, if no other layout fits
        return False


def _plain_layout(table: Table, wanted: Wanted) -> Layout | None:
    """Any layout that the headings leave no doubt about. A column D may be an anchor, or a distance."""
    chosen_long = {"range", "rssi", "b"} & set(wanted.columns)
    wide = None if chosen_long else matrix_layout(table, wanted) or wide_layout(table, wanted, sure=True)
    # A wide table may have an `angle` among its extras, and anchors A, B and C are not the ends a, b and c.
    timed = all(Roles(table, {}).suited(role) for role in ("difference", "c"))
    may_be_wide = not timed and not chosen_long and (wide or _is_wide(table, wanted))
    return (None if may_be_wide else mixed_layout(table, wanted)) or wide or long_layout(table, wanted)


def _refusal(table: Table, wanted: Wanted) -> InputError:
    """What is missing from the likeliest table, and what to type."""
    roles, measure = Roles(table, wanted.columns), "rssi" if wanted.signal else "range"
    anchors = [*wanted.anchors.ids]
    for role in set(wanted.columns) - {*READING_ROLES, *POINT_ROLES, *anchors}:
        return table.source.error(
            None, f"{role!r} is no role and no anchor", f"give --columns one of {', '.join(READING_ROLES)}"
        )
    take_context(roles)
    numeric = [heading for heading in roles.free if table.holds_numbers(heading)]
    if anchors and len(numeric) == len(roles.free) >= len(anchors):
        columns = numeric[-len(anchors) :]
        pairs = ",".join(option(anchor, heading) for anchor, heading in zip(anchors, columns))
        others = ["other"] * (len(table.headings) - len(anchors))
        header = (table.sheet.delimiter or ",").join(others + anchors)
        remedy = f"if the columns follow the anchors, give --columns {pairs} or make the first row {header}"
        return roles.refusal(
            "no column is named after an anchor", f"{remedy}; else give --columns b=N,{measure}=N"
        )
    if take_measurement(roles, wanted.signal)[0]:
        hint = "" if anchors else "; a column for each anchor needs --anchors"
        return roles.refusal(
            "none holds the anchors' ids (the role b)", f"name it with --columns b=HEADING{hint}"
        )
    if not wanted.columns and all(roles.suited(role, 0) for role in ("id", "x", "y")):
        return roles.refusal("these are positions, and no readings", "are two files swapped?")
    example = "range=HEADING" if table.header else "a=1,b=2,range=3"
    hint = "" if anchors else ", and give --anchors"
    remedy = f"name it with --columns {example.replace('range', measure)}{hint}"
    return roles.refusal(f"none is known to hold the {measure}", remedy)


def find_layout(source: Source, wanted: Wanted) -> Layout:
    finder = Finder(source, sheets(source, sheet=wanted.sheet, pattern=wanted.pattern))
    for interpret in (_plain_layout, wide_layout):
        if found := finder.find(partial(interpret, wanted=wanted)):
            return found[1]
    bare = finder.likeliest()
    if wanted.columns and not bare.header and (layout := _plain_layout(bare, wanted)):
        return layout
    raise _refusal(bare, wanted)
