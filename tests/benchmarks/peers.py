"""Other people's solvers on the same problems."""

import gtsam
import numpy as np
from scipy import optimize

from reference import Objective, parameters
from vmploc import locate
from vmploc.theory import NodeProblem, circular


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


def scipy_solve(network, prior):
    """scipy.optimize.least_squares with its own finite differences, from the anchors' centroid."""
    anchors, links = np.array([*network.anchors.values()]), network.columns
    start = anchors.mean(axis=0) + np.random.default_rng(0).normal(0, 1, (len(network.mobiles), 2))

    def residuals(flat):
        ends = np.vstack([flat.reshape(-1, 2), anchors])[links.ends]
        misses = (np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) - links.range) / links.std
        return np.append(misses, (flat.reshape(-1, 2) - prior.mean) / prior.std)

    return dict(zip(network.mobiles, optimize.least_squares(residuals, start.ravel()).x.reshape(-1, 2)))


def thesis_style_solve(network, prior, starts=250, polished=3):
    """VMP with a search like GlobalSearch: score 250 random points, polish the best and the last estimate."""
    rng = np.random.default_rng(0)
    beliefs = dict(locate(network, "vmp", prior, 1, history=True).history[0])
    for _ in range(15):
        updated = {}
        for node in network.mobiles:
            problem = NodeProblem.of(network, node, beliefs, prior)
            if problem.neighbours:
                objective = Objective(problem, kummer=False)
                points = np.column_stack(
                    [rng.uniform(-3, 3, starts), rng.normal(prior.mean, prior.std, (starts, 2))]
                )
                tried = [parameters(beliefs[node]), *points[np.argsort(objective(points))[:polished]]]
                theta = min(map(objective.descend, tried), key=lambda found: found[0])[1]
                updated[node] = circular(theta[1:], np.exp(theta[0]))
        beliefs |= updated
    return {node: belief.mean for node, belief in beliefs.items()}
