"""From a network to what each of its radios is told."""

import math
from collections import defaultdict

import numpy as np

from vmploc.core.kinds import ANGLE, RANGE, Angle, Elevation
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, GaussianPrior
from vmploc.core.problem import Options, Problem, assigned_priors
from vmploc.core.radio import Radio, Settings
from vmploc.core.readings import LONGEST, SMALLEST_STD, Link
from vmploc.methods.plain.answers import CheckedNoise

_NOISES = "gaussian", "robust"


def _angles(network: Network, problem: Problem) -> dict[str, tuple[Angle | Elevation, ...]]:
    """Both ends know a reading, as they know a range. At known heights an elevation is of no use."""
    found = defaultdict[str, tuple[Angle | Elevation, ...]](tuple)
    readings, names = problem.readings, network.nodes
    for row in np.flatnonzero(problem.usable & readings.angular):
        a, b = (names[end] for end in readings.ends[row])
        degrees, std = math.degrees(readings.value[row]), math.degrees(readings.std[row])
        if readings.kind[row] == ANGLE:
            found[a] += (Angle(a, b, math.remainder(degrees, 360), std),)
            found[b] += (Angle(b, a, math.remainder(degrees + 180, 360), std),)
        elif problem.dimension == 3:
            found[a] += (Elevation(a, b, degrees, std),)
            found[b] += (Elevation(b, a, -degrees, std),)
    return found


def radios_of(network: Network, problem: Problem, options: Options, schedule: str) -> list[Radio]:
    """In the order of `network.nodes`."""
    size, names, protocol = problem.dimension, network.nodes, options.protocol
    noise = CheckedNoise(options.log_likelihood) if options.log_likelihood else None
    tuning = options.effort, options.components, int(protocol.seed)
    settings = Settings(
        options.iterations, schedule, protocol.on_loss, noise or _NOISES[options.robust], *tuning
    )
    links: dict[str, list[Link]] = {name: [] for name in names}
    stated = problem.readings._replace(std=np.where(np.isnan(network.columns.std), np.nan, problem.std))
    for link in stated.part(problem.usable & (stated.kind == RANGE)).records(names):
        links[link.a].append(link)
        links[link.b].append(Link(link.b, link.a, *link[2:]))
    plans: list[FloorPlan | None] = [None] * len(names)
    given = np.zeros(len(names), bool)
    for nodes, prior in assigned_priors(network, options.prior):
        given[nodes] = True
        if isinstance(prior, FloorPlan):
            plans[nodes] = [prior] * len(plans[nodes])
    places = (problem.points + problem.origin)[:, :size].tolist()
    stds = np.clip(np.sqrt(problem.prior_variance), SMALLEST_STD, LONGEST).tolist()
    found, angles = [], _angles(network, problem)
    stds += [SMALLEST_STD] * len(network.anchors)
    for name, place, std, plan, known in zip(names, places, stds, plans, given.tolist()):
        position = np.array(network.anchors[name][:size]) if name in network.anchors else None
        prior, own = GaussianPrior(place, std), tuple(links[name])
        found.append(Radio(name, size, prior, position, own, plan, settings, known, angles[name]))
    return found
