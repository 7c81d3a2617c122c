"""The measurement log: one DataFrame of readings, whatever they came from, and what is known beside it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.kinds import ANGLE, DIFFERENCE, ELEVATION
from vmploc.core.readings import Kinds, Readings
from vmploc.core.timeline import Timeline
from vmploc.core.trajectory import Paths, held_along
from vmploc.files.options import ReadOptions
from vmploc.files.points import Frame, Points
from vmploc.files.source import refusal


@dataclass
class Log:
    """`rows` has a row for each reading, with these columns.

    file, row: where it is written.
    a, b, kind: its nodes, and its kind as in `core.kinds`. A log with differences also has `c`.
    value, std: metres, degrees or dBm; NaN where there is none.
    time, seconds: if there are times, each as it is spelt and as a number; NaN if it is no time.
    request: if there are requests, their names; or, as whole numbers, the rows that begin them.
    x, y, z: if the log carries its anchors, where `b` is.
    clock, logarithmic: of a list of readings, as in an `Arrival` and a `Link`.
    """

    rows: pd.DataFrame
    names: list[str]  # of the files
    options: ReadOptions
    anchors: dict[str, Array] = field(default_factory=dict)
    points: Points | None = None  # the anchors' file
    paths: Paths = field(default_factory=dict)  # of the anchors that it has at several places
    told: dict[str, Any] = field(default_factory=dict)  # the part of `site` that the caller gave
    unit_stated: bool = False
    #: Why `seconds` may not be seconds. That matters only where a length of time does.
    clock_doubt: str = ""
    left_out: int = 0  # readings that are not in `rows`
    discarded: Counter[str] = field(default_factory=Counter)  # readings, by cause
    skipped: Counter[str] = field(default_factory=Counter)  # lines, by cause
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_timeline(cls, timeline: Timeline, options: ReadOptions) -> "Log":
        ids, readings = np.fromiter(timeline.ids, object), timeline.readings
        unit = np.where(readings.angular, np.radians(1), 1)
        columns = {"file": 0, "row": np.arange(1, len(timeline) + 1), "a": ids[readings.ends[:, 0]]}
        columns |= {"b": ids[readings.ends[:, 1]], "kind": readings.kind, "logarithmic": readings.logarithmic}
        columns |= {"value": readings.value / unit, "std": readings.std / unit}
        if readings.kinds:
            columns |= {"c": ids[readings.kinds.third], "clock": readings.kinds.clock}
        return cls(
            pd.DataFrame(columns | {"time": timeline.seconds, "seconds": timeline.seconds}),
            ["readings"],
            options,
        )

    def __getitem__(self, column: str) -> Array:
        return self.rows[column].to_numpy()

    @property
    def ids(self) -> set[str]:
        return {name for _, end in self.rows.filter(["a", "b", "c"]).items() for name in end.unique()}

    @property
    def heard(self) -> Array:
        return ~np.isnan(self["value"])

    @property
    def angular(self) -> Array:
        return np.isin(self["kind"], (ANGLE, ELEVATION))

    @property
    def seconds(self) -> Array | None:
        """None unless every reading has a time."""
        return self["seconds"] if "seconds" in self.rows and self.rows["seconds"].notna().all() else None

    @property
    def places(self) -> Array | None:
        return self.rows.filter(["x", "y", "z"]).to_numpy() if "x" in self.rows else None

    @property
    def frame(self) -> Frame | None:
        return self.points.frame if self.points else None

    @property
    def site(self) -> dict[str, Any]:
        """What else is known of the anchors, as `Network` and `Tracker` take it."""
        known = {"anchor_stds": self.points.stds, "headings": self.points.headings} if self.points else {}
        return {
            key: {name: told[name] for name in self.anchors if name in told}
            for key, told in known.items()
            if told
        } | self.told

    def is_anchor(self, end: str) -> Array:
        return self.rows[end].isin([*self.anchors]).to_numpy()

    def numbered(self) -> tuple[list[str], Readings]:
        """The nodes' ids in the order of their first mention, and the readings by their numbers."""
        count, kind = len(self.rows), self["kind"].astype(np.int64)
        thirds = self["c"][kind == DIFFERENCE] if "c" in self.rows else np.empty(0, object)
        codes, ids = pd.factorize(np.append(np.column_stack([self["a"], self["b"]]), thirds))
        unit, kinds = np.where(self.angular, np.radians(1), 1), None
        if kind.any():
            kinds = Kinds(
                kind, 0 * kind, self["clock"].copy() if "clock" in self.rows else 0 * kind, np.zeros(count)
            )
            kinds.third[kind == DIFFERENCE] = codes[2 * count :]
        logarithmic = self["logarithmic"].copy() if "logarithmic" in self.rows else np.zeros(count, bool)
        ends = codes[: 2 * count].reshape(-1, 2).astype(np.int64, copy=False)
        return ids.tolist(), Readings(ends, unit * self["value"], unit * self["std"], logarithmic, kinds)

    def carrying_anchors(self) -> "Log":
        """Its readings that have a mobile as `a`, each with the place that the anchor `b` then had."""
        turned = self.is_anchor("a")
        ends = {"a": np.where(turned, self["b"], self["a"]), "b": np.where(turned, self["a"], self["b"])}
        nowhere = np.nan * next(iter(self.anchors.values()))
        places = np.array([self.anchors.get(name, nowhere) for name in ends["b"]])
        for name, path in self.paths.items():
            places[ends["b"] == name] = held_along(path, self["seconds"][ends["b"] == name])
        rows = self.rows.assign(**ends, **dict(zip("xyz", places.T)))
        return replace(self, rows=rows[~(turned & self.is_anchor("b"))], paths={})

    def discard(self, chosen: Array, cause: str) -> None:
        """The readings stay as rows with no value, since their nodes are still to be reported."""
        if chosen.any():
            self.discarded[cause] += int((chosen & self.heard).sum())
            self.rows = self.rows.assign(value=np.where(chosen, np.nan, self["value"]))

    def leave_out(self, chosen: Array, cause: str) -> None:
        if chosen.any():
            self.discard(chosen, cause)
            self.rows, self.left_out = self.rows[~chosen], self.left_out + int(chosen.sum())

    def error(self, cause: str, remedy: str, at: Array | None = None) -> InputError:
        """About the first of the readings that `at` marks, or else about the whole log."""
        if at is None:
            return refusal(self.names[0], None, cause, remedy)
        return refusal(self.names[self["file"][at.argmax()]], self["row"][at.argmax()], cause, remedy)

    def refuse(self, wrong: Array, cause: str, remedy: str) -> None:
        if wrong.any():
            raise self.error(cause, remedy, wrong)

    def account(self) -> list[str]:
        """How the files were read, and what became of every row."""
        notes = [*self.notes]
        for title, counts in (("Skipped lines", +self.skipped), ("Discarded", +self.discarded)):
            if counts:
                notes.append(
                    f"{title}: {', '.join(f'{count} {cause}' for cause, count in counts.most_common())}."
                )
        return [*dict.fromkeys(notes)]
