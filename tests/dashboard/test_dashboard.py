"""The list of jobs and a job's page, in Chromium."""

import io
import json
import os
import re
import subprocess
from pathlib import Path

import openpyxl
import pytest
from playwright.sync_api import expect

import mcrisk
from mcrisk.kinds import KINDS
from tests.dashboard.steps import (
    MARKUP,
    PHONE,
    cells,
    chart,
    copied,
    csv_rows,
    downloaded,
    edit,
    edited,
    fits,
    number,
    replace_text,
    show,
    table,
)
from tests.support.browser import watched_page
from tests.support.service import api_in_a_thread, eventually

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", 'x;=A1"', "it's $HOME `id`", MARKUP]
PICTURES = {
    "price": ["Exercise bounds", "When it is exercised"],
    "greeks": ["Sensitivities, per vol point", "Sensitivities: Correlation, per 0.01"],
    "hedge": ["Hedging error"],
    "var": ["Loss distribution", "Contributions to ES 99%"],
    "tail": [],
    "expectation": [],
    "cds": ["Survival", "Hazard rate"],
    "credit-loss": ["Loss distribution", "Contributions to ES 99.9%"],
    "cdo": ["Tranche spreads", "Expected tranche loss"],
    "basket-default": ["The two legs"],
    "cva": ["Exposure profile", "Contributions to CVA"],
    "calibrate": ["The model (lines) against its quotes (dots)", "Model less quote, in vol points"],
    "book-price": ["rate/USD-SOFR, USD per bp", "Each trade's value"],
    "book-stress": ["P&L in each scenario", "P&L by trade and scenario, USD"],
    "book-var": ["Loss distribution", "Contributions to ES 90%"],
    "book-cva": ["Exposure profile: acme", "Exposure profile: bolt", "Contributions to CVA"],
}


@pytest.fixture(scope="module")
def jobs(service):
    """A small ended job of each kind."""
    requests = {kind: mcrisk.example(kind) for kind in KINDS}
    requests["price"] = mcrisk.example("price", "bermudan_swaption")
    requests["book-price"] = mcrisk.example("book-price", "rates_book")
    requests["greeks"] = mcrisk.example("price", "spread") | {"sensitivities": True}
    requests["greeks"]["model"]["correlation"] = [[1, 0.4], [0.4, 1]]
    requests["greeks"]["greeks"] = ["delta"]
    for request in requests.values():
        request.get("simulation", {})["paths"] = 2000
    return {kind: service.finish(kind, request) for kind, request in requests.items()}


@pytest.fixture(scope="module")
def oddly_named(service):
    """With a seed that a JavaScript number cannot hold."""
    request = mcrisk.example("credit-loss") | {"simulation": {"paths": 500, "seed": 2**60 + 1}}
    request["names"] = [request["names"][1] | {"name": name} for name in FORMULAS]
    return service.finish("credit-loss", request)


@pytest.fixture
def endless(service, asian):
    job = service.client.post("/v1/price", json=asian(paths=10**11)).json()
    yield job
    service.client.post(f"/v1/jobs/{job['id']}/cancel")


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_pictures_and_fits_a_phone(page, jobs, kind):
    page.set_viewport_size(PHONE)
    show(page, jobs[kind])
    assert set(PICTURES[kind]) <= set(page.locator("figcaption").all_inner_texts())
    for tab in page.get_by_role("group", name="Tables").get_by_role("button").all():
        tab.click()
        expect(page.locator(".data tbody tr").last).to_be_visible()
        assert not re.search(r"NaN|undefined|null|\[object", page.locator("main").inner_text())
        assert fits(page)
        is_cut = "(all) => all.some((each) => each.scrollWidth > each.clientWidth)"
        assert not page.locator(".data .scroll").evaluate_all(is_cut)


@pytest.mark.parametrize("kind", ["book-price", "book-stress", "book-var", "greeks", "cdo"])
def test_the_page_shows_the_numbers_that_are_printed(page, jobs, kind):
    show(page, jobs[kind])
    for printed in str(mcrisk.Job(jobs[kind])).split("\n\n")[1:]:
        title, *lines = printed.splitlines()
        if not title.startswith("Warning:"):
            shown = [" ".join(row).replace("−", "-").split() for row in cells(table(page, title))]
            rows = [line.replace("see below", "⚠ Warning").split() for line in lines]
            assert list(map(as_numbers, shown)) == list(map(as_numbers, rows[: len(shown)]))


def as_numbers(words):
    """The two write an exponent differently."""
    return [float(word) if re.fullmatch(r"[-\d.]+e-\d+", word) else word for word in words]


def test_figures_are_rounded_to_their_errors_and_var_and_es_are_marked(page, jobs):
    show(page, jobs["var"])
    result = jobs["var"]["result"]
    card = page.locator(".card", has_text="ES 99.9%").inner_text()
    shown = map(number, re.search(r"(\S+) ± (\S+)\s+95%: (\S+) to (\S+)", card).groups())
    es = result["es"][1]
    for seen, true in zip(shown, [es["value"], es["std_error"], *es["ci"]], strict=True):
        assert 0 < abs(seen - true) <= es["std_error"] / 20
    marks = chart(page, "Loss distribution", "config.options.plugins.overlay.marks")
    assert {mark["text"]: mark["value"] for mark in marks} == {
        f"{title} {level}": result[title.lower()][i]["value"]
        for title in ("VaR", "ES")
        for i, level in enumerate(["99%", "99.9%"])
    }


