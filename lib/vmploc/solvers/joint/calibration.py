"""Learning what many readings have in common: the noise, an offset, a scale, and each radio's own offset.

A free term eats the geometry. So each has a prior, and is used only if it makes the readings as a whole
more probable, with the positions integrated out by Laplace's approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from vmploc.network import Array
from vmploc.solution import Calibration
from vmploc.solvers.joint import noise as noises
from vmploc.solvers.joint.covariances import Spread, spread
from vmploc.solvers.joint.fit import ROUGH, SETTLED, Fit, System, Terms
from vmploc.solvers.joint.model import blurred
from vmploc.solvers.joint.noise import Noise
from vmploc.solvers.joint.stacking import Stack

#: With fewer spare readings than this, nothing counts as learned.
FEW_SPARE = 1.5
#: Readings, before their share of outliers says more than the prior does.
_MANY_SPARE = 10
#: A scale that is further off is a wrong unit, and must stay a misfit.
MOST_SCALE = 0.4


class Effect(NamedTuple):
    name: str  # its field in Calibration
    logarithmic: bool  # which readings it acts on
    slots: tuple[int, ...]  # in Terms.used
    std: float  # of its prior. For the radios it is learned, from this share of the noise.
    evidence: float = 2.0  # nats by which it must make the readings more probable


EFFECTS = (
    Effect("offset", False, (1,), 0.3),
    Effect("scale", False, (0,), 0.03, evidence=6.0),  # rare, and it can hide a fold
    Effect("radio_offsets", False, (2, 3), 0.7),
    Effect("signal_offset", True, (1,), 0.3),
    Effect("signal_scale", True, (0,), 0.15),
    Effect("radio_gains", True, (2, 3), 0.7),
)


class State(NamedTuple):
    """A fit under one choice of effects."""

    effects: dict[Effect, float]  # each one's prior deviation
    noise: Noise
    system: System
    fit: Fit
    spread: Spread
    cost: float  # minus the log evidence


class Calibrator:
    def __init__(self, stack: Stack) -> None:
        self.stack, self.given = stack, stack.model
        self._systems: dict[tuple[Effect, ...], System] = {}

    def _spans(self, effects: dict[Effect, float]) -> dict[Effect, slice]:
        ends = np.cumsum([0, *(len(self.stack.radios) if len(e.slots) > 1 else 1 for e in effects)])
        return {effect: slice(ends[i], ends[i + 1]) for i, effect in enumerate(effects)}

    def _system(self, effects: dict[Effect, float]) -> System:
        if tuple(effects) not in self._systems:
            slots, count = max((max(effect.slots) + 1 for effect in effects), default=0), 0
            index = np.full((len(self.given.ends), slots), -1)
            for effect, span in self._spans(effects).items():
                links, count = (self.given.logarithmic == effect.logarithmic).nonzero()[0], span.stop
                own = self.stack.radio[self.given.ends[links]] if len(effect.slots) > 1 else 0
                index[links[:, None], effect.slots] = span.start + own
            terms = Terms(index, np.ones(count), np.zeros(count))
            self._systems[tuple(effects)] = System(self.given, self.given.size, terms)
        return self._systems[tuple(effects)]

    def fitted(
        self,
        effects: dict[Effect, float],
        noise: Noise,
        start: Fit,
        blur: float = 1,
        enough: float = ROUGH / 10,
    ) -> State:
        """`start` may lack the last of the effects. `blur` lets readings that it misses pull at first."""
        system, model = self._system(effects), noise.on(self.given)
        values, precision = system.terms.values.copy(), system.terms.precision.copy()
        values[: len(start.terms.values)] = start.terms.values[: len(values)]
        for effect, span in self._spans(effects).items():
            precision[span] = effects[effect] ** -2
        points, terms = start.points, Terms(system.terms.used, precision, values)
        while blur > 1.5:
            points, terms, *_ = system.fit(blurred(model, blur), points, terms, 6, ROUGH)
            blur /= 3
        fit = system.fit(model, points, terms, 8 if enough > SETTLED else 30, enough)
        found = spread(system, model, fit)
        cost = fit.cost + np.log(model.std).sum() + (found.log_determinant - np.log(precision).sum()) / 2
        return State(effects, noise, system, fit, found, float(cost))

    def _converged(self, state: State, widen: bool = True) -> State:
        for _ in range(25):
            noise, effects = (
                noises.improved(state.noise, self.given, state.spread, widen),
                dict(state.effects),
            )
            for effect, span in self._spans(effects).items():
                if len(effect.slots) > 1:  # MacKay's update, with one imaginary radio as before
                    known = (1 - state.spread.terms[span] / effects[effect] ** 2).sum()
                    squares = (state.fit.terms.values[span] ** 2).sum() + effects[effect] ** 2
                    effects[effect] = math.sqrt(squares / (max(known, 0) + 1))
            moving = noise.differs(state.noise, 1.02) or any(
                abs(math.log(effects[e] / state.effects[e])) > 0.05 for e in effects
            )
            if not moving:
                state = state._replace(noise=noise)
                break
            state = self.fitted(effects, noise, state.fit)
        if state.noise.factor > 1 and not state.noise.widening_is_proven:
            return self._converged(state._replace(noise=state.noise._replace(factor=1.0)), widen=False)
        return state

    def _anchor_links_fail(self, state: State) -> bool:
        """Whether many links near anchors misfit."""
        near = np.zeros(len(self.given.axes), dtype=bool)
        near[self.given.ends[~self.given.free[self.given.ends].all(axis=1)]] = True
        failing = np.abs(state.spread.scores[near[self.given.ends].any(axis=1)]) > 4
        return failing.sum() > 0.01 * len(failing)

    def _with(self, effect: Effect, state: State) -> State:
        """The state with one more effect, if the evidence is for it."""
        stds = state.noise.on(self.given).std[self.given.logarithmic == effect.logarithmic]
        if len(stds) == 0:
            return state
        typical = float(np.median(stds))
        effects = state.effects | {effect: effect.std * typical if len(effect.slots) > 1 else effect.std}
        # A wrong scale shows only where the network meets its anchors, and there it looks like outliers.
        suspect = effect.slots == (0,) and self._anchor_links_fail(state)
        trials = [self.fitted(effects, state.noise, state.fit, blur) for blur in (1, 27)[: 1 + suspect]]
        trial = min(trials, key=lambda each: round(each.cost, 2))
        if trial.cost < state.cost + 1:
            trial = self._converged(trial)
        # The trial may merely have found a better minimum, so the terms must also stand out by themselves.
        span = self._spans(effects)[effect]
        clear = (trial.fit.terms.values[span] ** 2 / trial.spread.terms[span]).sum() > 2 * effect.evidence
        sane = effect.slots != (0,) or abs(trial.fit.terms.values[span.start]) < MOST_SCALE
        return trial if clear and sane and trial.cost < state.cost - effect.evidence else state

    def learn(self, noise: Noise, points: Array, last: State | None = None, effects: bool = True) -> State:
        """Learn the noise from a fit. With `effects`, also decide afresh which of those there are."""
        start = Fit(points, last.fit.terms if last else Terms.none(0), 0.0, 0, False)
        state = self._converged(self.fitted(last.effects if last else {}, noise, start))
        if effects and noise.tail.share and state.noise.spare[0] > _MANY_SPARE:
            # Wide noise can pass for a narrow core with many outliers, and the reverse: try both.
            narrow = state.noise._replace(std=state.noise.std / 2.5, tail=noise.tail._replace(share=0.2))
            other = self._converged(self.fitted(state.effects, narrow, state.fit))
            state = other if other.cost < state.cost and other.noise.differs(state.noise, 1.1) else state
        if effects and state.effects:
            bare = self._converged(self.fitted({}, state.noise, state.fit))
            state = bare if bare.cost < state.cost + sum(e.evidence for e in state.effects) else state
        for effect in EFFECTS if effects and sum(state.noise.spare) > 2 * FEW_SPARE else ():
            state = state if effect in state.effects else self._with(effect, state)
        return state

    def honest(self, state: State) -> Spread:
        """The spread to report."""
        model = state.noise.on(self.given)
        weights = noises.honest_weights(
            state.spread.scores, state.spread.predicted, model.logarithmic, model.tail
        )
        gaussian = model._replace(std=model.std / np.sqrt(weights), tail=model.tail._replace(share=0.0))
        found = spread(state.system, gaussian, state.fit)
        return found._replace(calibrated=found.calibrated / weights)

    def corrected(self, state: State) -> Array:
        """(links,) the ranges as an ideal radio would have read them."""
        terms, logarithmic = state.fit.terms, self.given.logarithmic
        if not len(terms.values):
            return self.given.range
        values = np.append(terms.values, 0.0)[terms.used]
        readings = np.log(self.given.range, out=self.given.range.copy(), where=logarithmic)
        readings = (readings - values[:, 1:].sum(axis=1)) / (1 + values[:, 0])
        return np.exp(readings, out=readings, where=logarithmic)

    def record(self, state: State) -> Calibration:
        noise, spare = state.noise, sum(state.noise.spare)
        found: dict = {}
        for effect, span in self._spans(state.effects).items():
            values = state.fit.terms.values[span].tolist()
            used = np.unique(self.stack.radio[self.given.ends[self.given.logarithmic == effect.logarithmic]])
            found[effect.name] = (
                {self.stack.radios[i]: values[i] for i in used} if len(effect.slots) > 1 else values[0]
            )
        learned = {
            "noise": noise.spare[0] > FEW_SPARE,
            "std_factor": noise.factor > 1,
            "outlier_share": noise.tail.share > 0 and spare > _MANY_SPARE,
        }
        std = noise.std if learned["noise"] else noise.cautious.std
        return Calibration(
            noise=std if np.isnan(self.given.std).any() else None,
            std_factor=noise.factor,
            outlier_share=noise.tail.share,
            learned=(*(name for name, known in learned.items() if known), *found),
            **found,
        )
