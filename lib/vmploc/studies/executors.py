"""Where a study's chunks are computed: on this machine's cores, or on a Dask cluster."""

import time
from collections.abc import Iterator
from concurrent import futures
from typing import Any

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.studies import trials

Chunk = tuple[int, range]
#: Seconds: how long a scheduler may be silent, or without a worker.
PATIENCE = 15


def on_threads(plan: dict[str, Any], chunks: list[Chunk], threads: int) -> Iterator[tuple[Chunk, Array]]:
    pool = futures.ThreadPoolExecutor(threads)
    try:
        pending = {pool.submit(trials.run_chunk, plan, *chunk): chunk for chunk in chunks}
        for future in futures.as_completed(pending):
            yield pending[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install vmploc with its `cluster` extra") from None
    try:
        return distributed.Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {scheduler}: start one with `dask scheduler`"
        ) from None


def on_cluster(plan: dict[str, Any], chunks: list[Chunk], scheduler: str) -> Iterator[tuple[Chunk, Array]]:
    ours = trials.version()

    # A local function travels as code, so a worker can run it whatever it has installed.
    def on_worker(chunk: Chunk | None = None) -> Array | str | None:
        """What is wrong with the worker, or else the chunk's result."""
        try:
            from vmploc.studies.trials import run_chunk, version
        except ImportError:
            return "no vmploc, or an older one"
        return version() if version() != ours else chunk and run_chunk(plan, *chunk)

    def accepted(answer: Any) -> Array:
        if isinstance(answer, str):
            raise InputError(f"a worker has {answer}, and this is {ours}: install the same on every worker")
        return answer

    with _connect(scheduler) as client:
        for answer in client.run(on_worker).values():
            accepted(answer)
        pool, staffed = client.get_executor(pure=False), time.monotonic()
        pending = {pool.submit(on_worker, chunk): chunk for chunk in chunks}
        while pending:
            done = futures.wait(pending, 1, futures.FIRST_COMPLETED).done
            for future in done:
                yield pending.pop(future), accepted(future.result())  # it may be from a newcomer
            if done or client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > PATIENCE:
                raise InputError(
                    f"the scheduler at {scheduler} has had no workers for {PATIENCE} s: "
                    f"start some with `dask worker {scheduler}`, and run the study again"
                )
