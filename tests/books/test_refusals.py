"""One refusal lists every faulty trade, by its id and with its cause."""

import pytest

import mcrisk
from mcrisk.analyses.book_price.request import BookPriceRequest
from mcrisk.books import request
from mcrisk.books.trades import MAX_TRADES, check_trades
from mcrisk.schema import limits
from tests.books.samples import book_price, market, refusals, small_market, swap

BOND = {"type": "bond", "currency": "USD", "notional": 1e6, "coupon": 0.04, "maturity": "5Y"}
BOND |= {"start": "2026-01-15"}
FORWARD = {"type": "fx_forward", "pair": "EURUSD", "notional": 1, "strike": 1.2, "maturity": "1Y"}
LEG = {"index": "USD-SOFR", "notional": 1e6}
CROSS = {"type": "cross_currency_swap", "start": "2027-01-15", "maturity": "2Y", "pay": LEG}

FAULTS = [
    (swap(fixed_rate=4.3), ".fixed_rate", "4.3% is 0.043"),
    (swap(side="pay"), ".side", "'payer' or 'receiver'"),
    (swap(notionel=1), ".notionel", "did you mean 'notional'"),
    (swap(notional=-1e6), ".notional", "greater than or equal to 0"),
    (swap(notional=[1e6, 1e6]), ".notional", "has 2 entries, but the trade has 5 fixed periods"),
    (swap(maturity="5 Y"), ".maturity", "not a tenor"),
    (swap(start="2030-01-15", maturity="2029-01-15"), ".maturity", "after the start, 2030-01-15"),
    (swap(start="2027-01-16", maturity="2027-01-17"), ".maturity", "moved to business days"),
    (swap(start="2150-01-01", maturity="90Y"), ".maturity", "last date that is supported"),
    (swap(index="USD-SOFRR"), ".index", "did you mean 'USD-SOFR'"),
    (swap(index="GBP-SONIA"), "", "rate/GBP-SONIA/5Y"),
    (swap(start="2026-12-16"), "", "fixing/USD-SOFR/2026-12-16 for a coupon"),
    (swap(type="swop"), ".type", "expected swap, "),
    (BOND | {"currency": "CAD"}, "", "overnight index for CAD"),
    (BOND | {"frequency": "4W"}, ".frequency", "months or years"),
    (FORWARD, "", "fx/EURUSD"),
    (FORWARD | {"pair": "EUR/USD"}, ".pair", "such as 'EURUSD'"),
    (CROSS, ".receive", "is required"),
    (CROSS | {"receive": LEG | {"index": "ESTR"}}, ".receive.index", "unknown index"),
    (CROSS | {"receive": LEG | {"fixed_rate": 0.0, "spread": 0.1}}, ".receive.spread", "not both"),
    ({"type": "equity", "underlying": "ACME"}, ".underlying", "equity/USD/ACME"),
]


def test_every_faulty_trade_and_quote_is_in_one_refusal():
    trades = []
    for number, (trade, _, _) in enumerate(FAULTS):
        trades += [swap(f"sound-{number}"), trade | {"id": f"faulty-{number}"}]
    errors = refusals(small_market(rate__USD_SOFR__2Y=3.5), trades, currency="USD")
    assert "percentage" in errors.pop("market.quotes.rate/USD-SOFR/2Y")
    for number, (_, field, cause) in enumerate(FAULTS):
        message = errors.pop(f"trades.{2 * number + 1}{field}")
        assert message.startswith(f"trade 'faulty-{number}': ") and cause in message
    assert errors == {}


def test_a_trade_without_an_id_is_named_by_its_number():
    nameless = {name: value for name, value in swap().items() if name != "id"}
    assert refusals(small_market(), [swap(), nameless, 7, swap()]) == {
        "trades.1.id": "trade number 2: is required",
        "trades.2": "trade number 3: must be an object",
        "trades.3.id": "trade 'a': is also the id of trade number 1; give each trade its own",
    }


