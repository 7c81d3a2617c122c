"""Surveyed radios as a file that `--anchors` reads."""

import csv
import io
from collections.abc import Mapping

from vmploc.files.points import Frame
from vmploc.files.results import inert, rounded
from vmploc.solution import Calibration, Surveyed


def as_csv(
    found: Mapping[str, Surveyed],
    frame: Frame | None,
    headings: Mapping[str, float | None],
    calibration: Calibration,
) -> str:
    """With the `headings` that were given, and what was learned of them. An unknown one is empty."""
    turned = {name: turn + (headings.get(name) or 0) for name, turn in calibration.headings.items()}
    turned, stream = {**headings, **turned}, io.StringIO()  # type: ignore[dict-item]
    writer = csv.writer(stream, lineterminator="\n")
    for number, (name, (position, std)) in enumerate(found.items()):
        cells = dict(zip("xyz", position), std=std) | ({"heading": turned.get(name, 0)} if turned else {})
        row = {key: None if value is None else rounded(value) for key, value in cells.items()}
        if frame:
            del row["x"], row["y"]
            row = {
                key: round(value, 9) for key, value in zip(("lat", "lon"), frame.to_degrees(position))
            } | row
        writer.writerows([["id", *row]] * (number == 0) + [[inert(name), *row.values()]])
    return stream.getvalue()
