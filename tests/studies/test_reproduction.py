"""The grid's set-ups, against the same thing written with the public classes."""

import numpy as np
import pytest

from vmploc import BVMP, VMP, GaussianPrior, Protocol, locate, scenarios, study
from vmploc.studies import reproduction
from vmploc.studies.reproduction import SetUp

FLOORS = [scenarios.simple(15, 1, seed) for seed in range(12)]


def starting(base, start):
    class Started(base):
        is_first = True

        def meet(self, heard):
            super().meet(heard)
            if start == "sure":
                self.belief[2 : 3 * self.components : 3] = 1.0
            elif start == "prior":
                self._start_at(np.array(self.radio.prior.mean))

        def send(self):
            is_silent, self.is_first = self.is_first and start == "silent", False
            return None if is_silent else super().send()

    return Started


class Damped(VMP):
    kept = 0

    def receive(self, heard):
        old = self.belief
        super().receive(heard)
        self.belief, self.kept = (1 - self.kept) * self.belief + self.kept * old, 0.3


def gaps(set_up, name, method, **options):
    """Between the two ways, in each mobile's error."""
    prior = GaussianPrior((15, 10), set_up.prior)
    theirs = [floor.errors(locate(floor.network, method, prior, **options).means) for floor in FLOORS]
    return abs(np.array([reproduction.solve(floor, set_up)[0][name] for floor in FLOORS]) - theirs)


def test_the_first_set_up_is_the_default_study():
    ours = reproduction.replicate(reproduction.GRID[0], trials=3, seed=5)
    theirs = study(trials=3, seed=5, progress=False)
    for name, method in (("VMP", "vmp"), ("B-VMP", "bvmp")):
        assert ours.errors[name].reshape(-1, 10) == pytest.approx(theirs.errors(method), abs=1e-6)
        assert (ours.alternates[name].ravel() == theirs.get("alternating", method).any(axis=1)).all()


@pytest.mark.parametrize("start", ["sure", "prior", "silent"])
@pytest.mark.parametrize(("name", "base"), [("VMP", VMP), ("B-VMP", BVMP)])
def test_a_start_is_what_a_radio_would_do(start, name, base):
    """Two minima can all but tie, so a floor or two may part ways."""
    assert np.median(gaps(SetUp(start), name, starting(base, start))) < 0.002
    assert np.median(gaps(SetUp(start), name, base)) > 0.002


def test_damping_and_the_weak_search_under_a_wide_prior():
    assert (
        np.median(gaps(SetUp(), "damped VMP", Damped)) < 0.002 < np.median(gaps(SetUp(), "damped VMP", VMP))
    )
    weak = {"search": "random", "protocol": Protocol(seed=0)}
    assert gaps(SetUp(prior=100, search="random"), "B-VMP", "bvmp", **weak).max() < 1e-6
