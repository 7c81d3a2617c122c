"""The message-passing loop (Algorithm 1, with chapter 4's options) that all such methods share.

A method is a NamedTuple of its data, with a node update added by `register`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from vmploc.errors import InputError
from vmploc.network import Array, Network
from vmploc.protocol import Protocol
from vmploc.solvers.compiling.jit import OPTIONS, entry, inline, kernel, lean_entry
from vmploc.solvers.compiling.threads import in_team, share
from vmploc.solvers.passing.mixture import copy_rows, moments, movement
from vmploc.solvers.problem import Graph
from vmploc.solvers.vectors import at, distance

NEVER = 2**62
LONGEST_CYCLE = 4


class Rules(NamedTuple):
    """A Protocol in numbers."""

    iterations: int
    sequential: bool
    loss: float
    drop: bool
    send_on_change: bool
    stop_early: bool
    tolerance: float
    seed: int
    dies: Array  # (links,) the iteration in which each link dies; empty if none does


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
    history: Array  # (iterations + 1, mobiles, rows, 10), or empty


class Run(NamedTuple):
    beliefs: Array  # (nodes, rows, 10)
    iterations: int
    converged: bool
    cycling: Array  # (mobiles,)
    sent: Array  # (mobiles, 2)
    history: Array
    inbox: Array
    heard: Array
    drift: Array  # (mobiles,) metres that the mean moved at the end, if neighbours could still move it

    @classmethod
    def of_fit(cls, beliefs: Array, mobiles: int, iterations: int, converged: bool) -> "Run":
        """For a method that passes no messages."""
        cycling, sent, nothing = np.zeros(mobiles, dtype=bool), np.zeros((mobiles, 2), dtype=int), np.empty(0)
        return cls(
            beliefs, iterations, converged, cycling, sent, nothing, nothing, nothing, np.zeros(mobiles)
        )


def _dispatch(position: int, allocates: bool = False) -> Callable[..., Any]:
    """A kernel that the compiler replaces with the one registered for its first argument's class."""

    def placeholder(*arguments: Any) -> Any:
        raise TypeError("only compiled code can call a registered kernel")

    @overload(placeholder, jit_options=OPTIONS | {"_nrt": allocates}, strict=False)
    def _(*arguments: Any) -> Callable[..., Any]:
        return _METHODS[arguments[0].instance_class][position]

    return placeholder


_METHODS: dict[type, tuple[Callable[..., Any], ...]] = {}
_update, _message_size, _workspace = _dispatch(0), _dispatch(1), _dispatch(2, allocates=True)


def register(
    model: type, update: Callable[..., Any], size: Callable[..., Any], work: Callable[..., Any]
) -> None:
    """Add a method to the loop, as three plain functions that the loop compiles.

    update(model, graph, inbox, heard, node, iteration, belief, workspace) rewrites `belief` and
    returns how far it moved, and whether it must run again even if no new message arrives.
    size(model, belief) counts the real numbers in a broadcast.
    work(model, degree) allocates one thread's workspace for nodes of at most that degree.
    """
    _METHODS[model] = (update, size, work)


