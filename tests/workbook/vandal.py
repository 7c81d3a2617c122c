"""Run in each kernel of nbval: at the end of an exercise's cell, wreck all that the reader could reach."""

import dataclasses

import numpy as np
import pandas
from IPython import get_ipython

shell, running = get_ipython(), []


def wreck(value, seen):
    if id(value) in seen or isinstance(value, type):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        if value.flags.writeable and value.dtype.kind == "f":
            value[...] = np.nan
    elif isinstance(value, pandas.DataFrame):
        value.drop(value.index, inplace=True)
    elif isinstance(value, np.random.Generator):
        value.random()
    elif isinstance(value, dict | list | tuple | set):
        for part in [*(value.values() if isinstance(value, dict) else value)]:
            wreck(part, seen)
        if not isinstance(value, tuple):
            value.clear()
    elif dataclasses.is_dataclass(value):
        wreck([*vars(value).values()], seen)


def attempt():
    if running and "raise NotImplementedError" in running.pop():
        names = [name for name in shell.user_ns if name not in shell.user_ns_hidden and name[0] != "_"]
        wreck([shell.user_ns.pop(name) for name in names], {})


shell.events.register("pre_run_cell", lambda cell: running.append(cell.raw_cell))
shell.events.register("post_execute", attempt)  # which comes before the guard's post_run_cell
