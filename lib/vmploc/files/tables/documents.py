"""JSON and YAML as tables. Every scalar is kept as its text, so that an id such as 007 or 1E10 survives."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from vmploc.files import limits
from vmploc.files.source import Source
from vmploc.files.tables.sheets import Sheet, frame_sheet

_LARGEST_YAML, _MOST_KEYS = 2**21, 1000
_loads = partial(json.loads, parse_int=str, parse_float=str, parse_constant=str)


def _flat(records: list[Any], rows: Any) -> pd.DataFrame:
    """Nested keys are joined by dots."""
    frame = pd.json_normalize([record if isinstance(record, dict) else {} for record in records])
    return frame.iloc[:, :_MOST_KEYS].set_axis(rows)


def _unfolded(title: str, frame: pd.DataFrame, torn: int) -> Iterator[Sheet]:
    """A sheet for each list of records within the records. A list of plain values is numbered from 0."""
    nested = []
    for name in frame.columns:
        lists = [cell[:_MOST_KEYS] if isinstance(cell, list) else [] for cell in frame[name]]
        if any(cell and isinstance(cell[0], dict) for cell in lists):
            nested.append(name)
        elif any(lists):
            parts = _flat([{name: dict(enumerate(map(str, cell)))} for cell in lists], frame.index)
            frame = pd.concat([frame.drop(columns=name), parts], axis="columns")
    if not nested:
        yield frame_sheet(title, frame, torn)
    elif len(frame) > 1 and "round" not in frame:
        frame = frame.assign(round=frame.index)
    for name in nested:
        items = frame.drop(columns=[other for other in nested if other != name]).explode(name)
        items = items[items[name].notna()]
        inner = _flat(items.pop(name).tolist(), items.index)
        inner.columns = [f"{name}.{key}" if key in items else key for key in inner]
        yield from _unfolded(name, pd.concat([items, inner], axis="columns"), torn)


def _yaml(source: Source) -> Any:
    import yaml

    class Merging(yaml.BaseLoader):
        """It builds nothing but text, lists and mappings. A mapping's own keys win over those after <<."""

        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            mapping = super().construct_mapping(node, deep)
            merged = mapping.pop("<<", [])
            for other in merged if isinstance(merged, list) else [merged]:
                mapping = dict(other) | mapping
            return mapping

    limits.check(source.name, "characters of YAML", len(source.text), _LARGEST_YAML, "save it as CSV")
    try:
        document = yaml.load(source.text, Merging)
    except (yaml.YAMLError, ValueError, TypeError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        raise source.error(mark and mark.line + 1, "this is not YAML", "mend its syntax") from None
    # Aliases can make a small file endless.
    for count, _ in enumerate(json.JSONEncoder().iterencode(document)):
        limits.check(source.name, "entries", count, _LARGEST_YAML, "save it as CSV")
    return document


def _json(source: Source, may_be_torn: bool) -> tuple[dict[int, Any], int]:
    """One document, or one on each line, by their line; and how many lines hold none."""
    try:
        return {1: _loads(source.text)}, 0
    except json.JSONDecodeError as error:
        fault = source.error(
            error.lineno, f"the JSON breaks at column {error.colno} ({error.msg})", "mend it"
        )
    lines = {number: line for number, line in enumerate(source.text.split("\n"), 1) if line.strip()}
    records = {}
    for number, line in lines.items():
        with suppress(ValueError):
            records[number] = _loads(line[line.find("{") : line.rfind("}") + 1])
    if not records or (len(records) < len(lines) and not may_be_torn):
        raise fault
    return records, len(lines) - len(records)


def _entries(document: Any) -> Any:
    """The records of a file of positions. A mapping may have their ids as its keys."""
    if not isinstance(document, dict):
        return document
    if "features" in document:  # GeoJSON, whose places are its geometries
        return [
            {"id": feature.get("id")}
            | {key: value for key, value in (feature.get("properties") or {}).items() if len(key) > 1}
            | dict(zip(("lon", "lat", "z"), feature["geometry"]["coordinates"]))
            for feature in document["features"]
            if (feature.get("geometry") or {}).get("type") == "Point"
        ]
    if "anchors" in document or len(document) == 1:
        inner = document.get("anchors", next(iter(document.values())))
        parts = inner.values() if isinstance(inner, dict) else inner
        if all(isinstance(part, dict | list) for part in parts):
            return _entries(inner)
    places = {
        name: {"position": place} if isinstance(place, list) else place for name, place in document.items()
    }
    return [{"id": name} | place for name, place in places.items() if isinstance(place, dict)]


def document_sheets(source: Source, of_points: bool) -> list[Sheet]:
    """None if the source is neither JSON nor YAML."""
    name = source.name.lower()
    try:
        if name.endswith((".yaml", ".yml")):
            records, torn = {1: _yaml(source)}, 0
        elif name.endswith("json") or re.search(r'^[^{\n"]{0,60}\{\s*"', source.text[:10_000], re.MULTILINE):
            records, torn = _json(source, may_be_torn=not of_points)
        else:
            return []
        if len(records) == 1:
            (whole,) = records.values()
            whole = _entries(whole) if of_points else whole
            records = dict(enumerate(whole, 1)) if isinstance(whole, list) else records
        return [*_unfolded("JSON", _flat([*records.values()], [*records]), torn)]
    except (RecursionError, AttributeError, KeyError, TypeError):
        raise source.error(None, "it is no list of records", "write one for each row of a table") from None
