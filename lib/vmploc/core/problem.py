"""A network and its priors as arrays, centred on the anchors so that large coordinates cost no digits."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array, components
from vmploc.core.errors import InputError
from vmploc.core.jit import entry
from vmploc.core.kinds import RANGE
from vmploc.core.network import Network
from vmploc.core.noise import TYPICAL_ANGLE
from vmploc.core.priors import FloorPlan, GaussianPrior, Prior, Priors
from vmploc.core.protocol import Protocol
from vmploc.core.radio import LogLikelihood
from vmploc.core.readings import ASSUMED_STD, LONGEST, Kinds, Readings

#: One z, or one for each id; or a band (lowest, highest), of which either end may be None.
Heights = float | Mapping[str, float] | tuple[float | None, float | None] | None
#: The band of heights where none is given.
ANY_HEIGHT = -math.inf, math.inf


class Graph(NamedTuple):
    """Each mobile's links, as edges first[node] to first[node + 1]."""

    first: Array  # (mobiles + 1,)
    neighbour: Array  # (edges,) a node; anchors follow the mobiles
    link: Array  # (edges,) an index into Network.ranges; −1 for a pair that has no link


class Problem(NamedTuple):
    """Nodes are in the order of `Network.nodes`, links in that of `Network.links`."""

    dimension: int  # of the unknowns: 2 when the heights are known
    origin: Array  # (3,)
    lift: Array  # (mobiles,) what to add to each result's z: its known height, else zero
    points: Array  # (nodes, 3) a mobile's prior mean, an anchor's position
    prior_variance: Array  # (mobiles,)
    heights: Array  # (nodes,) the heights that the ranges still include, else zeros
    graph: Graph
    anchored: Array  # (mobiles,) whether a chain of links reaches an anchor
    readings: Readings  # with a deviation assumed where none was given
    usable: Array  # (links,) False where an end declines
    axes: Array  # (mobiles,) each one's unknown coordinates: 2 at a known height, even if others have 3

    @property
    def mobiles(self) -> int:
        return len(self.prior_variance)

    @property
    def range(self) -> Array:
        return self.readings.range

    @property
    def std(self) -> Array:
        """In metres, also for an angle."""
        return self.readings.metres

    @property
    def kinds(self) -> Kinds | None:
        return self.readings.kinds


class Options(NamedTuple):
    """The arguments of `locate`, checked."""

    method: str
    prior: Priors
    iterations: int
    robust: bool
    radio_range: float | None
    height: Heights
    protocol: Protocol
    history: bool
    effort: int | None
    components: int
    random_search: bool = False
    relative: bool = False
    calibrate: bool = True
    #: The class or the function, if the method is one. `method` is then only its name.
    code: Any = None
    #: Whether each radio has a process; a number is the seconds of their time-out.
    processes: bool | float = False
    #: By anchor: metres that it is higher above the mobiles than was given. Their heights must be known.
    rises: Mapping[str, float] = {}
    #: The lowest z of the mobiles, and the highest. `height` then has none.
    band: tuple[float, float] = ANY_HEIGHT
    #: The user's own noise model, if `noise` is one.
    log_likelihood: LogLikelihood | None = None


Requests = Iterable[tuple[Network, Problem]]


class Floors(NamedTuple):
    """The floor plans among the priors, in the problem's frame."""

    walls: Array  # (walls, 4)
    span: Array  # (mobiles, 2) each node's first wall and its last plus one


