"""How big an input may be. Each limit is far above real use, and keeps a run within a few gigabytes."""

from vmploc.core.errors import InputError

FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 512 * 2**20
ROWS = 5_000_000
CELLS = 50_000_000
#: These three hold for each request.
NODES = 100_000
LINKS = 1_000_000
DEGREE = 1_000


def check(where: object, what: str, count: int, limit: int, remedy: str = "split the input") -> None:
    if count > limit:
        raise InputError(f"{where}: too many {what} ({count:,}; the limit is {limit:,}): {remedy}")
