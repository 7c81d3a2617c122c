"""One chunk of a study: some trials of one setting, solved by every method. It runs anywhere."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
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
from vmploc.core.traffic import Traffic
from vmploc.diagnostics.sampler import sample_posterior
from vmploc.following import track
from vmploc.journeys import Journey
from vmploc.locating import locate
from vmploc.methods import name_of, row_of
from vmploc.studies.plans import NAMES, PROTOCOL, TRACKERS, YARDSTICKS, arguments_of

MEASURES = ("error", "position_error", "radius95", "alternating")
#: Of the average radio, and the bytes of the busiest.
TRAFFIC = ("messages", "numbers", "bytes", "busiest")


class Results(NamedTuple):
    nodes: Array  # (MEASURES and then the error after each round, methods, trials, mobiles)
    traffic: Array  # (TRAFFIC, methods, trials)
    bound: Array  # (trials, mobiles)
    seconds: Array  # (methods, trials) of the processor


#: The built-in methods that have run in this process.
_loaded: set[str] = set()


def version() -> str:
    """Names all that a trial's result depends on. Between two releases, only the sources tell."""
    return f"vmploc {vmploc.__version__} ({SOURCES}) with NumPy {np.__version__}"


@dataclass
class Given:
    """In place of a function that draws: data that were given. The trials take its requests in turn."""

    data: Scenario | Journey

    def __call__(self, trial: int) -> Scenario | Journey:
        if isinstance(self.data, Journey):
            return self.data
        return replace(self.data, requests=(self.data.requests[trial % len(self.data.requests)],))


def draw(kind: Any, setting: dict[str, Any], seed: int, trial: int) -> Scenario | Journey:
    """A trial's scenario. Settings that differ only in outliers, lasting errors or protocol share draws.

    A function gets the same random numbers in every setting.
    """
    if callable(kind):
        found = kind(
            trial if isinstance(kind, Given) else np.random.default_rng([seed, trial]),
            **arguments_of(kind, setting),
        )
        check_type(
            f"what the scenario {name_of(kind)} returns", found, Scenario | Journey, "a Scenario or a Journey"
        )
        if isinstance(found, Journey):
            return found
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
    if method in YARDSTICKS or "loss" not in row_of(method).accepts:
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


def _protocol(given: dict[str, Any], trial: int) -> Protocol:
    return Protocol(seed=trial, **{name: given.pop(name) for name in PROTOCOL & set(given)})


def _traffic(sent: Mapping[str, Traffic]) -> Array:
    if not sent:
        return np.full(len(TRAFFIC), np.nan)
    counts = np.array([*sent.values()])
    return np.append(counts.sum(axis=0) / len(counts), counts[:, -1].max())


def _tracked(journey: Journey, trial: int, given: dict[str, Any]) -> tuple[list[Array], Array, float]:
    """Each row of the track counts as a mobile. One that is unlocated is taken to be amid the anchors."""
    if given["method"] in TRACKERS:
        given["online"] = given.pop("method") == "online"
    else:
        given["protocol"] = _protocol(given, trial)
    start = time.thread_time()
    found = track(journey.anchors, journey.readings, height=journey.height, **given)
    seconds, middle = time.thread_time() - start, np.mean([*found.anchors.values()], axis=0)
    errors = journey.errors(
        replace(found, position=np.where(np.isnan(found.position), middle, found.position))
    )
    return [errors, errors, np.nan_to_num(found.radius95), 0 * errors], _traffic(found.traffic), seconds


def _measure(
    scenario: Scenario | Journey,
    radio_range: float | None,
    trial: int,
    options: dict[str, Any],
    history: bool,
) -> tuple[list[Array], Array, float]:
    """The nodes' measures, the traffic, and the seconds."""
    given = dict(options)
    if isinstance(scenario, Journey):
        return _tracked(scenario, trial, given)
    network, priors = (
        scenario.network,
        {"gaussian": scenario.prior, "floor": scenario.floor_plan, "none": None},
    )
    prior = priors[given.pop("prior", "gaussian")]
    if (absent := given.pop("absent_links", False)) and radio_range is None:
        raise InputError("absent_links needs a radio_range among the study's settings")
    reach, start = radio_range if absent else None, time.thread_time()
    if given["method"] == "sampler":
        drawn = sample_posterior(
            network, prior, radio_range=reach, sweeps=given.get("sweeps", 3000), seed=trial
        )
        seconds = time.thread_time() - start
        errors, gaps = _errors(scenario, drawn.means), drawn.samples.rows - drawn.means.rows[:, None]
        radii = np.quantile(np.linalg.norm(gaps, axis=2), 0.95, axis=1)
        return [errors, errors, radii, 0 * radii], _traffic({}), seconds
    protocol = _protocol(given, trial)
    solution = locate(
        network, prior=prior, radio_range=reach, protocol=protocol, history=history, threads=1, **given
    )
    seconds = time.thread_time() - start
    both = [_errors(scenario, found) for found in (solution.means, solution.positions)]
    cycling = np.array([node in solution.alternating for node in network.mobiles])
    rounds = [_errors(scenario, {node: own.mean for node, own in step.items()}) for step in solution.history]
    rounds = rounds[:1] * solution.opening_rounds + rounds
    return [*both, solution.radius95.rows, cycling, *rounds], _traffic(solution.traffic), seconds


def _bound(scenario: Scenario | Journey) -> Array:
    """With all that the scenario knows beforehand. It needs every deviation and the whole truth."""
    if isinstance(scenario, Scenario) and not np.isnan(scenario.network.columns.std).any():
        with suppress(InputError):
            return cramer_rao(scenario.network, scenario.truth, scenario.prior or scenario.floor_plan).rows
    return np.empty(0)


def run_chunk(plan: dict[str, Any], setting: int, trials: range) -> Results:
    interpreter.stop()  # not even a last bit may depend on where or when a trial ran
    chosen, nodes, traffic, seconds, bounds = plan["settings"][setting], [], [], [], []
    methods = [(label, options_in(plan, chosen, label, own)) for label, own in plan["methods"]]
    for trial in trials:
        scenario, found = draw(plan["scenario"], chosen, plan["seed"], trial), []
        for label, options in methods:
            arguments = scenario, chosen.get("radio_range"), trial, options, plan.get("history", False)
            try:
                if options["method"] in NAMES and options["method"] not in _loaded:
                    _measure(*arguments)  # or loading its compiled code would count as its time
                    _loaded.add(options["method"])
                found.append(_measure(*arguments))
            except MethodError as error:
                error.add_note(f"That was {label!r} in trial {trial}, with the setting {chosen}.")
                error.trial = setting, range(trial, trial + 1)
                raise
        nodes.append(stacked([np.array(measures, dtype=float) for measures, _, _ in found]))
        traffic.append([sent for _, sent, _ in found])
        seconds.append([spent for _, _, spent in found])
        bounds.append(_bound(scenario))
    return Results(
        stacked(nodes).transpose(2, 1, 0, 3), np.transpose(traffic), stacked(bounds), np.transpose(seconds)
    )


def stacked(arrays: list[Array]) -> Array:
    """Padded with NaN to one shape."""
    found = np.full((len(arrays), *np.max([each.shape for each in arrays], axis=0)), np.nan)
    for into, each in zip(found, arrays):
        into[*map(slice, each.shape)] = each
    return found
