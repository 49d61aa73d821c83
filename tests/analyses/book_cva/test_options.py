"""Options' future values. Until one pays, its discounted exposure is its price."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.analyses.book_cva.support import (
    MODELS,
    assert_near,
    euribor_swap,
    main_set,
    net_values,
    option,
    priced,
    run,
    swap,
    years,
)
from tests.support.pricing import codes

EARLY = ["1M", "7M", "23M"]
KNOWN_RATES = {name: {"sigma": 0} for name in MODELS}


@pytest.mark.parametrize(
    "trade",
    [
        option(),
        option(underlying="USDEUR", option="call", strike=0.8),
        option("digital"),
        {"type": "straddle", "underlying": "GBPUSD", "strike": 1.3, "maturity": "2Y"},
    ],
    ids=["put", "inverted pair", "digital", "straddle"],
)
def test_the_fitted_model_reprices_a_european_option(trade):
    found = main_set([trade], EARLY, 2**14)
    assert_near(net_values(found), [found["value"]["value"]] * 3, 2e-3)
    assert not any(figure["value"] for figure in found["profile"]["discounted_ene"])


@pytest.mark.parametrize(
    ("index", "kind", "strike"), [("USD-SOFR", "call", 0.04), ("EUR-EURIBOR-6M", "put", 0.026)]
)
def test_a_caplet_against_its_hull_white_price(index, kind, strike):
    """It is seen before its fixing, and after it."""
    terms = {"index": index, "notional": 1e6, "start": "2028-03-15"}
    terms["maturity"] = "3M" if index == "USD-SOFR" else "6M"
    leg = priced([swap(**terms)], cash_flows=True)["trades"]["t0"]["cash_flows"][-1]
    discount, (speed, sigma) = leg["present_value"] / leg["amount"], MODELS[index[:3]].values()
    start, end = years(leg["start"]), years(leg["end"])

    def variance(time):
        bonds = np.exp(-speed * max(start - time, 0)) - np.exp(-speed * (end - time))
        return (sigma * bonds / speed) ** 2

    last = end if index == "USD-SOFR" else years("2028-03-13")
    deviation = quad(variance, 0, last, points=[min(start, last)])[0] ** 0.5
    forward, struck = (1 + rate * leg["accrual"] for rate in (leg["rate"], strike))
    sign, d1 = 1 if kind == "call" else -1, np.log(forward / struck) / deviation + deviation / 2
    black = forward * norm.cdf(sign * d1) - struck * norm.cdf(sign * (d1 - deviation))
    cap = {"type": "cap", "option": kind, "strike": strike} | terms
    found = main_set([cap], ["1D", "2027-10-01", "2028-05-02"], 2**15)
    assert_near(net_values(found), [1e6 * discount * sign * black] * 3, 3e-3)


def test_a_swaption_that_ends_with_the_book_has_its_market_price():
    """After exercise it is a swap, which may be worth less than nothing."""
    terms = {"type": "swaption", "exercise": "2028-12-21", "maturity": "6Y"}
    rate = priced([swap(start="2028-12-26", maturity="6Y")])["trades"]["t0"]["par_rate"]["value"]
    found = main_set([swap(fixed_rate=rate, **terms)], [*EARLY, "2Y", "34M"], 2**15, models={})
    assert_near(net_values(found), [found["value"]["value"]] * 5, 3e-3, bias=5e-4)
    assert [figure["value"] > 100 for figure in found["profile"]["discounted_ene"]] == [
        0,
        0,
        0,
        0,
        1,
    ]


def test_a_bermudan_swaption_against_longstaff_schwartz():
    dates = [f"{year}-12-20" for year in range(2028, 2033)]
    trade = euribor_swap(type="swaption", exercise=dates, maturity="2033-12-27", side="receiver")
    job = run([trade | {"start": "2028-12-27", "fixed_rate": 0.032}], [*EARLY, "29M"], 2**15)
    found = job["result"]["netting_sets"]["main"]
    value = found["value"]
    assert job["diagnostics"]["valuations"] == ["lattice"]
    bias = 1e-3 + 4 * value["std_error"] / value["value"]  # the rule's loss, and the price's noise
    assert_near(net_values(found), [value["value"]] * 4, 4e-3, bias)


def test_a_script_by_regression_against_the_same_option_in_closed_form():
    """Under collateral every figure rests on the regression."""
    events = [{"times": 1, "code": "pay(max(5000 - spot(), 0))"}]
    script = {"type": "script", "underlying": "SX5E", "maturity": "2Y", "events": events}
    terms = {"counterparty": "BOLT", "collateral": {"margin_period_days": 14}}
    trades = [script | {"quantity": 100, "netting_set": "a"}, option(netting_set="b")]
    job = run(trades, ["6M", "12M", "18M"], netting_sets={"a": terms, "b": terms})
    regressed, exact = job["result"]["netting_sets"].values()
    assert job["diagnostics"]["valuations"] == ["regression", "closed_form"]
    assert regressed["cva"]["value"] == pytest.approx(exact["cva"]["value"], rel=0.01)
    for ours, truth in zip(regressed["profile"]["pfe"][0], exact["profile"]["pfe"][0], strict=True):
        assert ours["value"] == pytest.approx(truth["value"], rel=0.02)


def test_a_foreign_barrier_against_its_formula():
    """With no carry, a down-and-out call struck at its barrier is worth spot less strike."""
    zero = {f"rate/EUR-ESTR/{tenor}": 0.0 for tenor in ("1Y", "3Y", "10Y")}
    terms = {"option": "call", "strike": 4500, "barrier": 4500, "direction": "down", "knock": "out"}
    quotes = zero | {"dividend_yield/SX5E": 0.0}
    found = main_set([option("barrier", **terms)], EARLY, 2**14, quotes=quotes, models=KNOWN_RATES)
    rate = (
        priced([{"type": "equity", "underlying": "SX5E"}], quotes=quotes)["value"]["value"] / 5000
    )
    assert_near([*net_values(found), found["value"]], [100 * 500 * rate] * 4, 0.015)
    # After a month the price is lognormal, and one that is high has hardly met the barrier.
    in_euros = main_set(
        [option("barrier", **terms)], EARLY, quotes=quotes, models=KNOWN_RATES, currency="EUR"
    )
    deviation = 0.2 * (31 / 365) ** 0.5
    high = 5000 * np.exp(deviation * norm.ppf(0.975) - deviation**2 / 2)
    assert_near(in_euros["profile"]["pfe"][0][:1], [100 * (high - 4500)], 0.01, bias=0.01)


def test_an_american_put_against_the_lattice_and_its_exposure_ends_at_exercise():
    trade = option(exercise="american", maturity="1Y", underlying="USDEUR", strike=0.86)
    found = main_set([trade], ["1D", "11M"], 2**14, models=KNOWN_RATES)
    first, _ = net_values(found)
    assert_near([first], [found["value"]["value"]], 5e-3, bias=3e-3)
    terms = {"underlying": "EURUSD", "strike": 1.25, "maturity": "1Y"}
    early, kept = (
        net_values(main_set([option(exercise=exercise, **terms)], ["11M"], models=KNOWN_RATES))[0]
        for exercise in ("american", "european")
    )
    assert early["value"] < 0.5 * kept["value"]


def test_a_model_that_misses_an_options_quote_is_warned_of():
    cross = option(underlying="EURGBP", strike=0.87)
    assert "model_value_differs" in codes(run([cross], EARLY, 2**10, quotes={"vol/EURGBP": 0.2}))
    assert "model_value_differs" not in codes(run([option()], EARLY, 2**10))
