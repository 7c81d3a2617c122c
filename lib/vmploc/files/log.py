"""Several files as one log: with the anchors' own ids, in metres, and without fillers for no reading."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import PurePath
from typing import Any

import numpy as np

from vmploc.core.arrays import Array, numbered, pair_numbers
from vmploc.core.kinds import ANGLE, ARRIVAL, ELEVATION, RANGE
from vmploc.core.readings import LATEST_ARRIVAL, LONGEST, STEEPEST
from vmploc.core.text import some
from vmploc.files.readings import PER_READING, Hints, Readings, read_readings
from vmploc.files.source import Source
from vmploc.files.tables.cells import is_plain_number
from vmploc.files.tables.headings import KnownIds

#: The largest values of whole-number types, and rows of nines, as they come out in any unit.
_LIMITS = (32767, 65535, 2**31 - 1, 2**32 - 1, 9999, 99999, 999999)
_USUAL = {999.0, 1e5, 1e6, *(limit / scale for limit in _LIMITS for scale in (1, 100, 1000))} - {9.999}
#: dBm: no radio receives outside this.
_HEARD = (-200, 30)


def _stuck(values: Array, links: Array) -> float | None:
    """A value that many links repeat to the digit, while the others vary."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 20:
        return None
    commonest, next_count = distinct[counts.argmax()], np.sort(counts)[-2]
    return commonest if counts.max() >= 5 * next_count and len(set(links[values == commonest])) >= 3 else None


def _beyond(values: Array, links: Array, span: float) -> float | None:
    """The largest value, if it stands apart from the rest in a way that no distance would."""
    top = values == values.max()
    if top.all():
        return None
    value, rest, own = values.max(), values[~top], np.unique(links[top])
    if value < 1.2 * rest.max():
        return None
    if value in _USUAL and (top.sum() > 1 or value > 3 * rest.max()):
        return value
    impossible = value > rest.max() + span
    also_heard = len(own) > 1 and np.isin(links[~top], own).any()
    others = np.unique(rest, return_counts=True)[1]
    too_alike = len(others) > len(own) > 3 and top.sum() > 3 * others.max()
    return value if top.sum() >= 3 and (impossible or also_heard or too_alike) else None


def range_fillers(values: Array, links: Array, span: float) -> list[float]:
    """`links` numbers each value's link, and `span` is how far the anchors are apart, in the values' unit."""
    found = [value for value in (0.0, -1.0) if (values == value).any()]
    for _ in range(3):
        left = np.isfinite(values) & ~np.isin(values, found)
        filler = left.any() and (
            _beyond(values[left], links[left], span) or _stuck(values[left], links[left])
        )
        if not filler:
            break
        found.append(float(filler))
    return found


def signal_fillers(values: Array) -> list[float]:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    heard = (distinct > _HEARD[0]) & (distinct <= _HEARD[1]) & (distinct != 0)
    levels, repeats = distinct[heard], counts[heard]
    # As −110 among readings down to −95.
    floor = len(levels) > 1 and repeats[0] >= 3 and levels[0] <= min(-100, levels[1] - 4)
    return [*distinct[~heard].tolist(), *levels[: int(floor)].tolist()]


Places = Mapping[str, Array]


def _respell(readings: Readings, known: KnownIds) -> None:
    """A file that never spells an anchor as the anchors' file does may have its own way, as 0x7a01 or 3."""
    if known.ids.keys() & (ids := {*readings.a, *readings.b, *filter(None, readings.c)}):
        return
    found = {name: anchor for name in sorted(ids) if (anchor := known.find(name))}
    by_number = {name: anchor for name in sorted(set(readings.b)) if (anchor := known.by_number(name))}
    # Only if they pair off: ids from 0 against ids from 1 would agree in all but one.
    complete = len(by_number) == len(set(by_number.values())) == len(set(readings.b)) > 2
    if found := found or (by_number if complete and not by_number.keys() & set(readings.a) else {}):
        readings.a, readings.b, readings.c = (
            [found.get(name, name) for name in ends] for ends in (readings.a, readings.b, readings.c)
        )
        readings.notes.append(
            f"Ids taken for anchors: {some(f'{name!r} for {anchor!r}' for name, anchor in found.items())}."
        )


