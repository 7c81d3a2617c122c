"""Random numbers that depend on their arguments alone, whichever thread asks."""

import numpy as np

from vmploc.solvers.compiling.jit import inline


@inline
def uniform(seed: int, stream: int, count: int) -> float:
    """Between 0 and 1, by SplitMix64."""
    bits = np.uint64(seed)
    for word in (np.uint64(stream), np.uint64(count)):
        bits += (word + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float(bits >> np.uint64(11)) / 2.0**53
