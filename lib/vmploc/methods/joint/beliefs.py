"""From the best fit to a belief for each node.

Most nodes get the fit's Gaussian. Those for which that is too crude are sampled, with the firm nodes
around them held. An alternative mode adds a component to every node that it moves.
"""

import math
from collections import defaultdict

import numpy as np

from vmploc.core.arrays import Array, by_key
from vmploc.core.compress import LOG_DENSITY, MASS, SCRATCH, compress
from vmploc.core.jit import entry
from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, X, Z
from vmploc.core.progress import counted
from vmploc.core.vectors import at, dot, put
from vmploc.methods.joint.constants import (
    AFFORDABLE,
    ALTERNATIVES,
    BENT,
    LARGEST_GAP,
    LONE_LADDER,
    NOISY,
    SAMPLED,
    SAMPLER_SWEEPS,
    SMALL,
)
from vmploc.methods.joint.cost import way_home, way_to_walls
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.model import Model, groups, part
from vmploc.methods.joint.sampling import ladder, sample
from vmploc.methods.joint.search.modes import Mode
from vmploc.methods.joint.search.multilateration import relocate
from vmploc.methods.joint.search.node import COST, polish
from vmploc.methods.joint.stacking import Stack


@entry
def walls_near(model: Model, nodes: Array, points: Array) -> tuple[Array, Array]:
    """For each of `nodes` at its point: the way to the nearest of its bounds, and whether it is within."""
    ways, inside = np.zeros((len(nodes), 3)), np.empty(len(nodes), np.bool_)
    for i, node in enumerate(nodes):
        home, span, z = way_home(model, node, at(points, i)), model.wall_span[node], points[i, 2]
        inside[i] = dot(home, home) == 0
        dx, dy, _ = way_to_walls(model.walls, span[0], span[1], points[i, 0], points[i, 1])
        dz = min(z - model.band[node, 0], model.band[node, 1] - z)
        put(ways, i, home if not inside[i] else (0.0, 0.0, dz) if dz < math.hypot(dx, dy) else (dx, dy, 0.0))
    return ways, inside


@entry
def _mixtures(samples: Array, dimension: int, finest: float) -> Array:
    count, nodes, _ = samples.shape
    beliefs, cells = np.zeros((nodes, SAMPLED, COLUMNS)), np.zeros((SCRATCH + 1, count), np.float32)
    groups, bins = np.empty((SAMPLED, 3)), np.empty(36)
    for node in range(nodes):
        for i in range(count):
            # Samples have no density. A high one makes `compress` cut the heaviest group, to the last row.
            cells[LOG_DENSITY, i], cells[MASS, i] = 20.0, 1.0
            for axis in range(3):
                cells[axis, i] = samples[i, node, axis] - samples[0, node, axis]
        origin = samples[0, node, 0], samples[0, node, 1], samples[0, node, 2]
        compress(cells, (count, origin, finest), dimension, beliefs[node], groups, bins)
    return beliefs


@entry
def _climb(model: Model, points: Array, nodes: Array, places: Array, wanted: Array) -> None:
    placed = np.ones(len(points), np.bool_)
    for i, node in enumerate(nodes):
        for mode in range(2):
            if wanted[i, mode]:
                put(places[i], mode, polish(model, points, placed, node, at(places[i], mode), 6))


def small_and_noisy(model: Model, request: Array, silent: bool = False) -> Array:
    """(nodes,) whether its request is one to sample whole. If silence is evidence, any small one is."""
    owner, count = request[model.ends[:, 0]], request.max() + 1
    noise, length = (np.bincount(owner, each, count) for each in (model.metres, np.abs(model.range)))
    return ((np.bincount(request, model.free) <= SMALL) & ((noise > NOISY * length) | silent))[request]


