"""A stored notebook as a page of the site: with figures that move, folded solutions and alt texts."""

import base64
import html
import io
import json
import re
import shutil
from itertools import count, groupby, pairwise
from pathlib import Path
from typing import Any

import nbformat
from PIL import Image

from vmploc.workbook import live

_FIGURE_DPI, _VIEW_DPI = 150, 90
_USUAL_TEXT, _LEAST_TEXT = 12.4, 8.5  # pixels


def _picture(png: str, about: str, pixels_per_point: float) -> str:
    """In a narrow window, a wide figure scrolls. Its text is of 9 points."""
    width = Image.open(io.BytesIO(base64.b64decode(png))).width
    usual, least = (text / (9 * pixels_per_point) for text in (_USUAL_TEXT, _LEAST_TEXT))
    style = f"--natural: {width}px; --usual: {usual:.3f}; --least: {least:.3f}"
    image = f'<img alt="{html.escape(about)}" style="{style}" src="data:image/png;base64,{png.strip()}">'
    return f'<div class="figure-wrapper">{image}</div>'


def _moving(attribute: str, setting: Any, shown: Any, about: str) -> dict[str, str]:
    """The stored picture stays, for a reader without scripts."""
    picture = _picture(shown["image/png"], about, _VIEW_DPI / 72)
    return {"text/html": f'<div data-{attribute}="{html.escape(json.dumps(setting))}">{picture}</div>'}


def live_floor(notebook: Path) -> str:
    """A notebook's first live figure, for another page."""
    outputs = (output for cell in nbformat.read(notebook, 4).cells for output in cell.get("outputs", ()))
    shown = next(output.data for output in outputs if live.SETTING in output.get("data", ()))
    return _moving("live", shown[live.SETTING], shown, "Ten radios on a simulated floor")["text/html"]


def _animate(notebook: Any, frames: Path) -> None:
    views, heading = count(), ""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            heading = [heading, *re.findall(r"^#+ (.+)", cell.source, re.MULTILINE)][-1]
        shown = [output for output in cell.get("outputs", ()) if "data" in output]
        for output, after in pairwise([*shown, None]):
            if live.SETTING in output.data:
                output.data = _moving("live", output.data[live.SETTING], output.data, heading)
            elif output.data.get("text/plain", "").startswith("Controls for"):
                view = next(views)
                if (listed := frames / f"{view}.json").is_file():  # none, if it lacks the public data
                    controls = json.loads(listed.read_bytes())
                    setting = {"stem": f"../frames/{frames.name}/{view}", "controls": controls}
                    output.data = _moving("frames", setting, output.data, heading)
                    cell.outputs = [each for each in cell.outputs if each is not after]
            elif "image/png" in output.data:  # its caption follows
                caption = after.data["text/markdown"].replace("**", "")
                output.data = {"text/html": _picture(output.data["image/png"], caption, _FIGURE_DPI / 72)}


def _fold(cells: list[Any]) -> list[Any]:
    """One fold for the whole of a solution, in place of those that JupyterLab needs."""
    folded = []
    for is_solution, run in groupby(cells, lambda cell: "solution" in cell.metadata.get("tags", ())):
        group = [*run]
        if is_solution:
            for cell in group:
                cell.source = re.sub(r"^# Solution.*\n|^<details>.*\n|</details>$", "", cell.source)
            opening = '<details class="solution"><summary>Solution</summary>'
            group = [
                nbformat.v4.new_markdown_cell(opening),
                *group,
                nbformat.v4.new_markdown_cell("</details>"),
            ]
        folded += group
    return folded


def _read(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("notebooks/"):
        notebook = nbformat.reads(source[0], 4)
        _animate(notebook, Path(app.srcdir, app.config.frames_folder, Path(name).name))
        notebook.cells = _fold(notebook.cells)
        source[0] = json.dumps(notebook)


def _copy(app: Any, error: Exception | None) -> None:
    if error is None:
        static, frames = Path(app.outdir, "_static"), Path(app.srcdir, app.config.frames_folder)
        (static / "live.js").write_text(live.SCRIPT, "utf-8")
        (static / "live.css").write_text(live.STYLE, "utf-8")
        if frames.is_dir():
            shutil.copytree(frames, Path(app.outdir, "frames"), dirs_exist_ok=True)


def setup(app: Any) -> None:
    app.add_config_value("frames_folder", "build/frames", "env")
    app.connect("source-read", _read)
    app.connect("build-finished", _copy)
    app.add_js_file("live.js")
    app.add_js_file("frames.js")
    app.add_js_file("search.js")
    app.add_css_file("live.css")
