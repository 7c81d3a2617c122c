"""How nodes talk to each other: the choices of chapter 4."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from vmploc.core.errors import InputError, check_choice, check_count, check_number, check_type

#: In a broadcast of mbp. 10 in the plane are 59 numbers; the noise statistics make 63 at most.
MOST_COMPONENTS = 10
SCHEDULES = "parallel", "sequential"


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The rules of the message-passing loop. The defaults are the thesis's perfect network.

    Ranges, anchor positions and starting beliefs are exchanged once, reliably (Algorithm 1's
    initialisation); loss and delay apply to every broadcast after that.

    Example:
        >>> floor, lossy = scenarios.simple(), Protocol(loss=0.2, stop="convergence")
        >>> solution = locate(floor.network, "vmp", floor.prior, iterations=50, protocol=lossy)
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
        check_choice("schedule", self.schedule, (None, *SCHEDULES))
        check_choice("on_loss", self.on_loss, ("keep", "drop"))
        check_choice("stop", self.stop, ("count", "convergence"))
        check_choice("on_late", self.on_late, ("use", "discard"))
        check_number("loss", self.loss, 0, 1)
        check_number("tolerance", self.tolerance, 0)
        check_number("delay", self.delay, 0, 1e100)
        check_number("timeout", self.timeout, 1e-100)
        check_type("dead_links", self.dead_links, Mapping, "a dict from a pair of ids to an iteration")
        check_type("declined", self.declined, Collection, "a list of ids")
        check_count("seed", self.seed, 0)
        for iteration in self.dead_links.values():
            check_count("the iteration in which a link dies", iteration, 1)
        if isinstance(self.declined, str):
            raise InputError(f"declined must be a list of ids: write [{self.declined!r}]")
        if self.send_on_change and self.on_loss == "drop":
            raise InputError('send_on_change needs on_loss="keep": a node cannot tell silence from loss')
