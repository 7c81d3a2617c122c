"""One chunk of a study: some trials of one setting, solved by every method. It runs anywhere."""

from typing import Any, NamedTuple

import numpy as np

import vmploc
from vmploc import scenarios
from vmploc.bounds import cramer_rao
from vmploc.core import interpreter
from vmploc.core.arrays import Array
from vmploc.core.cache import SOURCES
from vmploc.core.errors import InputError, MethodError, check_type
from vmploc.core.protocol import Protocol
from vmploc.core.scenario import Scenario
from vmploc.diagnostics.sampler import sample_posterior
from vmploc.locating import locate
from vmploc.methods import name_of, row_of
from vmploc.studies.plans import PROTOCOL, arguments_of

MEASURES = ("error", "position_error", "radius95", "alternating")
#: Of the average radio, and the bytes of the busiest.
TRAFFIC = ("messages", "numbers", "bytes", "busiest")


class Results(NamedTuple):
    nodes: Array  # (MEASURES, methods, trials, mobiles)
    traffic: Array  # (TRAFFIC, methods, trials)
    bound: Array  # (trials, mobiles)


def version() -> str:
    """Names all that a trial's result depends on. Between two releases, only the sources tell."""
    return f"vmploc {vmploc.__version__} ({SOURCES}) with NumPy {np.__version__}"


def draw(kind: Any, setting: dict[str, Any], seed: int, trial: int) -> Scenario:
    """A trial's scenario. Settings that differ only in outliers, lasting errors or protocol share draws.

    A function gets the same random numbers in every setting.
    """
    if callable(kind):
        found = kind(np.random.default_rng([seed, trial]), **arguments_of(kind, setting))
        check_type(f"what the scenario {name_of(kind)} returns", found, Scenario, "a Scenario")
        if not found.truth.keys() & set(found.network.mobiles):
            raise InputError(
                f"the scenario {name_of(kind)} gives the truth of no mobile, so nothing can be scored"
            )
        return found
    variance, outliers = setting["variance"], setting["outliers"]
    reach = setting["links" if kind in scenarios.SHAPES else "radio_range"]
    key = (seed, trial, round(1000 * reach), round(1000 * variance))
    if kind in scenarios.SHAPES:
        errors: dict[str, Any] = {
            "std": variance**0.5,
            "outliers": outliers,
            "lasting": setting["lasting"],
        }
        return scenarios.many_hops(kind, setting["nodes"], key, links=reach, **errors)
    if kind == "large":
        return scenarios.large(reach, variance, key)
    return scenarios.simple(reach, variance, key, outliers=outliers)


def options_in(
    plan: dict[str, Any], setting: dict[str, Any], label: str, own: dict[str, Any]
) -> dict[str, Any]:
    """A method's options with those that the grid sweeps. One that passes no messages has none to lose."""
    method, scenario = own["method"], arguments_of(plan["scenario"], setting)
    if method == "sampler" or "loss" not in row_of(method).accepts:
        return own
    swept = {name: value for name, value in setting.items() if name not in scenario}
    if twice := swept.keys() & own.keys():
        raise InputError(f"{min(twice)} is an option of {label!r}, and in the grid too: leave one out")
    Protocol(**{name: value for name, value in (own | swept).items() if name in PROTOCOL})
    return own | swept


def _errors(scenario: Scenario, found: Any) -> Array:
    """(mobiles,) NaN where the truth is not given."""
    errors = np.full(len(scenario.network.mobiles), np.nan)
    errors[[node in scenario.truth for node in scenario.network.mobiles]] = scenario.errors(found)
    return errors


def _measure(
    scenario: Scenario, radio_range: float | None, trial: int, options: dict[str, Any]
) -> tuple[list[Array], Array]:
    given, network = dict(options), scenario.network
    prior = {"gaussian": scenario.prior, "floor": scenario.floor_plan, "none": None}[
        given.pop("prior", "gaussian")
    ]
    if (absent := given.pop("absent_links", False)) and radio_range is None:
        raise InputError("absent_links needs a radio_range among the study's settings")
    reach = radio_range if absent else None
    if given["method"] == "sampler":
        drawn = sample_posterior(
            network, prior, radio_range=reach, sweeps=given.get("sweeps", 3000), seed=trial
        )
        errors, gaps = _errors(scenario, drawn.means), drawn.samples.rows - drawn.means.rows[:, None]
        radii = np.quantile(np.linalg.norm(gaps, axis=2), 0.95, axis=1)
        return [errors, errors, radii, 0 * radii], np.full(len(TRAFFIC), np.nan)
    protocol = Protocol(seed=trial, **{name: given.pop(name) for name in PROTOCOL & set(given)})
    solution = locate(network, prior=prior, radio_range=reach, protocol=protocol, threads=1, **given)
    both = [_errors(scenario, found) for found in (solution.means, solution.positions)]
    cycling = np.array([node in solution.alternating for node in network.mobiles])
    sent = np.array([*solution.traffic.values()])
    traffic = np.append(sent.sum(axis=0) / len(sent), sent[:, -1].max())
    return [*both, solution.radius95.rows, cycling], traffic


def _bound(scenario: Scenario) -> Array:
    """With all that the scenario knows beforehand. There is none for echoes, or without the whole truth."""
    try:
        return cramer_rao(scenario.network, scenario.truth, scenario.prior or scenario.floor_plan).rows
    except InputError:
        return np.full(len(scenario.network.mobiles), np.nan)


def run_chunk(plan: dict[str, Any], setting: int, trials: range) -> Results:
    interpreter.stop()  # not even a last bit may depend on where or when a trial ran
    chosen, nodes, traffic, bounds = plan["settings"][setting], [], [], []
    methods = [(label, options_in(plan, chosen, label, own)) for label, own in plan["methods"]]
    for trial in trials:
        scenario, found = draw(plan["scenario"], chosen, plan["seed"], trial), []
        for label, options in methods:
            try:
                found.append(_measure(scenario, chosen.get("radio_range"), trial, options))
            except MethodError as error:
                error.add_note(f"That was {label!r} in trial {trial}, with the setting {chosen}.")
                error.trial = setting, range(trial, trial + 1)
                raise
        nodes.append(np.array([measures for measures, _ in found], dtype=float))
        traffic.append([sent for _, sent in found])
        bounds.append(_bound(scenario))
    return Results(_stacked(nodes).transpose(2, 1, 0, 3), np.transpose(traffic), _stacked(bounds))


def _stacked(arrays: list[Array]) -> Array:
    """Padded with NaN to the most mobiles."""
    found = np.full((len(arrays), *arrays[0].shape[:-1], max(each.shape[-1] for each in arrays)), np.nan)
    for into, each in zip(found, arrays):
        into[..., : each.shape[-1]] = each
    return found
