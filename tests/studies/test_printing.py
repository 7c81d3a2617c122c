"""A comparison that is fair, and fit to print."""

import io
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from own_methods import Springs, centroid, ring
from vmploc import MBP, InputError, Network, Scenario, Study, locate, plots, scenarios, study

QUIET = {"threads": 1, "progress": False}


def measured(requests=1):
    drawn = [ring(np.random.default_rng(seed)).requests[0] for seed in range(requests)]
    bare = [replace(r, network=Network(r.network.anchors, [k[:3] for k in r.network.ranges])) for r in drawn]
    return Scenario("site", tuple(bare), origin="measured in hall_2")


@pytest.mark.parametrize("how", [{"scenario": measured()}, {"scenario": lambda _: measured(), "trials": 3}])
def test_real_measurements_keep_their_credit_and_get_no_interval_or_bound(how, tmp_path):
    study([Springs, "mds"], out=tmp_path, **how, **QUIET)
    result = Study.load(tmp_path)
    summary, table = result.summary(), result.latex()
    assert summary[["rmse_low", "median_high", "coverage_low", "bound"]].isna().all(axis=None)
    assert r"Measured in hall\_2" in table and not re.search("imulated|Bound|--", table)
    assert plots.error_cdf(result).get_suptitle() == "measured in hall_2"


def test_each_request_that_is_given_is_a_trial():
    site = measured(3)
    result = study(["mds"], scenario=site, **QUIET)
    errors = [each.errors(locate(each.network, "mds").means) for each in site.requests]
    assert result.errors("mds") == pytest.approx(np.array(errors))
    row = result.summary(outage=0.3).iloc[0]
    assert row["outage"] == np.mean(np.array(errors) > 0.3) and row["rmse_low"] < row["rmse_high"]
    assert row["seconds"] > 0


def test_the_error_by_round_is_of_one_run_and_counts_the_opening(tmp_path):
    example = scenarios.many_hops("square", 20)
    study(["mbp", MBP, "vmp", centroid], scenario=example, history=True, out=tmp_path, **QUIET)
    result, run = Study.load(tmp_path), locate(example.network, "mbp", example.prior, history=True)
    medians = [np.median(example.errors({n: own.mean for n, own in step.items()})) for step in run.history]
    assert run.opening_rounds > 1
    for method in ("mbp", "MBP"):
        assert result.by_round(method, "median") == pytest.approx(medians[:1] * run.opening_rounds + medians)
    assert np.ptp(result.by_round("centroid")) == np.ptp(result.by_round("vmp")[15:]) == 0
    assert len(plots.error_by_round(result).axes[0].lines) == 4
    with pytest.raises(InputError, match="history=True"):
        study(["vmp"], scenario=example, **QUIET).by_round("vmp")


@pytest.fixture(scope="module")
def compared():
    methods = {"bvmp": "bvmp", "dv": "dv", "damped α=0.7": "vmp"}
    return study(methods, variance=(1, 3), trials=3, **QUIET)


@pytest.mark.parametrize(
    "draw", [plots.error_cdf, plots.outage, lambda *a, **k: plots.error_against(*a, "variance", **k)]
)
def test_figures_are_fit_for_a_column_in_grey(compared, draw):
    figure, stream = draw(compared, radio_range=15, column=True), io.BytesIO()
    figure.savefig(stream, format="pdf")
    assert b"/Type3" not in stream.getvalue() and figure.get_figwidth() == pytest.approx(3.5)
    lines = figure.axes[0].lines[:3]
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 3
    assert [line.get_label() for line in lines[:2]] == ["B-VMP", "DV-distance"]


def test_the_outage_is_the_share_beyond_each_error(compared):
    axes = plots.outage(compared, 5, radio_range=15, variance=1).axes[0]
    (x, y), errors = axes.lines[0].get_data(), compared.errors("bvmp", radio_range=15, variance=1)
    assert axes.get_yscale() == "log" and np.nan_to_num(y) == pytest.approx(
        [np.mean(errors > at) for at in x]
    )


def test_the_table_has_the_figures_names_and_only_ascii(compared):
    table = compared.latex()
    assert table.isascii() and all(name in table for name in ("B-VMP &", "DV-distance &", r"$\alpha$=0.7"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles_and_fits_the_page(compared, tmp_path):
    page = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + compared.latex() + r"\end{document}"
    )
    (tmp_path / "table.tex").write_text(page, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull" not in done.stdout


SCRIPT = """
import functools, vmploc

@functools.cache
def middle(steps):
    return middle(steps - 1) if steps else (15.0, 10.0)

def guess(network, prior):
    return {node: middle(2) for node in network.mobiles}

for threads in (1, 2):
    print(vmploc.study([guess], radio_range=15, variance=1, trials=6, threads=threads).rmse("guess"))
"""


def test_a_cached_helper_reaches_the_other_processes():
    one, two = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout.split()
    assert one == two
