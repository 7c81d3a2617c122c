"""What a column's heading says: its unit, and the role that it is a name of."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def _spelt(values: dict[str, float]) -> dict[str, float]:
    return {name: value for names, value in values.items() for name in names.split()}


LENGTHS = _spelt(
    {
        "m meter meters metre metres": 1.0,
        "mm millimeter millimeters millimetre millimetres": 0.001,
        "cm centimeter centimeters centimetre centimetres": 0.01,
        "dm": 0.1,
        "km": 1000.0,
        "ft foot feet": 0.3048,
        "in inch inches": 0.0254,
        "yd yard yards": 0.9144,
        "mi mile miles": 1609.344,
    }
)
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
ANGLES = _spelt({"deg degree degrees °": 1.0, "rad radian radians": math.degrees(1)})
UNITS = {*LENGTHS, *(f"{name}2" for name in LENGTHS), *DURATIONS, *ANGLES, "dbm", "db", "utc"}
UNITS |= {"nm", "nmi", "um", "μm", "pixels"}  # so that they are refused, and not taken for metres


_ID = "(node)?(id|name|addr|address|mac|uid|uuid|no|number)?"
_END = "(?=..)(node|radio|device|anchor|tag)?(id)?"
_RANGE = "(range|ranges|distance|distances|dist)"
_STD = "(std|stddev|stdev|sigma|sd|standarddeviation)"
_PLACE = "(p|pos|position|coords?|coordinates?|loc|location|utm|enu|local|world|map)"
_ANCHOR = "(anchor|anc|ap|beacon)"
_STAMP = "(time|timestamp|stamp|ts|clock|elapsed)"


def _axis(names: str, number: int) -> tuple[str, ...]:
    return f"{_ANCHOR}{_PLACE}?({names})|({names}){_ANCHOR}", f"{_PLACE}?({names}){_PLACE}?|{_PLACE}{number}"


#: Each role's names, as patterns for a whole heading without its unit, case and punctuation.
#: An earlier pattern comes before a later one. "end" is a node that may be `a` or `b`.
_NAMES = {
    "a": (f"(a|from|source|src|tx|initiator|sender|tag|mobile|robot|drone|uav|phone|rover){_ID}|{_END}[1a]",),
    "b": (
        f"(b|to|target|dest|dst|destination|rx|responder|receiver|{_ANCHOR}|bssid|landmark|neighbou?r|peer)"
        f"{_ID}|{_END}[2b]",
    ),
    "c": (f"(c|ref|reference)(anchor)?{_ID}|{_END}c",),
    "end": (f"(node|radio|device|agent|station){_ID}", "id|mac|macaddress|addr|address"),
    "range": (f"(measured|raw|uwb)?{_RANGE}(raw|measured|fromtag|toanchor)?", "d|r|value|measurement|length"),
    "rssi": ("rssi|rss|signalstrength",),
    "std": (f"({_RANGE}|rtt|d)?{_STD}{_RANGE}?",),
    "variance": (f"{_RANGE}?(variance|var|cov){_RANGE}?",),
    "difference": ("difference", "tdoa|(range|distance|time)difference"),
    "arrival": ("arrival", "toa|arrivaltime|timeofarrival|pseudorange"),
    "angle": ("angle|aoa", "doa|angleofarrival"),
    "bearing": ("bearing",),
    "azimuth": ("(aoa|angle)?(azimuth|azim|az)(angle)?",),
    "elevation": ("(aoa|angle)?(elevation|elev|el)(angle)?",),
    "angle_std": (f"(angle|bearing|aoa){_STD}|{_STD}angle",),
    "request": ("(request|req)(id)?|frame",),
    "round": ("(round|cycle|scan)(id)?",),
    "time": (
        "time|timestamp|datetime|t",
        f"(unix|sys|system|elapsed|utc|local|ranging)?{_STAMP}({'|'.join(CLOCK_UNITS)})?",
        "uptime|epoch|utc|ticks?|" + "|".join(DURATIONS.keys() - {"s"}),
    ),
    "date": ("date|day",),
    "status": ("(range|ranging)?status", "success|valid|isvalid|ok"),
    "kind": ("kind|sensor|topic|event|(sensor|msg|message|measurement)?type",),
    "id": (
        f"id|(node|anchor|tag|beacon|ap|device|landmark){_ID}",
        "name|label",
        "bssid|mac|address",
        "no|nr|",
    ),
    "x": _axis("x|east|easting|utme", 0),
    "y": _axis("y|north|northing|utmn", 1),
    "z": _axis("z|height|alt|altitude|elevation", 2),
    "lat": (f"{_PLACE}?(lat|latitude)",),
    "lon": (f"{_PLACE}?(lon|lng|long|longitude)",),
    "anchor_std": (f"(anchor)?{_STD}",),
    "heading": ("heading",),
    "heading_cw": ("headingcw",),
    "heading_ccw": ("headingccw",),
}
POINT_ROLES = [*_NAMES][[*_NAMES].index("id") :]
READING_ROLES = [role for role in _NAMES if role not in (*POINT_ROLES, "end", "azimuth", "round")]
#: Added to the rank of a name that is only the last of several nested keys, as in `reading.range`.
_NESTED = 10


class Heading(NamedTuple):
    text: str
    column: int  # from 0
    name: str  # its letters and digits in lower case, without the unit
    unit: str  # in lower case; empty when none is given


def split_words(text: str) -> list[str]:
    """'distanceFromTag', 'AP3_rtt' and 'ID1' in their parts."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[0-9]+|[^\W_0-9]+", spaced.casefold())


def plain_id(text: str) -> str:
    """What is left of an id without its case, punctuation, 0x and leading zeros."""
    words = split_words(text[:200].casefold().removeprefix("0x"))
    return "".join(str(int(word)) if word.isdecimal() else word for word in words)


@lru_cache(4096)
def _name_and_unit(text: str) -> tuple[str, str]:
    plain = re.sub(r"^(field\.|header\.)+|\^", "", unicodedata.normalize("NFKC", text).strip())
    if bracket := re.fullmatch(r"(.*?)[(\[]\s*(?:in )?(.*?)\s*[)\]]\W*", plain):
        return "".join(split_words(bracket[1])), bracket[2].casefold()
    last = re.fullmatch(r"(.*?[^\W_])(?:[\W_]+in)?[\W_]+([^\W_]+)\W*", plain)
    if last and last[2].casefold() in UNITS:
        return "".join(split_words(last[1])), last[2].casefold()
    words = split_words(plain)
    if len(words) > 1 and words[-1] in UNITS - {"in", "s"}:  # as in rangeMm
        return "".join(words[:-1]), words[-1]
    glued = re.fullmatch("(range|dist|distance|std|[xyzd])(mm|cm|ft)", "".join(words))
    return (glued[1], glued[2]) if glued else ("".join(words), "")


def parse_heading(text: str, column: int = 0) -> Heading:
    return Heading(text, column, *_name_and_unit(text[:200]))


@lru_cache(2**16)
def rank(heading: Heading, role: str) -> int | None:
    """Which of the role's names the heading is, counting from 0; None if it is none of them."""
    for place, pattern in enumerate(_NAMES[role]):
        if re.fullmatch(pattern, heading.name):
            return place
    is_flight = heading.name in ("rtt", "ftm", "twr", "tof") and heading.unit in LENGTHS
    if (role == "range" and is_flight) or (role == "rssi" and heading.unit == "dbm"):
        return 1
    if last := re.search(r"\w\.([^\W\d][^.]*)$", heading.text):
        inner = rank(parse_heading(last[1]), role)
        return None if inner is None else _NESTED + inner
    return None
