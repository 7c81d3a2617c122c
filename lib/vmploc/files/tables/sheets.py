"""A sheet is one way to cut a source into cells. Here are those of delimited text and of a DataFrame."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from vmploc.files import limits
from vmploc.files.source import Source
from vmploc.files.tables.numbers import is_number

#: The rows among which the headings are looked for, with some to show below the last.
TOP_ROWS = 110
#: A heading such as %time is no comment.
COMMENT = re.compile(r"\s*(#+|//|%+(?=\s|$))\s*")
#: A whole line of comment. #1 may be a tag, and is judged later.
_COMMENT_LINE = re.compile(r"^ *(#(?![0-9]+[,;\t| ])|//|%+(?=\s|$)).*", re.MULTILINE)
_MOST_COLUMNS = 5000

Row = tuple[int, list[str]]


class Sheet(NamedTuple):
    title: str
    top: list[Row]  # the first rows that are not empty, numbered from 1; a DataFrame's headings are row 0
    #: From the number of a row and a count of columns, the cells from there on, indexed by their rows.
    cells: Callable[[int, int], pd.DataFrame]
    separator: str = ""
    torn: int = 0  # lines of a log that held no reading


def as_text(cell: Any) -> str:
    """A whole number has no decimals, since it may be an id."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell.total_seconds() if isinstance(cell, timedelta) else cell)


def frame_sheet(title: str, frame: pd.DataFrame, torn: int = 0) -> Sheet:
    """The frame's index numbers its rows."""
    first = frame.iloc[:TOP_ROWS, :_MOST_COLUMNS]
    rows = zip([0, *first.index], [first.columns, *first.to_numpy(object).tolist()])
    cells = frame.set_axis(range(frame.shape[1]), axis="columns")
    top = [(number, [*map(as_text, row)]) for number, row in rows]
    return Sheet(title, top, lambda start, width: cells.loc[start:], torn=torn)


def users_sheet(frame: pd.DataFrame) -> Sheet:
    """An index counts as a column, unless it only numbers the rows."""
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        names = [name or ("time" if index.dtype.kind in "Mm" else "id") for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return frame_sheet("table", frame.set_axis(range(1, len(frame) + 1)))


def _spaced(line: str, below: str) -> str:
    """Headings that hold spaces, as `range (cm)` does, are quoted so that they match the row below."""
    mark = COMMENT.match(line)
    text = line[mark.end() if mark else 0 :].strip()
    if '"' not in text and not any(map(is_number, text.split())):
        for gap in (r"\s{2,}|\t", r"\s+(?![\s\[(#])"):
            if len(names := re.split(gap, text)) == len(below.split()):
                line = " ".join(f'"{name}"' for name in names)
                return f"# {line}" if mark else line
    return line.replace("\t", " ").strip()


def _top(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [*map(_spaced, lines, [*lines[1:], ""])]
    reader, number = (
        csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True),
        1,
    )
    try:
        for cells in reader:
            if any(stripped := [*map(as_text, cells[:_MOST_COLUMNS])]):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error:  # perhaps only under this separator
        return


def _text_cells(source: Source, separator: str, start: int, width: int) -> pd.DataFrame:
    text = source.text.split("\n", start - 1)[-1].removesuffix("\n")
    lines = text.count("\n") + 1
    limits.check(source.name, "cells", lines * width, limits.CELLS)
    if any(mark in text for mark in "#/%"):
        text = _COMMENT_LINE.sub("#", text)  # or its quotation marks would count
        text = re.sub(rf' # [^"\n{separator.strip()}]*$', "", text, flags=re.MULTILINE)
    if separator == " ":
        text = text.replace("\t", " ")
    # One more column shows the rows that are too long, and a first line of separators sets that width.
    stream = io.BytesIO(f"{separator.join('-' * (width + 1))}\n{text}\n".encode())
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        cells = pd.read_csv(stream, sep=separator, usecols=range(width + 1), index_col=False, **options)
        is_whole = len(cells) == lines or not cells.map(partial(_holds_rows, separator, width)).any(axis=None)
    except pd.errors.ParserError:
        is_whole = False
    if not is_whole:
        opened = (number for number, line in enumerate(text.split("\n"), start) if line.count('"') % 2)
        raise source.error(next(opened, None), "a quotation mark takes in the rows below", "close it")
    return cells.set_axis(range(width + 1), axis="columns").set_axis(range(start, start + len(cells)))


def _holds_rows(separator: str, width: int, cell: str) -> bool:
    """A cell may have several lines, but they would not be rows of the table."""
    rows = (line.split(separator) for line in cell.split("\n")[1:])
    return any(len(row) >= max(width - 1, 2) and any(map(is_number, row)) for row in rows)


def text_sheets(source: Source) -> list[Sheet]:
    """One for each separator, beginning with that which sets the most numbers apart."""
    lines = [match[0] for match in islice(re.finditer("(?m)^.*$", source.text), 3 * TOP_ROWS)]
    lines = [line.replace('"', "") if COMMENT.match(line) else line.partition(" # ")[0] for line in lines]
    *marked, spaced = (
        Sheet("", [*islice(_top(lines, mark), TOP_ROWS)], partial(_text_cells, source, mark), mark)
        for mark in ";,\t| "
    )
    marked.sort(key=lambda sheet: -sum(is_number(cell) for _, row in sheet.top[-10:] for cell in row[:50]))
    return [*marked, spaced]
