"""A second opinion on another method's answer, from the joint fit."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome
from vmploc.core.problem import Options
from vmploc.methods.joint.calibration import Calibrator
from vmploc.methods.joint.constants import ROUGH, USUAL_TAIL
from vmploc.methods.joint.cost import standardised_residuals
from vmploc.methods.joint.covariances import spread
from vmploc.methods.joint.effects import NAMED
from vmploc.methods.joint.fit import System
from vmploc.methods.joint.model import widened
from vmploc.methods.joint.noise import first_guess
from vmploc.methods.joint.stacking import stack

#: Nats: an alternative mode within this log-posterior gap has a tenth of the probability.
_CLOSE = 2.2


class SecondOpinion:
    def __init__(self, network: Network, options: Options, outcome: Outcome, points: Array) -> None:
        whole = stack([(network, outcome.problem)], options.prior)
        ranges = outcome.problem.range[whole.link]
        logarithmic = whole.model.readings.logarithmic & (ranges > 0)
        std = outcome.link_stds[whole.link] / np.where(
            logarithmic, ranges, np.where(whole.model.readings.logarithmic, 1, whole.model.lever)
        )
        model = whole.model.with_range(ranges).with_columns(std=std, logarithmic=logarithmic)
        self._model = model._replace(tail=USUAL_TAIL)
        self._nodes, self._answer, self._mobiles = whole.node, points[whole.node], outcome.problem.mobiles
        self._whole, self._links = whole, whole.link

    def _by_mobile(self, values: Array) -> Array:
        found, free = np.zeros(self._mobiles), self._model.free
        found[self._nodes[free]] = values[free]
        return found

    def nearby(self) -> tuple[Array, Array]:
        """How far each mobile is from the nearest fit, and the error that this fit expects of it."""
        model, system = self._model, System(self._model, self._model.size)
        rough = system.fit(widened(model, 3), self._answer, steps=10, enough=ROUGH)
        fit = system.fit(model, rough.points, steps=30)
        variance = np.abs(np.trace(spread(system, model, fit).nodes, axis1=1, axis2=2))
        return self._by_mobile(np.linalg.norm(fit.points - self._answer, axis=1)), self._by_mobile(
            variance**0.5
        )

    def residuals(self, links: int) -> Array:
        """(links,) of the answer. NaN for a link that is not used."""
        found = np.full(links, np.nan)
        found[self._links] = standardised_residuals(self._model, self._answer)
        return found

    def _offset_moves(self, points: Array) -> Array:
        """(nodes,) how far an offset on every range moves the fit near those points, if there is one."""
        calibrator = Calibrator(self._whole._replace(model=self._model), (NAMED["offset"],))
        state = calibrator.learn(first_guess(self._model, robust=True), points)
        return np.linalg.norm(state.fit.points - self._answer, axis=1) * bool(state.effects)

    def elsewhere(self) -> tuple[Array, Array]:
        """How far each mobile is from its place in the best fit that a search finds, or in a close mode.

        Also how far it is from that fit with an offset, where the ranges show one; else 0.
        """
        from vmploc.methods.joint.search.components import Search

        search = Search(self._model, np.random.default_rng(0))
        search.again(self._model, search.points, restart=False, may_scale=False)
        distances = search.points - self._answer
        far = np.linalg.norm(distances, axis=1)
        for nodes, shifts, gap in search.modes(search.points):
            far[nodes] = np.maximum(
                far[nodes], np.linalg.norm(distances[nodes] + shifts, axis=1) * (gap < _CLOSE)
            )
        return self._by_mobile(far), self._by_mobile(self._offset_moves(search.points))
