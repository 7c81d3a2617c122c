import numpy as np
import pytest

from vmploc import GaussianPrior, InputError, Protocol, locate, scenarios
from vmploc.theory import NodeProblem

EXAMPLE = scenarios.simple(15, 1, 2)
RESTLESS = scenarios.simple(10, 1, 23)
every_method = pytest.mark.parametrize("method", ["vmp", "bvmp", "mbp"])


def solve(method="vmp", iterations=15, example=EXAMPLE, **protocol):
    return locate(
        example.network, method, example.prior, iterations, protocol=Protocol(**protocol), history=True
    )


def broadcasts(solution):
    return sum(solution.traffic[node].messages for node in solution.means)


def test_messages_and_numbers_are_counted():
    for method, size in (("vmp", 3), ("bvmp", 7)):
        solution = solve(method)
        assert {solution.traffic[node][:2] for node in solution.means} == {(15, 15 * size)}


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
    assert (declined.status["m5"], declined.traffic["m5"].messages) == ("unlocated", 0)


@every_method
def test_sending_on_change_saves_messages_and_little_else(method):
    always, thrifty = (solve(method, 60, send_on_change=thrift, tolerance=0.01) for thrift in (False, True))
    assert broadcasts(thrifty) < 0.6 * broadcasts(always)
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
    assert one.traffic == two.traffic


def followers_that_moved(iteration, **protocol):
    """Each follower hangs on one leader, whose belief changes once: in the first iteration."""
    links = [(a, f"leader{i}", 5, 0.1) for i in range(600) for a in "AB"]
    links += [(f"leader{i}", f"follower{i}", 2, 1000) for i in range(600)]
    network = type(EXAMPLE.network)({"A": (0, 0), "B": (6, 0)}, links)
    near = {f"follower{i}": GaussianPrior((9, 9), 1e4) for i in range(600)}
    prior = {node: near.get(node, EXAMPLE.prior) for node in network.mobiles}
    history = locate(network, "vmp", prior, iteration, protocol=Protocol(**protocol), history=True).history
    return np.mean([not np.array_equal(history[1][f].mean, history[-1][f].mean) for f in near])


@pytest.mark.parametrize(("iteration", "delay"), [(2, 1.0), (3, 2.0), (4, 6.0)])
def test_late_messages_arrive_as_their_distribution_says(iteration, delay):
    late = np.exp(-1 / delay)  # the chance of missing one time-out
    timing = {"delay": 5 * delay, "timeout": 5, "tolerance": 0}
    used = followers_that_moved(iteration, **timing)
    discarded = followers_that_moved(iteration, on_late="discard", **timing)
    assert used == pytest.approx(1 - late ** sum(range(iteration)), abs=0.06)
    assert discarded == pytest.approx(1 - late ** (iteration - 1), abs=0.06)


@every_method
@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
def test_a_long_time_out_changes_nothing_and_a_short_one_only_slows(method, schedule):
    prompt = solve(method, 80, schedule=schedule).means.rows
    assert np.array_equal(solve(method, 80, schedule=schedule, delay=1, timeout=1e3).means.rows, prompt)
    slow = solve(method, 80, schedule=schedule, delay=1.5).means.rows
    assert not np.array_equal(slow, prompt) and slow == pytest.approx(prompt, abs=0.2)


@pytest.mark.parametrize("wrong", [{"delay": -1}, {"timeout": 0}, {"delay": np.nan}, {"on_late": "wait"}])
def test_impossible_timing_is_refused(wrong):
    with pytest.raises(InputError):
        Protocol(**wrong)


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
def test_every_node_that_swings_by_metres_is_alternating_and_no_still_one(method):
    swinging = 0
    for seed in range(23, 70):
        solution = solve(method, example=scenarios.simple(10, 1, seed))
        for node in solution.means:
            older, old, before, last = (step[node].mean for step in solution.history[-4:])
            back, forth = before - old, last - before
            if min(map(np.linalg.norm, (back, forth))) > 2 and np.linalg.norm(back + forth) < 1.5:
                swinging += 1
                assert node in solution.alternating
            if np.ptp([older, old, before, last], axis=0).max() < 0.005:
                assert node not in solution.alternating
    assert swinging > 20


@pytest.mark.parametrize("method", ["vmp", "bvmp"])
def test_the_random_search_is_seeded_finds_minima_and_misses_some(method):
    def search(example, seed):
        options = {"search": "random", "protocol": Protocol(seed=seed), "history": True}
        return locate(example.network, method, example.prior, 4, **options)

    assert np.array_equal(search(RESTLESS, 1).means.rows, search(RESTLESS, 1).means.rows)
    gaps = []
    for seed in range(12):
        example = scenarios.simple(10, 1, seed)
        before, after = search(example, seed).history[-2:]
        for node in example.network.mobiles:
            problem = NodeProblem.of(example.network, node, before, example.prior)
            best = problem.solve(len(after[node].weights) if method == "bvmp" else 1, effort=16)
            gaps.append(problem.divergence(after[node]) - problem.divergence(best))
    assert min(gaps) > -0.02 and np.median(gaps) < 0.01 and max(gaps) > 0.1
    with pytest.raises(InputError, match="vmp, bvmp"):
        locate(EXAMPLE.network, "joint", search="random")
