"""`vmploc node`: one radio, from a file of its own ranges and its neighbours' addresses."""

import json
import re
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from vmploc.cli import terminal
from vmploc.core.errors import InputError, check_choice, check_number, check_type
from vmploc.core.network import Network, as_point
from vmploc.core.priors import GaussianPrior
from vmploc.core.radio import Radio, Settings
from vmploc.core.readings import SMALLEST_STD
from vmploc.core.solution import REASONS, Belief
from vmploc.core.traffic import Traffic
from vmploc.methods import METHODS, code_of, usual_rounds
from vmploc.methods.dispatch import check_method
from vmploc.methods.plain.calls import compile_for
from vmploc.methods.plain.station import Station

FORMAT_VERSION = 1
_FIELDS = "format_version", "id", "port", "position", "prior", "neighbours"


def _fields(what: str, value: Any, needed: tuple[str, ...], allowed: tuple[str, ...]) -> dict[str, Any]:
    check_type(what, value, dict, "a JSON object")
    for name in value:
        check_choice(f"a field of {what}", name, allowed)
    if lacking := [name for name in needed if name not in value]:
        raise InputError(f"{what} needs the field {lacking[0]}")
    return value


def _check_port(name: str, port: Any) -> None:
    if type(port) is not int or not 0 < port < 2**16:
        raise InputError(f"{name} must be a whole number from 1 to 65535, not {port!r:.40}")


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise InputError("it gives a field or a neighbour twice")
    return found


def _radio(document: Any, settings: Settings) -> tuple[Radio, int, dict[str, str]]:
    """The radio, its port, and its neighbours' addresses."""
    own = _fields("the file", document, ("id", "port", "neighbours"), _FIELDS)
    check_choice("format_version", own.get("format_version", FORMAT_VERSION), [FORMAT_VERSION])
    check_type("id", own["id"], str, "text")
    check_type("neighbours", own["neighbours"], dict, "a JSON object, by id")
    _check_port("port", own["port"])
    if ("position" in own) == ("prior" in own):
        raise InputError("an anchor needs a position, and a mobile a prior with a mean and a std: give one")
    position = np.array(as_point(own["position"], "position")) if "position" in own else None
    if position is None:
        prior = GaussianPrior(**_fields("prior", own["prior"], ("mean", "std"), ("mean", "std")))
    else:
        prior = GaussianPrior(position, SMALLEST_STD)
    readings, addresses = [], {}
    for other, link in own["neighbours"].items():
        _fields(f"the neighbour {other!r}", link, ("address", "range"), ("address", "range", "std"))
        if not (address := re.fullmatch(r"(?:([\w.-]+):)?(\d{1,5})", str(link["address"]))):
            raise InputError(f"the address of {other!r} must be HOST:PORT in IPv4, or a port of this machine")
        _check_port(f"the port of {other!r}", int(address[2]))
        addresses[other] = f"{address[1] or '127.0.0.1'}:{address[2]}"
        readings.append((own["id"], other, link["range"], link.get("std")))
    links = Network({}, readings).ranges
    return Radio(own["id"], len(prior.mean), prior, position, links, None, settings), own["port"], addresses


def _method(name: str) -> Any:
    module, colon, inner = name.partition(":")
    if colon:
        sys.path.insert(0, "")
        try:
            method = getattr(import_module(module), inner)
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(f"cannot load {name}: {error}") from None
    else:
        check_choice("--method, unless it is MODULE:CLASS,", name, METHODS)
        method = code_of(name)
    if not isinstance(method, type):
        raise InputError(f"{name} passes no messages, so one radio cannot run it")
    check_method(method)
    return method


def run(given: Namespace) -> None:
    check_number("--timeout", given.timeout, 1e-3, 1e6)
    check_number("--wait", given.wait, 0, 1e6)
    method = _method(given.method)
    iterations = usual_rounds(method) if given.iterations is None else given.iterations
    check_number("--iterations", iterations, 1, 100_000)
    settings = Settings(iterations, getattr(method, "schedule", "parallel"))
    try:
        document = json.loads(Path(given.file).read_bytes(), object_pairs_hook=_unrepeated)
        radio, port, addresses = _radio(document, settings)
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{given.file}: {getattr(error, 'strerror', None) or error}") from None
    station = Station(radio, f"{given.listen}:{port}", given.timeout)
    compile_for(method)
    terminal.say(f"{radio.id!r} listens on {station.address}.")
    earlier = [other for other in addresses if other < radio.id and settings.schedule == "sequential"]
    log = station.run(method, addresses, earlier, start=given.wait)
    found = log.estimates.get(settings.iterations, radio.position)
    result = {"format": "node result", "format_version": FORMAT_VERSION, "id": radio.id}
    result["mean"] = np.asarray(found.mean if isinstance(found, Belief) else found).tolist()
    if isinstance(found, Belief):
        result["belief"] = {name: part.tolist() for name, part in found._asdict().items()}
    if log.extras.verdict is not None:
        result |= {"status": REASONS[log.extras.verdict], "reason": log.extras.verdict}
    result |= {"sent": dict(zip(Traffic._fields, log.sent)), "dropped": log.dropped, "missed": log.missed}
    for other, count in log.missed.items():
        terminal.say(f"warning: {count} rounds went on without {other!r}")
    terminal.write(json.dumps(result) + "\n")
