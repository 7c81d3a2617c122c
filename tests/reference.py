"""The thesis's objectives written a second way, with SciPy, and a brute-force search of them."""

import numpy as np
from scipy import optimize, special

from vmploc import GaussianPrior
from vmploc.theory import NodeProblem, circular


def random_node_problem(seed, components=1, dimension=2):
    """1 to 10 neighbours, anchors and mobiles, noise from 5 cm to 3 m; a mobile's belief may be wrong."""
    rng = np.random.default_rng([seed, components, dimension])
    site = np.array([30, 20, 10][:dimension])
    truth, level, neighbours = rng.uniform(0, site), np.exp(rng.uniform(np.log(0.05), np.log(3))), []
    for _ in range(rng.integers(1, 11)):
        place = rng.uniform(0, site)
        std = level if seed % 2 else np.exp(rng.uniform(np.log(0.05), np.log(3)))
        distance = np.linalg.norm(place - truth) + rng.normal(0, std)
        belief = circular(place)
        if rng.random() < 0.6:
            variances = np.exp(rng.uniform(np.log(0.01), np.log(30), components))
            means = place + rng.normal(size=(components, dimension)) * np.sqrt(variances)[:, None]
            if rng.random() < 0.3:
                means[-1] = rng.uniform(0, site)
            belief = circular(means, variances, rng.uniform(0.1, 1, components))
        neighbours.append((belief, distance, std))
    return NodeProblem(GaussianPrior(site / 2, 10), neighbours)


class Objective:
    """2.31, or 3.6 + 3.11 + 3.14, of theta = (ln σ², mean) for each component, then a logit."""

    def __init__(self, problem, kummer=True):
        rows = [(w / s**2, d, c[0, 0], *m) for b, d, s in problem.neighbours for w, m, c in zip(*b)]
        table = np.array(rows)
        self.precision, self.range, self.variance = table[:, :3].T
        self.places, self.prior, self.kummer = table[:, 3:], problem.prior, kummer
        self.dimension = self.places.shape[1]

    def unimodal(self, theta):
        n, v, mean = self.dimension, np.exp(np.clip(theta[..., :1], -30, 30)), theta[..., 1:]
        q, s = ((mean[..., None, :] - self.places) ** 2).sum(-1), v + self.variance
        if self.kummer or n == 3:
            kummer = special.hyp1f1(-0.5, n / 2, -q / (2 * s))
        else:
            t = q / (4 * s)
            kummer = (1 + 2 * t) * special.i0e(t) + 2 * t * special.i1e(t)
        distance = np.sqrt(2 * s) * special.gamma((n + 1) / 2) / special.gamma(n / 2) * kummer
        links = (self.range**2 - 2 * self.range * distance + q + n * s) @ self.precision / 2
        prior = (((mean - self.prior.mean) ** 2).sum(-1) + n * v[..., 0]) / (2 * self.prior.std**2)
        return links + prior - n / 2 * np.log(2 * np.pi * np.e * v[..., 0])

    def __call__(self, theta):
        n = self.dimension
        if theta.shape[-1] == n + 1:
            return self.unimodal(theta)
        parts = theta[..., :-1].reshape(*theta.shape[:-1], 2, n + 1)
        w = special.expit(np.clip(theta[..., -1:], -30, 30) * [1, -1])
        v = np.exp(np.clip(parts[..., 0], -30, 30))
        ratio, apart = v / v[..., ::-1], ((parts[..., 0, 1:] - parts[..., 1, 1:]) ** 2).sum(-1)
        kl = n / 2 * (ratio - 1 - np.log(ratio)) + apart[..., None] / (2 * v[..., ::-1])
        return (w * (self.unimodal(parts) + np.log(w + w[..., ::-1] * np.exp(-kl)))).sum(-1)

    def descend(self, start):
        steps = 1e-6 * np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))])

        def with_gradient(theta):
            values = self(theta + steps)
            return values[0], np.subtract(*np.split(values[1:], 2)) / 2e-6

        result = optimize.minimize(with_gradient, start, jac=True, method="BFGS", options={"gtol": 1e-4})
        return result.fun, result.x


def parameters(belief):
    theta = np.column_stack([np.log(belief.covariances[:, 0, 0]), belief.means]).ravel()
    return theta if len(belief.weights) == 1 else np.append(theta, special.logit(belief.weights[0]))


def brute_force(problem, components, starts=12):
    """The least value that BFGS finds from the best of 3,000 random points, random ones and random pairs."""
    rng, objective = np.random.default_rng(0), Objective(problem, kummer=False)
    n, variance = objective.dimension, 2 / objective.precision.sum()
    points = rng.uniform(-25, 25, (3000, n)) + problem.prior.mean
    points = np.column_stack([np.full(3000, np.log(variance)), points])
    best = points[np.argsort(objective(points))[: 5 * starts : 10]]
    found = sorted(map(objective.descend, [*best, *points[: starts // 2]]), key=lambda pair: pair[0])
    if components == 1:
        return found[0][0]
    minima = []
    for value, theta in found:
        if value < found[0][0] + 4 and all(np.abs(theta - other).max() > 0.05 for other in minima):
            minima.append(theta)
    values = []
    for trial in range(starts):
        pair = np.array([minima[trial % len(minima)], minima[rng.integers(len(minima))]])
        pair[:, 1:] += rng.normal(size=(2, n)) * np.exp(pair[:, :1] / 2) * (0.1, 1, 2)[trial % 3]
        pair[:, 0] += rng.normal(0, 0.8, 2)
        values.append(objective.descend(np.append(pair, rng.normal(0, 0.5)))[0])
    return min(values)
