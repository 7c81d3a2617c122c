"""The yardstick: samples of the exact posterior, drawn with all measurements in one place."""

from typing import NamedTuple

import numpy as np

from vmploc.errors import InputError
from vmploc.network import Network
from vmploc.priors import FloorPlan, Priors
from vmploc.protocol import check_count
from vmploc.solution import ByNode
from vmploc.solvers.baselines.tempering import Posterior, temper
from vmploc.solvers.problem import assigned_priors, floors, prepare

#: The ratio between neighbouring temperatures, for ten mobiles in the plane.
_LADDER = 1.45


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
    """
    check_count("sweeps", sweeps, 1)
    if radio_range is not None and not 0 < radio_range < np.inf:
        raise InputError(f"radio_range must be a positive length, not {radio_range}")
    problem = prepare(network, prior, keep_unanchored=True)
    mobiles, start = problem.mobiles, problem.points.copy()
    rng = np.random.default_rng(seed)
    start[:mobiles, : problem.dimension] += rng.normal(0, 1e-6, (mobiles, problem.dimension))
    for nodes, known in assigned_priors(network, prior):
        if isinstance(known, FloorPlan):  # the centroid may lie in a hole
            start[nodes, :2] += np.subtract(known.shape.representative_point().coords[0], known.gaussian.mean)
    linked = np.zeros((len(start), len(start)) if radio_range else (0, 0), dtype=bool)
    if radio_range:
        a, b = network.columns.ends.T
        linked[a, b] = linked[b, a] = True
    model = Posterior(
        problem.dimension,
        float(radio_range or 0),
        problem.points,
        problem.prior_variance,
        *floors(network, prior, problem.origin),
        problem.range,
        problem.std,
        network.columns.logarithmic.copy(),
        linked,
    )
    # Hot enough that a typical range is uncertain by more than half its length.
    hottest = max(0.5 * np.median((problem.range / problem.std) ** 2), 4) if network.ranges else 1
    step = np.log(_LADDER) * min(np.sqrt(20 / max(mobiles * problem.dimension, 1)), 2)
    heats = np.geomspace(1, hottest, int(np.ceil(np.log(hottest) / step)) + 1)
    drawn = (temper(model, problem.graph, start, heats, sweeps, rng) + problem.origin)[
        ..., : problem.dimension
    ]
    return Samples(ByNode(network, drawn.mean(axis=0)), ByNode(network, drawn.swapaxes(0, 1)))
