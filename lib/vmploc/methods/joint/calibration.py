"""Learning what many readings have in common: the noise, an offset, a scale, and each radio's own offset.

A free term absorbs errors of geometry. So each has a prior, and is used only if it raises the evidence
(MacKay 1992): the probability of the readings, with positions and terms integrated out. By Laplace's rule,
−ln evidence = cost + Σ ln σ + ½ ln det H − ½ Σ ln(prior precision).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array, pair_numbers
from vmploc.core.calibration import NOISE_FIELDS, Calibration
from vmploc.core.kinds import ANGLE, RANGE
from vmploc.core.noise import LASTING
from vmploc.core.progress import counted
from vmploc.core.residuals import wrapped
from vmploc.methods.joint import noise as noises
from vmploc.methods.joint.constants import (
    EXPLAINED,
    FEW_SPARE,
    LOOKS,
    MANY_SPARE,
    NEEDED,
    PINNED,
    ROUGH,
    SETTLED,
    SURVEYED,
)
from vmploc.methods.joint.cost import weights
from vmploc.methods.joint.covariances import Spread, spread
from vmploc.methods.joint.effects import (
    A_TERM,
    EFFECTS,
    MOST_SCALE,
    NAMED,
    OFFSET_TERM,
    Effect,
    as_calibration,
)
from vmploc.methods.joint.fit import Fit, System, Terms
from vmploc.methods.joint.learning import (
    GIVEN,
    evidence_for_effect,
    likeliest_variance,
    unproven_square,
    without_prior,
)
from vmploc.methods.joint.model import Model, widened
from vmploc.methods.joint.noise import Noise
from vmploc.methods.joint.stacking import Stack

_SCALE = NAMED["scale"]


class State(NamedTuple):
    """A fit under one choice of effects."""

    effects: dict[Effect, float]  # each one's prior deviation
    noise: Noise
    system: System
    fit: Fit
    spread: Spread
    cost: float  # minus the log evidence


class Calibrator:
    """The first terms are always there: the shifts of inexact anchors, and headings that are not known."""

    def __init__(self, stack: Stack, candidates: tuple[Effect, ...] = EFFECTS) -> None:
        self.stack, self.given, self.candidates = stack, stack.model, candidates
        self._systems: dict[tuple[Effect, ...], System] = {}
        size, inexact, self._shifts = stack.dimension, stack.anchor_std > 0, None
        _, first, anchor = np.unique(stack.radio[inexact], return_index=True, return_inverse=True)
        if inexact.any():
            self._shifts = np.full((len(inexact), 3), -1)
            self._shifts[inexact, :size] = size * anchor[:, None] + np.arange(size)
        self._turned = (stack.turned[self.given.ends[:, 0]] & (self.given.kind == ANGLE)).nonzero()[0]
        self._turning, own = np.unique(stack.radio[self.given.ends[self._turned, 0]], return_inverse=True)
        self._heading = size * len(first) + own
        stds = np.repeat(stack.anchor_std[inexact][first], size), np.full(len(self._turning), math.pi)
        self._standing = np.concatenate(stds) ** -2.0

    def _links(self, effect: Effect) -> Array:
        """Those that it acts on. An unknown heading has a term already."""
        given = self.given
        own = effect.acts_on(given.kind, given.readings.logarithmic, ~given.free[given.ends[:, 0]])
        own[self._turned] = False
        return own.nonzero()[0]

    def _radios(self, effect: Effect) -> Array:
        return self.stack.radio[self.given.ends[self._links(effect)][:, np.array(effect.slots) - A_TERM]]

    def _spans(self, effects: dict[Effect, float]) -> dict[Effect, slice]:
        ends = np.cumsum(
            [len(self._standing), *(len(self.stack.radios) if e.of_radios else 1 for e in effects)]
        )
        return {effect: slice(ends[i], ends[i + 1]) for i, effect in enumerate(effects)}

    def system(self, effects: dict[Effect, float]) -> System:
        if tuple(effects) not in self._systems:
            slots = max([A_TERM * bool(len(self._turned)), *(max(effect.slots) + 1 for effect in effects)])
            index, count = np.full((len(self.given.ends), slots), -1), len(self._standing)
            index[self._turned, OFFSET_TERM:A_TERM] = self._heading[:, None]
            for effect, span in self._spans(effects).items():
                own, count = self._radios(effect) if effect.of_radios else 0, span.stop
                index[self._links(effect)[:, None], effect.slots] = span.start + own
            precision = np.append(self._standing, np.ones(count - len(self._standing)))
            terms = Terms(index, precision, np.zeros(count), np.zeros(count), self._shifts)
            self._systems[tuple(effects)] = System(self.given, self.given.size, terms)
        return self._systems[tuple(effects)]

    def _terms(self, effects: dict[Effect, float], start: Array) -> Terms:
        """With their priors, and with the first of them at `start`."""
        terms = self.system(effects).terms
        values, precision = terms.values.copy(), terms.precision.copy()
        values[: len(start)] = start[: len(values)]
        for effect, span in self._spans(effects).items():
            precision[span] = effects[effect] ** -2
        return terms._replace(precision=precision, values=values)

    def _spread(self, system: System, model: Model, fit: Fit) -> Spread:
        return spread(system, model, fit)

    def fitted(
        self,
        effects: dict[Effect, float],
        noise: Noise,
        start: Fit,
        widening: float = 1,
        enough: float = ROUGH / 10,
    ) -> State:
        """`start` may lack the last of the effects. `widening` starts graduated non-convexity."""
        system, model = self.system(effects), noise.on(self.given)
        points, terms = start.points, self._terms(effects, start.terms.values)
        while widening > 1.5:
            points, terms, *_ = system.fit(widened(model, widening), points, terms, 6, ROUGH)
            widening /= 3
        fit = system.fit(model, points, terms, 8 if enough > SETTLED else 30, enough)
        found = self._spread(system, model, fit)
        cost = (
            fit.cost + np.log(model.std).sum() + (found.log_determinant - np.log(terms.precision).sum()) / 2
        )
        return State(effects, noise, system, fit, found, float(cost))

    def _tally(self, effect: Effect, state: State) -> tuple[float, float]:
        """The squares of an effect's terms, and how many of them the readings have determined."""
        span, terms = self._spans(state.effects)[effect], state.fit.terms
        determined = (1 - state.spread.terms[span] * terms.precision[span]).sum()
        return (terms.values[span] ** 2).sum(), max(determined, 0.0)

    def _converged(self, state: State, widen: bool = True) -> State:
        """Fit and re-estimate the variances in turn, until they stand still."""
        for _ in range(25):
            noise = noises.improved(state.noise, self.given, state.spread, widen)
            effects = dict(state.effects)
            for effect, std in state.effects.items():
                if effect.of_radios and not state.fit.terms.mean.any():  # else they are held
                    effects[effect] = math.sqrt(likeliest_variance(*self._tally(effect, state), std**2, 1))
            moving = noise.differs(state.noise, 1.02) or any(
                abs(math.log(effects[e] / state.effects[e])) > 0.05 for e in effects
            )
            if not moving:
                state = state._replace(noise=noise)
                break
            state = self.fitted(effects, noise, state.fit)
        if state.noise.factor > 1 and not state.noise.lasting and not state.noise.widening_is_proven:
            return self._converged(state._replace(noise=state.noise._replace(factor=1.0)), widen=False)
        return state

    def miss(self, state: State, kind: int) -> float:
        """By how much three in four readings of that kind miss at most."""
        misses = np.abs(state.spread.residuals * state.noise.on(self.given).std)
        return float(np.quantile(misses[self.given.kind == kind], 0.75))

    def _jacobian(self, effect: Effect, state: State) -> Array:
        """(1, links) what a common effect's term adds to each range, or to its logarithm."""
        links, model = self._links(effect), state.noise.on(self.given)
        jacobian = np.zeros((1, len(model.ends)))
        jacobian[0, links] = 1
        if effect.is_scale:
            read = np.log(model.range[links]) if effect.logarithmic else model.range[links]
            jacobian[0, links] = read - (state.spread.residuals * model.std)[links]
        return jacobian

    @property
    def _unsurveyed(self) -> float:
        """The variance that the anchors' own errors give a scale. With surveyed spots, those count too."""
        known = ~self.given.free | (self.given.precision[:, 0] > SURVEYED**-2)
        points = (self.given.mean + self.stack.origin)[known]
        return SURVEYED**2 / (points.var(axis=0).sum() + 1e-18) if len(points) else 0.0

    def _overcount(self, effect: Effect, noise: Noise) -> float:
        """By how much a test for an effect overrates a link that was read at many spots.

        Its lasting errors there are alike. This is the design effect of a cluster sample (Kish 1965).
        """
        if noise.lasting is None:
            return 1.0
        links, fresh = self._links(effect), noise.parts(self.given)[0]
        pairs = pair_numbers(*self.stack.radio[self.given.ends[links]].T)
        lasting = np.median(noise.on(self.given).std[links] ** 2 - fresh[links])
        spots = len(links) / (pairs.max() + 1)
        return float(1 + max(spots / LOOKS - 1, 0.0) * lasting / (lasting + np.median(fresh[links]) + 1e-300))

    def _leads(self, effect: Effect, state: State) -> bool:
        """Whether its terms stand out by themselves. Their fit may merely have found a better minimum."""
        count = len(np.unique(self._radios(effect))) if effect.of_radios else 1
        prior = state.effects[effect] ** 2
        estimate, information = without_prior(*self._tally(effect, state), count, prior)
        variance = (
            self._overcount(effect, state.noise) / information + (effect.name == "scale") * self._unsurveyed
        )
        # Each radio's variance includes the others' doubt, which understates them: any evidence will do.
        return evidence_for_effect(estimate, 1 / variance, count, prior) > (0 if effect.of_radios else NEEDED)

    def _with(self, effect: Effect, state: State) -> State:
        """The state with one more effect, if the evidence is for it."""
        stds = state.noise.on(self.given).std[self._links(effect)]
        if len(stds) == 0:
            return state
        typical = float(np.median(stds))
        effects = state.effects | {effect: effect.std * typical if effect.of_radios else effect.std}
        trial = self.fitted(effects, state.noise, state.fit)
        if trial.cost < state.cost + 1:
            trial = self._converged(trial)
        first = trial.fit.terms.values[self._spans(effects)[effect].start]
        sane = self._leads(effect, trial) and (not effect.is_scale or abs(first) < MOST_SCALE)
        if effect.kind == ANGLE or len(set(self.stack.radio[~self.given.free])) < 2:
            sane &= self.miss(trial, effect.kind) < EXPLAINED * self.miss(state, effect.kind)
        return trial if sane and trial.cost < state.cost - effect.evidence else state

    def may_scale(self, state: State) -> bool:
        """Whether the search should try a scale: there are only plain ranges, and none is corrected yet."""
        is_plain = not (state.effects or self.given.readings.logarithmic.any())
        return is_plain and _SCALE in self.candidates

    def with_scale(self, state: State, scale: float) -> State:
        """Where `learn` should start, if the search has found the ranges too long by that share."""
        terms = state.fit.terms._replace(values=np.append(state.fit.terms.values, scale))
        return state._replace(effects={_SCALE: _SCALE.std}, fit=state.fit._replace(terms=terms))

    def learn(
        self, noise: Noise, points: Array, last: State | None = None, effects: bool = True, near: bool = False
    ) -> State:
        """Learn the noise from a fit. With `effects`, also decide afresh which of those there are.

        `near` says that these are very many requests of ranges, whose noise a sample has found.
        """
        start = Fit(points, last.fit.terms if last else Terms.none(0), 0.0, 0, False)
        # The search held the anchors where they were said to be, so their links may start far off.
        widening = 3 * self.stack.anchor_std.max() / np.median(noise.on(self.given).metres)
        state = self._converged(self.fitted(last.effects if last else {}, noise, start, widening))
        plenty = state.noise.spare[:GIVEN].sum() > MANY_SPARE
        if effects and plenty and noise.tail.share and not (near or noise.lasting):
            # Wide noise can pass for a narrow core with many outliers, and the reverse: try both.
            narrow = state.noise._replace(std=state.noise.std / 2.5, tail=noise.tail._replace(share=0.2))
            other = self._converged(self.fitted(state.effects, narrow, state.fit))
            state = other if other.cost < state.cost and other.noise.differs(state.noise, 1.1) else state
        if effects and state.effects:
            bare = self._converged(self.fitted({}, state.noise, state.fit))
            state = bare if bare.cost < state.cost + sum(e.evidence for e in state.effects) else state
        candidates = self.candidates if effects and sum(state.noise.spare) > 2 * FEW_SPARE else ()
        for effect in counted(candidates, "calibrating", len(candidates)):
            state = state if effect in state.effects else self._with(effect, state)
        return state

    def unproven(self, state: State) -> Array:
        """(nodes, 3, 3) the doubt from the common effects that were neither learned nor ruled out.

        Radios have an offset as often as not, but seldom a scale.
        """
        added, at = np.zeros_like(state.spread.nodes), (state.system, state.noise.on(self.given), state.fit)
        for effect in self.candidates:
            if not (effect in state.effects or effect.of_radios) and len(self._links(effect)):
                jacobian = self._jacobian(effect, state)
                gradient, information, (moved,) = absorbed(*at, state.spread.residuals, jacobian)
                against = effect.evidence * effect.is_scale
                square = unproven_square(gradient.item(), max(information.item(), 0), effect.std**2, against)
                added += square * moved[:, :, None] * moved[:, None]
        return added

    def held(self, state: State) -> tuple[Terms, Spread]:
        """The terms pinned, and the part of the doubt that they add, by the law of total variance."""
        model, terms = state.noise.cautious.on(self.given), state.fit.terms
        held = terms._replace(precision=PINNED**2 / state.spread.terms, mean=terms.values)
        free, fixed = (spread(state.system, model, state.fit._replace(terms=each)) for each in (terms, held))
        return held, free._replace(nodes=free.nodes - fixed.nodes)

    def honest(self, state: State) -> Spread:
        """The spread to report."""
        model = state.noise.on(self.given)
        weights = noises.honest_weights(model, state.spread.residuals, state.spread.predicted)
        found = self._spread(state.system, model.reweighted(weights), state.fit)
        return found._replace(calibrated=found.calibrated / weights)

    def calibrated(self, state: State) -> Model:
        """The model for what knows no terms: corrected readings, and anchors at their best places."""
        model, terms = state.fit.terms.corrected(state.noise.on(self.given)), state.fit.terms
        if model.kinds:
            lengths = np.linalg.norm(np.subtract(*state.fit.points[model.ends.T]), axis=1)
            lengths = np.clip(lengths, model.range / 20, 20 * model.range)
            model = model.with_range(np.where(model.kind == RANGE, model.range, lengths))
        variance = np.trace(state.spread.nodes, axis1=1, axis2=2) / self.stack.dimension
        return self.loosened(model._replace(mean=terms.shifted(model.mean)), variance)

    def loosened(self, model: Model, variance: Array) -> Model:
        """With the links to inexact anchors widened by the `variance`, (nodes,), of each coordinate."""
        if self._shifts is None:
            return model
        added = np.where(model.free, 0, variance)[model.ends].sum(axis=1)
        return model.with_columns(std=np.sqrt(model.std**2 + added / model.lever**2))

    def record(self, state: State, turns: Mapping[str, float]) -> Calibration:
        """`turns` has the radians that were added to each anchor's angles beforehand."""
        noise, values, names = state.noise, state.fit.terms.values, self.stack.radios
        terms, stds, learned = dict[tuple[Effect, str | None], float](), dict[int, float](), list[str]()
        for effect, span in self._spans(state.effects).items():
            for i in np.unique(self._radios(effect)).tolist() if effect.of_radios else (0,):
                terms[effect, names[i] if effect.of_radios else None] = values[span][i]
        for radio, rest in zip(self._turning, values[len(self._standing) - len(self._turning) :]):
            terms[NAMED["headings"], names[radio]] = -wrapped(turns.get(names[radio], 0.0) - rest)
        lasting, shown = dict[int, float](), np.ones(len(LASTING), dtype=bool)
        if noise.lasting:
            shown = noise.lasting.spare > FEW_SPARE
            own = np.where(shown, noise.lasting.std, noise.lasting.cautious)
            lasting = {sort: own[sort] for sort in own.nonzero()[0].tolist()}
        for kind in np.unique(self.given.kind[np.isnan(self.given.std)]).tolist():
            known = noise.spare[kind] > FEW_SPARE
            stds[kind] = math.hypot((noise if known else noise.cautious).std[kind], lasting.get(kind, 0))
            learned += [NOISE_FIELDS[kind]] * bool(known and shown[kind])
        learned += ["lasting"] * bool(lasting and shown[[*lasting]].all())
        learned += ["std_factor"] * bool(noise.factor > 1 and noise.widening_is_proven)
        learned += ["outlier_share"] * bool(noise.tail.share > 0 and sum(noise.spare) > MANY_SPARE)
        learned += [effect.name for effect, _ in terms]
        return as_calibration(stds, max(noise.factor, 1), noise.tail.share, terms, learned, lasting)


