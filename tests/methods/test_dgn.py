"""Distributed Gauss–Newton. All data are simulated, except on the Trento site."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import optimize
from scipy.sparse import csgraph, csr_array

from builders import SQUARE, exact, from_the_truth
from vmploc import (
    DGN,
    GaussianPrior,
    InputError,
    Link,
    Network,
    Protocol,
    Radio,
    cramer_rao,
    datasets,
    locate,
    scenarios,
)
from vmploc.core.radio import Settings
from vmploc.methods.dgn import words


def pooled(cases, *arguments, **options):
    """Errors, radii and which are ok, of the mobiles that have a path to an anchor."""
    rows = []
    for case in cases:
        found = locate(case.network, "dgn", *arguments, **options)
        own = np.array([case.errors(found.positions), found.radius95.rows, found.status.rows == "ok"])
        rows.append(own[:, found.status.rows != "unlocated"])
    errors, radii, ok = np.hstack(rows)
    return errors, radii, ok > 0


@pytest.mark.parametrize(("shape", "most"), [("square", 1.25), ("C", 1.5), ("corridor", 1.5), ("cube", 1.25)])
@pytest.mark.parametrize(("loss", "rounds"), [(0, 300), (0.2, 500)])
def test_it_nears_least_squares_from_the_truth_and_knows_its_error(shape, most, loss, rounds):
    cases = [scenarios.many_hops(shape, 60, seed, links=12) for seed in range(24)]
    errors, radii, ok = pooled(cases, iterations=rounds, protocol=Protocol(loss=loss))
    assert np.median(errors) < most * np.median([from_the_truth(case) for case in cases])
    assert np.mean(errors <= radii) > 0.88
    assert np.mean(ok & (errors > 3 * radii)) < 0.01 and ok.mean() > 0.5


def test_with_gaussian_noise_it_ends_at_scipys_least_squares_fit_with_the_prior():
    case, prior = scenarios.many_hops("square", 25, 1, std=0.3), GaussianPrior((10, 14), 3)
    network, anchors = case.network, np.array([*case.network.anchors.values()])

    def residuals(flat):
        a, b = np.vstack([flat.reshape(-1, 2), anchors])[network.columns.ends.T]
        misses = (network.columns.range - np.linalg.norm(a - b, axis=1)) / 0.3
        return np.append(misses, (flat.reshape(-1, 2) - prior.mean) / prior.std)

    best = optimize.least_squares(residuals, np.ravel([case.truth[node] for node in network.mobiles])).x
    found = locate(network, "dgn", prior, 600, noise="gaussian").positions.rows
    assert found == pytest.approx(best.reshape(-1, 2), abs=0.01)


def test_the_copies_scatter_as_the_cramer_rao_bound_says():
    case = scenarios.many_hops("square", 30, 2, std=0.02, links=14)
    runs = [locate(case.network, "dgn", noise="gaussian", protocol=Protocol(seed=seed)) for seed in range(20)]
    traces = [[np.trace(run.beliefs[node].covariances[0]) for node in run.beliefs] for run in runs]
    bound = np.array([*cramer_rao(case.network, case.truth).values()])
    assert np.median(np.sqrt(np.mean(traces, axis=0) / 1.2) / bound) == pytest.approx(1, abs=0.1)


def test_outliers_and_an_unknown_noise_cost_little():
    clean, dirty = (
        [scenarios.many_hops("square", 60, seed, **options) for seed in range(10)]
        for options in ({}, {"outliers": 0.08, "std_known": False})
    )
    errors, radii, _ = pooled(dirty)
    assert np.median(errors) < 1.5 * np.median(pooled(clean)[0]) and np.mean(errors <= radii) > 0.9
    assert np.median(pooled(dirty, noise="gaussian")[0]) > 2 * np.median(errors)


@pytest.mark.parametrize("std", [0.1, 0.8])
def test_it_learns_the_noise(std):
    learned = locate(
        scenarios.many_hops("square", 100, 3, std=std, std_known=False).network, "dgn"
    ).calibration
    assert learned.noise == pytest.approx(std, rel=0.35) and learned.learned == ("noise",)


def test_signal_strength_is_fitted_in_decibels():
    anchors, place, rng = np.array([*SQUARE.values()], float), np.array([2.0, 3.0]), np.random.default_rng(0)
    ranges = np.linalg.norm(anchors - place, axis=1) * np.exp(rng.normal(0, 0.2, len(anchors)))
    network = Network(
        SQUARE, [Link("m", name, metres, 0.2 * metres, True) for name, metres in zip(SQUARE, ranges)]
    )
    best = optimize.least_squares(lambda x: np.log(np.linalg.norm(anchors - x, axis=1) / ranges), place).x
    assert locate(network, "dgn", noise="gaussian").positions["m"] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("rounds", [1, 3, 8, 12])
def test_after_k_rounds_nothing_depends_on_a_range_more_than_k_hops_away(rounds):
    drawn = scenarios.many_hops("corridor", 100, 0).network
    network = Network(drawn.anchors, drawn.ranges)
    ends, count = network.columns.ends, len(network.nodes)
    hops = csgraph.shortest_path(csr_array((np.ones(len(ends)), ends.T), (count, count)), directed=False)
    last = int(np.argmax(hops[ends[:, 0], -1]))
    away = hops[ends[last]].min(axis=0)[: len(network.mobiles)]
    links = [*network.ranges]
    links[last] = links[last]._replace(range=500.0)
    before, after = (
        locate(each, "dgn", iterations=rounds) for each in (network, Network(network.anchors, links))
    )
    far = away > rounds
    assert far.sum() > 10
    for field in ("positions", "radius95", "reasons"):
        assert np.array_equal(getattr(before, field).rows[far], getattr(after, field).rows[far])
    assert not np.array_equal(before.radius95.rows, after.radius95.rows)


def test_a_change_travels_a_hop_a_round_at_most_in_every_stage():
    rng, count = np.random.default_rng(0), 400
    places = np.column_stack([np.arange(count), 3 * (np.arange(count) % 2)]) + rng.normal(0, 0.3, (count, 2))
    anchors = {f"n{i}": places[i] for i in range(0, count, 7)}
    network = exact(anchors, {f"n{i}": places[i] for i in range(count) if i % 7}, reach=4.5)
    links = [*network.ranges]
    first = min(range(len(links)), key=lambda k: int(links[k].a[1:]) + int(links[k].b[1:]))
    links[first] = links[first]._replace(range=links[first].range + 0.5)
    network = Network(anchors, network.ranges)
    runs = [locate(each, "dgn", iterations=50, history=True) for each in (network, Network(anchors, links))]
    ends, names = network.columns.ends, network.mobiles
    graph = csr_array((np.ones(len(ends)), ends.T), (count, count))
    away = csgraph.shortest_path(graph, directed=False, indices=ends[first]).min(axis=0)
    for turn, (one, other) in enumerate(zip(runs[0].history, runs[1].history)):
        changed = [not all(map(np.array_equal, one[node], other[node])) for node in names]
        assert away[: len(names)][changed].max(initial=0) <= turn
    assert any(changed) and away.max() > 60


@pytest.mark.parametrize("rounds", [1, 2, 5, 15])
def test_a_radio_that_has_not_settled_says_so(rounds):
    case = scenarios.many_hops("square", 100, 1)
    found = locate(case.network, "dgn", iterations=rounds)
    assert not found.converged and "ok" not in set(found.status.values())
    assert np.mean(case.errors(found.positions) <= found.radius95.rows) > 0.9


def test_two_anchors_leave_two_places_unless_the_prior_decides():
    anchors, truth = {"A": (0, 0), "B": (10, 0)}, {"m": (3, 4), "n": (7, 5), "o": (5, 9), "p": (1, 8)}
    network = exact(anchors, truth, 0.05)
    open_ = locate(network, "dgn")
    assert set(open_.reasons.values()) == {"two places"}
    assert all(open_.alternatives[node].position[1] * open_.positions[node][1] < 0 for node in truth)
    for side in (1, -1):
        found = locate(network, "dgn", GaussianPrior((5, 6 * side), 3))
        assert found.positions.rows == pytest.approx(np.array([*truth.values()]) * (1, side), abs=0.05)
        assert set(found.status.values()) == {"ok"}
    assert set(locate(exact({"A": (0, 0)}, truth), "dgn").reasons.values()) == {"ring"}


@pytest.mark.parametrize("shape", ["square", "cube"])
@pytest.mark.parametrize("protocol", [{}, {"loss": 0.3, "seed": 4}, {"dead": 20}, {"dead": 1}])
def test_the_class_gives_what_the_fast_loop_gives(shape, protocol):
    network = scenarios.many_hops(shape, 20, 0, std_known=False).network
    again = network.ranges[3]._replace(range=network.ranges[3].range + 0.1)
    network = Network(network.anchors, [*network.ranges, again, ("x", "y", 1.0)])
    if "dead" in protocol:
        protocol = {"dead_links": {link[:2]: protocol["dead"] for link in network.ranges[::9]}}
    options = {"iterations": 50, "protocol": Protocol(**protocol), "history": True}
    fast, slow = (locate(network, method, **options) for method in ("dgn", DGN))
    for field in ("positions", "radius95"):
        assert getattr(fast, field).rows == pytest.approx(getattr(slow, field).rows, abs=1e-9)
    assert fast.history[30][network.mobiles[0]].mean == pytest.approx(
        slow.history[30][network.mobiles[0]].mean
    )
    assert (dict(fast.reasons), fast.traffic, fast.calibration) == (
        dict(slow.reasons),
        slow.traffic,
        slow.calibration,
    )
    assert fast.reasons["x"] == "no path" and len(fast.history) == 51


@pytest.mark.parametrize("shape", ["square", "cube"])
def test_every_message_fits_into_100_bytes_however_dense_the_network(shape):
    sizes = []

    class Measured(DGN):
        def send(self):
            said = super().send()
            sizes.append(0 if said is None else said.nbytes)
            return said

    case = scenarios.many_hops(shape, 80, 0, links=70)
    anchors = {**case.network.anchors, **{node: case.truth[node] for node in case.network.mobiles[:6]}}
    found = locate(Network(anchors, case.network.ranges), Measured, iterations=60)
    assert 90 < max(sizes) <= 100
    assert max(np.linalg.norm(place - case.truth[node]) for node, place in found.positions.items()) < 0.3


@pytest.mark.parametrize("protocol", [Protocol(loss=0.5), Protocol(loss=0.95), Protocol(delay=0.7)])
def test_heavy_loss_and_delay_slow_it_but_do_not_make_it_sure_and_wrong(protocol):
    errors, radii, ok = pooled(
        [scenarios.many_hops("square", 30, seed) for seed in range(3)], protocol=protocol
    )
    assert errors.max() < 100 and not (ok & (errors > 3 * radii)).any()
    assert protocol.loss > 0.9 or np.median(errors) < 0.2


@pytest.mark.parametrize(
    "option", [{"schedule": "sequential"}, {"send_on_change": True}, {"stop": "convergence"}]
)
def test_a_protocol_that_it_cannot_follow_is_refused(option):
    with pytest.raises(InputError, match="dgn"):
        locate(exact(SQUARE, {"m": (3, 5)}), "dgn", protocol=Protocol(**option))


@given(st.floats(-9e6, 9e6), st.floats(-1e14, 1e14))
def test_words_keep_a_rough_number_to_a_twentieth_of_a_per_cent_and_a_place_exactly(rough, exactly):
    said = np.zeros(words.WORDS, np.int16)
    words.write_place(said, words.write_rough(said, 0, rough), (exactly, 1.0, -2.5), 3)
    assert words.read_place(said, 1, 3) == (exactly, 1.0, -2.5)
    assert words.read_rough(said, 0) == pytest.approx(rough, rel=5e-4, abs=1e-9)


@settings(deadline=None, max_examples=40)
@given(
    st.lists(arrays.arrays(np.int16, st.integers(1, 60)), min_size=40, max_size=40), st.sampled_from([2, 3])
)
def test_no_message_makes_a_radio_raise_or_answer_nan(messages, size):
    links = Link("m", "a", 3.0, 0.1), Link("m", "b", 4.0)
    radio = DGN(Radio("m", size, GaussianPrior([0] * size, 9), None, links, None, Settings(40)))
    for turn, said in enumerate(messages, 1):
        said[0] = turn
        radio.send()
        radio.receive(
            {"a": said, "b": said.astype(float) if turn % 5 == 0 else np.append(said[:1], said[:0:-1])}
        )
    assert all(np.isfinite(part).all() for part in radio.estimate())


@pytest.mark.needs_data
def test_on_the_trento_site_it_is_as_good_as_the_joint_fit():
    site = datasets.trento()
    errors, radii, _ = pooled([site])
    assert np.median(errors) < 1.15 * np.median(site.errors(locate(site.network).positions))
    assert np.mean(errors <= radii) > 0.85
