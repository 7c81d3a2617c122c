import io
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from matplotlib.figure import Figure
from PIL import Image

from builders import ROOT
from vmploc import InputError, plots
from vmploc.datasets import downloads
from vmploc.studies.statistics import Estimate
from vmploc.workbook import execution, runner, scorecard, widgets

CELLS = [
    "SLOPE = 2",
    """from vmploc import plots
from vmploc.workbook import claims, explore, save
def line(slope):
    return plots.curves({"": {"VMP": ([0, 1], [1, 3 / slope])}}, "x", "y", "simulated")""",
    'save(line(SLOPE), "x-01-line", frames=map(line, (1, 2, 4)))\nclaims({"numbers-vmp": SLOPE + 1})',
    "explore(line, slope=(1, 3, 1, 2))",
]
NOTEBOOK = Path("notebooks/01-line.ipynb")


def snapshot():
    return {
        path: path.read_bytes()
        for folder in ("figures", "notebooks")
        for path in Path(folder).iterdir()
        if path.is_file()
    }


def edit(old, new):
    text = NOTEBOOK.read_text()
    assert old in text
    NOTEBOOK.write_text(text.replace(old, new))


def nbval():
    Path("tests/workbook").mkdir(parents=True, exist_ok=True)
    for name in ("conftest.py", "tests/workbook/vandal.py"):
        shutil.copy(ROOT / name, name)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "notebooks"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A workbook of one small notebook, after one run."""
    folder = tmp_path_factory.mktemp("work book")
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / "data/figures.csv").write_text("name,notebook,title,data\nx-01-line,01-line,A line,simulated\n")
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS]
    cells[0].metadata.tags = ["parameters"]
    (folder / "notebooks").mkdir()
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), folder / NOTEBOOK)
    subprocess.run([sys.executable, "-m", "vmploc", "figures", "--update-notebooks"], cwd=folder, check=True)
    return folder


@pytest.fixture
def book(made, vmploc):
    shutil.copytree(made, ".", dirs_exist_ok=True)
    return vmploc


def test_a_second_run_changes_no_byte_and_passes_both_checks(book):
    before = snapshot()
    assert book("figures", "--update-notebooks")[0] == 0
    assert snapshot() == before
    assert Path("figures/x-01-line.pdf") in before
    assert book("figures", "--check")[0] == 0
    assert nbval().returncode == 0


def test_a_run_writes_even_what_the_check_puts_down_to_rounding(book):
    edit("return plots.curves", "figure = plots.curves")
    edit('\\"simulated\\")', '\\"simulated\\"); figure.axes[0].lines[0].set_linewidth(1.7); return figure')
    edit("frames=map(line, (1, 2, 4))", "frames=None")
    before, picture = snapshot(), Path("figures/x-01-line.png")
    assert book("figures", "--check")[0] == 0
    assert book("figures")[0] == 0 and picture.read_bytes() != before[picture]


@pytest.mark.parametrize(
    ("change", "is_same"),
    [({"y": 1 + 1e-9}, True), ({"y": 1.01}, True), ({"y": 1.1}, False), ({"title": "RMSE 0.28 m"}, False)],
)
def test_the_check_sees_one_moved_point_or_digit_but_not_one_pixel(tmp_path, change, is_same):
    def drawn(name, y=1, title="RMSE 0.23 m"):
        axes = Figure().subplots()
        axes.plot(range(5), [y, 2, 3, 4, 5], ".")
        axes.set(ylim=(0, 10), title=title)
        (tmp_path / name).write_bytes(plots.render(axes.figure))
        return tmp_path / name

    assert runner._same_picture(drawn("old.png"), drawn("new.png", **change)) == is_same


def test_a_changed_number_fails_nbval_and_the_check(book):
    edit("SLOPE + 1", "SLOPE + 2")
    assert "1 failed" in nbval().stdout
    code, _, error = book("figures", "--check")
    assert code == 1 and "printed numbers differ" in error


def test_a_changed_text_fails_the_check(book):
    edit('\\"x\\", ', '\\"x.\\", ')
    assert "figure x-01-line differs in its text" in book("figures", "--check")[2]


def test_a_changed_animation_fails_the_check(book):
    edit("(1, 2, 4)", "(1, 9, 4)")
    assert "figure x-01-line differs" in book("figures", "--check")[2]


def test_a_run_can_write_the_frames_that_the_site_plays(book, monkeypatch):
    monkeypatch.setenv("VMPLOC_FRAMES", "frames")
    assert book("figures", "--check")[0] == 0
    (slider,) = json.loads(Path("frames/01-line/0.json").read_bytes())
    assert (slider["values"], slider["start"]) == (["1", "2", "3"], 1)
    assert len({Path(f"frames/01-line/0-{stop}.png").read_bytes() for stop in range(3)}) == 3


def test_a_gif_has_the_speed_that_is_asked_for():
    def middle_frame(speed):
        frames = (plots.curves({"": {"VMP": ([0, 1], [1, y])}}, "x", "y", "") for y in (0, 2, 3))
        picture = Image.open(io.BytesIO(plots.animate(frames, speed)))
        picture.seek(1)
        return picture.info["duration"]

    assert middle_frame(0.5) == 2 * middle_frame(1) == 220
    with pytest.raises(InputError, match="speed"):
        middle_frame(0)


def test_a_view_that_fails_does_not_keep_the_last_picture():
    def draw(value):
        if value:
            raise InputError("too far")
        return plots.curves({"": {"VMP": ([0, 1], [1, 2])}}, "x", "y", ""), ""

    view = widgets.View(draw, {"value": widgets.ipywidgets.IntSlider(0)})
    view.controls["value"].value = 1
    assert view.picture.layout.display == "none" and "too far" in view.note.value


def test_a_slider_that_breaks_at_its_end_fails_both_runners(book):
    edit("(1, 3, 1, 2)", "(0, 3, 1, 2)")
    before = snapshot()
    code, _, error = book("figures")
    assert code == 1 and "01-line.ipynb, cell 4: ZeroDivisionError" in error
    assert snapshot() == before
    assert "ZeroDivisionError" in nbval().stdout


@pytest.mark.parametrize("deaths", [1, execution.KERNEL_STARTS])
def test_a_kernel_that_dies_as_it_starts_is_started_again_but_not_for_ever(book, monkeypatch, deaths):
    profile = Path("ipython/profile_default").resolve()
    profile.mkdir(parents=True)
    monkeypatch.setenv("IPYTHONDIR", str(profile.parent))
    (profile / "ipython_kernel_config.py").write_text(
        f"import glob, os\nfor path in glob.glob({str(profile / 'death*')!r}): os.remove(path); os._exit(1)"
    )
    for run in (lambda: book("figures", "--check")[0], lambda: nbval().returncode):
        for death in range(deaths):
            (profile / f"death{death}").touch()
        assert run() == (deaths == execution.KERNEL_STARTS)
        assert not list(profile.glob("death*"))


def test_a_kernel_that_dies_in_a_cell_is_not_started_again(book):
    edit("explore(line, slope=(1, 3, 1, 2))", "import os; open('../ran', 'ab', 0).write(b'x'); os._exit(1)")
    code, _, error = book("figures")
    assert code == 1 and "01-line.ipynb" in error and "Kernel died" in error
    assert Path("ran").read_text() == "x"


def test_a_missing_figure_fails(book):
    edit("save(line", "SLOPE > 5 and save(line")
    code, _, error = book("figures")
    assert code == 1 and "01-line.ipynb, cell 3: figure x-01-line is missing" in error


def test_parameters_are_checked_used_and_recorded(book):
    code, _, error = book("figures", "-p", "SLOP", "1")
    assert code == 2 and "01-line.ipynb, parameters cell" in error and "SLOPE" in error
    assert book("figures", "01", "--out", "other", "-p", "SLOPE", "5")[0] == 0
    entry = json.loads(Path("other/manifest.json").read_bytes())["notebooks"]["01-line"]
    assert (entry["parameters"], entry["claims"]) == ({"SLOPE": 5}, {"numbers-vmp": [6, 6, 6]})
    assert (
        "differs"
        in Path("other/scorecard.md")
        .read_text(encoding="utf-8")
        .split("Numbers in a VMP message ")[1]
        .split("\n")[0]
    )


def test_an_interrupted_run_leaves_the_figures_whole(book):
    edit("explore(line, slope=(1, 3, 1, 2))", "import time; open('../reached', 'w'); time.sleep(300)")
    before = snapshot()
    process = subprocess.Popen([sys.executable, "-m", "vmploc", "figures", "-p", "SLOPE", "9"])
    while not Path("reached").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 130
    assert snapshot() == before


def test_without_the_data_a_notebook_is_skipped_and_its_figures_stay(book, monkeypatch):
    edit('"kernelspec"', '"vmploc": {"needs_data": true}, "kernelspec"')
    monkeypatch.setattr(downloads, "available", lambda: False)
    before = snapshot()
    code, _, error = book("figures")
    assert code == 0 and "skipped" in error and "vmploc fetch-data" in error
    assert snapshot() == before


def test_without_the_data_a_notebook_that_only_partly_needs_it_still_runs(book, monkeypatch):
    edit('"kernelspec"', '"vmploc": {"uses_data": ["cmu-plaza"]}, "kernelspec"')
    monkeypatch.setattr(downloads, "available", lambda *sets: False)
    manifest = Path("figures/manifest.json").read_bytes()
    picture = next(Path("figures").glob("*.png"))
    picture.unlink()
    code, _, error = book("figures")
    assert code == 0 and "only in part" in error and picture.exists()
    assert Path("figures/manifest.json").read_bytes() == manifest


def test_init_overwrites_nothing(vmploc):
    Path("mine/data").mkdir(parents=True)
    Path("mine/data/ranges.csv").write_text("my own")
    assert vmploc("init", "mine")[0] == 0
    assert Path("mine/data/ranges.csv").read_text() == "my own"
    assert len(list(Path("mine/notebooks").iterdir())) == 15


def test_a_manifest_of_format_version_1_opens():
    manifest = runner.read_manifest(Path(__file__).with_name("samples"))
    assert "2-01-factor-graph.png" in scorecard.index(manifest)
    assert "| agrees" in scorecard.scorecard(manifest)


@pytest.mark.parametrize(
    ("basis", "value", "expected"),
    [
        ("exact", "5.1", "agrees"),
        ("exact", "5.2", "differs"),
        ("grid", "5.2", "outside our range"),
        ("grid", "4.9", "within our range"),
        ("fitted", "5.0", "fitted"),
        ("dlr", "5.0", scorecard.NEEDS_DLR),
    ],
)
def test_the_verdict_follows_its_rule(basis, value, expected):
    assert scorecard.verdict({"basis": basis, "value": value}, Estimate(5.0, 4.86, 5.14)) == expected


@pytest.mark.parametrize(
    ("gains", "counts", "expected"),
    [
        ((2, 3), "2 / 0 / 0", "holds in every set-up"),
        ((2, -0.5), "1 / 1 / 0", "never reversed"),
        ((2, 0.5, -2), "1 / 1 / 1", "depends on the set-up"),
        ((0.5, -2), "0 / 1 / 1", "not found"),
    ],
)
def test_a_conclusion_is_judged_in_each_set_up(gains, counts, expected):
    claim = {"basis": "qualitative"}
    kept = scorecard.summarised(claim, [Estimate(gain, gain - 1, gain + 1) for gain in gains])
    assert (scorecard.shown(claim, kept), scorecard.verdict(claim, kept)) == (counts, expected)
