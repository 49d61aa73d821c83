"""The finite differences that the other tests rely on, against QuantLib."""

import pytest
import QuantLib as ql

from tests.valuation.exercise.support import (
    DIVIDENDS,
    MODEL,
    american,
    assert_value,
    market,
    put,
    value,
)
from validation.american import ordinary_cells, reference_greeks, reference_price

DAYS = 360


def quantlib_price(model, product):
    """By its finite differences with dividends or Bermudan dates, else by its integral equation."""
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual360()

    def date(years):
        return today + round(DAYS * years)

    rate, carry = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.get(name, 0.0), basis))
        for name in ("rate", "dividend_yield")
    )
    flat = ql.BlackConstantVol(today, ql.NullCalendar(), model["volatility"], basis)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(model["spot"]), carry, rate, ql.BlackVolTermStructureHandle(flat)
    )
    maturity, count, paid = product["maturity"], product["exercise"], model.get("dividends", [])
    dividends = ql.DividendVector([date(d["time"]) for d in paid], [d["amount"] for d in paid])
    engine = ql.FdBlackScholesVanillaEngine(process, dividends, 1500, 600)
    if count == "american":
        exercise = ql.AmericanExercise(today, date(maturity))
        engine = (
            engine
            if paid
            else ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
        )
    else:
        exercise = ql.BermudanExercise([date(maturity * (i + 1) / count) for i in range(count)])
    side = ql.Option.Put if product["option"] == "put" else ql.Option.Call
    contract = ql.VanillaOption(ql.PlainVanillaPayoff(side, product["strike"]), exercise)
    contract.setPricingEngine(engine)
    return contract.NPV()


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (MODEL, put(12)),
        (MODEL, put("american")),
        (market(100, 0.01, 0.1), american("put", 100)),
        (market(100, 0.6, 0.05, 0.03), american("call", 100, 10)),
        (MODEL | {"dividends": DIVIDENDS}, put("american")),
        (MODEL | {"spot": 42, "dividends": DIVIDENDS}, american("call", 40)),
    ],
)
def test_prices(model, product):
    assert reference_price(model, product) == pytest.approx(quantlib_price(model, product), 3e-4)


def test_greeks():
    model, product, day = market(90, 0.2, 0.05), american("put", 100), 1 / DAYS

    def moved(field, bump):
        return [
            quantlib_price(model | {field: model[field] + s * bump}, product) for s in (1, 0, -1)
        ]

    spots, volatilities, rates = moved("spot", 0.2), moved("volatility", 1e-3), moved("rate", 1e-4)
    sooner, later = (quantlib_price(model, product | {"maturity": 1 + s * day}) for s in (-1, 1))
    expected = {
        "price": spots[1],
        "delta": (spots[0] - spots[2]) / 0.4,
        "gamma": (spots[0] - 2 * spots[1] + spots[2]) / 0.04,
        "vega": (volatilities[0] - volatilities[2]) / 2e-3,
        "rho": (rates[0] - rates[2]) / 2e-4,
        "theta": (sooner - later) / (2 * day),
    }
    assert reference_greeks(model, product) == pytest.approx(expected, 1e-3)


def test_an_ordinary_request_has_its_true_value():
    cells = list(ordinary_cells(2, seed=3))
    assert cells == list(ordinary_cells(2, seed=3)) != list(ordinary_cells(2, seed=4))
    for cell in cells:
        assert_value(value(cell.request["model"], cell.request["product"])["price"], cell.truth)
