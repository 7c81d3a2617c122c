"""Running the joint fit: search, calibrate, search again, and say how sure it is."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vmploc.network import Array
from vmploc.solution import Calibration
from vmploc.solvers.joint.beliefs import Beliefs
from vmploc.solvers.joint.calibration import Calibrator, State
from vmploc.solvers.joint.model import Model
from vmploc.solvers.joint.noise import first_guess
from vmploc.solvers.joint.search.sets import Search
from vmploc.solvers.joint.stacking import Stack, stack
from vmploc.solvers.joint.traffic import traffic
from vmploc.solvers.passing.loop import Run
from vmploc.solvers.passing.mixture import COLUMNS, XX, ZZ, W, X, Z
from vmploc.solvers.problem import Options, Problem, Requests
from vmploc.solvers.reporting.outcome import Outcome

#: The search starts again if the noise turns out to differ by this factor from what it assumed.
_SURPRISE = 1.3


def _calibrated(calibrator: Calibrator, state: State) -> Model:
    return state.noise.on(calibrator.given)._replace(range=calibrator.corrected(state))


def _fit(calibrator: Calibrator, robust: bool, rng: np.random.Generator) -> tuple[State, Search]:
    noise = first_guess(calibrator.given, robust)
    search = Search(noise.on(calibrator.given), rng)
    state, effects = calibrator.learn(noise, search.points, effects=False), 0
    for _ in range(3):
        surprised = state.noise.differs(noise, _SURPRISE) or len(state.effects) > effects
        noise, effects = state.noise, len(state.effects)
        search.again(_calibrated(calibrator, state), state.fit.points, surprised)
        state = calibrator.learn(noise, search.points, state)
        if not state.noise.differs(noise, _SURPRISE) and len(state.effects) <= effects:
            break
    final = calibrator.fitted(state.effects, state.noise.cautious, state.fit, enough=1e-7)
    return final._replace(noise=state.noise, spread=calibrator.honest(final)), search


def _priors(problem: Problem, rows: int) -> Array:
    """Every node's belief before any reading."""
    beliefs = np.zeros((len(problem.points), rows, COLUMNS))
    beliefs[:, 0, W], beliefs[:, 0, X : Z + 1] = 1, problem.points
    beliefs[: problem.mobiles, 0, XX : ZZ + 1] = problem.prior_variance[:, None] * (
        np.arange(3) < problem.axes[:, None]
    )
    return beliefs


def _sharpen(
    beliefs: Beliefs, place_of: Array, heights: Array, first: int, places: Array, axes: Array
) -> None:
    nodes = place_of[first : first + len(places)]
    used, lift = nodes >= 0, np.outer(heights[first : first + len(places)], (0, 0, 1))[:, None]
    own = (places + lift)[used]
    beliefs.sharpen(nodes[used], own, axes[used])
    places[used] = own - lift[used]


def _outcomes(problems: list[Problem], whole: Stack, options: Options) -> Iterator[Outcome]:
    rng, calibrator = np.random.default_rng(0), Calibrator(whole)
    state, search = _fit(calibrator, options.robust, rng)
    calibration = calibrator.record(state)
    model = _calibrated(calibrator, state._replace(noise=state.noise.cautious))
    beliefs = Beliefs(model, state.fit.points, state.spread, rng)
    beliefs.sample(whole.request, float(options.radio_range or 0))
    beliefs.add(search.rivals)
    sent, metres = traffic(model, problems[0].dimension), model.metres
    edges = np.arange(len(problems) + 1)
    nodes, links = (
        np.searchsorted(whole.request, edges),
        np.searchsorted(whole.request[model.ends[:, 0]], edges),
    )
    for number, problem in enumerate(problems):
        own = np.arange(nodes[number], nodes[number + 1])
        own, read = own[model.free[own]], slice(links[number], links[number + 1])
        rows, mobiles = _priors(problem, beliefs.rows.shape[1]), whole.node[own]
        rows[mobiles] = beliefs.rows[own]
        if problem.dimension == 2:
            rows[:, :, Z] = 0
        else:  # a Belief in 3D needs some width, also at a known height
            rows[: problem.mobiles, :, ZZ] += 1e-9 * rows[: problem.mobiles, :, XX]
        run = Run.of_fit(rows, problem.mobiles, state.fit.steps, state.fit.converged)
        run.sent[mobiles] = sent[own]
        ranges, stds, place_of = problem.range.copy(), problem.std.copy(), np.full(problem.mobiles, -1)
        ranges[whole.link[read]], stds[whole.link[read]], place_of[mobiles] = (
            model.range[read],
            metres[read],
            own,
        )
        fitted = problem.points.copy()
        fitted[mobiles, : problem.dimension] = state.fit.points[own, : problem.dimension]
        sharpen = partial(_sharpen, beliefs, place_of, problem.heights)
        yield Outcome(
            problem._replace(range=ranges), run, stds, False, sharpen, fitted=fitted, calibration=calibration
        )


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    pairs = list(requests)
    problems, whole = (
        [problem for _, problem in pairs],
        stack(pairs, options.prior, bool(options.radio_range)),
    )
    if whole.model.free.any():
        return _outcomes(problems, whole, options)
    runs = (Run.of_fit(_priors(problem, 1), problem.mobiles, 0, True) for problem in problems)
    return (
        Outcome(problem, run, problem.std, calibration=Calibration()) for problem, run in zip(problems, runs)
    )
