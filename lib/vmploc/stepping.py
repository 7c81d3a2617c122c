"""Tracking with a method of `locate`: a log is cut into requests, which it solves one after the other."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import by_key
from vmploc.core.errors import InputError, MethodError, check_type
from vmploc.core.network import Network
from vmploc.core.progress import bar
from vmploc.core.protocol import Protocol
from vmploc.core.traffic import Traffic
from vmploc.core.trajectory import Track, joined
from vmploc.files.log import Log
from vmploc.files.networks import build_requests
from vmploc.files.timelines import times_of
from vmploc.locating import locate_all
from vmploc.methods import code_of, unwrapped, usual_rounds
from vmploc.methods.dispatch import check_method
from vmploc.methods.plain.lives import Lives


class Step(NamedTuple):
    run: int  # of the clock, which may start again
    time: float  # the mean of its readings'
    stamp: Any  # as the file spells it, if all its readings have the same
    network: Network
    times: Mapping[str, Mapping[str, float]]  # by radio, its `Radio.times`


def _steps(log: Log, window: float | None) -> Iterator[Step]:
    networks, _, grouping = build_requests(log, False, window, None)
    seconds, stamps = times_of(grouping.log)
    for network, rows in zip(networks.values(), by_key(grouping.request)):
        first, times = rows[0], defaultdict[str, dict[str, float]](dict)
        time = seconds[first] + (seconds[rows] - seconds[first]).mean()
        for (a, b), late in zip(grouping.ends[rows].tolist(), (seconds[rows] - time).tolist()):
            times[grouping.ids[a]][grouping.ids[b]] = times[grouping.ids[b]][grouping.ids[a]] = late
        stamp = stamps[first] if stamps is not None and time == seconds[first] else None
        yield Step(grouping.runs[first], time, stamp, network, times)


def _protocol_at(protocol: Protocol, number: int, iterations: int, network: Network) -> Protocol:
    """For that time: with losses of its own, and with the rounds counted through the whole log."""
    linked = {frozenset(link[:2]) for link in network.links} if protocol.dead_links else ()
    dead = {pair: turn for pair, turn in protocol.dead_links.items() if frozenset(pair) in linked}
    return replace(
        protocol,
        seed=protocol.seed + (number << 32),
        dead_links={pair: max(turn - number * iterations, 1) for pair, turn in dead.items()},
        declined=[node for node in protocol.declined if node in network.index],
    )


def step_through(
    log: Log,
    method: Any,
    progress: bool,
    iterations: int | None = None,
    protocol: Protocol | None = None,
    prior: Any = None,
    window: float | None = None,
    **options: Any,
) -> Track:
    """A class with `advance` lives through the log, and any other method starts afresh at each time."""
    check_method(method)
    check_type("protocol", protocol, Protocol | None, "a Protocol")
    protocol, prior = protocol or Protocol(), options.pop("floor_plan", None) or prior
    named = {*protocol.declined, *(node for pair in protocol.dead_links for node in pair)}
    if strangers := named - {*log.ids}:
        raise InputError(f"the protocol names {strangers.pop()!r}, which is not in the log")
    can_live = hasattr(unwrapped(code_of(method)), "advance")
    if can_live and options.get("processes"):
        raise InputError("radios that live through a log cannot be processes: leave that out")
    steps = sorted((step for step in _steps(log, window) if step.network.mobiles), key=lambda step: step[:2])
    if not steps:
        raise InputError("there is no reading of a node that is not an anchor")
    runs, parts, sent = defaultdict[int, Lives](lambda: Lives(code_of(method))), [], dict[str, Any]()
    with bar("tracking", len(steps), wanted=progress) as shown:
        for number, (run, time, stamp, network, times) in enumerate(steps):
            if lives := can_live and runs[run]:
                lives.now, lives.times = time, times
            rules = _protocol_at(protocol, number, iterations or usual_rounds(method), network)
            priors = prior
            if isinstance(prior, Mapping):
                priors = {node: prior[node] for node in network.mobiles if node in prior}
            try:
                (found,) = locate_all(
                    [network], lives or method, priors, iterations, protocol=rules, **options
                )
            except MethodError as error:
                error.add_note(f"That was at {time:g} s.")
                raise
            parts.append(_rows(found, time, stamp, lives.objects if lives else {}))
            for node, traffic in found.traffic.items():
                sent[node] = np.add(sent.get(node, 0), traffic).tolist()
            shown.update()
    return replace(joined(parts), traffic={node: Traffic(*counts) for node, counts in sent.items()})


def _rows(found: Any, time: float, stamp: Any, objects: Mapping[str, Any]) -> Track:
    mobiles, blank = found.network.mobiles, np.where(found.status.rows == "unlocated", np.nan, 0)
    axes, velocities = len(found.beliefs[mobiles[0]].mean), np.full(found.positions.rows.shape, np.nan)
    for row, node in enumerate(mobiles if objects else ()):
        velocities[row, :axes] = getattr(objects[node][0], "velocity", np.nan)
    return Track(
        anchors=dict(found.network.anchors),
        time=np.full(len(mobiles), time),
        id=np.fromiter(mobiles, object),
        position=found.positions.rows + blank[:, None],
        velocity=velocities + blank[:, None],
        radius95=found.radius95.rows + blank,
        status=found.status.rows,
        stamps=np.full(len(mobiles), stamp, object),
        online=True,
        axes=axes,
        radius95_xy=found.radius95_xy.rows + blank,
        calibration=found.calibration,
    )
