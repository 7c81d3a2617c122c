import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

# Nothing may leave this machine: no name resolves, and the browser's own services are off.
FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic", "--no-proxy-server"]


@pytest.fixture(scope="session")
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "install chromium, or give its path in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(chromium):
    with chromium.new_context(viewport={"width": 1400, "height": 1000}) as context:
        yield context.new_page()
