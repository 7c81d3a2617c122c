"""A message is at most 50 words of 16 bits. A cursor is the number of words that are written or read."""

import math

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import inline
from vmploc.core.vectors import Triple

WORDS = 50
#: A rough number is one word, on a scale that is linear below _SMALL and logarithmic above. It is right
#: to 0.05 %, up to nine million.
_SMALL, _PER_E, _TOP = 1e-6, 1070.0, 2**15 - 1
_LEVELS = _SMALL * np.sinh(np.arange(_TOP + 2) / _PER_E)


@inline
def write_rough(words: Array, cursor: int, value: float) -> int:
    level = min(math.asinh(abs(value) / _SMALL) * _PER_E + 0.5, _TOP)
    words[cursor] = int(level) if value > 0 else -int(level)
    return cursor + 1


@inline
def read_rough(words: Array, cursor: int) -> float:
    word = np.int64(words[cursor])
    return _LEVELS[word] if word >= 0 else -_LEVELS[-word]


@inline
def write_whole(words: Array, cursor: int, value: int, count: int) -> int:
    for k in range(count):
        words[cursor + k] = (((value >> 16 * k) & 0xFFFF) ^ 0x8000) - 0x8000  # as a signed word
    return cursor + count


@inline
def read_whole(words: Array, cursor: int, count: int) -> int:
    value = np.int64(0)
    for k in range(count):
        value |= (np.int64(words[cursor + k]) & 0xFFFF) << 16 * k
    return int(value)


@inline
def write_vector(words: Array, cursor: int, vector: Triple, size: int) -> int:
    for axis in range(size):
        cursor = write_rough(words, cursor, vector[axis])
    return cursor


@inline
def read_vector(words: Array, cursor: int, size: int) -> Triple:
    z = read_rough(words, cursor + 2) if size == 3 else 0.0
    return read_rough(words, cursor), read_rough(words, cursor + 1), z


@inline
def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@inline
def write_place(words: Array, cursor: int, place: Triple, size: int) -> int:
    """In double precision, four words to a coordinate: a map's coordinates may be millions of metres."""
    for axis in range(size):
        cursor = write_whole(words, cursor, bits_of(place[axis]), 4)
    return cursor


@inline
def _read_double(words: Array, cursor: int) -> float:
    value = np.int64(read_whole(words, cursor, 4)).view(np.float64)
    return value if abs(value) < 1e15 else 0.0  # any bits may arrive, and a NaN would spread


@inline
def read_place(words: Array, cursor: int, size: int) -> Triple:
    z = _read_double(words, cursor + 8) if size == 3 else 0.0
    return _read_double(words, cursor), _read_double(words, cursor + 4), z
