"""Adjoint risk against bumped quotes, and scenarios on the graph's path axis."""

import numpy as np
import pytest

from mcrisk.analyses.book_price.request import BookPriceRequest
from mcrisk.books.valuation import BlockValuation
from mcrisk.graph import constant, path_input
from mcrisk.graph.program import Program, Tile
from tests.books.samples import RandomTrades, book_price, market, small_market, swap

TENORS = ["3M", "2Y", "5Y", "20Y"]


def values(risk):
    return {id: estimate["value"] for id, estimate in risk.items()}


def mixed_market(outrights):
    """The yen curve is of zero rates."""
    fields = market(tenors=TENORS, outrights=outrights)
    quotes = {id.replace("rate/JPY", "zero/JPY"): value for id, value in fields["quotes"].items()}
    return fields | {"quotes": quotes}


def trade_values(request, quotes):
    """With every curve bootstrapped again."""
    moved = request.market_graph.with_quotes(constant(quotes))
    return BlockValuation(request.survey.only_block, moved).values.value


def scenario_values(request, scenarios):
    """`[trade, scenario]` from `[quote, scenario]`, in one run."""
    quotes = path_input(len(scenarios))
    node = BlockValuation(
        request.survey.only_block, request.market_graph.with_quotes(quotes)
    ).values
    tile = Tile(Program([node]), scenarios.shape[1], {quotes: scenarios})
    tile.run()
    return tile[node]


@pytest.mark.parametrize(("outrights", "currency"), [(False, "EUR"), (True, "USD"), (True, "CHF")])
def test_each_risk_of_each_trade_is_that_of_a_bump(outrights, currency):
    fields, trades = mixed_market(outrights), RandomTrades(3).book(45)
    result = book_price(fields, trades, currency=currency, risk="by_trade")["result"]
    request = BookPriceRequest.parse({"market": fields, "trades": trades, "currency": currency})
    today, book_risk = request.market_graph.quotes.value, values(result["risk"])
    by_trade = [values(figures["risk"]) for figures in result["trades"].values()]
    bumps = 1e-6 * np.maximum(np.abs(today), 1.0)
    up, down = (scenario_values(request, today[:, None] + np.diag(b)) for b in (bumps, -bumps))
    for quote, expected, bump in zip(request.table.quotes, (up - down).T / 2, bumps, strict=True):
        expected, rounding = expected / bump, 5e-7 / bump  # of values of up to 10⁸
        found = [risk.get(quote.id, 0.0) for risk in by_trade]
        assert found == pytest.approx(expected, rel=1e-7, abs=rounding), quote.id
        assert book_risk.get(quote.id, 0.0) == pytest.approx(sum(found), rel=1e-9, abs=1e-4)
    assert len(book_risk) >= len(today) - 4


def test_risk_is_that_of_a_bumped_request():
    def value(rate):
        return book_price(small_market(rate__USD_SOFR__5Y=rate), [swap()], risk=True)["result"]

    bumped = (value(0.040001)["value"]["value"] - value(0.039999)["value"]["value"]) / 2e-6
    assert value(0.04)["risk"]["rate/USD-SOFR/5Y"]["value"] == pytest.approx(bumped, rel=1e-8)


def test_only_the_quotes_that_a_trade_depends_on_are_listed():
    trades = [
        swap(maturity="2Y", fixed_rate=0.05),
        {"id": "b", "type": "equity", "underlying": "ACME"},
    ]
    result = book_price(market(tenors=TENORS), trades, risk="by_trade")["result"]
    swap_quotes = {"rate/USD-SOFR/3M", "rate/USD-SOFR/2Y"}
    assert result["trades"]["a"]["risk"].keys() == swap_quotes
    assert values(result["trades"]["b"]["risk"]) == {"equity/USD/ACME": pytest.approx(1.0)}
    assert result["risk"].keys() == swap_quotes | {"equity/USD/ACME"}


def test_scenarios_on_the_path_axis_are_each_market_built_alone():
    fields = {"market": mixed_market(True), "trades": RandomTrades(4).book(27), "currency": "USD"}
    request = BookPriceRequest.parse(fields)
    today = request.market_graph.quotes.value
    scenarios = today[:, None] * np.random.default_rng(1).normal(1.0, 0.003, (len(today), 6))
    scenarios[request.table.positions["rate/USD-SOFR/20Y"], -1] = 0.9  # which no curve meets
    together = scenario_values(request, scenarios)
    for path in range(5):
        alone = trade_values(request, scenarios[:, path])
        assert together[:, path] == pytest.approx(alone, abs=1e-4)
    assert np.isnan(together[:, -1].sum())
