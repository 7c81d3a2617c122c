"""Numbering things, and sorting them into groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def numbered(labels: Sequence[Any]) -> tuple[list[Any], Array]:
    """The distinct labels in order of appearance, and each entry's place among them."""
    index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return list(index), np.fromiter(map(index.__getitem__, labels), np.int64, len(labels))


def pair_numbers(first: Array, second: Array) -> Array:
    """A number from 0 for each distinct pair."""
    return np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def by_key(keys: Array) -> list[Array]:
    """The entries that share each key, from the least key up."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.diff(keys[order]).nonzero()[0] + 1) if len(keys) else []


def components(ends: Array, nodes: int) -> Array:
    """(nodes,) a number for each set of nodes that the links, (links, 2), join."""
    from scipy.sparse import coo_array, csgraph

    joined = coo_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes))
    return csgraph.connected_components(joined, directed=False)[1]
