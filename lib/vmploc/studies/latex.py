"""A study's summary as a table that pdfLaTeX compiles, with booktabs alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vmploc.core.errors import check_choice

#: What pandas leaves as it is, but LaTeX would print as another sign or take for an option.
_TEX = {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
#: pdfLaTeX has these only in formulas.
_SIGNS = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ≤≥≈∞−"
_FORMULAS = r"""
\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho \varsigma
\sigma \tau \upsilon \varphi \chi \psi \omega A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P
\Sigma T \Upsilon \Phi X \Psi \Omega \leq \geq \approx \infty -
"""
_TEX |= {sign: f"${formula}$" for sign, formula in zip(_SIGNS, _FORMULAS.split(), strict=True)}
#: A column of the summary: its heading, its unit, and the factor that it is shown with.
_HEADINGS = {
    "rmse": ("RMSE", "(m)", 1),
    "median": ("Median", "(m)", 1),
    "outage": ("Outage", "(%)", 100),
    "coverage": ("Coverage", "(%)", 100),
    "messages": ("Messages", "", 1),
    "numbers": ("Numbers", "", 1),
    "bytes": ("Bytes", "", 1),
    "busiest": ("Bytes,", "busiest", 1),
    "seconds": ("Time", "(ms)", 1000),
    "bound": ("Bound", "(m)", 1),
}
_USUAL = "rmse", "median", "coverage", "bytes", "bound"


def _figure(value: float, digits: int) -> str:
    """To that many digits or more, with no exponent."""
    if not np.isfinite(value):
        return "--"
    return f"{value:.{int(np.clip(digits - 1 - np.floor(np.log10(abs(value) or 1e9)), 0, 9))}f}"


def _escaped(table: Any, **layout: Any) -> str:
    return table.to_latex(index=False, escape=True, **layout).translate(str.maketrans(_TEX))


def tabular(study: Any, columns: Sequence[str] | None, digits: int, outage: float) -> str:
    """Units have a line of their own, and the type is small, so that the usual table fits the page."""
    import pandas

    summary = study.summary(outage)
    columns = [name for name in _USUAL if summary[name].notna().any()] if columns is None else columns
    table = {("Method", ""): np.repeat(study.labels, len(study.settings))}
    for name in study.swept:
        first, _, rest = name.partition("_")
        table[first, rest] = np.tile([str(setting[name]) for setting in study.settings], len(study.methods))
    for column in columns:
        check_choice("a column", column, _HEADINGS)
        heading, unit, factor = _HEADINGS[column]
        table[heading, unit] = (factor * summary[column]).apply(_figure, digits=digits)
        if column == "rmse" and summary["rmse_low"].notna().all():
            low, high = (summary[end].apply(_figure, digits=digits) for end in ("rmse_low", "rmse_high"))
            table[heading, unit] += " (" + low + "--" + high + ")"
    trials = study.values.shape[3]
    notes = [study.origin[:1].upper() + study.origin[1:], f"{trials} trial{'s' if trials > 1 else ''} a row"]
    notes += [f"outage is an error over {outage:g} m"] if "outage" in columns else []
    note = _escaped(pandas.DataFrame(["; ".join(filter(None, notes))])).splitlines()[4].removesuffix(r" \\")
    text = _escaped(
        pandas.DataFrame(table), column_format=f"@{{}}l{'r' * (len(table) - 1)}@{{}}", multicolumn=False
    )
    text = text.replace("\\bottomrule\n", f"\\bottomrule\n\\multicolumn{{{len(table)}}}{{l}}{{{note}.}}\n")
    return "{\\footnotesize\\setlength{\\tabcolsep}{3pt}%\n" + text + "}\n"
