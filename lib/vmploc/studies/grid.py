"""A grid of scenarios and methods, on this machine's cores or on a Dask cluster."""

import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from vmploc.errors import InputError
from vmploc.network import Array
from vmploc.protocol import METHODS, check_choice, check_count
from vmploc.solvers.compiling.jit import cores
from vmploc.studies.store import Store, read_plan
from vmploc.studies.trials import MEASURES, check_options, draw, run_chunk

Chunk = tuple[int, range]
# A notebook stores the bar's first state, so that must not hold a time that was measured.
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt}{unit}, {remaining} left"
_MOST_BYTES = 4 * 2**30


@dataclass(frozen=True, eq=False)
class Study:
    """The results of `study`, all simulated."""

    settings: list[dict[str, float]]
    methods: list[str]
    #: (measures, settings, methods, trials, mobiles)
    values: Array

    def get(self, measure: str, method: str, **where: float) -> Array:
        """(scenarios, mobiles) values of one measure, from the settings that match `where`.

        The measures are error (of the means), position_error, radius95, numbers_sent and alternating.
        """
        check_choice("measure", measure, MEASURES)
        check_choice("method", method, self.methods)
        chosen = [i for i, setting in enumerate(self.settings) if where.items() <= setting.items()]
        if not chosen:
            raise InputError(f"no setting of this study has {where}")
        return np.concatenate(self.values[MEASURES.index(measure), chosen, self.methods.index(method)])

    def errors(self, method: str, **where: float) -> Array:
        return self.get("error", method, **where)

    def rmse(self, method: str, **where: float) -> float:
        return float(np.sqrt(np.mean(self.errors(method, **where) ** 2)))

    def coverage(self, method: str, **where: float) -> float:
        """The share of nodes whose radius95 holds the truth."""
        return float(
            np.mean(self.get("position_error", method, **where) <= self.get("radius95", method, **where))
        )

    @classmethod
    def load(cls, folder: str | Path) -> "Study":
        """A finished study, from its folder."""
        plan = read_plan(Path(folder))
        store = Store(folder, plan)
        results = {chunk: store.load(*chunk) for chunk in _chunks(plan)}
        if missing := sum(result is None for result in results.values()):
            raise InputError(f"{folder} lacks {missing} chunks: run the same study again to finish it")
        return _assemble(plan, results)


def _chunks(plan: dict[str, Any]) -> list[Chunk]:
    size, trials = plan["chunk"], plan["trials"]
    starts = product(range(len(plan["settings"])), range(0, trials, size))
    return [(setting, range(start, min(start + size, trials))) for setting, start in starts]


def _assemble(plan: dict[str, Any], results: Mapping[Chunk, Any]) -> Study:
    measures, methods, _, mobiles = next(iter(results.values())).shape
    values = np.empty((measures, len(plan["settings"]), methods, plan["trials"], mobiles))
    for (setting, trials), result in results.items():
        values[:, setting, :, trials.start : trials.stop] = result
    return Study(plan["settings"], [label for label, _ in plan["methods"]], values)


def _on_threads(plan: dict[str, Any], chunks: list[Chunk], threads: int) -> Iterator[tuple[Chunk, Array]]:
    pool = futures.ThreadPoolExecutor(threads)
    try:
        pending = {pool.submit(run_chunk, plan, *chunk): chunk for chunk in chunks}
        for future in futures.as_completed(pending):
            yield pending[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(plan: dict[str, Any], chunks: list[Chunk], scheduler: str) -> Iterator[tuple[Chunk, Array]]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install vmploc with its `cluster` extra") from None
    try:
        client = distributed.Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {scheduler}: start one with `dask scheduler`"
        ) from None
    with client:
        pending = {client.submit(run_chunk, plan, *chunk, pure=False): chunk for chunk in chunks}
        for future in distributed.as_completed(list(pending), loop=client.loop):
            yield pending.pop(future), future.result()
            future.release()  # or a dying worker's finished chunks would be computed again


def study(
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("vmp", "bvmp"),
    *,
    scenario: str = "simple",
    radio_range: float | Sequence[float] = (10, 15),
    variance: float | Sequence[float] = (1, 1.5, 2, 3, 5),
    outliers: float | Sequence[float] = 0,
    trials: int = 200,
    seed: int = 0,
    out: str | Path | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Study:
    """Solve `trials` simulated scenarios of every setting with every method. The defaults are section 5.1.1.

    Args:
        methods: names ("sampler" too), or a dict from a label to options: method, prior ("gaussian",
            "floor" or "none"), absent_links, iterations, noise, effort, search, components, sweeps, and a
            Protocol's schedule, loss, on_loss, delay, timeout, on_late, send_on_change, stop and tolerance.
        scenario: "simple" or "large", as in `vmploc.scenarios`.
        out: a folder for finished chunks; the same call then resumes where it stopped.
        scheduler: the address of a Dask scheduler. Results do not depend on where they are computed.
    """
    check_choice("scenario", scenario, ("simple", "large"))
    for name, count, least in (
        ("trials", trials, 1),
        ("seed", seed, 0),
        ("threads", 1 if threads is None else threads, 1),
    ):
        check_count(name, count, least)
    named = (
        methods
        if isinstance(methods, Mapping)
        else {name: {"method": name} for name in np.atleast_1d(methods)}
    )
    axes = {"radio_range": radio_range, "variance": variance, "outliers": outliers}
    grid = np.array(list(product(*map(np.atleast_1d, axes.values()))), dtype=float)
    if not (named and grid.size and np.isfinite(grid).all() and (grid[:, :2] > 0).all()):
        raise InputError("a study needs a method, and positive, finite radio ranges and variances")
    if scenario == "large" and grid[:, 2].any():
        raise InputError('outliers are simulated in the scenario "simple" only')
    settings = [dict(zip(axes, row)) for row in grid.tolist()]
    for options in named.values():
        check_choice("method", options.get("method", "mbp"), (*METHODS, "sampler"))
        check_options(dict(options))
    for setting in settings:
        draw(scenario, setting, seed, 0)  # refuse a bad setting before a folder is claimed for it
    # A result is five numbers for each mobile.
    if (
        size := 40 * trials * len(settings) * len(named) * (100 if scenario == "large" else 10)
    ) > _MOST_BYTES:
        most = trials * _MOST_BYTES // size
        raise InputError(
            f"the results of so many trials would not fit in memory: run at most {most:,} at a time"
        )
    plan = {"scenario": scenario, "settings": settings, "methods": [[k, dict(v)] for k, v in named.items()]}
    plan |= {"trials": trials, "seed": seed, "chunk": min(max(trials // 20, 5), 500)}  # type: ignore[dict-item]
    plan = json.loads(json.dumps(plan, default=lambda value: value.item()))

    store = Store(out, plan) if out else None
    results = {chunk: store.load(*chunk) if store else None for chunk in _chunks(plan)}
    todo = [chunk for chunk, result in results.items() if result is None]
    work: Any = (
        _on_cluster(plan, todo, scheduler) if scheduler else _on_threads(plan, todo, threads or cores())
    )
    total = trials * len(settings)
    done = total - sum(len(chunk[1]) for chunk in todo)
    with (
        closing(work),
        tqdm(total=total, initial=done, unit=" scenarios", disable=not progress, bar_format=_BAR) as bar,
    ):
        for chunk, result in work:
            results[chunk] = result
            if store:
                store.save(chunk[0], chunk[1], result)
            bar.update(len(chunk[1]))
    return _assemble(plan, results)
