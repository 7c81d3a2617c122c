"""Which way anchors face, where that is wholly unknown. The fit can only refine a rough answer."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ANGLE
from vmploc.methods.joint.constants import HEADING_MOBILES, HEADING_STARTS, LARGEST_GAP, ROUGH
from vmploc.methods.joint.fit import System, Terms
from vmploc.methods.joint.model import Model, groups, part, widened
from vmploc.methods.joint.search.multilateration import multilaterate


def turned_by(model: Model, turns: Array) -> Model:
    """`turns`, (nodes,), are added to the angles that each node reads."""
    added = turns[model.ends[:, 0]] * (model.kind == ANGLE)
    return model.with_columns(value=model.readings.value + added)


def _multilaterated(model: Model, rng: np.random.Generator) -> Array:
    points = model.mean.copy()
    multilaterate(model, points, ~model.free, len(points), 0.0, rng)
    return points


def find_turns(whole: Model, radio: Array, unknown: Array, rng: np.random.Generator) -> tuple[Array, bool]:
    """(radios,) the radians to add to their angles, and whether no other answer comes close.

    The first start has them face what the other readings find, or else the middle of the site.
    """
    sets = groups(whole.ends, whole.free)
    chosen = np.concatenate(sets[:: max(int(whole.free.sum()) // HEADING_MOBILES, 1)])
    model, members, _ = part(whole, np.sort(chosen))
    radio, count = radio[members], radio.max() + 1
    own = (model.kind == ANGLE) & unknown[members][model.ends[:, 0]]
    used = np.column_stack([np.full(len(own), -1), np.where(own, radio[model.ends[:, 0]], -1)])
    system = System(model, 3, Terms(used, np.full(count, 0.1), np.zeros(count), np.zeros(count)))

    points = _multilaterated(model.with_columns(std=np.where(own, np.inf, model.std)), rng)
    ways = (points[model.ends[own, 1]] - points[model.ends[own, 0]]) @ (1, 1j, 0)
    facing = np.zeros(count, complex)
    np.add.at(facing, used[own, 1], ways / (np.abs(ways) + 1e-12) * np.exp(-1j * model.readings.value[own]))
    found = []
    for start in range(HEADING_STARTS):
        turns = (np.angle(facing) + rng.normal(0, 0.12 * start, count)) * np.isin(range(count), used)
        for widening in (max(0.3 / model.std[own].mean(), 1), 1) if own.any() else ():
            turned = turned_by(model, turns[radio])
            fit = system.fit(
                widened(turned, widening),
                _multilaterated(widened(turned, widening), rng),
                steps=20,
                enough=ROUGH / 10,
            )
            turns = turns - fit.terms.values
        found.append((round(fit.cost, 2) if own.any() else 0.0, turns))
    least, best = min(found, key=lambda each: each[0])
    close = [turns for cost, turns in found if cost < least + LARGEST_GAP / 2]
    return best, bool(np.cos(np.array(close) - best).min() > np.cos(0.5))
