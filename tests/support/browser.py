"""Headless Chromium, and a page that records what a user would not see go wrong."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def _program(playwright):
    """The one in MCRISK_TEST_CHROMIUM, else one on the PATH, else Playwright's own."""
    found = os.environ.get("MCRISK_TEST_CHROMIUM") or next(
        filter(None, map(shutil.which, _PROGRAMS)), None
    )
    if found:
        return found
    own = playwright.chromium.executable_path
    if not Path(own).exists():
        command = [sys.executable, "-m", "playwright", "install", "--no-shell", "chromium"]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, (
            "Chromium is not on the PATH, and Playwright could not download it. Install it, or "
            f"name it in MCRISK_TEST_CHROMIUM.\n{ended.stdout}{ended.stderr}"
        )
    return own


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=_program(playwright), args=_QUIET)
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
