"""One radio's rounds over ZeroMQ. It binds a socket to listen on, and connects one to each neighbour.

There is no common clock: a radio waits for each neighbour's broadcast, or its word that it is silent. While
it waits it tells its neighbours so, or one dead radio would make each next one seem dead too.
"""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import zmq

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, MethodError
from vmploc.core.radio import Radio
from vmploc.methods import name_of, unwrapped
from vmploc.methods.plain import frames
from vmploc.methods.plain.answers import Estimate, Unusable
from vmploc.methods.plain.calls import Extras, Radios, talk
from vmploc.methods.plain.frames import MESSAGE, SILENCE, WAITING, Frame

#: Seconds that a neighbour may keep a radio waiting without a word.
TIMEOUT = 10.0
#: Bytes: ZeroMQ hangs up on a sender of more, before it has to hold them.
_HANG_UP = 16 * frames.LARGEST


class Log(NamedTuple):
    """What a radio has to tell when it is done."""

    estimates: dict[int, Estimate]  # by round; none of an anchor
    sent: list[int]  # as in Traffic
    dropped: dict[str, int]  # frames, by the cause
    missed: dict[str, int]  # by neighbour, the rounds that went on without it
    extras: Extras


class Station:
    """Like the simulator's Air, for the one radio that is number 0."""

    def __init__(self, radio: Radio, listen: str, timeout: float = TIMEOUT) -> None:
        self._radio, self._timeout, self._context = radio, timeout, zmq.Context()
        if len(str(radio.id).encode(errors="replace")) > 255:
            raise InputError(f"the id {radio.id!r:.40} is too long for a frame: give one of up to 255 bytes")
        self._names, self._outboxes = {str(other): other for other in radio.neighbours}, list[Any]()
        if listen.count(":") > 1:
            raise InputError(
                f"cannot listen on {listen}: only IPv4 is served, so give an address like 0.0.0.0"
            )
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.maxmsgsize = _HANG_UP
        try:
            self._inbox.bind(f"tcp://{listen}")
        except zmq.ZMQError as error:
            self._context.destroy(0)
            raise InputError(f"cannot listen on {listen}: {error.strerror}") from None
        self.address = self._inbox.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")
        self._frames: dict[str, dict[tuple[int, int], Frame]] = {name: {} for name in self._names}
        self._seen, self._given_up = dict[str, float](), set[str]()
        self.dropped, self.missed, self.sent = Counter[str](), Counter[str](), [[0, 0, 0]]
        self.round = self._stage = self._number = 0
        self._said: Array | None = None
        self._beaten = 0.0

    def _broadcast(self, kind: int, message: Array | None = None) -> None:
        data = frames.encoded(Frame(str(self._radio.id), kind, self._stage, self._number, message))
        for outbox in self._outboxes:
            with suppress(zmq.Again):  # its queue is full, so that neighbour has long been gone
                outbox.send(data, zmq.NOBLOCK)
        self._beaten = time.monotonic()
        self._alive()

    def say(self, nodes: Sequence[int], messages: dict[int, Array]) -> None:
        if not nodes:
            return
        self._said, self._number = messages.get(0), self._number + 1
        try:
            self._broadcast(SILENCE if self._said is None else MESSAGE, self._said)
        except Unusable as error:
            raise MethodError(
                f"{self._method} of node {self._radio.id!r} in round {self._number} {error}"
            ) from None

    def count(self, nodes: Sequence[int]) -> None:
        if nodes and self._said is not None:
            self.sent[0] = [sum(each) for each in zip(self.sent[0], (1, self._said.size, self._said.nbytes))]

    def next_round(self) -> None:
        self.round += 1

    def is_quiet(self) -> bool:
        """No radio knows when all have settled."""
        return False

    def _take(self, data: bytes) -> None:
        frame = frames.decoded(data) if len(data) <= frames.LARGEST else None
        if frame is None or frame.number > self._radio.settings.iterations + 1:
            self.dropped["oversized" if len(data) > frames.LARGEST else "malformed"] += 1
        elif frame.sender not in self._names:
            self.dropped["from a stranger"] += 1
        else:
            self._seen[frame.sender] = time.monotonic()
            if frame.kind != WAITING:
                self._frames[frame.sender][frame.stage, frame.number] = frame

    def _wait_for(self, due: Mapping[str, tuple[int, int]]) -> None:
        """Until each has got that far, or has been given up. One that catches up is waited for again."""
        began = time.monotonic()
        while True:
            for _ in range(1000):  # a flood must not hold the round up
                if not self._inbox.poll(0):
                    break
                self._take(self._inbox.recv())
            behind = {name for name in due if max(self._frames[name], default=(0, 0)) < due[name]}
            self._given_up &= behind
            now = time.monotonic()
            for name in behind:
                patience = self._timeout if name in self._seen else self._start
                if now - max(began, self._seen.get(name, began)) > patience:
                    self._given_up.add(name)
            if behind <= self._given_up:
                self.missed.update(behind)
                return
            if now - self._beaten > self._timeout / 4:
                self._broadcast(WAITING)
            self._inbox.poll(1 + int(125 * self._timeout))

    def heard(self, nodes: Sequence[int]) -> Iterator[dict[str, Array]]:
        """Each neighbour's newest message that is due. A slow one's may be some rounds old."""
        if not nodes:
            return
        due = {
            name: (self._stage, self.round + (other in self._earlier)) for name, other in self._names.items()
        }
        self._wait_for(due)
        heard = {}
        for name, other in self._names.items():
            for stage, number in sorted(key for key in self._frames[name] if key <= due[name]):
                said = self._frames[name].pop((stage, number)).message
                lost = self._lost(other, stage, number, self.round)
                if said is not None and stage == self._stage and not lost:
                    heard[other] = said
        yield heard

    def run(
        self,
        method: Any,
        addresses: Mapping[str, str],
        earlier: Collection[str] = (),
        first_asked: int | None = None,
        start: float = 0,
        lost: Callable[[str, int, int, int], bool] = lambda *_: False,
        alive: Callable[[], None] = lambda: None,
    ) -> Log:
        """All its rounds, after which it is closed.

        Args:
            earlier: in a sequential schedule, the neighbours whose turn comes first.
            first_asked: the first round after which the estimate is kept; by default only the last is.
            start: the seconds to wait for a neighbour's first frame, if more than the time-out.
            lost: whether to ignore a neighbour's broadcast of a stage and a number, in this round.
            alive: is called whenever the radio sends.
        """
        self._method, self._earlier, self._start = name_of(method), earlier, max(start, self._timeout)
        self._lost, self._alive, settings, linger = lost, alive, self._radio.settings, 0.0
        groups = [[0], []] if settings.schedule == "sequential" else [[0]]
        first = settings.iterations if first_asked is None else first_asked
        try:
            for other, address in addresses.items():
                self._outboxes.append(self._context.socket(zmq.PUSH))
                try:
                    self._outboxes[-1].connect(f"tcp://{address}")
                except zmq.ZMQError:
                    raise InputError(f"the address of {other!r} must be HOST:PORT, not {address!r}") from None
            radios = Radios(method, [self._radio])
            if hasattr(unwrapped(method), "introduce"):
                for _ in talk(radios, self, groups, "introduce", "meet", settings.iterations):
                    pass
            self._stage, self._number, self.round = 1, 0, 0
            estimates = dict(zip([0], radios.estimates(0))) if first == 0 else {}
            for turn in talk(radios, self, groups, "send", "receive", settings.iterations):
                estimates |= zip([turn], radios.estimates(turn)) if turn >= first else ()
            linger = min(self._timeout, 1.0)  # its last broadcast may still be on its way
            return Log(
                estimates, self.sent[0], dict(self.dropped), dict(self.missed), radios.extras(self.round)[0]
            )
        finally:
            self._context.destroy(round(1000 * linger))
