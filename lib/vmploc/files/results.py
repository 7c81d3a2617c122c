"""Writing solutions and tracks as CSV and JSON, and surveyed radios as a file that `--anchors` reads."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import chain, islice
from typing import Any

import numpy as np
from tabulate import tabulate

from vmploc.core.calibration import Calibration
from vmploc.core.solution import Surveyed, distrusted_nodes
from vmploc.core.text import csv_text, visible
from vmploc.core.trajectory import Track
from vmploc.files.roles.points import Frame
from vmploc.files.summary import Solutions
from vmploc.files.summary import summary as summary

FORMAT_VERSION = 1


def rounded(value: float, digits: int = 4) -> float:
    return round(float(value), digits) + 0.0  # no negative zero


def records(solutions: Solutions, frame: Frame | None = None) -> Iterator[dict[str, Any]]:
    """One row of the result for each mobile in each request."""
    for request, solution in solutions.items():
        for row in solution.records():
            record: dict[str, Any] = {} if request is None else {"request": request}
            for name, cell in row.items():
                number = isinstance(cell, float) and name != "id"
                record[name] = rounded(cell, 3 if name == "alt_weight" else 4) if number else cell
            for prefix in ("", "alt_") if frame else ():
                point = row[f"{prefix}x"], row[f"{prefix}y"]
                degrees = (
                    [round(d, 9) for d in frame.to_degrees(np.array(point))]
                    if frame and None not in point
                    else [None] * 2
                )
                record[f"{prefix}lat"], record[f"{prefix}lon"] = degrees
            yield record


def as_table(solutions: Solutions, frame: Frame | None = None, most: int | None = None) -> str:
    """For a person: aligned, without the columns that are empty, and with control characters escaped."""
    rows = list(islice(records(solutions, frame), most))
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]

    def shown(name: str, cell: Any) -> str:
        digits = 7 if name.endswith(("lat", "lon")) else 3
        return "" if cell is None else f"{cell:.{digits}f}" if isinstance(cell, float) else visible(cell)

    sides = ["left" if name in ("request", "id", "status") else "right" for name in names]
    cells = [[shown(name, row[name]) for name in names] for row in rows]
    return tabulate(cells, names, disable_numparse=True, colalign=sides) + "\n"


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe; a plain number needs none."""
    risky = (
        isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(r"-[0-9.]+", cell)
    )
    return f"'{cell}" if risky else cell


def csv_of(rows: Iterable[Mapping[str, Any]]) -> str:
    """The first row's keys are the headings."""
    first = [*islice(rest := iter(rows), 1)]
    return csv_text(chain(first, (map(inert, row.values()) for row in chain(first, rest))))


def as_csv(solutions: Solutions, frame: Frame | None = None) -> str:
    return csv_of(records(solutions, frame))


def as_json(solutions: Solutions, frame: Frame | None = None) -> str:
    nodes = [
        record | {"misfit": rounded(solutions[record.get("request")].misfit[record["id"]])}
        for record in records(solutions, frame)
    ]
    distrusted = [
        {"request": request, "a": link.a, "b": link.b, link._fields[2]: rounded(link[2])}
        for request, solution in solutions.items()
        for link in solution.distrusted_links
    ]
    document = {
        "format_version": FORMAT_VERSION,
        "method": next(iter(solutions.values())).method,
        "origin": frame and {"lat": frame.lat, "lon": frame.lon},
        "nodes": nodes,
        "distrusted_links": distrusted,
        "distrusted_nodes": distrusted_nodes(list(solutions.values())),
    }
    if frames := [solution.frame for solution in solutions.values() if solution.frame]:
        document["frame"] = " ".join(dict.fromkeys(frames))
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


TRACK_VERSION = 1
_ROWS_AT_ONCE = 50_000


def _cells(track: Track, frame: Frame | None) -> dict[str, list[Any]]:
    """By heading. Numbers have four decimals, degrees nine, and None stands where there is none."""
    columns = track.columns() | {"time": track.stamps}
    if frame:
        columns["lat"], columns["lon"] = frame.all_to_degrees(track.position)
    found = {}
    for name, column in columns.items():
        if column.dtype == float:
            known, digits = np.isfinite(column), 9 if name in ("lat", "lon") else 4
            column = (np.round(column, digits) + 0.0).astype(object)  # no negative zero
            column[~known] = None
        found[name] = column.tolist()
    return found


def _pieces(track: Track) -> Iterator[Track]:
    return (
        track.part(slice(first, first + _ROWS_AT_ONCE)) for first in range(0, len(track) or 1, _ROWS_AT_ONCE)
    )


def track_as_csv(track: Track, frame: Frame | None = None, headings: bool = True) -> Iterator[str]:
    """In pieces, so that a long track need not be in memory twice."""
    for number, piece in enumerate(_pieces(track)):
        cells = _cells(piece, frame)
        for name in ("time", "id"):
            tamed = {text: inert(text) for text in set(cells[name])}
            cells[name] = [*map(tamed.get, cells[name])]
        yield csv_text([*[list(cells)] * (headings and not number), *zip(*cells.values())])


def track_as_json(track: Track, frame: Frame | None = None) -> Iterator[str]:
    head = {
        "format": "track",
        "format_version": TRACK_VERSION,
        "online": track.online,
        "origin": frame and {"lat": frame.lat, "lon": frame.lon},
        "calibration": asdict(track.calibration),
        "motion_noise": track.motion_noise,
        "distrusted_anchors": track.distrusted_anchors,
    } | ({"frame": track.frame} if track.frame else {})
    yield json.dumps(head, indent=1, ensure_ascii=False, allow_nan=False)[:-2] + ',\n "rows": [\n'
    for number, piece in enumerate(_pieces(track)):
        cells = _cells(piece, frame)
        rows = (json.dumps(dict(zip(cells, row)), ensure_ascii=False) for row in zip(*cells.values()))
        yield ",\n" * bool(number) + ",\n".join(f"  {row}" for row in rows)
    yield "\n ]\n}\n"


def anchors_as_csv(
    found: Mapping[str, Surveyed],
    frame: Frame | None,
    headings: Mapping[str, float | None],
    calibration: Calibration,
) -> str:
    """With the `headings` that were given, and what was learned of them. An unknown one is empty."""
    turned = {name: turn + (headings.get(name) or 0) for name, turn in calibration.headings.items()}
    turned, rows = {**headings, **turned}, []  # type: ignore[dict-item]
    for name, (position, std) in found.items():
        cells = dict(zip("xyz", position), std=std) | ({"heading": turned.get(name, 0)} if turned else {})
        row = {key: None if value is None else rounded(value) for key, value in cells.items()}
        if frame:
            del row["x"], row["y"]
            row = {
                key: round(value, 9) for key, value in zip(("lat", "lon"), frame.to_degrees(position))
            } | row
        rows.append({"id": name, **row})
    return csv_of(rows)
