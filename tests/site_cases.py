"""Simulated installations with the faults that real ones have, and what each way of solving makes of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from vmploc import Network, journeys, locate, locate_all, ranging, read_survey, track

PERIOD = 0.25
WAYS = ("one", "many", "smoothed", "online")
FAULTS = ("sound", "sound 3D", "moved", "hanging", "swapped", "feet", "walls", "floors", "blocked")
FAULTS += ("level", "line", "frozen", "bearings", "signal", "Wi-Fi")
PATH_LOSS = ranging.PathLoss(-47, 2, 4.2)
_STOPS = 14


def _on_the_walls(size, count, rng):
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count) + rng.random()) / count
    ways = np.column_stack([np.cos(turns), np.sin(turns)])
    return size / 2 * ways / np.abs(ways).max(axis=1, keepdims=True)


def _walk(stops, seconds):
    """At 1 m/s, with its corners rounded."""
    times = np.append(0, np.cumsum(np.linalg.norm(np.diff(stops, axis=0), axis=1)))
    fine, lags = np.arange(0, min(times[-1], seconds), 0.05), np.linspace(-0.5, 0.5, 11)[:, None]
    return fine, np.column_stack([np.interp(fine + lags, times, axis).mean(axis=0) for axis in stops.T])


def _layout(fault, size, points, stops, rng):
    """The true anchors, and the corners of the walk."""
    count, upper = len(points), np.arange(len(points)) % 2
    if fault == "line":
        points = np.column_stack([np.arange(count) * size[0] / 3, rng.uniform(0, 0.5, count)])
        return points, rng.uniform((0, 1.2), (points[-1, 0], 3), (_STOPS, 2))
    if fault == "signal":
        return points, stops + rng.uniform(1, 1.6) * size * rng.permutation([1, 0])
    if fault == "hanging":
        heights = rng.uniform(1, 3) + rng.uniform(-0.3, 0.3, count) * (rng.random() < 0.5), np.zeros(_STOPS)
    elif fault == "level":
        heights = rng.uniform(2.2, 3, count), rng.choice([1, 4.5]) + rng.uniform(-0.2, 0.2, _STOPS)
    elif fault == "floors":
        heights = 2.6 + 3.2 * upper, np.full(_STOPS, rng.choice([1.1, 4.3]))
    elif fault == "sound 3D":
        heights = rng.uniform(0.2, 0.6, count) + rng.uniform(2.5, 5) * upper, rng.uniform(0.8, 2.2, _STOPS)
    else:
        return points, stops
    return np.column_stack([points, heights[0]]), np.column_stack([stops, heights[1]])


def _misread(fault, size, readings, tag, points, column, rng):
    """`tag` has its place at each reading, and `column` that reading's anchor among the `points`."""
    ranges, anchor, count = readings["range"].to_numpy().copy(), points[column], len(points)
    if fault == "walls":  # two to four, each of 0.2 to 0.6 m
        for axis in [0, *rng.integers(0, 2, rng.integers(1, 4))]:
            place = rng.uniform(-0.3, 0.3) * size[axis]
            ranges += rng.uniform(0.2, 0.6) * ((tag[:, axis] > place) != (anchor[:, axis] > place))
    elif fault == "floors":
        excess = rng.uniform(0.3, 0.7) + rng.uniform(-0.2, 0.2, count)
        ranges += ((tag[:, 2] > 3) != (anchor[:, 2] > 3)) * excess[column]
    elif fault == "feet":
        ranges /= 0.3048
    elif fault == "blocked":  # a rack hides one anchor from half the room, and a tenth of all are too long
        ranges += (column == 0) * (tag @ rng.normal(size=2) > 0) * rng.uniform(0.5, 2)
        ranges += (rng.random(len(ranges)) < 0.1) * rng.uniform(1, 5, len(ranges))
    elif fault == "frozen":
        ranges[column == 0] = ranges[column == 0][0]
    elif fault == "Wi-Fi":  # offsets of metres, and errors of half a metre that are fresh, and that last
        ranges += rng.normal(0, 1.5, count)[column] + rng.normal(0, 0.5, len(ranges))
        ranges += journeys.lasting_error(np.hstack([tag, 10 * anchor]), 0.5, 3, rng)
    elif fault == "bearings":  # the zero of all angles is a quarter or a half turn off
        angles = np.degrees(np.arctan2(*(tag - anchor).T[::-1])) + rng.choice([-90, 90, 180])
        angles = (angles + rng.normal(0, 2, len(ranges)) + 180) % 360 - 180
        return readings.assign(a=readings["b"], b=readings["a"], angle=angles)
    elif fault == "signal":  # each receiver has a gain of 3 dB, and 3 dB are fresh
        errors = rng.normal(0, 3, count)[column] + rng.normal(0, 3, len(ranges))
        return readings.drop(columns="range").assign(rssi=-47 - 20 * np.log10(ranges) + errors)
    return readings.assign(range=np.abs(ranges))


