"""A grid of scenarios and methods, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from vmploc.core.arrays import Array
from vmploc.core.cache import QUIET
from vmploc.core.errors import InputError, MethodError, check_choice, check_count
from vmploc.core.jit import cores
from vmploc.core.scenario import Scenario
from vmploc.journeys import Journey
from vmploc.methods import is_interpreted
from vmploc.scenarios import SHAPES
from vmploc.studies import plans
from vmploc.studies.executors import Finished, on_cluster, on_cores
from vmploc.studies.results import Study
from vmploc.studies.store import Store
from vmploc.studies.trials import MEASURES, Given, draw, options_in, run_chunk

_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt}{unit}, {remaining} left"
_MOST_BYTES = 4 * 2**30


def _readings(example: Scenario | Journey) -> Array:
    """Their values, to tell two draws apart."""
    if isinstance(example, Journey):
        return example.readings.select_dtypes("number").to_numpy()
    return example.network.columns.value


def _about_data(plan: dict[str, Any], requests: int) -> dict[str, Any]:
    """What a plan must say of data that are not simulated afresh for each trial."""
    first, later = (draw(plan["scenario"], plan["settings"][0], plan["seed"], t) for t in (0, requests))
    about: dict[str, Any] = {} if first.origin == "simulated" else {"origin": first.origin}
    if plan["trials"] > requests and np.array_equal(_readings(first), _readings(later), equal_nan=True):
        about["repeats"] = True
    return about


def _try_out(plan: dict[str, Any]) -> None:
    """Refuse a bad setting before a folder is claimed for it."""
    mobiles, trials = 0, plan["trials"]
    for setting in plan["settings"]:
        example = draw(plan["scenario"], setting, plan["seed"], 0)
        moves = isinstance(example, Journey)
        mobiles = max(mobiles, len(example.truth))
        for label, options in plan["methods"]:
            options_in(plan, setting, label, options)
            if options["method"] in (("sampler",) if moves else plans.TRACKERS):
                raise InputError(f"{label!r} needs a {'Scenario' if moves else 'Journey'}: leave it out")
    if (
        size := 8 * len(MEASURES) * trials * len(plan["settings"]) * len(plan["methods"]) * mobiles
    ) > _MOST_BYTES:
        most = trials * _MOST_BYTES // size
        raise InputError(
            f"the results of so many trials would not fit in memory: run at most {most:,} at a time"
        )


def _finished(plan: dict[str, Any], chunks: list[plans.Chunk], scheduler: str | None, cores: int) -> Finished:
    methods = [
        options["method"] for _, options in plan["methods"] if options["method"] not in plans.YARDSTICKS
    ]
    is_python = callable(plan["scenario"]) or any(map(is_interpreted, methods))
    try:
        yield from (
            on_cluster(plan, chunks, scheduler) if scheduler else on_cores(plan, chunks, cores, is_python)
        )
        return
    except MethodError as error:
        failure = error
    # Only this process has the user's source, and their debugger.
    if failure.trial and (scheduler or cores > 1):
        run_chunk(plan, *failure.trial)
    raise failure


def _check_stored(plan: dict[str, Any], results: dict[plans.Chunk, Any], folder: Any) -> None:
    """Whatever code or data has changed since must leave one stored trial of each setting the same."""
    latest = {setting: (trials, chunk) for (setting, trials), chunk in results.items() if chunk}
    for setting, (trials, chunk) in latest.items():
        again = run_chunk(plan, setting, trials[:1])
        width = again.nodes.shape[-1]
        stored = np.append(chunk.nodes[: len(again.nodes), :, 0, :width], chunk.traffic[..., 0])
        fresh = np.append(again.nodes, np.where(np.isnan(chunk.traffic[..., :1]), np.nan, again.traffic))
        if stored.shape != fresh.shape or not np.allclose(stored, fresh, rtol=1e-6, equal_nan=True):
            raise InputError(
                f"{folder} holds a study with other code for it, as trial {trials[0]} now differs: "
                "choose another folder, or delete that one"
            )


def study(
    methods: Any = ("vmp", "bvmp"),
    *,
    scenario: str | Scenario | Journey | Callable[..., Scenario | Journey] = "simple",
    grid: Mapping[str, Any] | None = None,
    radio_range: float | Sequence[float] | None = None,
    variance: float | Sequence[float] | None = None,
    outliers: float | Sequence[float] = 0,
    links: float | Sequence[float] | None = None,
    nodes: int | None = None,
    lasting: float | Sequence[float] | None = None,
    trials: int | None = None,
    seed: int = 0,
    history: bool = False,
    out: str | Path | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Study:
    """Solve `trials` scenarios of every setting with every method. The defaults are section 5.1.1.

    Args:
        methods: a list of names ("sampler" too), classes and functions; or a dict from a label to one, or to
            options: method, prior ("gaussian", "floor" or "none"), absent_links, iterations, noise, effort,
            search, components, sweeps, and a Protocol's schedule, loss, on_loss, delay, timeout, on_late,
            send_on_change, stop and tolerance. A label that is a method's name needs no "method".
        scenario: "simple" or "large", as in `vmploc.scenarios`, or a shape of `scenarios.many_hops`; or a
            function `(rng, **setting)` that returns a Scenario or a Journey; or one of those itself. A
            Journey is tracked, and then "online" and "smoothed" name the Kalman filter and its smoother.
        grid: the values to sweep, by name: the scenario's arguments, `iterations`, or those of a Protocol.
            A method that passes no messages ignores the last two.
        radio_range, variance: in m and m²; by default 10 and 15, and 1, 1.5, 2, 3 and 5.
        links, nodes: for a shape, in place of `radio_range`; by default 10 and 100, and the variance 0.01.
        lasting: for a shape, the metres of a further error on each link that its deviation leaves out.
        out: a folder for finished chunks; the same call then resumes where it stopped, if one stored trial
            of each setting still comes out the same.
        scheduler: the address of a Dask scheduler. Results do not depend on where they are computed.
        threads: the cores to use; all by default. With 1, your code runs in this process, for a debugger.
        outliers: the shares of ranges that are metres too long.
        trials: the scenarios that are drawn for each setting: 200, or one for each request that is given.
        history: keep the error after every round, for `Study.by_round`.
        seed: of those draws.
        progress: show a bar.

    Returns:
        A Study, with every error and a `summary`.

    Example:
        >>> result = study(["vmp", "bvmp"], radio_range=15, variance=(1, 3), trials=5, progress=False)
        >>> len(result.summary())
        4
    """
    requests = len(scenario.requests) if isinstance(scenario, Scenario) else 1
    if isinstance(scenario, Scenario | Journey):
        scenario, trials = Given(scenario), requests if trials is None else trials
    trials = 200 if trials is None else trials
    if not callable(scenario):
        check_choice("scenario, unless it is a function,", scenario, ("simple", "large", *SHAPES))
    for name, count, least in (
        ("trials", trials, 1),
        ("seed", seed, 0),
        ("threads", 1 if threads is None else threads, 1),
    ):
        check_count(name, count, least)
    grid = {} if grid is None else grid
    axes: dict[str, Any] = {"radio_range": radio_range, "links": links, "variance": variance, "nodes": nodes}
    axes |= {"outliers": None if np.array_equal(outliers, 0) else outliers, "lasting": lasting}
    plan: dict[str, Any] = {"scenario": scenario, "settings": plans.settings(scenario, grid, **axes)}
    plan |= {"methods": plans.entries(methods, scenario), "trials": trials, "seed": seed}
    plan["chunk"] = min(max(trials // 20, 5), 500)
    if history:
        plan["history"] = True
    # Before any of the code runs, since it may keep counts or caches of its own.
    record = plans.stored(plan)
    _try_out(plan)
    record |= _about_data(plan, requests)

    store = Store(out, record) if out else None
    results = {chunk: store.load(*chunk) if store else None for chunk in plans.chunks_of(plan)}
    _check_stored(plan, results, out)
    todo = [chunk for chunk, result in results.items() if result is None]
    work: Any = _finished(plan, todo, scheduler, threads or cores())
    total = trials * len(plan["settings"])
    done = total - sum(len(chunk[1]) for chunk in todo)
    hidden = not progress or bool(os.environ.get(QUIET))
    bar = tqdm(total=total, initial=done, unit=" scenarios", leave=False, disable=hidden, bar_format=_BAR)
    with closing(work), bar:
        for chunk, result in work:
            results[chunk] = result
            if store:
                store.save(chunk[0], chunk[1], result)
            bar.update(len(chunk[1]))
    return Study.of(record, results)
