"""Readings from standard input, as its lines arrive."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.timeline import Timeline
from vmploc.files.doubts import warnings_about
from vmploc.files.log import Log
from vmploc.files.opening import open_log
from vmploc.files.options import ReadOptions
from vmploc.files.source import RowError, Source
from vmploc.files.timelines import COARSE, check_start, timeline_of
from vmploc.files.units import STRETCH, check_unit_changes

#: Seconds of silence, after which the last time is taken to have all its readings.
_QUIET = 0.2
#: The lines that may pass before one must make sense; and the most that are kept of those that have.
_PATIENCE, _MOST_KEPT = 200, 4000
_CHUNK, _LONGEST_LINE = 2**16, 2**20


def arriving_lines() -> Iterator[list[bytes]]:
    """Whole lines, as many as have come; none after a silence."""
    if sys.stdin is None:
        raise InputError("standard input is closed: name a file")
    chunks, descriptor = queue.Queue[bytes](maxsize=16), sys.stdin.fileno()

    def read() -> None:
        try:
            while chunk := os.read(descriptor, _CHUNK):
                chunks.put(chunk)
        finally:
            chunks.put(b"")

    threading.Thread(target=read, daemon=True).start()
    rest, is_silent = b"", True
    while True:
        try:
            chunk = chunks.get(timeout=_QUIET)  # on Windows, a wait without one ignores Ctrl-C
        except queue.Empty:
            if not is_silent:
                yield []
            is_silent = True
            continue
        lines, is_silent = (rest + chunk).splitlines(keepends=True), False
        rest = lines.pop() if chunk and not lines[-1].endswith(b"\n") else b""
        if len(rest) > _LONGEST_LINE:
            raise InputError("standard input has a line of over a megabyte: is it a log?")
        if lines:
            yield lines
        if not chunk:
            return


class Stream:
    """New lines are read as a file, below the stream's headings and its latest rounds.

    They may continue the last of those rounds, and are held against them all.
    """

    def __init__(self, anchors: Any, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._anchors, self._options, self._warn = anchors, options, warn
        #: The lines that are kept, by their number in the stream; the first `_head` stand above the readings.
        self._lines, self._head, self._count = dict[int, bytes](), 0, 0
        self._said = {"empty", "comments", "above the table"}
        #: The line of the last reading that was given out, and its time.
        self._given, self._clock = 0, 0.0
        self._is_checked = False
        self._log: Log | None = None
        self.first_ranges: list[Network] = []
        self._refusal = InputError("standard input is empty: send readings to it")

    def _parsed(self) -> tuple[Log, Timeline]:
        """A garbled line must not end a live run, so it is left out."""
        while True:
            numbers, source = (
                np.array([0, *self._lines]),
                Source("standard input", b"".join(self._lines.values())),
            )
            try:
                log = open_log(source, self._anchors, self._options)
                timeline = timeline_of(log, is_piece=True)
                break
            except RowError as error:
                line = numbers.take(error.row, mode="clip")
                if self._log is None or line <= self._given:
                    raise
                self._warn(f"line {line} is left out: {error.cause}")
                del self._lines[line]
        by_row = log.rows.select_dtypes(int).columns.intersection(["row", "request"])
        log.rows = log.rows.assign(**{name: numbers.take(log[name], mode="clip") for name in by_row})
        if "request" in by_row and "time" not in log.rows:
            timeline = replace(timeline, stamps=log["request"][log.heard].astype(str).astype(object))
        return log, timeline

    def _check(self, log: Log, is_last: bool) -> None:
        """Each cause of a loss is named when it is first met, since the end of the input may never come."""
        for loss, causes in (
            ("readings are being discarded", log.discarded),
            ("lines are being skipped", log.skipped),
        ):
            for cause in sorted((+causes).keys() - self._said):
                self._said.add(cause)
                self._warn(f"by line {self._count}, {loss}: {cause}")
        if self._is_checked:
            return check_unit_changes(log)
        self.first_ranges = check_start(log)
        self._is_checked = is_last or len(log.rows) >= STRETCH
        for warning in warnings_about(log) if self._is_checked else ():
            self._warn(warning)

    def _due(self, is_silent: bool, is_last: bool) -> Iterator[tuple[Log, Timeline, Timeline]]:
        """The readings of the last time wait for a later one, or for silence: more of them may come."""
        try:
            log, timeline = self._parsed()
        except InputError as error:
            self._refusal = error
            if self._log or self._count > _PATIENCE:
                raise
            return
        self._check(log, is_last)
        heard = log.rows[log.heard]
        rows = heard["row"].to_numpy()
        begun = heard["request"].to_numpy() if "request" in heard.select_dtypes(int) else rows
        if self._log is None:
            self._head = int(begun[0]) - 1
        self._log = log
        if self._given in rows:  # without its first rows, a log's times can begin on another day or count
            shift = self._clock - timeline.seconds[rows == self._given][-1]
            timeline = replace(timeline, seconds=timeline.seconds + round(shift))
        is_coarse, due = any(note.startswith(COARSE) for note in log.notes), rows > self._given
        if not is_last and (is_coarse or not is_silent) and len(self._lines) < _MOST_KEPT:
            times = heard["time"].to_numpy() if is_coarse else timeline.seconds
            due &= rows < rows[np.flatnonzero(times != times[-1]).max(initial=-1) + 1]
        if due.any():
            self._given, self._clock = rows[due][-1], timeline.seconds[due][-1]
            yield log, timeline.part(due), timeline
        oldest = begun[
            max(np.searchsorted(rows, self._given, "right") - STRETCH * (4 if is_coarse else 1), 0)
        ]
        kept = [number for number in self._lines if not self._head < number < oldest]
        if len(kept) > _MOST_KEPT:  # a flood of lines with no reading
            del kept[_MOST_KEPT // 2 : -_PATIENCE]
        self._lines = {number: self._lines[number] for number in kept}

    def timelines(self, batches: Iterable[list[bytes]]) -> Iterator[tuple[Log, Timeline, Timeline]]:
        """For batches of lines, of which an empty one is a silence: the latest lines' log, the readings that
        are due, and all the latest readings.
        """
        for lines in batches:
            self._lines |= enumerate(lines, self._count + 1)
            self._count += len(lines)
            if self._count > 1:  # one line may be torn, and cannot show whether the log has times
                yield from self._due(is_silent=not lines, is_last=False)
        if self._count:
            yield from self._due(is_silent=True, is_last=True)
        if self._log is None:
            raise self._refusal
