"""The pages of `make site`, opened as files: no kernel, and no network. Screenshots go to screenshots/."""

import json
import re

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


def opened(page, name):
    """Returns the list that gathers its scripts' errors and its requests to anywhere else."""
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.goto((ROOT / "site/notebooks" / f"{name}.html").as_uri())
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
    "name", [pytest.param(n, marks=[pytest.mark.needs_data] * (n == PAGES[6])) for n in PAGES]
)
def test_a_page_on_a_phone(phone, name):
    faults, stored = opened(phone, name), (ROOT / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    views = phone.locator("[data-frames]").all()
    assert len(views) == stored.count("Controls for")
    for view in views:
        picture, frames = view.locator("img"), json.loads(view.get_attribute("data-frames"))
        folder = ROOT / "site/notebooks" / frames["folder"]
        for control in frames["controls"]:
            if re.fullmatch(r"[-\d.]+", control["values"][0]):  # a menu may matter only once a slider moves
                assert len({(folder / file).read_bytes() for file in control["files"]}) > 1
        for slider in view.get_by_role("slider").all():
            before = picture.get_attribute("src")
            slider.press("Home" if int(slider.input_value()) else "End")
            expect(picture).not_to_have_attribute("src", before)
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300
    before = picture.get_attribute("src")
    view.get_by_role("button", name="Play").click()
    expect(picture).not_to_have_attribute("src", before)

    for alt in phone.locator("article img").evaluate_all("images => images.map(image => image.alt)"):
        assert len(alt) > 5 and not re.search(r"\.png|_images", alt)
    solutions = phone.locator("details.solution").all()
    assert len(solutions) == stored.count("### Solution")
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
