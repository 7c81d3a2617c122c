"""A very large network with anchors all over it, fitted in overlapping patches.

Factorising the whole takes time and memory that grow faster than its size. But an anchor stops an error
from spreading, so what lies a few anchors away says next to nothing of a node. Each patch is therefore
fitted alone, with a margin around it whose answers are thrown away.
"""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.problem import Options
from vmploc.core.progress import counted
from vmploc.methods.joint.constants import MOST_OVERLAP, PATCH
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.fitting import Fitted, fit_whole
from vmploc.methods.joint.model import path_lengths
from vmploc.methods.joint.stacking import Stack

#: The mobiles that a patch answers for, and those together with its margin.
Patch = tuple[Array, Array]


def _hops(graph: Any, sources: Array, most: float = np.inf) -> Array:
    return csgraph.dijkstra(graph, indices=sources, unweighted=True, limit=most, min_only=True)


def _halved(graph: Any, nodes: Array) -> list[Array]:
    """Compact parts of at most PATCH nodes, by cutting across the longest way through them."""
    if len(nodes) <= PATCH:
        return [nodes]
    one = _hops(graph, nodes[[np.argmax(_hops(graph, nodes[:1])[nodes])]])[nodes]
    other = _hops(graph, nodes[[np.argmax(one)]])[nodes]
    halves = np.array_split(nodes[np.argsort(one - other, kind="stable")], 2)
    return [part for half in halves for part in _halved(graph, half)]


def cover(whole: Stack) -> list[Patch]:
    """The patches; none if the stack is better fitted as one."""
    model, free = whole.model, whole.model.free
    if np.bincount(whole.moment, free).max() <= 2 * PATCH or model.kinds or whole.anchor_std.any():
        return []
    graph = path_lengths(model)
    remotest = _hops(graph, (~free).nonzero()[0])[free].max() if not free.all() else np.inf
    if remotest == np.inf:
        return []
    label = csgraph.connected_components(graph)[1]
    sizes = np.bincount(label, free)
    cores = [
        core
        for own in (sizes > PATCH).nonzero()[0]
        for core in _halved(graph, (free & (label == own)).nonzero()[0])
    ]
    # Small islands go together, to have enough readings to learn from.
    bundle = np.where(sizes > PATCH, -1, np.cumsum(sizes * (sizes <= PATCH)) // PATCH)[label]
    cores += [(free & (bundle == own)).nonzero()[0] for own in np.unique(bundle[free & (bundle >= 0)])]
    patches = [(core, (free & np.isfinite(_hops(graph, core, remotest + 1))).nonzero()[0]) for core in cores]
    return patches if sum(len(mobiles) for _, mobiles in patches) < MOST_OVERLAP * free.sum() else []


def _typical(found: list[Calibration]) -> Calibration:
    """Each patch has learned for itself. This has the medians, and what most of them learned."""
    names = dict.fromkeys(name for each in found for name in each.learned)
    learned = tuple(name for name in names if 2 * sum(name in each.learned for each in found) > len(found))
    typical: dict[str, Any] = {}
    for field in fields(Calibration):
        values = [value for each in found if (value := getattr(each, field.name)) is not None]
        if values and isinstance(values[0], float):
            typical[field.name] = float(np.median(values))
        elif field.name in learned:
            typical[field.name] = {radio: value for radios in values for radio, value in radios.items()}
    return Calibration(learned=learned, **typical)


def fit_each(whole: Stack, patches: list[Patch], options: Options) -> Fitted:
    model = whole.model.with_columns(value=whole.model.range.copy(), std=whole.model.std.copy())
    points, owner = model.mean.copy(), model.ends.min(axis=1)  # a request's mobiles come before its anchors
    unused, calibrated, relative = np.empty(0), np.zeros(len(owner)), np.zeros(len(owner))
    spread = Spread(np.zeros((len(points), 3, 3)), unused, unused, unused, calibrated, relative, 0.0)
    modes, endings = [], []
    for core, mobiles in counted(patches, "fitting patches", len(patches)):
        own, nodes, links = whole.cut(mobiles)
        fit = fit_whole(own, options)
        inner, owned = np.isin(nodes, core), np.isin(owner[links], core)
        points[nodes[inner]], spread.nodes[nodes[inner]] = fit.points[inner], fit.spread.nodes[inner]
        for into, found in (
            (model.range, fit.model.range),
            (model.std, fit.link_stds),
            (calibrated, fit.spread.calibrated),
            (relative, fit.spread.relative),
        ):
            into[links[owned]] = found[owned]
        for mode in fit.modes:
            kept = inner[mode.nodes]
            modes.append(mode._replace(nodes=nodes[mode.nodes[kept]], shifts=mode.shifts[kept]))
        endings.append((len(core), fit.calibration, fit.model.tail, fit.steps, fit.converged))
    # A stray tag is a patch too, but has no say in what is typical.
    _, calibrations, tails, steps, converged = zip(*(each for each in endings if 4 * each[0] > PATCH))
    model.std[np.isnan(model.std)] = np.nanmedian(model.std)  # between two anchors
    model = model._replace(tail=sorted(tails)[len(tails) // 2])
    calibration = _typical([*calibrations])
    return Fitted(model, model.std, points, spread, modes, calibration, max(steps), all(converged))
