"""A protocol as numbers, and which messages it loses or delays. Every way of running a method shares it."""

import math
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.jit import entry, inline
from vmploc.core.network import Network
from vmploc.core.protocol import Protocol


@inline
def uniform(seed: int, stream: int, count: int) -> float:
    """Between 0 and 1, by SplitMix64."""
    bits = np.uint64(seed)
    for word in (np.uint64(stream), np.uint64(count)):
        bits += (word + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float(bits >> np.uint64(11)) / 2.0**53


NEVER = 2**62
#: Iterations: a message that is later than this is lost.
LATEST = 8


class Rules(NamedTuple):
    """A Protocol in numbers."""

    iterations: int
    sequential: bool
    loss: float
    drop: bool
    delay: float  # a message's mean time on the way, in time-outs
    use_late: bool
    send_on_change: bool
    stop_early: bool
    tolerance: float
    seed: int
    dies: Array  # (links,) the iteration in which each link dies; empty if none does


def make_rules(network: Network, protocol: Protocol, iterations: int, schedule: str) -> Rules:
    """`schedule` is the method's own, for a protocol that names none."""
    dies = np.full(len(network.columns.ends) if protocol.dead_links else 0, NEVER)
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
        protocol.delay / protocol.timeout,
        protocol.on_late == "use" and protocol.delay > 0,
        bool(protocol.send_on_change),
        protocol.stop == "convergence",
        float(protocol.tolerance),
        int(protocol.seed) % NEVER,
        dies,
    )


@inline
def rounds_late(rules: Rules, edge: int, iteration: int, hops: int) -> int:
    """Of the broadcast that is due over an edge in that iteration; −1 if it is lost, or too late to use."""
    if not uniform(rules.seed, edge, iteration) < (1 - rules.loss) ** hops:
        return -1
    waits = -math.log(1 - uniform(rules.seed + 1, edge, iteration)) * rules.delay * hops
    return int(waits) if waits < 1 + LATEST * rules.use_late else -1


@entry
def lateness(rules: Rules, edges: int, iteration: int) -> Array:
    found = np.empty(edges, np.int64)
    for edge in range(edges):
        found[edge] = rounds_late(rules, edge, iteration, 1)
    return found
