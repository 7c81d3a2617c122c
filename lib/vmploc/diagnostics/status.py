"""Checking an answer against the ranges: a status for each node, and the reason for it."""

from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ARRIVAL, ECHO, RANGE
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome
from vmploc.core.problem import ANY_HEIGHT, Options, Problem, owners
from vmploc.core.runtime import LARGE
from vmploc.core.solution import ELSEWHERE, REASONS, Solution, site_width
from vmploc.diagnostics import misfits
from vmploc.diagnostics.symmetry import symmetries

#: A prior has picked one arc of a ring if radius95 is below this share of the ring's radius.
_ARC = 0.7
#: A run is checked by a fit if its noise is below this share of its ranges, or if more than so many
#: mobiles, and this share of them, hear no anchor.
_PRECISE, _REMOTE, _REMOTE_SHARE = 0.04, 8, 0.25
#: A radius is too small if the error that this fit expects is so many times larger.
_TOO_SURE = 1.3
#: Deviations: a wider radius from echoes takes in other ways to match them to the walls.
_ECHO_RADII = 15
#: Of the anchors' half span: outside them, a wider radius means that little but the direction is known.
_FAR = 0.25
#: Deviations: a shorter link counts as this long, in judging whether a group swings.
_SWING = 10
_NAMES = np.array(list(REASONS), dtype=object)
_CODE = {name: code for code, name in enumerate(REASONS)}

Sets = tuple[Array, Array]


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
    if problem.kinds or stds[graph.link].sum() < _PRECISE * problem.range[graph.link].sum():
        return True
    hops = misfits.hops(graph, np.ones(len(graph.link), dtype=bool))[problem.anchored]
    return int(np.sum(hops > 1)) > max(_REMOTE, _REMOTE_SHARE * len(hops))


def lifted(problem: Problem, places: Array) -> Array:
    """(nodes, 3) the mobiles' best places and the anchors, at their heights."""
    points = np.concatenate([places[:, 0], problem.points[problem.mobiles :]])
    points[:, 2] += problem.heights
    return points


def _having(problem: Problem, links: Array) -> Array:
    """(mobiles,) whether each has one of the marked links."""
    return np.bincount(owners(problem.graph), links[problem.graph.link], problem.mobiles) > 0


def _over_sets(values: Array, sets: Sets) -> Array:
    """For each mobile, the sum of the values in its set of linked mobiles."""
    (order, starts), found = sets, np.empty(len(values))
    found[order] = np.add.reduceat(1.0 * values[order], starts[:-1]).repeat(starts[1:] - starts[:-1])
    return found


def _open_ended(network: Network, outcome: Outcome, modes: Modes) -> dict:
    """Where readings other than ranges leave the place open."""
    problem = outcome.problem
    assert problem.kinds
    kind, site = problem.kinds.kind, network.columns.range[-1]
    echoed, unranged = _having(problem, kind == ECHO), ~_having(problem, (kind == RANGE) | (kind == ECHO))
    single, turned = modes.weights[:, 0] > 1 - ELSEWHERE, not outcome.headings_sure
    outside = np.linalg.norm(modes.places[:, 0], axis=1) > site
    readers = network.columns.ends[problem.kinds.starts_clock, 0]
    spent = np.bincount(readers, minlength=problem.mobiles)[: problem.mobiles]
    return {
        "far": unranged & (modes.radii > site * np.where(outside, _FAR, 1)) & single,
        "ring": unranged
        & (np.diff(problem.graph.first) - spent < problem.axes)
        & (modes.radii > _FAR * site),
        "two places": (echoed & (modes.radii > _ECHO_RADII * outcome.link_stds.max())) | (unranged & turned),
    }


