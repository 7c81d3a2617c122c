"""The message-passing loop (Algorithm 1, with chapter 4's options) that all such methods share.

A method is a NamedTuple of its data, with a node update added by `register`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, inline, kernel, lean_entry, overload
from vmploc.core.mixture import copy_rows, moments, movement
from vmploc.core.outcome import Outcome, Rounds
from vmploc.core.problem import Graph, Problem
from vmploc.core.runtime import in_team, share
from vmploc.core.traffic import with_bytes
from vmploc.thesis.channel import LATEST, Rules, rounds_late
from vmploc.thesis.cycles import LONGEST_CYCLE, ending, repeats


class State(NamedTuple):
    """Everything that changes during a run. A belief is (rows, 10), laid out as in `mixture`."""

    start: Array  # (nodes, rows, 10) exchanged reliably before the first iteration
    beliefs: Array  # (nodes, rows, 10)
    broadcast: Array  # (nodes, rows, 10) what each node last sent
    inbox: Array  # (edges, rows, 10) what last arrived over each edge
    heard: Array  # (edges,) whether the neighbour counts at present
    version: Array  # (nodes,) rises whenever the broadcast changes
    received: Array  # (edges,) the version in the inbox
    broadcasting: Array  # (nodes,) whether the node spoke at its last turn
    unsent: Array  # (mobiles,) whether the belief differs from the broadcast
    busy: Array  # (mobiles,) whether to update even if nothing new arrives
    change: Array  # (mobiles,) metres moved in the last update
    trail: Array  # (LONGEST_CYCLE + 1, mobiles, 3) the latest means, as a ring
    cycling: Array  # (mobiles,)
    sent: Array  # (mobiles, 2) messages and real numbers
    past: Array  # (LATEST + 1 or 0, mobiles, rows, 10) a ring of the broadcasts that may be on their way
    past_version: Array  # (LATEST + 1, mobiles) of those; −1 where the node was silent
    turn: Array  # (mobiles,) the iteration of the node's last turn
    history: Array  # (iterations + 1, mobiles, rows, 10), or empty


class Run(NamedTuple):
    beliefs: Array  # (nodes, rows, 10)
    iterations: int
    converged: bool
    cycling: Array  # (mobiles,)
    history: Array
    inbox: Array
    heard: Array
    drift: Array  # (mobiles,) as in Rounds
    aired: Array  # (nodes, 2)

    def outcome(self, problem: Problem, link_stds: Array) -> Outcome:
        rounds = Rounds(self.cycling, self.drift, self.history)
        outcome = Outcome(problem, self.beliefs, link_stds, self.iterations, self.converged, rounds)
        return outcome._replace(aired=with_bytes(self.aired))


def _dispatch(position: int, allocates: bool = False) -> Callable[..., Any]:
    """A kernel that the compiler replaces with the one registered for its first argument's class."""

    def placeholder(*arguments: Any) -> Any:
        return arguments[0].compiled_as[position](*arguments)

    @overload(placeholder, allocates)
    def _(*arguments: Any) -> Callable[..., Any]:
        return arguments[0].instance_class.compiled_as[position]

    return placeholder


_update, _message_size, _workspace = _dispatch(0), _dispatch(1), _dispatch(2, allocates=True)


def register(
    model: Any, update: Callable[..., Any], size: Callable[..., Any], work: Callable[..., Any]
) -> None:
    """Add a method to the loop, as three plain functions that the loop compiles.

    update(model, graph, inbox, heard, node, iteration, belief, workspace) rewrites `belief` and
    returns how far it moved, and whether it must run again even if no new message arrives.
    size(model, belief) counts the real numbers in a broadcast.
    work(model, degree) allocates one thread's workspace for nodes of at most that degree.
    """
    model.compiled_as = update, size, work


@inline
def _arrival(graph: Graph, rules: Rules, state: State, edge: int, iteration: int) -> int:
    """How many iterations old the newest broadcast is that comes in over an edge just now; −1 if none."""
    other, depth = graph.neighbour[edge], len(state.past)
    # A message from a node without a link is relayed, which doubles its risk and its delay.
    hops = 1 if graph.link[edge] >= 0 else 2
    for age in range(max(depth, 1)):
        spoke = (
            state.past_version[(state.turn[other] - age) % depth, other] >= 0
            if age
            else state.broadcasting[other]
        )
        if spoke and rounds_late(rules, edge, iteration - age, hops) == age:
            return age
    return -1


