"""`vmploc study`."""

import warnings
from argparse import Namespace

import numpy as np

from vmploc.cli import terminal
from vmploc.core.text import csv_text
from vmploc.studies import statistics
from vmploc.studies.grid import study


def run(given: Namespace) -> None:
    """A CSV row for each setting and method; with two methods, their comparison on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: terminal.say(f"warning: {message}")
        result = study(**{name: value for name, value in vars(given).items() if name != "handler"})
    rows = [["data", *result.settings[0], "method", "rmse", "rmse_low", "rmse_high", "median", "coverage"]]
    for setting in result.settings:
        for method in result.methods:
            errors = result.errors(method, **setting)
            figures = *statistics.rmse(errors), np.median(errors), result.coverage(method, **setting)
            rows.append(["simulated", *map(str, setting.values()), method, *(f"{f:.4f}" for f in figures)])
    terminal.write(csv_text(rows))
    if len(result.methods) == 2:
        axis, label = (
            ("links", "{:g} links") if "links" in result.settings[0] else ("radio_range", "R = {:g} m")
        )
        for value in dict.fromkeys(setting[axis] for setting in result.settings):
            first, second = (result.errors(method, **{axis: value}) for method in result.methods)
            terminal.say(
                f"{label.format(value)}, {' against '.join(result.methods[::-1])}, % of simulated nodes:"
            )
            for name, share in statistics.compare(first, second).items():
                terminal.say(f"  {name}{' (by over 2 m)' * name.startswith('much')}: {share:.2f}")
