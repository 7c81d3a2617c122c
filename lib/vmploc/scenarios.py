"""Generators of simulated scenarios. Each draw depends on its own seed alone."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError, check_choice, check_count, check_number
from vmploc.core.kinds import Angle, Arrival, Difference, Echo, Elevation
from vmploc.core.network import Network, of_columns
from vmploc.core.priors import FloorPlan, GaussianPrior
from vmploc.core.readings import LONGEST, SMALLEST_STD, Link, Readings
from vmploc.core.scenario import Request, Scenario

Seed = int | Sequence[int] | np.random.Generator

SIMPLE_ANCHORS = np.array([(5.0, 5.0), (25.0, 7.0), (12.0, 17.0)])
_SIXTHS = [(x, y) for y in range(1, 6) for x in range(2 - y % 2, 6, 2)]
#: The anchors of Wymeersch et al. (2009), as the maps of García-Fernández et al. (2018) record them.
WYMEERSCH_ANCHORS = np.array([*product((14.14, 50, 85.86), repeat=2), *product((32.07, 67.93), repeat=2)])
#: Each shape's outline in its own units. A cube is the square, raised to the same height.
_OUTLINES = {
    "square": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "C": [(0, 0), (10, 0), (10, 3), (3, 3), (3, 7), (10, 7), (10, 10), (0, 10)],
    "corridor": [(0, 0), (10, 0), (10, 1), (0, 1)],
    "cube": [(0, 0), (1, 0), (1, 1), (0, 1)],
}
SHAPES = tuple(_OUTLINES)
_SPACING = 5.0  # metres: one node to 25 m², or to 125 m³
_CORNERS: dict[int, list] = {
    2: [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    3: [(-1, -1, -1), (1, -1, 1), (1, 1, -1), (-1, 1, 1)],
}


@cache
def _rectangle(width: float, depth: float) -> FloorPlan:
    return FloorPlan([(0, 0), (width, 0), (width, depth), (0, depth)])


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        check_number(name, value)
        if not 0 < value < np.inf:
            raise InputError(f"{name} must be positive and finite, not {value}")


def _check_share(outliers: float) -> None:
    check_number("outliers", outliers)
    if not 0 <= outliers <= 1:
        raise InputError(f"outliers must be a share between 0 and 1, not {outliers}")


def _measure(points: Array, anchors: int, pairs: Array, noise: Array, std: float | None) -> Request:
    """Equation 2.1 on each pair. Nodes are numbered from 1, anchors first, as in the thesis."""
    names = [f"{'a' if i < anchors else 'm'}{i + 1}" for i in range(len(points))]
    ranges = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1) + noise
    if not (np.abs(points).max() + np.abs(ranges).max(initial=0) < LONGEST and (std or 1) >= SMALLEST_STD):
        raise InputError(
            "the scenario's places and noise must be finite, and its deviation a nanometre or more"
        )
    ends = np.ascontiguousarray((pairs - anchors) % len(points), np.int64)  # a Network has its mobiles first
    links = Readings.of_ranges(ends, ranges, np.full(len(ends), float(std or np.nan)))
    places = dict(zip(names, map(tuple, points[:anchors].tolist())))
    network = of_columns(places, names[anchors:], links, points.shape[1])
    return Request(network, dict(zip(names[anchors:], points[anchors:])))


def simple(
    radio_range: float = 10,
    variance: float = 1,
    seed: Seed = 0,
    *,
    outliers: float = 0,
    anchors: ArrayLike = SIMPLE_ANCHORS,
) -> Scenario:
    """Section 5.1: three anchors and ten mobiles on a 30 × 20 m floor.

    Two nodes at distance d are linked with probability exp(−d² / 2R²) (equation 5.1). A share
    `outliers` of the ranges is lengthened by 2 to 10 m; all else about the draw stays the same.
    The thesis does not say where its three `anchors` are.

    Args:
        radio_range: R, in metres.
        variance: of the ranges' noise, in m².
        seed: of the draw.
        outliers: the share of ranges that are too long.
        anchors: their positions.

    Returns:
        A simulated Scenario, with its truth, prior and floor plan.

    Example:
        >>> len(scenarios.simple(radio_range=15, variance=3, seed=1).network.mobiles)
        10
    """
    _check_positive(radio_range=radio_range, variance=variance)
    if np.shape(anchors) != (3, 2):
        raise InputError(f"anchors must be three points in the plane, not {anchors!r}")
    _check_share(outliers)
    rng = np.random.default_rng(seed)
    points = np.vstack([anchors, rng.uniform((0, 0), (30, 20), (10, 2))])
    pairs = np.array([(a, b) for b in range(3, 13) for a in range(b)])
    squares = ((points[pairs[:, 0]] - points[pairs[:, 1]]) ** 2).sum(axis=1)
    linked = rng.random(len(pairs)) < np.exp(-squares / (2 * radio_range**2))
    noise = rng.normal(0, np.sqrt(variance), len(pairs))
    noise += (rng.random(len(pairs)) < outliers) * rng.uniform(2, 10, len(pairs))
    request = _measure(points, 3, pairs[linked], noise[linked], np.sqrt(variance))
    prior = GaussianPrior((15, 10), std=10)
    return Scenario("simple scenario", (request,), prior, _rectangle(30, 20), origin="simulated")


def large(
    radio_range: float = 20, variance: float = 1, seed: Seed = 0, *, tiles: int = 1, anchors: str = "sixths"
) -> Scenario:
    """13 anchors and 100 mobiles on 100 × 100 m, after Wymeersch et al. (2009).

    All pairs within `radio_range` are linked. `tiles` repeats the square, as a block that is as
    nearly square as the count allows, to give bigger networks of the same density. The `anchors` are at
    "sixths" of the side, or where "wymeersch" has them.

    Args:
        radio_range: metres.
        variance: of the ranges' noise, in m².
        seed: of the draw.
        tiles: how many such squares there are.
        anchors: "sixths" or "wymeersch".

    Returns:
        A simulated Scenario.

    Example:
        >>> len(scenarios.large(tiles=2).network.mobiles)
        200
    """
    from scipy.spatial import KDTree

    _check_positive(radio_range=radio_range, variance=variance, tiles=tiles)
    check_choice("anchors", anchors, ("sixths", "wymeersch"))
    rng = np.random.default_rng(seed)
    rows = max(r for r in range(1, int(tiles**0.5) + 1) if tiles % r == 0)
    corners = 100.0 * np.array([divmod(tile, rows) for tile in range(tiles)])[:, None, :]
    fixed = (corners + (np.array(_SIXTHS) * 100 / 6 if anchors == "sixths" else WYMEERSCH_ANCHORS)).reshape(
        -1, 2
    )
    points = np.vstack([fixed, (corners + rng.uniform(0, 100, (tiles, 100, 2))).reshape(-1, 2)])
    pairs = KDTree(points).query_pairs(radio_range, output_type="ndarray")
    pairs = pairs[pairs[:, 1] >= len(fixed)]
    pairs = pairs[np.argsort(pairs[:, 1] * len(points) + pairs[:, 0])]
    std = float(np.sqrt(variance))
    request = _measure(points, len(fixed), pairs, rng.normal(0, std, len(pairs)), std)
    width, depth = 100 * tiles / rows, 100 * rows
    prior = GaussianPrior((width / 2, depth / 2), std=width / 2)
    name = f"{len(fixed)} anchors, {100 * tiles} mobiles"
    return Scenario(name, (request,), prior, _rectangle(width, depth), origin="simulated")


def many_hops(
    shape: str = "square",
    nodes: int = 100,
    seed: Seed = 0,
    *,
    std: float = 0.1,
    links: float = 10,
    outliers: float = 0,
    std_known: bool = True,
    lasting: float = 0,
    rounds: int = 1,
) -> Scenario:
    """Precise ranges and few anchors, as with ultra-wideband radios on a large site.

    The nodes are spread at one to 25 m² over a "square", a "C" or a ten-to-one "corridor", or at one to
    125 m³ through a "cube". The four that lie furthest towards the corners are the anchors. The nearest
    pairs are linked, until the average node has `links` of them. A share `outliers` of the ranges is
    lengthened by 1 to 5 m. Without `std_known`, the network does not say how noisy it is.

    Each link also has an error of deviation `lasting`, which is the same in each of the `rounds`, a request
    each. `std` leaves it out, as the scatter of a link's repeats would.

    Args:
        shape: "square", "C", "corridor" or "cube".
        nodes: how many there are, with the anchors.
        seed: of the draw.
        std, lasting: metres.
        links, outliers, std_known, rounds: as above.

    Returns:
        A simulated Scenario.

    Example:
        >>> len(scenarios.many_hops("C", nodes=50, outliers=0.1).network.mobiles)
        46
    """
    import shapely
    from scipy.spatial import KDTree

    check_choice("shape", shape, SHAPES)
    check_count("nodes", nodes, 5)
    check_count("rounds", rounds, 1)
    check_number("lasting", lasting, 0, LONGEST)
    _check_positive(std=std, links=links)
    _check_share(outliers)
    rng, dimension = np.random.default_rng(seed), 3 if shape == "cube" else 2
    outline = np.array(_OUTLINES[shape], dtype=float)
    outline *= _SPACING * (nodes / shapely.Polygon(outline).area) ** (1 / dimension)
    floor = FloorPlan(outline)
    size = outline.max(axis=0)[[0, 1, 0][:dimension]]
    points = np.empty((0, dimension))
    while len(points) < nodes:
        drawn = rng.uniform(0, size, (nodes, dimension))
        points = np.vstack([points, drawn[shapely.contains_xy(floor.shape, *drawn.T[:2])]])[:nodes]
    for anchor, corner in enumerate(_CORNERS[dimension]):
        furthest = anchor + int(np.argmax(points[anchor:] / size @ corner))
        points[[anchor, furthest]] = points[[furthest, anchor]]

    tree, wanted, reach = KDTree(points), min(round(links * nodes / 2), nodes * (nodes - 1) // 2), _SPACING
    while len(pairs := tree.query_pairs(reach, output_type="ndarray")) < wanted:
        reach *= 1.3
    pairs = pairs[np.argsort(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))[:wanted]]
    pairs = np.unique(pairs[pairs[:, 1] >= 4], axis=0)
    fresh = [
        rng.normal(0, std, len(pairs)) + (rng.random(len(pairs)) < outliers) * rng.uniform(1, 5, len(pairs))
        for _ in range(rounds)
    ]
    biases = rng.normal(0, lasting, len(pairs))
    requests = tuple(_measure(points, 4, pairs, biases + own, std if std_known else None) for own in fresh)
    return Scenario(f"{shape}, {nodes} nodes", requests, floor_plan=floor, origin="simulated")


def readings_of(
    tag: str,
    place: ArrayLike,
    anchors: Mapping[str, ArrayLike],
    kind: str,
    std: float,
    seed: Seed,
    stated: bool = True,
) -> list[Any]:
    """Simulated readings between a tag and every anchor, each with a noise of `std`.

    `kind` is "range", "arrival", "difference" (against the first anchor) or "angle" (in degrees, read
    by the anchors; in 3D with elevations). Unless `stated`, the readings do not say their deviation.

    Args:
        tag: its id.
        place: where it is.
        anchors: positions by id.
        kind, std, stated: as above.
        seed: of the noise.

    Returns:
        The readings, for a Network.

    Example:
        >>> len(scenarios.readings_of("tag", (4, 3), {"A": (0, 0), "B": (9, 0)}, "angle", std=2, seed=0))
        2
    """
    check_choice("kind", kind, ("range", "arrival", "difference", "angle"))
    _check_positive(std=std)
    rng, names, told = np.random.default_rng(seed), [*anchors], std if stated else None
    offsets = np.asarray(place, dtype=float) - np.array([*anchors.values()], dtype=float)
    noise = rng.normal(0, std / 2**0.5 if kind == "difference" else std, (2, len(names)))
    lengths = np.linalg.norm(offsets, axis=1) + noise[0]
    if kind == "range":
        return [Link(tag, name, length, told) for name, length in zip(names, lengths)]
    if kind == "arrival":
        return [Arrival(tag, name, late, told) for name, late in zip(names, lengths + rng.uniform(-1e3, 1e3))]
    if kind == "difference":
        return [
            Difference(tag, name, names[0], length - lengths[0], told)
            for name, length in zip(names[1:], lengths[1:])
        ]
    flat = offsets[:, 0] + 1j * offsets[:, 1]
    found: list[Any] = [
        Angle(name, tag, angle, told) for name, angle in zip(names, np.angle(flat, deg=True) + noise[0])
    ]
    for name, rise, across, error in zip(names, offsets[:, 2:].ravel(), np.abs(flat), noise[1]):
        found.append(Elevation(name, tag, np.degrees(np.arctan2(rise, across)) + error, told))
    return found


def echo_paths(floor: FloorPlan, anchor: ArrayLike, place: ArrayLike) -> list[Array]:
    """The corners of each way from an anchor to a place in the plane, directly or off one wall.

    Args:
        floor: the room.
        anchor, place: the two ends.

    Returns:
        For each path, an array of its corners.

    Example:
        >>> room = FloorPlan([(0, 0), (10, 0), (10, 7), (0, 7)])
        >>> len([*scenarios.echo_paths(room, (2, 3), (7, 4))])
        5
    """
    import shapely

    start, end = np.asarray(anchor, dtype=float), np.asarray(place, dtype=float)
    paths, room = [np.array([start, end])], floor.shape.buffer(1e-7)
    for wall in floor.walls.reshape(-1, 2, 2):
        along = (wall[1] - wall[0]) / np.linalg.norm(wall[1] - wall[0])
        image = 2 * (wall[0] + (start - wall[0]) @ along * along) - start
        bounce = shapely.intersection(shapely.LineString([image, end]), shapely.LineString(wall))
        paths += [np.array([start, point, end]) for point in shapely.get_coordinates(bounce)[:1]]
    return [path for path in paths if room.covers(shapely.LineString(path))]


def echoes(
    floor: FloorPlan,
    anchor: ArrayLike,
    place: ArrayLike,
    seed: Seed,
    std: float = 0.1,
    missing: float = 0.2,
    clutter: float = 1.0,
) -> Scenario:
    """Simulate the echoes between one anchor and one tag in a room.

    Args:
        floor: the room.
        anchor, place: where the anchor and the tag are.
        seed: of the draw.
        std: of each echo, in metres.
        missing: the share of the paths that are not heard.
        clutter: how many false echoes there are on average.

    Returns:
        A simulated Scenario.

    Example:
        >>> room = FloorPlan([(0, 0), (10, 0), (10, 7), (0, 7)])
        >>> example = scenarios.echoes(room, anchor=(2, 3), place=(7, 4), seed=0)
    """
    _check_positive(std=std)
    _check_share(missing)
    check_number("clutter", clutter, 0, 1000)
    rng, paths = np.random.default_rng(seed), echo_paths(floor, anchor, place)
    lengths = np.array([np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths])
    heard = (lengths + rng.normal(0, std, len(paths)))[rng.random(len(paths)) >= missing]
    false = rng.uniform(0, 1.5 * np.hypot(*np.ptp(floor.walls[:, :2], axis=0)), rng.poisson(clutter))
    network = Network(
        {"anchor": anchor}, [Echo("anchor", "tag", d, std) for d in sorted([*heard, *false])], ["tag"]
    )
    request = Request(network, {"tag": np.asarray(place, dtype=float)})
    return Scenario("echoes", (request,), floor, floor, origin="simulated")
