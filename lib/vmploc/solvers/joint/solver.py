"""Running the joint fit: search, calibrate, search again, and say how sure it is."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vmploc.kinds import ANGLE
from vmploc.network import Array
from vmploc.solvers.joint import framing
from vmploc.solvers.joint.beliefs import Beliefs
from vmploc.solvers.joint.calibration import EXPLAINED, Calibrator, State
from vmploc.solvers.joint.headings import find_turns, turned_by
from vmploc.solvers.joint.noise import first_guess
from vmploc.solvers.joint.outliers import unseen_spread
from vmploc.solvers.joint.residuals import scores
from vmploc.solvers.joint.search.contest import RIVAL
from vmploc.solvers.joint.search.sets import Search
from vmploc.solvers.joint.stacking import Stack, stack
from vmploc.solvers.joint.traffic import traffic
from vmploc.solvers.passing.loop import Run
from vmploc.solvers.passing.mixture import COLUMNS, WEIGHT, XX, ZZ, X, Z
from vmploc.solvers.problem import Options, Problem, Requests
from vmploc.solvers.reporting.outcome import Outcome

#: The search starts again if the noise turns out to differ by this factor from what it assumed.
_SURPRISE = 1.3
#: Radians: if a tenth of the angles miss by more, the anchors may not face as they were said to.
_ASKEW = 0.2


def _fit(calibrator: Calibrator, robust: bool, rng: np.random.Generator) -> tuple[State, Search]:
    """The search needs the noise, and the noise needs a fit, so they take turns."""
    noise = first_guess(calibrator.given, robust)
    search = Search(calibrator.loosened(noise.on(calibrator.given), calibrator.stack.anchor_std**2), rng)
    state, effects = calibrator.learn(noise, search.points, effects=False), 0
    for _ in range(3):
        surprised = state.noise.differs(noise, _SURPRISE) or len(state.effects) > effects
        noise, effects = state.noise, len(state.effects)
        search.again(calibrator.calibrated(state), state.fit.points, surprised)
        points = np.where(calibrator.given.free[:, None], search.points, calibrator.given.mean)
        state = calibrator.learn(noise, points, state)
        if not state.noise.differs(noise, _SURPRISE) and len(state.effects) <= effects:
            break
    return state, search


class _Attempt:
    """A fit, after turning the anchors of unknown heading roughly the right way."""

    def __init__(self, whole: Stack, robust: bool, rng: np.random.Generator) -> None:
        turns, self.sure = np.zeros(len(whole.radios)), True
        if whole.model.kinds and whole.turned.any():
            model = first_guess(whole.model, robust).on(whole.model)
            turns, self.sure = find_turns(model, whole.radio, whole.turned, rng)
            whole = whole._replace(model=turned_by(whole.model, turns[whole.radio]))
        self.calibrator, self.turns = Calibrator(whole), dict(zip(whole.radios, turns.tolist()))
        self.state, self.search = _fit(self.calibrator, robust, rng)

    @property
    def may_be_turned(self) -> bool:
        """Whether the anchors' angles fit badly, and enough are spare to find their headings."""
        whole, state = self.calibrator.stack, self.state
        model, readers = state.noise.on(whole.model), whole.model.ends[:, 0]
        own = (model.kind == ANGLE) & ~model.free[readers] & ~whole.turned[readers]
        misses = np.abs(state.spread.scores * model.std)[own]
        spare = len(own) - model.axes.sum() - 3 * len(np.unique(whole.radio[readers[own]]))
        return own.any() and spare > 0 and np.quantile(misses, 0.9) > _ASKEW


def _best_attempt(whole: Stack, robust: bool, rng: np.random.Generator) -> _Attempt:
    first = _Attempt(whole, robust, rng)
    if whole.model.kinds and first.may_be_turned:
        second = _Attempt(whole._replace(turned=~whole.model.free), robust, rng)
        before, after = (each.calibrator.miss(each.state, ANGLE) for each in (first, second))
        better = second.state.cost < first.state.cost - RIVAL and after < EXPLAINED * before
        return second if second.sure and better else first
    return first


