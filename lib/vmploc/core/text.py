"""Users' text, made safe to show."""

from collections.abc import Iterable


def visible(text: object) -> str:
    """With control characters escaped, so that an id cannot recolour or rewrite a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def some(items: Iterable[str], most: int = 5) -> str:
    """The first few distinct items as a list in a sentence."""
    distinct = list(dict.fromkeys(items))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")
