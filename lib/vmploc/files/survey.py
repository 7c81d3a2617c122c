"""From a user's files to one network for each position request."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vmploc.core.errors import InputError, check_number
from vmploc.core.network import Network
from vmploc.core.runtime import uncollected
from vmploc.core.solution import REASONS, ByNode, Solution
from vmploc.files.doubts import warnings_about
from vmploc.files.networks import build_requests
from vmploc.files.opening import open_log
from vmploc.files.options import ReadOptions
from vmploc.files.points import Frame
from vmploc.files.units import check_unit_changes
from vmploc.locating import locate_all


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
    static: bool = False,
    window: float | None = None,
    dimension: int | None = None,
    **options: Any,
) -> Survey:
    """Read measurements and anchors in any form that docs/formats.md lists.

    Args:
        ranges: a path, a `Source` or a pandas DataFrame; or a list of them, which is one log.
        anchors: the same, or a dict of positions by id. A log that carries its anchors needs none.
        static: treat all requests as one, for nodes that did not move.
        window: seconds; group the readings into requests of at most this length.
        dimension: 3 to find a `relative` shape in 3D.
        options: those of `vmploc locate --help` that describe the files: columns, where, unit, anchor_unit,
            time_unit, time_format, sheet, pattern, missing, encoding, decimal, rename, anchor_ids, std,
            angle_std, path_loss, speed, planar (for --2d) and relative. Pairs may be given as a dict.

    Returns:
        A Survey, with `networks` by request, `warnings`, `notes`, and a method `locate`.

    Example:
        >>> from vmploc import workbook
        >>> survey = read_survey(workbook.data("ranges.csv"), workbook.data("anchors.csv"), std=0.1)
        >>> len(survey.network.mobiles)
        6
    """
    if window is not None:
        check_number("--window, in seconds,", window, 1e-9, 1e12)
        if static:
            raise InputError("--static and --window contradict each other: give one")
    log = open_log(ranges, anchors, ReadOptions.given_to("read_survey", options))
    check_unit_changes(log)
    networks, moving, _ = build_requests(log, static, window, dimension)
    if len(networks) > 1 and np.median([len(network.columns.ends) for network in networks.values()]) <= 1:
        log.warnings.append(
            "most requests hold a single range: use `vmploc track` if something moved, "
            "or group them with --window or --static"
        )
    return Survey(
        networks=networks,
        frame=log.frame,
        readings=len(log.rows) + log.left_out,
        discarded=log.discarded.total(),
        skipped_lines=log.skipped.total(),
        warnings=warnings_about(log),
        notes=log.account(),
        moving=moving,
        relative=bool(log.options.relative),
    )