@inline
def _listen(graph: Graph, rules: Rules, state: State, node: int, iteration: int) -> bool:
    """Take in the neighbours' broadcasts; return whether anything differs from before."""
    news = False
    for edge in range(graph.first[node], graph.first[node + 1]):
        other, link, age = graph.neighbour[edge], graph.link[edge], 0
        lost = len(rules.dies) > 0 and link >= 0 and iteration >= rules.dies[link]
        if (rules.loss > 0 or rules.delay > 0) and other < len(state.change):
            age = _arrival(graph, rules, state, edge, iteration)
            lost = lost or (age < 0 and state.broadcasting[other])
        if state.received[edge] < 0:
            copy_rows(state.start[other], state.inbox[edge])
            state.received[edge] = 0
        if not lost and (age > 0 or (age == 0 and state.broadcasting[other])):
            message, version = state.broadcast[other], state.version[other]
            if age > 0:
                slot = (state.turn[other] - age) % len(state.past)
                message, version = state.past[slot, other], state.past_version[slot, other]
            if version > state.received[edge]:  # else a newer one has overtaken it
                copy_rows(message, state.inbox[edge])
                state.received[edge], news = version, True
        heard = not (lost and rules.drop)
        news = news or heard != state.heard[edge]
        state.heard[edge] = heard
    return news


@kernel
def _update_each(
    model: Any, graph: Graph, rules: Rules, state: State, nodes: Array, iteration: int, work: Any
) -> None:
    for node in nodes:
        state.change[node] = 0.0
        if _listen(graph, rules, state, node, iteration) or state.busy[node]:
            belief = state.beliefs[node]
            state.change[node], state.busy[node] = _update(
                model, graph, state.inbox, state.heard, node, iteration, belief, work
            )


@entry
def _update_nodes(model: Any, graph: Graph, rules: Rules, state: State, nodes: Array, iteration: int) -> None:
    degree = 0
    for node in nodes:
        degree = max(degree, graph.first[node + 1] - graph.first[node])
    _update_each(model, graph, rules, state, nodes, iteration, _workspace(model, degree))


@entry
def update_alone(
    model: Any, graph: Graph, inbox: Array, heard: Array, iteration: int, belief: Array
) -> tuple[float, bool]:
    """The update of node 0, for a radio that runs by itself."""
    return _update(model, graph, inbox, heard, 0, iteration, belief, _workspace(model, len(inbox)))


def _sweep(model: Any, graph: Graph, rules: Rules, state: State, nodes: Array, iteration: int) -> None:
    """Update a batch. Run as Python this uses threads; compiled, it is the plain loop below."""
    share(lambda some: _update_nodes(model, graph, rules, state, nodes[some], iteration), len(nodes))


@overload(_sweep)
def _(model: Any, graph: Any, rules: Any, state: Any, nodes: Any, iteration: Any) -> Callable[..., None]:
    def serial(model: Any, graph: Any, rules: Any, state: Any, nodes: Any, iteration: Any) -> None:
        _update_nodes(model, graph, rules, state, nodes, iteration)

    return serial


@lean_entry
def _send(model: Any, rules: Rules, state: State, nodes: Array, iteration: int) -> None:
    for node in nodes:
        belief = state.beliefs[node]
        state.unsent[node] |= state.change[node] > 0
        state.broadcasting[node] = not rules.send_on_change or (
            state.change[node] > 0
            and max(state.change[node], movement(state.broadcast[node], belief)[0]) > rules.tolerance
        )
        if state.broadcasting[node]:
            state.sent[node, 0] += 1
            state.sent[node, 1] += _message_size(model, belief)
            if state.unsent[node]:
                copy_rows(belief, state.broadcast[node])
                state.version[node] += 1
                state.unsent[node] = False
        if rules.use_late:
            state.turn[node], slot = iteration, iteration % len(state.past)
            state.past_version[slot, node] = state.version[node] if state.broadcasting[node] else -1
            copy_rows(state.broadcast[node], state.past[slot, node])
        mean = state.trail[iteration % len(state.trail), node]
        mean[0], mean[1], mean[2], _ = moments(belief)
        if len(state.history):
            copy_rows(belief, state.history[iteration, node])


@entry
def _review(graph: Graph, rules: Rules, state: State, iteration: int) -> tuple[bool, bool]:
    """Whether all nodes have settled, and whether all have either settled or fallen into a cycle."""
    settled = finished = True
    for node in range(len(state.change)):
        still = state.change[node] <= rules.tolerance and not state.busy[node]
        state.cycling[node] = not still and repeats(state.trail, node, iteration, rules.tolerance)
        if (rules.loss > 0 or rules.delay > 0) and not rules.send_on_change:
            # Standing still because the news was lost is not convergence.
            for edge in range(graph.first[node], graph.first[node + 1]):
                other, link = graph.neighbour[edge], graph.link[edge]
                alive = len(rules.dies) == 0 or link < 0 or iteration < rules.dies[link]
                if still and alive and state.received[edge] != state.version[other]:
                    still = movement(state.inbox[edge], state.broadcast[other])[0] <= rules.tolerance
        settled &= still
        finished &= still or state.cycling[node]
    return settled, finished


