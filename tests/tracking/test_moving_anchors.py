"""Anchors that move. All data are simulated."""

import io

import numpy as np
import pandas
import pytest

from builders import SQUARE, rms
from vmploc import Angle, Difference, InputError, Tracker, read_survey, track

TIMES = np.round(np.arange(0, 40, 0.2), 1)
TAGS = {
    "T": np.column_stack([5 + 0.8 * TIMES + np.cos(0.3 * TIMES), 4 + 2 * np.sin(0.3 * TIMES)]),
    "U": np.column_stack([3 + 0.8 * TIMES, 2 + 0.05 * TIMES]),
}
TRUTH = {name: (TIMES, path) for name, path in TAGS.items()}
#: A convoy: three anchors drive along with the tags, and one stays behind.
PATHS = {name: at + np.outer(TIMES, (0.8, 0) if name != "A" else (0, 0)) for name, at in SQUARE.items()}


def log(tags=("T",)):
    rng = np.random.default_rng(0)
    rows = [
        (time, tag, name, np.linalg.norm(TAGS[tag][i] - path[i]) + rng.normal(0, 0.05), *path[i])
        for i, time in enumerate(TIMES)
        for tag in tags
        for name, path in PATHS.items()
    ]
    return pandas.DataFrame(rows, columns=["time", "tag", "anchor", "range", "anchor_x", "anchor_y"]).round(4)


def anchors_file():
    """With a row every two seconds, where the readings come five times in one."""
    rows = [
        (time, name, *path[i])
        for i, time in enumerate(TIMES)
        for name, path in PATHS.items()
        if i % 10 == 9 or not i
    ]
    return pandas.DataFrame(rows, columns=["time", "id", "x", "y"])


def is_right(found):
    errors = found.errors(TRUTH)
    return (
        rms(errors) < 0.07
        and np.mean(errors <= found.radius95) > 0.9
        and np.mean(found.status == "ok") > 0.98
    )


@pytest.mark.parametrize("online", [False, True])
def test_paths_a_file_with_times_and_a_log_that_carries_them(online):
    table, paths = log(("T", "U")), {name: (TIMES, PATHS[name]) for name in "BCD"}
    plain = table.iloc[:, :4]
    found = track({"A": SQUARE["A"]}, plain.to_numpy().tolist(), anchor_paths=paths, online=online)
    assert is_right(found) and found.anchors["B"] == pytest.approx(PATHS["B"][-1])
    assert is_right(track(anchors_file(), plain, online=online))
    assert is_right(track(None, table, online=online))


def test_other_kinds_of_reading():
    rows = []
    for i, time in enumerate(TIMES):
        gaps = {name: TAGS["T"][i] - path[i] for name, path in PATHS.items()}
        lengths = {name: np.linalg.norm(gap) for name, gap in gaps.items()}
        rows += [(time, Difference("T", name, "B", lengths[name] - lengths["B"], 0.05)) for name in "ACD"]
        rows.append((time, Angle("C", "T", np.degrees(np.arctan2(*gaps["C"][::-1])), 1.0)))
    assert is_right(track({}, rows, anchor_paths={name: (TIMES, path) for name, path in PATHS.items()}))


def test_locate_takes_the_same_file():
    solutions = read_survey(log().iloc[:, :4], anchors_file()).locate().values()
    assert rms(np.linalg.norm([each.positions["T"] for each in solutions] - TAGS["T"], axis=1)) < 0.08


def test_the_command_says_what_it_assumes_and_follows_a_stream(vmploc, monkeypatch):
    log().iloc[:, :4].to_csv("log.csv", index=False)
    anchors_file().to_csv("anchors.csv", index=False)
    code, rows, said = vmploc("track", "log.csv", "--anchors", "anchors.csv", "--online")
    assert code == 0 and "Anchors that move: 'B', 'C', 'D'" in said and "warning" not in said
    for table, site in ((log().iloc[:, :4], ("--anchors", "anchors.csv")), (log(), ())):
        lines = table.to_csv(index=False).encode().splitlines(keepends=True)
        pieces = [lines[first : first + 4] for first in range(0, len(lines), 4)]
        monkeypatch.setattr("vmploc.cli.track.arriving_lines", lambda pieces=pieces: iter([*pieces, []]))
        live = pandas.read_csv(io.StringIO(vmploc("track", "-", "--online", *site)[1]))
        assert np.abs(live[["x", "y"]] - pandas.read_csv(io.StringIO(rows))[["x", "y"]]).max(axis=None) < 0.01


def test_a_tracker_can_be_told_a_new_place():
    tracker, anchors, rng, errors = Tracker(SQUARE), dict(SQUARE), np.random.default_rng(0), []
    for time in TIMES:
        if time == 20:
            anchors["C"] = (12, 10)
            tracker.add_anchors({"C": anchors["C"], "T": (0, 0)})
        ranges = [("T", n, np.hypot(x - 4, y - 3) + rng.normal(0, 0.03)) for n, (x, y) in anchors.items()]
        errors.append(np.linalg.norm(tracker.update(time, ranges)["T"].position - (4, 3)))
    assert max(errors[20:]) < 0.08 and tracker.anchors["C"] == (12, 10)
    assert tracker.warnings == ["'T' had been taken for mobiles, and cannot become anchors"]


def test_what_cannot_be_meant_is_refused():
    plain = log().iloc[:, :4]
    with pytest.raises(InputError, match="far from those of the readings"):
        track(anchors_file().assign(time=lambda table: table.time + 1e6), plain)
    with pytest.raises(InputError, match="add a column of times"):
        track(anchors_file().drop(columns="time"), plain)
    with pytest.raises(InputError, match="these anchors move"):
        track(anchors_file(), plain, relative=True)
    for path in ((TIMES, PATHS["B"][:5]), PATHS["B"], ([0, np.nan], [(0, 0), (1, 1)]), ([], [])):
        with pytest.raises(InputError, match="the path of 'B'"):
            Tracker(SQUARE, anchor_paths={"B": path})
