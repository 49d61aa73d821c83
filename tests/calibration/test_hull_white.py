"""The fit of σ(t) to co-terminal swaptions: against QuantLib, its risk, and its failures."""

import numpy as np
import pytest
import QuantLib as ql

from mcrisk.calibration.hull_white import HullWhiteFit, coterminal_swaps
from mcrisk.dates.days import add_months, to_date
from mcrisk.graph import constant, path_input
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.market import Market
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.errors import Refusal
from tests.books.quantlib_book import ACT_365, DAY_COUNTS, day, quantlib_market
from tests.books.samples import AS_OF, rate_quotes

INDEX = "EUR-EURIBOR-6M"
TENORS = ["1Y", "3Y", "7Y", "30Y"]
CURVES = rate_quotes("EUR-ESTR", TENORS) | rate_quotes(INDEX, TENORS)


def market(volatilities):
    named = {f"vol/{INDEX}/{place}": value for place, value in volatilities.items()}
    return {"as_of": str(AS_OF), "quotes": CURVES | named}


def setting(volatilities, expiries=(1, 2, 4), end=7):
    """The market's graph, and swaps from some whole years to one end."""
    table = QuoteTable(Market.model_validate(market(volatilities)))
    *days, maturity = add_months(np.array(table.as_of), 12 * np.array([*expiries, end]))
    swaps = coterminal_swaps(table.conventions, INDEX, np.array(days), maturity + 2)
    return MarketGraph(table, "EUR"), swaps


def quantlib_volatilities(expiries, maturity, sigmas, kappa):
    """At-the-money normal volatilities under QuantLib's Gaussian short-rate model."""
    with quantlib_market(market({}), "EUR") as peer:
        index, discounting = peer.indices[INDEX], peer.discounting["EUR"]
        dates = [day(str(to_date(expiry))) for expiry in expiries]
        numbers = [ql.makeQuoteHandle(x) for x in sigmas], [ql.makeQuoteHandle(kappa)]
        model = ql.Gsr(discounting, dates[:-1], *numbers, 10.0)
        for date in dates:
            start = index.valueDate(ql.TARGET().adjust(date))
            terms = {"effectiveDate": start, "terminationDate": day(str(to_date(maturity)))}
            terms |= {"fixedLegTenor": ql.Period("1Y"), "fixedLegDayCount": DAY_COUNTS["30E/360"]}
            terms["discountingTermStructure"] = discounting
            # The engine forecasts over the index's own period, not the coupon's, so its forward is
            # a little off the strike. That cancels in a straddle.
            straddle = 0.0
            for side in (ql.Swap.Payer, ql.Swap.Receiver):
                zero = ql.Period("0D")
                swap = ql.MakeVanillaSwap(zero, index, None, zero, swapType=side, **terms)
                swaption = ql.Swaption(swap, ql.EuropeanExercise(date))
                swaption.setPricingEngine(
                    ql.Gaussian1dSwaptionEngine(model, 512, 8.0, True, False, discounting)
                )
                straddle += swaption.NPV()
            annuity, time = 1e4 * abs(swap.fixedLegBPS()), ACT_365.yearFraction(peer.today, date)
            yield 0.5 * straddle / annuity * np.sqrt(2 * np.pi / time)


@pytest.mark.parametrize("seed", range(4))
def test_it_recovers_the_sigmas_that_made_its_quotes(seed):
    random = np.random.default_rng(seed)
    sigmas, kappa = random.uniform(0.004, 0.015, 3), random.uniform(-0.02, 0.2)
    _, swaps = setting({})
    quotes = quantlib_volatilities(swaps.expiries, swaps.flows.ends.max(), sigmas, kappa)
    graph, swaps = setting(dict(zip(["1Y/6Y", "2Y/5Y", "4Y/3Y"], quotes, strict=True)))
    fit = HullWhiteFit(swaps, graph, kappa)
    # QuantLib integrates on a grid, with an error of about 1e-5 of a price.
    assert fit.sigmas.value == pytest.approx(sigmas, rel=3e-4)
    assert np.abs(fit.errors.value).max() < 1e-12
    assert not fit.warnings


def test_its_adjoint_agrees_with_refitting_each_scenario_as_a_path():
    graph, swaps = setting({"1Y/2Y": 0.008, "1Y/10Y": 0.007, "5Y/2Y": 0.009, "5Y/10Y": 0.0075})
    weights, count = np.array([1.0, -2.0, 3.0]), len(graph.quotes)
    (risk,) = adjoints({HullWhiteFit(swaps, graph, 0.03).sigmas: constant(weights)}, [graph.quotes])

    quotes = path_input(count)
    sigmas = HullWhiteFit(swaps, graph.with_quotes(quotes), 0.03).sigmas
    moved = graph.quotes.value[:, None] + 1e-6 * np.hstack([np.eye(count), -np.eye(count)])
    tile = Tile(Program([sigmas]), 2 * count, {quotes: moved})
    tile.run()
    up, down = np.split(weights @ tile[sigmas], 2)
    assert risk.value == pytest.approx((up - down) / 2e-6, abs=1e-6)
    assert np.abs(risk.value[-4:]).min() > 0.01  # each volatility


def test_a_volatility_that_falls_too_fast_is_missed_and_named():
    graph, swaps = setting({"1Y/5Y": 0.012, "2Y/5Y": 0.006, "4Y/5Y": 0.009})
    fit = HullWhiteFit(swaps, graph, 0.03)
    assert fit.sigmas.value[1] == 0
    # The first year's variance, spread over two and decayed for one.
    assert fit.errors.value == pytest.approx([0, 0.012 / 2**0.5 - 0.006, 0], rel=0.07, abs=1e-12)
    (warning,) = fit.warnings
    assert warning.code == "swaption_not_met"
    assert f"vol/{INDEX}/2Y/5Y" in warning.message


def test_a_volatility_above_any_price_is_refused():
    graph, swaps = setting({"30Y/30Y": 0.06}, expiries=[30], end=60)
    with pytest.raises(Refusal, match=f"no Hull–White sigma reaches .*vol/{INDEX}/30Y/30Y"):
        HullWhiteFit(swaps, graph, 0.03)


def test_a_volatility_of_zero_gives_no_sigma():
    fit = HullWhiteFit(*setting({"1Y/5Y": 0.0})[::-1], 0.03)
    assert fit.sigmas.value.max() < 1e-7
