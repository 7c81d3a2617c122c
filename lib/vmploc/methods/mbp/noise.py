"""Learning the ranging noise from the residuals: the share of outliers, and the scale and bias if unknown.

A node pools its own sums with those that its neighbours broadcast. A fit absorbs part of each
error, so a residual counts only for the share of a degree of freedom that it has left.
"""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import kernel
from vmploc.core.mixture import WEIGHT, separation
from vmploc.core.network import Network
from vmploc.core.noise import MOST_NOISE, TYPICAL_STD
from vmploc.methods.mbp.cells import Evidence
from vmploc.methods.mbp.constants import CLIP, KEPT, OUTLYING, ROBUST_TAIL, TAIL_PER_SHARE, UNBIASED, USUAL
from vmploc.methods.mbp.messages import ABSENT, KIND, RANGE, RISE, SIGNAL, VARIANCE

#: Columns of a belief's last row. The node keeps four to itself: whether it has broadcast yet, and its
#: estimates of the noise's variance, bias and tail. It broadcasts the rest, which are sums over its
#: residuals: their degrees of freedom, the outliers among them, their squares, and themselves.
SPOKEN, SCALE, BIAS, OUTLIER_TAIL, DEGREES, OUTLIERS, SQUARES, SUMS = range(2, 10)


@kernel
def _residual(mode: Array, link: Array, sender: Array) -> tuple[float, float]:
    """The link's own part of the misfit, in its deviations, and its freedom, at the best component."""
    best, error, freedom = -np.inf, 0.0, 0.0
    for row in sender:
        if row[WEIGHT] <= 0:
            break
        distance, mine, theirs = separation(mode, row, link[RISE])
        miss = link[RANGE] - distance
        if link[KIND] == SIGNAL:
            miss, mine, theirs = math.log(link[RANGE] / distance), mine / distance**2, theirs / distance**2
        total = link[VARIANCE] + theirs
        fit = math.log(row[WEIGHT] ** 2 / total) - miss * miss / total
        if fit > best:
            share = link[VARIANCE] / total
            best, error, freedom = fit, miss * math.sqrt(share / total), share * max(1 - mine / total, 0.0)
    return error, freedom


@kernel
def learn(
    evidence: Evidence, mode: Array, edges: Array, link_of: Array, std: Array, inbox: Array, own: Array
) -> bool:
    """Update the statistics in `own` from the node's heaviest component. Returns whether they still move."""
    degrees = outliers = squares = sums = 0.0
    all_degrees = all_outliers = all_squares = all_sums = 0.0
    unknown = lengths = 0.0
    for j in range(len(evidence.links)):
        edge, link = edges[j], evidence.links[j]
        if edge < 0 or link[KIND] >= ABSENT:
            continue
        error, freedom = _residual(mode, link, evidence.beliefs[j])
        residual = error / math.sqrt(freedom + 1e-3)
        degrees += freedom
        outliers += min(max(abs(residual) - OUTLYING, 0.0), 1.0)
        clipped = min(max(residual, -CLIP), CLIP) * math.sqrt(freedom * own[SCALE])
        squares += clipped * clipped / KEPT
        # Outliers are the tail's business, and must not count again as a bias of the core.
        sums += (
            clipped / (1 + ROBUST_TAIL * math.exp(min(residual * residual / 2, 50.0))) + freedom * own[BIAS]
        )
        if math.isnan(std[link_of[edge]]):
            unknown, lengths = unknown + 1, lengths + abs(link[RANGE])
        theirs = inbox[edge, -1]
        all_degrees, all_outliers = all_degrees + theirs[DEGREES], all_outliers + theirs[OUTLIERS]
        all_squares, all_sums = all_squares + theirs[SQUARES], all_sums + theirs[SUMS]
    own[DEGREES], own[OUTLIERS], own[SQUARES], own[SUMS] = degrees, outliers, squares, sums
    pooled, moving = all_degrees + degrees, False
    if evidence.links.size and own[OUTLIER_TAIL] > 0:
        tail = min(
            (TAIL_PER_SHARE * (all_outliers + outliers) + USUAL * ROBUST_TAIL) / (pooled + USUAL),
            2 * ROBUST_TAIL,
        )
        if abs(math.log(tail / own[OUTLIER_TAIL])) > 0.7:
            own[OUTLIER_TAIL], moving = tail, True
    if unknown:
        scale = (all_squares + squares + TYPICAL_STD**2) / (pooled + 1)
        scale = min(scale, (TYPICAL_STD + MOST_NOISE * lengths / unknown) ** 2)
        # A lone tag cannot tell a bias from a displacement.
        bias = max(all_sums + sums, 0.0) / (pooled + UNBIASED) if all_degrees > 0 else 0.0
        if abs(math.log(scale / own[SCALE])) > 0.1 or (bias - own[BIAS]) ** 2 > 0.01 * scale:
            own[SCALE], own[BIAS], moving = scale, bias, True
    return moving


def calibrate(network: Network, points: Array, statistics: Array) -> None:
    """Anchors that measure each other know the true distance, and so have residuals from the start."""
    links = network.columns
    known = (links.ends >= len(network.mobiles)).all(axis=1) & np.isnan(links.std)
    known[network.range_count :] = False
    if not known.any():
        return
    ends = links.ends[known]
    errors = links.range[known] - np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    limit = CLIP * max(1.4826 * np.median(np.abs(errors)), TYPICAL_STD)
    clipped = np.clip(errors, -limit, limit)
    sums = {
        DEGREES: np.ones(len(ends)),
        OUTLIERS: np.abs(errors) > 2 * limit,
        SQUARES: clipped**2 / KEPT,
        SUMS: clipped,
    }
    for column, values in sums.items():
        np.add.at(statistics[:, column], ends, values[:, None])
