"""Excess drifts move the undiscounted exposures to their real-world closed forms, and no price."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tests.analyses.book_cva import support as books
from tests.analyses.cva.support import assert_all_close, cva, refusal, values, warned
from tests.support.pricing import RATE, SPOT, VOLATILITY, black_scholes, multi_black_scholes, option

GRID = np.array([0.5, 1.0, 1.5])
CALL = option("vanilla", maturity=2)
CEV = {"type": "cev", "spot": SPOT, "sigma": 2.5, "beta": 0.5, "rate": RATE}
HIGH = ndtri(0.975)


def call_exposures(spot, volatility, drift):
    """EE and PFE. The call's real-world mean is its price at a spot that has had the drift."""

    def black(spots, left):
        deviations = volatility * np.sqrt(left)
        d1 = (np.log(spots / 105) + RATE * left) / deviations + deviations / 2
        return spots * ndtr(d1) - 105 * np.exp(-RATE * left) * ndtr(d1 - deviations)

    logs = (RATE + drift - volatility**2 / 2) * GRID + volatility * np.sqrt(GRID) * HIGH
    return black(spot * np.exp(drift * GRID), 2) * np.exp(RATE * GRID), black(
        spot * np.exp(logs), 2 - GRID
    )


@pytest.mark.parametrize(("valuation", "bias"), [("auto", 1e-9), ("regression", 0.01)])
def test_a_call(valuation, bias):
    plain, real = (
        cva(black_scholes(), CALL, GRID, valuation=valuation, sensitivities=True, **drifts)[
            "result"
        ]
        for drifts in ({}, {"excess_drifts": [0.08]})
    )
    mean, quantile = call_exposures(SPOT, VOLATILITY, 0.08)
    books.assert_near(real["profile"]["ee"], mean, 0.002, bias)
    books.assert_near(real["profile"]["pfe"][0], quantile, 0.01, bias)
    assert real["cva"]["value"] == pytest.approx(plain["cva"]["value"], rel=1e-9)
    discounted = values(plain["profile"]["discounted_ee"])
    assert values(real["profile"]["discounted_ee"]) == pytest.approx(discounted, rel=1e-9)


@pytest.mark.parametrize(("drifts", "own"), [([0.1, -0.05], -0.05), ([0.1, 0], 0)])
def test_each_correlated_asset_has_its_own_drift(drifts, own):
    job = cva(multi_black_scholes(), CALL | {"asset": 1}, GRID, excess_drifts=drifts)
    assert_all_close(job["result"]["profile"]["ee"], call_exposures(96, 0.2, own)[0])


def bond_ratios(speed, drift, times, maturity):
    """The short rate is higher by drift·B(t) on every path, which scales a bond's price."""
    return np.exp(
        -drift * np.expm1(-speed * times) * np.expm1(-speed * (maturity - times)) / speed**2
    )


def test_a_short_rate():
    model = {"type": "hull_white", "rate": RATE, "mean_reversion": 0.3, "sigma": 0.01}
    bond = {"type": "zero_coupon_bond", "maturity": 5}
    plain, real = (
        values(cva(model, bond, GRID, **drifts)["result"]["profile"]["ee"])
        for drifts in ({}, {"excess_drifts": [0.004]})
    )
    assert real / plain == pytest.approx(bond_ratios(0.3, 0.004, GRID, 5), rel=1e-9)


def test_a_books_drivers():
    bond = {"type": "bond", "currency": "EUR", "notional": 1e6, "coupon": 0, "start": "2026-01-05"}
    trades = [
        {"type": "equity", "underlying": "SX5E", "netting_set": "share"},
        bond | {"maturity": "2032-01-05", "netting_set": "bond"},
        books.option("barrier", barrier=4000, direction="down", knock="in", netting_set="put"),
    ]
    sets = {name: {"counterparty": "BOLT"} for name in ("share", "bond", "put")}
    plain, real = (
        books.run(trades, ["6M", "18M"], 1024, netting_sets=sets, **drifts)["result"]
        for drifts in ({}, {"excess_drifts": {"SX5E": 0.06, "EURUSD": -0.02, "EUR": 0.003}})
    )

    def ratios(name):
        before, after = (values(r["netting_sets"][name]["profile"]["ee"]) for r in (plain, real))
        return after / before

    times = np.array(plain["netting_sets"]["bond"]["profile"]["times"])
    # A higher euro rate raises the share's growth in euros, and lowers the euro's by as much.
    assert ratios("share") == pytest.approx(np.exp(0.04 * times), rel=1e-9)
    accrued = 0.003 * (times + np.expm1(-0.4 * times) / 0.4) / 0.4
    in_euros = bond_ratios(0.4, 0.003, times, books.years("2032-01-05"))
    assert ratios("bond") == pytest.approx(in_euros * np.exp(-0.02 * times - accrued), rel=1e-9)
    assert (ratios("put") < 0.9).all()
    assert real["cva"]["value"] == pytest.approx(plain["cva"]["value"], rel=1e-9)


def test_a_drift_beyond_the_regressions_paths_is_warned_of():
    job = cva(
        black_scholes(), CALL, GRID, {"paths": 512}, valuation="regression", excess_drifts=[0.4]
    )
    assert warned(job, "rest on an extrapolation")


@pytest.mark.parametrize(
    ("model", "fields", "words"),
    [
        (black_scholes(), {"excess_drifts": [0.1, 0.1]}, "one entry for each"),
        (black_scholes(), {"excess_drifts": [0.1], "valuation": "nested"}, "inner paths"),
        (black_scholes(volatility=0), {"excess_drifts": [0.1]}, "no volatility of 0"),
        (CEV, {"excess_drifts": [0.1]}, "need a Black–Scholes"),
    ],
)
def test_refusal(model, fields, words):
    field, message = refusal(model, CALL, GRID, **fields)
    assert field == "excess_drifts"
    assert words in message
