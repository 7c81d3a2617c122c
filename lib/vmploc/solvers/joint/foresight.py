"""What a few more terms would gain, foreseen from the fit without them: Rao's score test.

It needs no new system and no steps, so for very many requests it is far cheaper than trying them.
"""

import numpy as np

from vmploc.network import Array
from vmploc.solvers.joint.fit import Fit, System
from vmploc.solvers.joint.model import Model
from vmploc.solvers.joint.residuals import weights


def foreseen(
    system: System, model: Model, fit: Fit, scores: Array, slopes: Array, prior: float
) -> tuple[float, float]:
    """Nats: by how much the terms would lower the misfit, and what their freedom costs.

    `slopes`, (terms, links), has what each adds to each range or its logarithm. `prior` is their deviation.
    """
    root = np.sqrt(weights(model, scores))
    gaussian = model._replace(std=model.std / root, tail=model.tail._replace(share=0.0))
    _, data, pull = system.equations(gaussian, fit.terms, fit.points)
    factor, rows = system.factorise(data), slopes / gaussian.std
    # The pull is linear in the readings, so its change says how far the positions could absorb a term.
    changed = np.where(
        model.logarithmic, model.range * np.exp(slopes * model.logarithmic), model.range + slopes
    )
    pulls = np.array(
        [system.equations(gaussian._replace(range=r), fit.terms, fit.points)[2] for r in changed]
    )
    moves = np.array([factor.solve(each) for each in pulls - pull])
    information = rows @ rows.T - moves @ (pulls - pull).T + np.eye(len(slopes)) / prior**2
    slope = rows @ (root * scores) - moves @ pull
    return slope @ np.linalg.solve(information, slope) / 2, np.linalg.slogdet(information * prior**2)[1] / 2
