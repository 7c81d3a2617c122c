"""Weigh the explanations of a site's readings. One that wins mends the site, which is then weighed again."""

import numpy as np
from scipy import special

from vmploc.core.arrays import Array
from vmploc.core.noise import MOST_NOISE, TYPICAL_STD
from vmploc.core.solution import Surveyed, site_width
from vmploc.sites.evidence import Fit, Prior, fit
from vmploc.sites.explanations import (
    CHANCES,
    HANGING_STD,
    LARGE_OFFSET,
    OBSTACLES,
    Explanation,
    Explanations,
    Fault,
)
from vmploc.sites.findings import (
    LEARNED,
    NOTHING_FITS,
    WINNING,
    Weighed,
    by_fault,
    in_words,
    is_placed,
    suspicions,
)
from vmploc.sites.installation import Installation, Site
from vmploc.sites.spots import Spots
from vmploc.sites.verdict import Rivals, Verdict

#: The most faults that are mended, one after the other.
MOST_FAULTS = 3
#: Spare ranges that it takes for a row to be `ok` on a site that was mended.
PROVING = 10
#: A rival with less of the weight cannot change a radius much.
FAINTEST = 0.01
#: However alike their errors are, the spots count as so many; and with a typical noise, as no more than that.
FEWEST_LOOKS, TYPICAL_LOOKS = 3, 32
#: The kinds of fault that an engine can be run on.
_USABLE = "scale", "moved", "swapped", "height", "unit"


def _one_sidedness(places: Array, source: Explanations) -> Array:
    """(fits,) nats for spots that keep to one side of the anchors' line or plane, as most walks do.

    The share on each side has Jeffreys's prior. Without it, each spot's side would be the toss of a coin.
    A spot that is in among the anchors has crossed nothing.
    """
    across, anchors, count = places @ source.normal, source.points @ source.normal, places.shape[1]
    strays = np.minimum((across > anchors.max()).sum(axis=1), (across < anchors.min()).sum(axis=1))
    return special.betaln(strays + 0.5, count - strays + 0.5) - np.log(np.pi) + count * np.log(2)


def _looks(found: Fit) -> float:
    """How many independent spots the sample is worth, by what is left of its errors.

    Errors that are alike from one spot to the next count for less (Bartlett 1946). So do those beyond a
    typical radio's, which whole rooms make: else an anchor of Intel's Wi-Fi log is "found" 26 m away.
    """
    errors = found.residuals
    alike = max((errors[1:] * errors[:-1]).sum() / ((errors**2).sum() + 1e-300), 0)
    looks = min(len(errors) * (1 - alike) / (1 + alike), TYPICAL_LOOKS * TYPICAL_STD / float(found.noise))
    return max(looks, FEWEST_LOOKS)


def _fitted(
    site: Installation, source: Explanations, every: list[Explanation], earlier: Fit | None = None
) -> list[Fit]:
    """With each cost that of the posterior. An `earlier` fit tells the noise and the spots' worth."""
    looks, noise = (_looks(earlier), float(earlier.noise)) if earlier else (np.inf, None)
    _, priors, places, terms, _ = map(list, zip(*every))
    fits = fit(source.sample, priors, places, terms, looks, noise)
    of_places = site.trespass(fits) - (_one_sidedness(fits.places, source) if source.is_flat else 0)
    costs = fits.cost + min(looks / len(places[0]), 1) * of_places
    costs -= np.log([CHANCES[each.fault.kind] * each.share for each in every])
    # Radios whose offsets are of metres are noisy too.
    costs += [each.fault.kind == "rough" for each in every] * np.log1p((LARGE_OFFSET / 2 / fits.noise) ** 2)
    return [*map(Fit._make, zip(np.nan_to_num(costs, nan=np.inf), *fits[1:]))]


def weighed(site: Installation, prior: Prior, mended: list[Fault]) -> list[Weighed]:
    source = Explanations(site, prior)
    every = [each for each in source if each.fault not in mended]
    fits = _fitted(site, source, every)
    best = min(range(len(fits)), key=lambda i: fits[i].cost)
    if every[best].fault.kind:  # it may merely have found which ranges are outliers, so all try its places
        again = [each._replace(places=own.places, terms=own.terms) for each, own in zip(every, fits)]
        again += [each._replace(places=fits[best].places) for each in every]
        both = _fitted(site, source, again, fits[best])
        fits = [other if other.cost < own.cost - 1 else own for own, other in zip(both, both[len(every) :])]
    weights = special.softmax([-each.cost for each in fits])
    return [Weighed(each.fault, each.prior, own, weight) for each, own, weight in zip(every, fits, weights)]


def _centred(winner: Weighed, count: int) -> Prior:
    """Its prior, about the places that it found for the coordinates that it frees."""
    is_freed = np.diag(winner.prior.covariance) >= HANGING_STD**2
    is_freed[3 * count :] = False
    return winner.prior._replace(mean=np.where(is_freed, winner.fit.terms, winner.prior.mean))


