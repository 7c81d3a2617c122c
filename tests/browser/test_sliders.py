"""Notebooks in JupyterLab, in a real browser. Screenshots go to screenshots/.

Every other notebook's sliders are drawn for the site, and test_site.py moves them there.
"""

import os
import secrets
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from builders import ROOT
from vmploc.workbook import layout

#: Between them they have sliders, both kinds of live figure, the upload form and exercises.
NOTEBOOKS = [ROOT / "notebooks" / f"{name}.ipynb" for name in ("02-bimodal-examples", "11-your-own-data")]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex(16)
    layout.copy_workbook(home)
    settings = home / "settings/@jupyterlab"
    for name, content in {
        "notebook-extension/tracker": '{"windowingMode": "none"}',
        "apputils-extension/notification": '{"fetchNews": "false"}',
    }.items():
        (settings / name).parent.mkdir(parents=True)
        (settings / f"{name}.jupyterlab-settings").write_text(content)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if name != layout.TRY_SLIDERS}
    environment |= {
        "JUPYTER_TOKEN": token,
        "JUPYTERLAB_SETTINGS_DIR": str(settings.parent),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "spaces"),
    }
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
    ]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly", "--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    server = subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}", token
    finally:
        server.terminate()
        server.wait(60)


def test_the_server_wants_its_token(lab, page):
    assert page.goto(f"{lab[0]}/api/contents").status == 403


def test_a_link_to_the_manual_opens_its_section(lab, page):
    page.set_viewport_size({"width": 1000, "height": 500})
    page.goto(f"{lab[0]}/lab/tree/notebooks/01-theory-checks.ipynb?reset&token={lab[1]}")
    page.get_by_role("link", name="the manual").click(timeout=120_000)
    page.wait_for_function("jupyterapp.shell.currentWidget?.context?.path === 'docs/thesis.md'")
    expect(page.get_by_role("heading", name="Misprints")).to_be_in_viewport(timeout=30_000)


def open_with_kernel(lab, page, name):
    page.goto(f"{lab[0]}/lab/tree/notebooks/{name}?reset&token={lab[1]}")
    kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
    page.wait_for_function(
        f"{kernel}?.status === 'idle' && {kernel}.connectionStatus === 'connected'", timeout=120_000
    )


def command(page, name):
    page.evaluate(f"jupyterapp.commands.execute('{name}').then(() => null)")


def test_stepping_through_shows_no_solution_and_a_saved_notebook_keeps_its_pictures(lab, page):
    name = "03-simple-scenario.ipynb"
    open_with_kernel(lab, page, name)
    for _ in range(page.locator(".jp-Notebook .jp-Cell").count()):
        command(page, "notebook:run-cell-and-select-next")  # which is Shift+Enter
    folds = page.get_by_text("What the solution prints")
    expect(folds).to_have_count(2, timeout=120_000)
    for secret in ("Right.", "The cycle is stable", "solution.means).mean()"):
        expect(page.get_by_text(secret).filter(visible=True)).to_have_count(0)
    folds.first.click()
    expect(page.get_by_text("Right.").filter(visible=True)).to_have_count(1)

    stills = page.locator("[class$='-still'] img").filter(visible=True)
    expect(page.locator(".noUi-handle").first).to_be_visible()
    expect(stills).to_have_count(0)
    command(page, "docmanager:save")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    open_with_kernel(lab, page, name)
    expect(page.get_by_text("model not found")).to_have_count(2, timeout=60_000)
    expect(page.get_by_text("model not found").filter(visible=True)).to_have_count(0)
    expect(stills).to_have_count(2)
    stills.last.scroll_into_view_if_needed()
    page.screenshot(path=ROOT / "screenshots/reopened.png")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_slider_changes_its_picture(lab, page, notebook):
    open_with_kernel(lab, page, notebook.name)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    views, stored = page.locator(".jp-OutputArea-output .widget-vbox"), notebook.read_text(encoding="utf-8")
    expect(views).to_have_count(stored.count("in JupyterLab to use"), timeout=120_000)

    for number, view in enumerate(views.all(), 1):
        expect(view.locator("button.widget-upload")).to_have_count(4 * ("--columns" in view.inner_text()))
        picture, uploads = view.locator("img"), view.locator("button.widget-upload").all()
        followers = [each.locator("img") for each in views.all()[number:]] if uploads else []
        earlier = [each.get_attribute("src") for each in followers]
        for button, name in zip(uploads, ("ranges", "anchors")):
            with page.expect_file_chooser() as chooser:
                button.click()
            remarks = b"# more than Jupyter takes in one message\n" * 300_000 * (name == "ranges")
            content = (ROOT / f"data/{name}.csv").read_bytes() + remarks
            chooser.value.set_files({"name": f"{name}.csv", "mimeType": "text/csv", "buffer": content})
        expect(picture).to_be_visible(timeout=60_000)
        for follower, before in zip(followers, earlier):  # the advice on anchors
            expect(follower).not_to_have_attribute("src", before, timeout=60_000)
        if uploads:
            with page.expect_download() as download:
                view.get_by_text("Download all").click()
            assert download.value.path().read_text(encoding="utf-8-sig").count(",ok,") == 6
        for slider in view.locator(".noUi-handle").all():
            before = picture.get_attribute("src")
            slider.press("ArrowRight")
            expect(picture).not_to_have_attribute("src", before, timeout=60_000)
        expect(picture).to_have_count(1)
        expect(view).not_to_contain_text("Error")
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300
        view.screenshot(path=ROOT / "screenshots" / f"{notebook.stem}-{number}.png")
        if uploads:
            view.get_by_role("button", name="Clear").click()
            expect(picture).to_be_hidden(timeout=60_000)
    figures = page.locator(".vmploc-live")
    expect(figures).to_have_count(stored.count("to drag its nodes"), timeout=120_000)
    for number, figure in enumerate(figures.all(), 1):
        before, anchor = figure.text_content(), figure.get_by_role("button", name="a1,")
        for _ in range(8):
            anchor.press("ArrowUp")  # which JupyterLab would take for the cell above
        expect(figure).not_to_have_text(before)
        expect(anchor).to_be_focused()
        figure.screenshot(path=ROOT / "screenshots" / f"{notebook.stem}-live-{number}.png")
    solutions = page.locator(".jp-OutputArea-output pre", has_text="Right.")
    expect(solutions).to_have_count(stored.count("# Solution:"))
    expect(solutions.filter(visible=True)).to_have_count(0)
    expect(
        page.locator('[data-mime-type$="jupyter.stderr"], [data-mime-type$="jupyter.error"]')
    ).to_have_count(0)
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
