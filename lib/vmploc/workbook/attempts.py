"""A cell that calls `check` works on copies of the notebook's variables, so no attempt can spoil them."""

import html
import io
import re
from contextlib import ExitStack, redirect_stdout, suppress
from copy import deepcopy
from typing import Any

from IPython import get_ipython
from IPython.display import display

from vmploc.workbook import layout

#: How the cell with an exercise's solution begins.
SOLUTION = "# Solution"


class Attempts:
    """Listens to a shell. The names that such a cell brings in are the reader's, and it may set them anew."""

    def __init__(self, shell: Any) -> None:
        self._shell, self._cleanup, self._readers = shell, ExitStack(), dict[str, Any]()
        shell.events.register("pre_run_cell", self._before)
        shell.events.register("post_run_cell", lambda _: self._cleanup.close())

    def _variables(self) -> dict[str, Any]:
        hidden = self._shell.user_ns_hidden
        return {n: value for n, value in self._shell.user_ns.items() if n not in hidden and n[0] != "_"}

    def _before(self, cell: Any) -> None:
        if not re.search(r"^check\(", cell.raw_cell, re.MULTILINE):
            return
        originals = self._variables()
        for name, value in originals.items():
            with suppress(Exception):  # a module or a widget, which cannot be copied
                self._shell.user_ns[name] = deepcopy(value)
        self._cleanup.callback(self._restore, originals, self._variables())
        if cell.raw_cell.startswith(SOLUTION) and not layout.is_headless():
            self._cleanup.callback(self._fold, printed := io.StringIO())
            self._cleanup.enter_context(redirect_stdout(printed))

    def _restore(self, originals: dict[str, Any], copies: dict[str, Any]) -> None:
        for name, value in self._variables().items():
            is_readers = name in self._readers and self._readers[name] is originals.get(name)
            if name not in originals or (is_readers and value is not copies[name]):
                self._readers[name] = originals[name] = value
        self._shell.user_ns.update(originals)

    def _fold(self, printed: io.StringIO) -> None:
        """JupyterLab opens the output of any cell that it runs."""
        text = f"<pre>{html.escape(printed.getvalue())}</pre>"
        display(
            {"text/html": f"<details><summary>What the solution prints</summary>{text}</details>"}, raw=True
        )


def guard() -> None:
    if shell := get_ipython():
        Attempts(shell)
