"""Risk of a collateralised netting set that holds an option with no formula."""

import math

import numpy as np
import pytest
from scipy.stats import norm, qmc

from tests.analyses.book_cva.support import QUOTES, option, run, swap, years

GRID = ["6M", "12M", "18M"]
THRESHOLD, MARGIN_PERIOD = {"threshold": 20000}, {"margin_period_days": 14}
AGREEMENTS = {
    "threshold": THRESHOLD,
    "margin period": MARGIN_PERIOD,
    "both": THRESHOLD | MARGIN_PERIOD,
}


def script(*events, **fields):
    events = [{"times": times, "code": code} for times, code in events]
    terms = {"underlying": "SX5E", "maturity": "2Y", "quantity": 100}
    return {"type": "script", "events": events} | terms | fields


PUT = script((1, "pay(max(5000 - spot(), 0))"))
GEOMETRIC = script(
    (5, "mean += log(spot()) / 5"), (1, "pay(max(5000 - exp(mean), 0))"), variables={"mean": 0}
)
BERMUDAN = swap(type="swaption", exercise=["2027-12-17", "2028-12-19"], start="2027-12-21")


def result(trades, collateral, paths=2**16, **fields):
    fields = {"terms": {"collateral": collateral}, "pfe_levels": [], "grid": GRID} | fields
    return run(trades, paths=paths, **fields)["result"]


def assert_agree(risk, truth, precision, bias):
    """Within four errors and a bias. That and `precision`, which caps the error, are relative."""
    error, size = math.hypot(risk["std_error"], truth.get("std_error", 0.0)), abs(truth["value"])
    assert abs(risk["value"] - truth["value"]) <= 4 * error + bias * size, (risk, truth)
    assert error <= precision * size, (risk, truth)


def assert_as_bumped(trades, collateral, ids, bias=0.02, **fields):
    """The bias is for the bump: its width, its own noise and its regressions'."""
    risk = result(trades, collateral, 2**18, risk=True, **fields)["risk"]
    for id in ids:
        step = 0.04 * QUOTES[id]
        up, down = (
            result(trades, collateral, quotes={id: QUOTES[id] + s}, **fields)["cva"]["value"]
            for s in (step, -step)
        )
        assert_agree(risk[id], {"value": (up - down) / (2 * step)}, 0.025, bias)


@pytest.mark.parametrize("name", AGREEMENTS)
def test_a_script_against_a_bump_and_refit(name):
    """A refitted vega varies by about 3% from seed to seed. Exact values are a closer test."""
    assert_as_bumped([PUT], AGREEMENTS[name], ["equity/EUR/SX5E", "vol/SX5E"], bias=0.05)


@pytest.mark.parametrize("name", AGREEMENTS)
def test_a_bermudan_swaption_against_a_bump_and_refit(name):
    ids = ["rate/USD-SOFR/10Y", "vol/USD-SOFR/1Y/5Y"]
    assert_as_bumped([BERMUDAN], AGREEMENTS[name], ids, bias=0.01, models={})


def geometric_cva(sigma, threshold=0, margin_period_days=0):
    """Of `GEOMETRIC`, with no rates or dividends. Its future values are Black's formula."""
    fixings = np.arange(1, 6) * years("2028-12-21") / 5
    grid = np.array([years(day) for day in ("2027-06-21", "2027-12-21", "2028-06-21")])
    calls = grid - margin_period_days / 365
    times = np.unique([*fixings, *grid, *calls])
    normals = norm.ppf(qmc.Sobol(len(times), seed=1).random(2**16))
    motions = np.cumsum(normals * np.diff(times, prepend=0) ** 0.5, axis=1)
    logs = sigma * motions - sigma**2 * times / 2

    def value(time):
        left = (fixings - time).clip(0)
        mean = logs[:, np.searchsorted(times, fixings.clip(max=time))].mean(axis=1)
        mean -= sigma**2 * left.mean() / 2
        deviation = sigma * np.minimum.outer(left, left).mean() ** 0.5
        paid = np.exp(mean + deviation**2 / 2) * norm.cdf(-mean / deviation - deviation)
        return 100 * 5000 * (norm.cdf(-mean / deviation) - paid)

    exposures = [
        (value(time) - (value(call) - threshold).clip(0)).clip(0).mean()
        for time, call in zip(grid, calls, strict=True)
    ]
    return -0.7 * np.diff(np.exp(-0.04 * grid), prepend=1) @ exposures


@pytest.mark.parametrize("name", AGREEMENTS)
def test_a_path_dependent_scripts_vega_against_exact_future_values(name):
    """The bias of 1% is the regression's."""
    terms, quotes = AGREEMENTS[name], {"dividend_yield/SX5E": 0.0}
    quotes |= {f"rate/EUR-ESTR/{tenor}": 0.0 for tenor in ("1Y", "3Y", "10Y")}
    fields = {"quotes": quotes, "currency": "EUR", "models": {"EUR": {"sigma": 0}}}
    vega = result([GEOMETRIC], terms, 2**18, risk=True, **fields)["risk"]["vol/SX5E"]
    truth = (geometric_cva(0.201, **terms) - geometric_cva(0.199, **terms)) / 0.002
    assert_agree(vega, {"value": truth}, 0.005, bias=0.01)


def test_a_branch_shares_its_paths_extremes_between_the_steps():
    lookback = option("lookback", monitoring="continuous")
    assert_as_bumped([lookback], MARGIN_PERIOD, ["vol/SX5E"])


@pytest.mark.parametrize(
    ("collateral", "fields"),
    [
        (MARGIN_PERIOD, {"grid": ["1W", "6M", "190D", "18M"]}),
        (MARGIN_PERIOD | {"minimum_transfer": 15000}, {}),
    ],
    ids=["overlapping margin periods", "minimum transfer"],
)
def test_a_netted_script_against_the_same_option_in_closed_form(collateral, fields):
    """The swap moves the exposure, and the script's regression does not see it. The bias of 1% is
    the regression's."""
    tie = {"correlation": 0.4, "asset": "SX5E"}
    fields = fields | {"terms": {"collateral": collateral, "wrong_way": tie}, "risk": True}
    ours, exact = (
        result([trade, swap(notional=5e5)], collateral, 2**18, **fields)["risk"]
        for trade in (PUT, option())
    )
    for id in ("vol/SX5E", "fx/EURUSD", "hazard/BOLT"):
        assert_agree(ours[id], exact[id], 0.1, bias=0.01)


def test_a_jump_in_the_last_payment_against_a_digital_in_closed_form():
    digital = script((1, "if spot() < 5000:\n    pay(1)"))
    ours, exact = (
        result([trade], MARGIN_PERIOD | {"threshold": 30}, 2**19, risk=True)["risk"]
        for trade in (digital, option("digital"))
    )
    id = "equity/EUR/SX5E"
    assert_agree(ours[id], exact[id], 0.1, bias=0.01)
