"""Turning any method's beliefs into a Solution."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.kinds import ECHO, RANGE
from vmploc.core.mixture import COVARIANCE, WEIGHT, X, Z
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome, point_beliefs
from vmploc.core.problem import Options
from vmploc.core.readings import ASSUMED_STD
from vmploc.core.runtime import share
from vmploc.core.solution import REASONS, Alternative, Belief, ByNode, Solution, Surveyed
from vmploc.diagnostics.misfits import link_residuals
from vmploc.diagnostics.modes import find_modes
from vmploc.diagnostics.radius import radius95
from vmploc.diagnostics.status import Modes, judge, lifted

#: A second mode with less of the belief than this is not reported.
FAINTEST_ALTERNATIVE = 0.01


@dataclass(frozen=True)
class _Beliefs:
    """Builds a node's Belief when it is asked for."""

    rows: Array
    shift: Array
    dimension: int

    def __getitem__(self, node: int) -> Belief:
        rows, size = self.rows[node][self.rows[node, :, WEIGHT] > 0], self.dimension
        return Belief(
            rows[:, WEIGHT], rows[:, X : X + size] + self.shift[:size], rows[:, COVARIANCE[:size, :size]]
        )


@dataclass(frozen=True)
class _Alternatives:
    places: Array
    weights: Array

    def __getitem__(self, node: int) -> Alternative | None:
        weight = float(self.weights[node])
        return Alternative(self.places[node].copy(), weight) if weight >= FAINTEST_ALTERNATIVE else None


def _summarise(outcome: Outcome, nodes: slice) -> tuple[Array, ...]:
    beliefs = outcome.beliefs[nodes]
    weights, places, axes = find_modes(beliefs)
    if outcome.sharpen:
        axes[weights < FAINTEST_ALTERNATIVE] = 0
        outcome.sharpen(nodes.start, places, axes)
    if weights[:, 1].any():  # two modes that have climbed the same peak are one
        same = ((places[:, 0] - places[:, 1]) ** 2).sum(axis=1) < (axes[:, 0] ** 2).sum(axis=(1, 2))
        weights[same] = np.outer(weights[same].sum(axis=1), (1, 0))
    if outcome.frame and outcome.fitted is not None:  # each node's own mode would belong to another shape
        gaps = np.linalg.norm(places - outcome.fitted[: outcome.problem.mobiles][nodes, None], axis=2)
        turned = (gaps[:, 1] < gaps[:, 0]) & (weights[:, 1] > 0)
        weights[turned], places[turned] = weights[turned, ::-1], places[turned, ::-1]
        places[:, 0] = outcome.fitted[: outcome.problem.mobiles][nodes]
    radii = radius95(beliefs, places, outcome.problem.dimension)
    if outcome.problem.dimension == 2:
        return weights, places, radii, radii
    flat = beliefs.copy()
    flat[:, :, [Z, *COVARIANCE[2]]] = 0
    return weights, places, radii, radius95(flat, places * (1, 1, 0), 2)


def _other_residuals(
    network: Network, options: Options, outcome: Outcome, places: Array, of_ranges: Array
) -> tuple[Array, Array]:
    """All standardised residuals, and each mobile's worst miss in metres. An echo may be mere clutter."""
    problem, found = outcome.problem, outcome.residuals
    assert problem.kinds
    if found is None:
        from vmploc.diagnostics.refit import SecondOpinion

        found = SecondOpinion(network, options, outcome, lifted(problem, places)).residuals(len(of_ranges))
    residuals = np.select(
        [problem.kinds.kind == RANGE, problem.kinds.kind == ECHO], [of_ranges, np.nan], found
    )
    misfit = np.zeros(len(problem.points))
    np.fmax.at(misfit, network.columns.ends, np.abs(residuals * outcome.link_stds)[:, None])
    return residuals, misfit[: problem.mobiles]


def _noise(network: Network, outcome: Outcome) -> Calibration:
    """For the links with no deviation. If each radio has learned its own, this is the median."""
    stds = outcome.link_stds[np.isnan(network.columns.std)]
    if outcome.rounds and (stds != ASSUMED_STD).any():
        return Calibration(float(np.median(stds)), learned=("noise",))
    return Calibration(ASSUMED_STD if len(stds) else None)


