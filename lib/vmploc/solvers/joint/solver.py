"""The joint method: one fit of all requests, a belief for each node, and an Outcome for each request."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vmploc.network import Array
from vmploc.solvers.joint import patches
from vmploc.solvers.joint.beliefs import Beliefs
from vmploc.solvers.joint.fitting import fit_whole
from vmploc.solvers.joint.residuals import scores
from vmploc.solvers.joint.stacking import Stack, stack
from vmploc.solvers.joint.traffic import traffic
from vmploc.solvers.passing.loop import Run
from vmploc.solvers.passing.mixture import COLUMNS, WEIGHT, XX, ZZ, X, Z
from vmploc.solvers.problem import Options, Problem, Requests
from vmploc.solvers.reporting.outcome import Outcome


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
        rng, cover = np.random.default_rng(0), [] if options.relative else patches.cover(whole)
        fit = patches.fit_each(whole, cover, options) if cover else fit_whole(whole, options, rng)
        self.whole, self.fit, self.beliefs = whole, fit, Beliefs(fit.model, fit.points, fit.spread, rng)
        self.beliefs.sample(whole.moment, float(options.radio_range or 0), options.prior is None)
        self.beliefs.add(fit.rivals)
        self._scores = scores(fit.model, fit.points) if fit.model.kinds else None
        self._sent, self._metres = traffic(whole.model, dimension), fit.model.metres
        self._free, self._link_request = whole.model.free, whole.request[fit.model.ends[:, 0]]

    def outcome(self, number: int, problem: Problem) -> Outcome:
        whole, fit, size = self.whole, self.fit, problem.dimension
        nodes = np.arange(*np.searchsorted(whole.request, (number, number + 1)))
        links = slice(*np.searchsorted(self._link_request, (number, number + 1)))
        refined = {int(whole.node[node]): fit.refined[node] for node in nodes[whole.anchor_std[nodes] > 0]}
        nodes = nodes[self._free[nodes]]
        mobiles, own_links = whole.node[nodes], whole.link[links]

        rows = _priors(problem, self.beliefs.rows.shape[1])
        rows[mobiles] = self.beliefs.rows[nodes]
        if size == 2:
            rows[:, :, Z] = 0
        else:  # a Belief in 3D needs some width, also at a known height
            rows[: problem.mobiles, :, ZZ] += 1e-9 * rows[: problem.mobiles, :, XX]
        run = Run.of_fit(rows, problem.mobiles, fit.steps, fit.converged)
        run.sent[mobiles] = self._sent[nodes]

        ranges, stds, fitted = problem.range.copy(), problem.std.copy(), problem.points.copy()
        ranges[own_links], stds[own_links] = fit.model.range[links], self._metres[links]
        fitted[mobiles, :size] = fit.points[nodes, :size]
        for node, (shift, _) in refined.items():
            fitted[node] += shift
        own_scores = np.full(len(ranges), np.nan)
        if self._scores is not None:
            own_scores[own_links] = self._scores[links]
        place_of = np.full(problem.mobiles, -1)
        place_of[mobiles] = nodes
        sharpen = partial(_sharpen, self.beliefs, place_of, problem.heights)
        found = Outcome(problem._replace(range=ranges), run, stds, False, sharpen, fitted, fit.calibration)
        frame = fit.frames.get(number, "")
        return found._replace(
            scores=own_scores, refined=refined, frame=frame, headings_sure=fit.headings_sure
        )


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    pairs = list(requests)
    whole = stack(pairs, options.prior, silent=bool(options.radio_range))
    answer = _Answer(whole, options, pairs[0][1].dimension) if whole.model.free.any() else None
    for number, (_, problem) in enumerate(pairs):
        if answer:
            yield answer.outcome(number, problem)
        else:
            yield Outcome(problem, Run.of_fit(_priors(problem, 1), problem.mobiles, 0, True), problem.std)
