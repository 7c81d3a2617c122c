"""What a column's heading says: its words, its unit, and the role or the anchor that they suggest."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from scipy import constants


def _spelt(values: dict[str, float]) -> dict[str, float]:
    return {name: value for names, value in values.items() for name in names.split()}


LENGTHS = _spelt(
    {
        "m meter meters metre metres": 1.0,
        "mm millimeter millimeters millimetre millimetres": 0.001,
        "cm centimeter centimeters centimetre centimetres": 0.01,
        "dm": 0.1,
        "km": 1000.0,
        "ft foot feet": constants.foot,
        "in inch inches": constants.inch,
        "yd yard yards": constants.yard,
        "mi mile miles": constants.mile,
    }
)
#: The spellings that are offered.
USUAL_LENGTHS = ("m", "cm", "mm", "dm", "km", "ft", "in", "yd")
DURATIONS = _spelt(
    {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
        "us μs usec usecs micros microsec microsecond microseconds": 1e-6,
        "ns nsec nsecs nanos nanosec nanosecond nanoseconds": 1e-9,
    }
)
#: The longer ones are units only of a clock: range_min is no range in minutes.
CLOCK_UNITS = DURATIONS | _spelt(
    {"min mins minute minutes": 60.0, "h hr hrs hour hours": 3600.0, "d days": 86400.0}
)
ANGLES = _spelt({"deg degree degrees °": 1.0, "rad radian radians": 1 / constants.degree})
UNITS = {*LENGTHS, *(f"{name}2" for name in LENGTHS), *DURATIONS, *ANGLES, "dbm", "db", "utc"}
UNITS |= {"nm", "nmi", "um", "μm", "pixels"}  # so that they are refused, and not taken for metres


class Heading(NamedTuple):
    text: str
    column: int
    words: tuple[str, ...]  # in lower case, without the unit
    unit: str  # in lower case; empty when none is given

    @property
    def name(self) -> str:
        return "".join(self.words)


def split_words(text: str) -> tuple[str, ...]:
    """'distanceFromTag', 'AP3_rtt' and 'ID1' in their parts."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", text)
    )
    return tuple(re.findall(r"[0-9]+|[^\W_0-9]+", spaced.casefold()))


@lru_cache(4096)
def _words_and_unit(text: str) -> tuple[tuple[str, ...], str]:
    plain, unit = unicodedata.normalize("NFKC", text).replace("^", "").strip(), ""
    if bracket := re.fullmatch(r"(.*?)[(\[]\s*(?:in )?(.*?)\s*[)\]]\W*", plain):
        plain, unit = bracket[1], bracket[2].casefold()
    elif (last := re.fullmatch(r"(.*?[^\W_])(?:[\W_]+in)?[\W_]+([^\W_]+)\W*", plain)) and last[
        2
    ].casefold() in UNITS:
        plain, unit = last[1], last[2].casefold()
    words = split_words(plain)
    while len(words) > 1 and words[0] in ("field", "header"):  # as ROS exports them
        words = words[1:]
    if not unit and len(words) > 1 and words[-1] in UNITS - {"in", "s"}:  # as in rangeMm
        return words[:-1], words[-1]
    if not unit and (glued := re.fullmatch("(range|dist|distance|std|[xyzd])(mm|cm|ft)", "".join(words))):
        return (glued[1],), glued[2]
    return words, unit


