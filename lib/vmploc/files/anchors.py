"""Surveyed radios as a file that `--anchors` reads."""

from collections.abc import Mapping

from vmploc.files.points import Frame
from vmploc.files.results import csv_of, rounded
from vmploc.solution import Calibration, Surveyed


def as_csv(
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
