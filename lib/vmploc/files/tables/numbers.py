"""Cells as numbers, with either decimal mark, thousands separators, and a unit after them."""

import math
import re
from collections.abc import Iterable

from vmploc.files.headings import LENGTHS

GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
#: Stands for a formula whose result the workbook does not hold.
UNCALCULATED = "=\ufffc"
_TIDY = str.maketrans({"−": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = re.compile(r"([-+]?)([0-9.,' ]*[0-9][.,]?)([eE][-+]?[0-9]{1,3})? ?([a-zA-Z]*|°)")
#: 1,234 and 1.234: a thousand and more, or one and a bit?
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
PLAINEST = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")


def _parts(cell: str) -> tuple[tuple[str, ...], list[str]]:
    """Its sign, digits, exponent and unit; and the decimal marks under which it is a number."""
    if len(cell) < 64 and (match := _NUMBER.fullmatch(cell.translate(_TIDY))):
        return match.groups(""), [mark for mark in ".," if _FORMS[mark].fullmatch(match[2])]
    return (), []


def is_number(cell: str) -> bool:
    """With a unit of length at most: 7A is an id."""
    parts, marks = _parts(cell)
    return bool(marks) and parts[3].lower() in (*LENGTHS, "", "°", "dbm")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some of these cells can only be using as decimal marks."""
    return {marks[0] for _, marks in map(_parts, cells) if len(marks) == 1}


def as_number(cell: str, mark: str, unit: str, gaps: set[str]) -> float:
    """NaN for one of the `gaps`. `mark` settles 1,234 and 1.234. A ValueError has a cause and a remedy."""
    if mark == "." and PLAINEST.fullmatch(cell):
        return float(cell)
    if cell.casefold() in gaps:
        return math.nan
    if cell == UNCALCULATED:
        raise ValueError(
            "a formula here was never calculated", "open it in a spreadsheet program and save it"
        )
    parts, marks = _parts(cell)
    if not marks:
        raise ValueError(f"{cell[:40]!r} is not a number", "correct it, or name it with --missing")
    sign, digits, exponent, suffix = parts
    if suffix and LENGTHS.get(suffix.lower(), suffix.lower()) != LENGTHS.get(unit, unit):
        raise ValueError(f"{cell!r} is not in the column's unit, {unit}", "correct it, or give its --unit")
    if not mark and _TWO_READINGS.fullmatch(digits):
        cause = f"{cell!r} may have a decimal mark or a thousands separator"
        raise ValueError(cause, "say which with --decimal . or --decimal ,")
    used = mark if mark in marks else marks[0]
    return float(sign + re.sub(f"[^0-9{used}]", "", digits).replace(",", ".") + exponent)
