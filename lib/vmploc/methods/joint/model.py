"""What the joint fit knows: nodes that are free or held, their priors, the readings and their noise."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vmploc.core.arrays import Array, by_key, components
from vmploc.core.kinds import RANGE
from vmploc.core.noise import Tail
from vmploc.core.problem import ANY_HEIGHT, Graph
from vmploc.core.readings import Kinds, Readings
from vmploc.methods.joint.constants import WIDENED_TAIL


class Model(NamedTuple):
    """Any number of requests side by side. A mobile has a node in each request that it is in."""

    graph: Graph  # of all nodes, held ones too
    readings: Readings  # a logarithmic one's `std` is that of its logarithm
    tail: Tail
    axes: Array  # (nodes,) how many coordinates are unknown: 0 if held, 2 in the plane or at a known height
    mean: Array  # (nodes, 3) of the prior; a known coordinate has its value here
    precision: Array  # (nodes, 3) of the prior
    walls: Array  # (walls, 4)
    wall_span: Array  # (nodes, 2)
    band: Array  # (nodes, 2) the lowest z and the highest

    @property
    def ends(self) -> Array:
        return self.readings.ends

    @property
    def range(self) -> Array:
        return self.readings.range

    @property
    def std(self) -> Array:
        return self.readings.std

    @property
    def kinds(self) -> Kinds | None:
        return self.readings.kinds

    @property
    def free(self) -> Array:
        return self.axes > 0

    @property
    def is_bounded(self) -> bool:
        return bool(len(self.walls) or np.isfinite(self.band).any())

    @property
    def size(self) -> int:
        """The coordinates that distances depend on."""
        return 3 if self.axes.max() == 3 or self.mean[:, 2].any() or self.kinds else 2

    @property
    def kind(self) -> Array:
        return self.readings.kind

    @property
    def lever(self) -> Array:
        """(links,) the metres by which an end must move to change a reading by one."""
        return np.where(
            self.readings.logarithmic | (self.readings.angular if self.kinds else False), self.range, 1
        )

    @property
    def metres(self) -> Array:
        """(links,) each reading's deviation as a length."""
        return self.std * self.lever

    def with_columns(self, **columns: Any) -> "Model":
        return self._replace(readings=self.readings._replace(**columns))

    def with_range(self, metres: Array) -> "Model":
        return self._replace(readings=self.readings.with_range(metres))

    def reweighted(self, weights: Array) -> "Model":
        """The Gaussian model that weighs each reading so, as in iteratively reweighted least squares."""
        return self.with_columns(std=self.std / np.sqrt(weights))._replace(tail=self.tail._replace(share=0.0))

    def among(self, nodes: Array, links: Array) -> "Model":
        """Those nodes in that order, and those links between them."""
        order = np.argsort(nodes)
        ends = order[np.searchsorted(nodes, self.ends[links], sorter=order)]
        readings = self.readings.part(links)._replace(ends=ends)
        priors = self.mean[nodes], self.precision[nodes], self.walls, self.wall_span[nodes], self.band[nodes]
        return Model(connect(ends, len(nodes)), readings, self.tail, self.axes[nodes], *priors)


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
        links = links[kinds.kind[links] == RANGE]
    elif kinds:  # a clock's arrivals stay together
        spans = (
            np.searchsorted(kinds.clock, kinds.clock[links], side).tolist() for side in ("left", "right")
        )
        links = np.array(sorted({link for span in zip(*spans) for link in range(*span)}), np.int64)
    around = model.ends[links] if also is None else np.append(model.ends[links], also)
    members = np.concatenate([nodes, np.setdiff1d(around, nodes)])
    own = model.among(members, links)
    own = own.with_columns(kinds=None) if only_ranges else own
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
        band=np.full_like(model.band, ANY_HEIGHT),
    )


def widened(model: Model, factor: float) -> Model:
    """One stage of graduated non-convexity (Blake and Zisserman 1987).

    With wider noise the cost has fewer minima, and a reading that a rough guess misses still counts.
    """
    return model.with_columns(std=factor * model.std)._replace(
        tail=WIDENED_TAIL._replace(share=WIDENED_TAIL.share * (model.tail.share > 0))
    )
