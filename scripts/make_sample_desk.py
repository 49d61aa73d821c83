"""Writes the sample desk in mcrisk/examples/desk. Every quote, trade and price in it is made up.

Run it from the project's folder: python scripts/make_sample_desk.py
"""

import csv
from pathlib import Path

import numpy as np

FOLDER = Path("mcrisk/examples/desk")
AS_OF = np.datetime64("2026-12-21")
DAYS = 760
"""Enough for a window of 500 changes and a backtest of 250."""

CURVES = {
    "USD-SOFR": {"3M": 3.85, "1Y": 3.62, "2Y": 3.51, "5Y": 3.58, "10Y": 3.91, "30Y": 4.15},
    "EUR-ESTR": {"3M": 1.95, "1Y": 2.01, "2Y": 2.12, "5Y": 2.43, "10Y": 2.78, "30Y": 3.05},
}
SWAPTIONS = {"USD-SOFR": 95, "EUR-ESTR": 72}
"""The normal volatility of the shortest swaption, in basis points."""
SPREADS = {"NORTHBANK": (45, 80), "SOUTHFUND": (110, 190), "OURS": (35, 60)}
"""CDS spreads at one and five years, in basis points."""
EXPIRIES = {"3M": 0.25, "1Y": 1.0, "2Y": 2.0}
STRIKES = (4200, 4600, 5000, 5400, 5800)
INDEX_LEVEL = 5000.0

TRADES = """\
id,netting_set,type,index,side,pair,underlying,option,quantity,notional,fixed_rate,strike,exercise,maturity
usd-2y,north,swap,USD-SOFR,receiver,,,,,40000000,0.0355,,,2Y
usd-5y,north,swap,USD-SOFR,payer,,,,,25000000,0.034,,,5Y
usd-10y,north,swap,USD-SOFR,payer,,,,,10000000,0.0385,,,10Y
eur-5y,south,swap,EUR-ESTR,receiver,,,,,20000000,0.025,,,5Y
eur-10y,south,swap,EUR-ESTR,payer,,,,,8000000,0.027,,,10Y
usd-1y5y,north,swaption,USD-SOFR,receiver,,,,,15000000,0.035,,2027-12-21,5Y
usd-15y,south,swap,USD-SOFR,receiver,,,,,2000000,0.041,,,15Y
eur-hedge,south,fx_forward,,,EURUSD,,,,-6000000,,1.19,,2027-09-15
acme-forward,south,forward,,,,ACME,,20000,,,88,,2027-12-17
acme-put,south,vanilla,,,,ACME,put,15000,,,80,,2027-06-18
index-call,north,vanilla,,,,INDEX,call,400,,,5200,,2027-12-17
index-put,north,vanilla,,,,INDEX,put,-600,,,4500,,2027-06-18
"""


def quotes() -> dict[str, float]:
    found = {
        f"rate/{index}/{tenor}": rate / 100
        for index, rates in CURVES.items()
        for tenor, rate in rates.items()
    }
    for index, level in SWAPTIONS.items():
        for i, expiry in enumerate(("1Y", "5Y")):
            for j, tenor in enumerate(("2Y", "5Y", "10Y")):
                found[f"vol/{index}/{expiry}/{tenor}"] = (level - 3 * i - 2 * j) / 1e4
    found |= {"fx/EURUSD": 1.17, "vol/EURUSD/1Y": 0.075, "vol/EURUSD/5Y": 0.085}
    found |= {"equity/USD/ACME": 84.5, "vol/ACME": 0.28}
    found |= {"equity/USD/INDEX": INDEX_LEVEL, "dividend_yield/INDEX": 0.013}
    for expiry, time in EXPIRIES.items():
        for strike in STRIKES:
            x = np.log(strike / INDEX_LEVEL) / time**0.4
            volatility = 0.165 + 0.008 * time - 0.2 * x + 0.15 * x**2
            found[f"vol/INDEX/{expiry}/{strike}"] = round(volatility, 4)
    for name, spreads in SPREADS.items():
        found |= {f"cds/{name}/{t}": s / 1e4 for t, s in zip(("1Y", "5Y"), spreads, strict=True)}
    correlations = {"USD/EUR": 0.5, "USD/EURUSD": -0.25, "ACME/INDEX": 0.6}
    return found | {f"correlation/{pair}": value for pair, value in correlations.items()}


def histories(today: dict[str, float]) -> dict[str, list[str]]:
    """Random walks with fat tails and common factors, which end at today's quotes."""
    random = np.random.default_rng(1)

    def shocks() -> np.ndarray:
        return random.standard_t(5, DAYS) * np.sqrt(3 / 5)

    def walk(steps: np.ndarray) -> np.ndarray:
        return steps.cumsum() - steps.sum()

    rates, shares, columns = shocks(), shocks(), {}
    levels = {index: 0.7 * rates + 0.7 * shocks() for index in CURVES}
    volatilities = {name: shocks() for name in (*CURVES, "ACME", "INDEX")}
    for id, value in today.items():
        prefix, name, *_ = id.split("/")
        if prefix == "rate":
            path = value + walk(3.5e-4 * levels[name] + 0.7e-4 * shocks())
        elif prefix == "vol" and name in CURVES:
            path = value + walk(0.4e-4 * volatilities[name])
        elif prefix == "vol" and name in volatilities:
            path = value * np.exp(walk(0.01 * volatilities[name] - 0.015 * shares))
        elif prefix == "equity":
            path = value * np.exp(walk(0.009 * shares + (0.012 if "ACME" in id else 0) * shocks()))
        elif prefix == "fx":
            path = value * np.exp(walk(0.0045 * shocks()))
        elif prefix == "dividend_yield":
            path = value + walk(0.5e-4 * shocks())
        else:
            continue
        columns[id] = [f"{level:.4g}" if level < 1 else f"{level:.6g}" for level in path]
    return columns


def write(name: str, rows: list[tuple[object, ...]]) -> None:
    with open(FOLDER / name, "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    market = quotes()
    prices = histories(market)
    dates = np.busday_offset(AS_OF, np.arange(1 - DAYS, 1))
    write("quotes.csv", [("quote", "value"), *((id, f"{x:.6g}") for id, x in market.items())])
    write("prices.csv", [("date", *prices), *zip(dates, *prices.values(), strict=True)])
    (FOLDER / "trades.csv").write_text(TRADES)
