"""Setting mbp up, and running it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import NOISE_FIELDS, Calibration
from vmploc.core.kinds import ANGLE, ARRIVAL, ECHO, ELEVATION
from vmploc.core.mixture import COLUMNS, XX
from vmploc.core.network import Network
from vmploc.core.noise import TYPICAL_ANGLE
from vmploc.core.outcome import Outcome, point_beliefs
from vmploc.core.problem import Graph, Options, Problem, Requests, floors, owners
from vmploc.core.readings import ASSUMED_STD
from vmploc.methods.mbp import routes
from vmploc.methods.mbp.constants import RELAY_HOPS, ROBUST_TAIL, WARM_UP
from vmploc.methods.mbp.messages import BEARING, ECHOED, METRES, RISING, TIMED
from vmploc.methods.mbp.noise import OUTLIER_TAIL, SCALE, SPOKEN, calibrate
from vmploc.methods.mbp.update import Propagation, sharpen
from vmploc.thesis import channel, loop


def _within(problem: Problem, hops: int) -> Any:
    """A sparse (mobiles, nodes) matrix: whether a chain of at most `hops` links joins the two."""
    from scipy import sparse

    graph, nodes = problem.graph, len(problem.points)
    step = sparse.csr_array(
        (np.ones(len(graph.link)), (owners(graph), graph.neighbour)), shape=(nodes, nodes)
    )
    step = step + step.T + sparse.eye_array(nodes)
    reach = step[: problem.mobiles]
    for _ in range(hops - 1):
        reach = reach @ step
    return reach > 0


def with_absent_links(problem: Problem) -> Graph:
    """Add an edge to every unlinked node within RELAY_HOPS: the nodes between can relay its belief."""
    graph = problem.graph
    node, other = (_within(problem, RELAY_HOPS) > _within(problem, 1)).nonzero()
    owner = np.concatenate([owners(graph), node])
    order = np.argsort(owner, kind="stable")
    return Graph(
        np.searchsorted(owner[order], np.arange(problem.mobiles + 1)),
        np.concatenate([graph.neighbour, other])[order],
        np.concatenate([graph.link, np.full(len(node), -1)])[order],
    )


def _others(network: Network) -> Array:
    ends, value, _, _, kinds = network.columns
    if kinds is None:
        return np.empty((0, 4))
    kind, reader = kinds.kind, ends[:, 0]
    group = np.where(kind == ECHO, len(kind) + ends.max(axis=1), kinds.clock)
    return np.column_stack([np.array([METRES, TIMED, BEARING, RISING, ECHOED])[kind], value, group, reader])


def _assumed(network: Network) -> dict[str, Any]:
    """The fields of Calibration for other readings without a deviation. Their noise is not learned."""
    kinds = network.columns.kind[np.isnan(network.columns.std)]
    usual = {ARRIVAL: ASSUMED_STD} | dict.fromkeys((ANGLE, ELEVATION), math.degrees(TYPICAL_ANGLE))
    return {NOISE_FIELDS[kind]: std for kind, std in usual.items() if kind in kinds}


def warm_up(iterations: int) -> int:
    return min(WARM_UP, 2 * iterations // 3)


def starting_beliefs(points: Array, variance: Array, dimension: int, components: int, robust: bool) -> Array:
    """The mobiles, which come first and have a `variance`, hold their priors."""
    start, mobiles = point_beliefs(points, components + 1), len(variance)
    start[:mobiles, 0, XX : XX + dimension] = variance[:, None]
    start[:mobiles, -1, SCALE] = ASSUMED_STD**2
    start[:mobiles, -1, OUTLIER_TAIL] = robust * ROBUST_TAIL
    start[mobiles:, -1, SPOKEN] = 1  # a mobile's prior alone is not worth a message
    return start


class Solver:
    """Runs on construction; `run` is the outcome."""

    def __init__(self, network: Network, problem: Problem, options: Options) -> None:
        rules = channel.make_rules(network, options.protocol, options.iterations, "sequential")
        mobiles, nodes = problem.mobiles, len(problem.points)
        cooperative = bool((problem.graph.neighbour < mobiles).any())
        flood = routes.flood(problem, rules) if cooperative else None
        self.opening = flood.iterations if flood else 0
        self._graph = with_absent_links(problem) if options.radio_range else problem.graph
        self._ends, self._given = network.columns.ends, network.columns.std.copy()
        self._ranges, self._assumed = network.range_count, _assumed(network)
        self._given[self._ranges :] = problem.std[self._ranges :]
        self._learning = bool(np.isnan(self._given).any())
        self._model = Propagation(
            problem.dimension,
            float(options.radio_range or 0),
            warm_up(rules.iterations) * cooperative,
            4 if self._learning else 2 * options.robust,
            problem.points,
            problem.prior_variance,
            problem.heights,
            *floors(network, options.prior, problem.origin),
            problem.range,
            self._given.copy(),
            network.columns.logarithmic.copy(),
            _others(network),
            flood.beliefs if flood else np.zeros((nodes, 0, COLUMNS)),
            np.zeros((len(self._graph.link), 1 if rules.sequential else 2, options.components, COLUMNS)),
        )
        priors = problem.points, problem.prior_variance
        start = starting_beliefs(*priors, problem.dimension, options.components, options.robust)
        if self._learning:
            calibrate(network, problem.points + np.outer(problem.heights, (0, 0, 1)), start[:, -1])
        self.run = loop.run(self._model, self._graph, rules, start, options.history)
        if options.radio_range:
            # Each mobile passes on every belief from fewer than RELAY_HOPS away, once.
            relayed = _within(problem, RELAY_HOPS - 1)
            self.run.aired[:mobiles] = relayed @ self.run.aired
        if flood:
            self.run.aired[:] += flood.aired

    def link_stds(self) -> Array:
        """The given deviations, and the learned ones where none was given."""
        if not self._learning:
            return self._given.copy()
        scales = self.run.beliefs[self._ends, -1, SCALE]
        learned = np.sqrt(scales.sum(axis=1) / np.maximum((scales > 0).sum(axis=1), 1))
        return np.where(np.isnan(self._given), np.where(learned > 0, learned, ASSUMED_STD), self._given)

    def calibration(self, stds: Array) -> Calibration:
        """Each node has its own idea of the noise; this is the median, and is learned if links are spare."""
        if not self._learning:
            return Calibration(**self._assumed)
        spare = self._ranges - self._model.dimension * np.count_nonzero(np.diff(self._graph.first))
        return Calibration(
            float(np.median(stds[np.isnan(self._given)])),
            learned=("noise",) if spare > 1 else (),
            **self._assumed,
        )

    def sharpen(self, first: int, places: Array, axes: Array) -> None:
        """For the nodes from `first` on. Axes of zero leave a mode as it is."""
        sharpen(
            self._model, self._graph, (self.run.beliefs, self.run.inbox, self.run.heard, first), places, axes
        )


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    for network, problem in requests:
        solver = Solver(network, problem, options)
        stds = solver.link_stds()
        outcome = solver.run.outcome(problem, stds)
        rounds = outcome.rounds and outcome.rounds._replace(opening=solver.opening)
        yield outcome._replace(rounds=rounds, sharpen=solver.sharpen, calibration=solver.calibration(stds))