def parse_heading(cell: object, column: int) -> Heading:
    return Heading(str(cell), column, *_words_and_unit(str(cell)[:200]))


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# A link has no direction, so either end may go by any of these names.
_ENDS = _set(
    "a b from to node anchor tag source src target dest dst destination tx rx initiator responder sender "
    "receiver beacon mobile neighbor neighbour peer nodea nodeb node1 node2 id1 id2 ida idb nodeida nodeidb "
    "fromnode tonode"
)
_RADIOS = _set(
    "id uid uuid addr address mac bssid device dev radio ap anchor anc tag node beacon station sta robot "
    "drone uav agent vehicle phone user client rover landmark reference base remote local master slave"
)
_NOT_RADIOS = _set(
    "session msg message packet frame seq request run trial experiment test channel row record scan round "
    "point position pos location x y z lat lon height count num number type time rssi range distance dist"
)
_RANGES, _SIGNALS = _set("range ranges distance distances dist ranging"), _set("rssi rss signalstrength")
_STDS = _set("std stddev stdev sigma sd deviation")
#: With one of these words a column is about the ranges, or is what they should have been.
_NOT_MEASURED = _set(
    "true truth gt ground groundtruth real actual ref expected error err bias residual diff offset min max "
    "count num n id index quality status valid time rate x y z"
)
#: Each role's own names, which are as good as typing them into --columns.
_NAMES = {
    "end": _ENDS | {f"{name}id" for name in _ENDS},
    "range": _set("range ranges distance dist d measureddistance measuredrange"),
    "rssi": _SIGNALS,
    "std": _set("std sigma stdev stddev sd standarddeviation rangestd distancestd"),
    "variance": _set("variance var distancevariance rangevariance"),
    "request": _set("request requestid req epoch frame"),
    "time": _set("timestamp time datetime t"),
    "date": _set("date day"),
    "status": _set("status success valid ok isvalid rangestatus rangingstatus"),
    "kind": _set("type kind sensor sensortype msgtype messagetype topic event measurementtype"),
    "round": _set(
        "line round cycle scan scanid burst sample step seq sequence sequencenumber seqnum iteration"
    ),
    "id": _set("id node anchor tag nodeid anchorid tagid beacon"),
    "name": _set("name label anchorname nodename"),
    "x": _set("x east easting posx xpos xcoord"),
    "y": _set("y north northing posy ypos ycoord"),
    "z": _set("z height alt altitude elevation posz zpos zcoord"),
    "anchor_std": _set("std sigma stdev stddev sd standarddeviation"),
    "heading": _set("heading headingcw headingccw"),
    "c": _set("c ref reference refid referenceid refanchor referenceanchor nodec idc anchorc"),
    "difference": _set("difference"),
    "arrival": _set("arrival"),
    "angle": _set("angle aoa"),
    "bearing": _set("bearing"),
    "azimuth": _set("azimuth az azim aoaazimuth azimuthangle"),
    "elevation": _set("elevation"),
    "angle_std": _set("anglestd stdangle anglesigma bearingstd aoastd"),
    "lat": _set("lat latitude"),
    "lon": _set("lon lng long longitude"),
}
#: Names that count only in a table without ranges.
_OTHER_NAMES = {
    "difference": _set("tdoa rangedifference distancedifference timedifference"),
    "arrival": _set("toa arrivaltime timeofarrival pseudorange"),
    "angle": _set("doa angleofarrival"),
    "elevation": _set("el elev aoaelevation elevationangle angleelevation"),
}
_PLACE = "p|pos|position|coord|coords|coordinate|loc|location|utm|enu|local|world|map|anchor|anc|a|ap|beacon"
_AXES = {"x": "x|east|easting|(?<=utm)e", "y": "y|north|northing|(?<=utm)n", "z": "z|height|alt|altitude"}
_AXES |= {"lat": "lat|latitude", "lon": "lon|lng|longitude"}
_CLOCKS = _set("time timestamp stamp ts clock unixtime systime utc elapsed uptime tick ticks")


