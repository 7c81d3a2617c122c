"""`vmploc locate`."""

import io
import sys
from argparse import Namespace
from pathlib import Path

from vmploc.errors import InputError
from vmploc.files import atomic, results
from vmploc.files.outline import read_floor_plan
from vmploc.files.points import read_points
from vmploc.files.source import Source
from vmploc.files.survey import read_survey
from vmploc.locating import locate_all
from vmploc.ranging import PathLoss


def _path_loss(text: str | None) -> PathLoss | None:
    try:
        return None if text is None else PathLoss(*map(float, text.split(",")))
    except (TypeError, ValueError):
        raise InputError(
            f"--path-loss {text!r} is not P0,N,SIGMA with N and SIGMA above 0: try -47,2,5.8"
        ) from None


def _check_outputs(inputs: list[str], output: str | None, plot: str | None) -> None:
    """Before any work is done, so that a slip costs neither time nor data."""
    if plot and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: unknown kind of picture: end the name in .png, .pdf or .svg")
    if output and Path(output).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{output}: results are written as CSV or JSON: end the name in .csv or .json")
    taken = list(map(Path, inputs))
    for path in (Path(name) for name in (output, plot) if name):
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(f"{path}: writing it would overwrite {other}: choose another name")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{path}: is a folder, or its folder does not exist: choose another name")
        taken.append(path)


def run(given: Namespace) -> None:
    names = given.ranges, given.anchors, given.floor_plan, given.truth
    _check_outputs([name for name in names if name], given.output, given.plot)
    ranges, anchors, outline, true = (
        Source.open(n, given.encoding, given.decimal) if n is not None else None for n in names
    )
    assert ranges is not None
    survey = read_survey(
        ranges,
        anchors,
        std=given.std,
        path_loss=_path_loss(given.path_loss),
        anchor_ids=given.anchor_ids,
        static=given.static,
        planar=given.planar,
    )
    floor = read_floor_plan(outline, survey.frame) if outline else None
    truth = read_points(true, survey.frame, by_request=True, gaps=True) if true else None
    if true and truth and truth.frame != survey.frame:
        raise true.error(
            None, "only one of the truth and the anchors is in degrees", "give both the same way"
        )
    for warning in survey.warnings + (true.warnings if true else []):
        print(f"warning: {warning}", file=sys.stderr)

    options = {
        name: getattr(given, name) for name in ("method", "iterations", "noise", "radio_range", "height")
    }
    solved = locate_all(survey.networks.values(), prior=floor, progress=True, **options)
    solutions = dict(zip(survey.networks, solved))

    wants_json = given.format == "json" or (not given.format and str(given.output).lower().endswith(".json"))
    text = (results.as_json if wants_json else results.as_csv)(solutions, survey.frame)
    if given.output:
        # Without the mark, Excel reads ids beyond ASCII in the local code page.
        atomic.write(given.output, text if wants_json or text.isascii() else "\ufeff" + text)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(text)
    if given.plot:
        from vmploc import plots

        places = (
            {node: point for (request, node), point in truth.places.items() if request is None}
            if truth
            else {}
        )
        figure = plots.located(list(solutions.values()), floor, places)
        atomic.write(given.plot, plots.render(figure, Path(given.plot).suffix[1:].lower()))
    print(results.summary(survey, solutions, truth), file=sys.stderr)
