"""The centralised baselines: semidefinite relaxation (sdp), and least squares from there (ls, wls).

The relaxation is that of Biswas et al. (2006); wls weighs a range d by 1/d².
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome, Points
from vmploc.core.problem import Options, Problem, Requests, owners
from vmploc.methods.baselines.semidefinite import least_misfit
from vmploc.methods.joint.constants import ROUGH
from vmploc.methods.joint.covariances import spread_at
from vmploc.methods.joint.fit import System
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.stacking import Stack, stack

MOST_MOBILES = 300


def relax(problem: Problem) -> Array:
    """Minimise Σ |distance² − range²| over Z = [[I, X], [Xᵀ, Y]] ⪰ 0, where Y stands for XᵀX."""
    size, mobiles = problem.dimension, problem.mobiles
    if mobiles > MOST_MOBILES:
        raise InputError(f"sdp, ls and wls take at most {MOST_MOBILES} mobiles, not {mobiles}: use joint")
    owner, (_, neighbour, link) = owners(problem.graph), problem.graph
    a, b, links = (each[owner < neighbour] for each in (owner, neighbour, link))  # each link once
    positions = problem.points[:mobiles, :size].copy()
    if len(links) == 0:
        return positions
    linked = np.unique(np.concatenate([a, b[b < mobiles]]))
    # Centred on the anchors that are heard: a distant one would squeeze the network into a point.
    heard = problem.points[np.unique(b[b >= mobiles]), :size]
    centre = heard.sum(axis=0) / max(len(heard), 1)
    scale = max(np.abs(problem.range[links]).mean(), np.abs(heard - centre).max(initial=1e-9))
    # Each node is a vector v, and the squared distance of a pair is (va − vb)ᵀ Z (va − vb).
    vectors = np.zeros((len(problem.points), size + len(linked)))
    vectors[linked, size + np.arange(len(linked))] = 1
    vectors[mobiles:, :size] = (problem.points[mobiles:, :size] - centre) / scale
    differences = sparse.csr_array(vectors[a] - vectors[b])
    ones = np.ones((1, vectors.shape[1]))
    outer = sparse.kron(differences, ones, "csr").multiply(sparse.kron(ones, differences, "csr"))
    squares = (np.maximum(problem.range[links], 0) / scale) ** 2
    gram = least_misfit(outer, squares, size)
    positions[linked] = centre + scale * gram[size:, :size]
    return positions


def _in_metres(whole: Stack, problem: Problem, std: Array) -> tuple[Model, Array]:
    """The joint model with Gaussian noise on the problem's ranges, and which mobiles its free nodes are."""
    links = whole.link
    model = whole.model.with_range(problem.range[links]).with_columns(logarithmic=np.zeros(len(links), bool))
    model = model.with_columns(std=std[links] / model.lever)
    return model, whole.node[model.free]


def fit(whole: Stack, problem: Problem, start: Array, weights: Array) -> tuple[Array, int, bool]:
    """Minimise Σ weight·(range − distance)² from `start`; also the steps, and whether it converged."""
    if len(links := np.unique(problem.graph.link)) == 0:
        return start, 0, True
    std = problem.std[links].mean() * np.sqrt(weights[links].mean() / weights)
    model, mobiles = _in_metres(whole, problem, std)
    model, free = model._replace(precision=np.zeros_like(model.precision)), model.free
    points, found, size = model.mean.copy(), start.copy(), problem.dimension
    # A start on the line through the anchors is a saddle, and one on an anchor has no slope.
    nudge = 1e-3 * np.abs(model.range).mean() * np.cos(np.arange(1, start.size + 1) ** 2)
    points[free, :size] = (start + nudge.reshape(start.shape))[mobiles]
    result = System(model, size).fit(model, points, steps=300, enough=1e-7)
    found[mobiles] = result.points[free, :size]
    return found, result.steps, result.converged


def covariances(whole: Stack, problem: Problem, positions: Array) -> Array:
    """(mobiles, dimension, dimension) of the ranges linearised at `positions`, and the prior."""
    (model, mobiles), size = _in_metres(whole, problem, problem.std), problem.dimension
    found, points = problem.prior_variance[:, None, None] * np.eye(size), model.mean.copy()
    if len(mobiles):
        points[model.free, :size], system = positions[mobiles], System(model, size)
        found[mobiles] = spread_at(system, model, points).nodes[model.free, :size, :size]
    return found


def nearest_fit(network: Network, problem: Problem, positions: Array) -> tuple[Array, Array]:
    """A few steps of least squares from `positions`, with the prior; and the covariances there."""
    whole, size = stack([(network, problem)], None), problem.dimension
    model, mobiles = _in_metres(whole, problem, problem.std)
    points, found, system = model.mean.copy(), positions.copy(), System(model, 3 if model.kinds else size)
    points[model.free, :size] = positions[mobiles]
    points = system.fit(model, points, steps=10, enough=ROUGH).points
    found[mobiles] = points[model.free, :size]
    spreads = problem.prior_variance[:, None, None] * np.eye(size)
    spreads[mobiles] = spread_at(system, model, points).nodes[model.free, :size, :size]
    return found, spreads


def _points(method: str, network: Network, problem: Problem) -> Points:
    """The prior only places the nodes that have no link."""
    positions, whole, iterations, converged = relax(problem), stack([(network, problem)], None), 1, True
    if method != "sdp":
        # 1/d² has no limit at zero, where a range says no more than "within the noise".
        weights = np.maximum(problem.range, problem.std) ** (-2.0 if method == "wls" else 0.0)
        positions, iterations, converged = fit(whole, problem, positions, weights)
    return Points(positions, covariances(whole, problem, positions), iterations, converged)


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    for network, problem in requests:
        yield _points(options.method, network, problem).outcome(problem, problem.std)
