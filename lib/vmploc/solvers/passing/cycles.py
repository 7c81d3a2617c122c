"""Telling from a node's last few means whether it goes to and fro (Figure 3.1).

`trail` is (LONGEST_CYCLE + 1, mobiles, 3): the latest means, as a ring.
"""

from vmploc.network import Array
from vmploc.solvers.compiling.jit import inline, kernel
from vmploc.solvers.vectors import at, distance

LONGEST_CYCLE = 4


@inline
def moved_since(trail: Array, node: int, iteration: int, ago: int) -> float:
    return distance(at(trail[iteration % len(trail)], node), at(trail[(iteration - ago) % len(trail)], node))


@kernel
def repeats(trail: Array, node: int, iteration: int, tolerance: float) -> bool:
    """Whether the mean has just jumped, yet is all but exactly where it was two to four iterations ago."""
    jump = 0.0
    for period in range(1, min(LONGEST_CYCLE, iteration - 1) + 1):
        gap = moved_since(trail, node, iteration, period)
        if period == 1:
            jump = gap
        elif jump > 10 * tolerance and gap < 0.02 * jump:
            return True
    return False


@kernel
def swings(trail: Array, node: int, iteration: int, least: float) -> bool:
    """Whether one of the last two steps is over `least`, and a path that ends with them mostly doubles back.

    Unlike `repeats`, this holds of a node whose two places drift, or whose swing is slowly dying out.
    """
    path = longest = 0.0
    for steps in range(1, min(LONGEST_CYCLE, iteration - 1) + 1):
        step = moved_since(trail, node, iteration - steps + 1, 1)
        path, longest = path + step, max(longest, step) if steps <= 2 else longest
        if longest > least and moved_since(trail, node, iteration, steps) < path / 2:
            return True
    return False
