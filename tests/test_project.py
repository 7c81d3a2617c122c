"""The repository's own promises: pins in step, notebooks fit to commit."""

import dis
import inspect
import json
import re
import sys
import tomllib
from collections import Counter
from importlib import metadata
from itertools import pairwise

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import vmploc
from builders import ROOT
from vmploc.workbook import attempts, layout

every_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)


@pytest.fixture
def project():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.fixture
def pins():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    return {canonicalize_name(name): version for name, version in (line.split("==", 1) for line in lines)}


def test_the_three_lists_of_dependencies_agree(project, pins):
    extras = project["optional-dependencies"]
    for wanted in map(Requirement, project["dependencies"] + [d for extra in extras.values() for d in extra]):
        assert wanted.marker or pins[canonicalize_name(wanted.name)].partition(";")[0] in wanted.specifier
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"]
    names = {line: Requirement(line).name for line in project["dependencies"] + extras["lab"]}
    pinned = [line if ";" in line else f"{name}=={pins[name]}" for line, name in names.items()]
    assert conda == [*pinned, "--editable ."]
    assert project["version"] == vmploc.__version__


def test_whatever_the_library_imports_is_declared(project):
    wanted = project["dependencies"] + project["optional-dependencies"]["cluster"]
    declared, homes = (
        {canonicalize_name(Requirement(line).name) for line in wanted},
        metadata.packages_distributions(),
    )
    source = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "lib").rglob("*.py"))
    imported = set(re.findall(r"(?m)^ *(?:from (?=[\w.]+ import)|import )(\w+)", source))
    for module in imported - sys.stdlib_module_names - {"vmploc"}:
        assert declared & set(map(canonicalize_name, homes[module])), module


def test_every_pin_installs_on_the_oldest_python(project, pins):
    oldest = re.match(r">=([\d.]+)", project["requires-python"])[1]
    needs = {
        found.name: SpecifierSet(found.metadata.get("Requires-Python", ""))
        for found in metadata.distributions()
        if found.version == pins.get(canonicalize_name(found.name), "").partition(";")[0].strip()
    }
    assert not {name: pythons for name, pythons in needs.items() if oldest not in pythons}


@every_notebook
def test_a_notebook_is_executed_clean_and_small(path):
    text = path.read_text(encoding="utf-8")
    code = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert code[0]["metadata"]["tags"] == ["parameters"]
    assert "Controls for" in text and '"stdout"' in text
    assert not re.search(r'"papermill"|widget-state|widget-view|"stderr"|site-packages', text)
    assert len(text) < 1_500_000


def test_every_figure_of_the_thesis_is_committed():
    numbers = {"1": 2, "2": 1, "3": 5, "5": 17}
    expected = {f"{c}-{n:02d}" for c, last in numbers.items() for n in range(1, last + 1)}
    names = [row["name"] for row in layout.rows("figures.csv")]
    assert expected | {f"c-{n:02d}" for n in range(2, 9)} <= {name[:4] for name in names}
    for kind in ("png", "pdf"):
        assert {path.stem for path in (ROOT / "figures").glob(f"*.{kind}")} == set(names)


def cells_of(path, kind):
    return [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == kind]


@every_notebook
def test_a_notebook_has_its_captions_and_stills_and_folds_its_solutions(path):
    for cell in cells_of(path, "markdown"):
        assert cell["source"][0].startswith("<details>") == ("solution" in cell["metadata"].get("tags", ()))
    for cell in cells_of(path, "code"):
        if "solution" in cell["metadata"].get("tags", ()):
            assert cell["source"][0].startswith(attempts.SOLUTION)
            assert cell["metadata"]["jupyter"] == {"outputs_hidden": True, "source_hidden": True}
    outputs = [out.get("data", {}) for cell in cells_of(path, "code") for out in cell["outputs"]]
    for shown, after in pairwise(outputs):
        text = "".join(shown.get("text/plain", ""))
        assert "%|" not in text  # a progress bar
        if text.startswith("Figure"):
            assert re.match(r"\*\*Figure .+\.\*\* \w", "".join(after["text/markdown"]))
        if text.startswith(("Controls", "A live")):
            assert "image/png" in shown


@every_notebook
def test_no_function_reads_a_name_that_a_later_line_reuses(path):
    """A slider runs long after its cell, and would mix in whatever the name has come to mean."""
    cells = [cell for cell in cells_of(path, "code") if "exercise" not in cell["metadata"].get("tags", ())]
    source = "\n".join("".join(cell["source"]) for cell in cells)
    module = compile(source, path.name, "exec")
    stores = Counter(op.argval for op in dis.get_instructions(module) if op.opname == "STORE_NAME")
    functions = [
        code
        for code in module.co_consts
        if inspect.iscode(code) and not code.co_name.endswith(("comp>", "expr>"))
    ]
    for code in functions:
        functions += filter(inspect.iscode, code.co_consts)
        read = {op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"}
        assert not {name for name in read if stores[name] > 1}, code.co_name


@pytest.mark.parametrize("page", ["README.md", "docs/own-methods.md"])
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), found := {"__name__": "__main__", "vmploc": vmploc})
    assert found["result"].summary().rmse.between(0.05, 30).all() and capsys.readouterr().out


def test_every_link_to_a_section_spells_it_as_jupyterlab_does():
    """It keeps a heading's capitals and punctuation. GitHub ignores the case, and drops the punctuation."""
    pages = [
        ROOT / "README.md",
        ROOT / "CHANGELOG.md",
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("notebooks/*.ipynb"),
    ]
    links = [
        (page.parent / target if target else page, section)
        for page in pages
        for target, section in re.findall(r"\]\(([\w./-]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20
    for page, section in links:
        headings = re.findall(r"(?m)^#+ ([\w -]+)$", page.read_text(encoding="utf-8"))
        assert section in [heading.replace(" ", "-") for heading in headings], page.name


@every_notebook
def test_a_notebook_leads_to_the_next_and_names_the_others_by_their_numbers(path):
    text = "".join("".join(cell["source"]) for cell in cells_of(path, "markdown"))
    number = int(path.name[:2])
    assert text.startswith(f"# {number} · ")
    links = re.findall(r"(\d+)\]\((\d\d)(-[\w-]+\.ipynb)\)", text)
    for said, named, rest in links:
        assert int(said) == int(named) and path.with_name(named + rest).is_file()
    assert number == 14 or str(number + 1) in [said for said, *_ in links]
