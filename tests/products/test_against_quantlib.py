import numpy as np
import pytest
import QuantLib as ql

from tests.support.pricing import (
    RATE,
    assert_price,
    black_scholes,
    multi_black_scholes,
    option,
    price,
)

pytestmark = [
    pytest.mark.parametrize("techniques", ["none", "auto"]),
    pytest.mark.parametrize("side", ["call", "put"]),
]
YIELD = 0.015
MODEL = black_scholes(dividend_yield=YIELD)
TODAY = ql.Date(1, 1, 2030)
EXPIRY = ql.EuropeanExercise(TODAY + 365)
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}
FIXINGS = [TODAY + 73 * i for i in range(1, 6)]


@pytest.fixture(autouse=True)
def _evaluation_date():
    settings = ql.Settings.instance()
    previous, settings.evaluationDate = settings.evaluationDate, TODAY
    yield
    settings.evaluationDate = previous


def process(spot=100, volatility=0.25, dividend_yield=YIELD):
    days = ql.Actual365Fixed()
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend_yield, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days)
        ),
    )


def value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def payoff(side, strike=105):
    return ql.PlainVanillaPayoff(SIDES[side], strike)


def european(its_payoff):
    return value(ql.VanillaOption(its_payoff, EXPIRY), ql.AnalyticEuropeanEngine(process()))


def test_vanilla(side, techniques):
    assert_price(price(MODEL, option("vanilla", option=side), techniques), european(payoff(side)))


def test_digital(side, techniques):
    job = price(MODEL, option("digital", option=side, cash=7), techniques)
    assert_price(job, european(ql.CashOrNothingPayoff(SIDES[side], 105, 7)))


@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize(("direction", "level"), [("down", 88), ("up", 125)])
def test_continuous_barrier(side, direction, level, knock, techniques):
    def analytic(its_knock, rebate):
        kind = getattr(ql.Barrier, direction.title() + its_knock.title())
        instrument = ql.BarrierOption(kind, level, rebate, payoff(side), EXPIRY)
        return value(instrument, ql.AnalyticBarrierEngine(process()))

    # QuantLib pays only a knock-in's rebate at maturity; a knock-out's is its complement.
    if_untouched = analytic("in", 2) - analytic("in", 0)
    rebate = if_untouched if knock == "in" else 2 * np.exp(-RATE) - if_untouched
    product = option(
        "barrier", option=side, barrier=level, direction=direction, knock=knock, rebate=2
    )
    assert_price(price(MODEL, product, techniques), analytic(knock, 0) + rebate)


@pytest.mark.parametrize("seasoning", [0, 12])
def test_fixed_lookback(side, seasoning, techniques):
    extreme = 100 + (seasoning if side == "call" else -seasoning)
    instrument = ql.ContinuousFixedLookbackOption(extreme, payoff(side), EXPIRY)
    product = option("lookback", option=side, running_extreme=extreme if seasoning else None)
    truth = value(instrument, ql.AnalyticContinuousFixedLookbackEngine(process()))
    assert_price(price(MODEL, product, techniques), truth)


@pytest.mark.parametrize("seasoning", [0, 12])
def test_floating_lookback(side, seasoning, techniques):
    extreme = 100 - (seasoning if side == "call" else -seasoning)
    floating = ql.FloatingTypePayoff(SIDES[side])
    instrument = ql.ContinuousFloatingLookbackOption(extreme, floating, EXPIRY)
    product = option("lookback", option=side, strike=None, running_extreme=extreme)
    truth = value(instrument, ql.AnalyticContinuousFloatingLookbackEngine(process()))
    assert_price(price(MODEL, product, techniques), truth)


@pytest.mark.parametrize("past", [[], [90.0, 112.0, 108.0]], ids=["new", "seasoned"])
def test_geometric_asian(side, past, techniques):
    instrument = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric, float(np.prod(past)), len(past), FIXINGS, payoff(side), EXPIRY
    )
    truth = value(instrument, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process()))
    product = option("asian", option=side, fixings=5, average="geometric", past_fixings=past)
    assert_price(price(MODEL, product, techniques), truth)


@pytest.mark.parametrize("of", ["best", "worst"])
def test_rainbow(side, of, techniques):
    extreme = (ql.MaxBasketPayoff if of == "best" else ql.MinBasketPayoff)(payoff(side))
    engine = ql.StulzEngine(process(100, 0.3, 0), process(96, 0.2, 0), 0.4)
    job = price(multi_black_scholes(), option("rainbow", option=side, of=of), techniques)
    # QuantLib's bivariate normal is good to about six decimals.
    assert_price(job, value(ql.BasketOption(extreme, EXPIRY), engine), bias=2e-4)
