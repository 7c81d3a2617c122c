"""Other people's solvers on the same problems."""

import gtsam
import numpy as np


def gtsam_solve(network, prior, starts=1, seed=0):
    """Levenberg–Marquardt with default settings, graph building included; the start with least error wins.

    The first start is the centroid of each node's anchors, else the prior mean, moved by a centimetre
    because a range factor has no derivative where two nodes coincide. Others are drawn from the prior.
    """
    rng, index, graph = np.random.default_rng(seed), network.index, gtsam.NonlinearFactorGraph()
    mobiles = len(network.mobiles)
    total, count = np.zeros((mobiles, 2)), np.zeros((mobiles, 1))
    models = {std: gtsam.noiseModel.Isotropic.Sigma(1, std) for std in {link.std for link in network.ranges}}
    for a, b, distance, std, _ in network.ranges:
        graph.add(gtsam.RangeFactor2(index[a], index[b], distance, models[std]))
        anchor, mobile = (a, b) if a in network.anchors else (b, a)
        if anchor in network.anchors:
            total[index[mobile]] += network.anchors[anchor]
            count[index[mobile]] += 1
    fixed, vague = (gtsam.noiseModel.Isotropic.Sigma(2, std) for std in (1e-4, prior.std))
    for name, point in network.anchors.items():
        graph.add(gtsam.PriorFactorPoint2(index[name], np.array(point), fixed))
    for node in range(mobiles):
        graph.add(gtsam.PriorFactorPoint2(node, np.array(prior.mean), vague))
    points = np.where(count > 0, total / np.maximum(count, 1), prior.mean) + rng.normal(0, 0.01, (mobiles, 2))
    results = []
    for attempt in range(starts):
        if attempt:
            points = rng.normal(prior.mean, prior.std, (mobiles, 2))
        values = gtsam.Values()
        for node, point in enumerate([*points, *network.anchors.values()]):
            values.insert(node, np.asarray(point))
        results.append(gtsam.LevenbergMarquardtOptimizer(graph, values).optimize())
    best = min(results, key=graph.error) if starts > 1 else results[0]
    return {name: best.atPoint2(node) for node, name in enumerate(network.mobiles)}
