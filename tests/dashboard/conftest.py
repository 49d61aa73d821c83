"""A tab in Chromium. It is watched for script errors, violations of its content security policy,
and requests to anywhere but the service."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, watched_page

expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def tab(browser, service):
    with watched_page(browser, str(service.client.base_url)) as opened:
        yield opened


@pytest.fixture
def page(tab):
    """One tab serves all the tests, since a new one takes a second."""
    tab.set_viewport_size({"width": 1200, "height": 800})
    yield tab
    faults, tab.faults[:] = tab.faults[:], []
    assert faults == []
