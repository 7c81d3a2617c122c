"""Where a study's chunks are computed: on this machine's cores, or on a Dask cluster."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any

from vmploc.core.cache import QUIET
from vmploc.core.code import packed
from vmploc.core.errors import InputError, MethodError
from vmploc.core.runtime import ONE_BLAS_THREAD
from vmploc.studies import trials
from vmploc.studies.plans import Chunk
from vmploc.studies.trials import Results

Finished = Iterator[tuple[Chunk, Results]]
#: Seconds: how long a scheduler may be silent, or without a worker.
PATIENCE = 15


def _gathered(pool: Any, work: Callable[[Chunk], Results], chunks: list[Chunk]) -> Finished:
    pending = {pool.submit(work, chunk): chunk for chunk in chunks}
    for future in futures.as_completed(pending):
        yield pending[future], future.result()


def on_threads(plan: dict[str, Any], chunks: list[Chunk], threads: int) -> Finished:
    """For compiled methods, which let go of the interpreter's lock."""
    pool = futures.ThreadPoolExecutor(threads)
    try:
        yield from _gathered(pool, lambda chunk: trials.run_chunk(plan, *chunk), chunks)
    finally:
        pool.shutdown(cancel_futures=True)


def _packed(plan: dict[str, Any]) -> bytes:
    try:
        return packed(plan)
    except Exception as error:
        remedy = "keep such things out of its globals, or use threads=1"
        raise InputError(f"the study's code cannot be sent to other processes ({error}): {remedy}") from error


def _run_packed(plan: bytes, chunk: Chunk) -> Results:
    return trials.run_chunk(pickle.loads(plan), *chunk)


@contextmanager
def _failing_here(plan: dict[str, Any]) -> Iterator[None]:
    """Repeat a trial that failed elsewhere: only this process has the user's source, and their debugger."""
    try:
        yield
    except MethodError as error:
        remote = error
    else:
        return
    if remote.trial:
        trials.run_chunk(plan, *remote.trial)
    raise remote


def on_processes(plan: dict[str, Any], chunks: list[Chunk], processes: int) -> Finished:
    """For methods in Python. Each study has new processes, so that none holds code that has since changed."""
    import loky

    work = partial(_run_packed, _packed(plan))
    pool = loky.ProcessPoolExecutor(processes, env=ONE_BLAS_THREAD | {QUIET: "1"})
    with _failing_here(plan):
        try:
            yield from _gathered(pool, work, chunks)
        finally:
            pool.shutdown(kill_workers=True)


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


@contextmanager
def _watching(scheduler: str) -> Iterator[Any]:
    """Dask raises many kinds of error when its scheduler goes away."""
    with _connect(scheduler) as client:
        try:
            yield client
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | futures.CancelledError):
                raise
            remedy = "start it again, and run the study again to resume it"
            raise InputError(f"the scheduler at {scheduler} has gone away: {remedy}") from None


def on_cluster(plan: dict[str, Any], chunks: list[Chunk], scheduler: str) -> Finished:
    ours, sent = trials.version(), _packed(plan)

    # A local function travels as code, so a worker can run it whatever it has installed.
    def on_worker(chunk: Chunk | None = None) -> Any:
        """What is wrong with the worker, or else the chunk's result."""
        try:
            from vmploc.studies.trials import run_chunk, version
        except ImportError:
            return "no vmploc, or an older one"
        return version() if version() != ours else chunk and run_chunk(pickle.loads(sent), *chunk)

    def accepted(answer: Any) -> Results:
        if isinstance(answer, str):
            raise InputError(f"a worker has {answer}, and this is {ours}: install the same on every worker")
        return answer

    with _failing_here(plan), _watching(scheduler) as client:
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
