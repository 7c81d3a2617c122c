"""What the fit cannot show: how far the network would move if other readings were the outliers.

The fit trusts some readings and sets others aside. Where few links hold a large part, as at an
anchor or a small cut, another choice can be nearly as probable, and it moves all of that part. Near the
fit the readings are linear in the positions, so the choices can be sampled without fitting again.
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry
from vmploc.core.kinds import RANGE
from vmploc.core.residuals import jacobians
from vmploc.methods.joint.constants import (
    GIBBS_SWEEPS,
    GROSS,
    LEAST_SET,
    MOST_ENTRIES,
    MOST_READINGS,
    TAIL_MEANS,
    TAIL_SHARES,
    TAIL_STDS,
    UNCHECKED,
)
from vmploc.methods.joint.cost import weights
from vmploc.methods.joint.covariances import spread_at
from vmploc.methods.joint.fit import System
from vmploc.methods.joint.model import Model, groups, part


@entry
def sample_roles(
    covariance: Array, residuals: Array, roles: Array, kinds: Array, sweeps: int, rng: np.random.Generator
) -> Array:
    """Collapsed Gibbs sampling (Liu 1994) of each reading's role, with the positions integrated out.

    `kinds` has a row for each role: its log probability, and the mean and variance of its error.
    `covariance` is that of the fitted readings. It, `residuals` and `roles` change as the chain runs.
    Returns (sweeps, readings): its weighted residual, less what its first role would give.
    """
    count, first = len(residuals), roles.copy()
    influences, column = np.empty((sweeps, count)), np.empty(count)
    for sweep in range(sweeps):
        for i in range(count):
            mean, variance = kinds[roles[i], 1], kinds[roles[i], 2]
            left = max(1 - covariance[i, i] / variance, 1e-9)
            error, doubt = mean + (residuals[i] - mean) / left, covariance[i, i] / left
            role, best = 0, -np.inf
            for k in range(len(kinds)):
                wide = kinds[k, 2] + doubt
                odds = kinds[k, 0] - (math.log(wide) + (error - kinds[k, 1]) ** 2 / wide) / 2
                odds -= math.log(-math.log(1 - rng.random()) + 1e-300)  # Gumbel's way to draw
                if odds > best:
                    role, best = k, odds
            if role == roles[i]:
                continue
            added = 1 / kinds[role, 2] - 1 / variance
            damping = max(1 + added * covariance[i, i], 1e-9)
            influence = (residuals[i] - kinds[role, 1]) / kinds[role, 2] - (residuals[i] - mean) / variance
            for a in range(count):
                column[a] = covariance[i, a]
            for a in range(count):
                residuals[a] -= column[a] * influence / damping
                factor = column[a] * added / damping
                for b in range(count):
                    covariance[a, b] -= factor * column[b]
            roles[i] = role
        for i in range(count):
            influences[sweep, i] = (residuals[i] - kinds[roles[i], 1]) / kinds[roles[i], 2]
            influences[sweep, i] -= (residuals[i] - kinds[first[i], 1]) / kinds[first[i], 2]
    return influences


def _jacobian(system: System, model: Model, points: Array, links: Array) -> Array:
    """(links, unknowns) of those ranges, over their deviations."""
    offsets = (points[model.ends[links, 0]] - points[model.ends[links, 1]])[:, : system.size]
    units = jacobians(RANGE, offsets) / model.std[links, None]
    jacobian = np.zeros((len(links), system.matrix.shape[0] + 1))  # the last column takes what is held
    np.put_along_axis(
        jacobian, system.layout.link_columns[links, : 2 * system.size], np.hstack([units, -units]), axis=1
    )
    return jacobian[:, :-1]


def _moves(model: Model, points: Array, rng: np.random.Generator) -> Array:
    """(sweeps, nodes, 3) samples of how far one linked set lies from its fit."""
    system, tail = System(model, model.size), model.tail
    found = spread_at(system, model, points)
    trust = weights(model, found.residuals)
    doubt = found.predicted / np.maximum(1 - found.predicted * trust, 1e-6)
    doubt[
        model.readings.logarithmic | (model.kind != RANGE) | (np.abs(found.residuals) > GROSS * tail.width)
    ] = 0
    most = min(MOST_READINGS, MOST_ENTRIES // system.matrix.shape[0], int(np.sum(doubt > UNCHECKED)))
    if most == 0:
        return np.zeros((1, len(points), 3))
    links = np.sort(np.argsort(-np.round(np.log1p(doubt), 3), kind="stable")[:most])

    outlying = [np.log(tail.share * TAIL_SHARES), tail.width * TAIL_MEANS, (tail.width * TAIL_STDS) ** 2]
    kinds = np.vstack([(math.log(1 - tail.share), 0, 1), np.transpose(outlying)])
    roles = np.where(trust[links] > 0.3, 0, np.where(found.residuals[links] > 0, 1, 2))
    trust[links] = 1 / kinds[roles, 2]
    gaussian = model.reweighted(trust)
    system.factors(system.equations(gaussian, system.terms, points)[1])
    factor = system.factor
    jacobian = _jacobian(system, model, points, links)
    responses = np.array([factor.solve(row) for row in jacobian])
    influences = sample_roles(jacobian @ responses.T, found.residuals[links], roles, kinds, GIBBS_SWEEPS, rng)

    moves, columns = np.zeros((GIBBS_SWEEPS, len(points), 3)), system.layout.node_columns
    moves[:, :, : system.size] = np.where(columns >= 0, (influences @ responses)[:, columns], 0)
    return moves


def unseen_spread(model: Model, points: Array, rng: np.random.Generator) -> Array:
    """(nodes, 3, 3) to add to the fit's covariances."""
    added = np.zeros((len(points), 3, 3))
    for nodes in groups(model.ends, model.free) if model.tail.share else ():
        if len(nodes) >= LEAST_SET:
            own, members, _ = part(model, nodes)
            moves = _moves(own, points[members], rng)[:, : len(nodes)]
            added[nodes] = moves.transpose(1, 2, 0) @ moves.transpose(1, 0, 2) / len(moves)
    return added
