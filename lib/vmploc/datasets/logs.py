"""Public logs of nodes that move, with ground truth, as journeys. `datasets` offers them."""

import struct
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmploc.core.arrays import Array
from vmploc.core.trajectory import Paths
from vmploc.datasets.downloads import MOVING, path
from vmploc.journeys import Journey

TAG = "tag"


def _names(numbers: ArrayLike) -> list[str]:
    return np.asarray(numbers).astype(int).astype(str).tolist()


def _journey(
    name: str,
    credit: str,
    anchors: Mapping[str, Array],
    columns: tuple[Any, ...],
    truth: Paths,
    height: float | None = None,
) -> Journey:
    """`columns` are time, a, b and range. Times come to count from the first reading."""
    import pandas

    readings = pandas.DataFrame(dict(zip(("time", "a", "b", "range"), columns)))
    readings = readings.sort_values("time", kind="stable", ignore_index=True)
    start = readings["time"][0]
    paths = {node: (times - start, points) for node, (times, points) in truth.items()}
    return Journey(
        name, anchors, readings.assign(time=readings["time"] - start), paths, f"measured by {credit}", height
    )


def labyrinth() -> Journey:
    """A small robot among four UWB anchors 2.4 m apart, for 933 s.

    Returns:
        A Journey, with the true path.

    Example:
        >>> len(datasets.labyrinth().anchors)
        4
    """
    lines = [
        line.split()
        for line in path("chemnitz-labyrinth/Data_Indoor_UWB.txt").read_text("utf-8").splitlines()
    ]
    ranges, true = (
        np.array([row[1:] for row in lines if row[:1] == [kind]], float) for kind in ("range2", "gt2")
    )
    columns = ranges[:, 0], TAG, _names(ranges[:, 5]), ranges[:, 1]
    truth = {TAG: (true[:, 0], true[:, 1:3])}
    credit = "T. Pfeifer, TU Chemnitz (CC BY-SA 4.0)"
    return _journey("Labyrinth", credit, dict(zip(columns[2], ranges[:, 3:5])), columns, truth)


def plaza() -> Journey:
    """A mower and four beacons on a lawn of 70 m, for 409 s. The ranges are 7 % too long.

    Returns:
        A Journey, with the true path.

    Example:
        >>> len(datasets.plaza().anchors)
        4
    """
    from scipy import io

    stored = io.loadmat(path("cmu-plaza/Plaza2_.mat"))
    ranges, true, beacons = stored["TD"], stored["GT"], stored["TL"]
    columns = ranges[:, 0], TAG, _names(ranges[:, 2]), ranges[:, 3]
    truth = {TAG: (true[:, 0], true[:, 1:3])}
    anchors = dict(zip(_names(beacons[:, 0]), beacons[:, 1:]))
    return _journey("Plaza", "Djugash, Hamner and Roth (2009)", anchors, columns, truth)


def hanyang() -> Journey:
    """A tag that goes up to 28 m from four UWB anchors which span under 3 m, for 172 s.

    Returns:
        A Journey, with the true path and the tag's height.

    Example:
        >>> len(datasets.hanyang().anchors)
        4
    """
    *logs, true = (
        np.loadtxt(path(f"hanyang-outdoor/{name}.csv"), delimiter=",", skiprows=1)
        for name in ("A3", "A5", "A9", "A12", "trajectory")
    )
    ranges = np.vstack(logs)
    columns = 1e-9 * ranges[:, 0], TAG, _names(ranges[:, 2]), ranges[:, 6]
    truth = {TAG: (1e-9 * true[:, 0], true[:, 1:4] + (0, 0, 1))}
    credit = "the ADIP lab, Hanyang University (Zenodo 15226105)"
    return _journey("Hanyang", credit, dict(zip(columns[2], ranges[:, 3:6])), columns, truth, 1.0)


def intel() -> Journey:
    """Wi-Fi round trips to ten access points in an office, for 732 s. Walls lengthen them by up to 30 m.

    Returns:
        A Journey, with the true path.

    Example:
        >>> len(datasets.intel().anchors)
        10
    """
    rows = np.loadtxt(path("intel-office/Office1_80MHz.csv"), delimiter=",")
    columns, truth = (rows[:, 0], TAG, _names(rows[:, 8]), rows[:, 4]), {TAG: (rows[:, 0], rows[:, 1:4])}
    credit = "Banin, Bar-Shalom, Dvorecki and Amizur, Intel"
    return _journey("Intel", credit, dict(zip(columns[2], rows[:, 5:8])), columns, truth, 1.4)


