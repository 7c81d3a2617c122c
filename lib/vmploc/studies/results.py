"""What a study found: every error, and the table that a paper needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice
from vmploc.studies import statistics
from vmploc.studies.plans import Chunk, chunks_of, stored
from vmploc.studies.store import Store, read_manifest
from vmploc.studies.trials import MEASURES, TRAFFIC

#: What pandas leaves as it is, but LaTeX would print as another sign or take for an option.
_TEX = str.maketrans(
    {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)
#: A column of the summary: its heading in a table, and the factor that it is shown with.
_HEADINGS = {
    "rmse": ("RMSE (m)", 1),
    "median": ("Median (m)", 1),
    "coverage": ("Coverage (%)", 100),
    "messages": ("Messages", 1),
    "numbers": ("Numbers", 1),
    "bytes": ("Bytes", 1),
    "busiest": ("Bytes, busiest", 1),
    "bound": ("Bound (m)", 1),
}


def _figure(value: float, digits: int) -> str:
    """To that many digits or more, with no exponent."""
    if not np.isfinite(value):
        return "--"
    return f"{value:.{int(np.clip(digits - 1 - np.floor(np.log10(abs(value) or 1e9)), 0, 9))}f}"


@dataclass(frozen=True, eq=False)
class Study:
    """The results of `study`, all simulated. One scenario with fewer mobiles is padded with NaN.

    Example:
        >>> result = study(["vmp"], radio_range=15, variance=1, trials=5, progress=False)
        >>> result.errors("vmp").shape
        (5, 10)
    """

    settings: list[dict[str, Any]]
    methods: list[str]
    #: (measures, settings, methods, trials, mobiles)
    values: Array
    #: (4, settings, methods, trials) as in TRAFFIC. NaN, like the next, for a chunk of format 1.
    traffic: Array
    #: (settings, trials, mobiles) the Cramér–Rao bound.
    bounds: Array

    def matching(self, **where: Any) -> list[int]:
        """The numbers of the settings that have those values."""
        wanted = stored(where)
        chosen = [i for i, setting in enumerate(self.settings) if wanted.items() <= setting.items()]
        if not chosen:
            raise InputError(f"no setting of this study has {where}")
        return chosen

    def get(self, measure: str, method: str, **where: Any) -> Array:
        """(scenarios, mobiles) values of one measure, from the settings that match `where`.

        The measures are error (of the means), position_error, radius95 and alternating.
        """
        check_choice("measure", measure, MEASURES)
        check_choice("method", method, self.methods)
        own = self.values[:, :, self.methods.index(method)]
        found, radii = (
            np.concatenate(own[MEASURES.index(m), self.matching(**where)]) for m in (measure, "radius95")
        )
        return found[:, ~np.isnan(radii).all(axis=0)]

    def errors(self, method: str, **where: Any) -> Array:
        return self.get("error", method, **where)

    def rmse(self, method: str, **where: Any) -> float:
        return float(np.sqrt(np.nanmean(self.errors(method, **where) ** 2)))

    def _held(self, method: str, **where: Any) -> Array:
        errors, radii = (self.get(measure, method, **where) for measure in ("position_error", "radius95"))
        return np.where(np.isnan(errors), np.nan, errors <= radii)

    def coverage(self, method: str, **where: Any) -> float:
        """The share of nodes whose radius95 holds the truth."""
        return float(np.nanmean(self._held(method, **where)))

    def summary(self) -> Any:
        """A DataFrame with a row for each method and setting.

        `rmse` and `median` are of the means' errors, and `coverage` is a share. `messages`, `numbers` and
        `bytes` are what the average radio sent in a whole run, anchors included, and `busiest` the most bytes
        that one did. Each has a 95 % interval, `…_low` to `…_high`. `bound` is the Cramér–Rao bound on the
        RMSE, over the nodes for which it is finite.
        """
        import pandas

        rows = []
        for number, method in enumerate(self.methods):
            for index, setting in enumerate(self.settings):
                errors, bounds = self.errors(method, **setting), self.bounds[index]
                found = {"rmse": statistics.rmse(errors), "median": statistics.median(errors)}
                found["coverage"] = statistics.mean(self._held(method, **setting))
                found |= dict(zip(TRAFFIC, map(statistics.mean, self.traffic[:, index, number])))
                rows.append({"method": method, **setting})
                for name, estimate in found.items():
                    rows[-1] |= dict(zip((name, f"{name}_low", f"{name}_high"), estimate))
                bound = statistics.rmse(np.where(np.isfinite(bounds), bounds, np.nan)).value
                rows[-1] |= {"bound": bound, "data": "simulated"}
        return pandas.DataFrame(rows)

    @property
    def swept(self) -> list[str]:
        """The settings that take more than one value."""
        first = self.settings[0]
        return [name for name in first if any(each[name] != first[name] for each in self.settings)]

    def latex(
        self, columns: Sequence[str] = ("rmse", "median", "coverage", "bytes", "bound"), digits: int = 3
    ) -> str:
        """Those columns of `summary` as a tabular for LaTeX's booktabs. The RMSE has its interval."""
        for column in columns:
            check_choice("a column", column, _HEADINGS)
        summary = self.summary()
        table = summary[["method"]].rename(columns={"method": "Method"})
        for name in self.swept:
            table[name] = [str(setting[name]) for setting in self.settings] * len(self.methods)
        for column in columns:
            heading, factor = _HEADINGS[column]
            table[heading] = (factor * summary[column]).apply(_figure, digits=digits)
            if column == "rmse":
                low, high = (summary[end].apply(_figure, digits=digits) for end in ("rmse_low", "rmse_high"))
                table[heading] += " (" + low + "--" + high + ")"
        width, trials = table.shape[1], self.values.shape[3]
        note = rf"\multicolumn{{{width}}}{{l}}{{\footnotesize Simulated; {trials} trials a row.}}"
        text = table.to_latex(index=False, escape=True, column_format="l".ljust(width, "r")).translate(_TEX)
        return text.replace("\\bottomrule\n", f"\\bottomrule\n{note}\n")

    @classmethod
    def of(cls, plan: dict[str, Any], results: Mapping[Chunk, Any]) -> "Study":
        shape = len(plan["settings"]), len(plan["methods"]), plan["trials"]
        mobiles = max(each.nodes.shape[-1] for each in results.values())
        values, traffic = np.full((len(MEASURES), *shape, mobiles), np.nan), np.empty((len(TRAFFIC), *shape))
        bounds = np.full((shape[0], shape[2], mobiles), np.nan)
        for (setting, trials), each in results.items():
            own, count = slice(trials.start, trials.stop), each.nodes.shape[-1]
            values[:, setting, :, own, :count], bounds[setting, own, :count] = each.nodes, each.bound
            traffic[:, setting, :, own] = each.traffic
        return cls(plan["settings"], [label for label, _ in plan["methods"]], values, traffic, bounds)

    @classmethod
    def load(cls, folder: str | Path) -> "Study":
        """A finished study, from its folder. No code of its methods is needed, or run."""
        plan = read_manifest(Path(folder))["plan"]
        store = Store(folder, plan)
        results = {chunk: store.load(*chunk) for chunk in chunks_of(plan)}
        if missing := sum(result is None for result in results.values()):
            raise InputError(f"{folder} lacks {missing} chunks: run the same study again to finish it")
        return cls.of(plan, results)