def _mended_anchors(site: Installation, faults: list[Fault], found: Fit) -> tuple[dict, dict]:
    """Those that are elsewhere than was given; and how much higher each is, if heights were at fault."""
    (points, stds), names, given = site.anchors(found), site.names, site.site.anchors
    places = {name: Surveyed(np.array(given[name]), site.site.stds.get(name, 0.0)) for name in names}
    for kind, anchors in faults:
        if kind == "swapped":
            a, b = (names[i] for i in anchors)
            places[a], places[b] = places[b], places[a]
        elif kind == "moved":
            place = (points[anchors[0]] + site.centre)[: site.size]
            places[names[anchors[0]]] = Surveyed(place, float(stds[anchors[0]]))
    rises = {}
    if Fault("height") in faults:
        own = points[:, 2] + site.centre[2] - [np.append(places[name].position, 0)[2] for name in names]
        rises = dict.fromkeys(given, float(own.mean())) | dict(zip(names, own.tolist()))
    return {names[i]: places[names[i]] for fault in faults for i in fault.anchors}, rises


def _rivals(
    site: Installation, base: Weighed, last: list[Weighed], lost: list[Weighed], is_lifted: bool, online: bool
) -> Rivals:
    """`base` is among the `last` explanations, of the mended site. Others have `lost` on the way to that.

    An engine takes heights as exact, so if it `is_lifted` by ones that were found, their doubt is added.
    """
    sides, left = [each for each in last if not each.fault.kind], 1 - sum(each.weight for each in lost)
    gaps = [np.median(np.linalg.norm(each.fit.places - base.fit.places, axis=1)) for each in sides]
    has_sides = not base.fault.kind and (max(gaps) > base.fit.noise or is_lifted or online)
    # The engine's own explanations are no rivals. From a single spot, though, it cannot have learned them.
    own = () if len(base.fit.places) == 1 else ("scale",) if has_sides else ("scale", "")
    rivals = lost + [each._replace(weight=left * each.weight) for each in last if each.fault.kind not in own]
    rivals = [each for each in rivals if each.weight > FAINTEST]
    # An engine may have learned more or less than `base` has, so it may be at the places of any of these.
    learned = np.array([each.fit.places for each in by_fault(last) if each.fault.kind in LEARNED])
    unknown = base.fit.lasting + ((learned - base.fit.places) ** 2).mean(axis=0)
    # A filter soon learns a scale, but takes long over the other terms, and its radius leaves those out.
    unlearned = online * (base.fit.uncorrected - base.fit.places) ** 2
    unknown = np.maximum(unknown, unlearned)
    added = []
    for each in rivals:
        if not each.fault.kind:
            added.append(is_lifted * base.fit.lasting + unlearned)
        elif each.fault.kind in LEARNED:
            added.append(np.maximum(each.fit.lasting - sides[0].fit.lasting, 0))
        else:
            added.append(np.maximum(each.fit.lasting - base.fit.lasting, 0) + each.weight * unknown)
    return Rivals(
        references=site.centre + [each.fit.places for each in ([base] if base.fault.kind else sides)],
        weights=np.array([each.weight for each in rivals]),
        places=site.centre + np.reshape([each.fit.places for each in rivals], (-1, *unknown.shape)),
        variances=np.reshape(added, (-1, *unknown.shape)),
        is_side=np.array([not each.fault.kind for each in rivals], bool),
        noise=float(base.fit.noise),
    )


def _verdict(
    site: Installation, mended: list[Weighed], lost: list[Weighed], last: list[Weighed], online: bool
) -> Verdict:
    ranked = by_fault(last)
    base = next(each for each in ranked if each.fault.kind in LEARNED)
    mended = [each._replace(fit=base.fit) for each in mended if each.fault.kind not in LEARNED]
    lengths = base.prior.unit * np.abs(site.sample.ranges[site.sample.heard])
    does_fit = ranked[0].fit.noise < TYPICAL_STD + MOST_NOISE * lengths.mean()
    findings = [*(in_words(site, each) for each in mended), *suspicions(site, ranked)]
    anchors, rises = _mended_anchors(site, [each.fault for each in mended], base.fit)
    return Verdict(
        faults=tuple((each.fault.kind, *(site.names[i] for i in each.fault.anchors)) for each in mended),
        findings=tuple(findings) if does_fit else (NOTHING_FITS,),
        anchors=anchors,
        rises=rises,
        unit=float(base.prior.unit),
        is_proven=bool(does_fit and base.prior.unit == 1 and (site.sample.spare >= PROVING or not mended)),
        site_width=site_width(np.array([*site.site.anchors.values()])),
        rivals=_rivals(site, base, last, lost, bool(rises), online),
    )


def weigh(given: Site, spots: Spots | None, online: bool = False) -> Verdict | None:
    """There is no verdict if the spots can say nothing.

    Nor for a site that seems sound if the tags range to each other, which settles what spots leave open.
    """
    if spots is None or (site := Installation.of(given, spots)) is None:
        return None
    prior, mended, lost, left = site.as_given(OBSTACLES), list[Weighed](), list[Weighed](), 1.0
    while True:
        every = weighed(site, prior, [each.fault for each in mended])
        best = by_fault(every)[0]
        is_usable = best.fault.kind in _USABLE and (best.fault.kind != "moved" or is_placed(site, best))
        if best.weight < WINNING or not is_usable or len(mended) == MOST_FAULTS:
            break
        lost += [each._replace(weight=left * each.weight) for each in every if each.fault != best.fault]
        mended, left, prior = [*mended, best], left * best.weight, _centred(best, len(site.names))
    verdict = _verdict(site, mended, lost, every, online)
    seems_sound = best.fault.kind in LEARNED and not (best.fault.anchors or verdict.findings)
    return None if seems_sound and spots.has_peers else verdict
