"""`locate`: the one way in to every method."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from vmploc.core import batches
from vmploc.core.calibration import Calibration, kept_calibration
from vmploc.core.errors import InputError, check_choice, check_count, check_number, check_type
from vmploc.core.jit import cores
from vmploc.core.network import Network
from vmploc.core.priors import GaussianPrior, Priors
from vmploc.core.problem import Heights, Options, heights_and_band, prepare
from vmploc.core.progress import counted, shown
from vmploc.core.protocol import MOST_COMPONENTS, Protocol
from vmploc.core.radio import LogLikelihood
from vmploc.core.readings import LONGEST
from vmploc.core.runtime import LARGE, team
from vmploc.core.solution import Solution, distrusted_nodes
from vmploc.diagnostics.censoring import unsteady_nodes
from vmploc.diagnostics.report import report
from vmploc.methods import code_of, is_interpreted, name_of, row_of, unwrapped, usual_rounds
from vmploc.methods.dispatch import accepts, check_method, needs, solve

_PERFECT = Protocol()
#: If more radios than this seem faulty, it is more likely the model that is.
_MOST_CENSORED = 3
#: Metres: how well a spot is taken to be surveyed, unless the user says.
_SURVEYED = 0.01
_MOST_ITERATIONS, _MOST_EFFORT, _MOST_HISTORY = 100_000, 100_000, 200_000_000


def locate(
    network: Network,
    method: str | Callable[..., Any] | None = None,
    prior: Priors = None,
    iterations: int | None = None,
    *,
    noise: str | LogLikelihood = "robust",
    radio_range: float | None = None,
    height: Heights = None,
    protocol: Protocol | None = None,
    history: bool | None = None,
    effort: int | None = None,
    components: int | None = None,
    threads: int | None = None,
    search: str = "crossings",
    censor: bool = False,
    relative: bool = False,
    calibrate: bool | Calibration = True,
    processes: bool | float = False,
) -> Solution:
    """Estimate the position of every mobile in `network`.

    Every method works on the model of equation 2.3, p(X, D) = Π N(d_rt | ‖x_r − x_t‖, σ_rt²) · Π prior(x_r).

    Args:
        network: the anchors and the readings.
        method: "joint" fits all nodes at once. With "dgn", "mbp", "vmp" and "bvmp" each node uses only
            its own ranges and its neighbours' broadcasts. "ac", "ls", "wls", "sdp", "ml" and "rgpa" are those
            that the ICC paper compares those with, and "nbp", "plbp", "spbp", "dv" and "mds" the field's
            usual baselines. The default is "joint", or "mbp" for echoes. It may also be your own: a class
            with `__init__(radio)`, `send()`, `receive(heard)` and `estimate()`, or a function
            `(network, prior)`.
        prior: a GaussianPrior or a FloorPlan for all mobiles, or a dict of them by id.
        iterations: rounds of messages: 15 by default, and 300 for dgn. `protocol` can stop earlier. A fit
            takes the steps that it needs.
        noise: for joint, dgn and mbp, "robust" (heavy tails, mostly too long) or "gaussian". For nbp
            and your own class, also a function `log_likelihood(measured, distance, std)` on arrays.
        radio_range: for joint and mbp, R of equation 5.1, so that a missing link is evidence too.
        height: the mobiles' known z, one value or a dict by id; the anchors must be in 3D.
            For joint, the dict may leave mobiles out; or give a band (lowest, highest), with None for an
            open end.
        protocol: the schedule, message loss and stopping rule.
        history: keep every iteration's beliefs.
        effort: for vmp and bvmp, the most starts that one node update polishes (twice as many in
            the first three iterations); 2 and 4 by default.
        components: for mbp, the most Gaussians in a broadcast, from 1 to 10.
        threads: for networks of over a thousand mobiles; all cores by default. No result depends on it.
        search: for vmp and bvmp, where a node update starts looking: at the "crossings" of the range
            circles, or at the last belief and `effort` (2) "random" places, which often misses the best.
        censor: leave out the radios that are unsteady or distrusted; `Solution.censored` names them.
        relative: for joint, find the shape of a network with too few anchors or none. `Solution.frame`
            says how it is laid, and radius95 holds after the best rigid fit.
        calibrate: let joint learn offsets and a scale, and weigh what else may be wrong with the site.
            A Calibration corrects the readings first, for any
            method, and lends its noise to those that have no deviation.
        processes: run each radio in an operating-system process of its own, over ZeroMQ on this machine.
            A number is the seconds for which a radio waits for a neighbour that has gone quiet; True is 10.

    Returns:
        A Solution, with each mobile's `positions`, `radius95` and `status`.

    Example:
        >>> ranges = [("A", "tag", 5.0), ("B", "tag", 8.06), ("C", "tag", 5.0)]
        >>> network = Network({"A": (0, 0), "B": (10, 0), "C": (0, 8)}, ranges)
        >>> locate(network).positions["tag"].round(1).tolist()
        [3.0, 4.0]
    """
    options: dict = {"noise": noise, "radio_range": radio_range, "height": height, "protocol": protocol}
    options |= {"history": history, "effort": effort, "components": components, "threads": threads}
    options |= {"search": search, "censor": censor, "relative": relative, "calibrate": calibrate}
    return locate_all([network], method, prior, iterations, processes=processes, **options)[0]


def locate_all(
    networks: Iterable[Network],
    method: str | Callable[..., Any] | None = None,
    prior: Priors = None,
    iterations: int | None = None,
    *,
    threads: int | None = None,
    progress: bool = False,
    censor: bool = False,
    **options: Any,
) -> list[Solution]:
    """`locate` for several requests that were measured with the same radios.

    "joint" learns one calibration from them all, so that even a lone tag gets to know its noise. The
    positions in one request say nothing about those in another. Other methods take each request alone.

    Args:
        networks: one for each request.
        method, prior, iterations, threads, options: as for `locate`.
        progress: show a bar at a terminal if it takes long.
        censor: leave out the radios that all the requests together show to be faulty.

    Returns:
        A Solution for each network.

    Example:
        >>> site = scenarios.many_hops(nodes=20, rounds=3)  # simulated
        >>> len(locate_all(request.network for request in site.requests))
        3
    """
    check_type("networks", networks, Iterable, "a list of Networks")
    for name in options.keys() - _DEFAULTS.keys():
        raise InputError(f"there is no option {name!r}: see help(vmploc.locate)")
    networks = list(networks)
    for network in networks:
        check_type("the network", network, Network, "a Network, such as survey.network or scenario.network")
        method = "mbp" if method is None and network.others and "echoes" in needs(network) else method
    checked = _checked(method, prior, iterations, **_DEFAULTS | options)
    for network in networks:
        if (
            checked.history
            and (checked.iterations + 1) * len(network.mobiles) * checked.components > _MOST_HISTORY
        ):
            raise InputError("that history would not fit in memory: use fewer iterations, or history=False")
    threads = cores() if threads is None else threads
    check_count("threads", threads, 1)
    kept = kept_calibration(options.get("calibrate"))
    if not censor:
        return _solved(networks, checked, kept, threads, progress)

    censored = unsteady_nodes(networks)
    while True:
        solutions = _solved(
            [network.without(*censored) for network in networks], checked, kept, threads, progress
        )
        # One at a time: a bad radio bends the solution, which casts suspicion on good ones.
        worst = distrusted_nodes(solutions)[:1]
        if not worst or len(censored) >= _MOST_CENSORED:
            return [replace(solution, censored=censored) for solution in solutions]
        censored += worst


def calibrate_at(
    networks: Iterable[Network], places: Iterable[Mapping[str, Any]], std: float = _SURVEYED
) -> Calibration:
    """The calibration that requests at surveyed spots show: far more than a tag at unknown places can.

    Args:
        networks: as for `locate_all`. It takes several spots to tell a radio's offset from a spot's error.
        places: for each request, where its mobiles were, by id. One that is left out is located as usual.
        std: metres by which each coordinate of a place may be off.

    Returns:
        A Calibration, for `calibrate=`.

    Example:
        >>> site = scenarios.many_hops(nodes=20)  # simulated
        >>> radios = calibrate_at([site.network], [site.truth])
    """
    from vmploc.methods.joint.fitting import fit_whole
    from vmploc.methods.joint.stacking import stack

    check_type("networks", networks, Iterable, "a list of Networks")
    check_type("places", places, Iterable, "a list with a dict for each network")
    networks, places, pairs = list(networks), list(places), []
    if len(networks) != len(places):
        raise InputError(
            f"there are {len(networks)} networks and places for {len(places)}: give one dict each"
        )
    for network, known in zip(networks, places):
        check_type("each network", network, Network, "a Network")
        check_type("each entry of places", known, Mapping, "a dict from an id to a point")
        if "echoes" in needs(network):
            raise InputError("echoes cannot be calibrated: leave them out")
        priors = {node: GaussianPrior(point, std) for node, point in known.items()}
        pairs.append((network, prepare(network, priors or None)))
    if not any(places) or not (whole := stack(pairs, None)).model.free.any():
        raise InputError("no mobile with a reading has a surveyed place: check the ids and the requests")
    return fit_whole(whole, _checked("joint", None, 1, **_DEFAULTS)).calibration


def _solutions(networks: list[Network], checked: Options, threads: int) -> Iterator[Solution]:
    if "merged requests" in accepts(checked) and batches.can_merge(networks, checked):
        (whole,) = _solutions([batches.merge(networks)], checked, threads)
        yield from batches.split(whole._completed(), networks)
        return
    large = any(len(network.mobiles) > LARGE for network in networks)
    # A status can cost more than its solve, so it waits to be read; unless it needs the team, or a bar.
    lazy = not large and (len(networks) == 1 or not shown.get())
    with team(threads) if threads > 1 and large else nullcontext():
        for network, outcome in zip(networks, solve(networks, checked) if networks else ()):
            yield report(network, checked, outcome, lazy)


def _weighed(networks: list[Network], checked: Options, threads: int) -> Iterable[Solution]:
    """With the other explanations of the site weighed, if the method learns a calibration."""
    if checked.method != "joint" or checked.code or not checked.calibrate:
        return _solutions(networks, checked, threads)
    from vmploc.sites import flatness, requests

    if checked.relative:
        found = [*_solutions(networks, checked, threads)]
        if flatness.needs_space(found, lambda lifted: [*_solutions(lifted, checked, threads)]):
            return [requests.refuted(solution, flatness.FINDING) for solution in found]
        return found
    if (verdict := requests.verdict_on(networks, checked)) is None:
        return _solutions(networks, checked, threads)
    mended = [requests.mended(network, verdict) for network in networks] if verdict.faults else networks
    found = [*_solutions(mended, checked._replace(rises=verdict.rises), threads)]
    return requests.doubted(found, networks, verdict)


def _calibrated(
    networks: list[Network], checked: Options, kept: Calibration, threads: int
) -> Iterator[Solution]:
    tables = (
        kept.corrected(each.nodes, each.columns._replace(std=kept.deviations(each.columns)))
        for each in networks
    )
    corrected = [*map(Network.with_columns, networks, tables)]
    learned, whole = None, kept
    for network, solution in zip(networks, _weighed(corrected, checked, threads)):
        if solution.calibration is not learned:  # a joint fit has one for all its requests
            learned, whole = solution.calibration, kept.then(solution.calibration)
        yield replace(solution, network=network, calibration=whole)


def _solved(
    networks: list[Network], checked: Options, kept: Calibration | None, threads: int, progress: bool
) -> list[Solution]:
    solutions: Iterable[Solution] = (
        _calibrated(networks, checked, kept, threads) if kept else _weighed(networks, checked, threads)
    )
    token = shown.set(progress)
    try:
        return list(counted(solutions, "locating", len(networks)))
    finally:
        shown.reset(token)


def _checked(
    method: str | Callable[..., Any] | None,
    prior: Priors,
    iterations: int | None,
    *,
    noise: str | LogLikelihood,
    radio_range: float | None,
    height: Heights,
    protocol: Protocol | None,
    history: bool | None,
    effort: int | None,
    components: int | None,
    search: str,
    relative: bool,
    calibrate: object,
    processes: bool | float,
) -> Options:
    if method is None:
        method = "joint"
        if protocol or history or components:
            raise InputError('protocol, history and components are of messages: name a method, such as "mbp"')
    components = MOST_COMPONENTS if components is None else components
    check_method(method)
    iterations = usual_rounds(method) if iterations is None else iterations
    check_number("processes, unless it is True,", processes, 0, 1e6)
    code = code_of(method) if processes or is_interpreted(method) else None
    if processes and not isinstance(unwrapped(code), type):
        raise InputError(f"{name_of(method)} passes no messages, so its radios cannot be processes")
    if not callable(noise):
        check_choice("noise", noise, ("robust", "gaussian"))
    elif not (isinstance(unwrapped(method), type) or "own noise" in row_of(method).accepts):
        raise InputError(
            f"{name_of(method)} cannot use a noise model of your own: use nbp, or your own class"
        )
    check_choice("components", components, range(1, MOST_COMPONENTS + 1))
    check_choice("search", search, ("crossings", "random"))
    check_count("iterations", iterations, 1)
    check_count("effort", 1 if effort is None else effort, 1)
    check_type("protocol", protocol, Protocol | None, "a Protocol")
    if radio_range is not None:
        check_number("radio_range, in metres,", radio_range, 1e-9, LONGEST)
    if (
        iterations > _MOST_ITERATIONS
        and "loss" in row_of(method).accepts
        and (protocol or _PERFECT).stop == "count"
    ):
        raise InputError(
            f"iterations must be at most {_MOST_ITERATIONS:,}, not {iterations}: a few hundred are plenty"
        )
    if (effort or 1) > _MOST_EFFORT:
        raise InputError(f"effort must be at most {_MOST_EFFORT:,}, not {effort}")
    iterations = min(iterations, 2**40)
    # Copies, since the caller may change its own before a solution's status is read.
    prior = dict(prior) if isinstance(prior, Mapping) else prior
    height, band = heights_and_band(dict(height) if isinstance(height, Mapping) else height)
    messages = protocol or _PERFECT, bool(history), effort, int(components), search == "random"
    return Options(
        name_of(method),
        prior,
        iterations,
        noise == "robust",
        radio_range,
        height,
        *messages,
        bool(relative),
        bool(calibrate),
        code,
        processes,
        band=band,
        log_likelihood=noise if callable(noise) else None,
    )


#: The options that `_checked` takes, with the defaults that `locate` gives them.
_DEFAULTS = {
    name: value for name, value in (locate.__kwdefaults__ or {}).items() if name not in ("threads", "censor")
}
