import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vmploc import InputError, read_survey
from vmploc.files import limits
from vmploc.files.outline import read_floor_plan
from vmploc.files.source import Source

ANCHORS = "id,x,y\n007,0,0\n1E10,12.5,0\nKüche,0,9\n"
RANGES = "a,b,range\n007,tag,5.25\n1E10,tag,8.125\ntag,Küche,6.5\n"
EXPECTED = {("007", "tag"): 5.25, ("1E10", "tag"): 8.125, ("Küche", "tag"): 6.5}
LES = "0A01[0.00,0.00,0.00]=2.83 0A02[0.00,6.00,0.00]=4.47 0A03[7.00,0.00,0.00]=5.39"
LES += " le_us=2500 est[2.00,2.00,0.10,90]"
LEC = "DIST,2,AN0,1151,5.00,8.00,2.25,6.44,AN1,0CA8,0.00,8.00,2.25,6.50,POS,2.55,2.01,1.71,98"


def source(content, **options):
    return Source("file", content if isinstance(content, bytes) else content.encode(), **options)


def read(ranges=RANGES, anchors=ANCHORS, **options):
    return read_survey(source(ranges), anchors and source(anchors), **options)


def lengths(survey):
    return {tuple(sorted(link[:2])): link.range for link in survey.network.ranges}


