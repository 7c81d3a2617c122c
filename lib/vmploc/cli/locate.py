"""`vmploc locate`."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from vmploc.cli import terminal
from vmploc.errors import InputError
from vmploc.files import atomic, results
from vmploc.files.outline import read_floor_plan
from vmploc.files.points import Points, read_points
from vmploc.files.source import Source, agree_on_code_page
from vmploc.files.summary import Solutions
from vmploc.files.survey import read_survey
from vmploc.priors import FloorPlan
from vmploc.ranging import PathLoss

_FORMATS: dict[str, Callable[..., str]] = {
    "csv": results.as_csv,
    "json": results.as_json,
    "table": results.as_table,
}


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


def _usual_format(output: str | None) -> str:
    if output:
        return "json" if output.lower().endswith(".json") else "csv"
    return "table" if terminal.is_watched() else "csv"


def _plot(path: str, solutions: Solutions, floor: FloorPlan | None, truth: Points | None) -> None:
    from vmploc import plots

    places = {
        node: point for (request, node), point in (truth.places if truth else {}).items() if request is None
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        picture = plots.render(
            plots.located(list(solutions.values()), floor, places), Path(path).suffix[1:].lower()
        )
    for warning in caught:
        terminal.say(f"warning: {warning.message}")
    atomic.write(path, picture)


def run(given: Namespace) -> None:
    output = None if given.output == "-" else given.output
    names = [*given.ranges, given.anchors, given.floor_plan, given.truth]
    if names.count("-") > 1:
        raise InputError("only one file can come from standard input: name the others")
    _check_outputs([name for name in names if name and name != "-"], output, given.plot)
    sources = [None if name is None else Source.open(name, given.encoding, given.decimal) for name in names]
    *ranges, anchors, outline, true = sources
    agree_on_code_page(filter(None, sources))
    reading = "std", "anchor_ids", "static", "planar", "unit", "anchor_unit", "missing", "window"
    options = {name: getattr(given, name) for name in reading}
    survey = read_survey(
        ranges, anchors, path_loss=PathLoss.parse(given.path_loss), columns=",".join(given.columns), **options
    )
    floor = read_floor_plan(outline, survey.frame, survey.networks.values()) if outline else None
    truth = read_points(true, survey.frame, by_request=True, gaps=True) if true else None
    if true and truth and truth.frame != survey.frame:
        raise true.error(
            None, "only one of the truth and the anchors is in degrees", "give both the same way"
        )
    for warning in survey.warnings + (true.warnings if true else []):
        terminal.say(f"warning: {warning}")

    options = {
        name: getattr(given, name) for name in ("method", "iterations", "noise", "radio_range", "height")
    }
    solutions = survey.locate(prior=floor, progress=True, **options)

    form = given.format or _usual_format(output)
    text = _FORMATS[form](solutions, survey.frame)
    if output:
        # Without the mark, Excel reads ids beyond ASCII in the local code page.
        atomic.write(output, text if form != "csv" or text.isascii() else "\ufeff" + text)
    else:
        terminal.write(text)
    if given.plot:
        _plot(given.plot, solutions, floor, truth)
    terminal.say(results.summary(survey, solutions, truth))
