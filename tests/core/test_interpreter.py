"""Small problems are answered without compiling, and get the answer that compiled code gives."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from builders import ROOT
from vmploc.core import cache, interpreter, jit

#: Writes what several methods make of small problems to standard output.
PROGRAM = """
import pickle, sys, numpy as np, vmploc
from vmploc.core import interpreter
interpreter.SECONDS = 600  # however busy the machine is
survey, rng = vmploc.read_survey("data/ranges.csv", "data/anchors.csv"), np.random.default_rng(1)
anchors = {"A": (0, 0), "B": (10, 0), "C": (10, 8), "D": (0, 8)}
path = {step / 5: np.array([3 + step / 8, 2 + np.sin(step / 9)]) for step in range(30)}
log = [(time, a, "tag", np.linalg.norm(place - anchors[a]) + rng.normal(0, 0.05))
       for time, place in path.items() for a in anchors]
lone = vmploc.Network(anchors, [(a, b, metres, 0.05) for _, a, b, metres in log[:4]])
found = {name: [*vmploc.locate(survey.network, name).records()] for name in ("joint", "vmp", "bvmp")}
found |= {name: [*vmploc.locate(lone, name, iterations=most).records()]
          for name, most in (("mbp", 3), ("dgn", 100))}
for online in (False, True):
    columns = vmploc.track(anchors, log, online=online).columns()
    found[online] = [dict(zip(columns, row)) for row in zip(*columns.values())]
sys.stdout.buffer.write(pickle.dumps(found))
"""


def answers(**settings):
    usual = {name: value for name, value in os.environ.items() if name != cache.QUIET}
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=ROOT, env=usual | settings, capture_output=True)
    assert run.returncode == 0, run.stderr
    return pickle.loads(run.stdout), run.stderr


@pytest.mark.parametrize("setting", [{interpreter.COMPILE: ""}, {"NUMBA_DISABLE_JIT": "1"}])
def test_the_first_answers_compile_nothing_and_are_those_of_compiled_code(tmp_path, setting):
    (tmp_path / "cache").write_text("a file, so that nothing can be stored")
    interpreted, said = answers(NUMBA_CACHE_DIR=str(tmp_path / "cache"), **setting)
    assert said == b""
    for name, rows in answers()[0].items():
        for row, other in zip(rows, interpreted[name], strict=True):
            assert other == pytest.approx(row, abs=1e-4 if name == "mbp" else 1e-7)  # mbp has float32
            assert [*map(type, other.values())] == [*map(type, row.values())]


@jit.kernel
def _add_draw(values, rng):
    values[0] += rng.random()


def _walk(values, steps, rng):
    for _ in range(steps):
        _add_draw(values, rng)
    return math.log(values[1]), values[0] > 0


@pytest.fixture
def walk(monkeypatch, tmp_path):
    monkeypatch.delenv(interpreter.COMPILE)
    monkeypatch.setattr(interpreter, "_spent", 0.0)
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    return jit.entry(_walk)


@pytest.mark.parametrize(
    ("steps", "second", "size", "seconds", "compiles"),
    [
        pytest.param(5, 1.0, 2, 600, False, id="small"),
        pytest.param(10**6, 1.0, 2, 0.01, True, id="out of time"),
        pytest.param(5, 0.0, 2, 600, True, id="refused by Python"),
        pytest.param(5, 1.0, 2**21, 600, True, id="large"),
    ],
)
def test_a_call_that_is_given_up_leaves_no_trace(walk, monkeypatch, steps, second, size, seconds, compiles):
    monkeypatch.setattr(interpreter, "SECONDS", seconds)
    values, rng = np.full(size, second), np.random.default_rng(3)
    logarithm, positive = walk(values, steps, rng)
    draws = np.random.default_rng(3).random(steps + 1)
    assert values[0] == pytest.approx(second + draws[:-1].sum(), rel=1e-12) and rng.random() == draws[-1]
    assert logarithm == (0 if second else -math.inf) and positive is True
    assert bool(walk.compiled.signatures) == compiles


def test_code_that_is_stored_is_used_at_once(walk):
    arguments = np.ones(2), 1, np.random.default_rng(0)
    walk.compiled(*arguments)
    later, other = jit.entry(_walk), jit.entry(_walk)
    later(*arguments)
    other(np.ones(2, np.float32), *arguments[1:])
    assert later.compiled.stats.cache_hits and not other.compiled.signatures
