"""How close the solvers come to their yardsticks."""

from itertools import product

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown
from peers import gtsam_solve

from builders import from_the_truth, rms, with_anchors
from reference import brute_force, random_node_problem
from vmploc import datasets, locate, study
from vmploc.datasets import downloads
from vmploc.studies.trials import draw

TRIALS = 500


def _gap(components, seed):
    problem = random_node_problem(1000 * SEED + seed, components)
    return problem.divergence(problem.solve(components)) - brute_force(problem, components)


def minima():
    rows = []
    for name, components, tolerance, least in (("VMP", 1, 1e-4, 0.995), ("B-VMP", 2, 1e-2, 0.98)):
        share = np.mean(in_parallel(_gap, product([components], range(1000))) < tolerance)
        rows.append((name, f"{tolerance:g}", against(share, least=least, form=PERCENT)))
    return markdown(rows, "Node update", "Within", "Of 1,000 problems")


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
        gtsam = rms(in_parallel(_gtsam_errors, product([setting], range(TRIALS))))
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


def _joint_and_mbp(reach, variance, trial):
    """(what is told, method, measure): the mean square error of `means`, and how often radius95 holds."""
    example = draw("simple", {"radio_range": reach, "variance": variance, "outliers": 0}, SEED, trial)
    told = (example.prior, None), (example.floor_plan, None), (example.floor_plan, reach)
    solved = [
        [locate(example.network, m, prior, radio_range=r) for m in ("joint", "mbp")] for prior, r in told
    ]
    return [
        [
            (np.mean(example.errors(s.means) ** 2), np.mean(example.errors(s.positions) <= s.radius95.rows))
            for s in both
        ]
        for both in solved
    ]


def floor():
    settings, rows = list(product((10, 15), (1, 3))), []
    found = in_parallel(_joint_and_mbp, [(*setting, trial) for setting in settings for trial in range(100)])
    for setting, means in zip(settings, found.reshape(len(settings), -1, 3, 2, 2).mean(axis=1)):
        for told, ((joint, held), (mbp, _)) in zip(
            ("Gaussian prior", "outline", "outline, absent links"), means
        ):
            cells = f"{joint**0.5:.2f}", f"{mbp**0.5:.2f}", against((joint / mbp) ** 0.5, 1.03)
            rows.append(("{}, {}".format(*setting), told, *cells, against(held, 0.98, 0.92, PERCENT)))
    return markdown(rows, "R, variance", "Told", "joint", "mbp", "Ratio", "joint's radius95 holds")


def harder():
    plan = {"no prior": {"prior": "none"}, "Gaussian prior": {}, "outline": {"prior": "floor"}}
    large = study(plan, scenario="large", radio_range=20, variance=1, trials=200, seed=SEED)
    ideal = np.mean([from_the_truth(draw("large", large.settings[0], SEED, trial)) for trial in range(200)])
    rows = [
        (f"13 anchors, 100 mobiles, {name}: mean error", large.errors(name).mean(), ideal, 1.25)
        for name in plan
    ]
    contaminated = study(["mbp"], radio_range=15, variance=1, outliers=(0, 0.1), trials=TRIALS, seed=SEED)
    rows.append(
        (
            "10 % of ranges too long: median error",
            *(np.median(contaminated.errors("mbp", outliers=o)) for o in (0.1, 0)),
            1.3,
        )
    )
    cells = [(name, f"{own:.2f}", f"{base:.2f}", against(own / base, most)) for name, own, base, most in rows]
    return markdown(cells, "Case", "mbp (m)", "Reference (m)", "Ratio")


def real():
    if not downloads.available():
        print(f"real: skipped, {downloads.HOW_TO_GET}")
        return None
    sites = [datasets.trento(), datasets.michigan(4), datasets.michigan(5), datasets.utah()]
    rows = []
    for site, most in zip(sites, (0.30, 1.1 * 0.41, 1.1 * 0.51, 1.1 * 2.16)):
        cells = []
        for method in ("joint", "mbp"):
            solution = locate(site.network, method)
            inside = site.errors(solution.positions) <= solution.radius95.rows
            errors = (rms(site.errors(found)) for found in (solution.means, solution.positions))
            limit = most if method == "joint" else np.inf
            cells += [
                ", ".join(against(e, limit, form="{:.2f}") for e in errors),
                f"{inside.sum()} of {len(inside)}",
            ]
        rows.append((site.name, f"{rms(from_the_truth(site)):.2f}", *cells))
    trento, rng = sites[0], np.random.default_rng(SEED)
    cases = [
        with_anchors(trento, rng.choice(trento.network.nodes, 4, replace=False).tolist()) for _ in range(30)
    ]
    most, cells = 1.15 * rms([from_the_truth(case, loss="cauchy", f_scale=0.2) for case in cases]), []
    for method in ("joint", "mbp"):
        solved = [(case, locate(case.network, method)) for case in cases]
        errors = [[case.errors(getattr(s, name)) for case, s in solved] for name in ("means", "positions")]
        limit, least = (most, 0.85) if method == "joint" else (np.inf, 0)
        held = np.mean(np.array(errors[1]) <= [s.radius95.rows for _, s in solved])
        cells += [", ".join(against(rms(e), limit, form="{:.2f}") for e in errors)]
        cells += [against(held, least=least, form="{:.0%}")]
    rows.append(("Trento, 30 random sets of four anchors", f"{most / 1.15:.2f}", *cells))
    return markdown(
        rows, "Site", "From the truth (m)", "joint (m)", "radius95 holds", "mbp (m)", "radius95 holds"
    )
