"""Every method in one table. Each loads when it is used, so that a run compiles and imports only its own."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import NamedTuple

from vmploc.errors import InputError
from vmploc.network import Network
from vmploc.solvers.problem import Options, Problem, levelled, prepare
from vmploc.solvers.reporting.outcome import Outcome


class Method(NamedTuple):
    #: The module under `solvers` whose `solve(requests, options)` yields an Outcome for each request.
    home: str
    #: What it can use beyond plain ranges. Asking for what it lacks is an error, except that
    #: without "slant ranges", known heights turn the ranges into horizontal ones.
    accepts: tuple[str, ...] = ()


TABLE = {
    "joint": Method("joint.solver", ("absent links", "slant ranges", "some heights")),
    "mbp": Method("passing.mbp.solver", ("loss", "absent links", "slant ranges")),
    "vmp": Method("passing.variational.update", ("loss", "random search")),
    "bvmp": Method("passing.variational.update", ("loss", "random search")),
    **dict.fromkeys(("ac", "ls", "wls", "sdp", "ml", "rgpa"), Method("baselines.solver")),
}


def _require(feature: str, method: str, refusal: str) -> None:
    if feature not in TABLE[method].accepts:
        able = ", ".join(name for name, other in TABLE.items() if feature in other.accepts)
        raise InputError(f"{method} {refusal}: use one of {able}")


def _prepared(network: Network, options: Options) -> Problem:
    problem = prepare(network, options.prior, options.height, options.protocol.declined)
    if options.height is not None and problem.dimension == 3:
        unknown = network.mobiles[problem.axes.argmax()]
        _require("some heights", options.method, f"needs a height for every mobile, and {unknown!r} has none")
    if options.height is None or "slant ranges" in TABLE[options.method].accepts:
        return problem
    return levelled(problem, network)


def solve(networks: Iterable[Network], options: Options) -> Iterator[Outcome]:
    if options.radio_range is not None:
        _require("absent links", options.method, "cannot use radio_range")
    if options.protocol.loss or options.protocol.delay or options.protocol.dead_links:
        _require("loss", options.method, "passes no messages, so none can be lost")
    if options.random_search:
        _require("random search", options.method, 'cannot use search="random"')
    home = import_module(f"vmploc.solvers.{TABLE[options.method].home}")
    return home.solve(((network, _prepared(network, options)) for network in networks), options)
