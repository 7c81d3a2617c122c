"""The radios' offsets that a walk shows, beyond those that the tracker has learned.

The tracker's bias on each link can take up an offset, and tags that share no link are tracked apart.
"""

from dataclasses import replace

import numpy as np

from vmploc.core.calibration import Calibration
from vmploc.core.readings import Readings
from vmploc.sites.evidence import fit
from vmploc.sites.installation import EXACT, Installation, Site
from vmploc.sites.spots import Spots
from vmploc.sites.starts import robust_start

#: Nats by which the offsets must make the ranges more probable.
CONVINCING = 4.0


def _corrected(site: Site, spots: Spots, learned: Calibration) -> Spots:
    spot, anchor = np.isfinite(spots.ranges).nonzero()
    ends = np.column_stack([spot, len(spots.tags) + anchor])
    readings = Readings.of_ranges(ends, spots.ranges[spot, anchor], spots.stds[spot, anchor])
    ranges = spots.ranges.copy()
    ranges[spot, anchor] = learned.corrected([*spots.tags, *site.anchors], readings).value
    return spots._replace(ranges=ranges)


def with_offsets(learned: Calibration, given: Site, spots: Spots) -> Calibration:
    """The anchors are taken as exact, as they will be by whoever uses the calibration."""
    if (site := Installation.of(given, _corrected(given, spots, learned))) is None:
        return learned
    count, free = len(site.names), site.as_given(obstacles=0, surveyed=0)
    free.covariance[4 * count, 4 * count] = EXACT  # the scale
    common = free._replace(covariance=free.covariance.copy())
    common.covariance[3 * count :, 3 * count :] = EXACT * np.eye(len(free.mean) - 3 * count)
    common.covariance[4 * count + 1 :, 4 * count + 1 :] += free.covariance[-1, -1]
    start = robust_start(site.sample, site.given, site.sample.ranges, 0)
    fits = fit(site.sample, [free, common], [start] * 2, [free.mean] * 2)
    if not fits.cost[0] < fits.cost[1] - CONVINCING:
        return learned
    anchors, tags = fits.terms[0, 3 * count : 4 * count], fits.terms[0, 4 * count + 1 :]
    # What several tags share goes for any other tag too. With one, nothing tells its part from the anchors'.
    shared = float(anchors.mean() + tags.mean()) if len(tags) > 1 else 0.0
    own = np.append(anchors + tags.mean() - shared, tags - tags.mean()).tolist()
    whole = learned.then(Calibration(offset=shared, radio_offsets=dict(zip([*site.names, *site.tags], own))))
    names = tuple(dict.fromkeys([*learned.learned, "radio_offsets", *(["offset"] if shared else [])]))
    return replace(learned, offset=whole.offset, radio_offsets=whole.radio_offsets, learned=names)
