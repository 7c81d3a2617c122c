"""The ways in which a source may be cut into rows of cells. From here on, all formats are alike."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from vmploc.core.text import some
from vmploc.files import limits
from vmploc.files.source import Cell, Source
from vmploc.files.tables import documents
from vmploc.files.tables.cells import Rows, Sheet, is_number
from vmploc.files.tables.serial import serial_log
from vmploc.files.tables.workbooks import workbook_sheets

#: A heading such as %time is no comment.
COMMENT = re.compile(r"\s*(#+|//|%+(?=\s|$))\s*")
_UNIT = re.compile(r"\s[\[(][^\W\d]{1,12}[\])](\s|$)")


def _spaced_headings(line: str, below: str) -> str:
    """Quoted, so that each keeps its unit. Runs of spaces part them, if that suits the row below."""
    mark = COMMENT.match(line)
    text = line[mark.end() if mark else 0 :].strip().replace('"', "")
    names = re.split(r"\s{2,}|\t", text)
    names = names if len(names) == len(below.split()) else re.split(r"\s+(?![\s\[(#])", text)
    return "# " * bool(mark) + " ".join(f'"{name}"' for name in names)


def _lines(text: str, delimiter: str) -> Iterator[str]:
    """One line at a time: trying a delimiter on the first rows should not copy a large file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line, start = text[start:end], end
        has_units = delimiter == " " and start < 20_000 and '"' not in line and _UNIT.search(line[:2000])
        if has_units and not any(map(is_number, line.split())):
            line = _spaced_headings(line, text[start : start + 2000].partition("\n")[0])
        elif '"' in line and COMMENT.match(line):
            line = line.replace('"', "")  # or an open quote would swallow the rows below
        elif " # " in line and not COMMENT.match(line):
            data, _, remark = line.partition(" # ")
            line = data + "\n" if delimiter == " " or not {delimiter, '"'} & set(remark) else line
        yield line.replace("\t", " ").strip() if delimiter == " " else line


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """A cell may have several lines, but they would not be rows of this table."""
    rows = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    return delimiter == " " or any(
        len(row) >= max(len(cells) - 1, 2) and any(map(is_number, row)) for row in rows
    )


def _text_rows(source: Source, delimiter: str) -> Rows:
    reader, row = csv.reader(_lines(source.text, delimiter), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > row + 1 and _has_swallowed_rows(cells, delimiter):
                raise source.error(
                    row + 1, "a quotation mark is opened here, and takes in the rows below", "close it"
                )
            stripped: list[Cell] = [cell.strip() for cell in cells]
            if any(stripped):
                yield row + 1, stripped
            row = reader.line_num
    except csv.Error as error:
        raise source.error(row + 1, f"this is not a table ({error})", "look for an unclosed quote") from None


def sheets(
    source: Source, of_points: bool = False, sheet: str | None = None, pattern: str | None = None
) -> list[Sheet]:
    """A workbook's sheets, a document's lists, a log, or a text under each delimiter."""
    if (rows := source.rows) is not None:
        return [
            Sheet(
                "table",
                lambda: (
                    (number, list(row)) for number, row in enumerate(rows) if any(cell != "" for cell in row)
                ),
            )
        ]
    if source.is_workbook:
        every = workbook_sheets(source)
        if not (chosen := [each for each in every if sheet in (None, "", each.title)]) and sheet:
            raise source.error(
                None, f"it has no sheet {sheet!r}", f"choose from {some(repr(each.title) for each in every)}"
            )
        return chosen
    if not source.text.strip():
        raise source.error(None, "it is empty", "check the name")
    limits.check(source.name, "rows", source.text.count("\n"), limits.ROWS)
    found = (
        documents.point_lists(source)
        if of_points
        else serial_log(source, pattern) or documents.records(source)
    )
    return found or [Sheet("", partial(_text_rows, source, mark), mark) for mark in ",;\t| "]
