"""The cache of compiled kernels, used by real processes."""

import os
import subprocess
import sys
import time

import pytest

from builders import ROOT
from vmploc.solvers.compiling import ahead, cache
from vmploc.solvers.compiling.cache import QUIET

#: One kernel, for each type that is named. With a folder to meet in, all processes save at the same moment.
PROGRAM = """
import os, sys, time, numpy as np
from vmploc.solvers.compiling import cache, jit

@jit.entry
def total(values):
    found = 0.0
    for value in values:
        found += value
    return found

if meeting := os.environ.get("MEETING"):
    def together(*arguments, save=cache.KernelCache.save_overload):
        open(os.path.join(meeting, sys.argv[1]), "w").close()
        while len(os.listdir(meeting)) < 3:
            time.sleep(0)
        save(*arguments)
    cache.KernelCache.save_overload = together

print([total(np.arange(5, dtype=kind)) for kind in sys.argv[1:]], len(total.stats.cache_misses))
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
    return sorted(tmp_path.glob("cache/vmploc-kernels/*/total-*"))


def test_processes_that_save_at_once_leave_each_signature_its_own_code(start, tmp_path):
    (tmp_path / "meeting").mkdir()
    for process in [start(kind, MEETING=str(tmp_path / "meeting")) for kind in KINDS]:
        assert process.communicate(timeout=120)[0] == "[10.0] 1\n"
    assert start(*KINDS).communicate() == ("[10.0, 10.0, 10.0] 0\n", "")


def test_compiling_is_announced_once_and_a_damaged_or_misplaced_file_is_compiled_again(start, tmp_path):
    kinds = *KINDS, "int64"
    said = start(*kinds).communicate()[1]
    assert said.count("\n") == 1 and "compiling" in said
    empty, flipped, swapped, sound = stored(tmp_path)
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    for path, damaged in ((empty, b""), (flipped, content), (swapped, sound.read_bytes())):
        path.write_bytes(damaged)
    assert start(*kinds, **{QUIET: "1"}).communicate() == ("[10.0, 10.0, 10.0, 10.0] 3\n", "")
    assert start(*kinds).communicate() == ("[10.0, 10.0, 10.0, 10.0] 0\n", "")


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


@pytest.mark.parametrize(("days", "kept"), [((1, 2, 3, 4, 5), 3), ((1, 40), 1)])
def test_folders_of_other_versions_go_when_they_are_many_or_old(start, tmp_path, days, kept):
    folders = [tmp_path / f"cache/vmploc-kernels/{age:016x}" for age in days]
    strangers = [tmp_path / "cache/vmploc-kernels/notes", tmp_path / f"cache/{0:016x}"]
    for folder, age in zip(folders + strangers, (*days, 99, 99)):
        folder.mkdir(parents=True)
        (folder / "kernel").touch()
        os.utime(folder, (time.time() - age * 86_400,) * 2)
    assert start("int8").communicate()[0] == "[10.0] 1\n"
    assert [folder for folder in folders + strangers if folder.exists()] == folders[:kept] + strangers


def test_a_helper_starts_only_while_kernels_are_missing_and_is_ended_with_the_work(tmp_path, monkeypatch):
    started, real = [], subprocess.Popen

    def idler(_, **options):
        started.append(real([sys.executable, "-c", "import time; time.sleep(600)"], **options))
        return started[-1]

    monkeypatch.setattr(ahead.subprocess, "Popen", idler)
    monkeypatch.setattr(ahead, "cores", lambda: 2)
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "kernels")
    with pytest.raises(KeyError), ahead.helper():
        assert started[0].poll() is None
        raise KeyError
    assert started[0].poll() is not None
    (cache.FOLDER / "grow-0").touch()
    with ahead.helper():
        assert len(started) == 1


def test_the_helper_compiles_what_a_joint_fit_then_uses():
    """In a fresh process, the fit must ask for no signature of these kernels that the rehearsal did not."""
    program = """
from vmploc import locate, scenarios
from vmploc.solvers.compiling import ahead
from vmploc.solvers.joint import covariances, fit, noise
from vmploc.solvers.reporting import links, modes, radius, symmetry
kernels = fit._assemble, covariances.invert, covariances._gather, modes._of_gaussians, radius.radius95
kernels += noise._tally, noise.honest_weights, links.score_links, symmetry.symmetries
for work in (ahead._rehearse, lambda: locate(scenarios.many_hops("square", 20, 0).network)):
    work()
    print(*(len(each.signatures) for each in kernels))
"""
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == ["1"] * 18
