"""Tranches against a day-by-day sum, and the risk of all credit trades against bumps."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy import special, stats

from mcrisk.analyses.book_price.request import BookPriceRequest
from tests.books.credit_samples import BASE_CORRELATIONS, cds, credit_market, figures, tranche
from tests.books.quantlib_book import quantlib_market
from tests.books.samples import book_price, refusals, swap, warning_codes
from tests.books.test_cds import quantlib_cds
from tests.books.test_risk import scenario_values, trade_values, values


def base_losses(probabilities, detachment, count, recovery=0.35):
    """As a share of the index, by the trapezoidal rule over the factor."""
    correlation = np.interp(detachment, list(BASE_CORRELATIONS), list(BASE_CORRELATIONS.values()))
    z = np.linspace(-8, 8, 241)
    latent = special.ndtri(probabilities)[:, None] + np.sqrt(correlation) * z
    given = special.ndtr(latent / np.sqrt(1 - correlation))[..., None].clip(1e-200, 1 - 1e-16)
    defaults = np.arange(count + 1)
    left = (detachment - defaults * (1 - recovery) / count).clip(0)
    defaults = defaults[left > 0]
    logs = defaults * np.log(given) + (count - defaults) * np.log1p(-given)
    chances = special.comb(count, defaults) * np.exp(logs)
    return detachment - chances @ left[defaults] @ stats.norm.pdf(z) * (z[1] - z[0])


@pytest.mark.parametrize(
    ("attachment", "detachment", "count"), [(0, 0.03, 125), (0.05, 0.1, 125), (0.15, 1, 20)]
)
def test_the_legs_are_those_of_a_sum_over_days(attachment, detachment, count):
    fields = credit_market(date(2027, 2, 10))
    trade = tranche(
        "a", attachment, detachment, count=count, name="FLAT", maturity="2Y", coupon=0.05
    )
    job = book_price(fields, [trade])
    with quantlib_market(fields) as market:
        today, contract = market.today, quantlib_cds(market.today, "2Y", 0.05)
        days = np.arange(contract.protectionEndDate() - today + 1)
        curve = market.discounting["USD"]
        midday = np.array([curve.discount((day + 0.5) / 365) for day in days[:-1]])
        probabilities = 1 - np.exp(-0.02 * days / 365)
        upper, lower = (base_losses(probabilities, k, count) for k in (detachment, attachment))
        lost = (upper - lower) / (detachment - attachment)
        paid, premium = midday * np.diff(lost), 0.0
        for coupon in map(ql.as_fixed_rate_coupon, contract.coupons()):
            start = coupon.accrualStartDate() - today
            own = days[(days >= max(start, 1)) & (days < start + coupon.accrualDays())]
            premium += coupon.amount() * curve.discount(coupon.date()) * (1 - lost[own[-1]])
            premium += 1e7 * 0.05 / 360 * (own - start + 1) @ paid[own - 1]
        accrued = -contract.accrualRebate().amount()
        settlement = curve.discount(contract.accrualRebate().date())
    found, value = figures(job)["a"], 1e7 * paid.sum() - premium
    assert found["value"] == pytest.approx(value, abs=3.0)  # of 10,000,000
    assert found["accrued"] == pytest.approx(accrued)
    assert found["upfront"] == pytest.approx(value / settlement - accrued, abs=3.0)
    at_par = figures(book_price(fields, [trade | {"coupon": found["par_spread"]}]))["a"]
    assert at_par["upfront"] == pytest.approx(0.0, abs=1e-6)
    assert job["diagnostics"]["valuations"] == ["quadrature"] and not warning_codes(job)


def test_the_whole_index_with_no_recovery_is_its_cds():
    market = credit_market(changes={"recovery/ACME": 0.0, "base_correlation/ACME/0.1": 0.999})
    found = figures(book_price(market, [tranche("all", 0, 1, name="ACME"), cds("cds")]))
    assert found["all"] == pytest.approx(found["cds"], rel=1e-8)


def test_base_correlations_that_give_a_negative_loss_are_warned_of():
    market = credit_market(changes={"base_correlation/CDX/0.07": 0.9})
    job = book_price(market, [tranche("equity", 0, 0.03), tranche("mezzanine")])
    [warning] = job["diagnostics"]["warning_details"]
    assert (warning["code"], warning["figure"]) == ("tranche_arbitrage", "trades.mezzanine.value")
    assert figures(job)["mezzanine"]["par_spread"] < 0


@pytest.mark.parametrize(
    ("trade", "field", "cause"),
    [
        (tranche(name="ACME"), "name", "base_correlation/ACME/0.03"),
        (tranche("a", 3, 7), "detachment", "3% is 0.03"),
        (tranche("a", 0.07, 0.03), "detachment", "above the attachment"),
        (tranche(count=0), "count", "greater than or equal to 1"),
    ],
)
def test_bad_input_is_named(trade, field, cause):
    assert cause in refusals(credit_market(), [trade])[f"trades.0.{field}"]


BOOK = [
    cds("between", maturity="2031-03-20", quantity=-2),
    cds("same", maturity="2031-03-20", coupon=0.05),
    swap("swap"),
    cds("long", maturity="15Y", side="seller", currency="EUR"),
    cds("shaky", name="SHAKY", maturity="4Y"),
    cds("flat", name="FLAT", maturity="1Y"),
    tranche("equity", 0, 0.03),
    tranche("bespoke", 0.05, 0.1, maturity="7Y", currency="EUR", side="seller"),
    tranche("senior", 0.1, 1, name="FLAT", count=40, maturity="2Y"),
]


def checked_request():
    return BookPriceRequest.parse({"market": credit_market(), "trades": BOOK, "currency": "USD"})


def test_each_risk_of_each_trade_is_that_of_a_bump_and_a_new_bootstrap():
    result = book_price(credit_market(), BOOK, currency="USD", risk="by_trade")["result"]
    request, book_risk = checked_request(), values(result["risk"])
    today = request.market_graph.quotes.value
    by_trade = [values(trade["risk"]) for trade in result["trades"].values()]
    bumps = 1e-6 * np.eye(len(today))
    up, down = (scenario_values(request, today[:, None] + move) for move in (bumps, -bumps))
    for quote, expected in zip(request.table.quotes, (up - down).T / 2e-6, strict=True):
        found = [risk.get(quote.id, 0.0) for risk in by_trade]
        assert found == pytest.approx(expected, rel=1e-6, abs=0.1), quote.id
        assert book_risk.get(quote.id, 0.0) == pytest.approx(sum(found), rel=1e-9, abs=1e-4)
    assert book_risk.keys() == request.survey.quote_ids - {"rate/USD-SOFR/20Y"}
    assert {id for id in by_trade[0] if "ACME" in id} == {
        f"cds/ACME/{tenor}" for tenor in ("6M", "1Y", "3Y", "5Y")
    }


def test_a_scenario_is_its_market_built_alone_or_nan_where_there_is_none():
    request = checked_request()
    today, ids = request.market_graph.quotes.value, [trade["id"] for trade in BOOK]
    impossible = [
        ("cds/SHAKY/3Y", 0.01, {"shaky"}),
        ("hazard/FLAT", -0.001, {"flat", "senior"}),
        ("recovery/FLAT", 1.1, {"flat", "senior"}),
        ("base_correlation/CDX/0.15", 1.9, {"bespoke"}),
    ]
    scenarios = today[:, None] * np.random.default_rng(1).normal(1.0, 0.02, (len(today), 5))
    for path, (id, value, _) in enumerate(impossible, 1):
        scenarios[request.table.positions[id], path] = value
    together = scenario_values(request, scenarios)
    assert together[:, 0] == pytest.approx(trade_values(request, scenarios[:, 0]), abs=1e-4)
    for path, (_, _, lost) in enumerate(impossible, 1):
        assert {ids[row] for row in np.flatnonzero(np.isnan(together[:, path]))} == lost
