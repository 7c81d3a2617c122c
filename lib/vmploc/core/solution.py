"""What a solver returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.calibration import Calibration
from vmploc.core.network import Network
from vmploc.core.readings import Link
from vmploc.core.text import visible
from vmploc.core.traffic import Traffic, centralising, with_bytes

STATUSES = np.array(["ok", "ambiguous", "inconsistent", "unlocated"], dtype=object)
#: A node is ambiguous when at least this share of its belief lies outside the best mode.
ELSEWHERE = 0.1
#: Why a node is not "ok", and the status that this gives it. docs/results.md explains each.
REASONS = {
    "": "ok",
    "two places": "ambiguous",
    "ring": "ambiguous",
    "far": "ambiguous",
    "vague": "ambiguous",
    "own links": "inconsistent",
    "anchors": "inconsistent",
    "region": "inconsistent",
    "unsettled": "inconsistent",
    "too sure": "inconsistent",
    "drift": "inconsistent",
    "calibration": "inconsistent",
    "site": "inconsistent",
    "not started": "unlocated",
    "no path": "unlocated",
}


def site_width(points: Array) -> float:
    """No wider radius is "ok". Fewer than three points outline no site."""
    return float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) > 2 else np.inf


class Belief(NamedTuple):
    """A Gaussian mixture over one node's position.

    Args:
        weights: (components,) they add up to 1.
        means: (components, dimension) in metres.
        covariances: (components, dimension, dimension) in m².

    Example:
        >>> Belief.gaussian((3, 4), 0.25).mean.tolist()
        [3.0, 4.0]
    """

    weights: Array  # (components,)
    means: Array  # (components, dimension)
    covariances: Array  # (components, dimension, dimension)

    @classmethod
    def gaussian(cls, mean: ArrayLike, covariance: ArrayLike) -> "Belief":
        """One Gaussian. A single number is its variance along each axis."""
        centre, spread = np.array(mean, dtype=float), np.array(covariance, dtype=float)
        return cls(np.ones(1), centre[None], (spread if spread.ndim else spread * np.eye(centre.size))[None])

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    def density(self, points: Array) -> Array:
        """The probability density at `points`, shape (..., dimension)."""
        offsets = np.asarray(points)[..., None, :] - self.means
        squares = np.einsum("...ki,kij,...kj->...k", offsets, np.linalg.inv(self.covariances), offsets)
        return np.exp(-squares / 2) @ (self.weights / np.sqrt(np.linalg.det(2 * np.pi * self.covariances)))


class Alternative(NamedTuple):
    """The second place where a node may be, and the share of the belief that lies there."""

    position: Array
    weight: float


class Surveyed(NamedTuple):
    """An anchor's position, and the metres by which each coordinate may be off."""

    position: Array
    std: float