def installation(seed, fault, count=None, seconds=45):
    """A tag walks among 3 to 8 anchors. Returns the journey with the anchors as given, and the ids at fault.

    The noise is 3 to 8 cm. On every second site the anchors' radios have offsets, and errors that last.
    """
    rng = np.random.default_rng([11, *np.ravel(seed)])
    size, drawn, std = rng.uniform((8, 6), (24, 16)), rng.integers(3, 9), rng.uniform(0.03, 0.08)
    least = {"floors": 6, "level": 4, "sound 3D": 6}.get(fault, 3)
    is_rough, count = rng.random() < 0.5, max(count or drawn, least)
    points, stops = _on_the_walls(size, count, rng), rng.uniform(-0.4, 0.4, (_STOPS, 2)) * size
    offsets, names = rng.normal(0, 0.08, count) * is_rough, [f"A{i + 1}" for i in range(count)]
    points, stops = _layout(fault, size, points, stops, rng)
    true, (times, path) = dict(zip(names, points)), _walk(stops, seconds)
    walk = journeys.measure(true, {"T": (times, path)}, std, PERIOD, seed, lasting=0.04 * is_rough)
    column = np.array([*map(names.index, walk.readings["b"])])
    readings = walk.readings.assign(range=walk.readings["range"] + offsets[column])
    readings = _misread(fault, size, readings, walk.at("T", readings["time"]), points, column, rng)
    given, culprits = dict(true), []
    if fault == "moved":
        culprits, way = [str(rng.choice(names))], rng.choice([-1, 1]) * rng.permutation(np.eye(2))[0]
        given[culprits[0]] = true[culprits[0]] + rng.uniform(1, 3) * way
    elif fault == "swapped":
        culprits = sorted(rng.choice(names, 2, replace=False).tolist())
        given |= {culprits[0]: true[culprits[1]], culprits[1]: true[culprits[0]]}
    elif fault == "hanging":
        given, path = {name: point[:2] for name, point in true.items()}, path[:, :2]
    return replace(walk, anchors=given, readings=readings, truth={"T": (times, path)}), culprits


def rounds(walk):
    """By time, a request for each round. The tag's move within the round is taken out of its ranges."""
    readings = walk.readings.assign(request=np.floor(walk.readings["time"] / PERIOD + 1e-6).astype(int))
    readings = readings[(readings["request"] + 1) * PERIOD < walk.truth["T"][0][-1]]
    if "range" in readings:
        ends = readings[["a", "b"]].to_numpy()
        anchors = np.array([walk.anchors[name] for name in ends[ends != "T"]])
        times = (readings["request"] + 0.5) * PERIOD, readings["time"]
        middle, own = (np.linalg.norm(walk.at("T", each) - anchors, axis=1) for each in times)
        is_frozen = readings.groupby(ends[ends != "T"])["range"].transform("std") < 1e-9
        readings = readings.assign(range=readings["range"] + np.where(is_frozen, 0, middle - own))
    survey = read_survey(readings.drop(columns="time"), walk.anchors, **_about(walk))
    return {(int(request) + 0.5) * PERIOD: network for request, network in survey.networks.items()}