def _on_an_anchor(readings: Readings, anchors: Places) -> Array:
    """The zeros that are true: the node's other ranges, at that time, are the anchor's own distances."""
    true, heard = np.zeros(len(readings.a), dtype=bool), defaultdict(list)
    keys = list(zip(readings.labels or [""] * len(true), readings.a, readings.b))
    with_zeros = {keys[i][0] for i in (readings.values == 0).nonzero()[0]}
    for i, (label, a, b) in enumerate(keys):
        ranged = label in with_zeros and readings.values[i] >= 0 and readings.kinds[i] == RANGE
        if ranged and (a in anchors) != (b in anchors):
            heard[label, b if a in anchors else a].append((i, a if a in anchors else b))
    for links in heard.values():
        zeros = {anchor for i, anchor in links if readings.values[i] == 0}
        others = [
            (readings.values[i] * readings.metres[i], anchors[anchor])
            for i, anchor in links
            if readings.values[i] > 0
        ]
        if len(zeros) == 1 and len(others) >= 2:
            here = anchors[zeros.pop()]
            true[[i for i, _ in links]] = all(
                abs(d - np.linalg.norm(at - here)) < 0.2 + 0.01 * d for d, at in others
            )
    return true & (readings.values == 0)


def _discard_fillers(readings: Readings, anchors: Places, hints: Hints) -> None:
    found = [float(word.replace("−", "-")) for word in hints.missing if is_plain_number(word)]
    # Any value can be a true angle or difference, unless the user says otherwise.
    true = (readings.kinds != RANGE) & ~np.isin(readings.values, found)
    if "none" in hints.missing or true.all():
        pass
    elif hints.signal:
        found += signal_fillers(readings.values[~true])
    else:
        span = np.linalg.norm(np.ptp([*anchors.values()], axis=0)) if len(anchors) > 2 else np.inf
        links = pair_numbers(numbered(readings.a)[1], numbered(readings.b)[1])
        values = np.where(np.isin(readings.values, found) | true, np.nan, readings.values)
        true |= _on_an_anchor(readings, anchors) if (values == 0).any() else False
        found += range_fillers(values, links, span / readings.metres[0])
    present = set(np.intersect1d(readings.values, found).tolist())
    for value in sorted(present)[:50]:
        readings.discard(
            (readings.values == value) & ~true, f"of the value {value:.10g}, taken to mean no reading"
        )
    readings.discard(np.isin(readings.values, found) & ~true, "out of any radio's range")


def _carried_anchors(readings: Readings, wanted: Sequence[str]) -> dict[str, Array]:
    if readings.places is None:
        return {}
    if wanted:
        readings.places[[name not in wanted for name in readings.b]] = np.nan
    placed = np.flatnonzero(np.isfinite(readings.places).all(axis=1)).tolist()
    return {readings.b[i]: readings.places[i] for i in placed}


def _orient(readings: Readings, anchors: Places) -> None:
    """Where the headings do not say which end is `a`: an anchor reads an angle, and a mobile is timed."""
    if readings.compass:
        readings.values[readings.kinds == ANGLE] = 90 - readings.values[readings.kinds == ANGLE]
    if readings.directed or not readings.kinds.any():
        return
    for i, angular in zip(readings.kinds.nonzero()[0].tolist(), readings.angular[readings.kinds != RANGE]):
        a, b = readings.a[i], readings.b[i]
        if (a in anchors) != (b in anchors) and (b in anchors) == angular:
            readings.a[i], readings.b[i] = b, a
    if readings.angular.any():
        readings.notes.append("Angles are taken to be read at the anchors; --columns a=…,b=… says otherwise.")


