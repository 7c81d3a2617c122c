"""A bar at a terminal, for work that takes more than a moment."""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

#: Seconds before a bar appears.
_DELAY = 2.0
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
#: Whether the work in hand was asked to show its progress.
shown = ContextVar("shown", default=False)


def bar(title: str, total: float, items: Iterable[Any] | None = None, wanted: bool = True) -> tqdm:
    return tqdm(
        items, title, total, leave=False, delay=_DELAY, disable=None if wanted else True, bar_format=_FORMAT
    )


def counted(items: Iterable[Any], title: str, total: int) -> Iterable[Any]:
    """The items, under a bar if one is `shown`."""
    return bar(title, total, items) if total > 1 and shown.get() else items