def _swinging(outcome: Outcome, modes: Modes, sets: Sets) -> Array:
    """A group that swings about a hinge has no symmetry to show for it, but is unsure by more than a link."""
    graph, mobiles = outcome.problem.graph, outcome.problem.mobiles
    lengths = np.maximum(outcome.problem.range, _SWING * outcome.link_stds)[graph.link]
    total = _over_sets(np.bincount(owners(graph), lengths, mobiles), sets)
    single = modes.weights[:, 0] > 1 - ELSEWHERE
    return (modes.radii * _over_sets(np.diff(graph.first), sets) > total) & single


def _vague(problem: Problem, modes: Modes) -> Array:
    """The site is that of the anchors, and of the mobiles that hear each other."""
    helpers = problem.graph.neighbour[problem.graph.neighbour < problem.mobiles]
    return modes.radii > site_width(
        np.concatenate([problem.points[problem.mobiles :], modes.places[helpers, 0]])
    )


def _unsettled(outcome: Outcome, modes: Modes) -> Array:
    """Which mobiles are on their way to another place, or take most of their messages from such."""
    graph, moving = outcome.problem.graph, (outcome.rounds.drift if outcome.rounds else 0) > modes.radii
    if not moving.any():
        return moving
    senders = np.concatenate([moving, np.zeros(len(outcome.problem.points) - len(moving), dtype=bool)])
    return moving | (np.bincount(owners(graph), senders[graph.neighbour] - 0.5, len(moving)) > 0)


def _rings(network: Network, options: Options, outcome: Outcome, modes: Modes, sets: Sets) -> Array:
    """Which mobiles lie on a ring or a shell. A mirror image that the method hid is added to `modes`."""
    problem, (weights, places, radii), one_sided = outcome.problem, modes, outcome.sharpen is None
    links = problem.range, np.minimum(outcome.link_stds, problem.std), network.columns.logarithmic
    points = lifted(problem, places)
    rings, *images = symmetries(points, problem.graph, problem.axes, links, sets)
    if problem.kinds or outcome.frame:  # only distances have these symmetries, and a frame settles them
        kind = problem.kinds.kind if problem.kinds else np.zeros(len(problem.range))
        directed = (_over_sets(_having(problem, kind > ARRIVAL), sets) > 0) | bool(outcome.frame)
        rings[directed | _having(problem, kind == ARRIVAL)] = 0
        for image in images:
            image[directed] = points[: problem.mobiles][directed]
    ring = rings > 0 if one_sided else radii > _ARC * np.where(rings > 0, rings, np.inf)
    if radii.max(initial=0) > _SWING * outcome.link_stds.min(initial=np.inf):
        ring |= _swinging(outcome, modes, sets)
    is_unbounded = options.prior is options.radio_range is None and options.band == ANY_HEIGHT
    # With nothing but ranges, a whole set's mirror image fits exactly as well, whatever the method believes.
    for image, hidden in zip(images, (one_sided, one_sided or is_unbounded)):
        if hidden and ((image != points[: problem.mobiles]).any() or rings.any()):
            image[:, 2] -= problem.heights[: problem.mobiles]
            apart = ((image - places[:, 0]) ** 2).sum(axis=1) > radii**2
            where = (apart | ((rings > 0) & one_sided)) & (weights[:, 0] > 1 - ELSEWHERE)
            weights[where], places[where, 1] = 0.5, image[where]
    return ring


