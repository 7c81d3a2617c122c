"""Tracks as CSV, as JSON, and as a few lines for a person."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from vmploc.files.points import Frame
from vmploc.files.results import inert
from vmploc.files.summary import about_anchors, also_learned, noise_sentence
from vmploc.solution import STATUSES
from vmploc.text import csv_text, some
from vmploc.trajectory import Paths, Track

FORMAT_VERSION = 1
_ROWS_AT_ONCE = 50_000
_ADVICE = {
    "ambiguous": "Another place fits too, and radius95 takes it in; {remedy}.",
    "inconsistent": "The readings then contradict the path; check the anchors and the units.",
    "unlocated": "No usable path to an anchor yet.",
}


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


def as_csv(track: Track, frame: Frame | None = None, headings: bool = True) -> Iterator[str]:
    """In pieces, so that a long track need not be in memory twice."""
    for number, piece in enumerate(_pieces(track)):
        cells = _cells(piece, frame)
        for name in ("time", "id"):
            tamed = {text: inert(text) for text in set(cells[name])}
            cells[name] = [*map(tamed.get, cells[name])]
        yield csv_text([*[list(cells)] * (headings and not number), *zip(*cells.values())])


def as_json(track: Track, frame: Frame | None = None) -> Iterator[str]:
    head = {
        "format": "track",
        "format_version": FORMAT_VERSION,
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


def accuracy(track: Track, truth: Paths) -> str:
    errors = track.errors(truth)
    if not (known := np.isfinite(errors)).any():
        return "The truth has none of the located nodes at these times: check its ids and its clock."
    errors, held = errors[known], np.mean(errors[known] <= track.radius95[known])
    fitted = ", after the best rigid fit" * bool(track.frame)
    return (
        f"Against the truth{fitted}, in {len(errors)} rows: RMSE {np.sqrt(np.mean(errors**2)):.3f} m, "
        f"median {np.median(errors):.3f} m, worst {errors.max():.3f} m; "
        f"radius95 holds it for {100 * held:.0f} %."
    )


def summary(track: Track, counts: Counter[tuple[str, str]] | None = None) -> list[str]:
    """`counts` has the rows by id and status, if they are not all in `track`."""
    whole, counts = counts is None, counts or Counter(zip(track.id, track.status))
    totals = {status: sum(n for (_, own), n in counts.items() if own == status) for status in STATUSES}
    nodes = len({node for node, _ in counts})
    first = f"{'Online' if track.online else 'Smoothed'}, {nodes} node{'s' * (nodes != 1)}: "
    first += (", ".join(f"{count} {status}" for status, count in totals.items() if count) or "no rows") + "."
    if whole and np.isfinite(track.radius95).any():
        first += f" Median radius95 {np.nanmedian(track.radius95):.2f} m."
    lines = [
        *track.notes,
        first + noise_sentence([track.calibration]),
        *also_learned(track.calibration, "readings"),
    ]
    lines += about_anchors(track.frame, track.refined, {} if track.frame else track.anchors)
    if track.frame:
        worst = max(each.std for each in track.refined.values())
        lines.append(f"Surveyed: {some(map(repr, track.refined))}, with a std of up to {worst:.2f} m.")
    if track.motion_noise:
        least, most = (f"{pick(track.motion_noise.values()):.2g}" for pick in (min, max))
        lines.append(f"Motion noise: {least if least == most else f'{least} to {most}'} m/s in a second.")
    if doubted := [f"{name!r} ({100 * share:.0f} %)" for name, share in track.distrusted_anchors.items()]:
        lines.append(
            f"Ranges are often far off to {some(doubted)}: look for obstacles, and check all anchors."
        )
    remedy = (
        "give --height or --floor-plan"
        if track.axes == 3
        else "add an anchor off the line, or give --floor-plan"
    )
    for status, advice in _ADVICE.items():
        if totals[status] > 0.01 * counts.total():
            names = [f"{node!r} ({count}×)" for (node, own), count in counts.most_common() if own == status]
            lines.append(f"{status.title()}: {some(names)}. {advice.format(remedy=remedy)}")
    return lines
