import pickle
import tracemalloc

import numpy as np
import pytest
import shapely

from vmploc import Angle, FloorPlan, GaussianPrior, InputError, Link, Network, Protocol, scenarios


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        (("A", "m", np.nan, 1), "finite"),
        (("A", "m", np.inf, 1), "finite"),
        (("A", "m", 1, np.nan), "positive"),
        (("A", "m", 1, 0), "positive"),
        (("A", "m", 1, -1), "positive"),
        (("m", "m", 1, 1), "self-link"),
        (("A", "m"), "metres"),
        (("A", "m", "far", 1), "metres"),
        (Link("A", "m", -1, 1, True), "logarithmic"),
    ],
)
def test_a_bad_link_is_named(link, cause):
    with pytest.raises(InputError, match=cause):
        Network({"A": (0, 0)}, [link])


@pytest.mark.parametrize("point", [(np.nan, 0), (1,), (1, 2, 3), "12", None])
def test_a_bad_anchor_is_refused(point):
    with pytest.raises(InputError, match="anchor"):
        Network({"A": (0, 0), "B": point}, [])


def test_a_network_is_immutable_and_survives_pickling():
    network = Network({"A": (0, 0)}, [("m", "A", 1, 1)], ["lonely"])
    with pytest.raises(TypeError):
        network.anchors["B"] = (1, 1)
    with pytest.raises(AttributeError):
        network.ranges = ()
    assert pickle.loads(pickle.dumps(network)) == network
    assert network.nodes == ("lonely", "m", "A")


def test_columns_and_links_agree_with_what_was_given():
    given = [
        Link("m", "B", 2.5, 0.1),
        Link("A", "n", 3.0),
        Link("n", "m", 4.0, 1.0, True),
        Link("B", "A", -1.0),
    ]
    network = Network(
        {"A": (0, 0), "B": (1, 0)}, iter([given[0], Angle("A", "k", 5), *given[1:]]), ["z", "B"]
    )
    assert network.nodes == ("z", "m", "k", "n", "A", "B") and network.ranges == tuple(given)
    assert network.columns.ends.tolist() == [[1, 5], [4, 3], [3, 1], [5, 4], [4, 2]]
    assert network.links == (*given, Angle("A", "k", 5)) and network != network.without("k")


def test_a_network_keeps_no_object_for_each_link():
    tracemalloc.start()
    network = Network({"A": (0, 0)}, (("A", i % 50, i / 7, 0.1) for i in range(20_000)))
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size < 40 * network.range_count
    assert (example := scenarios.large()).network == example.network.with_readings(example.network.ranges)


def test_a_floor_plans_gaussian_has_its_sampled_moments():
    floor = FloorPlan(
        [(0, 0), (0, 12), (9, 12), (9, 6), (16, 6), (16, 0)], [[(2, 2), (5, 2), (5, 5), (2, 5)]]
    )
    points = np.random.default_rng(0).uniform(0, 16, (400_000, 2))
    points = points[shapely.contains_xy(floor.shape, *points.T)]
    assert floor.gaussian.mean == pytest.approx(points.mean(axis=0), abs=0.03)
    assert floor.gaussian.std**2 == pytest.approx(points.var(axis=0).mean(), rel=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FloorPlan([(0, 0), (1, 1)]),
        lambda: FloorPlan([(0, 0), (1, 1), (1, 0), (0, 1)]),
        lambda: FloorPlan(shapely.Point(0, 0)),
        lambda: GaussianPrior((0, 0), 0),
        lambda: GaussianPrior((np.nan, 0), 1),
        lambda: Protocol(loss=1.5),
        lambda: Protocol(declined="m1"),
        lambda: Protocol(send_on_change=True, on_loss="drop"),
    ],
)
def test_bad_priors_and_protocols_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("fifth", [1, 0, 12.5, "los"])
def test_a_fifth_number_is_not_taken_for_signal_strength(fifth):
    with pytest.raises(InputError, match="a range must be"):
        Network({"A": (0, 0)}, [("A", "m", 5, 0.3, fifth)])