@entry
def _connect(ends: Array, usable: Array, mobiles: int, keep_unanchored: bool) -> tuple[Array, ...]:
    """The fields of a Graph, and which mobiles reach an anchor (by union–find, with all anchors as one)."""
    parent = np.empty(mobiles + 1, np.int64)
    for node in range(mobiles + 1):
        parent[node] = node
    for i in range(len(ends)):
        if usable[i]:
            a, b = min(ends[i, 0], mobiles), min(ends[i, 1], mobiles)
            while parent[a] != parent[b]:
                if parent[a] > parent[b]:
                    a, b = b, a
                parent[a], a = parent[b], parent[a]
    for node in range(mobiles - 1, -1, -1):
        parent[node] = parent[parent[node]]
    anchored = np.empty(mobiles, np.bool_)
    for node in range(mobiles):
        anchored[node] = parent[node] == mobiles
    first = np.zeros(mobiles + 2, np.int64)
    for i in range(len(ends)):
        for node in (ends[i, 0], ends[i, 1]):
            if usable[i] and node < mobiles and (keep_unanchored or anchored[node]):
                first[node + 2] += 1
    for node in range(mobiles):
        first[node + 2] += first[node + 1]
    neighbour, link = np.empty(first[-1], np.int64), np.empty(first[-1], np.int64)
    for i in range(len(ends)):
        for node, other in ((ends[i, 0], ends[i, 1]), (ends[i, 1], ends[i, 0])):
            if usable[i] and node < mobiles and (keep_unanchored or anchored[node]):
                neighbour[first[node + 1]], link[first[node + 1]] = other, i
                first[node + 1] += 1
    return first[:-1], neighbour, link, anchored


def assigned_priors(network: Network, prior: Priors) -> list[tuple[slice, Prior]]:
    """Each prior with the mobiles that it is for."""
    if prior is None:
        return []
    if isinstance(prior, GaussianPrior | FloorPlan):
        return [(slice(len(network.mobiles)), prior)]
    if not isinstance(prior, Mapping):
        raise InputError(f"prior must be a GaussianPrior, a FloorPlan or a dict of them, not {prior!r}")
    for node, value in prior.items():
        if node not in network.index or node in network.anchors:
            raise InputError(f"there is a prior for {node!r}, which is not a mobile of this network")
        if not isinstance(value, GaussianPrior | FloorPlan):
            raise InputError(f"the prior of {node!r} must be a GaussianPrior or a FloorPlan, not {value!r}")
    return [(slice(network.index[node], network.index[node] + 1), value) for node, value in prior.items()]


def heights_and_band(height: Heights) -> tuple[Heights, tuple[float, float]]:
    """The argument `height`, as the heights that are known and the band of the others."""
    if not isinstance(height, tuple | list):
        return height, ANY_HEIGHT
    ends = [open_end if end is None else end for end, open_end in zip(height, ANY_HEIGHT)]
    if len(height) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] <= ends[1]:
        raise InputError(f"a band of heights must be (lowest, highest) in metres, not {height!r:.60}")
    return (ends[0], ANY_HEIGHT) if ends[0] == ends[1] else (None, (float(ends[0]), float(ends[1])))


def check_has_heights(dimension: int) -> None:
    if dimension != 3:
        raise InputError("a known height needs anchors with heights: give the anchors a z coordinate")


def _mobile_heights(network: Network, height: Heights) -> Array:
    """NaN where it is not known."""
    check_has_heights(network.dimension)
    given: Mapping = height if isinstance(height, Mapping) else dict.fromkeys(network.mobiles, height)
    for node in network.mobiles:
        if node in given and not (isinstance(given[node], Real) and abs(given[node]) <= LONGEST):
            raise InputError(f"{node!r} has no finite height: give it one in metres, or leave it out")
    return np.array([given.get(node, math.nan) for node in network.mobiles], dtype=float)


