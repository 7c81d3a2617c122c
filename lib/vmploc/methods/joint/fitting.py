"""From a stack of requests to its best fit: search, calibrate, search again, and find the spread."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.kinds import ANGLE
from vmploc.core.problem import Options
from vmploc.methods.joint import framing
from vmploc.methods.joint.calibration import Calibrator, State
from vmploc.methods.joint.constants import (
    ASKEW,
    EXACT,
    EXPLAINED,
    IGNORED,
    LARGEST_GAP,
    PILOT,
    SETTLED,
    SURPRISE,
)
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.effects import EFFECTS
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.noise import Noise, first_guess
from vmploc.methods.joint.search.components import Search
from vmploc.methods.joint.search.headings import find_turns, turned_by
from vmploc.methods.joint.search.modes import Mode
from vmploc.methods.joint.shadowing import buckling_spread, is_shadowed, shared_spread
from vmploc.methods.joint.spots import SpotCalibrator
from vmploc.methods.joint.stacking import Stack


class Fitted(NamedTuple):
    model: Model  # calibrated; the nodes that pin a relative frame are held
    link_stds: Array  # as `model.std`, but a mistyped anchor's links have their own again, to be judged by
    points: Array
    spread: Spread
    modes: list[Mode]
    calibration: Calibration
    steps: int
    converged: bool
    #: By an inexact anchor's node: how far it has moved, and the deviation that is left.
    refined: Mapping[int, tuple[Array, float]] = {}
    #: By request: how its relative frame is laid, in words.
    frames: Mapping[int, str] = {}
    headings_sure: bool = True
    #: (nodes, 3, 3) the doubt from the shadowing and the gains that links share, which no sample shows.
    unsampled: Array | None = None


def _calibrator(whole: Stack, options: Options) -> Calibrator:
    mobiles, candidates = whole.radio[whole.model.free], EFFECTS * options.calibrate
    if len(np.unique(mobiles)) < len(mobiles):
        return SpotCalibrator(whole, candidates, options.relative)
    return Calibrator(whole, candidates)


def _pilot(whole: Stack, robust: bool) -> Noise | None:
    """Most rounds of learning go into nearing the noise. Of very many requests, a sample does that."""
    if whole.moment.max() < 4 * PILOT:
        return None
    rng = np.random.default_rng(0)
    chosen = np.isin(whole.moment, rng.choice(whole.moment.max(), PILOT, replace=False))
    sample = whole.cut((chosen & whole.model.free).nonzero()[0])[0]
    return _fit(Calibrator(sample), robust, rng)[0].noise if len(sample.link) > PILOT else None


def _fit(calibrator: Calibrator, robust: bool, rng: np.random.Generator) -> tuple[State, Search]:
    """The search needs the noise, and the noise needs a fit, so they take turns."""
    pilot = None if calibrator.given.kinds else _pilot(calibrator.stack, robust)
    noise = pilot or first_guess(calibrator.given, robust)
    first = calibrator.loosened(noise.on(calibrator.given), calibrator.stack.anchor_std**2)
    search = Search(first, rng, calibrator.stack.sampled)
    state, effects, given = calibrator.learn(noise, search.points, effects=False), 0, calibrator.given
    for _ in range(3):
        if state.noise.tail.share < noise.tail.share:  # fewer outliers than feared have misled no start
            noise = noise._replace(tail=state.noise.tail)
        surprised = state.noise.differs(noise, SURPRISE) or len(state.effects) > effects
        noise, effects = state.noise, len(state.effects)
        model = calibrator.calibrated(state)
        search.again(model, state.fit.points, surprised, calibrator.may_scale(state))
        points = np.where(calibrator.given.free[:, None], search.points, calibrator.given.mean)
        if search.mistyped:  # or the network would bend to meet it, or a scale would be learned
            ignored = IGNORED * np.abs(given.range).max() / given.lever
            calibrator.given = given.with_columns(
                std=np.where(search.of_mistyped(given.ends), ignored, given.std)
            )
        if search.scale:
            state = calibrator.with_scale(state, search.scale)
        state = calibrator.learn(noise, points, state, near=pilot is not None)
        if not state.noise.differs(noise, SURPRISE) and len(state.effects) <= effects:
            break
    return state, search


class _Attempt:
    """A fit, after turning the anchors of unknown heading roughly the right way."""

    def __init__(self, whole: Stack, options: Options, rng: np.random.Generator) -> None:
        turns, self.sure, robust = np.zeros(len(whole.radios)), True, options.robust
        if whole.model.kinds and whole.turned.any():
            model = first_guess(whole.model, robust).on(whole.model)
            turns, self.sure = find_turns(model, whole.radio, whole.turned, rng)
            whole = whole._replace(model=turned_by(whole.model, turns[whole.radio]))
        self.calibrator, self.turns = _calibrator(whole, options), dict(zip(whole.radios, turns.tolist()))
        self.state, self.search = _fit(self.calibrator, robust, rng)

    @property
    def may_be_turned(self) -> bool:
        """Whether the anchors' angles fit badly, and enough are spare to find their headings."""
        whole, state = self.calibrator.stack, self.state
        model, readers = state.noise.on(whole.model), whole.model.ends[:, 0]
        own = (model.kind == ANGLE) & ~model.free[readers] & ~whole.turned[readers]
        misses = np.abs(state.spread.residuals * model.std)[own]
        spare = len(own) - model.axes.sum() - 3 * len(np.unique(whole.radio[readers[own]]))
        return own.any() and spare > 0 and np.quantile(misses, 0.9) > ASKEW


