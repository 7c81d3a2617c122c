"""Users' text made safe to show, and the methods' names in print."""

from collections.abc import Iterable


def visible(text: object) -> str:
    """With control characters escaped, so that an id cannot recolour or rewrite a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def some(items: Iterable[str], most: int = 5) -> str:
    """The first few distinct items as a list in a sentence."""
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")


def printable(text: object, most: int = 24) -> str:
    """A user's text as a label: on one line, and short."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= most else line[: most - 1] + "…"


class _Labels(dict[str, str]):
    def __missing__(self, method: str) -> str:
        """A user's method goes by its own name."""
        return printable(method, 40)


LABELS = _Labels({name: name.upper() for name in ("vmp", "ac", "ls", "wls", "sdp", "ml", "rgpa")})
LABELS |= {"bvmp": "B-VMP", "mbp": "mbp", "dgn": "dgn", "joint": "joint", "sampler": "Sampler"}
LABELS |= {"nbp": "NBP", "plbp": "PLBP", "spbp": "SPBP", "dv": "DV-distance", "mds": "MDS-MAP"}
