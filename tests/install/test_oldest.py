"""The lower bounds in pyproject.toml, all at once."""

import subprocess
import tomllib
import venv

from builders import ROOT

#: With the commands below, these reach every dependency and compile little.
TESTS = "tests/files", "tests/test_frames.py", "tests/core/test_network.py"


def test_the_oldest_versions_that_are_allowed_work_together(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # it is written for what is imported
    monkeypatch.setenv("NUMBA_OPT", "0")  # the inputs are small, and optimising is most of the wait
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["lab"] + extras["cluster"]
    assert all(">=" in line for line in wanted)
    venv.create(tmp_path / "env", with_pip=True)

    def python(*words):
        done = subprocess.run([tmp_path / "env/bin/python", *words], cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    oldest = [line.replace(">=", "==") for line in wanted]
    python("-m", "pip", "install", "--no-compile", "--only-binary", ":all:", *oldest, "pytest", "hypothesis")
    python("-m", "pip", "install", "--no-deps", ROOT)
    python("-c", "import distributed, jupyterlab, pooch")
    python("-m", "pytest", "-p", "no:cacheprovider", "tests/core/test_cache.py")
    with monkeypatch.context() as reading:  # these are of pandas and the rest; notebook 11 is of numba
        reading.setenv("NUMBA_DISABLE_JIT", "1")
        python("-m", "pytest", "-p", "no:cacheprovider", *TESTS)
    command = "-m", "vmploc", "locate", "data/ranges.csv", "--anchors", "data/anchors.csv", "--std", "0.1"
    assert python(*command, "--plot", tmp_path / "map.pdf").count(",ok,") == 6
    assert python(*command, "--method", "sdp").count("\n") == 7
    python("-m", "vmploc", "figures", "11", "--out", tmp_path / "figures")
    assert (tmp_path / "figures/x-16-own-data.png").is_file()
