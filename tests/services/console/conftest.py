import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser_flags():
    return []


@pytest.fixture(scope="module")
def browser(browser_flags):
    """For one module only: while Playwright runs, no other test can start an event loop."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        options = ["--disable-gpu", "--autoplay-policy=document-user-activation-required"]
        yield playwright.chromium.launch(executable_path=program, args=options + browser_flags)


@pytest.fixture
def new_page(browser):
    """Opens pages that share no cookies. A script's error or a policy's breach fails the test."""
    contexts = []
    faults = []

    def open_page(**options):
        context = browser.new_context(timezone_id="Europe/Oslo", **options)
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.on("weberror", lambda event: faults.append(event.error.stack or event.error))
        context.on(
            "console", lambda note: "Security Policy" in note.text and faults.append(note.text)
        )
        return context.new_page()

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def page(new_page):
    return new_page()
