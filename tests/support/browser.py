"""A page in real Chromium."""

import shutil
from contextlib import contextmanager

import pytest

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextmanager
def chromium():
    """The browser on the PATH, or a skip. While it is open, this thread cannot `asyncio.run`."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=_QUIET.split())


def watched_page(browser, **options):
    """A new page, and a list that collects its errors and console messages."""
    page, problems = browser.new_page(**options), []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    return page, problems
