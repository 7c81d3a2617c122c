"""`make site`: the README, the stored notebooks and the manual as static pages."""

import inspect
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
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
_PARTS = {"The thesis": "0[0-5]*", "Beyond it": "0[6-9]*\nnotebooks/10*", "In practice": "1[1-4]*"}
_WAY_IN = """
<div class="front">{floor}<nav><p><b>Press Play, or drag a radio.</b> The course explains what you see, and
you can read it and move its figures here, with nothing to install.</p>
<p><a href="notebooks/00-first-principles.html"><b>Start the course</b></a></p>
<p><a href="notebooks/06-the-joint-fit.html">Go beyond the thesis</a></p>
<p><a href="notebooks/11-your-own-data.html">Locate your own radios</a></p></nav></div>
"""


def _front_page(readme: str, root: Path) -> str:
    """With the live floor for its picture, and contents in its own order. GitHub would show that markup."""
    floor = import_module("pages").live_floor(root / "notebooks/00-first-principles.ipynb")
    page = re.sub(r"(?m)^!\[.*\.gif\)$", lambda _: _WAY_IN.format(floor=floor), readme)
    manual = "\n".join(
        dict.fromkeys(re.findall(r"\]\((docs/[\w-]+)\.md\)", page.partition("## The manual")[2]))
    )
    parts = {caption: f"notebooks/{pattern}" for caption, pattern in _PARTS.items()}
    parts |= {"Manual": f"{manual}\nCHANGELOG", "Results": "figures/*\ndata/README"}
    return page + "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{pages}\n```\n"
        for caption, pages in parts.items()
    )


def _public(module: ModuleType) -> dict[str, Any]:
    """Its functions and classes that have a docstring, under the names by which they are imported."""
    own = [
        name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
    ]
    values = {name: getattr(module, name) for name in getattr(module, "__all__", own) if name[0] != "_"}
    return {
        f"{module.__name__}.{name}": value
        for name, value in values.items()
        if (inspect.isclass(value) or inspect.isfunction(value)) and value.__doc__
    }


def _api_page(page: str) -> str:
    """With every docstring below the tables, and the names in their first columns as links to those."""
    entries, targets = "", dict[str, str]()
    for module in (vmploc, *(import_module(f"vmploc.{name}") for name in _MODULES.split())):
        entries += f"\n## `{module.__name__}`\n\n```{{eval-rst}}\n"
        for name, value in _public(module).items():
            kind = "autoclass:: {}\n   :members:" if inspect.isclass(value) else "autofunction:: {}"
            entries += f".. {kind.format(name)}\n\n"
            targets.setdefault(name.rpartition(".")[2], name)
        entries += "```\n"

    def link(code: re.Match[str]) -> str:
        target = targets.get(code[1].partition("(")[0].rpartition(".")[2])
        return f"{{py:obj}}`{code[1]} <{target}>`" if target else code[0]

    return re.sub(r"(?m)^\| `.*? \|", lambda cell: re.sub(r"`(.+?)`", link, cell[0]), page) + entries


def _extend(app: Any, name: str, source: list[str]) -> None:
    # A link spells a section as JupyterLab does, with its capitals.
    source[0] = re.sub(
        r"\]\([\w./-]*#[\w-]+\)", lambda link: re.sub("#.*", lambda at: at[0].lower(), link[0]), source[0]
    )
    if name == root_doc:
        source[0] = _front_page(source[0], Path(app.srcdir))
    elif name == "docs/api":
        source[0] = _api_page(source[0])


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
