"""What `track` and `Tracker` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.errors import InputError
from vmploc.core.rigid import best_fit
from vmploc.core.solution import STATUSES, Surveyed
from vmploc.core.traffic import Traffic

#: Where nodes really were: by id, times in order and a point for each. One point means that it stood still.
Paths = Mapping[str, tuple[Array, Array]]
_COLUMNS = ("time", "id", "position", "velocity", "radius95", "status", "stamps", "radius95_xy")


class Fix(NamedTuple):
    """One node at one time. The numbers of an "unlocated" one are NaN."""

    time: float
    position: Array
    velocity: Array
    radius95: float
    status: str


def held_along(path: tuple[Array, Array], times: Array) -> Array:
    """Points on straight lines between those of a path. Beyond either end, it stands still."""
    return np.column_stack([np.interp(times, path[0], axis) for axis in np.transpose(path[1])])


def along(path: tuple[Array, Array], times: Array) -> Array:
    """Points between those of a path. More than one of its steps beyond either end, they are NaN."""
    known, found = path[0], held_along(path, times)
    if len(known) > 1:
        step = np.median(np.diff(known))
        found[(times < known[0] - step) | (times > known[-1] + step)] = np.nan
    return found


@dataclass(frozen=True, repr=False, eq=False)
class Track:
    """A row for each node at each time, in the order of time. Lengths are in metres, times in seconds.

    Example:
        >>> walk = journeys.wander(duration=10)  # simulated
        >>> track(walk.anchors, walk.readings).of("m1").position.shape
        (200, 2)
    """

    anchors: Mapping[str, tuple[float, ...]]
    time: Array  # (rows,) by the log's clock
    id: Array
    position: Array  # (rows, 2 or 3); NaN where "unlocated"
    velocity: Array
    #: The node is within this distance of the position 19 times in 20. It takes in any other place that fits.
    radius95: Array
    #: "ok", "ambiguous", "inconsistent" or "unlocated".
    status: Array
    #: Each time as its file spells it; None where no file did.
    stamps: Array
    online: bool
    #: The coordinates that were estimated: 2 at known heights.
    axes: int
    #: `radius95` on the plan, for x and y alone.
    radius95_xy: Array
    #: At the end of the log, for the set of linked nodes with the most readings.
    calibration: Calibration = field(default_factory=Calibration)
    #: m/s: by how much each node's sideways velocity typically changes in a second, along one axis.
    motion_noise: Mapping[str, float] = field(default_factory=dict)
    #: The anchors whose ranges were far off for a quarter of the time or more, with that share.
    distrusted_anchors: Mapping[str, float] = field(default_factory=dict)
    #: What had to be done about the log: rows that were sorted or left out, a clock that started again.
    notes: tuple[str, ...] = ()
    #: The anchors that were given a deviation or, with `relative`, surveyed: as the readings have them.
    refined: Mapping[str, Surveyed] = field(default_factory=dict)
    #: With `relative`, the frame of the positions in words; empty if the anchors fix it.
    frame: str = ""
    #: What the user should look into, such as a link whose range is stuck.
    warnings: tuple[str, ...] = ()
    #: What seems to be wrong with the site, in words. An anchor that was mended is in `refined`.
    findings: tuple[str, ...] = ()
    #: With a `method`, what each radio sent over the whole log.
    traffic: Mapping[str, Traffic] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.id))

    def part(self, chosen: Array | slice) -> "Track":
        """Some of the rows, chosen as from an array."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _COLUMNS})

    def of(self, node: str) -> "Track":
        """One node's rows."""
        if not (chosen := self.id == node).any():
            raise InputError(f"there is no track of {node!r}: choose from {self.nodes[:8]}")
        return self.part(chosen)

    def latest(self) -> dict[str, Fix]:
        """Each node's last row."""
        return {
            node: Fix(
                float(self.time[i]),
                self.position[i],
                self.velocity[i],
                float(self.radius95[i]),
                self.status[i],
            )
            for node, i in dict(zip(self.id, range(len(self)))).items()
        }

    def errors(self, truth: Paths) -> Array:
        """(rows,) the distance to the interpolated truth, in the estimated coordinates; else NaN."""
        errors, truth = np.full(len(self), np.nan), self.truth_in_frame(truth)
        for node in truth.keys() & set(self.nodes):
            own = self.id == node
            true = along(truth[node], self.time[own])[:, : self.axes]
            errors[own] = np.linalg.norm(self.position[own][:, : true.shape[1]] - true, axis=1)
        return errors

    def truth_in_frame(self, truth: Paths) -> Paths:
        """With a relative frame, `truth` after its best rigid fit to the rows that are "ok"."""
        sure = self.part(self.status == "ok") if (self.status == "ok").any() else self
        nodes = [node for node in sure.nodes if node in truth] if self.frame else []
        if not nodes:
            return truth
        true = np.vstack([along(truth[node], sure.of(node).time) for node in nodes])[:, : self.axes]
        ours = np.vstack([sure.of(node).position for node in nodes])[:, : true.shape[1]]
        if not (known := np.isfinite(true + ours).all(axis=1)).any():
            return truth
        move = best_fit(true[known], ours[known])
        return {node: (times, move(points[:, : true.shape[1]])) for node, (times, points) in truth.items()}

    def columns(self) -> dict[str, Array]:
        """Those of `vmploc track`."""
        axes = "xyz"[: self.position.shape[1]]
        places = dict(zip(axes, self.position.T)) | {f"v{axis}": v for axis, v in zip(axes, self.velocity.T)}
        found = {"time": self.time, "id": self.id, **places, "radius95": self.radius95, "status": self.status}
        return found | ({"radius95_xy": self.radius95_xy} if "z" in axes else {})

    def to_frame(self) -> Any:
        """`columns` as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.columns())

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {s}" for s in STATUSES if (n := np.sum(self.status == s)))
        how = "online" if self.online else "smoothed"
        return f"Track({how}, {len(self.nodes)} nodes: {counts or 'no rows'})"


def joined(parts: list[Track]) -> Track:
    """One after the other, with what was learned by the last."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
    }
    return replace(parts[-1], **columns)
