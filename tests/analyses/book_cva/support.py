"""A made-up market of three currencies, and a way to run `book-cva` on it."""

from datetime import date, timedelta

import numpy as np
import pytest

import mcrisk
from mcrisk.schema.errors import RequestError
from tests.books.samples import AS_OF, rate_quotes

MODELS = {
    "USD": {"mean_reversion": 0.03, "sigma": 0.01},
    "EUR": {"mean_reversion": 0.4, "sigma": 0.012},
    "GBP": {"mean_reversion": -0.02, "sigma": 0.008},
}
QUOTES = {
    "fx/EURUSD": 1.17,
    "fx/GBPUSD": 1.34,
    "equity/EUR/SX5E": 5000.0,
    "dividend_yield/SX5E": 0.02,
    "vol/EURUSD/1Y": 0.08,
    "vol/EURUSD/10Y": 0.11,
    "vol/GBPUSD": 0.12,
    "vol/SX5E": 0.2,
    "vol/USD-SOFR/1Y/5Y": 0.009,
    "vol/USD-SOFR/5Y/5Y": 0.0095,
    "vol/EUR-EURIBOR-6M/1Y/5Y": 0.008,
    "correlation/USD/EUR": 0.5,
    "correlation/USD/EURUSD": -0.3,
    "correlation/EUR/EURUSD": 0.25,
    "correlation/EURUSD/GBPUSD": 0.4,
    "correlation/GBP/GBPUSD": 0.2,
    "correlation/SX5E/EURUSD": -0.3,
    "correlation/SX5E/EUR": 0.3,
    "cds/ACME/1Y": 0.01,
    "cds/ACME/5Y": 0.015,
    "hazard/BOLT": 0.04,
    "recovery/BOLT": 0.3,
    "fixing/EUR-EURIBOR-6M/2026-10-13": 0.021,
} | {f"fixing/USD-SOFR/{AS_OF - timedelta(back)}": 0.037 for back in range(1, 40)}
for _index in ("USD-SOFR", "EUR-ESTR", "GBP-SONIA", "EUR-EURIBOR-6M"):
    QUOTES |= rate_quotes(_index, ["1Y", "3Y", "10Y"])


def years(day):
    return (date.fromisoformat(day) - AS_OF).days / 365


def book(trades, quotes=None, **fields):
    """The fields that `book-price` shares. A quote of None is left out."""
    quotes = {id: v for id, v in (QUOTES | (quotes or {})).items() if v is not None}
    return {
        "market": {"as_of": str(AS_OF), "quotes": quotes},
        "trades": [{"id": f"t{number}"} | trade for number, trade in enumerate(trades)],
        "currency": "USD",
        "models": MODELS,
    } | fields


def request(trades, grid, paths=2**13, terms=None, **fields):
    usual = {"netting_sets": {"main": {"counterparty": "BOLT"} | (terms or {})}, "grid": grid}
    return book(trades, **usual | {"simulation": {"paths": paths, "seed": 1}} | fields)


def run(*arguments, **fields):
    """The job, which must have succeeded."""
    job = mcrisk.run("book-cva", request(*arguments, **fields), workers=1)
    assert job["status"] == "succeeded", job["error"]
    return job


def main_set(*arguments, **fields):
    return run(*arguments, **fields)["result"]["netting_sets"]["main"]


def priced(trades, **fields):
    return mcrisk.run("book-price", book(trades, **fields), workers=1)["result"]


def refusals(*arguments, **fields):
    """Each error's message, by its field."""
    with pytest.raises(RequestError) as caught:
        mcrisk.run("book-cva", request(*arguments, **fields))
    return {error.field: error.message for error in caught.value.errors}


def net_values(netting_set):
    """The mean discounted value on each date. The two parts' errors are added, which bounds its."""
    profile = netting_set["profile"]
    return [
        {
            "value": ours["value"] - theirs["value"],
            "std_error": ours["std_error"] + theirs["std_error"],
        }
        for ours, theirs in zip(profile["discounted_ee"], profile["discounted_ene"], strict=True)
    ]


def assert_near(estimates, truths, precision, bias=1e-9):
    """Within four errors and a bias. Both that and `precision`, which caps the errors, are shares
    of the largest truth."""
    values, errors = (np.array([e[name] for e in estimates]) for name in ("value", "std_error"))
    scale = np.abs(truths).max()
    assert (np.abs(values - truths) <= 4 * errors + bias * scale).all(), (values, truths, errors)
    assert errors.max() <= precision * scale, (errors, scale)


def swap(index="USD-SOFR", **fields):
    terms = {"side": "payer", "notional": 1e6, "fixed_rate": 0.04, "maturity": "5Y"}
    return {"type": "swap", "index": index} | terms | fields


def euribor_swap(**fields):
    return swap("EUR-EURIBOR-6M", **{"fixed_rate": 0.027} | fields)


def option(kind="vanilla", **fields):
    terms = {"underlying": "SX5E", "option": "put", "strike": 5000, "maturity": "2Y"}
    return {"type": kind, "quantity": 100} | terms | fields


FORWARD = {"type": "fx_forward", "pair": "EURGBP", "notional": 1e6, "strike": 0.9, "maturity": "4Y"}
