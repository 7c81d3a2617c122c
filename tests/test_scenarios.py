import numpy as np
import pytest
from scipy import spatial, stats

from vmploc import InputError, scenarios, stand_in
from vmploc.studies.requests import errors, range_errors, solve_all


@pytest.mark.parametrize(("reach", "degree"), [(10, 5.65), (15, 8.03)])
def test_the_simple_scenario_has_the_thesiss_degree_and_noise(reach, degree):
    drawn = [scenarios.simple(reach, 3, seed) for seed in range(600)]
    assert np.mean([(s.network.columns.ends < 10).sum() / 10 for s in drawn]) == pytest.approx(
        degree, abs=0.13
    )
    noise = np.concatenate([range_errors(s)[0] for s in drawn])
    assert stats.kstest(noise / np.sqrt(3), "norm").pvalue > 0.001


def test_outliers_only_lengthen_the_same_draw():
    extra = np.concatenate(
        [
            np.subtract(*(scenarios.simple(15, 1, seed, outliers=o).network.columns.range for o in (0.1, 0)))
            for seed in range(100)
        ]
    )
    assert np.mean(extra > 0) == pytest.approx(0.1, abs=0.015)
    assert ((extra == 0) | ((extra >= 2) & (extra <= 10))).all()


def test_the_large_scenario_links_exactly_the_pairs_in_reach():
    large = scenarios.large(seed=1)
    points = np.array([*large.truth.values(), *large.network.anchors.values()])
    assert (len(large.truth), len(large.network.anchors)) == (100, 13)
    assert len(large.network.ranges) == np.triu(spatial.distance_matrix(points, points)[:100] <= 20, 1).sum()
    assert large.network.anchors["a4"] == pytest.approx((200 / 6, 200 / 6))
    with pytest.raises(InputError):
        scenarios.large(variance=0)


def test_the_stand_in_is_as_described():
    setups = [stand_in.campaign(2, seed).scenario() for seed in range(12)]
    assert {(len(s.requests), s.origin) for s in setups} == {(38, "simulated stand-in")}
    assert 0.2 < np.mean([np.mean(np.abs(range_errors(s)[1]) > 3) for s in setups]) < 0.26
    assert np.mean([errors(s, solve_all(s, "vmp")) <= 2 for s in setups]) == pytest.approx(0.45, abs=0.07)


def test_setup_1_has_a_second_node_that_moves():
    roles = {
        role: stand_in.campaign(1).scenario(rtd=True, walker=role) for role in ("mobile", "anchor", "absent")
    }
    sizes = [(len(s.requests[0].network.anchors), len(s.requests[0].truth)) for s in roles.values()]
    assert sizes == [(8, 2), (9, 1), (8, 1)]
    walk = np.array([request.truth["08"] for request in roles["mobile"].requests])
    assert walk[:, 1].min() < 1 < walk[:, 1].max()  # it crosses the trolley's track
    assert np.linalg.norm(np.diff(walk, axis=0), axis=1) == pytest.approx(0.5)
