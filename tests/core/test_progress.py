import io
import sys

import pytest

from vmploc import journeys, locate_all, scenarios, track
from vmploc.core import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("screen", "wanted"), [(Terminal, True), (Terminal, False), (io.StringIO, True)])
def test_a_bar_shows_only_at_a_terminal_and_when_it_is_asked_for(monkeypatch, screen, wanted):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen())
    walk = journeys.wander(duration=5)
    locate_all([scenarios.many_hops("square", 30, 0).network], progress=wanted)
    track(walk.anchors, walk.readings, progress=wanted)
    for stage in ("calibrating", "tracking"):
        assert (stage in sys.stderr.getvalue()) == (wanted and screen is Terminal)
    assert not progress.shown.get()
