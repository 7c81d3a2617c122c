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
from vmploc.files.options import ReadOptions
from vmploc.files.readings import PER_READING, Log, read_readings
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


def _respell(log: Log, known: KnownIds) -> None:
    """A file that never spells an anchor as the anchors' file does may have its own way, as 0x7a01 or 3."""
    if known.ids.keys() & (ids := {*log.a, *log.b, *filter(None, log.c)}):
        return
    found = {name: anchor for name in sorted(ids) if (anchor := known.find(name))}
    by_number = {name: anchor for name in sorted(set(log.b)) if (anchor := known.by_number(name))}
    # Only if they pair off: ids from 0 against ids from 1 would agree in all but one.
    complete = len(by_number) == len(set(by_number.values())) == len(set(log.b)) > 2
    if found := found or (by_number if complete and not by_number.keys() & set(log.a) else {}):
        log.a, log.b, log.c = ([found.get(name, name) for name in ends] for ends in (log.a, log.b, log.c))
        log.notes.append(
            f"Ids taken for anchors: {some(f'{name!r} for {anchor!r}' for name, anchor in found.items())}."
        )


def _on_an_anchor(log: Log, anchors: Places) -> Array:
    """The zeros that are true: the node's other ranges, at that time, are the anchor's own distances."""
    true, heard = np.zeros(len(log.a), dtype=bool), defaultdict(list)
    keys = list(zip(log.labels or [""] * len(true), log.a, log.b))
    with_zeros = {keys[i][0] for i in (log.values == 0).nonzero()[0]}
    for i, (label, a, b) in enumerate(keys):
        ranged = label in with_zeros and log.values[i] >= 0 and log.kinds[i] == RANGE
        if ranged and (a in anchors) != (b in anchors):
            heard[label, b if a in anchors else a].append((i, a if a in anchors else b))
    for links in heard.values():
        zeros = {anchor for i, anchor in links if log.values[i] == 0}
        others = [
            (log.values[i] * log.metres[i], anchors[anchor]) for i, anchor in links if log.values[i] > 0
        ]
        if len(zeros) == 1 and len(others) >= 2:
            here = anchors[zeros.pop()]
            true[[i for i, _ in links]] = all(
                abs(d - np.linalg.norm(at - here)) < 0.2 + 0.01 * d for d, at in others
            )
    return true & (log.values == 0)


def _discard_fillers(log: Log, anchors: Places, options: ReadOptions) -> None:
    found = [float(word.replace("−", "-")) for word in options.missing if is_plain_number(word)]
    # Any value can be a true angle or difference, unless the user says otherwise.
    true = (log.kinds != RANGE) & ~np.isin(log.values, found)
    if "none" in options.missing or true.all():
        pass
    elif options.signal:
        found += signal_fillers(log.values[~true])
    else:
        span = np.linalg.norm(np.ptp([*anchors.values()], axis=0)) if len(anchors) > 2 else np.inf
        links = pair_numbers(numbered(log.a)[1], numbered(log.b)[1])
        values = np.where(np.isin(log.values, found) | true, np.nan, log.values)
        true |= _on_an_anchor(log, anchors) if (values == 0).any() else False
        found += range_fillers(values, links, span / log.metres[0])
    present = set(np.intersect1d(log.values, found).tolist())
    for value in sorted(present)[:50]:
        log.discard((log.values == value) & ~true, f"of the value {value:.10g}, taken to mean no reading")
    log.discard(np.isin(log.values, found) & ~true, "out of any radio's range")


def _carried_anchors(log: Log, wanted: Sequence[str]) -> dict[str, Array]:
    if log.places is None:
        return {}
    if wanted:
        log.places[[name not in wanted for name in log.b]] = np.nan
    placed = np.flatnonzero(np.isfinite(log.places).all(axis=1)).tolist()
    return {log.b[i]: log.places[i] for i in placed}


def _orient(log: Log, anchors: Places) -> None:
    """Where the headings do not say which end is `a`: an anchor reads an angle, and a mobile is timed."""
    if log.compass:
        log.values[log.kinds == ANGLE] = 90 - log.values[log.kinds == ANGLE]
    if log.directed or not log.kinds.any():
        return
    for i, angular in zip(log.kinds.nonzero()[0].tolist(), log.angular[log.kinds != RANGE]):
        a, b = log.a[i], log.b[i]
        if (a in anchors) != (b in anchors) and (b in anchors) == angular:
            log.a[i], log.b[i] = b, a
    if log.angular.any():
        log.notes.append("Angles are taken to be read at the anchors; --columns a=…,b=… says otherwise.")


