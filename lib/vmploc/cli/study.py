"""`vmploc study`."""

from argparse import Namespace

from vmploc.cli import terminal
from vmploc.studies import statistics
from vmploc.studies.grid import study


def run(given: Namespace) -> None:
    """A CSV row for each setting and method; with two methods, their comparison on standard error."""
    result = study(**{name: value for name, value in vars(given).items() if name != "handler"})
    figures = ["rmse", "rmse_low", "rmse_high", "median", "coverage"]
    rows = result.summary().sort_index(key=lambda row: row % len(result.settings), kind="stable")
    rows = rows[["data", *result.settings[0], "method"]].join(rows[figures].map("{:.4f}".format))
    terminal.write(rows.to_csv(index=False, lineterminator="\n"))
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
                margin = " (by over 2 m)" if name.startswith("much") else ""
                terminal.say(f"  {name}{margin}: {share:.2f}")
