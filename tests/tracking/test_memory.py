"""Logs of many tags, which are simulated."""

import math

import pytest

from vmploc import InputError, Tracker, track
from vmploc.tracking.constants import KEPT_GROUPS

ANCHORS = {"A": (0, 0), "B": (10, 0), "C": (10, 8), "D": (0, 8)}


def heard(tag):
    return [(tag, name, math.dist(place, (3, 4))) for name, place in ANCHORS.items()]


def test_a_stream_forgets_the_long_silent_once_there_are_many():
    tracker = Tracker(ANCHORS)
    for second in range(KEPT_GROUPS + 50):
        tracker.update(second, heard(f"t{second}") + heard("stays"))
    kept = tracker.predict(second)
    assert len(kept) == KEPT_GROUPS and "stays" in kept and "t0" not in kept
    assert tracker.update(second + 1, heard("t0"))["t0"].position == pytest.approx((3, 4), abs=0.1)


def test_the_limit_of_rows_holds_online_too(monkeypatch):
    monkeypatch.setattr("vmploc.tracking.whole_log._BATCH", 4)
    monkeypatch.setattr("vmploc.tracking.fleet._MOST_ROWS", 50)
    with pytest.raises(InputError, match="--every would give 90 rows"):
        track(
            ANCHORS, [(second, *link) for second in range(10) for link in heard("t")], online=True, every=0.1
        )
