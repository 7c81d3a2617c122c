"""The pictures that a slider plays on the site, where no kernel can draw them."""

import json
import math
import os
from collections.abc import Callable, Mapping
from itertools import count, product
from pathlib import Path
from typing import Any

import ipywidgets
import numpy as np

from vmploc import plots
from vmploc.core import atomic
from vmploc.workbook import layout, output

#: The most stops of one slider, and the most pictures of one view.
_MOST_STOPS, _MOST_FRAMES = 16, 60
_views = count()


def stops(control: Any, most: int) -> list[Any]:
    """Values that the control can take, with its present one and both ends among them."""
    if isinstance(control, ipywidgets.Checkbox):
        return [False, True]
    if isinstance(control, ipywidgets.Dropdown):
        options = [*control.options]  # which begin with the present one
        return options if isinstance(options[0], str) else sorted(options)
    steps = np.round(np.linspace(0, (control.max - control.min) / control.step, most))
    values = np.minimum(control.min + control.step * steps, control.max).round(9)
    return sorted(
        {control.value, *(type(control.value)(v) for v in values if not np.isclose(v, control.value))}
    )


def _grid(controls: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each control's stops, thinned until their combinations are few enough."""
    for most in range(_MOST_STOPS, 1, -1):
        grid = {name: stops(control, most) for name, control in controls.items()}
        if math.prod(map(len, grid.values())) <= _MOST_FRAMES:
            break
    return grid


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def record(draw: Callable[..., Any], controls: Mapping[str, Any], dpi: float) -> None:
    """Draw every combination, as VIEW-STOP-STOP….png. A notebook's views are numbered as they come."""
    folder, view, grid = Path(os.environ[layout.FRAMES]), next(_views), _grid(controls)
    atomic.make_folder(folder)
    for chosen in product(*map(enumerate, grid.values())):
        numbers, values = zip(*chosen)
        picture = plots.render(draw(**dict(zip(grid, values))), dpi=dpi, hurry=True)
        atomic.write(folder / f"{view}-{'-'.join(map(str, numbers))}.png", output.compact(picture))
    listed = [
        {
            "label": control.description,
            "values": [*map(_text, grid[name])],
            "start": grid[name].index(control.value),
        }
        for name, control in controls.items()
    ]
    atomic.write(folder / f"{view}.json", json.dumps(listed))
