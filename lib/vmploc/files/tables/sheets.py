"""The ways in which a source may be cut into rows of cells. From here on, all formats are alike."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from vmploc.files import limits
from vmploc.files.source import Cell, Source
from vmploc.files.tables import documents
from vmploc.files.tables.cells import Rows, Sheet
from vmploc.files.tables.serial import serial_log
from vmploc.files.tables.workbooks import workbook_sheets

#: A heading such as %time is no comment.
COMMENT = re.compile(r"\s*(#+|//|%+(?=\s|$))\s*")


def _lines(text: str, delimiter: str) -> Iterator[str]:
    """One line at a time: trying a delimiter on the first rows should not copy a large file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line, start = text[start:end], end
        if '"' in line and COMMENT.match(line):
            line = line.replace('"', "")  # or an open quote would swallow the rows below
        elif " # " in line and not COMMENT.match(line):
            data, _, remark = line.partition(" # ")
            line = data + "\n" if delimiter == " " or not {delimiter, '"'} & set(remark) else line
        yield line.strip() if delimiter == " " else line


def _text_rows(source: Source, delimiter: str) -> Rows:
    reader, row = csv.reader(_lines(source.text, delimiter), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            stripped: list[Cell] = [cell.strip() for cell in cells]
            if any(stripped):
                yield row + 1, stripped
            row = reader.line_num
    except csv.Error as error:
        raise source.error(row + 1, f"this is not a table ({error})", "look for an unclosed quote") from None


def sheets(source: Source, of_points: bool = False) -> list[Sheet]:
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
        return workbook_sheets(source)
    limits.check(source.name, "rows", source.text.count("\n"), limits.ROWS)
    found = documents.point_lists(source) if of_points else serial_log(source) or documents.records(source)
    return found or [Sheet("", partial(_text_rows, source, mark), mark) for mark in ",;\t| "]
