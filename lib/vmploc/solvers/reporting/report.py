"""Turning any method's beliefs into a Solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vmploc.network import Array, Network
from vmploc.solution import STATUSES, Alternative, Belief, ByNode, Calibration, Solution
from vmploc.solvers.compiling.threads import share
from vmploc.solvers.passing.loop import Run
from vmploc.solvers.passing.mixture import COLUMNS, COVARIANCE, W, X, Z
from vmploc.solvers.problem import Problem
from vmploc.solvers.reporting.modes import find_modes
from vmploc.solvers.reporting.radius import radius95
from vmploc.solvers.reporting.verdict import judge, score_links

#: A second mode with less of the belief than this is not reported.
FAINTEST_ALTERNATIVE = 0.01


class Outcome(NamedTuple):
    """What a method hands over."""

    problem: Problem
    run: Run
    link_stds: Array
    #: Whether a neighbour's variance excuses a link's error; not for a fit that should match the ranges.
    spread: bool = True
    #: Given by a method that keeps every mode: it moves the modes' centres onto their peaks.
    sharpen: Callable[[int, Array, Array], None] | None = None
    #: (nodes, 3) given by a method that has one best fit of all nodes: the links are judged by that.
    fitted: Array | None = None
    calibration: Calibration | None = None


@dataclass(frozen=True)
class _Beliefs:
    """Builds a node's Belief when it is asked for."""

    rows: Array
    shift: Array
    dimension: int

    def __getitem__(self, node: int) -> Belief:
        rows, size = self.rows[node][self.rows[node, :, W] > 0], self.dimension
        return Belief(
            rows[:, W], rows[:, X : X + size] + self.shift[:size], rows[:, COVARIANCE[:size, :size]]
        )


@dataclass(frozen=True)
class _Alternatives:
    places: Array
    weights: Array

    def __getitem__(self, node: int) -> Alternative | None:
        weight = float(self.weights[node])
        return Alternative(self.places[node].copy(), weight) if weight >= FAINTEST_ALTERNATIVE else None


def _summarise(outcome: Outcome, nodes: slice) -> tuple[Array, Array, Array]:
    beliefs = outcome.run.beliefs[nodes]
    weights, places, axes = find_modes(beliefs)
    if outcome.sharpen:
        axes[weights < FAINTEST_ALTERNATIVE] = 0
        outcome.sharpen(nodes.start, places, axes)
    return weights, places, radius95(beliefs, places, outcome.problem.dimension)


def report(network: Network, method: str, outcome: Outcome) -> Solution:
    problem, run, stds = outcome.problem, outcome.run, outcome.link_stds
    mobiles, dimension, graph = problem.mobiles, problem.dimension, problem.graph
    beliefs, size = run.beliefs[:mobiles], network.dimension
    parts = share(lambda nodes: _summarise(outcome, nodes), mobiles)
    weights, places, radii = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
    links = problem.range, stds, network.columns.logarithmic & (problem.range > 0)
    judged, at = run.beliefs, places
    if outcome.fitted is not None:
        judged, at = np.zeros((len(judged), 1, COLUMNS)), outcome.fitted[:mobiles, None]
        judged[:, 0, W], judged[:, 0, X : Z + 1] = 1, outcome.fitted
    scores, misfit = score_links(judged, at, problem.heights, graph, links, outcome.spread)
    modes = weights, places, radii, problem.anchored
    status = judge(run.beliefs, graph, dimension, scores, modes, outcome.sharpen is None)

    sent = run.sent * (graph.first[1:] > graph.first[:-1])[:, None]  # nobody speaks to an empty room
    shift = np.empty((mobiles, 3))
    shift[:] = problem.origin
    shift[:, 2] += problem.lift
    means = (beliefs[:, :, W, None] * beliefs[:, :, X : Z + 1]).sum(axis=1) + shift
    places = (places + shift[:, None])[:, :, :size]
    return Solution(
        network,
        method,
        means=ByNode(network, means[:, :size]),
        positions=ByNode(network, places[:, 0]),
        radius95=ByNode(network, radii),
        status=ByNode(network, STATUSES[status]),
        alternatives=ByNode(network, _Alternatives(places[:, 1], weights[:, 1])),
        misfit=ByNode(network, misfit),
        beliefs=ByNode(network, _Beliefs(beliefs, problem.origin, dimension)),
        link_scores=scores,
        link_stds=stds,
        iterations=run.iterations,
        converged=run.converged,
        alternating=tuple(network.mobiles[node] for node in run.cycling.nonzero()[0]),
        messages_sent=ByNode(network, sent[:, 0]),
        numbers_sent=ByNode(network, sent[:, 1]),
        history=tuple(ByNode(network, _Beliefs(rows, problem.origin, dimension)) for rows in run.history),
        calibration=outcome.calibration,
    )
