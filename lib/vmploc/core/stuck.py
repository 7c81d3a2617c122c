"""Ranges that are stuck: a logger that keeps a dead link's last value writes no new reading.

A coarse radio that stands still also repeats itself. So a run of equal values counts as stuck only if the
link's own past makes it improbable, and another link of the same mobile has clearly changed meanwhile.
A link that has never changed is judged by the others' past, if they change at least every second time.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from vmploc.core.arrays import Array, pair_numbers
from vmploc.core.jit import entry
from vmploc.core.text import some

#: The chance below which a run is improbable, and the changes that a link must have shown to be judged.
_IMPROBABLE, _LEAST_CHANGES = 1e-4, 3
#: What each change keeps of the past: a radio repeats itself far more at rest than on the move.
_KEPT = 0.95
#: A change is clear if it is over so many times the smallest that its link has made.
_CLEAR = 3
#: Readings: a link that lost fewer is not worth a warning.
_NOTABLE = 10
CAUSE = "stuck at their last value"
_LINK = np.dtype(
    [(name, float) for name in ("value", "step", "changes", "repeats", "run", "events")], align=True
)


@entry
def _mark(links: Array, events: Array, link: Array, mobiles: Array, values: Array, whole: bool) -> Array:
    """`events` counts each mobile's clear changes. `mobiles`, (readings, 2), has 0 for an anchor."""
    stuck = np.zeros(len(link), np.bool_)
    for i in range(len(link)):
        own, a, b = links[link[i]], mobiles[i, 0], mobiles[i, 1]
        step = abs(values[i] - own.value)
        own.run += step == 0
        if step == 0 and own.run == 1:  # only from now on: the others' last change may be of the same round
            own.events = events[a] + events[b]
        others = events[a] + events[b] - own.events
        # Laplace's rule of succession
        usual = (own.repeats + 1) / (own.repeats + (own.changes or others) + 2)
        is_judged = own.changes >= _LEAST_CHANGES or (own.changes == 0 and others > own.run / 2)
        dead = is_judged and others > 0 and usual**own.run < _IMPROBABLE
        stuck[i] = dead and step == 0
        if step > 0:
            events[a] += a > 0 and step > _CLEAR * own.step
            events[b] += b > 0 and step > _CLEAR * own.step
            own.changes, own.repeats = _KEPT * own.changes + 1, _KEPT * own.repeats + own.run * (not dead)
            own.step, own.run = min(own.step, step), 0
        own.value = values[i]
    later, value = np.zeros(len(links), np.bool_), np.zeros(len(links))
    following = np.zeros(len(links), np.int64)
    for i in range(len(link) - 1 if whole else -1, -1, -1):  # back to the first repeat of each run
        if later[link[i]] and values[i] == value[link[i]]:
            stuck[following[link[i]]] = True
        else:
            later[link[i]] = stuck[i]
        value[link[i]], following[link[i]] = values[i], i
    return stuck


class StuckRanges:
    """Takes a log whole, or a piece at a time."""

    def __init__(self) -> None:
        self._numbers, self._nodes = dict[tuple[str, str], int](), dict[str, int]()
        self._links, self._events, self._lost = np.zeros(0, _LINK), np.zeros(1), Counter[tuple[str, str]]()
        #: Of the last piece: the reading at which a link was first found stuck, and its ends.
        self.onsets: list[tuple[int, tuple[str, str]]] = []

    def find(self, ids: Sequence[str], mobile: Array, ends: Array, values: Array, whole: bool) -> Array:
        """(readings,) which are stuck. They are in the order of time, and NaN where there is no range.

        Of a `whole` log, a run is marked from its start; else from when it has become improbable.
        """
        self.onsets = []
        stuck, heard = np.zeros(len(values), bool), (~np.isnan(values)).nonzero()[0]
        if not len(heard):
            return stuck
        ends, values = ends[heard], values[heard]
        _, first, pair = np.unique(pair_numbers(*ends.T), return_index=True, return_inverse=True)
        if whole and np.diff(values[np.argsort(pair, kind="stable")]).all():
            return stuck
        names = [(ids[a], ids[b]) for a, b in ends[first].tolist()]
        link = np.array([self._numbers.setdefault(name, len(self._numbers)) for name in names])
        node = mobile * np.array([self._nodes.setdefault(name, len(self._nodes) + 1) for name in ids])
        if more := len(self._numbers) - len(self._links):
            self._links = np.append(self._links, np.array([(np.nan, np.inf, 0, 0, 0, 0)] * more, _LINK))
        self._events = np.append(self._events, np.zeros(len(self._nodes) + 1 - len(self._events)))
        stuck[heard] = _mark(self._links, self._events, link[pair], node[ends], values, whole)
        lost, firsts = np.unique(pair[stuck[heard]], return_index=True)
        places = np.flatnonzero(stuck)[firsts].tolist()
        self.onsets = sorted((at, names[i]) for at, i in zip(places, lost) if names[i] not in self._lost)
        self._lost.update(names[i] for i in pair[stuck[heard]].tolist())
        return stuck

    @property
    def warnings(self) -> list[str]:
        found = [f"{a!r}–{b!r} ({n}×)" for (a, b), n in self._lost.most_common() if n >= _NOTABLE]
        text = f"ranges repeat their last value while others change, and are left out: {some(found)}"
        return [text] * bool(found)
