"""From a user's files to one network for each position request."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vmploc.errors import InputError
from vmploc.files import dwm1001, limits, plausibility
from vmploc.files.points import Frame, read_points
from vmploc.files.readings import Readings, read_readings
from vmploc.files.source import Source
from vmploc.network import LONGEST, SMALLEST_STD, Array, Link, Network
from vmploc.ranging import RSSI_ROUNDING, PathLoss, combine_groups

#: dBm: no radio receives outside this. Loggers write values such as 127 for "nothing heard".
RSSI_LIMITS = (-200, 30)


@dataclass
class Survey:
    """What was read. `networks` is keyed by request, or by None when the file has no requests."""

    networks: dict[str | None, Network]
    frame: Frame | None = None
    readings: int = 0
    discarded: int = 0
    skipped_lines: int = 0
    warnings: list[str] = field(default_factory=list)

    @property
    def network(self) -> Network:
        """The only request's network."""
        if len(self.networks) != 1:
            raise InputError(f"there are {len(self.networks)} requests: pick one from .networks")
        return next(iter(self.networks.values()))


def _numbered(labels: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct labels in order of appearance, and each entry's place among them."""
    index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return list(index), np.fromiter(map(index.__getitem__, labels), np.int64, len(labels))


def _combine(
    name: str, readings: Readings, anchors: dict[str, Array], std: float | None, model: PathLoss | None
) -> Survey:
    """One link from all the readings between two nodes in a request, whichever way they were taken."""
    ids, ends = _numbered([end for pair in zip(readings.a, readings.b) for end in pair])
    labels, request = _numbered(readings.requests or [""] * len(readings.a))
    pair = np.unique(np.sort(ends.reshape(-1, 2), axis=1) @ [len(ids), 1], return_inverse=True)[1]
    _, first, group = np.unique(request * len(pair) + pair, return_index=True, return_inverse=True)
    stds = np.where(np.isnan(readings.stds), std or np.nan, readings.stds)
    low, high = RSSI_LIMITS if model else (-1 - 5 * np.nan_to_num(stds), np.inf)
    values = np.where((readings.values >= low) & (readings.values <= high), readings.values, np.nan)
    combined = combine_groups(values, group, RSSI_ROUNDING if model else 0.01)
    if not combined.kept.any():
        raise InputError(f"{name}: there is no usable reading: check the column of measurements")
    link_stds, sizes = combine_groups(stds, group).value, np.bincount(request[first])
    limits.check(name, "links in one request", int(sizes.max()), limits.LINKS)
    networks: dict[str | None, Network] = {}
    for label, members in zip(labels, np.split(np.lexsort((first, request[first])), np.cumsum(sizes)[:-1])):
        pairs = [(readings.a[i], readings.b[i]) for i in first[members].tolist()]
        links = [
            model.link(*pair, value) if model else Link(*pair, value, None if np.isnan(s) else s)
            for pair, value, s in zip(pairs, combined.value[members].tolist(), link_stds[members].tolist())
            if not np.isnan(value)
        ]
        network = Network(anchors, links, [end for pair in pairs for end in pair])
        limits.check(name, "nodes in one request", len(network.index), limits.NODES)
        degree = np.bincount(network.columns.ends.ravel())[: len(network.mobiles)].max(initial=0)
        limits.check(name, "links at one mobile", int(degree), limits.DEGREE, "keep its shortest links")
        networks[label if readings.requests else None] = network
    return Survey(networks, readings=len(values), discarded=int(combined.discarded.sum()))


def _from_log(source: Source, std: float | None, static: bool) -> tuple[Survey, dict[str, Array]]:
    log = dwm1001.read_log(source, std)
    links = [link for network in log.networks.values() for link in network.ranges]
    anchors = {
        name: np.array(point) for network in log.networks.values() for name, point in network.anchors.items()
    }
    survey = Survey({**log.networks}, readings=len(links))  # type: ignore[dict-item]
    if static:
        if any(tuple(anchors[name]) != at for n in log.networks.values() for name, at in n.anchors.items()):
            raise source.error(None, "an anchor moves during the log", "leave out --static")
        a, b, values = ([link[i] for link in links] for i in range(3))
        readings = Readings(a, b, np.array(values), np.full(len(a), np.nan), None)  # type: ignore[arg-type]
        survey = _combine(source.name, readings, anchors, std, None)
    survey.skipped_lines = log.skipped
    return survey, anchors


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


def read_survey(
    ranges: str | Path | Source,
    anchors: str | Path | Source | None = None,
    *,
    std: float | None = None,
    path_loss: PathLoss | None = None,
    anchor_ids: Sequence[str] | None = None,
    static: bool = False,
    planar: bool = False,
) -> Survey:
    """Read measurements and anchors in any form that docs/formats.md lists.

    `std` is for readings that have none. `static` treats all requests as one, for nodes that did not
    move. `planar` drops the anchors' heights. A DWM1001 log needs no `anchors`.
    """
    if std is not None and not SMALLEST_STD <= std <= LONGEST:
        raise InputError(f"--std must be a positive number of metres, not {std}")
    sources = [s if isinstance(s, Source) else Source.open(s) for s in (ranges, anchors) if s is not None]
    measured = sources[0]
    if dwm1001.is_log(measured):
        if anchors or anchor_ids or path_loss:
            remedy = "leave out --anchors, --anchor-ids and --path-loss"
            raise measured.error(None, "a DWM1001 log carries its own anchors and ranges", remedy)
        survey, places = _from_log(measured, std, static)
    else:
        readings = read_readings(measured, rssi=path_loss is not None)
        if anchors is None:
            raise measured.error(None, "a table of ranges needs the anchors' positions", "give --anchors")
        points = read_points(sources[1], gaps=bool(anchor_ids))
        places = {name: point for (_, name), point in points.places.items()}
        places = _chosen(sources[1], places, anchor_ids) if anchor_ids else places
        readings = readings._replace(requests=None) if static else readings
        survey = _combine(measured.name, readings, places, std, path_loss)
        survey.frame = points.frame
    if planar:
        for label, network in survey.networks.items():
            flat = {name: point[:2] for name, point in network.anchors.items()}
            survey.networks[label] = Network(flat, network.ranges, network.mobiles)
    networks = survey.networks.values()
    if not any(network.mobiles for network in networks):
        raise measured.error(None, "every node is an anchor", "pick the real ones with --anchor-ids")
    plausibility.check_scale(sources[-1].name, places, networks)
    survey.warnings = [warning for source in sources for warning in source.warnings]
    survey.warnings += plausibility.mistyped_anchors(places, networks) + plausibility.anchors_at_one_point(
        places
    )
    if len(networks) > 1 and np.median([len(network.ranges) for network in networks]) <= 1:
        survey.warnings.append("most requests hold a single range; if the nodes did not move, use --static")
    return survey
