"""The pages of `make site`, opened as files: no kernel, and no network. Screenshots go to screenshots/."""

import json
import re
from itertools import product

import pytest
from playwright.sync_api import expect

from builders import ROOT

PAGES = [path.stem for path in sorted((ROOT / "notebooks").glob("*.ipynb"))]
PHONE = {
    "viewport": {"width": 375, "height": 720},
    "has_touch": True,
    "is_mobile": True,
    "color_scheme": "dark",
}


def opened(page, name, folder="site/notebooks"):
    """Returns the list that gathers its scripts' errors and its requests to anywhere else."""
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.goto((ROOT / folder / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    return faults


@pytest.fixture
def phone(chromium):
    with chromium.new_context(**PHONE) as context:
        yield context.new_page()


def drawn(figure):
    return figure.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def centre(handle):
    handle.evaluate("handle => handle.scrollIntoView({block: 'center', behavior: 'instant'})")
    box = handle.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def frame(frames, stops):
    return ROOT / "site/notebooks" / f"{frames['stem']}-{'-'.join(map(str, stops))}.png"


def changes(words, action):
    before = words.text_content()
    action()
    expect(words).not_to_have_text(before)


@pytest.mark.parametrize("method", ["vmp", "bvmp", "dgn"])
def test_the_floor_follows_the_mouse_and_the_keys(page, method):
    faults, floor = opened(page, PAGES[0]), page.locator("[data-live]")
    floor.get_by_label("Method").select_option(method)
    words, anchor = floor.locator("p").nth(1), floor.get_by_role("button", name="a1,")
    page.mouse.move(*(at := centre(anchor)))
    page.mouse.down()
    before = drawn(floor)
    page.mouse.move(at[0] + 60, at[1] - 40, steps=4)
    page.wait_for_timeout(300)
    assert drawn(floor) != before  # with the button still down
    page.mouse.up()
    assert centre(anchor)[0] == pytest.approx(at[0] + 60, abs=1)
    changes(words, lambda: floor.get_by_role("button", name="m5,").focus())
    changes(words, lambda: [page.keyboard.press("ArrowLeft") for _ in range(4)])
    changes(words, lambda: floor.get_by_label("Noise").press("End"))
    changes(words, lambda: floor.get_by_label("Radio range").press("Home"))
    expect(floor).not_to_contain_text("NaN")
    assert not faults


def test_the_floor_plays_pauses_and_steps(page):
    faults, floor = opened(page, PAGES[0]), page.locator("[data-live]")
    expect(floor).to_contain_text("Round 15: the mean error is 0.4")
    floor.get_by_role("button", name="Step").click()
    expect(floor).to_contain_text("Round 16:")
    floor.get_by_role("button", name="Play").click()
    expect(floor).to_contain_text(re.compile("Round (18|19|2.):"))
    floor.get_by_role("button", name="Pause").click()
    before = drawn(floor)
    page.wait_for_timeout(900)
    assert drawn(floor) == before and not faults
    floor.screenshot(path=ROOT / "screenshots/site-floor.png")


def test_both_figures_follow_a_finger_in_the_dark(phone):
    faults, touch = opened(phone, PAGES[2]), phone.context.new_cdp_session(phone)
    target, floor = phone.locator("[data-live]").all()
    expect(target).to_contain_text(re.compile(r"B-VMP believes \(4.0, -2.9\).*weight 0.5.*\(4.0, 2.9\)"))
    for name, figure, node in (("target", target, "mobile,"), ("floor", floor, "a1,")):
        (x, y), scrolled = centre(figure.get_by_role("button", name=node)), phone.evaluate("scrollY")
        before = figure.text_content()
        for kind, shift in (("touchStart", 0), ("touchMove", 20), ("touchMove", 30)):
            touch.send(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x + shift, "y": y - shift}]}
            )
        expect(figure).not_to_have_text(before)
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert phone.evaluate("scrollY") == scrolled
        ink = figure.locator(".anchor").first.evaluate("anchor => getComputedStyle(anchor).color")
        assert min(map(int, re.findall(r"\d+", ink)[:3])) > 150
        figure.screenshot(path=ROOT / f"screenshots/site-phone-{name}.png")
    changes(target.locator("p").nth(1), lambda: target.get_by_role("checkbox").tap())
    assert not faults


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.needs_data] * (n == PAGES[12])) for n in PAGES]
)
def test_a_page_on_a_phone(phone, name):
    faults, stored = opened(phone, name), (ROOT / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    views = phone.locator("[data-frames]").all()
    assert len(views) == stored.count("Controls for")
    for view in views:
        picture, frames = view.locator("img"), json.loads(view.get_attribute("data-frames"))
        stops, sliders = (
            [control["start"] for control in frames["controls"]],
            view.get_by_role("slider").all(),
        )
        for moved, control in enumerate(frames["controls"]):
            swept = [[*stops[:moved], stop, *stops[moved + 1 :]] for stop in range(len(control["values"]))]
            assert len({frame(frames, each).read_bytes() for each in swept}) == len(swept), control["label"]
        for each in product(*(range(len(control["values"])) for control in frames["controls"])):
            assert frame(frames, each).is_file()
        for moved, slider in enumerate(sliders):
            slider.press("Home" if stops[moved] else "End")
            stops[moved] = 0 if stops[moved] else len(frames["controls"][moved]["values"]) - 1
            assert [int(each.input_value()) for each in sliders] == stops  # none has reset another
            assert picture.get_attribute("src").endswith(frame(frames, stops).name)
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300
    before = picture.get_attribute("src")
    view.get_by_role("button", name="Play").click()
    expect(picture).not_to_have_attribute("src", before)

    for alt in phone.locator("article img").evaluate_all("images => images.map(image => image.alt)"):
        assert len(alt) > 5 and not re.search(r"\.png|_images", alt)
    for image in phone.locator(".cell_output img").all():  # its text is of 9 points, at 150 or 90 dpi
        shrunk = image.evaluate("image => image.clientWidth / image.naturalWidth")
        dpi = 90 if image.evaluate("image => !!image.closest('[data-frames]')") else 150
        assert shrunk * 9 * dpi / 72 > 8
    solutions = phone.locator("details.solution").all()
    assert len(solutions) == stored.count("# Solution:")
    for solution in solutions:
        expect(solution.locator(".cell_output").first).to_be_hidden()
        solution.locator("summary").first.click()
        expect(solution.locator(".cell_output").first).to_be_visible()
    expect(phone.get_by_role("heading", name="What we found")).to_be_visible()
    expect(phone.locator("mjx-merror")).to_have_count(0)
    unmarked = """elements => elements.filter(element => {
        const style = getComputedStyle(element), scrolls = ["auto", "scroll"].includes(style.overflowX);
        return scrolls && element.scrollWidth > element.clientWidth + 2
            && !style.backgroundImage.includes("gradient");
    }).map(element => element.outerHTML.slice(0, 100))"""
    assert not phone.locator("article *").evaluate_all(unmarked)
    assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert not faults


def test_the_best_guess_of_notebook_0_can_be_reached(page):
    opened(page, PAGES[0])
    mean, deviation = json.loads(page.locator("[data-frames]").nth(1).get_attribute("data-frames"))[
        "controls"
    ]
    assert "-3" in mean["values"] and "0.7" in deviation["values"]


def test_the_front_page_opens_with_the_floor_and_the_way_in(page):
    faults, floor = opened(page, "index", "site"), page.locator("[data-live]")
    start = page.get_by_role("link", name="Start the course")
    expect(floor.locator("canvas")).to_be_in_viewport(ratio=1)
    expect(start).to_be_in_viewport()
    changes(floor.locator("p").first, floor.get_by_role("button", name="Step").click)
    page.screenshot(path=ROOT / "screenshots/site-front.png")
    start.click()
    expect(page.get_by_role("heading", name="From one noisy range")).to_be_visible()
    assert not faults


def test_the_api_tables_lead_to_entries_that_say_something(page):
    opened(page, "api", "site/docs")
    links = page.locator("td:first-child a").evaluate_all("links => links.map(link => link.hash.slice(1))")
    entries = page.locator("dl.function, dl.class").evaluate_all(
        "entries => entries.map(entry => [entry.firstElementChild.id, entry.lastElementChild.textContent])"
    )
    assert len(links) > 50 and set(links) <= {name for name, _ in entries}
    assert not [name for name, text in entries if len(text.strip()) < 20]


def test_a_search_shows_neither_tex_nor_the_labels_of_folds(page):
    opened(page, "search", "site")
    page.goto(f"{page.url}?q=divergence")
    page.wait_for_function("typeof Search !== 'undefined'")
    source = (ROOT / "site/notebooks" / f"{PAGES[0]}.html").read_text(encoding="utf-8")
    text = page.evaluate("source => Search.htmlToText(source)", source)  # a file may not fetch another
    assert "One range does not give a place" in text and not re.search(r"\\\(|\\frac|code cell source", text)
