"""Section 5.1.1 of Koldsgaard (2013), under each set-up of a small grid that its text allows."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import joblib
import numpy as np

from vmploc import scenarios
from vmploc.core import interpreter
from vmploc.core.arrays import Array
from vmploc.core.jit import cores
from vmploc.core.mixture import WEIGHT, XX, YY, X, Y
from vmploc.core.priors import GaussianPrior
from vmploc.core.problem import Problem, prepare
from vmploc.core.protocol import Protocol
from vmploc.core.scenario import Scenario
from vmploc.thesis import channel, loop
from vmploc.thesis.constants import EFFORT
from vmploc.thesis.vmp import Variational, starting_beliefs

RANGES, VARIANCES, ITERATIONS = (10, 15), (1, 1.5, 2, 3, 5), 15
#: Both give about the thesis's number of links, which is all that the second was chosen for.
ANCHORS = {"apart": scenarios.SIMPLE_ANCHORS, "close": np.array([(8.0, 6.0), (22.0, 7.0), (13.0, 14.0)])}
#: The share of its old belief that a node of damped VMP keeps, from the second iteration on.
KEPT = 0.3


class SetUp(NamedTuple):
    """What the thesis leaves open. The defaults are those of `locate` and `scenarios.simple`."""

    #: What a mobile broadcasts before the first iteration: the "centroid" of its anchors with the prior's
    #: variance, that centroid as if it were "sure" to 1 m, its "prior", or nothing if it is "silent".
    start: str = "centroid"
    #: The prior's deviation in metres.
    prior: float = 10
    anchors: str = "apart"
    #: As for `locate`.
    search: str = "crossings"


LEVELS: dict[str, tuple] = {
    "start": ("centroid", "sure", "prior", "silent"),
    "prior": (10, 100),
    "anchors": tuple(ANCHORS),
    "search": ("crossings", "random"),
}
GRID = [SetUp(*levels) for levels in product(*LEVELS.values())]


class Replication(NamedTuple):
    """By method. The first three axes are the radio range, the variance and the trial."""

    errors: dict[str, Array]  # (2, 5, trials, mobiles)
    alternates: dict[str, Array]  # (2, 5, trials) whether some mobile does at the end


def _start(problem: Problem, start: str, components: int) -> Array:
    beliefs = starting_beliefs(2, problem.points, problem.prior_variance, problem.graph, components)
    mobiles = beliefs[: problem.mobiles, 0]
    if start == "sure":
        mobiles[:, [XX, YY]] = 1.0
    elif start == "prior":
        mobiles[:, [X, Y]] = problem.points[: problem.mobiles, :2]
    elif start == "silent":
        mobiles[:, WEIGHT] = 0.0
    return beliefs


def _damped(model: Variational, problem: Problem, rules: channel.Rules, beliefs: Array) -> Array:
    once = rules._replace(iterations=1)
    for iteration in range(ITERATIONS):
        reseeded = model if model.seed < 0 else model._replace(seed=model.seed + iteration)
        new = loop.run(reseeded, problem.graph, once, beliefs).beliefs
        beliefs = (1 - KEPT) * new + KEPT * beliefs if iteration else new
    return beliefs


def solve(floor: Scenario, set_up: SetUp, trial: int = 0) -> tuple[dict[str, Array], dict[str, bool]]:
    """By method: each mobile's error, and for the thesis's two whether some mobile alternates."""
    problem = prepare(floor.network, GaussianPrior((15, 10), set_up.prior))
    rules = channel.make_rules(floor.network, Protocol(), ITERATIONS, "parallel")
    is_weak, known = set_up.search == "random", (problem.prior_variance, problem.range, problem.std)
    seed = 1_000_003 * trial if is_weak else -1
    vmp = Variational(2, 1, EFFORT, problem.points, *known, seed)
    bvmp = vmp._replace(components=2, effort=EFFORT if is_weak else 2 * EFFORT)
    beliefs, alternates = {}, {}
    for name, model in {"VMP": vmp, "B-VMP": bvmp}.items():
        run = loop.run(model, problem.graph, rules, _start(problem, set_up.start, model.components))
        beliefs[name], alternates[name] = run.beliefs, bool(run.cycling.any())
    beliefs["damped VMP"] = _damped(vmp, problem, rules, _start(problem, set_up.start, 1))
    truth, errors = np.array([*floor.truth.values()]) - problem.origin[:2], {}
    for name, rows in beliefs.items():
        means = (rows[:, :, [WEIGHT]] * rows[:, :, [X, Y]]).sum(axis=1)
        errors[name] = np.linalg.norm(means[: problem.mobiles] - truth, axis=1)
    return errors, alternates


def replicate(set_up: SetUp, trials: int, seed: int = 0) -> Replication:
    """`trials` floors of each setting. Every set-up has the mobiles and the noise that `study` draws."""
    errors, alternates = [], []
    for reach, variance, trial in product(RANGES, VARIANCES, range(trials)):
        key = seed, trial, round(1000 * reach), round(1000 * variance)
        floor = scenarios.simple(reach, variance, key, anchors=ANCHORS[set_up.anchors])
        own_errors, own_alternates = solve(floor, set_up, trial)
        errors.append(own_errors)
        alternates.append(own_alternates)
    shape = len(RANGES), len(VARIANCES), trials
    return Replication(
        {name: np.reshape([each[name] for each in errors], (*shape, -1)) for name in errors[0]},
        {name: np.reshape([each[name] for each in alternates], shape) for name in alternates[0]},
    )


def replicate_grid(trials: int, seed: int = 0) -> Iterator[tuple[SetUp, Replication]]:
    """Each set-up of the grid in turn. Threads will do, since the compiled loop lets go of the lock."""
    interpreter.stop()
    pool = joblib.Parallel(cores(), backend="threading", return_as="generator")
    return zip(GRID, pool(joblib.delayed(replicate)(set_up, trials, seed) for set_up in GRID))
