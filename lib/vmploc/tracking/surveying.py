"""Where fixed radios are, from the ranges of a tag that was carried among them.

Each of some hundred moments of the walk becomes a node of its own, and `locate` finds the shape of it all.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array, by_key, pair_numbers
from vmploc.core.errors import InputError
from vmploc.core.network import Network
from vmploc.core.problem import ANY_HEIGHT, heights_and_band
from vmploc.core.readings import Link
from vmploc.core.solution import Solution, Surveyed
from vmploc.core.text import some
from vmploc.core.timeline import Timeline
from vmploc.core.trajectory import Track
from vmploc.locating import locate
from vmploc.ranging import combine
from vmploc.tracking.constants import AROUND, DETERMINED, FIXED_METRES, FIXED_STEPS, MOMENTS, WIDE


class Site(NamedTuple):
    timeline: Timeline  # without the radios that stayed in doubt
    found: dict[str, Surveyed]
    frame: str

    @property
    def anchors(self) -> dict[str, Array]:
        return {name: each.position for name, each in self.found.items()}

    def with_doubt(self, track: Track) -> Track:
        """The radios' errors do not average out along a path, so they are added to every radius."""
        doubt = 2.5 * np.median([each.std for each in self.found.values()] or 0)
        radii, flat = np.hypot([track.radius95, track.radius95_xy], doubt)
        return replace(track, radius95=radii, radius95_xy=flat, refined=self.found, frame=self.frame)


def _links(run: Timeline) -> Iterator[tuple[str, str, Timeline]]:
    for members in by_key(pair_numbers(*np.sort(run.ends, axis=1).T)):
        yield run.ids[run.ends[members[0], 0]], run.ids[run.ends[members[0], 1]], run.part(members)


def carried_nodes(timeline: Timeline, anchors: Mapping[str, Any]) -> list[str]:
    """The fewest nodes whose moving explains all the links that change."""
    changing = {
        (a, b): len(own)
        for run in timeline.in_order()
        for a, b, own in _links(run)
        if len(own) > 2
        and np.ptp(np.quantile(own.readings.value, (0.05, 0.95)))
        > 3 * max(FIXED_STEPS * np.median(np.abs(np.diff(own.readings.value))), FIXED_METRES)
    }
    tags = []
    while names := [
        name for name in dict.fromkeys(end for pair in changing for end in pair) if name not in anchors
    ]:
        tags.append(
            max(names, key=lambda name: sum(count for pair, count in changing.items() if name in pair))
        )
        changing = {pair: count for pair, count in changing.items() if tags[-1] not in pair}
    return tags


def _at(own: Timeline, times: Array) -> Array:
    """The range at each time, by a robust line through the nearest readings; NaN if they are not near."""
    if len(own) < 2 * AROUND:
        return np.full(len(times), np.nan)
    step = np.diff(np.unique(own.seconds))
    after = np.searchsorted(own.seconds, times)
    near = np.clip(after - AROUND, 0, len(own) - 2 * AROUND)[:, None] + np.arange(2 * AROUND)
    delays, values = own.seconds[near] - times[:, None], own.readings.value[near]
    slopes = (values[:, AROUND:] - values[:, :AROUND]) / (delays[:, AROUND:] - delays[:, :AROUND] + 1e-9)
    levels = np.sort(values - np.median(slopes, axis=1)[:, None] * delays, axis=1)[:, 1:-1].mean(axis=1)
    return np.where(
        np.abs(delays).max(axis=1) < 3 * AROUND * np.median(step if len(step) else 0), levels, np.nan
    )


def _moments(
    tag: str, run: Timeline, links: list[tuple[str, str, Timeline]], count: int, size: int
) -> Iterator[Link]:
    """Evenly spaced along the way, since a rest adds nothing; and only those with a range to spare."""
    times = np.linspace(run.seconds[0], run.seconds[-1], 4 * count + 2)[1:-1]
    radios = [b if a == tag else a for a, b, _ in links]
    ranges = np.column_stack([_at(own, times) for *_, own in links])
    usable = np.isfinite(ranges).sum(axis=1) > size
    times, ranges = times[usable], ranges[usable]
    way = np.cumsum(np.sqrt(np.nansum(np.diff(ranges, axis=0, prepend=ranges[:1]) ** 2, axis=1)))
    for k in np.unique(np.searchsorted(way, np.linspace(0, way[-1], count))) if len(way) else ():
        node: Any = tag, run.seconds[0], len(run), float(times[k])
        yield from (Link(radio, node, value) for radio, value in zip(radios, ranges[k]) if np.isfinite(value))