class ByNode(Mapping[str, Any]):
    """A read-only mapping from a mobile's id to its entry of `rows`, which follows `network.mobiles`."""

    def __init__(self, network: Network, rows: Any) -> None:
        self._network, self.rows = network, rows

    def __getitem__(self, node: str) -> Any:
        if node in self._network.anchors:
            raise KeyError(node)
        row = self.rows[self._network.index[node]]
        if isinstance(row, np.ndarray):
            return row.copy()
        return row.item() if isinstance(row, np.generic) else row

    def __iter__(self) -> Iterator[str]:
        return iter(self._network.mobiles)

    def __len__(self) -> int:
        return len(self._network.mobiles)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """Estimates for every mobile, how sure they are, and what they cost. Lengths are in metres.

    Example:
        >>> ranges = [("A", "m", 5.0, 0.1), ("B", "m", 8.06, 0.1), ("C", "m", 5.0, 0.1)]
        >>> solution = locate(Network({"A": (0, 0), "B": (10, 0), "C": (0, 8)}, ranges))
        >>> solution.positions["m"].round(1).tolist(), solution.status["m"]
        ([3.0, 4.0], 'ok')
    """

    network: Network
    method: str
    #: Mean of the belief: the thesis's estimate, and the one with the least squared error.
    means: ByNode
    #: Centre of the most probable mode: a place where the node can really be.
    positions: ByNode
    #: The circle (a sphere in 3D) about the position that holds 95 % of the belief.
    radius95: ByNode
    #: The same on the plan, for x and y alone.
    radius95_xy: ByNode
    #: "ok", "ambiguous", "inconsistent" or "unlocated".
    status: ByNode
    #: An `Alternative`, or None.
    alternatives: ByNode
    #: The largest disagreement between one of the node's ranges and the solution.
    misfit: ByNode
    #: The whole `Belief`.
    beliefs: ByNode
    #: (links,) how many deviations too long each of `network.links` is; NaN for an unused link.
    link_scores: Array
    #: (links,) the deviation each link was judged by: given, assumed or learned. Of an angle, in degrees.
    link_stds: Array
    iterations: int
    converged: bool
    #: Nodes whose estimates go to and fro, as in Figure 3.1.
    alternating: tuple[str, ...]
    #: With `history=True`, every node's belief at the start and after each iteration.
    history: tuple[ByNode, ...]
    #: Why the status is not "ok": a key of REASONS.
    reasons: Mapping[str, str] = field(default_factory=dict)
    #: The noise and the errors that the method allowed for, and which of them it learned.
    calibration: Calibration = field(default_factory=Calibration)
    #: With `censor=True`, the radios whose links were left out. A mobile among them is "unlocated".
    censored: tuple[str, ...] = ()
    #: The anchors that were given a deviation, as the readings have refined them.
    refined: Mapping[str, Surveyed] = field(default_factory=dict)
    #: With `relative=True`, the frame of the positions in words; empty if the anchors fix it.
    frame: str = ""
    #: What seems to be wrong with the site, in words. An anchor that was mended is in `refined`.
    findings: tuple[str, ...] = ()
    #: The rounds that came before the first iteration: introductions, or mbp's routes.
    opening_rounds: int = 0
    _aired: Array | None = None

    #: A link this many deviations off is distrusted.
    DISTRUST = 3.0

    @classmethod
    def _awaiting(cls, rest: Callable[[], dict[str, Any]], **known: Any) -> "Solution":
        """The `rest` of the fields are worked out when one is first read. That may leave another `_rest`."""
        solution = object.__new__(cls)
        vars(solution).update(known, _rest=rest)
        return solution

    def _completed(self, wanted: str = "") -> "Solution":
        """With every field, or at least the `wanted` one."""
        while wanted not in vars(self) and (rest := vars(self).get("_rest")):
            found = rest()
            vars(self).update(found)
            if "_rest" not in found:
                vars(self).pop("_rest", None)
        return self

    def _with(self, **changes: Any) -> "Solution":
        """`dataclasses.replace`, without a frozen class's slow constructor."""
        solution = object.__new__(Solution)
        vars(solution).update(vars(self._completed()), **changes)
        return solution

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._completed())

    if not TYPE_CHECKING:  # or every misspelt name would pass

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self._completed(name), name)

    @cached_property
    def traffic(self) -> dict[str, Traffic]:
        """What each radio sent, anchors included. Every method counts it alike."""
        network, aired = self.network, self._aired
        if aired is None:
            free = np.arange(len(network.nodes)) < len(network.mobiles)
            size = len(self.beliefs[network.mobiles[0]].mean) if network.mobiles else network.dimension
            aired = with_bytes(centralising(network.columns.ends[~np.isnan(self.link_scores)], free, size))
        return dict(zip(network.nodes, map(Traffic._make, aired.tolist())))

    @property
    def distrusted_links(self) -> tuple[Link, ...]:
        """The ranges that disagree with the solution, worst first."""
        residuals = np.abs(self.link_scores)
        failed = sorted((residuals > self.DISTRUST).nonzero()[0].tolist(), key=lambda link: -residuals[link])
        return tuple(self.network.links[link] for link in failed)

    @property
    def distrusted_nodes(self) -> tuple[str, ...]:
        """The anchors and mobiles that seem to be at fault themselves: see `distrusted_nodes`."""
        return distrusted_nodes([self])

    def surveyed(self) -> dict[str, Surveyed]:
        """The anchors and the mobiles that are "ok": all that could serve as anchors from now on."""
        deviations = 2.45 if self.network.dimension == 2 else 2.8  # in the radius95 of a round Gaussian
        found = {name: Surveyed(np.array(point), 0.0) for name, point in self.network.anchors.items()}
        return (
            found
            | dict(self.refined)
            | {
                node: Surveyed(self.positions[node], self.radius95[node] / deviations)
                for node, status in self.status.items()
                if status == "ok"
            }
        )

    def records(self) -> Iterator[dict[str, Any]]:
        """A row for each mobile, with the columns of `vmploc locate`. An unlocated node has no position."""
        axes = "xyz"[: self.network.dimension]
        for node, status in self.status.items():
            found = status != "unlocated"
            other = self.alternatives[node] if found else None
            row = {"id": node, **dict(zip(axes, self.positions[node].tolist() if found else [None] * 3))}
            row |= {"radius95": self.radius95[node] if found else None, "status": status}
            row |= {f"alt_{axis}": other and float(other.position[i]) for i, axis in enumerate(axes)}
            row["alt_weight"] = other and other.weight
            if "z" in axes:
                row["radius95_xy"] = self.radius95_xy[node] if found else None
            yield row

    def to_frame(self) -> Any:
        """`records` as a pandas DataFrame indexed by id, with each node's `reason`."""
        import pandas

        axes = "xyz"[: self.network.dimension]
        names = ["id", *axes, "radius95", "status", *(f"alt_{axis}" for axis in axes), "alt_weight"]
        names += ["radius95_xy"] if "z" in axes else []
        frame = pandas.DataFrame(list(self.records()), columns=names).set_index("id")
        frame = frame.astype(dict.fromkeys(frame.columns.drop("status"), float))
        return frame.assign(reason=[self.reasons.get(node, "") for node in frame.index])

    def _repr_html_(self) -> str:
        frame = self.to_frame().dropna(axis="columns", how="all").rename(index=visible)
        table = frame.to_html(max_rows=40, na_rep="", float_format="{:.2f}".format, escape=True)
        # Jupyter would typeset what stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{self!r}</p>{table}</div>'

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {s}" for s in STATUSES if (n := np.sum(self.status.rows == s)))
        return f"Solution({self.method}: {counts or 'no mobiles'}; {self.iterations} iterations)"


