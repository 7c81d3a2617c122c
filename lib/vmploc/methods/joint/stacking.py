"""All the requests of a file as one model, so that they can share a calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.batches import Merged
from vmploc.core.network import Network
from vmploc.core.noise import Tail
from vmploc.core.priors import Priors
from vmploc.core.problem import ANY_HEIGHT, Problem, floors
from vmploc.core.readings import Readings
from vmploc.methods.joint.constants import FLOOR_PRECISION
from vmploc.methods.joint.model import Model, connect, edges_of


class Stack(NamedTuple):
    model: Model  # a deviation that is not given is NaN
    request: Array  # (nodes,) which network it is from
    moment: Array  # (nodes,) the same, but that a merged network has many
    node: Array  # (nodes,) the index into that request's Network.nodes
    link: Array  # (links,) the index into its request's Network.links
    radio: Array  # (nodes,) the index into `radios`
    radios: list[str]
    anchor_std: Array  # (nodes,) metres per coordinate; 0 for a mobile or an exact anchor
    turned: Array  # (nodes,) whether it is an anchor whose heading is to be learned
    origin: Array  # (nodes, 3) of its request's coordinates
    dimension: int
    #: (nodes,), or one for all: whether its request will be sampled whole, whatever noise is learned.
    sampled: Array | bool = False

    def cut(self, mobiles: Array) -> tuple["Stack", Array, Array]:
        """Those mobiles with their anchors, and the ranges among them. Also its nodes and links here."""
        model, inside = self.model, ~self.model.free
        inside[mobiles] = True
        links = np.unique(model.graph.link[edges_of(model.graph, mobiles)])
        links = links[inside[model.ends[links]].all(axis=1)]
        nodes = np.unique(model.ends[links])
        radios, radio = np.unique(self.radio[nodes], return_inverse=True)
        own = Stack(
            model.among(nodes, links),
            self.request[nodes],
            np.unique(self.moment[nodes], return_inverse=True)[1],
            self.node[nodes],
            self.link[links],
            radio,
            [self.radios[i] for i in radios.tolist()],
            self.anchor_std[nodes],
            self.turned[nodes],
            self.origin[nodes],
            self.dimension,
        )
        return own, nodes, links


def _one(
    network: Network, problem: Problem, prior: Priors, silent: bool, everyone: bool
) -> tuple[Readings, dict[str, Array]]:
    columns, mobiles = network.columns, problem.mobiles
    linked = np.append(
        np.diff(problem.graph.first) >= 1 - everyone, np.ones(len(network.anchors), dtype=bool)
    )
    links = (problem.usable & linked[columns.ends].all(axis=1)).nonzero()[0]
    nodes = linked.nonzero()[0] if silent or everyone else np.unique(columns.ends[links])
    own = nodes[nodes < mobiles]
    mean, precision = problem.points[nodes], np.zeros((len(nodes), 3))
    mean[:, 2] += problem.heights[nodes]
    walls, span = floors(network, prior, problem.origin)
    axes, wall_span = np.zeros(len(nodes), np.int64), np.zeros((len(nodes), 2), np.int64)
    axes[: len(own)], wall_span[: len(own)] = problem.axes[own], span[own]
    weight = np.where(span[own, 1] > span[own, 0], FLOOR_PRECISION, 1)
    precision[: len(own)] = (weight / problem.prior_variance[own])[:, None]
    readings = columns.part(links)
    stds = readings.std / np.where(readings.logarithmic, readings.value, 1)
    readings = readings._replace(ends=np.searchsorted(nodes, readings.ends), std=stds)
    anchor_std, turned = np.zeros(len(problem.points)), np.zeros(len(problem.points), dtype=bool)
    for name, std in network.anchor_stds.items():
        anchor_std[network.index[name]] = std
    for name, heading in network.headings.items():
        turned[network.index[name]] = heading is None
    return readings, {
        "anchor_std": anchor_std[nodes],
        "turned": turned[nodes],
        "origin": problem.origin[None].repeat(len(nodes), axis=0),
        "node": nodes,
        "link": links,
        "axes": axes,
        "mean": mean,
        "precision": precision,
        "walls": walls,
        "wall_span": wall_span,
    }


def stack(
    requests: list[tuple[Network, Problem]],
    prior: Priors,
    silent: bool = False,
    everyone: bool = False,
    band: tuple[float, float] = ANY_HEIGHT,
) -> Stack:
    """Each request keeps its own origin: no link joins two of them.

    Nodes without links are left out, but for the anchors with `silent`, and all with `everyone`.
    """
    tables, parts = map(list, zip(*(_one(*request, prior, silent, everyone) for request in requests)))
    mixed, radios = any(table.kind.any() for table in tables if table.kinds), dict[str, int]()
    nodes = walls = clocks = 0
    for number, (own, (network, _)) in enumerate(zip(parts, requests)):
        tables[number] = tables[number].with_kinds() if mixed else tables[number]._replace(kinds=None)
        tables[number].ends[:] += nodes
        if mixed:
            tables[number].kinds.clock[:] += clocks
        own["wall_span"] += walls
        nodes, walls, clocks = (
            nodes + len(own["node"]),
            walls + len(own["walls"]),
            clocks + len(network.columns.ends),
        )
        own["request"] = own["moment"] = np.full(len(own["node"]), number)
        names: Sequence[str] = network.nodes
        if isinstance(network, Merged):
            names, own["moment"] = network.radios, network.request[own["node"]]
        own["radio"] = np.array([radios.setdefault(names[i], len(radios)) for i in own["node"].tolist()], int)
    whole = {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
    places = {name: whole.pop(name) for name in Stack._fields if name in whole}
    readings = Readings.joined(tables)
    whole["band"] = np.where(whole["axes"][:, None] == 3, band - places["origin"][:, 2:], ANY_HEIGHT)
    model = Model(connect(readings.ends, nodes), readings, Tail(0.0, 1.0), **whole)
    return Stack(
        model, radios=list(radios), dimension=max(network.dimension for network, _ in requests), **places
    )
