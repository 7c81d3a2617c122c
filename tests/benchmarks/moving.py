"""Tracking: accuracy on public and simulated logs, pace beside peers, and ten times the log."""

from dataclasses import replace
from functools import cache

import numpy as np
import peers
from measuring import PERCENT, SEED, against, in_parallel, markdown, side_by_side
from scale import tenfold

import journey_cases as cases
from vmploc import datasets, track
from vmploc import journeys as simulated

#: Metres: the RMSE of a constant-velocity filter and of a smoother, each tuned against the truth.
_TUNED = {
    "Labyrinth": (0.223, 0.088),
    "Plaza": (0.79, 0.40),
    "Hanyang": (0.377, 0.263),
    "Intel": (6.37, 4.73),
    "Drones": (0.594, 0.279),
}
_DRAWS, _AFTER = 20, 5.0
_POSTS = [(0, 0, 0), (12, 0, 4), (12, 10, 0), (0, 10, 4), (6, -1, 5), (6, 11, 1)]
#: By name, a simulated log for each seed, and the deviation for its bound if it has one.
_SIMULATED = {
    "10 nodes, 3 anchors": (lambda seed: simulated.wander(10, 3, 60, seed, period=0.5), 0.1),
    "1 node, 4 anchors": (lambda seed: simulated.wander(1, 4, 120, seed), 0.1),
    "The same, 1 m of noise": (lambda seed: simulated.wander(1, 4, 120, seed, std=1.0), 1.0),
    "The same, 15 % outliers": (lambda seed: simulated.wander(1, 4, 120, seed, outliers=0.15), None),
    "The same, 0.1 m that lasts": (lambda seed: simulated.wander(1, 4, 120, seed, lasting=0.1), None),
    "10 nodes, reach 15 m": (
        lambda seed: simulated.wander(10, 3, 60, seed, period=0.5, radio_range=15),
        None,
    ),
    "3D, 4 nodes": (lambda seed: simulated.wander(4, _POSTS[:4], 40, seed, roam=(2.5, 2.5, 0.7)), None),
    "3 km site, 25 m/s": (
        lambda seed: simulated.wander(1, 100 * simulated.ANCHORS, 200, seed, 25, 600, std=3, period=1),
        None,
    ),
    "Carried 9 m in a gap": (lambda seed: cases.carried(seed[1]), None),
    "1 of 4 anchors blocked": (lambda seed: cases.blocked(seed[1]), None),
    "1 of 3 anchors blocked": (lambda seed: cases.blocked(seed[1], anchors=3), None),
}
#: Groups that hear few anchors: the mobiles, the anchors, and how they are measured.
_GROUPS = {
    "10 nodes, reach 15 m": (10, 3, {"radio_range": 15}),
    "The same, 10 % outliers": (10, 3, {"radio_range": 15, "outliers": 0.1}),
    "10 nodes, reach 13 m": (10, 3, {"radio_range": 13}),
    "5 nodes, reach 16 m": (5, 3, {"radio_range": 16}),
}


def _tracked(journey, online):
    return track(journey.anchors, journey.readings, online=online, height=journey.height)


def _honesty(errors, radii, ok):
    return np.mean(errors <= radii), np.mean((ok > 0) & (errors > 3 * radii))


def logs():
    if not datasets.available(*datasets.LOGS):
        return None
    rows = []
    for journey in (load() for load in datasets.LOGS.values()):
        for online, tuned in zip((True, False), _TUNED[journey.name]):
            found = _tracked(journey, online)
            errors = journey.errors(found)
            known, ok = np.isfinite(errors), found.status == "ok"
            rmse, (held, wrong) = (
                np.sqrt(np.mean(errors[known] ** 2)),
                _honesty(errors[known], found.radius95[known], ok[known]),
            )
            name = f"{journey.name}, {'online' if online else 'smoothed'}"
            width = against(1 / np.quantile(errors[known] / found.radius95[known], 0.95), 1.5, 0.7)
            shares = against(held, least=0.85, form="{:.0%}"), width, f"{ok.mean():.0%}", f"{wrong:.1%}"
            rows.append(
                (
                    name,
                    f"{rmse:.3f}",
                    against(rmse / tuned, 1.1),
                    f"{np.nanmedian(found.radius95):.2f}",
                    *shares,
                )
            )
    return markdown(
        rows, "Log", "RMSE (m)", "Over tuned", "Median radius95 (m)", "Holds", "Width", "`ok`", "Wrong `ok`"
    )


