"""Ways to a first guess of a whole network, and from a guess down to the fit nearest to it."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count, product

import numpy as np
from scipy.sparse import csgraph

from vmploc.core.arrays import Array
from vmploc.core.kinds import RANGE
from vmploc.core.rigid import best_fit
from vmploc.methods.joint.constants import (
    COMPACT,
    FEW_NODES,
    HUGE,
    LANDMARKS,
    MOST_DOUBTED,
    NEARLY_ALL,
    PATCH_SIZES,
    ROUGH,
    SEEDS,
    TWISTING,
    WELL_ANCHORED,
)
from vmploc.methods.joint.fit import Fit, System
from vmploc.methods.joint.model import Model, groups, part, path_lengths, widened, without_priors
from vmploc.methods.joint.search.mds import Springs, classical_scaling, stitched
from vmploc.methods.joint.search.multilateration import multilaterate, relocate


class Starts:
    """For one connected set of mobiles, with the anchors that they hear."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.rng, self.axes, self.size = rng, int(model.axes.max()), model.size
        self.system = System(model, self.size)
        self.use(model)
        self._stitchings, self._restarts = count(), count()
        hearing = np.unique(model.ends[~model.free[model.ends].all(axis=1)])
        #: With anchors all over a large network, multilateration from them is the best start.
        self.well_anchored = len(hearing) > max(len(model.axes) / 2, WELL_ANCHORED)
        self.huge = len(model.axes) > HUGE[self.axes]
        #: Whether it is large enough to fold, and has ranges alone, as patches and the search for typos need.
        self.foldable = not model.kinds and len(model.axes) > COMPACT
        hubs = np.diff(model.graph.first) >= NEARLY_ALL * len(model.axes)
        strung_out = self.foldable and not hubs[model.ends].any(axis=1).all()
        #: How many starts from patches it gets at a time.
        self.patch_starts = 0 if not strung_out else 3 if len(model.axes) > TWISTING else 1

    def use(self, model: Model) -> None:
        """Take the same network with another calibration."""
        self.model, self.shape = model, without_priors(model, self.axes)
        self.length = float(np.abs(model.range).mean()) + 1e-9
        self.noise = float(np.median(model.metres))
        #: Metres: a node that moves less is in the same place.
        self.apart = min(5 * self.noise, self.length / 2)
        vars(self).pop("_springs", None)

    @cached_property
    def shape_system(self) -> System:
        return System(self.shape, self.size)

    def system_of(self, model: Model) -> System:
        return self.shape_system if model.free.all() else self.system

    def rough(self, points: Array) -> Fit:
        return self.system.fit(self.model, points, steps=10, enough=ROUGH)

    def settle(self, points: Array) -> Fit:
        """The fit nearest to `points` that no single node can improve by a jump."""
        fit = self.system.fit(self.model, points, steps=25, enough=ROUGH / 20)
        for _ in range(2 if self.huge else 4):
            points = fit.points.copy()
            if not relocate(self.model, points, self.model.free.nonzero()[0], self.rng)[0]:
                break
            fit = self.system.fit(self.model, points, steps=25, enough=ROUGH / 20)
        return fit

    def multilaterated(self, model: Model, points: Array, placed: Array, temperature: float = 0.0) -> Array:
        """Incremental multilateration of the rest, with a fit now and then so that errors do not pile up."""
        system, points = self.system_of(model), points.copy()
        while len(multilaterate(model, points, placed, max(25, placed.sum() // 2), temperature, self.rng)[0]):
            if placed.all():
                break
            so_far = model.with_columns(std=np.where(placed[model.ends].all(axis=1), model.std, np.inf))
            points = system.fit(so_far, points, steps=3, enough=ROUGH).points
        return points

    @cached_property
    def landmarks(self) -> tuple[Array, Array]:
        """Nodes that are far from each other, and the shortest path from each to every node."""
        paths, nodes = path_lengths(self.model), len(self.model.axes)
        chosen, rows, nearest = [], [], csgraph.dijkstra(paths, indices=0)
        for _ in range(min(LANDMARKS, nodes)):
            chosen.append(int(np.argmax(np.round(nearest / self.length, 6))))
            rows.append(csgraph.dijkstra(paths, indices=chosen[-1]))
            nearest = np.minimum(nearest, rows[-1]) if len(rows) > 1 else rows[-1]
        return np.array(chosen), np.array(rows)

    def seeds(self, most: int) -> Array:
        """Well-linked nodes in different parts of the network."""
        degree, paths = np.diff(self.model.graph.first), self.landmarks[1][:most]
        region = np.argmin(np.round(paths / self.length, 6), axis=0)
        return np.unique([np.argmax(degree * (region == k)) for k in range(len(paths))])

    @property
    def _flat_ranges(self) -> Array:
        """What is left of each range in the unknown coordinates."""
        level = self.shape.mean[self.model.ends, 2] * (self.axes == 2)
        return np.sqrt(np.maximum(self.model.range**2 - (level[:, 0] - level[:, 1]) ** 2, self.noise**2))

    @cached_property
    def _springs(self) -> Springs:
        return Springs(self.model.with_range(self._flat_ranges))

    def _spread_out(self, points: Array, held: Array) -> Array:
        model, axes, guess = self.model, self.axes, self.model.mean.copy()
        guess[:, :axes] = self._springs.relax(points[:, :axes], held, 120, (0.15, 0.025))
        guess = np.where(np.arange(3) < model.axes[:, None], guess, model.mean)
        return self.system.fit(widened(model, 2), guess, steps=8, enough=ROUGH).points

    def from_patches(self) -> Iterator[Array]:
        """Patch MDS (Shang and Ruml 2004), then stress majorisation. Each call cuts the patches anew."""
        end = next(self._stitchings)
        patch = PATCH_SIZES[end % len(PATCH_SIZES)]
        model, axes, paths = self.model.with_range(self._flat_ranges), self.axes, self.landmarks[1]
        order = np.argsort(np.round(paths[end % len(paths)] / self.length, 6), kind="stable")
        points = stitched(model, order, patch, axes) + self.rng.normal(
            0, 0.02 * self.length, (len(order), axes)
        )
        shape = model.mean.copy()
        shape[:, :axes] = self._springs.relax(points, np.zeros(len(order)), 40, (0.3, 0.15))
        for aligned, weights, _ in self._alignments(shape):
            yield self._spread_out(aligned, weights)

    def majorised(self, points: Array) -> Array:
        """A fit after its unlinked nodes have been pushed apart."""
        return self._spread_out(points, self._ties)

    def _by_mds_map(self) -> Array:
        """MDS-MAP (Shang et al. 2003): classical scaling of the shortest paths, in one dimension more.

        With room to turn over, a twisted part can untwist; a growing prior then flattens the whole.
        """
        size = self.axes + 1
        points = classical_scaling(*self.landmarks, size)
        points += self.rng.normal(0, 0.02 * self.length, points.shape)
        lifted = widened(self.shape, max(0.05 * self.length / self.noise, 1)).with_range(self._flat_ranges)
        lifted = lifted._replace(mean=np.zeros_like(points), axes=np.full(len(points), size))
        system = System(lifted, size)
        for room in (3, 0.6, 0.12):
            precision = np.zeros_like(points)
            precision[:, -1] = (room * self.length) ** -2
            points = system.fit(
                lifted._replace(precision=precision), points, steps=6 if self.huge else 15, enough=ROUGH
            ).points
        shape = self.model.mean.copy()
        shape[:, : self.axes] = points[:, :-1]
        for factor in (4, 2):
            shape = self.shape_system.fit(widened(self.shape, factor), shape, steps=10, enough=ROUGH).points
        return self.shape_system.fit(self.shape, shape, steps=14, enough=ROUGH).points

    @property
    def _ties(self) -> Array:
        """(nodes,) how firmly each is held at its prior's mean: 1 for an anchor."""
        return np.where(self.model.free, np.minimum(self.model.precision[:, 0] * self.noise**2, 1), 1)

    def _alignments(self, shape: Array) -> Iterator[tuple[Array, Array, float]]:
        """The shape moved rigidly onto the anchors, their weights, and how far they are missed."""
        model, axes = self.model, self.axes
        weights = self._ties
        choices, held = [weights], (~model.free).nonzero()[0]
        if axes + 1 < len(held) <= MOST_DOUBTED:  # one of them may be mistyped
            choices += [weights * (np.arange(len(weights)) != anchor) for anchor in held]
        found, own, homes = [], shape[:, :axes], model.mean[:, :axes]
        for weights, mirror in product(choices, (False, True)):
            aligned = shape.copy()
            aligned[:, :axes] = best_fit(own, homes, weights=weights, mirror=mirror)(own)
            miss = math.sqrt(weights @ ((aligned[:, :axes] - homes) ** 2).sum(axis=1) / weights.sum())
            found.append((aligned, weights, miss + self.noise))
        least = min(miss for *_, miss in found[:2])
        yield from (each for each in found[:2] if each[2] < max(1.5 * least, least + self.length))
        yield from sorted((each for each in found[2:] if each[2] < least / 4), key=lambda each: each[2])[:1]

    def anchored(self, shape: Array) -> Iterator[Array]:
        """The shape laid over the anchors, either way up, and bent gently until it meets them."""
        model = self.model
        for points, weights, miss in self._alignments(shape):
            points[:, 2] = np.where(self.shape.axes == 2, model.mean[:, 2], points[:, 2])
            for slack in (miss / 2, np.sqrt(miss * self.noise) / 2) if miss > 2 * self.noise else ():
                precision = np.where(model.free[:, None], model.precision, weights[:, None] / slack**2)
                springs = self.shape._replace(precision=precision)
                if slack > 10 * self.noise:  # stiff links would allow only tiny turns about a hinge
                    springs = widened(springs, min(slack / 5 / self.noise, 6))
                points = self.shape_system.fit(springs, points, steps=20, enough=ROUGH).points
            points[~model.free] = model.mean[~model.free]
            yield points

    def _shape_from(self, seed: int) -> Array:
        """It grows from that node with no regard to where the anchors are."""
        shape = self.multilaterated(self.shape, self.model.mean, np.arange(len(self.model.axes)) == seed)
        return self.shape_system.fit(self.shape, shape, steps=4, enough=ROUGH).points

    def grown_shapes(self, most: int) -> list[Array]:
        return [*map(self._shape_from, self.seeds(most))]

    def _from_shapes(self, seeds: Array, scaled: bool) -> Iterator[Array]:
        shapes = [self._by_mds_map()] if scaled else []
        for shape in [*shapes, *map(self._shape_from, seeds)]:
            yield from self.anchored(shape)

    def _mixed_guesses(self) -> Iterator[Array]:
        """Randomised multilateration from the anchors, and from the ranges by themselves."""
        model, held = self.model, ~self.model.free
        first = held if held.any() else np.arange(len(held)) == self.seeds(1)[0]
        yield from (
            self.multilaterated(model, model.mean, first.copy(), temperature)
            for temperature in (0.0, 4.0, 8.0)
        )
        ranged = max(groups(model.ends[model.kind == RANGE], model.free), key=len)
        if len(ranged) > self.axes + 1:
            own, members, _ = part(model, ranged, only_ranges=True)
            starts = Starts(own, self.rng)
            fits = map(starts.rough, [*starts.first(), *starts.more()])
            for fit in sorted(fits, key=lambda fit: round(fit.cost, 2))[:3]:
                points = model.mean.copy()
                points[members] = fit.points
                yield self.multilaterated(model, points, held | np.isin(np.arange(len(held)), ranged), 0.0)

    def _softened(self, points: Array) -> Array:
        for factor in (30, 5):
            points = self.system.fit(widened(self.model, factor), points, steps=15, enough=ROUGH).points
        return points

    def first(self) -> list[Array]:
        """The starts that are most often right for such a network. A small one can afford them all."""
        model, nodes = self.model, len(self.model.axes)
        if model.kinds:
            return [each for guess in self._mixed_guesses() for each in (guess, self._softened(guess))]
        if self.well_anchored:
            return [self.multilaterated(model, model.mean, ~model.free)]
        if nodes > TWISTING:
            return [*self.from_patches()]
        return [*self._from_shapes(self.seeds(1), scaled=True), *(self.more() if nodes <= FEW_NODES else ())]

    def more(self) -> list[Array]:
        """Other starts at each call: the patches are cut anew, and multilateration has other seeds."""
        turn, large = next(self._restarts), len(self.model.axes) > TWISTING
        patches = [*self.from_patches()] if self.patch_starts else []
        if self.model.kinds or self.well_anchored:
            return patches
        patches += [guess for _ in range(self.patch_starts - 1) for guess in self.from_patches()]
        seeds = self.seeds(1 if self.huge else SEEDS)[turn % 2 :: 2]
        return [*patches, *self._from_shapes(seeds, scaled=large and turn == 0)]
