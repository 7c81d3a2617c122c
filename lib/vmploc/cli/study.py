"""`vmploc study`."""

import csv
import io
import sys
from argparse import Namespace

import numpy as np

from vmploc.cli import terminal
from vmploc.studies import statistics
from vmploc.studies.grid import study


def run(given: Namespace) -> None:
    """A CSV row for each setting and method; with two methods, their comparison on standard error."""
    result = study(**{name: value for name, value in vars(given).items() if name != "handler"})
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(
        ["data", *result.settings[0], "method", "rmse", "rmse_low", "rmse_high", "median", "coverage"]
    )
    for setting in result.settings:
        for method in result.methods:
            errors = result.errors(method, **setting)
            figures = *statistics.rmse(errors), np.median(errors), result.coverage(method, **setting)
            writer.writerow(
                ["simulated", *setting.values(), method, *(f"{figure:.4f}" for figure in figures)]
            )
    terminal.write(stream.getvalue())
    if len(result.methods) == 2:
        for reach in dict.fromkeys(given.radio_range):
            first, second = (result.errors(method, radio_range=reach) for method in result.methods)
            shares = statistics.compare(first, second)
            print(
                f"R = {reach:g} m, {' against '.join(result.methods[::-1])}, % of simulated nodes:",
                file=sys.stderr,
            )
            for name, share in shares.items():
                print(f"  {name}{' (by over 2 m)' * name.startswith('much')}: {share:.2f}", file=sys.stderr)
