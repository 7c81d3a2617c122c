"""The command's dealings with its terminal, or with the pipes and files that stand in for one."""

import errno
import io
import os
import signal
import sys
import threading

from vmploc.core.errors import InputError
from vmploc.core.text import visible

INTERRUPTED = "vmploc: interrupted"


def survive_any_encoding() -> None:
    """What a console cannot show is escaped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _tamed(text: str) -> str:
    return "\n".join(map(visible, text.split("\n")))


def is_watched() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def say(text: str) -> None:
    print(_tamed(text), file=sys.stderr)


def warn(*warnings: object) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def write(text: str) -> bool:
    """All of it to standard output, or an error. Pipes and files get UTF-8. False if the reader has gone."""
    if sys.stdout is None:
        raise InputError("standard output is closed: give -o FILE")
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return True
    left = memoryview(
        _tamed(text).encode(sys.stdout.encoding, "backslashreplace") if is_watched() else text.encode()
    )
    try:
        sys.stdout.flush()
        while left:  # an unbuffered stream takes what fits, and says nothing of the rest
            left = left[sys.stdout.buffer.write(left) or 0 :]
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        # The reader, such as `head`, may have seen enough. Windows reports that as EINVAL.
        if not (isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)):
            raise InputError(
                f"standard output cannot be written ({error.strerror}): the result is incomplete"
            ) from None
        return False
    return True


def end_at_once_on_interrupt() -> None:
    """Compiled code never looks for Ctrl-C, so a thread waits for it. Call this before any other starts."""
    if not hasattr(signal, "sigwait") or signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    def wait() -> None:
        signal.sigwait({signal.SIGINT})
        os.write(2, f"{INTERRUPTED}\n".encode())
        os._exit(130)

    threading.Thread(target=wait, daemon=True).start()
