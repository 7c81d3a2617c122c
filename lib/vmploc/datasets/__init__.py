"""Public measurements with ground truth, as scenarios. `vmploc fetch-data` gets the files."""

from collections.abc import Mapping
from functools import cache
from itertools import combinations, repeat
from pathlib import Path

import numpy as np
from scipy import constants, io

from vmploc.core.arrays import Array
from vmploc.core.errors import check_choice
from vmploc.core.kinds import Angle, Elevation
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan, GaussianPrior
from vmploc.core.readings import Link
from vmploc.core.scenario import Request, Scenario
from vmploc.datasets.downloads import MissingData, available, path
from vmploc.datasets.logs import LOGS, drones, hanyang, intel, labyrinth, plaza, toronto
from vmploc.ranging import PathLoss, combine_groups

__all__ = [
    "LOGS",
    "MissingData",
    "available",
    "drones",
    "hanyang",
    "intel",
    "labyrinth",
    "michigan",
    "plaza",
    "sustech",
    "toronto",
    "trento",
    "utah",
    "utah_calibration",
    "utah_requests",
    "wymeersch",
]

#: Surveyed positions in feet, and antenna delays in µs, as published with the measurements.
_MICHIGAN_FEET = {8: (0, 0), 12: (15, 1), 14: (2, 9), 54: (20, 3), 61: (10, 0), 81: (17, 7), 87: (8, 8)}
_MICHIGAN_DELAYS = {
    8: 0.515375,
    12: 0.515547,
    14: 0.515818,
    54: 0.515316,
    61: 0.515541,
    81: 0.515397,
    87: 0.515345,
}
_UTAH_CALIBRATION, _UTAH_MISSING = 50, 127
_UTAH_PAIRS = list(combinations(range(10), 2))
_UTAH_CREDIT = "measured by N. Patwari (2016)"


def _request(
    links: list[Link], truth: Mapping[int, Array], anchors: tuple[int, ...], time: float = 0
) -> Request:
    network = Network({str(node): truth[node] for node in anchors}, links)
    return Request(network, {node: truth[int(node)] for node in network.mobiles}, time)


def _combined(ends: Array, readings: Array) -> list[Link]:
    """One range a link. No deviation: the spread of the readings misses their bias."""
    pairs, groups = np.unique(np.sort(ends.astype(int), axis=1), axis=0, return_inverse=True)
    ranges = combine_groups(readings, groups.ravel()).value
    return [Link(str(a), str(b), float(distance)) for (a, b), distance in zip(pairs, ranges)]


def trento() -> Scenario:
    """28 UWB nodes, several hops across a factory, in 2D. Anchors 10, 14, 22 and 34.

    Returns:
        A Scenario, with the surveyed truth.

    Example:
        >>> len(datasets.trento().network.mobiles)
        24
    """
    readings = np.loadtxt(path("trento-plant/rng.csv"), skiprows=1, usecols=(0, 1, 2))
    truth = {int(row[0]): row[1:3] for row in np.loadtxt(path("trento-plant/plant.csv"), skiprows=1)}
    request = _request(_combined(readings[:, :2], readings[:, 2]), truth, (10, 14, 22, 34))
    return Scenario("Trento", (request,), origin="measured by Corbalán, Picco, Coors and Jain (2023)")


def michigan(number: int = 4) -> Scenario:
    """Set 4 or 5: the seven surveyed DW1000 radios, with obstructed links. Anchors 8, 14 and 54.

    Args:
        number: 4 or 5.

    Returns:
        A Scenario, with the surveyed truth.

    Example:
        >>> len(datasets.michigan(5).network.anchors)
        3
    """
    check_choice("the Michigan set", number, (4, 5))
    readings = np.loadtxt(path(f"michigan-uwb/dataset{number}.txt"), usecols=(0, 1, 2))
    readings = readings[np.isin(readings[:, 1:], list(_MICHIGAN_FEET)).all(axis=1)]
    delays = np.vectorize(_MICHIGAN_DELAYS.get)(readings[:, 1:].astype(int)).mean(axis=1)
    links = _combined(readings[:, 1:], (readings[:, 0] - delays) * constants.c * constants.micro)
    truth = {node: constants.foot * np.array(feet) for node, feet in _MICHIGAN_FEET.items()}
    credit = "measured by A. Haggenmiller and the APRIL lab"
    return Scenario(f"Michigan {number}", (_request(links, truth, (8, 14, 54)),), origin=credit)


