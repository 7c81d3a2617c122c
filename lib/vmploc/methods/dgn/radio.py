"""dgn as a class with one object for each radio. It calls the compiled loop's own kernels."""

from collections.abc import Mapping

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.mixture import COVARIANCE, WEIGHT, X
from vmploc.core.radio import Radio
from vmploc.core.solution import Belief
from vmploc.methods import TABLE
from vmploc.methods.dgn import rounds
from vmploc.methods.dgn.state import switched_on
from vmploc.methods.dgn.verdict import VERDICTS, judge, learned_variance
from vmploc.methods.dgn.words import WORDS


class DGN:
    """Distributed Gauss–Newton for one radio. A message is at most fifty 16-bit words.

    It divides `radio.settings.iterations` among its stages, so all radios must be set alike.

    Args:
        radio: all that this radio knows.

    Example:
        >>> locate(scenarios.many_hops(nodes=10).network, DGN).iterations
        300
    """

    iterations = TABLE["dgn"].iterations

    def __init__(self, radio: Radio) -> None:
        self.radio, self._state, self._round = radio, switched_on([radio]), 1

    def send(self) -> Array | None:
        words, length = np.zeros((1, WORDS), np.int16), np.zeros(1, np.int64)
        rounds.write(self._state, self._round, words, length)
        return words[0, : length[0]] if length[0] else None

    def receive(self, heard: Mapping[str, Array]) -> None:
        words, arrived = (
            np.zeros((len(self.radio.links), WORDS), np.int16),
            np.full(len(self.radio.links), -1),
        )
        for row, link in enumerate(self.radio.links):
            said = heard.get(link.b)
            if said is not None and said.dtype == words.dtype and said.ndim == 1 and 0 < len(said) <= WORDS:
                words[row, : len(said)], arrived[row] = said, row
        if self._round <= self._state.plan.last:
            rounds.read(self._state, self._round, words, arrived)
            self._round += 1

    def estimate(self) -> Belief:
        size, rows = self.radio.dimension, judge(self._state, 1)[0][0]
        rows = rows[rows[:, WEIGHT] > 0]
        return Belief(rows[:, WEIGHT], rows[:, X : X + size], rows[:, COVARIANCE[:size, :size]])

    def verdict(self) -> str:
        return VERDICTS[judge(self._state, 1)[1][0]]

    def _for_report(self) -> tuple[float]:
        return (float(learned_variance(self._state)[0]),)
