"""A real headless Chromium, which can reach nothing but loopback."""

from urllib.parse import urlsplit

import pytest
from chromium import CHROMIUM, FLAGS

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 300_000  # only a test that fails waits so long


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.setenv("MASSLOC_WEB_TOKEN", "")


@pytest.fixture
def visit():
    """Return a function that opens a page on a phone. It must raise no error and load nothing."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    api.expect.set_options(timeout=PATIENCE_MS)
    errors, hosts = [], set()

    def open_page(url, script=""):
        page = browser.new_page(reduced_motion="reduce", **PHONE)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.add_init_script(script)
        page.goto(url)
        return page

    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=FLAGS, timeout=PATIENCE_MS
        )
        yield open_page
        browser.close()
    assert not errors and hosts == {"127.0.0.1"}
