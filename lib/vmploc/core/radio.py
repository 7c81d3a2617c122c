"""All that one radio is told, for a method that is written as a class."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.kinds import Angle, Elevation
from vmploc.core.priors import FloorPlan, GaussianPrior
from vmploc.core.protocol import MOST_COMPONENTS
from vmploc.core.readings import ASSUMED_STD, Link

#: ln p(measured | distance), up to a constant, from arrays of one shape: measured, distance and std.
LogLikelihood = Callable[[Array, Array, Array], Array]


def number_of(name: str) -> int:
    return zlib.crc32(str(name).encode(errors="replace"))


class Settings(NamedTuple):
    """What every radio is set to, from the arguments of `locate` and its Protocol."""

    iterations: int = 15
    schedule: str = "parallel"
    on_loss: str = "keep"
    noise: str | LogLikelihood = "robust"
    effort: int | None = None
    components: int = MOST_COMPONENTS
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Radio:
    """All that one radio is told, when a method is a class. Lengths are metres, in the anchors' frame.

    Example:
        >>> radio = Radio("m", 2, GaussianPrior((0, 0), 10), None, (Link("m", "A", 5.0, 0.1),))
        >>> radio.ranges
        {'A': (5.0, 0.1)}
    """

    id: str
    #: Of a position: 2 where the heights are known, and the ranges are then horizontal.
    dimension: int
    #: For a floor plan, its Gaussian. If none was given, one that is far wider than the site.
    prior: GaussianPrior
    #: (dimension,) None unless it is an anchor.
    position: Array | None
    #: Its own readings as they were given, with itself as `a`.
    links: tuple[Link, ...]
    floor_plan: FloorPlan | None = None
    settings: Settings = Settings()  # noqa: RUF009, a tuple cannot change
    #: False if `prior` is only the stand-in for none.
    has_prior: bool = True
    #: For a class that takes them: its angles and elevations, as seen from itself and counted from +x.
    angles: tuple[Angle | Elevation, ...] = ()
    #: In a log, by neighbour: the seconds by which that reading was taken after now, or before if negative.
    times: Mapping[str, float] = field(default_factory=dict)

    @property
    def neighbours(self) -> list[str]:
        return [*dict.fromkeys(each.b for each in (*self.links, *self.angles))]

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """By neighbour, (metres, deviation): 0.3 m where none was given; of repeats, the weighted mean."""
        found: dict[str, tuple[float, float]] = {}
        for _, other, metres, std, _ in self.links:
            std = std or ASSUMED_STD
            if other in found:
                before, was = found[other]
                share = was**2 / (was**2 + std**2)
                metres, std = before + share * (metres - before), std * share**0.5
            found[other] = metres, std
        return found

    @cached_property
    def rng(self) -> np.random.Generator:
        """Its own stream, from the seed and its id."""
        return np.random.default_rng([self.settings.seed, self.number])

    @property
    def number(self) -> int:
        """Its id as a number that fits into a message."""
        return number_of(self.id)
