"""The evidence for each explanation: the probability of the spots' ranges, with all unknowns integrated out.

A range is ‖spot − anchor‖·(1 + scale) + the anchor's offset + the tag's + obstacles + noise. Every
explanation has those same terms, and is a Gaussian prior on them. All are fitted side by side, by
Gauss–Newton with the spots eliminated (a Schur complement), and integrated by Laplace's rule (MacKay 1992).
In the shapes below, e counts the explanations, s the spots, k the anchors and n the terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.noise import TOO_LONG, TOO_SHORT, TYPICAL_STD
from vmploc.methods.joint.learning import likeliest_variance

#: The share of an anchor's ranges that are expected to be outliers, and the readings that this is worth.
OUTLIERS, IMAGINED_READINGS = 0.04, 8
#: Nats: a fit ends at a step that changes its cost by less than this. It is given up if it would still be
#: that far behind the best after so many more steps like its last.
SETTLED, OUT_OF_THE_RUNNING, CATCHING_UP = 0.2, 10.0, 5
MOST_STEPS = 30


class Sample(NamedTuple):
    """Spots about the anchors' centroid, with only the anchors that were heard."""

    ranges: Array  # (s, k) 0 where there is none
    heard: Array  # (s, k)
    variances: Array  # (s, k) as given; 0 for none
    shared: Array  # (s, k, terms) what each tag's offset adds to a range, and then each obstacle's excess
    heights: Array  # (s,) NaN where it is not known

    @property
    def free(self) -> Array:
        """(s, 3) 1 for each coordinate that is not known."""
        return np.column_stack([np.ones((len(self.heights), 2)), np.isnan(self.heights)])

    @property
    def spare(self) -> int:
        return int(self.heard.sum() - self.free.sum())


class Prior(NamedTuple):
    """Of one explanation; or of several, along a first axis.

    The terms are each anchor's x, y and z; each anchor's offset; the scale; and then the `shared` ones.
    """

    mean: Array  # (n,)
    covariance: Array  # (n, n)
    unit: Array  # () metres in the ranges' unit
    outliers: Array  # () their expected share


class Fit(NamedTuple):
    """Of one explanation; or of several, along a first axis."""

    cost: Array  # () minus the log evidence, but for a constant
    places: Array  # (s, 3)
    lasting: Array  # (s, 3) the variance that the terms give each coordinate, which no repeat averages away
    uncorrected: Array  # (s, 3) where the spots would be if no term but the scale were fitted, to first order
    terms: Array  # (n,)
    covariance: Array  # (n, n) of the terms
    noise: Array  # () the deviation beyond any that was given
    residuals: Array  # (s, k) in deviations; near 0 for an outlier, and 0 for none


def anchors_of(terms: Array, count: int) -> Array:
    """A view: (…, k, 3)."""
    return terms[..., : 3 * count].reshape(*terms.shape[:-1], count, 3)


