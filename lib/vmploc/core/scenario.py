"""Networks together with what no solver may see: the truth (section 4.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, Priors


@dataclass(frozen=True, eq=False)
class Request:
    """One position request: the ranges measured at one moment, and where the mobiles really were.

    Args:
        network: what was measured.
        truth: the mobiles' true positions, by id.
        timestamp: when, in any form.

    Example:
        >>> request = Request(Network({"A": (0, 0)}, [("A", "m", 5.0)]), {"m": (3, 4)})
        >>> request.errors({"m": (3, 5)}).tolist()
        [1.0]
    """

    network: Network
    truth: Mapping[str, Array] = field(default_factory=dict)
    timestamp: float | str = 0.0

    def errors(self, estimates: Mapping[str, Array]) -> Array:
        """The distance from estimate to truth for each mobile with a known truth, in their order."""
        known = [node for node in self.network.mobiles if node in self.truth]
        if not known:
            return np.empty(0)
        truth = np.array([self.truth[node] for node in known], dtype=float)
        found = np.array([estimates[node] for node in known])
        shared = min(truth.shape[1], found.shape[1])
        return np.linalg.norm(found[:, :shared] - truth[:, :shared], axis=1)

    def range_errors(self) -> Array:
        """Measured minus true distance for each link; NaN where an end's truth is unknown."""
        missing = np.full(self.network.dimension, np.nan)
        known = {**self.truth, **self.network.anchors}
        points = np.array([known.get(node, missing) for node in self.network.nodes])
        count = self.network.range_count
        ends = points[self.network.columns.ends[:count]]
        return self.network.columns.range[:count] - np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A named series of position requests at one site.

    `network`, `truth` and `errors` are those of the only request, where there is just one.

    Example:
        >>> example = Scenario.of(Network({"A": (0, 0)}, [("A", "m", 5.0)]), truth={"m": (3, 4)})
        >>> example.errors({"m": (3, 5)}).tolist()
        [1.0]
    """

    name: str
    requests: tuple[Request, ...]
    prior: Priors = None
    floor_plan: FloorPlan | None = None
    #: Display names by node id.
    names: Mapping[str, str] = field(default_factory=dict)
    #: The `map` structure of a MATLAB file, floor-plan image included, as it was read.
    map: Mapping[str, object] = field(default_factory=dict)
    #: What a figure must say about the data: "simulated", "simulated stand-in" or a credit.
    origin: str = ""

    @classmethod
    def of(
        cls,
        network: Network,
        truth: Mapping[str, Array],
        prior: Priors = None,
        name: str = "own",
        origin: str = "simulated",
    ) -> "Scenario":
        """One request. If it was really measured, say by whom in `origin`."""
        return cls(name, (Request(network, truth),), prior, origin=origin)

    def _only(self) -> Request:
        if len(self.requests) != 1:
            raise InputError(f"{self.name!r} has {len(self.requests)} requests: pick one from .requests")
        return self.requests[0]

    @property
    def network(self) -> Network:
        return self._only().network

    @property
    def truth(self) -> Mapping[str, Array]:
        return self._only().truth

    def errors(self, estimates: Mapping[str, Array]) -> Array:
        return self._only().errors(estimates)
