"""Studies of a user's methods on a user's scenarios. All data are simulated."""

import importlib
import json
import subprocess
import sys
import threading
import traceback
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from own_methods import Springs, centroid, ring
from vmploc import InputError, MethodError, Protocol, Study, cramer_rao, locate, plots, study
from vmploc.core.code import fingerprint
from vmploc.studies import statistics

QUICK = {"trials": 6, "progress": False, "threads": 1}
SAMPLES = Path(__file__).with_name("samples")
#: As in a notebook: everything is defined in __main__, with no guard.
SCRIPT = """
import sys
import numpy as np
from own_methods import Springs, ring
from vmploc import study

STEP = {step}
def blend(old, new):
    return old + STEP * (new - old)

class Mine(Springs):
    def receive(self, heard):
        old = self.place
        super().receive(heard)
        self.place = blend(old, self.place)

found = study([Mine], scenario=lambda rng, anchors: ring(rng, anchors), grid={{"anchors": [3, 5]}},
              trials=10, out="run", progress=False, threads=2)
print(found.rmse("Mine"))
"""


@pytest.fixture(scope="module")
def swept():
    methods = {"mine_1 & 50%": {"method": Springs, "iterations": 30}, "middle": centroid, "vmp": {}}
    return study(methods, scenario=ring, grid={"mobiles": [2, 5], "loss": [0, 0.5]}, **QUICK)


def test_a_grid_sweeps_the_scenario_and_the_protocol(swept):
    example = ring(np.random.default_rng([0, 4]), mobiles=5)
    direct = locate(example.network, Springs, None, 30, protocol=Protocol(loss=0.5, seed=4))
    assert swept.errors("mine_1 & 50%", mobiles=5, loss=0.5)[4] == pytest.approx(example.errors(direct.means))
    assert swept.errors("vmp", mobiles=2).shape == (12, 2) and swept.errors("vmp").shape == (24, 5)
    assert np.array_equal(swept.errors("middle", loss=0), swept.errors("middle", loss=0.5), equal_nan=True)
    squares = np.concatenate([swept.errors("vmp", mobiles=count).ravel() ** 2 for count in (2, 5)])
    assert (
        swept.rmse("vmp")
        == pytest.approx(squares.mean() ** 0.5)
        == statistics.rmse(swept.errors("vmp")).value
    )


def test_the_summary(swept):
    table = swept.summary()
    assert len(table) == 12 and set(table.data) == {"simulated"}
    row = table.query("method == 'vmp' and mobiles == 5 and loss == 0").iloc[0]
    examples = [ring(np.random.default_rng([0, trial])) for trial in range(6)]
    bounds = [cramer_rao(each.network, each.truth).rows for each in examples]
    errors = swept.errors("vmp", mobiles=5, loss=0)
    assert (row.bound, row["median"]) == pytest.approx(
        (np.sqrt(np.mean(np.square(bounds))), np.median(errors))
    )
    assert (row.bytes, row.busiest) == pytest.approx((8 * (5 * 45 + 4 * 2) / 9, 8 * 45))
    for name in ("rmse", "median", "coverage", "bytes"):
        assert (
            (table[f"{name}_low"] <= table[name] + 1e-9) & (table[name] <= table[f"{name}_high"] + 1e-9)
        ).all()


def test_the_interval_of_a_median_holds_for_nodes_that_err_together():
    rng, held = np.random.default_rng(0), []
    for _ in range(150):
        _, low, high = statistics.median(np.exp(rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 8))))
        held.append(low < 1 < high)
    assert 0.89 < np.mean(held) < 0.99


def test_the_table_and_the_figures(swept):
    lines = swept.latex().splitlines()
    assert lines[1:3] == [r"\begin{tabular}{@{}lrrrrrrr@{}}", r"\toprule"] and r"(\%)" in lines[4]
    assert lines[6].startswith(r"mine\_1 \& 50\% & 2 & 0 & ") and "Simulated" in lines[-3]
    figure = plots.error_against(swept, "loss")
    assert [axes.get_title() for axes in figure.axes] == ["mobiles 2", "mobiles 5"]
    drawn = {line.get_label(): line.get_ydata() for line in figure.axes[1].lines}
    assert drawn["VMP"] == pytest.approx([swept.rmse("vmp", mobiles=5, loss=loss) for loss in (0, 0.5)])
    assert len(drawn) == 4 and plots.render(figure)
    assert len(plots.error_cdf(swept).axes) == 4 and plots.render(plots.error_cdf(swept, loss=0, mobiles=2))


def test_named_scenarios_sweep_nodes_and_text():
    found = study(
        ["vmp"], scenario="C", grid={"nodes": [10, 14], "schedule": ["parallel", "sequential"]}, **QUICK
    )
    assert found.errors("vmp", nodes=14, schedule="sequential").shape == (6, 10)
    assert plots.render(plots.error_against(found, "schedule", "median"))


def test_the_mobiles_may_vary_from_trial_to_trial(tmp_path):
    found = study(
        [centroid], scenario=lambda rng: ring(rng, mobiles=rng.integers(1, 6)), out=tmp_path, **QUICK
    )
    assert np.isnan(found.errors("centroid")).any() and 0 < found.coverage("centroid") <= 1
    assert Study.load(tmp_path).summary().equals(found.summary())