def robust_loss(errors: Array, variance: Array, share: Array | float) -> tuple[Array, Array, Array]:
    """`noise.loss` for arrays, in metres: each error's cost, its weight, and its chance of being an outlier.

    An obstacle does not shrink with the noise, so the tail is at least as wide as a typical radio's.
    """
    least = np.sqrt(np.maximum(variance, TYPICAL_STD**2))
    square = (least * np.where(errors > 0, TOO_LONG, TOO_SHORT)) ** 2
    tail = share * 4 / np.pi / ((TOO_LONG + TOO_SHORT) * least) / (1 + errors**2 / square) ** 2
    density = tail + (1 - share) * np.exp(-(errors**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    chance = tail / density
    return -np.log(density), (1 - chance) / variance + chance * 4 / (square + errors**2), chance


class _Fitter:
    """Its `places`, `terms`, `noise` and outliers' `shares` improve with each `step`."""

    _OF_EACH = "places", "terms", "noise", "shares", "ranges", "given", "precision", "constant", "by_terms"

    def __init__(self, sample: Sample, prior: Prior, places: Array, terms: Array, looks: float) -> None:
        self.sample, self.prior, self.places, self.terms = sample, prior, places, terms
        self.free, self.count = sample.free, sample.heard.shape[1]
        self.worth = min(looks / len(sample.heard), 1.0)  # of each spot
        self.ranges = sample.ranges * prior.unit[:, None, None]
        self.given = sample.variances * prior.unit[:, None, None] ** 2
        self.precision = np.linalg.inv(prior.covariance)
        self.extent = np.sqrt((anchors_of(prior.mean[0], self.count) ** 2).sum(axis=1).mean()) + TYPICAL_STD
        # Another unit changes the density of the spare ranges, and that of the walk as a whole.
        stretched = self.worth * (sample.spare + self.free[0].sum()) * np.log(prior.unit)
        self.constant = np.linalg.slogdet(prior.covariance)[1] / 2 - stretched
        self.by_terms = np.zeros((*self.ranges.shape, terms.shape[1]))
        self.by_terms[..., 3 * self.count : 4 * self.count] = np.eye(self.count)
        self.by_terms[..., 4 * self.count + 1 :] = sample.shared
        self.shares = prior.outliers[:, None, None]
        # Rather too much, or a poor start would pass for outliers.
        self.noise = TYPICAL_STD + 2 * np.median(np.abs(self._linearise()[0][:, sample.heard]), axis=1)

    def keep(self, chosen: Array) -> None:
        """Go on with those explanations alone."""
        self.prior = Prior(*(field[chosen] for field in self.prior))
        for name in self._OF_EACH:
            setattr(self, name, getattr(self, name)[chosen])

    def _linearise(self) -> tuple[Array, Array, Array]:
        """(e, s, k) errors and lengths, and (e, s, k, 3) the Jacobian by the spots. It fills `by_terms`."""
        count, anchor, terms = self.count, np.arange(self.count)[:, None], self.terms
        ways = self.places[:, :, None] - anchors_of(terms, count)[:, None]
        self.by_terms[..., 4 * count] = lengths = np.sqrt(np.einsum("eski,eski->esk", ways, ways)) + 1e-9
        added = self.by_terms[..., 3 * count :] @ terms[:, None, 3 * count :, None]
        ways *= ((1 + terms[:, 4 * count, None, None]) / lengths)[..., None]
        self.by_terms[:, :, anchor, 3 * anchor + np.arange(3)] = -ways
        return self.ranges - lengths - added[..., 0], lengths, ways * self.free[:, None]

    def _cost(self, losses: Array, weights: Array, information: Array, remoteness: Array) -> Array:
        """A spot's volume counts as far as the noise sets it, as under Jeffreys's prior.

        Under a flat prior, whatever left the spots less sure would gain at each of them.
        """
        of_spots = losses.sum(axis=(1, 2)) + np.log(weights.sum(axis=2)) @ self.free.sum(axis=1) / 2
        gaps, expected = self.terms - self.prior.mean, self.prior.outliers[:, None, None]
        of_terms = np.einsum("em,emn,en->e", gaps, self.precision, gaps) + np.linalg.slogdet(information)[1]
        of_noise = np.log(self.noise) + (TYPICAL_STD / self.noise) ** 2 / 2
        of_shares = special.rel_entr(expected, self.shares) + special.rel_entr(1 - expected, 1 - self.shares)
        of_walk = 3 * np.log(remoteness).mean(axis=1)  # Student's t: few stay far outside their anchors
        priors = of_terms / 2 + of_noise + IMAGINED_READINGS * of_shares.sum(axis=(1, 2)) + of_walk
        return self.constant + self.worth * of_spots + priors

    def _learn(self, errors: Array, outlying: Array, leverage: Array, covariance: Array) -> None:
        """The noise, with one imagined reading; and each anchor's share of outliers."""
        heard, variance = self.sample.heard, self.noise[:, None, None] ** 2
        core, own = self.worth * (heard - outlying), variance / (variance + self.given)
        determined = self.terms.shape[1] - (self.precision * covariance).sum(axis=(1, 2))
        spare = (core * own * (1 - leverage)).sum(axis=(1, 2)) - determined * own[:, heard].mean(axis=1)
        squares = (core * (own * errors) ** 2).sum(axis=(1, 2))
        self.noise = np.sqrt(likeliest_variance(squares, np.maximum(spare, 0), TYPICAL_STD**2, 1))
        imagined = IMAGINED_READINGS * self.prior.outliers[:, None, None]
        self.shares = self.worth * outlying.sum(axis=1, keepdims=True) + imagined
        self.shares /= self.worth * heard.sum(axis=0) + IMAGINED_READINGS

    def step(self) -> Fit:
        """Returns the fit that it started from."""
        (errors, lengths, by_place), (many, size) = self._linearise(), self.terms.shape
        found = robust_loss(errors, self.given + self.noise[:, None, None] ** 2, self.shares)
        losses, weights, outlying = (each * self.sample.heard for each in found)
        remote = self.extent**2 + (self.free * self.places**2).sum(axis=2)

        # Each spot by itself. In the anchors' plane, only the ranges' curvature holds it.
        weighted = (by_place * weights[..., None]).swapaxes(2, 3)
        bend = (weights * np.abs(errors) / lengths).sum(axis=2) + 1 / remote
        local = np.linalg.inv(
            weighted @ by_place + np.where(self.free, bend[..., None], 1)[..., None] * np.eye(3)
        )
        cross, pull = weighted @ self.by_terms, weighted @ errors[..., None]
        response = local @ cross

        # The terms, once the spots have absorbed what they can.
        rows = self.by_terms.reshape(many, -1, size)
        sums = (rows * weights.reshape(many, -1, 1)).swapaxes(1, 2)
        absorbed = response.reshape(many, -1, size).swapaxes(1, 2)
        information = self.precision + self.worth * (sums @ rows - absorbed @ cross.reshape(many, -1, size))
        gradient = self.worth * (sums @ errors.reshape(many, -1, 1) - absorbed @ pull.reshape(many, -1, 1))
        heights = 3 * np.arange(self.count) + 2  # level with the spots, they too are held by curvature alone
        information[:, heights, heights] += self.worth * np.maximum(
            -(weights * errors / lengths).sum(axis=1), 0
        )
        covariance = np.linalg.inv(information)
        change = covariance @ (gradient + self.precision @ (self.prior.mean - self.terms)[..., None])

        cost = self._cost(losses, weights, information, remote / self.extent**2)
        fitted = (self.terms - self.prior.mean) * (np.arange(size) != 4 * self.count)
        lasting = ((response @ covariance[:, None]) * response).sum(axis=3)
        before = Fit(
            cost,
            self.places,
            lasting,
            self.places + (response @ fitted[:, None, :, None])[..., 0],
            self.terms,
            covariance,
            self.noise,
            errors * weights * self.noise[:, None, None],
        )
        moves = (local @ pull - response @ change[:, None])[..., 0]
        moves /= 1 + np.sqrt((moves**2).sum(axis=2) / remote)[..., None]  # none leaps off the site
        self.places, self.terms = self.places + moves, self.terms + change[..., 0]
        self._learn(errors, outlying, weights * ((by_place @ local) * by_place).sum(axis=3), covariance)
        return before


def fit(
    sample: Sample,
    priors: list[Prior],
    places: list[Array],
    terms: list[Array],
    looks: float = np.inf,
    noise: float | None = None,
) -> Fit:
    """Of each prior, starting from its `places` and `terms`, and from that `noise`.

    Errors are alike from one spot to the next, so the spots count as at most so many `looks`.
    """
    fitter = _Fitter(sample, Prior(*map(np.array, zip(*priors))), np.array(places), np.array(terms), looks)
    if noise:
        fitter.noise[:] = noise
    found, running = Fit(*map(np.copy, fitter.step())), np.arange(len(priors))
    for _ in range(MOST_STEPS):
        latest = fitter.step()
        change = np.abs(latest.cost - found.cost[running])
        for field, values in zip(found, latest):
            field[running] = values
        behind = latest.cost - CATCHING_UP * change - np.nanmin(found.cost)
        goes_on = (change > SETTLED) & (behind < OUT_OF_THE_RUNNING)
        if not goes_on.any():
            break
        running = running[goes_on]
        fitter.keep(goes_on)
    return found
