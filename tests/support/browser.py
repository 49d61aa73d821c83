"""Headless Chromium, and a page that records what a user would not see go wrong."""

import contextlib
import os

from playwright.sync_api import sync_playwright

from tests.support.programs import require

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    """The browser that MCRISK_TEST_CHROMIUM names, else the one on the PATH."""
    program = os.environ.get("MCRISK_TEST_CHROMIUM") or require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def watched_page(browser, url, **options):
    """Fails if a script throws, the policy is violated, or a request goes anywhere but `url`."""
    context = browser.new_context(
        base_url=url, permissions=["clipboard-read", "clipboard-write"], **options
    )
    context.set_default_timeout(120_000)
    faults = []

    def check_request(request):
        if not request.url.removeprefix("blob:").startswith((f"{url}/", "data:")):
            faults.append(f"a request to {request.url}")

    def check_message(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    context.on("request", check_request)
    context.on("console", check_message)
    context.on("weberror", lambda error: faults.append(error.error.stack))
    with contextlib.closing(context):
        page = context.new_page()
        page.faults = faults
        yield page
    assert faults == []
