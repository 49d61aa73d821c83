"""What a user does on the dashboard, and reads from it."""

import csv
import io
from pathlib import Path

from playwright.sync_api import expect

from tests.support.service import eventually

MARKUP = "<img src=x onerror=document.title=1>"
PHONE = {"width": 360, "height": 700}


def show(page, job):
    page.goto(f"/#/jobs/{job['id']}")
    expect(page.locator("h1")).to_contain_text(job["id"][:8])


def edit(page, kind):
    page.goto("/#/")
    page.goto(f"/#/new?kind={kind}")
    expect(page.get_by_label("Kind", exact=True)).to_have_value(kind)
    page.get_by_role("button", name="Reset").click()


def editor(page, action):
    """Runs JavaScript on the editor's `view`."""
    return page.locator(".editor").evaluate(
        f"""async (host) => {{
            const {{ EditorView }} = await import("./assets/vendor/codemirror.min.js");
            const view = EditorView.findFromDOM(host.shadowRoot.querySelector(".cm-editor"));
            return {action};
        }}"""
    )


def edited(page):
    return editor(page, "view.state.doc.toString()")


def replace_text(page, text):
    page.get_by_label("The request, as JSON").press("Control+a")
    page.keyboard.insert_text(text)


def chart(page, title, expression):
    canvas = page.get_by_role("img", name=title)
    return canvas.evaluate(f"(canvas) => Chart.getChart(canvas).{expression}")


def table(page, title):
    """The table of this title, after pressing its tab if it has one."""
    tab = page.get_by_role("group", name="Tables").get_by_role("button", name=title, exact=True)
    if tab.count():
        tab.click()
    found = page.locator(".data", has=page.get_by_role("heading", name=title, exact=True))
    expect(found).to_be_visible()
    return found


def cells(shown):
    """The header and the rows that are on the page."""
    script = "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return shown.locator("tr").evaluate_all(script)


def downloaded(page, kind, within=None):
    with page.expect_download() as download:
        (within or page).get_by_role("button", name=f"Download {kind}").click()
    return Path(download.value.path()).read_bytes().decode("utf-8-sig")


def csv_rows(text, delimiter=","):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def copied(page, button):
    page.evaluate("navigator.clipboard.writeText('')")
    page.get_by_role("button", name=button).click()
    return eventually(lambda: page.evaluate("navigator.clipboard.readText()"))


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth === innerWidth")
