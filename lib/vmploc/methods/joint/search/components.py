"""The search over a whole model. Each connected set of mobiles is a problem of its own."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ARRIVAL
from vmploc.core.progress import counted
from vmploc.methods.joint.constants import CERTAIN, LARGE_RESIDUAL, MOST_DOUBTED, SMALL_TYPO, TYPO
from vmploc.methods.joint.cost import standardised_residuals
from vmploc.methods.joint.model import Model, groups, part
from vmploc.methods.joint.search.local import LocalSearch
from vmploc.methods.joint.search.modes import Mode
from vmploc.methods.joint.search.multilateration import multilaterate, relocate
from vmploc.methods.joint.search.starts import Starts


def _with_anchor_freed(starts: Starts, anchor: int) -> LocalSearch:
    model = starts.model
    axes, precision = model.axes.copy(), model.precision.copy()
    axes[anchor], precision[anchor] = starts.axes, precision[model.free].min()
    own = Starts(model._replace(axes=axes, precision=precision), starts.rng)
    fits = map(own.rough, [*own.from_patches(), *own.from_patches(), *own.first()])
    search = LocalSearch(own, min(fits, key=lambda fit: round(fit.cost, 2)).points, restarts=False)
    search.improve()
    return search


def _is_strained(search: LocalSearch) -> bool:
    """Whether a few anchors bend a network by as much as a typo costs."""
    starts, anchors = search.starts, np.count_nonzero(~search.model.free)
    if not (starts.foldable and starts.axes < anchors <= MOST_DOUBTED):
        return False
    return search.is_overstretched or search.strain >= TYPO


def _mistyped_anchor(search: LocalSearch) -> int | None:
    """The anchor without which the fit is best, if any. It stays where it was said to be, and misfits.

    A mistyped anchor is one mistake, but the fit pays for each of its links. So the cheapest fit may fold
    the network to meet that anchor, and overstretch a few good links elsewhere. Here each anchor in turn is
    set free, at the price of one mistake.
    """
    starts, model, best, found = search.starts, search.model, search.modes.cost, None
    # With signal strength alone, an anchor's gain, which is not yet learned, would pass for a typo.
    if not model.tail.share or model.readings.logarithmic.all() or not _is_strained(search):
        return None
    others = []
    for anchor in np.flatnonzero(~model.free).tolist():
        freed = _with_anchor_freed(starts, anchor).modes
        size = np.linalg.norm(freed.points[anchor] - model.mean[anchor]) / (SMALL_TYPO * starts.noise)
        others.append((freed.cost + TYPO + 2 * np.log(max(size, 1)), anchor, freed.points))
    for cost, anchor, points in sorted(others, key=lambda other: round(other[0], 2)):
        if search.modes.offer(np.where(model.free[:, None], points, model.mean), cost - best):
            best, found = cost, anchor
    return found


class Search:
    """All sets are multilaterated from their anchors at once. Most need no more than that."""

    def __init__(self, model: Model, rng: np.random.Generator, sampled: Array | bool = False) -> None:
        """Where the nodes will be `sampled`, a compact set needs only a start: tempering finds its modes."""
        self._sampled = np.broadcast_to(sampled, len(model.axes))
        self.rng, self.points = rng, model.mean.copy()
        self._sets, placed = groups(model.ends, model.free), ~model.free
        self._leads = np.zeros(len(placed))
        self._searches: dict[int, tuple[LocalSearch, Array]] = {}
        #: By its set: an anchor that seems not to be where it was said to be.
        self.mistyped: dict[int, int] = {}
        for _ in range(2):
            order, leads = multilaterate(model, self.points, placed, len(placed), 0.0, rng)
            self._leads[order] = leads
            for nodes in () if placed.all() else self._sets:  # with no anchor in reach, the best prior leads
                placed[nodes[np.argmax(model.precision[nodes, 0])]] = True
        self._search(model, restart=True, improve=False)

    def again(self, model: Model, points: Array, restart: bool) -> None:
        """Go on under a better calibration, and look at every fold."""
        lone = [nodes[0] for nodes in self._sets if len(nodes) == 1]
        self.points = np.where(model.free[:, None], points, model.mean)
        if restart:
            relocate(model, self.points, np.array(lone, dtype=np.int64), self.rng)
        self._search(model, restart, improve=True)

    def _search(self, model: Model, restart: bool, improve: bool) -> None:
        doubted = (np.abs(standardised_residuals(model, self.points)) > LARGE_RESIDUAL) | (
            model.kind == ARRIVAL
        )
        self._leads[model.ends[doubted]] = 0
        for number, nodes in enumerate(counted(self._sets, "searching", len(self._sets))):
            # After a typo, a new search would lose the modes in which another anchor is at fault.
            if len(nodes) == 1 or self._leads[nodes].min() >= CERTAIN or number in self.mistyped:
                continue
            own, members, _ = part(model, nodes)
            if fresh := number not in self._searches:
                starts = Starts(own, self.rng)
                search = LocalSearch(starts, starts.rough(self.points[members]).points)
                self._searches[number] = search, members
            else:
                search = self._searches[number][0]
                search.starts.use(own)
                search.modes.points = self.points[members]
            if restart or fresh:
                search.start()
            if improve and (own.kinds or search.starts.foldable or not self._sampled[nodes[0]]):
                search.improve()
                if (anchor := _mistyped_anchor(search)) is not None:
                    self.mistyped[number] = members[anchor]
            self.points[nodes] = search.points[: len(nodes)]

    def rescaled(self) -> tuple[Array, float] | None:
        """`Starts.rescaled`, of the first set that its anchors strain."""
        for search, members in self._searches.values():
            if _is_strained(search) and (found := search.starts.rescaled(search.points)):
                points = self.points.copy()
                points[members] = found[0]
                return points, found[1]
        return None

    def of_mistyped(self, ends: Array) -> Array:
        """(links,) whether each ends at an anchor that seems mistyped."""
        return np.isin(ends, [*self.mistyped.values()]).sum(axis=1) > 0

    @property
    def modes(self) -> list[Mode]:
        return [
            mode._replace(nodes=members[mode.nodes])
            for search, members in self._searches.values()
            for mode in search.modes.alternatives
        ]
