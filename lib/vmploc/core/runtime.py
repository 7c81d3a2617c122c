"""What large inputs need of Python: threads that share a network's nodes, and no garbage collection."""

import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any

from vmploc.core import interpreter

#: Mobiles: a smaller network is done before the threads have paid for themselves.
LARGE = 1000
_SMALLEST_SHARE = 8
#: For processes that share the cores: BLAS's own threads would spin while they wait for each other.
ONE_BLAS_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@contextmanager
def team(threads: int) -> Iterator[None]:
    """Within this block `share` uses that many threads. None outlives it, so a later fork is safe."""
    interpreter.stop()  # undoing one thread's call would undo the others' work
    with ThreadPoolExecutor(threads) as pool:
        token = _team.set((pool, threads))
        try:
            yield
        finally:
            _team.reset(token)


def in_team() -> bool:
    return _team.get() is not None


def share(work: Callable[[slice], Any], count: int) -> list[Any]:
    """The results of `work` on consecutive slices that cover `count` nodes."""
    current = _team.get()
    if current is None or count < 2 * _SMALLEST_SHARE:
        return [work(slice(0, count))]
    pool, threads = current
    # Shares get smaller towards the end, so that no thread waits long for the last.
    cuts = [0]
    while cuts[-1] < count:
        cuts.append(
            min(count, cuts[-1] + max((count - cuts[-1]) // (2 * threads), _SMALLEST_SHARE, count // 200))
        )
    return list(pool.map(work, [slice(*ends) for ends in pairwise(cuts)]))


@contextmanager
def uncollected() -> Iterator[None]:
    """For work that keeps what it makes. Looking for cycles would take a third of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
