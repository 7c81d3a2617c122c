"""Errors that last: sixty readings at one spot are not sixty measurements.

Part of a link's error stays the same while its ends do. So the requests are reduced to a model of spots, in
which each radio has one node for each place where it stayed, and each link one reading: the mean of its
repeats there, with the variance lasting² + fresh² / n of a one-way random-effects model (Searle, Casella and
McCulloch 1992). The scatter within the spots gives the fresh part. The lasting part and the calibration are
learned from the means alone, and then held while each request is fitted by itself.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vmploc.core.arrays import Array, pair_numbers
from vmploc.core.kinds import ARRIVAL, RANGE
from vmploc.core.noise import LASTING
from vmploc.methods.joint import framing
from vmploc.methods.joint.calibration import Calibrator, State
from vmploc.methods.joint.constants import AVERAGINGS, REPEATED, SPOT, SPOT_ERRORS, STEADY
from vmploc.methods.joint.cost import standardised_residuals, weights
from vmploc.methods.joint.covariances import Spread, spread
from vmploc.methods.joint.effects import Effect
from vmploc.methods.joint.fit import Fit, System, Terms
from vmploc.methods.joint.learning import GIVEN
from vmploc.methods.joint.model import Model, connect
from vmploc.methods.joint.noise import Lasting, Noise, sort_of
from vmploc.methods.joint.stacking import Stack
from vmploc.ranging import combine_groups


def find_spots(radio: Array, points: Array, radii: Array) -> tuple[Array, Array]:
    """Each node's spot, and each spot's most central node, by leader clustering (Hartigan 1975).

    A spot takes the nodes of its radio that are within the radius of its first. The surest go first.
    """
    apart = np.column_stack([points, 3 * radii.max() * radio])
    tree, spot, count = KDTree(apart), np.full(len(radio), -1), 0
    for node in (node for node in np.argsort(radii, kind="stable").tolist() if spot[node] < 0):
        near = np.array(tree.query_ball_point(apart[node], radii[node]))
        spot[near[spot[near] < 0]], count = count, count + 1
    centres = np.column_stack([np.bincount(spot, axis) for axis in points.T]) / np.bincount(spot)[:, None]
    order = np.lexsort((np.round(np.linalg.norm(points - centres[spot], axis=1), 9), spot))
    return spot, order[np.searchsorted(spot[order], np.arange(count))]


def _spots_of(whole: Stack, model: Model, points: Array, variance: Array) -> tuple[Array, Array]:
    """As `find_spots`. An anchor's nodes have a place exactly, and are not all looked at."""
    ends, free = model.ends, model.free
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    reach = np.bincount(ends.ravel(), lengths.repeat(2), len(free)) / np.maximum(
        np.diff(model.graph.first), 1
    )
    radii = np.maximum(SPOT * reach, SPOT_ERRORS * np.sqrt(variance) * free)
    return find_spots(2 * whole.radio + free, points, np.round(np.minimum(radii, reach), 6) + 1e-6)


def _repeats(model: Model, spot: Array) -> tuple[Array, Array]:
    """Which link between spots each reading repeats, and each such link's first reading.

    The arrivals of one spot are numbered in a row, since they are to share a clock.
    """
    ends = spot[model.ends]
    ends = np.where((model.kind == RANGE)[:, None], np.sort(ends, axis=1), ends)
    _, first, link = np.unique(
        pair_numbers(pair_numbers(sort_of(model), ends[:, 0]), 2 * ends[:, 1] + np.isnan(model.std)),
        return_index=True,
        return_inverse=True,
    )
    return link, first


def _in_two_parts(state: State, given: Model, link: Array, within: Array) -> Noise:
    """The noise with its fresh part, from each reading's error `within` its spot, and a start for the rest.

    Two imagined readings say that the noise is as it was thought to be.
    """
    noise, model, stated = state.noise, state.noise.on(given), ~np.isnan(given.std)
    weight, row = weights(model, within / model.std), np.where(stated, GIVEN, given.kind)
    spare = weight * np.maximum(1 - weight * state.spread.predicted, 0) * (1 - 1 / np.bincount(link)[link])
    ratios = (np.bincount(row, weight * (within / noise.fresh(given)) ** 2, GIVEN + 1) + 2) / (
        np.bincount(row, spare, GIVEN + 1) + 2
    )
    noise = noise._replace(
        std=noise.std * np.sqrt(ratios[:GIVEN]), factor=noise.factor * math.sqrt(ratios[GIVEN])
    )
    sort, typical, start = sort_of(given), np.array([*LASTING.values()]), np.zeros(len(LASTING))
    for own in np.unique(sort).tolist():
        typical[own] = max(typical[own], np.median(noise.fresh(given)[sort == own]))
        start[own] = max(typical[own], np.median(model.std[sort == own]))
    return noise._replace(lasting=Lasting(start, start, 0 * start, typical), repeats=np.bincount(link))


def _with_residuals(model: Model, points: Array, residuals: Array) -> Model:
    """With the readings that miss the `points` by those `residuals`, in their own units."""
    kinds = model.kinds and model.kinds._replace(kind=np.where(model.kind == ARRIVAL, RANGE, model.kind))
    change = residuals - standardised_residuals(
        model.with_columns(std=np.ones(len(residuals)), kinds=kinds), points
    )
    read, logarithmic = model.readings.value, model.readings.logarithmic
    return model.with_columns(value=np.where(logarithmic, read * np.exp(change * logarithmic), read + change))


