"""What `locate` and `track` do alike: open the inputs, and deliver the outputs."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from vmploc.cli import terminal
from vmploc.core import atomic
from vmploc.core.calibration import Calibration
from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.solution import Surveyed
from vmploc.core.text import some
from vmploc.files.options import OPTIONS
from vmploc.files.outline import read_floor_plan
from vmploc.files.points import Frame
from vmploc.files.results import anchors_as_csv
from vmploc.files.source import Source


def check_outputs(given: Namespace, pictures: tuple[str, ...]) -> str | None:
    """Before any work is done, so that a slip costs neither time nor data. Returns the result's file."""
    output, plot = None if given.output == "-" else given.output, given.plot
    names = [*given.ranges, given.anchors, given.floor_plan, given.truth, vars(given).get("spots")]
    if names.count("-") > 1:
        raise InputError("only one file can come from standard input: name the others")
    if plot and Path(plot).suffix.lower() not in pictures:
        kinds = f"{', '.join(pictures[:-1])} or {pictures[-1]}"
        raise InputError(f"{plot}: unknown kind of picture: end the name in {kinds}")
    if output and Path(output).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{output}: results are written as CSV or JSON: end the name in .csv or .json")
    if given.save_anchors and Path(given.save_anchors).suffix.lower() in (
        ".xlsx",
        ".xls",
        ".json",
        ".yaml",
        ".yml",
    ):
        raise InputError(f"{given.save_anchors}: anchors are written as CSV: end the name in .csv")
    if "-" in (given.calibration, given.save_calibration):
        raise InputError("a calibration is kept in a file: give its name, not -")
    taken = [Path(name) for name in (*names, given.calibration) if name and name != "-"]
    for path in (Path(name) for name in (output, plot, given.save_anchors, given.save_calibration) if name):
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(f"{path}: writing it would overwrite {other}: choose another name")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{path}: is a folder, or its folder does not exist: choose another name")
        taken.append(path)
    return output


def read_options(given: Namespace) -> dict[str, Any]:
    """For `ReadOptions`. An option that is repeated counts as one list."""
    options = {name: getattr(given, name) for name in OPTIONS}
    return options | {name: ",".join(options[name]) for name in ("columns", "where", "rename")}


def floor_plan(given: Namespace, frame: Frame | None, networks: Collection[Network]) -> FloorPlan | None:
    return given.floor_plan and read_floor_plan(
        Source.open(given.floor_plan, given.encoding), frame, networks
    )


def calibrate(given: Namespace, radios: Iterable[str]) -> bool | Calibration:
    """The argument of that name."""
    if not given.calibration:
        return bool(given.calibrate)
    kept = Calibration.load(given.calibration)
    named = {*kept.radio_offsets, *kept.radio_gains, *kept.radio_delays, *kept.headings}
    if named and named.isdisjoint(radios):
        terminal.warn(f"{given.calibration} is of other radios: {some(map(repr, sorted(named)))}")
    return kept


def save_calibration(given: Namespace, found: Calibration) -> None:
    if given.save_calibration:
        found.save(given.save_calibration)
        terminal.say(f"Saved the calibration to {given.save_calibration}.")
        if not found.learned:
            terminal.warn("it corrects nothing, since nothing was learned: see docs/calibration.md")


def deliver(pieces: Iterable[str], output: str | None, marked: bool) -> None:
    """Unless a CSV file is `marked` as UTF-8, Excel reads ids beyond ASCII in the local code page."""
    if not output:
        all(map(terminal.write, pieces))
        return
    with atomic.replacing(output) as stream:
        if marked:
            stream.write("\ufeff".encode())
        stream.writelines(piece.encode() for piece in pieces)


def save_anchors(path: str, found: Mapping[str, Surveyed], *about: Any) -> None:
    """`about` is what else `anchors_as_csv` takes."""
    if not found:
        raise InputError(f"{path} is not written: no node is ok")
    text = anchors_as_csv(found, *about)
    deliver([text], path, marked=not text.isascii())
    terminal.say(f"Saved {len(found)} anchors to {path}.")


def draw(
    path: str, figure: Callable[[], Any], frames: Callable[[], Iterable[Any]] = tuple, speed: float = 1
) -> None:
    """The figure; or for a .gif, the frames."""
    from vmploc import plots

    kind = Path(path).suffix[1:].lower()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        picture = plots.animate(frames(), speed) if kind == "gif" else plots.render(figure(), kind)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        terminal.warn(message)
    atomic.write(path, picture)