def prepare(
    network: Network,
    prior: Priors,
    height: Heights = None,
    declined: Collection[str] = (),
    keep_unanchored: bool = False,
    relative: bool = False,
) -> Problem:
    """Links that cannot reach an anchor are left out, unless nodes have priors of their own.

    If `relative` and no link has an anchor, the largest set of linked nodes is kept.
    """
    mobiles, columns, given = len(network.mobiles), network.columns, network.dimension
    priors = assigned_priors(network, prior)
    if not (network.anchors or priors or relative):
        raise InputError(
            "the network has no anchors: give the position of at least one node, or ask for --relative"
        )
    points = np.zeros((mobiles + len(network.anchors), 3))
    origin, heights = np.zeros(3), np.zeros(len(points))
    if network.anchors:
        anchors = np.fromiter(chain.from_iterable(network.anchors.values()), float).reshape(-1, given)
        origin[:given] = anchors.sum(axis=0) / len(anchors)
        points[mobiles:, :given] = anchors - origin[:given]
    dimension, axes = given, np.full(mobiles, given)
    if height is not None:
        known_z = _mobile_heights(network, height)
        axes[~np.isnan(known_z)] = 2
        if (axes == 2).all():
            heights[:mobiles] = known_z
            heights[mobiles:] = points[mobiles:, 2] + origin[2]
            dimension, origin[2], points[:, 2] = 2, 0, 0

    variance = np.empty(mobiles)
    if not isinstance(prior, GaussianPrior | FloorPlan):
        # Far wider than the site, and centred on the anchors so that it favours neither mirror image.
        variance[:] = (10 * (np.abs(points).max() + np.abs(columns.range).max(initial=1))) ** 2
    for nodes, known in priors:
        gaussian = known.gaussian if isinstance(known, FloorPlan) else known
        size = min(len(gaussian.mean), dimension)
        if isinstance(known, GaussianPrior) and len(known.mean) not in (dimension, given):
            raise InputError(f"the prior's mean has {len(known.mean)} coordinates and the anchors {given}")
        points[nodes, :size] = gaussian.mean[:size] - origin[:size]
        variance[nodes] = gaussian.std**2
    if dimension == 3 and height is not None:
        points[:mobiles, 2] = np.where(axes == 2, known_z - origin[2], points[:mobiles, 2])

    usable = np.ones(len(columns.range), dtype=bool)
    for node in declined:
        if node not in network.index:
            raise InputError(f"{node!r} declines to take part, but is not in the network")
        usable &= (columns.ends != network.index[node]).all(axis=1)
    *graph, anchored = _connect(columns.ends, usable, mobiles, keep_unanchored or isinstance(prior, Mapping))
    if relative and not anchored.any() and usable.any():
        label = components(columns.ends[usable], len(points))
        anchored = (label == np.bincount(label).argmax())[:mobiles]
        usable &= np.append(anchored, np.zeros(len(network.anchors), bool))[columns.ends[:, 0]]
        graph = _connect(columns.ends, usable, mobiles, True)[:3]  # type: ignore[assignment]
    assumed = np.where(columns.angular, TYPICAL_ANGLE, ASSUMED_STD) if columns.kinds else ASSUMED_STD
    std = np.where(np.isnan(columns.std), assumed, columns.std)
    return Problem(
        dimension,
        origin,
        heights[:mobiles],
        points,
        variance,
        heights,
        Graph(*graph),
        anchored,
        columns._replace(value=columns.value.copy(), std=std),
        usable,
        axes,
    )


def floors(network: Network, prior: Priors, origin: Array) -> Floors:
    walls, span, count = [np.empty((0, 4))], np.zeros((len(network.mobiles), 2), dtype=np.int64), 0
    for nodes, known in assigned_priors(network, prior):
        if isinstance(known, FloorPlan):
            walls.append(known.walls - origin[[0, 1, 0, 1]])
            span[nodes] = count, count + len(known.walls)
            count += len(known.walls)
    return Floors(np.concatenate(walls), span)


def levelled(problem: Problem) -> Problem:
    """Slant ranges turned into horizontal ones, for the methods that know only the plane."""
    a, b = problem.heights[problem.readings.ends.T]

    def level(slant: Array) -> Array:
        return np.sqrt(np.maximum(np.maximum(slant, 0) ** 2 - (a - b) ** 2, 0))

    # A secant, not the derivative, which is infinite right below an anchor.
    std = (level(problem.range + problem.std) - level(problem.range - problem.std)) / 2
    flat = np.zeros_like(problem.heights)
    given, is_range = problem.readings, problem.readings.kind == RANGE
    readings = given.with_range(level(problem.range))
    readings = readings._replace(std=np.where(is_range, np.maximum(std, given.std), given.std))
    return problem._replace(readings=readings, heights=flat)


def owners(graph: Graph) -> Array:
    """(edges,) the mobile that each edge belongs to."""
    return np.repeat(np.arange(len(graph.first) - 1), np.diff(graph.first))
