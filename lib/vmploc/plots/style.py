"""The look that all figures share, and how they become bytes."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from PIL import Image

from vmploc.core.errors import check_number
from vmploc.core.text import LABELS as LABELS
from vmploc.core.text import printable as printable
from vmploc.plots.labels import arrange_names
from vmploc.plots.legends import add_legend

# Okabe and Ito's colour-blind-safe set, extended from Paul Tol's.
COLOURS = {
    "VMP": "#0072B2",
    "B-VMP": "#E69F00",
    "mbp": "#009E73",
    "joint": "#AA3377",
    "dgn": "#D55E00",
    "Sampler": "#000000",
    "AC": "#999999",
    "LS": "#56B4E9",
    "WLS": "#CC79A7",
    "SDP": "#999933",
    "ML": "#663300",
    "RGPA": "#EE8866",
    "Particles": "#CC3311",
    "NBP": "#CC3311",
    "SPBP": "#33BBEE",
    "PLBP": "#661100",
    "DV-distance": "#DDAA33",
    "MDS-MAP": "#882255",
    "Bound": "#000000",
    "GTSAM": "#332288",
}
NEUTRAL = ["#332288", "#CC6677", "#44AA99", "#AA4499", "#777777"]
NODES = [
    "#332288",
    "#117733",
    "#CC6677",
    "#88CCEE",
    "#882255",
    "#DDAA33",
    "#44AA99",
    "#AA4499",
    "#999933",
    "#EE7733",
]
ALERT, YELLOW = "#D55E00", "#E8C000"
_FRAME_DPI, _FRAME_MS = 100, 110
GIF_SPEEDS = 0.05, 5  # browsers slow down a GIF whose frames are under 20 ms
DASHES = ["-", "--", ":", "-."]

_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # finding that out takes a tenth of a map's time
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.axisbelow": True,
    "figure.constrained_layout.h_pad": 0.07,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,  # an id such as $x$ stays as it was typed
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "vmploc",
}
_UNDATED: dict[str, Any] = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    "svg": {"Creator": None, "Date": None},
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def styled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Draw in our style, without changing the caller's settings."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with matplotlib.rc_context(_RC):
            return function(*arguments, **options)

    return wrapper


class StyledFigure(Figure):
    """Its fonts are chosen when it is saved, which may be long after it was drawn."""

    savefig = styled(Figure.savefig)


def panels(
    titles: Iterable[str],
    size: tuple[float, float],
    columns: int = 3,
    layout: Any = "constrained",
    **options: Any,
) -> tuple[Figure, list[Any]]:
    """A figure with one titled axes for each title; `size` is each one's, in inches."""
    names = list(titles)
    columns = min(columns, len(names))
    rows = -(-len(names) // columns)
    figure = StyledFigure((size[0] * columns + 0.4, size[1] * rows + 0.7), layout=layout)
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes, name in zip(grid, names):
        axes.set_title(name)
    for spare in range(len(names), len(grid)):
        grid[spare].remove()
        grid[spare - columns].tick_params(labelbottom=True)
    return figure, grid[: len(names)]


def colour_of(method: str) -> str:
    return COLOURS.get(LABELS[method], NEUTRAL[0])


def line_styles(labels: Iterable[str]) -> dict[str, dict[str, str]]:
    """A label that starts with a method's name has its colour; its variants are dashed, and darker."""
    styles, seen = {}, Counter[str]()
    for label in dict.fromkeys(labels):
        method = re.split("[ ,]", label)[0]
        family = method if method in COLOURS else ""
        colour = COLOURS.get(method, NEUTRAL[seen[family] % len(NEUTRAL)])
        if family and seen[family]:
            colour = to_hex(np.multiply(to_rgb(colour), 0.75 ** seen[family]).tolist())
        styles[label] = {"color": colour, "linestyle": DASHES[seen[family] % len(DASHES)]}
        seen[family] += 1
    return styles


def finish(figure: Figure, origin: str) -> Figure:
    """Put one legend below all panels, and say in the image where the data came from."""
    for axes in figure.axes:
        arrange_names(axes)
    add_legend(figure)
    if origin:
        # In a band of its own: the layout engine would let it touch the titles of tall maps.
        # On the left, which is the side that a phone shows of a wide figure.
        band = 0.2 / figure.get_figheight()
        stamp = figure.suptitle(printable(origin, 140), x=0.01, y=1 - band / 4, ha="left", fontsize=8)
        stamp.set(fontstyle="italic", color="#555555", in_layout=False)
        engine: Any = figure.get_layout_engine()
        engine.set(rect=(0, 0, 1, 1 - band))
    return figure


def _surroundings(figure: Figure) -> str:
    """All that the panels' places depend on. A title counts by its lines, since its width is not fitted."""
    found: list[Any] = [figure.get_size_inches(), [text for each in figure.legends for text in each.texts]]
    for axes in figure.axes:
        found += [axes.get_subplotspec(), axes.get_title().count("\n"), bool(axes.get_title())]
        for axis in (axes.xaxis, axes.yaxis):
            ticks = axis.get_major_formatter().format_ticks([*axis.get_majorticklocs()])
            found += [axis.get_view_interval(), axis.get_label_text(), ticks]
    return repr(found)


def _lay_out(figure: Figure, dpi: float, last: dict[str, Any]) -> None:
    """Left to itself, `savefig` would draw the whole figure once more to do this."""
    if not (engine := figure.get_layout_engine()):
        return
    if (key := _surroundings(figure)) in last:
        for axes, place in zip(figure.axes, last[key]):
            axes.set_position(place)
    else:
        usual, figure.dpi = figure.dpi, dpi
        for axes in figure.axes:
            axes.apply_aspect()
        engine.execute(figure)
        figure.dpi = usual
        last.clear()
        last[key] = [axes.get_position(original=True) for axes in figure.axes]
    figure.set_layout_engine(None)


@styled
def render(
    figure: Figure,
    kind: str = "png",
    dpi: float = 150,
    hurry: bool = False,
    layout: dict[str, Any] | None = None,
) -> bytes:
    """A figure as the bytes of a file. The same figure always gives the same bytes.

    Args:
        figure: from one of the `plots`.
        kind: "png", "pdf" or "svg".
        dpi: pixels to the inch.
        hurry: hardly compress a PNG.
        layout: for a series of figures give the same dict, at first empty, so that they can share margins.

    Returns:
        The file's content.

    Example:
        >>> plots.render(plots.layout(scenarios.simple()), "pdf")[:4]
        b'%PDF'
    """
    stream = io.BytesIO()
    options: dict = {"pil_kwargs": {"compress_level": 1}} if hurry and kind == "png" else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if kind == "png":
            _lay_out(figure, dpi, {} if layout is None else layout)
        figure.savefig(stream, format=kind, dpi=dpi, metadata=_UNDATED[kind], **options)
    glyphs = [
        re.match(r"Glyph (\d+) .*missing|Matplotlib currently does not support", str(w.message))
        for w in caught
    ]
    for warning in (warning for warning, glyph in zip(caught, glyphs) if not glyph):
        warnings.warn(warning.message, stacklevel=3)
    if lacking := "".join(dict.fromkeys(chr(int(glyph[1])) for glyph in glyphs if glyph and glyph[1])):
        remedy = "name a font that has them as font.family in your matplotlibrc"
        warnings.warn(f"the plot's font lacks {lacking[:20]}, which show as boxes: {remedy}", stacklevel=3)
    figure.set_layout_engine(None)  # a second format gets the same layout, and sooner
    return stream.getvalue()


def animate(frames: Iterable[Figure], speed: float = 1) -> bytes:
    """A GIF that rests on its first and last frames. At a `speed` of 1, it has nine frames a second.

    Args:
        frames: figures of one size.
        speed: from 0.05 to 5.

    Returns:
        The GIF's bytes.

    Example:
        >>> plots.animate(plots.layout(scenarios.simple(seed=seed)) for seed in (0, 1))[:3]
        b'GIF'
    """
    check_number("speed", speed, *GIF_SPEEDS)
    pictures = [
        Image.open(io.BytesIO(render(frame, dpi=_FRAME_DPI, hurry=True))).convert("RGB") for frame in frames
    ]
    palette, stream = pictures[len(pictures) // 4].quantize(method=Image.Quantize.MAXCOVERAGE), io.BytesIO()
    first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)
    durations = [700, *[round(_FRAME_MS / speed, -1)] * (len(rest) - 1), 2500]
    first.save(stream, "gif", save_all=True, append_images=rest, duration=durations, loop=0)
    return stream.getvalue()