def workbook(*sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
            if row[0] == 7:
                sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(stream)
    return stream.getvalue()


BOOK = workbook(
    [
        ["Survey"],
        ["From", "To", "Distance (cm)"],
        [7, "tag", 525],
        ["1E10", "tag", 812.5],
        ["tag", "Küche", "650"],
    ],
    [["id", "x", "y"], [7, 0, 0], ["1E10", 12.5, 0], ["Küche", 0, 9]],
)
SAVINGS = {
    "a byte-order mark": lambda t: t.encode("utf-8-sig"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "semicolons and decimal commas": lambda t: "sep=;\n" + t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in t.split()
    ),
    "titles and gaps": lambda t: "Hall 3, Monday\n\n" + t.replace("\n", "\n,,\n"),
    "extra columns": lambda t: "".join(f"note,{line},\n" for line in t.split()),
    "joined twice": lambda t: t + t,
    "decomposed": lambda t: t.replace("ü", "u\u0308"),
    "unseen characters": lambda t: t.replace("007", "007\0").replace("tag", "\u200btag", 1),
    "xlsx": lambda _: BOOK,
}


@pytest.mark.parametrize("saved", SAVINGS.values(), ids=SAVINGS)
def test_however_it_was_saved(saved):
    survey = read(saved(RANGES), saved(ANCHORS))
    assert lengths(survey) == pytest.approx(EXPECTED)
    assert dict(survey.network.anchors) == {"007": (0, 0), "1E10": (12.5, 0), "Küche": (0, 9)}


@pytest.mark.parametrize(
    ("header", "metres", "std"),
    [
        ("FROM,To,Dist,Sigma", 4, 0.25),
        ("node,anchor,distance,variance", 4, 0.5),
        ("a,b,range_mm,std_mm", 0.004, 0.00025),
        ("tag id,Anchor-ID,Distance (cm),variance (cm²)", 0.04, 0.005),
        ("a,b,range [ft],std [in]", 1.2192, 0.00635),
        ("node,anchor,dist,error", 4, None),
    ],
)
def test_synonyms_and_units(header, metres, std):
    assert read(f"{header}\n007,t,4,0.25\n").network.ranges[0][2:4] == pytest.approx((metres, std))


def test_a_distance_matrix_with_gaps():
    matrix = "Distances\ncm;007;1E10;Küche;tag\n007;0;0;;525\n1E10;;0;-\ntag;;812,5;650;0\nKüche;;;0;650\n"
    assert lengths(read(matrix)) == pytest.approx(EXPECTED)


def test_anchor_ids_pick_from_a_table_with_unsurveyed_nodes():
    survey = read(anchors=ANCHORS + "tag,,\n", anchor_ids=["007", "Küche"])
    assert survey.network.mobiles == ("tag", "1E10")


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "utf-16", "utf-16-be", "utf-32"])
def test_another_encoding_must_be_named_for_all_files_or_for_one(encoding):
    ranges, anchors = Source("logs/r.csv", RANGES.encode(encoding)), source(ANCHORS.encode(encoding))
    with pytest.raises(InputError, match=r"not UTF-8 text.*--encoding 'r\.csv="):
        read_survey(ranges, source(ANCHORS))
    assert lengths(read_survey(ranges, anchors, encoding=encoding)) == EXPECTED
    assert lengths(read_survey(ranges, source(ANCHORS), encoding=f"r.csv={encoding}")) == EXPECTED


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ("", "it is empty"),
        ("007,tag,5\n", "no heading says"),
        ("a,b,range\n", "no rows"),
        ("a,b,range\n007,tag,5,25\n", "row 2: there are more cells"),
        ("a,b,range\n007,tag,1\n\n007,tag,far\n", "row 4: 'far' is not a number"),
        ("a,b,range\n007,tag,5 cm\n1E10,tag,5\n", "row 2: .* unit"),
        ("a\tb\trange\n007\ttag\t5,250\n", "row 2: .*--decimal"),
        ("a;b;range_mm\n007;tag;5.250\n", "row 2: .*--decimal"),
        ("a,b,range,distance\n007,tag,5,6\n", "could be the role range"),
        ("a,b,tag,range\n007,tag,x,6\n", "could be the role a"),
        ("a,b,range (furlong)\n007,tag,5\n", "unit of .* is unknown"),
        ("a,b,range_mm,std\n007,tag,5000,1\n", "has a unit and"),
        ("a,b,range\ntag,tag,5\n", "1 from a node to itself"),
        ("a,b,range\n007,,5\n", "row 2: 'b' is empty"),
        ("a,b,range\n007,tag,1e99\n", "row 2"),
        ("a,b,range\n007,tag,\n", "no usable reading"),
        ("a,b,rssi\n007,tag,-60\n", "--path-loss"),
        (b"\xd0\xcf\x11\xe0", "old Excel file, export a table"),
        ("a,b,range\nKüche,Büro,5\nKüche,Tür,4\n".encode() + b"x\xff,y,1", "row 4: this is not UTF-8"),
        (BOOK[:2000], "not a readable xlsx"),
        (workbook(*[[["a", "b", "range"], ["007", "t", 1]]] * 2), "both hold"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_said(ranges, message):
    with pytest.raises(InputError, match=f"^file.*{message}"):
        read(ranges)


@pytest.mark.parametrize(
    ("anchors", "message"),
    [
        ("id,x,y\nA,0,0\nA,1,0\n", "row 3.*again"),
        ("id,x,y\nA,0,\n", "row 2.*missing"),
        ("id,x,y,z\nA,0,0,1\nB,1,1,\n", "row 3.*height"),
        ("id,lat,lon\nA,120,50\n", "swapped"),
        ('{"A": [0, 0], "B": [null, 1]}', "missing"),
        ('{"A": 5}', "no heading says"),
    ],
)
def test_bad_anchors(anchors, message):
    with pytest.raises(InputError, match=message):
        read(anchors=anchors)


def test_the_decimal_option_and_thousands_separators():
    ranges = "a\tb\trange_mm\n007\ttag\t5,250\n"
    assert read(ranges, decimal=".").network.ranges[0].range == 5.25
    assert read("a;b;range_mm\n007;tag;5.250,5\n1E10;tag;8.125\n").network.columns.range == pytest.approx(
        [5.2505, 8.125]
    )


def test_dwm1001_logs_skip_prompts_and_torn_lines():
    lines = [
        "dwm> les",
        LES,
        LES[:21],
        LES[3:],
        f"dwm> {LEC}",
        LEC[:32],
        LEC.partition(",POS")[0],
        LES[:26] + LES,
        "",
    ]
    survey = read("\r\n".join(lines), None)
    assert (list(survey.networks), survey.skipped_lines) == (["2", "5", "7"], 5)
    assert survey.networks["5"].anchors["0CA8"] == (0, 8, 2.25)
    assert survey.networks["2"].columns.range.tolist() == [2.83, 4.47, 5.39]
    assert len(read(f"{LES}\n{LES}", None, static=True, planar=True).network.ranges) == 3


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "NODES", "LINKS", "DEGREE"])
def test_each_limit_is_enforced(limit, monkeypatch, tmp_path):
    (tmp_path / "r.csv").write_text(RANGES, encoding="utf-8")
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read_survey(tmp_path / "r.csv", source(ANCHORS))


