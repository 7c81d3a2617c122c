import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from own_methods import Springs, ring
from vmploc import InputError, Study, locate, scenarios, study
from vmploc.studies import executors, statistics, trials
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
    run = trials.run_chunk
    monkeypatch.setattr(trials, "run_chunk", lambda *job: computed.append(job) or run(*job))
    assert np.array_equal(study(**SMALL, out=tmp_path).values, whole.values)
    assert len(computed) == 3


def test_another_studys_folder_and_a_strangers_are_refused(tmp_path):
    study(**SMALL, out=tmp_path / "study")
    with pytest.raises(InputError, match="other seed"):
        study(**SMALL, seed=1, out=tmp_path / "study")
    with pytest.raises(InputError, match=r"no readable study\.json"):
        study(**SMALL, out=tmp_path)


def test_a_folder_of_format_version_1_opens_and_is_not_finished_by_a_solver_that_has_changed(
    tmp_path, vmploc
):
    assert Study.load(SAMPLE).errors("vmp").shape == (6, 10)
    shutil.copytree(SAMPLE, tmp_path / "copy")
    (tmp_path / "copy/chunk-000-0000005.npz").unlink()
    before = {path: path.read_bytes() for path in (tmp_path / "copy").iterdir()}
    code, _, err = vmploc("study", "--out", "copy", "--radio-range", 15, "--variance", 1, "--trials", 6)
    assert code == 2 and "trial 0 now differs" in err
    assert {path: path.read_bytes() for path in (tmp_path / "copy").iterdir()} == before


def test_a_folder_is_resumed_by_another_version_only_if_its_trials_come_out_the_same(tmp_path, monkeypatch):
    first = study(**SMALL, out=tmp_path)
    monkeypatch.setattr(trials, "SOURCES", "edited")
    assert np.array_equal(study(**SMALL, out=tmp_path).values, first.values)
    monkeypatch.setattr(trials, "locate", partial(locate, iterations=3))
    with pytest.raises(InputError, match="other code for it, as trial 10 now differs"):
        study(**SMALL, out=tmp_path)


@pytest.mark.parametrize("shape", scenarios.SHAPES)
def test_joint_is_studied_on_many_hops(shape, vmploc):
    words = "--out", "run", "--methods", "vmp", "joint", "--scenario", shape, "--nodes", 25, "--trials", 3
    code, out, err = vmploc("study", *words)
    assert code == 0 and out.startswith("data,links,variance,") and "10 links, joint against vmp" in err
    found = Study.load("run")
    example = draw(shape, found.settings[0], 0, 2)
    assert found.errors("joint")[2] == pytest.approx(example.errors(locate(example.network).means))
    assert np.median(found.errors("joint")) < 0.3


def test_a_killed_study_resumes(tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-c", f"import vmploc; vmploc.study(**{LONG}, out={str(tmp_path)!r})"]
    )
    wait_for_chunks(tmp_path, 2)
    process.kill()
    process.wait()
    assert len(list(tmp_path.glob("chunk-*"))) < 40
    assert np.array_equal(study(**LONG, out=tmp_path).values, study(**LONG).values)


class Cluster:
    """A scheduler on the loopback address, with workers that are real processes."""

    def __init__(self, address):
        self.address, self.workers = address, []

    def hire(self, first="pass"):
        """`first` runs in the worker before it joins."""
        program = f"{first}; from distributed.cli.dask_worker import main; main()"
        command = [sys.executable, "-c", program, self.address, "--host", "127.0.0.1", "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    def wait(self):
        from distributed import Client

        with Client(self.address) as client:
            client.wait_for_workers(len(self.workers), timeout=120)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
        yield (cluster := Cluster(local.scheduler_address))
        for worker in cluster.workers:
            worker.kill()
            worker.wait()


def test_a_cluster_that_loses_a_worker_gives_identical_results(cluster, tmp_path):
    expected = study(**LONG)
    cluster.hire()
    cluster.hire()
    cluster.wait()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(study, **LONG, out=tmp_path, scheduler=cluster.address)
        wait_for_chunks(tmp_path, 4)
        cluster.workers[0].kill()
        assert not running.done()
        assert np.array_equal(running.result(timeout=300).values, expected.values)


def test_a_cluster_runs_code_that_its_workers_cannot_import(cluster):
    own = {
        "methods": [Springs],
        "scenario": ring,
        "grid": {"anchors": [3, 4]},
        "trials": 6,
        "progress": False,
    }
    cluster.hire()
    assert np.array_equal(study(**own, scheduler=cluster.address).values, study(**own, threads=1).values)


def test_a_scheduler_that_dies_is_an_error(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host=127.0.0.1", f"--port={port}"]
    scheduler = subprocess.Popen(
        [*command, "--no-dashboard", "--dashboard-address=127.0.0.1:0"], stderr=subprocess.DEVNULL
    )
    worker, waiting = Cluster(f"tcp://127.0.0.1:{port}"), executors.futures.as_completed
    worker.hire()

    def once_it_waits(*arguments):
        scheduler.kill()
        return waiting(*arguments)

    monkeypatch.setattr(executors.futures, "as_completed", once_it_waits)
    try:
        with pytest.raises(InputError, match="no Dask scheduler"):
            study(**SMALL, scheduler=f"tcp://127.0.0.1:{port}")
    finally:
        for process in (scheduler, *worker.workers):
            process.kill()
            process.wait()


def test_a_scheduler_without_workers_is_an_error(cluster, monkeypatch):
    monkeypatch.setattr(executors, "PATIENCE", 2)
    with pytest.raises(InputError, match="with a worker"):
        study(**SMALL, scheduler=cluster.address)


OTHER_PYTHON = "import distributed.versions as v; v.get_system_info = lambda: {'python': '2.7.18.final.0'}"


@pytest.mark.parametrize(
    ("first", "joins_late", "complaint"),
    [
        ("import vmploc; vmploc.__version__ = '0.0.1'", False, "a worker has vmploc 0.0.1"),
        (OTHER_PYTHON, False, "a worker has Python 2.7.18"),
        ("import sys; sys.modules['vmploc'] = None", True, "a worker has no vmploc"),
    ],
)
def test_a_worker_of_another_version_is_refused(cluster, tmp_path, monkeypatch, first, joins_late, complaint):
    monkeypatch.setattr(executors, "PATIENCE", 120)
    cluster.hire(first)
    if not joins_late:
        cluster.wait()
    with pytest.raises(InputError, match=complaint):
        study(**SMALL, out=tmp_path, scheduler=cluster.address)
    assert not [*tmp_path.glob("chunk-*")]


@pytest.mark.parametrize(
    "options",
    [
        *({"trials": 0}, {"variance": 0}, {"outliers": 2}, {"links": 8}, {"nodes": 50}, {"scenario": "C"}),
        *({"methods": []}, {"methods": ["best"]}, {"methods": {"x": {"nois": 1}}}),
        {"scenario": "C", "radio_range": None, "nodes": 4},
        {"scenario": "C", "radio_range": None, "methods": {"x": {"absent_links": True}}},
    ],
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
