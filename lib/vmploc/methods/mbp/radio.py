"""mbp as a class with one object for each radio. It calls the compiled loop's own node updates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mixture import COLUMNS, COVARIANCE, WEIGHT, X
from vmploc.core.network import Network
from vmploc.core.problem import Graph
from vmploc.core.radio import Radio
from vmploc.core.solution import Belief
from vmploc.methods.mbp.constants import ROUTES
from vmploc.methods.mbp.noise import DEGREES, SCALE, SPOKEN, calibrate
from vmploc.methods.mbp.routes import ANCHOR, NODES, Routing
from vmploc.methods.mbp.solver import starting_beliefs, warm_up
from vmploc.methods.mbp.update import Propagation, sharpen
from vmploc.thesis.radios import Heard, OneNode


class MBP:
    """Mixture belief propagation for one radio, on ranges. Its introductions are the routes to the anchors.

    `belief` is what it broadcasts, or None at first: each component's weight, mean and the upper triangle of
    its covariance, without the first weight; and then up to four sums over its residuals.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> locate(floor.network, MBP, floor.prior, iterations=2).method
        'MBP'
    """

    schedule = "sequential"

    def __init__(self, radio: Radio) -> None:
        self.radio, self.anchors, size = radio, dict[str, Array](), radio.dimension
        self.belief: Array | None = None
        self._origin = np.array(radio.prior.mean)
        self._node: OneNode | None = None
        self._route_columns = [*range(X, X + size), *range(ANCHOR, NODES + 1)]
        self._columns = [WEIGHT, *range(X, X + size), *COVARIANCE[np.triu_indices(size)]]
        self._metres = np.array([link.range for link in radio.links], dtype=float)
        self._stds = np.array([link.std for link in radio.links], dtype=float)
        self._statistics = 4 if np.isnan(self._stds).any() else 2 * (radio.settings.noise == "robust")
        table = np.zeros((ROUTES, COLUMNS))
        self._routes = OneNode(radio, Routing(size, self._metres), table, self._unpack_routes, {})
        self._met = False

    def _unpack_routes(self, message: Array) -> Array:
        table = np.zeros((ROUTES, COLUMNS))
        table[: len(message), self._route_columns] = message
        return table

    def introduce(self) -> Array | None:
        if self.radio.position is not None:
            return None if self._met else np.array([[*self.radio.position, self.radio.number, 0, 1]])
        known = self._routes.rows[self._routes.rows[:, NODES] > 0]
        return known[:, self._route_columns] if len(known) else None

    def meet(self, heard: Heard) -> None:
        self._met, size = True, self.radio.dimension
        self.anchors |= {other: table[0, :size] for other, table in heard.items() if table[0, -1] == 1}
        self._routes.update(heard)

    def _begun(self) -> OneNode:
        if self._node is not None:
            return self._node
        radio, settings, size = self.radio, self.radio.settings, self.radio.dimension
        anchor, variance = radio.position is not None, np.full(2, radio.prior.std**2)
        start = starting_beliefs(
            np.zeros((1, 3)), variance[: 1 - anchor], size, settings.components, settings.noise == "robust"
        )
        routes, walls = self._routes.rows.copy(), np.empty((0, 4))
        routes[:, X : X + size] -= self._origin
        if radio.floor_plan:
            walls = radio.floor_plan.walls - self._origin[[0, 1, 0, 1]]
        cooperative = len(self.anchors) < len(radio.ranges)
        model = Propagation(
            size,
            0.0,
            warm_up(settings.iterations) * cooperative,
            self._statistics,
            np.zeros((3, 3)),
            variance,
            np.zeros(3),
            walls,
            np.array([[0, len(walls)]]),
            self._metres,
            self._stds,
            np.array([link.logarithmic for link in radio.links], dtype=bool),
            np.empty((0, 4)),
            routes[None],
            np.zeros((len(radio.links), 1 + (settings.schedule == "parallel"), settings.components, COLUMNS)),
        )
        self._node = OneNode(radio, model, start[0], self._unpack, self.anchors)
        if anchor:
            self._check_against_anchors(start[0, -1])
            self.belief = self._packed(start[0])
        return self._node

    def _check_against_anchors(self, statistics: Array) -> None:
        places = {self.radio.id: self._origin, **self.anchors}
        network = Network(places, [link for link in self.radio.links if link.b in self.anchors])
        sums = np.tile(statistics, (len(places), 1))
        calibrate(network, np.array([*places.values()]), sums)
        statistics[:] = sums[0]

    def _packed(self, rows: Array) -> Array:
        parts = rows[:-1][rows[:-1, WEIGHT] > 0][:, self._columns]
        parts[:, 1 : 1 + self.radio.dimension] += self._origin
        return np.append(parts.ravel()[1:], rows[-1, DEGREES : DEGREES + self._statistics])

    def _unpack(self, message: Array) -> Array:
        count, statistics = divmod(len(message) + 1, len(self._columns))
        rows, end = np.zeros((self.radio.settings.components + 1, COLUMNS)), len(message) - statistics
        rows[:count, self._columns] = np.append(0, message[:end]).reshape(count, -1)
        rows[:count, X : X + self.radio.dimension] -= self._origin
        rows[0, WEIGHT], rows[-1, SPOKEN] = 1 - rows[:, WEIGHT].sum(), 1
        rows[-1, DEGREES : DEGREES + statistics] = message[end:]
        return rows

    def send(self) -> Array | None:
        self._begun()
        return self.belief

    def receive(self, heard: Heard) -> None:
        node = self._begun()
        if self.radio.position is not None:
            self.belief = None  # once is enough
        elif node.update(heard):
            self.belief = self._packed(node.rows)

    def estimate(self) -> Belief:
        size, rows = (
            self.radio.dimension,
            self._begun().rows if self.belief is None else self._unpack(self.belief),
        )
        rows = rows[rows[:, WEIGHT] > 0]
        return Belief(
            rows[:, WEIGHT], rows[:, X : X + size] + self._origin, rows[:, COVARIANCE[:size, :size]]
        )

    def _for_report(self) -> tuple[float, Callable[[Array, Array], Array]]:
        node, origin = self._begun(), np.pad(self._origin, (0, 3 - len(self._origin)))
        run = node.rows[None], node.inbox, node.heard, 0
        return float(node.rows[-1, SCALE]), partial(_sharpened, node.model, node.graph, run, origin)


def _sharpened(
    model: Propagation, graph: Graph, run: tuple, origin: Array, places: Array, axes: Array
) -> Array:
    found = (places - origin)[None]
    sharpen(model, graph, run, found, axes[None])
    return found[0] + origin