def absorbed(
    system: System, model: Model, fit: Fit, residuals: Array, jacobian: Array
) -> tuple[Array, Array, Array]:
    """The gradient by some new terms and their information, once the unknowns have absorbed what they can;
    and (terms, nodes, 3) how the nodes move. `jacobian`, (terms, links), has what each adds to each reading.
    """
    gaussian = model.reweighted(weights(model, residuals))
    _, data, rhs = system.equations(gaussian, fit.terms, fit.points)
    system.factors(data)
    factor, rows = system.factor, jacobian / gaussian.std
    # The gradient is linear in the readings, so its change says how far the positions could absorb a term.
    changed = np.where(
        model.readings.logarithmic,
        model.range * np.exp(jacobian * model.readings.logarithmic),
        model.range + jacobian,
    )
    sides = np.array([system.equations(gaussian.with_range(r), fit.terms, fit.points)[2] for r in changed])
    moves = np.array([factor.solve(each) for each in sides - rhs])
    gradient = rows @ (residuals * model.std / gaussian.std) - moves @ rhs
    columns, responses = system.layout.node_columns, np.zeros((len(moves), *fit.points.shape))
    responses[..., : system.size] = np.where(columns >= 0, moves[:, columns], 0)
    return gradient, rows @ rows.T - moves @ (sides - rhs).T, responses
