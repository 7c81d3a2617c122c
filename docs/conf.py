"""`make site`: the README, the stored notebooks and the manual as static pages."""

import inspect
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import vmploc

sys.path.append(str(Path(__file__).parent))  # for the extension `pages`

project = html_title = "vmploc"
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "notebooks/*.ipynb",
    "figures/*.md",
    "data/README.md",
]
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "pages"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
default_role = "literal"
html_theme = "furo"
html_static_path, html_css_files = ["site"], ["vmploc.css"]
html_show_copyright = html_copy_source = False

_MODULES = (
    "baselines ranging scenarios journeys stand_in datasets files.outline files.matlab "
    "studies.statistics bounds theory plots workbook workbook.live"
)


def _contents(readme: str) -> str:
    """In the README's own order. Added here, since GitHub would show the markup."""
    manual = "\n".join(re.findall(r"^\| \[[^]]+\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE))
    parts = {"Workbook": "notebooks/*", "Manual": f"{manual}\nCHANGELOG", "Results": "figures/*\ndata/README"}
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{pages}\n```\n"
        for caption, pages in parts.items()
    )


def _docstrings() -> str:
    """Every public function and class, under the name by which it is imported."""
    page = ""
    for module in (vmploc, *(import_module(f"vmploc.{name}") for name in _MODULES.split())):
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", "") == module.__name__
        ]
        page += f"\n## `{module.__name__}`\n\n```{{eval-rst}}\n"
        for name in getattr(module, "__all__", own):
            value = getattr(module, name)
            if inspect.isclass(value) and not name.startswith("_"):
                page += f".. autoclass:: {module.__name__}.{name}\n   :members:\n\n"
            elif inspect.isfunction(value) and not name.startswith("_"):
                page += f".. autofunction:: {module.__name__}.{name}\n\n"
        page += "```\n"
    return page


def _extend(_: Any, name: str, source: list[str]) -> None:
    source[0] += _contents(source[0]) if name == root_doc else _docstrings() if name == "docs/api" else ""


def _skip_bare_fields(_app: Any, _what: str, _name: str, member: Any, skip: bool, _options: Any) -> bool:
    return skip or (inspect.getdoc(member) or "").startswith("Alias for field number")


def _without_types(_app: Any, what: str, _name: str, _member: Any, _options: Any, lines: list[str]) -> None:
    """Napoleon would take what comes before an attribute's first colon for its type."""
    if lines and what in ("attribute", "property"):
        lines[0] = lines[0].replace(": ", " — ")


def _offer_notebook(_app: Any, name: str, _template: str, context: dict[str, Any], _tree: Any) -> None:
    if name.startswith("notebooks/"):
        link = (
            f'<a class="notebook-download" href="{Path(name).name}.ipynb" download>Download this notebook</a>'
        )
        context["body"] = link + context["body"]


def _copy_files(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))
        for notebook in Path(app.srcdir, "notebooks").glob("*.ipynb"):
            shutil.copy(notebook, Path(app.outdir, "notebooks"))


def setup(app: Any) -> None:
    app.connect("source-read", _extend)
    app.connect("autodoc-skip-member", _skip_bare_fields)
    app.connect("autodoc-process-docstring", _without_types, priority=100)
    app.connect("html-page-context", _offer_notebook)
    app.connect("build-finished", _copy_files)
