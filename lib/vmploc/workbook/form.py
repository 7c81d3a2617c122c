"""`vmploc locate` as a form in a notebook."""

import base64
from typing import Any

import ipywidgets
import traitlets
from matplotlib.figure import Figure

from vmploc import plots
from vmploc.core.calibration import Calibration
from vmploc.core.errors import InputError
from vmploc.files import limits, results
from vmploc.files.options import FLAGS, OPTIONS, height_of
from vmploc.files.outline import read_floor_plan
from vmploc.files.source import Source
from vmploc.files.survey import read_survey
from vmploc.methods import METHODS
from vmploc.workbook import output
from vmploc.workbook.uploading import Upload
from vmploc.workbook.widgets import View

_SHOWN_ROWS = 30
_START = "Upload your ranges and your anchors. They go no further than this notebook's kernel."
_WORKING = "Working… The first large problem can take a minute, while the solver is compiled."
#: Each option has the name that messages give it, and an example or its choices.
_OPTIONS: dict[str, Any] = {
    **{FLAGS[name]: about["example"] or False for name, about in OPTIONS.items()},
    "window": "SECONDS",
    "static": False,
    "save-calibration": False,
    "height": "METRES",
    "method": ["joint", *(method for method in METHODS if method != "joint")],
    "iterations": "15, or 300 for dgn",
}


def _control(name: str, choices: Any) -> Any:
    look = {"description": f"--{name}", "style": {"description_width": "100px"}, "layout": {"width": "270px"}}
    if isinstance(choices, bool):
        return ipywidgets.Checkbox(choices, **look)
    if isinstance(choices, list):
        return ipywidgets.Dropdown(options=choices, **look)
    return ipywidgets.Text(placeholder=choices, continuous_update=False, **look)


def _number(name: str, text: str, kind: type = float) -> Any:
    try:
        return kind(text.replace(",", ".")) if text.strip() else None
    except ValueError:
        raise InputError(f"--{name} must be a number, not {text!r}") from None


def _link(name: str, kind: str, content: bytes, text: str) -> str:
    address = f"data:{kind};base64,{base64.b64encode(content).decode()}"
    return f'<a download="{name}" href="{address}"><u>{text}</u></a>'


class Uploaded(traitlets.HasTraits):
    """`latest` is the form's last `Solution` and its floor plan, or None while it has no result."""

    latest = traitlets.Any(None)

    def _ipython_display_(self) -> None:
        """The form has been shown already."""


#: One for all forms, so that what follows it goes on doing so when the form's cell is run again.
_uploaded = Uploaded()


class Form(View):
    """Files and options above the map, the summary and a link to the whole result."""

    def __init__(self) -> None:
        titles = {
            "ranges": "Ranges",
            "anchors": "Anchors",
            "floor": "Floor plan",
            "calibration": "Calibration",
        }
        files = {name: Upload(description=title, multiple=name == "ranges") for name, title in titles.items()}
        options = {name: _control(name, choices) for name, choices in _OPTIONS.items()}
        self.download, self.clear = ipywidgets.HTML(), ipywidgets.Button(description="Clear")
        self._blank = {name: control.value for name, control in (files | options).items()}
        super().__init__(self._locate, files | options)
        self.clear.on_click(self._cleared)
        wrapped = ipywidgets.Box([*options.values()], layout={"flex_flow": "row wrap"})
        buttons = ipywidgets.HBox([*files.values(), self.clear])
        self.children = buttons, wrapped, self.picture, self.note, self.download

    def _cleared(self, _: Any) -> None:
        for name, value in self._blank.items():  # the ranges go first, so nothing is solved on the way
            self.controls[name].value = value

    def _locate(self, **given: Any) -> tuple[Figure | None, str]:
        self.download.value, _uploaded.latest = "", None
        ranges, anchors, floors = (
            [Source(file["name"], bytes(file["content"]), given["encoding"] or None) for file in given[kind]]
            for kind in ("ranges", "anchors", "floor")
        )
        for source in (*ranges, *anchors, *floors):
            limits.check(source.name, "bytes", len(source.content), limits.FILE_BYTES)
        if not ranges:
            return None, "Now upload your ranges." if anchors else _START
        self._say(_WORKING)
        options: dict[str, Any] = {name: given[flag] or None for name, flag in FLAGS.items()}
        options |= {name: _number(FLAGS[name], given[FLAGS[name]]) for name in ("std", "angle_std")}
        options |= {"static": given["static"], "window": _number("window", given["window"])}
        try:
            survey = read_survey(ranges, *anchors, **options)
        except InputError as error:
            if anchors or given["relative"] or "--anchors" not in str(error):
                raise
            return None, "Now upload your anchors."  # only some logs carry their own
        floor = read_floor_plan(floors[0], survey.frame, survey.networks.values()) if floors else None
        iterations = _number("iterations", given["iterations"], int)
        height = height_of(given["height"])
        kept = [Calibration.of_json(bytes(file["content"]), file["name"]) for file in given["calibration"]]
        options = {"iterations": iterations, "height": height, "calibrate": kept[0] if kept else True}
        solutions = survey.locate(method=given["method"], prior=floor, **options)

        count = sum(len(solution.status) for solution in solutions.values())
        whole = results.as_csv(solutions, survey.frame).encode("utf-8-sig")
        links = [_link("positions.csv", "text/csv", whole, f"Download all {count} rows as CSV")]
        if given["save-calibration"]:
            found = next(iter(solutions.values())).calibration.as_json().encode()
            links.append(_link("calibration.json", "application/json", found, "Download the calibration"))
        self.download.value, _uploaded.latest = "<br>".join(links), ([*solutions.values()][-1], floor)
        lines = [*(f"warning: {warning}" for warning in survey.warnings), results.summary(survey, solutions)]
        return plots.located([*solutions.values()], floor), "\n".join(
            [*lines, "", results.as_table(solutions, survey.frame, _SHOWN_ROWS)]
        )


def upload() -> Uploaded:
    """Show a form that takes the reader's files, and the map, summary and result that come of them.

    Returns:
        An object whose `latest` is the last solution and its floor plan; `explore` can follow it.

    Example:
        >>> uploaded = upload()  # doctest: +SKIP
    """
    output.show(Form(), b"", "A form for your own files: run this notebook in JupyterLab to use it.")
    return _uploaded
