"""Networks made in bulk, against the same made one by one."""

import numpy as np
import pytest

from vmploc import read_survey
from vmploc.files import networks
from vmploc.files.source import Source

ANCHORS = "id,x,y,std\nA,0,0,\nB,10,0,0.2\nC,10,8,\nD,0,8,\nE,5,9,0.1\n"


def random_log(seed):
    """Requests in any order, with repeats, gaps, links between anchors and links between tags."""
    rng, rows = np.random.default_rng(seed), ["request,a,b,range,std"]
    for _ in range(150):
        a, b = rng.choice(["A", "B", "C", "D", "E", "t1", "t2", "t3"], 2, replace=False)
        value = "" if rng.random() < 0.15 else f"{rng.normal(6, 0.1):.3f}"
        rows.append(f"r{rng.geometric(0.06)},{a},{b},{value},{rng.choice(['', '0.1', '0.3'])}")
    return "\n".join(rows)


@pytest.mark.parametrize("most", [10, 50_000])
@pytest.mark.parametrize("seed", range(6))
def test_they_are_the_same(seed, most, monkeypatch):
    def read():
        files = Source("log.csv", random_log(seed).encode()), Source("anchors.csv", ANCHORS.encode())
        return [*read_survey(*files, unit="m", anchor_unit="m").networks.items()]

    calls, together = [], networks._from_table
    monkeypatch.setattr(networks, "_ALL_ANCHORS", most)
    monkeypatch.setattr(networks, "_from_table", lambda *given: calls.append(1) or together(*given))
    ours = read()
    monkeypatch.setattr(networks, "_are_plain_ranges", lambda _: False)
    expected = read()
    assert len(calls) == 1 and len(ours) > 20 and ours == expected
    assert [each.nodes for _, each in ours] == [each.nodes for _, each in expected]
    assert (min(len(each.anchors) for _, each in ours) == 5) == (most > 10)
