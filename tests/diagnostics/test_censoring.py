import numpy as np
import pytest

from builders import SQUARE, exact, rms
from vmploc import Network, locate, locate_all, scenarios, stand_in, unsteady_nodes


def networks_of(scenario):
    return [request.network for request in scenario.requests]


@pytest.mark.parametrize("seed", range(4))
def test_only_the_radio_that_fluctuates_is_unsteady(seed):
    setup = stand_in.campaign(2, seed).scenario(rtd=True)
    assert unsteady_nodes(networks_of(setup)) == ("02",)
    assert unsteady_nodes(networks_of(stand_in.campaign(1, seed).scenario())) == ()


def test_nothing_to_judge_by_names_nobody():
    assert unsteady_nodes([]) == ()
    assert unsteady_nodes([Network(SQUARE, [("A", "m", 3)])]) == ()
    assert unsteady_nodes([Network(SQUARE, [("A", "m", 3, 5), ("B", "m", 8, 0.1), ("C", "m", 9, 0.1)])]) == ()
    assert unsteady_nodes([scenarios.large().network]) == ()


def test_censoring_is_leaving_the_radio_out():
    networks = networks_of(stand_in.campaign(2).scenario())
    censored = locate_all(networks, "vmp", censor=True)
    assert "02" in censored[0].censored
    for network, solution in zip(networks, censored, strict=True):
        assert np.array_equal(
            solution.means.rows, locate(network.without(*solution.censored), "vmp").means.rows
        )


def test_a_radio_that_is_steadily_wrong_is_censored_and_that_helps():
    rng = np.random.default_rng(0)
    truth = {f"m{i}": point for i, point in enumerate(rng.uniform(1, 7, (12, 2)))}
    sound = exact(SQUARE | {"E": (5, -2), "F": (-2, 4)}, truth)
    faulty = Network(
        sound.anchors, [link._replace(range=link.range + (link.a == "C")) for link in sound.ranges]
    )
    assert locate(sound, "vmp", iterations=60, censor=True).censored == ()
    plain, censored = (locate(faulty, "vmp", iterations=60, censor=flag) for flag in (False, True))
    assert (plain.censored, censored.censored) == ((), ("C",))
    assert rms(censored.means.rows - [*truth.values()]) < rms(plain.means.rows - [*truth.values()]) / 5
