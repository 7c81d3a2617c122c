"""Many requests merged into one network, and one large network cut into patches, against the plain way."""

import pickle

import numpy as np
import pytest

from builders import SQUARE, misread
from vmploc import FloorPlan, InputError, Link, Network, locate, locate_all, scenarios
from vmploc.core import batches
from vmploc.core.problem import prepare
from vmploc.methods.joint import fitting, patches
from vmploc.methods.joint.calibration import Calibrator, absorbed
from vmploc.methods.joint.effects import EFFECTS
from vmploc.methods.joint.fit import Fit, Terms
from vmploc.methods.joint.learning import evidence_for
from vmploc.methods.joint.noise import first_guess
from vmploc.methods.joint.search.components import Search
from vmploc.methods.joint.stacking import stack

HIGH = {name: (*point, 3 - i % 2) for i, (name, point) in enumerate(SQUARE.items())}


def requests(count, anchors=SQUARE, offsets=(0, 0, 0, 0)):
    """Tags that hear all anchors, or too few; some with a companion, a wild range, or a silent one."""
    rng, points, found = np.random.default_rng(1), np.array([*anchors.values()], float), []
    for k in range(count):
        tag, other = np.column_stack([rng.uniform((1, 1), (9, 7), (2, 2)), np.ones(2)])[:, : points.shape[1]]
        ranges = np.linalg.norm(points - tag, axis=1) + offsets + rng.normal(0, 0.05, 4)
        ranges[0] += 4 * (k % 23 == 5)
        links = [*zip(anchors, [f"t{k % 3}"] * 4, ranges)][: {7: 2, 9: 1}.get(k % 29, 4)]
        if k % 11 == 0:
            links += [("u", name, np.linalg.norm(at - other)) for name, at in zip("ABC", points)]
            links += [
                ("u", f"t{k % 3}", np.linalg.norm(tag - other)),
                ("A", "C", np.linalg.norm(points[0] - points[2])),
            ]
        found.append(Network(anchors, links, ["silent"] * (k % 31 == 3)))
    return found


@pytest.mark.parametrize(
    ("anchors", "options"),
    [(SQUARE, {}), (SQUARE, {"prior": FloorPlan([*SQUARE.values()])}), (HIGH, {"height": 1.0})],
)
def test_merged_requests_get_the_answers_that_they_get_side_by_side(anchors, options, monkeypatch):
    networks, calls, merge = requests(120, anchors), [], batches.merge
    monkeypatch.setattr(batches, "merge", lambda each: calls.append(each) or merge(each))
    merged = locate_all(networks, **options)
    monkeypatch.setattr(batches, "MANY", 1000)
    plain = locate_all(networks, **options)
    assert len(calls) == 1 and merged[0].calibration.noise == pytest.approx(
        plain[0].calibration.noise, rel=0.01
    )
    assert {"ok", "ambiguous", "unlocated"} <= {status for each in plain for status in each.status.values()}
    assert sum(dict(a.reasons) != dict(b.reasons) for a, b in zip(merged, plain)) <= 1
    for network, ours, expected in zip(networks, merged, plain):
        assert ours.network is network and ours.traffic == expected.traffic
        if set(expected.status.values()) == {"ok"}:
            assert ours.positions.rows == pytest.approx(expected.positions.rows, abs=0.02)
            assert ours.radius95.rows == pytest.approx(expected.radius95.rows, rel=0.15)
            assert ours.link_scores == pytest.approx(expected.link_scores, abs=0.3, rel=0.02, nan_ok=True)
            for node in network.mobiles:
                assert ours.beliefs[node].mean == pytest.approx(ours.means[node][:2])
    assert pickle.loads(pickle.dumps(merged[7])).alternatives["t1"] is not None or "prior" in options


def test_requests_from_two_sites_are_not_merged():
    far = {name: (x + 1e6, y) for name, (x, y) in SQUARE.items()}
    near, moved = requests(60), [Network(far, each.ranges) for each in requests(60)]
    solutions = locate_all(near + moved)
    assert solutions[67].radius95["t1"] == pytest.approx(solutions[7].radius95["t1"], rel=0.1)
    assert solutions[3].radius95["silent"] < 1000


def test_a_sample_of_the_requests_leads_to_the_calibration_of_them_all(monkeypatch):
    networks = requests(600, offsets=(0.3, 0, -0.2, 0))
    plain = locate_all(networks)[0].calibration
    monkeypatch.setattr(fitting, "PILOT", 50)
    led = locate_all(networks)[0].calibration
    assert led.noise == pytest.approx(plain.noise, rel=0.04) == pytest.approx(0.05, rel=0.15)
    assert led.radio_offsets == pytest.approx(plain.radio_offsets, abs=0.01)
    assert led.radio_offsets["A"] - led.radio_offsets["C"] == pytest.approx(0.5, abs=0.04)


