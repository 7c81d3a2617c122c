"""JSON and YAML as tables. Every scalar is kept as its text, so that an id such as 007 or 1E10 survives."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from vmploc.files import limits
from vmploc.files.source import Cell, Source
from vmploc.files.tables.cells import Sheet, from_records, is_gap, is_number
from vmploc.files.tables.headings import fit, parse_heading

_DEEPEST, _MOST_PARTS, _LARGEST_YAML = 6, 2_000_000, 2**21
#: Lists of records within each other. Deeper ones are passed over.
_MOST_LISTS = 50
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_YAML_START = re.compile(r"---|%YAML|- |[\"']?[^\s,;:\"'][^,;:\t]{0,60}:( |$)")
_PLACE_KEYS = ("position", "pos", "coordinates", "coords", "location", "xyz", "xy", "point")


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Cell]:
    """Nested keys are joined by dots, and a list of plain values is numbered from 0."""
    cells: dict[str, Cell] = {}
    for key, value in record.items():
        if (
            isinstance(value, list)
            and len(value) < 100
            and not any(isinstance(v, dict | list) for v in value)
        ):
            value = dict(enumerate(value))
        if isinstance(value, dict) and depth < 2 and len(value) < 1000:
            cells |= _flat(value, f"{prefix}{key}.", depth + 1) if len(cells) < 1000 else {}
        elif not isinstance(value, dict | list):
            cells[f"{prefix}{key}"] = "" if value is None else str(value)
    return cells


def _unfolded(record: dict[str, Any], number: int, depth: int = 0) -> Iterator[tuple[int, dict[str, Cell]]]:
    """A record that holds a list of records gives a row for each of them."""
    inner = next((v for v in record.values() if isinstance(v, list) and v and isinstance(v[0], dict)), None)
    if inner is None or depth > _MOST_LISTS:
        yield number, _flat(record)
        return
    shared = _flat(record)
    for place, item in enumerate(inner, 1):
        for line, cells in _unfolded(item, number or place, depth + 1) if isinstance(item, dict) else ():
            yield line, {**({"line": str(number)} if number else {}), **shared, **cells}


def _parsed(text: str) -> Any:
    try:
        return _JSON.decode(text)
    except (ValueError, RecursionError):
        return None


def _check_syntax(source: Source) -> None:
    try:
        with suppress(RecursionError):
            _JSON.decode(source.text)
    except json.JSONDecodeError as error:
        remedy = "JSON allows no comment, and no comma after a last item"
        raise source.error(error.lineno, f"the syntax breaks at column {error.colno}", remedy) from None


def records(source: Source) -> list[Sheet]:
    """Readings as one JSON document, or as one on each line. No sheet if the source is neither."""
    if not re.search(r'^[^{\n"]{0,60}\{\s*"', source.text[:10_000], re.MULTILINE):
        return []
    if isinstance(whole := _parsed(source.text), list | dict):
        items = list(enumerate(whole, 1)) if isinstance(whole, list) else [(0, whole)]
    else:
        lines = [(n, line) for n, line in enumerate(source.text.split("\n"), 1) if line.strip()]
        items = [(n, _parsed(line[line.find("{") : line.rfind("}") + 1])) for n, line in lines]
    good = [(number, item) for number, item in items if isinstance(item, dict)]
    rows = [row for number, item in good for row in _unfolded(item, number)]
    if not rows and source.name.lower().endswith(".json"):
        _check_syntax(source)
    return [from_records("JSON", rows, len(items) - len(good))] if rows else []


def _coordinates(value: Any, axes: tuple[str, ...] = ("x", "y", "z")) -> dict[str, Cell]:
    parts = re.split(r"[,\s]+", value[:200].strip("[]() "), maxsplit=4) if isinstance(value, str) else value
    if not (
        isinstance(parts, list) and len(parts) in (2, 3) and all(isinstance(p, str | None) for p in parts)
    ):
        return {}
    cells = [part or "" for part in parts]
    # A gap is passed on, so that the anchor is refused and not taken for a mobile.
    return (
        dict(zip(axes, cells))
        if any(map(is_number, cells)) and all(is_number(c) or is_gap(c) for c in cells)
        else {}
    )


def _point(value: Any) -> dict[str, Cell]:
    """The cells of one entry that has a position; none if it has not."""
    if not isinstance(value, dict):
        return _coordinates(value)
    if len(value) > 100:
        return {}
    if isinstance(value.get("geometry"), dict) and "properties" in value:  # GeoJSON, RFC 7946
        place = _coordinates(value["geometry"].get("coordinates"), ("lon", "lat", "z"))
        named = _flat({"id": value["id"]} if "id" in value else {})
        named |= _flat(value["properties"]) if isinstance(value["properties"], dict) else {}
        axes = ["x", "y", *place]  # a feature's place is its geometry
        return (
            place
            and {k: v for k, v in named.items() if all(fit(parse_heading(k, 0), a) is None for a in axes)}
            | place
        )
    cells = {str(key): cell for key, cell in value.items() if isinstance(cell, str)}
    for key, inner in value.items():
        if parse_heading(key, 0).name in _PLACE_KEYS:
            unit = parse_heading(key, 0).unit
            place = _flat(inner, depth=2) if isinstance(inner, dict) else _coordinates(inner)
            cells |= {f"{axis}_{unit}" if unit else axis: str(cell) for axis, cell in place.items()}
    placed = any(fit(parse_heading(key, 0), role) is not None for key in cells for role in ("x", "lat"))
    return {**cells} if placed else {}


def _parallel_lists(node: dict[str, Any]) -> list[dict[str, Cell]]:
    """From a list of ids beside one of positions, or beside one for each axis."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and len(node) < 100}
    ids = next(
        (key for key in lists if parse_heading(key, 0).words[-1:] in (("ids",), ("id",), ("names",))), ""
    )
    others = {
        key: value for key, value in lists.items() if ids and key != ids and len(value) == len(lists[ids])
    }
    found = []
    for name, *values in zip(lists.get(ids, ()), *others.values()):
        place = next(filter(None, map(_coordinates, values)), None) or _point(dict(zip(others, values)))
        found += [{**place, "id": name}] if place and isinstance(name, str) else []
    return found


