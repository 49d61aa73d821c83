"""Families of products that have no class here, written as scripts, against QuantLib's formulas."""

import pytest
import QuantLib as ql

from tests.support.pricing import RATE, assert_price, black_scholes, multi_black_scholes, price
from tests.support.scripts import script

TODAY = ql.Date(15, 1, 2025)
HALF, END = TODAY + 180, TODAY + 360
EXPIRY = ql.EuropeanExercise(END)
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 105)


def process(spot=100.0, volatility=0.25):
    days = ql.Actual360()
    rates = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (0.0, RATE)]
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days)
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(quote, *rates, ql.BlackVolTermStructureHandle(surface))


def european(payoff):
    return ql.VanillaOption(payoff, EXPIRY), ql.AnalyticEuropeanEngine(process())


def pair():
    return process(100, 0.3), process(96, 0.2), 0.4


FAMILIES = {
    "gap": (
        script(([1], "pay(spot() - 110 if spot() > 100 else 0)")),
        lambda: european(ql.GapPayoff(ql.Option.Call, 100, 110)),
    ),
    "asset or nothing": (
        script(([1], "pay(spot() * (spot() < 95))")),
        lambda: european(ql.AssetOrNothingPayoff(ql.Option.Put, 95)),
    ),
    "simple chooser": (  # by parity, the call is the dearer one above the discounted strike
        script(
            ([0.5], "is_call = spot() > 105 * exp(-0.04 * 0.5)"),
            ([1], "pay(max(spot() - 105 if is_call else 105 - spot(), 0))"),
            is_call=0,
        ),
        lambda: (
            ql.SimpleChooserOption(HALF, 105, EXPIRY),
            ql.AnalyticSimpleChooserEngine(process()),
        ),
    ),
    "forward start": (
        script(([0.5], "k = 0.9 * spot()"), ([1], "pay(max(k - spot(), 0))"), k=0),
        lambda: (
            ql.ForwardVanillaOption(0.9, HALF, ql.PlainVanillaPayoff(ql.Option.Put, 0), EXPIRY),
            ql.ForwardEuropeanEngine(process()),
        ),
    ),
    "geometric average strike": (
        script(
            ([0, 0.25, 0.5, 0.75, 1], "g *= spot() ** 0.2"), ([1], "pay(max(spot() - g, 0))"), g=1
        ),
        lambda: (
            ql.DiscreteAveragingAsianOption(
                ql.Average.Geometric, 1.0, 0, [TODAY + 90 * i for i in range(5)], CALL, EXPIRY
            ),
            ql.AnalyticDiscreteGeometricAverageStrikeAsianEngine(process()),
        ),
    ),
    "writer extensible": (
        script(
            ([0.5], "if spot() > 105:\n  pay(spot() - 105)\n  stop()"),
            ([1], "pay(max(spot() - 95, 0))"),
        ),
        lambda: (
            ql.WriterExtensibleOption(
                CALL, ql.EuropeanExercise(HALF), ql.PlainVanillaPayoff(ql.Option.Call, 95), EXPIRY
            ),
            ql.AnalyticWriterExtensibleOptionEngine(process()),
        ),
    ),
    "exchange of two assets": (
        script(([1], "pay(max(3 * spot(0) - 2 * spot(1), 0))")),
        lambda: (ql.MargrabeOption(3, 2, EXPIRY), ql.AnalyticEuropeanMargrabeEngine(*pair())),
    ),
    "two-asset correlation": (
        script(([1], "if spot(0) > 105:\n  pay(max(spot(1) - 90, 0))")),
        lambda: (
            ql.TwoAssetCorrelationOption(ql.Option.Call, 105, 90, EXPIRY),
            ql.AnalyticTwoAssetCorrelationEngine(
                *pair()[:2], ql.QuoteHandle(ql.SimpleQuote(pair()[2]))
            ),
        ),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family(name):
    ql.Settings.instance().evaluationDate = TODAY
    product, build = FAMILIES[name]
    instrument, engine = build()
    instrument.setPricingEngine(engine)
    model = multi_black_scholes() if "spot(1)" in str(product) else black_scholes()
    assert_price(price(model, product), instrument.NPV(), precision=0.003)
