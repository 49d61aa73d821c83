"""Small markets with an equity `X`, and ways to read and move them."""

from datetime import date, timedelta

import numpy as np

from mcrisk.graph import path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.market import Market
from mcrisk.marketdata.quotes.table import QuoteTable

AS_OF = date(2026, 12, 21)
SPOT, RATE, YIELD = 100.0, 0.04, 0.01


def day(days):
    return str(AS_OF + timedelta(int(days)))


def forward(times):
    return SPOT * np.exp((RATE - YIELD) * np.asarray(times))


def market(quotes):
    base = {"zero/USD-SOFR/1Y": RATE, "equity/USD/X": SPOT, "dividend_yield/X": YIELD}
    return {"as_of": str(AS_OF), "quotes": base | quotes}


def graph_of(quotes, currency="USD"):
    table = QuoteTable(Market.model_validate(market(quotes)))
    table.require_sound()
    return MarketGraph(table, currency)


def by_scenario(graph, figure, scenarios):
    """`figure(market)` with each column of `scenarios` as the quotes of one path."""
    quotes = path_input(len(scenarios))
    output = figure(graph.with_quotes(quotes))
    tile = Tile(Program([output]), scenarios.shape[1], {quotes: np.ascontiguousarray(scenarios)})
    tile.run()
    return tile[output]
