"""A simulated stand-in for the DLR measurements (section 5.2 and the ICC paper). Nothing here was measured.

From the published description come the node counts, the 38 requests of Setup 2, the spacing of the
track, Table I's "global" model, the deviations of the round-trip delay, and that node 02 is
unreliable. The spread of repeated readings is set so that between a fifth and a quarter of
the ranges, on average over seeds, miss by three reported deviations; the thesis found 24.2 %.
 The floor, all positions, the share of links heard
and the size of node 02's fault are our own choices.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from vmploc import ranging
from vmploc.network import Array, Link, Network
from vmploc.priors import FloorPlan
from vmploc.protocol import check_choice
from vmploc.ranging import PathLoss
from vmploc.scenario import Request, Scenario

ORIGIN = "simulated stand-in"
TROLLEY, RTD_ANCHOR, UNRELIABLE = "400", "RTD", "02"

_OUTLINE = [(0, 0), (24, 0), (24, -1), (33, -1), (33, 8), (24, 8), (24, 2), (0, 2)]
_RTD_PLACE = (0.3, 1.0)
_ANCHORS: dict[int, dict[str, Any]] = {
    1: {
        "01": (4, 0.2),
        "02": (10, 1.8),
        "03": (16, 0.2),
        "04": (22, 1.8),
        "05": (25, 7),
        "06": (32, 6),
        "07": (31, -0.5),
    },
    2: {"01": (24.5, -0.5), "02": (32.5, 0), "03": (32, 7.5), "04": (24.5, 7)},
}
_FIXED_MOBILES: dict[int, dict[str, Any]] = {1: {}, 2: {"05": (26, 3.5), "06": (31, 3), "07": (29.5, 6.5)}}
_NODE_STD, _FAULT_STD = 2.0, 14.0  # dB: a radio's own offset, and node 02's swing from request to request
_READING_STDS, _READINGS, _HEARD = (1.5, 4.0), 30, 0.85


class Rssi(NamedTuple):
    request: int
    a: str
    b: str
    distance: float  # the true one
    readings: Array


class RoundTrip(NamedTuple):
    distance: float  # the true one
    condition: str  # the ICC paper's LoS1, LoS2 or NLoS
    link: Link


@dataclass(frozen=True, eq=False)
class Campaign:
    """The raw simulated readings of one setup."""

    setup: int
    track: Array  # (requests, 2) the trolley
    rssi: list[Rssi]
    round_trips: list[RoundTrip]  # one for each request

    def scenario(
        self,
        model: PathLoss | Mapping[str, PathLoss] = ranging.GLOBAL,
        variance: str = "readings",
        rtd: bool = False,
    ) -> Scenario:
        """Ranges by one path-loss model, or by one for each fixed node; with `rtd`, the round trips too."""
        anchors = _ANCHORS[self.setup] | ({RTD_ANCHOR: _RTD_PLACE} if rtd else {})
        links: list[list[Link]] = [[trip.link] if rtd else [] for trip in self.round_trips]
        for request, a, b, _, readings in self.rssi:
            links[request].append(
                (model[a] if isinstance(model, Mapping) else model).link(a, b, readings, variance)
            )
        requests = []
        for number, (measured, trolley) in enumerate(zip(links, self.track)):
            truth = {
                node: np.array(place)
                for node, place in (_FIXED_MOBILES[self.setup] | {TROLLEY: trolley}).items()
            }
            requests.append(Request(Network(anchors, measured, truth), truth, 100.0 * number))
        floor = FloorPlan(_OUTLINE)
        return Scenario(f"Setup {self.setup}", tuple(requests), floor.gaussian, floor, origin=ORIGIN)


def _track(setup: int) -> Array:
    """Steps of 1 m along the corridor, then of 0.5 m about the open area. Setup 2 starts half way."""
    corridor = [(x, 1.0) for x in range(2 if setup == 1 else 13, 29)]
    up, across = [(28, y) for y in np.arange(1.5, 5.6, 0.5)], [(x, 5.5) for x in np.arange(28.5, 32.1, 0.5)]
    return np.array([*corridor, *up, *across, *((32, y) for y in np.arange(5, 2.9, -0.5))])


def campaign(setup: int = 2, seed: int = 0) -> Campaign:
    check_choice("setup", setup, (1, 2))
    rng, track, model = np.random.default_rng([seed, setup]), _track(setup), ranging.GLOBAL
    fixed = _ANCHORS[setup] | _FIXED_MOBILES[setup]
    pairs = [(a, b) for a, b in combinations([*fixed, TROLLEY], 2) if b not in _ANCHORS[setup]]
    offsets = dict(zip(fixed, rng.normal(0, _NODE_STD, len(fixed))))
    link_std = np.sqrt(model.sigma**2 - _NODE_STD**2)
    # Between fixed nodes the shadowing never changes, so no number of readings reveals it.
    shadows = dict(zip(pairs, rng.normal(0, link_std, len(pairs))))
    rssi, round_trips = [], []
    for request, trolley in enumerate(track):
        places = fixed | {TROLLEY: trolley}
        for a, b in pairs:
            distance = float(np.hypot(*np.subtract(places[a], places[b])))
            level = (
                model.rssi(distance)
                + offsets[a]
                + (rng.normal(0, link_std) if b == TROLLEY else shadows[a, b])
            )
            spread = rng.uniform(*_READING_STDS)
            if setup == 2 and a == UNRELIABLE:
                level, spread = level + rng.normal(0, _FAULT_STD), 2 * spread
            if b == TROLLEY or rng.random() < _HEARD:
                rssi.append(Rssi(request, a, b, distance, np.round(rng.normal(level, spread, _READINGS))))
        distance = float(np.hypot(*(trolley - _RTD_PLACE)))
        condition = "NLoS" if trolley[1] > 2 else "LoS1" if trolley[0] < 24 else "LoS2"
        clear = condition != "NLoS"
        error = rng.normal(0, ranging.RTD_STD_LOS) if clear else abs(rng.normal(0, ranging.RTD_STD_NLOS))
        link = ranging.round_trip(
            RTD_ANCHOR, TROLLEY, 2 * (distance + error) / constants.c, line_of_sight=clear
        )
        round_trips.append(RoundTrip(distance, condition, link))
    return Campaign(setup, track, rssi, round_trips)