def _check_walk(solution: Solution, moments: list[Any]) -> None:
    places = np.array([solution.positions[node] for node in moments])
    places = places[:, np.ptp(places, axis=0) > 0]  # but for a known height
    widths = np.linalg.svd(places - places.mean(axis=0), compute_uv=False) / np.sqrt(len(places))
    if widths[-1] < WIDE * np.median(solution.link_stds):
        flat = "runs along one line" if len(widths) < 3 or widths[1] < 3 * widths[2] else "stays in one plane"
        raise InputError(
            f"the walk cannot determine the radios: it {flat}, and each could be on either side: "
            "carry the tag all round the site" + ", high and low, or survey in 2D" * (len(widths) == 3)
        )


def survey(anchors: Any, timeline: Timeline, dimension: int | None, options: Mapping[str, Any]) -> Site:
    known = Network(anchors, (), anchor_stds=options.get("anchor_stds"), dimension=dimension)
    if timeline.readings.logarithmic.any() or timeline.readings.kind.any():
        raise InputError("track --relative can survey from ranges only: leave the other readings out")
    runs = [(run, [*_links(run)]) for run in timeline.in_order()]
    tags = carried_nodes(timeline, known.anchors)
    if not tags:
        raise InputError(
            "the walk cannot determine the radios: nothing moves, so use `vmploc locate --relative`"
        )
    radios, ranges = [name for name in timeline.ids if name not in tags], list[Link]()
    for run, links in runs:
        ranges += [
            Link(a, b, float(combine(own.readings.value).value))
            for a, b, own in links
            if not {a, b} & {*tags}
        ]
        for tag in tags:
            own = [link for link in links if {*link[:2]} & {*tags} == {tag}]
            count = MOMENTS * len(run) // (len(timeline) * len(tags)) + 1
            ranges += _moments(tag, run, own, count, known.dimension) if own else ()
    network = Network(known.anchors, ranges, radios, anchor_stds=known.anchor_stds, dimension=known.dimension)
    moments = [node for node in network.mobiles if node not in radios]
    if len(moments) < 10:
        raise InputError(
            f"the walk cannot determine the radios: a tag must keep hearing {known.dimension + 1} or more "
            "that stand still. If nearly all move, `vmploc locate --relative` finds their shapes"
        )
    height, band = heights_and_band(options.get("height"))
    if band != ANY_HEIGHT:
        raise InputError("a band of heights has a frame of its own: leave it out, or --relative")
    heights: dict[Any, Any] = {
        node: height.get(node[0]) if isinstance(height, Mapping) else height for node in moments
    }
    heights = {node: z for node, z in heights.items() if z is not None}
    solution = locate(
        network, "joint", relative=True, noise=options.get("noise", "robust"), height=heights or None
    )
    _check_walk(solution, [node for node in moments if solution.status[node] != "unlocated"])

    widest = DETERMINED * np.median(network.columns.range)
    found = solution.surveyed()
    found = {
        name: found[name] for name in radios if name in found and solution.radius95.get(name, 0) < widest
    }
    # Much of a link's error lasts throughout a walk, so it is not taken to average out.
    noise = float(np.median(solution.link_stds))
    found |= {
        name: Surveyed(at, math.hypot(std, noise))
        for name, (at, std) in found.items()
        if name not in known.anchors
    }
    doubtful = [name for name in radios if name not in found]
    if len(found) <= known.dimension:
        raise InputError(
            f"the walk cannot determine {some(map(repr, doubtful))}: carry the tag all round the site"
        )
    unplaced = np.array([name in doubtful for name in timeline.ids])[timeline.ends].max(axis=1)
    rest = timeline.without(
        unplaced, f"readings of {some(map(repr, doubtful))}, which the walk does not determine"
    )
    return Site(rest, found, solution.frame)
