"""Solutions as a few lines for a person."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.rigid import aligned
from vmploc.core.solution import REASONS, STATUSES, Solution, Surveyed, distrusted_nodes
from vmploc.core.text import some
from vmploc.core.trajectory import Paths, Track
from vmploc.files.points import Points
from vmploc.files.survey import Survey

Solutions = Mapping[str | None, Solution]

_EXPLANATIONS = {
    "two places": "More than one place fits; {remedy}.",
    "ring": "The {readings} leave a ring or a shell; add links to anchors in other directions.",
    "far": "The direction is known, but barely the distance; add a range, or anchors on the far side.",
    "vague": "radius95 is wider than the site; add links, or check the noise.",
    "own links": "The {readings} miss by up to {misfit:.2f} m; check anchors and units.",
    "anchors": "The links to the anchors contradict the answer; check their coordinates and ids{other}.",
    "region": "Most of the links around them misfit; check the units and --std{other}.",
    "unsettled": "The run has not settled to within radius95; use --method joint, or more --iterations.",
    "too sure": "A fit of all the ranges is elsewhere, or far less sure; use --method joint.",
    "drift": "The readings are of more than one place.",
    "calibration": "{contradiction}",
    "site": "Correct the site as said above, and run again.",
    "not started": "The method never got going there; give a narrower prior, or use --method joint.",
    "no path": "No usable path to an anchor.",
}


_NOISES = {
    "noise": ("Noise", " m"),
    "arrival_noise": ("Noise of one arrival", " m"),
    "angle_noise": ("Angle noise", "°"),
    "elevation_noise": ("Elevation noise", "°"),
}


#: By a calibration's field: what it means if that is far outside its prior.
_CAUSES = {
    "offset": "The ranges fit only with an offset of {:+.1f} m; check the heights and the antenna delays.",
    "scale": "The ranges fit only with a scale of {:+.0%}; check the units, and the anchors' coordinates.",
    "signal_offset": "The signal strengths fit only with a very large offset; check P0 in --path-loss.",
    "signal_scale": "The signal strengths fit only with quite another exponent; check N in --path-loss.",
    "delay_scale": "The times fit only with a scale of {:+.0%}; check --speed and the units.",
    "angle_noise": "The angles do not fit. If a mobile read them from its own front, leave them out "
    "with --columns bearing=; else check the anchors' headings.",
}
_LASTING_UNITS = {"range": " m", "arrival": " m", "angle": "°", "elevation": "°"}


def contradiction(found: Calibration) -> str:
    causes = [_CAUSES[name].format(getattr(found, name)) for name in found.implausible]
    if any(name != "angle_noise" for name in found.implausible):
        causes.append("If the radios really are so, use --save-calibration and then --calibration.")
    return " ".join(causes)


def lasting_sentence(found: Calibration) -> Iterator[str]:
    sizes = [
        f"{std:.2f}{_LASTING_UNITS[sort]}"
        if sort in _LASTING_UNITS
        else f"a factor of {math.exp(std):.2f} in range"
        for sort, std in found.lasting.items()
    ]
    if sizes and "lasting" in found.learned:
        yield f"Error that lasts while a link stays put, learned: {some(sizes)}."
    elif sizes:
        yield f"Error that lasts while a link stays put, assumed: {some(sizes)}. Too few spots show it."


def truth_in_frame(request: str | None, solution: Solution, truth: Points) -> dict[str, Array]:
    """A request's true places; with a relative frame, after the best rigid fit to the located nodes."""
    found = {node: at for node, at in solution.positions.items() if solution.status[node] != "unlocated"}
    true = truth.of_request(request, found)
    anchors = solution.network.anchors
    return aligned({**anchors, **true}, {**anchors, **found}) if solution.frame and true else true


