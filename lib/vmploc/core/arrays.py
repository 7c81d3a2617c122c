"""Numbering things, and sorting them into groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def pair_numbers(first: Array, second: Array) -> Array:
    """A number from 0 for each distinct pair, in their order."""
    keys = first * (second.max(initial=0) + 1) + second
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]  # which needs no sorting


def first_of_each(numbers: Array) -> Array:
    """Where each of the numbers from 0 first comes."""
    firsts = np.full(numbers.max(initial=-1) + 1, len(numbers))
    np.minimum.at(firsts, numbers, np.arange(len(numbers)))
    return firsts


def by_key(keys: Array) -> list[Array]:
    """The entries that share each key, from the least key up."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.diff(keys[order]).nonzero()[0] + 1) if len(keys) else []


def components(ends: Array, nodes: int) -> Array:
    """(nodes,) a number for each set of nodes that the links, (links, 2), join."""
    from scipy.sparse import coo_array, csgraph

    joined = coo_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes))
    return csgraph.connected_components(joined, directed=False)[1]
