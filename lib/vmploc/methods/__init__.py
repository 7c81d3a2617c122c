"""Every method in one table. Each loads when it is used, so that a run compiles and imports only its own."""

from functools import partial
from importlib import import_module
from typing import Any, NamedTuple


class Method(NamedTuple):
    #: The module whose `solve(requests, options)` yields an Outcome for each request.
    home: str
    #: What it can use beyond plain ranges. Asking for what it lacks is an error, except that
    #: without "slant ranges", known heights turn the ranges into horizontal ones, and without
    #: "inexact anchors", an anchor's deviation widens its links.
    accepts: tuple[str, ...] = ()
    #: The method as a user would write it: a class or a function, as "module:name".
    code: str = ""
    #: The rounds, unless others are asked for.
    iterations: int = 15


_KINDS = ("angles", "arrivals and differences")
_VARIATIONAL = Method("thesis.vmp", ("loss", "random search"))
_CENTRALISED, _ALONE = Method("methods.baselines.centralised"), Method("methods.baselines.noncooperative")
_CLASS, _FUNCTION = Method("methods.plain.solver", ("loss",)), Method("methods.plain.solver")

TABLE = {
    "mbp": Method(
        "methods.mbp.solver",
        ("loss", "absent links", "slant ranges", *_KINDS, "echoes"),
        "methods.mbp.radio:MBP",
    ),
    "vmp": _VARIATIONAL._replace(code="thesis.radios:VMP"),
    "bvmp": _VARIATIONAL._replace(code="thesis.radios:BVMP"),
    "ac": _ALONE,
    "ls": _CENTRALISED,
    "wls": _CENTRALISED,
    "sdp": _CENTRALISED,
    "ml": _ALONE,
    "rgpa": _ALONE,
    "joint": Method(
        "methods.joint.solver",
        (
            "absent links",
            "slant ranges",
            "some heights",
            "a band of heights",
            "relative",
            "inexact anchors",
            "unknown headings",
            *_KINDS,
            "arrivals between mobiles",
            "merged requests",
        ),
    ),
    "nbp": Method(_CLASS.home, ("loss", "own noise"), "methods.baselines.particles:ParticleBP"),
    "plbp": _CLASS._replace(code="methods.baselines.posterior_linearisation:PosteriorLinearisationBP"),
    "spbp": _CLASS._replace(code="methods.baselines.sigma_points:SigmaPointBP"),
    "dv": _CLASS._replace(code="methods.baselines.dv_distance:DVDistance"),
    "mds": _FUNCTION._replace(code="methods.baselines.mds_map:mds_map"),
    "dgn": Method("methods.dgn.solver", ("loss",), "methods.dgn.radio:DGN", iterations=300),
}
METHODS = tuple(TABLE)


def unwrapped(code: Any) -> Any:
    """The class or function itself, also behind `functools.partial`."""
    return unwrapped(code.func) if isinstance(code, partial) else code


def name_of(method: Any) -> str:
    return (
        method if isinstance(method, str) else getattr(unwrapped(method), "__name__", type(method).__name__)
    )


def code_of(method: Any) -> Any:
    """The class or function that a name stands for, or None."""
    if not isinstance(method, str):
        return method
    module, _, name = TABLE[method].code.partition(":")
    return getattr(import_module(f"vmploc.{module}"), name) if name else None


def usual_rounds(method: Any) -> int:
    """A class may name its own, as `iterations`."""
    if isinstance(method, str):
        return TABLE[method].iterations
    return getattr(unwrapped(method), "iterations", _CLASS.iterations)


def is_interpreted(method: Any) -> bool:
    return row_of(method).home == _CLASS.home


def row_of(method: Any) -> Method:
    """Of a name, a class or a function."""
    if isinstance(method, str):
        return TABLE[method]
    if not isinstance(kind := unwrapped(method), type):
        return _FUNCTION
    return _CLASS._replace(accepts=("loss", "angles")) if getattr(kind, "takes_angles", False) else _CLASS
