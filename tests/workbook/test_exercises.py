"""nbval holds the stored outputs to a fresh run, so those of the stubs and solutions can be read here."""

import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell

from builders import ROOT
from vmploc import InputError
from vmploc.workbook import attempts, check, execution, exercises, layout

KEYS = {row["exercise"]: row for row in layout.rows("exercises.csv")}


def tagged(tag):
    """Each exercise's notebook and code cell with that tag."""
    return {
        re.search(r'check\(\s*"(.+?)"', cell.source)[1]: (path, cell)
        for path in (ROOT / "notebooks").glob("*.ipynb")
        for cell in execution.read(path).cells
        if cell.cell_type == "code" and tag in cell.metadata.get("tags", ())
    }


STUBS, SOLUTIONS = tagged("exercise"), tagged("solution")


def test_every_exercise_has_a_stub_a_solution_and_a_key():
    assert STUBS.keys() == SOLUTIONS.keys() == KEYS.keys()


@pytest.mark.parametrize("name", KEYS)
def test_the_check_passes_the_solution_and_fails_the_stub(name):
    (path, stub), (_, solution) = STUBS[name], SOLUTIONS[name]
    assert stub.outputs[0].text.startswith("Not done yet") and solution.outputs[0].text.startswith("Right.")
    assert stub.source[stub.source.index("\ncheck(") :] in solution.source
    assert set(KEYS[name]["parameters"].split()) <= {f"{n}={v}" for n, v in execution.defaults(path).items()}


@pytest.mark.parametrize("name", KEYS)
def test_the_check_fails_a_wrong_answer(name, capsys):
    right = np.array(json.loads(KEYS[name]["answer"]))
    for wrong in (1.25 * right, 0 * right, np.nan * right, [*right, *right], None, "text", [[1], [1, 2]], {}):
        check(name, lambda wrong=wrong: wrong)
        assert capsys.readouterr().out.startswith("Not right yet")


def test_with_other_parameters_it_gives_no_verdict(monkeypatch, capsys):
    monkeypatch.setattr(exercises, "get_ipython", lambda: SimpleNamespace(user_ns={"FLOOR_SEED": 5}))
    check("0.3", lambda: 1.5)
    assert capsys.readouterr().out == "You have [1.5]. The check knows the answer only for FLOOR_SEED = 31.\n"
    with pytest.raises(InputError, match="exercise"):
        check("99.1", lambda: 1)


def test_homework_has_the_stubs_and_no_solution_and_needs_none(vmploc):
    assert vmploc("init", "course", "--homework")[0] == 0
    texts = [path.read_text(encoding="utf-8") for path in Path("course/notebooks").iterdir()]
    for text in texts:
        nbformat.validate(nbformat.reads(text, 4))
        assert "olution: click" not in text and "<details>" not in text and "Right." not in text
        for page in re.findall(r"\]\(\.\./(docs/[\w-]+\.md)", text):
            assert Path("course", page).is_file()
    assert sum(text.count("raise NotImplementedError") for text in texts) == len(KEYS)
    undefined = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "course/notebooks"]
    assert subprocess.run(undefined).returncode == 0


@pytest.fixture
def shell():
    shell = InteractiveShell.instance()
    shell.run_cell("history, check = [{'m': 1}], lambda *_: None")
    yield shell
    InteractiveShell.clear_instance()


def test_an_attempt_leaves_the_notebook_as_it_was_and_keeps_what_is_its_own(shell):
    attempts.Attempts(shell)
    for guess in (2, 3):
        shell.run_cell(f"history[0]['m'] = mine = {guess}\nhistory = None\ncheck()\nraise ValueError")
        assert (shell.user_ns["history"], shell.user_ns["mine"]) == ([{"m": 1}], guess)
    shell.run_cell("mine = 'now of the notebook'")
    shell.run_cell("mine = 4\ncheck()")
    assert shell.user_ns["mine"] == "now of the notebook"


@pytest.mark.parametrize("is_guarded", [True, False])
def test_the_vandal_of_the_notebooks_test_does_harm_without_the_guard(shell, is_guarded):
    exec((ROOT / "tests/workbook/vandal.py").read_text(), {})
    if is_guarded:
        attempts.Attempts(shell)
    shell.run_cell("def stub():\n    raise NotImplementedError\ncheck()")
    assert (shell.user_ns.get("history") == [{"m": 1}]) == is_guarded