def _one_file(
    source: Source, anchors: Places, known: KnownIds, wanted: Sequence[str], hints: Hints
) -> tuple[Readings, Places]:
    """Also the anchors: those given, or else those that it carries."""
    readings, both_ends = read_readings(source, anchors, known, hints)
    _respell(readings, known)
    anchors = anchors or _carried_anchors(readings, wanted)
    if not (both_ends or hints.unanchored) and (
        strangers := [name for name in dict.fromkeys(readings.b) if name not in anchors]
    ):
        # A lone tag cannot locate the radios that it hears.
        source.warnings.append(f"{source.name}: no position is known for {some(map(repr, strangers))}")
        unknown = np.array([name not in anchors for name in readings.b])
        readings.discard(unknown, "to radios of unknown position")
        readings.left_out += int(unknown.sum())
        readings.keep(~unknown)
    _discard_fillers(readings, anchors, hints)
    readings.values *= readings.metres
    _orient(readings, anchors)
    if (late := (readings.kinds == ARRIVAL) & (np.abs(readings.values) > LATEST_ARRIVAL)).any():
        remedy = "check its unit and --speed, or count from the start of each request"
        raise source.error(
            int(readings.rows[late.argmax()]), "the arrival is too large to be precise", remedy
        )
    most = np.select([readings.kinds == ARRIVAL, readings.kinds == ELEVATION], [np.inf, STEEPEST], LONGEST)
    if (absurd := np.abs(readings.values) > most).any():
        raise source.error(
            int(readings.rows[absurd.argmax()]),
            "the reading is beyond all reason",
            "correct it, or name it with --missing",
        )
    return readings, anchors


def check_anchors_stay(readings: Readings, anchors: Places, source: Source) -> None:
    """Only requests of plain ranges can each have their own anchors."""
    if readings.places is None:
        return
    names = [b if b in anchors else a for a, b in zip(readings.a, readings.b)]
    stated = [anchors.get(name, place) for name, place in zip(names, readings.places)]
    if (wrong := (np.abs(readings.places - stated) > 0).any(axis=1)).any():
        row, name = int(readings.rows[wrong.argmax()]), names[wrong.argmax()]
        raise source.error(
            row, f"anchor {name!r} is later put somewhere else", "split the log, or give --anchors"
        )


def _end_to_end(columns: list[Any]) -> Any:
    if any(column is None for column in columns):
        return None
    return [*chain(*columns)] if isinstance(columns[0], list) else np.concatenate(columns)


def _joined(parts: list[Readings], sources: Sequence[Source]) -> Readings:
    def has(part: Readings) -> dict[str, bool]:
        return {
            "times": part.labels is not None,
            "heights": part.places is not None and part.places.shape[1] == 3,
        }

    for part, source in zip(parts, sources):
        for what, _ in has(part).items() - has(parts[0]).items():
            raise source.error(
                None, f"only one of this file and {sources[0].name} has {what}", "locate them apart"
            )
        if part.labels and part.by_row:
            part.labels = [f"{PurePath(source.name).name}:{label}" for label in part.labels]
    whole = {name: _end_to_end([getattr(part, name) for part in parts]) for name in PER_READING}
    # Files that are laid out alike are described once.
    notes = {note.partition(": ")[2] or note: note for part in reversed(parts) for note in part.notes}
    return Readings(
        **whole,
        grouped=all(part.grouped for part in parts),
        counted=all(part.counted for part in parts),
        unit_stated=all(part.unit_stated for part in parts),
        discarded=sum((part.discarded for part in parts), Counter()),
        left_out=sum(part.left_out for part in parts),
        skipped_lines=sum(part.skipped_lines for part in parts),
        notes=[*notes.values()],
    )


def read_log(
    sources: Sequence[Source],
    anchors: Places,
    aliases: Mapping[str, str],
    wanted: Sequence[str],
    hints: Hints,
) -> tuple[Readings, dict[str, Array]]:
    """The readings, and the anchors: those given, or else the `wanted` ones that the log carries."""
    known = KnownIds(anchors, aliases)
    parts, sites = zip(*(_one_file(source, anchors, known, wanted, hints) for source in sources))
    readings = parts[0] if len(parts) == 1 else _joined([*parts], sources)
    if np.isnan(readings.values).all():
        strange = " and the anchors' ids" * bool(readings.left_out)
        raise sources[0].error(
            None, "there is no usable reading", f"check the column of measurements{strange}"
        )
    found = {name: place for site in sites for name, place in site.items()}
    if readings.kinds.any():
        for part, source in zip(parts, sources):
            check_anchors_stay(part, found, source)
        readings.places = None
    return readings, found