def fit(heading: Heading, role: str) -> int | None:
    """How well a heading suits a role: 0 by its own name, 1 by a word in it, 2 just possibly, None not."""
    words, name = set(heading.words), heading.name
    if name in _NAMES[role]:
        return 0
    measured, spread = not words & _NOT_MEASURED, words & (_STDS | {"var", "variance", "cov"})
    if role in ("end", "id"):
        good = bool(words & (_RADIOS | _ENDS - {"a", "b"})) and not (
            words & _NOT_RADIOS or spread or heading.unit
        )
    elif role == "range":
        measured = measured and not spread and not words & _SIGNALS
        good = measured and bool(words & _RANGES)
        by_flight = words & {"rtt", "ftm", "twr", "tof", "toa", "uwb"} and heading.unit in LENGTHS
        if measured and not good and (by_flight or name in ("r", "value", "measurement", "length")):
            return 2
    elif role == "rssi":
        good = measured and not spread and bool(words & _SIGNALS or heading.unit == "dbm")
    elif role in ("std", "variance"):
        own = _STDS if role == "std" else {"var", "variance", "cov"}
        good = bool(words & own) and words <= {*own, *_RANGES, "d", "r", "rtt", "dev", "standard", "noise"}
    elif role == "azimuth":
        good = measured and not spread and "azimuth" in words
    elif role in _OTHER_NAMES:
        good = name in _OTHER_NAMES[role]
    elif role == "time":
        timing = words & {"flight", "trip", "tx", "rx", "reply", "delay", "delta", "diff", "zone", "out"}
        good = not timing and (bool(words & _CLOCKS) or (name in DURATIONS and name != "s"))
    else:
        good = role in _AXES and bool(re.fullmatch(f"({_PLACE}){{0,2}}({_AXES[role]})({_PLACE})?", name))
    return 1 if good else None


Words = tuple[str, ...]


def _plain(words: Iterable[str]) -> Words:
    return tuple(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def _numbers(words: Words) -> list[int]:
    return [i for i, word in enumerate(words) if word.isdecimal()]


def all_words(heading: Heading) -> Words:
    """With what stands in brackets, unless that is a unit."""
    return _plain(heading.words + (() if heading.unit in UNITS else split_words(heading.unit)))


def numbered(heading: Heading) -> tuple[str, Words] | None:
    """The one number in a heading, and its other words."""
    words = all_words(heading)
    return (words[at[0]], words[: at[0]] + words[at[0] + 1 :]) if len(at := _numbers(words)) == 1 else None


class KnownIds:
    """The anchors' ids. `aliases` are other names for them, such as addresses. No guess is ever ambiguous."""

    def __init__(self, ids: Iterable[str] = (), aliases: Mapping[str, str] | None = None) -> None:
        self.ids = dict.fromkeys(ids)
        by_key, by_number = defaultdict(set), defaultdict(set)
        for name, anchor in ({**(aliases or {})} | {name: name for name in self.ids}).items():
            if anchor in self.ids:
                by_key["".join(words := self._words(name))].add(anchor)
                if len(at := _numbers(words)) == 1:
                    by_number[words[at[0]]].add(anchor)
        self._by_key = {key: found.pop() for key, found in by_key.items() if len(found) == 1}
        self._by_number = {key: found.pop() for key, found in by_number.items() if len(found) == 1}

    @staticmethod
    def _words(text: str) -> Words:
        return _plain(split_words(text[:200].casefold().removeprefix("0x")))

    def find(self, text: str) -> str | None:
        """The anchor that a cell names, whatever its case, separators and leading zeros."""
        return text if text in self.ids else self._by_key.get("".join(self._words(text)))

    def by_number(self, text: str) -> str | None:
        """3 for the anchor A3, or AP3 for the anchor 3. Two different prefixes are two different radios."""
        words = self._words(text)
        anchor = self._by_number.get(words[at[0]]) if len(at := _numbers(words)) == 1 else None
        return anchor if anchor and 1 in (len(words), len(self._words(anchor))) else None

    def in_heading(self, heading: Heading) -> tuple[str, Words] | None:
        """The anchor that a heading names, and the heading's other words."""
        if anchor := self.find(heading.text):
            return anchor, ()
        words = all_words(heading)
        for length in range(min(len(words), 12), 0, -1):
            for start in range(len(words) - length, -1, -1):  # dA is the distance to A, even with an anchor D
                if anchor := self._by_key.get("".join(words[start : start + length])):
                    return anchor, words[:start] + words[start + length :]
        name = "".join(words)
        for cut in range(1, len(name) - 3):  # as DWAB0C, where nothing parts a prefix from a long id
            if name[:cut].isalpha() and (anchor := self._by_key.get(name[cut:])):
                return anchor, (name[:cut],)
        number = numbered(heading)
        return (self._by_number[number[0]], number[1]) if number and number[0] in self._by_number else None
