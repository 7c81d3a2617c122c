"""A radio's belief and its status, from nothing but what it has heard.

The copies run on perturbed ranges from perturbed starts (randomise-then-optimise). So their scatter about the
estimate holds both the noise and whatever the descent has not yet put right.
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, kernel
from vmploc.core.mirrors import best_mirror, mirrored
from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, XX, X
from vmploc.core.vectors import ZERO, Triple, at, distance, dot, moved, towards
from vmploc.methods.dgn.constants import COPIES
from vmploc.methods.dgn.descent import gauss_newton
from vmploc.methods.dgn.frames import sighting_weights
from vmploc.methods.dgn.state import Radios
from vmploc.methods.dgn.weights import STRETCHED, robustly, standardised, typical_range

#: Keys of REASONS.
VERDICTS = "", "two places", "ring", "own links", "region", "unsettled"
_OK, _TWO_PLACES, _RING, _OWN_LINKS, _REGION, _UNSETTLED = range(len(VERDICTS))
#: A covariance from so few copies is itself unsure: this is about the ratio of F's quantile to χ²'s.
_FEW = 1.2


@kernel
def _misfit(radios: Radios, radio: int, copy: int) -> float:
    """The mean square of that copy's weighted residuals."""
    links, descent, total = radios.links, radios.descent, 0.0
    for link in range(links.first[radio], links.first[radio + 1]):
        residual = standardised(radios, link, distance(at(descent.apart[link], copy), ZERO))[0]
        total += (math.sqrt(descent.weight[link]) * residual + descent.perturbation[link, copy]) ** 2
    return total / (links.first[radio + 1] - links.first[radio])


@kernel
def _scatter(radios: Radios, radio: int, row: Array) -> None:
    """A copy that fits far worse than the estimate is folded here, and counts for little."""
    position, own, total = radios.descent.position[radio], _misfit(radios, radio, 0), 1e-300
    for copy in range(1, 1 + COPIES):
        weight = 1 / (1 + (max(_misfit(radios, radio, copy) - own, 0.0) / 2) ** 4)
        way, total = towards(at(position, 0), at(position, copy), 3), total + weight
        for a in range(3):
            for b in range(a + 1):
                row[COVARIANCE[a, b]] += weight / total * (_FEW * way[a] * way[b] - row[COVARIANCE[a, b]])


@kernel
def _cost(radios: Radios, radio: int, shift: Triple) -> tuple[float, int]:
    """Of its own links and its prior; and how many of them fit."""
    links, descent, votes = radios.links, radios.descent, 0
    cost = (
        radios.precision[radio]
        * distance(moved(at(descent.position[radio], 0), 1.0, shift), at(radios.mean, radio)) ** 2
        / 2
    )
    for link in range(links.first[radio], links.first[radio + 1]):
        if not descent.unheard[link]:
            residual = standardised(
                radios, link, distance(moved(at(descent.apart[link], 0), 1.0, shift), ZERO)
            )[0]
            cost, votes = cost + robustly(radios, link, residual)[0], votes + (abs(residual) < 3)
    return cost, votes


@kernel
def _flip(radios: Radios, radio: int) -> tuple[Triple, float]:
    """The best place on the other side of its neighbours, and the nats against it."""
    first, last, descent = radios.links.first[radio], radios.links.first[radio + 1], radios.descent
    pivot, normal = best_mirror(descent.apart[first:last, 0], descent.unheard[first:last], radios.plan.size)
    shift = moved(ZERO, -2 * dot(pivot, normal), normal)
    for _ in range(5):
        shift = moved(shift, 1.0, gauss_newton(radios, radio, 0, shift, False))
    # The neighbours would give way, and take up about half of the difference.
    rise = (_cost(radios, radio, shift)[0] - _cost(radios, radio, ZERO)[0]) / 2
    return moved(at(descent.position[radio], 0), 1.0, shift), rise


