"""What a column's heading means: its role, and its unit."""

import re
import unicodedata
from typing import NamedTuple

from scipy import constants

_METRES_IN = {
    "m meter meters metre metres": 1.0,
    "mm millimeter millimeters millimetre millimetres": 0.001,
    "cm centimeter centimeters centimetre centimetres": 0.01,
    "dm": 0.1,
    "km": 1000.0,
    "ft foot feet": constants.foot,
    "in inch inches": constants.inch,
    "yd yard yards": constants.yard,
}
LENGTHS = {name: metres for names, metres in _METRES_IN.items() for name in names.split()}
_UNITS = {
    *LENGTHS,
    *(f"{name}2" for name in LENGTHS),
    "dbm",
    "db",
    "deg",
    "degrees",
    "s",
    "ms",
    "us",
    "ns",
    "utc",
}

# A link has no direction, so either end may go by any of these names.
_ENDS = "a b from to node anchor tag source src target dest dst destination tx rx initiator responder"
_ENDS += " sender receiver beacon mobile neighbor neighbour peer nodea nodeb node1 node2 id1 id2 ida idb"
_ENDS += " nodeida nodeidb fromnode tonode"
_REQUESTS = {"request": "request requestid req epoch frame", "time": "timestamp time datetime t"}

RANGE_ROLES = {
    "end": _ENDS + "".join(f" {name}id" for name in _ENDS.split()),
    "range": "range ranges distance dist d measureddistance measuredrange",
    "std": "std sigma stdev stddev sd standarddeviation rangestd distancestd",
    "variance": "variance var distancevariance rangevariance",
    "rssi": "rssi rss signalstrength",
    **_REQUESTS,
}
POINT_ROLES = {
    "id": "id node anchor tag nodeid anchorid tagid beacon",
    "name": "name label anchorname nodename",
    "x": "x east easting posx xpos xcoord",
    "y": "y north northing posy ypos ycoord",
    "z": "z height alt altitude elevation posz zpos zcoord",
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
    **_REQUESTS,
}


class Heading(NamedTuple):
    text: str
    column: int
    unit: str  # in lower case; empty when none is given


def split_unit(text: str) -> tuple[str, str]:
    """'Distance (cm)', 'range_mm' and 'x [ft]' as a bare name and a unit."""
    plain = unicodedata.normalize("NFKC", text[:200]).casefold().replace("^", "").strip()
    if bracket := re.fullmatch(r"(.*?)[(\[]\s*(?:in )?(.*?)\s*[)\]]\W*", plain):
        return "".join(re.findall(r"[^\W_]+", bracket[1])), bracket[2]
    words = re.findall(r"[^\W_]+", plain)
    if len(words) > 1 and words[-1] in _UNITS:
        return "".join(words[: -2 if words[-2] == "in" else -1]), words[-1]
    return "".join(words), ""


def recognise(cells: list[str | float], roles: dict[str, str]) -> dict[str, list[Heading]]:
    """The headings in a row, by role. Others are left out: extra columns do no harm."""
    role_of = {name: role for role, names in roles.items() for name in names.split()}
    found: dict[str, list[Heading]] = {}
    for column, cell in enumerate(cells[:1000]):
        name, unit = split_unit(str(cell))
        if name not in role_of and not unit and name[-2:] in ("mm", "cm", "ft"):  # as in rangeMm
            name, unit = name[:-2], name[-2:]
        if name in role_of:
            found.setdefault(role_of[name], []).append(Heading(str(cell), column, unit))
    return found
