"""Bigger networks, longer files and a second thread."""

import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import SEED, against, markdown, seconds, side_by_side

from vmploc import locate, read_survey, scenarios, study


def _megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _network(method, mobiles):
    example = scenarios.large(seed=SEED, tiles=mobiles // 100)
    return locate(example.network, method, example.prior, threads=1).status


def _file(folder, readings):
    read_survey(folder / f"{readings}.csv", folder / "anchors.csv")


def _cost(work, argument, smallest, size):
    """Seconds, the megabytes that the work adds at its peak, and the process's peak."""
    work(argument, smallest)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, first = _megabytes("VmRSS"), seconds(lambda: work(argument, size))
    peak = _megabytes("VmHWM")
    again = side_by_side(lambda: work(argument, size), rounds=2) if first < 30 else ()  # a long run averages
    return min([first, *again]), peak - before, peak


def tenfold(name, work, argument, smallest, size, slower=12, megabytes=2048):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        small, big = (pool.submit(_cost, work, argument, smallest, n).result() for n in (size // 10, size))
    ratios = (against(big[i] / small[i], most, form="{:.1f}×") for i, most in enumerate((slower, 12)))
    return (
        name.format(size // 10, size),
        f"{big[0]:.1f} s",
        *ratios,
        against(big[2], megabytes, form="{:.0f} MB"),
    )


def scale():
    aims = ("vmp", 1_000_000, 12), ("mbp", 10_000, 12), ("joint", 100_000, 20)
    rows = [
        tenfold(method + ", {:,} to {:,} mobiles", _network, method, 100, size, slower, 4096)
        for method, size, slower in aims
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder, rng = Path(scratch), np.random.default_rng(SEED)
        (folder / "anchors.csv").write_text("id,x,y\n" + "".join(f"A{i},{i},{i % 3}\n" for i in range(10)))
        lines = [f"A{i % 10},t{i // 10 % 100},{d:.3f}\n" for i, d in enumerate(rng.normal(5, 0.1, 1_000_000))]
        for count in (1000, 100_000, 1_000_000):
            (folder / f"{count}.csv").write_text("a,b,range\n" + "".join(lines[:count]))
        rows.append(tenfold("Reading {:,} to {:,} readings", _file, folder, 1000, 1_000_000))
    return markdown(rows, "Ten times the size", "Time of the larger", "Time", "Memory", "Peak")


def _twice_at_once(work):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, (1, 1)))


def threads():
    big, medium = (scenarios.large(seed=SEED, tiles=tiles) for tiles in (200, 100))
    works = {
        "The thesis's study, 100 trials a setting": lambda n: (
            study(trials=100, threads=n, progress=False).values
        ),
        "VMP, 20,000 mobiles": lambda n: locate(big.network, "vmp", big.prior, threads=n).means.rows,
        "mbp, 10,000 mobiles": lambda n: locate(medium.network, "mbp", medium.prior, threads=n).means.rows,
    }
    rows = []
    for name, work in works.items():
        same = np.array_equal(work(1), work(2))
        one, two, both = side_by_side(
            partial(work, 1), partial(work, 2), partial(_twice_at_once, work), rounds=3
        )
        gains = against(one / two, least=1.7), against(2 * one / both)
        rows.append((name, f"{one:.2f} s", *gains, "yes" if same else "**no**"))
    return markdown(rows, "Work", "One thread", "Gain from two", "Two separate runs", "Identical")
