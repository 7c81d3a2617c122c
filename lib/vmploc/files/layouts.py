"""Which layout a file's readings are in, and what to say if it is none that we know."""

from functools import partial

from vmploc.errors import InputError
from vmploc.files.channels import Layout, Wanted, take_context
from vmploc.files.long_tables import long_layout, mixed_layout, take_measurement
from vmploc.files.roles import POINT_ROLES, READING_ROLES, Roles, option
from vmploc.files.sheets import sheets
from vmploc.files.source import Source
from vmploc.files.table import Finder, Table
from vmploc.files.wide_tables import matrix_layout, wide_layout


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
    example = "range=HEADING" if table.header else "a=1,b=2,range=3"
    hint = "" if anchors else ", and give --anchors"
    remedy = f"name it with --columns {example.replace('range', measure)}{hint}"
    return roles.refusal(f"none is known to hold the {measure}", remedy)


def find_layout(source: Source, wanted: Wanted) -> Layout:
    finder = Finder(source, sheets(source))
    for interpret in (_plain_layout, wide_layout):
        if found := finder.find(partial(interpret, wanted=wanted)):
            return found[1]
    bare = finder.likeliest()
    if wanted.columns and not bare.header and (layout := _plain_layout(bare, wanted)):
        return layout
    raise _refusal(bare, wanted)