def _accuracy(solutions: Solutions, truth: Points) -> str:
    offsets, radii = [], []
    for request, solution in solutions.items():
        for node, true in truth_in_frame(request, solution, truth).items():
            if node in solution.positions:
                offsets.append([a - b for a, b in zip(solution.positions[node], true)])
                radii.append(solution.radius95[node])
    if not offsets:
        return "The truth names none of the located nodes."
    errors, flat = np.linalg.norm(offsets, axis=1), np.linalg.norm(np.array(offsets)[:, :2], axis=1)
    horizontal = f" ({np.sqrt(np.mean(flat**2)):.3f} m in x and y)" if len(offsets[0]) == 3 else ""
    fitted = ", after the best rigid fit" if any(solution.frame for solution in solutions.values()) else ""
    return (
        f"Against the truth{fitted}: RMSE {np.sqrt(np.mean(errors**2)):.3f} m{horizontal}, "
        f"median {np.median(errors):.3f} m, worst {errors.max():.3f} m; "
        f"radius95 holds it for {np.sum(errors <= radii)} of {len(errors)}."
    )


def _advice(solutions: list[Solution]) -> Iterator[str]:
    nodes = defaultdict(list)
    for solution in solutions:
        for node, reason in solution.reasons.items():
            nodes[reason].append((node, solution))
    for reason, explanation in _EXPLANATIONS.items():
        if found := nodes[reason]:
            gaps = [s.alternatives[n].position - s.positions[n] for n, s in found if s.alternatives[n]]
            upright = any(len(gap) == 3 and abs(gap[2]) > np.linalg.norm(gap[:2]) for gap in gaps)
            cause = explanation.format(
                readings="readings" if found[0][1].network.others else "ranges",
                remedy="give --height, which may be a band such as 0:2"
                if upright
                else "add a link or an anchor off the line, or give --floor-plan",
                other="" if solutions[0].method == "joint" else ", or try --method joint",
                contradiction=contradiction(found[0][1].calibration),
                misfit=max(solution.misfit[node] for node, solution in found),
            )
            yield f"{REASONS[reason].title()}: {some([repr(node) for node, _ in found])}. {cause}"
    if links := [f"{link.a!r}–{link.b!r}" for solution in solutions for link in solution.distrusted_links]:
        yield f"Distrusted links: {some(links)}."
    if faulty := distrusted_nodes(solutions):
        yield f"Distrusted nodes: {some(list(map(repr, faulty)))}."


def noise_sentence(calibrations: list[Calibration]) -> str:
    """A value is called learned only if it is so in most requests."""
    text = ""
    for name, (subject, unit) in _NOISES.items():
        if unstated := [each for each in calibrations if getattr(each, name) is not None]:
            how = (
                "learned" if 2 * sum(name in each.learned for each in unstated) > len(unstated) else "assumed"
            )
            text += f" {subject} {how}: {np.median([getattr(each, name) for each in unstated]):.2f}{unit}."
    return text


def about_site(finding: str) -> str:
    return f"The site: {finding}."


def about_anchors(
    frame: str, findings: Iterable[str], refined: Mapping[str, Surveyed], given: Mapping[str, Any]
) -> Iterator[str]:
    yield from map(about_site, findings)
    if frame:
        yield f"Relative frame: {frame} radius95 is of the shape, after the best rigid fit."
    if moves := {
        name: math.dist(own.position, given[name])
        for name, own in refined.items()
        if name in given and own.std and not findings
    }:
        (name, moved), std = _largest(moves), np.median([refined[name].std for name in moves])
        yield f"Inexact anchors moved by up to {moved:.2f} m ({name!r}); their std is now about {std:.2f} m."


def _largest(values: Mapping[str, float]) -> tuple[str, float]:
    return max(values.items(), key=lambda item: abs(item[1]), default=("", 0.0))


