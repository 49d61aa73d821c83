"""The LIBOR market model on dates between those of its tenor, such as calendar months."""

from datetime import date

import numpy as np
import pytest

import mcrisk
from tests.support.pricing import assert_close, assert_price, request

FORWARDS = np.linspace(0.03, 0.06, 10)
LMM = {"type": "lmm", "accrual": 0.5, "forwards": FORWARDS.tolist(), "volatilities": 0.3}
SWAP = {"type": "swap", "side": "payer", "fixed_rate": 0.03}
SCHEME_BIAS = 2e-5
"""Of the predictor-corrector's drift, on a notional of 1."""


def bond(time):
    """Today's: the bond to the end of the time's period, grown back at that period's rate."""
    count = min(int(np.ceil(time / 0.5)), len(FORWARDS))
    return (1 + (0.5 * count - time) * FORWARDS[count - 1]) / np.prod(1 + 0.5 * FORWARDS[:count])


def swap_value(today, years):
    times = np.array([(date(year, 1, 15) - today).days / 365 for year in years])
    bonds = np.array([bond(time) for time in times])
    return bonds[0] - bonds[-1] - 0.03 * np.diff(times) @ bonds[1:]


def run(kind, fields, today):
    job = mcrisk.run(kind, fields | {"valuation_date": today})
    assert job["status"] == "succeeded", job["error"]
    return job


@pytest.mark.parametrize("maturity", [0.2, 1.3, 4.75, 5.005])
def test_a_bond_between_two_dates_of_the_tenor_is_a_martingale(maturity):
    fields = request(LMM, {"type": "zero_coupon_bond", "maturity": maturity}, ["sobol"])
    assert_price(mcrisk.run("price", fields), bond(maturity), SCHEME_BIAS, precision=1e-4)


@pytest.mark.parametrize("techniques", ["auto", ["sobol"]])
@pytest.mark.parametrize(("today", "last"), [(date(2027, 1, 15), 2032), (date(2026, 10, 7), 2031)])
def test_a_dated_swap_is_worth_its_bonds(today, last, techniques):
    swap = SWAP | {"start": "2027-01-15", "maturity": f"{last}-01-15"}
    job = run("price", request(LMM, swap, techniques), today)
    assert_price(job, swap_value(today, range(2027, last + 1)), SCHEME_BIAS, precision=1e-3)


def test_a_payer_swaption_less_a_receiver_is_the_swap():
    today, terms = date(2026, 10, 7), SWAP | {"start": "2029-01-15", "maturity": "2031-01-15"}
    trades = [
        {"product": terms | {"type": "swaption", "side": side}, "quantity": quantity}
        for side, quantity in (("payer", 1), ("receiver", -1))
    ]
    job = run("price", request(LMM, {"type": "portfolio", "trades": trades}, ["sobol"]), today)
    assert_price(job, swap_value(today, range(2029, 2032)), SCHEME_BIAS, precision=1e-3)


def test_a_dated_swaps_discounted_exposure_is_the_value_of_what_is_left():
    today = date(2027, 1, 15)
    fields = {
        "model": LMM,
        "trades": [{"product": SWAP | {"maturity": "2032-01-15"}}],
        "grid": ["2029-01-15", "2032-01-15"],
        "counterparty": {"hazard": 0.02},
        "simulation": {"paths": 2**14, "seed": 1},
    }
    profile = run("cva", fields, today)["result"]["profile"]
    positive, negative = profile["discounted_ee"][0], profile["discounted_ene"][0]
    net = {
        "value": positive["value"] - negative["value"],
        "std_error": positive["std_error"] + negative["std_error"],
    }
    assert net["std_error"] < 5e-4
    assert_close(net, swap_value(today, range(2029, 2033)), SCHEME_BIAS)
