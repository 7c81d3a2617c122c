"""Where the workbook's notebooks and data are: the reader's own copy if there is one, else the installed."""

import csv
import json
import os
from pathlib import Path

from vmploc.core import atomic
from vmploc.core.errors import InputError

_COPIED = ("notebooks/[!.]*.*", "data/[!.]*.*", "docs/*.md", "docs/*.png")
#: A notebook writes its figures and claims into the folder that this variable names, if it is set.
OUTPUT = "VMPLOC_OUTPUT"
#: If this is set, `explore` draws both ends of every slider, so that a broken one fails the run.
TRY_SLIDERS = "VMPLOC_TRY_SLIDERS"
#: If this names a folder, `explore` writes into it the frames that the site plays.
FRAMES = "VMPLOC_FRAMES"


def is_headless() -> bool:
    """Whether a program runs the notebook, and not a reader."""
    return bool(os.environ.get(TRY_SLIDERS))


def _installed() -> Path:
    packaged = Path(__file__).with_name("files")
    return packaged if packaged.is_dir() else Path(__file__).parents[3]


def root() -> Path:
    here = Path.cwd()
    return next((p for p in (here, here.parent) if (p / "data" / "figures.csv").is_file()), _installed())


def data(name: str) -> Path:
    """A file in the workbook's data folder.

    Args:
        name: the file's name.

    Returns:
        Its path.

    Example:
        >>> data("anchors.csv").is_file()
        True
    """
    return root() / "data" / name


def rows(name: str) -> list[dict[str, str]]:
    with data(name).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def notebooks(wanted: list[str]) -> list[Path]:
    """Each of `wanted` is a path, or the start of a notebook's name. None wanted means all."""
    known, chosen = sorted((root() / "notebooks").glob("*.ipynb")), []
    for name in wanted:
        matches = (
            [Path(name).resolve()] if Path(name).is_file() else [p for p in known if p.name.startswith(name)]
        )
        if len(matches) != 1:
            raise InputError(f"{name!r} is not one notebook: choose from {', '.join(p.stem for p in known)}")
        chosen += matches
    return list(dict.fromkeys(chosen or known))


def _without_solutions(path: Path) -> str:
    notebook = json.loads(path.read_bytes())
    notebook["cells"] = [
        cell for cell in notebook["cells"] if "solution" not in cell["metadata"].get("tags", ())
    ]
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def copy_workbook(target: Path, homework: bool = False) -> tuple[int, int]:
    """Returns how many files were copied, and how many were left because they exist."""
    sources = [path for each in _COPIED for path in sorted(_installed().glob(each)) if path.is_file()]
    copied = 0
    for source in sources:
        copy = target / source.parent.name / source.name
        if not (copy.exists() or copy.is_symlink()):
            atomic.make_folder(copy.parent)
            is_cut = homework and source.suffix == ".ipynb"
            atomic.write(copy, _without_solutions(source) if is_cut else source.read_bytes())
            copied += 1
    return copied, len(sources) - copied
