"""Finding the best fit from a cold start, and the rivals that fit nearly as well."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vmploc.network import Array
from vmploc.solvers.joint.fit import System
from vmploc.solvers.joint.folds import across, flaps, stretches, turned_over
from vmploc.solvers.joint.growing import grow, relocate
from vmploc.solvers.joint.model import Model, edges_of, groups, part
from vmploc.solvers.joint.residuals import scores
from vmploc.solvers.joint.starts import ROUGH, Starts, blurred

#: Nats: a fit that trails the best by more than this is no rival.
RIVAL = 6.0
#: Nats: the most that room between unlinked nodes can count in the choice between two fits.
ROOM = 6.0
#: Nats: growth whose every step led by this much needs no second opinion.
CERTAIN = 8.0
SEEDS, ROUNDS, _SECOND_CHANCES = 6, 6, 3
#: Deviations: a link that is longer than its range by more than this is torn.
_TORN = 4
#: A flap is fitted again together with this many rings of nodes around it.
_RINGS = 2
#: Nodes: so few are quickly grown afresh.
_FEW = 40


class Rival(NamedTuple):
    nodes: Array
    shifts: Array  # (nodes, 3) from the best fit
    lag: float  # nats


class _Group(Starts):
    """The search within one set of linked mobiles."""

    def __init__(self, model: Model, points: Array, rng: np.random.Generator) -> None:
        super().__init__(model, rng)
        self.points = self.system.fit(model, points, steps=10, enough=ROUGH).points
        self.rivals: list[Rival] = []
        self.others: list[Array] = []  # the starts
        self.tried: list[tuple[Array, Array]] = []

    @property
    def apart(self) -> float:
        """Metres: a node that moves less is in the same place."""
        return min(5 * self.noise, self.length / 2)

    def _awkwardness(self, points: Array) -> float:
        """Nats that break ties. Near pairs should have a link, and the network should stay on its site."""
        model, reach = self.model, 1.3 * self.length
        pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
        near = [1 - np.linalg.norm(points[a] - points[b], axis=1) / reach for a, b in (pairs.T, model.ends.T)]
        astray = np.log(((points - model.mean)[model.free] ** 2).sum() + self.noise**2)
        return float(
            3 * (near[0].sum() - np.maximum(near[1], 0).sum()) + 3 * astray * (len(points) > _FEW // 4)
        )

    def offer(self, points: Array, cost: float) -> bool:
        """Take a fit in place of the best, or note it as a rival. `cost` is what it adds to the best's."""
        rival = self._rival(points, cost)
        if cost > RIVAL or (len(rival.nodes) == 0 and cost > -0.3):
            return False
        if cost + np.clip(self._awkwardness(points) - self._awkwardness(self.points), -ROOM, ROOM) > -0.1:
            self.rivals.append(rival)
            return False
        old, self.points = self.points, points
        rivals = [self._rival(old, -cost)]
        for other in self.rivals:
            if np.isin(other.nodes, rival.nodes).any():
                elsewhere = old.copy()
                elsewhere[other.nodes] += other.shifts
                other = self._rival(elsewhere, other.lag - cost)
            rivals.append(other)
        self.rivals = [other for other in rivals if other.lag < RIVAL]
        return True

    def _rival(self, points: Array, lag: float) -> Rival:
        shifts = points - self.points
        moved = (np.linalg.norm(shifts, axis=1) > self.apart).nonzero()[0]
        return Rival(moved, shifts[moved], lag)

    def _added(self, system: System, model: Model, points: Array, instead: Array) -> float:
        return system.evidence(model, points, self.length) - system.evidence(model, instead, self.length)

    def _cost(self) -> float:
        return self.system.equations(self.model, self.system.terms, self.points)[0]

    def _shapes(self, seeds: Array) -> list[Array]:
        shapes = [self.scaled(), *(self.from_seed(seed, 0.0) for seed in seeds)]
        return [self.loose_system.fit(self.shape, shape, steps=4, enough=ROUGH).points for shape in shapes]

    def _healed(self, shapes: list[Array]) -> Array:
        """The ranges, with each outlier replaced by its length in the shape that fits best around it.

        Every start goes wrong somewhere, but seldom in the same place.
        """
        model, (a, b) = self.model, self.model.ends.T
        found = np.array([scores(model, shape) for shape in shapes])
        around = np.minimum(found**2, np.where(found > 0, 12, 24))
        for _ in range(2):
            at_nodes = [np.bincount(model.ends.ravel(), np.repeat(row, 2)) for row in around]
            around = np.array([row[a] + row[b] for row in at_nodes])
        best, links = np.argmin(np.round(around, 3), axis=0), np.arange(len(a))
        lengths = np.linalg.norm(np.array(shapes)[best, a] - np.array(shapes)[best, b], axis=1)
        return np.where(np.abs(found[best, links]) > 3.5, lengths + 1e-9, model.range)

    def start(self) -> None:
        self.rivals, self.tried, model = [], [], self.model
        shapes, seeds = [self.points], self._seeds(SEEDS)
        shapes += self._shapes(seeds[::2])
        healed = self._healed(shapes)
        if (healed != model.range).any():
            self.use(model._replace(range=healed))
            shapes += self._shapes(seeds[1::2])
            self.use(model)
        guesses = (guess for shape in shapes[1:] for guess in self.anchored(shape))
        fits = [self.system.fit(model, guess, steps=10, enough=ROUGH) for guess in guesses]
        fits.sort(key=lambda fit: round(fit.cost, 2))
        self.others = sorted((fit.points for fit in fits), key=self._tears)
        for fit in fits:
            if fit.cost < self._cost() + 3 * RIVAL + 0.02 * len(model.ends):
                fit = self.settle(fit.points)
                self.offer(fit.points, self._added(self.system, model, fit.points, self.points))

    def _seeds(self, count: int) -> Array:
        """Well-linked nodes in different parts of the network."""
        degree, paths = np.diff(self.model.graph.first), self.landmarks[1][:count]
        region = np.argmin(np.round(paths / self.length, 6), axis=0)
        return np.unique([np.argmax(degree * (region == k)) for k in range(len(paths))])

    def _flaps(self) -> Iterator[Array]:
        nodes, free = len(self.points), self.model.free
        for flap in flaps(self.model, self.points, ~free, self.rng):
            if flap.sum() <= _FEW:
                yield flap
        sides = []
        for seed in self._seeds(2):
            for flap in flaps(self.shape, self.points, np.arange(nodes) == seed, self.rng):
                if nodes - flap.sum() > self.axes + 1:
                    sides.append(flap if 2 * flap.sum() < nodes else ~flap)
                    yield from (sides[-1], sides[-1] & free)
        yield from (stretch & free for stretch in stretches(self.model, sides))
        yield free

    def _refit(self, model: Model, guess: Array) -> tuple[Array, float]:
        """The fit nearest to a guess, and what it adds to the cost."""
        system, members = self.system_of(model), np.arange(len(guess))
        region = (guess != self.points).any(axis=1).nonzero()[0]
        for _ in range(_RINGS):
            region = np.union1d(region, model.graph.neighbour[edges_of(model.graph, region)])
        if len(guess) > 2 * len(region) + _FEW or (model is self.shape and len(guess) > len(region) + _FEW):
            model, members, _ = part(model, region[model.free[region]])
            system = System(model, self.size)
        before = system.equations(model, system.terms, self.points[members])[0]
        points = guess[members]
        for factor in (15, 3) if len(region) > _FEW else (3,):
            points = system.fit(blurred(model, factor), points, steps=3, enough=ROUGH).points
        fit = system.fit(model, points, steps=6, enough=ROUGH)
        if fit.cost > before + 4 * RIVAL or np.abs(fit.points - self.points[members]).max() < self.apart:
            return guess, np.inf
        guess[members] = system.fit(model, fit.points, steps=30, enough=ROUGH / 10).points
        return guess, self._added(system, model, guess[members], self.points[members])

    def _variations(self, flap: Array) -> Iterator[tuple[Array, float]]:
        """Fits with the flap turned over or grown afresh. If it holds an anchor, all the rest must follow."""
        model = self.model if self.model.free[flap].all() else self.shape
        # A long stretch that is held at both ends must bend to fit its mirror image.
        blur = 3 if model is self.shape else max(3, flap.sum() ** 0.7)
        guesses = [
            *islice(turned_over(blurred(model, blur), self.points, flap, self.axes, self.apart, self.rng), 2)
        ]
        if flap.sum() <= _FEW or np.mean(np.abs(scores(model, self.points)[across(model, flap)]) > 3) > 0.3:
            guesses.append(self.grown(model, self.points, ~flap, 0.0))
        for guess in guesses:
            if np.abs(guess - self.points).max() < self.apart:
                continue
            points, cost = self._refit(model, guess)
            if model is self.model:
                yield points, cost
            elif cost < RIVAL and np.abs(points - self.points)[~self.model.free].max() > self.apart:
                yield from (self._refit(self.model, bent) for bent in self.anchored(points))

    def _is_new(self, flap: Array) -> bool:
        """Whether nothing much like this flap has been tried since it last moved."""
        size = flap.sum()
        for other, points in self.tried:
            if (flap ^ other).sum() <= size // 8 and np.abs(points - self.points[other]).max() < self.apart:
                return False
        self.tried.append((flap, self.points[flap]))
        return True

    def _improve_once(self) -> bool:
        improved, self.points = False, self.settle(self.points).points
        for flap in list(self._flaps()):
            if flap.sum() > 1 and self._is_new(flap):
                improved |= any(self.offer(*variation) for variation in self._variations(flap))
        return improved

    def _tears(self, points: Array) -> int:
        """How badly links are overstretched. An obstacle cannot do that, but a wrong fold does."""
        return int(np.log1p(np.maximum(-scores(self.model, points) - _TORN, 0)).sum())

    def _is_suspect(self) -> bool:
        """Whether the best fit is torn, or bent to meet the anchors more than noise explains."""
        free = self.loose_system.fit(self.shape, self.points, steps=8, enough=ROUGH)
        held = self.axes * (len(self.points) - self.model.free.sum())
        return self._tears(self.points) > 1 or self._cost() - free.cost > held

    def _descend(self) -> None:
        for _ in range(ROUNDS):
            if not self._improve_once():
                break

    def improve(self) -> None:
        """Try every fold. While the best fit is suspect, do so from other starts too: it may be a dead end."""
        self._descend()
        others, self.others = self.others[:_SECOND_CHANCES], []
        for other in others:
            if self._is_suspect():
                best, self.points, self.rivals, self.tried = (self.points, self.rivals), other, [], []
                self._descend()
                own = self.points, self.rivals
                if self._added(self.system, self.model, best[0], own[0]) < 0:
                    best, own = own, best
                self.points, self.rivals = own
                self.offer(best[0], self._added(self.system, self.model, best[0], own[0]))


