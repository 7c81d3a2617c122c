"""Finding a table in a source, and handing out its columns as ids, numbers and lengths."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, islice
from typing import TypeVar

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.readings import LONGEST
from vmploc.files.source import Cell, Source
from vmploc.files.tables.cells import (
    UNCALCULATED,
    Sheet,
    decimal_marks,
    has_decimals,
    is_gap,
    is_number,
    parse,
)
from vmploc.files.tables.headings import CLOCK_UNITS, LENGTHS, UNITS, Heading, parse_heading
from vmploc.files.tables.sheets import COMMENT

TITLE_ROWS, SAMPLE_ROWS = 100, 2000
_SAMPLE_CELLS, _MOST_COLUMNS = 200_000, 5000
Meaning = TypeVar("Meaning")


def as_id(cell: Cell) -> str:
    return unicodedata.normalize("NFC", str(cell))


def _is_comment(row: list[Cell]) -> bool:
    return isinstance(row[0], str) and row[0][:1] in "#/%" and bool(COMMENT.match(row[0]))


def _is_like(header: list[Cell], row: list[Cell]) -> bool:
    """Whether they differ only in their digits. Headings that are all numbers may be anchors' ids."""
    own, other = ([re.sub("-?[0-9]+", "0", str(cell)) for cell in cells] for cells in (header, row))
    return own == other and not all(map(is_number, header))


def _units(row: list[Cell]) -> list[str]:
    """Empty, unless it is a row of units."""
    units = [str(cell).strip("[]()-– #") for cell in row]
    return units if any(units) and {unit.casefold() for unit in units} <= {"", *UNITS, *CLOCK_UNITS} else []


