"""The `vmploc` command. Each subcommand imports what it needs only when it runs."""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from vmploc.cli import terminal
from vmploc.cli.arguments import parser
from vmploc.core.errors import InputError, WorkbookError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 1 if a notebook or a check fails, 2 for bad input and 130 if interrupted."""
    terminal.survive_any_encoding()
    try:
        arguments = parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
        module, function = arguments.handler
        if argv is None and module != "workbook":  # that one has kernels to stop, and is never stuck itself
            terminal.end_at_once_on_interrupt()
            gc.set_threshold(200_000)  # or a third of many requests' time goes to looking for cycles
        getattr(import_module(f"vmploc.cli.{module}"), function)(arguments)
    except (InputError, WorkbookError) as error:
        terminal.say("vmploc: " + str(error))
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        terminal.say("vmploc: there is not enough memory for this: split the input")
        return 2
    except KeyboardInterrupt:
        terminal.say(terminal.INTERRUPTED)
        return 130
    return 0


def _joined(words: Sequence[str]) -> list[str]:
    """argparse would take the value of `--path-loss -47,2,5.8` for an option."""
    rest = iter(words)
    signed = "--path-loss", "--missing", "--height"
    return [f"{word}={next(rest, '')}" if word in signed else word for word in rest]
