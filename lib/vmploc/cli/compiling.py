"""`vmploc compile`: small simulated problems go through every solver, so that no later call has to wait.

`make lab` runs this module beside JupyterLab, with the process that it is not to outlive as the argument.
"""

import os
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from vmploc import GaussianPrior, Network, Protocol, journeys, locate, scenarios, track
from vmploc.bounds import cramer_rao
from vmploc.cli import terminal
from vmploc.core import cache, interpreter
from vmploc.core.errors import InputError
from vmploc.theory import NodeProblem, circular
from vmploc.thesis.radios import VMP


def _floor(method: str | type, protocol: Protocol | None = None) -> None:
    floor = scenarios.simple()
    for prior in (floor.prior, floor.floor_plan):
        repr(locate(floor.network, method, prior, protocol=protocol))  # which asks for the diagnosis


def _theory() -> None:
    problem = NodeProblem(GaussianPrior((0, 0), 10), [(circular((3, 0)), 3.0, 1.0)])
    problem.divergence(problem.solve())
    floor = scenarios.simple()
    cramer_rao(floor.network, floor.truth, floor.prior)


def _many_hops() -> None:
    repr(locate(scenarios.many_hops("C", 100, 0, outliers=0.1, std_known=False).network))


def _tracking() -> None:
    walk = journeys.wander(duration=10)
    for online in (True, False):
        track(walk.anchors, walk.readings, online=online)


def _angles() -> None:
    anchors = {"A": (0, 0), "B": (9, 0), "C": (0, 9)}
    repr(locate(Network(anchors, scenarios.readings_of("tag", (4, 3), anchors, "angle", 10, 0))))


#: In the order in which the workbook needs them.
REHEARSALS: dict[str, Callable[[], None]] = {
    "VMP and B-VMP": partial(_floor, "vmp"),
    "joint": partial(_floor, "joint"),
    "one node's divergence": _theory,
    "VMP as a class": partial(_floor, VMP),
    "mbp": partial(_floor, "mbp"),
    "joint over many hops": _many_hops,
    "dgn": partial(_floor, "dgn", Protocol(loss=0.1)),
    "tracking": _tracking,
    "angles, arrivals and differences": _angles,
}


def run(_: Namespace | None = None) -> None:
    if not cache.can_be_written():
        raise InputError(f"{cache.FOLDER} cannot be written: set NUMBA_CACHE_DIR to a folder that can")
    interpreter.stop()
    for number, (name, rehearse) in enumerate(REHEARSALS.items(), 1):
        terminal.say(f"{number} of {len(REHEARSALS)}: {name}")
        rehearse()
    terminal.say(f"Compiled into {cache.FOLDER}.")


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)  # a cached file is moved into place whole, so nothing is left torn


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    run()
