"""What radios print on a serial line, as a table. A round of ranging is one request, named by its line."""

import re
from collections.abc import Callable, Iterator

from vmploc.files.source import Cell, Source
from vmploc.files.tables.cells import Sheet, from_records

Records = Iterator[tuple[int, dict[str, Cell]]]
Lines = list[tuple[int, str]]

# The DWM1001 shell prints two decimals, so a range with fewer was cut short.
_RANGE, _AXIS = r"(-?[0-9]{1,6}\.[0-9]{2,6})", r"(-?[0-9]{1,8}(?:\.[0-9]{1,6})?)"
_LES = rf"([0-9A-Fa-f]{{4}})\[{_AXIS}, ?{_AXIS}, ?{_AXIS}\]={_RANGE}"
_LEC = rf",AN[0-9]+,([0-9A-Fa-f]{{4}}),{_AXIS},{_AXIS},{_AXIS},{_RANGE}"
_MANAGER = r"\b([0-9A-Fa-f]{4}) distance=Distance\{length=(-?[0-9]{1,9})[,}]"
_FIRA = (
    r'mac_address=(?:0x)?([0-9A-Fa-f]{4,16}), *status="?(\w+)"?(?:, *distance\[cm\]=(-?[0-9]{1,9})(?=[,\]]))?'
)
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_TIME = re.compile(
    r"(?:[0-9]{4}-[0-9]{2}-[0-9]{2}[ T])?[0-9]{1,2}(?::[0-9]{2}){2}(?:[.,:][0-9]+)?|[0-9]+(?:\.[0-9]+)?"
)
_LONGEST_LINE = 4000


def _when(number: int, prefix: str) -> dict[str, Cell]:
    stamp = _TIME.search(prefix)
    return {"request": str(number), "time": stamp[0] if stamp else ""}


def _dwm1001(lines: Lines) -> Records:
    """The shell's `les` and `lec`. The module's own estimate is not used."""
    for number, line in lines:
        counted = re.search(r"DIST,([0-9]{1,2})(?=,AN)", line)
        entries = list(re.finditer(_LEC if counted else _LES, line))
        names = {entry[1] for entry in entries}
        # Fewer than announced, or a piece of one: the line is torn. One twice: two lines have run together.
        expected = int(counted[1]) if counted else line.count("]=")
        for entry in entries if len(entries) == len(names) == expected else ():
            fields = dict(
                zip(("anchor", "anchor_x_m", "anchor_y_m", "anchor_z_m", "range_m"), entry.groups())
            )
            yield number, {**_when(number, line[: (counted or entries[0]).start()]), **fields}


def _manager(lines: Lines) -> Records:
    """The log of the DRTLS Manager app. Its long addresses end in the short ones."""
    places: dict[str, dict[str, Cell]] = {}
    for number, line in lines:
        if not (speaker := re.search(r"0x[0-9A-Fa-f….]{0,12}([0-9A-Fa-f]{4})\b", line)):
            continue
        if at := re.search(r"initial-position: x=(-?[0-9]+) y=(-?[0-9]+) z=(-?[0-9]+)", line):
            places[speaker[1]] = {f"anchor_{axis}_mm": value for axis, value in zip("xyz", at.groups())}
        for anchor, length in re.findall(_MANAGER, line):
            fields: dict[str, Cell] = {"tag": speaker[1], "anchor": anchor, "range_mm": length}
            yield number, _when(number, line[: speaker.start()]) | fields | places.get(anchor, {})


def _fira(lines: Lines) -> Records:
    """Qorvo's FiRa shell. A notification may run over several lines."""
    when = _when(1, "")
    for number, line in lines:
        if start := re.search("SESSION_INFO_NTF|RANGE_DATA_NTF", line):
            when = _when(number, line[: start.start()])
        for anchor, status, length in re.findall(_FIRA, line):
            yield number, when | {"anchor": anchor, "status": status, "range_cm": length}


_FORMATS: dict[str, tuple[str, Callable[[Lines], Records]]] = {
    "DWM1001 log": (f"{_LES}|{_LEC}", _dwm1001),
    "DRTLS Manager log": (_MANAGER, _manager),
    "FiRa log": (_FIRA, _fira),
}


def serial_log(source: Source) -> list[Sheet]:
    """One sheet, or none if the source is no such log."""
    for name, (sign, read) in _FORMATS.items():
        if re.search(sign, source.text[:100_000]):
            lines = [(number, line) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()]
            records = list(
                read([(n, _ESCAPES.sub("", line)) for n, line in lines if len(line) < _LONGEST_LINE])
            )
            if not records:
                raise source.error(None, f"no line of this {name} is whole", "record it again")
            used = {int(line) for number, record in records for line in (number, record["request"])}
            return [from_records(name, records, len(lines) - len(used))]
    return []
