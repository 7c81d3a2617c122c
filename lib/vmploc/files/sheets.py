"""The ways in which a file may be cut into rows of cells: a workbook's sheets, or a text's delimiters."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from vmploc.errors import InputError
from vmploc.files import limits
from vmploc.files.source import Source

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]


class Sheet(NamedTuple):
    title: str  # a sheet's name, or the delimiter
    rows: Callable[[], Rows]  # numbered from 1, without the blank ones


def _lines(text: str) -> Iterator[str]:
    """One line at a time: trying a delimiter on the first rows should not copy a large file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _text_rows(source: Source, delimiter: str) -> Rows:
    lines = map(str.strip, _lines(source.text)) if delimiter == " " else _lines(source.text)
    reader, row = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            stripped: list[Cell] = [cell.strip() for cell in cells]
            if any(stripped):
                yield row + 1, stripped
            row = reader.line_num
    except csv.Error as error:
        raise source.error(row + 1, f"this is not a table ({error})", "look for an unclosed quote") from None


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if abs(value) < 1e15 and value == int(value):  # as the sheet shows it: an id may be 7 formatted as 007
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return float(value)


def _damaged(source: Source, error: Exception) -> InputError:
    return source.error(None, f"is not a readable xlsx workbook ({type(error).__name__})", "save it again")


def _sheet_rows(source: Source, sheet: Any) -> Rows:
    cells = 0
    try:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells += len(row)
            limits.check(source.name, "rows", number, limits.ROWS)
            limits.check(source.name, "cells", cells, limits.CELLS)
            values = [_cell(cell) for cell in row]
            if any(value != "" for value in values):
                yield number, values
    except InputError:
        raise
    except Exception as error:  # the parsers below raise all kinds for a damaged file
        raise _damaged(source, error) from None


def sheets(source: Source) -> list[Sheet]:
    if not source.is_workbook:
        limits.check(source.name, "rows", source.text.count("\n"), limits.ROWS)
        return [Sheet(delimiter, partial(_text_rows, source, delimiter)) for delimiter in ",;\t| "]
    import openpyxl

    try:
        # zipfile reads no further than a member's declared size, so the declared sizes are a true bound.
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(source.content)).infolist())
        limits.check(source.name, "bytes when unpacked", unpacked, limits.UNPACKED_BYTES, "save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
            book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        return [Sheet(sheet.title, partial(_sheet_rows, source, sheet)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from None
