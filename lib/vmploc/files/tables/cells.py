"""What every file is first turned into, numbered rows of cells; and cells as numbers."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.files.source import Cell, Source
from vmploc.files.tables.headings import LENGTHS

Rows = Iterator[tuple[int, list[Cell]]]
#: Stands for a formula whose result the workbook does not hold.
UNCALCULATED = "=\ufffc"


class Sheet(NamedTuple):
    title: str  # where in the file it is; empty for delimited text
    rows: Callable[[], Rows]  # numbered from 1, without the blank ones
    delimiter: str = ""
    skipped: int = 0  # lines of a log that held no reading


def from_records(title: str, records: Iterable[tuple[int, Mapping[str, Cell]]], skipped: int = 0) -> Sheet:
    """Numbered records as a table, with a heading for each of their first thousand keys."""
    kept = list(records)
    names = list(dict.fromkeys(name for _, record in kept for name in record))[:1000]

    def rows() -> Rows:
        yield 0, [*names]
        yield from ((number, [record.get(name, "") for name in names]) for number, record in kept)

    return Sheet(title, rows, skipped=skipped)


_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
_TIDY = str.maketrans({"−": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = re.compile(r"([-+]?)([0-9.,' ]*[0-9][.,]?)([eE][-+]?[0-9]{1,3})? ?([a-zA-Z]*|°)")
_PLAINEST = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
#: 1,234 and 1.234: a thousand and more, or one and a bit?
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """With a unit of length at most: 7A is an id."""
    if not isinstance(cell, str):
        return True
    match = _NUMBER.fullmatch(cell[:64].translate(_TIDY))
    return match is not None and match[4].lower() in (*LENGTHS, "", "°", "dbm")


def is_plain_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-−+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text))


def has_decimals(cell: Cell) -> bool:
    """Whether it is a number that no heading or id would be."""
    return not isinstance(cell, str) or bool(
        re.fullmatch(r"[-+]?[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?", cell[:64])
    )


def decimal_marks(cells: Sequence[Cell]) -> set[str]:
    """The marks that some of these cells can only be using as decimal marks."""
    marks: set[str] = set()
    for cell in set(cells):
        if isinstance(cell, str) and (match := _NUMBER.fullmatch(cell[:64].translate(_TIDY))):
            possible = [mark for mark in ".," if _FORMS[mark].fullmatch(match[2])]
            marks.update(possible if len(possible) == 1 else ())
    return marks


def parse(
    source: Source,
    cells: Sequence[Cell],
    rows: Sequence[int],
    mark: str,
    unit: str,
    gaps: Collection[str] = (),
) -> Array:
    """NaN for an empty cell. `mark` settles 1,234 and 1.234; if it is empty, they are an error."""

    def number(cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        if mark == "." and _PLAINEST.fullmatch(cell):
            return float(cell)
        if is_gap(cell) or (cell.casefold() in gaps and not is_number(cell)):
            return math.nan
        match = _NUMBER.fullmatch(cell.translate(_TIDY)) if len(cell) < 64 else None
        possible = [m for m in ".," if match and _FORMS[m].fullmatch(match[2])]
        if match is None or not possible:
            raise source.error(
                rows[cells.index(cell)],
                f"{cell[:40]!r} is not a number",
                "correct it, or name it with --missing",
            )
        sign, digits, exponent, suffix = match.groups("")
        if suffix and LENGTHS.get(suffix.lower(), suffix.lower()) != LENGTHS.get(unit, unit):
            cause = f"{cell!r} is not in the column's unit, {unit}"
            raise source.error(rows[cells.index(cell)], cause, "put the unit in the heading, as in range_cm")
        if _TWO_READINGS.fullmatch(digits) and not mark:
            cause = f"{cell!r} may have a decimal mark or a thousands separator"
            raise source.error(rows[cells.index(cell)], cause, "say which with --decimal . or --decimal ,")
        used = mark if mark in possible else possible[0]
        return float(sign + re.sub(f"[^0-9{used}]", "", digits).replace(",", ".") + exponent)

    known = {cell: number(cell) for cell in dict.fromkeys(cells)}
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))
