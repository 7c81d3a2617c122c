"""What radios print on a serial line, as a table. A round of ranging is one request, named by its line."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from vmploc.core.errors import InputError
from vmploc.files.source import Source
from vmploc.files.tables.sheets import Sheet, frame_sheet

Record = dict[str, str]


class Dialect(NamedTuple):
    """Regular expressions whose named groups are headings, such as `anchor` and `range_mm`.

    A group that ends in `_list` has a value for each of several readings, and one with `_hex` is in base 16.
    Bit k of `mask` says whether the kth of those is valid. Without an `anchor`, they are numbered from 0.
    """

    reading: str
    #: What comes before a round's readings. Its `count` says how many that line must have.
    opening: str = ""
    #: A round is one "line"; or runs until the next "opening", or until a link comes "again".
    ends: str = "line"
    #: Every reading has this, so a line with one too many is torn.
    mark: str = ""
    #: A line that gives an anchor's place.
    place: str = ""


_ID, _HEX = "[0-9A-Fa-f]{4}", "[0-9A-Fa-f]"
# The DWM1001 shell prints two decimals, so a range with fewer was cut short.
_RANGE = r"(?P<range_m>-?[0-9]{1,6}\.[0-9]{2,6})"
_XYZ = ", ?".join(rf"(?P<anchor_{axis}_m>-?[0-9]{{1,8}}(?:\.[0-9]{{1,6}})?)" for axis in "xyz")
_ADDRESS = "0x[0-9A-Fa-f….]{0,12}"  # a long one, which ends in the short one
_DIALECTS = [
    (
        "DWM1001",
        Dialect(rf",AN[0-9]+,(?P<anchor>{_ID}),{_XYZ},{_RANGE}", r"DIST,(?P<count>[0-9]{1,2})(?=,AN)"),
    ),
    ("DWM1001", Dialect(rf"(?P<anchor>{_ID})\[{_XYZ}\]={_RANGE}", mark="]=")),
    (
        "DRTLS Manager",
        Dialect(
            rf"\b(?P<anchor>{_ID}) distance=Distance\{{length=(?P<range_mm>-?[0-9]{{1,9}})[,}}]",
            rf"{_ADDRESS}(?P<tag>{_ID})\b",
            place=rf"{_ADDRESS}(?P<anchor>{_ID})\b.*initial-position:"
            + "".join(rf" {axis}=(?P<anchor_{axis}_mm>-?[0-9]+)" for axis in "xyz"),
        ),
    ),
    (
        "FiRa",
        Dialect(
            rf'mac_address=(?:0x)?(?P<anchor>{_HEX}{{4,16}}), *status="?(?P<status>\w+)"?'
            r"(?:, *distance\[cm\]=(?P<range_cm>-?[0-9]{1,9})(?=[,\]]))?",
            "SESSION_INFO_NTF|RANGE_DATA_NTF",
            ends="opening",
        ),
    ),
    (
        "UWB module's AT+RANGE",
        Dialect(
            rf"AT\+RANGE=tid:(?P<tag_list>[0-9]+),mask:(?P<mask>{_HEX}+),seq:[0-9]+,"
            r"range:\((?P<range_cm_list>[-0-9,]+)\)"
            r"(?:.*?ancid:\((?P<anchor_list>[-0-9,]+)\)|,rssi:\([-0-9.,]+\)\s*$)"
        ),
    ),
    (
        "TREK1000",
        Dialect(
            rf"\bmc (?P<mask>{_HEX}{{2}}) (?P<range_mm_hex_list>(?:{_HEX}{{8}} ){{4}})"
            rf"{_HEX}{{4}} {_HEX}{{2}} (?P<clock_ms_hex>{_HEX}{{1,8}}) [at](?P<tag_list>[0-9]+):"
        ),
    ),
    ("DW1000Ranging", Dialect(rf"from: (?P<anchor>\w+)\s+Range: {_RANGE} m", ends="again")),
]
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MONTH = "Jan|Feb|Ma[ry]|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec"
_DATE = rf"[0-9]{{1,4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,4}}|[0-9]{{8}}|(?:{_MONTH}) +[0-9]{{1,2}}"
_CLOCK = re.compile(rf"(?:(?:{_DATE})[ T_])?[0-9]{{1,2}}(?::[0-9]{{2}}){{2}}(?:[.,:][0-9]+)?(?: ?[AP]M)?")
_NUMBER = re.compile(r"(?<![\w.])[0-9]+(?:\.[0-9]+)?")  # and not the 3 of COM3
_LONGEST_LINE = 4000


def _own_dialect(pattern: str, source: Source) -> Dialect:
    """A user's. If no line has two readings, a round lasts until a link comes again."""
    try:
        names = re.compile(pattern).groupindex
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"--pattern is no regular expression ({error}): mend it") from None
    if not names:
        raise InputError(r"--pattern names no column: write groups as in (?P<anchor>\w+)=(?P<range_cm>\d+)")
    matches = [[*re.finditer(pattern, line)] for line in source.text[:100_000].split("\n")]
    ends = [match.string[max(match.end() - 1, 0) :] for in_line in matches for match in in_line]
    if ends and all(re.match("[0-9][.,]?[0-9]", end) for end in ends):
        cause = "every match of --pattern ends in the middle of a number"
        raise source.error(None, cause, r"take in all its digits, as [\d.,]+ does, or the comma after it")
    several = any("_list" in name for name in names) or max(map(len, matches)) > 1
    return Dialect(pattern, ends="line" if several else "again")


