"""The desk, in Chromium: files dropped in, what was understood of them, and the forms."""

import json

import pytest
from playwright.sync_api import expect

from tests.dashboard.steps import (
    MARKUP,
    PHONE,
    cells,
    chart,
    csv_rows,
    downloaded,
    edited,
    fits,
    number,
    show,
    table,
)

QUOTES = "quote;value\nrate/USD-SOFR/1Y;3,62%\nrate/USD-SOFR/5Y;3,58%\nequity/USD/A;2\n"


def drop(page, place, name, text):
    script = """([name, text]) => {
        const files = new DataTransfer();
        files.items.add(new File([text], name));
        return files;
    }"""
    files = page.evaluate_handle(script, [name, text])
    page.get_by_role("region", name=place, exact=True).dispatch_event(
        "drop", {"dataTransfer": files}
    )


def open_sample(page, form):
    page.goto("/#/")
    page.goto("/#/desk?sample")
    expect(page.locator(".upload.filled", has_text="sample-")).to_have_count(3)
    page.get_by_role("button", name=form, exact=True).click()
    return page.get_by_role("form", name=form)


def run(page, service):
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("h1 .succeeded, h1 .failed, form .bad").first).to_be_visible()
    assert page.locator("main .bad").all_inner_texts() == []
    return service.client.get(f"/v1/jobs/{page.url.rpartition('/')[2]}").json()


def test_the_sample_is_drawn_fits_a_phone_and_is_remembered(page):
    page.set_viewport_size(PHONE)
    open_sample(page, "Stress")
    page.reload()
    assert len(cells(table(page, "Trades, as understood"))) == 1 + 12
    assert chart(page, "Zero curves", "data.datasets.map((d) => d.label)") == [
        "USD-SOFR",
        "EUR-ESTR",
    ]
    assert chart(page, "INDEX volatility", "data.datasets.map((d) => d.label)") == [
        "3M",
        "1Y",
        "2Y",
    ]
    assert cells(page.locator("figure", has_text="USD-SOFR swaptions"))[1] == [
        "1Y",
        "95",
        "93",
        "91",
    ]
    for tab in page.get_by_role("group", name="What to run").get_by_role("button").all():
        tab.click()
        expect(page.get_by_role("form")).to_be_visible()
        assert fits(page)


def test_risk_is_a_ladder_in_basis_points(page, service):
    open_sample(page, "Risk")
    risk = run(page, service)["result"]["risk"]
    head, *rows = cells(table(page, "Risk ladder"))
    sofr = dict(zip(head, next(row for row in rows if row[0] == "rate/USD-SOFR"), strict=True))
    assert sofr["Unit"] == "USD per bp"
    assert number(sofr["5Y"]) == round(risk["rate/USD-SOFR/5Y"]["value"] / 10_000, 2)


def test_the_stress_forms_shifts_are_in_desk_units(page, service):
    open_sample(page, "Stress")
    scenarios = run(page, service)["request"]["scenarios"]
    assert {each["name"]: each["shifts"] for each in scenarios}["Crash"] == [
        {"quotes": "equity/*", "multiply": 0.7},
        {"quotes": "vol/*", "multiply": 1.5},
        {"quotes": "cds/*", "add": 0.01},
    ]


def test_a_ladder_is_a_heat_map(page, service):
    open_sample(page, "Ladder")
    pnl = run(page, service)["result"]["pnl"]
    head, first, *_ = cells(page.locator(".heat"))
    assert (head[1], head[-1], first[0]) == ("-100 bp", "+100 bp", "-20%")
    assert list(map(number, first[1:])) == [round(cell["value"]) for cell in pnl[0]]


def test_var_has_its_horizon_value_worst_days_and_backtest(page, service):
    form = open_sample(page, "VaR")
    form.get_by_label("Levels, %").fill("97.5, 99.9")
    form.get_by_label("Horizon, days").fill("10")
    job = run(page, service)
    result = job["result"]
    assert job["request"]["levels"] == [0.975, 0.999]
    expect(page.get_by_label("Summary")).to_contain_text("10 days")
    value = page.locator(".card", has_text="Value of the book").locator(".value").inner_text()
    assert number(value.removesuffix(" USD")) == round(result["value"]["value"], 2)
    assert cells(table(page, "Worst days"))[1][0] == result["worst_days"][0]["date"]
    assert (
        chart(page, "Backtest", "data.datasets[0].data.length") == result["backtest"]["exceptions"]
    )