def _best_attempt(whole: Stack, options: Options, rng: np.random.Generator) -> _Attempt:
    first = _Attempt(whole, options, rng)
    if whole.model.kinds and options.calibrate and first.may_be_turned:
        second = _Attempt(whole._replace(turned=~whole.model.free), options, rng)
        before, after = (each.calibrator.miss(each.state, ANGLE) for each in (first, second))
        better = second.state.cost < first.state.cost - LARGEST_GAP and after < EXPLAINED * before
        return second if second.sure and better else first
    return first


def _into_frames(calibrator: Calibrator, points: Array) -> dict[int, framing.Frame]:
    """Moves the `points`. The weak prior moves with them, and holds each frame in place."""
    whole, model = calibrator.stack, calibrator.given
    frames = framing.frames(model, points, whole.request, [whole.radios[i] for i in whole.radio])
    if frames:
        size = np.abs(points).max() + np.abs(model.range).mean()
        precision = model.free[:, None] * np.full(3, (3 * size) ** -2)
        calibrator.given = model._replace(mean=points.copy(), precision=precision)
    return frames


def fit_whole(whole: Stack, options: Options) -> Fitted:
    attempt = _best_attempt(whole, options, np.random.default_rng(0))
    calibrator, noise = attempt.calibrator, attempt.state.noise
    modes = attempt.search.modes(attempt.state.fit.points)
    enough = min(EXACT * (whole.moment.max() + 1), SETTLED)
    final = calibrator.fitted(attempt.state.effects, noise.cautious, attempt.state.fit, enough=enough)
    fit, calibration = final.fit, calibrator.record(final._replace(noise=noise), attempt.turns)
    shared = unsampled = np.zeros_like(final.spread.nodes)
    if is_shadowed(whole.model):
        places = fit.points + whole.origin
        shared = shared_spread(final, final.noise.on(calibrator.given), places)
        shared += buckling_spread(whole.model, places, final.spread.nodes + shared)
        unsampled = shared + calibrator.held(final)[1].nodes
    frames = _into_frames(calibrator, fit.points) if options.relative else {}
    spread, laid = calibrator.honest(final), [*frames.values()]
    if unsampled.any():  # or the sampler would count the gains a second time
        spread = spread._replace(calibrated=0 * spread.calibrated)
    spread = framing.of_shape(spread, final.system, whole.model.ends, laid) if laid else spread
    model, points = calibrator.calibrated(final._replace(spread=spread)), fit.terms.shifted(fit.points)
    variance, axes = np.trace(spread.nodes, axis1=1, axis2=2), model.axes.copy()
    for frame in laid:
        axes[framing.pins(model, points, variance, frame)] = 0
    if laid:
        modes = framing.other_shapes(modes, points, laid, 5 * np.median(model.metres))
    model = model._replace(axes=axes)
    spread = spread._replace(nodes=spread.nodes + shared)
    refined = {
        node: (points[node] - fit.points[node], float(np.sqrt(variance[node] / whole.dimension)))
        for node in whole.anchor_std.nonzero()[0].tolist()
    }
    words = {request: frame.words for request, frame in frames.items()}
    ignored = attempt.search.of_mistyped(model.ends)
    stds = np.where(ignored, final.noise.on(whole.model).std, model.std)
    ending = fit.steps, fit.converged, refined, words, attempt.sure, unsampled
    return Fitted(model, stds, points, spread, modes, calibration, *ending)
