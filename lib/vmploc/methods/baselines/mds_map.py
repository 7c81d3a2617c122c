"""MDS-MAP (Shang, Ruml, Zhang and Fromherz 2003): a map from the shortest paths between all nodes.

Classical multidimensional scaling takes the paths' lengths for distances, and the map is then shifted,
turned, mirrored and scaled onto the anchors.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import pdist

from vmploc.core.arrays import Array, components
from vmploc.core.network import Network
from vmploc.core.priors import Priors
from vmploc.core.rigid import best_fit
from vmploc.methods.joint.search.mds import classical_scaling

#: Beyond so many nodes, the paths from that many stand in for all (de Silva and Tenenbaum 2003).
_LANDMARKS = 500


def mds_map(network: Network, prior: Priors = None) -> dict[str, Array]:
    """MDS-MAP: lay out the shortest paths between all nodes, and fit that map to the anchors.

    Args:
        network: its anchors' known distances count as links.
        prior: not used.

    Returns:
        Each mobile's position, by id.

    Example:
        >>> baselines.mds_map(scenarios.simple().network)["m5"].shape
        (2,)
    """
    mobiles, nodes, links = len(network.mobiles), len(network.nodes), network.columns
    ranged = links.ends.min(axis=1, initial=nodes) < mobiles
    heard = np.unique(links.ends[ranged][links.ends[ranged] >= mobiles])
    if len(heard) == 0:
        return {}
    anchors = np.array([*network.anchors.values()])[heard - mobiles]
    pairs, pair = np.unique(np.sort(links.ends[ranged], axis=1), axis=0, return_inverse=True)
    lengths = np.append(
        np.bincount(pair.ravel(), links.range[ranged]) / np.bincount(pair.ravel()), pdist(anchors)
    )
    ends = np.vstack([pairs, heard[np.column_stack(np.triu_indices(len(heard), 1))]])
    label = components(ends, nodes)
    placed = np.flatnonzero(label == label[heard[0]])
    graph = csr_array((np.maximum(lengths, 1e-9), ends.T), shape=(nodes, nodes))[placed][:, placed]
    landmarks = np.arange(0, len(placed), -(-len(placed) // _LANDMARKS))
    points = classical_scaling(landmarks, csgraph.dijkstra(graph, False, landmarks), network.dimension)
    onto_anchors = best_fit(points[-len(heard) :], anchors, scale=len(heard) > network.dimension)
    return {network.nodes[node]: point for node, point in zip(placed[: -len(heard)], onto_anchors(points))}
