"""Running the joint fit: search, calibrate, search again, and say how sure it is."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vmploc.network import Array
from vmploc.solvers.joint.beliefs import Beliefs
from vmploc.solvers.joint.calibration import Calibrator, State
from vmploc.solvers.joint.model import Model
from vmploc.solvers.joint.noise import first_guess
from vmploc.solvers.joint.outliers import unseen_spread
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
    """The search needs the noise, and the noise needs a fit, so they take turns."""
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
    """`place_of` has each mobile's node in the stack, or −1. The stack keeps known heights in z."""
    nodes = place_of[first : first + len(places)]
    used, lift = nodes >= 0, np.outer(heights[first : first + len(places)], (0, 0, 1))[:, None]
    own = (places + lift)[used]
    beliefs.sharpen(nodes[used], own, axes[used])
    places[used] = own - lift[used]


class _Answer:
    """The fit of a whole stack, which is then cut into one Outcome for each request."""

    def __init__(self, whole: Stack, options: Options, dimension: int) -> None:
        rng, calibrator = np.random.default_rng(0), Calibrator(whole)
        state, search = _fit(calibrator, options.robust, rng)
        self.whole, self.fit, self.calibration = whole, state.fit, calibrator.record(state)
        self.model = _calibrated(calibrator, state._replace(noise=state.noise.cautious))
        unseen = unseen_spread(self.model, state.fit.points, np.random.default_rng(0))
        spread = state.spread._replace(nodes=state.spread.nodes + unseen)
        self.beliefs = Beliefs(self.model, state.fit.points, spread, rng)
        self.beliefs.sample(whole.request, float(options.radio_range or 0))
        self.beliefs.add(search.rivals)
        self._sent, self._metres = traffic(self.model, dimension), self.model.metres
        self._free, self._link_request = self.model.free, whole.request[self.model.ends[:, 0]]

    def outcome(self, number: int, problem: Problem) -> Outcome:
        nodes = np.arange(*np.searchsorted(self.whole.request, (number, number + 1)))
        nodes, links = (
            nodes[self._free[nodes]],
            slice(*np.searchsorted(self._link_request, (number, number + 1))),
        )
        mobiles, own_links, size = self.whole.node[nodes], self.whole.link[links], problem.dimension

        rows = _priors(problem, self.beliefs.rows.shape[1])
        rows[mobiles] = self.beliefs.rows[nodes]
        if size == 2:
            rows[:, :, Z] = 0
        else:  # a Belief in 3D needs some width, also at a known height
            rows[: problem.mobiles, :, ZZ] += 1e-9 * rows[: problem.mobiles, :, XX]
        run = Run.of_fit(rows, problem.mobiles, self.fit.steps, self.fit.converged)
        run.sent[mobiles] = self._sent[nodes]

        ranges, stds, fitted = problem.range.copy(), problem.std.copy(), problem.points.copy()
        ranges[own_links], stds[own_links] = self.model.range[links], self._metres[links]
        fitted[mobiles, :size] = self.fit.points[nodes, :size]
        place_of = np.full(problem.mobiles, -1)
        place_of[mobiles] = nodes
        sharpen = partial(_sharpen, self.beliefs, place_of, problem.heights)
        return Outcome(problem._replace(range=ranges), run, stds, False, sharpen, fitted, self.calibration)


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    pairs = list(requests)
    whole = stack(pairs, options.prior, silent=bool(options.radio_range))
    answer = _Answer(whole, options, pairs[0][1].dimension) if whole.model.free.any() else None
    for number, (_, problem) in enumerate(pairs):
        if answer:
            yield answer.outcome(number, problem)
        else:
            yield Outcome(problem, Run.of_fit(_priors(problem, 1), problem.mobiles, 0, True), problem.std)