class Search:
    """Each set of linked mobiles is a problem of its own, and most need only to be grown once."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.rng, self.points = rng, model.mean.copy()
        self._sets, placed = groups(model.ends, model.free), ~model.free
        self._leads = np.zeros(len(placed))
        self._groups: dict[int, tuple[_Group, Array]] = {}
        for _ in range(2):
            order, self._leads[order] = grow(model, self.points, placed, len(placed), 0.0, rng)
            for nodes in () if placed.all() else self._sets:  # with no anchor in reach, the best prior leads
                placed[nodes[np.argmax(model.precision[nodes, 0])]] = True
        self._search(model, restart=True, thorough=False)

    def again(self, model: Model, points: Array, restart: bool) -> None:
        """Go on under a better calibration, and look at every fold."""
        self.points, lone = points.copy(), [nodes[0] for nodes in self._sets if len(nodes) == 1]
        if restart:
            relocate(model, self.points, np.array(lone, dtype=np.int64), self.rng)
        self._search(model, restart, thorough=True)

    def _search(self, model: Model, restart: bool, thorough: bool) -> None:
        self._leads[model.ends[np.abs(scores(model, self.points)) > 4]] = 0
        for number, nodes in enumerate(self._sets):
            if len(nodes) == 1 or self._leads[nodes].min() >= CERTAIN:
                continue
            own, members, _ = part(model, nodes)
            if fresh := number not in self._groups:
                self._groups[number] = _Group(own, self.points[members], self.rng), members
            group = self._groups[number][0]
            if not fresh:
                group.use(own)
                group.points = self.points[members]
            if restart or fresh:
                group.start()
            if thorough:
                group.improve()
            self.points[nodes] = group.points[: len(nodes)]

    @property
    def rivals(self) -> list[Rival]:
        found = self._groups.values()
        return [
            rival._replace(nodes=members[rival.nodes]) for group, members in found for rival in group.rivals
        ]
