"""Where in a source its table begins: at the first row whose headings name all that is needed."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeVar

import pandas as pd

from vmploc.core.errors import InputError
from vmploc.core.network import as_point
from vmploc.core.text import some
from vmploc.files import limits
from vmploc.files.headings import CLOCK_UNITS, UNITS, Heading, parse_heading
from vmploc.files.options import ReadOptions
from vmploc.files.source import Source
from vmploc.files.tables.documents import document_sheets
from vmploc.files.tables.numbers import is_number
from vmploc.files.tables.serial import serial_log
from vmploc.files.tables.sheets import COMMENT, Row, Sheet, text_sheets, users_sheet
from vmploc.files.tables.table import Table
from vmploc.files.tables.workbooks import workbook_sheets

Layout = TypeVar("Layout")
_DECIMAL = re.compile(r"[-+]?[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?")


def _sheets(source: Source, options: ReadOptions, of_points: bool) -> list[Sheet]:
    if source.content.startswith(b"PK\x03\x04"):
        every = workbook_sheets(source)
        if chosen := [sheet for sheet in every if options.sheet in (None, sheet.title)]:
            return chosen
        titles = some(repr(sheet.title) for sheet in every)
        raise source.error(None, f"it has no sheet {options.sheet!r}", f"choose from {titles}")
    if not source.text or source.text.isspace():
        raise source.error(None, "it is empty", "check the name")
    limits.check(source.name, "rows", source.text.count("\n"), limits.ROWS)
    logs = [] if of_points else serial_log(source, options.pattern)
    documents = [] if logs else document_sheets(source, of_points)
    chosen = [sheet for sheet in documents if sheet.title == options.sheet]
    return logs or chosen or documents or text_sheets(source)


def _is_comment(row: Row) -> bool:
    return row[0] > 0 and bool(COMMENT.match(row[1][0]))


def _with_units(names: list[str], below: list[Row]) -> tuple[list[str], list[Row]]:
    """A row of units becomes part of the headings."""
    units = [cell.strip("[]()-– #") for _, row in below[:1] for cell in row]
    if not units or not {unit.casefold() for unit in units} <= {"", *UNITS, *CLOCK_UNITS}:
        return names, below
    units += [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units)], below[1:]


class Finder:
    """The tables that a path, a Source, a DataFrame or a dict of points may hold."""

    def __init__(self, given: Any, name: str, options: ReadOptions, of_points: bool = False) -> None:
        self.options = options
        if isinstance(given, Mapping) and of_points:
            points = {str(node): as_point(point, f"anchor {node!r}") for node, point in given.items()}
            given = pd.DataFrame([(node, *point) for node, point in points.items()])
            given.columns = ["id", "x", "y", "z"][: given.shape[1]]
        if isinstance(given, pd.DataFrame):
            self.source, self.sheets = Source(name, b""), [users_sheet(given)]
        elif isinstance(given, Source | str | PathLike):
            source = given if isinstance(given, Source) else Source.open(given)  # type: ignore[arg-type]
            self.source = replace(source, encoding=source.encoding or options.encoding)
            self.sheets = _sheets(self.source, options, of_points)
        else:
            raise InputError(f"the {name} must be a path or a DataFrame, not {type(given).__name__}")

    def _headed(self, sheet: Sheet, commented: bool) -> Iterator[Table]:
        """A table under each row that could be headings. Of comments, the last is tried first."""
        places = [place for place, row in enumerate(sheet.top) if _is_comment(row) == commented]
        for place in reversed(places) if commented else places:
            number, names = sheet.top[place]
            if len(names) > 1 and not any(map(_DECIMAL.fullmatch, names)):
                if commented:
                    first = COMMENT.sub("", names[0], count=1)
                    names = [first, *names[1:]] if first or sheet.separator != " " else names[1:]
                names, below = _with_units(names, sheet.top[place + 1 :])
                headings = [parse_heading(name, column) for column, name in enumerate(names)]
                yield Table(self.source, sheet, self.options, headings, sheet.top[place], below)
            if number == 0:
                return

    def _bare(self, sheet: Sheet) -> Iterator[Table]:
        """A table without headings from each row on."""
        for place, (number, cells) in enumerate(sheet.top):
            if number == 0:
                return
            if not _is_comment(sheet.top[place]) and any(map(is_number, cells)):
                width = max(len(row) for _, row in sheet.top[place:])
                headings = [Heading(f"column {column + 1}", column, "-", "") for column in range(width)]
                yield Table(self.source, sheet, self.options, headings, None, sheet.top[place:])

    def _begins_here(self, table: Table) -> bool:
        """Headings that name the measurements say so. Else it must be the first row with numbers for them."""

        def is_data(row: Row) -> bool:
            cells = [row[1][h.column] for h in table.numeric if h.column < len(row[1])]
            is_whole = len(cells) == len(table.numeric) and any(cells) and not _is_comment(row)
            return is_whole and all(is_number(cell) or cell.casefold() in table.gaps for cell in cells)

        if not table.header:
            return True
        counted = {
            int(wanted) - 1 for wanted in map(str, self.options.columns.values()) if wanted.isdecimal()
        }
        if table.header[0] == 0 or not any(h.column in counted or is_number(h.text) for h in table.numeric):
            return True
        named = {heading.column for heading in table.numeric} - counted  # by an anchor's id
        numbers = [h for h in table.headings if is_number(h.text) and h.column not in named]
        above = [row for row in table.sheet.top if row[0] < table.header[0]]
        if numbers or any(map(is_data, above)) or table.numeric[0].text.casefold() in table.gaps:
            return False
        return any(map(is_data, [row for row in table.sample if not _is_comment(row)][:1]))

    def _takes_options(self, table: Table) -> bool:
        """Give the columns their roles from --columns, if all that the options name are there."""
        roles = {role: table.named(wanted) for role, wanted in self.options.columns.items() if wanted != ""}
        table.roles = {role: heading for role, heading in roles.items() if heading}
        return len(table.roles) == len(roles) and all(map(table.named, self.options.where))

    def find(self, interpret: Callable[[Table], Layout | None]) -> tuple[Table, Layout] | None:
        """The first table in which `interpret` finds its roles."""
        searches: list[Callable[[Sheet], Iterator[Table]]]
        searches = [partial(self._headed, commented=False), partial(self._headed, commented=True)]
        for tables in [*searches, self._bare] if self.options.columns else searches:
            fits = []
            for sheet in self.sheets:
                for table in filter(self._takes_options, tables(sheet)):
                    if (layout := interpret(table)) and self._begins_here(table):
                        fits.append((table, layout))
                        break
                if fits and sheet.separator:
                    break
            if len(fits) > 1:
                cause = f"{fits[0][0].sheet.title!r} and {fits[1][0].sheet.title!r} both hold such a table"
                raise self.source.error(None, cause, "save one on its own, or for readings give --sheet")
            if fits:
                return fits[0]
        return None

    def shown(self) -> Table:
        """For a refusal: the first sheet with several columns, from its first row of the usual length."""
        for sheet in self.sheets:
            rows = [row for row in sheet.top if not _is_comment(row)]
            filled = Counter(sum(map(bool, cells)) for _, cells in rows).most_common(1)
            if filled and filled[0][0] > 1:
                rows = rows[[sum(map(bool, cells)) >= filled[0][0] for _, cells in rows].index(True) :]
                break
        headings = [parse_heading(name, column) for _, cells in rows[:1] for column, name in enumerate(cells)]
        table = Table(self.source, sheet, self.options, headings, None, rows)
        for wanted in (*self.options.columns.values(), *self.options.where):
            if wanted != "" and not table.named(wanted):
                raise table.ask(f"no column is {wanted!r}", "correct --columns or --where")
        self._takes_options(table)
        return table
