"""The pictures that a slider plays on the site, where no kernel can draw them."""

import json
import os
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets
import numpy as np

from vmploc import plots
from vmploc.core import atomic
from vmploc.workbook import layout, output

#: The most stops of a slider that is alone, and of one among several.
_ALONE, _AMONG = 16, 6
_views = count()


def stops(control: Any, most: int) -> list[Any]:
    """Values that the control can take, with its present one and both ends among them."""
    if isinstance(control, ipywidgets.Checkbox):
        return [False, True]
    if isinstance(control, ipywidgets.Dropdown):
        return [*control.options]
    steps = np.round(np.linspace(0, (control.max - control.min) / control.step, most))
    values = np.minimum(control.min + control.step * steps, control.max).round(9)
    return sorted(
        {control.value, *(type(control.value)(v) for v in values if not np.isclose(v, control.value))}
    )


def record(draw: Callable[..., Any], controls: Mapping[str, Any], dpi: float) -> None:
    """Each control is swept with the others at their start. A notebook's views are numbered as they come."""
    folder, number = Path(os.environ[layout.FRAMES]), next(_views)
    start, listed = {name: control.value for name, control in controls.items()}, []
    atomic.make_folder(folder)
    for row, (name, control) in enumerate(controls.items()):
        values = stops(control, _ALONE if len(controls) == 1 else _AMONG)
        files = [
            f"{number}.png" if v == start[name] else f"{number}-{row}-{k}.png" for k, v in enumerate(values)
        ]
        for value, file in zip(values, files):
            if row == 0 or value != start[name]:
                picture = plots.render(draw(**start | {name: value}), dpi=dpi, hurry=True)
                atomic.write(folder / file, output.compact(picture))
        texts = [
            ("no", "yes")[v] if isinstance(v, bool) else f"{v:.4g}" if isinstance(v, float) else str(v)
            for v in values
        ]
        listed.append(
            {
                "label": control.description,
                "values": texts,
                "files": files,
                "start": values.index(start[name]),
            }
        )
    atomic.write(folder / f"{number}.json", json.dumps(listed))
