"""A radio's patch: a map of its neighbours and theirs, in a frame of its own (Shang and Ruml 2004).

Each radio lists its nearest neighbours and their ranges, and then relays their lists. From the lists that it
has heard it makes its map by multidimensional scaling, and then lowers the stress Σ w·(range − distance)².
"""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, kernel
from vmploc.core.vectors import ZERO, at, distance, moved, put, towards
from vmploc.methods.dgn.constants import LISTED, PATCH
from vmploc.methods.dgn.state import Radios
from vmploc.methods.dgn.words import (
    read_place,
    read_rough,
    read_whole,
    write_place,
    write_rough,
    write_whole,
)
from vmploc.thesis.channel import uniform

_SWEEPS, _RELAXATION = 30, 1.8
#: Against a link's: the weight of a path at first, and that of two unlinked members being within reach.
_PATHS, _PUSH = 0.3, 0.2
#: The share of a path beyond the radio's reach that is detour; and an outlier's scale, over that reach.
_DETOUR, _TOO_LONG = 0.2, 0.1


@kernel
def find(numbers: Array, number: int) -> int:
    """Its index, or else that of the first free place, which is marked −1; or else the length."""
    for index in range(len(numbers)):
        if numbers[index] == number or numbers[index] < 0:
            return index
    return len(numbers)


@kernel
def member(members: Array, number: int) -> int:
    """Its index, or −1."""
    index = find(members, number)
    return index if number >= 0 and index < len(members) and members[index] == number else -1


