"""Markets and trades for the tests of equity and FX options."""

import numpy as np

from tests.books.samples import book_price
from tests.support.option_markets import day, forward, market

FLAT = {
    "vol/X": 0.25,
    "equity/USD/Y": 96.0,
    "vol/Y/1Y": 0.2,
    "vol/Y/2Y": 0.22,
    "correlation/X/Y": 0.4,
}
FX = {
    "zero/EUR-ESTR/1Y": 0.02,
    "zero/GBP-SONIA/1Y": 0.05,
    "fx/EURUSD": 1.2,
    "fx/GBPUSD": 1.35,
    "vol/EURUSD": 0.08,
    "vol/EURGBP": 0.06,
}


def skewed_variance(time, strike, steepness=0.8):
    """Total variance of X on an SSVI surface, which has no arbitrage (Gatheral and Jacquier)."""
    theta, k, rho = 0.04 * time, np.log(strike / forward(time)), -0.6
    slope = steepness / np.sqrt(theta * (1 + theta))
    return theta / 2 * (1 + rho * slope * k + np.sqrt((slope * k + rho) ** 2 + 1 - rho**2))


def smile(
    days=(91, 182, 365), strikes=(70, 80, 90, 95, 100, 105, 110, 120, 135), name="X", steepness=0.8
):
    return {
        f"vol/{name}/{day(n)}/{strike}": float(
            np.sqrt(skewed_variance(n / 365, strike, steepness) * 365 / n)
        )
        for n in days
        for strike in strikes
    }


def trade(type, id=None, **fields):
    """A one-year call on X struck at 105, unless the fields say otherwise. None leaves one out."""
    usual = {"underlying": "X", "option": "call", "strike": 105, "maturity": day(365)}
    if "underlyings" in fields:
        del usual["underlying"]
    given = {"id": id or type, "type": type} | usual | fields
    return {name: value for name, value in given.items() if value is not None}


def barrier(id=None, **fields):
    return trade("barrier", id, **{"barrier": 85, "direction": "down", "knock": "out"} | fields)


def exchange(id=None, **fields):
    """X for Y."""
    return trade("basket", id, underlyings=["X", "Y"], weights=[1, -1], strike=0, **fields)


def script(id=None, *, events, **fields):
    events = [{"times": times, "code": code} for times, code in events]
    return trade("script", id, option=None, strike=None, events=events, **fields)


def priced(quotes, trades, paths=2**14, simulation=None, **fields):
    simulation = {"paths": paths, "seed": 1} | (simulation or {})
    return book_price(market(quotes), trades, simulation=simulation, **fields)


def values(job):
    return {id: figures["value"] for id, figures in job["result"]["trades"].items()}


def exact_values(quotes, trades, **fields):
    """Of trades that are not simulated."""
    found = values(book_price(market(quotes), trades, **fields))
    assert not any(estimate["std_error"] for estimate in found.values())
    return {id: estimate["value"] for id, estimate in found.items()}
