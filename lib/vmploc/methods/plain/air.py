"""Broadcasts on their way, with the losses and delays that the compiled loop draws for the same seed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.problem import Problem, owners
from vmploc.thesis import channel

Message = Array | None


def edges_of(problem: Problem) -> Array:
    """(edges, 3) a listener, a speaker and their link: the problem's edges, and then all the others."""
    graph, ends, links = problem.graph, problem.readings.ends, problem.usable.nonzero()[0]
    rest = np.column_stack([ends[links].ravel(), ends[links, ::-1].ravel(), links.repeat(2)])
    left_out = np.append(np.diff(graph.first) == 0, np.ones(len(problem.points) - problem.mobiles, bool))
    return np.vstack(
        [np.column_stack([owners(graph), graph.neighbour, graph.link]), rest[left_out[rest[:, 0]]]]
    )


class Air:
    """A radio listens once between two turns of any neighbour, and hears what that one said at its last."""

    def __init__(
        self, names: tuple[str, ...], edges: Array, rules: channel.Rules, introductions: bool = False
    ) -> None:
        self._rules, self._introductions = rules, introductions
        self._dies = rules.dies[edges[:, 2]] if len(rules.dies) else np.full(len(edges), channel.NEVER)
        self._perfect = not (rules.loss or rules.delay or len(rules.dies))
        #: For each listener, by its neighbour's id: that one's number, and the edge.
        neighbours: list[dict[str, tuple[int, int]]] = [{} for _ in names]
        for edge, (listener, speaker, _) in enumerate(edges.tolist()):
            neighbours[listener].setdefault(names[speaker], (speaker, edge))
        self._neighbours = [[(name, *rest) for name, rest in each.items()] for each in neighbours]
        self._spoken: list[Message] = [None] * len(names)  # at each one's last turn
        self._latest: dict[int, Array] = {}  # the last that was not silence
        self._held: list[Message] = [None] * len(edges)  # what last arrived,
        self._dated = [0] * len(edges)  # and in which round it was due
        self._late: dict[tuple[int, int], list[tuple[Array, int]]] = defaultdict(list)
        self.round, self.news = 0, False
        self.sent = [[0, 0, 0] for _ in names]

    def _differs(self, new: Array, old: Message) -> bool:
        tolerance = self._rules.tolerance
        return old is None or new.shape != old.shape or not np.allclose(new, old, 0, tolerance)

    def say(self, nodes: Sequence[int], messages: dict[int, Array]) -> None:
        """It is the turn of the `nodes`. Those without a message are silent."""
        if self._rules.send_on_change or self._rules.stop_early:
            fresh = {
                node: said for node, said in messages.items() if self._differs(said, self._latest.get(node))
            }
            messages = fresh if self._rules.send_on_change else messages
            self.news |= bool(fresh)
            self._latest |= messages
        for node in nodes:
            self._spoken[node] = messages.get(node)

    def count(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            if (message := self._spoken[node]) is not None:
                own = self.sent[node]
                own[0] += 1
                own[1] += message.size
                own[2] += message.nbytes

    def next_round(self) -> None:
        self.round, self.news = self.round + 1, False
        if self.round == 1:
            self._opening = list(self._spoken)
        if not self._perfect:
            self._lateness = channel.lateness(self._rules, len(self._held), self.round).tolist()
            self._alive = (self.round < self._dies).tolist()

    def heard(self, nodes: Sequence[int]) -> Iterator[dict[str, Array]]:
        """Copies, for each listener. Of two messages from one neighbour, only the newer counts."""
        spoken, simple = self._spoken, self._perfect and (self.round > 1 or not self._rules.sequential)
        for node in nodes:
            heard = {}
            for name, other, edge in self._neighbours[node]:
                if (said := spoken[other] if simple else self._arriving(other, edge)) is not None:
                    heard[name] = said.copy()
            yield heard

    def _arriving(self, speaker: int, edge: int) -> Message:
        said, now, found = self._spoken[speaker], self.round, None
        late, alive = (0, True) if self._perfect else (self._lateness[edge], self._alive[edge])
        if now == 1 and (alive or self._introductions):  # as in Algorithm 1, the opening is reliable
            found = self._opening[speaker]
            said = None if said is found else said
        if said is not None and late > 0:
            self._late[edge, now + late].append((said, now))
        arrivals = self._late.pop((edge, now), []) if self._late else []
        if said is not None and late == 0:
            arrivals.append((said, now))
        if alive and arrivals and arrivals[-1][1] > self._dated[edge]:
            found, self._dated[edge] = arrivals[-1]
        if found is not None:
            self._held[edge] = found
        return found

    def is_quiet(self) -> bool:
        """Whether the run is to stop. Standing still because the news was lost is not convergence."""
        if self.news or not self._rules.stop_early:
            return False
        return (self._perfect or self._introductions) or not any(
            (said := self._spoken[other]) is not None
            and self._alive[edge]
            and self._differs(said, self._held[edge])
            for own in self._neighbours
            for _, other, edge in own
        )
