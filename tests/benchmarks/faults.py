"""Installations with a fault: how honest each way of solving is, what it names, and what that costs."""

from itertools import product
from unittest import mock

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown, side_by_side
from scipy import optimize, stats

import site_cases as cases
from vmploc import locate, locate_all, track

_SITES = 40
_LABELS = {
    "sound": "None",
    "sound 3D": "None, in 3D",
    "moved": "An anchor mistyped by 1 to 3 m",
    "hanging": "Anchors 1 to 3 m above the tag, unsaid",
    "swapped": "Two anchors swapped",
    "feet": "Feet for metres",
    "walls": "Walls of 0.2 to 0.6 m",
    "floors": "Two floors",
    "blocked": "A rack, and 10 % outliers",
    "level": "Anchors nearly level",
    "line": "Anchors nearly in line",
    "frozen": "A frozen range",
    "bearings": "Bearings from a wrong zero",
    "signal": "Signal strength outside the receivers",
    "Wi-Fi": "Wi-Fi, with offsets of metres",
}


def _is_named(fault, culprits, findings):
    first = findings[0] if findings else ""
    if fault == "moved":
        return first.startswith(repr(culprits[0])) and "or else" not in first
    return "above or below" in first if fault == "hanging" else bool(findings)


def _one_site(fault, count, way, trial):
    walk, culprits = cases.installation((SEED, trial), fault, count)
    (errors, radii, ok), found = cases.solved(walk, way)
    shares = ok * (errors > radii), ok * (errors > 3 * radii), ok, errors <= radii
    named = _is_named(fault, culprits, found.findings)
    return *np.mean(shares, axis=1), np.nanmedian(errors), named


def _scores(faults, count=None):
    """By fault, (ways, 6, sites): ok and outside, wrong ok, ok, held, the median error, and named."""
    found = in_parallel(_one_site, [*product(faults, [count], cases.WAYS, range(_SITES))])
    return dict(zip(faults, found.reshape(len(faults), len(cases.WAYS), _SITES, -1).swapaxes(2, 3)))


def _honesty(scores):
    outside, wrong, ok = scores[:3].mean(axis=1)
    return f"{against(outside, 0.15, form='{:.0%}')}, {against(wrong, 0.01, form=PERCENT)}, {ok:.0%}"


def _office(trial, radios, size):
    network, truth = cases.office((SEED, trial), radios, size)
    found = locate(network)
    return np.mean([np.linalg.norm(found.positions[m] - truth[m]) <= found.radius95[m] for m in found.means])


def faults():
    scores = _scores(cases.FAULTS)
    rows = [(_LABELS[fault], *map(_honesty, own)) for fault, own in scores.items()]
    ways = "One request", "All requests", "Smoothed", "Online"
    named = [
        ("A sound site is accused", *(against(s[5].mean(), 0.05, form="{:.0%}") for s in scores["sound"]))
    ]
    for fault, what in (("moved", "A mistyped anchor"), ("hanging", "A missing height")):
        ratios = [np.median(own[4] / sound[4]) for own, sound in zip(scores[fault], scores["sound"])]
        named.append((f"{what} is named", *(f"{own[5].mean():.0%}" for own in scores[fault])))
        named.append(("Its error, over the sound site's", *(f"{ratio:.2f}×" for ratio in ratios)))
    held = (against(own[3].mean(), least=0.85, form="{:.0%}") for own in _scores(["Wi-Fi"], 3)["Wi-Fi"])
    named.append(("Three Wi-Fi access points: holds", *held))
    for where, radios, size in (("an office", 44, (14, 13)), ("a long hall", 70, (45, 8))):
        share = in_parallel(_office, [(trial, radios, size) for trial in range(12)], chunk=1).mean()
        name = f"Signal strength alone, {radios} radios in {where}: holds"
        named.append((name, against(share, least=0.85, form="{:.0%}")))
    return markdown(rows, "Simulated fault", *ways) + "\n" + markdown(named, "Simulated", *ways)


def _one_group(is_sparse, fault, way, trial):
    (errors, radii, ok), _ = cases.group_solved(cases.group((SEED, trial), fault, is_sparse), way)
    return np.mean([ok * (errors > radii), ok * (errors > 3 * radii), ok], axis=1)


def among_peers():
    rows = []
    for is_sparse, fault in product((False, True), ("sound", "moved", "swapped")):
        settings = [[(is_sparse, fault, way, trial) for trial in range(_SITES)] for way in cases.WAYS[1:]]
        cells = (_honesty(in_parallel(_one_group, each).T) for each in settings)
        rows.append(("11 to 14 m" if is_sparse else "25 m", _LABELS[fault], *cells))
    return markdown(rows, "Radio range", "Simulated fault", "All requests", "Smoothed", "Online")


def _shows_a_fault(network, place):
    """Whether the chi-squared test at 1 % rejects the site as given, by SciPy's fit from that place."""
    _, ranges, stds = network.columns[:3]
    anchors = np.array([network.anchors[network.nodes[node]] for node in network.columns.ends.max(axis=1)])
    found = optimize.least_squares(lambda at: (ranges - np.linalg.norm(anchors - at, axis=1)) / stds, place)
    return stats.chi2.sf(2 * found.cost, len(ranges) - len(place)) < 0.01


def _with_noise_given(fault, trial):
    walk, _ = cases.installation((SEED, trial), fault)
    std, scores = 1.7 if fault == "Wi-Fi" else 0.1, []
    for time, network in [*cases.rounds(walk).items()][10::30]:
        network = network.with_columns(network.columns._replace(std=np.full(network.range_count, std)))
        found = locate(network)
        place, is_ok = found.positions["T"], found.status["T"] == "ok"
        radii = is_ok * np.linalg.norm(place - walk.at("T", [time])) / found.radius95["T"]
        scores.append((radii > 1, radii > 3, is_ok, radii > 3 and _shows_a_fault(network, place)))
    return np.mean(scores, axis=0)


def single():
    rows = []
    for fault in ("moved", "swapped", "walls", "blocked", "Wi-Fi"):
        scores = in_parallel(_with_noise_given, [(fault, trial) for trial in range(_SITES)]).T
        rows.append((_LABELS[fault], _honesty(scores), against(scores[3].mean(), 0.01, form=PERCENT)))
    return markdown(rows, "Simulated fault", "One request, noise given", "Wrong `ok` that the ranges show")


def _unweighed(work):
    def run():
        with mock.patch("vmploc.sites.weighing.Installation.of", return_value=None):
            work()

    return run


def weighing():
    walk, _ = cases.installation((SEED, 0), "sound", 5)
    requests = [*cases.rounds(walk).values()]
    works = {
        "One request": lambda: locate(requests[0]).status,
        f"{len(requests)} requests": lambda: locate_all(requests),
        f"{len(walk.readings)} readings, smoothed": lambda: track(walk.anchors, walk.readings),
        f"{len(walk.readings)} readings, online": lambda: track(walk.anchors, walk.readings, online=True),
    }
    times = {name: 1e3 * side_by_side(work, _unweighed(work), rounds=7) for name, work in works.items()}
    rows = [(name, f"{own:.0f}", against(own / bare, 1.5)) for name, (own, bare) in times.items()]
    return markdown(rows, "A sound site, simulated", "ms", "Over the same without weighing")
