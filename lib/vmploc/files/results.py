"""Solutions as CSV and as JSON."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from vmploc.files.points import Frame
from vmploc.files.summary import Solutions
from vmploc.files.summary import summary as summary
from vmploc.network import Array
from vmploc.solution import distrusted_nodes

FORMAT_VERSION = 1


def _rounded(value: float, digits: int = 4) -> float:
    return round(float(value), digits) + 0.0  # no negative zero


def _place(prefix: str, point: Array | None, axes: str) -> dict[str, float | None]:
    return {prefix + axis: None if point is None else _rounded(point[i]) for i, axis in enumerate(axes)}


def records(solutions: Solutions, frame: Frame | None = None) -> Iterator[dict[str, Any]]:
    """One row of the result for each mobile in each request. An unlocated node has no position."""
    for request, solution in solutions.items():
        axes = "xyz"[: solution.network.dimension]
        for node, status in solution.status.items():
            position = None if status == "unlocated" else solution.positions[node]
            other, weight = (position is not None and solution.alternatives[node]) or (None, None)
            record: dict[str, Any] = {} if request is None else {"request": request}
            record |= {"id": node, **_place("", position, axes)}
            record |= {
                "radius95": None if position is None else _rounded(solution.radius95[node]),
                "status": status,
            }
            record |= {**_place("alt_", other, axes), "alt_weight": weight and _rounded(weight, 3)}
            for prefix, point in (("", position), ("alt_", other)) if frame else ():
                degrees = (
                    [None, None]
                    if point is None or not frame
                    else [round(d, 9) for d in frame.to_degrees(point)]
                )
                record[f"{prefix}lat"], record[f"{prefix}lon"] = degrees
            yield record


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe; a plain number needs none."""
    risky = (
        isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(r"-[0-9.]+", cell)
    )
    return f"'{cell}" if risky else cell


def as_csv(solutions: Solutions, frame: Frame | None = None) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for number, record in enumerate(records(solutions, frame)):
        if number == 0:
            writer.writerow(record)
        writer.writerow(map(_inert, record.values()))
    return stream.getvalue()


def as_json(solutions: Solutions, frame: Frame | None = None) -> str:
    nodes = [
        record | {"misfit": _rounded(solutions[record.get("request")].misfit[record["id"]])}
        for record in records(solutions, frame)
    ]
    distrusted = [
        {"request": request, "a": link.a, "b": link.b, "range": _rounded(link.range)}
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
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
