"""A bar at a terminal, for work that takes more than a moment."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

#: Seconds before the bar appears, and between two drawings of it.
_DELAY, _PERIOD = 2.0, 0.25
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"

_free: ContextVar[Any] = ContextVar("the bar, unless a loop has it", default=None)


@contextmanager
def bar(shown: bool, title: str, by_stages: bool = False) -> Iterator[Any]:
    """A tqdm from 0 to 1, or None. A thread draws it, so that its clock runs while a kernel does.

    `by_stages` lends it to the loops that are `counted`.
    """
    if not shown:
        yield None
        return
    from tqdm import tqdm

    settings: Any = {"delay": _DELAY, "miniters": 0, "smoothing": 0, "leave": False, "disable": None}
    form = _FORMAT if by_stages else _FORMAT + "<{remaining}"
    with tqdm(desc=title, total=1.001, bar_format=form, **settings) as own:
        done = threading.Event()

        def draw() -> None:
            while not done.wait(_PERIOD):
                own.last_print_n = own.n  # tqdm would not draw a bar that has gone back for a new stage
                own.update(0)

        thread, token = threading.Thread(target=draw), _free.set(own if by_stages else None)
        thread.start()
        try:
            yield own
        finally:
            done.set()
            thread.join()
            _free.reset(token)


def stage(title: str, done: float = 0.0) -> None:
    if (own := _free.get()) is not None:
        own.desc, own.n = title, done


def counted(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    """The items, as a stage. If there are several, the stages within one of them are not shown."""
    own = _free.get()
    if own is None:
        yield from items
        return
    for number, item in enumerate(items):
        stage(title, number / total)
        _free.set(own if total == 1 else None)
        try:
            yield item
        finally:
            if total > 1:
                _free.set(own)
