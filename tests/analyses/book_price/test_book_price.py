"""The `book-price` kind as a job: its options, warnings, chunks and limits."""

import math

import pytest

import mcrisk
from mcrisk.analyses.book_price import request as book_price_request
from mcrisk.analyses.book_price.plan import BookPricePlan
from mcrisk.books import resolution
from mcrisk.kinds import KINDS
from mcrisk.montecarlo.run import Run
from tests.books.samples import (
    RandomTrades,
    book_price,
    market,
    refusals,
    small_market,
    swap,
    warning_codes,
)

KIND = KINDS["book-price"]
SHARES = {"id": "shares", "type": "equity", "underlying": "ACME", "quantity": 10}


def planned(fields):
    return BookPricePlan.make(KIND.request_type.parse(fields).seeded())


def test_figures_are_given_only_when_asked_for():
    job = book_price(small_market(), [swap()])
    assert job["result"].keys() == {"value", "currency", "trades"}
    assert job["result"]["trades"]["a"].keys() == {"value", "par_rate"}
    assert job["result"]["value"]["std_error"] == 0 and job["result"]["currency"] == "USD"
    assert job["diagnostics"]["valuations"] == ["closed_form"] and warning_codes(job) == []


def test_a_trades_cash_flows_are_in_order_and_sum_to_its_value():
    trades = RandomTrades(8).book(45)
    result = book_price(market(outrights=True), trades, currency="EUR", cash_flows=True)["result"]
    assert (
        KIND.result_type.model_validate(result).model_dump(mode="json", exclude_none=True) == result
    )
    for trade in trades:
        figures = result["trades"][trade["id"]]
        flows, value = figures["cash_flows"], figures["value"]["value"]
        assert [flow["payment"] for flow in flows] == sorted(flow["payment"] for flow in flows)
        total = sum(flow["present_value"] for flow in flows)
        assert total == pytest.approx(0.0 if trade["type"] == "equity" else value, abs=1e-5)


def test_a_quantity_of_nothing_has_no_value_but_keeps_its_par_rate():
    fields = small_market(rate__USD_SOFR__5Y=0.04)
    result = book_price(fields, [swap(quantity=0), swap("b", notional=0)], risk=True)["result"]
    assert result["trades"]["a"]["par_rate"]["value"] == pytest.approx(0.04, abs=1e-13)
    assert "par_rate" not in result["trades"]["b"]
    assert result["value"]["value"] == 0 and result["risk"] == {}


def test_shares_and_ended_trades_need_no_curve():
    fields = {"as_of": "2026-12-21", "quotes": {"equity/USD/ACME": 84.5}}
    job = book_price(fields, [SHARES, swap(start="2020-01-15")], risk="by_trade", cash_flows=True)
    assert job["result"]["value"]["value"] == pytest.approx(845, rel=1e-15)
    assert job["result"]["risk"]["equity/USD/ACME"]["value"] == pytest.approx(10)
    [warning] = job["diagnostics"]["warning_details"]
    assert (warning["code"], warning["figure"]) == ("trade_ended", "trades.a.value")
    ended = book_price(fields | {"quotes": {}}, [swap(start="2020-01-15")], risk="by_trade")
    assert ended["result"]["value"]["value"] == 0 and ended["result"]["risk"] == {}


def test_a_currency_with_outrights_needs_no_curve_of_its_own():
    fields = small_market(fx__USDJPY=155.0)
    fields["quotes"]["fx_forward/JPYUSD/1Y"] = 1 / 150
    forward = {"id": "a", "type": "fx_forward", "pair": "USDJPY", "notional": 1e7, "maturity": "1Y"}
    job = book_price(fields, [forward | {"strike": 150}], currency="USD")
    assert job["result"]["value"]["value"] == pytest.approx(0, abs=1e-5)


def test_what_is_accepted_but_looks_wrong_or_is_not_used_is_warned_of():
    fields = market(fixing_days=0)
    for trade in (swap(fixed_rate=0.75), swap(spread=-0.3)):
        assert warning_codes(book_price(fields, [trade])) == ["implausible_rate"]
    assert warning_codes(book_price(fields, [swap()], simulation={"seed": 1})) == []
    options = {"simulation": {"paths": 100}, "models": {"USD": {"sigma": 0.01}}}
    assert warning_codes(book_price(fields, [swap()], **options)) == ["option_not_used"] * 2
    fields["quotes"]["fx/EURGBP"] = 0.88
    trades = [swap(index="EUR-ESTR"), swap("b", index="GBP-SONIA")]
    assert warning_codes(book_price(fields, trades, currency="EUR")) == []
    job = book_price(fields, trades, currency="USD")
    assert (
        warning_codes(job) == ["quote_not_used"]
        and "fx/EURGBP" in job["diagnostics"]["warnings"][0]
    )


def test_the_size_of_a_result_is_limited_before_the_work(monkeypatch):
    monkeypatch.setattr(book_price_request, "MAX_TRADE_QUOTE_PAIRS", 3)
    monkeypatch.setattr(book_price_request, "MAX_LISTED_CASH_FLOWS", 19)
    book_price(small_market(), [swap()], risk="by_trade", cash_flows=True)
    errors = refusals(small_market(), [swap(), swap("b")], risk="by_trade", cash_flows=True)
    assert "up to 4 figures" in errors["risk"] and "up to 20 cash flows" in errors["cash_flows"]


def test_a_book_in_blocks_has_the_figures_of_one_block(monkeypatch):
    fields = {"market": market(), "trades": RandomTrades(9).book(60), "currency": "GBP"}
    fields |= {"risk": "by_trade", "cash_flows": True}
    whole = book_price(**fields)["result"]
    monkeypatch.setattr(resolution, "TRADES_IN_BLOCK", 25)
    monkeypatch.setattr(resolution, "PERIODS_IN_BLOCK", 600)
    assert planned(fields).chunks > 3  # some were halved
    split = book_price(**fields)["result"]
    assert split["value"] == whole["value"] and split["risk"].keys() == whole["risk"].keys()
    for id, risk in whole["risk"].items():
        assert split["risk"][id]["value"] == pytest.approx(risk["value"], rel=1e-9)
    for id, figures in whole["trades"].items():
        assert split["trades"][id] | {"risk": None} == figures | {"risk": None}
        assert split["trades"][id]["risk"].keys() == figures["risk"].keys()


@pytest.fixture(scope="module")
def large_book():
    trades = RandomTrades(10).book(90)
    trades = [trades[number % 90] | {"id": str(number)} for number in range(7_650)]
    simulation = {"simulation": {"seed": 1}}
    return {"market": market(), "trades": trades, "currency": "USD", "risk": True} | simulation


def test_half_a_book_is_no_result(large_book):
    run = Run(plan := planned(large_book))
    run.absorb(plan.simulate(0), 0.0)
    outcome = run.outcome(0.0)
    assert outcome["result"] is None and run.headline is None and 0 < outcome["progress"] < 1


def test_threads_and_workers_give_the_same_bits(large_book, service, bits):
    alone = bits(mcrisk.run("book-price", large_book, workers=1))
    assert bits(mcrisk.run("book-price", large_book, workers=2)) == alone
    job = service.finish("book-price", large_book)
    assert bits(job) == alone
    values = [figures["value"]["value"] for figures in job["result"]["trades"].values()]
    assert values == values[:90] * 85 and job["result"]["value"]["value"] == math.fsum(values)