def distrusted_nodes(solutions: list[Solution]) -> tuple[str, ...]:
    """The nodes whose links fail far more often than the others', over any number of requests.

    The worst node is named if at least three of its links are distrusted, at three times the rate
    of the remaining links (taken as 1 % or more), and chance would do that to any node in under 1 %
    of cases. An anchor is also named if it has two links or more and all of them fail, while most
    others hold. Its links are then set aside, so that its neighbours do not share the blame, and the
    next worst is tried.

    Args:
        solutions: of requests that were measured with the same radios.

    Returns:
        Their ids, the worst first.

    Example:
        >>> distrusted_nodes([locate(scenarios.many_hops(nodes=20).network)])
        ()
    """
    residuals = np.concatenate([np.empty(0), *(solution.link_scores for solution in solutions)])
    failed = np.abs(residuals[~np.isnan(residuals)]) > Solution.DISTRUST
    if failed.sum() < 2:
        return ()
    index, named = dict[str, int](), []
    for solution in solutions:
        numbers = np.array([index.setdefault(name, len(index)) for name in solution.network.nodes])
        named.append(numbers[solution.network.columns.ends])
    names, ends = list(index), np.concatenate(named)[~np.isnan(residuals)]
    suspects = len(np.unique(ends))
    anchors = {name for solution in solutions for name in solution.network.anchors}
    anchor, found = np.array([name in anchors for name in names], dtype=bool), []
    while failed.sum() >= 2:
        from scipy.special import bdtrc

        total = np.bincount(ends.ravel(), minlength=len(names))
        bad = np.bincount(ends[failed].ravel(), minlength=len(names))
        usual = np.maximum((failed.sum() - bad) / np.maximum(len(failed) - total, 1), 0.01)
        chance = np.where((bad >= 3) & (bad >= 3 * usual * total), bdtrc(bad - 1, total, usual), 1)
        chance[anchor & (bad == total) & (bad >= 2) & (usual < 0.5) & (bad < len(failed))] = 0
        worst = int(np.argmin(chance))
        others = (ends != worst).all(axis=1)
        if chance[worst] * suspects > 0.01:
            break
        found.append(names[worst])
        ends, failed = ends[others], failed[others]
    return tuple(found)
