"""Timing things side by side, and writing down the outcome."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tabulate import tabulate

#: No default of any solver was chosen on draws from this seed.
SEED = 2027
PERCENT = "{:.1%}"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works, rounds=3):
    """The least time of each, taking turns so that a busy spell of the machine hits all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def in_parallel(function, jobs, chunk=20):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return np.array(list(pool.map(function, *zip(*jobs), chunksize=chunk)))


def against(value, most=np.inf, least=-np.inf, form="{:.2f}×"):
    """The figure as the manual shows it. Whoever runs the benchmark is told if it falls short of its aim."""
    if not least <= value <= most:
        aim = form.format(most if value > most else least)
        print(f"short of the aim: {form.format(value)} against {aim}", file=sys.stderr)
    return form.format(value)


def markdown(rows, *headings):
    return tabulate(rows, headings, tablefmt="github", disable_numparse=True) + "\n"
