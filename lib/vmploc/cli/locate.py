"""`vmploc locate`."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from vmploc.cli import terminal
from vmploc.cli.common import (
    calibrate,
    check_outputs,
    deliver,
    draw,
    floor_plan,
    read_options,
    save_anchors,
    save_calibration,
)
from vmploc.core.calibration import Calibration
from vmploc.core.errors import InputError
from vmploc.core.priors import FloorPlan
from vmploc.files import results
from vmploc.files.options import ReadOptions, height_of
from vmploc.files.points import Points, read_truth
from vmploc.files.summary import Solutions, truth_in_frame
from vmploc.files.survey import Survey, read_survey
from vmploc.locating import calibrate_at

_FORMATS: dict[str, Callable[..., str]] = {
    "csv": results.as_csv,
    "json": results.as_json,
    "table": results.as_table,
}


def _usual_format(output: str | None) -> str:
    if output:
        return "json" if output.lower().endswith(".json") else "csv"
    return "table" if terminal.is_watched() else "csv"


def _map(solutions: Solutions, floor: FloorPlan | None, truth: Points | None) -> Any:
    from vmploc import plots

    places = {
        node: point for (request, node), point in (truth.places if truth else {}).items() if request is None
    }
    request, last = [*solutions.items()][-1]
    places = truth_in_frame(request, last, truth) if truth and last.frame else places
    return plots.located(list(solutions.values()), floor, places)


def _at_spots(given: Namespace, survey: Survey, reading: ReadOptions) -> Calibration:
    if given.calibration or not given.calibrate or given.relative:
        raise InputError(
            "--spots finds a calibration: leave out --calibration, --no-calibration and --relative"
        )
    spots, places = read_truth(given.spots, reading, survey.frame), []
    for request, network in survey.networks.items():
        own = spots.of_request(request, network.mobiles)
        places.append(
            {node: _in_space(at, height_of(given.height))[: network.dimension] for node, at in own.items()}
        )
    return calibrate_at(survey.networks.values(), places)


def _in_space(point: Any, height: Any) -> list[float]:
    return [*point, height] if len(point) == 2 and isinstance(height, float) else [*point]


def run(given: Namespace) -> None:
    output = check_outputs(given, (".png", ".pdf", ".svg"))
    grouping = {"static": given.static, "window": given.window, "dimension": given.dimension}
    survey = read_survey(given.ranges, given.anchors, **grouping, **read_options(given))
    if given.save_anchors and given.relative and len(survey.networks) > 1:
        raise InputError(
            "each request has a frame of its own: for --save-anchors add --static, or use `vmploc track`"
        )
    floor = floor_plan(given, survey.frame, survey.networks.values())
    reading = ReadOptions(**read_options(given))
    truth = given.truth and read_truth(given.truth, reading, survey.frame)
    terminal.warn(*survey.warnings)

    options = {name: getattr(given, name) for name in ("method", "iterations", "noise", "radio_range")}
    radios = (node for network in survey.networks.values() for node in network.nodes)
    surveyed = _at_spots(given, survey, reading) if given.spots else None
    kept = surveyed or calibrate(given, radios)
    solutions = survey.locate(
        prior=floor, progress=True, calibrate=kept, height=height_of(given.height), **options
    )

    form = given.format or _usual_format(output)
    text = _FORMATS[form](solutions, survey.frame)
    deliver([text], output, form == "csv" and not text.isascii())
    if given.plot:
        draw(given.plot, lambda: _map(solutions, floor, truth))
    terminal.say(results.summary(survey, solutions, truth))
    save_calibration(given, surveyed or next(iter(solutions.values())).calibration)
    if given.save_anchors:
        solved, single = [*solutions.values()], len(solutions) == 1
        # With several requests, the mobiles are tags that come and go.
        found = {n: at for s in solved for n, at in s.surveyed().items() if single or n in s.network.anchors}
        headings = {name: turn for solution in solved for name, turn in solution.network.headings.items()}
        save_anchors(given.save_anchors, found, survey.frame, headings, solved[0].calibration)
