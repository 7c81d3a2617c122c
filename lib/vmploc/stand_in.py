"""A simulated stand-in for the DLR measurements (section 5.2 and the ICC paper). Nothing here was measured.

Published: the node counts, the 38 requests of Setup 2, the spacing of the track and that it goes there and
back in Setup 1, that Setup 2 joins it half way, a second node that crosses it, Table I's "global" model and
Setup 1's shadowing, the deviations of the round-trip delay, and that node 02's readings fluctuate more.

On public record, in PyLayers: the floor, the round-trip anchor, five of Setup 1's seven ZigBee anchors,
and the stops of both tracks. The record's nodes 04 and 08 have each other's names here. Heights are left out.

Fitted, on average over seeds: Setup 2's shadowing, to the 45 % of errors within 2 m; and the spread of
repeated readings, to the 24.2 % of ranges that miss by three reported deviations.

Made up: Setup 1's anchors 02 and 06 and the order of its stops; Setup 2's positions; the share of
links heard; and how much more node 02 fluctuates.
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

#: The corridor with the open area at its end, and the offices on both sides, as boxes.
_HALLS = [(-0.5, -0.85, 23.4, 0.98), (23.4, -0.8, 32.6, 2.76), (27.5, 2.76, 32.6, 7.08)]
_OFFICES = (-0.5, -8.28, 23.4, 7.08)
_OUTLINE = np.column_stack(
    [
        [-0.5, 23.4, 23.4, 32.6, 32.6, 27.5, 27.5, 23.4, 23.4, -0.5],
        [-8.28, -8.28, -0.8, -0.8, 7.08, 7.08, 2.76, 2.76, 7.08, 7.08],
    ]
)
_RTD_PLACE = (0.85, 0.0)
_ANCHORS: dict[int, dict[str, Any]] = {
    1: {
        "01": (19.52, -0.69),
        "02": (15.5, 4.5),
        "03": (28.61, -0.74),
        "04": (30.57, 2.8),
        "05": (6, 0.81),
        "06": (24.5, 2.5),
        "07": (11.78, -5.55),
    },
    2: {"01": (23.8, -0.5), "02": (32.3, -0.4), "03": (32.2, 6.8), "04": (27.8, 6.6)},
}
_FIXED_MOBILES: dict[int, dict[str, Any]] = {1: {}, 2: {"05": (25.5, 2), "06": (31.6, 3), "07": (28.5, 4)}}
#: dB: each setup's shadowing, and the part of it that is a radio's own offset.
SHADOWING, _NODE_STD = {1: ranging.GLOBAL.sigma, 2: 3.5}, 2.0
#: dB: the least and the most spread of a link's readings; node 02 has so many times as much.
_READING_STDS, _UNSTEADINESS = (0.5, 2.0), 3.0
_READINGS = 30
#: By setup, the share of links that are heard, the trolley's aside. Section 5.2 finds few in Setup 2.
_HEARD = {1: 0.85, 2: 0.6}
_PIXEL = 0.1  # metres, of the map


class Rssi(NamedTuple):
    """One link's signal strengths in one request, in dBm."""

    request: int
    a: str
    b: str
    distance: float  # the true one
    readings: Array


class RoundTrip(NamedTuple):
    """The range that one round trip to the trolley gave."""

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
    """A picture of the floor, with the offices in grey."""
    boxes = np.array([_OFFICES, *_HALLS], dtype=float)
    (left, bottom), (right, top) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    x, y = np.meshgrid(
        np.arange(left, right, _PIXEL) + _PIXEL / 2, np.arange(top, bottom, -_PIXEL) - _PIXEL / 2
    )
    offices, *halls = ((x0 <= x) & (x < x1) & (y0 <= y) & (y < y1) for x0, y0, x1, y1 in boxes)
    image = np.where(offices & ~np.any(halls, axis=0), 215, 255).astype(np.uint8)
    return {"image": image, "extent": np.array([[left, right, bottom, top]])}


def _walk(request: int) -> tuple[float, float]:
    """The second moving node goes to and fro in steps of 0.5 m: out of an office, along, and into another."""
    metres = 0.5 * abs((request + 13) % 26 - 13)
    return 12.5 - min(max(metres - 2, 0), 2.5), 2 - min(metres, 2) - max(metres - 4.5, 0)


def _track(setup: int) -> Array:
    """Steps of 1 m along the corridor, then shorter ones in the open area, and back. Setup 2 has a part."""
    along = 0.12 + np.union1d(np.arange(2, 32), np.arange(24, 30, 0.5))
    way = np.array([*((x, 0) for x in along), *((30, y) for y in (1.38, 1.88, 2.38, 2.88, 3.88, 4.88, 5.88))])
    whole = np.vstack([way, way[-2::-1]])
    return whole if setup == 1 else whole[10:48]  # 38 stops, from the middle of the corridor


def campaign(setup: int = 2, seed: int = 0) -> Campaign:
    """Simulate a stand-in for the thesis's measurement campaign, whose data are not public.

    Args:
        setup: 1 or 2, as in the thesis.
        seed: of the draw.

    Returns:
        A Campaign, whose method `scenario` gives its position requests.

    Example:
        >>> scenario = stand_in.campaign(setup=2).scenario()
    """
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
            if b == TROLLEY or rng.random() < _HEARD[setup]:
                rssi.append(Rssi(request, a, b, distance, np.round(rng.normal(level, spread, _READINGS))))
        distance = float(np.hypot(*(trolley - _RTD_PLACE)))
        condition = "NLoS" if trolley[1] > _RTD_PLACE[1] + 1 else "LoS1" if trolley[0] < 24 else "LoS2"
        clear = condition != "NLoS"
        error = rng.normal(0, ranging.RTD_STD_LOS) if clear else abs(rng.normal(0, ranging.RTD_STD_NLOS))
        link = ranging.round_trip(
            RTD_ANCHOR, TROLLEY, 2 * (distance + error) / constants.c, line_of_sight=clear
        )
        round_trips.append(RoundTrip(distance, condition, link))
    return Campaign(setup, track, rssi, round_trips)
