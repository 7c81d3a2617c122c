"""Starting a class or a function, be it the user's or one of our own baselines."""

from collections.abc import Iterator, Mapping

from vmploc.core.errors import MethodError
from vmploc.core.network import Network, of_columns
from vmploc.core.outcome import Outcome
from vmploc.core.problem import Options, Problem, Requests
from vmploc.methods import unwrapped
from vmploc.methods.plain import rounds
from vmploc.methods.plain.answers import Unusable, checked
from vmploc.methods.plain.estimates import as_beliefs


def _as_seen(network: Network, problem: Problem) -> Network:
    """Without the radios' links that decline, in the plane if the heights are known, and with deviations."""
    anchors = {name: point[: problem.dimension] for name, point in network.anchors.items()}
    return of_columns(anchors, network.mobiles, problem.readings.part(problem.usable), problem.dimension)


def _call(network: Network, problem: Problem, options: Options) -> Outcome:
    name, estimates = options.method, []
    try:
        answer = options.code(_as_seen(network, problem), options.prior)
    except Exception as error:
        raise MethodError(f"{name}() raised {type(error).__name__}: {error}") from error
    if not isinstance(answer, Mapping):
        raise MethodError(
            f"{name}() returned {answer!r:.60}, and not a dict from each mobile's id to its place"
        )
    for node, located, guess in zip(network.mobiles, problem.anchored, problem.points + problem.origin):
        try:
            if located and node not in answer:
                raise Unusable("returned nothing")
            estimates.append(
                checked(answer[node] if located else guess[: problem.dimension], problem.dimension)
            )
        except Unusable as error:
            raise MethodError(f"{name}(), for node {node!r}, {error}") from None
    return Outcome(problem, as_beliefs(network, problem, [estimates])[0], problem.std)


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    run = rounds.run if isinstance(unwrapped(options.code), type) else _call
    if options.processes:
        from vmploc.methods.plain import processes

        run = processes.run
    return (run(network, problem, options) for network, problem in requests)
