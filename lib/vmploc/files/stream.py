"""Readings from standard input, as its lines arrive."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from vmploc.core.errors import InputError
from vmploc.core.timeline import Timeline
from vmploc.files.inputs import Inputs
from vmploc.files.journal import STRETCH, check_units_throughout
from vmploc.files.readings import Log
from vmploc.files.source import Source

#: Seconds of silence, after which the last time is taken to have all its readings.
_QUIET = 0.2
#: The lines that may pass before one must make sense; and those that are kept to show the layout.
_PATIENCE, _SAMPLE = 200, 12
_CHUNK, _LONGEST_LINE = 2**16, 2**20


def arriving_lines() -> Iterator[list[bytes]]:
    """Whole lines, as many as have come; none after a silence, and at the end."""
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
    rest, patience = b"", None
    while True:
        try:
            chunk = chunks.get(timeout=_QUIET)  # on Windows, a wait without one ignores Ctrl-C
        except queue.Empty:
            yield from [[]] * bool(patience)
            patience = None
            continue
        if rest + chunk[:2] in (b"\xff\xfe", b"\xfe\xff", b"PK") and patience is None:
            raise InputError("standard input is not plain text, so it cannot be followed: name the file")
        lines, patience = (rest + chunk).splitlines(keepends=True), _QUIET
        rest = lines.pop() if chunk and not lines[-1].endswith(b"\n") else b""
        if len(rest) > _LONGEST_LINE:
            raise InputError("standard input has a line of over a megabyte: is it a log?")
        yield from [lines] * bool(lines)
        if not chunk:
            return


class Stream:
    """Each batch is read below the stream's first lines, which show the reader its headings and layout.

    Between the two go the latest rounds: the batch may continue the last, and is held against them all.
    """

    def __init__(
        self, template: Source, read: Callable[[Source], tuple[Inputs, Timeline]], warn: Callable[[str], None]
    ) -> None:
        self._template, self._read, self._warn = template, read, warn
        self._head, self._latest = list[bytes](), list[bytes]()
        self._passed, self._last_label, self._requests = 0, None, -1
        self._causes = {"empty", "comments"}
        self.first: Inputs | None = None
        self._refusal: InputError | None = None

    def _parsed(self, lines: list[bytes]) -> tuple[Inputs, Timeline]:
        content = b"".join([*self._head, *self._latest, *lines])
        return self._read(replace(self._template, content=content, warnings=[]))

    def _new(self, inputs: Inputs, timeline: Timeline, known: int, passed: int) -> Timeline:
        """The readings below the first `known` lines, which came after `passed` lines of the stream."""
        assert self.first
        log, first = inputs.log, self.first.log
        if log.by_row and log.labels and (log.stamps is None or log.stamps == log.labels):
            lines = np.array(log.labels, dtype=int)
            lines += (lines > len(self._head)) * (passed - known)
            timeline = replace(timeline, seconds=lines.astype(float), stamps=lines.astype(str).astype(object))
        elif log.seconds is not None and first.seconds is not None:
            # A later date may show that the month comes first, and that must not move the clock.
            timeline = replace(timeline, seconds=timeline.seconds + (first.seconds[0] - log.seconds[0]))
        timeline = timeline.part((log.rows > known) & ~np.isnan(timeline.readings.value))
        if log.seconds is None and timeline.stamps is not None and len(timeline):
            changes = timeline.stamps != np.append(np.array([self._last_label]), timeline.stamps[:-1])
            timeline = replace(timeline, seconds=self._requests + np.cumsum(changes, dtype=float))
            self._last_label, self._requests = timeline.stamps[-1], timeline.seconds[-1]  # type: ignore[index]
        return timeline

    def _name_losses(self, log: Log, line: int) -> None:
        """Each cause once, when it is first met. The end of the input may never come."""
        losses = {"readings are being discarded": +log.discarded, "lines are being skipped": +log.skipped}
        for loss, causes in losses.items():
            for cause in sorted(causes.keys() - self._causes):
                self._causes.add(cause)
                self._warn(f"by line {line}, {loss}: {cause}")

    def _later(self, lines: list[bytes], passed: int) -> Iterator[Timeline]:
        """A garbled line must not end a live run, so it is found by halving, and left out."""
        try:
            inputs, timeline = self._parsed(lines)
        except InputError as error:
            if half := len(lines) // 2:
                yield from self._later(lines[:half], passed)
                yield from self._later(lines[half:], passed + half)
            else:
                self._warn(f"line {passed + 1} is left out: {str(error).split(': ')[1]}")
                self._latest = [*self._latest, b"\n"][-_PATIENCE:]
            return
        head, log = len(self._head), inputs.log
        self._name_losses(log, passed + len(lines))
        check_units_throughout(inputs, passed - head - len(self._latest))
        yield self._new(inputs, timeline, head + len(self._latest), passed)
        latest = -min(2 * STRETCH, len(log.rows))
        begun = int(log.labels[latest] if log.by_row and log.labels else log.rows[latest]) - head - 1
        if passed == head < _SAMPLE:
            self._head, lines = self._head + lines[: _SAMPLE - head], lines[_SAMPLE - head :]
        self._latest = (self._latest + lines)[max(begun - len(self._head) + head, 0) :][-_PATIENCE:]

    def _begin(self) -> Iterator[Timeline]:
        try:
            self.first, timeline = self._parsed([])
        except InputError as error:
            self._refusal = error
            if self._passed > _PATIENCE:
                raise
        else:
            self._name_losses(self.first.log, self._passed)
            yield self._new(self.first, timeline, 0, 0)

    def take(self, lines: list[bytes]) -> Iterator[Timeline]:
        while lines and self.first is None:
            count = max(_SAMPLE, len(self._head))
            self._head, lines = self._head + lines[:count], lines[count:]
            self._passed = len(self._head)
            # One line may be torn, and cannot show whether the log has times.
            yield from self._begin() if self._passed > 1 else ()
        if lines:
            passed, self._passed = self._passed, self._passed + len(lines)
            yield from self._later(lines, passed)

    @property
    def is_sampled(self) -> bool:
        return len(self._head) >= _SAMPLE

    def sample(self) -> Source:
        """The first lines."""
        return replace(self._template, content=b"".join(self._head), warnings=[])

    def close(self) -> Iterator[Timeline]:
        yield from self._begin() if self._passed == 1 else ()
        if self.first is None:
            raise self._refusal or InputError("standard input is empty: send readings to it")
