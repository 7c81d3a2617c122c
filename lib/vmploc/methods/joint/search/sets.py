"""The search over a whole model. Each set of linked mobiles is a problem of its own."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import ARRIVAL
from vmploc.methods.joint.cost import scores
from vmploc.methods.joint.fit import ROUGH, Fit
from vmploc.methods.joint.model import Model, groups, part
from vmploc.methods.joint.search import typos
from vmploc.methods.joint.search.modes import RIVAL, Contest, Rival
from vmploc.methods.joint.search.moves import HASTY, THOROUGH, USUAL, Unfolding
from vmploc.methods.joint.search.multilateration import grow, relocate
from vmploc.methods.joint.search.parts import flaps, is_narrow
from vmploc.methods.joint.search.starts import Starts

#: Nats: growth whose every step led by this much needs no second opinion.
CERTAIN = 8.0
_SECOND_CHANCES = 3
#: A part is large from this share of its set, and this many nodes.
_LARGE_PART, _FEW_NODES = 0.15, 20
#: Deviations: a link that is longer than its range by more than this is torn.
_TORN = 4
#: The share of links that may misfit by as much in a plain fit.
_FEW_MISFITS = 0.02


class _Set:
    def __init__(self, model: Model, points: Array, rng: np.random.Generator) -> None:
        self.starts = Starts(model, rng)
        self.contest = Contest(self.starts, self.starts.rough(points).points)
        self._others: list[Array] = []
        self._combed = False
        self.mistyped: int | None = None
        # Small sets are cheap, and the others get few starts as it is.
        sparing = model.kinds or self.starts.well_anchored or (self.starts.huge and self.starts.axes == 3)
        self._hasty = len(points) > 2 * _FEW_NODES and not sparing

    def _tears(self, points: Array) -> int:
        """How badly links are overstretched. An obstacle cannot do that, but a wrong fold does."""
        return int(np.log1p(np.maximum(-scores(self.starts.model, points) - _TORN, 0)).sum())

    def _is_suspect(self) -> bool:
        """Whether the best fit is torn, or bent to meet the anchors more than noise explains."""
        starts, points = self.starts, self.contest.points
        free = starts.loose_system.fit(starts.shape, points, steps=8, enough=ROUGH)
        held = starts.axes * int(np.sum(~starts.model.free))
        return self._tears(points) > 1 or self.contest.cost - free.cost > held

    @property
    def _large(self) -> float:
        return max(_LARGE_PART * len(self.contest.points), _FEW_NODES)

    def _is_linkage(self) -> bool:
        """Whether a large part can lie in another way. Where one such way was found, more tend to hide."""
        return any(len(rival.nodes) > self._large for rival in self.contest.rivals)

    def _is_plain(self) -> bool:
        """Whether nearly all links fit, and no large part hangs on the rest by a narrow neck."""
        starts, points = self.starts, self.contest.points
        if np.mean(np.abs(scores(starts.model, points)) > _TORN) > _FEW_MISFITS:
            return False
        seed = np.arange(len(points)) == starts.seeds(1)[0]
        found = flaps(starts.shape, points, seed, THOROUGH.weak, starts.rng)
        large = (flap for flap in found if min(flap.sum(), (~flap).sum()) > self._large)
        return not any(is_narrow(starts.model, flap, starts.axes) for flap in large)

    def _enter(self, fits: list[Fit]) -> None:
        contest = self.contest
        for fit in fits[:2] if self.starts.huge else fits:
            if fit.cost < contest.cost + 3 * RIVAL + 0.02 * len(self.starts.model.ends):
                points = self.starts.settle(fit.points).points
                contest.offer(points, contest.lag_of(points))

    def _try_every_start(self) -> None:
        fits = self.starts.fits(self.contest.points)
        chances = 0 if self.starts.well_anchored or self.starts.huge else _SECOND_CHANCES
        self._others = sorted((fit.points for fit in fits), key=self._tears)[:chances]
        self._enter(fits)

    def start(self, fresh: bool) -> None:
        """Two starts are enough while they give a plain fit: more would only find the same one."""
        self.contest = Contest(self.starts, self.contest.points)
        if self._hasty and fresh:
            self._enter(self.starts.first_fits())
        self._hasty = self._hasty and self._is_plain()
        if not self._hasty:
            self._try_every_start()

    def unfold(self) -> None:
        """While the best fit is suspect, other starts are unfolded too: it may be a dead end."""
        Unfolding(self.contest, HASTY if self._hasty else USUAL).run()
        if self._hasty and (self._is_linkage() or self._is_suspect()):
            self._hasty = False
            self._try_every_start()
            Unfolding(self.contest).run()
        while self._others and self._is_suspect():
            other = Contest(self.starts, self._others.pop(0))
            Unfolding(other).run()
            if self.contest.lag_of(other.points) < 0:
                self.contest, other = other, self.contest
            self.contest.offer(other.points, self.contest.lag_of(other.points))
        if not (self._combed or self.starts.huge) and self._is_linkage():
            Unfolding(self.contest, THOROUGH).run()
            self._combed = True
        if self.starts.foldable and self._tears(self.contest.points) > 1:
            self.mistyped = typos.find_mistyped(self.contest)


class Search:
    """All sets are grown from their anchors at once. Most need no more than that."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.rng, self.points = rng, model.mean.copy()
        self._nodes, placed = groups(model.ends, model.free), ~model.free
        self._leads = np.zeros(len(placed))
        self._searched: dict[int, tuple[_Set, Array]] = {}
        for _ in range(2):
            order, leads = grow(model, self.points, placed, len(placed), 0.0, rng)
            self._leads[order] = leads
            for nodes in () if placed.all() else self._nodes:  # with no anchor in reach, the best prior leads
                placed[nodes[np.argmax(model.precision[nodes, 0])]] = True
        self._search(model, restart=True, thorough=False)

    def again(self, model: Model, points: Array, restart: bool) -> None:
        """Go on under a better calibration, and look at every fold."""
        lone = [nodes[0] for nodes in self._nodes if len(nodes) == 1]
        self.points = np.where(model.free[:, None], points, model.mean)
        if restart:
            relocate(model, self.points, np.array(lone, dtype=np.int64), self.rng)
        self._search(model, restart, thorough=True)

    def _search(self, model: Model, restart: bool, thorough: bool) -> None:
        self._leads[model.ends[(np.abs(scores(model, self.points)) > 4) | (model.kind == ARRIVAL)]] = 0
        for number, nodes in enumerate(self._nodes):
            if len(nodes) == 1 or self._leads[nodes].min() >= CERTAIN:
                continue
            own, members, _ = part(model, nodes)
            if fresh := number not in self._searched:
                self._searched[number] = _Set(own, self.points[members], self.rng), members
            found = self._searched[number][0]
            if found.mistyped is not None:  # a new search would lose the rivals with another anchor at fault
                continue
            if not fresh:
                found.starts.use(own)
                found.contest.points = self.points[members]
            if restart or fresh:
                found.start(fresh)
            if thorough:
                found.unfold()
            self.points[nodes] = found.contest.points[: len(nodes)]

    @property
    def mistyped(self) -> list[int]:
        """The anchors that seem not to be where they were said to be."""
        searched = self._searched.values()
        return [members[found.mistyped] for found, members in searched if found.mistyped is not None]

    @property
    def rivals(self) -> list[Rival]:
        return [
            rival._replace(nodes=members[rival.nodes])
            for found, members in self._searched.values()
            for rival in found.contest.rivals
        ]