def _second_opinion(network: Network, options: Options, outcome: Outcome, modes: Modes, sets: Sets) -> dict:
    """What the joint fit says of another method's answer, so that "ok" means the same for both."""
    problem, is_stiff = outcome.problem, _is_stiff(outcome.problem, outcome.link_stds)
    has_echoes = problem.kinds is not None and (problem.kinds.kind == ECHO).any()
    # One Gaussian cannot tell that another place fits. A method that keeps every mode can, over a few hops.
    is_blind = outcome.sharpen is None and problem.mobiles <= LARGE
    if outcome.fitted is not None or has_echoes or not (is_stiff or is_blind) or not problem.anchored.any():
        return {}
    from vmploc.diagnostics.refit import SecondOpinion

    opinion = SecondOpinion(network, options, outcome, lifted(problem, modes.places))
    if outcome.rounds and outcome.rounds.remembers:
        # It may be surer than the fit, but must lie within the fit's error.
        moved, error = opinion.nearby()
        return {"unsettled": moved > np.hypot(modes.radii, 2 * error)}
    off = moving = np.zeros(problem.mobiles, bool)
    if is_stiff and outcome.reasons is None:
        moved, error = opinion.nearby()
        off, moving = np.hypot(moved, error) > _TOO_SURE * modes.radii, moved > modes.radii
        # Where most nodes are off, the few that the fit left alone may sit in a fold.
        off |= _over_sets(off - 0.5, sets) > 0
    if (outcome.sharpen or is_blind) and not off.all():
        far, biased = opinion.elsewhere()
        off = off | (far > 2 * modes.radii) | (_TOO_SURE * biased > modes.radii)
    return {"too sure": off, "unsettled": moving}


def _misfits(problem: Problem, bad: Array, overstretched: Array, sets: Sets) -> dict:
    unknowns = problem.axes + (_having(problem, problem.kinds.kind == ARRIVAL) if problem.kinds else 0)
    own, region = misfits.outvoted(problem.graph, bad, unknowns)
    anchors = misfits.against_anchors(
        problem.graph, bad, overstretched, len(problem.points), problem.dimension, sets
    )
    alone = _over_sets(np.ones(problem.mobiles), sets) == 1
    return {"region": region, "own links": own, "anchors": anchors & ~(own & alone)}


def judge(network: Network, options: Options, outcome: Outcome, modes: Modes, residuals: Array) -> Array:
    """Each mobile's key in REASONS. Of several that hold, the last one marked is given."""
    problem, sets = outcome.problem, misfits.linked_sets(outcome.problem.graph)
    codes, bad = np.zeros(problem.mobiles, np.int64), np.abs(residuals) > Solution.DISTRUST

    def mark(found: dict[str, Array]) -> None:
        for reason, where in found.items():
            codes[where] = _CODE[reason]

    # Radios may have judged for themselves. A user's own verdict stands, since that is what they study.
    if outcome.reasons is None or options.method.lower() == "dgn":
        mark(_second_opinion(network, options, outcome, modes, sets))
    if outcome.reasons is not None:
        return np.where(outcome.reasons == "", _NAMES[codes], outcome.reasons)
    ring, moving = _rings(network, options, outcome, modes, sets), _unsettled(outcome, modes)
    mark({"vague": _vague(problem, modes)})
    mark({"unsettled": moving, "two places": modes.weights[:, 0] <= 1 - ELSEWHERE, "ring": ring})
    if problem.kinds:
        mark(_open_ended(network, outcome, modes))
    idle = np.zeros(len(problem.points), bool)
    if outcome.rounds and outcome.rounds.idle is not None:
        idle[: problem.mobiles] = outcome.rounds.idle & (_having(problem, bad) | (codes != _CODE[""]))
        residuals = np.where(idle[problem.readings.ends].any(axis=1), 0, residuals)
        bad = np.abs(residuals) > Solution.DISTRUST
    if bad.any():
        overstretched = (residuals < -3 * Solution.DISTRUST) & (
            problem.kinds.kind == RANGE if problem.kinds else True
        )
        found = _misfits(problem, bad, overstretched, sets)
        mark(found)
        # The data are not to blame for a run that is still moving, or for a guess at the centre of a ring.
        mark({"unsettled": moving & np.any([*found.values()], axis=0)})
        mark({"ring": ring & (np.diff(problem.graph.first) == 1) & (options.prior is None)})
    if outcome.calibration and outcome.calibration.implausible:
        mark({"calibration": codes == _CODE[""]})
    mark({"not started": idle[: problem.mobiles], "no path": ~problem.anchored})
    return _NAMES[codes]