def _diagnosis(network: Network, options: Options, outcome: Outcome, shift: Array) -> dict[str, Any]:
    """The fields of a Solution that take work. `shift` leads from the problem's frame to the user's."""
    problem, rounds, stds = outcome.problem, outcome.rounds, outcome.link_stds
    mobiles, graph = problem.mobiles, problem.graph
    parts = share(lambda nodes: _summarise(outcome, nodes), mobiles)
    weights, places, radii, flat = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
    links = problem.range, stds, network.columns.logarithmic & (problem.range > 0)
    judged, at = outcome.beliefs, places
    if outcome.fitted is not None:
        judged, at = point_beliefs(outcome.fitted), outcome.fitted[:mobiles, None]
    # A neighbour's variance excuses the error of a message, but not that of a fit to the ranges.
    residuals, misfit = link_residuals(judged, at, problem.heights, graph, links, rounds is not None)
    if problem.kinds:
        residuals, misfit = _other_residuals(network, options, outcome, places, residuals)
    return {
        "positions": ByNode(network, (places[:, 0] + shift)[:, : network.dimension]),
        "radius95": ByNode(network, radii),
        "radius95_xy": ByNode(network, flat),
        "misfit": ByNode(network, misfit),
        "link_scores": residuals.copy(),
        "_rest": partial(
            _statuses, network, options, outcome, Modes(weights, places, radii.copy()), residuals, shift
        ),
    }


def _statuses(
    network: Network, options: Options, outcome: Outcome, modes: Modes, residuals: Array, shift: Array
) -> dict[str, Any]:
    """The fields that can take a search."""
    reasons = judge(network, options, outcome, modes, residuals)
    others = (modes.places[:, 1] + shift)[:, : network.dimension]
    return {
        "status": ByNode(network, np.array([REASONS[reason] for reason in reasons], dtype=object)),
        "reasons": ByNode(network, reasons),
        "alternatives": ByNode(network, _Alternatives(others, modes.weights[:, 1])),
    }


def report(network: Network, options: Options, outcome: Outcome, lazy: bool = False) -> Solution:
    """If `lazy`, the diagnosis waits until it is asked for, and the outcome is kept until then."""
    problem, rounds, stds = outcome.problem, outcome.rounds, outcome.link_stds
    mobiles, dimension, graph = problem.mobiles, problem.dimension, problem.graph
    beliefs, size = outcome.beliefs[:mobiles], network.dimension
    aired = outcome.aired
    if aired is not None:
        linked = np.bincount(network.columns.ends[graph.link].ravel(), minlength=len(aired))
        aired = aired * (linked > 0)[:, None]
    shift = np.empty((mobiles, 3))
    shift[:] = problem.origin
    shift[:, 2] += problem.lift
    means = (beliefs[:, :, WEIGHT, None] * beliefs[:, :, X : Z + 1]).sum(axis=1) + shift
    names = network.nodes if outcome.refined else ()
    refined = {
        names[node]: Surveyed(network.anchors[names[node]] + moved[:size], std)
        for node, (moved, std) in outcome.refined.items()
    }
    if problem.kinds:
        stds = np.divide(np.degrees(stds), problem.range, out=stds.copy(), where=problem.readings.angular)
    history = rounds.history if rounds else ()
    solution = Solution._awaiting(
        partial(_diagnosis, network, options, outcome, shift),
        network=network,
        method=options.method,
        means=ByNode(network, means[:, :size]),
        beliefs=ByNode(network, _Beliefs(beliefs, problem.origin, dimension)),
        link_stds=stds.copy(),  # the diagnosis reads them later
        iterations=outcome.iterations,
        converged=outcome.converged,
        alternating=tuple(network.mobiles[node] for node in rounds.cycling.nonzero()[0]) if rounds else (),
        history=tuple(ByNode(network, _Beliefs(rows, problem.origin, dimension)) for rows in history),
        calibration=outcome.calibration or _noise(network, outcome),
        refined=refined,
        frame=outcome.frame,
        opening_rounds=rounds.opening if rounds else 0,
        _aired=aired,
    )
    return solution if lazy else solution._completed()
