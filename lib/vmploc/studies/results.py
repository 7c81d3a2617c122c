"""What a study found: every error, and the table that a paper needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice
from vmploc.core.text import LABELS, printable
from vmploc.studies import statistics
from vmploc.studies.latex import tabular
from vmploc.studies.plans import Chunk, chunks_of, stored
from vmploc.studies.store import Store, read_manifest
from vmploc.studies.trials import MEASURES, TRAFFIC

#: Metres: a node that is further off is in outage, unless the caller says otherwise.
_OUTAGE = 1.0


@dataclass(frozen=True, eq=False)
class Study:
    """The results of `study`. Fewer mobiles are padded with NaN, and a track's rows count as mobiles.

    Example:
        >>> result = study(["vmp"], radio_range=15, variance=1, trials=5, progress=False)
        >>> result.errors("vmp").shape
        (5, 10)
    """

    settings: list[dict[str, Any]]
    methods: list[str]
    #: (measures and rounds, settings, methods, trials, mobiles)
    values: Array
    #: (4, settings, methods, trials) as in TRAFFIC. NaN, like the next, for a chunk of format 1.
    traffic: Array
    #: (settings, trials, mobiles) the Cramér–Rao bound.
    bounds: Array
    #: (settings, methods, trials) of the processor, on one core.
    seconds: Array
    #: What a table or a figure must say about the data.
    origin: str = "simulated"
    #: Whether the trials repeat the same readings, and so give no intervals.
    repeats: bool = False

    @property
    def labels(self) -> list[str]:
        """The methods' names in tables and figures."""
        labels = [LABELS.get(name, printable(name, 200)) for name in self.methods]
        return [name if labels.count(label) > 1 else label for name, label in zip(self.methods, labels)]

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

    def by_round(self, method: str, measure: str = "rmse", **where: Any) -> Array:
        """The "rmse", "median" or "outage" at the start and after each round, opening rounds included.

        A run that has ended keeps its last error, and so does a method that has no rounds.
        """
        check_choice("measure", measure, ("rmse", "median", "outage"))
        last = self.errors(method, **where)
        if len(self.values) == len(MEASURES):
            raise InputError("this study kept no rounds: run it on a Scenario, with history=True")
        own = self.values[len(MEASURES) :, self.matching(**where), self.methods.index(method)]
        own = own.reshape(len(own), len(last), -1)[..., : last.shape[1]]
        errors = np.where(np.isnan(own), last, own)[:, ~np.isnan(last)]
        if measure == "median":
            return np.median(errors, axis=1)
        return np.sqrt((errors**2).mean(axis=1)) if measure == "rmse" else (errors > _OUTAGE).mean(axis=1)

    def summary(self, outage: float = _OUTAGE) -> Any:
        """A DataFrame with a row for each method and setting.

        `rmse` and `median` are of the means' errors, and `outage` is the share of those over so many metres.
        `coverage` is a share too. `messages`, `numbers` and `bytes` are what the average radio sent in a
        whole run, anchors included, and `busiest` the most bytes that one did. `seconds` is the median
        processor time of a run. Each has a 95 % interval, `…_low` to `…_high`, which is NaN without several
        different scenarios. `bound` is the Cramér–Rao bound on the RMSE, over the nodes for which it is
        finite; it is NaN where a reading has no deviation.
        """
        import pandas

        rows = []
        for number, method in enumerate(self.methods):
            for index, setting in enumerate(self.settings):
                errors, bounds = self.errors(method, **setting), self.bounds[index]
                found = {"rmse": statistics.rmse(errors), "median": statistics.median(errors)}
                found["coverage"] = statistics.mean(self._held(method, **setting))
                found["outage"] = statistics.mean(np.where(np.isnan(errors), np.nan, errors > outage))
                found["seconds"] = statistics.median(self.seconds[index, number])
                found |= dict(zip(TRAFFIC, map(statistics.mean, self.traffic[:, index, number])))
                rows.append({"method": method, **setting})
                for name, (value, *ends) in found.items():
                    low, high = (np.nan, np.nan) if self.repeats else ends
                    rows[-1] |= {name: value, f"{name}_low": low, f"{name}_high": high}
                bound = statistics.rmse(np.where(np.isfinite(bounds), bounds, np.nan)).value
                rows[-1] |= {"bound": bound, "data": self.origin}
        return pandas.DataFrame(rows)

    @property
    def swept(self) -> list[str]:
        """The settings that take more than one value."""
        first = self.settings[0]
        return [name for name in first if any(each[name] != first[name] for each in self.settings)]

    def latex(self, columns: Sequence[str] | None = None, digits: int = 3, outage: float = _OUTAGE) -> str:
        """Columns of `summary` as a tabular for LaTeX's booktabs. The RMSE has its interval.

        By default they are rmse, median, coverage, bytes and bound, less any that is empty.
        """
        return tabular(self, columns, digits, outage)

    @classmethod
    def of(cls, plan: dict[str, Any], results: Mapping[Chunk, Any]) -> "Study":
        shape = len(plan["settings"]), len(plan["methods"]), plan["trials"]
        measures, *_, mobiles = np.max([each.nodes.shape for each in results.values()], axis=0)
        values, traffic = np.full((measures, *shape, mobiles), np.nan), np.empty((len(TRAFFIC), *shape))
        bounds, seconds = np.full((shape[0], shape[2], mobiles), np.nan), np.empty(shape)
        for (setting, trials), each in results.items():
            own = slice(trials.start, trials.stop)
            values[: len(each.nodes), setting, :, own, : each.nodes.shape[-1]] = each.nodes
            bounds[setting, own, : each.bound.shape[-1]] = each.bound
            traffic[:, setting, :, own], seconds[setting, :, own] = each.traffic, each.seconds
        methods, about = [label for label, _ in plan["methods"]], {"origin", "repeats"} & plan.keys()
        return cls(
            plan["settings"],
            methods,
            values,
            traffic,
            bounds,
            seconds,
            **{name: plan[name] for name in about},
        )

    @classmethod
    def load(cls, folder: str | Path) -> "Study":
        """A finished study, from its folder. No code of its methods is needed, or run."""
        plan = read_manifest(Path(folder))["plan"]
        store = Store(folder, plan)
        results = {chunk: store.load(*chunk) for chunk in chunks_of(plan)}
        if missing := sum(result is None for result in results.values()):
            raise InputError(f"{folder} lacks {missing} chunks: run the same study again to finish it")
        return cls.of(plan, results)
