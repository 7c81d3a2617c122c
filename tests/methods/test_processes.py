"""Radios that are processes, on the loopback address. All data are simulated."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from builders import SQUARE, exact
from own_methods import Springs
from vmploc import GaussianPrior, InputError, Link, MethodError, Network, Protocol, Radio, locate, scenarios
from vmploc.core.radio import Settings
from vmploc.methods.plain import frames
from vmploc.methods.plain.frames import MESSAGE, Frame
from vmploc.methods.plain.station import Station

PAIR = exact(SQUARE, {"m": (3, 5), "n": (6, 2)})
CHAIN = Network({"A": (0, 0)}, [(a, b, 2, 0.1) for a, b in zip("Awxy", "wxyz")])
SAMPLES = Path(__file__).with_name("samples")


def radios_left(parent=None):
    """The radios' processes, and not the helpers of earlier tests' pools."""
    children = psutil.Process(parent).children(recursive=True)
    return [
        each for each in children if each.status() != "zombie" and "plain.child" in " ".join(each.cmdline())
    ]


@pytest.mark.parametrize(
    ("method", "protocol"),
    [
        (Springs, {}),
        (Springs, {"schedule": "sequential", "loss": 0.3, "dead_links": {("m", "A"): 3}}),
        ("vmp", {"loss": 0.3}),
        ("mbp", {}),
        ("dgn", {}),
        ("dgn", {"loss": 0.2}),
    ],
)
def test_the_answer_is_the_simulators(method, protocol):
    options = {"iterations": 40 if method == "dgn" else 6, "protocol": Protocol(**protocol), "history": True}
    real, simulated = (locate(PAIR, method, processes=each, **options) for each in (60, False))
    for one, other in zip(real.history, simulated.history, strict=True):
        assert one["n"].mean == pytest.approx(other["n"].mean, abs=1e-9)
    assert real.radius95.rows == pytest.approx(simulated.radius95.rows, rel=0.01)
    assert dict(real.status) == dict(simulated.status) and not radios_left()
    assert method == "mbp" or real.traffic == simulated.traffic


@pytest.mark.parametrize("fate", ["killed", "hung"])
def test_a_dead_radio_is_timed_out_by_its_neighbours_alone(fate):
    class Mortal(Springs):
        def receive(self, heard):
            if self.radio.id == "z" and self.heard:
                os._exit(9) if fate == "killed" else time.sleep(600)
            super().receive(heard)

    with pytest.warns(UserWarning) as caught:
        solution = locate(CHAIN, Mortal, iterations=200, processes=2)
    assert [str(each.message) for each in caught] == [
        f"these radios {it}: 'z'" for it in ("gave no answer", "timed out")
    ]
    assert solution.status["z"] == "unlocated" and solution.traffic["y"].messages == 200 and not radios_left()
    assert np.linalg.norm(solution.means["w"]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("answer", "complaint"), [(None, "raised TypeError"), (10_000, "fit into no frame")])
def test_an_error_ends_them_all_and_keeps_its_traceback(answer, complaint):
    class Faulty(Springs):
        def send(self):
            print("this must not disturb the pipe")
            return np.zeros(answer + 0) if self.radio.id == "x" else self.place

    with pytest.raises(MethodError, match=f"node 'x' in round 1 .*{complaint}") as caught:
        locate(CHAIN, Faulty, processes=True)
    assert "Traceback" in str(caught.value.__cause__) and not radios_left()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_its_parent(how, tmp_path):
    program = f"""
import signal, time, pathlib, vmploc
signal.signal(signal.SIGINT, signal.default_int_handler)
class Slow:
    def __init__(self, radio): pathlib.Path({str(tmp_path)!r}, radio.id).touch()
    def send(self): time.sleep(600)
    receive = estimate = send