def _about(walk):
    """The unit is given, so that a wrong one gets past the reader's own check."""
    return {"path_loss": PATH_LOSS} if "rssi" in walk.readings else {"unit": "m", "anchor_unit": "m"}


def solved(walk, way, **options):
    """(3, rows) errors, radii and which are ok; and the last Solution or the Track."""
    if way in ("smoothed", "online"):
        found = track(walk.anchors, walk.readings, online=way == "online", **_about(walk), **options)
        return np.array([walk.errors(found), found.radius95, found.status == "ok"]), found
    requests = rounds(walk)
    if way == "one":
        requests = dict([*requests.items()][10::30])
        solutions = [*map(partial(locate, **options), requests.values())]
    else:
        solutions = locate_all(requests.values(), **options)
    offsets = [each.positions["T"] for each in solutions] - walk.at("T", [*requests])
    rest = np.transpose([(each.radius95["T"], each.status["T"] == "ok") for each in solutions])
    return np.vstack([np.linalg.norm(offsets, axis=1), rest]), solutions[-1]


def group(seed, fault, is_sparse):
    """Seven tags that also range to each other. In a sparse group they seldom hear three anchors."""
    rng = np.random.default_rng([*seed, 9])
    points = _on_the_walls(np.array([26.0, 20.0]), rng.integers(4, 8), rng)
    reach = rng.uniform(11, 14) if is_sparse else 25
    walk = journeys.wander(7, points, 30, seed, period=0.5, radio_range=reach, roam=5)
    given, (a, b) = dict(walk.anchors), rng.choice([*walk.anchors], 2, replace=False).tolist()
    if fault == "swapped":
        given[a], given[b] = given[b], given[a]
    if fault == "moved":
        given[a] = given[a] + rng.uniform(1, 3) * rng.permutation([1, 0])
    return replace(walk, anchors=given)


def group_solved(walk, way):
    """As `solved`, of all its tags; but there is no single request."""
    if way != "many":
        return solved(walk, way)
    requests = walk.requests(0.5)
    solutions = locate_all(requests.values())
    rows = [
        (np.linalg.norm(found.positions[tag] - walk.at(tag, [time])), found.radius95[tag], status == "ok")
        for time, found in zip(requests, solutions)
        for tag, status in found.status.items()
    ]
    return np.transpose(rows), solutions[-1]


def office(seed, radios=44, size=(14, 13)):
    """Signal strength alone, between all radios on a floor. Returns the network and the true places.

    Each radio has a gain of 2 dB. Of the shadowing, 3 dB come from a field that neighbouring links share.
    """
    rng = np.random.default_rng([12, *np.ravel(seed)])
    points = size * np.vstack([[(0, 0), (1, 0), (1, 1), (0, 1)], rng.random((radios - 4, 2))])
    a, b = np.triu_indices(radios, 1)
    lengths, along = np.linalg.norm(points[a] - points[b], axis=1), np.linspace(0, 1, 12)[:, None, None]
    field = journeys.lasting_error((points[a] + along * (points[b] - points[a])).reshape(-1, 2), 1, 1, rng)
    shared, gains = field.reshape(12, -1).mean(axis=0) * np.sqrt(lengths), rng.normal(0, 2, radios)
    errors = 3 * shared / shared.std() + gains[a] + gains[b] + rng.normal(0, 2, len(a))
    model = ranging.PathLoss(-40, 2.3, 4.5)
    links = map(model.link, map(str, a), map(str, b), -40 - 23 * np.log10(lengths) + errors)
    truth = {str(i): point for i, point in enumerate(points)}
    return Network({name: truth[name] for name in "0123"}, links), truth
