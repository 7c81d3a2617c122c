"""A sheet from one of its rows on: which column has which role, and its cells as ids and numbers."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from tabulate import tabulate

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.readings import LONGEST
from vmploc.core.text import some, visible
from vmploc.files.headings import LENGTHS, Heading, rank
from vmploc.files.options import ReadOptions
from vmploc.files.source import Source
from vmploc.files.tables.numbers import GAPS, as_number, decimal_marks, is_number
from vmploc.files.tables.sheets import COMMENT, Row, Sheet, as_text

_SHOWN_ROWS, _SHOWN_COLUMNS = 4, 30


def option(role: str, heading: Heading) -> str:
    """As it can be typed into a shell: by number, if the heading would need quotes."""
    is_plain = heading.text.isascii() and heading.text.replace(".", "_").isidentifier()
    return f"{role}={heading.text if is_plain else heading.column + 1}"


@dataclass
class Table:
    source: Source
    sheet: Sheet
    options: ReadOptions
    headings: list[Heading]
    header: Row | None  # as it is written
    sample: list[Row]  # the first rows of data
    #: By role. No column has two.
    roles: dict[str, Heading] = field(default_factory=dict)
    #: The columns that hold measurements or coordinates, in the order in which they were found.
    numeric: list[Heading] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # lines, by cause
    _distinct: dict[int, tuple[Array, list[str]]] = field(default_factory=dict)

    def named(self, wanted: str | int) -> Heading | None:
        """The column with this number, or with this heading in any case."""
        text = str(wanted).strip()
        matches = [h for h in self.headings if text == (str(h.column + 1) if text.isdecimal() else h.text)]
        if not text.isdecimal():
            matches += [h for h in self.headings if text.casefold() in (h.text.casefold(), h.name)]
        return next(iter(matches), None)

    def peek(self, heading: Heading) -> list[str]:
        return [row[heading.column] if heading.column < len(row) else "" for _, row in self.sample]

    @property
    def free(self) -> list[Heading]:
        used = {heading.column for heading in (*self.roles.values(), *self.numeric)}
        return [heading for heading in self.headings if heading.column not in used]

    def suited(self, role: str, worst: int = 99) -> list[Heading]:
        """The free columns that have the first of a role's names."""
        ranks = {h: place for h in self.free if (place := rank(h, role)) is not None and place <= worst}
        return [heading for heading, place in ranks.items() if place == min(ranks.values())]

    def take(self, role: str, among: list[Heading] | None = None) -> Heading | None:
        """The role's column, if there is just one. Columns that hold the same values are as good as one."""
        if role not in self.options.columns and role not in self.roles:
            headings = self.suited(role) if among is None else among
            for other in headings[1:]:
                if self.peek(other) != self.peek(headings[0]):
                    cause = f"either of {headings[0].text!r} and {other.text!r} could be the role {role}"
                    raise self.ask(
                        cause, f"give --columns {option(role, headings[0])} or {option(role, other)}"
                    )
            if headings:
                self.roles[role] = headings[0]
        return self.roles.get(role)

    def ask(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        """A refusal that shows the first rows, with the columns' numbers."""
        rows = [row for _, row in filter(None, [self.header, *self.sample])][:_SHOWN_ROWS]
        cells = [[visible(cell)[:28] for cell in row[:_SHOWN_COLUMNS]] for row in rows]
        numbers = [str(number + 1) for number in range(max(map(len, cells), default=0))]
        shown = tabulate([numbers, *cells], "firstrow", disable_numparse=True)
        return self.source.error(row, cause, f"{remedy}\n{shown}".rstrip())

    def describe(self, *more: str) -> str:
        """`more` stands for the numeric columns that have no role of their own."""
        in_order = sorted(self.roles.items(), key=lambda item: item[1].column)
        played = ", ".join([*(f"{role} = {heading.text!r}" for role, heading in in_order), *more])
        if unused := some((repr(heading.text) for heading in self.free if heading.text), _SHOWN_COLUMNS):
            played += f"; not used: {unused}"
        return f"Columns of {self.source.file_name}: {played}."

    def load(self) -> None:
        """Read all the rows into `cells`, but for those that are no data or are not wanted."""
        if not self.sample:
            raise self.source.error(None, "there are headings but no rows", "add the data below them")
        width, start = len(self.headings), self.sample[0][0]
        self.cells = self.sheet.cells(start, width)
        self.skipped["torn, or with no reading"] = self.sheet.torn
        self.skipped["above the table"] = sum(
            row[0] < (self.header or self.sample[0])[0] for row in self.sheet.top
        )
        if not self.header or self.header[0]:  # a DataFrame has only data
            self._skip_other_lines()
        for name, values in self.options.where.items():
            codes, texts = self.distinct(self.named(name) or self.headings[0])
            chosen = np.isin([*map(str.casefold, texts)], [*map(str.casefold, values)])
            self.keep(chosen[codes], "not chosen by --where")
        if self.cells.empty:
            raise self.ask("no row is left", "check --where" if self.options.where else "add the data")
        if self.header and self.sheet.separator:
            remedy = "with decimal commas, separate the columns with semicolons"
            self.require(
                ~self.holds(Heading("", width, "", ""), bool), "there are more cells than headings", remedy
            )

    def _skip_other_lines(self) -> None:
        first = self.headings[0]
        starts = self.distinct(first)[1]
        is_tag = first in map(self.roles.get, ("a", "b", "id")) and not any(map(is_number, starts))
        comments = {text for text in starts if text[:1] in "#/%" and COMMENT.match(text)}
        comments = {text for text in comments if not (is_tag and text[1:].isdecimal())}
        if comments:
            self.keep(~self.holds(first, comments.__contains__), "comments")
        for cause, cells in (("", []), ("repeated headings", self.header[1] if self.header else [])):
            cells = [*cells, *[""] * self.cells.shape[1]][: self.cells.shape[1]]
            if cells[0] in starts:
                alike = self.holds(first, cells[0].__eq__)
                alike[alike] = (self.cells[alike].map(as_text) == cells).all(axis="columns")
                self.keep(~alike, cause)

    def keep(self, kept: Array, cause: str = "") -> None:
        if not kept.all():
            self.cells, self._distinct = self.cells[kept], {}
            if cause:
                self.skipped[cause] += int((~kept).sum())

    def require(self, valid: Array, cause: str, remedy: str) -> None:
        if not valid.all():
            raise self.source.error(self.cells.index[np.argmin(valid)], cause, remedy)

    def distinct(self, heading: Heading) -> tuple[Array, list[str]]:
        """Each row's place among the column's distinct cells, and those as text."""
        if heading.column not in self._distinct:
            codes, cells = pd.factorize(self.cells[heading.column], use_na_sentinel=False)
            self._distinct[heading.column] = codes, [*map(as_text, cells.tolist())]
        return self._distinct[heading.column]

    def texts(self, heading: Heading) -> Array:
        codes, texts = self.distinct(heading)
        return np.array(texts, object)[codes]

    def holds(self, heading: Heading, test: Callable[[str], bool]) -> Array:
        """(rows,) whether the cell passes the test."""
        codes, texts = self.distinct(heading)
        return np.array([*map(test, texts)], bool)[codes]

    def plain(self, heading: Heading) -> Array | None:
        """A DataFrame's column, if it is numbers already."""
        column = self.cells[heading.column]
        return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "fiu" else None

    @cached_property
    def gaps(self) -> set[str]:
        return GAPS | {word.casefold() for word in self.options.missing if not is_number(word)}

    @cached_property
    def _written(self) -> dict[int, list[str]]:
        """The distinct cells of the numeric columns that are text."""
        cells = {h.column: self.cells[h.column].unique() for h in self.numeric if self.plain(h) is None}
        return {column: [cell.strip() for cell in cells[column] if isinstance(cell, str)] for column in cells}

    @cached_property
    def _marks(self) -> set[str]:
        texts = [text for column in self._written.values() for text in column]
        is_open = self.sheet.separator == ";" or "," in "".join(texts)
        return decimal_marks(texts) if is_open else {"."}

    def _decimal_mark(self, heading: Heading, unit: str) -> str:
        """What the user says, else what the other cells show, else what goes with the separator."""
        if self.options.decimal:
            return self.options.decimal
        commas = "," in "".join(self._written.get(heading.column, ()))
        small = LENGTHS.get(unit, 1) < 0.1  # where four-digit values are to be expected
        if len(self._marks) == 1:
            return "" if self._marks == {","} and not (commas or small) else min(self._marks)
        if commas:
            return "," if self.sheet.separator == ";" and not self._marks else ""
        return "" if self.sheet.separator == ";" and small else "."

    def numbers(self, heading: Heading, unit: str, gaps: Iterable[str] = ()) -> Array:
        """NaN for an empty cell, and for a word of --missing or of `gaps`."""
        if (plain := self.plain(heading)) is not None:
            return np.where(np.isinf(plain), np.nan, plain)
        codes, cells = pd.factorize(self.cells[heading.column], use_na_sentinel=False)
        mark, words, values = self._decimal_mark(heading, unit), self.gaps.union(gaps), []
        try:
            for cell in cells.tolist():
                values.append(
                    cell if isinstance(cell, float) else as_number(as_text(cell), mark, unit, words)
                )
        except ValueError as error:
            cause, remedy = error.args
            raise self.ask(cause, remedy, self.cells.index[np.argmax(codes == len(values))]) from None
        return np.array(values, float)[codes]

    def unit(self, heading: Heading, otherwise: str | None, power: int = 1) -> str:
        """The unit of length in the heading; else the one given; else that of every cell; else empty."""
        unit = heading.unit.removesuffix("2") if power == 2 else heading.unit
        if unit in LENGTHS:
            return unit
        if otherwise in LENGTHS:
            return otherwise
        if unit or otherwise:
            raise self.ask(f"the unit of {heading.text!r} is unknown", "use m, cm, mm, km, ft or in")
        endings = {cell.lstrip("+-−0123456789.,' ").lower() for cell in self.peek(heading) if is_number(cell)}
        return endings.pop() if len(endings) == 1 and endings <= LENGTHS.keys() else ""

    def metres(self, heading: Heading, unit: str) -> Array:
        values = self.numbers(heading, unit or "m") * LENGTHS[unit or "m"]
        self.require(~(np.abs(values) > LONGEST), f"{heading.text!r} is beyond all reason", "correct it")
        return values
