"""`make site`: the README, the stored notebooks and the manual as static pages."""

import shutil
from pathlib import Path
from typing import Any

project = html_title = "vmploc"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "figures/*.md", "data/README.md"]
extensions = ["myst_nb", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
html_theme = "furo"
html_show_copyright = html_copy_source = False

_CONTENTS = {"Workbook": "notebooks/*", "Manual": "docs/*", "Results": "figures/*\ndata/README"}


def _add_contents(_: Any, name: str, source: list[str]) -> None:
    """Here and not in the README, where GitHub would show the markup."""
    for caption, pages in _CONTENTS.items() if name == root_doc else ():
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{pages}\n```\n"


def _add_front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_front_page)
