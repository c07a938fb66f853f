"""A real browser on a real server."""

import pytest
from playwright.sync_api import expect, sync_playwright

from service._settings import Settings
from service._store.store import open_store
from testing.deployment import Deployment
from testing.servers import require
from testing.waiting import DEADLINE_SECONDS


@pytest.fixture
def site(tmp_path):
    with Deployment(tmp_path) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session, since its event loop would be in other tests' way."""
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=require("chromium")))
        launched.close()


@pytest.fixture
def page(site, browser):
    """Fails the test on a script error, a breach of the page's policy, or an outside request."""
    expect.set_options(timeout=1000 * DEADLINE_SECONDS)
    faults = []

    def check_request(request):
        if not request.url.startswith((site.client.url, "blob:", "data:")):
            faults.append(request.url)

    opened = browser.new_page(viewport={"width": 1280, "height": 900})
    opened.set_default_timeout(1000 * DEADLINE_SECONDS)
    opened.on("pageerror", faults.append)
    opened.on("request", check_request)
    opened.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
    yield opened
    for context in browser.contexts:
        context.close()
    assert not faults


@pytest.fixture
def store(site):
    """The site's own, for a test that plays the worker."""
    site.home.mkdir(exist_ok=True)
    with open_store(Settings(home=site.home).database) as opened:
        yield opened
