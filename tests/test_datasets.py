import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from scipy import optimize

from builders import rms
from vmploc import datasets, locate
from vmploc.datasets import downloads
from vmploc.ranging import PathLoss


@pytest.fixture
def served(tmp_path, monkeypatch):
    """One made-up file on a loopback server, and an empty cache."""
    (tmp_path / "host/repo").mkdir(parents=True)
    (tmp_path / "host/repo/file.txt").write_bytes(b"ranges")
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "host")
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.delenv("VMPLOC_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(
        downloads, "FILES", {"site/file.txt": ("repo", hashlib.sha256(b"ranges").hexdigest())}
    )
    monkeypatch.setattr(downloads, "cache", lambda: tmp_path / "cache")
    yield tmp_path / "host/repo/file.txt"
    server.shutdown()
    server.server_close()


def test_only_fetch_data_downloads_and_it_mends_a_damaged_copy(served, vmploc):
    with pytest.raises(downloads.MissingData, match="vmploc fetch-data"):
        downloads.path("site/file.txt")
    assert vmploc("fetch-data")[0] == 0
    downloads.path("site/file.txt").write_bytes(b"rang")
    assert vmploc("fetch-data")[0] == 0
    served.unlink()
    assert vmploc("fetch-data")[0] == 0
    assert downloads.path("site/file.txt").read_bytes() == b"ranges"


@pytest.mark.parametrize(
    ("spoil", "cause"), [(lambda f: f.write_bytes(b"other"), "SHA-256"), (lambda f: f.unlink(), "HTTPError")]
)
def test_a_failed_download_leaves_nothing(served, vmploc, spoil, cause):
    spoil(served)
    code, _, error = vmploc("fetch-data")
    assert code == 2 and cause in error
    assert not [path for path in downloads.cache().rglob("*") if path.is_file()]


@pytest.mark.needs_data
@pytest.mark.parametrize(
    ("load", "links", "reference"),
    [
        (datasets.trento, 105, 0.50),
        (partial(datasets.michigan, 4), 21, 0.41),
        (partial(datasets.michigan, 5), 21, 0.51),
        (datasets.utah, 45, 2.16),
    ],
)
def test_least_squares_from_the_truth_gives_the_published_reference(load, links, reference):
    site = load()
    network, truth = site.network, np.array([*site.truth.values()])
    scale = np.log if network.ranges[0].logarithmic else np.asarray

    def residuals(flat):
        ends = np.vstack([flat.reshape(-1, 2), [*network.anchors.values()]])[network.columns.ends]
        return scale(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)) - scale(network.columns.range)

    assert len(network.ranges) == links
    assert np.sqrt(2) * rms(
        optimize.least_squares(residuals, truth.ravel()).x - truth.ravel()
    ) == pytest.approx(reference, abs=0.02)


@pytest.mark.needs_data
def test_vmps_default_search_misses_no_minimum_among_vague_neighbours():
    usual, thorough = (locate(datasets.trento().network, "vmp", effort=effort) for effort in (None, 16))
    assert usual.means.rows == pytest.approx(thorough.means.rows, abs=0.01)


@pytest.mark.needs_data
def test_the_default_method_on_real_data():
    model = PathLoss.fit(*datasets.utah_calibration())
    assert (model.p0, model.exponent) == pytest.approx((-45.6, 3.40), abs=0.02)
    held = []
    for site, most in (
        (datasets.trento(), 0.30),
        (datasets.michigan(4), 1.1 * 0.41),
        (datasets.michigan(5), 1.1 * 0.51),
        (datasets.utah(), 1.1 * 2.16),
    ):
        solution = locate(site.network)
        assert max(rms(site.errors(solution.means)), rms(site.errors(solution.positions))) <= most
        held += list(site.errors(solution.positions) <= solution.radius95.rows)
    assert np.mean(held) >= 0.8


def test_a_set_is_available_when_its_own_files_are(tmp_path, monkeypatch):
    monkeypatch.setenv("VMPLOC_DATA", str(tmp_path))
    monkeypatch.setattr(downloads, "cache", lambda: tmp_path / "cache")
    (tmp_path / "cmu-plaza").mkdir()
    (tmp_path / "cmu-plaza/Plaza2_.mat").touch()
    assert datasets.available("cmu-plaza")
    assert not datasets.available("cmu-plaza", "intel-office") and not datasets.available()


@pytest.mark.needs_data(*datasets.LOGS)
@pytest.mark.parametrize(
    ("name", "readings", "bias"),
    list(zip(datasets.LOGS, (7273, 1816, 6297, 4411, 2599), (0.11, 3.0, 0.0, 1.08, 0.07))),
)
def test_a_public_logs_ranges_are_those_between_its_true_places(name, readings, bias):
    log, misses = datasets.LOGS[name](), []
    for (a, b), own in log.readings.groupby(["a", "b"]):
        misses.extend(own["range"] - np.linalg.norm(log.at(a, own.time) - log.at(b, own.time), axis=1))
    assert len(misses) == readings and np.nanmedian(misses) == pytest.approx(bias, rel=0.25, abs=0.04)
