"""What VMP and B-VMP minimise, as Koldsgaard (2013) writes it: in the plane, and in plain NumPy.

Begin here. `divergence` computes the same two numbers with their derivatives, and is tested against these.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import hyp1f1

from vmploc.core.arrays import Array


class Gaussian(NamedTuple):
    """A circular Gaussian. An anchor is one whose variance is 0."""

    mean: Array  # (2,) metres
    variance: float  # m² along each axis


#: Weights, each with its Gaussian (3.1).
Mixture = Sequence[tuple[float, Gaussian]]
#: A neighbour's belief, the range to it, and the variance of that range.
Neighbour = tuple[Mixture, float, float]


def kl(p: Gaussian, q: Gaussian) -> float:
    """KL(p‖q), equation 2.19."""
    gap = np.linalg.norm(p.mean - q.mean)
    return p.variance / q.variance + gap**2 / (2 * q.variance) - 1 - np.log(p.variance / q.variance)


def misfit(belief: Gaussian, neighbour: Gaussian, d: float, noise: float) -> float:
    """One term of 2.31b or 2.31c: how badly a range d fits, on average over both beliefs, less a constant."""
    gap, variance = np.linalg.norm(belief.mean - neighbour.mean), belief.variance + neighbour.variance
    mean_distance = np.sqrt(variance * np.pi / 2) * hyp1f1(-1 / 2, 1, -(gap**2) / (2 * variance))  # 2.28
    return (-2 * d * mean_distance + gap**2 + 2 * belief.variance) / (2 * noise)


def unimodal(belief: Gaussian, prior: Gaussian, neighbours: Sequence[Neighbour]) -> float:
    """Equation 2.31: the divergence from one Gaussian to the node's target, less a constant."""
    gap = np.linalg.norm(belief.mean - prior.mean)
    value = (gap**2 + 2 * belief.variance) / (2 * prior.variance) - np.log(belief.variance)  # 2.31a
    for mixture, d, noise in neighbours:
        value += sum(weight * misfit(belief, neighbour, d, noise) for weight, neighbour in mixture)
    return value


def from_mixture(belief: Mixture, prior: Gaussian) -> float:
    """Equation 3.6: an approximation of KL(belief‖prior), which has no closed form for a mixture."""
    value = 0.0
    for weight, component in belief:
        overlap = sum(other_weight * np.exp(-kl(component, other)) for other_weight, other in belief)
        value += weight * (np.log(overlap) + kl(component, prior))
    return value


def bimodal(belief: Mixture, prior: Gaussian, neighbours: Sequence[Neighbour]) -> float:
    """Equation 3.4: 3.6, and each component's misfit to each component of each neighbour (3.11, 3.14)."""
    value = from_mixture(belief, prior)
    for weight, component in belief:
        for mixture, d, noise in neighbours:
            value += weight * sum(
                share * misfit(component, neighbour, d, noise) for share, neighbour in mixture
            )
    return value
