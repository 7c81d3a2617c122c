import numpy as np
import pytest

from builders import SQUARE, exact, misread, rms
from vmploc import Link, Network, locate, locate_all, ranging, scenarios

HALL = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15), "E": (10, -3), "F": (8, 19)}


def walk(read, requests=80, seed=0):
    """A tag at random places. `read(anchor, distance, rng)` gives each link."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform((1, 1), (19, 14), (requests, 2))
    networks = [
        Network(HALL, [read(name, np.linalg.norm(tag - at), rng) for name, at in HALL.items()])
        for tag in truth
    ]
    solutions = locate_all(networks)
    errors = np.linalg.norm([s.positions["tag"] for s in solutions] - truth, axis=1)
    return solutions[0].calibration, errors, np.mean(errors <= [s.radius95["tag"] for s in solutions])


def test_clean_ranges_teach_only_the_noise_and_that_outliers_are_rare():
    found, _, held = walk(lambda a, d, rng: (a, "tag", d + rng.normal(0, 0.2)), 300)
    assert found.learned == ("noise", "lasting", "outlier_share") and found.lasting["range"] < 0.07
    assert found.noise == pytest.approx(0.2, rel=0.06) and found.outlier_share < 0.01
    assert 0.92 < held < 0.98


def test_the_share_of_outliers():
    extra = iter(np.random.default_rng(1).permutation([3.0] * 144 + [0.0] * 1056))
    found, errors, held = walk(lambda a, d, rng: (a, "tag", d + rng.normal(0, 0.1) + next(extra)), 200)
    assert (found.noise, found.outlier_share) == pytest.approx((0.1, 0.12), rel=0.25)
    assert np.median(errors) < 0.1 and held > 0.9


def test_an_offset_and_a_scale():
    found, errors, held = walk(lambda a, d, rng: (a, "tag", 1.05 * d + 0.4 + rng.normal(0, 0.05), 0.05))
    assert (found.offset, found.scale) == pytest.approx((0.4, 0.05), rel=0.1)
    assert rms(errors) < 0.06 and held > 0.88


def test_each_radio_s_offset():
    own = dict(zip(HALL, (0.4, -0.3, 0.0, 0.2, -0.4, 0.1)))
    found, errors, held = walk(lambda a, d, rng: (a, "tag", d + own[a] + rng.normal(0, 0.05)))
    common = found.offset + found.radio_offsets["tag"]
    assert [found.radio_offsets[a] + common for a in HALL] == pytest.approx([*own.values()], abs=0.05)
    assert rms(errors) < 0.07 and held > 0.88


def test_each_radio_s_gain():
    model, decibels = ranging.PathLoss(-45, 2.5, 1.0), dict(zip(HALL, (4, -3, 0, 2, -4, 1)))
    found, errors, held = walk(
        lambda a, d, rng: model.link(a, "tag", model.rssi(d) + decibels[a] + rng.normal()), 200
    )
    gains = np.array([found.radio_gains[a] for a in HALL]) * -25 / np.log(10)
    assert gains - gains.mean() == pytest.approx([*decibels.values()], abs=0.7)
    ideal = walk(lambda a, d, rng: model.link(a, "tag", model.rssi(d) + rng.normal()), 200)[1]
    assert np.median(errors) < 1.15 * np.median(ideal) and held > 0.85


def test_deviations_that_are_too_small_are_widened_but_never_narrowed():
    found, _, held = walk(lambda a, d, rng: (a, "tag", d + rng.normal(0, 0.3), 0.1))
    assert found.std_factor == pytest.approx(3, rel=0.12) and held > 0.88
    found, _, _ = walk(lambda a, d, rng: (a, "tag", d + rng.normal(0, 0.03), 0.1))
    assert found.std_factor == 1 and "std_factor" not in found.learned


@pytest.mark.parametrize(("scale", "offset"), [(0.07, 0), (-0.03, 0), (0, 0.5)])
def test_a_many_hop_network_with_a_systematic_error(scale, offset):
    example = scenarios.many_hops("square", 80, 8, links=13)
    solution = locate(misread(example.network, lambda link: (1 + scale) * link.range + offset))
    assert solution.calibration.scale == pytest.approx(scale, abs=0.01)
    assert solution.calibration.offset == pytest.approx(offset, abs=0.06)
    assert np.median(example.errors(solution.positions)) < 0.15


def test_what_a_tag_that_stands_still_cannot_learn_stays_in_its_radius():
    rng, held = np.random.default_rng(0), []
    for _ in range(40):
        biased = misread(exact(HALL, {"tag": (6, 9)}), lambda link: link.range + rng.normal(0, 0.2))
        solution = locate_all(
            [misread(biased, lambda link: link.range + rng.normal(0, 0.02)) for _ in range(15)]
        )[0]
        held.append(np.linalg.norm(solution.positions["tag"] - (6, 9)) <= solution.radius95["tag"])
    assert np.mean(held) >= 0.8


@pytest.mark.parametrize("std", [0.05, 0.1, 0.3])
def test_a_lone_tag_allows_for_how_little_it_knows_of_its_noise(std):
    rng, network = np.random.default_rng(1), exact(SQUARE, {"m": (3, 5)})
    solutions = [locate(misread(network, lambda link: link.range + rng.normal(0, std))) for _ in range(150)]
    assert np.mean([np.linalg.norm(s.positions["m"] - (3, 5)) <= s.radius95["m"] for s in solutions]) > 0.8


def test_nothing_is_learned_without_spare_links():
    found = locate(Network(SQUARE, [Link("A", "m", 5), Link("B", "m", 7)])).calibration
    assert found.learned == () and found.noise > 0.1
    assert locate_all([]) == []


def scaled(shape, seed, scale):
    """The scale that is found in a network of many hops, and its errors."""
    example = scenarios.many_hops(shape, 100, seed)
    links = [link._replace(range=(1 + scale) * link.range) for link in example.network.ranges]
    found = locate(example.network.with_readings(links))
    return found.calibration.scale, example.errors(found.positions)


@pytest.mark.parametrize(("shape", "seed", "scale"), [("C", 0, 0.03), ("C", 3, 0.03), ("square", 7, 0.07)])
def test_a_network_that_buckles_under_a_scale_is_straightened(shape, seed, scale):
    found, errors = scaled(shape, (555, seed), scale)
    assert found == pytest.approx(scale, abs=0.01) and np.nanmedian(errors) < 0.5


@pytest.mark.parametrize(("shape", "scale"), [("C", 0.03), ("square", 0.07), ("square", -0.05)])
def test_a_scale_is_found_in_most_networks_of_many_hops(shape, scale):
    scales, errors = zip(*(scaled(shape, seed, scale) for seed in range(5)))
    assert np.median(scales) == pytest.approx(scale, abs=0.01) and np.nanmedian(errors) < 0.3


def test_each_of_several_requests_is_straightened_and_no_anchor_is_blamed():
    example, rng = scenarios.many_hops("square", 60, 1), np.random.default_rng(0)
    columns = example.network.columns
    values = (1.05 * columns.value + rng.normal(0, 0.02, len(columns.value)) for _ in range(3))
    for found in locate_all([example.network.with_columns(columns._replace(value=each)) for each in values]):
        assert not found.distrusted_nodes and np.nanmedian(example.errors(found.positions)) < 0.2


def test_links_that_are_read_often_and_stay_off_are_put_down_to_their_radios():
    """Else the radius would shrink with every repeat."""
    rng, room = np.random.default_rng(0), {f"A{i}": (9 * (i % 3), 12 * (i // 3)) for i in range(6)}
    for _ in range(5):
        true = np.linalg.norm(rng.uniform((2, 2), (16, 10)) - [*room.values()], axis=1)
        rounds = true + rng.normal(0, 0.1, 6) + rng.normal(0, 0.03, (60, 6))
        found = locate(Network(room, [("tag", *link) for row in rounds for link in zip(room, row)]))
        assert found.calibration.radio_offsets and found.radius95["tag"] > 0.04
