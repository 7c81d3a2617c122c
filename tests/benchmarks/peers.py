"""Other people's solvers on the same problems."""

import gtsam
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy import optimize

from reference import Objective, parameters
from vmploc import locate
from vmploc.theory import NodeProblem, circular


def gtsam_solve(network, prior, starts=1, seed=0, marginals=False):
    """Levenberg–Marquardt with default settings, graph building included; the start with least error wins.

    The first start is the centroid of each node's anchors, else the prior mean, moved by a centimetre
    because a range factor has no derivative where two nodes coincide. Others are drawn from the prior.
    With `marginals` it also computes each node's covariance, as we do for radius95.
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
    if marginals:
        factorised = gtsam.Marginals(graph, best)
        for node in range(mobiles):
            factorised.marginalCovariance(node)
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


def filterpy_track(journey, start, std, motion_noise):
    """An extended Kalman filter of constant velocity over all mobiles, from the positions `start`."""
    size, slots = len(next(iter(start.values()))), {node: i for i, node in enumerate(start)}
    count = size * len(start)
    ekf = ExtendedKalmanFilter(2 * count, 1)
    ekf.x[:count, 0], ekf.R[:] = np.concatenate([*start.values()]), std**2
    places, speeds, last, found = np.arange(count), count + np.arange(count), 0.0, []

    def at(node):
        return ekf.x[size * slots[node] :, 0][:size] if node in slots else journey.anchors[node]

    for time, a, b, length in journey.readings.itertuples(index=False, name=None):
        dt, last = time - last, time
        ekf.F[places, speeds], growth = dt, motion_noise**2 * dt
        ekf.Q[places, places], ekf.Q[speeds, speeds] = growth * dt * dt / 3, growth
        ekf.Q[places, speeds] = ekf.Q[speeds, places] = growth * dt / 2
        ekf.predict()
        way, slopes = at(a) - at(b), np.zeros((1, 2 * count))
        foreseen = np.array([[np.sqrt(way @ way)]])
        for node, sign in ((a, 1), (b, -1)):
            if node in slots:
                slopes[0, size * slots[node] : size * slots[node] + size] = sign * way / foreseen[0, 0]
        ekf.update(length, lambda _, slopes=slopes: slopes, lambda _, foreseen=foreseen: foreseen)
        found.append(ekf.x[:count, 0].copy())
    return np.array(found)


def gtsam_path_graph(journey, start, std, motion_noise):
    """A position and a velocity for each row of the Track `start`, and ranges with a Cauchy loss.

    Every factor is GTSAM's own compiled one. Returns the graph and its first values.
    """
    size, graph, values, noise = (
        start.position.shape[1],
        gtsam.NonlinearFactorGraph(),
        gtsam.Values(),
        gtsam.noiseModel,
    )
    ranged, between, prior = (
        getattr(gtsam, f"{kind}{size}") for kind in ("RangeFactor", "BetweenFactorPoint", "PriorFactorPoint")
    )
    keys, last, zero, unit = {}, {}, np.zeros(size), np.eye(size)
    for row, (time, node, place, speed) in enumerate(
        zip(start.time, start.id, start.position, start.velocity)
    ):
        key = keys[time, node] = 2 * row
        values.insert(key, place)
        values.insert(key + 1, speed)
        if node in last:
            before, dt = last[node][0], max(time - last[node][1], 1e-4)
            graph.add(between(before + 1, key + 1, zero, noise.Isotropic.Sigma(size, motion_noise * dt**0.5)))
            origin, blur = gtsam.Values(), noise.Isotropic.Sigma(size, motion_noise * (dt**3 / 3) ** 0.5)
            for each in (before, before + 1, key):
                origin.insert(each, zero)
            step = gtsam.JacobianFactor(before, -unit, before + 1, -dt * unit, key, unit, zero, blur)
            graph.add(gtsam.LinearContainerFactor(step, origin))
        last[node] = key, time
    for number, (name, point) in enumerate(journey.anchors.items()):
        keys[name] = 2 * len(start) + number
        values.insert(keys[name], np.asarray(point))
        graph.add(prior(keys[name], np.asarray(point), noise.Isotropic.Sigma(size, 1e-4)))
    robust = noise.Robust.Create(noise.mEstimator.Cauchy.Create(2.0), noise.Isotropic.Sigma(1, std))
    for time, a, b, length in journey.readings.itertuples(index=False, name=None):
        graph.add(ranged(*(keys[end if end in keys else (time, end)] for end in (a, b)), length, robust))
    return graph, values


def gtsam_smooth(graph, values):
    return gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
