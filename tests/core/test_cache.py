"""The cache of compiled kernels, used by real processes."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest

from builders import ROOT
from vmploc.cli import precompile as ahead
from vmploc.core import cache
from vmploc.core.cache import QUIET

#: One kernel, for each type that is named. With a folder to meet in, all processes save at the same moment.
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
    def together(*arguments, save=cache.KernelCache.save_overload):
        open(os.path.join(meeting, sys.argv[1]), "w").close()
        while len(os.listdir(meeting)) < 3:
            time.sleep(0)
        save(*arguments)
    cache.KernelCache.save_overload = together

if gone := os.environ.get("GONE"):
    from numba.core.compiler import CompileResult
    delattr(CompileResult, gone)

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
    return sorted(tmp_path.glob("cache/vmploc-kernels/total-*"))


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


def test_a_numba_whose_private_parts_have_changed_compiles_in_every_run(start, tmp_path):
    printed, said = start(*KINDS, GONE="_reduce").communicate()
    assert printed == "[10.0, 10.0, 10.0] 3\n" and said.count("cannot store") == 1 and not stored(tmp_path)
    start("int8").communicate()
    assert start("int8", GONE="_rebuild").communicate()[0] == "[10.0] 1\n"


def test_what_has_not_been_used_for_a_month_is_deleted_and_nothing_else(start, tmp_path):
    start("int8").communicate()
    (used,), folder = stored(tmp_path), tmp_path / "cache/vmploc-kernels"
    old_release = folder / f"{1:016x}"
    old_release.mkdir()
    ages = {used: 40, old_release: 40, folder / f"old-{2:016x}": 40, folder / f"recent-{3:016x}": 20}
    ages |= {folder / "notes": 99, tmp_path / f"cache/{0:016x}": 99}
    for path, days in ages.items():
        path.touch()
        os.utime(path, (time.time() - days * 86_400,) * 2)
    assert start("int8", "int64").communicate()[0] == "[10.0, 10.0] 1\n"
    assert [path.exists() for path in ages] == [True, False, False, True, True, True]


#: Prints the fingerprint of every entry, and of every record that brings its own kernels to the loop.
SURVEY = """
import importlib, json, pkgutil, vmploc
from vmploc.core.fingerprint import fingerprint
found = {}
for name in (each.name for each in pkgutil.walk_packages(vmploc.__path__, "vmploc.")):
    if name.split(".")[1] in ("core", "thesis", "methods", "diagnostics", "tracking", "theory"):
        for value in vars(importlib.import_module(name)).values():
            if hasattr(value, "py_func") or (isinstance(value, type) and hasattr(value, "compiled_as")):
                found[f"{value.__module__}.{value.__name__}"] = fingerprint(value)
print(json.dumps(found))
"""


def fingerprints(library):
    environment = os.environ | {"PYTHONPATH": str(library)}
    return json.loads(subprocess.check_output([sys.executable, "-B", "-c", SURVEY], env=environment))


@pytest.fixture(scope="module")
def before():
    return fingerprints(ROOT / "lib")


@pytest.mark.parametrize(
    ("file", "old", "new", "homes"),
    [
        ("methods/mbp/messages.py", "0.041917", "0.041918", {"methods.mbp"}),
        ("thesis/channel.py", "LATEST = 8", "LATEST = 9", {"thesis.channel", "thesis.loop"}),
        ("theory.py", "work.belief[:components]", "work.belief[:components].copy()", {"theory"}),
        ("thesis/loop.py", '"""Take in the', '# A comment.\n    """Read the', set()),
    ],
)
def test_an_edit_recompiles_what_it_can_affect_and_nothing_else(before, tmp_path, file, old, new, homes):
    shutil.copytree(ROOT / "lib/vmploc", tmp_path / "vmploc", ignore=shutil.ignore_patterns("__pycache__"))
    path = tmp_path / "vmploc" / file
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")
    changed = {name for name, digest in fingerprints(tmp_path).items() if digest != before[name]}
    assert bool(changed) == bool(homes)
    assert all(name.startswith(tuple(f"vmploc.{home}." for home in homes)) for name in changed)


def test_an_edit_to_a_callee_in_another_file_is_never_missed(start, tmp_path):
    callee = "from vmploc.core import jit\nSTEP = {}\n@jit.kernel\ndef step(x):\n    return x * STEP\n"
    program = PROGRAM.replace("found += value", "found += other.step(value)")
    (tmp_path / "program.py").write_text("import other" + program)
    for step, printed in ((1, "[10.0] 1"), (20, "[200.0] 1"), (1, "[10.0] 0")):
        (tmp_path / "other.py").write_text(callee.format(step))
        assert start("int8").communicate()[0].strip() == printed


def test_a_helper_starts_only_while_kernels_are_missing_and_is_ended_with_the_work(tmp_path, monkeypatch):
    started, real = [], subprocess.Popen

    def idler(_, **options):
        started.append(real([sys.executable, "-c", "import time; time.sleep(600)"], **options))
        return started[-1]

    monkeypatch.setattr(ahead.subprocess, "Popen", idler)
    monkeypatch.setattr(ahead, "cores", lambda: 2)
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "kernels")
    with ahead.helper():
        pass
    assert not started
    monkeypatch.setattr(ahead, "_PATIENCE", 0)
    with pytest.raises(KeyError), ahead.helper():
        while not started:
            time.sleep(0.01)
        assert started[0].poll() is None
        raise KeyError
    assert started[0].poll() is not None
    (cache.FOLDER / f"{cache._stem(ahead.multilaterate)}-0").touch()
    assert not ahead._would_help()


def test_the_helper_compiles_what_a_joint_fit_then_uses():
    """In a fresh process, the fit must ask for no signature of these kernels that the rehearsal did not."""
    program = """
from vmploc import locate, scenarios
from vmploc.cli import precompile as ahead
from vmploc.diagnostics import misfits, modes, radius, symmetry
from vmploc.methods.joint import covariances, fit, noise
kernels = fit._assemble, covariances.invert, covariances._gather, modes._of_gaussians, radius.radius95
kernels += noise._tally, noise.honest_weights, misfits.link_residuals, symmetry.symmetries
for work in (ahead._rehearse, lambda: locate(scenarios.many_hops("square", 20, 0).network).status):
    work()
    print(*(len(each.compiled.signatures) for each in kernels))
"""
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == ["1"] * 18