@dataclass
class Table:
    """A sheet from one of its rows on. Roles are chosen on a `sample`, and `load` reads those columns."""

    source: Source
    sheet: Sheet
    header: list[Cell]  # as written; empty if there is none
    start: int  # how many of the sheet's rows come before the data
    sample: list[list[Cell]]
    rows: list[int] = field(default_factory=list)
    cells: dict[int, list[Cell]] = field(default_factory=dict)  # by column
    overlong: set[int] = field(default_factory=set)  # rows with more cells than there are headings
    skipped: Counter[str] = field(default_factory=Counter)  # lines, by cause
    _numeric: list[Heading] = field(default_factory=list)

    @cached_property
    def headings(self) -> list[Heading]:
        """Without a header, the columns are known by their numbers."""
        if not self.header:
            width = min(max(map(len, self.sample), default=0), _MOST_COLUMNS)
            return [Heading(f"column {i + 1}", i, (), "") for i in range(width)]
        names = self.header[:_MOST_COLUMNS]
        if _is_comment(names):
            first = COMMENT.sub("", str(names[0]), count=1)
            names = [first, *names[1:]] if first or self.sheet.delimiter != " " else names[1:]
        return [parse_heading(cell, i) for i, cell in enumerate(names)]

    def column(self, heading: Heading) -> list[str]:
        """The sample's cells under a heading."""
        return [as_id(row[heading.column]) if heading.column < len(row) else "" for row in self.sample]

    def peek(self, heading: Heading) -> list[str]:
        """Those that are not empty."""
        return [cell for cell in self.column(heading) if not is_gap(cell)]

    def holds_numbers(self, heading: Heading) -> bool:
        cells = self.peek(heading)[:200]
        return bool(cells) and 2 * sum(is_number(c) or c == UNCALCULATED for c in cells) > len(cells)

    def named(self, wanted: str | int) -> Heading | None:
        """The column with this heading, in any case, or else with this number."""
        text, plain = str(wanted).strip(), parse_heading(wanted, 0).name
        tests: list[Callable[[Heading], object]] = [
            lambda h: h.text == text and isinstance(wanted, str),
            lambda h: text.isdecimal() and text.lstrip("0") == str(h.column + 1),
            lambda h: h.text.casefold() == text.casefold(),
            lambda h: plain and h.name == plain,
        ]
        return next((heading for test in tests for heading in self.headings if test(heading)), None)

    def load(
        self, texts: Iterable[Heading | None], values: Iterable[Heading | None], ids: Collection[str] = ()
    ) -> None:
        """A row that starts with # is a comment, unless the first does too, or that cell can be an id."""
        self._numeric = [heading for heading in values if heading]
        self.cells = {heading.column: [] for heading in (*texts, *self._numeric) if heading}
        width, own = len(self.headings), {cell for row in self.sample for cell in row[1:]}
        every = bool(self.sample) and _is_comment(self.sample[0])
        has_names = 0 in self.cells and not any(map(is_number, (row[0] for row in self.sample)))
        for number, row in islice(self.sheet.rows(), self.start, None):
            if row == self.header:  # files were joined
                self.skipped["repeated headings"] += 1
                continue
            if _is_comment(row):
                is_tag = has_names and len(row) == width and re.fullmatch("#[0-9]+", str(row[0]))
                if not (any(row[1:]) and (every or is_tag or row[0] in ids or row[0] in own)):
                    is_row = len(row) == width and any(map(is_number, row))
                    self.skipped["rows that begin as comments do" if is_row else "comments"] += 1
                    continue
            if len(row) > width and any(row[width:]) and self.sheet.delimiter:
                self.overlong.add(number)
            row += [""] * (width - len(row))
            self.rows.append(number)
            for column, cells in self.cells.items():
                cells.append(row[column])
        if not self.rows:
            raise self.source.error(None, "there are headings but no rows", "add the data below them")

    def keep(self, kept: Iterable[object]) -> None:
        chosen = list(kept)
        self.rows = list(compress(self.rows, chosen))
        self.cells = {column: list(compress(cells, chosen)) for column, cells in self.cells.items()}

    def require(self, valid: Array, cause: str, remedy: str) -> None:
        if not valid.all():
            raise self.source.error(self.rows[int(np.argmin(valid))], cause, remedy)

    def check_rows(self) -> None:
        if overlong := self.overlong and self.overlong.intersection(self.rows):
            remedy = "with decimal commas, separate the columns with semicolons"
            raise self.source.error(min(overlong), "there are more cells than headings", remedy)
        for cells in self.cells.values():
            if UNCALCULATED in cells:
                row = self.rows[cells.index(UNCALCULATED)]
                remedy = "open it in a spreadsheet program and save it"
                raise self.source.error(row, "a formula here was never calculated", remedy)

    def texts(self, heading: Heading) -> list[str]:
        known = {cell: as_id(cell) for cell in set(self.cells[heading.column])}
        return [known[cell] for cell in self.cells[heading.column]]

    def ids(self, heading: Heading) -> list[str]:
        ids = self.texts(heading)
        if "" in ids:
            raise self.source.error(
                self.rows[ids.index("")], f"{heading.text!r} is empty", "fill it in or delete the row"
            )
        return ids

    @cached_property
    def _marks(self) -> set[str]:
        return set().union(*(decimal_marks(self.cells[heading.column]) for heading in self._numeric))

    def numbers(self, heading: Heading, unit: str, gaps: Collection[str] = ()) -> Array:
        """NaN for an empty cell, and for the words in `gaps`."""
        cells = self.cells[heading.column]
        commas = any("," in cell for cell in set(cells) if isinstance(cell, str))
        small = LENGTHS.get(unit, 1) < 0.1  # where four-digit values are to be expected
        # What the user says, else what the other cells show, else what goes with the delimiter.
        mark = self.source.decimal or "".join(self._marks)
        if self._marks == {","} and not (commas or small or self.source.decimal):
            mark = ""
        elif len(mark) != 1 and commas:
            mark = "," if self.sheet.delimiter == ";" and not mark else ""
        elif len(mark) != 1:
            mark = "" if self.sheet.delimiter == ";" and small else "."
        return parse(self.source, cells, self.rows, mark, unit, gaps)

    def unit(self, heading: Heading, otherwise: str | None, power: int = 1) -> str:
        """A heading's unit of length, or the one for headings without; empty if there is neither."""
        unit = heading.unit.removesuffix("2") if power == 2 else heading.unit
        if unit and unit not in LENGTHS and not otherwise:
            raise self.source.error(
                None, f"the unit of {heading.text!r} is unknown", "use m, cm, mm, km, ft or in"
            )
        return unit if unit in LENGTHS else otherwise or ""

    def suffix(self, heading: Heading) -> str:
        """The unit of length that every number in the column is followed by, as in 250 cm; else empty."""
        endings = {cell.lstrip("+-−0123456789.,' ").lower() for cell in self.peek(heading)}
        return endings.pop() if len(endings) == 1 and endings <= set(LENGTHS) else ""

    def metres(self, heading: Heading, unit: str) -> Array:
        values = self.numbers(heading, unit or "m") * LENGTHS[unit or "m"]
        self.require(~(np.abs(values) > LONGEST), f"{heading.text!r} is beyond all reason", "correct it")
        return values