def also_learned(found: Calibration, counted: str = "links") -> Iterator[str]:
    (radio, offset), (loudest, gain) = _largest(found.radio_offsets), _largest(found.radio_gains)
    phrases = {
        "std_factor": f"the noise is {found.std_factor:.1f}× the deviations given",
        "outlier_share": f"{100 * found.outlier_share:.0f} % of the {counted} are outliers",
        "offset": f"every range is off by {found.offset:+.2f} m",
        "scale": f"the ranges' scale is off by {100 * found.scale:+.1f} %",
        "radio_offsets": f"each radio has an offset, up to {offset:+.2f} m ({radio!r})",
        "signal_offset": f"signal strength gives ranges {np.exp(found.signal_offset):.2f}× the true ones",
        "signal_scale": f"the path-loss exponent is {1 + found.signal_scale:.2f}× the one given",
        "radio_gains": f"each radio has a gain, which makes ranges up to {np.exp(gain):.2f}× ({loudest!r})",
        "delay_scale": f"the times of flight are off by {100 * found.delay_scale:+.1f} %",
        "radio_delays": "each receiver has a delay, up to {1:+.2f} m ({0!r})".format(
            *_largest(found.radio_delays)
        ),
        "headings": "the anchors' headings, up to {1:+.1f}° ({0!r})".format(*_largest(found.headings)),
    }
    if learned := [phrase for name, phrase in phrases.items() if name in found.learned]:
        yield f"Learned and allowed for: {'; '.join(learned)}."


def read_sentence(readings: int, discarded: int, skipped_lines: int) -> str:
    """Without its full stop."""
    skipped = f", skipped {skipped_lines} lines" if skipped_lines else ""
    return f"Read {readings} readings ({discarded} discarded){skipped}"


def _median_radius(radii: Array, flat: Array) -> str:
    whole, on_plan = (f"{np.nanmedian(each):.2f} m" for each in (radii, flat))
    return (
        f" Median radius95 {whole}."
        if whole == on_plan
        else f" Median radius95 {whole}, and {on_plan} on the plan."
    )


def _wanders(rows: list[list[float]]) -> bool:
    """Whether places, each with its radius last, spread beyond that and further than one step takes them."""
    if len(rows) < 5:
        return False
    places, radius = np.array(rows)[:, :-1], np.median(np.array(rows)[:, -1])
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    spread = np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))
    return bool(spread > max(radius, 0.9 * np.median(steps)))


def _moving(solved: list[Solution]) -> Iterator[str]:
    """Where each request has a frame of its own, only the links' lengths can show who moves."""
    found, is_relative = defaultdict(list), any(solution.frame for solution in solved)
    for solution in solved if len(solved) > 1 else ():
        if is_relative:
            for link, std in zip(solution.network.ranges, solution.link_stds):
                found[frozenset(link[:2])].append([link.range, 2 * std])
            continue
        for node, status in solution.status.items():
            if status == "ok":
                found[frozenset([node])].append([*solution.positions[node], solution.radius95[node]])
    changing, movers = [nodes for nodes, rows in found.items() if _wanders(rows)], []
    while changing:  # the fewest nodes that explain them all
        counts = Counter(
            node for nodes in changing for node in sorted(nodes) if node not in solved[0].network.anchors
        )
        movers += [node for node, _ in counts.most_common(1)]
        changing = [nodes for nodes in changing if counts and movers[-1] not in nodes]
    still = {node for nodes in found for node in nodes} - {*movers}
    if is_relative and movers and len(still) <= solved[0].network.dimension:
        yield "The shape changes, and too few radios stand still to tell which move."
    elif movers:
        advice = "`vmploc track` follows a path more closely than requests taken alone"
        yield f"Moving: {some(map(repr, movers))}. {advice}."


