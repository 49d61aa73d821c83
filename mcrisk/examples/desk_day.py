"""A desk's day with pandas, on made-up quotes. Run it whole, or cell by cell in an editor."""

# %% The market, the book and the past prices, as DataFrames.
from pathlib import Path

import pandas as pd

import mcrisk

folder = Path(mcrisk.__file__).parent / "examples" / "desk"
quotes = pd.read_csv(folder / "quotes.csv")
trades = pd.read_csv(folder / "trades.csv")
prices = pd.read_csv(folder / "prices.csv", index_col="date", parse_dates=True)
desk = {"market": {"as_of": "2026-12-21", "quotes": quotes}, "trades": trades, "currency": "USD"}

# %% What is each trade worth, and what moves the book?
valuation = mcrisk.run("book-price", desk | {"risk": True})
print(valuation.table("trades"))
print(valuation.table("risk"))

# %% What if shares fall by a fifth, and rates by half a point?
shifts = [{"quotes": "equity/*", "multiply": 0.8}, {"quotes": "rate/*", "add": -0.005}]
stress = mcrisk.run("book-stress", desk | {"scenarios": [{"name": "crash", "shifts": shifts}]})
print(stress.table("scenarios"))

# %% The one-day 99% VaR, and how it would have fared over the last year.
var = mcrisk.run("book-var", desk | {"history": prices, "window": 250, "backtest_days": 250})
print(var.result["var"][0], var.result["backtest"]["traffic_light"])
print(var.table("worst_days"))

# %% What does the counterparties' default risk cost?
netting_sets = {"north": {"counterparty": "NORTHBANK"}, "south": {"counterparty": "SOUTHFUND"}}
terms = {"netting_sets": netting_sets, "grid": "6M", "simulation": {"paths": 2000}}
cva = mcrisk.run("book-cva", desk | terms)
print(cva.table("netting_sets"))
