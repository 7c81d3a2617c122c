"""Figures that solve in the browser, so that they follow a drag, and work on a page with no kernel."""

import math
from importlib import resources
from itertools import combinations
from typing import Any

import anywidget
import numpy as np
import traitlets
from matplotlib.figure import Figure

from vmploc import plots
from vmploc.core.errors import InputError, check_choice, check_number
from vmploc.core.priors import GaussianPrior
from vmploc.core.scenario import Scenario
from vmploc.locating import locate
from vmploc.plots.style import COLOURS
from vmploc.theory import NodeProblem, circular
from vmploc.workbook import output

#: The part of a stored output from which the site makes the figure again.
SETTING = "application/vnd.vmploc.live+json"
_FILES = resources.files(__name__)
#: One script, since a page that is opened as a file may not import another.
SCRIPT = "\n".join(
    (_FILES / f"{name}.js").read_text("utf-8")
    for name in ("variational", "descent", "stage", "floor", "target")
)
STYLE = (_FILES / "live.css").read_text("utf-8")
# Those of middle brightness, which show on a dark page too.
_NODES = [
    "#7766DD",
    "#22A055",
    "#CC6677",
    "#44AADD",
    "#CC4499",
    "#D4A017",
    "#44AA99",
    "#AA66CC",
    "#999933",
    "#EE7733",
]
_DRAG = "Drag a node, or select it and use the arrow keys. The grid is 5 m."


class Live(anywidget.AnyWidget):
    _esm = SCRIPT + '\nexport default { render: ({ model, el }) => mount(el, model.get("setting")) };'
    _css = STYLE
    setting = traitlets.Dict().tag(sync=True)

    def _repr_mimebundle_(self, **options: Any) -> Any:
        shown, metadata = super()._repr_mimebundle_(**options) or ({}, {})
        return shown | {SETTING: self.setting}, metadata


def _show(setting: dict[str, Any], still: Figure) -> None:
    instead = f"A live {setting['figure']}: run this notebook in JupyterLab to drag its nodes."
    output.show(Live(setting=setting), plots.render(still, dpi=90), instead)


def _nodes(anchors: Any, mobiles: Any) -> list[dict[str, Any]]:
    colours = dict(zip(mobiles, _NODES * len(mobiles)))
    return [
        {"name": name, "anchor": name in anchors, "colour": colours.get(name, "#888888")}
        | {"x": round(float(x), 9), "y": round(float(y), 9)}
        for name, (x, y) in {**anchors, **mobiles}.items()
    ]


def _prior(prior: GaussianPrior) -> dict[str, float]:
    return {"x": float(prior.mean[0]), "y": float(prior.mean[1]), "v": float(prior.std) ** 2}


def floor_setting(scenario: Scenario, radio_range: float, method: str, iterations: int) -> dict[str, Any]:
    """Each pair gets the luck and the noise that give its link and its range, or a draw if it has none."""
    check_choice("method", method, ("vmp", "bvmp", "dgn"))
    check_number("radio_range", radio_range, 1, 1000)
    network, rng = scenario.network, np.random.default_rng(0)
    if network.dimension != 2 or not isinstance(scenario.prior, GaussianPrior) or not network.ranges:
        raise InputError(
            "a live floor needs ranges in the plane and a Gaussian prior, as scenarios.simple has"
        )
    places, std = {**network.anchors, **scenario.truth}, float(network.ranges[0].std or 1)
    ranges, pairs = {frozenset(link[:2]): link.range for link in network.ranges}, []
    for (a, first), (b, second) in combinations(enumerate(places), 2):
        if second in scenario.truth:
            length, measured = (
                math.dist(places[first], places[second]),
                ranges.get(frozenset((first, second))),
            )
            chance, share, noise = math.exp(-(length**2) / (2 * radio_range**2)), rng.random(), rng.normal()
            luck = chance + share * (1 - chance) if measured is None else share * chance
            noise = noise if measured is None else (measured - length) / std
            pairs.append({"a": a, "b": b, "luck": round(luck, 9), "noise": round(float(noise), 9)})
    corners = np.array([*places.values()])
    bounds = np.column_stack([np.floor(corners.min(axis=0)) - 4, np.ceil(corners.max(axis=0)) + 4])
    key = (
        "Triangles are anchors and dots are mobiles. A disc holds 95 % of a belief, and a line joins it "
        "to the truth. Dashed rings are the selected mobile's ranges, about where its neighbours say they "
        f"are. {_DRAG}"
    )
    return {
        "figure": "floor",
        "nodes": _nodes(network.anchors, scenario.truth),
        "pairs": pairs,
        "prior": _prior(scenario.prior),
        "bounds": bounds.ravel().tolist(),
        "key": key,
        "std": std,
        "reach": radio_range,
        "method": method,
        "round": iterations,
    }


def floor(scenario: Scenario, radio_range: float, method: str = "vmp", iterations: int = 15) -> None:
    """Show a floor of `scenarios.simple` on which the reader moves the nodes, and plays VMP, B-VMP or dgn.

    Args:
        scenario: from `scenarios.simple`.
        radio_range: R of equation 5.1, in metres.
        method: "vmp", "bvmp" or "dgn", at first.
        iterations: the rounds that are shown at first.

    Example:
        >>> floor(scenarios.simple(radio_range=15), radio_range=15)  # doctest: +SKIP
    """
    setting = floor_setting(scenario, radio_range, method, iterations)
    solution = locate(scenario.network, method, scenario.prior, iterations)
    _show(setting, plots.discs(scenario, {plots.LABELS[method]: solution.beliefs}))


def target(third: bool = False, too_long: float = 3.3, third_std: float = 2.5) -> None:
    """Show one mobile's target and both methods' beliefs. It hears two anchors, or a `third` too.

    Args:
        third: whether the third anchor is heard at first.
        too_long, third_std: the error of its range and its stated deviation, in metres.

    Example:
        >>> target(third=True)  # doctest: +SKIP
    """
    anchors, truth, std = {"a1": (0, 0), "a2": (8, 0), "a3": (6, 5)}, (4, 3), 0.6
    prior, (left, right, bottom, top) = GaussianPrior((4, -1), 10), (bounds := [-6, 14, -7, 8])
    key = (
        "A constructed example. The green shade is the target, and grey rings are the ranges. The dashed "
        f"blue circle holds 95 % of VMP's belief, and the orange ones are B-VMP's components. {_DRAG}"
    )
    setting = {
        "figure": "target",
        "nodes": _nodes(anchors, {"mobile": truth}),
        "prior": _prior(prior),
        "bounds": bounds,
        "colours": {name: COLOURS[name] for name in ("VMP", "B-VMP")},
        "key": key,
        "std": std,
        "third": third,
        "too_long": too_long,
        "third_std": third_std,
    }
    links = [(circular(at), math.dist(at, truth), std) for at in anchors.values()]
    links[2:] = [(links[2][0], links[2][1] + too_long, third_std)] * third
    grid = np.stack(np.meshgrid(np.linspace(left, right, 161), np.linspace(bottom, top, 121)), axis=-1)
    density = np.exp(NodeProblem(prior, links).log_target(grid))
    _show(setting, plots.densities(grid, {"Target": density}, anchors, truth))
