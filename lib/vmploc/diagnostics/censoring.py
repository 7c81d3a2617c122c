"""Finding the radios that are better left out (section IV-B of the ICC paper)."""

from collections.abc import Iterable

import numpy as np

from vmploc.core.network import Network

#: A radio is unsteady if its links' deviations are typically this many times the others'.
_UNSTEADY = 1.75


def unsteady_nodes(networks: Iterable[Network]) -> tuple[str, ...]:
    """The nodes whose readings fluctuate far more than the others', judged by the links' deviations alone.

    Signal strength is compared in decibels, and each kind of link with its own kind. The worst node is
    named if its median deviation is 1.75 times the rest's, and a rank test gives that under 1 % of a
    chance for any node. Its links are then set aside, and the next worst is tried.

    Args:
        networks: requests whose links have deviations from their own repeats.

    Returns:
        Their ids, the worst first.

    Example:
        >>> unsteady_nodes([scenarios.simple().network])
        ()
    """
    from scipy import stats

    links = [link for network in networks for link in network.ranges if link.std]
    ends = np.array([link[:2] for link in links], dtype=object).reshape(-1, 2)
    signal = np.array([link.logarithmic for link in links], dtype=bool)
    levels = np.log([(link.std or 0) / (link.range if link.logarithmic else 1) for link in links])
    for kind in set(signal):
        levels[signal == kind] -= np.median(levels[signal == kind])
    names, found = list(dict.fromkeys(ends.ravel())), []
    while len(levels):
        owns = {name: own for name in names if 0 < (own := (ends == name).any(axis=1)).sum() < len(own)}
        excess = {name: np.median(levels[own]) - np.median(levels[~own]) for name, own in owns.items()}
        worst = max(excess, key=excess.__getitem__, default=None)
        if worst is None or excess[worst] < np.log(_UNSTEADY):
            break
        own = owns[worst]
        if stats.mannwhitneyu(levels[own], levels[~own], alternative="greater").pvalue * len(names) > 0.01:
            break
        found.append(worst)
        ends, levels = ends[~own], levels[~own]
    return tuple(found)
