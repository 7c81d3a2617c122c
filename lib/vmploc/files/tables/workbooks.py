"""The sheets of an xlsx workbook. pandas would read every empty cell up to a stray one, and drop formats."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from itertools import islice, repeat
from typing import Any

import pandas as pd

from vmploc.core.errors import InputError
from vmploc.files import limits
from vmploc.files.source import Source
from vmploc.files.tables.numbers import UNCALCULATED
from vmploc.files.tables.sheets import TOP_ROWS, Sheet, as_text

#: A table ends where this many columns are empty in all of the first rows. What lies beyond has strayed.
_WIDEST_GAP, _FIRST_ROWS = 50, 120


def _cell(cell: Any) -> str | float:
    """As the sheet shows it: a duration in hours, and an id such as 7 formatted as 007."""
    value, shown = cell.value, cell.number_format or ""
    if isinstance(value, timedelta):
        hours, _, rest = str(value - timedelta(value.days)).partition(":")
        return f"{24 * value.days + int(hours)}:{rest}"
    if isinstance(value, float) and not value.is_integer():
        return value
    return as_text(value).zfill(len(shown) if value is not None and set(shown) == {"0"} else 0)


def _damaged(source: Source, error: Exception) -> InputError:
    return source.error(None, f"is not a readable xlsx workbook ({type(error).__name__})", "save it again")


def _width(sheet: Any) -> int:
    rows = sheet.iter_rows(max_row=_FIRST_ROWS, values_only=True)
    used, width = sorted({i for row in rows for i, value in enumerate(row, 1) if value is not None}), 0
    for column in used:
        if width and column > width + _WIDEST_GAP:
            break
        width = column
    return width or _WIDEST_GAP


def _rows(source: Source, sheet: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    """`formulas` is the same sheet with formulas in place of their results, if it may have any."""
    try:
        for each in filter(None, (sheet, formulas)):
            each.reset_dimensions()  # some programs record a wrong size, which would cut rows off
        width = _width(formulas or sheet)
        written = formulas.iter_rows(max_col=width) if formulas else repeat(())
        # A program that cannot calculate leaves out the result, or writes 0 and asks Excel to do it.
        placeholders = (None, 0) if getattr(sheet.parent.calculation, "fullCalcOnLoad", False) else (None,)
        for number, (row, sources) in enumerate(zip(sheet.iter_rows(max_col=width), written), 1):
            limits.check(source.name, "rows", number, limits.ROWS)
            limits.check(source.name, "cells", number * width, limits.CELLS)
            values = [_cell(cell) for cell in row]
            for i, (cell, origin) in enumerate(zip(row, sources)):
                if origin.data_type == "f" and cell.value in placeholders and cell.data_type != "str":
                    values[i] = UNCALCULATED
            if any(values):
                yield number, values
    except InputError:
        raise
    except Exception as error:  # the parsers below raise all kinds for a damaged file
        raise _damaged(source, error) from None


def _sheet(source: Source, sheet: Any, formulas: Any) -> Sheet:
    def cells(start: int, width: int) -> pd.DataFrame:
        rows = dict(_rows(source, sheet, formulas))
        return pd.DataFrame([*rows.values()], [*rows], dtype=object).loc[start:]

    top = islice(_rows(source, sheet, formulas), TOP_ROWS)
    return Sheet(sheet.title, [(number, [*map(as_text, row)]) for number, row in top], cells)


def workbook_sheets(source: Source) -> list[Sheet]:
    import openpyxl

    try:
        # zipfile reads no further than a member's declared size, so the declared sizes are a true bound.
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(source.name, "bytes when unpacked", unpacked, limits.UNPACKED_BYTES, "save it as CSV")
        pages = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        calculates = any(re.search(rb"<(\w+:)?f[ >]", page) for page in pages)
        load = partial(openpyxl.load_workbook, read_only=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
            values = load(io.BytesIO(source.content), data_only=True).worksheets
            formulas = load(io.BytesIO(source.content)).worksheets if calculates else repeat(None)
        return [_sheet(source, *pair) for pair in zip(values, formulas)]
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from None
