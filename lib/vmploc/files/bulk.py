"""The networks of many requests at once, as columns, with no object for each link."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from vmploc.files.requests import Grouping
from vmploc.grouping import pair_numbers
from vmploc.network import Array, LinkArrays, Network, at_site


def suits(grouping: Grouping) -> bool:
    """Only ranges will do, from anchors that stay put. A self-link is left for `Network` to refuse."""
    readings = grouping.readings
    return not readings.kinds.any() and readings.places is None and bool(np.diff(grouping.ends).all())


def _by_mention(grouping: Grouping, request: Array, nodes: Array) -> tuple[list[tuple[str, ...]], Array]:
    """Each request's ids in the order of their first mention, and each mention's place among them."""
    _, first, node = np.unique(pair_numbers(request, nodes), return_index=True, return_inverse=True)
    names = tuple(grouping.ids[i] for i in nodes[np.sort(first)].tolist())
    starts = np.searchsorted(request[np.sort(first)], np.arange(len(grouping.labels) + 1))
    places = np.argsort(np.argsort(first))[node] - starts[request]
    return [names[begin:end] for begin, end in pairwise(starts.tolist())], places


def networks(
    grouping: Grouping, request: Array, columns: LinkArrays, site_of: Callable[..., Network], every: bool
) -> Iterator[Network]:
    """The links are in the order of their `request`, and have their ends as in `grouping`.

    `site_of(*anchors)` gives a network of those anchors alone; or, with `every`, of all of them.
    """
    ends, owner = columns.ends, np.column_stack([request, request])
    mobile, local = grouping.mobile[ends], np.empty_like(ends)
    mobiles, local[mobile] = _by_mention(grouping, owner[mobile], ends[mobile])
    if every:
        anchors: list[tuple[str, ...]] = [()] * len(mobiles)
        local[~mobile] = np.array([site_of().index.get(name, 0) for name in grouping.ids])[ends[~mobile]]
    else:
        anchors, local[~mobile] = _by_mention(grouping, owner[~mobile], ends[~mobile])
    local += ~mobile * np.array([*map(len, mobiles)])[owner]
    heard = ~np.isnan(columns.range)
    columns = columns._replace(ends=local).part(heard)
    cuts = np.searchsorted(request[heard], np.arange(len(mobiles) + 1)).tolist()
    for own, held, (begin, end) in zip(mobiles, anchors, pairwise(cuts)):
        yield at_site(site_of(*held), own, columns.part(slice(begin, end)))
