"""One legend for all of a figure's panels."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerPatch
from matplotlib.patches import Circle, Ellipse, Patch

_ANY = "#666666"


def _hues(handle: Any) -> set[Any]:
    if isinstance(handle, PathCollection | Patch):
        colours = handle.get_facecolor() if isinstance(handle, PathCollection) else handle.get_edgecolor()
    else:
        colours = handle.get_color() if hasattr(handle, "get_color") else []
    return {tuple(colour[:3]) for colour in to_rgba_array(colours)}


def _round(xdescent: float, ydescent: float, width: float, height: float, **_: Any) -> Circle:
    return Circle((width / 2 - xdescent, height / 2 - ydescent), 0.8 * height)


def add_legend(figure: Figure) -> None:
    """What is drawn in each node's own colour is grey here, and a disc is round."""
    entries = defaultdict(list)
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels()):
            entries[label].append(handle)
    if not entries:
        return
    fitting = max(1, int(figure.get_figwidth() / (0.62 + 0.068 * max(map(len, entries)))))
    legend = figure.legend(
        [handles[-1] for handles in entries.values()],
        [*entries],
        loc="outside lower center",
        ncols=int(np.ceil(len(entries) / np.ceil(len(entries) / fitting))),
        handler_map={Ellipse: HandlerPatch(_round)},
    )
    shown: Any = legend.legend_handles
    for key, handles in zip(shown, entries.values()):
        if len(set().union(*map(_hues, handles))) > 1:
            if isinstance(key, Patch):
                key.set(edgecolor=_ANY, facecolor=(_ANY, 0.2))
            else:
                key.set_color(_ANY)
