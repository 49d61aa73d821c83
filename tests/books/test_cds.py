"""Standard CDS against QuantLib's ISDA engine, on ordinary and awkward days."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

from tests.books.credit_samples import SPREADS, cds, credit_market, figures
from tests.books.quantlib_book import ACT_360, ACT_365, day, quantlib_market
from tests.books.samples import book_price, refusals, warning_codes

AWKWARD_DAYS = [
    *(date(2027, 3, 18) + timedelta(n) for n in range(6)),  # the roll, on a Saturday
    *(date(2027, 9, 19) + timedelta(n) for n in range(3)),  # the roll, on a Monday
    *(date(2028, 6, 18) + timedelta(n) for n in range(3)),  # a coupon date, on a Tuesday
    date(2028, 2, 29),
]
RANDOM_DAYS = [
    date(2024, 1, 1) + timedelta(n) for n in np.random.default_rng(1).integers(0, 3000, 8).tolist()
]


def quantlib_cds(today, maturity, coupon, side="buyer"):
    end = day(maturity) if "-" in maturity else None
    end = end or ql.cdsMaturity(today, ql.Period(maturity), ql.DateGeneration.CDS2015)
    rules = ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
    return ql.CreditDefaultSwap(
        ql.Protection.Buyer if side == "buyer" else ql.Protection.Seller,
        *(1e7, coupon, ql.Schedule(today, end, ql.Period("3M"), *rules), ql.Following, ACT_360),
        *(True, True, today, ql.FaceValueClaim(), ql.Actual360(True), True, today),
    )


def quantlib_engine(market, name):
    """Its hazard rates are found one after another, by Brent's method on the engine itself."""
    recovery = market.by_prefix["recovery"].get(name, 0.4)
    discounting = market.discounting["USD"]
    dates, hazards = [market.today], []

    def engine(last):
        rates = [*hazards, last]
        curve = ql.HazardRateCurve(dates, [rates[0], *rates], ACT_365)
        curve.enableExtrapolation()
        return ql.IsdaCdsEngine(
            ql.DefaultProbabilityTermStructureHandle(curve), recovery, discounting
        )

    def miss(hazard, contract):
        contract.setPricingEngine(engine(hazard))
        return contract.fairSpread() - contract.runningSpread()

    for tenor, spread in SPREADS[name].items():
        contract = quantlib_cds(market.today, tenor, spread)
        dates.append(ql.as_coupon(contract.coupons()[-1]).accrualEndDate())
        hazards.append(brentq(miss, 1e-6, 2.0, args=(contract,), xtol=1e-14))
    return engine(hazards.pop())


@pytest.mark.parametrize("as_of", AWKWARD_DAYS + RANDOM_DAYS, ids=str)
def test_every_figure_is_the_isda_engines(as_of):
    """QuantLib ends the last period's accrual at default a day early, or up to a day late in a
    weekend. That is worth up to the coupon times the hazard rate times 1e-5 of the notional."""
    fields, year = credit_market(as_of), as_of.year
    maturities = ["6M", "4Y", "5Y", "15Y", f"{year + 1}-03-20", f"{year + 6}-09-20"]
    trades = [
        cds(f"{name} {maturity}", name=name, maturity=maturity, coupon=coupon, side=side)
        for name, coupon, side in (("ACME", 0.01, "buyer"), ("SHAKY", 0.05, "seller"))
        for maturity in maturities
    ]
    found = figures(book_price(fields, trades))
    with quantlib_market(fields) as market:
        engines = {name: quantlib_engine(market, name) for name in ("ACME", "SHAKY")}
        for trade in trades:
            theirs = quantlib_cds(market.today, trade["maturity"], trade["coupon"], trade["side"])
            theirs.setPricingEngine(engines[trade["name"]])
            ours, sign = found[trade["id"]], 1 if trade["side"] == "buyer" else -1
            rebate = theirs.accrualRebate()
            money, spread = (0.1, 2e-8) if trade["name"] == "ACME" else (10.0, 3e-6)
            dirty = theirs.defaultLegNPV() + theirs.couponLegNPV()
            clean = theirs.NPV() / market.discounting["USD"].discount(rebate.date())
            assert ours["value"] == pytest.approx(dirty, abs=money), trade["id"]
            assert ours["upfront"] == pytest.approx(clean, abs=money), trade["id"]
            assert ours["accrued"] == pytest.approx(-sign * rebate.amount(), abs=1e-6), trade["id"]
            assert ours["par_spread"] == pytest.approx(theirs.fairSpread(), abs=spread), trade["id"]


