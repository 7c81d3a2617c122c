"""Improving a fit by laying its weakly held parts in other ways, and fitting again."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.methods.joint.cost import scores
from vmploc.methods.joint.fit import ROUGH, System
from vmploc.methods.joint.model import Model, blurred, edges_of, groups, part
from vmploc.methods.joint.search.modes import RIVAL, Contest
from vmploc.methods.joint.search.parts import (
    about_anchors,
    across,
    flaps,
    is_narrow,
    necks,
    turned_over,
    twisted,
)
from vmploc.methods.joint.search.starts import Starts

_ROUNDS = 8
#: A flap is fitted again together with this many rings of nodes around it.
_RINGS = 2
#: Nodes: so few are quickly grown afresh.
_FEW = 40
#: Nats: the most chance that is taken when the network is grown afresh beyond a narrow neck.
_DARING = 6.0
#: A neck with a link that is overstretched by this many deviations is very likely laid wrongly.
_RIPPED, _GAMBLES_IF_TORN = 10, 10
#: The share of the nodes that makes a part long.
_LONG_PART = 0.1

Variations = Iterator[tuple[Array, float]]


class Effort(NamedTuple):
    weak: float  # nats: if no node's place leads by this much, all that is still to be placed hangs by little
    necks: int
    twists: int  # how many of the long parts beyond them are twisted
    gambles: int  # how often the network is grown afresh beyond each


USUAL, THOROUGH = Effort(5.0, 6, 3, 3), Effort(8.0, 10, 4, 6)
#: For a fit that gives no cause for doubt.
HASTY = USUAL._replace(twists=0)


def _between(first: Array, second: Array) -> Array:
    """The stretch between the necks of two flaps."""
    return first ^ second if (first & second).any() else ~(first | second)


class Unfolding:
    def __init__(self, contest: Contest, effort: Effort = USUAL) -> None:
        self.effort = effort
        self.contest, self.starts, self.rng = contest, contest.starts, contest.starts.rng
        self.model, self.shape = contest.starts.model, contest.starts.shape
        self._tried: dict[int, list[tuple[Array, Array]]] = defaultdict(list)  # by size
        self._necks: list[Array] = []

    @property
    def points(self) -> Array:
        return self.contest.points

    def _differs(self, points: Array, nodes: Array | slice = slice(None)) -> bool:
        return np.abs(points - self.points[nodes]).max(initial=0) > self.starts.apart

    def _flaps(self) -> Iterator[Array]:
        nodes, free, sides = len(self.points), self.model.free, []
        yield from (
            flap
            for flap in flaps(self.model, self.points, ~free, self.effort.weak, self.rng)
            if flap.sum() <= _FEW
        )
        for seed in () if self.starts.well_anchored else self.starts.seeds(2):
            for flap in flaps(self.shape, self.points, np.arange(nodes) == seed, self.effort.weak, self.rng):
                if nodes - flap.sum() > self.starts.axes + 1:
                    sides.append(flap if 2 * flap.sum() < nodes else ~flap)
                    yield from (sides[-1], sides[-1] & free)
        self._necks = necks(self.model, sides, self.effort.necks)
        yield from (free & _between(*pair) for pair in combinations(self._necks, 2))

    def _is_new(self, flap: Array) -> bool:
        """Whether nothing much like this flap has been tried since it last moved."""
        size = int(flap.sum())
        for other_size in range(size - size // 8, size + size // 8 + 1):
            for other, then in self._tried[other_size]:
                if np.count_nonzero(flap ^ other) <= size // 8 and not self._differs(then, other):
                    return False
        self._tried[size].append((flap, self.points[flap]))
        return True

    def _refit(self, model: Model, guess: Array) -> tuple[Array, float]:
        """The fit nearest to a guess, and its lag; an infinite one if it is hopeless or nothing new."""
        system, members = self.starts.system_of(model), np.arange(len(guess))
        region = self._around((guess != self.points).any(axis=1).nonzero()[0], _RINGS)
        if len(guess) > (1 if model is self.shape else 2) * len(region) + _FEW:
            model, members, _ = part(model, region[model.free[region]])
            system = System(model, self.starts.size)
        points, before = guess[members], self.points[members]
        for factor in (15, 3) if len(region) > _FEW else (3,):
            points = system.fit(blurred(model, factor), points, steps=3, enough=ROUGH).points
        fit = system.fit(model, points, steps=6, enough=ROUGH)
        if fit.cost > system.cost(model, before) + 4 * RIVAL or not self._differs(fit.points, members):
            return guess, np.inf
        guess[members] = system.fit(model, fit.points, steps=30, enough=ROUGH / 10).points
        return guess, system.lag(model, guess[members], before)

    def _fits(self, model: Model, guesses: list[Array]) -> Variations:
        """A guess of the shape alone is followed up if it fits, by bringing its anchors home."""
        for guess in filter(self._differs, guesses):
            points, lag = self._refit(model, guess)
            if model is self.model:
                yield points, lag
            elif lag < RIVAL and self._differs(points[~self.model.free], ~self.model.free):
                yield from (self._refit(self.model, bent) for bent in self.starts.anchored(points))
            elif lag < RIVAL:
                yield self._refit(self.model, np.where(self.model.free[:, None], points, self.points))

    def _variations(self, flap: Array) -> Variations:
        """The flap turned over, or grown afresh."""
        model = self.model if self.model.free[flap].all() else self.shape
        # A long stretch that is held at both ends must bend to fit its mirror image.
        lenient = blurred(model, 3 if model is self.shape else max(3, flap.sum() ** 0.7))
        images = turned_over(lenient, self.points, flap, self.starts.axes, self.starts.apart, self.rng)
        guesses, failing = [*islice(images, 2)], np.abs(scores(model, self.points)) > 3
        if flap.sum() <= _FEW or failing[across(model, flap)].mean() > 0.3:
            guesses.append(self.starts.grown(model, self.points, ~flap, 0.0))
        return self._fits(model, guesses)

    def _regrown(self, flap: Array, doubted: Array) -> Variations:
        """The flap's shape grown afresh. But for the `doubted` links, the outliers are taken as known."""
        healed = self.starts.healed([self.points])
        healed[doubted] = self.model.range[doubted]
        guess = self.starts.grown(self.shape._replace(range=healed), self.points, ~flap, _DARING)
        return self._fits(self.shape, [guess])

    def _around(self, nodes: Array, rings: int) -> Array:
        for _ in range(rings):
            nodes = np.union1d(nodes, self.model.graph.neighbour[edges_of(self.model.graph, nodes)])
        return nodes

    def _sore_spots(self) -> Iterator[Array]:
        """The nodes with the most misfit in their neighbourhood, the worst first."""
        found, ends, nodes = scores(self.model, self.points), self.model.ends, len(self.points)
        sore = np.where(found < -3, 3.0, 1.0 * (found > 3)) - 1.5 * np.mean(found > 3)
        own = np.bincount(ends.ravel(), np.repeat(sore, 2), nodes)
        near = np.round(own + np.bincount(ends.ravel(), own[ends[:, ::-1]].ravel(), nodes) / 3, 3)
        for _ in range(1 + nodes // _FEW):
            if near.max() > 1:
                spot = np.argmax(near, keepdims=True)
                near[self._around(spot, 1)] = 0
                yield spot

    def _mended(self, spot: Array) -> Variations:
        """A neighbourhood grown afresh, and then melted: its links are made soft, and slowly firm again."""
        model, ball = self.model, self._around(spot, 2)
        flap = np.isin(np.arange(len(self.points)), self._around(spot, 1)) & model.free
        yield from self._fits(model, [self.starts.grown(model, self.points, ~flap, _DARING / 2)])
        found, inside = scores(model, self.points), np.isin(model.ends, ball).any(axis=1)
        starts, region, worst = self.starts, self._around(ball, _RINGS), -float(found[inside].min())
        members: Array | slice = slice(None)
        # A tear may need the whole network to give way. Else the far nodes can stay where they are.
        if worst < _RIPPED and len(self.points) > 3 * len(region):
            model, members, links = part(model, region[model.free[region]])
            starts, found, inside = Starts(model, self.rng), found[links], np.asarray(inside)[links]
        # What is too long may be an outlier that the fit has swallowed; what is torn is not, and must pull.
        for softness in (np.where(found > 3, np.inf, 1.0), np.where(found > 0.3, 4.0, 1.0)):
            whole = self.points.copy()
            points = before = whole[members]
            for factor in (max(worst / 2, 20), 6, 2):
                widths = np.where(inside, factor * softness ** (factor > 6), 1.0)
                soft = model._replace(std=model.std * widths)
                points = starts.system.fit(soft, points, steps=5, enough=ROUGH).points
            fit = starts.rough(points)
            if fit.cost < starts.system.cost(model, before) + 3 * RIVAL and self._differs(
                fit.points, members
            ):
                whole[members] = starts.settle(fit.points).points
                whole = whole if starts is self.starts else self.starts.rough(whole).points
                yield whole, self.contest.lag_of(whole)

    def _untwisted(self) -> Variations:
        """Spread out afresh: as it is, and with each long part beyond a neck, or between two, turned over."""
        model, starts, least = self.model, self.starts, _LONG_PART * len(self.points)
        necks = [flap for flap in self._necks if flap.sum() > least][: self.effort.twists]
        for flap in (None, *necks, *(_between(*pair) for pair in combinations(necks, 2))):
            if flap is not None and flap.sum() <= least:
                continue
            guess = self.points if flap is None else twisted(model, self.points, flap, starts.axes)
            fit = starts.rough(starts.respaced(guess))
            if fit.cost < self.contest.cost + 10 * RIVAL and self._differs(fit.points):
                points = starts.settle(fit.points).points
                yield points, self.contest.lag_of(points)

    def _spaced_in_parts(self) -> Variations:
        """Between anchors each fold stands alone, and so does each part that another guess moves."""
        starts = self.starts
        for other in (starts.respaced(self.points), *starts.spaced()):
            other = starts.settle(other).points
            for nodes in groups(self.model.ends, np.linalg.norm(other - self.points, axis=1) > starts.apart):
                guess = self.points.copy()
                guess[nodes] = other[nodes]
                yield from self._fits(self.model, [guess])

    def _gambles(self) -> Variations:
        """Hinges make a network a linkage, which can often reach its anchors in several ways."""
        if self.effort.twists and self.starts.spacings:
            yield from self._spaced_in_parts() if self.starts.well_anchored else self._untwisted()
        if not self.starts.well_anchored:
            yield from self._fits(self.model, about_anchors(self.model, self.points, self.starts.axes))
        for flap in self._necks:
            links = across(self.model, flap)
            if is_narrow(self.model, flap, self.starts.axes) and flap.sum() > 0.05 * len(flap):
                for tried in range(_GAMBLES_IF_TORN):
                    if tried < self.effort.gambles or scores(self.model, self.points)[links].min() < -_RIPPED:
                        yield from self._regrown(flap, links)
        for spot in () if self.starts.huge else self._sore_spots():
            yield from self._mended(spot)

    def run(self) -> None:
        gambles = 2
        for _ in range(_ROUNDS):
            improved, self.contest.points = False, self.starts.settle(self.points).points
            for flap in list(self._flaps()):
                if flap.sum() > 1 and self._is_new(flap):
                    improved |= any(self.contest.offer(*variation) for variation in self._variations(flap))
            if not improved and gambles:
                improved = sum(self.contest.offer(*each) for each in self._gambles()) > 0
                gambles -= 1
            if not improved:
                break
