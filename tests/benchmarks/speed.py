"""One thread, against peers; and how long a user waits."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import SEED, against, markdown, seconds, side_by_side
from peers import gtsam_solve, scipy_solve, thesis_style_solve
from scipy import optimize

from builders import ROOT, SQUARE, rms
from vmploc import Network, journeys, locate, locate_all, plots, read_survey, scenarios
from vmploc.core import atomic


def ours(method, field="status"):
    def solve(network, prior):
        solution = locate(network, method, prior, threads=1)
        getattr(solution, field)  # which is worked out when it is read
        return solution.means

    return solve


def _race(solvers, examples, rounds=3, error=rms):
    """Each solver's milliseconds a solve, and its error."""
    errors, times = np.empty((len(solvers), len(examples), len(examples[0].truth))), 0
    for solve in solvers.values():
        solve(examples[0].network, examples[0].prior)
    for j, example in enumerate(examples):
        found = {}
        works = [
            lambda i=i, s=s, e=example, f=found: f.update({i: s(e.network, e.prior)})
            for i, s in enumerate(solvers.values())
        ]
        times += side_by_side(*works, rounds=rounds)
        errors[:, j] = [example.errors(estimates) for estimates in found.values()]
    return {name: (1e3 * t / len(examples), error(e)) for name, t, e in zip(solvers, times, errors)}


def _tags():
    """Seconds for 10,000 requests: with the noise given, learned, from a file; and by SciPy."""
    rng, anchors = np.random.default_rng(SEED), np.array([*SQUARE.values()])
    exact = np.linalg.norm(rng.uniform(0, (10, 8), (10_000, 1, 2)) - anchors, axis=2)
    ranges = (exact + rng.normal(0, 0.1, exact.shape)).tolist()

    def default(std):
        return locate_all(
            Network(SQUARE, [(a, "tag", d, std) for a, d in zip(SQUARE, row)]) for row in ranges
        )

    def scipy():
        return [
            optimize.least_squares(lambda x, d=d: np.linalg.norm(x - anchors, axis=1) - d, (5, 4)).x
            for d in np.array(ranges)
        ]

    with tempfile.TemporaryDirectory() as scratch:
        rows = (f"{i},{a},tag,{d:.3f}\n" for i, row in enumerate(ranges) for a, d in zip(SQUARE, row))
        atomic.write(log := f"{scratch}/log.csv", "request,a,b,range\n" + "".join(rows))
        works = lambda: default(0.1), lambda: default(None), lambda: read_survey(log, SQUARE).locate()
        return side_by_side(*works, scipy, rounds=2)


def _many_hops(nodes, draws):
    """Milliseconds and median errors: ours, and GTSAM's with marginals."""
    examples = [scenarios.many_hops("square", nodes, (SEED, trial)) for trial in range(draws)]
    examples = [replace(each, prior=each.floor_plan.gaussian) for each in examples]  # GTSAM needs a start
    solvers = {
        "joint": lambda network, _: ours("joint")(network, None),
        "GTSAM": partial(gtsam_solve, marginals=True),
    }
    return _race(solvers, examples, rounds=1, error=np.median).values()


def _command(*words, **environment):
    run = {"cwd": ROOT, "check": True, "capture_output": True, "env": os.environ | environment}
    return lambda: subprocess.run([sys.executable, *words], **run)


_PARTS = ("with radius", "radius95"), ("with status", "status")
_LOCATE = "-m", "vmploc", "locate", "data/ranges.csv", "--anchors", "data/anchors.csv"
_IMPORTS = _command("-c", "import numba, scipy.optimize")


def _with_enough_starts(examples, error, most):
    """GTSAM's starts, milliseconds and median error, once that is within a tenth of `error`."""
    for starts in 2 ** np.arange(np.log2(most) + 1, dtype=int):
        solver = {"GTSAM": partial(gtsam_solve, starts=starts, marginals=True)}
        ((time, theirs),) = _race(solver, examples, rounds=1, error=np.median).values()
        if theirs <= 1.1 * error:
            break
    return starts, time, theirs


