"""Running a method that gives points, and giving each point an uncertainty."""

from collections.abc import Iterator

import numpy as np

from vmploc.network import Array, Network
from vmploc.solvers.baselines import least_squares, rgpa, sdp
from vmploc.solvers.joint.stacking import stack
from vmploc.solvers.passing.loop import Run
from vmploc.solvers.passing.mixture import COLUMNS, COVARIANCE, WEIGHT, X, Z
from vmploc.solvers.problem import Graph, Options, Problem, Requests, owners
from vmploc.solvers.reporting.outcome import Outcome


def _anchors_only(problem: Problem) -> Problem:
    graph = problem.graph
    kept = graph.neighbour >= problem.mobiles
    first = np.searchsorted(owners(graph)[kept], np.arange(problem.mobiles + 1))
    return problem._replace(
        graph=Graph(first, graph.neighbour[kept], graph.link[kept]), anchored=np.diff(first) > 0
    )


def _alone(method: str, problem: Problem) -> tuple[Array, Array]:
    """Each node from its own anchors. One that hears none keeps its prior."""
    size, graph = problem.dimension, problem.graph
    positions = problem.points[: problem.mobiles, :size].copy()
    spreads = problem.prior_variance[:, None, None] * np.eye(size)
    rng = np.random.default_rng(0)
    for node in problem.anchored.nonzero()[0]:
        edges = slice(graph.first[node], graph.first[node + 1])
        anchors = problem.points[graph.neighbour[edges], :size]
        ranges, stds = problem.range[graph.link[edges]], problem.std[graph.link[edges]]
        if method == "ac":
            positions[node] = anchors.mean(axis=0)
            # Exact ranges give the squared distance to the centroid, but not the direction.
            square = (ranges**2 - ((anchors - positions[node]) ** 2).sum(axis=1)).mean()
            spreads[node] = (
                (max(square, 0) + 2 * (np.abs(ranges) * stds + stds**2).mean()) / size * np.eye(size)
            )
            continue
        if method == "ml":  # from a random guess on the scene, as in the paper
            start = rng.uniform(anchors.min(axis=0) - abs(ranges[0]), anchors.max(axis=0) + abs(ranges[0]))
            positions[node] = least_squares.maximum_likelihood(anchors, ranges, stds, start)
        else:
            positions[node] = rgpa.intersect(anchors, ranges, stds)
        offsets = positions[node] - anchors
        rows = offsets / (np.linalg.norm(offsets, axis=1) * stds + 1e-12)[:, None]
        vague = 1 / problem.prior_variance[node] + 1e-13 * (rows**2).sum()
        spreads[node] = np.linalg.inv(rows.T @ rows + vague * np.eye(size))
    return positions, spreads


def _solve(method: str, network: Network, problem: Problem) -> Outcome:
    """A point's covariance is that of the ranges linearised there. The prior only places unlinked nodes."""
    iterations, converged, size = 1, True, problem.dimension
    if method in ("ac", "ml", "rgpa"):
        problem = _anchors_only(problem)
        positions, spreads = _alone(method, problem)
    else:
        positions, whole = sdp.relax(problem), stack([(network, problem)], None)
        if method != "sdp":
            # 1/d² has no limit at zero, where a range says no more than "within the noise".
            weights = np.maximum(problem.range, problem.std) ** (-2.0 if method == "wls" else 0.0)
            positions, iterations, converged = least_squares.fit(whole, problem, positions, weights)
        spreads = least_squares.covariances(whole, problem, positions)
    beliefs, mobiles = np.zeros((len(problem.points), 1, COLUMNS)), problem.mobiles
    beliefs[:, 0, WEIGHT], beliefs[:, 0, X : Z + 1] = 1, problem.points
    beliefs[:mobiles, 0, X : X + size] = positions
    beliefs[:mobiles, 0, COVARIANCE[:size, :size]] = spreads
    run = Run.of_fit(beliefs, mobiles, iterations, converged)
    stds = problem.std.copy()
    if method == "ac":  # it makes no attempt to fit the ranges, so it is not blamed for missing them
        stds[problem.graph.link] += np.sqrt(spreads[owners(problem.graph), 0, 0])
    return Outcome(problem, run, stds, spread=False)


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    return (_solve(options.method, *request) for request in requests)
