"""Every method in one table. Each loads when it is used, so that a run compiles and imports only its own."""

from typing import NamedTuple


class Method(NamedTuple):
    #: The module whose `solve(requests, options)` yields an Outcome for each request.
    home: str
    #: What it can use beyond plain ranges. Asking for what it lacks is an error, except that
    #: without "slant ranges", known heights turn the ranges into horizontal ones, and without
    #: "inexact anchors", an anchor's deviation widens its links.
    accepts: tuple[str, ...] = ()


_KINDS = ("angles", "arrivals and differences")
_VARIATIONAL = Method("thesis.vmp", ("loss", "random search"))
_CENTRALISED, _ALONE = Method("methods.baselines.centralised"), Method("methods.baselines.noncooperative")

TABLE = {
    "mbp": Method("methods.mbp.solver", ("loss", "absent links", "slant ranges", *_KINDS, "echoes")),
    "vmp": _VARIATIONAL,
    "bvmp": _VARIATIONAL,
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
            "relative",
            "inexact anchors",
            "unknown headings",
            *_KINDS,
            "arrivals between mobiles",
            "merged requests",
        ),
    ),
}
METHODS = tuple(TABLE)