class Spots(NamedTuple):
    stack: Stack
    points: Array
    noise: Noise
    node: Array  # (nodes,) each node's spot
    link: Array  # (links,) the link between spots that each reading repeats


def averaged(whole: Stack, state: State, relative: bool) -> Spots | None:
    """The model of spots, from a fit of every request; None if too few readings repeat.

    A node moves a little within its spot. So it is the residuals that are averaged, and not the readings.
    """
    given, terms, points = whole.model, state.fit.terms, state.fit.points.copy()
    model, shift = state.noise.on(given), whole.origin - whole.origin[0]
    if relative:  # like shapes get like frames
        framing.frames(given, points, whole.request, [whole.radios[i] for i in whole.radio])
    points += shift
    spot, central = _spots_of(whole, given, points, np.trace(state.spread.nodes, axis1=1, axis2=2))
    link, first = _repeats(given, spot)
    if np.bincount(link)[link].mean() < REPEATED:
        return None
    errors = state.spread.residuals * model.std
    near = errors - combine_groups(errors, link, 0.0).value[link]
    weight = weights(model, near / model.std)
    means = np.bincount(link, weight * errors) / np.bincount(link, weight)

    readings = given.readings.part(first)._replace(ends=spot[given.ends[first]])
    readings = readings._replace(std=combine_groups(given.std, link).value)
    if readings.kinds:
        alone = (readings.kind != ARRIVAL) | (np.diff(readings.ends[:, 0], prepend=-1) != 0)
        readings.kinds.clock[:] = np.cumsum(alone | (np.diff(readings.kind, prepend=-1) != 0))
    mean = np.where(given.free[:, None] & relative, points, given.mean + shift)[central]
    priors = (
        mean,
        given.precision[central],
        given.walls,
        0 * given.wall_span[central],
        (given.band + shift[:, 2:])[central],
    )
    own = Model(connect(readings.ends, len(central)), readings, given.tail, given.axes[central], *priors)
    distorting = terms._replace(used=terms.used[first])
    scale = 1 + np.append(terms.values, 0.0)[distorting.used[:, :1]].sum(axis=1)
    own = distorting.undone().corrected(_with_residuals(own, terms.shifted(points)[central], means / scale))
    columns = {
        name: getattr(whole, name)[central]
        for name in ("request", "moment", "node", "radio", "anchor_std", "turned", "origin")
    }
    stack = whole._replace(model=own, link=whole.link[first], **columns)
    return Spots(stack, points[central], _in_two_parts(state, given, link, errors - means[link]), spot, link)


class SpotCalibrator(Calibrator):
    """For requests that may repeat each other. Where they do, the terms are those that the spots teach."""

    def __init__(self, stack: Stack, candidates: tuple[Effect, ...], relative: bool) -> None:
        super().__init__(stack, candidates)
        self._relative = relative
        #: The terms, and what they add to the doubt of the nodes and of the links.
        self._taught: tuple[Terms, Array, Array] | None = None

    def _terms(self, effects: dict[Effect, float], start: Array) -> Terms:
        terms = super()._terms(effects, start)
        if self._taught is None:
            return terms
        taught = self._taught[0]
        return terms._replace(precision=taught.precision, values=taught.values, mean=taught.values)

    def _spread(self, system: System, model: Model, fit: Fit) -> Spread:
        found = spread(system, model, fit)
        if self._taught is None:
            return found
        _, nodes, links = self._taught
        return found._replace(nodes=found.nodes + nodes, calibrated=links / model.std**2)

    def _teach(self, spots: Spots, last: State) -> State:
        """A node's doubt is that with the terms held plus what they add."""
        teacher = Calibrator(spots.stack, self.candidates)
        found = teacher.learn(spots.noise, spots.points, last)
        (held, doubt), stds = teacher.held(found), found.noise.cautious.on(teacher.given).std
        values, vectors = np.linalg.eigh(doubt.nodes + teacher.unproven(found))
        added = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
        self._taught = held, added[spots.node], (doubt.calibrated * stds**2)[spots.link]
        return found

    def learn(
        self, noise: Noise, points: Array, last: State | None = None, effects: bool = True, near: bool = False
    ) -> State:
        if not effects or last is None:
            return super().learn(noise, points, last, effects, near)
        state = self.fitted(last.effects, noise, last.fit._replace(points=points))
        for _ in range(AVERAGINGS):
            spots = averaged(self.stack._replace(model=self.given), state, self._relative)
            if spots is None:
                return state if self._taught else super().learn(noise, points, last, effects, near)
            found, before = self._teach(spots, state), state
            noise = found.noise._replace(tail=state.noise.tail, spare=state.noise.spare, repeats=None)
            state = self._converged(self.fitted(found.effects, noise, state.fit))
            if [*found.effects] == [*before.effects]:
                moved = (found.fit.terms.values - before.fit.terms.values) ** 2
                if (moved < STEADY**2 * found.spread.terms).all():
                    break
        return state
