"""Writing solutions and tracks as CSV and JSON, and surveyed radios as a file that `--anchors` reads."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd
from tabulate import tabulate

from vmploc.core.calibration import Calibration
from vmploc.core.solution import Surveyed, distrusted_nodes
from vmploc.core.text import visible
from vmploc.core.trajectory import Track
from vmploc.files.points import Frame
from vmploc.files.summary import Solutions
from vmploc.files.summary import summary as summary

FORMAT_VERSION = TRACK_VERSION = 2
_DIGITS = {"alt_weight": 3, "lat": 9, "lon": 9, "alt_lat": 9, "alt_lon": 9}
_TEXTS = ("request", "time", "id", "status")
#: What a spreadsheet would run as a formula. A plain number is none.
_FORMULA = re.compile(r"(?!-[0-9.]+$)\s*[=+@-]")
_ROWS_AT_ONCE = 50_000


def _rounded(rows: pd.DataFrame, frame: Frame | None = None) -> pd.DataFrame:
    """Numbers have four decimals. With a `frame`, the places are added in degrees."""
    numbers = rows.columns.difference(_TEXTS)
    rows = rows.astype(dict.fromkeys(numbers, float))
    for prefix in ("", "alt_"):
        if frame and f"{prefix}x" in rows:
            places = rows[[f"{prefix}x", f"{prefix}y"]].to_numpy()
            rows[f"{prefix}lat"], rows[f"{prefix}lon"] = frame.to_degrees(places)
    if "radius95_xy" in rows:  # last, so that the columns of version 1 keep their places
        rows["radius95_xy"] = rows.pop("radius95_xy")
    for name in rows.columns.difference(_TEXTS):
        rows[name] = (
            rows[name].round(_DIGITS.get(name, 4)).replace([math.inf, -math.inf], math.nan) + 0.0
        )  # no −0
    return rows


def _csv(rows: pd.DataFrame, headings: bool = True) -> str:
    """Text like a formula gets a leading apostrophe."""
    for name in rows.columns.intersection(_TEXTS):
        risky = {text: f"'{text}" for text in rows[name].unique() if _FORMULA.match(str(text))}
        rows[name] = rows[name].replace(risky)
    return rows.to_csv(index=False, header=headings, lineterminator="\n")


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _result(solutions: Solutions, frame: Frame | None) -> pd.DataFrame:
    """One row for each mobile in each request."""
    rows = [
        row if request is None else {"request": request} | row
        for request, solution in solutions.items()
        for row in solution.records()
    ]
    return _rounded(pd.DataFrame(rows), frame)


def as_csv(solutions: Solutions, frame: Frame | None = None) -> str:
    return _csv(_result(solutions, frame))


def as_table(solutions: Solutions, frame: Frame | None = None, most: int | None = None) -> str:
    """For a person: aligned, without the columns that are empty, and with control characters escaped."""
    rows = _result(solutions, frame)[:most].dropna(axis="columns", how="all")
    for name in rows:
        digits = 7 if name.endswith(("lat", "lon")) else 3
        rows[name] = rows[name].map(
            visible if name in _TEXTS else f"{{:.{digits}f}}".format, na_action="ignore"
        )
    sides = ["left" if name in _TEXTS else "right" for name in rows]
    return tabulate(_records(rows), "keys", disable_numparse=True, colalign=sides) + "\n"


def as_json(solutions: Solutions, frame: Frame | None = None) -> str:
    misfits = [round(misfit, 4) for solution in solutions.values() for misfit in solution.misfit.values()]
    distrusted = [
        {"request": request, "a": link.a, "b": link.b, link._fields[2]: round(link[2], 4)}
        for request, solution in solutions.items()
        for link in solution.distrusted_links
    ]
    document = {
        "format_version": FORMAT_VERSION,
        "method": next(iter(solutions.values())).method,
        "origin": frame and {"lat": frame.lat, "lon": frame.lon},
        "nodes": _records(_result(solutions, frame).assign(misfit=misfits)),
        "distrusted_links": distrusted,
        "distrusted_nodes": distrusted_nodes(list(solutions.values())),
        "findings": next(iter(solutions.values())).findings,
    }
    if frames := [solution.frame for solution in solutions.values() if solution.frame]:
        document["frame"] = " ".join(dict.fromkeys(frames))
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _pieces(track: Track, frame: Frame | None) -> Iterator[pd.DataFrame]:
    """So that a long track need not be in memory twice."""
    for first in range(0, len(track) or 1, _ROWS_AT_ONCE):
        piece = track.part(slice(first, first + _ROWS_AT_ONCE))
        yield _rounded(piece.to_frame().assign(time=piece.stamps), frame)


def track_as_csv(track: Track, frame: Frame | None = None, headings: bool = True) -> Iterator[str]:
    for number, rows in enumerate(_pieces(track, frame)):
        yield _csv(rows, headings and not number)


def track_as_json(track: Track, frame: Frame | None = None) -> Iterator[str]:
    head = {
        "format": "track",
        "format_version": TRACK_VERSION,
        "online": track.online,
        "origin": frame and {"lat": frame.lat, "lon": frame.lon},
        "calibration": asdict(track.calibration),
        "motion_noise": track.motion_noise,
        "distrusted_anchors": track.distrusted_anchors,
        "findings": track.findings,
    } | ({"frame": track.frame} if track.frame else {})
    yield json.dumps(head, indent=1, ensure_ascii=False, allow_nan=False)[:-2] + ',\n "rows": ['
    for number, rows in enumerate(_pieces(track, frame)):
        lines = ",".join(f"\n  {json.dumps(row, ensure_ascii=False)}" for row in _records(rows))
        yield f",{lines}" if number else lines
    yield "\n ]\n}\n"


def anchors_as_csv(
    anchors: Mapping[str, Surveyed],
    frame: Frame | None,
    headings: Mapping[str, float | None],
    calibration: Calibration,
) -> str:
    """With the `headings` that were given, and what was learned of them. An unknown one is empty."""
    learned = {name: turn + (headings.get(name) or 0) for name, turn in calibration.headings.items()}
    rows = pd.DataFrame(
        {"id": name, **dict(zip("xyz", at)), "std": std} for name, (at, std) in anchors.items()
    )
    if turns := {**headings, **learned}:
        rows["heading"] = [turns.get(name, 0) for name in anchors]
    rows = _rounded(rows, frame)
    if frame:
        rows = rows.filter(["id", "lat", "lon", "z", "std", "heading"])
    return _csv(rows)
