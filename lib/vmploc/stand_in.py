"""A simulated stand-in for the DLR measurements (section 5.2 and the ICC paper). Nothing here was measured.

Published: the node counts, the 38 requests of Setup 2, the spacing of the track and that it goes there and
back in Setup 1, a second node that crosses it, Table I's "global" model and Setup 1's shadowing, the
deviations of the round-trip delay, and that node 02's readings fluctuate more.

Fitted, on average over seeds: Setup 2's shadowing, to the 45 % of errors within 2 m; and the spread of
repeated readings, to the 24.2 % of ranges that miss by three reported deviations.

Made up: the floor, all positions, the share of links heard, and how much more node 02 fluctuates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from vmploc import ranging
from vmploc.core.arrays import Array
from vmploc.core.errors import check_choice
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.readings import Link
from vmploc.core.scenario import Request, Scenario
from vmploc.ranging import PathLoss

ORIGIN = "simulated stand-in"
TROLLEY, RTD_ANCHOR, UNRELIABLE, WALKER = "400", "RTD", "02", "08"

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
#: dB: each setup's shadowing, and the part of it that is a radio's own offset.
SHADOWING, _NODE_STD = {1: ranging.GLOBAL.sigma, 2: 4.0}, 2.0
#: dB: the least and the most spread of a link's readings; node 02 has so many times as much.
_READING_STDS, _UNSTEADINESS = (0.6, 2.5), 3.0
_READINGS, _HEARD = 30, 0.85
_PIXEL = 0.1  # metres, of the map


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
        estimator: str = "median",
        walker: str = "mobile",
    ) -> Scenario:
        """Ranges by one path-loss model, or by one for each node; with `rtd`, the round trips too.

        Setup 1's second moving node is a "mobile", a moving "anchor", or "absent".
        """
        check_choice("walker", walker, ("mobile", "anchor", "absent"))
        links: list[list[Link]] = [[trip.link] if rtd else [] for trip in self.round_trips]
        for request, a, b, _, readings in self.rssi:
            if walker != "absent" or WALKER not in (a, b):
                own = model[a] if isinstance(model, Mapping) else model
                links[request].append(own.link(a, b, readings, variance, estimator))
        requests = []
        for number, (measured, trolley) in enumerate(zip(links, self.track)):
            anchors = _ANCHORS[self.setup] | ({RTD_ANCHOR: _RTD_PLACE} if rtd else {})
            mobiles = _FIXED_MOBILES[self.setup] | {TROLLEY: trolley}
            if self.setup == 1 and walker != "absent":
                (anchors if walker == "anchor" else mobiles)[WALKER] = _walk(number)
            truth = {node: np.array(place) for node, place in mobiles.items()}
            requests.append(Request(Network(anchors, measured, truth), truth, 100.0 * number))
        floor, name = FloorPlan(_OUTLINE), f"Setup {self.setup}"
        return Scenario(name, tuple(requests), floor.gaussian, floor, map=_map(), origin=ORIGIN)


def _map() -> dict[str, Array]:
    """A picture of the floor: offices on both sides of the corridor, and the open area."""
    left, right, bottom, top = extent = 0.0, 33.0, -3.0, 8.0
    x, y = np.meshgrid(
        np.arange(left, right, _PIXEL) + _PIXEL / 2, np.arange(top, bottom, -_PIXEL) - _PIXEL / 2
    )
    offices = (x < 24) & (np.abs(y - 1) > 1) & (np.abs(y - 1) < 4)
    walls = offices & ((x % 4 < _PIXEL) | (np.abs(y - 1) > 4 - _PIXEL))
    return {
        "image": np.select([walls, offices], [110, 225], 255).astype(np.uint8),
        "extent": np.array([extent]),
    }


def _walk(request: int) -> tuple[float, float]:
    """The second moving node goes to and fro across the trolley's way, in steps of 0.5 m."""
    return 26.6, -0.5 + 0.5 * abs((request + 15) % 30 - 15)


def _track(setup: int) -> Array:
    """Steps of 1 m along the corridor, then of 0.5 m about the open area: and back, or from half way."""
    corridor = [(x, 1.0) for x in range(2 if setup == 1 else 13, 29)]
    up, across = [(28, y) for y in np.arange(1.5, 5.6, 0.5)], [(x, 5.5) for x in np.arange(28.5, 32.1, 0.5)]
    way = np.array([*corridor, *up, *across, *((32, y) for y in np.arange(5, 2.9, -0.5))])
    return np.vstack([way, way[-2::-1]]) if setup == 1 else way


def campaign(setup: int = 2, seed: int = 0) -> Campaign:
    check_choice("setup", setup, (1, 2))
    rng, track, model = np.random.default_rng([seed, setup]), _track(setup), ranging.GLOBAL
    fixed = _ANCHORS[setup] | _FIXED_MOBILES[setup]
    moving = [WALKER, TROLLEY] if setup == 1 else [TROLLEY]
    pairs = [(a, b) for a, b in combinations([*fixed, *moving], 2) if b not in _ANCHORS[setup]]
    offsets = dict(zip([*fixed, WALKER], rng.normal(0, _NODE_STD, len(fixed) + 1)))
    link_std = np.sqrt(SHADOWING[setup] ** 2 - _NODE_STD**2)
    # Between fixed nodes the shadowing never changes, so no number of readings reveals it.
    shadows = dict(zip(pairs, rng.normal(0, link_std, len(pairs))))
    rssi, round_trips = [], []
    for request, trolley in enumerate(track):
        places = fixed | {TROLLEY: trolley, WALKER: _walk(request)}
        for a, b in pairs:
            distance = float(np.hypot(*np.subtract(places[a], places[b])))
            shadow = rng.normal(0, link_std) if b in moving else shadows[a, b]
            level = model.rssi(distance) + offsets[a] + shadow
            spread = rng.uniform(*_READING_STDS) * (_UNSTEADINESS if setup == 2 and a == UNRELIABLE else 1)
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