def equal():
    """Each side gives positions and their uncertainty."""
    squares = [scenarios.many_hops("square", 120, (SEED, trial)) for trial in range(10)]
    works = {
        "The thesis's floor, R 15": [scenarios.simple(15, 1, (SEED, trial)) for trial in range(60)],
        "The thesis's floor, R 10": [scenarios.simple(10, 1, (SEED, trial)) for trial in range(60)],
        "13 anchors, 100 mobiles": [scenarios.large(seed=(SEED, trial)) for trial in range(10)],
        "4 anchors, 116 mobiles": [replace(each, prior=each.floor_plan.gaussian) for each in squares],
    }
    rows = []
    for name, examples in works.items():
        ((own, error),) = _race({"joint": ours("joint")}, examples, rounds=1, error=np.median).values()
        starts, peer, theirs = _with_enough_starts(examples, error, most=64)
        ratio = f"{own / peer:.2f}×" if theirs <= 1.1 * error else f"under {own / peer:.2f}×"
        rows.append((name, f"{error:.2f}", f"{own:.0f}", starts, f"{theirs:.2f}", f"{peer:.0f}", ratio))
    headings = "joint (m)", "joint (ms)", "GTSAM's starts", "GTSAM (m)", "GTSAM (ms)", "joint's time over it"
    return markdown(rows, "Simulated", *headings)


def speed():
    solvers, aims = {"GTSAM": gtsam_solve}, {}
    for method, most in (("vmp", 0.2), ("bvmp", 0.8), ("mbp", 2), ("joint", 10)):
        for part, field in _PARTS[-1:] if method == "joint" else _PARTS:
            name = f"{plots.LABELS[method]}, {part}"
            solvers[name], aims[name] = ours(method, field), most
    race = _race(solvers, [scenarios.simple(10, 1, (SEED, trial)) for trial in range(40)])
    rows = [(f"The thesis's floor: {name}", race[name][0], race["GTSAM"][0], aims[name]) for name in aims]
    race = _race(
        {"GTSAM": gtsam_solve, "mbp": ours("mbp"), "joint": ours("joint")},
        [scenarios.large(seed=(SEED, trial)) for trial in range(8)],
    )
    rows += [(f"13 anchors, 100 mobiles: {m}", race[m][0], race["GTSAM"][0], 3) for m in ("mbp", "joint")]
    for nodes, draws in ((120, 30), (1200, 6)):
        (own, error), (peer, peers_error) = _many_hops(nodes, draws)
        name = f"4 anchors, {nodes:,} nodes: joint, {error:.2f} m off (GTSAM {peers_error:.0f} m)"
        rows.append((name, own, peer, 1))
    *own, scipy = _tags() / 10
    cases = "noise given", "noise learned", "read from a file"
    rows += [(f"One tag, {case} (peer: SciPy)", each, scipy, 0.05) for case, each in zip(cases, own)]
    command, imports = 1e3 * side_by_side(_command(*_LOCATE), _IMPORTS, rounds=7)
    rows.append(("`vmploc locate` (peer: importing numba and scipy.optimize)", command, imports, 2))
    cells = [(name, f"{own:.2f}", f"{peer:.2f}", against(own / peer, most)) for name, own, peer, most in rows]
    return markdown(cells, "Work", "Ours (ms)", "Peer (ms)", "Ratio")


def frontier():
    methods = "vmp", "bvmp", "mbp", "dgn", "joint", "sdp", "nbp", "plbp", "dv", "mds"
    solvers = {plots.LABELS[method]: ours(method, "radius95") for method in methods}
    solvers |= {
        "GTSAM, 1 start": gtsam_solve,
        "GTSAM, 20 starts": lambda network, prior: gtsam_solve(network, prior, 20),
        "LS by SciPy": scipy_solve,
        "VMP by a 250-start SciPy search": thesis_style_solve,
    }
    race = _race(solvers, [scenarios.simple(10, 1, (SEED, trial)) for trial in range(60)], rounds=1)
    figure = plots.labelled(
        race, "time for one network (ms)", "RMSE (m)", "simulated: 60 floors, R = 10 m, variance 1 m²"
    )
    atomic.write(ROOT / "docs/time-against-rmse.png", plots.render(figure))
    table = markdown(
        [(name, f"{ms:.2f}", f"{error:.2f}") for name, (ms, error) in race.items()],
        "Method",
        "ms",
        "RMSE (m)",
    )
    return f"![Time against RMSE](time-against-rmse.png)\n\n{table}"


