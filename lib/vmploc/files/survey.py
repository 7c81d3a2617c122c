"""From a user's files to one network for each position request."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vmploc.errors import InputError
from vmploc.files import plausibility
from vmploc.files.headers import LENGTHS
from vmploc.files.log import read_log
from vmploc.files.networks import Requests, build_requests
from vmploc.files.points import Frame, Points, read_points
from vmploc.files.readings import Hints
from vmploc.files.roles import POINT_ROLES, Columns, parse_columns
from vmploc.files.source import Source, agree_on_code_page
from vmploc.files.units import Files, check_units
from vmploc.locating import locate_all
from vmploc.network import LONGEST, SMALLEST_STD, Array, Network
from vmploc.protocol import check_choice, check_number, check_type
from vmploc.ranging import PathLoss
from vmploc.solution import REASONS, ByNode, Solution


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

    @property
    def network(self) -> Network:
        """The only request's network."""
        if len(self.networks) != 1:
            raise InputError(f"there are {len(self.networks)} requests: pick one from .networks")
        return next(iter(self.networks.values()))

    def locate(self, **options: Any) -> dict[str | None, Solution]:
        """`locate_all` by request. A node whose readings drift is not "ok"."""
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


def _chosen(source: Source, places: dict[str, Array], ids: Sequence[str]) -> dict[str, Array]:
    for name in ids:
        if name not in places:
            guess = plausibility.nearest(name, places)
            source.warnings.append(
                f"{source.name} has no position for {name!r}, so it is no anchor: did you mean {guess!r}?"
            )
    if not any(name in places for name in ids):
        raise source.error(
            None, "none of --anchor-ids is in it", f"choose from ids such as {next(iter(places))!r}"
        )
    return {name: places[name] for name in ids if name in places}


def _listed(values: Any) -> list[str]:
    """From a list, or from text with commas."""
    if isinstance(values, str):
        return [word.strip() for word in values.split(",") if word.strip()]
    return [
        str(value) for value in (values if isinstance(values, Iterable) else [values] * (values is not None))
    ]


def _warnings(places: Mapping[str, Array], requests: Requests, points: Points | None) -> list[str]:
    networks = requests.networks.values()
    found = plausibility.mistyped_anchors(places, networks) + plausibility.similar_ids(networks)
    found += plausibility.anchors_at_one_point(places)
    found += plausibility.too_large_to_flatten(places, points.frame) if points and points.frame else []
    if len(networks) > 1 and np.median([len(network.ranges) for network in networks]) <= 1:
        found.append(
            "most requests hold a single range: group them with --window, or with --static if nothing moved"
        )
    return requests.warnings + found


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
    """
    if std is not None:
        check_number("--std, in metres,", std, SMALLEST_STD, LONGEST)
    if window is not None:
        check_number("--window, in seconds,", window, 1e-9, 1e12)
        if static:
            raise InputError("--static and --window contradict each other: give one")
    for name, value in (("--unit", unit), ("--anchor-unit", anchor_unit)):
        if value and str(value) not in LENGTHS:  # the message lists only the short spellings
            check_choice(name, value, ("m", "cm", "mm", "dm", "km", "ft", "in", "yd"))
    check_type("path_loss", path_loss, PathLoss | None, "a ranging.PathLoss")
    check_type("columns", columns, Mapping | str | None, "a dict from a role to a heading")
    roles = dict(parse_columns(columns) if isinstance(columns, str) else columns or {})
    logs = [
        Source.of(each, "readings")
        for each in (ranges if isinstance(ranges, list | tuple) and ranges else [ranges])
    ]
    site = None if anchors is None else Source.of(anchors, "anchors")
    sources, wanted = [*logs, *filter(None, [site])], _listed(anchor_ids)
    agree_on_code_page(sources)

    points, places = None, {}
    if site:
        own = {role: roles.pop(role) for role in POINT_ROLES if role in roles}
        points = read_points(site, gaps=bool(wanted), columns=own, unit=anchor_unit)
        places = {name: point for (_, name), point in points.places.items()}
        places = _chosen(site, places, wanted) if wanted else places
    hints = Hints(roles, unit, anchor_unit, _listed(missing), path_loss is not None)
    readings, places = read_log(logs, places, points.aliases if points else {}, wanted, hints)
    if planar:
        places = {name: point[:2] for name, point in places.items()}
        readings.places = None if readings.places is None else readings.places[:, :2]
    requests = build_requests(logs[0].name, readings, places, std, path_loss, static, window)
    if not any(network.mobiles for network in requests.networks.values()):
        raise logs[0].error(None, "every node is an anchor", "pick the real ones with --anchor-ids")
    files = Files(
        logs[0].name,
        sources[-1].name,
        readings.unit_stated or hints.signal,
        bool(points.unit_stated if points else anchor_unit),
    )
    check_units(list(requests.networks.values()), files)

    causes = +(readings.discarded + Counter({"far from the link's other readings": requests.wild}))
    notes = readings.notes + ([points.note] if points else []) + requests.notes
    notes += [
        f"Discarded: {', '.join(f'{count} {cause}' for cause, count in causes.most_common(8))}."
    ] * bool(causes)
    return Survey(
        requests.networks,
        points.frame if points else None,
        len(readings.a) + readings.left_out,
        causes.total(),
        readings.skipped_lines,
        [warning for source in sources for warning in source.warnings] + _warnings(places, requests, points),
        list(dict.fromkeys(notes)),
        requests.moving,
    )
