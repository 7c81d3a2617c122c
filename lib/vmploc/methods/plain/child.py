"""One radio's process under `locate(processes=True)`. Its parent briefs it over the standard streams."""

import os
import pickle
import sys
import threading
import traceback
from collections.abc import Mapping
from typing import Any, NamedTuple

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.radio import Radio
from vmploc.methods.plain.calls import compile_for
from vmploc.methods.plain.station import Station


class Brief(NamedTuple):
    """All that the process gets: nothing of any range but its own."""

    radio: Radio
    method: Any
    timeout: float
    earlier: set[str]
    first_asked: int
    lost: Mapping[str, Array]  # by neighbour, whether each round loses its broadcast
    dies: Mapping[str, int]  # and the round in which the link dies

    def is_lost(self, other: str, stage: int, number: int, turn: int) -> bool:
        """As in the simulator, where the opening is reliable."""
        if number == 1 and stage == 0:
            return False
        return turn >= self.dies[other] or (number > 1 and bool(self.lost[other][turn - 1]))


def _end_with_parent() -> None:
    """However the parent ends, its pipe closes."""
    while os.read(0, 1):
        pass
    os._exit(1)


def main() -> None:
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the method may print

    def tell(what: str, value: Any = None) -> None:
        pickle.dump((what, value), to_parent)
        to_parent.flush()

    try:
        brief = pickle.load(sys.stdin.buffer)
        method, station = brief.method, Station(brief.radio, "127.0.0.1:*", brief.timeout)
        compile_for(method)
        tell("address", station.address)
        addresses = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        hooks = {"lost": brief.is_lost, "alive": lambda: tell("alive")}
        tell("log", station.run(method, addresses, brief.earlier, brief.first_asked, **hooks))
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(1)
    except Exception as error:
        text = str(error) if isinstance(error, InputError) else f"a radio's process failed: {error!r}"
        tell("error", (text, traceback.format_exc()))
