"""A second process that compiles the last kernels of a joint fit, while the first compiles its search.

numba compiles one function at a time, mostly in Python, so threads would not help. The cache is safe
for both to write. Whatever the helper has not finished, the first process compiles for itself.
"""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from vmploc.core import cache, interpreter
from vmploc.core.jit import cores
from vmploc.methods.joint.search.multilateration import multilaterate

#: Seconds: work that is interpreted within this time needs no help, and would only be slowed by it.
_PATIENCE = 2.0


def _would_help() -> bool:
    return cores() > 1 and cache.can_be_written() and not cache.holds(multilaterate)


@contextmanager
def helper() -> Iterator[None]:
    """Nothing outlives the block. If this process is killed, the helper ends after its few kernels."""
    # With -P, no file in the user's folder can stand in for a module.
    command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    done = threading.Event()

    def attend() -> None:
        if not done.wait(_PATIENCE) and _would_help():
            with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent) as process:
                done.wait()
                process.kill()

    thread = threading.Thread(target=attend)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _rehearse() -> None:
    """A toy goes through the calibration, and then through a method that needs no kernel but the report's."""
    from vmploc.core.network import Network
    from vmploc.core.problem import prepare
    from vmploc.locating import locate
    from vmploc.methods.joint.calibration import Calibrator
    from vmploc.methods.joint.noise import first_guess
    from vmploc.methods.joint.stacking import stack

    interpreter.stop()
    anchors = {"A": (0, 0), "B": (9, 0), "C": (0, 9)}
    toy = Network(anchors, [(name, "tag", metres, 0.1) for name, metres in zip(anchors, (1, 1, 2))])
    calibrator = Calibrator(stack([(toy, prepare(toy, None))], None))
    model = calibrator.given
    calibrator.honest(calibrator.learn(first_guess(model, True), model.mean, effects=False))
    repr(locate(toy, "ac"))  # which asks for the diagnosis


if __name__ == "__main__":
    _rehearse()
