"""`vmploc figures`, `vmploc init` and `vmploc fetch-data`."""

import json
import signal
import sys
from argparse import Namespace
from typing import Any

from vmploc.datasets import downloads


def _literal(text: str) -> Any:
    """A number, list or truth value if the text is one in JSON or Python; else the text."""
    try:
        return json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
    except ValueError:
        return text


def figures(given: Namespace) -> None:
    from vmploc.workbook import runner

    parameters = {name: _literal(value) for name, value in given.parameters}
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the kernels are stopped too
    try:
        if given.check:
            runner.check(given.notebooks, given.out, parameters)
        else:
            runner.make_figures(given.notebooks, given.out, parameters, given.update_notebooks)
    finally:
        signal.signal(signal.SIGTERM, usual)


def init(given: Namespace) -> None:
    from vmploc.workbook.layout import copy_workbook

    copied, kept = copy_workbook(given.folder, given.homework)
    print(f"Copied {copied} files into {given.folder}; left {kept} that were already there.", file=sys.stderr)


def fetch_data(_: Namespace) -> None:
    print(f"{len(downloads.fetch(downloads.HOST))} files are at hand and checked.", file=sys.stderr)