def test_a_workbook_that_unpacks_too_far_is_refused_unread():
    stream = io.BytesIO(BOOK)
    with (
        zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding", "w") as member,
    ):
        for _ in range(limits.UNPACKED_BYTES // 2**24 + 1):
            member.write(bytes(2**24))
    with pytest.raises(InputError, match="when unpacked"):
        read(stream.getvalue())


PIECES = [
    *b',;\t"\n\r-.e0 []{}:#*&=\0\xff',
    b"1e999",
    b"nan",
    b"range",
    b"std",
    b"lat",
    b"request",
    b"9" * 400,
    b"\xff\xfe",
]
GEOJSON = '{"type":"Feature","geometry":{"type":"Polygon","coordinates":[[[0,0],[9,0],[9,9],[0,0]]]}}'


@st.composite
def mutated(draw, *samples):
    content = bytearray(source(draw(st.sampled_from(samples))).content)
    for _ in range(draw(st.integers(0, 4))):
        at, piece = draw(st.integers(0, len(content))), draw(st.sampled_from(PIECES) | st.binary(max_size=3))
        content[at : at + draw(st.integers(0, 6))] = [piece] if isinstance(piece, int) else piece
    return bytes(content)


LOGS = [
    RANGES,
    BOOK,
    f"{LES}\n12:00:01.5 {LEC}",
    ",007,t\n007,0,4\nt,4,0",
    "t,a,b,dist,var\n1,007,m,3,1\n2,m,n,2,",
    "date,time,007 (mm),1E10 (mm)\n5.3.2024,10:00:01,5250,65535\n# lunch\n5.3.2024,11:00:00,,8125",
    "%time,type,id,x,y,value,status\n1,uwb,007,0,0,4.1,0\n2,imu,,,,9.8\n3,uwb,1E10,12,0,9,1\n4,uwb,007,0,0,5,0",
    '{"ts": 1, "links": [{"A": "007", "R": "2.6"}, {"A": "1E10", "R": 9}]}\n{"ts": 2, "links": []}',
    'SESSION_INFO_NTF: {\n [mac_address=0x1E10, status="SUCCESS", distance[cm]=263]}',
    "1.0: 0xDECA1E10 initial-position: x=0 y=0 z=4\n2.0: 0x7B10 1E10 distance=Distance{length=2622}",
]
SITES = [
    ANCHORS,
    BOOK,
    "id;lat;lon;z\n007;57,01;9,99;2\nB;57,0101;9,99;2",
    "anchors:\n  - {id: 007, x: 0, y: 0}\n  - id: 1E10\n    position: [12.5, 0]",
    '{"007": [0, 0], "1E10": {"x": 12.5, "y": 0}}',
]
OPTIONS = [
    {},
    {"static": True},
    {"window": 0.5},
    {"planar": True, "anchor_ids": ["007"]},
    {"columns": "range=3"},
]


@settings(max_examples=2500)
@given(mutated(*LOGS) | st.binary(), st.none() | mutated(*SITES), st.sampled_from(OPTIONS))
def test_any_file_gives_a_result_or_a_clear_error(ranges, anchors, options):
    try:
        survey = read(ranges, anchors or None, **options)
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert all(np.isfinite(network.columns.range).all() for network in survey.networks.values())


HOLED = "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1)))"


@pytest.mark.parametrize(("content", "area", "walls"), [(GEOJSON, 40.5, 3), (HOLED, 36, 6)])
def test_a_sound_outline_is_read(content, area, walls):
    floor = read_floor_plan(source(content))
    assert (floor.shape.area, len(floor.walls)) == (area, walls)


@settings(max_examples=400)
@given(mutated(GEOJSON, HOLED))
def test_any_outline_gives_a_floor_or_a_clear_error(content):
    try:
        assert read_floor_plan(source(content)).shape.area > 0
    except InputError as error:
        assert str(error).startswith("file") and content not in (GEOJSON.encode(), HOLED.encode())
