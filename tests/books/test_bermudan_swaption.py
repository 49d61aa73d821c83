"""Bermudan swaptions against backward quadrature on QuantLib's curves and coupons."""

import pytest

from tests.books import quantlib_rate_options as reference
from tests.books.quantlib_book import quantlib_market
from tests.books.samples import AS_OF, book_price, refusals, small_market, swap, warning_codes
from tests.support.pricing import assert_close

MARKET = reference.option_market()
SIMULATION = {"paths": 2**16, "seed": 1}
# What the fitted rule loses, and the quadrature's own error, as a share of the value.
BIAS = 2e-4


def bermudan(years=range(2027, 2032), **fields):
    exercise = [f"{year}-12-17" for year in years]
    terms = {"start": "2027-12-23", "maturity": "2032-12-23", "fixed_rate": 0.04}
    return swap(type="swaption", exercise=exercise) | terms | fields


TRADES = {
    "payer": bermudan(),
    "two curves and a spread": bermudan(index="EUR-EURIBOR-3M", side="receiver", spread=0.01),
    "amortising": bermudan(notional=[1e7, 9e6, 6e6, 2e6, 0], side="receiver"),
    "accreting": bermudan(notional=[1e6, 2e6, 4e6, 8e6, 9e6]),
    "seasoned": bermudan(range(2024, 2032), start="2024-12-23"),
    "negative rates": bermudan(index="CHF-SARON", fixed_rate=-0.002, side="receiver"),
    "one date": bermudan([2029]),
    "several dates into one period": bermudan(exercise=["2027-03-01", "2027-09-01", "2028-02-01"]),
    "worth keeping today": bermudan(start="2026-12-23", exercise=[str(AS_OF), "2028-12-21"]),
    "worth taking today": bermudan(
        start="2026-12-23", exercise=[str(AS_OF), "2030-12-19"], fixed_rate=0.036
    ),
}


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        *((name, {}) for name in TRADES),
        ("payer", {"mean_reversion": -0.05}),
        ("two curves and a spread", {"mean_reversion": 0.2, "sigma": 0.015}),
    ],
    ids=str,
)
def test_the_value(name, numbers):
    trade = TRADES[name]
    models = {trade["index"][:3]: numbers}
    job = book_price(MARKET, [trade], currency="USD", models=models, simulation=SIMULATION)
    with quantlib_market(MARKET) as peer:
        wanted = reference.bermudan(peer, trade, **numbers)
    assert_close(job["result"]["value"], wanted, BIAS * wanted)
    assert job["result"]["value"]["std_error"] < 0.005 * wanted
    assert warning_codes(job) == []


def test_risk_agrees_with_bumping_each_quote_and_fitting_again():
    trade = bermudan(range(2027, 2030), index="EUR-EURIBOR-6M", fixed_rate=0.03, quantity=-2)
    job = book_price(MARKET, [trade], currency="USD", risk=True, simulation=SIMULATION)
    risk, slopes = job["result"]["risk"], {}
    with quantlib_market(MARKET) as peer:
        for id in risk:
            level, sides = peer.quotes[id].value(), []
            for bump in (1e-4, -1e-4):
                peer.quotes[id].setValue(level + bump)
                sides.append(-2 * reference.bermudan(peer, trade))
            peer.quotes[id].setValue(level)
            slopes[id] = (sides[0] - sides[1]) / 2e-4
    assert {"fx/EURUSD", "rate/EUR-ESTR/5Y", "vol/EUR-EURIBOR-6M/3Y/5Y"} <= risk.keys()
    for id, slope in slopes.items():
        # A boundary that is a little off moves a risk at first order.
        scale = max(abs(other) for name, other in slopes.items() if name[:8] == id[:8])
        assert_close(risk[id], slope, 0.005 * scale)
        assert risk[id]["std_error"] < 0.01 * scale


def test_with_no_volatility_it_is_the_best_of_its_swaps():
    trades = [bermudan(fixed_rate=0.035)]
    trades += [swap(str(y), start=f"{y}-12-23", maturity="2032-12-23") for y in range(2027, 2032)]
    trades = [trade | {"fixed_rate": 0.035} for trade in trades]
    job = book_price(small_market(), trades, models={"USD": {"sigma": 0}}, simulation=SIMULATION)
    option, *swaps = (trade["value"]["value"] for trade in job["result"]["trades"].values())
    assert option == pytest.approx(max(swaps), rel=1e-9)


def test_a_swaption_that_no_sigma_meets_is_warned_of_once_and_has_no_vega():
    market = small_market(vol__USD_SOFR__1Y__5Y=0.012, vol__USD_SOFR__2Y__5Y=0.005)
    trade = bermudan(exercise=["2027-12-21", "2028-12-21"])
    job = book_price(market, [trade], risk=True, simulation=SIMULATION)
    assert warning_codes(job) == ["swaption_not_met"]
    assert "vol/USD-SOFR/2Y/5Y" in job["diagnostics"]["warnings"][0]
    assert job["result"]["risk"]["vol/USD-SOFR/1Y/5Y"]["value"] > 1e6
    assert job["result"]["risk"].get("vol/USD-SOFR/2Y/5Y", {"value": 0})["value"] == 0


def test_a_volatility_above_any_price_is_refused_by_its_quote():
    trade = bermudan([2056, 2057], start="2056-12-23", maturity="30Y")
    found = refusals(small_market(vol__USD_SOFR__30Y__30Y=0.06), [trade])
    assert "no Hull–White sigma reaches" in found["market.quotes.vol/USD-SOFR/30Y/30Y"]
