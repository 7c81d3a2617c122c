"""Errors that last: simulated rooms, and the public sets with and without calibration."""

from itertools import product

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown

import kind_cases
import lasting_cases as cases
from builders import mistyped, rms
from vmploc import datasets, locate, locate_all, scenarios, track

_DRAWS = 24
_MOTIONS = {"Standing": "standing", "Three spots": "spots", "Walking": "walking", "Both": "both"}
#: Metres: every second room has an offset, which is drawn from this deviation.
_OFFSET = 0.2


def _one_room(motion, outside, trial):
    """For each way: the mean error, that without calibration, the shares that hold and are wrongly ok."""
    offset = np.random.default_rng([SEED, trial]).normal(0, _OFFSET) * (trial % 2)
    journey, scores = cases.room((SEED, trial), motion, outside, offset=offset), []
    for way in cases.WAYS:
        (errors, radii, ok), plain = (cases.scored(journey, way, calibrate=each)[0] for each in (True, False))
        rivals = cases.least_squares_error(journey), np.nanmean(plain[0])
        scores.append(
            [np.nanmean(errors), *rivals, np.mean(errors <= radii), np.mean(ok * (errors > 3 * radii))]
        )
    return scores


def rooms():
    rows = []
    for (name, motion), outside in product(_MOTIONS.items(), (False, True)):
        scores = in_parallel(_one_room, [(motion, outside, trial) for trial in range(_DRAWS)], chunk=2)
        rows.append([f"{name}, {'outside' if outside else 'inside'}"])
        for error, *rivals, held, wrong in scores.mean(axis=0):
            shares = against(held, 0.98, 0.9, "{:.0%}"), against(wrong, 0.01, form=PERCENT)
            rows[-1] += [against(error / min(rivals), 1.1), *shares]
    columns = [text for way in cases.WAYS for text in (f"{way}: error", "holds", "wrong `ok`")]
    return markdown(rows, "Simulated", *columns)


def shadowing():
    rows = []
    for (exponent, decibels), (where, centre) in product(
        ((1.4, 4), (2.5, 2.5)), (("inside", (8, 7)), ("outside", (22, 7)))
    ):
        rows.append([f"Exponent {exponent}, {1.5 * decibels:.0f} dB, {where}"])
        for online in (True, False):
            drawn = [((SEED, trial), online, centre, exponent, decibels) for trial in range(_DRAWS)]
            errors, radii, _ = np.hstack(in_parallel(cases.shadowed, drawn, chunk=4))
            rows[-1] += [f"{rms(errors):.1f}", against(np.mean(errors <= radii), least=0.9, form="{:.0%}")]
    return markdown(rows, "Simulated", "Online: RMSE (m)", "holds", "Smoothed: RMSE (m)", "holds")


def _strained(fault, shape, nodes, trial):
    """The nodes that are ok and three radii off, and those that are ok.

    One anchor is 1 to 5 m off, or the ranges are 3 to 7 % too long or too short.
    """
    example, rng = scenarios.many_hops(shape, nodes, (SEED, trial)), np.random.default_rng([SEED, trial, 1])
    network, name, sign = example.network, f"a{rng.integers(1, 5)}", rng.choice([-1, 1])
    if fault == "A scale":
        ranges = network.columns.value * (1 + sign * rng.uniform(0.03, 0.07))
        network = network.with_columns(network.columns._replace(value=ranges))
    else:
        network = mistyped(network, name, sign * rng.uniform(1, 5) * rng.permutation([1, 0]))
    found = locate(network)
    ok = found.status.rows == "ok"
    return np.mean(ok & (example.errors(found.positions) > 3 * found.radius95.rows)), ok.mean()


def strained():
    rows = []
    for fault, nodes in product(("A typo", "A scale"), (30, 100)):
        rows.append([f"{fault}, {nodes} nodes"])
        for shape in ("square", "C", "corridor"):
            drawn = [(fault, shape, nodes, trial) for trial in range(40)]
            wrong, ok = in_parallel(_strained, drawn, chunk=2).mean(axis=0)
            rows[-1].append(f"{against(wrong, 0.01, form=PERCENT)}, {ok:.0%}")
    return markdown(rows, "Simulated fault", "Square", "C", "Corridor")


def _located(requests, calibrate, **options):
    solutions = locate_all([each.network for each in requests], calibrate=calibrate, **options)
    return kind_cases.scored(solutions, [each.truth for each in requests])[:2]


def _tracked(log, online, calibrate):
    found = track(log.anchors, log.readings, online=online, height=log.height, calibrate=calibrate)
    errors = log.errors(found)
    return errors[np.isfinite(errors)], found.radius95[np.isfinite(errors)]


def calibrated():
    if not datasets.available():
        return None
    sites = [datasets.trento(), datasets.michigan(4), datasets.michigan(5), *map(datasets.sustech, (1, 2, 3))]
    runs = {site.name: [_located(site.requests, each) for each in (True, False)] for site in sites}
    runs["Utah, as requests"] = [_located(datasets.utah_requests().requests, each) for each in (True, False)]
    for log, online in product(
        [load() for load in (*datasets.LOGS.values(), datasets.toronto)], (True, False)
    ):
        name = f"{log.name}, {'online' if online else 'smoothed'}"
        runs[name] = [_tracked(log, online, each) for each in (True, False)]
    rows = [
        (
            name,
            against(rms(errors) / rms(plain), 1.1),
            against(np.mean(errors <= radii), least=0.85, form="{:.0%}"),
        )
        for name, ((errors, radii), (plain, _)) in runs.items()
    ]
    return markdown(rows, "Set", "RMSE over that without calibration", "Holds")
