"""Checking an answer against the ranges: a status for each node, and the reason for it."""

from typing import NamedTuple

import numpy as np

from vmploc.network import Array, Network
from vmploc.solution import REASONS, Solution
from vmploc.solvers.problem import Options, Problem
from vmploc.solvers.reporting import misfits
from vmploc.solvers.reporting.outcome import Outcome
from vmploc.solvers.reporting.symmetry import symmetries

#: A node is ambiguous when at least this share of its belief lies outside the best mode.
ELSEWHERE = 0.1
#: A prior has picked one arc of a ring if radius95 is below this share of the ring's radius.
_ARC = 0.7
#: A run is checked by a fit if its noise is below this share of its ranges, or its mean hops are above this.
_PRECISE, _MANY_HOPS = 0.04, 2.0
_NAMES = np.array(list(REASONS), dtype=object)
_CODE = {name: code for code, name in enumerate(REASONS)}


class Modes(NamedTuple):
    """Each mobile's two most probable places, and the radius about the first."""

    weights: Array  # (mobiles, 2)
    places: Array  # (mobiles, 2, 3)
    radii: Array  # (mobiles,)


def _is_stiff(problem: Problem, stds: Array) -> bool:
    """Whether messages spread a correction too slowly for a node to know that it is still wrong."""
    graph = problem.graph
    if not (graph.neighbour < problem.mobiles).any():
        return False
    if stds[graph.link].sum() < _PRECISE * problem.range[graph.link].sum():
        return True
    hops = misfits.hops(graph, np.ones(len(problem.points), dtype=bool))[problem.anchored]
    return hops.sum() > _MANY_HOPS * len(hops)


def _mirror(modes: Modes, images: Array, where: Array) -> None:
    modes.weights[where], modes.places[where, 1] = 0.5, images[where]


def judge(network: Network, options: Options, outcome: Outcome, modes: Modes, scores: Array) -> Array:
    """Each mobile's key in REASONS. A mirror image that the method has hidden is added to `modes`."""
    problem, (weights, places, radii) = outcome.problem, modes
    graph, mobiles, one_sided = problem.graph, problem.mobiles, outcome.sharpen is None
    points, sets = problem.points.copy(), misfits.linked_sets(graph)
    points[:mobiles] = places[:, 0]
    links = problem.range, outcome.link_stds, network.columns.logarithmic
    lifted = points.copy()
    lifted[:, 2] += problem.heights
    rings, *images = symmetries(lifted, graph, problem.axes, links, sets)
    ring = rings > 0 if one_sided else radii > _ARC * np.where(rings > 0, rings, np.inf)
    if len(graph.link):  # a group that swings about a hinge has no symmetry to show for it
        usual = np.maximum(problem.range, 10 * outcome.link_stds)[graph.link].mean()
        ring |= (radii > usual) & (weights[:, 0] > 1 - ELSEWHERE)
    # With no prior to break it, a set's mirror image fits exactly as well, whatever the method believes.
    for image, hidden in zip(images, (one_sided, one_sided or options.prior is None)):
        if hidden:
            image[:, 2] -= problem.heights[:mobiles]
            apart = ((image - places[:, 0]) ** 2).sum(axis=1) > radii**2
            _mirror(modes, image, (apart | (ring & one_sided)) & (weights[:, 0] > 1 - ELSEWHERE))

    bad = np.abs(scores) > Solution.DISTRUST
    found = {"two places": weights[:, 0] <= 1 - ELSEWHERE, "ring": ring}
    if outcome.fitted is None:
        unsettled, too_sure = outcome.run.drift > radii, np.zeros(mobiles, dtype=bool)
        if _is_stiff(problem, outcome.link_stds):
            from vmploc.solvers.joint.checking import check

            moved, error = check(network, options, outcome, lifted)
            unsettled, too_sure = unsettled | (moved > radii), np.hypot(moved, error) > 1.3 * radii
            # Where most nodes are off, the few that the fit left alone may sit in a fold.
            order, starts = sets
            share = np.add.reduceat(1.0 * (unsettled | too_sure)[order], starts[:-1]) / np.diff(starts)
            too_sure[order] |= np.repeat(share > 0.5, np.diff(starts))
        found = {"too sure": too_sure, "unsettled": unsettled, **found}
    if bad.any():
        own, region = misfits.outvoted(graph, bad, problem.axes)
        contradicted = misfits.against_anchors(graph, bad, len(points), problem.dimension, sets)
        found |= {"region": region, "anchors": contradicted, "own links": own}
    codes = np.zeros(mobiles, np.int64)
    for reason, where in (found | {"no path": ~problem.anchored}).items():  # the last that holds is given
        codes[where] = _CODE[reason]
    return _NAMES[codes]
