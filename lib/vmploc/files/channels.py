"""What every layout comes to: channels, each a column of values with the node that they were measured to."""

import re
from typing import NamedTuple

from vmploc.files import numbers
from vmploc.files.headers import Heading, fit
from vmploc.files.ids import KnownIds
from vmploc.files.roles import Columns, Roles
from vmploc.files.table import Table
from vmploc.kinds import RANGE

#: In a column that tells sensors apart, these mark the rows that hold a range.
RANGING = re.compile("rang|uwb|twr|rtt|dist|ftm|toa|tof", re.IGNORECASE)
_TAGS = {"tag", "mobile", "device", "robot", "phone"}


class Channel(NamedTuple):
    b: Heading | str  # a column of ids, or the one id
    value: Heading
    spread: Heading | None = None
    power: int = 1  # 2 if the spread is a variance
    kind: int = RANGE


class Layout(NamedTuple):
    roles: Roles
    channels: list[Channel]
    signal: bool  # whether the values are signal strengths
    wide: bool = False
    notes: tuple[str, ...] = ()
    #: Whether it is known which end is `a`. Only ranges do without.
    directed: bool = True


class Wanted(NamedTuple):
    """What is known before the table is."""

    anchors: KnownIds
    columns: Columns
    signal: bool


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
    return bool(cells) and not counts_rows and not all(map(numbers.has_decimals, cells[:5]))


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
