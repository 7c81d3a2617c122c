"""Simulated logs in which a tracker can get lost, and the posterior Cramér–Rao bound."""

from dataclasses import replace

import numpy as np

from vmploc import journeys, scenarios
from vmploc.core.trajectory import along

SQUARE = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15)}


def loop(duration=120.0, start=0.0, centre=(10, 8), radii=(6, 4), turn=40.0, phase=0.0):
    times = np.arange(start, duration + 0.01, 0.02)
    angles = 2 * np.pi * times / turn + phase
    return times, centre + np.column_stack([np.cos(angles), np.sin(angles)]) * radii


def mirror_start(seed, side=1):
    """Two anchors alone for 20 s."""
    anchors = {"A": (0, 0), "B": (20, 0), "C": (12, 15)}
    whole = journeys.measure(anchors, {"T": loop(60, centre=(10, 8 * side))}, seed=seed)
    return whole.keeping((whole.readings.b != "C") | (whole.readings.time > 20))


def crossing(seed):
    """The third anchor is lost while the tag nears the line of the other two, and turns back or crosses."""
    times = np.arange(0, 80, 0.02)
    height = 6 * np.cos(times * np.pi / 80)
    path = np.column_stack([5 + times / 8, np.hypot(height, 0.1) if seed % 2 else height])
    whole = journeys.measure({"A": (0, 0), "B": (20, 0), "C": (12, 15)}, {"T": (times, path)}, seed=seed)
    return whole.keeping((whole.readings.b != "C") | ~whole.readings.time.between(15, 65))


def carried(seed, gap=20.0, moving=True):
    """At 50 s, or in the silence before, the tag is carried 9 m."""
    times, path = loop(100, centre=(5, 5), radii=(3, 3) if moving else (0, 0))
    path[times >= 50] += (8, 4)
    whole = journeys.measure(SQUARE, {"T": (times, path)}, seed=seed)
    return whole.keeping(~whole.readings.time.between(50 - gap, 50.02))


def blocked(seed, extra=3.0, anchors=4):
    """One anchor's ranges are too long for a minute."""
    whole = journeys.measure(dict([*SQUARE.items()][:anchors]), {"T": loop(180)}, seed=seed)
    readings = whole.readings
    hidden = (readings.b == "B") & readings.time.between(60, 120)
    scatter = np.random.default_rng(seed).normal(1, 0.1, len(readings))
    return replace(whole, readings=readings.assign(range=readings["range"] + extra * hidden * scatter))


def stop_and_go(seed):
    times = np.arange(0, 240, 0.02)
    gone = np.cumsum(np.clip(np.minimum(times - 120, 180 - times), 0, 1)) * 0.02 * 1.5
    return journeys.measure(
        SQUARE, {"T": (times, (10, 8) + 5 * np.c_[np.cos(gone / 5), np.sin(gone / 5)])}, seed=seed
    )


def come_and_go(seed):
    """One stands still, one joins late, one leaves, and one never hears an anchor."""
    truth = {
        "still": loop(90, centre=(4, 11), radii=(0, 0)),
        "late": loop(90, 30, phase=2),
        "leaver": loop(60, centre=(14, 5), radii=(3, 3), turn=-25),
        "steady": loop(90, centre=(15, 11), radii=(3, 2), turn=30),
        "far": loop(90, centre=(8, 4), radii=(3, 2), turn=-35),
    }
    whole = journeys.measure(SQUARE, truth, seed=seed)
    return whole.keeping((whole.readings.a != "far") | ~whole.readings.b.isin(SQUARE))


def two_anchors_each(seed):
    """No node can be placed by itself."""
    whole = journeys.wander(5, 4, 40, seed, roam=5)
    heard = {(f"m{i + 1}", f"a{(i + k) % 4 + 1}") for i in range(5) for k in (0, 1)}
    pairs = zip(whole.readings.a, whole.readings.b)
    return whole.keeping(np.array([pair in heard or pair[1] in whole.truth for pair in pairs]))


def posterior_bound(journey, std, speed=0.7, roam=6.0):
    """For `journeys.wander`, with its true dynamics: the times, and the mean variance of a position online
    and smoothed. A Kalman filter and Rauch's smoother, linearised at the truth."""
    names, readings, step = list(journey.truth), journey.readings, 0.02
    change, noise = (
        np.kron(matrix, np.eye(2 * len(names))) for matrix in journeys.roaming(speed, roam, step)
    )
    slopes = np.zeros((len(readings), 4 * len(names)))
    for (a, b), own in readings.reset_index().groupby(["a", "b"]):
        way = journey.at(a, own.time) - journey.at(b, own.time)
        for node, sign in ((a, 1), (b, -1)):
            if node in names:
                first = 2 * names.index(node)
                slopes[own.index, first : first + 2] = sign * way / np.linalg.norm(way, axis=1)[:, None] / std
    times = np.arange(0, readings.time.max(), step)
    covariance, filtered = np.diag(np.repeat([roam**2, speed**2], 2 * len(names))), []
    for part in np.split(slopes, np.searchsorted(readings.time, times[:-1] + step / 2)):
        covariance = np.linalg.inv(np.linalg.inv(change @ covariance @ change.T + noise) + part.T @ part)
        filtered.append(covariance)
    smoothed = [covariance]
    for own in filtered[-2::-1]:
        ahead = change @ own @ change.T + noise
        gain = own @ change.T @ np.linalg.inv(ahead)
        smoothed.append(own + gain @ (smoothed[-1] - ahead) @ gain.T)
    variances = (
        np.diagonal(each, axis1=1, axis2=2)[:, : 2 * len(names)] for each in (filtered, smoothed[::-1])
    )
    return times, *(own.sum(axis=1) / len(names) for own in variances)


def other_log(anchors, path, kind, std, period=0.2, seed=0, stated=False):
    """A tag on `path`, and all its readings of one kind at once in each period."""
    times = np.arange(0, path[0][-1], period)
    return [
        (float(time), reading)
        for k, (time, place) in enumerate(zip(times, along(path, times)))
        for reading in scenarios.readings_of("T", place, anchors, kind, std, (seed, k), stated)
    ]
