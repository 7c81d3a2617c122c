"""`vmploc compile`, and the same work beside JupyterLab."""

import subprocess
import sys

from vmploc.core import cache

#: Other draws, sizes and options than the rehearsals have. It prints the kernels that only they need.
LATER = """
import gc
from vmploc import Network, Protocol, journeys, locate, scenarios, track
from vmploc.cli import main
from vmploc.core.jit import Entry

def compiled():
    entries = (each for each in gc.get_objects() if type(each) is Entry)
    return {(each.__name__, signature) for each in entries for signature in each.compiled.signatures}

assert main(["compile"]) == 0
before = compiled()
floor, walk = scenarios.simple(10, 3, seed=5), journeys.wander(3, duration=20, seed=5)
for method in ("vmp", "bvmp", "mbp", "dgn"):
    locate(floor.network, method, floor.prior, protocol=Protocol(loss=0.2), history=True).status
locate(floor.network, prior=floor.floor_plan).status
locate(scenarios.many_hops("square", 60, 5).network).status
anchors = {"A": (0, 0), "B": (9, 0), "C": (0, 9), "D": (9, 9)}
locate(Network(anchors, scenarios.readings_of("tag", (2, 7), anchors, "difference", 0.5, 5))).status
for online in (True, False):
    track(walk.anchors, walk.readings, online=online)
print(len(before) > 50, sorted(name for name, _ in compiled() - before))
"""


def test_after_the_command_the_usual_calls_compile_nothing():
    ended = subprocess.run([sys.executable, "-c", LATER], capture_output=True, text=True, check=True)
    assert ended.stdout == "True []\n" and "Compiled into" in ended.stderr


def test_a_cache_that_cannot_be_written_is_refused_before_the_work(vmploc, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "file/kernels")
    code, _, said = vmploc("compile")
    assert code == 2 and said.count("\n") == 1 and "NUMBA_CACHE_DIR" in said


def test_beside_a_program_it_ends_when_that_does(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    program = (
        "import os, subprocess, sys\n"
        "subprocess.Popen([sys.executable, '-m', 'vmploc.cli.compiling', str(os.getpid())])\n"
        "input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        assert parent.stderr.readline().startswith("1 of ")
        rest = parent.communicate("\n", timeout=120)[1]  # until the last writer has closed the pipe
    assert "Compiled into" not in rest and "Traceback" not in rest
