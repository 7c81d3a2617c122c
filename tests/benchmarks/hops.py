"""Precise ranges, four anchors and many hops: is the answer right, and does it know when it is not?"""

import time

import numpy as np
from measuring import PERCENT, against, in_parallel, markdown

from builders import from_the_truth
from vmploc import locate, scenarios

#: The search was developed on draws of the other benchmarks' seed, so these have their own.
SEED = 4051
#: The first draws are also contaminated, and also given to mbp.
_FIRST = 40


def _scored(example, method):
    """(3, mobiles) errors, radii and which are ok; NaN for a node with no path to an anchor."""
    solution = locate(example.network, method, threads=1)
    rows = [example.errors(solution.positions), solution.radius95.rows, solution.status.rows == "ok"]
    return np.where(solution.status.rows == "unlocated", np.nan, np.array(rows, dtype=float))


def _draws(shape, nodes):
    return _FIRST if shape == "cube" or nodes >= 300 else 120


def _one_draw(shape, nodes, trial):
    clean = scenarios.many_hops(shape, nodes, (SEED, trial))
    contaminated = scenarios.many_hops(shape, nodes, (SEED, trial), outliers=0.1, std_known=False)
    start = time.process_time()
    joint, seconds = _scored(clean, "joint"), time.process_time() - start
    beside = np.array([from_the_truth(clean), np.full(nodes - 4, seconds)])
    slow = (shape, nodes) == ("cube", 1000)  # mbp takes over a minute there, and calls no node ok
    mbp = _scored(clean, "mbp") if trial < (4 if slow else _FIRST) else np.nan * joint
    worse = _scored(contaminated, "joint") if trial < _FIRST else np.nan * joint
    return np.concatenate([beside, joint, worse, mbp])


def _honesty(errors, radii, ok):
    return np.mean(errors <= radii), np.mean((ok > 0) & (errors > 3 * radii))


def _row(shape, nodes):
    draws = in_parallel(_one_draw, [(shape, nodes, trial) for trial in range(_draws(shape, nodes))], chunk=1)
    drawn = np.hstack(draws)
    (ideal, seconds), clean, contaminated, mbp = np.split(drawn[:, ~np.isnan(drawn[2])], [2, 5, 8])
    (held, wrong), median = _honesty(*clean), np.median(clean[0])
    both, heard = ~np.isnan(contaminated[0]), ~np.isnan(mbp[0])
    row = (
        f"{shape}, {nodes:,}",
        len(draws),
        f"{np.median(seconds):.1f}",
        f"{median:.2f}",
        against(median / np.median(ideal), 2 if shape == "corridor" else 1.15),
        against(held, 0.98, 0.92, PERCENT),
        f"{clean[2].mean():.0%}",
        against(wrong, 0.005, form="{:.2%}"),
        against(np.median(contaminated[0, both]) / np.median(clean[0, both]), 1.5),
        against(_honesty(*contaminated[:, both])[0], least=0.9, form=PERCENT),
        f"{_honesty(*contaminated[:, both])[1]:.2%}",
        against(_honesty(*mbp[:, heard])[1], 0.02, form=PERCENT),
    )
    print(*row, sep=" | ", flush=True)
    return row


def _table(*sizes):
    headings = "Network", "Draws", "Time (s)", "Median error (m)", "Over ideal", "Holds", "`ok`", "Wrong `ok`"
    return markdown(
        [_row(shape, nodes) for nodes in sizes for shape in scenarios.SHAPES],
        *headings,
        "With outliers: error",
        "holds",
        "wrong `ok`",
        "mbp: wrong `ok`",
    )


def hops():
    return _table(100)


def other_sizes():
    return _table(30, 300, 1000)