@entry
def batches(graph: Graph, sequential: bool) -> tuple[Array, Array]:
    """The nodes in order of update, and where each batch starts.

    Nodes that share no link cannot affect each other within one step, so updating one colour of a
    graph colouring at once is the same as updating its nodes one at a time.
    """
    mobiles = len(graph.first) - 1
    colour = np.zeros(mobiles, np.int64)
    taken = np.zeros(mobiles + 1, np.int64)
    starts = np.zeros(mobiles + 2, np.int64)
    colours = 1
    for node in range(mobiles):
        if sequential:
            for edge in range(graph.first[node], graph.first[node + 1]):
                if graph.neighbour[edge] < node:
                    taken[colour[graph.neighbour[edge]]] = node + 1
            while taken[colour[node]] == node + 1:
                colour[node] += 1
        colours = max(colours, colour[node] + 1)
        starts[colour[node] + 2] += 1
    for batch in range(1, mobiles + 1):
        starts[batch + 1] += starts[batch]
    order = np.empty(mobiles, np.int64)
    for node in range(mobiles):
        order[starts[colour[node] + 1]] = node
        starts[colour[node] + 1] += 1
    return order, starts[: colours + 1]


@entry
def _aired(model: Any, rules: Rules, state: State) -> Array:
    """(nodes, 2) `sent` with the opening, and without a parallel run's last broadcast: nobody hears it."""
    aired = np.zeros((len(state.start), 2), np.int64)
    for node in range(len(aired)):
        aired[node, 1] = _message_size(model, state.start[node])
        aired[node, 0] = aired[node, 1] > 0
        if node < len(state.sent):
            unheard = state.broadcasting[node] and not rules.sequential
            aired[node, 0] += state.sent[node, 0] - unheard
            aired[node, 1] += state.sent[node, 1] - unheard * _message_size(model, state.beliefs[node])
    return aired


@entry
def _iterate(model: Any, graph: Graph, rules: Rules, start: Array, keep_history: bool) -> tuple[Any, ...]:
    (nodes, rows, columns), mobiles, edges = start.shape, len(graph.first) - 1, len(graph.link)
    state = State(
        start,
        start.copy(),
        start.copy(),
        np.empty((edges, rows, columns)),
        np.zeros(edges, np.bool_),
        np.zeros(nodes, np.int64),
        np.full(edges, -1, np.int64),
        np.zeros(nodes, np.bool_),
        np.zeros(mobiles, np.bool_),
        np.ones(mobiles, np.bool_),
        np.zeros(mobiles),
        np.zeros((LONGEST_CYCLE + 1, mobiles, 3)),
        np.zeros(mobiles, np.bool_),
        np.zeros((mobiles, 2), np.int64),
        np.empty((LATEST + 1 if rules.use_late else 0, mobiles, rows, columns)),
        np.full((LATEST + 1 if rules.use_late else 0, mobiles), -1, np.int64),
        np.zeros(mobiles, np.int64),
        np.empty((rules.iterations + 1 if keep_history else 0, mobiles, rows, columns)),
    )
    if keep_history:
        for node in range(mobiles):
            copy_rows(start[node], state.history[0, node])
    order, starts = batches(graph, rules.sequential)
    iteration, settled = 0, False
    while iteration < rules.iterations:
        iteration += 1
        for batch in range(len(starts) - 1):
            members = order[starts[batch] : starts[batch + 1]]
            _sweep(model, graph, rules, state, members, iteration)
            _send(model, rules, state, members, iteration)
        if rules.stop_early or iteration == rules.iterations:
            settled, finished = _review(graph, rules, state, iteration)
            if finished:
                break
    drift = ending(graph, state.beliefs, state.trail, state.change, state.cycling, iteration)
    history, aired = state.history[: iteration + 1], _aired(model, rules, state)
    return state.beliefs, iteration, settled, state.cycling, history, state.inbox, state.heard, drift, aired


def run(model: Any, graph: Graph, rules: Rules, start: Array, history: bool = False) -> Run:
    """Pass messages from the beliefs `start`. The result does not depend on the number of threads."""
    iterate = getattr(_iterate, "py_func", _iterate) if in_team() else _iterate
    return Run(*iterate(model, graph, rules, start, bool(history)))