def _one_draw(name, trial):
    """Online and smoothed: the mean square error, its bound, and the shares that hold and are wrongly ok."""
    (make, std), scores = _SIMULATED[name], []
    journey = make((SEED, SEED + trial))
    times, *bounds = (
        cases.posterior_bound(journey, std) if std else (np.full(1, _AFTER), *np.full((2, 1), np.nan))
    )
    for online, bound in zip((True, False), bounds):
        found = _tracked(journey, online)
        found = found.part((found.time >= _AFTER) & (found.status != "unlocated"))
        errors = journey.errors(found)
        honesty = _honesty(errors, found.radius95, found.status == "ok")
        scores.append([np.mean(errors**2), bound[times >= _AFTER].mean(), *honesty])
    return scores


def journeys():
    rows = []
    for name in _SIMULATED:
        scores = in_parallel(_one_draw, [(name, trial) for trial in range(_DRAWS)], chunk=2).mean(axis=0)
        rows.append([name])
        for square, bound, held, wrong in scores:
            over = "" if np.isnan(bound) else against(np.sqrt(square / bound), 1.1)
            rows[-1] += [f"{np.sqrt(square):.3f}", over, against(held, 0.98, 0.92, PERCENT), f"{wrong:.1%}"]
    columns = "over the bound", "holds", "wrong `ok`"
    return markdown(rows, "Simulated", "Online: RMSE (m)", *columns, "Smoothed: RMSE (m)", *columns)


def _one_group(name, trial):
    """Online and smoothed: the median error, and the shares that hold, are wrongly ok and are ok."""
    (mobiles, anchors, measuring), scores = _GROUPS[name], []
    journey = simulated.wander(mobiles, anchors, 30, (SEED, trial), period=0.5, **measuring)
    for online in (True, False):
        found = _tracked(journey, online)
        found = found.part((found.time >= _AFTER) & (found.status != "unlocated"))
        errors, ok = journey.errors(found), found.status == "ok"
        scores.append([np.median(errors), *_honesty(errors, found.radius95, ok), ok.mean()])
    return scores


def groups():
    rows = []
    for name in _GROUPS:
        draws = in_parallel(_one_group, [(name, trial) for trial in range(4 * _DRAWS)], chunk=2)
        rows.append([name])
        for errors, held, wrong, ok in draws.transpose(1, 2, 0):
            shares = f"{held.mean():.1%}", f"{ok.mean():.0%}", f"{wrong.mean():.1%} ({wrong.max():.0%})"
            rows[-1] += [f"{np.median(errors):.2f}", *shares]
    columns = "holds", "`ok`", "wrong `ok`"
    return markdown(rows, "Simulated", "Online: error (m)", *columns, "Smoothed: error (m)", *columns)


def _pace(name, journey):
    smoothed = _tracked(journey, False)
    settings = max(smoothed.calibration.noise, 0.1), float(np.median([*smoothed.motion_noise.values()]))
    start, online = {node: smoothed.of(node).position[0] for node in smoothed.nodes}, _tracked(journey, True)
    rough = replace(online, position=np.nan_to_num(online.position), velocity=np.nan_to_num(online.velocity))
    graph = peers.gtsam_path_graph(journey, rough, *settings)
    ours, filterpy, smoother, building, solving = side_by_side(
        lambda: _tracked(journey, True),
        lambda: peers.filterpy_track(journey, start, *settings),
        lambda: _tracked(journey, False),
        lambda: peers.gtsam_path_graph(journey, rough, *settings),
        lambda: peers.gtsam_smooth(*graph),
    )
    count = len(journey.readings)
    return (
        f"{name}, {count:,}",
        f"{count / ours:,.0f}",
        against(filterpy / ours, least=10, form="{:.1f}×"),
        f"{smoother:.2f}",
        against(smoother / (building + solving), 1),
        f"{smoother / solving:.2f}×",
    )


def pace():
    rows = [
        _pace("Simulated, 1 node", simulated.wander(1, 4, 1000, SEED)),
        _pace("Simulated, 10 nodes", simulated.wander(10, 3, 120, SEED, period=0.5)),
    ]
    if datasets.available(*datasets.LOGS):
        rows += [_pace(log.name, log) for log in (datasets.labyrinth(), datasets.plaza(), datasets.drones())]
    headings = "Log, readings", "Online: readings a second", "over filterpy's", "Smoothing (s)"
    return markdown(rows, *headings, "over GTSAM's time", "over its optimiser's alone")


@cache
def _long_log(readings):
    return simulated.measure(cases.SQUARE, {"T": cases.loop(readings / 80)}, period=0.05, seed=SEED)


def _follow(online, readings):
    _tracked(_long_log(readings), online)


def length():
    rows = [
        tenfold(name + ", {:,} to {:,} readings", _follow, online, 1000, 1_000_000)
        for name, online in (("Online", True), ("Smoothed", False))
    ]
    return markdown(rows, "Ten times the log", "Time of the longer", "Time", "Memory", "Peak")
