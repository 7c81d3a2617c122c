"""The live figures' JavaScript against the library. All data are simulated."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from vmploc import GaussianPrior, locate, scenarios
from vmploc.theory import NodeProblem, circular, mean_distance
from vmploc.workbook import live

RUN = """([{nodes, pairs, reach, std, prior}, method, rounds]) => {
    const run = METHODS[method].run(measure(nodes, pairs, reach, std), prior);
    return Array.from({length: rounds + 1}, () => run.next().value.filter((_, own) => !nodes[own].anchor));
}"""


@pytest.fixture
def script(page):
    page.add_script_tag(content=live.SCRIPT)
    return page.evaluate


def as_belief(parts):
    return circular([(p["x"], p["y"]) for p in parts], [p["v"] for p in parts], [p["w"] for p in parts])


def history(script, floor, reach, method, rounds):
    steps = script(RUN, [live.floor_setting(floor, reach, method, rounds), method, rounds])
    return [dict(zip(floor.network.mobiles, map(as_belief, step))) for step in steps]


def test_the_rice_mean(script):
    gaps = np.linspace(0, 40, 997)
    assert script("gaps => gaps.map(a => rice(a)[0])", gaps.tolist()) == pytest.approx(
        [mean_distance(gap, 1.0) for gap in gaps], abs=1e-6
    )


def test_the_keyed_noise_is_normal_and_independent(script):
    draws = np.array(
        script("[1, 2].map(c => Array.from({length: 4000}, (_, k) => normal(c, k >> 6, k & 63)))")
    )
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws)[0, 1]) < 0.05 > abs(np.corrcoef(draws[0, 1:], draws[0, :-1])[0, 1])


def test_a_floor_starts_with_the_ranges_of_its_scenario(script):
    floor = scenarios.simple(10, 1, 23)
    radios = script("s => measure(s.nodes, s.pairs, s.reach, s.std)", live.floor_setting(floor, 10, "vmp", 1))
    names = [*floor.network.anchors, *floor.truth]
    found = {frozenset((own, names[k["to"]])): k["d"] for own, r in zip(names, radios) for k in r["links"]}
    assert found == pytest.approx({frozenset(link[:2]): link.range for link in floor.network.ranges})


@pytest.mark.parametrize("components", [1, 2])
def test_one_update_finds_the_librarys_minimum(script, components):
    rng, excess = np.random.default_rng(0), []
    for _ in range(200):
        truth, places = rng.uniform(0, 10, 2), rng.uniform(0, 10, (rng.integers(2, 4), 2))
        terms = [
            {"w": 1, "x": x, "y": y, "v": 0, "std": rng.uniform(0.2, 2), "d": length + rng.exponential(0.5)}
            for (x, y), length in zip(places, np.linalg.norm(places - truth, axis=1))
        ]
        problem = NodeProblem(GaussianPrior((4, 0), 10), [(as_belief([t]), t["d"], t["std"]) for t in terms])
        ours = as_belief(script("a => bestBelief(...a)", [{"x": 4, "y": 0, "v": 100}, terms, components]))
        excess.append(problem.divergence(ours) - problem.divergence(problem.solve(components)))
    assert np.mean(np.abs(excess) < 1e-3) > 0.95 and max(excess) < 0.1


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
@pytest.mark.parametrize(("reach", "variance", "seed"), [(15, 0.3, 31), (10, 1, 23), (15, 3, 69)])
def test_the_workbooks_floors_run_as_in_the_library(script, method, reach, variance, seed):
    floor = scenarios.simple(reach, variance, seed)
    ours = history(script, floor, reach, method, 15)
    theirs = locate(floor.network, method, floor.prior, 15)
    for node in floor.network.mobiles:
        assert ours[-1][node].mean == pytest.approx(theirs.means[node], abs=0.02)
        for before, after in pairwise(ours):  # a long target leaves the mean loose, but not the divergence
            problem = NodeProblem.of(floor.network, node, before, floor.prior)
            least = problem.divergence(problem.solve(len(after[node].weights)))
            assert problem.divergence(after[node]) == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize(("method", "rounds"), [("vmp", 15), ("bvmp", 15), ("dgn", 100)])
def test_other_floors_end_where_the_librarys_do(script, method, rounds):
    """A near tie may go either way, and dgn's core has a plainer start than the library's."""
    gaps, widths = [], []
    for seed in range(30):
        floor = scenarios.simple(15, 1, (7, seed))
        options = {"noise": "gaussian"} if method == "dgn" else {"iterations": rounds}
        theirs = locate(floor.network, method, floor.prior, **options).beliefs
        for node, own in history(script, floor, 15, method, rounds)[-1].items():
            other = theirs[node]
            gaps.append(np.linalg.norm(own.mean - (other.means[0] if method == "dgn" else other.mean)))
            widths.append(np.trace(own.covariances[0]) / np.trace(other.covariances[0]))
    assert np.mean(np.less(gaps, 0.05)) > 0.85
    assert np.median(widths) == pytest.approx(1, abs=0.3 if method == "dgn" else 0.01)