def test_cva_has_exposure_by_netting_set(page, service):
    form = open_sample(page, "CVA")
    form.get_by_label("Collateral above").last.fill("100000")
    form.get_by_label("Grid step").fill("1Y")
    form.get_by_label("Paths").fill("512")
    job = run(page, service)
    assert job["request"]["netting_sets"] == {
        "north": {"counterparty": "NORTHBANK"},
        "south": {
            "counterparty": "SOUTHFUND",
            "collateral": {"threshold": 100000, "margin_period_days": 14},
        },
    }
    for id, own in job["result"]["netting_sets"].items():
        drawn = chart(page, f"Exposure profile: {id}", "data.datasets[0].data.map((p) => p.y)")
        assert drawn == [figure["value"] for figure in own["profile"]["ee"]]


@pytest.mark.parametrize(("underlying", "model"), [("INDEX", "sabr"), ("USD-SOFR", "hull_white")])
def test_a_calibration_is_set_against_its_quotes(page, service, underlying, model):
    form = open_sample(page, "Calibrate")
    form.get_by_label("Underlying").select_option(underlying)
    form.get_by_label("Model").select_option(model)
    if model == "hull_white":  # a swaption that is quoted, not one between quotes
        form.get_by_label("Exercises").fill("1Y")
        form.get_by_label("Maturity").fill("6Y")
    job = run(page, service)
    quotes = service.client.get(f"/v1/markets/{job['request']['market']}/content").json()["quotes"]
    head, (id, quoted, *_), *_ = cells(table(page, "The fit at each quote"))
    scale = {"Quoted (%)": 100, "Quoted (bp)": 10_000}[head[1]]
    assert number(quoted) == pytest.approx(scale * quotes[id])


def test_a_forms_request_opens_in_the_editor_and_its_refusal_is_shown(page):
    form = open_sample(page, "VaR")
    form.get_by_label("Window, days").fill("5000")
    form.get_by_role("button", name="Run").click()
    expect(form.locator(".bad")).to_contain_text("window")
    form.get_by_role("button", name="Edit as JSON").click()
    assert json.loads(edited(page))["window"] == 5000


def test_dropped_files_with_a_fault_and_then_with_odd_ids(page, service):
    open_sample(page, "Value")
    drop(page, "Market", "quotes.csv", QUOTES)
    market = page.get_by_role("region", name="Market", exact=True)
    expect(market).to_contain_text("give the date")  # the last market's is not assumed
    expect(page.get_by_text("Value needs a market.")).to_be_visible()
    page.get_by_label("As of").fill("2027-03-01")
    expect(market).to_contain_text("as of 2027-03-01, with the curves USD-SOFR.")
    drop(page, "Book", "book.csv", "id,type,underlying,quantity\na,equity,A,ten\n")
    expect(page.locator(".upload .bad")).to_contain_text("line 2")
    drop(page, "Book", "book.csv", f"id,type,underlying,quantity\n{MARKUP},equity,A,3\n")
    assert cells(table(page, "Trades, as understood"))[1][:2] == [MARKUP, "equity"]
    page.get_by_label("Label").fill(MARKUP)
    run(page, service)
    assert cells(table(page, "Trades"))[1] == [MARKUP, "6.0000"]
    assert page.locator("main img").count() == 0


def test_fifty_thousand_trades_sort_filter_and_download(page, service):
    trades = [
        {"id": f"t{i}", "type": "equity", "underlying": "A", "quantity": 1 + i * 7919 % 50_000}
        for i in range(50_000)
    ]
    market = {"as_of": "2026-12-21", "quotes": {"equity/USD/A": 2, "zero/USD-SOFR/1Y": 0.03}}
    show(page, service.finish("book-price", {"market": market, "trades": trades}))
    shown = table(page, "Trades")
    expect(shown.get_by_role("status")).to_have_text("1–25 of 50,000 rows")
    shown.get_by_role("button", name="Value (USD)").click()
    trades.sort(key=lambda trade: -trade["quantity"])
    assert cells(shown)[1] == [trades[0]["id"], "100,000.00"]
    shown.get_by_role("button", name="Next").click()
    assert cells(shown)[1][0] == trades[25]["id"]
    shown.get_by_label("Filter").fill("T499")
    expect(shown.get_by_role("status")).to_have_text("1–25 of 111 rows, filtered from 50,000")
    assert csv_rows(downloaded(page, "CSV", shown))[1:] == [
        [trade["id"], str(2 * trade["quantity"])] for trade in trades if "t499" in trade["id"]
    ]
