"""A second opinion on another method's answer: one fit, started from it."""

import numpy as np

from vmploc.network import Array, Network
from vmploc.solvers.joint.covariances import spread
from vmploc.solvers.joint.fit import ROUGH, System
from vmploc.solvers.joint.model import blurred
from vmploc.solvers.joint.noise import USUAL_TAIL
from vmploc.solvers.joint.stacking import stack
from vmploc.solvers.problem import Options
from vmploc.solvers.reporting.outcome import Outcome


def check(network: Network, options: Options, outcome: Outcome, points: Array) -> tuple[Array, Array]:
    """How far each mobile moves from `points`, and the root mean square error that the fit expects of it."""
    problem = outcome.problem
    whole = stack([(network, problem)], options.prior)
    ranges = problem.range[whole.link]
    logarithmic = whole.model.logarithmic & (ranges > 0)
    std = outcome.link_stds[whole.link] / np.where(logarithmic, ranges, 1)
    model = whole.model._replace(range=ranges, std=std, logarithmic=logarithmic, tail=USUAL_TAIL)
    system, start = System(model, model.size), points[whole.node]
    fit = system.fit(model, system.fit(blurred(model, 3), start, steps=10, enough=ROUGH).points, steps=30)
    found = np.zeros((2, len(points)))
    found[0, whole.node] = np.linalg.norm(fit.points - start, axis=1)
    found[1, whole.node] = np.sqrt(np.abs(np.trace(spread(system, model, fit).nodes, axis1=1, axis2=2)))
    return found[0, : problem.mobiles], found[1, : problem.mobiles]