def _entries(node: Any) -> list[dict[str, Cell]]:
    """The named points in a list of entries, or in a mapping from ids to them."""
    if isinstance(node, dict) and (side_by_side := _parallel_lists(node)):
        return side_by_side
    if isinstance(node, dict):
        return [{"id": str(name), **cells} for name, value in node.items() if (cells := _point(value))]
    found = []
    for value in node:
        if (
            isinstance(value, list)
            and value
            and isinstance(value[0], str)
            and (place := _coordinates(value[1:]))
        ):
            found.append({"id": value[0], **place})
        elif isinstance(value, dict):
            found += [cells] if (cells := _point(value)) else _entries(value) if len(value) == 1 else []
    return found


def _document(source: Source) -> Any:
    first = next(
        (line for line in source.text[:10_000].split("\n") if line.strip()[:1] not in "#"), ""
    ).strip()
    named = source.name.lower().endswith((".yaml", ".yml", ".json", ".geojson"))
    if not (named or first.startswith(("{", "[")) or _YAML_START.match(first)):
        return None
    if (document := _parsed(source.text)) is not None:
        return document
    import yaml

    class Merging(yaml.BaseLoader):
        """It builds nothing but text, lists and mappings. A mapping's own keys win over those after <<."""

        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            own = super().construct_mapping(node, deep)
            merged = own.pop("<<", [])
            for other in merged if isinstance(merged, list) else [merged]:
                own = other | own if isinstance(other, dict) and len(other) < 1000 else own
            return own

    if named:
        limits.check(source.name, "characters of YAML", len(source.text), _LARGEST_YAML, "save it as CSV")
    try:
        return yaml.load(source.text, Merging) if len(source.text) <= _LARGEST_YAML else None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        if not named:
            return None  # a title above a table can look like YAML
        mark = getattr(error, "problem_mark", None)
        raise source.error(
            mark and mark.line + 1, "this is neither JSON nor YAML", "mend its syntax"
        ) from None


def point_lists(source: Source) -> list[Sheet]:
    """A sheet for each list of points in the document; only the anchors' if one is so named."""
    document = _document(source)
    found, waiting, parts = [], [("", document, 0)], 0
    while waiting and parts < _MOST_PARTS:  # aliases can make a small YAML file endless
        title, node, depth = waiting.pop()
        if not isinstance(node, dict | list):
            continue
        parts += 20 * len(node)
        inner = (
            [(f"{title}.{key}".lstrip("."), value, depth + 1) for key, value in node.items()]
            if isinstance(node, dict)
            else []
        )
        named = [
            each for each in inner if re.search("anchors|beacons", each[0].lower()) and not _point(each[1])
        ]
        if not named and (entries := _entries(node)):
            found.append(from_records(title or "document", enumerate(entries, 1)))
        elif depth < _DEEPEST:
            waiting += (named or inner)[::-1]
    if not found and isinstance(document, dict | list):
        remedy = "write each anchor as ID: [x, y], or as an entry with id, x and y"
        raise source.error(None, "there are no named positions in this JSON or YAML", remedy)
    return found
