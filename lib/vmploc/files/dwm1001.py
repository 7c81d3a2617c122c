"""The `les` and `lec` output of a DWM1001's shell. Each line names its anchors and is one request."""

import re
from typing import NamedTuple

from vmploc.files import limits
from vmploc.files.source import Source
from vmploc.network import Network

TAG = "tag"
# The shell prints two decimals, so a number with fewer was cut short.
_N = r"-?[0-9]{1,6}\.[0-9]{2,6}"
_C = r"-?[0-9]{1,8}(?:\.[0-9]{1,6})?"
_ID = "[0-9A-Fa-f]{4}"
_LES_ANCHOR = rf"({_ID})\[({_C}),({_C}),({_C})\]=({_N})"
_LEC_ANCHOR = rf",AN[0-9]+,({_ID}),({_C}),({_C}),({_C}),({_N})"
_LES = re.compile(rf"(?:{_LES_ANCHOR} *)+(?:le_us=[0-9]+ *)?(?:est\[[^\]]*\])?")
_LEC = re.compile(rf"DIST,([0-9]{{1,2}})(?:{_LEC_ANCHOR})+(?:,POS(?:,[^,]+){{4}})?")
# Terminal escapes, the prompt, and the time stamp that a terminal program may put first.
_NOISE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|dwm>|^\[[-0-9:. T]+\]|\x00")


class Log(NamedTuple):
    networks: dict[str, Network]  # by line number
    skipped: int


def is_log(source: Source) -> bool:
    return not source.is_workbook and bool(re.search(f"{_LES_ANCHOR}|{_LEC_ANCHOR}", source.text[:100_000]))


def _entries(line: str) -> list[tuple[str, ...]]:
    if _LES.fullmatch(line):
        return re.findall(_LES_ANCHOR, line)
    lec = _LEC.fullmatch(line)
    entries = re.findall(_LEC_ANCHOR, line)
    return entries if lec and int(lec[1]) == len(entries) else []


def read_log(source: Source, std: float | None = None) -> Log:
    """The module's own position estimate is not used."""
    limits.check(source.name, "rows", source.text.count("\n"), limits.ROWS)
    networks, skipped = {}, 0
    for number, line in enumerate(source.text.split("\n"), 1):
        entries = _entries(_NOISE.sub("", line).strip()) if len(line) < 2000 else []
        anchors = {name: [float(c) for c in point] for name, *point, _ in entries}
        if entries and len(anchors) == len(entries):  # an anchor twice: two lines have run together
            networks[str(number)] = Network(
                anchors, [(entry[0], TAG, float(entry[4]), std) for entry in entries]
            )
        elif line.strip():
            skipped += 1
    if not networks:
        raise source.error(None, "no line of this DWM1001 log is whole", "record `les` or `lec` again")
    return Log(networks, skipped)
