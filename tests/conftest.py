import os

import pytest
from hypothesis import settings

from vmploc.cli import main
from vmploc.core.interpreter import COMPILE

# Otherwise the order of the tests would decide which of them meet compiled code.
os.environ[COMPILE] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def vmploc(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder; returns its exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run
