import io
import sys
import threading
import time

import pytest

from vmploc import locate_all, scenarios
from vmploc.core import progress
from vmploc.methods.joint import solver


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 1e-3)
    monkeypatch.setattr(progress, "_PERIOD", 1e-3)


def await_text(screen, text):
    patience = time.monotonic() + 60
    while text not in screen.getvalue():
        assert time.monotonic() < patience
        time.sleep(0.01)


def test_the_bar_is_drawn_during_the_fit_and_its_thread_ends_with_it(monkeypatch):
    screen, fit = Terminal(), solver.fit_whole

    def lingering(*arguments):
        found = fit(*arguments)
        await_text(screen, "calibrating")
        progress.stage("a later stage")
        await_text(screen, "a later stage   0%")
        return found

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(solver, "fit_whole", lingering)
    locate_all([scenarios.many_hops("square", 30, 0).network], progress=True)
    assert "%|" in screen.getvalue() and not any("draw" in each.name for each in threading.enumerate())


def test_a_loop_of_several_items_hides_the_stages_within_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.bar(True, "", by_stages=True) as bar:
        seen = [
            (bar.desc, bar.n)
            for total in (2, 1)
            for _ in progress.counted(range(total), "outer", total)
            for _ in progress.counted("ab", "inner", 2)
        ]
    assert seen == [("outer", 0), ("outer", 0), ("outer", 0.5), ("outer", 0.5), ("inner", 0), ("inner", 0.5)]