@inline
def _uniform(seed: int, edge: int, iteration: int) -> float:
    """A random number that depends on its arguments alone (SplitMix64), whichever thread asks."""
    bits = np.uint64(seed)
    for word in (np.uint64(edge), np.uint64(iteration)):
        bits += (word + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float(bits >> np.uint64(11)) / 2.0**53


@inline
def _listen(graph: Graph, rules: Rules, state: State, node: int, iteration: int) -> bool:
    """Take in the neighbours' broadcasts; return whether anything differs from before."""
    news = False
    for edge in range(graph.first[node], graph.first[node + 1]):
        other, link = graph.neighbour[edge], graph.link[edge]
        lost = len(rules.dies) > 0 and link >= 0 and iteration >= rules.dies[link]
        if rules.loss > 0 and other < len(state.change) and state.broadcasting[other]:
            # A message from a node without a link is relayed, and is given two chances to get lost.
            arrives = (1 - rules.loss) ** (1 if link >= 0 else 2)
            lost = lost or _uniform(rules.seed, edge, iteration) >= arrives
        if state.received[edge] < 0:
            copy_rows(state.start[other], state.inbox[edge])
            state.received[edge] = 0
        if not lost and state.broadcasting[other] and state.received[edge] != state.version[other]:
            copy_rows(state.broadcast[other], state.inbox[edge])
            state.received[edge] = state.version[other]
            news = True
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


def _sweep(model: Any, graph: Graph, rules: Rules, state: State, nodes: Array, iteration: int) -> None:
    """Update a batch. Run as Python this uses threads; compiled, it is the plain loop below."""
    share(lambda some: _update_nodes(model, graph, rules, state, nodes[some], iteration), len(nodes))


@overload(_sweep, jit_options=OPTIONS)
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
        mean = state.trail[iteration % len(state.trail), node]
        mean[0], mean[1], mean[2], _ = moments(belief)
        if len(state.history):
            copy_rows(belief, state.history[iteration, node])


@inline
def _moved_since(trail: Array, node: int, iteration: int, ago: int) -> float:
    return distance(at(trail[iteration % len(trail)], node), at(trail[(iteration - ago) % len(trail)], node))


@kernel
def _cycles(trail: Array, node: int, iteration: int, tolerance: float) -> bool:
    """Whether the mean has just jumped, yet is back where it was two to four iterations ago."""
    jump = 0.0
    for period in range(1, min(LONGEST_CYCLE, iteration - 1) + 1):
        gap = _moved_since(trail, node, iteration, period)
        if period == 1:
            jump = gap
        elif jump > 10 * tolerance and gap < 0.02 * jump:
            return True
    return False


@entry
def _review(graph: Graph, rules: Rules, state: State, iteration: int) -> tuple[bool, bool]:
    """Whether all nodes have settled, and whether all have either settled or fallen into a cycle."""
    settled = finished = True
    for node in range(len(state.change)):
        still = state.change[node] <= rules.tolerance and not state.busy[node]
        state.cycling[node] = not still and _cycles(state.trail, node, iteration, rules.tolerance)
        if rules.loss > 0 and not rules.send_on_change:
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
def _drift(graph: Graph, state: State, iteration: int) -> Array:
    """How far each mean is from where it was an iteration ago, or anywhere in its cycle."""
    drift, trail = np.zeros(len(state.change)), state.trail
    for node in range(len(drift)):
        cooperates = False
        for edge in range(graph.first[node], graph.first[node + 1]):
            cooperates |= graph.neighbour[edge] < len(drift)
        if cooperates and iteration == 1:
            drift[node] = state.change[node]
        elif cooperates:
            for ago in range(1, min(LONGEST_CYCLE if state.cycling[node] else 1, iteration - 1) + 1):
                drift[node] = max(drift[node], _moved_since(trail, node, iteration, ago))
    return drift


@entry
def _batches(graph: Graph, sequential: bool) -> tuple[Array, Array]:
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
        np.empty((rules.iterations + 1 if keep_history else 0, mobiles, rows, columns)),
    )
    if keep_history:
        for node in range(mobiles):
            copy_rows(start[node], state.history[0, node])
    order, starts = _batches(graph, rules.sequential)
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
    history = state.history[: iteration + 1]
    ending = state.inbox, state.heard, _drift(graph, state, iteration)
    return state.beliefs, iteration, settled, state.cycling, state.sent, history, *ending


def make_rules(network: Network, protocol: Protocol, iterations: int, schedule: str) -> Rules:
    """`schedule` is the method's own, for a protocol that names none."""
    dies = np.full(len(network.ranges) if protocol.dead_links else 0, NEVER)
    for pair, iteration in protocol.dead_links.items():
        ends = sorted(network.index.get(node, -1) for node in pair)
        links = (np.sort(network.columns.ends, axis=1) == ends).all(axis=1)
        if not links.any():
            raise InputError(f"the link {pair!r} is to die, but is not in the network")
        dies[links] = iteration
    return Rules(
        int(iterations),
        (protocol.schedule or schedule) == "sequential",
        float(protocol.loss),
        protocol.on_loss == "drop",
        bool(protocol.send_on_change),
        protocol.stop == "convergence",
        float(protocol.tolerance),
        int(protocol.seed) % NEVER,
        dies,
    )


def run(model: Any, graph: Graph, rules: Rules, start: Array, history: bool = False) -> Run:
    """Pass messages from the beliefs `start`. The result does not depend on the number of threads."""
    iterate = getattr(_iterate, "py_func", _iterate) if in_team() else _iterate
    return Run(*iterate(model, graph, rules, start, bool(history)))
