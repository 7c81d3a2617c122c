"""One chunk of a study: some trials of one setting, solved by every method. It runs anywhere."""

import hashlib
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import vmploc
from vmploc import scenarios
from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice
from vmploc.core.protocol import Protocol
from vmploc.core.scenario import Scenario
from vmploc.diagnostics.sampler import sample_posterior
from vmploc.locating import locate

MEASURES = ("error", "position_error", "radius95", "numbers_sent", "alternating")
_PROTOCOL = {field.name for field in fields(Protocol)} - {"seed", "dead_links", "declined"}
_OPTIONS = {
    "method",
    "prior",
    "absent_links",
    "iterations",
    "noise",
    "effort",
    "components",
    "sweeps",
    "search",
}


def version() -> str:
    """Names all that a trial's result depends on. Between two releases, only the sources tell."""
    return f"vmploc {vmploc.__version__} ({_sources()}) with NumPy {np.__version__}"


@cache
def _sources() -> str:
    package = Path(vmploc.__file__).parent
    folders = "core", "thesis", "methods", "diagnostics"
    paths = [
        *package.glob("*.py"),
        *(p for name in folders for p in (package / name).rglob("*.py")),
        Path(__file__),
    ]
    texts = sorted(path.read_text(encoding="utf-8") for path in paths)
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:8]


def draw(kind: str, setting: dict[str, float], seed: int, trial: int, nodes: Any = None) -> Scenario:
    """A trial's scenario. Settings that differ only in outliers or lasting errors share their draws."""
    variance, outliers = setting["variance"], setting["outliers"]
    reach = setting["links" if kind in scenarios.SHAPES else "radio_range"]
    key = (seed, trial, round(1000 * reach), round(1000 * variance))
    if kind in scenarios.SHAPES:
        errors: dict[str, Any] = {
            "std": variance**0.5,
            "outliers": outliers,
            "lasting": setting.get("lasting", 0),
        }
        return scenarios.many_hops(kind, nodes, key, links=reach, **errors)
    if kind == "large":
        return scenarios.large(reach, variance, key)
    return scenarios.simple(reach, variance, key, outliers=outliers)


def check_options(options: dict[str, Any], kind: str) -> None:
    if options.get("absent_links") and kind in scenarios.SHAPES:
        raise InputError(f"absent_links needs a radio range, and the scenario {kind!r} has none")
    for name in options:
        check_choice("a method's option", name, sorted(_OPTIONS | _PROTOCOL))
    check_choice("a study's prior", options.get("prior", "gaussian"), ("gaussian", "floor", "none"))
    if ("sweeps" in options) > (options.get("method") == "sampler"):
        raise InputError('sweeps is an option of the method "sampler" only')


def _measure(
    scenario: Scenario, radio_range: float | None, trial: int, options: dict[str, Any]
) -> list[Array]:
    given = dict(options)
    prior = {"gaussian": scenario.prior, "floor": scenario.floor_plan, "none": None}[
        given.pop("prior", "gaussian")
    ]
    reach, network = radio_range if given.pop("absent_links", False) else None, scenario.network
    if given.get("method") == "sampler":
        drawn = sample_posterior(
            network, prior, radio_range=reach, sweeps=given.get("sweeps", 3000), seed=trial
        )
        errors = scenario.errors(drawn.means)
        radii = np.quantile(
            np.linalg.norm(drawn.samples.rows - drawn.means.rows[:, None], axis=2), 0.95, axis=1
        )
        return [errors, errors, radii, 0 * errors, 0 * errors]
    protocol = Protocol(seed=trial, **{name: given.pop(name) for name in _PROTOCOL & set(given)})
    solution = locate(network, prior=prior, radio_range=reach, protocol=protocol, threads=1, **given)
    truth = np.array(list(scenario.truth.values()))
    both = [
        np.sqrt(((found.rows - truth) ** 2).sum(axis=1)) for found in (solution.means, solution.positions)
    ]
    cycling = np.array([node in solution.alternating for node in network.mobiles])
    return [*both, solution.radius95.rows, solution.numbers_sent.rows, cycling]


def run_chunk(plan: dict[str, Any], setting: int, trials: range) -> Array:
    """(measures, methods, trials, mobiles)."""
    chosen, results = plan["settings"][setting], []
    for trial in trials:
        scenario = draw(plan["scenario"], chosen, plan["seed"], trial, plan.get("nodes"))
        results.append(
            [_measure(scenario, chosen.get("radio_range"), trial, options) for _, options in plan["methods"]]
        )
    return np.array(results, dtype=float).transpose(2, 1, 0, 3)
