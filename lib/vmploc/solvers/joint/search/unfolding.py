"""Improving a fit by laying its weakly held parts in other ways, and fitting again."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from vmploc.network import Array
from vmploc.solvers.joint.fit import ROUGH, System
from vmploc.solvers.joint.model import Model, blurred, edges_of, part
from vmploc.solvers.joint.residuals import scores
from vmploc.solvers.joint.search import folds
from vmploc.solvers.joint.search.contest import RIVAL, Contest

_ROUNDS = 6
#: A flap is fitted again together with this many rings of nodes around it.
_RINGS = 2
#: Nodes: so few are quickly grown afresh.
_FEW = 40
#: Beyond a narrow neck the network is grown afresh so many times, taking chances of up to so many nats.
_GAMBLES, _DARING = 3, 6.0

Variations = Iterator[tuple[Array, float]]


class Unfolding:
    def __init__(self, contest: Contest) -> None:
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
            flap for flap in folds.flaps(self.model, self.points, ~free, self.rng) if flap.sum() <= _FEW
        )
        for seed in () if self.starts.well_anchored else self.starts.seeds(2):
            for flap in folds.flaps(self.shape, self.points, np.arange(nodes) == seed, self.rng):
                if nodes - flap.sum() > self.starts.axes + 1:
                    sides.append(flap if 2 * flap.sum() < nodes else ~flap)
                    yield from (sides[-1], sides[-1] & free)
        self._necks = folds.necks(self.model, sides)
        for first, second in combinations(self._necks, 2):  # the stretch between two
            yield free & (first ^ second if (first & second).any() else ~(first | second))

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
        region = (guess != self.points).any(axis=1).nonzero()[0]
        for _ in range(_RINGS):
            region = np.union1d(region, model.graph.neighbour[edges_of(model.graph, region)])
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

    def _variations(self, flap: Array) -> Variations:
        """The flap turned over, or grown afresh."""
        model = self.model if self.model.free[flap].all() else self.shape
        # A long stretch that is held at both ends must bend to fit its mirror image.
        lenient = blurred(model, 3 if model is self.shape else max(3, flap.sum() ** 0.7))
        images = folds.turned_over(lenient, self.points, flap, self.starts.axes, self.starts.apart, self.rng)
        guesses, failing = [*islice(images, 2)], np.abs(scores(model, self.points)) > 3
        if flap.sum() <= _FEW or failing[folds.across(model, flap)].mean() > 0.3:
            guesses.append(self.starts.grown(model, self.points, ~flap, 0.0))
        return self._fits(model, guesses)

    def _gambles(self) -> Variations:
        """Hinges make a network a linkage, which can often reach its anchors in several ways."""
        if not self.starts.well_anchored:
            yield from self._fits(self.model, folds.about_anchors(self.model, self.points, self.starts.axes))
        for flap in self._necks:
            links = folds.across(self.model, flap)
            if len(links) <= 5 * self.starts.axes and flap.sum() > 0.05 * len(flap):
                healed = self.starts.healed([self.points])
                healed[links] = self.model.range[links]
                clean = self.shape._replace(range=healed)
                for _ in range(_GAMBLES):
                    yield from self._fits(self.shape, [self.starts.grown(clean, self.points, ~flap, _DARING)])

    def run(self) -> None:
        gambled = False
        for _ in range(_ROUNDS):
            improved, self.contest.points = False, self.starts.settle(self.points).points
            for flap in list(self._flaps()):
                if flap.sum() > 1 and self._is_new(flap):
                    improved |= any(self.contest.offer(*variation) for variation in self._variations(flap))
            if not improved and not gambled:
                improved, gambled = sum(self.contest.offer(*gamble) for gamble in self._gambles()) > 0, True
            if not improved:
                break
