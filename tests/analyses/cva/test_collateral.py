"""Each term of a collateral agreement, against margin calls made one by one."""

import numpy as np
import pytest
from scipy.stats import norm

import mcrisk
from tests.analyses.cva.equity_reference import (
    CALL,
    FORWARD,
    GRID,
    MODEL,
    call,
    discount,
    forward,
    simulate,
)
from tests.analyses.cva.support import (
    assert_near_mean,
    assert_profile,
    cva,
    loss_rates,
    swap,
    swaption,
    values,
    warned,
)
from tests.models.catalogue import model

TRADES = [(2, CALL), (-1.5, FORWARD | {"strike": 95})]
DEFLATORS = discount(GRID[:, None])
AGREEMENTS = {
    "threshold": {"threshold": 4},
    "minimum transfer": {"minimum_transfer": 3},
    "amount held": {"independent_amount": 1.5, "threshold": 4},
    "amount posted": {"independent_amount": -1.5, "threshold": 4},
    "margin period": {"margin_period_days": 14},
    "margin period from before today": {"margin_period_days": 100},
    "all": {
        "threshold": 2,
        "minimum_transfer": 1,
        "independent_amount": 0.5,
        "margin_period_days": 20,
    },
}


def trade_values(times):
    """`[trade, time, path]`."""
    prices, times = simulate(times, paths=2**15), times[:, None]
    return np.array([2 * call(prices, times), -1.5 * forward(prices, times, strike=95)])


def uncovered(threshold=0, minimum_transfer=0, independent_amount=0, margin_period_days=0):
    calls = (GRID - margin_period_days / 365).clip(0)
    net = trade_values(np.concatenate([GRID, [0], calls])).sum(axis=0)
    due = np.sign(net[4:]) * (abs(net[4:]) - threshold).clip(0)
    balances = [due[0]]
    for wanted in due[1:]:
        is_called = abs(wanted - balances[-1]) >= minimum_transfer
        balances.append(np.where(is_called, wanted, balances[-1]))
    return net[:4] - np.array(balances[1:]) - independent_amount


@pytest.mark.parametrize("name", AGREEMENTS)
def test_exposure_after_collateral(name):
    job = cva(MODEL, TRADES, GRID, collateral=AGREEMENTS[name])
    assert_profile(job, uncovered(**AGREEMENTS[name]), DEFLATORS)
    result = job["result"]
    assert values(result["contributions"]).sum() == pytest.approx(result["cva"]["value"])


def test_regression_under_a_margin_period():
    terms = AGREEMENTS["margin period"]
    job = cva(MODEL, TRADES, GRID, collateral=terms, valuation="regression")
    assert_profile(job, uncovered(**terms), DEFLATORS, 0.01, 0.15)  # of about 0.7 and 5


@pytest.mark.parametrize("days", [1, 10])
@pytest.mark.parametrize(("kind", "bias"), [("vanilla", 0.002), ("digital", 0.015)])
def test_a_regressions_noise_is_not_taken_for_exposure(kind, bias, days):
    """Against quadrature over the price at the call, and its move up to the close-out."""
    volatility, rate, maturity, lag, grid = 0.3, 0.03, 5.0, days / 365, np.arange(1, 10) / 2

    def value(spot, time):
        deviation, discount = (
            volatility * (maturity - time) ** 0.5,
            np.exp(-rate * (maturity - time)),
        )
        d2 = np.log(spot / discount / 100) / deviation - deviation / 2
        cash = discount * norm.cdf(d2)
        return cash if kind == "digital" else spot * norm.cdf(d2 + deviation) - 100 * cash

    def growth(years):
        return np.exp((rate - volatility**2 / 2) * years + volatility * years**0.5 * z)

    z = np.linspace(-7, 7, 561)
    weights, truth = norm.pdf(z) * (z[1] - z[0]), 0.0
    for time in grid:
        at_call = 100 * growth(time - lag)[:, None]
        exposure = np.maximum(value(at_call * growth(lag), time) - value(at_call, time - lag), 0)
        default = np.exp(-0.02 * (time - 0.5)) - np.exp(-0.02 * time)
        truth += 0.6 * default * np.exp(-rate * time) * (weights @ exposure @ weights)
    request = {
        "model": {"type": "black_scholes", "spot": 100, "volatility": volatility, "rate": rate},
        "trades": [{"product": {"type": kind, "option": "call", "strike": 100, "maturity": 5}}],
        "grid": grid.tolist(),
        "counterparty": {"hazard": 0.02},
        "collateral": {"margin_period_days": days},
        "valuation": "regression",
        "simulation": {"paths": 2**15, "seed": 1},
    }
    found = mcrisk.run("cva", request)["result"]["cva"]
    assert found["std_error"] < 0.004 * truth
    assert found["value"] == pytest.approx(truth, abs=4 * found["std_error"] + bias * truth)


def test_a_regression_on_too_few_paths_says_how_far_it_moves_the_cva():
    fields = {"collateral": {"margin_period_days": 1}, "valuation": "regression"}
    job = cva(MODEL, TRADES, GRID, regression_paths=1024, **fields)
    exact = cva(MODEL, TRADES, GRID, collateral=fields["collateral"])["result"]["cva"]["value"]
    (size,) = [
        warning["size"]
        for warning in job["diagnostics"]["warning_details"]
        if (warning["code"], warning["figure"]) == ("regression_noise", "cva")
    ]
    assert 0.3 < size / abs(job["result"]["cva"]["value"] - exact) < 3


def test_full_collateral_leaves_nothing():
    result = cva(MODEL, TRADES, GRID, collateral={}, own={"hazard": 0.1})["result"]
    figures = [result["cva"], result["dva"], *result["contributions"], *result["profile"]["pfe"][1]]
    assert not values(figures).any()


def test_trades_share_a_threshold_in_proportion_to_their_values():
    each = trade_values(GRID)
    net = each.sum(axis=0)
    shares = cva(MODEL, TRADES, GRID, collateral={"threshold": 4})["result"]["contributions"]
    for share, own in zip(shares, each, strict=True):
        assert_near_mean(share, loss_rates(GRID) @ (DEFLATORS * own * net.clip(0, 4) / net))


CAP = {"type": "cap", "option": "call", "strike": 0.03, "start": 0, "end": 2}
NOTE = {"type": "autocallable", "maturity": 1, "observations": 2, "initial_levels": [100]}
NOTE |= {"coupon_barrier": 0.9, "coupon": 0.05, "knock_in_barrier": 0.8}


@pytest.mark.parametrize(
    ("trade", "paying", "quiet"),
    [
        (swap(), 1.01, 1.04),
        (swap(), 1.5, 1.49),
        (swap(start=1), 2, 1.01),
        (swaption(), 2.51, 1.01),
        (CAP | {"payments_per_year": 4}, 0.76, 0.8),
        (FORWARD, 1, 0.99),
        (NOTE, 0.51, 0.6),
        (CALL | {"option": "put", "exercise": [0.5]}, 0.51, 0.6),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else value,
)
def test_a_payment_in_a_margin_period_is_warned_of(trade, paying, quiet):
    fields = model("hull_white") if trade["type"] in ("swap", "swaption", "cap") else MODEL
    for time in (paying, quiet):
        job = cva(fields, trade, [time], {"paths": 256}, collateral={"margin_period_days": 10})
        assert warned(job, "A payment falls in a margin period") == (time == paying)