def summary(survey: Survey, solutions: Solutions, truth: Points | None = None) -> str:
    solved = list(solutions.values())
    counts = Counter(status for solution in solved for status in solution.status.rows)
    lines = [
        read_sentence(survey.readings, survey.discarded, survey.skipped_lines)
        + f"; {sum(len(s.network.columns.ends) for s in solved)} links"
        + (f" in {len(solved)} requests." if len(solved) > 1 else "."),
        *survey.notes,
        f"{solved[0].method}: "
        + ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        + ".",
    ]
    radii = np.concatenate([s.radius95.rows[s.status.rows != "unlocated"] for s in solved])
    if len(radii):
        flat = np.concatenate([s.radius95_xy.rows[s.status.rows != "unlocated"] for s in solved])
        lines[-1] += _median_radius(radii, flat)
    if solved[0].method != "ac":
        lines[-1] += noise_sentence([solution.calibration for solution in solved])
    lines += [*lasting_sentence(solved[0].calibration), *also_learned(solved[0].calibration)]
    lines += about_anchors(solved[0].frame, solved[0].findings, solved[0].refined, solved[0].network.anchors)
    if sum(bool(solution.frame) for solution in solved) > 1:
        lines.append("Each request has a frame of its own.")
    lines += [*_advice(solved), *_moving(solved)]
    return "\n".join([*lines, _accuracy(solutions, truth)] if truth else lines)


_TRACK_ADVICE = {
    "ambiguous": "Another place fits too, and radius95 takes it in; {remedy}.",
    "inconsistent": "The readings then contradict the path; check the anchors and the units.",
    "unlocated": "No usable path to an anchor yet.",
}


def track_accuracy(track: Track, truth: Paths) -> str:
    errors = track.errors(truth)
    if not (known := np.isfinite(errors)).any():
        return "The truth has none of the located nodes at these times: check its ids and its clock."
    errors, held = errors[known], np.mean(errors[known] <= track.radius95[known])
    fitted = ", after the best rigid fit" if track.frame else ""
    return (
        f"Against the truth{fitted}, in {len(errors)} rows: RMSE {np.sqrt(np.mean(errors**2)):.3f} m, "
        f"median {np.median(errors):.3f} m, worst {errors.max():.3f} m; "
        f"radius95 holds it for {100 * held:.0f} %."
    )


def track_summary(track: Track, counts: Counter[tuple[str, str]] | None = None) -> list[str]:
    """`counts` has the rows by id and status, if they are not all in `track`."""
    whole, counts = counts is None, counts or Counter(zip(track.id, track.status))
    totals = {status: sum(n for (_, own), n in counts.items() if own == status) for status in STATUSES}
    nodes = len({node for node, _ in counts})
    first = f"{'Online' if track.online else 'Smoothed'}, {nodes} {'node' if nodes == 1 else 'nodes'}: "
    first += (", ".join(f"{count} {status}" for status, count in totals.items() if count) or "no rows") + "."
    if whole and np.isfinite(track.radius95).any():
        first += _median_radius(track.radius95, track.radius95_xy)
    lines = [
        *track.notes,
        first + noise_sentence([track.calibration]),
        *lasting_sentence(track.calibration),
        *also_learned(track.calibration, "readings"),
    ]
    lines += about_anchors(track.frame, track.findings, track.refined, {} if track.frame else track.anchors)
    if track.frame:
        worst = max(each.std for each in track.refined.values())
        lines.append(f"Surveyed: {some(map(repr, track.refined))}, with a std of up to {worst:.2f} m.")
    if track.motion_noise:
        least, most = (f"{pick(track.motion_noise.values()):.2g}" for pick in (min, max))
        lines.append(f"Motion noise: {least if least == most else f'{least} to {most}'} m/s in a second.")
    if doubted := [f"{name!r} ({100 * share:.0f} %)" for name, share in track.distrusted_anchors.items()]:
        lines.append(
            f"Ranges are often far off to {some(doubted)}: look for obstacles, and check all anchors."
        )
    remedy = (
        "give --height, which may be a band such as 0:2"
        if track.axes == 3
        else "add an anchor off the line, or give --floor-plan"
    )
    for status, advice in _TRACK_ADVICE.items():
        if totals[status] > 0.01 * counts.total():
            names = [f"{node!r} ({count}×)" for (node, own), count in counts.most_common() if own == status]
            cause = contradiction(track.calibration) if status == "inconsistent" else ""
            cause = cause or (_EXPLANATIONS["site"] if track.findings and status == "inconsistent" else "")
            lines.append(f"{status.title()}: {some(names)}. {cause or advice.format(remedy=remedy)}")
    return lines
