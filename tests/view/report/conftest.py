"""Chromium, offline and without a graphics card."""

import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu"], timeout=120_000
        )


@pytest.fixture
def visit(browser):
    """Opens a report offline. The test fails if the page complains or fetches anything."""
    context, troubles = browser.new_context(offline=True), []
    page = context.new_page()
    # Its polls evaluate a string, which the page's policy refuses; only the first gets through.
    page.wait_for_function = lambda *_: pytest.fail("poll page.evaluate with cases.wait_for")
    for event in ("console", "pageerror", "dialog"):
        page.on(event, troubles.append)

    def open_report(path):
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda sent: sent.url.startswith(own) or troubles.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#maps[data-shown]")
        return page

    yield open_report
    context.close()
    assert not troubles
