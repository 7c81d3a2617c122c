"""Many small requests as one network, so that each costs no Python of its own until its Solution is made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vmploc.memory import uncollected
from vmploc.network import LinkArrays, Network, of_columns
from vmploc.solution import ByNode, Solution
from vmploc.solvers.problem import Options

#: Requests: fewer are quick enough one by one.
MANY = 100


class Copy(NamedTuple):
    """A radio in one request. Anchors are copied too, so that no link joins two requests."""

    request: int
    radio: str

    def __repr__(self) -> str:
        return repr(self.radio)  # as an error should name it


def can_merge(networks: list[Network], options: Options) -> bool:
    """They must be plain ranges from one site, and no option may name a node."""
    by_node = isinstance(options.prior, Mapping) or isinstance(options.height, Mapping)
    if (
        len(networks) < MANY
        or by_node
        or options.relative
        or options.radio_range
        or options.protocol.declined
    ):
        return False
    site: dict[str, Any] = {}
    return all(
        each.anchors
        and each.dimension == networks[0].dimension
        and not (each.others or each.anchor_stds)
        and all(site.setdefault(name, point) == point for name, point in each.anchors.items())
        for each in networks
    )


@uncollected()
def merge(networks: list[Network]) -> Network:
    mobiles = [Copy(i, name) for i, each in enumerate(networks) for name in each.mobiles]
    anchors = {Copy(i, name): at for i, each in enumerate(networks) for name, at in each.anchors.items()}
    ends, *readings = map(np.concatenate, zip(*(each.columns for each in networks)))
    sizes = np.array([(len(each.mobiles), len(each.anchors), each.range_count) for each in networks])
    own, before = (np.repeat(rows, sizes[:, 2], axis=0) for rows in (sizes, np.cumsum(sizes, axis=0) - sizes))
    ends += np.where(ends < own[:, :1], before[:, :1], len(mobiles) + before[:, 1:2] - own[:, :1])
    return of_columns(anchors, mobiles, LinkArrays(ends, *readings), networks[0].dimension)


@dataclass(frozen=True)
class _From:
    """The rows from `first` on, of those that are made when they are asked for."""

    rows: Any
    first: int

    def __getitem__(self, node: int) -> Any:
        return self.rows[self.first + node]


@uncollected()
def split(whole: Solution, networks: list[Network]) -> list[Solution]:
    shared, nodes, links, found = vars(whole), slice(0), slice(0), []
    tables = {name: value.rows for name, value in shared.items() if isinstance(value, ByNode)}
    for network in networks:
        nodes = slice(nodes.stop, nodes.stop + len(network.mobiles))
        links = slice(links.stop, links.stop + network.range_count)
        own: dict[str, Any] = {
            name: ByNode(network, rows[nodes] if isinstance(rows, np.ndarray) else _From(rows, nodes.start))
            for name, rows in tables.items()
        }
        own.update(network=network, link_scores=whole.link_scores[links], link_stds=whole.link_stds[links])
        found.append(Solution(**shared | own))
    return found
