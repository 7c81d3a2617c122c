"""From a network to what each of its radios is told."""

import numpy as np

from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, GaussianPrior
from vmploc.core.problem import Options, Problem, assigned_priors
from vmploc.core.radio import Radio, Settings
from vmploc.core.readings import LONGEST, SMALLEST_STD, Link


def radios_of(network: Network, problem: Problem, options: Options, schedule: str) -> list[Radio]:
    """In the order of `network.nodes`."""
    size, names, protocol = problem.dimension, network.nodes, options.protocol
    noise = "robust" if options.robust else "gaussian"
    tuning = options.effort, options.components, int(protocol.seed)
    settings = Settings(options.iterations, schedule, protocol.on_loss, noise, *tuning)
    links: dict[str, list[Link]] = {name: [] for name in names}
    stated = problem.readings._replace(std=np.where(np.isnan(network.columns.std), np.nan, problem.std))
    for link in stated.part(problem.usable).records(names):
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
    found = []
    stds += [SMALLEST_STD] * len(network.anchors)
    for name, place, std, plan, known in zip(names, places, stds, plans, given.tolist()):
        position = np.array(network.anchors[name][:size]) if name in network.anchors else None
        found.append(
            Radio(name, size, GaussianPrior(place, std), position, tuple(links[name]), plan, settings, known)
        )
    return found
