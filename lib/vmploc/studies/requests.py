"""Running a method over every request of a scenario, and what the ranges' errors look like."""

from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.scenario import Scenario
from vmploc.core.solution import Solution
from vmploc.locating import locate_all


def solve_all(
    scenario: Scenario, method: str, without: tuple[str, ...] = (), **options: Any
) -> list[Solution]:
    """Each request from a cold start, with the scenario's prior unless another is given."""
    options.setdefault("prior", scenario.prior)
    return locate_all([request.network.without(*without) for request in scenario.requests], method, **options)


def errors(scenario: Scenario, solutions: list[Solution], of: str = "means") -> Array:
    """The error of every mobile in every request, as one flat array."""
    return np.concatenate([r.errors(getattr(s, of)) for r, s in zip(scenario.requests, solutions)])


def covered(scenario: Scenario, solutions: list[Solution]) -> Array:
    """Whether radius95 holds the truth, in the order of `errors`."""
    pairs = zip(scenario.requests, solutions)
    radii = [radius for r, s in pairs for node, radius in s.radius95.items() if node in r.truth]
    return errors(scenario, solutions, "positions") <= radii


def range_errors(scenario: Scenario) -> tuple[Array, Array]:
    """Every link's error in metres, and in its reported deviations."""
    metres = np.concatenate([request.range_errors() for request in scenario.requests])
    stds = np.concatenate([request.network.columns.metres for request in scenario.requests])
    known = ~np.isnan(metres)
    return metres[known], metres[known] / stds[known]
