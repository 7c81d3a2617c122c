"""The field's baselines beside our methods, and what the interface for a user's method costs."""

import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown, side_by_side

from builders import table_one
from own_methods import Springs, centroid, ring
from vmploc import GaussianPrior, Protocol, datasets, journeys, locate, plots, scenarios, study, track
from vmploc.baselines import SigmaPointBP
from vmploc.core.problem import Options, prepare
from vmploc.methods.plain.briefing import radios_of

_COMPARED = "joint", "mbp", "vmp", "nbp", "plbp", "spbp", "dv", "mds"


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


#: Table I of García-Fernández et al. (2018), by the priors' deviation; and our rounds and draws for it.
_TABLE_ONE = {
    "plbp": ({1: 0.61, 10: 1.56}, 200, 60),
    "spbp": ({1: 0.62, 10: None}, 20, 20),
    "nbp": ({1: 0.92, 10: 2.00}, 20, 20),
}


def published():
    if not datasets.available("wymeersch-maps"):
        return None
    rows = []
    for method, (theirs, rounds, draws) in _TABLE_ONE.items():
        for sigma, figure in theirs.items():
            grid, trials = {"sigma": sigma, "iterations": rounds}, draws if sigma > 1 else 10
            row = study([method], scenario=table_one, grid=grid, trials=trials, seed=SEED).summary().iloc[0]
            ours = row[["rmse", "rmse_low", "rmse_high"]] * np.sqrt(100 / 113)
            cells = f"{figure:.2f}" if figure else "fails", "{:.2f} ({:.2f} to {:.2f})".format(*ours)
            rows.append((plots.LABELS[method], sigma, *cells, trials))
    maps = study(["joint", "mbp", "nbp", "plbp"], scenario=datasets.wymeersch()).summary()
    outages = [
        (plots.LABELS[row.method], PERCENT.format(row.outage), f"{row.median:.3f}", f"{row.seconds:.2f}")
        for row in maps.itertuples()
    ]
    first = markdown(rows, "Table I", "σ (m)", "Published (m)", "Ours (m)", "Draws")
    return first + "\n" + markdown(outages, "The 40 maps", "Over 1 m off", "Median (m)", "Seconds")


_GRID = [(x, y) for x in (0, 30, 60) for y in (0, 30, 60)]
#: By name: the draws, and a walk for each seed.
_WALKS = {
    "10 nodes, 3 anchors": (4, lambda seed: journeys.wander(10, 3, 20, seed, period=0.5)),
    "10 nodes, reach 15 m": (4, lambda seed: journeys.wander(10, 4, 20, seed, period=0.5, radio_range=15)),
    "100 nodes, 5 anchors": (1, lambda seed: journeys.wander(100, 5, 4, seed, period=0.5)),
    "100 nodes, 9 anchors, reach 15 m": (
        2,
        lambda seed: journeys.wander(100, _GRID, 8, seed, roam=15, period=0.5, radio_range=15),
    ),
}


def _one_walk(name, trial, method, loss):
    walk = _WALKS[name][1]((SEED, trial))
    rounds = {"method": method, "iterations": 5, "protocol": Protocol(loss=loss)} if method else {}
    found = track(walk.anchors, walk.readings, online=True, **rounds)
    errors = walk.errors(found)
    wrong = (found.status == "ok") & (errors > 3 * found.radius95)
    return np.nanmedian(errors), np.mean(errors <= found.radius95), wrong.mean()


def walks():
    ways, rows = [(None, 0), *product(("plbp", "nbp"), (0, 0.2))], []
    for name, (draws, _) in _WALKS.items():
        found = in_parallel(_one_walk, [(name, trial, *way) for way in ways for trial in range(draws)], 1)
        (online, *_), *rest = found.reshape(len(ways), draws, 3).mean(axis=1)
        cells = (f"{error / online:.2f}×, {held:.0%}, {wrong:.1%}" for error, held, wrong in rest)
        rows.append((name, f"{online:.3f}", *cells))
    return markdown(rows, "Simulated", "Online (m)", "PLBP", "with 20 % loss", "NBP", "with 20 % loss")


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