def _redraws():
    """Run each notebook's cells here, and time every view as its first slider moves."""
    from vmploc.datasets import downloads
    from vmploc.workbook import execution, layout, output, widgets

    views = []
    output.show = lambda view, *_: type(view) is widgets.View and views.append(view)
    output.display = lambda *_, **__: None
    for path in layout.notebooks([]):
        notebook, names = execution.read(path), {}
        if "needs_data" in notebook.metadata.get("vmploc", {}) and not downloads.available():
            continue
        for cell in notebook.cells:
            exec(cell.source if cell.cell_type == "code" else "", names)
        for view in views:
            sliders = [control for control in view.controls.values() if hasattr(control, "step")]
            if not sliders:
                continue
            slider, times = sliders[0], []
            for _ in range(3):
                start = time.perf_counter()
                slider.value += slider.step if slider.value + slider.step <= slider.max else -slider.step
                times.append(time.perf_counter() - start)
            yield f"{path.stem[:2]}, {slider.description}", np.median(times)
        views.clear()


def _first(*words):
    """Seconds with nothing compiled, and that over the imports."""
    turns = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            first = seconds(_command(*words, NUMBA_CACHE_DIR=cache, VMPLOC_COMPILE=""))
        turns.append((first, first / np.median([seconds(_IMPORTS) for _ in range(3)])))
    return np.median(turns, axis=0)


def first():
    with tempfile.TemporaryDirectory() as scratch:
        walk, log, anchors = journeys.wander(1, 4, 20, SEED), f"{scratch}/log.csv", f"{scratch}/anchors.csv"
        walk.readings.to_csv(log, index=False)
        atomic.write(anchors, "id,x,y\n" + "".join(f"{a},{x},{y}\n" for a, (x, y) in walk.anchors.items()))
        track = "-m", "vmploc", "track", log, "--anchors", anchors
        floor = "import vmploc; e = vmploc.scenarios.simple(); print(vmploc.locate(e.network, {!r}, e.prior))"
        works = {
            "The README's `vmploc locate`": (_LOCATE, 4),
            f"`vmploc track`, {len(walk.readings)} readings": (track, 8),
        } | {
            f"The simple scenario by {plots.LABELS[method]}": (("-c", floor.format(method)), 8)
            for method in ("vmp", "bvmp", "mbp", "joint")
        }
        found = [(name, *_first(*words), most) for name, (words, most) in works.items()]
    rows = [(name, f"{own:.1f}", against(ratio, most, form="{:.1f}×")) for name, own, ratio, most in found]
    return markdown(rows, "First run", "Seconds", "Over importing numba and scipy.optimize")


def waiting():
    with tempfile.TemporaryDirectory() as scratch:
        figures = _command("-m", "vmploc", "figures", "--out", f"{scratch}/figures", NUMBA_CACHE_DIR=scratch)
        cold, warm = seconds(figures), seconds(figures)
    redraws = dict(_redraws())
    print(*(f"{name}: {time:.2f} s" for name, time in redraws.items()), sep="\n")
    slowest = max(redraws, key=redraws.get)
    rows = [
        ("Whole workbook, nothing compiled", f"{cold:.0f} s"),
        ("Whole workbook, caches warm", against(warm, 300, form="{:.0f} s")),
        (
            f"Slider redraw, median of {len(redraws)} views",
            against(np.median([*redraws.values()]), 0.3, form="{:.2f} s"),
        ),
        (
            f"Slider redraw, slowest (notebook {slowest})",
            against(redraws[slowest], 0.3, form="{:.2f} s"),
        ),
    ]
    return markdown(rows, "Wait", "Measured")
