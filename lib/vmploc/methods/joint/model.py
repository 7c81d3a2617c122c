"""What the joint fit knows: nodes that are free or held, their priors, the readings and their noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vmploc.core.arrays import Array, by_key, components
from vmploc.core.kinds import RANGE
from vmploc.core.noise import Tail
from vmploc.core.problem import Graph
from vmploc.core.readings import Kinds

#: Beside its walls, a floor plan keeps this share of its Gaussian's precision, to hold what no link does.
FLOOR_PRECISION = 0.01


class Model(NamedTuple):
    """Any number of requests side by side. A mobile has a node in each request that it is in."""

    graph: Graph  # of all nodes, held ones too
    ends: Array  # (links, 2)
    range: Array  # (links,) for another kind of reading, about how long the link is
    std: Array  # (links,) of the reading, or of its logarithm
    logarithmic: Array  # (links,)
    tail: Tail
    axes: Array  # (nodes,) how many coordinates are unknown: 0 if held, 2 in the plane or at a known height
    mean: Array  # (nodes, 3) of the prior; a known coordinate has its value here
    precision: Array  # (nodes, 3) of the prior
    walls: Array  # (walls, 4)
    wall_span: Array  # (nodes, 2)
    #: None if all readings are ranges. The kernels are then compiled without any of `mixed`.
    kinds: Kinds | None = None

    @property
    def free(self) -> Array:
        return self.axes > 0

    @property
    def size(self) -> int:
        """The coordinates that distances depend on."""
        return 3 if self.axes.max() == 3 or self.mean[:, 2].any() or self.kinds else 2

    @property
    def kind(self) -> Array:
        return self.kinds.kind if self.kinds else np.zeros(len(self.ends), np.int64)

    @property
    def lever(self) -> Array:
        """(links,) the metres by which an end must move to change a reading by one."""
        return np.where(self.logarithmic | (self.kinds.angular if self.kinds else False), self.range, 1)

    @property
    def metres(self) -> Array:
        """(links,) each reading's deviation as a length."""
        return self.std * self.lever

    def among(self, nodes: Array, links: Array) -> "Model":
        """Those nodes in that order, and those links between them, all taken as ranges."""
        order = np.argsort(nodes)
        ends = order[np.searchsorted(nodes, self.ends[links], sorter=order)]
        readings = self.range[links], self.std[links], self.logarithmic[links], self.tail
        priors = self.mean[nodes], self.precision[nodes], self.walls, self.wall_span[nodes]
        return Model(connect(ends, len(nodes)), ends, *readings, self.axes[nodes], *priors)


def connect(ends: Array, nodes: int) -> Graph:
    owner = ends.ravel()
    order = np.argsort(owner, kind="stable")
    first = np.searchsorted(owner[order], np.arange(nodes + 1))
    return Graph(first, owner[order ^ 1], order >> 1)


def path_lengths(model: Model) -> sparse.csr_array:
    """(nodes, nodes) each link's range, for finding shortest paths. Two links of one pair are two entries."""
    graph, least = model.graph, 1e-3 * np.abs(model.range).mean() + 1e-12
    lengths = np.maximum(model.range[graph.link], least)
    return sparse.csr_array((lengths, graph.neighbour, graph.first), (len(model.axes),) * 2, copy=True)


def edges_of(graph: Graph, nodes: Array) -> Array:
    counts = graph.first[nodes + 1] - graph.first[nodes]
    return np.repeat(graph.first[nodes + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())


def part(
    model: Model, nodes: Array, also: Array | None = None, only_ranges: bool = False
) -> tuple[Model, Array, Array]:
    """`nodes`, then their neighbours and `also` held. Also its nodes and links in the whole."""
    links, kinds = np.unique(model.graph.link[edges_of(model.graph, nodes)]), model.kinds
    if kinds and only_ranges:
        links, kinds = links[kinds.kind[links] == RANGE], None
    elif kinds:  # a clock's arrivals stay together
        links = np.array(sorted({k for span in kinds.clock[links].tolist() for k in range(*span)}), np.int64)
        kinds = kinds.part(links)
    around = model.ends[links] if also is None else np.append(model.ends[links], also)
    members = np.concatenate([nodes, np.setdiff1d(around, nodes)])
    own = model.among(members, links)._replace(kinds=kinds)
    own.axes[len(nodes) :] = 0
    return own, members, links


def groups(ends: Array, chosen: Array) -> list[Array]:
    """The chosen nodes, in the sets that links among them join."""
    nodes = chosen.nonzero()[0]
    inner = np.searchsorted(nodes, ends[chosen[ends].all(axis=1)])
    if len(inner) == 0:
        return list(nodes[:, None])
    return [nodes[members] for members in by_key(components(inner, len(nodes)))]


def without_priors(model: Model, axes: int) -> Model:
    """The shape alone: anchors move like mobiles, and nothing holds the network in place."""
    return model._replace(
        axes=np.where(model.free, model.axes, axes),
        precision=np.zeros_like(model.precision),
        wall_span=np.zeros_like(model.wall_span),
    )


def widened(model: Model, factor: float) -> Model:
    """With wider noise, a reading that a rough guess misses still pulls."""
    return model._replace(std=factor * model.std, tail=Tail(0.3 * (model.tail.share > 0), 3.0))
