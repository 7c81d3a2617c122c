"""A mistyped anchor is one mistake, but the fit pays for each of its links.

So the cheapest fit may fold the network to meet that anchor, and tear a few good links elsewhere. Here
each anchor in turn is set free, at the price of one mistake.
"""

import numpy as np

from vmploc.methods.joint.search.modes import Contest
from vmploc.methods.joint.search.moves import HASTY, Unfolding
from vmploc.methods.joint.search.starts import MOST_DOUBTED, Starts

#: Nats: one anchor in a hundred is mistyped, and could then be anywhere on the site.
_TYPO = 15.0


def _freed(starts: Starts, anchor: int) -> Contest:
    model = starts.model
    axes, precision = model.axes.copy(), model.precision.copy()
    axes[anchor], precision[anchor] = starts.axes, precision[model.free].min()
    own = Starts(model._replace(axes=axes, precision=precision), starts.rng)
    fits = [own.rough(guess) for _ in range(2) for guess in own.spaced()] + own.first_fits()
    contest = Contest(own, min(fits, key=lambda fit: round(fit.cost, 2)).points)
    Unfolding(contest, HASTY).run()
    return contest


def find_mistyped(contest: Contest) -> int | None:
    """The anchor without which the fit is best, if any. It stays where it was said to be, and misfits."""
    starts, model, best, found = contest.starts, contest.starts.model, contest.cost, None
    anchors = np.flatnonzero(~model.free).tolist()
    if not (
        model.tail.share and starts.axes + 1 < len(anchors) <= MOST_DOUBTED
    ):  # the rest must fix the frame
        return None
    others = {anchor: _freed(starts, anchor) for anchor in anchors}
    for anchor in sorted(others, key=lambda anchor: round(others[anchor].cost, 2)):
        points, cost = others[anchor].points, others[anchor].cost + _TYPO
        if contest.offer(np.where(model.free[:, None], points, model.mean), cost - best):
            best, found = cost, anchor
    return found
