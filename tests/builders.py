"""Small networks with a known answer."""

from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from vmploc import GaussianPrior, Network, Request, Scenario, datasets

ROOT = Path(__file__).parents[1]
SQUARE = {"A": (0, 0), "B": (10, 0), "C": (10, 8), "D": (0, 8)}


def exact(anchors, mobiles, std=0.1, reach=np.inf):
    """Every pair within reach that has a mobile in it, measured without error."""
    anchors = anchors if isinstance(anchors, dict) else {f"a{i}": point for i, point in enumerate(anchors)}
    places = anchors | mobiles
    links = [
        (a, b, np.linalg.norm(np.subtract(places[a], places[b])), std) for a, b in combinations(places, 2)
    ]
    return Network(anchors, [link for link in links if link[1] in mobiles and link[2] <= reach], mobiles)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def misread(network, change):
    """The same links with no deviations, and each range replaced by `change(link)`."""
    return Network(network.anchors, [(*link[:2], change(link)) for link in network.ranges], network.mobiles)


def _damped_steps(misses, slopes, flat):
    """Levenberg's method on SciPy's sparse factorisation: `least_squares` takes minutes at this size."""
    damping = 1e-3
    for _ in range(60):
        matrix, now = slopes(flat), misses(flat)
        normal = sparse.csc_array(matrix.T @ matrix + damping * sparse.eye_array(len(flat)))
        tried = flat - sparse.linalg.spsolve(normal, matrix.T @ now, "MMD_AT_PLUS_A")
        gain = 1 - np.sum(misses(tried) ** 2) / np.sum(now**2)
        if 0 <= gain < 1e-6:
            break
        flat, damping = (tried, max(damping / 5, 1e-9)) if gain > 0 else (flat, damping * 10)
    return flat


def mistyped(network, anchor, slip):
    anchors = {**network.anchors, anchor: np.add(network.anchors[anchor], slip)}
    return Network(anchors, network.ranges, network.mobiles)


def from_the_truth(example, **options):
    """Each mobile's error when SciPy's least squares starts at the truth, and so meets no wrong minimum."""
    network, truth = example.network, np.array([example.truth[node] for node in example.network.mobiles])
    (a, b), anchors, size = network.columns.ends.T, [*network.anchors.values()], truth.shape[1]
    rows, columns = np.repeat(np.arange(len(a)), size), np.arange(size)

    def offsets(flat):
        points = np.vstack([flat.reshape(-1, size), anchors])
        return points[a] - points[b]

    def slopes(flat):
        units = (offsets(flat) / np.linalg.norm(offsets(flat), axis=1)[:, None]).ravel()
        shape = len(a), len(network.nodes) * size
        ends = [
            sparse.csr_array((units, (rows, (size * end[:, None] + columns).ravel())), shape)
            for end in (a, b)
        ]
        matrix = (ends[0] - ends[1])[:, : truth.size]
        return matrix.toarray() if truth.size < 100 else matrix

    def misses(flat):
        return np.linalg.norm(offsets(flat), axis=1) - network.columns.range

    if truth.size > 400 and not options:
        found = _damped_steps(misses, slopes, truth.ravel())
    else:
        inner = {"tr_options": {"atol": 1e-8, "btol": 1e-8}} if truth.size >= 100 else {}
        found = optimize.least_squares(
            misses, truth.ravel(), slopes, ftol=1e-6, max_nfev=60, **inner, **options
        ).x
    return np.linalg.norm(found.reshape(-1, size) - truth, axis=1)


def with_anchors(example, names):
    """The same ranges and truth, with other nodes as the anchors."""
    places = {**example.truth, **example.network.anchors}
    network = Network({name: places[name] for name in names}, example.network.ranges)
    return Request(network, {node: np.asarray(places[node]) for node in network.mobiles})


def table_one(rng, sigma):
    """As in García-Fernández et al. (2018): map 7 with 1 m of noise, and a prior for each mobile."""
    example = datasets.wymeersch(7)
    network, truth = example.network, example.truth
    exact = network.columns.range - example.requests[0].range_errors()
    links = [(a, b, rng.normal(metres), 1) for (a, b, *_), metres in zip(network.ranges, exact)]
    priors = {node: GaussianPrior(rng.normal(place, sigma), sigma) for node, place in truth.items()}
    return Scenario.of(Network(network.anchors, links), truth, priors)
