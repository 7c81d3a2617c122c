"""How nodes talk to each other: the choices of chapter 4."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Integral

from vmploc.errors import InputError

METHODS = ("mbp", "vmp", "bvmp", "ac", "ls", "wls", "sdp", "ml", "rgpa", "joint")
#: In a broadcast of mbp. 10 in the plane are 59 numbers; the noise statistics make 63 at most.
MOST_COMPONENTS = 10


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The rules of the message-passing loop. The defaults are the thesis's perfect network.

    Ranges, anchor positions and starting beliefs are exchanged once, reliably (Algorithm 1's
    initialisation); loss and delay apply to every broadcast after that.
    """

    #: "parallel" or "sequential"; None takes the method's own (parallel, but sequential for mbp).
    schedule: str | None = None
    #: The probability that one neighbour misses one broadcast.
    loss: float = 0.0
    #: "keep" the last message of a silent neighbour, or "drop" the neighbour until it is heard again.
    on_loss: str = "keep"
    #: (a, b) → the first iteration, from 1, in which that link carries nothing.
    dead_links: Mapping[tuple[str, str], int] = field(default_factory=dict)
    #: Nodes that neither measure nor send.
    declined: Collection[str] = ()
    #: Broadcast only when the belief has moved more than `tolerance` since it was last sent.
    send_on_change: bool = False
    #: "count" runs every iteration; "convergence" also stops when beliefs settle or alternate.
    stop: str = "count"
    #: The movement, in metres, that counts as no change.
    tolerance: float = 1e-3
    #: Decides which messages are lost or late, and the starts of a random search.
    seed: int = 0
    #: The mean time that a broadcast takes to reach one neighbour; the times are exponential.
    delay: float = 0.0
    #: How long a node waits for messages in each iteration, in the unit of `delay`.
    timeout: float = 1.0
    #: "use" a message that missed its time-out, if it is at most eight iterations late; or "discard" it.
    on_late: str = "use"

    def __post_init__(self) -> None:
        check_choice("schedule", self.schedule, (None, "parallel", "sequential"))
        check_choice("on_loss", self.on_loss, ("keep", "drop"))
        check_choice("stop", self.stop, ("count", "convergence"))
        check_choice("on_late", self.on_late, ("use", "discard"))
        if not (0 <= self.delay < math.inf and self.timeout > 0):
            raise InputError(
                f"delay must be zero or more and timeout above zero, not {self.delay} and {self.timeout}"
            )
        check_count("seed", self.seed, 0)
        for iteration in self.dead_links.values():
            check_count("the iteration in which a link dies", iteration, 1)
        if isinstance(self.declined, str):
            raise InputError(f"declined must be a list of ids: write [{self.declined!r}]")
        if not 0 <= self.loss <= 1:
            raise InputError(f"loss must be a probability between 0 and 1, not {self.loss}")
        if not self.tolerance >= 0:
            raise InputError(f"tolerance must be zero or more, not {self.tolerance}")
        if self.send_on_change and self.on_loss == "drop":
            raise InputError('send_on_change needs on_loss="keep": a node cannot tell silence from loss')
