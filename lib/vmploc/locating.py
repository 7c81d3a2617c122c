"""`locate`: the one way in to every method."""

from contextlib import nullcontext

from vmploc.errors import InputError
from vmploc.network import LONGEST, Network
from vmploc.priors import Priors
from vmploc.protocol import METHODS, Protocol, check_choice, check_count
from vmploc.solution import Solution
from vmploc.solvers.compiling.jit import cores
from vmploc.solvers.compiling.threads import LARGE, team
from vmploc.solvers.passing.loop import make_rules
from vmploc.solvers.passing.mbp import solver as mbp
from vmploc.solvers.problem import Heights, floors, levelled, prepare
from vmploc.solvers.reporting.report import Outcome, report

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
    components: int = mbp.MOST_COMPONENTS,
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
    check_choice("components", components, range(1, mbp.MOST_COMPONENTS + 1))
    check_count("iterations", iterations, 1)
    check_count("effort", 1 if effort is None else effort, 1)
    threads = cores() if threads is None else threads
    check_count("threads", threads, 1)
    if radio_range is not None and (method != "mbp" or not 0 < radio_range <= LONGEST):
        raise InputError(f'radio_range needs method="mbp" and a positive length, not {method}, {radio_range}')
    problem = prepare(network, prior, height, protocol.declined)

    if method != "mbp" and height is not None:
        problem = levelled(problem, network)
    with team(threads) if threads > 1 and problem.mobiles > LARGE else nullcontext():
        if method == "mbp":
            rules = make_rules(network, protocol, iterations, "sequential")
            options = mbp.Options(noise == "robust", float(radio_range or 0), int(components))
            solver = mbp.Solver(
                network, problem, floors(network, prior, problem.origin), rules, options, history
            )
            outcome = Outcome(problem, solver.run, solver.link_stds(), sharpen=solver.sharpen)
        elif method in ("vmp", "bvmp"):
            # The other methods load when they are used: the default should start quickly.
            import vmploc.solvers.passing.variational.update as variational

            rules = make_rules(network, protocol, iterations, "parallel")
            run = variational.solve(problem, rules, 1 if method == "vmp" else 2, effort, history)
            outcome = Outcome(problem, run, problem.std)
        elif protocol.loss or protocol.dead_links:
            raise InputError(f"{method} passes no messages, so none can be lost: use mbp, vmp or bvmp")
        else:
            import vmploc.solvers.baselines.solver as baselines

            outcome = baselines.solve(method, problem)
        return report(network, method, outcome)
