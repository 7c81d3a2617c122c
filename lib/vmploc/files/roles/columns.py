"""Which column plays which role: by what the user says, by its heading, and by its values.

Every layout comes to channels, each a column of values with the node that they were measured to.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from vmploc.core.errors import InputError
from vmploc.core.kinds import RANGE
from vmploc.core.text import some
from vmploc.files.tables.cells import has_decimals
from vmploc.files.tables.headings import Heading, KnownIds, fit
from vmploc.files.tables.table import Table

#: Role → a heading, a column's number from 1, or "" to say that no column has the role.
Columns = Mapping[str, str | int]
READING_ROLES: tuple[str, ...] = (
    "a",
    "b",
    "range",
    "rssi",
    "std",
    "variance",
    "request",
    "time",
    "date",
    "status",
    "kind",
)
READING_ROLES += ("c", "difference", "arrival", "angle", "bearing", "elevation", "angle_std")
POINT_ROLES = ("id", "x", "y", "z", "lat", "lon", "anchor_std", "heading")


def parse_columns(text: str) -> dict[str, str]:
    """From `range=range_raw,b=field.id`."""
    pairs = [part.partition("=") for part in text.split(",") if part.strip()]
    if not all(role.strip() and sign for role, sign, _ in pairs):
        raise InputError(f"--columns {text!r} is not ROLE=HEADING,…: try range=dist,b=anchor")
    return {role.strip(): heading.strip() for role, _, heading in pairs}


class Roles:
    """The roles that a table's columns have been given so far. No column gets two."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self.table, self.columns = table, columns
        self.given = {role: table.named(wanted) for role, wanted in columns.items() if wanted != ""}
        self.taken = {role: heading for role, heading in self.given.items() if heading}

    @property
    def all_found(self) -> bool:
        return len(self.taken) >= len(self.given) and all(self.given.values())

    @property
    def free(self) -> list[Heading]:
        used = {heading.column for heading in self.taken.values()}
        return [heading for heading in self.table.headings if heading.column not in used]

    def suited(self, role: str, worst: int = 2) -> list[Heading]:
        """The free columns that suit a role best by their headings."""
        fits = [(rank, h) for h in self.free if (rank := fit(h, role)) is not None and rank <= worst]
        return [heading for rank, heading in fits if rank == min(fits)[0]]

    def take(
        self, role: str, among: list[Heading] | None = None, any_will_do: bool = False
    ) -> Heading | None:
        """Columns that hold the same values are as good as one."""
        if role not in self.columns and role not in self.taken:
            found = self.suited(role) if among is None else among
            others = [
                h
                for h in found[1:]
                if not any_will_do and self.table.column(h) != self.table.column(found[0])
            ]
            if others:
                cause = f"the columns {found[0].text!r} and {others[0].text!r} mean the same"
                raise self.table.source.error(None, cause, f"choose with --columns {option(role, found[0])}")
            self.taken |= {role: found[0]} if found else {}
        return self.taken.get(role)

    def describe(self, *more: str, hidden: tuple[str, ...] = ()) -> str:
        """`more` stands for the roles that end in one of `hidden`."""
        in_order = sorted(self.taken.items(), key=lambda item: item[1].column)
        played = [f"{role} = {heading.text!r}" for role, heading in in_order if not role.endswith(hidden)]
        unused = some((repr(heading.text) for heading in self.free if heading.text), 8)
        return ", ".join([*played, *more]) + f"; not used: {unused}" * bool(unused)

    def refusal(self, missing: str, remedy: str) -> InputError:
        for role, heading in self.given.items():
            if heading is None:
                missing, remedy = f"no column is {self.columns[role]!r}", f"correct --columns {role}=…"
        found = some((repr(heading.text) for heading in self.table.headings), 30)
        listed = f"the headings are {found}" if self.table.header else "no row has the headings of a table"
        return self.table.source.error(None, f"{listed}; {missing}", remedy)


