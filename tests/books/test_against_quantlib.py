"""Random books, on random dates, against QuantLib's own curves, schedules and coupons."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from mcrisk.marketdata.quotes.summary import describe_market
from tests.books.quantlib_book import day, quantlib_market
from tests.books.samples import RandomTrades, book_price, market

MONEY, RATE = 1e-3, 1e-10
"""On notionals of ten million, both are a part in 10¹⁰."""

_RANDOM = np.random.default_rng(0)
DAYS = [date(2015, 1, 1) + timedelta(int(days)) for days in _RANDOM.integers(0, 7000, 6)]
DAYS += [date(2027, 3, 26), date(2028, 2, 25), date(2026, 12, 19), date(2027, 4, 28)]
"""Good Friday; a spot date on 29 February; a Saturday; the eve of Golden Week."""


@pytest.mark.parametrize("as_of", DAYS, ids=str)
def test_every_figure_of_a_random_book(as_of):
    seed = as_of.toordinal()
    outrights, currency = seed % 2 == 0, "USD" if seed % 4 < 3 else "GBP"
    quotes, trades = market(as_of, outrights=outrights), RandomTrades(seed, as_of).book(180)
    result = book_price(quotes, trades, currency=currency)["result"]
    with quantlib_market(quotes, currency) as reference:
        expected = [reference.figures(trade) for trade in trades]
    for trade, figures in zip(trades, expected, strict=True):
        found = {name: one["value"] for name, one in result["trades"][trade["id"]].items()}
        assert found.keys() == figures.keys(), trade
        for name, value in figures.items():
            allowed = RATE if name == "par_rate" else MONEY
            assert found[name] == pytest.approx(value, abs=allowed), (name, trade)
    total = sum(figures["value"] for figures in expected)
    assert result["value"]["value"] == pytest.approx(total, abs=10 * MONEY)


@pytest.mark.parametrize("as_of", DAYS[-4:], ids=str)
def test_each_curves_pillars(as_of):
    quotes = market(as_of, fixing_days=0)
    curves = describe_market(quotes).curves
    with quantlib_market(quotes) as reference:
        assert curves.keys() == reference.curves.keys()
        for index, curve in curves.items():
            theirs, dates = reference.curves[index], [day(str(one)) for one in curve.dates]
            assert dates[-1] == theirs.maxDate()
            expected = [theirs.discount(one) for one in dates]
            assert curve.discount_factors == pytest.approx(expected, abs=1e-12)
            times = [theirs.timeFromReference(one) for one in dates]
            assert curve.zero_rates == pytest.approx(-np.log(expected) / times, abs=1e-10)


def test_cash_flows_are_quantlibs_coupons():
    quotes = market()
    trades = [trade for trade in RandomTrades(5).book(36) if trade["type"] == "swap"]
    result = book_price(quotes, trades, currency="EUR", cash_flows=True)["result"]
    with quantlib_market(quotes, "EUR") as reference:
        for trade in trades:
            figures, currency = result["trades"][trade["id"]], trade["index"][:3]
            held = trade["quantity"] * (1 if trade["side"] == "payer" else -1)
            legs = zip(
                ("fixed", "floating"), (-held, held), reference.swap_legs(trade), strict=True
            )
            for name, sign, leg in legs:
                coupons = [ql.as_coupon(flow) for flow in leg if flow.date() > reference.today]
                found = [flow for flow in figures["cash_flows"] if flow["leg"] == name]
                for flow, coupon in zip(found, coupons, strict=True):
                    discount = reference.discounting[currency].discount(coupon.date())
                    value = sign * coupon.amount() * discount * reference.exchange_rate(currency)
                    texts = {
                        "leg": name,
                        "currency": currency,
                        "start": coupon.accrualStartDate().ISO(),
                        "end": coupon.accrualEndDate().ISO(),
                        "payment": coupon.date().ISO(),
                    }
                    numbers = {
                        "accrual": coupon.accrualPeriod(),
                        "notional": sign * coupon.nominal(),
                        "rate": coupon.rate(),
                        "amount": sign * coupon.amount(),
                        "discount_factor": discount,
                        "present_value": value,
                    }
                    assert flow == texts | {n: pytest.approx(x, 1e-8) for n, x in numbers.items()}