vmploc.locate(vmploc.Network({{"A": (0, 0)}}, [("A", "m", 1)]), Slow, processes=500)
"""
    parent = subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.DEVNULL)
    while len([*tmp_path.iterdir()]) < 2 and parent.poll() is None:
        time.sleep(0.05)
    children = radios_left(parent.pid)
    parent.send_signal(how)
    parent.wait(60)
    alive = psutil.wait_procs(children, 5)[1]
    assert len(children) == 2 and all(each.status() == "zombie" for each in alive)


@pytest.mark.parametrize(
    ("network", "options", "complaint"),
    [
        (scenarios.large(tiles=400).network, {"method": "vmp"}, "has room for"),
        (PAIR, {"method": "joint"}, "passes no messages"),
        (PAIR, {"method": "mds"}, "passes no messages"),
        (PAIR, {"method": Springs, "protocol": Protocol(delay=1)}, "for the simulator"),
    ],
)
def test_what_cannot_run_as_processes_is_refused(network, options, complaint):
    with pytest.raises(InputError, match=complaint):
        locate(network, processes=True, **options)


@given(
    arrays.arrays(
        st.sampled_from(["f8", ">f4", "i2", "u1", "?"]), arrays.array_shapes(min_dims=0, min_side=0)
    ),
    st.text(max_size=9),
)
def test_a_frame_keeps_any_array(message, name):
    found = frames.decoded(frames.encoded(Frame(name, MESSAGE, 1, 7, message)))
    assert (
        found is None
        if np.isnan(message).any()
        else (found[:4], found.message.tolist()) == ((name, MESSAGE, 1, 7), message.tolist())
    )


#: Version 1: a message of stage 1, the third of "ab", with the two single-precision numbers 1 and 2.
FRAME = bytes.fromhex("01 00 01 03000000 02 01 01 6162 0200 0000803f 00000040")


@given(st.integers(0, len(FRAME)), st.binary(max_size=30), st.integers(0, len(FRAME)))
def test_no_bytes_make_the_decoder_raise(cut, noise, rest):
    assert frames.decoded(FRAME).message.tolist() == [1, 2] and frames.decoded(FRAME)[:4] == (
        "ab",
        MESSAGE,
        1,
        3,
    )
    found = frames.decoded(FRAME[:cut] + noise + FRAME[rest:])
    assert found is None or found.message is None or not np.isnan(found.message).any()


def test_bad_frames_are_dropped_and_counted_and_a_slow_neighbour_is_heard_late():
    heard = []

    class Listener(Springs):
        def receive(self, new):
            heard.append({other: each.tolist() for other, each in new.items()})
            if len(heard) == 3:
                neighbour.send(frames.encoded(Frame("A", MESSAGE, 1, 2, np.array([7.0]))))
                station._inbox.poll(60_000)

    radio = Radio("m", 2, GaussianPrior((0, 0), 1), None, (Link("m", "A", 1, 1),), settings=Settings(4))
    station, good = Station(radio, "127.0.0.1:*", 0.3), Frame("A", MESSAGE, 1, 1, np.array([5.0]))
    bad = b"", b"\x80\x04pickle", b"\x02" + frames.encoded(good)[1:], frames.encoded(good._replace(number=99))
    with zmq.Context() as context, context.socket(zmq.PUSH) as neighbour:
        neighbour.connect(f"tcp://{station.address}")
        for data in (*bad, bytes(100_000), frames.encoded(good._replace(sender="X")), frames.encoded(good)):
            neighbour.send(data)
        log = station.run(Listener, {}, start=60)
    assert log.dropped == {"malformed": 4, "oversized": 1, "from a stranger": 1}
    assert heard == [{"A": [5]}, {}, {}, {"A": [7]}] and log.missed == {"A": 3}


@pytest.mark.parametrize(("options", "status"), [((), "ok"), (("--method=plbp", "--iterations=5"), None)])
def test_the_command_runs_one_radio_from_its_file(tmp_path, options, status):
    stored = {
        path.stem: json.loads(path.read_bytes()) for path in sorted((SAMPLES / "nodes-1").glob("*.json"))
    }
    with_ports = [socket.create_server(("127.0.0.1", 0)) for _ in stored]
    ports = {name: each.getsockname()[1] for name, each in zip(stored, with_ports)}
    for (name, own), reserved in zip(stored.items(), with_ports):
        for other, link in own["neighbours"].items():
            link["address"] = f"127.0.0.1:{ports[other]}"
        (tmp_path / f"{name}.json").write_text(json.dumps(own | {"port": ports[name]}))
        reserved.close()

    def run(name):
        command = [sys.executable, "-m", "vmploc", "node", f"{name}.json", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    with ThreadPoolExecutor(len(stored)) as pool:
        done = dict(zip(stored, pool.map(run, stored)))
    found = json.loads(done["m"].stdout)
    assert found["mean"] == pytest.approx((3, 4), abs=0.01) and found["missed"] == found["dropped"] == {}
    assert "listens on 127.0.0.1:" in done["m"].stderr and found.get("status") == status
    assert status or json.loads(done["A"].stdout)["sent"]["numbers"] == 7


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"port": 5604', '"port": 0', "port must be"),
        ('"id": "m"', '"id": 7', "id must be text"),
        ('"prior"', '"prio"', "a field of the file"),
        ('"range": 5.0', '"range": "far"', "far"),
        ("127.0.0.1:5601", "tcp://x", "HOST:PORT"),
        ("127.0.0.1:5601", "[::1]:5601", "IPv4"),
        ('"B"', '"A"', "twice"),
        ('"format_version": 1', '"format_version": 2', "format_version"),
        ("{", "[", "m.json"),
    ],
)
def test_a_bad_file_is_refused(vmploc, tmp_path, old, new, complaint):
    (tmp_path / "m.json").write_text((SAMPLES / "nodes-1/m.json").read_text().replace(old, new, 1))
    code, _, said = vmploc("node", "m.json", "--method", "plbp")
    assert code == 2 and complaint in said


@pytest.mark.parametrize("address", ["::1", "[::1]"])
def test_ipv6_is_refused(vmploc, address):
    code, _, said = vmploc("node", str(SAMPLES / "nodes-1/m.json"), "--listen", address)
    assert code == 2 and "only IPv4" in said


def test_a_noise_of_ones_own_reaches_the_processes():
    network = Network({"A": (0, 0), "B": (8, 0)}, [("A", "m", 5, 0.3), ("B", "m", 5, 0.3)])
    options = {"iterations": 2, "noise": lambda measured, distance, std: -abs(measured - distance) / std}
    here, there = (locate(network, "nbp", processes=each, **options) for each in (False, True))
    assert there.means["m"] == pytest.approx(here.means["m"])