def test_one_tags_torn_links_say_nothing_against_another_tag():
    anchors = SQUARE | {"E": (5, -2), "F": (5, 10)}
    places = {f"t{k}": np.array((2.0 + k, 4.0 + k % 2)) for k in range(7)}
    links = [
        Link(name, tag, np.linalg.norm(place - at) - 2.5 * (i == k), 0.05)
        for k, (tag, place) in enumerate(places.items())
        for i, (name, at) in enumerate(anchors.items())
    ]
    assert locate(Network(anchors, links)).status["t6"] == "ok"


@pytest.mark.parametrize("stated", [True, False])
def test_patches_give_the_answer_of_the_whole(stated, monkeypatch):
    example = scenarios.large(17, 0.04, seed=4, tiles=9)
    stray = [
        Link("stray", name, np.hypot(*np.subtract(example.network.anchors[name], 30)), 0.2)
        for name in ("a1", "a2", "a4")
    ]
    network = Network(example.network.anchors, [*example.network.ranges, *stray])
    network = network if stated else misread(network, lambda link: link.range + 0.3)
    whole, counts, fit_each = locate(network), [], patches.fit_each
    monkeypatch.setattr(patches, "PATCH", 250)
    monkeypatch.setattr(patches, "MOST_OVERLAP", 4)
    monkeypatch.setattr(patches, "fit_each", lambda *job: counts.append(len(job[1])) or fit_each(*job))
    cut = locate(network)
    ok = (whole.status.rows == "ok") & (cut.status.rows == "ok")
    assert counts[0] >= 4 and ok.mean() > np.mean(whole.status.rows == "ok") - 0.02 > 0.7
    gaps = np.linalg.norm(cut.positions.rows - whole.positions.rows, axis=1) / whole.radius95.rows
    assert np.quantile(gaps[ok], 0.99) < 0.3
    assert np.median((cut.radius95.rows / whole.radius95.rows)[ok]) == pytest.approx(1, abs=0.06)
    assert cut.calibration.offset == pytest.approx(whole.calibration.offset, abs=0.04)


def test_a_large_network_of_small_islands_is_bundled_into_patches(monkeypatch):
    islands = [
        [Link((k, a), (k, b), d) for a, b, d, *_ in each.ranges] for k, each in enumerate(requests(200))
    ]
    anchors = {(k, name): (x + 50 * k, y) for k in range(200) for name, (x, y) in SQUARE.items()}
    network = Network(anchors, [link for island in islands for link in island])
    whole, counts, fit_each = locate(network), [], patches.fit_each
    monkeypatch.setattr(patches, "PATCH", 80)
    monkeypatch.setattr(patches, "fit_each", lambda *job: counts.append(len(job[1])) or fit_each(*job))
    cut, ok = locate(network), whole.status.rows == "ok"
    assert counts == [3] and ok.mean() > 0.8
    assert np.median(np.abs(cut.positions.rows - whole.positions.rows)[ok]) < 0.005
    assert cut.link_stds == pytest.approx(whole.link_stds, rel=0.3)


def test_an_error_names_a_merged_node_as_the_user_does():
    with pytest.raises(InputError, match=r"^'t0' has no finite height"):
        locate_all(requests(120, HIGH), height=np.nan)


def test_a_network_with_few_anchors_is_not_cut(monkeypatch):
    network = scenarios.many_hops("square", 200).network
    expected = locate(network).positions.rows
    monkeypatch.setattr(patches, "PATCH", 40)
    assert np.array_equal(locate(network).positions.rows, expected)


def test_merged_requests_pass_through_the_progress_bar(monkeypatch):
    bars = []
    monkeypatch.setattr("vmploc.core.progress.bar", lambda _, total, items: bars.append(total) or items)
    assert len(locate_all(requests(batches.MANY), progress=True)) == batches.MANY
    assert batches.MANY in bars


@pytest.mark.parametrize("offsets", [(0, 0, 0, 0), (0.02,) * 4, (0.03, 0, -0.03, 0)])
def test_an_effects_gain_is_predicted_without_fitting_it(offsets):
    networks = [each for each in requests(400, offsets=offsets) if each.range_count == 4]
    calibrator = Calibrator(stack([(each, prepare(each, None)) for each in networks], None))
    model = calibrator.given
    noise = first_guess(model, True)._replace(std=np.full(4, 0.05))
    points = Search(noise.on(model), np.random.default_rng(0)).points
    state = calibrator.fitted({}, noise, Fit(points, Terms.none(0), 0.0, 0, False), enough=1e-6)
    at = state.system, noise.on(model), state.fit, state.spread.residuals
    for effect in EFFECTS[:2]:
        gradient, information, _ = absorbed(*at, calibrator._jacobian(effect, state))
        real = state.cost - calibrator.fitted({effect: 0.03}, noise, state.fit, enough=1e-6).cost
        assert evidence_for(gradient.item(), information.item(), 0.03**2) == pytest.approx(
            real, rel=0.15, abs=1
        )
