from dataclasses import replace
from itertools import combinations, pairwise

import matplotlib
import numpy as np
import pytest

from vmploc import FloorPlan, Network, locate, plots, scenarios, stand_in


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_figure_is_the_same_bytes_whenever_it_is_made(kind, monkeypatch):
    setup, made = stand_in.campaign().scenario(), []
    for epoch in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        figure = plots.layout(setup, "all")
        made.append(plots.render(figure, kind))
    assert made[0] == made[1]
    assert matplotlib.__version__.encode() not in made[0]
    assert figure.get_suptitle() == "simulated stand-in"
    assert matplotlib.rcParams["text.parse_math"]  # the caller's settings are left alone


def test_a_map_with_nothing_located():
    figure = plots.located([locate(Network({"A": (1, 1)}, [("x", "y", 1)]))])
    assert [text.get_text() for text in figure.legends[0].texts] == ["anchor"]


def on_a_map(floor=None, **fields):
    example = scenarios.simple()
    return plots.layout(replace(example, map=fields, floor_plan=floor)).axes[0]


PIXELS = np.arange(48, dtype=np.uint8).reshape(6, 8)


@pytest.mark.parametrize(
    ("fields", "extent"),
    [
        ({"image": PIXELS, "extent": [[0, 32, -1, 23]]}, [0, 32, -1, 23]),
        ({"CData": np.dstack([PIXELS] * 3), "XData": [[2, 30]], "YData": [[2, 22]]}, [0, 32, 24, 0]),
        (
            {"plan": PIXELS, "colormap": np.ones((48, 3)), "floor": FloorPlan([(1, 2), (9, 2), (9, 7)])},
            [1, 9, 2, 7],
        ),
    ],
)
def test_a_map_image_lies_where_its_fields_say_and_leaves_the_frame_alone(fields, extent):
    axes, bare = on_a_map(**fields), on_a_map(fields.get("floor"))
    assert list(axes.images[0].get_extent()) == pytest.approx(extent)
    assert (axes.get_xlim(), axes.get_ylim(), len(bare.images)) == (bare.get_xlim(), bare.get_ylim(), 0)


def test_a_map_that_cannot_be_placed_is_not_guessed():
    with pytest.warns(UserWarning, match="extent"):
        assert not on_a_map(image=PIXELS, name="hall").images


@pytest.mark.parametrize("seed", [69, 1, 2, 3])
def test_names_do_not_cover_each_other(seed):
    figure = plots.layout(scenarios.simple(15, 3, seed))
    plots.render(figure)
    boxes = [text.get_window_extent().padded(-2) for text in figure.axes[0].texts]
    assert len(boxes) == 13 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_wild_ranges_and_wild_errors_stay_on_the_axes():
    axes = plots.layout(stand_in.campaign().scenario(), "all", 13).axes[0]
    assert all(axes.viewLim.contains(*line.get_xydata()[-1]) for line in axes.lines)
    low, high = (
        plots.histograms({"": np.array([-45, 0.5, 12])}, 30, "x", "", standard=[""]).axes[0].get_xlim()
    )
    assert low < -45 and high > 12


def test_a_layout_is_reused_only_where_it_gives_the_same_picture():
    layout, used = {}, []
    for seed, title in ((1, "first"), (1, "second"), (1, "two\nlines"), (2, "two\nlines")):
        example = scenarios.many_hops("square", 12 * seed, seed)
        solutions = {title: locate(example.network, "vmp"), "other": locate(example.network, "ls")}
        picture = plots.render(plots.estimates(example, solutions), dpi=60, layout=layout)
        assert picture == plots.render(plots.estimates(example, solutions), dpi=60)
        used += layout.values()
    assert [one is other for one, other in pairwise(used)] == [True, False, False]
