"""What radios print on a serial line, as a table. A round of ranging is one request, named by its line."""

import re
from collections.abc import Iterator
from itertools import count, groupby
from typing import NamedTuple

from vmploc.core.errors import InputError
from vmploc.files.source import Cell, Source
from vmploc.files.tables.cells import Sheet, from_records

Record = dict[str, Cell]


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
            r"range:\((?P<range_cm_list>[-0-9,]+)\).*?ancid:\((?P<anchor_list>[-0-9,]+)\)"
        ),
    ),
    (
        "TREK1000",
        Dialect(
            rf"\bmc (?P<mask>{_HEX}{{2}}) (?P<range_mm_hex_list>(?:{_HEX}{{8}} ){{4}})"
            rf"{_HEX}{{4}} {_HEX}{{2}} {_HEX}{{1,8}} [at](?P<tag_list>[0-9]+):"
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


def own_dialect(pattern: str, text: str) -> Dialect:
    """A user's. If no line has two readings, a round lasts until a link comes again."""
    try:
        names = re.compile(pattern).groupindex
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"--pattern is no regular expression ({error}): mend it") from None
    if not names:
        raise InputError(r"--pattern names no column: write groups as in (?P<anchor>\w+)=(?P<range_cm>\d+)")
    lines = text[:100_000].split("\n")
    several = any("_list" in name for name in names) or any(
        len(re.findall(pattern, line)) > 1 for line in lines
    )
    return Dialect(pattern, ends="line" if several else "again")


def _readings(match: re.Match[str]) -> Iterator[Record]:
    fields: dict[str, str] = match.groupdict("")
    mask = fields.pop("mask", "")
    lists = {name: fields.pop(name).replace(",", " ").split() for name in [*fields] if name.endswith("_list")}
    for k in range(max(map(len, lists.values()), default=1)):
        own = fields | {name[:-5]: each[min(k, len(each) - 1)] for name, each in lists.items() if each}
        try:
            if (not mask or int(mask, 16) >> k & 1) and own.get("anchor") != "-1":
                own = {n.replace("_hex", ""): str(int(v, 16)) if "_hex" in n else v for n, v in own.items()}
                # Such radios count their tags and their anchors apart, both from 0.
                own |= {"tag": f"tag {own['tag']}"} if "tag_list" in lists and own["tag"].isdecimal() else {}
                yield {**own, "anchor": own.get("anchor", str(k))} if lists else {**own}
        except ValueError:
            return


def _records(dialect: Dialect, lines: list[tuple[int, str]]) -> Iterator[tuple[int, Record]]:
    shared: Record = {"request": "1", "time": ""}
    places: dict[Cell, Record] = {}
    heard: set[tuple[Cell, ...]] = set()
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
    known = [("serial", own_dialect(pattern, source.text))] if pattern else _DIALECTS
    if not (
        found := [each for each in known if pattern or re.search(each[1].reading, source.text[:100_000])]
    ):
        return []
    name, lines = (
        f"{found[0][0]} log",
        [(n, line) for n, line in zip(count(1), source.text.split("\n")) if line.strip()],
    )
    plain = [(n, _ESCAPES.sub("", line)) for n, line in lines if len(line) < _LONGEST_LINE]
    records = [record for own, dialect in found if own == found[0][0] for record in _records(dialect, plain)]
    if not records:
        raise source.error(
            None, f"no line of this {name} is whole", "check --pattern" if pattern else "record it again"
        )
    records = _alike_in_time(sorted(records, key=lambda record: record[0]))
    used = {int(line) for number, record in records for line in (number, record["request"])}
    if any(dialect.opening and re.search(dialect.opening, plain[-1][1]) for _, dialect in found):
        used.add(plain[-1][0])  # in a stream, its readings are still to come
    return [from_records(name, records, len({n for n, _ in lines} - used))]
