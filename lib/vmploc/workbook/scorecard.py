"""The pages that a run writes beside its figures: the index, and the reproduction scorecard."""

import math
from collections import Counter
from typing import Any

from tabulate import tabulate

from vmploc.studies.statistics import Estimate
from vmploc.workbook import layout

NEEDS_DLR = "cannot be checked without the DLR data"

_RESULTS, _SETUP = "Results", "The set-up: no test of a method"
_GROUPS = {
    "sample": _RESULTS,
    "dlr": "The DLR measurements",
    "exact": _SETUP,
    "fitted": "Fitted: no test at all",
}

_RULE = f"""\
Notebook 4 explains the difference by experiment: other
anchors and a weaker search bring most of ours near the thesis's. That shows what suffices, not what happened.

Below is every quantitative claim of Koldsgaard (2013) beside our value, written by `vmploc figures`. Our
values are **simulated**, or counted in a run; intervals are 95 %, from resampling whole scenarios.

A claim **agrees** if the thesis's value, give or take half its last digit (a whole one if the thesis
calls it rough), lies within our interval, and **differs** if not. Where the thesis's value is itself a sample
of the same size as ours, the interval is first widened by √2. A claim is **fitted** if we chose our anchors
or set the stand-in so as to match it.

A claim about the DLR measurements **{NEEDS_DLR}**. The value beside it is that of the
**simulated stand-in** (unless the manifest names a `MAT_FILE`) and is no evidence either way.
"""


def verdict(claim: dict[str, str], ours: Estimate, short: bool = False) -> str:
    if claim["basis"] == "fitted":
        return "fitted"
    if claim["basis"] == "dlr":
        return "needs DLR data" if short else NEEDS_DLR
    rounding = (1 if claim["basis"] == "rough" else 0.5) * 10.0 ** -len(claim["value"].partition(".")[2])
    widen = math.sqrt(2) if claim["basis"] == "sample" else 1
    low, high = (ours.value + widen * (end - ours.value) for end in (ours.low, ours.high))
    return "agrees" if low - rounding <= float(claim["value"]) <= high + rounding else "differs"


def _markdown(rows: list[Any], *headings: str) -> str:
    return tabulate(rows, headings, tablefmt="github", disable_numparse=True) + "\n"


def scorecard(manifest: dict[str, Any]) -> str:
    measured = {
        name: Estimate(*v) for run in manifest["notebooks"].values() for name, v in run["claims"].items()
    }
    groups: dict[str, list[Any]] = {title: [] for title in _GROUPS.values()}
    for claim in layout.rows("thesis-claims.csv"):
        ours = measured.get(claim["id"])
        shown = "" if ours is None else f"{ours:.1f}" if ours.high > ours.low else f"{ours.value:.1f}"
        judged = verdict(claim, ours) if ours else NEEDS_DLR if claim["basis"] == "dlr" else "not run"
        groups[_GROUPS.get(claim["basis"], _SETUP)].append(
            (claim["where"], claim["claim"], claim["value"], shown, judged)
        )
    results = Counter(row[-1] for row in groups[_RESULTS])
    lead = (
        f"**Of the thesis's {results.total()} results that can be checked, {results['agrees']} "
        f"{'agrees' if results['agrees'] == 1 else 'agree'} with ours and {results['differs']} differ.**"
    )
    headings = "Section", "Claim", "Thesis", "Ours", "Verdict"
    tables = "".join(f"\n## {title}\n\n{_markdown(rows, *headings)}" for title, rows in groups.items())
    return f"# Reproduction scorecard\n\n{lead} {_RULE}{tables}"


def number(name: str) -> str:
    """5-06-… is figure 5.6."""
    series, count = [*name.split("-"), ""][:2]
    return {"c": "ICC ", "x": "X.", "t": "T."}.get(series, f"{series}.") + count.lstrip("0")


def index(manifest: dict[str, Any]) -> str:
    """A figure that is not in data/figures.csv is listed by its name."""
    made = {name: notebook for notebook, run in manifest["notebooks"].items() for name in run["figures"]}
    listed = {row["name"]: row for row in layout.rows("figures.csv") if row["name"] in made}
    rows = []
    for name in {**listed, **made}:
        row, own_file = listed.get(name, {}), manifest["notebooks"][made[name]]["parameters"].get("MAT_FILE")
        kind = "the reader's file" if own_file and name.startswith("5-") else row.get("data", "")
        picture = f"[![{row.get('title', name)}]({name}.png)]({name}.png) [PDF]({name}.pdf)"
        picture += f" [GIF]({name}.gif)" * (name in manifest["notebooks"][made[name]].get("animations", ()))
        shows = f"**{row.get('title', name)}.** {row.get('caption') or ''}".strip()
        rows.append((number(name), shows, made[name], kind, picture))
    return (
        "# Figures\n\nWritten by `vmploc figures`. Numbers are those of Koldsgaard (2013) and of its "
        "Appendix C (ICC); X marks our own results, and T our teaching pictures. "
        "See also the [scorecard](scorecard.md); `manifest.json` has "
        "the versions, seeds and parameters.\n\n"
        f"{_markdown(rows, 'Number', 'Shows', 'Notebook', 'Data', 'Figure')}"
    )
