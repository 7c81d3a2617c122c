"""From a user's files to one network for each position request."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vmploc.core.errors import InputError, check_number
from vmploc.core.network import Network
from vmploc.core.runtime import uncollected
from vmploc.core.solution import REASONS, ByNode, Solution
from vmploc.files.inputs import open_inputs
from vmploc.files.networks import build_requests
from vmploc.files.options import ReadOptions
from vmploc.files.roles.columns import Columns
from vmploc.files.roles.points import Frame
from vmploc.locating import locate_all
from vmploc.ranging import PathLoss


@dataclass
class Survey:
    """What was read. `networks` is keyed by request, or by None when the file has no requests."""

    networks: dict[str | None, Network]
    frame: Frame | None = None
    readings: int = 0
    discarded: int = 0
    skipped_lines: int = 0
    warnings: list[str] = field(default_factory=list)
    #: How the files were read: which column played which role, and what was discarded and why.
    notes: list[str] = field(default_factory=list)
    #: The requests and nodes whose readings drift. Their links' deviations have been widened to match.
    moving: set[tuple[str | None, str]] = field(default_factory=set)
    relative: bool = False

    @property
    def network(self) -> Network:
        """The only request's network."""
        if len(self.networks) != 1:
            raise InputError(f"there are {len(self.networks)} requests: pick one from .networks")
        return next(iter(self.networks.values()))

    def locate(self, **options: Any) -> dict[str | None, Solution]:
        """`locate_all` by request. A node whose readings drift is not "ok"."""
        options = {"relative": self.relative} | options
        solutions = dict(zip(self.networks, locate_all(self.networks.values(), **options)))
        for request in {request for request, _ in self.moving}:
            old = solutions[request]
            reasons = [
                "drift" if (request, node) in self.moving and why != "no path" else why
                for node, why in old.reasons.items()
            ]
            rows = np.array([reasons, [REASONS[reason] for reason in reasons]], dtype=object)
            solutions[request] = replace(
                old, reasons=ByNode(old.network, rows[0]), status=ByNode(old.network, rows[1])
            )
        return solutions


@uncollected()
def read_survey(
    ranges: Any,
    anchors: Any = None,
    *,
    std: float | None = None,
    path_loss: PathLoss | None = None,
    anchor_ids: Sequence[str] | None = None,
    static: bool = False,
    planar: bool = False,
    columns: Columns | str | None = None,
    unit: str | None = None,
    anchor_unit: str | None = None,
    missing: Iterable[str | float] | str | None = None,
    window: float | None = None,
    speed: float | str | None = None,
    angle_std: float | None = None,
    relative: bool = False,
    dimension: int | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
    pattern: str | None = None,
) -> Survey:
    """Read measurements and anchors in any form that docs/formats.md lists.

    Args:
        ranges: a path, a `Source` or a pandas DataFrame; or a list of them, which is one log.
        anchors: the same, or a dict of positions by id. A log that carries its anchors needs none.
        std: metres, for readings that have none.
        path_loss: read signal strength with this model.
        anchor_ids: use only these rows of `anchors`.
        static: treat all requests as one, for nodes that did not move.
        planar: drop the anchors' heights.
        columns: by role, the heading or the number (from 1) of its column.
        unit: of the ranges and their deviations, where a heading gives none.
        anchor_unit: the same for the anchors' coordinates.
        missing: further values that mean "no reading"; "none" turns off those that are found unaided.
        window: seconds; group the readings into requests of at most this length.
        speed: m/s, "light" or "sound", for differences and arrivals that are times.
        angle_std: degrees, for angles that have no deviation.
        relative: do without anchors, and let `Survey.locate` find the shape.
        dimension: 3 to do so in 3D.
        time_unit: of times that are plain numbers, where the heading gives none.
        sheet: the one with the readings, if several in a workbook have some.
        pattern: a regular expression for a serial log's readings, whose named groups are headings.
    """
    if window is not None:
        check_number("--window, in seconds,", window, 1e-9, 1e12)
        if static:
            raise InputError("--static and --window contradict each other: give one")
    options = ReadOptions(
        std=std,
        path_loss=path_loss,
        anchor_ids=anchor_ids,
        planar=planar,
        columns=columns,
        unit=unit,
        anchor_unit=anchor_unit,
        missing=missing,
        speed=speed,
        angle_std=angle_std,
        relative=relative,
        time_unit=time_unit,
        sheet=sheet,
        pattern=pattern,
    )
    inputs = open_inputs(ranges, anchors, options)
    log, requests = inputs.log, build_requests(inputs, static=static, window=window, dimension=dimension)
    networks = requests.networks.values()
    warnings = inputs.check(networks) + requests.warnings
    if len(networks) > 1 and np.median([len(network.columns.ends) for network in networks]) <= 1:
        warnings.append(
            "most requests hold a single range: use `vmploc track` if something moved, "
            "or group them with --window or --static"
        )
    causes = +(log.discarded + requests.discarded)
    return Survey(
        requests.networks,
        inputs.points.frame if inputs.points else None,
        len(log.a) + log.left_out,
        causes.total(),
        log.skipped.total(),
        warnings,
        inputs.notes(requests.notes, causes),
        requests.moving,
        relative,
    )
