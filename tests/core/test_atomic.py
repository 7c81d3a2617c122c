import signal
import subprocess
import sys

import pytest

from vmploc.core import atomic


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    atomic.write(tmp_path / "f", "old")
    with pytest.raises(KeyboardInterrupt), atomic.replacing(tmp_path / "f") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


WRITING = """
import signal
from vmploc.core import atomic
with atomic.replacing("result.csv") as stream:
    stream.write(b"half")
    signal.raise_signal(signal.SIGTERM)
"""


def test_a_process_that_is_terminated_leaves_the_old_file(tmp_path):
    (tmp_path / "result.csv").write_text("old")
    assert subprocess.run([sys.executable, "-c", WRITING], cwd=tmp_path).returncode == -signal.SIGTERM
    assert (tmp_path / "result.csv").read_text() == "old"
