import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vmploc import InputError, Link, ranging
from vmploc.ranging import DATA_SHEET, GLOBAL, PathLoss


def test_table_one():
    assert GLOBAL.range(-67) == pytest.approx(10)
    assert DATA_SHEET.rssi(10) == pytest.approx(-72)
    assert (GLOBAL.sigma, DATA_SHEET.sigma) == (5.8, 5.0)


def test_a_fit_recovers_each_nodes_model():
    rng = np.random.default_rng(0)
    d, nodes = rng.uniform(1, 30, 8000), ["x", "y"] * 4000
    rssi = rng.normal(np.tile([-40, -50], 4000) - 25 * np.log10(d), 4)
    for model, p0 in zip(PathLoss.fit_per_node(nodes, d, rssi).values(), (-40, -50)):
        assert (model.p0, model.exponent, model.sigma) == pytest.approx((p0, 2.5, 4), rel=0.03)
    with pytest.raises(InputError):
        PathLoss.fit([2, 2, 2], [-50, -51, -52])


def test_an_rssi_links_deviation_matches_sampling():
    readings = np.random.default_rng(0).normal(-67, 5.8, 100_000)
    for variance in ("shadowing", "readings"):
        link = GLOBAL.link("a", "b", readings, variance)
        assert link.std / link.range == pytest.approx(np.log(GLOBAL.range(readings)).std(), rel=0.01)


def test_identical_readings_never_give_a_variance_of_zero():
    assert GLOBAL.link("a", "b", [-60] * 9, "readings").std > 0.1
    assert ranging.combine([2.5] * 9).std == 0.01


@pytest.mark.parametrize(
    ("readings", "value", "discarded"),
    [
        ([2.1, 2.0, 187.3, 2.1, -3900, np.nan], 2.1, 3),
        ([2.1, 187.3], 2.1, 1),
        ([2.1, -3900], 2.1, 1),
        ([2, 2.2], 2.1, 0),
    ],
)
def test_wild_readings_are_discarded(readings, value, discarded):
    combined = ranging.combine(readings)
    assert (combined.value, combined.discarded) == (pytest.approx(value), discarded)


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(-100, 100)), min_size=1))
def test_groups_are_combined_as_each_would_be_alone(pairs):
    groups, values = np.array(pairs).T
    together = ranging.combine_groups(values, groups)
    for group in set(groups):
        own = values[groups == group]
        assert together.value[int(group)] == ranging.combine(own).value
        assert own.min() <= together.value[int(group)] <= own.max()


def test_round_trip():
    assert ranging.round_trip("a", "b", 1.1e-6, 1e-6)[2:4] == pytest.approx((14.9896229, 0.25))
    assert ranging.round_trip("a", "b", 1e-7, line_of_sight=False).std == 1.5


def test_fusion_weighs_by_variance_and_widens_on_disagreement():
    assert ranging.fuse([("a", "b", 10, 1), ("b", "a", 11, 2)])[2:4] == pytest.approx((10.2, 0.8**0.5))
    assert ranging.fuse([("a", "b", 10, 0.1), ("a", "b", 14, 0.1)])[2:4] == pytest.approx((12, 2))
    assert ranging.fuse([Link("a", "b", 4, 2, True), Link("a", "b", 9, 4.5, True)]).range == pytest.approx(6)
    with pytest.raises(InputError):
        ranging.fuse([("a", "b", 1, 1), ("a", "c", 1, 1)])


def test_the_three_estimators_are_those_of_a_log_normal():
    model = ranging.PathLoss(-45, 2.5, 6)
    distance = stats.lognorm(6 * np.log(10) / 25, scale=10)  # at −70 dBm
    grid = np.linspace(1, 20, 20_000)
    expected = {
        "median": distance.median(),
        "mean": distance.mean(),
        "mode": grid[distance.pdf(grid).argmax()],
    }
    for estimator, value in expected.items():
        link = model.link("a", "b", [-69, -71], estimator=estimator)
        assert (link.range, link.logarithmic) == (pytest.approx(value, rel=1e-3), estimator == "median")
    with pytest.raises(InputError, match="estimator"):
        model.range(-70, "best")
