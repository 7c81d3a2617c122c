"""Sliders. A view is one image whose bytes are replaced, so nothing flickers or piles up."""

import html
import os
from collections.abc import Callable
from typing import Any

import ipywidgets
from matplotlib.figure import Figure

from vmploc import plots
from vmploc.core.errors import InputError
from vmploc.workbook import frames, layout, output

_DPI = 90


class View(ipywidgets.VBox):
    """Controls above a picture. `draw` takes their values, and returns a figure and a note."""

    def __init__(self, draw: Callable[..., tuple[Figure | None, str]], controls: dict[str, Any]) -> None:
        self.draw, self.controls, self._margins = draw, controls, dict[str, Any]()
        self.picture = ipywidgets.Image(
            format="png", layout={"max_width": "100%", "object_fit": "contain", "align_self": "flex-start"}
        )
        self.note = ipywidgets.HTML()
        super().__init__(
            [ipywidgets.Box([*controls.values()], layout={"flex_flow": "row wrap"}), self.picture, self.note]
        )
        self.redraw()  # outside any callback, so that an error stops a headless run
        for control in controls.values():
            control.observe(self._changed, "value")

    def redraw(self, **instead: Any) -> None:
        figure, note = self.draw(**{name: control.value for name, control in self.controls.items()} | instead)
        if figure:
            self.picture.value = plots.render(figure, dpi=_DPI, hurry=True, layout=self._margins)
        self.picture.layout.display = None if figure else "none"  # last, or the old picture would flash up
        self._say(note)

    def _say(self, text: str) -> None:
        self.note.value = (
            text and f'<pre style="line-height: 1.4; white-space: pre-wrap">{html.escape(text)}</pre>'
        )

    def _changed(self, _: Any) -> None:
        try:
            self.redraw()
        except Exception as error:
            self.picture.layout.display = "none"  # it belongs to the values before
            self._say(f"Error: {error}")  # JupyterLab would hide it in the log
            if not isinstance(error, InputError):
                raise


def _control(name: str, choices: Any) -> tuple[Any, list[Any]]:
    """A widget, and the values at its extremes."""
    if isinstance(choices, tuple) and isinstance(choices[0], str):
        name, choices = choices[0], choices[1:] if len(choices) > 2 else choices[1]
    look = {"description": name.replace("_", " "), "style": {"description_width": "initial"}}
    if isinstance(choices, bool):
        return ipywidgets.Checkbox(choices, layout={"width": "auto", "margin": "2px 16px"}, **look), [
            not choices
        ]
    if isinstance(choices, list):
        return ipywidgets.Dropdown(
            options=choices, layout={"width": "auto", "margin": "2px 16px"}, **look
        ), choices[1:]
    low, high, step, value = choices
    kind = (
        ipywidgets.IntSlider if all(isinstance(number, int) for number in choices) else ipywidgets.FloatSlider
    )
    slider = kind(
        value, min=low, max=high, step=step, continuous_update=False, layout={"width": "400px"}, **look
    )
    return slider, [end for end in (low, high) if end != value]


def explore(draw: Callable[..., Figure], *sources: Any, **choices: Any) -> None:
    """Show `draw`'s figure under a control for each of its arguments.

    (low, high, step, start) makes a slider, a list a menu, and True or False a tick box. A label may go
    first: ("Noise (m)", 0.1, 2.0, 0.1, 1.0), or ("Method", ["vmp", "bvmp"]). It is also redrawn when one of
    the `sources`, such as what `upload` returns, changes.

    Args:
        draw: a function that returns a figure.
        sources, choices: as above.

    Example:
        >>> def draw(seed):
        ...     return plots.layout(scenarios.simple(seed=seed))
        >>> explore(draw, seed=("Draw", 0, 9, 1, 0))  # doctest: +SKIP
    """
    made = {name: _control(name, value) for name, value in choices.items()}
    view = View(lambda **values: (draw(**values), ""), {name: control for name, (control, _) in made.items()})
    for source in sources:
        source.observe(view._changed)
    if os.environ.get(layout.FRAMES):
        frames.record(draw, view.controls, _DPI)
    elif layout.is_headless():
        for name, (_, extremes) in made.items():
            for value in extremes:
                draw(**{other: control.value for other, control in view.controls.items()} | {name: value})
    labels = "; ".join(control.description for control in view.controls.values())
    instead = f"Controls for {', '.join(view.controls)}: run this notebook in JupyterLab to use them."
    output.show(view, bytes(view.picture.value), instead)
    if layout.is_headless():
        output.note(f"*Controls, once the notebook is running: {labels}.*")
