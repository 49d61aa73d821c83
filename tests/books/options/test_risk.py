"""Each risk of random options, against moving its quote and fitting everything again."""

import numpy as np
import pytest

from mcrisk.analyses.book_price.request import BookPriceRequest
from mcrisk.books.valuation import BlockValuation
from tests.books.options.samples import barrier, exchange, priced, smile, trade
from tests.books.samples import book_price
from tests.support.option_markets import by_scenario, day, market
from tests.support.pricing import assert_close
from validation.references import digital_call, down_and_out_call

QUOTES = smile((182, 365), (85, 100, 115)) | {
    f"dividend/X/{day(100)}": 1.0,
    "equity/USD/Y": 96.0,
    "vol/Y/6M": 0.21,
    "vol/Y/2Y": 0.23,
    "correlation/X/Y": 0.4,
    "zero/EUR-ESTR/1Y": 0.02,
    "fx/EURUSD": 1.2,
    "vol/EURUSD": 0.08,
}


def risks(job, quote_ids):
    """`[trade, quote]`."""
    trades = job["result"]["trades"].values()
    found = [[t["risk"].get(id, {"value": 0.0})["value"] for id in quote_ids] for t in trades]
    whole = [job["result"]["risk"].get(id, {"value": 0.0})["value"] for id in quote_ids]
    assert np.sum(found, axis=0) == pytest.approx(whole, rel=1e-9, abs=1e-9)
    return np.array(found)


def random_terms(random, spot):
    return {
        "option": str(random.choice(["call", "put"])),
        "strike": spot * random.uniform(0.9, 1.1),
        "maturity": day(random.integers(120, 500)),
        "quantity": random.normal(),
    }


@pytest.mark.parametrize("seed", range(2))
def test_closed_forms_and_lattices(seed):
    random = np.random.default_rng(seed)
    kinds = [("vanilla", {}), ("digital", {"cash": 10}), ("vanilla", {"exercise": "american"})]
    trades = [
        trade(type, f"{name}-{n}", underlying=name, **random_terms(random, spot), **fields)
        for name, spot in (("X", 100), ("Y", 96), ("EURUSD", 1.2))
        for n, (type, fields) in enumerate(kinds)
    ]
    fields = {"market": market(QUOTES), "trades": trades, "currency": "EUR"}
    request = BookPriceRequest.parse(fields)
    graph, block = request.market_graph, request.survey.only_block
    today = graph.quotes.value
    bumps = 1e-6 * np.maximum(today, 1.0)
    moved = today[:, None] + np.hstack([np.diag(bumps), -np.diag(bumps)])
    up, down = np.hsplit(by_scenario(graph, lambda m: BlockValuation(block, m).values, moved), 2)
    found = risks(book_price(**fields, risk="by_trade"), fields["market"]["quotes"])
    assert found == pytest.approx((up - down) / (2 * bumps), rel=1e-3, abs=1e-3)


def test_simulated_trades_on_the_same_paths():
    """A request with a moved quote draws the same normals, so the two agree within the error."""
    random = np.random.default_rng(5)
    trades = [
        trade("asian", fixings=3, **random_terms(random, 100)),
        barrier(barrier=80, **random_terms(random, 100)),
        exchange(quantity=2),
        trade("lookback", underlying="EURUSD", monitoring=4, **random_terms(random, 1.2)),
    ]
    simulation = {"variance_reduction": "none", "steps_per_year": 24}

    def job(quotes):
        return priced(quotes, trades, 2048, simulation, currency="EUR", risk="by_trade")

    def values(quotes):
        return np.array([t["value"]["value"] for t in job(quotes)["result"]["trades"].values()])

    quotes = market(QUOTES)["quotes"]
    for (id, level), found in zip(quotes.items(), risks(job(quotes), quotes).T, strict=True):
        bump = 1e-7 * max(level, 1.0)
        up, down = (values(quotes | {id: level + move}) for move in (bump, -bump))
        assert found == pytest.approx((up - down) / (2 * bump), rel=0.01, abs=0.005), id


def test_the_risk_of_a_payoff_that_jumps_is_its_formulas():
    paying = {"times": 1, "code": "pay(10 if spot() > 105 else 0)"}
    trades = [barrier(), trade("script", option=None, strike=None, events=[paying])]
    job = priced({"vol/X": 0.25, "dividend_yield/X": 0.0}, trades, 2**16, risk="by_trade")
    formulas = {
        "barrier": lambda spot, sigma, rate: down_and_out_call(spot, 105, 85, sigma, rate, 1),
        "script": lambda spot, sigma, rate: 10 * digital_call(spot, 105, sigma, rate, 1),
    }
    today = np.array([100, 0.25, 0.04])
    for id, formula in formulas.items():
        risk = job["result"]["trades"][id]["risk"]
        for quote, move in zip(
            ("equity/USD/X", "vol/X", "zero/USD-SOFR/1Y"), 1e-5 * np.eye(3), strict=True
        ):
            truth = (formula(*today + move) - formula(*today - move)) / 2e-5
            assert_close(risk[quote], truth, bias=1e-3 * abs(truth))  # of the smoothing
            assert 0 < risk[quote]["std_error"] < 0.03 * abs(truth)
