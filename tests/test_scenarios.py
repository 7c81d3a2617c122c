import numpy as np
import pytest
import shapely
from scipy import spatial, stats

from vmploc import InputError, ranging, scenarios, stand_in
from vmploc.studies.requests import range_errors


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


@pytest.mark.parametrize("setup", [1, 2])
def test_the_stand_ins_readings_follow_the_path_loss_model_that_it_names(setup):
    """Against a regression. The errors that its constants were fitted to would prove nothing."""
    links = [link for seed in range(30) for link in stand_in.campaign(setup, seed).rssi]
    decibels, levels = (
        10 * np.log10([link.distance for link in links]),
        np.array([link.readings for link in links]),
    )
    line, model = stats.linregress(decibels, levels.mean(axis=1)), ranging.GLOBAL
    assert -line.slope == pytest.approx(model.exponent, abs=0.1)
    assert line.intercept == pytest.approx(model.p0, abs=1)
    shadowing = levels.mean(axis=1) - line.intercept - line.slope * decibels
    assert shadowing.std() == pytest.approx(stand_in.SHADOWING[setup], rel=0.06)
    unsteady, spreads = np.array([link.a == stand_in.UNRELIABLE for link in links]), levels.std(axis=1)
    assert (spreads[unsteady].mean() > 2 * spreads[~unsteady].mean()) == (setup == 2)


def test_the_stand_in_has_the_published_counts_and_says_that_it_is_simulated():
    setup = stand_in.campaign(2).scenario()
    assert (len(setup.requests), setup.origin) == (38, "simulated stand-in")
    assert {(len(each.network.anchors), len(each.truth)) for each in setup.requests} == {(4, 4)}


def test_setup_1_stands_where_the_public_record_has_it():
    site = stand_in.campaign(1).scenario(rtd=True)
    recorded = [(0.85, 0), (6, 0.81), (11.78, -5.55), (19.52, -0.69), (28.61, -0.74), (30.57, 2.8)]
    assert set(recorded) <= {tuple(place) for place in site.requests[0].network.anchors.values()}
    stops = {node: {tuple(r.truth[node].round(2)) for r in site.requests} for node in ("400", "08")}
    assert {(2.12, 0), (24.62, 0), (31.12, 0), (30, 5.88)} <= stops["400"] and len(stops["400"]) == 43
    assert {(12.5, 2), (12.5, 0), (10, 0), (10, -2)} <= stops["08"]
    assert site.floor_plan.shape.bounds == (-0.5, -8.28, 32.6, 7.08)
    assert site.floor_plan.shape.covers(shapely.MultiPoint([*recorded, *stops["400"], *stops["08"]]))
    assert site.origin == "simulated stand-in"


def test_setup_1_has_a_second_node_that_moves():
    roles = {
        role: stand_in.campaign(1).scenario(rtd=True, walker=role) for role in ("mobile", "anchor", "absent")
    }
    sizes = [(len(s.requests[0].network.anchors), len(s.requests[0].truth)) for s in roles.values()]
    assert sizes == [(8, 2), (9, 1), (8, 1)]
    walk = np.array([request.truth["08"] for request in roles["mobile"].requests])
    assert walk[:, 1].min() < 1 < walk[:, 1].max()  # it crosses the trolley's track
    assert np.linalg.norm(np.diff(walk, axis=0), axis=1) == pytest.approx(0.5)
