"""The field's baselines beside our methods, and what the interface for a user's method costs."""

import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import product

from measuring import SEED, against, markdown, side_by_side

from own_methods import Springs, centroid, ring
from vmploc import GaussianPrior, Protocol, locate, plots, scenarios, study
from vmploc.baselines import SigmaPointBP
from vmploc.core.problem import Options, prepare
from vmploc.methods.plain.briefing import radios_of

_COMPARED = "joint", "mbp", "vmp", "nbp", "spbp", "dv", "mds"


def _wymeersch(rng, near):
    example = scenarios.large(seed=rng, anchors="wymeersch")
    priors = {node: GaussianPrior(rng.normal(place, 10), 10) for node, place in example.truth.items()}
    return replace(example, prior=priors) if near else example


def _square(rng):
    example = scenarios.many_hops("square", 60, rng)
    return replace(example, prior=example.floor_plan)


def baselines():
    run = partial(study, _COMPARED, seed=SEED, progress=False)
    floor = run(radio_range=(15, 10), variance=1, trials=40).summary()
    large = run(scenario=_wymeersch, grid={"near": [False, True]}, trials=10).summary()
    hops = run(scenario=_square, grid={"iterations": 40}, trials=40).summary()
    rows = []
    for method in _COMPARED:
        own = [row for table in (floor, large, hops) for row in table[table.method == method].itertuples()]
        cells = (f"{row.rmse:.2f}, {row.median:.2f}" for row in own)
        rows.append([plots.LABELS[method], *cells, f"{own[0].coverage:.0%}", f"{own[0].bytes:,.0f}"])
    names = "Floor, R 15", "Floor, R 10", "113 nodes", "Near priors", "Square"
    return markdown(rows, "Simulated", *names, "Holds, R 15", "Bytes")


def _bare(method, example, iterations):
    network = example.network
    options = Options("", example.prior, iterations, True, None, None, Protocol(), False, None, 10)
    nodes = [
        method(radio) for radio in radios_of(network, prepare(network, example.prior), options, "parallel")
    ]
    for _ in range(iterations):
        said = {node.radio.id: message for node in nodes if (message := node.send()) is not None}
        for node in nodes:
            node.receive({other: said[other] for other in node.radio.ranges if other in said})
    return [node.estimate() for node in nodes]


def _peak(trials):
    """Bytes, beyond twice the results: the chunks, and the whole that is made of them."""
    tracemalloc.start()
    found = study([centroid], scenario=ring, trials=trials, threads=1, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - 2 * (found.values.nbytes + found.traffic.nbytes + found.bounds.nbytes)


def _whole(method, example, iterations):
    return locate(example.network, method, example.prior, iterations).status


def overhead():
    rows, examples = [], (scenarios.simple(15, 1, SEED), scenarios.large(seed=SEED))
    for method, example, iterations in product((SigmaPointBP, Springs), examples, (15, 100)):
        ours = partial(_whole, method, example, iterations)
        bare, whole = side_by_side(partial(_bare, method, example, iterations), ours, rounds=7)
        name = f"{method.__name__}, {len(example.network.nodes)} nodes, {iterations} rounds"
        rows.append((f"{name}: over a bare loop's {1000 * bare:.0f} ms", against(whole / bare, 1.2)))
    own = partial(
        study, {"own": {"method": Springs, "iterations": 100}}, radio_range=15, variance=1, progress=False
    )
    one, two = side_by_side(*(partial(own, trials=1000, threads=count) for count in (1, 2)), rounds=2)
    rows.append((f"A study on two cores over one ({one:.0f} s)", against(two / one, 0.6)))
    _peak(10)
    few, many = _peak(300), _peak(3000)
    rows.append(
        ("Memory beyond the results, 300 and 3,000 trials", f"{few / 1e6:.1f} and {many / 1e6:.1f} MB")
    )
    return markdown(rows, "Simulated", "Measured")
