"""What a method hands over."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from vmploc.core.arrays import Array
from vmploc.core.problem import Problem
from vmploc.core.solution import Calibration
from vmploc.thesis.loop import Run


class Outcome(NamedTuple):
    problem: Problem
    run: Run
    link_stds: Array
    #: Whether a neighbour's variance excuses a link's error; not for a fit that should match the ranges.
    spread: bool = True
    #: Given by a method that keeps every mode: it moves the modes' centres onto their peaks.
    sharpen: Callable[[int, Array, Array], None] | None = None
    #: (nodes, 3) given by a method that has one best fit of all nodes: the links are judged by that.
    fitted: Array | None = None
    #: None if nothing was learned.
    calibration: Calibration | None = None
    #: (links,) given by a method that judges the readings that are not ranges.
    scores: Array | None = None
    #: By an inexact anchor's node: how far the readings moved it, and the deviation that is left.
    refined: Mapping[int, tuple[Array, float]] = {}
    #: How a network that no anchors fix was laid, in words.
    frame: str = ""
    #: False if anchors of unknown heading may face quite another way.
    headings_sure: bool = True
