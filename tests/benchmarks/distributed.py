"""dgn against joint: does a radio that hears only its neighbours do as well as one that knows everything?"""

import numpy as np
from measuring import PERCENT, against, in_parallel, markdown
from scale import tenfold

from builders import with_anchors
from vmploc import Link, Network, Protocol, Scenario, datasets, locate, scenarios
from vmploc.datasets import downloads

#: dgn was tuned on other draws.
SEED = 6113
_DRAWS = 150


def _scored(case, solution):
    rows = [case.errors(solution.positions), solution.radius95.rows, solution.status.rows == "ok"]
    return np.where(solution.status.rows == "unlocated", np.nan, np.array(rows, dtype=float))


def _linked(rng, points, anchors, links=10):
    """The nearest pairs, with 0.1 m of noise. The anchors are the nodes nearest to those places."""
    pairs = np.transpose(np.triu_indices(len(points), 1))
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    kept = np.argsort(lengths)[: links * len(points) // 2]
    fixed = {int(np.linalg.norm(points - place, axis=1).argmin()) for place in anchors}
    ranges = [
        (f"n{a}", f"n{b}", d + rng.normal(0, 0.1), 0.1) for (a, b), d in zip(pairs[kept], lengths[kept])
    ]
    network = Network({f"n{i}": points[i] for i in sorted(fixed)}, ranges)
    return Scenario.of(network, {node: points[int(node[1:])] for node in network.mobiles})


def _ring(rng):
    turns, radii = rng.uniform(0, 2 * np.pi, 100), np.sqrt(rng.uniform(20**2, 35**2, 100))
    points = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    return _linked(rng, points, [(35, 0), (0, 35), (-35, 0), (0, -35)])


def _changed(case, change):
    return Scenario.of(Network(case.network.anchors, change(case.network.ranges)), case.truth)


def _walled(rng):
    case = scenarios.many_hops("square", 100, rng, links=20)
    return _changed(case, lambda links: [link for link in links if rng.random() < 0.5])


def _signal(rng):
    case = scenarios.many_hops("square", 100, rng, std=1e-6, links=15)

    def shadowed(link):
        metres = link.range * np.exp(rng.normal(0, 0.3))
        return Link(link.a, link.b, metres, 0.3 * metres, True)

    return _changed(case, lambda links: [*map(shadowed, links)])


def _radio_offsets(rng):
    case = scenarios.many_hops("square", 100, rng)
    offset = {node: rng.normal(0, 0.07) for node in case.network.nodes}
    return _changed(
        case, lambda links: [one._replace(range=one.range + offset[one.a] + offset[one.b]) for one in links]
    )


def _trento(rng):
    site = datasets.trento()
    case = with_anchors(site, rng.choice(site.network.nodes, 4, replace=False).tolist())
    return Scenario.of(case.network, case.truth)


_ELSEWHERE = {
    "A ring": _ring,
    "A flat hall in 3D, 40 × 40 × 6 m": lambda rng: _linked(
        rng, rng.uniform(0, (40, 40, 6), (100, 3)), [(0, 0, 0), (40, 0, 6), (40, 40, 0), (0, 40, 6)], 14
    ),
    "Anchors in the middle": lambda rng: _linked(
        rng, rng.uniform(0, 50, (100, 2)), [(18, 18), (32, 18), (32, 32), (18, 32)]
    ),
    "7 links a node": lambda rng: scenarios.many_hops("square", 100, rng, links=7),
    "40 links a node": lambda rng: scenarios.many_hops("square", 100, rng, links=40),
    "Half of 20 links missing at random": _walled,
    "1 cm of noise": lambda rng: scenarios.many_hops("square", 100, rng, std=0.01),
    "1 m of noise": lambda rng: scenarios.many_hops("square", 100, rng, std=1),
    "10 % outliers, noise not given": lambda rng: scenarios.many_hops(
        "square", 100, rng, outliers=0.1, std_known=False
    ),
    "Each radio adds an offset of 7 cm": _radio_offsets,
    "Signal strength, 30 % of the range": _signal,
    "The thesis's floor": lambda rng: scenarios.simple(15, 1, rng),
    "13 anchors, 100 mobiles": lambda rng: scenarios.large(seed=rng),
}
_SITES = {"Trento": lambda _: datasets.trento(), "Trento, four random anchors": _trento}


def _draw(name, trial, lossy):
    rng, make = np.random.default_rng([SEED, trial]), (_ELSEWHERE | _SITES).get(name)
    case = make(rng) if make else scenarios.many_hops(name, 100, rng)
    runs = [("joint", None, 0), ("dgn", 300, 0), ("dgn", 500, 0.2)][: 2 + lossy]
    solved = (
        locate(case.network, method, case.prior, rounds, protocol=Protocol(loss=loss, seed=trial), threads=1)
        for method, rounds, loss in runs
    )
    found = np.vstack([_scored(case, solution) for solution in solved])
    return np.pad(found, ((0, 0), (0, 100 - found.shape[1])), constant_values=np.nan)


def _row(name, draws, most=np.inf, lossy=False):
    drawn = np.hstack(in_parallel(_draw, [(name, trial, lossy) for trial in range(draws)], chunk=2))
    (ideal, ideal_radii, ideal_ok), *runs = np.split(drawn[:, ~np.isnan(drawn[0])], 2 + lossy)
    (errors, radii, ok), aimed = runs[0], most < np.inf
    row = [
        name,
        f"{np.median(errors):.2f}",
        against(np.median(errors) / np.median(ideal), most),
        against(np.mean(errors <= radii), *((0.98, 0.9) if aimed else (1, 0)), PERCENT),
        f"{np.median(radii) / np.median(ideal_radii):.1f}×",
        f"{ok.mean():.0%} ({ideal_ok.mean():.0%})",
        against(np.mean((ok > 0) & (errors > 3 * radii)), 0.01, form="{:.2%}"),
    ]
    for errors, radii, _ in runs[1:]:
        row += [
            against(np.median(errors) / np.median(ideal), max(most, 1.3)),
            f"{np.mean(errors <= radii):.1%}",
        ]
    print(*row, sep=" | ", flush=True)
    return row


_HEADINGS = (
    "Network",
    "Median error (m)",
    "Over joint",
    "Holds",
    "Radius over joint",
    "`ok` (joint)",
    "Wrong `ok`",
)


def dgn():
    rows = [
        _row(shape, _DRAWS, 1.5 if shape in ("C", "corridor") else 1.15, True) for shape in scenarios.SHAPES
    ]
    rows += [_row(site, 30, 1.15, True) for site in _SITES if downloads.available()]
    return markdown(rows, *_HEADINGS, "With loss: over joint", "With loss: holds")


def elsewhere():
    return markdown([_row(name, 40) for name in _ELSEWHERE], *_HEADINGS)


_BUDGETS = 100, 300, 1000, 3000


def _by_rounds(nodes, trial):
    case = scenarios.many_hops("square", nodes, (SEED, trial))
    runs = [("joint", None)] + [("dgn", rounds) for rounds in _BUDGETS]
    return [_scored(case, locate(case.network, method, None, rounds, threads=1)) for method, rounds in runs]


def _solve(_, nodes):
    locate(scenarios.many_hops("square", nodes, SEED).network, "dgn", threads=1)


def rounds():
    rows = []
    for nodes, draws in ((100, 40), (1000, 12), (10_000, 2)):
        ideal, *runs = np.concatenate(
            in_parallel(_by_rounds, [(nodes, trial) for trial in range(draws)], 1), 2
        )
        known = ~np.isnan(ideal[0])
        best = np.median(ideal[0, known])
        cells = [
            f"{np.median(errors) / best:.2f}×, {np.mean(errors <= radii):.0%}, {ok.mean():.0%}"
            for errors, radii, ok in (run[:, known] for run in runs)
        ]
        rows.append((f"{nodes:,}", draws, f"{best:.2f}", *cells))
    costs = [tenfold("dgn, {:,} to {:,} nodes", _solve, None, 100, 10_000)]
    return "\n".join(
        [
            markdown(rows, "Nodes", "Draws", "joint (m)", *(f"{each:,} rounds" for each in _BUDGETS)),
            markdown(costs, "300 rounds", "Time of the larger", "Time", "Memory", "Peak"),
        ]
    )
