from pathlib import Path

import numpy as np
import pytest
from scipy import io

from builders import exact
from vmploc import GaussianPrior, InputError, Link, Network, Request, Scenario, scenarios, stand_in
from vmploc.files.matlab import read_scenario, write_scenario

SAMPLES = Path(__file__).with_name("samples")


def test_a_file_written_by_octave():
    scenario = read_scenario(SAMPLES / "octave-v7.mat")
    assert (scenario.name, scenario.names) == ("Made in Octave", {"1": "door", "400": "trolley"})
    assert [len(request.network.ranges) for request in scenario.requests] == [2, 1, 0, 0]
    assert scenario.requests[0].network == Network(
        {"1": (0, 0), "2": (8, 0)}, [("1", "400", 5, 0.5), ("2", "400", 6.4, 2)]
    )
    assert scenario.requests[1].truth["400"].tolist() == [3, 4]
    assert (scenario.map["image"].shape, scenario.map["image"].dtype) == ((1, 4, 3), np.uint8)


def test_a_file_of_format_version_1():
    scenario = read_scenario(SAMPLES / "version-1.mat")
    assert scenario.network == Network({"007": (0, 0, 2)}, [Link("007", "m", 5, 2, True), ("m", "n", 1)])
    assert (scenario.prior["m"], scenario.floor_plan.shape.area) == (GaussianPrior((1, 2, 3), 4), 8)
    assert (list(scenario.truth), scenario.origin) == (["m"], "simulated")


@pytest.mark.parametrize(
    "make",
    [
        scenarios.simple,
        lambda: stand_in.campaign().scenario(rtd=True),
        lambda: read_scenario(SAMPLES / "octave-v7.mat"),
        lambda: read_scenario(SAMPLES / "version-1.mat"),
        lambda: Scenario("Ærø", (Request(exact([(0, 0)], {"ü": (1, 1)}), timestamp="noon"),)),
        lambda: Scenario("", ()),
    ],
)
def test_what_is_written_is_read(make, tmp_path):
    before = make()
    write_scenario(tmp_path / "s.mat", before)
    after = read_scenario(tmp_path / "s.mat")
    for field in ("name", "prior", "floor_plan", "names", "origin"):
        assert getattr(after, field) == getattr(before, field)
    np.testing.assert_equal(dict(after.map), dict(before.map))
    for old, new in zip(before.requests, after.requests, strict=True):
        assert (new.network, new.timestamp) == (old.network, old.timestamp)
        np.testing.assert_equal(dict(new.truth), dict(old.truth))


def test_files_that_cannot_be_read_say_what_to_do(tmp_path):
    path = tmp_path / "s.mat"
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(InputError, match=r"v7\.3.*'-v7'"):
        read_scenario(path)
    io.savemat(path, {"scenario": {"position_requests": []}})
    with pytest.raises(InputError, match="'nodes' is missing"):
        read_scenario(path)
    whole = (SAMPLES / "octave-v7.mat").read_bytes()
    for length in range(0, len(whole), 20):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            read_scenario(path)
