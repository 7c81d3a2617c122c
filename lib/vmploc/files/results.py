"""Solutions as CSV, as JSON, and as a few lines for a person."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vmploc.files.points import Frame, Points
from vmploc.files.survey import Survey
from vmploc.network import Array
from vmploc.solution import STATUSES, Solution, distrusted_nodes

FORMAT_VERSION = 1
Solutions = Mapping[str | None, Solution]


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


def _some(items: list[str]) -> str:
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:5]) + (f" and {len(distinct) - 5} more" if len(distinct) > 5 else "")


def _accuracy(solutions: Solutions, truth: Points) -> str:
    offsets, radii = [], []
    for request, solution in solutions.items():
        for node, position in solution.positions.items():
            true = truth.places.get((request, node), truth.places.get((None, node)))
            if true is not None and solution.status[node] != "unlocated":
                offsets.append([a - b for a, b in zip(position, true)])
                radii.append(solution.radius95[node])
    if not offsets:
        return "The truth names none of the located nodes."
    errors, flat = np.linalg.norm(offsets, axis=1), np.linalg.norm(np.array(offsets)[:, :2], axis=1)
    horizontal = f" ({np.sqrt(np.mean(flat**2)):.3f} m in x and y)" if len(offsets[0]) == 3 else ""
    return (
        f"Against the truth: RMSE {np.sqrt(np.mean(errors**2)):.3f} m{horizontal}, "
        f"median {np.median(errors):.3f} m, worst {errors.max():.3f} m; "
        f"radius95 holds it for {np.sum(errors <= radii)} of {len(errors)}."
    )


def _advice(solutions: list[Solution]) -> Iterator[str]:
    nodes: dict[str, list[tuple[str, Solution]]] = {status: [] for status in STATUSES}
    for solution in solutions:
        for node, status in solution.status.items():
            nodes[status].append((node, solution))
    names = {status: _some([repr(node) for node, _ in found]) for status, found in nodes.items()}
    if nodes["ambiguous"]:
        gaps = [
            s.alternatives[n].position - s.positions[n] for n, s in nodes["ambiguous"] if s.alternatives[n]
        ]
        upright = any(len(gap) == 3 and abs(gap[2]) > np.linalg.norm(gap[:2]) for gap in gaps)
        remedy = "give --height" if upright else "add a link or an anchor off the line, or give --floor-plan"
        yield f"Ambiguous: {names['ambiguous']}. More than one place fits; {remedy}."
    if nodes["inconsistent"]:
        misfit = max(solution.misfit[node] for node, solution in nodes["inconsistent"])
        cause = f"The ranges miss by up to {misfit:.2f} m; check anchors and units."
        yield f"Inconsistent: {names['inconsistent']}. {cause}"
    if nodes["unlocated"]:
        yield f"Unlocated: {names['unlocated']}. No usable path to an anchor."
    if links := [f"{link.a!r}–{link.b!r}" for solution in solutions for link in solution.distrusted_links]:
        yield f"Distrusted links: {_some(links)}."
    if faulty := distrusted_nodes(solutions):
        yield f"Distrusted nodes: {_some(list(map(repr, faulty)))}."


def summary(survey: Survey, solutions: Solutions, truth: Points | None = None) -> str:
    solved = list(solutions.values())
    counts = Counter(status for solution in solved for status in solution.status.rows)
    lines = [
        f"Read {survey.readings} readings ({survey.discarded} discarded)"
        + (f", skipped {survey.skipped_lines} lines" if survey.skipped_lines else "")
        + f"; {sum(len(s.network.ranges) for s in solved)} links"
        + (f" in {len(solved)} requests." if len(solved) > 1 else "."),
        f"{solved[0].method}: "
        + ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        + ".",
    ]
    radii = np.concatenate([s.radius95.rows[s.status.rows != "unlocated"] for s in solved])
    unknown = np.concatenate(
        [s.link_stds[np.isnan(s.network.columns.std) & ~np.isnan(s.link_scores)] for s in solved]
    )
    if len(radii):
        lines[-1] += f" Median radius95 {np.median(radii):.2f} m."
    if len(unknown) and solved[0].method != "ac":
        lines[-1] += (
            f" Noise {'learned' if solved[0].method == 'mbp' else 'assumed'}: {np.median(unknown):.2f} m."
        )
    lines += _advice(solved)
    return "\n".join([*lines, _accuracy(solutions, truth)] if truth else lines)