def _one_file(source: Source, anchors: Places, known: KnownIds, options: ReadOptions) -> tuple[Log, Places]:
    """Also the anchors: those given, or else those that it carries."""
    log, both_ends = read_readings(source, anchors, known, options)
    _respell(log, known)
    anchors = anchors or _carried_anchors(log, options.anchor_ids)
    if not (both_ends or options.relative) and (
        strangers := [name for name in dict.fromkeys(log.b) if name not in anchors]
    ):
        # A lone tag cannot locate the radios that it hears.
        source.warnings.append(f"{source.name}: no position is known for {some(map(repr, strangers))}")
        unknown = np.array([name not in anchors for name in log.b])
        log.discard(unknown, "to radios of unknown position")
        log.left_out += int(unknown.sum())
        log.keep(~unknown)
    _discard_fillers(log, anchors, options)
    log.values *= log.metres
    _orient(log, anchors)
    if (late := (log.kinds == ARRIVAL) & (np.abs(log.values) > LATEST_ARRIVAL)).any():
        remedy = "check its unit and --speed, or count from the start of each request"
        raise source.error(int(log.rows[late.argmax()]), "the arrival is too large to be precise", remedy)
    most = np.select([log.kinds == ARRIVAL, log.kinds == ELEVATION], [np.inf, STEEPEST], LONGEST)
    if (absurd := np.abs(log.values) > most).any():
        raise source.error(
            int(log.rows[absurd.argmax()]),
            "the reading is beyond all reason",
            "correct it, or name it with --missing",
        )
    return log, anchors


def _check_anchors_stay(log: Log, anchors: Places, source: Source) -> None:
    """Only a log of plain ranges can carry anchors that move."""
    if log.places is None:
        return
    names = [b if b in anchors else a for a, b in zip(log.a, log.b)]
    stated = [anchors.get(name, place) for name, place in zip(names, log.places)]
    if (wrong := (np.abs(log.places - stated) > 0).any(axis=1)).any():
        row, name = int(log.rows[wrong.argmax()]), names[wrong.argmax()]
        raise source.error(
            row,
            f"anchor {name!r} is later put somewhere else",
            "give its places in --anchors, with a column of times",
        )


def _end_to_end(columns: list[Any]) -> Any:
    if any(column is None for column in columns):
        return None
    return [*chain(*columns)] if isinstance(columns[0], list) else np.concatenate(columns)


def _joined(parts: list[Log], sources: Sequence[Source]) -> Log:
    def has(part: Log) -> dict[str, bool]:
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
    return Log(
        **whole,
        grouped=all(part.grouped for part in parts),
        counted=all(part.counted for part in parts),
        unit_stated=all(part.unit_stated for part in parts),
        clock_doubt=next((part.clock_doubt for part in parts if part.clock_doubt), ""),
        unproven=next((part.unproven for part in parts if part.unproven), ""),
        compass=any(part.compass for part in parts),
        discarded=sum((part.discarded for part in parts), Counter()),
        left_out=sum(part.left_out for part in parts),
        skipped=sum((part.skipped for part in parts), Counter()),
        notes=[*notes.values()],
    )


def read_log(
    sources: Sequence[Source], anchors: Places, aliases: Mapping[str, str], options: ReadOptions
) -> tuple[Log, dict[str, Array]]:
    """The readings, and the anchors: those given, or else those that the log carries."""
    known = KnownIds(anchors, aliases)
    parts, sites = zip(*(_one_file(source, anchors, known, options) for source in sources))
    log = parts[0] if len(parts) == 1 else _joined([*parts], sources)
    if np.isnan(log.values).all():
        causes = ", ".join(f"{count} {cause}" for cause, count in (+log.discarded).most_common(2))
        remedy = "check the column of measurements" + " and the anchors' ids" * bool(log.left_out)
        remedy = (
            "if that column means no failure, give --columns status=" if "failed by" in causes else remedy
        )
        remedy += "; signal strengths need their minus sign" * options.signal
        raise sources[0].error(None, f"there is no usable reading ({causes})", remedy)
    found = {name: place for site in sites for name, place in site.items()}
    if log.kinds.any():
        for part, source in zip(parts, sources):
            _check_anchors_stay(part, found, source)
        log.places = None
    return log, found
