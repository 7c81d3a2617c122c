"""Every public name's docstring: it names the parameters and the result, and its example runs."""

import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest

import vmploc
from builders import ROOT
from vmploc import bounds, stand_in, theory, workbook
from vmploc.files import matlab, outline, source
from vmploc.studies import statistics

#: What an example may use without importing it, beside the names of its own module.
NAMES = {name: getattr(vmploc, name) for name in vmploc.__all__}
NAMES |= {"np": np, "bounds": bounds, "stand_in": stand_in}


def public():
    """The package's names, and those of the other modules that docs/api.md shows."""
    modules = vmploc.ranging, vmploc.scenarios, vmploc.journeys, vmploc.datasets, stand_in, bounds, theory
    modules += matlab, outline, statistics, workbook, import_module("vmploc.workbook.live")
    tables = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    shown = set(re.findall(r"`(?:\w*\.)*(\w+)", " ".join(re.findall(r"(?m)^\| (.*?) \|", tables))))
    values = [source.Source.open]
    values += [getattr(module, name, None) for module in modules for name in sorted(shown)]
    values += [
        getattr(module, name)
        for module in (vmploc, vmploc.plots, vmploc.baselines)
        for name in module.__all__
    ]
    ours = [value for value in values if callable(value) and value.__module__.startswith("vmploc")]
    return [
        pytest.param(value, id=f"{value.__module__}.{value.__name__}", marks=_marks(value))
        for value in dict.fromkeys(ours)
    ]


def _marks(value):
    return [pytest.mark.needs_data(*vmploc.datasets.LOGS)] if "datasets" in value.__module__ else []


@pytest.mark.parametrize("value", public())
def test_a_public_name_is_explained(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(value)
    if not inspect.isclass(value):
        signature, described = inspect.signature(value), " ".join(re.findall(r"(?m)^    ([\w, ]+):", text))
        assert set(signature.parameters) <= set(re.findall(r"\w+", described))
        assert ("Returns:" in text) == (signature.return_annotation is not None)
    names = NAMES | vars(import_module(value.__module__)) | {"track": vmploc.track}
    example = doctest.DocTestParser().get_doctest(text, names, value.__name__, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed
