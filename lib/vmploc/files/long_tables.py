"""Tables with one reading a row."""

import re
from pathlib import PurePath

from vmploc.files import numbers
from vmploc.files.channels import Channel, Layout, Wanted, anchors_in, holds_ids, other_end, take_context
from vmploc.files.headers import Heading, fit
from vmploc.files.ids import KnownIds, numbered
from vmploc.files.measures import is_directed, take_others
from vmploc.files.roles import POINT_ROLES, READING_ROLES, Roles, option
from vmploc.files.table import Table
from vmploc.text import some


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
    if value is None or numbers.is_number(value.text):
        return None
    take_context(roles)
    channel, b = _ranges(roles, value, signal), _take_ends(roles, wanted.anchors)
    return None if b is None else Layout(roles, [channel._replace(b=b)], signal)
