"""Why a few anchors strain a network of many hops: one of them is mistyped, or the ranges have a scale.

Either is one mistake, but the fit pays for each link that it spoils. So the cheapest fit may bend or fold
the network to meet the anchors. Here each explanation gets a search of its own, at the price of one mistake.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.calibration import PRIORS
from vmploc.core.rigid import best_fit
from vmploc.methods.joint.constants import MOST_DOUBTED, NEEDED, SMALL_TYPO, TYPO
from vmploc.methods.joint.effects import MOST_SCALE
from vmploc.methods.joint.fit import System, Terms
from vmploc.methods.joint.model import widened
from vmploc.methods.joint.search.local import LocalSearch
from vmploc.methods.joint.search.modes import Modes
from vmploc.methods.joint.search.starts import Starts


class Explanation(NamedTuple):
    """One mode of the network, under one fault."""

    cost: float  # nats, with the price of the fault
    points: Array
    anchor: int | None = None  # that is mistyped
    scale: float = 0.0  # the share by which the ranges are too long


def _searched(starts: Starts, guesses: list[Array]) -> Modes:
    best = min(map(starts.rough, guesses), key=lambda fit: round(fit.cost, 2))
    search = LocalSearch(starts, best.points, restarts=False)
    search.improve()
    return search.modes


def _of_typo(starts: Starts, anchor: int) -> Iterator[Explanation]:
    """The anchor is set free. In what is returned it stays where it was said to be, and misfits."""
    model = starts.model
    axes, precision = model.axes.copy(), model.precision.copy()
    axes[anchor], precision[anchor] = starts.axes, precision[model.free].min()
    own = Starts(model._replace(axes=axes, precision=precision), starts.rng)
    for points, cost in _searched(own, [*own.from_patches(), *own.from_patches(), *own.first()]).every():
        size = np.linalg.norm(points[anchor] - model.mean[anchor]) / (SMALL_TYPO * starts.noise)
        points[anchor] = model.mean[anchor]
        yield Explanation(cost + TYPO + 2 * math.log(max(size, 1)), points, anchor)


def _of_scale(starts: Starts, points: Array) -> Iterator[Explanation]:
    """A buckled fit cannot get to the scale step by step, so the best shape is shrunk onto the anchors."""
    model, held, axes = starts.model, ~starts.model.free, starts.axes
    shapes = (starts.shape_system.fit(starts.shape, each) for each in (points, *starts.grown_shapes(2)))
    points = min(shapes, key=lambda fit: round(fit.cost, 2)).points
    shape = points[:, :axes].copy()
    points[:, :axes] = best_fit(shape[held], model.mean[held, :axes], scale=True)(shape)
    factor = math.sqrt(shape.var(axis=0).sum() / points[:, :axes].var(axis=0).sum())
    points[held], used = model.mean[held], np.zeros((len(model.ends), 1), np.int64)
    term = Terms(used, np.array([PRIORS["scale"] ** -2]), np.array([factor - 1]), np.zeros(1))
    system = System(model, starts.size, term)
    fit = system.fit(model, system.fit(widened(model, 5), points).points)
    if abs(scale := float(fit.terms.values[0])) < MOST_SCALE:
        modes = _searched(Starts(fit.terms.corrected(model), starts.rng), [fit.points])
        for points, cost in modes.every():
            yield Explanation(cost + TYPO + (scale / PRIORS["scale"]) ** 2 / 2, points, scale=scale)


def explanations(search: LocalSearch, may_scale: bool) -> list[Explanation]:
    """The cheapest first. There are none if the strain is too small for any to matter."""
    starts, model = search.starts, search.model
    anchors = np.flatnonzero(~model.free).tolist()
    if not (starts.foldable and starts.axes < len(anchors) <= MOST_DOUBTED):
        return []
    if model.readings.logarithmic.all():  # an anchor's gain, which is not yet learned, would pass for a typo
        return []
    if not search.is_overstretched and search.strain < TYPO - NEEDED:
        return []
    found = [*_of_scale(starts, search.points)] if may_scale else []
    if model.tail.share:
        found += [each for anchor in anchors for each in _of_typo(starts, anchor)]
    return sorted(found, key=lambda each: round(each.cost, 2))
