"""What it costs the radios to centralise: the ranges go up a tree to one anchor, and the positions back."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from vmploc.network import Array
from vmploc.solvers.joint.model import Model, groups

#: A range travels with the ids of its ends, and a position or an anchor with its own id.
_PER_RANGE = 3


def traffic(model: Model, dimension: int) -> Array:
    """(nodes, 2) the messages and real numbers that each mobile sends.

    Each set of linked mobiles gathers at the anchor that has most links to it, along the fewest hops.
    A node sends once up, with all the ranges from below it, and once down if there is anyone below.
    """
    nodes = len(model.axes)
    mobile, other = np.sort(model.ends[model.free[model.ends].any(axis=1)], axis=1).T
    sets, label = groups(model.ends, model.free), np.zeros(nodes, np.int64)
    label[np.concatenate(sets)] = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    held = ~model.free[other]
    pairs, first, counts = np.unique(
        label[mobile[held]] * nodes + other[held], return_index=True, return_counts=True
    )
    sink, order = np.array([each[0] for each in sets]), np.argsort(counts, kind="stable")
    sink[pairs[order] // nodes] = pairs[order] % nodes  # the last to be written has the most
    # One root stands for every sink, so that a single search does all the sets.
    gathering = other == sink[label[mobile]]
    a = np.concatenate([mobile[~held], mobile[held & gathering], sink[model.free[sink]]])
    b = np.concatenate([other[~held], np.full(len(a) - (~held).sum(), nodes)])
    tree = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(nodes + 1, nodes + 1))
    order, parent = csgraph.breadth_first_order(tree, nodes, directed=False)
    turn = np.zeros(nodes + 1, np.int64)
    turn[order] = np.arange(len(order))
    # The end that is nearer to the sink reports a link; the sink knows its own.
    reporter = np.where(held | (turn[mobile] < turn[other]), mobile, other)
    up = _PER_RANGE * np.bincount(reporter[~gathering], minlength=nodes + 1)
    np.add.at(up, mobile[held][first], (dimension + 1) * ~gathering[held][first])
    below = np.zeros(nodes + 1, np.int64)
    for node in order[:0:-1].tolist():
        up[parent[node]] += up[node]
        below[parent[node]] += below[node] + 1
    down = below * (dimension + 2)  # with its radius
    return np.column_stack([(up > 0) * 1 + (down > 0), up + down])[:nodes]
