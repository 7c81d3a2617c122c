"""The cache of compiled kernels, used by real processes."""

import os
import shutil
import subprocess
import sys

import pytest

from builders import ROOT
from vmploc.core.cache import QUIET

#: One kernel, for each type that is named. With a folder to meet in, all processes compile at once.
PROGRAM = """
import os, sys, time, numpy as np
from vmploc.core import cache, jit

@jit.entry
def total(values):
    found = 0.0
    for value in values:
        found += value
    return found

if meeting := os.environ.get("MEETING"):
    open(os.path.join(meeting, str(os.getpid())), "w").close()
    while len(os.listdir(meeting)) < 4:
        time.sleep(0)

print([total(np.arange(5, dtype=kind)) for kind in sys.argv[1:]], len(total.compiled.stats.cache_misses))
"""
KINDS = "int8", "float32", "float64"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    usual = {name: value for name, value in os.environ.items() if name != QUIET}

    def started(*kinds, **changes):
        environment = usual | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | changes
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, tmp_path / "program.py", *kinds], env=environment, **pipes)

    return started


def stored(tmp_path):
    return sorted(tmp_path.glob("cache/vmploc-kernels/*/*/*total-*.nbc"))


def test_processes_that_start_at_once_compile_each_signature_once_and_keep_them_apart(start, tmp_path):
    (tmp_path / "meeting").mkdir()
    processes = [start(kind, MEETING=str(tmp_path / "meeting")) for kind in (*KINDS, KINDS[0])]
    printed = sorted(process.communicate(timeout=120)[0] for process in processes)
    assert printed == ["[10.0] 0\n", *["[10.0] 1\n"] * 3]
    assert start(*KINDS).communicate() == ("[10.0, 10.0, 10.0] 0\n", "")


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
def test_compiling_is_announced_once_and_a_file_that_was_cut_short_is_compiled_again(start, tmp_path, ending):
    said = start(*KINDS).communicate()[1]
    assert said.count("\n") == 1 and "compiling" in said
    for number, path in enumerate(tmp_path.rglob(f"*.{ending}"), 1):
        path.write_bytes(path.read_bytes()[: 100 * number % 300])
    assert start(*KINDS, **{QUIET: "1"}).communicate() == ("[10.0, 10.0, 10.0] 3\n", "")
    assert start(*KINDS).communicate() == ("[10.0, 10.0, 10.0] 0\n", "")


def test_code_for_another_processor_is_kept_apart(start, tmp_path):
    for processor in ("generic", ""):
        assert start("int8", **{"NUMBA_CPU_NAME": processor} if processor else {}).communicate()[0][-2] == "1"
    assert len(stored(tmp_path)) == 2


def test_an_unwritable_cache_is_reported_and_nothing_is_written_elsewhere(start, tmp_path):
    (tmp_path / "cache").write_text("a file, which stops root too")
    before = {*(ROOT / "lib").rglob("*.nb?"), *tmp_path.rglob("*")}
    printed, said = start(*KINDS, XDG_CACHE_HOME=str(tmp_path / "home")).communicate()
    assert printed == "[10.0, 10.0, 10.0] 3\n" and said.count("cannot be written") == 1
    assert {*(ROOT / "lib").rglob("*.nb?"), *tmp_path.rglob("*")} == before


#: An entry of the library whose callee, in another file, reads a slice of literals and a constant.
CALLEE = """
from vmploc.core.jit import kernel
@kernel
def head(values):
    return values[:2].sum() * 1
"""
CALLER = """
from vmploc.core.jit import entry
from vmploc.thesis.callee import head
@entry
def call(values):
    return head(values)
"""
CALLING = """
import sys, numpy as np, vmploc.core.jit
exec(sys.argv[1])
from vmploc.thesis.caller import call
print(call(np.array([1.0, 10.0, 100.0])), len(call.compiled.stats.cache_misses))
"""


@pytest.fixture
def library(start, tmp_path):
    """A copy with those two modules. Returns the callee's file, and a function that runs the entry."""
    shutil.copytree(ROOT / "lib/vmploc", tmp_path / "vmploc", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "vmploc/thesis/caller.py").write_text(CALLER)
    (tmp_path / "program.py").write_text(CALLING)
    (callee := tmp_path / "vmploc/thesis/callee.py").write_text(CALLEE)
    return callee, lambda first="": start(first, PYTHONDONTWRITEBYTECODE="1").communicate()[0].strip()


def test_an_edit_to_a_callee_in_another_file_is_never_missed(library):
    callee, run = library
    assert run() == "11.0 1"
    callee.write_text(CALLEE.replace(":2", ":3"))
    assert run() == "111.0 1"
    callee.write_text(CALLEE)
    callee.parents[1].joinpath("plots/style.py").write_text("# no kernel reads this")
    assert run() == "11.0 0"


def test_an_edit_while_a_process_runs_leaves_no_wrong_code_for_later(library):
    callee, run = library
    assert run(f"open({str(callee)!r}, 'w').write({CALLEE.replace('* 1', '* 2')!r})") == "22.0 1"
    callee.write_text(CALLEE)
    assert run() == "11.0 1"