def test_only_unpaid_coupons_need_fixings_and_todays_is_not_read():
    trades = [swap(start="2024-12-17"), swap("b", index="EUR-EURIBOR-6M", start="2024-12-10")]
    fields = market(fixing_days=14)
    value = book_price(fields, trades, currency="USD")["result"]["value"]
    fields["quotes"] |= {"fixing/USD-SOFR/2026-12-21": 0.2, "fixing/USD-SOFR/2026-12-22": 0.2}
    assert book_price(fields, trades, currency="USD")["result"]["value"] == value
    errors = refusals(market(fixing_days=1), trades, currency="USD")
    assert "fixing/USD-SOFR/2026-12-17" in errors["trades.0"] and "1 later" in errors["trades.0"]
    assert "fixing/EUR-EURIBOR-6M/2026-12-08" in errors["trades.1"]


def test_a_book_in_two_currencies_must_name_one():
    errors = refusals(market(), [swap(), swap("b", index="EUR-ESTR")])
    assert errors.keys() == {"currency"} and "EUR, USD" in errors["currency"]


def test_a_quote_that_no_curve_meets_is_refused_only_if_the_book_needs_it():
    fields = market(fixing_days=0)
    fields["quotes"] |= {"rate/GBP-SONIA/10Y": 0.5, "fx_forward/EURUSD/1Y": 166.4}
    book_price(fields, [swap()])
    errors = refusals(fields, [swap(index="GBP-SONIA"), FORWARD | {"id": "b"}], currency="USD")
    assert errors.keys() == {
        f"market.quotes.{id}" for id in ("rate/GBP-SONIA/10Y", "fx_forward/EURUSD/1Y")
    }


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"trades": []}, "trades", "from 1 to 100,000"),
        ({"trades": [0] * (MAX_TRADES + 1)}, "trades", "from 1 to 100,000"),
        ({"trades": {"id": "a"}}, "trades", "a list of trades"),
        ({"trades": "abc"}, "trades", "no such book"),
        ({"market": "abc"}, "market", "no such market"),
        ({"market": {"as_of": "21/12/2026", "quotes": {}}}, "market.as_of", "ISO date"),
        ({"risk": "yes"}, "risk", "true, false or 'by_trade'"),
        ({"risk": 1}, "risk", "true, false or 'by_trade'"),
        ({"valuation_date": "2026-12-22"}, "valuation_date", "as_of"),
    ],
)
def test_a_faulty_request_names_its_field(fields, field, cause):
    errors = refusals(**{"market": small_market(), "trades": [swap()]} | fields)
    assert errors.keys() == {field} and cause in errors[field]


def test_a_maturity_before_the_start_is_refused_with_no_market():
    with pytest.raises(
        mcrisk.RequestError, match=r"trades\.1\.maturity: trade 'b': 2029-01-15 must"
    ):
        check_trades([swap(), swap("b", start="2030-01-15", maturity="2029-01-15")])


def test_a_refusal_stops_after_a_thousand_trades_and_says_so():
    with pytest.raises(mcrisk.RequestError) as caught:
        check_trades([swap(str(number), fixed_rate=4) for number in range(6000)])
    *listed, last = caught.value.errors
    assert [error.field for error in listed] == [
        f"trades.{n}.fixed_rate" for n in range(limits.ERRORS)
    ]
    assert "more faulty trades" in last.message


def test_a_book_of_too_many_coupons_is_refused_before_its_schedules_are_made():
    daily = [swap(str(number), maturity="100Y", fixed_frequency="1D") for number in range(400)]
    with pytest.raises(mcrisk.RequestError, match="over 25,000,000 coupons"):
        BookPriceRequest.read({"market": small_market(), "trades": daily})


def test_what_the_quick_check_leaves_of_long_schedules_is_found_by_the_full_one(monkeypatch):
    monkeypatch.setattr(request, "_QUICK_PERIODS", 0)
    fields = {"market": small_market(), "trades": [swap(), swap("b", start="2026-12-16")]}
    BookPriceRequest.read(fields)
    assert "fixing/USD-SOFR/2026-12-16" in refusals(**fields)["trades.1"]
    assert book_price(small_market(), [swap()])["result"]["trades"].keys() == {"a"}