@kernel
def list_own(radios: Radios, radio: int) -> None:
    """The first members are the radio itself and its neighbours, nearest first."""
    links, start, members = radios.links, radios.start, radios.start.members[radio]
    members[0] = radios.number[radio]
    for index in range(1, PATCH // 2):
        best = -1
        for link in range(links.first[radio], links.first[radio + 1]):
            if (best < 0 or links.metres[link] < links.metres[best]) and member(
                members, links.number[link]
            ) < 0:
                best = link
        if best < 0:
            break
        members[index] = links.number[best]
        if index <= LISTED:
            start.lists[radio, 0, index - 1] = links.number[best]
            start.listed_metres[radio, 0, index - 1] = max(links.metres[best], 0.0)


@kernel
def write_list(radios: Radios, radio: int, turn: int, words: Array) -> int:
    """Its own in round 1, and then those of the neighbours on it, the furthest first."""
    start, own = radios.start, find(radios.start.lists[radio, 0], -1)
    if turn > 1 + own:
        return 0
    index = own + 2 - turn if turn > 1 else 0
    count, cursor, is_anchor = find(start.lists[radio, index], -1), 2, radios.is_anchor[radio] and turn == 1
    words[1] = 2 * count + is_anchor
    for k in range(count):
        cursor = write_whole(words, cursor, start.lists[radio, index, k], 2)
        cursor = write_rough(words, cursor, start.listed_metres[radio, index, k])
    if turn > 1:
        return write_whole(words, cursor, start.members[radio, index], 2)
    return write_place(words, cursor, at(radios.mean, radio), radios.plan.size * is_anchor)


@kernel
def hear_list(radios: Radios, radio: int, link: int, first_hand: bool, words: Array) -> None:
    start, members, count = radios.start, radios.start.members[radio], max(min(words[1] // 2, LISTED), 0)
    index = member(members, radios.links.number[link] if first_hand else read_whole(words, 2 + 3 * count, 2))
    if first_hand and words[1] % 2:
        radios.links.to_anchor[link] = True
        put(radios.links.place, link, read_place(words, 2 + 3 * count, radios.plan.size))
    if index > 0 and start.lists[radio, index, 0] < 0:
        for k in range(count):
            start.lists[radio, index, k] = read_whole(words, 2 + 3 * k, 2) % 2**31
            start.listed_metres[radio, index, k] = abs(read_rough(words, 4 + 3 * k))


@kernel
def widen(radios: Radios, radio: int) -> None:
    """Take in the neighbours' neighbours."""
    members = radios.start.members[radio]
    for index in range(find(members, -1)):
        for number in radios.start.lists[radio, index]:
            free = find(members, number)
            if number >= 0 and free < PATCH:
                members[free] = number


@entry
def _known(radios: Radios, radio: int) -> tuple[Array, Array]:
    """The members' ranges, infinite if unknown, and how far each reaches: one it did not list is further."""
    links, start, members = radios.links, radios.start, radios.start.members[radio]
    count = find(members, -1)
    ranges, reach = np.full((count, count), np.inf), np.zeros(count)
    for a in range(count):
        for k in range(find(start.lists[radio, a], -1)):
            reach[a], b = start.listed_metres[radio, a, k], member(members, start.lists[radio, a, k])
            if b >= 0:
                ranges[a, b] = ranges[b, a] = reach[a]
    places, fixed = np.zeros((count, 3)), np.zeros(count, np.bool_)
    for link in range(links.first[radio], links.first[radio + 1]):
        a = member(members, links.number[link])
        if a >= 0:
            ranges[0, a] = ranges[a, 0] = max(links.metres[link], 0.0)
            fixed[a] = links.to_anchor[link]
            put(places, a, at(links.place, link))
    usual = np.sort(reach)[count - 1 - (reach > 0).sum() // 5]  # the longest may be an outlier
    for a in range(count):
        if reach[a] > 0 and start.lists[radio, a, -1] < 0:
            reach[a] = max(reach[a], usual)
        for b in range(count):
            if fixed[a] and fixed[b]:
                ranges[a, b] = distance(at(places, a), at(places, b))
    return ranges, reach


@entry
def _scaled(lengths: Array, size: int) -> Array:
    """Classical multidimensional scaling: the leading eigenvectors of the doubly centred squares."""
    count, products = len(lengths), -lengths * lengths / 2
    for _ in range(2):
        for row in products:
            row -= row.mean()
        products = products.T.copy()
    values, vectors = np.linalg.eigh(products)
    points = np.zeros((count, 3))
    for a in range(count):
        for axis in range(size):
            if axis < count:
                points[a, axis] = vectors[a, -1 - axis] * np.sqrt(max(values[-1 - axis], 0.0))
                points[a, axis] *= 1 if vectors[0, -1 - axis] > 0 else -1  # the same on any machine
            points[a, axis] += (
                0.01 * lengths[0, count - 1] * (uniform(0, a, axis) - 0.5)
            )  # out of any line or plane
    return points


@kernel
def _sweep(
    points: Array, ranges: Array, paths: Array, reach: Array, soft: float, push: float, scale: float
) -> None:
    """Move each member in turn. An unlinked pair is drawn to its path's length, and kept out of reach."""
    for a in range(len(points)):
        force, total = ZERO, 1e-9
        for b in range(len(points)):
            way = towards(at(points, b), at(points, a), 3)
            length = np.sqrt(way[0] ** 2 + way[1] ** 2 + way[2] ** 2) + 1e-12
            weight, wanted, least = soft, paths[a, b], min(max(reach[a], reach[b]), paths[a, b])
            if ranges[a, b] < np.inf:
                weight, wanted = 1 / (1 + (max(ranges[a, b] - length, 0) / scale) ** 2), ranges[a, b]
            elif length < least:
                weight, wanted = push, least
            else:
                weight *= (reach[0] / max(wanted, reach[0] + 1e-12)) ** 2
            if a != b:
                force, total = moved(force, weight * (wanted / length - 1), way), total + weight
        put(points, a, moved(at(points, a), _RELAXATION / total, force))


@entry
def make_patch(radios: Radios, radio: int) -> None:
    ranges, reach = _known(radios, radio)
    paths, count = ranges.copy(), len(ranges)
    for via in range(count):  # Floyd and Warshall's shortest paths
        paths[via, via] = 0
        for a in range(count):
            for b in range(count):
                if ranges[a, b] == np.inf:
                    paths[a, b] = min(paths[a, b], paths[a, via] + paths[via, b])
    for a in range(count):
        for b in range(count):
            if ranges[a, b] == np.inf:  # a path is longer than the straight line
                paths[a, b] -= _DETOUR * max(paths[a, b] - reach[0], 0)
    points = _scaled(paths, radios.plan.size)
    for sweep in range(3 * _SWEEPS):  # unfold it, then discount outliers, then fit the ranges alone
        scale = _TOO_LONG * reach[0] + 1e-12 if sweep >= _SWEEPS else np.inf
        _sweep(points, ranges, paths, reach, _PATHS * 0.85**sweep, _PUSH * (sweep < 2 * _SWEEPS), scale)
    for a in range(count):
        put(radios.start.patch[radio], a, towards(at(points, 0), at(points, a), 3))
