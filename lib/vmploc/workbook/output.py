"""How a notebook shows and records its results."""

import base64
import html
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from tabulate import tabulate
from tqdm.auto import tqdm

from vmploc.core import atomic
from vmploc.core.text import visible
from vmploc.plots import animate, render
from vmploc.studies.statistics import Estimate
from vmploc.workbook import layout, scorecard

_SCREEN = 0.66  # of the saved figure's pixels


def _record(name: str, content: bytes | str) -> None:
    if folder := os.environ.get(layout.OUTPUT):
        atomic.write(Path(folder, name), content)


def note(markdown: str) -> None:
    display({"text/markdown": markdown}, raw=True)


def save(figure: Figure, name: str, frames: Iterable[Figure] | None = None, speed: float = 1) -> None:
    """Show a figure, with its number and caption from data/figures.csv.

    Under `vmploc figures` it is also written, as PNG and PDF; and any `frames` as a GIF of that `speed`.

    Args:
        figure: from one of the `plots`.
        name: of its files, and of its row in data/figures.csv.
        frames: figures, for an animation.
        speed: 1 plays nine of them a second.

    Example:
        >>> save(plots.layout(scenarios.simple()), "5-01-scenario")  # doctest: +SKIP
    """
    png = render(figure)
    if layout.OUTPUT in os.environ:
        _record(f"{name}.png", png)
        _record(f"{name}.texts", json.dumps([text.get_text() for text in figure.findobj(Text)]))
        _record(f"{name}.pdf", render(figure, "pdf"))
        if frames is not None:
            _record(f"{name}.gif", animate(frames, speed))
    size = {"image/png": {"width": round(Image.open(io.BytesIO(png)).width * _SCREEN)}}
    display({"image/png": compact(png), "text/plain": f"Figure {name}"}, metadata=size, raw=True)
    for row in layout.rows("figures.csv"):
        if row["name"] == name:
            note(f"**Figure {scorecard.number(name)}. {row['title']}.** {row.get('caption') or ''}".strip())


def show(widget: Any, still: bytes, instead: str) -> None:
    """Show a widget. Once its kernel is gone, as in a saved notebook, a picture and a note stand in."""
    if layout.is_headless():  # only the stand-in is stored
        bundle = widget._repr_mimebundle_()
        bundle = bundle[0] if isinstance(bundle, tuple) else bundle
        display(bundle | {"text/plain": instead} | ({"image/png": compact(still)} if still else {}), raw=True)
        return
    name = f"vmploc-{widget.model_id}"
    picture = (
        f'<img src="data:image/png;base64,{base64.b64encode(compact(still)).decode()}">' if still else ""
    )
    error = ".jp-OutputArea-output.jupyter-widgets:not(:has(*))"  # JupyterLab's "model not found"
    style = f"body:has(.{name}) .{name}-still, .jp-OutputArea:has(.{name}-still) {error} {{display: none}}"
    display(widget.add_class(name))
    page = (
        f'<style>{style}</style><div class="{name}-still">{picture}<p><i>{html.escape(instead)}</i></p></div>'
    )
    display({"text/html": page}, raw=True)


def progress(items: Iterable[Any], total: int | None = None) -> Iterable[Any]:
    """The items, under a bar that goes away when they are through.

    Args:
        items: what a slow loop goes over.
        total: how many they are, if they have no length.

    Returns:
        The same items.

    Example:
        >>> [*progress(range(3))]
        [0, 1, 2]
    """
    return tqdm(items, total=total, leave=False, disable=layout.is_headless())


def compact(png: bytes) -> bytes:
    """With a palette of 256 colours, which keeps the stored notebooks small."""
    picture, small = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return small.getvalue()


def table(rows: Iterable[Sequence[Any]], *headings: str, digits: int = 2) -> None:
    """Print a table as text, which nbval compares with the stored one.

    Args:
        rows: each with a cell for every heading.
        headings: of the columns.
        digits: the decimals of a number.

    Example:
        >>> table([("VMP", 3.14159)], "method", "error (m)", digits=1)
        method      error (m)
        --------  -----------
        VMP               3.1
    """

    def cell(value: Any) -> str:
        rounds = isinstance(value, float | Estimate)
        text = format(value, f".{digits}f") if rounds else visible(value)
        return text.removeprefix("-") if isinstance(value, float) and float(text) == 0 else text

    cells = [[cell(value) for value in row] for row in rows]
    print(
        tabulate(cells, headings, disable_numparse=True, colalign=["left", *["right"] * (len(headings) - 1)])
    )


def claims(ours: Mapping[str, Any], digits: int = 1) -> None:
    """Set our values beside those of data/thesis-claims.csv, and record them for the scorecard.

    Args:
        ours: by the claim's id, a number or an Estimate. A claim about the set-ups takes one for each:
            a number, or for a conclusion an Estimate that is positive if it holds.
        digits: the decimals that are printed.

    Example:
        >>> claims({"numbers-vmp": 3}, digits=0)  # doctest: +ELLIPSIS
        claim ... agrees
    """
    known, rows = {claim["id"]: claim for claim in layout.rows("thesis-claims.csv")}, []
    for name, value in ours.items():
        claim = known[name]
        kept = scorecard.summarised(claim, value)
        _record(f"{name}.claim", json.dumps([round(number, 4) for number in kept]))
        cells = scorecard.shown(claim, kept, digits), scorecard.verdict(claim, kept)
        rows.append((claim["claim"], claim["value"], *cells))
    table(rows, "claim", "thesis", "ours", "verdict")
