import numpy as np
import pytest

from vmploc import InputError, Protocol, locate, scenarios

EXAMPLE = scenarios.simple(15, 1, 2)
RESTLESS = scenarios.simple(10, 1, 23)
every_method = pytest.mark.parametrize("method", ["vmp", "bvmp", "mbp"])


def solve(method="vmp", iterations=15, example=EXAMPLE, **protocol):
    return locate(
        example.network, method, example.prior, iterations, protocol=Protocol(**protocol), history=True
    )


def test_messages_and_numbers_are_counted():
    for method, size in (("vmp", 3), ("bvmp", 7)):
        assert set(solve(method).messages_sent.values()) == {15}
        assert set(solve(method).numbers_sent.values()) == {15 * size}


def test_when_everything_is_lost_keep_repeats_the_first_iteration():
    assert solve(loss=1.0).means.rows == pytest.approx(solve(iterations=1).means.rows)
    assert not solve(loss=1.0, stop="convergence").converged


def test_when_everything_is_lost_drop_leaves_the_anchors():
    network = EXAMPLE.network
    alone = type(network)(
        network.anchors, [link for link in network.ranges if link.a[0] == "a"], network.mobiles
    )
    well_placed = [node for node in network.mobiles if sum(link.b == node for link in alone.ranges) == 3]
    dropped, expected = solve(loss=1.0, on_loss="drop"), locate(alone, "vmp", EXAMPLE.prior)
    assert well_placed
    assert all(dropped.means[node] == pytest.approx(expected.means[node], abs=1e-3) for node in well_placed)


def test_messages_are_lost_at_the_stated_rate():
    # Each follower hangs on one leader, and stands still in iteration 2 if it misses the leader's news.
    links = [(a, f"leader{i}", 5, 0.1) for i in range(400) for a in "AB"]
    links += [(f"leader{i}", f"follower{i}", 2, 0.1) for i in range(400)]
    network = type(EXAMPLE.network)({"A": (0, 0), "B": (6, 0)}, links)
    history = locate(network, "vmp", EXAMPLE.prior, 2, protocol=Protocol(loss=0.3), history=True).history
    still = [
        np.array_equal(history[1][f"follower{i}"].mean, history[2][f"follower{i}"].mean) for i in range(400)
    ]
    assert np.mean(still) == pytest.approx(0.3, abs=0.07)


@every_method
def test_loss_depends_on_the_seed_alone(method):
    first, again, other = (solve(method, 5, loss=0.3, seed=seed).means.rows for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_link_dies_in_its_iteration():
    pair = next(link[:2] for link in EXAMPLE.network.ranges if link.a[0] == "m")
    healthy, cut = solve(), solve(dead_links={pair[::-1]: 6}, on_loss="drop")
    assert np.array_equal(healthy.history[5][pair[0]].mean, cut.history[5][pair[0]].mean)
    assert not np.array_equal(healthy.history[6][pair[0]].mean, cut.history[6][pair[0]].mean)
    with pytest.raises(InputError, match="not in the network"):
        solve(dead_links={("m4", "nobody"): 1})


@every_method
def test_a_node_that_declines_is_as_good_as_absent(method):
    declined, absent = (
        solve(method, declined=["m5"]),
        locate(EXAMPLE.network.without("m5"), method, EXAMPLE.prior),
    )
    assert declined.means.rows == pytest.approx(absent.means.rows)
    assert (declined.status["m5"], declined.messages_sent["m5"]) == ("unlocated", 0)


@every_method
def test_sending_on_change_saves_messages_and_little_else(method):
    always, thrifty = (solve(method, 60, send_on_change=thrift, tolerance=0.01) for thrift in (False, True))
    assert thrifty.messages_sent.rows.sum() < 0.6 * always.messages_sent.rows.sum()
    assert thrifty.means.rows == pytest.approx(always.means.rows, abs=0.1)


@every_method
def test_stopping_on_convergence(method):
    stopped = solve(method, 200, stop="convergence")
    assert stopped.converged and stopped.iterations < 100
    assert len(stopped.history) == stopped.iterations + 1
    assert stopped.means.rows == pytest.approx(solve(method, 200).means.rows, abs=0.03)


def test_alternation_is_reported_and_one_at_a_time_ends_it():
    parallel = solve("vmp", 500, RESTLESS, stop="convergence")
    assert {"m6", "m9"} <= set(parallel.alternating)
    assert not parallel.converged and parallel.iterations < 500
    sequential = solve("vmp", 500, RESTLESS, stop="convergence", schedule="sequential")
    assert sequential.converged and not sequential.alternating


@pytest.mark.parametrize("method", ["vmp", "mbp"])
def test_threads_change_no_digit(method):
    large = scenarios.large(tiles=12)
    one, two = (
        locate(large.network, method, large.prior, 3, protocol=Protocol(loss=0.1), threads=n) for n in (1, 2)
    )
    assert np.array_equal(one.means.rows, two.means.rows)
    assert np.array_equal(one.numbers_sent.rows, two.numbers_sent.rows)