class Finder:
    """Every place in a source where a table could begin."""

    def __init__(self, source: Source, sheets: list[Sheet]) -> None:
        self.source, self.sheets = source, sheets
        self._tops: dict[int, list[list[Cell]]] = {}
        self._faults: list[InputError] = []

    def _top(self, number: int) -> list[list[Cell]]:
        if number not in self._tops:
            top = self._tops.setdefault(number, [])
            cells = 0
            try:
                for _, row in islice(self.sheets[number].rows(), SAMPLE_ROWS):
                    top.append(row)
                    if (cells := cells + len(row)) > _SAMPLE_CELLS and len(top) > 10:
                        break
            except InputError as fault:  # perhaps only under this delimiter
                self._faults.append(fault)
        return self._tops[number]

    def _tables(self, number: int, commented: bool) -> Iterator[Table]:
        top, sheet = self._top(number), self.sheets[number]
        data = [(place, row) for place, row in enumerate(top) if not _is_comment(row)]
        places = range(min(len(top), TITLE_ROWS))
        for place in reversed(places) if commented else places:  # of comments, the last is the likeliest
            header = top[place]
            if _is_comment(header) == commented and len(header) > 1 and not any(map(has_decimals, header)):
                sample = [row for at, row in data if at > place and row != header]
                if sample and _is_like(header, sample[0]):
                    continue
                if units := _units(top[place + 1] if place + 1 < len(top) else []):
                    header = [
                        f"{name} ({unit})" if unit else name
                        for name, unit in zip(header, units + [""] * len(header))
                    ]
                    yield Table(
                        self.source,
                        sheet,
                        header,
                        place + 2,
                        [row for row in sample if row != top[place + 1]],
                    )
                else:
                    yield Table(self.source, sheet, header, place + 1, sample or top[place + 1 :])

    def find(self, interpret: Callable[[Table], Meaning | None]) -> tuple[Table, Meaning] | None:
        """The first table that `interpret` can make sense of. Its header may be written as a comment."""
        for commented in (False, True):
            found: list[tuple[Table, Meaning]] = []
            for number, sheet in enumerate(self.sheets):
                meanings = ((table, interpret(table)) for table in self._tables(number, commented))
                found += islice(((table, meaning) for table, meaning in meanings if meaning is not None), 1)
                if found and sheet.delimiter:
                    break
            if len(found) > 1:
                cause = f"{found[0][0].sheet.title!r} and {found[1][0].sheet.title!r} both hold such a table"
                remedy = "save the one you mean as a file of its own"
                remedy += ", or for readings name it with --sheet" * self.source.is_workbook
                raise self.source.error(None, cause, remedy)
            if found:
                return found[0]
        return None

    def likeliest(self) -> Table:
        """The sheet with the most regular rows, from its first full row on: for when no heading is known."""
        best, most = Table(self.source, Sheet("", lambda: iter(())), [], 0, []), 0.0
        for number, sheet in enumerate(self.sheets):
            rows = [(place, row) for place, row in enumerate(self._top(number)) if not _is_comment(row)]
            widths = Counter(len(row) for _, row in rows if len(row) > 1)
            numeric = sum(is_number(cell) for _, row in rows[:50] for cell in row[:50] if len(row) > 1)
            if (
                widths
                and (
                    score := widths.total() * (1.01 if sheet.delimiter == ";" else 1)
                    + (numeric > 0) * len(rows)
                )
                > most
            ):
                width = widths.most_common(1)[0][0]
                place, first = next(each for each in rows if len(each[1]) >= width)
                header = [] if any(map(is_number, first)) else first
                sample = [row for at, row in rows if at >= place + bool(header)]
                best, most = Table(self.source, sheet, header, place + bool(header), sample), score
        if self._faults and not (most and self.sheets[0].delimiter):
            raise self._faults[0]
        return best
