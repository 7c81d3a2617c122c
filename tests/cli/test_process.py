"""The command as a real process: pipes, a terminal, a full disk and Ctrl-C."""

import os
import pty
import resource
import signal
import subprocess
import sys
import time
from functools import partial

import pytest

from builders import ROOT
from vmploc import locate, scenarios

COMMAND = [sys.executable, "-m", "vmploc"]
EXAMPLE = [*COMMAND, "locate", ROOT / "data/ranges.csv", "--anchors", ROOT / "data/anchors.csv"]


def test_standard_input_and_output():
    command = [*COMMAND, "locate", "-", *EXAMPLE[-2:], "-o", "-"]
    done = subprocess.run(command, input=(ROOT / "data/ranges.csv").read_bytes(), capture_output=True)
    assert done.returncode == 0 and done.stdout.startswith(b"id,x,y,") and done.stdout.count(b",ok,") == 6


def test_a_terminal_gets_an_aligned_table_without_control_characters():
    reader, writer = pty.openpty()
    command = [*COMMAND, "locate", "ranges.csv", "--anchors", "anchors.csv"]
    subprocess.run(command, cwd=ROOT / "tests/cases/terminal-escapes", stdout=writer, check=True)
    lines = os.read(reader, 10_000).decode().splitlines()
    assert "\x1b" not in "".join(lines) and lines[2].startswith("\\x1b[31mt1")
    assert {line.index("ok") for line in lines[2:]} == {lines[0].index("status")}


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp932"])
def test_output_survives_a_console_that_is_not_utf_8(tmp_path, encoding):
    environment = os.environ | {"PYTHONIOENCODING": encoding, "LC_ALL": "C", "PYTHONUTF8": "0"}
    run = partial(
        subprocess.run, env=environment | {"PYTHONCOERCECLOCALE": "0"}, capture_output=True, check=True
    )
    for command in ("locate", "track", "study", "figures"):
        assert run([*COMMAND, command, "--help"]).stdout.decode(encoding).startswith("usage")
    ranges = (ROOT / "data/ranges.csv").read_text(encoding="utf-8").replace("trolley", "Łódź")
    (tmp_path / "r.csv").write_text(ranges, encoding="utf-8")
    command = [*COMMAND, "locate", tmp_path / "r.csv", *EXAMPLE[-2:]]
    done = run(command)
    assert "\nŁódź," in done.stdout.decode() and "\\u017a'\\u2013'A1'" in done.stderr.decode(encoding)
    reader, writer = pty.openpty()
    run(command, capture_output=False, stdout=writer)
    assert "d\\u017a " in os.read(reader, 10_000).decode(encoding)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_is_an_error(tmp_path, unbuffered):
    locate(scenarios.simple().network)  # so that nothing is left to compile, and to save

    def nearly_full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    with (tmp_path / "out.csv").open("wb") as out:
        environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        done = subprocess.run(
            EXAMPLE, stdout=out, stderr=subprocess.PIPE, env=environment, preexec_fn=nearly_full
        )
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1) and b"incomplete" in done.stderr


@pytest.mark.parametrize("method", ["vmp", "joint", "sdp"])
def test_ctrl_c_ends_any_solver_with_one_line(tmp_path, method):
    """Each of these runs would take many minutes."""
    network = scenarios.many_hops("cube", 290, outliers=0.2).network
    rows = "".join(f"{k},{a},{b},{d + k / 1000}\n" for k in range(60) for a, b, d, *_ in network.ranges)
    (tmp_path / "r.csv").write_text(f"request,a,b,range\n{rows}")
    anchors = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in network.anchors.items())
    (tmp_path / "a.csv").write_text(f"id,x,y,z\n{anchors}unheard,0,0,0\n")
    command = [
        *COMMAND,
        "locate",
        "r.csv",
        "--anchors",
        "a.csv",
        "--method",
        method,
        "--iterations",
        "100000",
    ]
    process = subprocess.Popen(
        [*command, "-o", "out.csv"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert b"unheard" in process.stderr.readline()  # the last thing before it solves
    time.sleep(2)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=30) == (b"", b"vmploc: interrupted\n")
    assert process.returncode == 130 and len(list(tmp_path.iterdir())) == 2