def test_rounding(page):
    page.goto("/")
    cases = {
        "4.8659 ± 0.0012": (4.865912, 0.001234),
        "1,235,000 ± 57,000": (1234567.0, 56789.0),
        "−12.50 ± 0.25": (-12.5, 0.25),
        "0.000 ± 0.020": (-1e-7, 0.02),
        "1.3725e−9 ± 1.4e−12": (1.372512e-9, 1.44e-12),
        "0.12346": (0.123456789, 0),
        "9,743.03": (9743.0292, 0),
        "250,000": (250_000, 0),
    }
    script = """async (pairs) => {
        const { withError } = await import("./assets/format.js");
        return pairs.map(([value, std_error]) => withError({ value, std_error }));
    }"""
    assert page.evaluate(script, list(map(list, cases.values()))) == list(cases)


def test_warnings_and_failures_are_in_plain_sight(page, service, asian):
    job = service.finish("price", asian(target={"std_error": 1e-9, "max_paths": 1000}))
    show(page, job)
    (warning,) = job["diagnostics"]["warning_details"]
    expect(page.get_by_text(warning["message"], exact=True)).to_be_in_viewport()
    expect(page.locator(".notice.warning small")).to_contain_text(warning["code"])
    expect(page.locator(".card", has_text="Price")).to_contain_text(warning["message"])
    request = asian(paths=1000)
    request["model"]["rate"] = 1000
    show(page, job := service.finish("price", request))
    expect(page.get_by_text(job["error"]["message"])).to_be_in_viewport()


def test_the_band_is_drawn_live_and_cancelling_keeps_the_estimate(page, service, endless):
    with page.expect_request(f"**/v1/jobs/{endless['id']}/events?request=false"):
        show(page, endless)

    def band():
        return chart(page, "Convergence", "data.datasets.map((d) => d.data.map((p) => [p.x, p.y]))")

    first = band()[0][-1][0]
    eventually(lambda: band()[0][-1][0] > first)
    expect(page.locator("h1")).to_contain_text("running")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("h1")).to_contain_text("cancelled")
    job = service.client.get(f"/v1/jobs/{endless['id']}").json()
    price, paths = job["result"]["price"], job["diagnostics"]["paths"]
    ends = [curve[-1] for curve in band()]
    assert ends == [[paths, pytest.approx(y, abs=1e-12)] for y in (price["value"], *price["ci"])]
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert download.value.suggested_filename.endswith("-figures-so-far.csv")


def test_the_list_is_live_and_cancels_by_keyboard(page, request):
    page.goto("/#/")
    expect(page.locator(".card", has_text="Workers")).to_contain_text("2 processes")
    job = request.getfixturevalue("endless")
    row = page.locator("tr", has_text=job["id"][:8])
    expect(row).to_contain_text(re.compile(r"running.*4\.8\d* ± "))
    expect(row.get_by_role("progressbar")).to_be_visible()
    row.get_by_role("link").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(row).to_contain_text("cancelled")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text(job["id"][:8])


def test_filters_keep_the_focus_and_go_in_the_link(page, jobs):
    page.goto("/#/")
    kind = page.get_by_label("Kind", exact=True)
    kind.focus()
    page.keyboard.press("h")
    page.wait_for_url("**/#/?kind=hedge")
    links = page.locator(".jobs a")
    expect(links.first).to_contain_text("hedge")
    assert {text.split()[0] for text in links.all_inner_texts()} == {"hedge"}
    expect(kind).to_be_focused()
    page.get_by_label("Status", exact=True).select_option("queued")
    expect(page.get_by_text("No job matches")).to_be_visible()
    page.reload()
    expect(kind).to_have_value("hedge")


def test_a_job_is_found_by_its_label_and_deleted(page, service, asian):
    job = service.finish("price", asian(paths=100) | {"label": f"Desk 7 {MARKUP}"})
    page.goto("/#/")
    page.get_by_label("Label", exact=True).fill("desk 7")
    page.keyboard.press("Enter")
    page.wait_for_url("**/#/?label=desk+7")
    expect(page.locator(".jobs .label")).to_have_text([job["label"]])
    page.locator(".jobs a").click()
    expect(page.locator("h1")).to_contain_text(job["label"])
    assert page.locator("main img").count() == 0
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("h1")).to_have_text("Jobs")
    assert service.client.get(f"/v1/jobs/{job['id']}").status_code == 404