def _readings(match: re.Match[str]) -> Iterator[Record]:
    fields = match.groupdict("")
    mask = fields.pop("mask", "")
    lists = {name: fields.pop(name).replace(",", " ").split() for name in [*fields] if name.endswith("_list")}
    for k in range(max(map(len, lists.values()), default=1)):
        record = fields | {name[:-5]: cells[min(k, len(cells) - 1)] for name, cells in lists.items() if cells}
        try:
            if (mask and not int(mask, 16) >> k & 1) or record.get("anchor") == "-1":
                continue
            for name in [name for name in record if "_hex" in name]:
                record[name.replace("_hex", "")] = str(int(record.pop(name), 16))
        except ValueError:
            return
        if "tag_list" in lists and record["tag"].isdecimal():
            record["tag"] = f"tag {record['tag']}"  # such radios count tags and anchors apart, both from 0
        if lists:
            record.setdefault("anchor", str(k))
        yield record


def _records(dialect: Dialect, lines: list[tuple[int, str]]) -> Iterator[tuple[int, Record]]:
    shared: Record = {"request": "1", "time": ""}
    places: dict[str, Record] = {}
    heard: set[tuple[str, ...]] = set()
    for number, line in lines:
        if dialect.place and (place := re.search(dialect.place, line)):
            places[place["anchor"]] = {**place.groupdict()}
        opening = re.search(dialect.opening, line) if dialect.opening else None
        matches = [*re.finditer(dialect.reading, line)]
        found = [record for match in matches for record in _readings(match)]
        links = {(record.get("tag", ""), record.get("anchor", "")) for record in found}
        start = opening or (matches[0] if matches and not dialect.opening else None)
        if start and (dialect.ends != "again" or not heard or links & heard):
            stamp = _CLOCK.search(line, 0, start.start()) or _NUMBER.search(line, 0, start.start())
            shared = {"request": str(number), "time": stamp[0] if stamp else ""}
            shared, heard = shared | (opening.groupdict("") if opening else {}), set()
        heard |= links
        announced = shared.pop("count", None) or (line.count(dialect.mark) if dialect.mark else None)
        # Fewer than announced, or a piece of one: the line is torn. One twice: two lines have run together.
        is_whole = announced is None or str(len(found)) == str(len(links)) == str(announced).lstrip("0")
        if is_whole and (start or dialect.ends == "opening"):
            yield from (
                (number, shared | record | places.get(record.get("anchor", ""), {})) for record in found
            )


def _alike_in_time(records: list[tuple[int, Record]]) -> list[tuple[int, Record]]:
    """Most rounds have a time, or most have none. One of the others has lost its beginning."""
    timed = [bool(time) for (_, time), _ in groupby(records, lambda r: (r[1]["request"], r[1]["time"]))]
    usual = 2 * sum(timed) + timed[-1] > len(timed)
    return [(number, record) for number, record in records if bool(record["time"]) == usual]


def serial_log(source: Source, pattern: str | None = None) -> list[Sheet]:
    """One sheet, or none if the source is no such log."""
    if pattern:
        dialects = [("serial", _own_dialect(pattern, source))]
    else:
        dialects = [known for known in _DIALECTS if re.search(known[1].reading, source.text[:100_000])]
    if not dialects:
        return []
    name = dialects[0][0]
    lines = [(number, line) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()]
    plain = [(number, _ESCAPES.sub("", line)) for number, line in lines if len(line) < _LONGEST_LINE]
    records = [record for maker, dialect in dialects if maker == name for record in _records(dialect, plain)]
    if not records:
        remedy = (
            "check --pattern" if pattern else "if a line holds two reports, put each on a line of its own"
        )
        raise source.error(None, f"no line of this {name} log is one whole report", remedy)
    numbers, cells = zip(*_alike_in_time(sorted(records, key=lambda record: record[0])))
    frame = pd.DataFrame(cells, numbers)
    used = {*numbers, *frame["request"].astype(int)}
    if any(dialect.opening and re.search(dialect.opening, plain[-1][1]) for _, dialect in dialects):
        used.add(plain[-1][0])  # in a stream, its readings are still to come
    if "clock_ms" in frame and (frame["clock_ms"] == "0").all():  # as some firmware prints it
        del frame["clock_ms"]
    return [frame_sheet(f"{name} log", frame, len({number for number, _ in lines} - used))]
