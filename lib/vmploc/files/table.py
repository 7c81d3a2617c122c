"""Finding a table in a file, and handing out its columns as ids, numbers and lengths."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice

import numpy as np

from vmploc.files import numbers
from vmploc.files.headers import LENGTHS, Heading, recognise
from vmploc.files.sheets import Cell, Rows, Sheet
from vmploc.files.source import Source
from vmploc.network import LONGEST, Array

TITLE_ROWS = 100
_TEXT_ROLES = ("end", "id", "name", "request", "time")
Headings = dict[str, list[Heading]]


def as_id(cell: Cell) -> str:
    return unicodedata.normalize("NFC", str(cell))


@dataclass
class Table:
    source: Source
    delimiter: str  # empty for a workbook
    headings: Headings
    rows: list[int]
    cells: dict[int, list[Cell]]  # by column

    def heading(self, *roles: str) -> Heading | None:
        """The column of the first of `roles` that the table has."""
        found = next((self.headings[role] for role in roles if role in self.headings), None)
        if found and len(found) > 1:
            cause = f"the columns {found[0].text!r} and {found[1].text!r} mean the same"
            raise self.source.error(None, cause, "remove or rename one")
        return found[0] if found else None

    def require(self, valid: Array, cause: str, remedy: str) -> None:
        if not valid.all():
            raise self.source.error(self.rows[int(np.argmin(valid))], cause, remedy)

    def drop_empty(self, headings: list[Heading]) -> None:
        """Leave out the rows that are empty under all of `headings`, unless that is every row."""
        kept = [any(cell != "" for cell in row) for row in zip(*(self.cells[h.column] for h in headings))]
        if any(kept):
            self.rows = list(compress(self.rows, kept))
            self.cells = {column: list(compress(cells, kept)) for column, cells in self.cells.items()}

    def ids(self, heading: Heading) -> list[str]:
        known = {cell: as_id(cell) for cell in set(self.cells[heading.column])}
        ids = [known[cell] for cell in self.cells[heading.column]]
        if "" in known:
            raise self.source.error(
                self.rows[ids.index("")], f"{heading.text!r} is empty", "fill it in or delete the row"
            )
        return ids

    @cached_property
    def _marks(self) -> set[str]:
        numeric = [h for role, found in self.headings.items() if role not in _TEXT_ROLES for h in found]
        return set().union(*(numbers.decimal_marks(self.cells[heading.column]) for heading in numeric))

    def numbers(self, heading: Heading, unit: str) -> Array:
        cells = self.cells[heading.column]
        commas = any("," in cell for cell in set(cells) if isinstance(cell, str))
        small = LENGTHS.get(unit, 1) < 0.1  # where four-digit values are to be expected
        # What the user says, else what the other cells show, else what goes with the delimiter.
        mark = self.source.decimal or "".join(self._marks)
        if self._marks == {","} and not (commas or small or self.source.decimal):
            mark = ""
        elif len(mark) != 1 and commas:
            mark = "," if self.delimiter == ";" and not mark else ""
        elif len(mark) != 1:
            mark = "" if self.delimiter == ";" and small else "."
        return numbers.parse(self.source, cells, self.rows, mark, unit)

    def metres(self, heading: Heading, like: Heading | None = None, power: int = 1) -> Array:
        """A column of lengths (or, for power 2, their squares). `like` is a column that it belongs with."""
        unit = heading.unit.removesuffix("2") if power == 2 else heading.unit
        if not unit and like and LENGTHS.get(like.unit, 1) != 1:
            cause = f"{like.text!r} has a unit and {heading.text!r} has none"
            raise self.source.error(None, cause, "give both headings a unit")
        if unit and unit not in LENGTHS:
            raise self.source.error(
                None, f"the unit of {heading.text!r} is unknown", "use m, cm, mm, km, ft or in"
            )
        values = self.numbers(heading, unit or "m") * LENGTHS[unit or "m"] ** power
        self.require(
            ~(np.abs(values) > LONGEST**power), f"{heading.text!r} is beyond all reason", "correct it"
        )
        return values


def _read(source: Source, sheet: Sheet, header: list[Cell], headings: Headings, rows: Rows) -> Table:
    cells: dict[int, list[Cell]] = {heading.column: [] for found in headings.values() for heading in found}
    table = Table(source, "" if source.is_workbook else sheet.title, headings, [], cells)
    width = len(header)
    for number, row in rows:
        if row == header or (str(row[0]).startswith("#") and not any(row[1:])):  # joined files; a comment
            continue
        if len(row) > width and any(row[width:]) and not source.is_workbook:
            remedy = "with decimal commas, separate the columns with semicolons"
            raise source.error(number, "there are more cells than headings", remedy)
        row += [""] * (width - len(row))
        table.rows.append(number)
        for column, values in cells.items():
            values.append(row[column])
    if not table.rows:
        raise source.error(None, "there are headings but no rows", "add the data below them")
    return table


def find(
    source: Source, sheets: list[Sheet], roles: dict[str, str], complete: Callable[[Headings], bool]
) -> Table | None:
    """The table under the first row whose headings are `complete`."""
    found = []
    for sheet in sheets:
        rows = sheet.rows()
        for _, header in islice(rows, TITLE_ROWS):
            headings = recognise(header, roles)
            if complete(headings):
                found.append((sheet, header, headings, rows))
                break
        if found and not source.is_workbook:
            break
    if len(found) > 1:
        cause = f"the sheets {found[0][0].title!r} and {found[1][0].title!r} both hold such a table"
        raise source.error(None, cause, "save the one you mean as a file of its own")
    return _read(source, *found[0]) if found else None
