"""Where a study's chunks are computed: on this machine's cores by joblib, or on a Dask cluster."""

import os
import pickle
import sys
from collections.abc import Iterator
from concurrent import futures
from typing import Any

import joblib

from vmploc.core.cache import QUIET
from vmploc.core.code import packed
from vmploc.core.errors import InputError
from vmploc.studies import trials
from vmploc.studies.plans import Chunk
from vmploc.studies.trials import Results

Finished = Iterator[tuple[Chunk, Results]]
#: Seconds: how long a scheduler may be silent, or without its first worker.
PATIENCE = 15
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def _packed(plan: dict[str, Any]) -> bytes:
    try:
        return packed(plan)
    except Exception as error:
        remedy = "keep such things out of its globals, or use threads=1"
        raise InputError(f"the study's code cannot be sent to other processes ({error}): {remedy}") from error


def _run(plan: Any, chunk: Chunk) -> tuple[Chunk, Results]:
    if isinstance(plan, bytes):  # in a process of its own
        os.environ[QUIET] = "1"
        plan = pickle.loads(plan)
    return chunk, trials.run_chunk(plan, *chunk)


def on_cores(plan: dict[str, Any], chunks: list[Chunk], cores: int, is_python: bool) -> Finished:
    """Compiled methods let go of the interpreter's lock, and so need only threads."""
    cores = max(min(cores, len(chunks)), 1)
    in_processes = is_python and cores > 1
    sent = _packed(plan) if in_processes else plan
    pool = joblib.Parallel(
        cores, backend="loky" if in_processes else "threading", return_as="generator_unordered", batch_size=1
    )
    try:
        yield from pool(joblib.delayed(_run)(sent, chunk) for chunk in chunks)
    finally:
        if in_processes:  # so that none holds a module that is edited before the next study
            joblib.externals.loky.get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def on_cluster(plan: dict[str, Any], chunks: list[Chunk], scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install vmploc with its `cluster` extra") from None
    ours, sent = trials.version(), _packed(plan)

    # A local function travels as code, so a worker can run it whatever it has installed.
    def on_worker(chunk: Chunk) -> Any:
        """What is wrong with the worker, or else the chunk's result."""
        try:
            from vmploc.studies.trials import run_chunk, version
        except ImportError:
            return "no vmploc, or an older one"
        return version() if version() != ours else (chunk, run_chunk(pickle.loads(sent), *chunk))

    try:
        with distributed.Client(scheduler, timeout=PATIENCE, set_as_default=False) as client:
            client.wait_for_workers(1, PATIENCE)
            for worker in client.get_versions()["workers"].values():  # code for another Python would crash it
                if not (theirs := worker["host"]["python"]).startswith(f"{_PYTHON}."):
                    raise InputError(
                        f"a worker has Python {theirs}, and this is {_PYTHON}: use the same on every worker"
                    )
            pool = client.get_executor(pure=False)
            for future in futures.as_completed([pool.submit(on_worker, chunk) for chunk in chunks]):
                if isinstance(answer := future.result(), str):
                    raise InputError(
                        f"a worker has {answer}, and this is {ours}: install the same on every worker"
                    )
                yield answer
    except (OSError, futures.CancelledError):
        remedy = "start them with `dask scheduler` and `dask worker`, and run the study again to resume it"
        raise InputError(f"no Dask scheduler with a worker answers at {scheduler}: {remedy}") from None
