import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from vmploc import InputError, locate, study
from vmploc.studies import grid, statistics
from vmploc.studies.grid import Study
from vmploc.studies.trials import draw

SMALL = {"methods": ["vmp", "mbp"], "radio_range": (10, 15), "variance": 1, "trials": 12, "progress": False}
LONG = {"methods": ["bvmp"], "radio_range": 10, "variance": (1, 3), "trials": 600, "progress": False}
SAMPLE = Path(__file__).with_name("samples") / "version-1"


def wait_for_chunks(folder, count):
    for _ in range(30_000):
        if len(list(folder.glob("chunk-*"))) >= count:
            return
        time.sleep(0.01)
    raise TimeoutError


def test_a_trial_depends_on_its_seed_alone():
    one, two = (study(**SMALL, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.values, two.values)
    scenario = draw("simple", one.settings[1], 0, 7)
    expected = scenario.errors(locate(scenario.network, "vmp", scenario.prior).means)
    assert one.errors("vmp", radio_range=15)[7] == pytest.approx(expected)


def test_only_missing_torn_and_foreign_chunks_are_computed_again(tmp_path, monkeypatch):
    whole, computed = study(**SMALL, out=tmp_path), []
    chunks = sorted(tmp_path.glob("chunk-*"))
    chunks[0].unlink()
    chunks[1].write_bytes(chunks[1].read_bytes()[:-40])
    shutil.copy(chunks[4], chunks[3])
    with pytest.raises(InputError, match="lacks 3 chunks"):
        Study.load(tmp_path)
    run = grid.run_chunk
    monkeypatch.setattr(grid, "run_chunk", lambda *job: computed.append(job) or run(*job))
    assert np.array_equal(study(**SMALL, out=tmp_path).values, whole.values)
    assert len(computed) == 3


def test_another_studys_folder_and_a_strangers_are_refused(tmp_path):
    study(**SMALL, out=tmp_path / "study")
    with pytest.raises(InputError, match="other seed"):
        study(**SMALL, seed=1, out=tmp_path / "study")
    with pytest.raises(InputError, match=r"no readable study\.json"):
        study(**SMALL, out=tmp_path)


def test_a_folder_of_format_version_1_opens_and_resumes(tmp_path, vmploc):
    stored = Study.load(SAMPLE)
    assert stored.errors("vmp").shape == (6, 10)
    shutil.copytree(SAMPLE, tmp_path / "copy")
    (tmp_path / "copy/chunk-000-0000005.npz").unlink()
    code, out, _ = vmploc("study", "--out", "copy", "--radio-range", 15, "--variance", 1, "--trials", 6)
    assert code == 0 and f"simulated,15.0,1.0,0.0,vmp,{stored.rmse('vmp'):.2f}"[:-1] in out


def test_a_killed_study_resumes(tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-c", f"import vmploc; vmploc.study(**{LONG}, out={str(tmp_path)!r})"]
    )
    wait_for_chunks(tmp_path, 2)
    process.kill()
    process.wait()
    assert len(list(tmp_path.glob("chunk-*"))) < 40
    assert np.array_equal(study(**LONG, out=tmp_path).values, study(**LONG).values)


def test_a_cluster_that_loses_a_worker_gives_identical_results(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client, LocalCluster

    expected = study(**LONG)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
        ]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor() as pool:
                running = pool.submit(study, **LONG, out=tmp_path, scheduler=address)
                wait_for_chunks(tmp_path, 4)
                workers[0].kill()
                assert not running.done()
                assert np.array_equal(running.result(timeout=300).values, expected.values)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.parametrize(
    "options",
    [{"trials": 0}, {"variance": 0}, {"outliers": 2}, {"methods": ["best"]}, {"methods": {"x": {"nois": 1}}}],
)
def test_a_bad_plan_claims_no_folder(options, tmp_path):
    with pytest.raises(InputError):
        study(**SMALL | options, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_intervals_resample_scenarios_and_ties_are_apart():
    each = np.random.default_rng(0).normal(size=(400, 1))
    estimate = statistics.mean(np.tile(each, 10))  # ten copies of a node add nothing
    assert estimate.high - estimate.low == pytest.approx(2 * 1.96 * each.std() / 20, rel=0.1)
    shares = statistics.compare(np.array([[1, 1, 1, 5.0]] * 2), np.array([[0.999, 0.5, 2, 1]] * 2))
    assert {name: share.value for name, share in shares.items()} == {
        "better at all": 75,
        "better": 50,
        "tied": 25,
        "worse": 25,
        "much better": 25,
        "much worse": 0,
    }
