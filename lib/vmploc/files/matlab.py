"""The MATLAB `scenario` structure of section 4.1."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io as matio

from vmploc.core.arrays import Array
from vmploc.core.atomic import replacing
from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, GaussianPrior, Priors
from vmploc.core.readings import Link
from vmploc.core.scenario import Request, Scenario
from vmploc.files.source import Source

#: Of the `vmploc` field, which holds what the thesis's structure has no place for, as JSON.
FORMAT_VERSION = 1
_SAVE_AGAIN = "load it in MATLAB or Octave and run save('scenario.mat', 'scenario', '-v7')"


def _records(value: Any) -> list[dict[str, Any]]:
    """A structure array or a cell array of structures, of any size, as a list."""
    if value is None or value.size == 0:
        return []
    if value.dtype.names is None:
        return [record for cell in value.ravel(order="F") for record in _records(cell)]
    return [dict(zip(value.dtype.names, item)) for item in value.ravel(order="F")]


def _scalar(value: Any, default: Any = None) -> Any:
    return default if value is None or value.size == 0 else value.item()


def _id(value: Any) -> str:
    name = value.item()
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)


def _link(record: dict[str, Any]) -> Link:
    variance = float(_scalar(record.get("distance_variance"), np.nan))
    std = None if np.isnan(variance) or variance == 0 else np.sign(variance) * abs(variance) ** 0.5
    ends = _id(record["node_id_a"]), _id(record["node_id_b"])
    return Link(*ends, _scalar(record["distance"]), std, bool(_scalar(record.get("logarithmic"))))


def _request(record: dict[str, Any], is_anchor: dict[str, bool]) -> Request:
    truth = {}
    for place in _records(record["true_positions"]):
        point = np.array([_scalar(place.get(axis), np.nan) for axis in "xyz"], dtype=float)
        if np.isfinite(point[:2]).all():
            truth[_id(place["node_id"])] = point if np.isfinite(point[2]) else point[:2]
    links = [_link(link) for link in _records(record["distance_estimates"])]
    named = {end for link in links for end in link[:2]} | set(truth)
    for node in named - set(truth):
        if is_anchor.get(node):
            raise InputError(f"anchor {node} has ranges but no position")
    named |= {_id(place["node_id"]) for place in _records(record["true_positions"])}
    anchors = {node: truth.pop(node) for node, anchor in is_anchor.items() if anchor and node in truth}
    mobiles = [node for node, anchor in is_anchor.items() if not anchor and node in named]
    stamp = record.get("timestamp")
    timestamp = str(stamp.ravel().tolist()) if stamp is not None and stamp.size > 1 else _scalar(stamp, 0.0)
    return Request(Network(anchors, links, mobiles), truth, timestamp)


def _encode(prior: Priors) -> Any:
    if isinstance(prior, Mapping):
        return {"nodes": {node: _encode(value) for node, value in prior.items()}}
    if isinstance(prior, FloorPlan):
        return {"wkb": prior.shape.wkb_hex}
    return prior and {"mean": prior.mean, "std": prior.std}


def _decode(stored: Any) -> Any:
    import shapely

    if stored is None or "mean" in stored:
        return stored and GaussianPrior(**stored)
    if "wkb" in stored:
        return FloorPlan(shapely.from_wkb(stored["wkb"]))
    return {node: _decode(value) for node, value in stored["nodes"].items()}


def _scenario(record: dict[str, Any]) -> Scenario:
    extras = json.loads(_scalar(record.get("vmploc"), "{}"))
    if extras.get("format_version", 1) > FORMAT_VERSION:
        raise InputError("it was written by a newer vmploc: upgrade to read it")
    nodes = {_id(node["node_id"]): node for node in _records(record["nodes"])}
    is_anchor = {node: bool(_scalar(fields["anchor"])) for node, fields in nodes.items()}
    requests = []
    for number, request in enumerate(_records(record["position_requests"]), 1):
        try:
            requests.append(_request(request, is_anchor))
        except InputError as error:
            raise InputError(f"position request {number}: {error}") from None
    plan = record.get("map", np.empty(0))
    return Scenario(
        str(_scalar(record.get("name"), "")),
        tuple(requests),
        _decode(extras.get("prior")),
        _decode(extras.get("floor_plan")),
        {node: str(name) for node, fields in nodes.items() if (name := _scalar(fields.get("name")))},
        {} if plan.size == 0 else _records(plan)[0] if plan.dtype.names else {"image": plan},
        extras.get("origin", ""),
    )


def read_scenario(path: str | Path) -> Scenario:
    """Read the variable `scenario`, or the only structure that has position requests.

    Args:
        path: a MATLAB file, of version 7 or earlier.

    Returns:
        A Scenario.

    Example:
        >>> write_scenario("floor.mat", scenarios.simple())
        >>> len(read_scenario("floor.mat").network.mobiles)
        10
    """
    source = Source.open(path)
    if source.content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise source.error(None, "this is a v7.3 (HDF5) file", _SAVE_AGAIN)
    try:
        variables = matio.loadmat(io.BytesIO(source.content))
    except Exception as error:  # the parser raises all kinds for a damaged file
        raise source.error(None, f"is not a MATLAB file ({type(error).__name__})", _SAVE_AGAIN) from None
    found = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray)
        and value.size == 1
        and "position_requests" in (value.dtype.names or ())
    }
    if "scenario" not in found and len(found) != 1:
        raise source.error(
            None, "there is no single structure with position_requests", "save one as `scenario`"
        )
    try:
        return _scenario(_records(found.get("scenario", next(iter(found.values()))))[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        cause = (
            f"the field {error} is missing"
            if isinstance(error, KeyError)
            else f"a field is malformed ({error})"
        )
        raise source.error(None, cause, "see the structure in docs/stored.md") from None


def _structures(fields: str, rows: list[tuple[Any, ...]]) -> Array:
    array = np.empty((1, len(rows)), dtype=[(name, object) for name in fields.split()])
    for i, row in enumerate(rows):
        array[0, i] = row
    return array


def write_scenario(path: str | Path, scenario: Scenario) -> None:
    """Write a file that MATLAB, Octave and `read_scenario` read. Ids are numbers if they all can be.

    Args:
        path: the file to write.
        scenario: with only ranges and exact anchors.

    Example:
        >>> write_scenario("floor.mat", scenarios.simple())
    """
    is_anchor = dict.fromkeys(scenario.names, False)
    for request in scenario.requests:
        is_anchor |= dict.fromkeys(request.network.anchors, True)
    for request in scenario.requests:
        for node in request.network.mobiles:
            if is_anchor.setdefault(node, False):
                raise InputError(f"{node!r} is an anchor in one request and a mobile in another: rename one")
    mobiles = dict.fromkeys(node for request in scenario.requests for node in request.network.mobiles)
    order = [*(node for node in is_anchor if node not in mobiles), *mobiles]
    numeric = all(str(n).isdecimal() and len(str(n)) < 15 and str(int(n)) == str(n) for n in order)
    ids = {node: float(node) if numeric else node for node in order}
    requests = []
    for request in scenario.requests:
        if request.network.others or request.network.anchor_stds:
            raise InputError("a MATLAB scenario holds only ranges and exact anchors")
        known: dict[str, Any] = {**request.truth, **request.network.anchors}
        places = [
            (ids[n], *map(float, [*known.get(n, ()), *[np.nan] * 3][:3])) for n in request.network.nodes
        ]
        links = [
            (ids[a], ids[b], d, (std or np.nan) ** 2, log) for a, b, d, std, log in request.network.ranges
        ]
        estimates = _structures("node_id_a node_id_b distance distance_variance logarithmic", links)
        requests.append((request.timestamp, _structures("node_id x y z", places), estimates))
    extras = {
        "prior": _encode(scenario.prior),
        "floor_plan": _encode(scenario.floor_plan),
        "origin": scenario.origin,
    }
    nodes = [(ids[node], scenario.names.get(node, ""), is_anchor[node]) for node in order]
    structure = {
        "name": scenario.name,
        "map": dict(scenario.map) or np.empty((0, 0)),
        "nodes": _structures("node_id name anchor", nodes),
        "position_requests": _structures("timestamp true_positions distance_estimates", requests),
        "vmploc": json.dumps({"format_version": FORMAT_VERSION, **extras}),
    }
    with replacing(path) as stream:
        matio.savemat(stream, {"scenario": structure}, do_compression=True, long_field_names=True)
