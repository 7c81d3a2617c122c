"""The columns of differences, arrivals and angles: which they are, and their units."""

import math
from typing import Any

import numpy as np
from scipy import constants

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import ANGLE, ARRIVAL, DIFFERENCE, ELEVATION
from vmploc.files.roles.columns import Channel, Roles, option
from vmploc.files.tables.cells import is_plain_number
from vmploc.files.tables.headings import ANGLES, DURATIONS, LENGTHS, Heading, fit
from vmploc.files.tables.table import Table

#: m/s. Sound is in air at 20 °C.
_SPEEDS = {"light": constants.c, "radio": constants.c, "sound": 343.2}
#: Headings that say which end is `a`.
_DIRECTED = ({"a", "b"}, {"from", "to"})


def as_speed(given: Any) -> float | None:
    try:
        speed = None if given is None else _SPEEDS.get(given) or float(given)
    except (TypeError, ValueError):
        speed = math.nan
    if speed is not None and not 1e-3 <= speed <= 1e9:
        raise InputError(f"--speed {given!r:.40} is no speed: give metres a second, or light, or sound")
    return speed


def _numeric(roles: Roles, role: str, worst: int) -> Heading | None:
    return roles.take(role, [h for h in roles.suited(role, worst) if roles.table.holds_numbers(h)])


def _doubt(roles: Roles, angle: Heading | None) -> tuple[str, str] | None:
    """What must be asked about the angles, and how to answer."""
    if angle is None and "angle" not in roles.columns and (unsure := roles.suited("azimuth")):
        return f"which way does {unsure[0].text!r} turn?", (
            f"give --columns {option('angle', unsure[0])} if anticlockwise from +x, "
            f"or --columns {option('bearing', unsure[0])} if clockwise from north"
        )
    return about_radians(roles.table, angle) if angle else None


def about_radians(table: Table, angle: Heading) -> tuple[str, str] | None:
    cells = (cell.replace(",", ".").replace("−", "-") for cell in table.peek(angle))
    sizes = {abs(float(cell)) for cell in cells if is_plain_number(cell)}
    if not angle.unit and len(sizes) >= 3 and 1 < max(sizes) <= math.tau + 0.2:
        return f"is {angle.text!r} in radians?", f"make the heading {angle.name}_rad or {angle.name}_deg"
    return None


def take_others(roles: Roles, ranged: bool) -> tuple[list[Channel], list[str]]:
    """Their channels, still without `b`; and warnings. Beside ranges, only a role's own name counts."""
    worst, found, table = 0 if ranged else 1, {}, roles.table
    if roles.suited("difference", worst) or "difference" in roles.taken:
        if roles.take("c"):
            found[DIFFERENCE] = _numeric(roles, "difference", worst)
        elif not ranged:
            raise roles.refusal(
                "a difference ‖a − b‖ − ‖a − c‖ needs a column c", "name it with --columns c=HEADING"
            )
    found[ARRIVAL] = _numeric(roles, "arrival", worst)
    found[ANGLE] = (
        roles.taken.get("bearing") or _numeric(roles, "angle", worst) or _numeric(roles, "bearing", worst)
    )
    warnings = []
    if doubt := _doubt(roles, found[ANGLE]):
        if not ranged or {"angle", "bearing"} & set(roles.columns):
            raise table.source.error(None, *doubt)
        warnings.append("{} It is not used until you say: {}".format(*doubt))
        roles.taken = {role: heading for role, heading in roles.taken.items() if heading != found[ANGLE]}
        found[ANGLE] = None
    if found[ANGLE] or "elevation" in roles.taken:
        found[ELEVATION] = _numeric(roles, "elevation", 1)
    channels, lengths = [], ranged or found[ARRIVAL] or found.get(DIFFERENCE)
    for kind, value in found.items():
        if value and kind in (ANGLE, ELEVATION):
            spread = roles.take("angle_std") or (None if lengths else roles.take("std"))
            channels.append(Channel("", value, spread, kind=kind))
        elif value:
            channels.append(Channel("", value, roles.take("std"), kind=kind))
    return channels, warnings


def is_directed(roles: Roles) -> bool:
    """Whether the file or the user has said which end is `a`. Columns in the other order are put right."""
    ends = [roles.taken[role] for role in "ab" if role in roles.taken]
    if not {"a", "b"} & set(roles.columns) and {end.name for end in ends} in _DIRECTED:
        roles.taken["a"], roles.taken["b"] = sorted(ends, key=lambda end: end.name)
        return True
    return len(ends) == 2 and bool({"a", "b"} & set(roles.columns))


def unit_of(
    table: Table, heading: Heading, kind: int, unit: str | None, speed: float | None
) -> tuple[str, float]:
    """What may follow a cell's number; and the degrees or metres that 1 is."""
    if kind in (ANGLE, ELEVATION):
        if heading.unit and heading.unit not in ANGLES:
            raise table.source.error(None, f"the unit of {heading.text!r} is unknown", "use deg or rad")
        return ("°", 1.0) if ANGLES.get(heading.unit, 1) == 1 else ("rad", ANGLES[heading.unit])
    if heading.unit in DURATIONS:
        if speed is None:
            remedy = "give --speed light, --speed sound, or the metres a second"
            raise table.source.error(None, f"{heading.text!r} is a time", remedy)
        return heading.unit, DURATIONS[heading.unit] * speed
    own = table.unit(heading, unit)
    if not own and (speed or fit(heading, "time") is not None):
        remedy = f"put the unit in the heading, as in {heading.name}_ms, _ns or _m"
        raise table.source.error(None, f"is {heading.text!r} a time or a length?", remedy)
    return own or "m", LENGTHS[own or "m"]


def deviations(table: Table, channel: Channel, unit: str | None, speed: float | None) -> Array:
    """In degrees or metres. They need a unit of their own if the values have another than that."""
    if channel.spread is None:
        return np.full(len(table.rows), np.nan)
    values = unit_of(table, channel.value, channel.kind, unit, speed)
    if not channel.spread.unit and values[1] != 1 and not (unit and not channel.value.unit):
        cause = f"{channel.value.text!r} has a unit and {channel.spread.text!r} has none"
        raise table.source.error(None, cause, f"put it in the heading, as in std_{channel.value.unit}")
    suffix, factor = unit_of(table, channel.spread, channel.kind, unit or "m", speed)
    return np.maximum(table.numbers(channel.spread, suffix), 0) * factor
