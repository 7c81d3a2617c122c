"""Handing networks to a method, after checking that it can use them and the options."""

from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module

import numpy as np

from vmploc.core.errors import InputError, check_choice
from vmploc.core.kinds import Angle, Arrival, Echo, Elevation
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome
from vmploc.core.priors import FloorPlan
from vmploc.core.problem import ANY_HEIGHT, Options, Problem, check_has_heights, levelled, prepare
from vmploc.core.protocol import SCHEDULES
from vmploc.core.readings import ASSUMED_STD
from vmploc.methods import METHODS, TABLE, row_of, unwrapped
from vmploc.methods.plain.lives import Lives


def check_method(method: object) -> None:
    kind = unwrapped(method)
    if isinstance(kind, type):
        needed = ["send", "receive", "estimate"] + ["meet"] * hasattr(kind, "introduce")
        if lacking := [name for name in needed if not callable(getattr(kind, name, None))]:
            raise InputError(
                f"the class {kind.__name__} needs {' and '.join(lacking)}: see docs/own-methods.md"
            )
        check_choice(f"{kind.__name__}.schedule", getattr(kind, "schedule", "parallel"), SCHEDULES)
    elif hasattr(kind, "receive"):
        raise InputError(
            f"give the class {type(kind).__name__} itself: every radio gets an object of its own"
        )
    elif not callable(kind):
        check_choice("method, unless it is a class or a function,", method, METHODS)


def accepts(options: Options) -> tuple[str, ...]:
    return row_of(options.code or options.method).accepts


def _require(feature: str, options: Options, refusal: str) -> None:
    if feature not in accepts(options):
        able = [name for name, other in TABLE.items() if feature in other.accepts]
        able.sort(key=lambda name: name != "joint")  # the default first
        raise InputError(f"{options.method} {refusal}: use one of {', '.join(able)}")


def needs(network: Network) -> Iterator[str]:
    """What a method must accept to use all of its readings."""
    kinds = {type(each) for each in network.others}
    yield from ["angles"] * bool(kinds & {Angle, Elevation}) + ["echoes"] * (Echo in kinds)
    if Angle in kinds and None in network.headings.values():
        yield "unknown headings"
    if timed := [each for each in network.links if type(each) is Arrival] if kinds else []:
        yield "arrivals and differences"
        if any(each.b not in network.anchors for each in timed):
            yield "arrivals between mobiles"


def _check(network: Network, options: Options) -> None:
    for feature in needs(network):
        _require(feature, options, f"cannot use {feature}")
    for echo in (each for each in network.others if type(each) is Echo):
        mobiles = [end for end in echo[:2] if end not in network.anchors]
        plan = (
            options.prior.get(mobiles[0]) if isinstance(options.prior, Mapping) and mobiles else options.prior
        )
        if len(mobiles) != 1 or not isinstance(plan, FloorPlan):
            raise InputError("an echo must be between an anchor and a mobile whose prior is a FloorPlan")
    if (
        options.relative
        and len(network.anchors) < 2
        and not network.range_count
        and [*needs(network)] == ["angles"]
    ):
        raise InputError("angles alone do not give a size: add a range, or two anchors")


def _widened(network: Network) -> Network:
    columns, stds = network.columns, np.array([network.anchor_stds.get(node, 0.0) for node in network.nodes])
    added = (stds[columns.ends] ** 2).sum(axis=1)
    if added[columns.angular].any():
        raise InputError("only joint can use angles with inexact anchors")
    widened = np.sqrt(np.nan_to_num(columns.std, nan=ASSUMED_STD) ** 2 + added)
    return network.with_columns(columns._replace(std=np.where(added > 0, widened, columns.std)))


def _request(network: Network, options: Options) -> tuple[Network, Problem]:
    _check(network, options)
    if network.anchor_stds and "inexact anchors" not in accepts(options):
        network = _widened(network)
    return network, _prepared(network, options)


def _prepared(network: Network, options: Options) -> Problem:
    lives = isinstance(options.code, Lives)
    problem = prepare(
        network, options.prior, options.height, options.protocol.declined, lives, options.relative
    )
    if options.band != ANY_HEIGHT:
        check_has_heights(network.dimension)
        _require("a band of heights", options, "cannot use a band of heights")
    if options.rises:
        problem.heights[problem.mobiles :] += [options.rises.get(name, 0.0) for name in network.anchors]
    if options.height is not None and problem.dimension == 3:
        unknown = network.mobiles[problem.axes.argmax()]
        _require("some heights", options, f"needs a height for every mobile, and {unknown!r} has none")
    if options.height is None or "slant ranges" in accepts(options):
        return problem
    return levelled(problem)


def solve(networks: Iterable[Network], options: Options) -> Iterator[Outcome]:
    if options.radio_range is not None:
        _require("absent links", options, "cannot use radio_range")
    if options.protocol.loss or options.protocol.delay or options.protocol.dead_links:
        _require("loss", options, "passes no messages, so none can be lost")
    if options.random_search:
        _require("random search", options, 'cannot use search="random"')
    if options.relative:
        _require("relative", options, "needs anchors")
        if options.prior is not None or options.band != ANY_HEIGHT:
            raise InputError(
                "a floor plan, a band or a prior has a frame of its own: leave it out, or --relative"
            )
    home = import_module(f"vmploc.{row_of(options.code or options.method).home}")
    return home.solve((_request(network, options) for network in networks), options)
