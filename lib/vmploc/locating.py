"""`locate`: the one way in to every method."""

from contextlib import nullcontext

from vmploc.errors import InputError
from vmploc.network import LONGEST, Network
from vmploc.priors import Priors
from vmploc.protocol import METHODS, MOST_COMPONENTS, Protocol, check_choice, check_count
from vmploc.solution import Solution
from vmploc.solvers import methods
from vmploc.solvers.compiling.jit import cores
from vmploc.solvers.compiling.threads import LARGE, team
from vmploc.solvers.problem import Heights, Options
from vmploc.solvers.reporting.report import report

_PERFECT = Protocol()


def locate(
    network: Network,
    method: str = "mbp",
    prior: Priors = None,
    iterations: int = 15,
    *,
    noise: str = "robust",
    radio_range: float | None = None,
    height: Heights = None,
    protocol: Protocol = _PERFECT,
    history: bool = False,
    effort: int | None = None,
    components: int = MOST_COMPONENTS,
    threads: int | None = None,
) -> Solution:
    """Estimate the position of every mobile in `network`.

    Each message-passing method gives node r a belief about x_r under the model of equation 2.3,
    p(X, D) = Π N(d_rt | ‖x_r − x_t‖, σ_rt²) · Π prior(x_r), from its own ranges and its
    neighbours' broadcasts.

    Args:
        method: "mbp", "vmp" or "bvmp" pass messages; "ac", "ls", "wls", "sdp", "ml" and "rgpa" are
            the methods that the ICC paper compares them with.
        prior: a GaussianPrior or a FloorPlan for all mobiles, or a dict of them by id.
        iterations: rounds of messages; `protocol` can stop earlier.
        noise: for mbp, "robust" (heavy tails, mostly too long) or "gaussian".
        radio_range: for mbp, R of equation 5.1, so that a missing link is evidence too.
        height: the mobiles' known z, one value or a dict by id; the anchors must be in 3D.
        protocol: the schedule, message loss and stopping rule.
        history: keep every iteration's beliefs.
        effort: for vmp and bvmp, the most starts that one node update polishes (twice as many in
            the first three iterations); 2 and 4 by default.
        components: for mbp, the most Gaussians in a broadcast, from 1 to 10.
        threads: for networks of over a thousand mobiles; all cores by default. No result depends on it.
    """
    check_choice("method", method, METHODS)
    check_choice("noise", noise, ("robust", "gaussian"))
    check_choice("components", components, range(1, MOST_COMPONENTS + 1))
    check_count("iterations", iterations, 1)
    check_count("effort", 1 if effort is None else effort, 1)
    threads = cores() if threads is None else threads
    check_count("threads", threads, 1)
    if radio_range is not None and not 0 < radio_range <= LONGEST:
        raise InputError(f"radio_range must be a positive length, not {radio_range}")
    robust = noise == "robust"
    options = Options(
        method, prior, iterations, robust, radio_range, height, protocol, history, effort, int(components)
    )
    with team(threads) if threads > 1 and len(network.mobiles) > LARGE else nullcontext():
        (outcome,) = methods.solve([network], options)
        return report(network, method, outcome)
