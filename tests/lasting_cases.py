"""Simulated rooms in which part of each link's error lasts, and what each way of solving them makes of it."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from vmploc import journeys, locate_all, ranging, track

#: Seconds: a round of readings; and the silence in which the tag is carried from one spot to the next.
PERIOD, CARRYING = 0.2, 20.0
WAYS = ("locate", "smoothed", "online")


def room(seed, motion, outside=False, anchors=None, rounds=None, lasting=None, offset=0.0):
    """A tag that is `standing` at one spot, at three `spots`, `walking`, or `both`. What is None is drawn."""
    rng = np.random.default_rng([7, *np.ravel(seed)])
    drawn = rng.integers(3, 9), rng.choice([1, 10, 60, 300, 1000], p=[0.1, 0.2, 0.4, 0.2, 0.1])
    anchors, rounds = anchors or drawn[0], rounds or drawn[1]
    size = rng.uniform((8, 6), (24, 16))
    turns = 2 * np.pi * (np.arange(anchors) + rng.uniform(-0.2, 0.2, anchors) + rng.random()) / anchors
    ways = np.column_stack([np.cos(turns), np.sin(turns)])
    walls = size / 2 * ways / np.abs(ways).max(axis=1, keepdims=True)
    stops = rng.uniform(-0.35, 0.35, (8, 2)) * size + outside * size * (1.0, 0.0)
    stay, legs = rounds * PERIOD, np.linalg.norm(np.diff(stops, axis=0), axis=1)  # at 1 m/s
    points, steps = {
        "standing": (stops[[0, 0]], [stay]),
        "spots": (stops[[0, 0, 1, 1, 2, 2]], [stay, CARRYING, stay, CARRYING, stay]),
        "walking": (stops, legs),
        "both": (stops[[0, 0, 1, 2, 3, 3, 4, 5]], [stay, *legs[:3], stay, *legs[3:5]]),
    }[motion]
    times = np.append(0, np.cumsum(steps))
    std, typical = rng.uniform(0.02, 0.06), rng.uniform(0.04, 0.16)
    journey = journeys.measure(
        {f"A{i}": point for i, point in enumerate(walls)},
        {"T": (times, points)},
        std,
        PERIOD,
        seed,
        lasting=typical if lasting is None else lasting,
    )
    leg = np.searchsorted(times - 1e-9, journey.readings.time)
    own = journey.readings[(leg < len(times)) & ((leg % 2 == 1) | (motion != "spots"))]
    return replace(journey, readings=own.assign(range=own["range"] + offset))


def _requests(journey):
    return {time: each for time, each in journey.requests(PERIOD).items() if len(each.ranges) > 2}


def least_squares_error(journey, most=200):
    """The mean error of SciPy's least squares on single rounds, started at the truth."""
    requests, errors = [*_requests(journey).items()], []
    for time, network in requests[:: 1 + len(requests) // most]:
        points, true = (
            np.array([network.anchors[link.b] for link in network.ranges]),
            journey.at("T", [time])[0],
        )
        found = optimize.leastsq(_misses, true, (points, network.columns.range))[0]
        errors.append(np.linalg.norm(found - true))
    return np.nanmean(errors)


def _misses(place, points, ranges):
    return np.linalg.norm(points - place, axis=1) - ranges


def scored(journey, way, **options):
    """(3, rounds) errors, radii and which are ok, at the end of each round; and the calibration."""
    if way != "locate":
        found = track(journey.anchors, journey.readings, online=way == "online", **options)
        rows = np.array([journey.errors(found), found.radius95, found.status == "ok"])
        _, first, counts = np.unique(
            np.floor(found.time / PERIOD + 1e-6), return_index=True, return_counts=True
        )
        last = (first + counts - 1)[counts > 2]
        return rows[:, last], found.calibration
    requests = _requests(journey)
    solutions = locate_all(requests.values(), **options)
    offsets = [each.positions["T"] for each in solutions] - journey.at("T", [*requests])
    rest = np.transpose([(each.radius95["T"], each.status["T"] == "ok") for each in solutions])
    return np.vstack([np.linalg.norm(offsets, axis=1), rest]), solutions[0].calibration


def shadowed(seed, online, centre=(8, 7), exponent=1.4, decibels=4.0):
    """A beacon circles at 0.45 m/s, heard by ten receivers in a room of 16 by 14 m. Scored as by `scored`.

    Each link has a gain, shadowing that lasts five seconds, and fast fading, each of about `decibels`.
    """
    receivers = [(x, y) for x in (0, 8, 16) for y in (0, 7, 14) if (x, y) != (8, 7)] + [(6, 6), (11, 9)]
    rng, times = np.random.default_rng(seed), np.arange(0, 60, 0.5)
    path = centre + 4.6 * np.column_stack([np.cos(times / 10), np.sin(times / 10)])
    shadowing, kept = rng.normal(0, 1, (len(times), 10)), np.exp(-0.5 / 5)
    for i in range(1, len(times)):
        shadowing[i] = kept * shadowing[i - 1] + np.sqrt(1 - kept**2) * shadowing[i]
    errors = decibels * (shadowing + rng.normal(0, 0.75, 10) + rng.normal(0, 1, shadowing.shape))
    rssi = errors - 10 * exponent * np.log10(np.linalg.norm(path[:, None] - receivers, axis=2)) - 60
    model = ranging.PathLoss(-60, exponent, 1.5 * decibels)
    rows = [(t, model.link("T", str(k), dbm)) for t, own in zip(times, rssi) for k, dbm in enumerate(own)]
    found = track({str(k): at for k, at in enumerate(receivers)}, rows, online=online)
    return np.array([found.errors({"T": (times, path)}), found.radius95, found.status == "ok"])