def _into_frames(calibrator: Calibrator, points: Array) -> dict[int, framing.Frame]:
    """Moves the `points`. The weak prior moves with them, and holds each frame in place."""
    whole, model = calibrator.stack, calibrator.given
    frames = framing.frames(model, points, whole.request, [whole.radios[i] for i in whole.radio])
    if frames:
        size = np.abs(points).max() + np.abs(model.range).mean()
        precision = model.free[:, None] * np.full(3, (3 * size) ** -2)
        calibrator.given = model._replace(mean=points.copy(), precision=precision)
    return frames


def _priors(problem: Problem, rows: int) -> Array:
    """Every node's belief before any reading."""
    beliefs = np.zeros((len(problem.points), rows, COLUMNS))
    beliefs[:, 0, WEIGHT], beliefs[:, 0, X : Z + 1] = 1, problem.points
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
        rng = np.random.default_rng(0)
        attempt = _best_attempt(whole, options.robust, rng)
        calibrator, noise, rivals = attempt.calibrator, attempt.state.noise, attempt.search.rivals
        final = calibrator.fitted(attempt.state.effects, noise.cautious, attempt.state.fit, enough=1e-7)
        self.whole, self.fit, self.sure = whole, final.fit, attempt.sure
        self.calibration = calibrator.record(final._replace(noise=noise), attempt.turns)
        self.frames = _into_frames(calibrator, self.fit.points) if options.relative else {}
        spread, frames = calibrator.honest(final), [*self.frames.values()]
        spread = framing.of_shape(spread, final.system, whole.model.ends, frames) if frames else spread
        self.model = held = calibrator.calibrated(final._replace(spread=spread))
        self.points = self.fit.terms.shifted(self.fit.points)
        self._variance = np.trace(spread.nodes, axis1=1, axis2=2)
        if frames:
            held = self.model._replace(axes=self.model.axes.copy())
            for frame in frames:
                held.axes[framing.pins(self.model, self.points, self._variance, frame)] = 0
            rivals = framing.other_shapes(rivals, self.points, frames, 5 * np.median(self.model.metres))
        unseen = unseen_spread(held, self.points, np.random.default_rng(0))
        self.beliefs = Beliefs(held, self.points, spread._replace(nodes=spread.nodes + unseen), rng)
        self.beliefs.sample(whole.request, float(options.radio_range or 0), options.prior is None)
        self.beliefs.add(rivals)
        self._scores = scores(self.model, self.points) if self.model.kinds else None
        self._sent, self._metres = traffic(self.model, dimension), self.model.metres
        self._free, self._link_request = self.model.free, whole.request[self.model.ends[:, 0]]

    def outcome(self, number: int, problem: Problem) -> Outcome:
        nodes = np.arange(*np.searchsorted(self.whole.request, (number, number + 1)))
        inexact = nodes[self.whole.anchor_std[nodes] > 0]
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
        fitted[mobiles, :size] = self.points[nodes, :size]
        refined, shifts = {}, self.points[inexact] - self.fit.points[inexact]
        for node, shift, variance in zip(self.whole.node[inexact].tolist(), shifts, self._variance[inexact]):
            fitted[node] += shift
            refined[node] = shift, float(np.sqrt(variance / self.whole.dimension))
        own_scores = np.full(len(ranges), np.nan)
        if self._scores is not None:
            own_scores[own_links] = self._scores[links]
        place_of = np.full(problem.mobiles, -1)
        place_of[mobiles] = nodes
        sharpen = partial(_sharpen, self.beliefs, place_of, problem.heights)
        frame = self.frames[number].words if number in self.frames else ""
        found = Outcome(problem._replace(range=ranges), run, stds, False, sharpen, fitted, self.calibration)
        return found._replace(scores=own_scores, refined=refined, frame=frame, headings_sure=self.sure)


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    pairs = list(requests)
    whole = stack(pairs, options.prior, silent=bool(options.radio_range))
    answer = _Answer(whole, options, pairs[0][1].dimension) if whole.model.free.any() else None
    for number, (_, problem) in enumerate(pairs):
        if answer:
            yield answer.outcome(number, problem)
        else:
            yield Outcome(problem, Run.of_fit(_priors(problem, 1), problem.mobiles, 0, True), problem.std)
