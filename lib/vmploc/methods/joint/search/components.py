"""The search over a whole model. Each connected set of mobiles is a problem of its own."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ARRIVAL
from vmploc.core.progress import counted
from vmploc.methods.joint.constants import CERTAIN, LARGE_RESIDUAL
from vmploc.methods.joint.cost import standardised_residuals
from vmploc.methods.joint.model import Model, groups, part
from vmploc.methods.joint.search.faults import explanations
from vmploc.methods.joint.search.local import LocalSearch
from vmploc.methods.joint.search.modes import Mode
from vmploc.methods.joint.search.multilateration import multilaterate, relocate
from vmploc.methods.joint.search.starts import Starts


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
        #: The share by which the last search found the ranges too long, if that explains a set best.
        self.scale = 0.0
        #: By its set: the fit and the cost of each explanation, the best first. No restart forgets these.
        self._rivals: dict[int, list[tuple[Array, float]]] = {}
        for _ in range(2):
            order, leads = multilaterate(model, self.points, placed, len(placed), 0.0, rng)
            self._leads[order] = leads
            for nodes in () if placed.all() else self._sets:  # with no anchor in reach, the best prior leads
                placed[nodes[np.argmax(model.precision[nodes, 0])]] = True
        self._search(model, restart=True, improve=False, may_scale=False)

    def again(self, model: Model, points: Array, restart: bool, may_scale: bool) -> None:
        """Go on under a better calibration, and look at every fold."""
        lone = [nodes[0] for nodes in self._sets if len(nodes) == 1]
        self.points = np.where(model.free[:, None], points, model.mean)
        if restart:
            relocate(model, self.points, np.array(lone, dtype=np.int64), self.rng)
        self.scale = 0.0
        self._search(model, restart, improve=True, may_scale=may_scale)

    def _search(self, model: Model, restart: bool, improve: bool, may_scale: bool) -> None:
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
                self._explain(number, may_scale)
            self.points[nodes] = search.points[: len(nodes)]

    def _explain(self, number: int, may_scale: bool) -> None:
        """Weigh a set's faults against the network as it was given, and go on with the likeliest."""
        search, members = self._searches[number]
        best, winner = search.modes.cost, None
        for each in (found := explanations(search, may_scale)):
            if search.modes.offer(each.points, each.cost - best):
                best, winner = each.cost, each
        if found:
            self._rivals[number] = [*search.modes.every()]
        if winner and winner.anchor is not None:
            self.mistyped[number] = members[winner.anchor]
        elif winner:
            self.scale = winner.scale

    def of_mistyped(self, ends: Array) -> Array:
        """(links,) whether each ends at an anchor that seems mistyped."""
        return np.isin(ends, [*self.mistyped.values()]).sum(axis=1) > 0

    def modes(self, points: Array) -> list[Mode]:
        """The alternatives to the final fit, which the calibration may have moved to those `points`."""
        found = []
        for number, (search, members) in self._searches.items():
            search.modes.points, rivals = points[members], self._rivals.get(number, [])
            own = [search.modes.mode_at(places, cost - rivals[0][1]) for places, cost in rivals]
            found += [mode._replace(nodes=members[mode.nodes]) for mode in search.modes.alternatives + own]
        return found
