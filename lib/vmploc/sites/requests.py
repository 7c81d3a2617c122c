"""A verdict on the site of `locate`'s requests. It mends their networks, and doubts their solutions."""

from collections.abc import Sequence

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.batches import common_anchors
from vmploc.core.network import Network
from vmploc.core.priors import FloorPlan
from vmploc.core.problem import Options
from vmploc.core.solution import ELSEWHERE, REASONS, Alternative, ByNode, Solution
from vmploc.sites import spots
from vmploc.sites.installation import Site
from vmploc.sites.verdict import Verdict
from vmploc.sites.weighing import weigh


def verdict_on(networks: Sequence[Network], options: Options) -> Verdict | None:
    """None where the options say more of the tags' places than a floor plan does."""
    is_plain = not (options.radio_range or options.protocol.declined)
    if not (
        is_plain and isinstance(options.prior, FloorPlan | None) and (anchors := common_anchors(networks))
    ):
        return None
    site = Site(anchors, networks[0].anchor_stds, options.height, options.band, options.prior)
    return weigh(site, spots.of_requests(networks, [*anchors]))


def mended(network: Network, verdict: Verdict) -> Network:
    columns = network.columns
    own = {name: at for name, at in verdict.anchors.items() if name in network.anchors}
    return network.with_columns(
        columns._replace(value=verdict.unit * columns.value, std=verdict.unit * columns.std),
        anchors={**network.anchors, **{name: tuple(at.position.tolist()) for name, at in own.items()}},
        anchor_stds={**network.anchor_stds, **{name: at.std for name, at in own.items() if at.std}},
    )


def _with_reasons(solution: Solution, reasons: Array) -> dict[str, ByNode]:
    """The fields for those reasons, where the solution has none of its own."""
    reasons = np.where(solution.reasons.rows == "", reasons, solution.reasons.rows).astype(object)  # type: ignore[attr-defined]
    statuses = np.array([REASONS[reason] for reason in reasons], dtype=object)
    return {"reasons": ByNode(solution.network, reasons), "status": ByNode(solution.network, statuses)}


def refuted(solution: Solution, finding: str) -> Solution:
    return solution._with(findings=(finding,), **_with_reasons(solution, np.array("site")))


def doubted(solutions: list[Solution], networks: Sequence[Network], verdict: Verdict) -> list[Solution]:
    """The `solutions` of the mended networks, as those of the `networks` that were given."""
    if not (verdict.findings or len(verdict.rivals.weights)):
        return solutions
    positions, radii, flat = (
        np.concatenate([getattr(each, name).rows for each in solutions])
        for name in ("positions", "radius95", "radius95_xy")
    )
    if len(positions) == 1 and np.isfinite(positions).all():  # it is the only spot, so no shift is carried
        verdict = verdict._replace(rivals=verdict.rivals._replace(references=positions[None]))
    doubt = verdict.doubt(positions, radii, flat, allowed=np.zeros(len(radii)))
    rows, found = slice(0), []
    for solution, network in zip(solutions, networks):
        rows = slice(rows.stop, rows.stop + len(network.mobiles))
        changes = {
            "radius95": ByNode(network, doubt.radii[rows]),
            "radius95_xy": ByNode(network, doubt.flat[rows]),
        }
        if (doubt.reasons[rows] != "").any():
            changes |= _with_reasons(solution, doubt.reasons[rows])
        if (doubt.reasons[rows] == "two places").any():
            others = zip(solution.alternatives.values(), doubt.other[rows], doubt.elsewhere[rows].tolist())
            likeliest = [
                Alternative(place, weight) if weight > (own.weight if own else ELSEWHERE) else own
                for own, place, weight in others
            ]
            changes["alternatives"] = ByNode(network, likeliest)
        refined = {name: at for name, at in verdict.anchors.items() if name in network.anchors}
        refined |= solution.refined
        found.append(solution._with(network=network, findings=verdict.findings, refined=refined, **changes))
    return found