class Beliefs:
    """`rows` has a mixture for each node, and `peaks` the two places where its density is known to peak."""

    def __init__(self, model: Model, points: Array, spread: Spread) -> None:
        rng = np.random.default_rng(0)  # not the search's, or one more step there would change every sample
        self.model, self.points, self.spread, self.rng = model, points, spread, rng
        self.variance = np.trace(spread.nodes, axis1=1, axis2=2)
        self.rows = np.zeros((len(points), SAMPLED + ALTERNATIVES, COLUMNS))
        first = self.rows[:, 0]
        first[:, WEIGHT], first[:, X : Z + 1], first[:, COVARIANCE] = 1, points, spread.nodes
        free, self.peaks = model.free.nonzero()[0], np.stack([points, points], axis=1)
        seconds = relocate(model, points.copy(), free, rng)[1]
        self.peaks[free, 1] = np.where(np.isfinite(seconds[:, COST:]), seconds[:, :COST], points[free])
        # Which nodes need sampling; which are sampled by themselves, and which with their whole request.
        self.loose, (self.alone, self.whole) = self._bent(), np.zeros((2, len(points)), dtype=bool)
        self.loose[free] |= seconds[:, COST] < LARGEST_GAP
        if model.is_bounded:
            ways, inside = walls_near(model, free, points[free])
            self.loose[free] |= ~inside | ((ways**2).sum(axis=1) < 3 * self.variance[free])

    def _bent(self) -> Array:
        """The nodes that are so uncertain across a link that its circle is no longer a straight line."""
        model, (a, b) = self.model, self.model.ends.T
        length = np.linalg.norm(self.points[a] - self.points[b], axis=1)
        bent = self.spread.relative > 2 * BENT * length * model.metres
        loose = np.zeros(len(self.points), dtype=bool)
        for own, other in ((a, b), (b, a)):
            loose[own[bent & (self.variance[own] > 0.3 * self.variance[other])]] = True
        return loose & model.free

    def _clusters(self, request: Array) -> list[Array]:
        """The sets of nodes to sample together: small noisy requests, and linked loose nodes elsewhere."""
        nodes = (self.model.free & self.whole).nonzero()[0]
        requests = [nodes[members] for members in by_key(request[nodes])]
        return groups(self.model.ends, self.loose & ~self.whole) + requests

    def _beyond(self, cluster: Array, holders: Array, samples: Array) -> Array:
        """(nodes or 1, 3, 3) the uncertainty that a cluster's samples cannot show."""
        if len(cluster) <= SMALL:  # it moves with the nodes that hold it
            mobile = self.model.precision[holders, 0] > 0  # an inexact anchor has widened its links
            return self.spread.nodes[holders[mobile]].sum(axis=0, keepdims=True) / max(len(holders), 1)
        # Single steps are too slow to bend so large a cluster as a whole.
        missing = np.maximum(1 - samples.var(axis=0).sum(axis=1) / self.variance[cluster], 0)
        return self.spread.nodes[cluster] * missing[:, None, None]

    def sample(self, stack: Stack, radio_range: float, open_site: bool, unsampled: Array | None) -> None:
        """`open_site` says that no prior was given. `unsampled` is as in `Fitted`."""
        model, request = self.model, stack.moment
        self.whole[:] = small_and_noisy(model, request, radio_range > 0) | stack.sampled
        clusters = self._clusters(request)
        sweeps = int(np.clip(AFFORDABLE // max(sum(map(len, clusters)), 1), *SAMPLER_SWEEPS))
        # What holds a cluster is not exact either: it gives as far as its own links let it.
        stiffness = np.bincount(model.ends.ravel(), np.repeat(model.metres**-2, 2), len(self.points))
        play = np.where(model.free, model.axes / (stiffness + 1e-300), 0)
        for cluster in counted(clusters, "sampling", len(clusters)):
            self.alone[cluster] = len(cluster) == 1
            silent = (request == request[cluster[0]]).nonzero()[0] if radio_range else None
            own, members, links = part(model, cluster, silent)
            give = np.where(own.free, 0, play[members])[own.ends].sum(axis=1) / own.metres**2
            own = own.with_columns(std=own.std * np.sqrt(1 + self.spread.calibrated[links] + give))
            widths = LONE_LADDER if len(cluster) == 1 else ladder(own, 3 if len(cluster) > SMALL else 10)
            samples = sample(own, self.points[members], widths, sweeps, radio_range, self.rng, open_site)
            rows = _mixtures(samples, int(own.axes.max()), float(own.metres.min()) / 2)
            holders = members[np.unique(own.ends[own.ends >= len(cluster)])]
            rows[:, :, COVARIANCE] += self._beyond(cluster, holders, samples)[:, None]
            if unsampled is not None and len(cluster) <= SMALL:
                rows[:, :, COVARIANCE] += unsampled[cluster, None]
            self.rows[cluster, :SAMPLED] = rows

    def add(self, modes: list[Mode]) -> None:
        """A node's alternatives together never get more weight than the fit that was preferred to them."""
        others = defaultdict(list)
        for mode in modes:
            for node, shift in zip(mode.nodes.tolist(), mode.shifts):
                if not self.whole[node]:
                    others[node].append((shift, math.exp(-max(mode.gap, 0.0))))
        for node, shifts in others.items():
            rows = self.rows[node]
            first = used = int(np.count_nonzero(rows[:, WEIGHT]))
            for shift, weight in sorted(
                shifts, key=lambda other: -round(other[1] * math.hypot(*other[0]), 3)
            ):
                place = self.points[node] + shift
                near = np.linalg.norm(rows[:, X : Z + 1] - place, axis=1) < math.hypot(*shift) / 2
                if used < len(rows) and rows[near, WEIGHT].sum() < weight / 5:
                    rows[used] = rows[0]
                    rows[used, WEIGHT], rows[used, X : Z + 1], used = weight, place, used + 1
            rows[first:, WEIGHT] /= max(1.02 * rows[first:, WEIGHT].sum(), 1)
            rows[:, WEIGHT] /= rows[:, WEIGHT].sum()
            rows[:] = rows[np.argsort(-rows[:, WEIGHT], kind="stable")]

    def sharpen(self, nodes: Array, places: Array, axes: Array) -> None:
        """Move each mode's centre to a known peak that lies well inside it, and on to the floor."""
        if (wanted := self.alone[nodes, None] & (axes[:, :, 0, 0] > 0)).any():
            _climb(self.model, self.points, nodes, places, wanted)
        gaps = self.peaks[nodes, None] - places[:, :, None]
        tiny = 1e-9 * np.sqrt(self.variance[nodes])[:, None, None, None] * np.eye(3)
        depth = np.linalg.norm(gaps @ np.linalg.inv(axes + tiny), axis=3)
        for peak in (1, 0):
            places[:] = np.where(depth[:, :, peak, None] < 0.6, self.peaks[nodes, None, peak], places)
        for mode in range(2 if self.model.is_bounded else 0):
            ways, inside = walls_near(self.model, nodes, places[:, mode].copy())
            places[~inside, mode] += ways[~inside]
