"""Calling a user's objects round by round, in the simulator or in one radio's own process."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from vmploc.core import interpreter
from vmploc.core.arrays import Array
from vmploc.core.errors import MethodError
from vmploc.core.priors import GaussianPrior
from vmploc.core.radio import Radio
from vmploc.core.readings import Link
from vmploc.methods import name_of, unwrapped
from vmploc.methods.plain.answers import Estimate, Unusable, checked, numbers, reason
from vmploc.methods.plain.lives import Lives

#: What carries the messages: the simulator's Air, or a Station.
Medium = Any


class Extras(NamedTuple):
    """What a radio tells the report beyond its belief. Only built-in classes give the first two."""

    variance: float = 0.0  # of a range that has none, as it was learned
    sharpened: Callable[[Array, Array], Array] | None = None  # its two places, moved onto their peaks
    verdict: str | None = None  # a key of REASONS
    used_noise: bool = False  # whether it called the user's log-likelihood


def _class_state(kind: type) -> set[tuple[str, str]]:
    members = (pair for base in kind.__mro__[:-1] for pair in vars(base).items())
    return {(name, repr(value)) for name, value in members if not name.startswith("__")}


class Radios:
    """Every call into the objects is made here, so that an error can say whose it was."""

    def __init__(self, method: Any, radios: list[Radio]) -> None:
        self._method, self._names = name_of(method), [radio.id for radio in radios]
        self._sizes = [radio.dimension for radio in radios if radio.position is None]
        self._objects: list[Any] = []
        self._noise, self._class = radios[0].settings.noise, unwrapped(method)
        self._shared = _class_state(self._class)
        try:
            for radio in radios:
                self._objects.append(method(radio))
        except Exception as error:
            is_old = isinstance(method, Lives) and radio.id in method.objects
            self._blame(len(self._objects), "advance" if is_old else "__init__", 0, error)

    def _blame(self, node: int, action: str, turn: int, error: Exception) -> NoReturn:
        when = f"in round {turn}" if turn else "before round 1"
        who = f"{self._method}.{action}() of node {self._names[node]!r} {when}"
        if isinstance(error, Unusable):
            raise MethodError(f"{who} {error}") from None
        raise MethodError(f"{who} raised {type(error).__name__}: {error}") from error

    def speak(self, nodes: Sequence[int], action: str, air: Medium, turn: int) -> None:
        objects, messages = self._objects, dict[int, Array]()
        try:
            for node in nodes:
                if (said := getattr(objects[node], action)()) is not None:
                    messages[node] = numbers(said, "an array of numbers or None")
        except Exception as error:
            self._blame(node, action, turn, error)
        if messages and np.isnan(np.concatenate([*messages.values()], axis=None)).any():
            node = next(node for node, said in messages.items() if np.isnan(said).any())
            self._blame(node, action, turn, Unusable("returned NaN"))
        air.say(nodes, messages)

    def listen(self, nodes: Sequence[int], action: str, air: Medium) -> None:
        try:
            for node, heard in zip(nodes, air.heard(nodes)):
                getattr(self._objects[node], action)(heard)
        except Exception as error:
            self._blame(node, action, air.round, error)

    def estimates(self, turn: int) -> list[Estimate]:
        found: list[Estimate] = []
        try:
            for own, size in zip(self._objects, self._sizes):  # the mobiles come first
                found.append(checked(own.estimate(), size))
        except Exception as error:
            self._blame(len(found), "estimate", turn, error)
        return found

    def extras(self, turn: int) -> list[Extras]:
        if changed := {name for name, _ in _class_state(self._class) - self._shared}:
            warnings.warn(
                f"{self._method}.{min(changed)} changed during the run. It belongs to the class, so all the "
                "radios share it without a message: set it in __init__",
                stacklevel=2,
            )
        used = getattr(self._noise, "is_used", False)
        found = [
            Extras(*getattr(own, "_for_report", tuple)())._replace(used_noise=used) for own in self._objects
        ]
        for node, own in enumerate(self._objects[: len(self._sizes)]):
            try:
                if callable(getattr(own, "verdict", None)):
                    found[node] = found[node]._replace(verdict=reason(own.verdict()))
            except Exception as error:
                self._blame(node, "verdict", turn, error)
        return found


def talk(
    radios: Radios, air: Medium, groups: list[list[int]], speak: str, listen: str, most: int
) -> Iterator[int]:
    """Yields each round's number when it has been heard. With one group the schedule is parallel.

    Where the run may stop early, it does so once nothing new is about to be said.
    """
    everyone, parallel = range(len(air.sent)), len(groups) == 1
    radios.speak(everyone, speak, air, 1)
    air.count(everyone)
    for turn in range(1, most + 1):
        air.next_round()
        for group in groups:
            radios.listen(group, listen, air)
            if not parallel:
                radios.speak(group, speak, air, turn)
                air.count(group)
        yield turn
        if parallel and turn < most:
            radios.speak(everyone, speak, air, turn + 1)
        if air.is_quiet():
            return
        if parallel and turn < most:
            air.count(everyone)


def compile_for(method: Any) -> None:
    """If the class is ours or builds on one, compile now: a radio that did so in a round would seem dead."""
    ours = [kind for kind in unwrapped(method).__mro__ if kind.__module__.startswith("vmploc.")]
    interpreter.stop()
    for kind in ours[:1]:
        radio = Radio("m", 2, GaussianPrior((0, 0), 1), None, (Link("m", "a", 1.0, 1.0),))
        own = kind(radio)
        if hasattr(own, "meet"):
            own.meet({})
        own.send()
        own.receive({})
        own.estimate()
