"""VMP and B-VMP as classes with one object for each radio. They call the compiled loop's own node update."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mixture import COLUMNS, WEIGHT, XX, X
from vmploc.core.problem import Graph
from vmploc.core.radio import Radio
from vmploc.core.readings import ASSUMED_STD
from vmploc.core.solution import Belief
from vmploc.thesis import loop
from vmploc.thesis.constants import EFFORT
from vmploc.thesis.vmp import Variational

Heard = Mapping[str, Array]


class OneNode:
    """One radio's share of the compiled loop: it is node 0, and has an edge for each of its links.

    `unpack` turns a message into the rows of a belief. Those in `fixed` speak once, and count for ever.
    """

    def __init__(
        self, radio: Radio, model: Any, rows: Array, unpack: Callable[[Array], Array], fixed: Heard
    ) -> None:
        self.rows, self.model, self._unpack = rows, model, unpack
        self._neighbours = [link.b for link in radio.links]
        self._kept = [radio.settings.on_loss == "keep" or other in fixed for other in self._neighbours]
        # In the model, node 1 stands for any other mobile, and node 2 for any anchor.
        others = np.array([1 + (other in fixed) for other in self._neighbours], np.int64)
        self.graph = Graph(np.array([0, len(others)]), others, np.arange(len(others)))
        self.inbox, self.heard = np.zeros((len(others), *rows.shape)), np.zeros(len(others), bool)
        self._round, self.busy, self._last = 0, True, [b""] * len(others)

    def update(self, heard: Heard) -> bool:
        """Returns whether the belief has changed. As in the loop, nothing is computed without news."""
        self._round += 1
        before = self.inbox.tobytes(), self.heard.tobytes()  # far quicker to compare than small arrays
        for edge, other in enumerate(self._neighbours):
            if other in heard and (said := heard[other].tobytes()) != self._last[edge]:
                self.inbox[edge], self._last[edge] = self._unpack(heard[other]), said
            self.heard[edge] = other in heard or (self._kept[edge] and self.heard[edge])
        if not self.busy and before == (self.inbox.tobytes(), self.heard.tobytes()):
            return False
        change, self.busy = loop.update_alone(
            self.model, self.graph, self.inbox, self.heard, self._round, self.rows
        )
        return change > 0


def _layout(origin: Array, components: int) -> tuple[Array, Array, Array]:
    """The cells of a belief's rows that a message fills, which of its numbers each takes, and less what."""
    size, axes, component = len(origin), np.arange(len(origin)), np.arange(components)[:, None]
    cells = component * COLUMNS + np.append(X + axes, XX + axes)
    sources = component * (size + 1) + np.append(axes, [size] * size)
    return cells.ravel(), sources.ravel(), np.tile(np.append(origin, np.zeros(size)), components)


class VMP:
    """Variational message passing, equation 2.10 of Koldsgaard (2013), for one radio.

    `belief` is what it broadcasts: its mean, and then its variance along each axis. A subclass may change it.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> locate(floor.network, VMP, floor.prior, iterations=2).method
        'VMP'
    """

    components = 1

    def __init__(self, radio: Radio) -> None:
        self.radio, self.anchors = radio, dict[str, Array]()
        self._origin = np.array(radio.prior.mean)
        self._node: OneNode | None = None
        self._start_at(self._origin)
        self._cells, self._sources, self._shift = _layout(self._origin, self.components)

    def _start_at(self, mean: Array) -> None:
        self.belief = np.concatenate([np.tile([*mean, self.radio.prior.std**2], self.components), [1.0]])
        self.belief = self.belief[: -1 if self.components == 1 else None]

    def introduce(self) -> Array | None:
        """Before the first round, an anchor says where it is, once."""
        return self.radio.position if self._node is None else None

    def meet(self, heard: Heard) -> None:
        """Start at the centroid of the anchors that it hears, as in the ICC paper."""
        radio, size = self.radio, self.radio.dimension
        self.anchors |= heard
        if self.anchors:
            self._start_at(
                np.mean([self.anchors[b] for _, b, *_ in radio.links if b in self.anchors], axis=0)
            )
        metres = np.array([link.range for link in radio.links], dtype=float)
        stds = np.array([link.std or ASSUMED_STD for link in radio.links], dtype=float)
        effort = int(radio.settings.effort or EFFORT * self.components)
        prior = np.zeros((1, 3)), np.full(1, radio.prior.std**2)
        model = Variational(size, self.components, effort, *prior, metres, stds, -1)
        self._node = OneNode(radio, model, self._unpack(self.belief), self._unpack, self.anchors)
        self._computed = self.belief.tobytes()

    def _unpack(self, message: Array) -> Array:
        size, rows = self.radio.dimension, np.zeros((self.components, COLUMNS))
        if len(message) == size:  # an anchor's position
            rows[0, WEIGHT], rows[0, X : X + size] = 1, message - self._origin
            return rows
        rows[:, WEIGHT] = 1 if self.components == 1 else (message[-1], 1 - message[-1])
        rows.put(self._cells, message[self._sources] - self._shift)
        return rows

    def send(self) -> Array | None:
        return self.belief if self.radio.position is None else None

    def receive(self, heard: Heard) -> None:
        if self._node is None:
            self.meet({})
        node = self._node
        assert node
        if self.radio.position is not None:
            return
        if self.belief.tobytes() != self._computed:
            node.rows, node.busy = self._unpack(self.belief), True
        if node.update({**self.anchors, **heard}):
            self.belief = np.full(self.components * (self.radio.dimension + 2) - 1, node.rows[0, WEIGHT])
            self.belief[self._sources] = node.rows.take(self._cells) + self._shift
        self._computed = self.belief.tobytes()

    def estimate(self) -> Belief:
        size, rows = self.radio.dimension, self._unpack(self.belief)
        covariances = rows[:, XX, None, None] * np.eye(size)
        return Belief(rows[:, WEIGHT], rows[:, X : X + size] + self._origin, covariances)


class BVMP(VMP):
    """Chapter 3's mixture of two. `belief` has each one's mean and variance, and the first's weight.

    Args:
        radio: all that this radio knows.

    Example:
        >>> floor = scenarios.simple()
        >>> locate(floor.network, BVMP, floor.prior, iterations=2).method
        'BVMP'
    """

    components = 2
