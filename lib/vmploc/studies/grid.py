"""A grid of scenarios and methods, on this machine's cores or on a Dask cluster."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice, check_count
from vmploc.core.jit import cores
from vmploc.methods import METHODS
from vmploc.scenarios import SHAPES
from vmploc.studies.executors import Chunk, on_cluster, on_threads
from vmploc.studies.store import Store, read_manifest
from vmploc.studies.trials import MEASURES, check_options, draw

# A notebook stores the bar's first state, so that must not hold a time that was measured.
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt}{unit}, {remaining} left"
_MOST_BYTES = 4 * 2**30
#: What a study varies, with the usual values: section 5.1.1, and ultra-wideband radios.
_THESIS = {"radio_range": (10, 15), "variance": (1, 1.5, 2, 3, 5), "outliers": 0}
_MANY_HOPS = {"links": 10, "variance": 0.01, "outliers": 0}
_USUAL_NODES = 100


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
        plan = read_manifest(Path(folder))["plan"]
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


def _settings(scenario: str, **given: Any) -> list[dict[str, float]]:
    """Every combination of the values that were given, and of the scenario's usual ones for the rest."""
    usual: dict = _MANY_HOPS if scenario in SHAPES else _THESIS
    if scenario in SHAPES and given["lasting"] is not None:  # without it, older folders can be resumed
        usual = usual | {"lasting": 0}
    for name in given.keys() - usual.keys():
        if given[name] is not None:
            raise InputError(f"the scenario {scenario!r} has no {name}: it varies {', '.join(usual)}")
    axes = {name: values if given[name] is None else given[name] for name, values in usual.items()}
    grid = np.array(list(product(*map(np.atleast_1d, axes.values()))), dtype=float)
    if not (grid.size and np.isfinite(grid).all() and (grid[:, :2] > 0).all()):
        raise InputError(f"a study needs positive, finite values of {' and '.join([*axes][:2])}")
    if scenario == "large" and grid[:, 2].any():
        raise InputError('outliers are not simulated in the scenario "large"')
    return [dict(zip(axes, row)) for row in grid.tolist()]


def study(
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("vmp", "bvmp"),
    *,
    scenario: str = "simple",
    radio_range: float | Sequence[float] | None = None,
    variance: float | Sequence[float] | None = None,
    outliers: float | Sequence[float] = 0,
    links: float | Sequence[float] | None = None,
    nodes: int | None = None,
    lasting: float | Sequence[float] | None = None,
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
        scenario: "simple" or "large", as in `vmploc.scenarios`, or a shape of `scenarios.many_hops`.
        radio_range, variance: in m and m²; by default 10 and 15, and 1, 1.5, 2, 3 and 5.
        links, nodes: for a shape, in place of `radio_range`; by default 10 and 100, and the variance 0.01.
        lasting: for a shape, the metres of a further error on each link that its deviation leaves out.
        out: a folder for finished chunks; the same call then resumes where it stopped.
        scheduler: the address of a Dask scheduler. Results do not depend on where they are computed.
    """
    check_choice("scenario", scenario, ("simple", "large", *SHAPES))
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
    if not named:
        raise InputError("a study needs a method")
    for options in named.values():
        check_choice("method", options.get("method", "mbp"), (*METHODS, "sampler"))
        check_options(dict(options), scenario)
    settings = _settings(
        scenario, radio_range=radio_range, links=links, variance=variance, outliers=outliers, lasting=lasting
    )
    plan: dict[str, Any] = {"scenario": scenario, "settings": settings}
    if scenario in SHAPES:
        plan["nodes"] = _USUAL_NODES if nodes is None else nodes
    elif nodes is not None:
        raise InputError(f"the scenario {scenario!r} has a fixed number of nodes: leave that out")
    for setting in settings:  # refuse a bad setting before a folder is claimed for it
        mobiles = len(draw(scenario, setting, seed, 0, plan.get("nodes")).truth)
    if (size := 8 * len(MEASURES) * trials * len(settings) * len(named) * mobiles) > _MOST_BYTES:
        most = trials * _MOST_BYTES // size
        raise InputError(
            f"the results of so many trials would not fit in memory: run at most {most:,} at a time"
        )
    plan["methods"] = [[label, dict(options)] for label, options in named.items()]
    plan |= {"trials": trials, "seed": seed, "chunk": min(max(trials // 20, 5), 500)}
    plan = json.loads(json.dumps(plan, default=lambda value: value.item()))

    store = Store(out, plan) if out else None
    if store:
        store.warn_of_another_version()
    results = {chunk: store.load(*chunk) if store else None for chunk in _chunks(plan)}
    todo = [chunk for chunk, result in results.items() if result is None]
    work: Any = on_cluster(plan, todo, scheduler) if scheduler else on_threads(plan, todo, threads or cores())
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
