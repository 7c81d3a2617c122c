import numpy as np
import pytest
from scipy import special

import site_cases
from vmploc import Network, locate
from vmploc.methods.joint import fitting, shadowing
from vmploc.methods.joint.constants import SHARED


def test_the_losses_are_those_of_the_same_model_in_the_space_of_the_links():
    rng = np.random.default_rng(0)
    parts, fields = rng.normal(size=(30, 4)), [np.eye(4), rng.normal(size=(4, 4))]
    residuals = parts @ rng.normal(size=4) + rng.normal(size=30)
    evidence, squares = [], []
    for prior in (variance * field @ field.T for field in fields for variance in SHARED):
        whole = np.eye(30) + parts @ prior @ parts.T
        noise, gain = (
            residuals @ np.linalg.solve(whole, residuals) / 30,
            prior @ parts.T @ np.linalg.inv(whole),
        )
        evidence.append(-(np.linalg.slogdet(whole)[1] + 30 * np.log(noise)) / 2)
        squares.append(noise * (prior - gain @ parts @ prior) + np.outer(gain @ residuals, gain @ residuals))
    found = shadowing.losses_squared(residuals @ parts, parts.T @ parts, fields, residuals @ residuals, 30)
    assert found == pytest.approx(np.tensordot(special.softmax(evidence), squares, 1))


def test_links_share_the_cells_that_both_cross():
    ends = np.array([[(0, 0), (12, 0)], [(0, 0), (6, 0)], [(0, 9), (12, 9)]], dtype=float)
    _, parts = shadowing.crossings(ends, 400)
    alike = parts.T @ parts / np.outer(*[np.linalg.norm(parts, axis=0)] * 2)
    assert alike[0, 1] == pytest.approx(0.5**0.5, abs=0.05) and alike[0, 2] == 0


def held(seeds, **floor):
    shares = []
    for network, truth in (site_cases.office(seed, **floor) for seed in seeds):
        found = locate(network)
        shares += [
            np.linalg.norm(found.positions[m] - truth[m]) <= found.radius95[m] for m in network.mobiles
        ]
    return np.mean(shares)


def test_an_offices_radii_allow_for_shared_shadowing(monkeypatch):
    with_it = held(range(4))
    monkeypatch.setattr(fitting, "is_shadowed", lambda _: False)
    assert held(range(4)) < 0.7 < 0.8 < with_it


def test_a_long_halls_radii_allow_for_buckling(monkeypatch):
    with_it = held(range(4), radios=40, size=(40, 6))
    monkeypatch.setattr(shadowing, "BUCKLING", 0)
    assert with_it > max(0.85, held(range(4), radios=40, size=(40, 6)))


@pytest.mark.parametrize("options", [{"relative": True}, {}])
def test_it_works_without_anchors_and_in_space(options):
    network, truth = site_cases.office(0, radios=9)
    anchors = {name: (*truth[name], int(name)) for name in network.anchors if not options}
    assert np.isfinite(locate(Network(anchors, network.ranges), **options).radius95.rows).all()
