"""The thesis's formulas against sampling, differences and quadrature, and the misprints in our copy."""

from collections.abc import Callable

import numpy as np
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.priors import GaussianPrior
from vmploc.core.solution import Belief
from vmploc.theory import NodeProblem, circular


def draw(belief: Belief, count: int, rng: np.random.Generator) -> Array:
    """Samples of a mixture of circular Gaussians."""
    which = rng.choice(len(belief.weights), count, p=belief.weights)
    return rng.normal(belief.means[which], np.sqrt(belief.covariances[which, :1, 0]))


def sampled_misfit(problem: NodeProblem, belief: Belief, count: int = 400_000, seed: int = 0) -> Array:
    """Draws of −ln(prior × likelihoods), up to its constant, with the node and its neighbours sampled."""
    rng = np.random.default_rng(seed)
    here = draw(belief, count, rng)
    total = ((here - problem.prior.mean) ** 2).sum(axis=1) / (2 * problem.prior.std**2)
    for neighbour, distance, std in problem.neighbours:
        total += ((distance - np.linalg.norm(here - draw(neighbour, count, rng), axis=1)) / std) ** 2 / 2
    return total


def closed_misfit(problem: NodeProblem, belief: Belief) -> float:
    """The mean of `sampled_misfit` in closed form: each component's divergence plus its entropy."""
    entropies = np.log(np.linalg.det(2 * np.pi * np.exp(1) * belief.covariances)) / 2
    parts = [problem.divergence(circular(mean, cov[0, 0])) for _, mean, cov in zip(*belief)]
    return float(belief.weights @ (parts + entropies))


def differences(function: Callable[[Belief], float], belief: Belief, step: float = 1e-5) -> Array:
    """Central differences, in the order of `NodeProblem.gradient`."""
    pair = len(belief.weights) == 2
    theta = np.column_stack([belief.covariances[:, 0, 0], belief.means]).ravel()
    theta = np.append(theta, belief.weights[: int(pair)])

    def at(point: Array) -> float:
        parts = point[: len(point) - pair].reshape(len(belief.weights), -1)
        return function(circular(parts[:, 1:], parts[:, 0], [point[-1], 1 - point[-1]] if pair else 1))

    return np.array([at(theta + shift) - at(theta - shift) for shift in step * np.eye(len(theta))]) / (
        2 * step
    )


def approximation_3_6(belief: Belief) -> tuple[float, float]:
    """KL from a pair of Gaussians to N(0, I) in the plane: by equation 3.6, and by quadrature."""
    problem = NodeProblem(GaussianPrior((0, 0), 1), [])
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    grid, weight = np.stack(np.meshgrid(nodes, nodes), axis=-1), np.outer(weights, weights) / (2 * np.pi)
    exact = 0.0
    for share, mean, covariance in zip(*belief):
        points = mean + np.sqrt(covariance[0, 0]) * grid
        exact += share * (weight * (np.log(belief.density(points)) - problem.log_target(points))).sum()
    return problem.divergence(belief) + np.log(2 * np.pi), exact + np.log(2 * np.pi)


def _neighbour_misprints() -> list[tuple[str, float, float, float]]:
    d, noise, v, nu, theirs = 5.0, 0.5, 2.0, 4.0, 1.5
    q, far = circular((nu, 0), v), GaussianPrior((nu, 0), 1e6)
    anchor, mobile = (NodeProblem(far, [(circular((0, 0), s), d, noise**0.5)]) for s in (0, theirs))

    def kummer(a: float, b: float, s: float) -> float:
        return float(special.hyp1f1(a, b, -(nu**2) / (2 * s)))

    def misfit(root: float) -> float:
        return (d**2 - 2 * d * root * kummer(-0.5, 1, v) + nu**2 + 2 * v) / (2 * noise)

    def by_variance(root: float) -> float:
        middle = d * np.sqrt(np.pi / 2 / v) * kummer(-0.5, 1, v) / 2
        return (1 - middle + d * root * kummer(0.5, 2, v) * nu**2 / (4 * v**2)) / noise - 1 / v

    def by_mean(factor: float, s: float) -> float:
        return nu / noise * (1 + factor * d * np.sqrt(np.pi / 2) * kummer(0.5, 2, s) / 2)

    s, right = v + theirs, np.sqrt(v * np.pi / 2)
    pair = circular([(3, 1), (-2, 4)], [1, 2], [0.3, 0.7])
    each = [closed_misfit(mobile, circular(mean, cov[0, 0])) for _, mean, cov in zip(*pair)]
    gradient = differences(anchor.divergence, q)
    return [
        ("2.31b", misfit(np.sqrt(v / 2)), misfit(right), sampled_misfit(anchor, q).mean()),
        (
            "3.13, 3.14",
            float(pair.means[:, 0] @ each),
            float(pair.weights @ each),
            sampled_misfit(mobile, pair).mean(),
        ),
        ("A.2b", by_variance(np.sqrt(np.pi / 2)), by_variance(right), gradient[0]),
        ("A.3b", by_mean(1 / (2 * v), v), by_mean(-(v**-0.5), v), gradient[1]),
        ("A.3c", by_mean(s**0.5 / (2 * s), s), by_mean(-(s**-0.5), s), differences(mobile.divergence, q)[1]),
    ]


def _overlap_misprints() -> list[tuple[str, float, float, float]]:
    w, v1, v2, x1, x2, prior = 0.4, 0.8, 1.5, 1.0, -0.5, 4.0
    apart = (x1 - x2) ** 2
    near1, near2 = (np.exp(1 - a / b - apart / (2 * b) + np.log(a / b)) for a, b in ((v1, v2), (v2, v1)))
    first, second = (1 - w) * near1 / (w + (1 - w) * near1), w * near2 / (1 - w + w * near2)

    def by_variance(term: float, factor: float) -> float:
        own = w * (1 / prior + term + first * (1 / v1 - 1 / v2))
        return own + (1 - w) * second * ((v2 + factor * apart) / v1**2 - 1 / v1)

    def by_mean(sign: float) -> float:
        return w * (x1 / prior + sign * first * (x1 - x2) / v2) + (1 - w) * second * (x2 - x1) / v1

    problem = NodeProblem(GaussianPrior((0, 0), prior**0.5), [])
    gradient = differences(problem.divergence, circular([(x1, 0), (x2, 0)], [v1, v2], [w, 1 - w]))
    return [
        ("B.6", by_variance(1 / w, 1), by_variance(-1 / v1, 0.5), gradient[0]),
        ("B.7", by_mean(1), by_mean(-1), gradient[1]),
    ]


def misprints() -> list[tuple[str, float, float, float]]:
    """Each equation at one point: as printed, as corrected, and by sampling or differences."""
    return _neighbour_misprints() + _overlap_misprints()
