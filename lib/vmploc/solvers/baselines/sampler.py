"""The yardstick: the exact posterior of equation 2.3, by a long run of the joint fit's sampler."""

import numpy as np

from vmploc.network import Array, Network
from vmploc.priors import FloorPlan, Priors
from vmploc.solvers.joint.sampling import ladder, sample
from vmploc.solvers.joint.stacking import stack
from vmploc.solvers.problem import assigned_priors, prepare

_MOST_CHAINS = 200


def draw(network: Network, prior: Priors, radio_range: float, sweeps: int, seed: int) -> Array:
    """(sweeps, mobiles, dimension). It starts from the priors, and so owes nothing to any solver."""
    problem, rng = prepare(network, prior, keep_unanchored=True), np.random.default_rng(seed)
    model = stack([(network, problem)], prior, everyone=True).model
    precision, start = model.precision.copy(), model.mean.copy()
    for nodes, known in assigned_priors(network, prior):
        if isinstance(known, FloorPlan):  # its centroid may lie in a hole, and on the floor it is flat
            start[nodes, :2] += np.subtract(known.shape.representative_point().coords[0], known.gaussian.mean)
            precision[nodes, :2] *= 1e-6
    model = model._replace(
        std=np.where(np.isnan(model.std), problem.std / model.lever, model.std), precision=precision
    )
    if not network.mobiles:
        return np.empty((sweeps, 0, problem.dimension))
    drawn = sample(model, start, ladder(model, _MOST_CHAINS), sweeps, radio_range, rng, prior is None)
    return (drawn + problem.origin)[..., : problem.dimension]
