"""What every kind of file is first turned into: numbered rows of cells."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

Cell = str | float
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