def test_a_label_that_is_a_methods_name_runs_that_method():
    small = {"radio_range": 15, "variance": 1, **QUICK}
    found = study({"vmp": {"loss": 0.2}, "named": {"method": "vmp", "loss": 0.2}}, **small)
    assert np.array_equal(found.errors("vmp"), found.errors("named"))
    with pytest.raises(InputError, match="'lossy' names no method"):
        study({"lossy": {"loss": 0.2}}, **small)


def test_processes_give_the_same_results(swept):
    found = study(
        {"own": {"method": Springs, "iterations": 30}},
        scenario=ring,
        grid={"mobiles": [2, 5], "loss": 0.5},
        **QUICK | {"threads": 2},
    )
    assert np.array_equal(found.errors("own"), swept.errors("mine_1 & 50%", loss=0.5), equal_nan=True)


def test_a_script_runs_on_all_cores_resumes_and_notices_an_edit(tmp_path):
    def run(step):
        program = f"import sys; sys.path.insert(0, {str(SAMPLES.parents[1])!r})\n" + SCRIPT.format(step=step)
        return subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)

    first = run(0.5)
    assert first.returncode == 0, first.stderr
    gone, kept, *_ = sorted(tmp_path.glob("run/chunk-*"))
    written = kept.stat().st_mtime_ns
    gone.unlink()
    assert run("0.5  # a comment\n\n").stdout == first.stdout and kept.stat().st_mtime_ns == written
    assert "other code" in run(0.6).stderr


WAYS = {
    "an import inside it": "def mine(network, prior):\n    from settings import X\n    return at(network, X)",
    "a module as an argument": "import settings\ndef mine(net, prior, s=settings): return at(net, s.X)",
    "a data file": "def mine(network, prior): return at(network, float(open('settings.py').read()[4:]))",
}


@pytest.mark.parametrize(("way", "threads"), [*((way, 1) for way in WAYS), ("an import inside it", 2)])
def test_an_edit_is_noticed_however_the_method_reaches_it(way, threads, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(x, out):
        Path("settings.py").write_text(f"X = {x}")
        importlib.invalidate_caches()
        sys.modules.pop("settings", None)
        exec(WAYS[way], names := {"at": lambda network, x: dict.fromkeys(network.mobiles, (x, 10))})
        return study([names["mine"]], radio_range=15, variance=1, out=out, **QUICK | {"threads": threads})

    before = run(10, "run").rmse("mine")
    assert run(10, "run").rmse("mine") == before
    with pytest.raises(InputError, match="other code"):
        run(400, "run")
    assert run(400, None).rmse("mine") > before + 100


def test_a_fingerprint_tells_apart_values_that_one_trial_might_not():
    def rare(limit):
        return lambda x: x if x < limit else 0

    values = rare(1e9), rare(1e8), lambda x: x, partial(max, 1), partial(max, 2), Springs, Protocol(loss=0.1)
    assert len({*map(fingerprint, values)}) == len(values) and fingerprint(rare(1e9)) == fingerprint(
        values[0]
    )


def test_an_error_in_another_process_keeps_the_traceback_and_names_the_trial():
    class Faulty(Springs):
        def receive(self, heard):
            return heard["nobody"]

    with pytest.raises(MethodError, match=r"Faulty\.receive\(\) of node 'm0' in round 1") as caught:
        study([Faulty], scenario=ring, trials=10, threads=2, progress=False)
    told = "".join(traceback.format_exception(caught.value))
    assert 'heard["nobody"]' in told and "in trial" in told


def test_code_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="threads=1"):
        study([lambda *given: lock and centroid(*given)], scenario=ring, trials=10, threads=2, progress=False)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"grid": {"anchros": [3]}}, "anchros"),
        ({"grid": {"anchors": []}}, "give it a value"),
        ({"grid": {"loss": [0, 2]}}, "loss must be"),
        ({"grid": {"std": [np.nan]}}, "finite"),
        ({"grid": [3, 4]}, "a dict"),
        ({"grid": {"loss": 0.1}, "methods": {"x": {"method": Springs, "loss": 0.2}}}, "in the grid too"),
        ({"scenario": lambda rng: None}, "must be a Scenario"),
        ({"methods": [lambda *_: 1, lambda *_: 2]}, "one name"),
        ({"methods": {"x": 3}}, "a class or a function"),
    ],
)
def test_a_bad_plan_claims_no_folder(options, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        study(**{"methods": [Springs], "scenario": ring, **QUICK} | options, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_folders_of_each_format_open():
    assert Study.load(SAMPLES / "version-1").summary()[["bytes", "bound"]].isna().all(axis=None)
    for version in (2, 3):
        folder = SAMPLES / f"version-{version}"
        assert json.loads((folder / "study.json").read_bytes())["format_version"] == version
        table = Study.load(folder).summary()
        assert table.mobiles.tolist() == [2, 3] and table.bytes.tolist() == [240, 240]
        assert table.filter(regex="^(?!seconds)").notna().all(axis=None) and (table.bound < 0.12).all()
