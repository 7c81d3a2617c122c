"""All that radios know and remember. The compiled loop holds many, and the class one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.jit import inline, lean_entry
from vmploc.core.radio import Radio, number_of
from vmploc.core.readings import ASSUMED_STD
from vmploc.core.vectors import Triple
from vmploc.methods.dgn.constants import ANCHORS, COPIES, LISTED, PATCH, RELAYING, SIGHTING, SPREADING
from vmploc.thesis.channel import NEVER, uniform


class Plan(NamedTuple):
    """What all radios are set to. Each stage ends with the round that is named here."""

    size: int  # the dimension
    robust: bool
    seed: int
    listed: int
    stitched: int
    sighted: int
    spread: int
    last: int


class Links(NamedTuple):
    """A row for each of a radio's links: those of radio i are first[i] to first[i + 1]."""

    first: Array
    number: Array  # the neighbour's
    metres: Array
    std: Array  # ASSUMED_STD where it was not
    stated: Array
    logarithmic: Array
    to_anchor: Array
    place: Array  # (links, 3) the anchor's


class Start(NamedTuple):
    """A rigid motion is (4, 3): a row vector is multiplied by the first three rows, and the last is added."""

    members: Array  # (radios, PATCH) the numbers of the nodes in its patch, or −1; itself first
    lists: Array  # (radios, PATCH, LISTED) the numbers of each member's nearest neighbours, or −1
    listed_metres: Array  # (radios, PATCH, LISTED)
    patch: Array  # (radios, PATCH, 3) where they are, in a frame of its own
    stitch: Array  # (links, 4, 3) from the neighbour's frame to its own
    stitch_cost: Array  # (links,) about the variance of that motion's angle
    anchors: Array  # (radios, ANCHORS, 3) where those that it has sighted are,
    sightings: Array  # (radios, ANCHORS, 3) where they are in its own frame,
    sighting_cost: Array  # (radios, ANCHORS) and about the variance of that
    frame: Array  # (radios, 4, 3) from its own frame to the anchors'
    frame_cost: Array  # (radios,)
    shared: Array  # (links,) how many neighbours are on both ends' lists


class Descent(NamedTuple):
    """Copy 0 is the estimate. The others run on ranges that have been perturbed by their own noise."""

    position: Array  # (radios, 1 + COPIES, 3)
    velocity: Array  # (radios, 1 + COPIES, 3)
    apart: Array  # (links, 1 + COPIES, 3) from the neighbour to the radio, when it was last heard
    heard_in: Array  # (links,) that round
    unheard: Array  # (links,) whether there has been none
    perturbation: Array  # (links, 1 + COPIES) in deviations, the same at both ends
    weight: Array  # (links,) robust
    std: Array  # (links,) as it has been learned
    gossip: Array  # (radios, 3) what it tells of the residuals: see `weights`
    their_gossip: Array  # (links, 3)
    missed: Array  # (radios,) the recent share of messages that did not come on time
    earlier: Array  # (radios, 3) the estimate before the last quarter of the descent


class Radios(NamedTuple):
    plan: Plan
    number: Array
    is_anchor: Array
    mean: Array  # (radios, 3) an anchor's position, or the prior's mean
    precision: Array  # (radios,) the prior's; 0 if none was given
    links: Links
    start: Start
    descent: Descent


@inline
def _normal(seed: int, stream: int, count: int) -> float:
    """By Box and Muller's method. Every radio that asks for that stream gets the same."""
    length = math.sqrt(-2 * math.log(1 - uniform(seed, stream, 2 * count)))
    return length * math.cos(math.tau * uniform(seed, stream, 2 * count + 1))


@inline
def normal_vector(seed: int, stream: int, copy: int, size: int) -> Triple:
    z = _normal(seed, stream, 3 * copy + 2) if size == 3 else 0.0
    return _normal(seed, stream, 3 * copy), _normal(seed, stream, 3 * copy + 1), z


@lean_entry
def _perturb(seed: int, streams: Array, perturbation: Array) -> None:
    for link in range(len(streams)):
        for copy in range(1, 1 + COPIES):
            perturbation[link, copy] = _normal(seed, streams[link], copy)


def _plan(radio: Radio) -> Plan:
    settings, rounds = radio.settings, radio.settings.iterations
    if settings.schedule != "parallel":
        raise InputError("dgn's momentum needs the parallel schedule")
    listed = 1 + min(int(RELAYING * rounds), LISTED)
    stitched = listed + min(1 + rounds // 40, 3)  # a patch is repeated, in case it is lost
    sighted = stitched + round(SIGHTING * rounds)
    stages = listed, stitched, sighted, sighted + round(SPREADING * rounds), rounds
    return Plan(radio.dimension, settings.noise == "robust", settings.seed % NEVER, *stages)


def switched_on(radios: Sequence[Radio]) -> Radios:
    plan, given = _plan(radios[0]), [link for radio in radios for link in radio.links]
    count, edges, degrees = len(radios), len(given), [len(radio.links) for radio in radios]
    numbers = np.array([radio.number for radio in radios], np.int64) >> 1  # so that −1 is nobody's
    others = np.array([number_of(link.b) for link in given], np.int64) >> 1
    metres, std = (np.array([link[column] for link in given], float) for column in (2, 3))
    mean, own = np.zeros((count, 3)), numbers.repeat(degrees)
    mean[:, : plan.size] = [
        radio.prior.mean if radio.position is None else radio.position for radio in radios
    ]
    links = Links(
        first=np.cumsum([0, *degrees]),
        number=others,
        metres=metres,
        std=np.nan_to_num(std, nan=ASSUMED_STD),
        stated=~np.isnan(std),
        logarithmic=np.array([link.logarithmic for link in given], bool) & (metres > 0),
        to_anchor=np.zeros(edges, bool),
        place=np.zeros((edges, 3)),
    )
    start = Start(
        members=np.full((count, PATCH), -1, np.int32),
        lists=np.full((count, PATCH, LISTED), -1, np.int32),
        listed_metres=np.zeros((count, PATCH, LISTED), np.float32),
        patch=np.zeros((count, PATCH, 3)),
        stitch=np.zeros((edges, 4, 3)),
        stitch_cost=np.full(edges, np.inf),
        anchors=np.zeros((count, ANCHORS, 3)),
        sightings=np.zeros((count, ANCHORS, 3)),
        sighting_cost=np.full((count, ANCHORS), np.inf),
        frame=np.zeros((count, 4, 3)),
        frame_cost=np.full(count, np.inf),
        shared=np.zeros(edges),
    )
    descent = Descent(
        position=mean[:, None].repeat(1 + COPIES, axis=1),
        velocity=np.zeros((count, 1 + COPIES, 3)),
        apart=np.zeros((edges, 1 + COPIES, 3)),
        heard_in=np.zeros(edges, np.int64),
        unheard=np.ones(edges, bool),
        perturbation=np.zeros((edges, 1 + COPIES)),
        weight=np.zeros(edges),
        std=links.std.copy(),
        gossip=np.zeros((count, 3)),
        their_gossip=np.zeros((edges, 3)),
        missed=np.zeros(count),
        earlier=np.full((count, 3), np.inf),
    )
    _perturb(plan.seed, np.minimum(own, others) << 31 | np.maximum(own, others), descent.perturbation)
    is_anchor = np.array([radio.position is not None for radio in radios])
    precision = np.array([radio.has_prior / radio.prior.std**2 for radio in radios])
    return Radios(plan, numbers, is_anchor, mean, precision, links, start, descent)
