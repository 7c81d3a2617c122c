"""What weighing a site comes to: how an engine should take it, and what its rows must still allow for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vmploc.core.arrays import Array
from vmploc.core.solution import ELSEWHERE, Surveyed

#: The share by which a shift may miss once it is carried from the spots to a row: across a mirror, and else.
CARRYING = 0.2, 0.7
#: The radius95 of a spot among a few anchors, in deviations of the noise.
_SPOT_RADIUS = 2.0
_ROWS_AT_ONCE = 20_000


def _at_most(vectors: Array, lengths: Array) -> Array:
    return vectors * np.minimum(lengths / (np.linalg.norm(vectors, axis=-1) + 1e-12), 1)[..., None]


class Rivals(NamedTuple):
    """The explanations that an engine was not run on."""

    references: Array  # (fits, spots, 3) where the engine may have the spots: a fit for each side of a mirror
    weights: Array  # (rivals,)
    places: Array  # (rivals, spots, 3)
    variances: Array  # (rivals, spots, 3) that each adds
    is_side: Array  # (rivals,) whether it is just the site as it is, on one side of a mirror
    noise: float  # metres, of the ranges

    def shifts(self, positions: Array) -> tuple[Array, Array]:
        """(rivals, rows, dimension) how far each would move each row; and (rivals, rows, 3) its variance.

        A row moves as its nearest spot does, corrected by the linear trend of all: a mirror is linear.
        """
        size = positions.shape[1]
        references, places = self.references[..., :size], self.places[..., :size]
        fit, spot = np.divmod(KDTree(np.concatenate(references)).query(positions)[1], references.shape[1])
        shifts, centred = places - references[:, None], references - references.mean(axis=1, keepdims=True)
        # A spot that moves far more than most has merely fallen into another minimum of its own.
        most = 5 * np.median(np.linalg.norm(shifts, axis=3), axis=2)
        shifts, across = _at_most(shifts, most[..., None]), centred.swapaxes(1, 2)
        trends = np.linalg.solve(across @ centred + 0.1 * np.eye(size), across)[:, None] @ shifts
        moves = shifts[fit, :, spot] + np.einsum(
            "ri,reij->rej", positions - references[fit, spot], trends[fit]
        )
        moves = _at_most(moves, most[fit])
        return moves.swapaxes(0, 1), self.variances[:, spot]

    def covering(self, distances: Array, variances: Array, radii: Array) -> tuple[Array, Array]:
        """(rows,) the mixture's radius95, by bisection; and (rivals, rows) which are in quite another place.

        Beyond k of its own radii, a round Gaussian leaves 0.05^(k²); its radius95 is √3 times its RMS error.
        One that is off the centre acts as if it were `gaps` nearer the rim, which approximates Rice's law.
        """
        own = np.sqrt(radii**2 + 3 * variances) + 1e-12
        widths = np.hypot(own, np.where(self.is_side[:, None], *CARRYING) * distances)
        gaps = np.hypot(distances, 0.35 * widths) - 0.35 * widths
        low, high = radii, (distances + 2 * widths).max(axis=0)
        for _ in range(12):
            middle = np.sqrt(low * high)
            beyond = self.weights @ 0.05 ** (np.maximum(middle - gaps, 0) / widths) ** 2
            beyond += (1 - self.weights.sum()) * 0.05 ** (middle / (radii + 1e-12)) ** 2
            low, high = np.where(beyond > 0.05, (middle, high), (low, middle))
        # Two fits of a spot differ by its noise, however much of that an engine has averaged away.
        return low, distances > 2 * np.maximum(radii, _SPOT_RADIUS * self.noise) + own


class Doubt(NamedTuple):
    radii: Array  # (rows,) that hold 95 % of all explanations together
    flat: Array  # (rows,) the same on the plan
    reasons: Array  # (rows,) keys of REASONS
    elsewhere: Array  # (rows,) the weight of the explanations that put the row in quite another place
    other: Array  # (rows, dimension) the likeliest such place


class Verdict(NamedTuple):
    faults: tuple[tuple[str, ...], ...]  # that were mended: each one's kind, and its anchors
    findings: tuple[str, ...]  # those, and any that is likely and cannot be mended, in words
    anchors: Mapping[str, Surveyed]  # that are elsewhere than they were given
    rises: Mapping[str, float]  # metres by which each anchor is higher above the tags than was given
    unit: float  # what the ranges must be multiplied by
    is_proven: bool  # or else no row is `ok`
    site_width: float  # nor is one with a wider radius
    rivals: Rivals

    def doubt(self, positions: Array, radii: Array, flat: Array, allowed: Array) -> Doubt:
        """About an engine's rows, which it found on the mended site. One with no position is left alone.

        `allowed` has the variance that each radius already allows for errors that never average out.
        """
        rivals, located = self.rivals, np.flatnonzero(np.isfinite(positions.sum(axis=1) + radii))
        wide, wide_flat, elsewhere, other = radii.copy(), flat.copy(), np.zeros(len(radii)), positions.copy()
        for first in range(0, len(located) if len(rivals.weights) else 0, _ROWS_AT_ONCE):
            rows = located[first : first + _ROWS_AT_ONCE]
            shifts, variances = rivals.shifts(positions[rows])
            distances, on_plan = (np.linalg.norm(each, axis=2) for each in (shifts, shifts[..., :2]))
            # An engine that doubts the side itself has a radius that reaches across the mirror already.
            distances[rivals.is_side[:, None] & (distances < 1.2 * radii[rows])] = 0
            # The rivals and that allowance are two accounts of the same errors, so the wider one stands.
            bare = np.sqrt(np.maximum(radii[rows] ** 2 - 3 * allowed[rows], 0))
            found, is_far = rivals.covering(distances, variances.sum(axis=2), bare)
            wide[rows] = np.maximum(found, radii[rows])
            wide_flat[rows] = wide[rows]
            if (flat[rows] != radii[rows]).any():
                found = rivals.covering(on_plan, variances[..., :2].sum(axis=2), flat[rows])[0]
                wide_flat[rows] = np.minimum(found, wide[rows])
            far = rivals.weights[:, None] * is_far
            elsewhere[rows] = far.sum(axis=0)
            other[rows] += shifts[far.argmax(axis=0), np.arange(len(rows))]
        causes = elsewhere >= ELSEWHERE, np.full(len(radii), not self.is_proven), wide_flat > self.site_width
        return Doubt(
            wide, wide_flat, np.select(causes, ["two places", "site", "vague"], ""), elsewhere, other
        )