def option(role: str, heading: Heading) -> str:
    """As it can be typed into a shell: by number, if the heading would need quotes."""
    plain = heading.text.isascii() and heading.text.replace(".", "").replace("_", "").isalnum()
    return f"{role}={heading.text if plain and heading.words else heading.column + 1}"


#: In a column that tells sensors apart, these mark the rows that hold a range.
RANGING = re.compile("rang|uwb|twr|rtt|dist|ftm|toa|tof", re.IGNORECASE)
_TAGS = {"tag", "mobile", "device", "robot", "phone"}


class Channel(NamedTuple):
    b: Heading | str  # a column of ids, or the one id
    value: Heading
    spread: Heading | None = None
    power: int = 1  # 2 if the spread is a variance
    kind: int = RANGE
    c: str = ""  # of a difference, unless a column names it


class Layout(NamedTuple):
    roles: Roles
    channels: list[Channel]
    signal: bool  # whether the values are signal strengths
    wide: bool = False
    notes: tuple[str, ...] = ()
    #: Whether it is known which end is `a`. Only ranges do without.
    directed: bool = True
    unproven: str = ""  # these two as in a Log
    compass: bool = False


class Wanted(NamedTuple):
    """What is known before the table is."""

    anchors: KnownIds
    columns: Columns
    signal: bool
    sheet: str | None = None
    pattern: str | None = None


def take_context(roles: Roles) -> None:
    """When each row was taken, by which sensor, and whether it succeeded."""
    table = roles.table
    for role in ("request", "time", "date", "status", "kind"):
        roles.take(role, [h for h in roles.suited(role) if table.peek(h)], any_will_do=True)
    if "time" in roles.taken and {"sec", "secs"} & {roles.taken["time"].unit, *roles.taken["time"].words}:
        roles.take("nanoseconds", [h for h in roles.free if re.search("nsec|nanosec", h.text.lower())], True)
    if not {"request", "time"} & {*roles.taken, *roles.columns}:
        roles.take("round", any_will_do=True)
    if not table.header and (first := roles.free[:1]) and any(map(RANGING.match, table.peek(first[0]))):
        roles.take("kind", first)


def anchors_in(table: Table, heading: Heading, anchors: KnownIds) -> tuple[int, float]:
    """How many anchors a column names, and the share of its distinct values that they are."""
    cells = set(table.peek(heading))
    count = sum(anchors.find(cell) is not None for cell in cells)
    return count, count / max(len(cells), 1)


def holds_ids(table: Table, heading: Heading) -> bool:
    """A column called rx may as well hold a power or a time stamp."""
    cells = table.peek(heading)
    counts_rows = len(set(cells)) == len(cells) > 10 and table.holds_numbers(heading)
    return bool(cells) and not counts_rows and not all(map(has_decimals, cells[:5]))


def other_end(roles: Roles, b: Heading | None) -> list[Heading]:
    """The columns that are likeliest to name the node at the other end from `b`."""
    table, theirs = roles.table, roles.table.column(b) if b else []

    def could_be(heading: Heading) -> bool:
        own = table.column(heading)
        second_name = 1 < len(set(own)) == len(set(theirs)) == len(set(zip(own, theirs)))
        row_number = len(set(own)) == len(own) > 3 and b and fit(heading, "end") != 0
        return holds_ids(table, heading) and not (second_name or row_number)

    ranks = {h: (rank, not _TAGS & set(h.words)) for h in roles.free if (rank := fit(h, "end")) is not None}
    ranks = {heading: rank for heading, rank in ranks.items() if could_be(heading)}
    if ranks:
        return [heading for heading, rank in ranks.items() if rank == min(ranks.values())]
    unnamed = (h for h in roles.free[:200] if not table.header or set(table.peek(h)) & set(theirs))
    return [heading for heading in unnamed if could_be(heading) and not table.holds_numbers(heading)]
