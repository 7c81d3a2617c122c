"""Slips that leave a file well formed: fillers, units, drift, and floor plans that are elsewhere."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io as matio

from vmploc import InputError, read_survey, scenarios, track
from vmploc.files.matlab import read_scenario, write_scenario
from vmploc.files.outline import read_floor_plan
from vmploc.files.source import Source

ANCHORS = {"A": (0, 0), "B": (20, 0), "C": (20, 12), "D": (0, 12), "E": (9, -3)}
POINTS = np.array([*ANCHORS.values()])


def text(header, rows):
    return Source("log", "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode())


def polled(places, noise=0.05, seed=0):
    true = np.linalg.norm(np.array(places)[:, None] - POINTS, axis=2)
    return np.round(true + np.random.default_rng(seed).normal(0, noise, true.shape), 3)


def as_log(ranges, heading="range"):
    return text(
        f"t,anchor,{heading}",
        ((k, a, d) for k, row in enumerate(ranges.tolist()) for a, d in zip(ANCHORS, row)),
    )


WALK = polled(np.linspace((2, 3), (17, 9), 20))


@pytest.mark.parametrize("filler", [-1, 0, 65535, 100000, 655.35, 77.7, 40, 10.0, -999])
@pytest.mark.parametrize("share", [0.12, 0.5])
def test_fillers_are_discarded_and_counted(filler, share):
    lost = np.random.default_rng(1).random(WALK.shape) < share
    log, is_usual = as_log(np.where(lost, filler, WALK)), filler not in (77.7, 40, 10)
    if not is_usual:
        with pytest.raises(InputError, match=f"--missing {filler:g} if"):
            read_survey(log, ANCHORS)
        assert read_survey(log, ANCHORS, missing="none", unit="m").discarded < lost.sum()
    survey = read_survey(log, ANCHORS, missing=None if is_usual else filler)
    kept = [link.range for network in survey.networks.values() for link in network.ranges]
    assert (survey.discarded, kept) == (lost.sum(), WALK[~lost].tolist())


def test_true_values_that_repeat_are_kept():
    grid = {f"{i}{j}": (5.0 * i, 5.0 * j) for i in range(5) for j in range(5)}
    links = [
        (a, b, round(d, 2))
        for a in grid
        for b in grid
        if a < b and (d := np.hypot(*np.subtract(grid[a], grid[b]))) < 8
    ]
    assert (
        read_survey(text("a,b,range", links), {k: grid[k] for k in ("00", "04", "40", "44")}).discarded == 0
    )
    for place in ((10, 6), (1, 6)):  # as far from four anchors, and from two
        assert read_survey(as_log(polled([place] * 30, noise=0)), ANCHORS).discarded == 0
    assert read_survey(as_log(np.round(polled([(4, 4)] * 200), 1)), ANCHORS).discarded == 0


def test_missing_names_more_and_none_keeps_all():
    ranges = WALK.astype(object)
    ranges[0, :3] = 12.5, "timeout", 0
    with pytest.raises(InputError, match=r"'timeout' is not a number.*--missing"):
        read_survey(as_log(ranges), ANCHORS)
    assert read_survey(as_log(ranges), ANCHORS, missing=[12.5, "Timeout"]).discarded == 3
    assert read_survey(as_log(ranges), ANCHORS, missing="none,timeout").discarded == 1


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("status", "SUCCESS", "FAIL"), ("valid", 1, 0), ("success", True, False)],
)
def test_a_failed_row_is_discarded_whatever_it_holds(heading, good, bad):
    rows = [(a, d, good) for a, d in zip(ANCHORS, WALK[0])]
    log = text(f"anchor,range,{heading}", [("A", 9.9, bad), *rows])
    survey = read_survey(log, ANCHORS)
    assert (survey.discarded, survey.network.columns.range.tolist()) == (1, WALK[0].tolist())


def test_which_code_means_success_is_asked_unless_the_others_have_no_reading():
    rows = [(a, d, 0) for a, d in zip(ANCHORS, WALK[0])]
    assert read_survey(text("anchor,range,status", [("A", 0, 1), *rows]), ANCHORS).discarded == 1
    log = text("anchor,range,status", [("A", 9.9, 1), *rows])
    with pytest.raises(InputError, match="--where status=VALUE"):
        read_survey(log, ANCHORS)
    survey = read_survey(log, ANCHORS, where="status=0")
    assert (survey.skipped_lines, survey.network.columns.range.tolist()) == (1, WALK[0].tolist())


@pytest.mark.parametrize("form", [list, lambda rows: pd.DataFrame(rows, columns=["time", "a", "b", "range"])])
def test_lists_and_frames_get_the_checks_of_a_file(form):
    def rows(ranges):
        return form([(k, "T", a, d) for k, row in enumerate(ranges.tolist()) for a, d in zip(ANCHORS, row)])

    with pytest.raises(InputError, match="fit far better in centimetres"):
        track(ANCHORS, rows(100 * WALK))
    with pytest.raises(InputError, match=r"about row 76 .* feet"):
        track(ANCHORS, rows(np.vstack([WALK[:15], WALK[15:] / 0.3048])))
    spoilt = WALK.copy()
    spoilt[3:9, 1] = 65535
    assert "6 of the value 65535" in " ".join(track(ANCHORS, rows(spoilt)).notes)


def test_a_variance_of_zero_in_a_matlab_file_is_not_given(tmp_path):
    write_scenario(tmp_path / "s.mat", scenarios.simple())
    stored = matio.loadmat(tmp_path / "s.mat")
    stored["scenario"]["position_requests"][0, 0]["distance_estimates"][0, 0]["distance_variance"][0, 0][
        :
    ] = 0
    matio.savemat(tmp_path / "s.mat", {"scenario": stored["scenario"]})
    assert [link.std for link in read_scenario(tmp_path / "s.mat").network.ranges[:2]] == [None, 1]


@pytest.mark.parametrize(("unit", "metres"), [("cm", 0.01), ("mm", 0.001), ("ft", 0.3048), ("in", 0.0254)])
@pytest.mark.parametrize("noise", [0.05, 0.7])
def test_an_unstated_unit_is_named_and_the_remedy_works(unit, metres, noise):
    ranges = polled(np.linspace((2, 3), (17, 9), 20), noise)
    with pytest.raises(InputError, match=f"^log: the ranges .* --unit {unit},"):
        read_survey(as_log(ranges / metres), ANCHORS)
    assert read_survey(as_log(ranges / metres), ANCHORS, unit=unit).networks[
        "0"
    ].columns.range == pytest.approx(ranges[0])
    site = dict(zip(ANCHORS, POINTS / metres))
    with pytest.raises(InputError, match=f"^anchors: the coordinates .* --anchor-unit {unit},"):
        read_survey(as_log(ranges), site)
    assert read_survey(as_log(ranges), site, anchor_unit=unit).networks["0"].anchors["C"] == pytest.approx(
        (20, 12)
    )


@pytest.mark.parametrize("nodes", [30, 200])
def test_the_unit_of_a_network_of_many_hops(nodes):
    network = scenarios.many_hops("square", nodes, 1).network
    assert (
        read_survey(text("a,b,range", (link[:3] for link in network.ranges)), network.anchors).discarded == 0
    )
    with pytest.raises(InputError, match="feet"):
        read_survey(
            text("a,b,range", ((a, b, d / 0.3048) for a, b, d, *_ in network.ranges)), network.anchors
        )


@pytest.mark.parametrize("noise", [0.05, 1.5])
@pytest.mark.parametrize("away", [40, 300])
def test_a_tag_far_outside_its_anchors_is_not_taken_for_another_unit(away, noise):
    assert (
        len(read_survey(as_log(polled(np.linspace((away, 0), (0, away), 8), noise)), ANCHORS).networks) == 8
    )


@pytest.mark.parametrize(
    "path",
    [
        np.linspace((2, 3), (5, 4), 5),
        np.linspace((2, 3), (17, 9), 200),
        np.vstack([np.tile((2, 3), (70, 1)), np.linspace((2, 3), (9, 9), 30)]),
        np.vstack([np.linspace((2, 3), (9, 9), 30), np.linspace((9, 9), (2, 3), 30)]),
    ],
    ids=["briefly", "slowly", "late", "there and back"],
)
def test_readings_that_drift_are_not_one_sure_position(path):
    survey = read_survey(as_log(polled(path)), ANCHORS, static=True)
    (solution,) = survey.locate().values()
    assert "drift" in survey.warnings[0] and solution.status["tag"] == "inconsistent"
    assert solution.radius95["tag"] > np.ptp(path, axis=0).max() / 4


def test_two_places_in_no_order_give_a_wide_radius():
    (solution,) = read_survey(as_log(polled([(3, 3), (12, 8)])), ANCHORS, static=True).locate().values()
    assert solution.radius95["tag"] > 2


def test_noise_alone_is_seldom_taken_for_drift():
    alarms = [
        bool(read_survey(as_log(polled([(4, 4)] * count, noise, seed)), ANCHORS, static=True).moving)
        for seed in range(25)
        for count in (3, 5, 40)
        for noise in (0.1, 1)
    ]
    assert np.mean(alarms) < 0.02


def test_a_warning_of_anchors_at_one_point():
    assert "'A', 'E' are at one point" in read_survey(as_log(WALK), ANCHORS | {"E": (0, 0)}).warnings[0]


def test_a_formula_that_was_never_calculated_is_no_empty_cell():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["anchor", "range", "note"], ["A", 5, "=1+1"], ["B", "=2*8"]):
        book.active.append(row)
    book.save(stream)
    with pytest.raises(InputError, match="row 3: a formula here was never calculated"):
        read_survey(Source("log", stream.getvalue()), ANCHORS)


SQUARE = {"type": "Polygon", "coordinates": [[[0, 0, 1], [9, 0, 1], [9, 9, 1], [0, 9, 1], [0, 0, 1]]]}


@pytest.mark.parametrize(
    "outline",
    [
        "SRID=25832;POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0))",
        "GEOMETRYCOLLECTION (POINT (1 1), " * 9 + "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0))" + ")" * 9,
        json.dumps({"type": "Feature", "properties": {"name": "[" * 500}, "geometry": SQUARE}),
    ],
)
def test_outlines_in_all_their_forms(outline):
    assert read_floor_plan(Source("floor", outline.encode())).shape.area == 81


@pytest.mark.parametrize(
    "opening", ["GEOMETRYCOLLECTION (", '{"type": "GeometryCollection", "geometries": [']
)
def test_an_outline_nested_without_end(opening):
    with pytest.raises(InputError, match="nested over 100 deep"):
        read_floor_plan(Source("floor", opening.encode() * 100_000))


@pytest.mark.parametrize(
    "content",
    [
        "[" * 100_000,
        '{"a":' * 100_000,
        "a: &a [x, x]\n"
        + "".join(f"{chr(98 + i)}: &{chr(98 + i)} [{f'*{chr(97 + i)}, ' * 9}]\n" for i in range(20)),
        "a: &a {b: *a}",
    ],
    ids=["lists", "objects", "aliases", "a loop"],
)
def test_documents_without_end(content):
    for files in (
        (as_log(WALK), Source("site.yaml", content.encode())),
        (Source("log", content.encode()), ANCHORS),
    ):
        with pytest.raises(InputError):
            read_survey(*files)


def as_records(*tags):
    ranges = {anchor: float(np.hypot(x - 3, y - 4)) for anchor, (x, y) in ANCHORS.items()}
    return [{"a": anchor, "b": tag, "range": ranges[anchor]} for tag in tags for anchor in ANCHORS]


def test_broken_json_is_refused_at_its_line():
    lines = json.dumps(as_records("tag"), indent=1).split("\n")
    lines.insert(6, "// the second reading")
    with pytest.raises(InputError, match="row 7: the JSON breaks at column 1"):
        read_survey(Source("log.json", "\n".join(lines).encode()), ANCHORS)


@pytest.mark.parametrize(("other", "warned"), [("TÅG", True), ("\uff54åg", True), ("tag", False)])
def test_ids_that_look_alike_get_a_warning(other, warned):
    survey = read_survey(Source("log.json", json.dumps(as_records("tåg", other)).encode()), ANCHORS)
    assert any("taken for different nodes" in warning for warning in survey.warnings) == warned


def carrying_angles(second_x=10):
    """A tag at (5, 5), seen twice by three anchors whose places are in the log."""
    seen = [("A", 0, 0, 45), ("B", 10, 0, 135), ("C", 0, 10, -45)]
    rows = [
        (t, "T", name, second_x if (t, name) == (1, "B") else x, y, angle)
        for t in (0, 1)
        for name, x, y, angle in seen
    ]
    return text("time,tag,anchor,anchor_x,anchor_y,angle", rows)


def test_a_log_of_angles_keeps_the_anchors_that_it_carries():
    for solution in read_survey(carrying_angles(), angle_std=1).locate().values():
        assert solution.network.anchors == {"A": (0, 0), "B": (10, 0), "C": (0, 10)}
        assert solution.positions["T"] == pytest.approx((5, 5), abs=0.05)


def test_an_anchor_with_two_places_is_refused():
    with pytest.raises(InputError, match="row 3: anchor 'B' is later put somewhere else"):
        read_survey(carrying_angles(second_x=12))
    rows = [("A", "T", 0, 0, 7.07), ("B", "T", 10, 0, 7.07), ("C", "T", 0, 10, 7.07)]
    with pytest.raises(InputError, match=r"'T' moves within one request.*--columns b="):
        read_survey(text("a,b,anchor_x,anchor_y,range", rows))
    assert read_survey(text("a,b,anchor_x,anchor_y,range", rows), columns="a=b,b=a").network.mobiles == ("T",)
