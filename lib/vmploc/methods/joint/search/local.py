"""The search for the best mode of one connected set of mobiles.

It is a large-neighbourhood search (Shaw 1998): choose a part that is weakly attached, reflect it or embed
it afresh, refit, and accept the result if the evidence favours it. When no part gives a gain and the fit is
still in doubt, the whole is embedded afresh, as often as a budget of restarts allows.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, islice

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.progress import counted
from vmploc.methods.joint.constants import (
    CUTS,
    FEW_LARGE,
    FEW_NODES,
    FITTED_MIRRORS,
    LARGE_NODES,
    LARGE_PART,
    LARGE_RESIDUAL,
    LARGEST_GAP,
    RESTARTS,
    RINGS,
    ROUGH,
    SAME_PART,
    SWEEPS,
)
from vmploc.methods.joint.cost import standardised_residuals
from vmploc.methods.joint.fit import System
from vmploc.methods.joint.model import Model, groups, part, widened
from vmploc.methods.joint.search import parts
from vmploc.methods.joint.search.modes import Modes
from vmploc.methods.joint.search.starts import Starts

#: Fits, each with its log-posterior gap to the best.
Candidates = Iterator[tuple[Array, float]]


class LocalSearch:
    def __init__(self, starts: Starts, points: Array, restarts: bool = True) -> None:
        self.starts, self.rng, self.modes = starts, starts.rng, Modes(starts, points)
        self._budget = self._restarts = restarts * (1 if starts.huge else RESTARTS)
        self._tried: dict[int, list[tuple[Array, Array]]] = defaultdict(list)  # by size
        self._cuts: list[Array] = []

    @property
    def points(self) -> Array:
        return self.modes.points

    @property
    def model(self) -> Model:
        return self.starts.model

    def start(self) -> None:
        """Begin with the best of the first starts.

        Alternatives that were found before are forgotten, so the restarts that found them are given back.
        """
        self.modes, self._restarts = Modes(self.starts, self.points), self._budget
        self._offer(self._of_whole(self.starts.first()))

    def improve(self) -> None:
        self._tried.clear()
        for sweep in range(SWEEPS):
            self.modes.points = self.starts.settle(self.points).points
            weak = self._weak_parts()
            fresh = filter(self._is_new, counted(weak, f"searching, pass {sweep + 1}", len(weak)))
            if sum(any(self.modes.offer(*each) for each in self._of_part(nodes)) for nodes in fresh):
                continue
            if not self._restarts or not self._is_in_doubt():
                break
            self._restarts -= 1
            self._offer(self._restarted())

    def _offer(self, candidates: Candidates) -> None:
        for candidate in candidates:
            self.modes.offer(*candidate)

    def _differs(self, points: Array, nodes: Array | slice = slice(None)) -> bool:
        return np.abs(points - self.points[nodes]).max(initial=0) > self.starts.apart

    # Whether to go on.

    @property
    def is_overstretched(self) -> bool:
        """Whether links are far longer than their ranges. An obstacle cannot do that, but a fold does."""
        return bool(
            np.log1p(np.maximum(-standardised_residuals(self.model, self.points) - LARGE_RESIDUAL, 0)).sum()
            >= 2
        )

    @property
    def strain(self) -> float:
        """The nats that the readings would gain if neither anchors nor priors held the fit."""
        system, shape = self.starts.shape_system, self.starts.shape
        # Links that an anchor has torn pass for outliers, and pull again only if they are widened.
        eased = system.fit(widened(shape, 10), self.points, steps=6, enough=ROUGH).points
        fits = (system.fit(shape, each, steps=10, enough=ROUGH) for each in (self.points, eased))
        return system.cost(shape, self.points) - min(fit.cost for fit in fits)

    def _is_in_doubt(self) -> bool:
        """Whether a better mode may hide: outliers mask one, and a large part on a hinge has several."""
        large = max(LARGE_PART * len(self.points), LARGE_NODES)
        return bool(
            self.starts.well_anchored
            or np.mean(np.abs(standardised_residuals(self.model, self.points)) > LARGE_RESIDUAL) > FEW_LARGE
            or any(len(mode.nodes) > large for mode in self.modes.alternatives)
            or any(cut.sum() > large and parts.is_hinged(self.model, cut) for cut in self._cuts)
            or self.is_overstretched
            or self.strain > self.starts.axes * int(np.sum(~self.model.free))  # more than noise explains
        )

    # What to change.

    def _weak_parts(self) -> list[Array]:
        """As masks: those far from the anchors, and those beyond or between small cuts.

        Multilateration from anchors that lie far apart has to guess early, and may enter a small part
        before its hinge. So the shape is also retraced from its well-linked cores.
        """
        starts, nodes, free, sides = self.starts, len(self.points), self.model.free, []
        found = parts.weakly_attached(self.model, self.points, ~free, self.rng)
        found = [each for each in found if each.sum() <= FEW_NODES]
        for seed in starts.seeds(2):
            beyond = parts.weakly_attached(starts.shape, self.points, np.arange(nodes) == seed, self.rng)
            if starts.well_anchored:  # the anchors hold every large part
                found += [side & free for side in beyond if side.sum() <= FEW_NODES]
                continue
            for side in beyond:
                if nodes - side.sum() > starts.axes + 1:
                    sides.append(side if 2 * side.sum() < nodes else ~side)
                    found += sides[-1], sides[-1] & free
        self._cuts = parts.smallest_cuts(self.model, sides)[:CUTS]
        found += [free & parts.between(*pair) for pair in combinations(self._cuts, 2)]
        # Of parts that are nearly the same only the first is tried, so it should have the cleanest cut.
        found = [each for each in found if each.sum() > 1]
        return sorted(found, key=lambda each: len(parts.across(self.model, each)))

    def _is_new(self, nodes: Array) -> bool:
        """Whether nothing much like this part has been tried since it last moved."""
        size = int(nodes.sum())
        slack = int(SAME_PART * size)
        for other_size in range(size - slack, size + slack + 1):
            for other, then in self._tried[other_size]:
                if np.count_nonzero(nodes ^ other) <= slack and not self._differs(then, other):
                    return False
        self._tried[size].append((nodes, self.points[nodes]))
        return True

    # How to change it.

    def _of_part(self, nodes: Array) -> Candidates:
        """The part reflected, and multilaterated afresh. One with anchors in it moves as a shape alone."""
        starts = self.starts
        model = self.model if self.model.free[nodes].all() else starts.shape
        # A long stretch that is held at both ends must bend to fit its mirror image.
        lenient = widened(model, 3 if model is starts.shape else max(3, nodes.sum() ** 0.7))
        guesses = [
            *islice(parts.reflections(lenient, self.points, nodes, starts.apart, self.rng), FITTED_MIRRORS)
        ]
        failing = np.abs(standardised_residuals(model, self.points)[parts.across(model, nodes)]) > 3
        if nodes.sum() <= FEW_NODES or failing.mean() > 0.3:
            guesses.append(starts.multilaterated(model, self.points, ~nodes))
        held = ~self.model.free
        for guess in filter(self._differs, guesses):
            points, gap = self._refit(model, guess)
            if model is self.model:
                yield points, gap
            elif gap < LARGEST_GAP and self._differs(points[held], held):
                yield from (self._refit(self.model, bent) for bent in starts.anchored(points))
            elif gap < LARGEST_GAP:
                yield self._refit(self.model, np.where(held[:, None], self.points, points))

    def _restarted(self) -> Candidates:
        """Stress majorisation from the fit, and then new starts."""
        if self.starts.patch_starts:
            yield from self._of_whole([self.starts.majorised(self.points)])
        yield from self._of_whole(self.starts.more())

    def _of_whole(self, guesses: Iterable[Array]) -> Candidates:
        """Each guess that is near enough to the best in cost, and then each separate part that it moves.

        Every start goes wrong somewhere, but seldom in the same place.
        """
        starts, links = self.starts, len(self.model.ends)
        for fit in sorted(map(starts.rough, guesses), key=lambda fit: round(fit.cost, 2)):
            if fit.cost > self.modes.cost + 5 * LARGEST_GAP + 0.02 * links and not starts.well_anchored:
                break
            points, before = starts.settle(fit.points).points, self.points
            yield points, self.modes.gap_of(points)
            loser = before if self.points is points else points
            moved = groups(self.model.ends, np.linalg.norm(loser - self.points, axis=1) > starts.apart)
            for nodes in moved if len(moved) > 1 else ():
                guess = self.points.copy()
                guess[nodes] = loser[nodes]
                yield self._refit(self.model, guess)

    def _refit(self, model: Model, guess: Array) -> tuple[Array, float]:
        """The fit nearest to a guess, by graduated non-convexity, and its gap; infinite if it is of no use.

        Only the region that has changed is fitted, unless that is most of the network.
        """
        if not self._differs(guess):
            return guess, np.inf
        system, members = self.starts.system_of(model), np.arange(len(guess))
        # A node that lies on the mirror moves by a rounding error or not at all, which must not decide.
        moved = np.abs(guess - self.points).max(axis=1) > 1e-3 * self.starts.noise
        region = parts.around(model, moved.nonzero()[0], RINGS)
        if len(guess) > (1 if model is self.starts.shape else 2) * len(region) + FEW_NODES:
            model, members, _ = part(model, region[model.free[region]])
            system = System(model, self.starts.size)
        points, before = guess[members], self.points[members]
        for factor in (15, 3) if len(region) > FEW_NODES else (3,):
            points = system.fit(widened(model, factor), points, steps=3, enough=ROUGH).points
        fit = system.fit(model, points, steps=6, enough=ROUGH)
        if fit.cost > system.cost(model, before) + 4 * LARGEST_GAP or not self._differs(fit.points, members):
            return guess, np.inf
        guess[members] = system.fit(model, fit.points, steps=30, enough=ROUGH / 10).points
        return guess, system.log_posterior_gap(model, guess[members], before)
