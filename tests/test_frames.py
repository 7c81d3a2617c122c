"""pandas tables in and out, and what misuse raises."""

import numpy as np
import pandas as pd
import pytest

from builders import SQUARE, exact
from vmploc import (
    GaussianPrior,
    InputError,
    Network,
    Protocol,
    locate,
    locate_all,
    ranging,
    read_survey,
    scenarios,
    study,
)
from vmploc.workbook import table

NETWORK = exact(SQUARE, {"<b>$m$\x1b[31m": (3, 4), "007": (6, 2)})
ANCHORS = pd.DataFrame(SQUARE, index=["x", "y"]).T
RANGES = pd.DataFrame([link[:4] for link in NETWORK.ranges], columns=["a", "b", "range", "std"])


@pytest.mark.parametrize(
    "anchors", [ANCHORS, ANCHORS.reset_index(names="id"), ANCHORS.rename(columns=str.upper)]
)
def test_a_network_from_two_frames(anchors):
    for network in (Network(anchors, RANGES), read_survey(RANGES, anchors).network):
        assert (dict(network.anchors), network.ranges) == (SQUARE, NETWORK.ranges)
    assert Network(anchors, RANGES.assign(std=np.nan)).ranges[0].std is None


def test_whole_numbers_are_ids_also_beside_a_gap():
    readings = pd.DataFrame({"tag": [9, 9, 9, None], "anchor": [1, 2, 3, None], "dist": [5, 6.4, 8.2, None]})
    anchors = pd.DataFrame({"id": [1, 2, 3], "x": [0, 8, 0], "y": [0, 0, 11.6]})
    assert read_survey(readings, anchors).network.nodes == ("9", "1", "2", "3")


def test_a_solution_as_a_frame_and_as_a_display(capsys):
    solution = locate(Network(SQUARE, NETWORK.ranges, ["lost"]))
    frame = solution.to_frame()
    assert frame.loc["007", ["x", "y"]].tolist() == pytest.approx([6, 2], abs=1e-3)
    assert frame.status.to_dict() == dict(solution.status) and np.isnan(frame.x["lost"])
    shown = solution._repr_html_()
    assert "<table" in shown and "&lt;b&gt;$m$\\x1b[31m" in shown and "<b>" not in shown
    table(solution.status.items(), "id", "status")
    assert "\x1b" not in capsys.readouterr().out


MISUSES = [
    lambda: Network(SQUARE, NETWORK.ranges, mobiles="m1"),
    lambda: Network(SQUARE, NETWORK.ranges, mobiles=5),
    lambda: Network(list(SQUARE.values()), NETWORK.ranges),
    lambda: Network(SQUARE, None),
    lambda: Network(SQUARE, "ranges.csv"),
    lambda: Network(SQUARE, ["AB3"]),
    lambda: Network(SQUARE, [(["A"], "m", 3)]),
    lambda: Network(ANCHORS.reset_index(drop=True), RANGES),
    lambda: Network(ANCHORS, RANGES.assign(time=1)),
    lambda: Network(ANCHORS, RANGES.assign(a=None)),
    lambda: locate(RANGES),
    lambda: locate(scenarios.simple()),
    lambda: locate(NETWORK, ["vmp"]),
    lambda: locate(NETWORK, prior=(1, 2)),
    lambda: locate(NETWORK, radio_range="far"),
    lambda: locate(NETWORK, protocol={"loss": 0.1}),
    lambda: locate(NETWORK, "vmp", iterations=10**30),
    lambda: locate(NETWORK, "vmp", effort=10**12),
    lambda: locate(NETWORK, height="low"),
    lambda: locate_all(NETWORK),
    lambda: locate_all([NETWORK], metod="vmp"),
    lambda: GaussianPrior((0, 0), "1"),
    lambda: Protocol(loss="10%"),
    lambda: Protocol(dead_links=[("A", "B")]),
    lambda: Protocol(declined=None),
    lambda: ranging.PathLoss("-47", 2, 5),
    lambda: scenarios.simple("far"),
    lambda: study(trials=10**12),
    lambda: read_survey(5, ANCHORS),
    lambda: read_survey([], ANCHORS),
    lambda: read_survey(RANGES, [1, 2]),
    lambda: read_survey(pd.DataFrame(), ANCHORS),
    lambda: read_survey(RANGES, ANCHORS, std="0.1"),
    lambda: read_survey(RANGES, ANCHORS, unit="furlong"),
    lambda: read_survey(RANGES, ANCHORS, columns=["a"]),
    lambda: read_survey(RANGES, ANCHORS, columns="rnage=a"),
    lambda: read_survey(RANGES, ANCHORS, path_loss=(-47, 2, 5)),
    lambda: read_survey(RANGES, ANCHORS, window=1),
]


@pytest.mark.parametrize("misuse", MISUSES, ids=range(len(MISUSES)))
def test_misuse_is_an_input_error(misuse):
    with pytest.raises(InputError):
        misuse()