def sustech(layout: int = 1) -> Scenario:
    """Layout 1, 2 or 3: four microphone arrays hear the direction of a speaker, at each of 13 places.

    Args:
        layout: 1, 2 or 3.

    Returns:
        A Scenario, with a request for each place.

    Example:
        >>> len(datasets.sustech(2).requests)
        13
    """
    from scipy.spatial.transform import Rotation

    check_choice("the SUSTech layout", layout, (1, 2, 3))
    arrays, places, heard = (
        np.load(path(f"sustech-angles/{name}_{layout}.npy")) for name in ("MA", "SRC", "pattern")
    )
    turns, requests = Rotation.from_euler("xyz", arrays[:, 3:], degrees=True), []
    anchors = {str(number): array[:3] for number, array in enumerate(arrays)}
    for number, (place, own) in enumerate(zip(places, heard)):
        x, y, z = turns.apply(own).T
        angles, rises = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        readings = [
            *map(Angle, anchors, repeat("speaker"), angles),
            *map(Elevation, anchors, repeat("speaker"), rises),
        ]
        requests.append(Request(Network(anchors, readings), {"speaker": place}, number))
    return Scenario(f"SUSTech {layout}", tuple(requests), origin="measured by Wang et al. (2024)")


def _wymeersch(number: int) -> Request:
    check_choice("the map", number, range(1, 41))
    stored = io.loadmat(path(f"wymeersch-maps/{int(number)}.mat"))
    points, ranges = np.vstack([stored["Xagents"], stored["Xanchors"]]), stored["ZTOA"].toarray()
    pairs = np.argwhere(np.triu(ranges))
    links = [Link(str(a + 1), str(b + 1), (ranges[a, b] + ranges[b, a]) / 2, 0.03) for a, b in pairs]
    return _request(links, dict(enumerate(points, 1)), tuple(range(101, 114)), number)


def wymeersch(*numbers: int) -> Scenario:
    """The 40 simulated networks of Wymeersch, Lien and Win (2009), each of 100 mobiles and 13 anchors.

    The site is 100 × 100 m, and links reach 20 m. A link's range is the mean of its two ways, and is about
    3 cm off, which includes an offset of 2 cm.

    Args:
        numbers: from 1 to 40; all of them by default.

    Returns:
        A Scenario with a request for each, and the priors of `scenarios.large`.

    Example:
        >>> len(datasets.wymeersch(7).network.mobiles)
        100
    """
    requests = tuple(map(_wymeersch, numbers or range(1, 41)))
    priors = GaussianPrior((50, 50), 50), FloorPlan([(0, 0), (100, 0), (100, 100), (0, 100)])
    return Scenario("Wymeersch", requests, *priors, origin="simulated by Wymeersch, Lien and Win (2009)")


@cache
def _read_utah(readings: Path, coordinates: Path) -> tuple[Array, Array]:
    values = np.loadtxt(readings)[:, :720].reshape(-1, 8, 10, 9)
    values[values == _UTAH_MISSING] = np.nan
    both_ways = [np.concatenate([values[:, :, a, b - 1], values[:, :, b, a]], axis=1) for a, b in _UTAH_PAIRS]
    return np.stack(both_ways), np.loadtxt(coordinates)


def _utah() -> tuple[Array, Array]:
    """RSSI as (45 links, sweeps, 8 channels × 2 directions), and the ten positions."""
    files = "basement_listenx_out_1.txt", "sensor_coords_basement_m.txt"
    return _read_utah(*(path(f"utah-basement/{file}") for file in files))


def utah_calibration() -> tuple[Array, Array]:
    """Each link's true length, and its mean RSSI over the first 50 sweeps."""
    rssi, points = _utah()
    lengths = np.array([np.linalg.norm(points[a] - points[b]) for a, b in _UTAH_PAIRS])
    return lengths, np.nanmean(rssi[:, :_UTAH_CALIBRATION], axis=(1, 2))


def _utah_scenario(blocks: list[slice], variance: str) -> Scenario:
    (rssi, points), model, requests = _utah(), PathLoss.fit(*utah_calibration()), []
    for block in blocks:
        links = [
            model.link(str(a + 1), str(b + 1), row[block], variance) for (a, b), row in zip(_UTAH_PAIRS, rssi)
        ]
        requests.append(_request(links, dict(enumerate(points, 1)), (2, 5, 7, 10), block.start))
    return Scenario("Utah", tuple(requests), origin=_UTAH_CREDIT)


def utah(variance: str = "shadowing") -> Scenario:
    """Signal strength between ten nodes in a basement, over the first 50 sweeps. Anchors 2, 5, 7 and 10.

    The path-loss model is fitted on these very links, with their true lengths, which flatters every method.

    Args:
        variance: that of the "shadowing", or of each link's own "readings".

    Returns:
        A Scenario, with the surveyed truth.

    Example:
        >>> len(datasets.utah().network.mobiles)
        6
    """
    return _utah_scenario([slice(0, _UTAH_CALIBRATION)], variance)


def utah_requests(variance: str = "shadowing") -> Scenario:
    """The sweeps after those of `utah`, while a person walks through, as requests of 16 sweeps each.

    Args:
        variance: as for `utah`.

    Returns:
        A Scenario with several requests.

    Example:
        >>> networks = [request.network for request in datasets.utah_requests().requests]
    """
    starts = range(_UTAH_CALIBRATION, _utah()[0].shape[1] - 15, 16)
    return _utah_scenario([slice(start, start + 16) for start in starts], variance)
