"""Many small requests as one network, so that each costs no Python of its own until its Solution is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.network import Network, of_columns
from vmploc.core.problem import Options
from vmploc.core.readings import Readings
from vmploc.core.runtime import uncollected
from vmploc.core.solution import ByNode, Solution

#: Requests: fewer are quick enough one by one.
MANY = 100


class Merged(Network):
    """Each request has its own copy of the anchors, under a number, so that no link joins two requests."""

    request: Array  # (nodes,)
    radios: list[str]  # each node's own id


def can_merge(networks: list[Network], options: Options) -> bool:
    """They must be plain ranges from one site, and no option may name a node."""
    by_node = isinstance(options.prior, Mapping) or isinstance(options.height, Mapping) or options.rises
    if (
        len(networks) < MANY
        or by_node
        or options.relative
        or options.radio_range
        or options.protocol.declined
    ):
        return False
    return bool(common_anchors(networks)) and not any(each.others or each.anchor_stds for each in networks)


def common_anchors(networks: Sequence[Network]) -> dict[str, Any]:
    """Those of all the networks; none unless each has some, and they agree."""
    site: dict[str, Any] = {}
    for anchors in {id(each.anchors): each.anchors for each in networks}.values():  # a file's are shared
        if not anchors or any(site.setdefault(name, point) != point for name, point in anchors.items()):
            return {}
    return site if len({*map(len, site.values())}) == 1 else {}


@uncollected()
def merge(networks: list[Network]) -> Merged:
    mobiles = [name for each in networks for name in each.mobiles]
    points = dict(enumerate(chain.from_iterable(each.anchors.values() for each in networks)))
    readings = Readings.joined([each.columns for each in networks])
    ends = readings.ends
    sizes = np.array([(len(each.mobiles), len(each.anchors), each.range_count) for each in networks])
    own, before = (np.repeat(rows, sizes[:, 2], axis=0) for rows in (sizes, np.cumsum(sizes, axis=0) - sizes))
    ends += np.where(ends < own[:, :1], before[:, :1], len(mobiles) + before[:, 1:2] - own[:, :1])
    merged = object.__new__(Merged)
    vars(merged).update(
        vars(of_columns(points, mobiles, readings, networks[0].dimension)),
        request=np.repeat(np.tile(np.arange(len(networks)), 2), sizes[:, :2].T.ravel()),
        radios=mobiles + [name for each in networks for name in each.anchors],
    )
    return merged


@dataclass(frozen=True)
class _From:
    """The rows from `first` on, of those that are made when they are asked for."""

    rows: Any
    first: int

    def __getitem__(self, node: int) -> Any:
        return self.rows[self.first + node]


class _Share(ByNode):
    """One request's entries of a merged network's. Most are never looked at, so `rows` is cut late."""

    def __init__(self, network: Network, whole: Any, nodes: slice) -> None:
        self._network, self._whole, self._nodes = network, whole, nodes

    @cached_property
    def rows(self) -> Any:
        whole = self._whole
        return whole[self._nodes] if isinstance(whole, np.ndarray) else _From(whole, self._nodes.start)

    def __reduce__(self) -> tuple[Any, ...]:
        return ByNode, (self._network, self.rows)


@uncollected()
def split(whole: Solution, networks: list[Network]) -> list[Solution]:
    shared, nodes, links, found = vars(whole), slice(0), slice(0), []
    tables = [(name, value.rows) for name, value in shared.items() if isinstance(value, ByNode)]
    for network in networks:
        nodes = slice(nodes.stop, nodes.stop + len(network.mobiles))
        links = slice(links.stop, links.stop + network.range_count)
        found.append(object.__new__(Solution))  # a frozen class's own constructor is slow
        own = vars(found[-1])
        own.update(shared, network=network)
        own["link_scores"], own["link_stds"] = whole.link_scores[links], whole.link_stds[links]
        for name, rows in tables:
            own[name] = _Share(network, rows, nodes)
    return found
