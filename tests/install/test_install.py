"""The package as a user gets it: in a new environment, outside the checkout, with spaces in every path."""

import os
import subprocess
import sys
import venv

import pytest

from builders import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new place") / "an env"
    venv.create(folder, with_pip=True)
    return folder


def wheel(scratch):
    run(sys.executable, "-m", "build", "--outdir", scratch, ROOT)  # by way of the source distribution
    return next(scratch.glob("*.whl"))


def git_url(_):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_copy_works_without_writing_to_itself(environment, package, tmp_path):
    pip, work = [environment / "bin/python", "-m", "pip"], tmp_path / "my work"
    run(*pip, "uninstall", "--yes", "vmploc")
    run(*pip, "install", "--constraint", ROOT / "constraints.txt", package(tmp_path))
    (installed,) = environment.glob("lib/*/site-packages/vmploc")
    work.mkdir()

    def contents():
        return {path: path.stat().st_mtime_ns for path in installed.rglob("*")}

    def vmploc(*words):
        clean = {name: value for name, value in os.environ.items() if not name.startswith("VMPLOC")}
        caches = dict.fromkeys(("XDG_CACHE_HOME", "PYTHONPYCACHEPREFIX"), str(environment.parent / "a cache"))
        return run(environment / "bin/vmploc", *words, cwd=work, env=clean | caches | {"NUMBA_OPT": "0"})

    # Permissions do not bind root, so the test also looks for changes.
    run("chmod", "-R", "a-w", installed)
    before = contents()
    try:
        assert "skipped" in vmploc("figures", "12", "11", "--out", "my figures").stderr
        assert (work / "my figures/x-16-own-data.pdf").is_file()
        vmploc("init", "my book")
        assert len(list((work / "my book/notebooks").iterdir())) == 15
        located = vmploc(
            "locate",
            "my book/data/ranges.csv",
            "--anchors",
            "my book/data/anchors.csv",
            "--plot",
            "a map.png",
        )
        assert located.stdout.count(",ok,") == 6
        assert contents() == before
    finally:
        run("chmod", "-R", "u+w", installed)
