"""Tables of measurements: one reading a row, or a square matrix of distances."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from vmploc.files import limits, table
from vmploc.files.headers import LENGTHS, RANGE_ROLES, Heading, split_unit
from vmploc.files.sheets import Sheet, sheets
from vmploc.files.source import Source
from vmploc.network import SMALLEST_STD, Array


class Readings(NamedTuple):
    """One entry for each reading."""

    a: list[str]
    b: list[str]
    values: Array  # metres or dBm; NaN where the cell was empty
    stds: Array  # NaN where none is given
    requests: list[str] | None


def _complete(found: table.Headings) -> bool:
    return len(found.get("end", ())) >= 2 and ("range" in found or "rssi" in found)


def _stds(found: table.Table, ranges: Heading) -> Array:
    std, variance = found.heading("std"), found.heading("variance")
    given = std or variance
    if given is None:
        return np.full(len(found.rows), np.nan)
    power = 1 if std else 2
    values = found.metres(given, ranges, power)
    found.require(
        ~(values < SMALLEST_STD**power), f"{given.text!r} must be above zero", "correct or empty it"
    )
    return values ** (1 / power)


def _long(found: table.Table, rssi: bool) -> Readings:
    source, ends = found.source, found.headings["end"]
    if len(ends) > 2:
        names = ", ".join(repr(end.text) for end in ends)
        raise source.error(None, f"any of {names} could name a link's ends", "keep two, and rename the rest")
    a, b = map(found.ids, ends)
    found.require(np.array([x != y for x, y in zip(a, b)]), "a node is linked to itself", "delete the row")
    measured, request = found.heading("rssi" if rssi else "range"), found.heading("request", "time")
    if measured is None and rssi:
        raise source.error(None, "there is no rssi column", "leave out --path-loss")
    if measured is None:
        raise source.error(None, "signal strength needs a path-loss model", "give --path-loss P0,N,SIGMA")
    values = found.numbers(measured, "dbm") if rssi else found.metres(measured)
    stds = np.full(len(a), np.nan) if rssi else _stds(found, measured)
    return Readings(a, b, values, stds, found.ids(request) if request else None)


def _matrix(source: Source, sheet: Sheet) -> Readings | None:
    """A row of ids that come again down the first column, in any order."""
    top = list(islice(sheet.rows(), table.TITLE_ROWS))
    for start, (_, header) in enumerate(top[:-1]):
        names = [table.as_id(cell) for cell in header[1:]]
        while names and not names[-1]:
            names.pop()
        if len(set(names)) == len(names) > 1 and all(names) and table.as_id(top[start + 1][1][0]) in names:
            limits.check(source.name, "cells", len(names) ** 2, limits.ROWS, "list the links as a, b, range")
            body = list(islice(sheet.rows(), start + 1, start + len(names) + 2))
            if sorted(table.as_id(row[0]) for _, row in body) == sorted(names):
                break
    else:
        return None
    for number, row in body:
        if any(row[len(names) + 1 :]):
            raise source.error(number, "there are more cells than ids", "check the decimal marks")
    pairs: list[Any] = [
        (n, table.as_id(row[0]), *pair) for n, row in body for pair in zip(names, row[1:]) if pair[1] != ""
    ]
    rows, a, b, cells = ([pair[i] for pair in pairs] for i in range(4))
    corner, unit = split_unit(str(header[0]))
    heading = Heading(str(header[0]), 0, corner if corner in LENGTHS else unit)
    found = table.Table(
        source, "" if source.is_workbook else sheet.title, {"range": [heading]}, rows, {0: cells}
    )
    values, diagonal = found.metres(heading), np.array([x == y for x, y in zip(a, b)], dtype=bool)
    found.require(
        ~(diagonal & (np.abs(values) > 0)), "a node's distance to itself is not zero", "check the order"
    )
    found.require(
        diagonal | (values > 0) | np.isnan(values), "0 or less may mean no link", "leave gaps empty"
    )
    kept = (~diagonal & ~np.isnan(values)).nonzero()[0]
    return Readings(
        [a[i] for i in kept], [b[i] for i in kept], values[kept], np.full(len(kept), np.nan), None
    )


def read_readings(source: Source, rssi: bool = False) -> Readings:
    candidates = sheets(source)
    if found := table.find(source, candidates, RANGE_ROLES, _complete):
        return _long(found, rssi)
    matrices = [] if rssi else [matrix for sheet in candidates if (matrix := _matrix(source, sheet))]
    if len(matrices) > 1 and source.is_workbook:
        raise source.error(None, "several sheets hold a distance matrix", "save the one you mean by itself")
    if matrices:
        return matrices[0]
    cause = f"no row has the headings a, b, {'rssi' if rssi else 'range'}"
    raise source.error(None, cause, "add them; a matrix needs the same ids across the top as down the left")
