"""The yardstick: samples of the exact posterior, by a long run of the joint fit's sampler."""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_count
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, Priors
from vmploc.core.problem import assigned_priors, prepare
from vmploc.core.solution import ByNode
from vmploc.methods.dispatch import needs
from vmploc.methods.joint.sampling import ladder, sample
from vmploc.methods.joint.stacking import stack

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
    std = np.where(np.isnan(model.std), problem.std / model.lever, model.std)
    model = model.with_columns(std=std)._replace(precision=precision)
    if not network.mobiles:
        return np.empty((sweeps, 0, problem.dimension))
    drawn = sample(model, start, ladder(model, _MOST_CHAINS), sweeps, radio_range, rng, prior is None)
    return (drawn + problem.origin)[..., : problem.dimension]


class Samples(NamedTuple):
    #: The posterior mean: on average, no estimate from the same knowledge has a lower squared error.
    means: ByNode
    #: (sweeps, dimension) for each mobile; rows with the same index are one joint sample.
    samples: ByNode


def sample_posterior(
    network: Network, prior: Priors, *, radio_range: float | None = None, sweeps: int = 3000, seed: int = 0
) -> Samples:
    """Sample equation 2.3 (Gaussian noise) by parallel tempering.

    With `radio_range`, equation 5.1 weighs every present and absent link too. Meant for a few tens
    of nodes: larger networks need far more sweeps to visit every mode.

    Args:
        network: ranges between the nodes.
        prior: as for `locate`.
        radio_range: R of equation 5.1, in metres.
        sweeps: how often each node is moved.
        seed: of the random numbers.

    Returns:
        The `samples` of each mobile's position, and their `means`.

    Example:
        >>> floor = scenarios.simple()
        >>> sample_posterior(floor.network, floor.prior, sweeps=200).means["m5"].shape
        (2,)
    """
    check_count("sweeps", sweeps, 1)
    if radio_range is not None and not 0 < radio_range < np.inf:
        raise InputError(f"radio_range must be a positive length, not {radio_range}")
    if network.anchor_stds or {"echoes", "unknown headings"} & set(needs(network)):
        raise InputError("the sampler cannot use echoes, inexact anchors or unknown headings")
    drawn = draw(network, prior, float(radio_range or 0), sweeps, seed)
    return Samples(ByNode(network, drawn.mean(axis=0)), ByNode(network, drawn.swapaxes(0, 1)))
