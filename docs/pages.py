"""A stored notebook as a page of the site: with figures that move, folded solutions and alt texts."""

import html
import json
import re
import shutil
from itertools import count, groupby, pairwise
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes

from vmploc.workbook import live


def _moving(attribute: str, setting: Any, shown: Any, about: str) -> dict[str, str]:
    """The stored picture stays, for a reader without scripts."""
    picture = f'<img alt="{html.escape(about)}" src="data:image/png;base64,{shown["image/png"].strip()}">'
    return {"text/html": f'<div data-{attribute}="{html.escape(json.dumps(setting))}">{picture}</div>'}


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
                listed = frames / f"{next(views)}.json"
                if listed.is_file():  # a notebook that lacks the public data has none
                    setting = {
                        "folder": f"../frames/{frames.name}",
                        "controls": json.loads(listed.read_bytes()),
                    }
                    output.data = _moving("frames", setting, output.data, heading)
                    cell.outputs = [each for each in cell.outputs if each is not after]


def _fold(cells: list[Any]) -> list[Any]:
    folded = []
    for is_solution, run in groupby(cells, lambda cell: "solution" in cell.metadata.get("tags", ())):
        group = [*run]
        if is_solution:  # its first cell is the heading
            group[0].source = '<details class="solution"><summary>Solution</summary>'
            group.append(nbformat.v4.new_markdown_cell("</details>"))
        folded += group
    return folded


def _read(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("notebooks/"):
        notebook = nbformat.reads(source[0], 4)
        _animate(notebook, Path(app.srcdir, app.config.frames_folder, Path(name).name))
        notebook.cells = _fold(notebook.cells)
        source[0] = json.dumps(notebook)


def _describe(_app: Any, tree: Any, name: str) -> None:
    """A notebook's picture is followed by its caption."""
    for image in tree.findall(nodes.image) if name.startswith("notebooks/") else ():
        caption = image.next_node(nodes.paragraph, descend=False, siblings=True, ascend=True)
        image["alt"] = caption.astext()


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
    app.connect("doctree-resolved", _describe)
    app.connect("build-finished", _copy)
    app.add_js_file("live.js")
    app.add_js_file("frames.js")
    app.add_css_file("live.css")
