"""Readings that are not ranges, and anchors that are inexact or absent."""

import numpy as np
from measuring import PERCENT, SEED, against, in_parallel, markdown

import kind_cases as cases
from builders import rms
from vmploc import Network, aligned, bounds, cramer_rao, datasets, locate, locate_all, scenarios, track

_SITES = {"2D": cases.PLANE, "3D": cases.SPACE}
_HONESTY = "Holds", "`ok`", "Wrong `ok`"


def _honesty(errors, radii, ok, least=0.92, most=0.98):
    held = against(np.mean(errors <= radii), most, least, PERCENT)
    return held, f"{ok.mean():.0%}", f"{np.mean(ok & (errors > 3 * radii)):.1%}"


def _lone(site, kind, std):
    anchors, row = _SITES[site], [f"One tag, {site}: {kind}s, {std:g}{'°' if kind == 'angle' else ' m'}"]
    places, networks = cases.tags(anchors, kind, std, 1000, SEED)
    least = bounds.bound_map([*anchors.values()], places, std, kind)
    for method, count in (("joint", 1000), ("mbp", 200)):
        errors, radii, ok = cases.of_tag(locate_all(networks[:count], method), places)
        row += [against(rms(errors) / rms(least[:count]), 1.1), *_honesty(errors, radii, ok)]
    return row[:7]


def _padded(rows):
    """With NaN for the nodes that are not located."""
    return np.pad(np.vstack(rows), ((0, 0), (0, 30 - len(rows[0]))), constant_values=np.nan)


def _network(shape, angles, ranges, trial):
    network, truth = cases.with_angles(shape, 30, (SEED, trial), angles, ranges)
    solution = locate(network)
    found = cases.scored([solution], [truth])
    return _padded([*found, cramer_rao(network, truth).rows[solution.status.rows != "unlocated"]])


def _inexact(trial):
    rng, ((place,), (network,)) = (
        np.random.default_rng([SEED, trial]),
        cases.tags(cases.PLANE, "range", 0.05, 1, (SEED, trial, 1)),
    )
    told = {name: at + rng.normal(0, 0.3, 2) for name, at in cases.PLANE.items()}
    network = Network(told, network.ranges, anchor_stds=dict.fromkeys(told, 0.3))
    return np.vstack([*cases.of_tag([locate(network)], [place]), cramer_rao(network, {"T": place}).rows])


def _shape(shape, trial):
    example = scenarios.many_hops(shape, 30, (SEED, trial))
    solution = locate(Network({}, example.network.ranges, dimension=example.network.dimension), relative=True)
    sure = {node: at for node, at in solution.positions.items() if solution.status[node] == "ok"}
    true = aligned({**example.truth, **example.network.anchors}, sure or solution.positions)
    errors, radii, ok = cases.scored([solution], [true])
    return _padded([errors, radii, ok, np.nan * errors])


def _pooled(name, work, settings, draws):
    drawn = np.hstack(in_parallel(work, [(*settings, trial) for trial in range(draws)], chunk=10))
    errors, radii, ok, least = drawn[:, ~np.isnan(drawn[0])]
    over = "" if np.isnan(least).all() else against(rms(errors[ok > 0]) / rms(least[ok > 0]), 1.1)
    return name, over, *_honesty(errors, radii, ok > 0), "", ""


def kinds():
    noises = ("difference", 0.1), ("arrival", 0.05), ("angle", 1)
    rows = [_lone(site, *noise) for site in _SITES for noise in noises]
    rows += [
        _pooled("30 nodes, 2D: angles, 1°", _network, ("square", 1, 0), 40),
        _pooled("30 nodes, 3D: angles, 1°", _network, ("cube", 1, 0), 40),
        _pooled("30 nodes, 2D: 70 % ranges, 30 % angles", _network, ("square", 0.3, 0.7), 40),
        _pooled("One tag, anchors 0.3 m off", _inexact, (), 400),
        _pooled("30 nodes, 2D: no anchors", _shape, ("square",), 40),
        _pooled("30 nodes, 3D: no anchors", _shape, ("cube",), 40),
    ]
    return markdown(rows, "Simulated", "Over the bound", *_HONESTY, "mbp: over the bound", "holds")


def echoes():
    rows = []
    for room in cases.ROOMS:
        examples = cases.echoing(room, 400, SEED)
        solutions = locate_all([each.network for each in examples], prior=examples[0].prior)
        errors, radii, ok = cases.scored(solutions, [each.truth for each in examples])
        median = against(np.median(errors), np.inf if room == "symmetric" else 0.3, form="{:.2f}")
        rows.append((room, median, *_honesty(errors, radii, ok, 0.9, 1)))
    return markdown(rows, "Room", "Median error (m)", *_HONESTY)


def _surveyed(found, true, scale=False):
    """Each node's error after the best fit, and its radius95."""
    moved = aligned({name: own.position for name, own in found.items()}, true, scale)
    return np.transpose(
        [(np.linalg.norm(moved[name] - true[name]), 2.45 * own.std) for name, own in found.items()]
    )


def sites():
    if not datasets.available(
        "toronto-tdoa", "sustech-angles", "trento-plant", "chemnitz-labyrinth", "cmu-plaza"
    ):
        return None
    drone, plant, found = datasets.toronto(), datasets.trento(), {}
    for name, online, most in (("Toronto, online", True, 0.32), ("Toronto, smoothed", False, 0.17)):
        path = track(drone.anchors, drone.readings, online=online)
        path = path.part(path.status != "unlocated")
        found[name] = most, drone.errors(path), path.radius95
    halls = [datasets.sustech(layout).requests for layout in (1, 2, 3)]
    heard = [each for hall in halls for each in locate_all([request.network for request in hall])]
    found["SUSTech, three layouts"] = (
        0.145,
        *cases.scored(heard, [r.truth for hall in halls for r in hall])[:2],
    )
    shape = locate(Network({}, plant.network.ranges), relative=True)
    true = aligned({**plant.truth, **plant.network.anchors}, shape.positions)
    found["Trento, no anchors"] = np.inf, *cases.scored([shape], [true])[:2]
    for log, most, scale in ((datasets.labyrinth(), 0.15, False), (datasets.plaza(), 0.3, True)):
        radios = track(None, log.readings, relative=True).refined
        found[f"{log.name}, anchors from the walk"] = most, *_surveyed(radios, log.anchors, scale)
    rows = [
        (name, against(rms(errors), most, form="{:.3f}"), f"{np.mean(errors <= radii):.0%}")
        for name, (most, errors, radii) in found.items()
    ]
    return markdown(rows, "Set", "RMSE (m)", "Holds")
