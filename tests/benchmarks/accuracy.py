"""How close the solvers come to their yardsticks."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from measuring import SEED, against, markdown
from peers import gtsam_solve

from builders import rms
from reference import brute_force, random_node_problem
from vmploc import datasets, downloads, locate, study
from vmploc.solvers.baselines import least_squares
from vmploc.solvers.problem import prepare
from vmploc.studies.trials import draw

TRIALS = 500
PERCENT = "{:.1%}"


def _in_parallel(function, jobs):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return np.array(list(pool.map(function, *zip(*jobs), chunksize=20)))


def _gap(components, seed):
    problem = random_node_problem(1000 * SEED + seed, components)
    return problem.divergence(problem.solve(components)) - brute_force(problem, components)


def minima():
    rows = []
    for name, components, tolerance, least in (("VMP", 1, 1e-4, 0.995), ("B-VMP", 2, 1e-2, 0.98)):
        share = np.mean(_in_parallel(_gap, product([components], range(1000))) < tolerance)
        rows.append(
            (name, f"{tolerance:g}", against(share, least=least, form=PERCENT), PERCENT.format(least))
        )
    return markdown(rows, "Node update", "Within", "Of 1,000 problems", "At least")


def _gtsam_errors(setting, trial):
    example = draw("simple", setting, SEED, trial)
    return example.errors(gtsam_solve(example.network, example.prior, 20))


def simple():
    told = {
        "Gaussian prior": {},
        "outline": {"prior": "floor"},
        "outline, absent links": {"prior": "floor", "absent_links": True},
    }
    kinds = {
        "default": {},
        "gaussian": {"noise": "gaussian"},
        "sampler": {"method": "sampler", "sweeps": 2000},
    }
    plan = {f"{kind} {name}": told[name] | kinds[kind] for name, kind in product(told, kinds)}
    result, rows = study(plan, radio_range=(10, 15), variance=(1, 3), trials=TRIALS, seed=SEED), []
    for setting in result.settings:
        gtsam = rms(_in_parallel(_gtsam_errors, product([setting], range(TRIALS))))
        for name in told:
            default, gaussian, limit = (result.rmse(f"{kind} {name}", **setting) for kind in kinds)
            bounds = (0.98, 0.92) if name != "Gaussian prior" else (1, 0)
            rows.append(
                (
                    f"{setting['radio_range']:g}, {setting['variance']:g}",
                    name,
                    f"{limit:.2f}",
                    against(default, gtsam, form="{:.2f}"),
                    *(against(rmse / limit, 1.1) for rmse in (default, gaussian)),
                    against(result.coverage(f"default {name}", **setting), *bounds, form=PERCENT),
                    f"{gtsam:.2f}" if name == "Gaussian prior" else "",
                )
            )
    headings = (
        "R, variance",
        "Told",
        "Sampler",
        "mbp",
        "Ratio",
        'With `noise="gaussian"`',
        "radius95 holds",
        "GTSAM, 20 starts",
    )
    return markdown(rows, *headings)


def _from_the_truth(example):
    problem = prepare(example.network, None)
    truth = np.array([*example.truth.values()]) - problem.origin[:2]
    return np.linalg.norm(least_squares.fit(problem, truth, np.ones(len(problem.range)))[0] - truth, axis=1)


def harder():
    plan = {"no prior": {"prior": "none"}, "Gaussian prior": {}, "outline": {"prior": "floor"}}
    large = study(plan, scenario="large", radio_range=20, variance=1, trials=200, seed=SEED)
    ideal = np.mean([_from_the_truth(draw("large", large.settings[0], SEED, trial)) for trial in range(200)])
    rows = [
        (f"13 anchors, 100 mobiles, {name}: mean error", large.errors(name).mean(), ideal, 1.25)
        for name in plan
    ]
    spoilt = study(["mbp"], radio_range=15, variance=1, outliers=(0, 0.1), trials=TRIALS, seed=SEED)
    rows.append(
        (
            "10 % of ranges too long: median error",
            *(np.median(spoilt.errors("mbp", outliers=o)) for o in (0.1, 0)),
            1.3,
        )
    )
    cells = [
        (name, f"{own:.2f}", f"{base:.2f}", against(own / base, most), f"{most}×")
        for name, own, base, most in rows
    ]
    return markdown(cells, "Case", "mbp (m)", "Reference (m)", "Ratio", "At most")


def real():
    if not downloads.available():
        print(f"real: skipped, {downloads.HOW_TO_GET}")
        return None
    sites = [
        (datasets.trento(), 0.30),
        (datasets.michigan(4), 1.1 * 0.41),
        (datasets.michigan(5), 1.1 * 0.51),
        (datasets.utah(), 1.1 * 2.16),
    ]
    rows, held = [], []
    for site, most in sites:
        solution = locate(site.network)
        inside = site.errors(solution.positions) <= solution.radius95.rows
        held += list(inside)
        errors = (
            against(rms(site.errors(found)), most, form="{:.2f}")
            for found in (solution.means, solution.positions)
        )
        rows.append((site.name, *errors, f"{most:.2f}", f"{inside.sum()} of {len(inside)}"))
    rows.append(("All", "", "", "", against(np.mean(held), least=0.8, form="{:.0%}")))
    return markdown(
        rows, "Site", "RMSE of `means` (m)", "Of `positions`", "At most", "radius95 holds (80 % at least)"
    )