def drones() -> Journey:
    """Three drones with two UWB tags each range to each other and to six anchors, in 3D, for 31 s.

    Returns:
        A Journey, with the true paths.

    Example:
        >>> len(datasets.drones().truth)
        6
    """
    import pandas
    import yaml
    from scipy.spatial.transform import Rotation

    def vectors(texts: Any) -> Array:
        return np.array([text.strip("[]").replace(",", " ").split() for text in texts], dtype=float)

    rows = pandas.read_csv(path("mcgill-drones/range_data.csv")).sort_values("timestamp", kind="stable")
    sites, arms = (
        yaml.safe_load(path(f"mcgill-drones/{name}.yaml").read_bytes()) for name in ("anchors", "tags")
    )
    times, truth = rows["timestamp"].to_numpy(), dict[str, tuple[Array, Array]]()
    for drone, tags in arms.items():
        centre, turn = vectors(rows[f"r_iw_a_{drone}"]), Rotation.from_quat(vectors(rows[f"q_ai_{drone}"]))
        truth |= {tag: (times, centre + turn.apply(arm)) for tag, arm in zip(tags, vectors(tags.values()))}
    columns = times, _names(rows["from_id"]), _names(rows["to_id"]), rows["range_raw"].to_numpy()
    anchors = dict(zip(sites["0"], vectors(sites["0"].values())))
    return _journey("Drones", "the DECAR group, McGill University (MILUV)", anchors, columns, truth)


def _crazyflie_events(content: bytes) -> dict[str, list[tuple]]:
    """A Crazyflie's log of version 2. By each event's name, its microseconds and then its fields."""
    at, forms = 5, {}
    for _ in range(int.from_bytes(content[3:5], "little")):
        number, end = content[at : at + 2], content.index(0, at + 2)
        name = content[at + 2 : end].decode()
        count = int.from_bytes(content[end + 1 : end + 3], "little")
        at = end + 3
        fields = content[at : at + 64 * count].split(b"\0")[:count]  # each ends in its code, as in "x(f)"
        forms[number] = name, struct.Struct(b"<Q" + b"".join(field[-2:-1] for field in fields))
        at += sum(map(len, fields)) + count
    events = defaultdict(list)
    while at < len(content) - 4:  # a checksum comes last
        name, form = forms[content[at : at + 2]]
        events[name].append(form.unpack_from(content, at + 2))
        at += 2 + form.size
    return events


def toronto() -> Journey:
    """A small drone reads differences between eight UWB anchors, one pair at a time, among obstacles.

    Returns:
        A Journey, with the true path.

    Example:
        >>> len(datasets.toronto().anchors)
        8
    """
    import pandas
    from scipy.spatial.transform import Rotation

    events = _crazyflie_events(path("toronto-tdoa/const3-tdoa2-obs-log1").read_bytes())
    read, poses = np.array(events["estTDOA"]), np.array(events["estPose"])
    site = np.loadtxt(
        path("toronto-tdoa/anchor_const3_survey.txt"), delimiter=",", usecols=(1, 2, 3), max_rows=8
    )
    columns = 1e-6 * (read[:, 0] - read[0, 0]), TAG, _names(read[:, 2]), _names(read[:, 1]), read[:, 3]
    readings = pandas.DataFrame(dict(zip(("time", "a", "b", "c", "difference"), columns)))
    antenna = poses[:, 1:4] + Rotation.from_quat(poses[:, 4:8]).apply((-0.01245, 0.00127, 0.0908))
    truth = {TAG: (1e-6 * (poses[:, 0] - read[0, 0]), antenna)}
    credit = "measured by Zhao, Goudar, Qiao and Schoellig (2024)"
    return Journey("Toronto", dict(zip(_names(range(8)), site)), readings, truth, credit)


#: Each log's loader, by the name that `available` takes.
LOGS = dict(zip(MOVING, (labyrinth, plaza, hanyang, intel, drones)))
