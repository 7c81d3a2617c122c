"""The joint method: one fit of all requests, a belief for each node, and an Outcome for each request."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mixture import XX, ZZ, Z
from vmploc.core.outcome import Outcome, point_beliefs
from vmploc.core.problem import Options, Problem, Requests
from vmploc.methods.joint import patches
from vmploc.methods.joint.beliefs import Beliefs, small_and_noisy
from vmploc.methods.joint.cost import standardised_residuals
from vmploc.methods.joint.fitting import fit_whole
from vmploc.methods.joint.stacking import Stack, stack


def _priors(problem: Problem, rows: int) -> Array:
    """Every node's belief before any reading."""
    beliefs = point_beliefs(problem.points, rows)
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
        whole = whole._replace(sampled=small_and_noisy(whole.model, whole.moment))
        cover = [] if options.relative else patches.cover(whole)
        fit = patches.fit_each(whole, cover, options) if cover else fit_whole(whole, options)
        self.whole, self.fit, self.beliefs = whole, fit, Beliefs(fit.model, fit.points, fit.spread)
        self.beliefs.sample(whole, float(options.radio_range or 0), options.prior is None, fit.unsampled)
        self.beliefs.add(fit.modes)
        self._residuals = standardised_residuals(fit.model, fit.points) if fit.model.kinds else None

        self._metres = fit.link_stds * fit.model.lever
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

        ranges, stds, fitted = problem.range.copy(), problem.std.copy(), problem.points.copy()
        ranges[own_links], stds[own_links] = fit.model.range[links], self._metres[links]
        fitted[mobiles, :size] = fit.points[nodes, :size]
        for node, (shift, _) in refined.items():
            fitted[node] += shift
        own_residuals = np.full(len(ranges), np.nan)
        if self._residuals is not None:
            own_residuals[own_links] = self._residuals[links]
        place_of = np.full(problem.mobiles, -1)
        place_of[mobiles] = nodes
        return Outcome(
            problem._replace(readings=problem.readings.with_range(ranges)),
            rows,
            stds,
            fit.steps,
            fit.converged,
            sharpen=partial(_sharpen, self.beliefs, place_of, problem.heights),
            fitted=fitted,
            calibration=fit.calibration,
            residuals=own_residuals,
            refined=refined,
            frame=fit.frames.get(number, ""),
            headings_sure=fit.headings_sure,
        )


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    pairs = list(requests)
    whole = stack(pairs, options.prior, silent=bool(options.radio_range), band=options.band)
    answer = _Answer(whole, options, pairs[0][1].dimension) if whole.model.free.any() else None
    for number, (_, problem) in enumerate(pairs):
        if answer:
            yield answer.outcome(number, problem)
        else:
            yield Outcome(problem, _priors(problem, 1), problem.std, iterations=0)