def test_a_job_with_no_warning_details_and_one_that_a_worker_refused(page, jobs):
    def show_as(**changes):
        job = jobs["cds"] | changes
        page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job), times=1)
        page.goto("about:blank")
        show(page, job)

    diagnostics = jobs["cds"]["diagnostics"] | {"warnings": ["An old warning."]}
    del diagnostics["warning_details"]
    show_as(diagnostics=diagnostics)
    expect(page.locator(".notice.warning")).to_have_text("Warning: An old warning.")
    errors = [{"field": f"names.{i}.hazard", "message": "is wrong"} for i in range(2)]
    error = {"type": "request", "message": "", "errors": errors}
    show_as(status="failed", result=None, diagnostics=None, error=error)
    expect(page.locator(".notice.bad").last).to_have_text("names.1.hazard is wrong")


def test_a_shared_link_opens_the_job_and_an_unknown_one_says_so(page, jobs):
    show(page, jobs["cds"])
    link = copied(page, "Copy link")
    page.goto("/#/jobs/unknown")
    expect(page.get_by_role("heading", name="No such job")).to_be_visible()
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("h1")).to_contain_text(jobs["cds"]["id"][:8])


def test_text_stays_text_in_the_page(page, oddly_named):
    show(page, oddly_named)
    page.get_by_text("The request", exact=True).click()
    expect(page.locator("pre")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    edit(page, "cds")
    replace_text(page, json.dumps({MARKUP: 1}))
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#errors button").first).to_have_text(MARKUP)
    assert page.locator("main img").count() == 0


def test_downloads_keep_every_digit_and_hold_no_formula(page, oddly_named):
    show(page, oddly_named)
    assert json.loads(downloaded(page, "JSON")) == oddly_named
    text = downloaded(page, "CSV", table(page, "Contributions to ES 99.9%"))
    shares = oddly_named["result"]["contributions"]
    for (_, name, *numbers), given, share in zip(csv_rows(text)[1:], FORMULAS, shares, strict=True):
        assert name.replace("'", "") == given.replace("'", "")
        assert list(map(float, numbers[:4])) == [share["value"], share["std_error"], *share["ci"]]
    for delimiter in ",;":
        written = [cell for row in csv_rows(text, delimiter) for cell in row]
        assert [cell for cell in written if re.match(r"\s*([=+@]|-\D)", cell)] == []


def test_the_workbook_has_the_jobs_tables(page, service, jobs):
    show(page, jobs["book-price"])
    with page.expect_download() as download:
        page.get_by_role("button", name="Download XLSX").click()
    sheets = openpyxl.load_workbook(io.BytesIO(Path(download.value.path()).read_bytes()))
    assert {"trades", "risk"} <= set(sheets.sheetnames)


def test_the_copied_curl_line_and_the_editor_repeat_the_job(page, oddly_named):
    show(page, oddly_named)
    line = copied(page, "Copy as curl")
    reply = subprocess.check_output(["sh", "-c", line], env=os.environ | {"no_proxy": "*"})
    assert json.loads(reply)["request"] == oddly_named["request"]
    page.get_by_role("button", name="Edit and rerun").click()
    assert json.loads(edited(page)) == oddly_named["request"]


def test_the_theme_follows_the_system_until_one_is_chosen(page):
    def has_page(colour):
        expect(page.locator("body")).to_have_css("background-color", colour)

    light, dark = "rgb(244, 245, 247)", "rgb(16, 20, 27)"
    page.goto("/#/")
    has_page(light)
    page.emulate_media(color_scheme="dark")
    has_page(dark)
    page.get_by_role("button", name="Light theme").press("Enter")
    page.reload()
    has_page(light)


def test_the_policy_stops_an_inline_script_and_the_watch_notices(page):
    page.goto("/")
    page.evaluate("""() => document.body.append(
        Object.assign(document.createElement("script"), { text: "window.hasRun = true" }))""")
    assert page.evaluate("window.hasRun") is None
    eventually(lambda: page.evaluate("true") and page.faults)
    assert "script-src 'self'" in page.faults.pop()


def test_the_api_docs_run_an_example_with_no_cdn(page):
    page.goto("/docs")
    page.locator(".opblock-summary-path", has_text="/v1/cds").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/v1/cds*") as reply:
        page.get_by_role("button", name="Execute").click()
    assert reply.value.json()["request"] == mcrisk.example("cds")


def test_a_service_with_keys_and_no_workers_that_goes_offline(browser, new_store):
    key = "a-key-for-this-test"
    with (
        api_in_a_thread(new_store(), api_keys=(key,)) as api,
        watched_page(browser, str(api.base_url)) as page,
    ):
        page.goto("/")
        for attempt, reason in [("wrong", "needs an API key"), (key, "refused that key")]:
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            expect(page.locator("#key")).to_be_focused()
            page.locator("#key").fill(attempt)
            page.keyboard.press("Enter")
        expect(page.get_by_text("None is up")).to_be_visible()
        assert key not in page.evaluate("JSON.stringify(localStorage)")

        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("Offline")
        page.context.set_offline(False)
        expect(page.locator("#offline")).to_be_hidden()

        expect(page.get_by_text("No jobs yet")).to_be_visible()
        page.get_by_role("link", name="Start one").click()
        line = copied(page, "Copy as curl")
        assert "Bearer $MCRISK_API_KEY" in line and key not in line
        page.get_by_role("button", name="Run").click()
        expect(page.locator("h1")).to_contain_text("queued")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("h1")).to_contain_text("cancelled")