def test_a_quoted_contract_is_par_in_any_currency():
    trades = [
        cds(
            f"{name} {tenor} {currency}",
            name=name,
            maturity=tenor,
            coupon=spread,
            currency=currency,
        )
        for name, spreads in SPREADS.items()
        for tenor, spread in spreads.items()
        for currency in ("USD", "EUR")
    ]
    found = figures(book_price(credit_market(), trades, currency="EUR"))
    for trade in trades:
        assert found[trade["id"]]["par_spread"] == pytest.approx(trade["coupon"], abs=1e-12)
        assert found[trade["id"]]["upfront"] == pytest.approx(0.0, abs=1e-5)


@pytest.mark.parametrize(
    ("as_of", "maturity", "accrued_days", "days_in_all"),
    [
        (date(2028, 6, 19), "2028-06-20", 92, 93),  # the maturity is no coupon's first day
        (date(2027, 3, 19), "2027-03-20", 89, 90),  # from Monday 21 December to a Saturday
        (date(2027, 1, 15), "2027-05-07", 26, 138),  # off the standard dates: a short last period
        (date(2027, 3, 19), "2027-03-22", 89, 92),  # the Monday to which a coupon date moves
    ],
)
def test_the_last_days_accrue_through_the_maturity(as_of, maturity, accrued_days, days_in_all):
    """With no interest and no default, the value is the sum of the coupons."""
    market = {"as_of": str(as_of), "quotes": {"zero/USD-SOFR/1Y": 0.0, "hazard/ACME": 0.0}}
    found = figures(book_price(market, [cds(maturity=maturity, notional=36_000)]))["a"]
    expected = {"value": -days_in_all, "accrued": -accrued_days, "par_spread": 0.0}
    assert found == pytest.approx(expected | {"upfront": accrued_days - days_in_all})


def test_a_matured_trade_is_worth_nothing_and_needs_no_quotes():
    job = book_price(credit_market(), [cds(maturity="2026-12-21", name="GONE"), cds("b")])
    assert figures(job)["a"] == {"value": 0.0} and figures(job)["b"]["value"] > 1e5
    assert warning_codes(job) == ["trade_ended"]


def test_a_spread_that_may_be_a_percentage_is_warned_of():
    job = book_price(credit_market(changes={"cds/CDX/5Y": 0.6}), [cds(name="CDX")])
    assert figures(job)["a"]["par_spread"] == pytest.approx(0.6, abs=1e-12)
    assert warning_codes(job) == ["implausible_rate"]
    assert "cds/CDX/5Y" in job["diagnostics"]["warnings"][0]


def test_each_spread_that_no_hazard_rate_meets_is_named():
    changes = {"cds/ACME/3Y": 0.001, "cds/SHAKY/5Y": 0.9, "cds/LOW/1Y": 0.02, "cds/LOW/2Y": 0.005}
    trades = [cds(name, name=name) for name in ("ACME", "SHAKY", "LOW", "CDX")]
    errors = refusals(credit_market(changes=changes), trades)
    assert "cds/LOW/2Y = 0.005 needs a negative hazard" in errors.pop("market.quotes.cds/LOW/2Y")
    assert "negative hazard" in errors.pop("market.quotes.cds/ACME/3Y")
    assert "no hazard rate is high enough" in errors.pop("market.quotes.cds/SHAKY/5Y")
    assert errors == {}


@pytest.mark.parametrize(
    ("trade", "changes", "field", "cause"),
    [
        (cds(name="NOBODY"), {}, "trades.0.name", "cds/NOBODY/5Y or hazard/NOBODY"),
        (cds(), {"hazard/ACME": 0.01}, "trades.0.name", "both cds/ACME/6M and hazard/ACME"),
        (cds(), {"cds/ACME/366D": 0.004}, "trades.0.name", "end on one day"),
        (cds(), {f"cds/ACME/{n}Y": 0.02 for n in range(11, 31)}, "trades.0.name", "limit is 20"),
        (cds(coupon=100), {}, "trades.0.coupon", "basis points"),
        (cds(coupon=-0.01), {}, "trades.0.coupon", "at least 0"),
        (cds(maturity="1M"), {}, "trades.0.maturity", "ended on 2028-01-20"),
        (cds(maturity="51Y"), {}, "trades.0.maturity", "over 50 years"),
        (cds(currency="GBP"), {}, "trades.0", "rate/GBP-SONIA/5Y"),
        (cds(currency="CAD"), {}, "trades.0", "overnight index for CAD"),
        (cds(), {"cds/ACME/1M": 0.003}, "market.quotes.cds/ACME/1M", "must be after as_of"),
    ],
)
def test_bad_input_is_named(trade, changes, field, cause):
    assert cause in refusals(credit_market(date(2028, 3, 1), changes), [trade])[field]