@entry
def _symmetries(radios: Radios, radio: int) -> tuple[Triple, float, float]:
    """What the anchors that it has sighted leave open.

    Returns its image if the whole network is mirrored in them, the nats against that, and its distance from
    the point or line about which they let the network turn, or 0.
    """
    size, anchors, weights = radios.plan.size, radios.start.anchors[radio], sighting_weights(radios, radio)
    place, centre, total = at(radios.descent.position[radio], 0), ZERO, 0.0
    for row, weight in enumerate(weights):
        total += weight
        centre = moved(centre, weight / total, towards(centre, at(anchors, row), 3))
    scatter, normal = np.zeros((size, size)), np.zeros((1, 3))
    for row, weight in enumerate(weights):
        for a in range(size):
            for b in range(size):
                scatter[a, b] += weight * (anchors[row, a] - centre[a]) * (anchors[row, b] - centre[b])
    values, vectors = np.linalg.eigh(scatter)
    square = 0.0
    for axis in (1, 0):
        for a in range(size):
            normal[0, a] = vectors[a, axis]
        square += dot(towards(centre, place, 3), at(normal, 0)) ** 2
    image, mean = mirrored(place, centre, at(normal, 0)), at(radios.mean, radio)
    rise = (
        2 * values[0]
        + radios.precision[radio] * (distance(image, mean) ** 2 - distance(place, mean) ** 2) / 2
    )
    return image, max(rise, 0.1), math.sqrt(square) * (values[1] < 1)  # the network has chosen this side


@entry
def _judge(radios: Radios, radio: int, belief: Array) -> int:
    links, descent, size = radios.links, radios.descent, radios.plan.size
    first, last, precision = links.first[radio], links.first[radio + 1], radios.precision[radio]
    place, typical = at(descent.position[radio], 0), typical_range(links, radio)
    belief[0, WEIGHT], belief[0, X], belief[0, X + 1], belief[0, X + 2] = 1, place[0], place[1], place[2]
    if radios.start.sighting_cost[radio, 0] == np.inf or radios.start.frame_cost[radio] == np.inf:
        belief[0, XX : XX + size] = 1 / precision if precision else (100 * typical) ** 2
        return _UNSETTLED
    _scatter(radios, radio, belief[0])
    spread, std = math.sqrt(belief[0, XX : XX + 3].sum()), descent.std[first:last].mean()
    other, rise, arm = _symmetries(radios, radio)
    rise = rise if distance(other, place) > 2 * spread else np.inf
    if not descent.unheard[first:last].all():
        flipped, climb = _flip(radios, radio)
        if climb < rise and distance(flipped, place) > 2 * spread:
            other, rise = flipped, climb
    ring = arm > min(spread, std) and precision * arm**2 < 1
    belief[0, XX : XX + size] += ring * arm**2
    if rise < 10:
        for column in range(COLUMNS):
            belief[1, column] = belief[0, column]
        belief[1, WEIGHT] = 1 / (1 + math.exp(max(rise, -30.0)))
        belief[0, WEIGHT] = 1 - belief[1, WEIGHT]
        belief[1, X], belief[1, X + 1], belief[1, X + 2] = other
    fitting = _cost(radios, radio, ZERO)[1]
    if distance(at(descent.earlier, radio), place) > 3 * std:
        return _UNSETTLED
    if fitting < last - first and (fitting <= size or 2 * fitting <= last - first):
        return _OWN_LINKS
    if descent.gossip[radio, STRETCHED] > 0.6:  # its own link, or a neighbour's
        return _REGION
    if ring or 2 * spread > max(typical, 10 * std):
        return _RING
    return _TWO_PLACES if min(belief[0, WEIGHT], belief[1, WEIGHT]) >= 0.1 else _OK


@entry
def judge(radios: Radios, count: int) -> tuple[Array, Array]:
    """Of the first radios: (count, 2, 10) beliefs as in `mixture`, and (count,) indices into VERDICTS."""
    beliefs, verdicts = np.zeros((count, 2, COLUMNS)), np.empty(count, np.int64)
    for radio in range(count):
        verdicts[radio] = _judge(radios, radio, beliefs[radio])
    return beliefs, verdicts


def learned_variance(radios: Radios) -> Array:
    """(radios,) of a range that has no deviation; 0 for a radio with no such link."""
    owner = np.arange(len(radios.number)).repeat(np.diff(radios.links.first))
    counted = ~radios.links.stated & ~radios.descent.unheard
    sums, counts = (
        np.bincount(owner, counted * each, len(radios.number)) for each in (radios.descent.std**2, 1)
    )
    return sums / np.maximum(counts, 1)
