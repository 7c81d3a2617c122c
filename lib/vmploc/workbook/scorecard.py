"""The pages that a run writes beside its figures: the index, and the reproduction scorecard."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tabulate import tabulate

from vmploc.studies.statistics import Estimate
from vmploc.workbook import layout

NEEDS_DLR = "needs the DLR data"

_SETUP = (
    "The set-up: no test of a method",
    "Ours is counted, with a 95 % interval. It agrees if that holds the thesis's value, but for rounding.",
)
#: By a claim's basis: the title of its table, and how to read that.
_GROUPS = {
    "qualitative": (
        "What it concludes",
        "Each conclusion is tested in each set-up, with a 95 % interval from resampling whole floors. Ours "
        "counts the set-ups in which it holds, is too close to tell, and is reversed.",
    ),
    "grid": (
        "Its numbers",
        "These are one comparison of the two methods, cut in nine ways. Ours is the median over the set-ups, "
        "with the least and the most. That range includes the luck of the draw, and it is wide: a number "
        "within it is plausible, and not confirmed.",
    ),
    "dlr": (
        "The DLR measurements",
        "Ours is from the simulated stand-in, unless the manifest names a `MAT_FILE`, and is no evidence "
        "either way.",
    ),
    "exact": _SETUP,
    "fitted": ("Fitted: no test at all", "We chose our anchors, or set the stand-in, to come near these."),
}

_LEAD = """\
This page sets the claims of Koldsgaard (2013) beside our **simulated** values. `vmploc figures` writes it.
The thesis leaves its start, its prior and its anchors open, and its search cannot be copied. So
[notebook 4](../notebooks/04-monte-carlo.ipynb) repeats its study over a grid of set-ups that its text allows.
[The manual](../docs/thesis.md) says what we lack.
"""

Triple = Sequence[float]


def summarised(claim: dict[str, str], ours: Any) -> Triple:
    """The three numbers that the manifest keeps. For the grid, `ours` has an entry for each set-up."""
    if claim["basis"] == "qualitative":
        holds, fails = sum(each.low > 0 for each in ours), sum(each.high < 0 for each in ours)
        return holds, len(ours) - holds - fails, fails
    if claim["basis"] == "grid":
        return np.percentile(ours, [50, 0, 100]).tolist()
    return ours if isinstance(ours, Estimate) else [float(ours)] * 3


def shown(claim: dict[str, str], ours: Triple, digits: int = 1) -> str:
    if claim["basis"] == "qualitative":
        return " / ".join(f"{count:.0f}" for count in ours)
    return format(Estimate(*ours) if ours[2] > ours[1] else ours[0], f".{digits}f")


def verdict(claim: dict[str, str], ours: Triple) -> str:
    basis = claim["basis"]
    if basis in ("fitted", "dlr"):
        return "fitted" if basis == "fitted" else NEEDS_DLR
    if basis == "qualitative":
        holds, unclear, fails = ours
        if not holds:
            return "not found"
        return "depends on the set-up" if fails else "never reversed" if unclear else "holds in every set-up"
    rounding = (1 if basis == "rough" else 0.5) * 10.0 ** -len(claim["value"].partition(".")[2])
    is_inside = ours[1] - rounding <= float(claim["value"]) <= ours[2] + rounding
    if basis == "grid":
        return "within our range" if is_inside else "outside our range"
    return "agrees" if is_inside else "differs"


def _markdown(rows: list[Any], *headings: str) -> str:
    return tabulate(rows, headings, tablefmt="github", disable_numparse=True) + "\n"


def scorecard(manifest: dict[str, Any]) -> str:
    measured = {name: ours for run in manifest["notebooks"].values() for name, ours in run["claims"].items()}
    groups: dict[tuple[str, str], list[Any]] = {group: [] for group in _GROUPS.values()}
    for claim in layout.rows("thesis-claims.csv"):
        ours = measured.get(claim["id"])
        cells = (shown(claim, ours), verdict(claim, ours)) if ours else ("", "not run")
        groups[_GROUPS.get(claim["basis"], _SETUP)].append(
            (claim["where"], claim["claim"], claim["value"], *cells)
        )
    headings = "Section", "Claim", "Thesis", "Ours", "Verdict"
    tables = (
        f"\n## {title}\n\n{rule}\n\n{_markdown(rows, *headings)}" for (title, rule), rows in groups.items()
    )
    return f"# Reproduction scorecard\n\n{_LEAD}{''.join(tables)}"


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
        if name in manifest["notebooks"][made[name]].get("animations", ()):
            picture += f" [GIF]({name}.gif)"
        shows = f"**{row.get('title', name)}.** {row.get('caption') or ''}".strip()
        rows.append((number(name), shows, made[name], kind, picture))
    return (
        "# Figures\n\nWritten by `vmploc figures`. Numbers are those of Koldsgaard (2013) and of its "
        "Appendix C (ICC); X marks our own results, and T our teaching pictures. "
        "See also the [scorecard](scorecard.md); `manifest.json` has "
        "the versions, seeds and parameters.\n\n"
        f"{_markdown(rows, 'Number', 'Shows', 'Notebook', 'Data', 'Figure')}"
    )
