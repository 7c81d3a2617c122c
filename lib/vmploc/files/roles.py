"""Which column plays which role: by what the user says, by its heading, and by its values."""

from collections.abc import Mapping

from vmploc.errors import InputError
from vmploc.files.headers import Heading, fit
from vmploc.files.table import Table
from vmploc.text import some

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
            rivals = [
                h
                for h in found[1:]
                if not any_will_do and self.table.column(h) != self.table.column(found[0])
            ]
            if rivals:
                cause = f"the columns {found[0].text!r} and {rivals[0].text!r} mean the same"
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
