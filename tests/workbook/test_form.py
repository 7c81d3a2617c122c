import base64
import re
from datetime import datetime

import pytest

from builders import ROOT
from vmploc import Calibration
from vmploc.workbook.form import Form, upload


def give(form, name, content):
    file = {
        "name": name,
        "type": "",
        "size": 0,
        "content": memoryview(content),
        "last_modified": datetime.now(),
    }
    form.controls[name].value = [file]


def test_the_form_waits_for_both_files_shows_text_as_text_and_clears():
    form, start = Form(), Form().note.value
    give(form, "ranges", (ROOT / "data/ranges.csv").read_bytes().replace(b"desk", b"<b>desk"))
    assert "Now upload your anchors" in form.note.value and "Error" not in form.note.value
    give(form, "anchors", (ROOT / "data/anchors.csv").read_bytes())
    assert "6 ok" in form.note.value and "&lt;b&gt;desk" in form.note.value
    assert bytes(form.picture.value).startswith(b"\x89PNG")
    form.controls["std"].value = "much"
    assert "must be a number" in form.note.value and not form.download.value
    form.clear.click()
    assert (form.note.value, form.picture.layout.display, form.controls["std"].value) == (start, "none", "")


def test_an_option_that_a_message_names_is_there_and_the_download_is_whole():
    form, case = Form(), ROOT / "tests/cases/noise-not-learned-over-requests"
    give(form, "anchors", (case / "anchors.csv").read_bytes())
    give(form, "ranges", (case / "ranges.csv").read_bytes().replace(b"range", b"weite"))
    assert "--columns range=" in form.note.value
    form.controls["columns"].value = "range=weite"
    rows = (
        base64.b64decode(re.search('base64,(.*?)"', form.download.value)[1]).decode("utf-8-sig").splitlines()
    )
    assert len(rows) == 41 and rows[-1].startswith("39,cart,")


def test_every_option_that_reading_a_file_can_ask_for_is_offered():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "lib/vmploc/files").glob("*.py"))
    assert set(re.findall(r"--([a-z][a-z-]+)", sources)) - {
        "anchors",
        "floor-plan",
        "help",
        "save-anchors",
    } <= set(Form().controls)


def test_a_fault_in_a_log_that_carries_its_anchors_is_shown():
    form = Form()
    give(form, "ranges", b"1A01[0.00,0.00,0.00]=5.00 1A02[8.00,0.00,0.00]=5.00 1A03[0.00,6.00,0.00]=5.00\n")
    assert "tag" in form.note.value and "Now upload" not in form.note.value
    form.controls["window"].value = "-1"
    assert "--window, in seconds" in form.note.value


def test_a_calibration_can_be_downloaded_and_given_again():
    form, line = Form(), b"1A01[0.00,0.00,0.00]=5.50 1A02[8.00,0.00,0.00]=5.50 1A03[0.00,6.00,0.00]=5.50\n"
    give(form, "ranges", line)
    give(form, "calibration", Calibration(offset=0.5, learned=("offset",)).as_json().encode())
    form.controls["save-calibration"].value = True
    saved = base64.b64decode(re.search(r'application/json;base64,([^"]*)', form.download.value)[1])
    assert "4.000" in form.note.value and Calibration.of_json(saved, "it").offset == 0.5


@pytest.mark.parametrize(
    ("ranges", "anchors", "cause"),
    [
        (b"", "anchors", "it is empty"),
        (b"\x89PNG\r\n\x1a\n\0\xff", "anchors", "not text at all"),
        ("anchors", "ranges", "swapped"),
        ("anchors", "anchors", "swapped"),
    ],
)
def test_a_wrong_file_is_named_for_what_it_is(ranges, anchors, cause):
    form = Form()
    for name, given in (("anchors", anchors), ("ranges", ranges)):
        give(form, name, given if isinstance(given, bytes) else (ROOT / f"data/{given}.csv").read_bytes())
    assert cause in form.note.value and "--columns" not in form.note.value


def test_the_form_says_that_it_is_working_and_what_follows_it_survives_a_second_form():
    uploaded, form, said = upload(), Form(), []
    form.note.observe(lambda change: said.append(change["new"]), "value")
    for name in ("anchors", "ranges"):
        give(form, name, (ROOT / f"data/{name}.csv").read_bytes())
    assert "Working" in said[-2] and "6 ok" in said[-1]
    assert "desk" in uploaded.latest[0].positions
