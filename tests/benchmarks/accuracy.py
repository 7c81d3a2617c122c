"""How close the solvers come to their yardsticks."""

from itertools import product

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown
from peers import gtsam_solve

from builders import from_the_truth, rms, with_anchors
from reference import brute_force, random_node_problem
from vmploc import datasets, downloads, locate, study
from vmploc.studies.trials import draw

TRIALS = 500


def _gap(components, seed):
    problem = random_node_problem(1000 * SEED + seed, components)
    return problem.divergence(problem.solve(components)) - brute_force(problem, components)


def minima():
    rows = []
    for name, components, tolerance, least in (("VMP", 1, 1e-4, 0.995), ("B-VMP", 2, 1e-2, 0.98)):
        share = np.mean(in_parallel(_gap, product([components], range(1000))) < tolerance)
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
        "joint": {"method": "joint"},
        "mbp": {"method": "mbp"},
        "sampler": {"method": "sampler", "sweeps": 2000},
    }
    plan = {f"{kind} {name}": told[name] | kinds[kind] for name, kind in product(told, kinds)}
    result, rows = study(plan, radio_range=(10, 15), variance=(1, 3), trials=TRIALS, seed=SEED), []
    for setting in result.settings:
        gtsam = rms(in_parallel(_gtsam_errors, product([setting], range(TRIALS))))
        for name in told:
            joint, mbp, limit = (result.rmse(f"{kind} {name}", **setting) for kind in kinds)
            bounds = (0.98, 0.92) if name != "Gaussian prior" else (1, 0)
            held = (result.coverage(f"{kind} {name}", **setting) for kind in ("joint", "mbp"))
            rows.append(
                (
                    f"{setting['radio_range']:g}, {setting['variance']:g}",
                    name,
                    f"{limit:.2f}",
                    f"{joint:.2f}",
                    against(mbp, gtsam, form="{:.2f}"),
                    against(joint / mbp, 1.03),
                    against(mbp / limit, 1.1),
                    ", ".join(against(share, *bounds, form=PERCENT) for share in held),
                    f"{gtsam:.2f}" if name == "Gaussian prior" else "",
                )
            )
    headings = (
        "R, variance",
        "Told",
        "Sampler",
        "joint",
        "mbp",
        "joint / mbp",
        "mbp / sampler",
        "radius95 holds (joint, mbp)",
        "GTSAM, 20 starts",
    )
    return markdown(rows, *headings)


def harder():
    plan = {"no prior": {"prior": "none"}, "Gaussian prior": {}, "outline": {"prior": "floor"}}
    large = study(plan, scenario="large", radio_range=20, variance=1, trials=200, seed=SEED)
    ideal = np.mean([from_the_truth(draw("large", large.settings[0], SEED, trial)) for trial in range(200)])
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
    rows = []
    for site, most in sites:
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
        rows.append((site.name, f"{most:.2f}", *cells))
    trento, rng = sites[0][0], np.random.default_rng(SEED)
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
    rows.append(("Trento, 30 random sets of four anchors", f"{most:.2f}", *cells))
    return markdown(rows, "Site", "Limit (m)", "joint (m)", "radius95 holds", "mbp (m)", "radius95 holds")
