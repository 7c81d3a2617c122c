"""The `vmploc` command. Each subcommand imports what it needs only when it runs."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from vmploc.cli.arguments import parser
from vmploc.errors import InputError, WorkbookError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 1 if a notebook or a check fails, 2 for bad input and 130 if interrupted."""
    try:
        arguments = parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
        module, function = arguments.handler
        getattr(import_module(f"vmploc.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except (InputError, WorkbookError) as error:
        print("vmploc: " + " ".join(str(error).splitlines()), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("vmploc: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _joined(words: Sequence[str]) -> list[str]:
    """argparse would take the value of `--path-loss -47,2,5.8` for an option."""
    rest = iter(words)
    return [f"{word}={next(rest, '')}" if word == "--path-loss" else word for word in rest]
