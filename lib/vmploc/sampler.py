"""The yardstick: samples of the exact posterior, drawn with all measurements in one place."""

from typing import NamedTuple

import numpy as np

from vmploc.errors import InputError
from vmploc.network import Network
from vmploc.priors import Priors
from vmploc.protocol import check_count
from vmploc.solution import ByNode
from vmploc.solvers.baselines.sampler import draw
from vmploc.solvers.methods import needs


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
    if network.anchor_stds or {"echoes", "unknown headings"} & set(needs(network)):
        raise InputError("the sampler cannot use echoes, inexact anchors or unknown headings")
    drawn = draw(network, prior, float(radio_range or 0), sweeps, seed)
    return Samples(ByNode(network, drawn.mean(axis=0)), ByNode(network, drawn.swapaxes(0, 1)))
